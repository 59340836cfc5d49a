"""Quantum trajectories: the time of one at several sizes, and against QuTiP's `mcsolve`.

Each function returns plain dicts. `quick` takes smaller sizes and fewer trajectories. Run this file to print
them. A `deviation` is the largest distance of a mean from its reference, in standard errors, and `correct`
says that it is below four.
"""

import functools
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_simpson

import gendicke as gd
from gendicke.representation.spin import Spin

TIMES = np.linspace(0, 10, 101)
CHECKED = [20, 100]  # t = 2 and 10
EMISSION = DEPHASING = 0.1
KAPPA = 0.5
SIZES = {
    "burst": [100, 10**4, 10**5, 10**6],
    "driven": [20, 100, 1000, 3000],
    "tavis": [20, 100, 1000, 10**4],
}
REFERENCES = {
    ("burst", 100): [28.02380976, -25.22699107],
    ("driven", 20): [-2.89500665, -0.34797391],
    ("tavis", 20): [3.93703835, 0.36708778],
}


def workload(name, Z):
    """H, the initial state, the jumps, and the observable that the references give."""
    atoms = gd.Atoms(Z)
    c_ops = [np.sqrt(EMISSION) * atoms.each(gd.sigmam()), np.sqrt(DEPHASING) * atoms.each(gd.sigmaz() / 2)]
    if name == "tavis":
        mode = gd.Mode(Z + 1)
        H = (mode.a.dag() * atoms.Jm + mode.a * atoms.Jp) / np.sqrt(Z)
        return H, gd.tensor(atoms.excited(), mode.fock(0)), [*c_ops, np.sqrt(KAPPA) * mode.a], mode.n
    H, state = (atoms.Jx, atoms.ground()) if name == "driven" else (0 * atoms.Jx, atoms.excited())
    return H, state, [*c_ops, atoms.Jm / np.sqrt(Z)], atoms.Jz


def _verdict(means, errors, reference):
    deviation = float(np.max(np.abs(np.subtract(means, reference)) / errors))
    return {"deviation": deviation, "correct": deviation < 4}


def _rate_of_change(operator, H, state, c_ops):
    """The operator whose mean is d<operator>/dt, for Jz or Jz + a†a."""
    atoms, c = state.parts[0], c_ops[-1]
    rate = 1j * (H * operator - operator * H) - EMISSION * (atoms.Jz + atoms.n / 2)
    return rate + c.dag() * operator * c - (c.dag() * c * operator + operator * c.dag() * c) / 2


def _peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _measure(name, Z, ntraj):
    H, state, c_ops, observable = workload(name, Z)
    balanced = observable + state.parts[0].Jz if name == "tavis" else observable
    e_ops = [observable, balanced, _rate_of_change(balanced, H, state, c_ops)]
    gd.mcsolve(H, state, [0, 1e-9], c_ops, e_ops=e_ops, ntraj=1)  # loads the kernels
    began, began_cpu = time.perf_counter(), time.process_time()
    result = gd.mcsolve(H, state, TIMES, c_ops, e_ops=e_ops, ntraj=ntraj, seed=1)
    seconds, cpu = time.perf_counter() - began, time.process_time() - began_cpu
    peak = _peak_bytes()
    if (name, Z) in REFERENCES:
        check = "reference values"
        verdict = _verdict(result.expect[0][CHECKED], result.std_error[0][CHECKED], REFERENCES[name, Z])
    else:
        # No density matrix is in reach, but the means must obey the exact equation for d<balanced>/dt. The
        # scatter of the imbalance comes from a few more trajectories that keep their records.
        check = "equation of motion"
        runs = gd.mcsolve(
            H, state, TIMES, c_ops, e_ops=e_ops, ntraj=20, seed=2, keep_runs_results=True
        ).runs_expect

        def imbalance(values, rates):
            gained = cumulative_simpson(rates.real, x=TIMES, initial=0)
            return (values - values[..., :1] - gained)[..., CHECKED]

        errors = imbalance(*runs[1:]).std(axis=0, ddof=1) / np.sqrt(ntraj)
        verdict = _verdict(imbalance(*result.expect[1:]), errors, 0)
    return {
        "workload": name,
        "Z": Z,
        "ntraj": ntraj,
        "seconds": seconds,
        "cpu_seconds_per_trajectory": cpu / ntraj,
        "jumps_per_trajectory": result.stats["jumps_per_trajectory"],
        "largest_ket": result.stats["largest_ket"],
        "peak_bytes": peak,
        "check": check,
        **verdict,
    }


