"""The same workloads in other solvers. Each function returns its seconds and the observable's values."""

import contextlib
import functools
import io
import multiprocessing
import tempfile
import time

import numpy as np
from measure import isolated
from scipy import sparse
from scipy.integrate import solve_ivp
from workloads import DEPHASING, DICKE_LEVELS, EMISSION, KAPPA, SM, SZ, TIMES

from gendicke.representation.spin import Spin

PIQS_METHODS = ("vern7", "adams", "dop853")
LONG_RUN = 10  # seconds


def _best_of_three(peer):
    """Our short runs are repeated, so the peers' are too."""

    @functools.cache
    def best(*arguments):
        runs = [peer(*arguments)]
        while len(runs) < 3 and runs[0][0] < LONG_RUN:
            runs.append(peer(*arguments))
        return min(runs, key=lambda run: run[0])

    return best


def _ensemble(Z, collective):
    from qutip import piqs

    return piqs.Dicke(Z, emission=EMISSION, dephasing=DEPHASING, collective_emission=collective)


@_best_of_three
def piqs_driven(Z, method, envelope=None):
    import qutip
    from qutip import piqs

    began = time.perf_counter()
    system = _ensemble(Z, 1 / Z)
    if envelope:
        generator = [system.liouvillian(), [qutip.liouvillian(piqs.jspin(Z, "x")), envelope]]
    else:
        system.hamiltonian = piqs.jspin(Z, "x")
        generator = system.liouvillian()
    options = {"method": method, "nsteps": 10**6}
    result = qutip.mesolve(generator, piqs.ground(Z), TIMES, e_ops=[piqs.jspin(Z, "z")], options=options)
    return time.perf_counter() - began, result.expect[0].real


@_best_of_three
def pisolve_burst(Z):
    return isolated(_pisolve_burst, Z)  # it takes 11 GB at Z = 100


def _pisolve_burst(Z):
    import qutip
    from qutip import piqs

    began = time.perf_counter()
    states = _ensemble(Z, 1 / Z).pisolve(piqs.excited(Z), TIMES).states
    seconds = time.perf_counter() - began  # its expectation values are not counted
    return seconds, qutip.expect(piqs.jspin(Z, "z"), states).real


def piqs_dicke(Z):
    """Atoms and cavity joined by hand, as a product of superoperators."""
    import qutip
    from qutip import piqs

    began = time.perf_counter()
    Jx, _, Jz = piqs.jspin(Z)
    a, one = qutip.destroy(DICKE_LEVELS), qutip.qeye(Jx.shape[0])
    spins = piqs.Dicke(Z, hamiltonian=Jz, emission=EMISSION).liouvillian()
    light = qutip.liouvillian(a.dag() * a, [np.sqrt(KAPPA) * a])
    generator = qutip.super_tensor(light, qutip.to_super(one))
    generator += qutip.super_tensor(qutip.to_super(qutip.qeye(DICKE_LEVELS)), spins)
    generator += qutip.liouvillian(qutip.tensor(a + a.dag(), Jx).to("csr") / np.sqrt(Z))
    state = qutip.tensor(qutip.fock_dm(DICKE_LEVELS, 0), piqs.ground(Z))
    options = {"method": "vern7", "nsteps": 10**6}
    result = qutip.mesolve(
        generator.to("csr"), state, TIMES, e_ops=[qutip.tensor(a.dag() * a, one)], options=options
    )
    return time.perf_counter() - began, result.expect[0].real


@_best_of_three
def pibs_tavis(Z):
    multiprocessing.set_start_method(None, force=True)  # importing PIBS sets it, which works only once
    from pibs import propagate, setup, util

    began = time.perf_counter()
    # It makes folders, and would read back any set-up that it found in them.
    with (
        tempfile.TemporaryDirectory() as empty,
        contextlib.chdir(empty),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        indices = setup.Indices(Z, Z + 1, verbose=False)
        # Its dephasing jump is σz, so it takes a quarter of the rate.
        model = setup.Models(
            0, 0, Z**-0.5, KAPPA, DEPHASING / 4, EMISSION, indices, save=False, verbose=False
        )
        model.setup_L_Tavis_Cummings()
        state = setup.Rho(util.basis(Z + 1, 0), util.basis(2, 0), indices, verbose=False)
        run = propagate.TimeEvolve(state, model, TIMES[-1], TIMES[1], atol=1e-10, rtol=1e-8)
        photons = util.tensor(util.create(Z + 1) * util.destroy(Z + 1), util.qeye(2))
        run.time_evolve_block_interp([photons], verbose=False)
    return time.perf_counter() - began, np.real(run.result.expect[0])


def block_operators(Z):
    """Jm, Jz and the jumps of `driven`, as sparse matrices on the direct sum of the blocks."""
    spin = Spin(Z)
    states = spin.states(spin.blocks())

    def matrix(bands):
        total = sparse.csr_matrix((states.shape[1],) * 2, dtype=complex)
        for shift, amplitudes in bands.items():
            (columns,) = np.nonzero(amplitudes)
            rows = spin.locate(spin.blocks(), states[:, columns] + np.array(shift)[:, None])
            total += sparse.csr_matrix((amplitudes[columns], (rows, columns)), shape=total.shape)
        return total

    Jm, Jz = (matrix(spin.letter(letter, states)) for letter in ((1, 0), (0, 0)))
    local = (np.sqrt(EMISSION) * SM, np.sqrt(DEPHASING) * SZ / 2)
    return (
        Jm,
        Jz,
        [Jm / np.sqrt(Z), *(matrix(bands) for one in local for bands in spin.local_jumps(one, states))],
    )


@_best_of_three
def scipy_driven(Z):
    """One complex CSR matrix on the block entries, with DOP853. Assembly is not counted."""
    Jm, Jz, jumps = block_operators(Z)
    sizes = np.arange(Z + 1, 0, -2)
    blocks = [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
    effective = -0.5j * (Jm + Jm.T) - sum(c.conj().T @ c for c in jumps) / 2
    tiles = [[None] * len(blocks) for _ in blocks]
    for row, to in enumerate(blocks):
        for column in range(max(row - 1, 0), min(row + 2, len(blocks))):
            pieces = (c[to, blocks[column]] for c in jumps)
            tiles[row][column] = sum(sparse.kron(piece, piece.conj(), "csr") for piece in pieces)
        own, one = effective[to, to], sparse.identity(sizes[row])
        tiles[row][row] += sparse.kron(own, one, "csr") + sparse.kron(one, own.conj(), "csr")
    generator = sparse.bmat(tiles, "csr")
    generator.eliminate_zeros()
    reading = np.concatenate([Jz[block, block].toarray().ravel() for block in blocks])
    start = np.zeros(len(reading), dtype=complex)
    start[(Z + 1) ** 2 - 1] = 1
    began = time.perf_counter()
    solution = solve_ivp(
        lambda t, y: generator @ y, (0, TIMES[-1]), start, "DOP853", TIMES, rtol=1e-8, atol=1e-12
    )
    return time.perf_counter() - began, (reading @ solution.y).real
