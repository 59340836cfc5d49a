"""Quantum trajectories: the time of one at several sizes, and against QuTiP's `mcsolve`."""

import functools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from measure import Row, duration, gigabytes, isolated, peak_bytes, timed, times
from peers import block_operators
from scipy.integrate import cumulative_simpson
from workloads import CHECKED, REFERENCES, TIMES, workload

import gendicke as gd

TRAJECTORIES = 100
SIZES = {"burst": [100, 10**5, 10**6], "driven": [20, 300, 1000], "tavis": [20, 300, 1000]}


def _agrees(means, errors, reference):
    return bool((np.abs(np.subtract(means, reference)) < 4 * errors).all())


def _sampler(name, Z):
    problem = workload(name, Z)
    e_ops = [*problem.e_ops, *problem.balance()]
    solve = functools.partial(
        gd.mcsolve, problem.H, problem.state, c_ops=problem.c_ops, e_ops=e_ops, progress=False
    )
    solve([0, 1e-9], ntraj=1)  # loads the kernels
    return functools.partial(solve, TIMES)


def _is_right(name, Z, result, sample):
    if (name, Z) in REFERENCES:
        return _agrees(result.expect[0][CHECKED], result.std_error[0][CHECKED], REFERENCES[name, Z])

    # No density matrix is in reach, but the means must obey their exact equation of motion. The scatter of
    # the imbalance comes from a few more trajectories that keep their records.
    def imbalance(values, rates):
        return (values - values[..., :1] - cumulative_simpson(rates.real, x=TIMES, initial=0))[..., CHECKED]

    runs = sample(ntraj=20, seed=2, keep_runs_results=True).runs_expect
    errors = imbalance(*runs[1:]).std(axis=0, ddof=1) / np.sqrt(TRAJECTORIES)
    return _agrees(imbalance(*result.expect[1:]), errors, 0)


def _measure(name, Z):
    sample = _sampler(name, Z)
    seconds, result = timed(lambda: sample(ntraj=TRAJECTORIES, seed=1), budget=0)
    return seconds / TRAJECTORIES, peak_bytes(), _is_right(name, Z, result, sample)


def large_sizes(quick):
    """Wall time on all cores. The exponent is that between the two largest sizes."""
    for name, sizes in () if quick else SIZES.items():
        seconds, peaks, verdicts = zip(*(isolated(_measure, name, Z) for Z in sizes), strict=True)
        exponent = np.log(seconds[-1] / seconds[-2]) / np.log(sizes[-1] / sizes[-2])
        measured = (
            f"{duration(seconds[-1])} a trajectory, {gigabytes(peaks[-1])}, growing as Z^{exponent:.1f}"
        )
        label = f"`{name}`, Z = {sizes[-1]:,}, {TRAJECTORIES} trajectories"
        yield Row(label, measured, all(verdicts), "under 1 GB", peaks[-1] < 1e9)


def against_qutip(quick):
    """One core each. QuTiP gets the same block jump operators, and its best method."""
    import qutip

    Z, count = 20, 30 if quick else 200
    Jm, Jz, jumps = block_operators(Z)
    arguments = qutip.Qobj((Jm + Jm.T) / 2), qutip.basis(Jz.shape[0], Z), TIMES, list(map(qutip.Qobj, jumps))
    runs = {}
    for method in ["vern7"] if quick else ["adams", "vern7", "dop853"]:
        options = {"method": method, "progress_bar": False, "map": "serial"}
        solve = functools.partial(qutip.mcsolve, *arguments, e_ops=[qutip.Qobj(Jz)], options=options)
        solve(ntraj=1)
        began = time.perf_counter()
        result = solve(ntraj=count, seeds=1)
        runs[method] = time.perf_counter() - began, result
    best = min(runs, key=lambda method: runs[method][0])
    theirs, result = runs[best]
    errors = np.array(result.std_expect[0])[CHECKED] / np.sqrt(count - 1)
    correct = _agrees(np.array(result.expect[0])[CHECKED], errors, REFERENCES["driven", Z])

    sample = _sampler("driven", Z)
    with ThreadPoolExecutor(1) as one_core:
        ours, result = timed(lambda: sample(ntraj=count, seed=1, executor=one_core))
    correct = correct and _is_right("driven", Z, result, sample)
    peer = f"QuTiP with `{best}` ({duration(theirs / count)})"
    measured = f"{duration(ours / count)} a trajectory: **{times(theirs / ours)}** {peer}"
    yield Row(f"`driven`, Z = {Z}, one core", measured, correct, "5×", theirs >= 5 * ours)