def scaling(name, quick=False):
    """100 trajectories on all cores, for each size in a new process, so that its peak memory is its own.

    `exponent` is the power of Z by which the time of a trajectory grew from the size before.
    """
    rows = []
    for Z in SIZES[name][: 2 if quick else None]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            row = process.submit(_measure, name, Z, 100).result()
        growth = rows and row["cpu_seconds_per_trajectory"] / rows[-1]["cpu_seconds_per_trajectory"]
        rows.append(row | {"exponent": float(np.log(growth) / np.log(Z / rows[-1]["Z"])) if rows else None})
    return rows


def _on_blocks(spin, bands):
    """An operator on the direct sum of all blocks, as a matrix."""
    states = spin.states(spin.blocks())
    matrix = sparse.csr_matrix((states.shape[1],) * 2, dtype=complex)
    for shift, amplitudes in bands.items():
        (columns,) = np.nonzero(amplitudes)
        rows = spin.locate(spin.blocks(), states[:, columns] + np.array(shift)[:, None])
        matrix += sparse.csr_matrix((amplitudes[columns], (rows, columns)), shape=matrix.shape)
    return matrix


def against_qutip(quick=False):
    """`driven` at Z = 20 on one core each. QuTiP gets the same block jump operators, and its best method."""
    import qutip

    Z, ntraj = 20, 30 if quick else 200
    spin = Spin(Z)
    states = spin.states(spin.blocks())
    Jm, Jz = (qutip.Qobj(_on_blocks(spin, spin.letter(letter, states))) for letter in ((1, 0), (0, 0)))
    c_ops = [Jm / np.sqrt(Z)]
    for one in (np.sqrt(EMISSION) * np.eye(2, k=-1), np.sqrt(DEPHASING) * np.diag([0.5, -0.5])):
        c_ops += [qutip.Qobj(_on_blocks(spin, bands)) for bands in spin.local_jumps(one, states)]
    theirs = []
    for method in ["vern7"] if quick else ["adams", "vern7", "dop853"]:
        options = {"method": method, "progress_bar": False, "map": "serial"}
        solve = functools.partial(
            qutip.mcsolve, (Jm + Jm.dag()) / 2, qutip.basis(Jz.shape[0], Z), TIMES, c_ops
        )
        solve(e_ops=[Jz], ntraj=1, options=options)
        began = time.process_time()
        result = solve(e_ops=[Jz], ntraj=ntraj, seeds=1, options=options)
        theirs.append(((time.process_time() - began) / ntraj, method, result))
    their_seconds, method, result = min(theirs, key=lambda run: run[0])
    errors = np.array(result.std_expect[0])[CHECKED] / np.sqrt(ntraj - 1)
    their_verdict = _verdict(np.array(result.expect[0])[CHECKED], errors, REFERENCES["driven", Z])

    H, state, c_ops, observable = workload("driven", Z)
    with ThreadPoolExecutor(1) as one_core:
        gd.mcsolve(H, state, TIMES, c_ops, e_ops=observable, ntraj=1, executor=one_core)
        began = time.process_time()
        result = gd.mcsolve(H, state, TIMES, c_ops, e_ops=observable, ntraj=ntraj, seed=1, executor=one_core)
        seconds = (time.process_time() - began) / ntraj
    return {
        "Z": Z,
        "ntraj": ntraj,
        "cpu_seconds_per_trajectory": seconds,
        "qutip_cpu_seconds_per_trajectory": their_seconds,
        "qutip_method": method,
        "qutip_correct": their_verdict["correct"],
        "speedup": their_seconds / seconds,
        **_verdict(result.expect[0][CHECKED], result.std_error[0][CHECKED], REFERENCES["driven", Z]),
    }


if __name__ == "__main__":
    print(against_qutip("--quick" in sys.argv))
    for name in SIZES:
        print(*scaling(name, "--quick" in sys.argv), sep="\n", flush=True)
