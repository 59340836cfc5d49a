"""Kets, kicks and periods, against the full tensor-product equation."""

import itertools

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kernels import KERNELS, forced
from models import System, Twin, random_model
from scipy.linalg import expm

import gendicke as gd
from gendicke.engine.evolve.powers import Powers

pytestmark = pytest.mark.filterwarnings("ignore::gendicke.CutoffWarning")

seeds = st.integers(0, 2**32 - 1)
symmetries = st.sampled_from(["none", "parity", "U(1)"])
shapes = st.sampled_from([([1], []), ([3], []), ([4], []), ([2], [3]), ([2, 1], [])])


def unitary(hermitian):
    return Twin((-1j * hermitian.ours).expm(), expm(-1j * hermitian.full))


def random_kick(rng, system, kind):
    """Diagonal, or with the symmetry of a random model."""
    if kind == "diagonal":
        Jz = system.sum(system.ensembles[0], oracle.SZ / 2)
        return unitary(rng.normal() * Jz * Jz + rng.normal() * Jz)
    return unitary(random_model(rng, system, kind).H)


def random_ket(rng, system):
    def amplitudes(size):
        ket = rng.normal(size=size) + 1j * rng.normal(size=size)
        return ket / np.linalg.norm(ket)

    pieces = [atoms.symmetric(amplitudes(atoms.n + 1)) for atoms in system.ensembles]
    state = gd.tensor(*pieces, *(mode.state(amplitudes(mode.levels)) for mode in system.modes))
    return state, state.to_full()


def kicked(evolve, rho, times, kicks):
    """The states at `times`, given `evolve(rho, start, end)`."""
    states, events = {}, sorted({*times, *(t for t, _ in kicks)})
    for start, end in itertools.pairwise([events[0], *events]):
        rho = evolve(rho, start, end) if end > start else rho
        for U in (U.full for t, U in kicks if t == end):
            rho = U @ rho @ U.conj().T
        states[end] = rho
    return [states[t] for t in times]


def compare(arguments, observables, expected, named, **options):
    """Expectation values alone, then the states: the two are read in different ways."""
    result = gd.mesolve(*arguments, [own.ours for own in observables], method="blocks", **options)
    assert named in result.stats["method"]
    for values, observable in zip(result.expect, observables, strict=True):
        assert np.abs(values - oracle.expect(observable.full, expected)).max() < 1e-7
    states = gd.mesolve(*arguments, method="blocks", **options).states
    for index in range(0, len(states), len(states) // 8 + 1):
        assert np.abs(states[index].to_full() - expected[index]).max() < 1e-8
    assert np.abs(states[-1].to_full() - expected[-1]).max() < 1e-8
    return states


@pytest.mark.parametrize("kernel", [*KERNELS, "ket"])
@settings(max_examples=8)
@given(shapes, symmetries, st.sampled_from(["diagonal", "none", "parity", "U(1)"]), seeds)
def test_kicks(kernel, shape, symmetry, kind, seed):
    rng, system = np.random.default_rng(seed), System(*shape)
    model = random_model(rng, system, symmetry)
    state, full = random_ket(rng, system) if kernel == "ket" else system.random_state(rng)
    model.jumps *= kernel != "ket"
    U, V = random_kick(rng, system, kind), random_kick(rng, system, kind)
    times, kicks = [0.5, 0.9, 0.9, 1.4, 2.0], [(0.5, U), (0.7, V), (0.9, U), (0.9, V), (2.0, U)]

    def evolve(rho, start, end):
        return oracle.evolve(model.H.full, model.full_jumps, rho, [start, end])[-1]

    listed = [(t, own.ours) for t, own in [(3.0, V), *kicks, (0.1, V)]]  # two lie outside the run
    with forced(None if kernel == "ket" else kernel):
        arguments = model.H.ours, state, times, model.c_ops
        compare(arguments, model.observables, kicked(evolve, full, times, kicks), kernel, kicks=listed)


@settings(max_examples=10)
@given(shapes, symmetries, st.booleans(), seeds)
def test_a_pure_state_stays_a_ket(shape, symmetry, driven, seed):
    rng, system = np.random.default_rng(seed), System(*shape)
    model, (state, full) = random_model(rng, system, symmetry), random_ket(rng, system)
    drive, times = model.observables[1 if symmetry == "none" else 2], np.linspace(0.2, 2, 7)

    def f(t):
        return driven * t * np.exp(3j * t)

    expected = oracle.evolve_driven(
        lambda t: (model.H + (f(t) * drive).plus_adjoint()).full, lambda t: [], full, times
    )
    H = [model.H.ours, [drive.ours, f], [drive.ours.dag(), lambda t: np.conj(f(t))]]
    named = "series, ket" if driven else ", ket"
    assert all(own.is_ket() for own in compare((H, state, times, []), model.observables, expected, named))


@pytest.mark.parametrize(("n", "end", "named"), [(300, 0.01, "Faber"), (301, 100, "diagonalisation")])
def test_twisting_about_x(n, end, named):
    atoms, times = gd.Atoms(n), np.linspace(0, end, 11)
    result = gd.sesolve(atoms.Jx**2 / 10, atoms.excited(), times, [atoms.Jz], method="blocks")
    assert named in result.stats["method"]
    assert result.expect[0] == pytest.approx(n / 2 * np.cos(times / 10) ** (n - 1), abs=1e-8 * n)


def test_a_ket_in_a_small_part_of_its_block():
    atoms, mode = gd.Atoms(10**5), gd.Mode(10**4)
    H = 1e6 * (atoms.Jz + mode.n) + (mode.a * atoms.Jp + mode.a.dag() * atoms.Jm) / atoms.n**0.5
    state = gd.sesolve(H, gd.tensor(atoms.ground(), mode.fock(1)), [0, 0.4], method="blocks").final_state
    assert gd.expect(mode.n, state) == pytest.approx(np.cos(0.4) ** 2)
    later = gd.sesolve(H, state, [0.4, 1], [mode.n], method="blocks")
    assert later.expect[0][-1] == pytest.approx(np.cos(1) ** 2) and later.stats["unknowns"] == 4


def test_an_echo_removes_an_optical_frequency():
    atoms = gd.Atoms(6)
    flip, c_ops = (-1j * np.pi * atoms.Jx).expm(), [0.1 * atoms.Jz]
    result = gd.mesolve(
        1e12 * atoms.Jz, atoms.coherent(np.pi / 2), [0, 2], c_ops, [atoms.Jx], kicks=[(1, flip)]
    )
    assert result.expect[0][-1] == pytest.approx(3 * np.exp(-0.01)) and result.stats["applications"] < 100


@pytest.mark.parametrize("pure", [False, True])
@settings(max_examples=6)
@given(shapes, symmetries, st.sampled_from([None, "diagonal", "none"]), st.booleans(), seeds)
def test_many_periods(pure, shape, symmetry, kind, driven, seed):
    rng, system = np.random.default_rng(seed), System(*shape)
    model = random_model(rng, system, symmetry)
    model.jumps = (
        [] if pure else [0.1 * jump for jump in model.jumps[:1]] + model.jumps[3:4] * (len(model.jumps) > 4)
    )
    state, full = random_ket(rng, system) if pure else system.random_state(rng)
    drive, start, period = model.observables[0], 0.25, 0.7
    driven = driven or kind is None

    def f(t):
        return 0.8 * driven * ((t - start) % period < 0.3)

    U = random_kick(rng, system, kind) if kind else Twin(1, np.eye(len(full)))
    first, second = (
        oracle.liouvillian(H.full, model.full_jumps).toarray()
        for H in (model.H + 0.8 * driven * drive, model.H)
    )
    kick = np.kron(U.full, U.full.conj())
    to_phase = {0: np.eye(len(kick)), 0.1: expm(0.1 * first), 0.3: kick @ expm(0.3 * first)}
    to_phase[0.5] = expm(0.2 * second) @ to_phase[0.3]
    whole = kick @ expm(0.4 * second) @ to_phase[0.3]
    places = [
        (0, 0),
        (0, 0.3),
        (1, 0),
        (7, 0.1),
        (40, 0.3),
        (41, 0),
        (41, 0.5),
        (777, 0.1),
        (3000, 0),
        (3000, 0.5),
    ]
    times = [start + count * period + phase for count, phase in places]
    expected = [
        (to_phase[phase] @ np.linalg.matrix_power(whole, count) @ full.ravel()).reshape(full.shape)
        for count, phase in places
    ]
    kicks = [(start + 0.3, U.ours), (start + period, U.ours)] if kind else None
    arguments = [model.H.ours, [drive.ours, f]], state, times, model.c_ops
    compare(arguments, model.observables, expected, "Krylov space of one period", kicks=kicks, period=period)


@pytest.mark.parametrize("listing", ["first period", "all", "all but the last"])
def test_a_period_changes_nothing_but_the_work(listing):
    atoms, count = gd.Atoms(5), 400
    H = [atoms.Jz**2 / 5, [atoms.Jx, lambda t: np.cos(2 * np.pi * t / 0.3)]]
    c_ops, flip = [0.3 * atoms.each(gd.sigmam())], (-3j * atoms.Jx).expm()
    times = np.sort(
        np.r_[np.linspace(0, 0.3 * count, count + 1), np.random.default_rng(0).uniform(0, 100, 30)]
    )
    kicks = [(0.3 * k, flip) for k in range(count + (listing != "all but the last"))]
    arguments = H, atoms.excited(), times, c_ops, [atoms.Jz, atoms.Jp]
    stepped = gd.mesolve(*arguments, kicks=kicks, method="blocks")
    reused = gd.mesolve(
        *arguments, kicks=kicks[:1] if listing == "first period" else kicks, period=0.3, method="blocks"
    )
    assert np.abs(np.subtract(reused.expect, stepped.expect)).max() < 1e-7
    assert reused.stats["applications"] < stepped.stats["applications"] / 4


def test_what_does_not_repeat_is_refused():
    atoms = gd.Atoms(2)
    flip = (-1j * atoms.Jx).expm()

    def solve(f=np.cos, **options):
        return gd.mesolve([atoms.Jz**2, [atoms.Jx, f]], atoms.ground(), [0, 500], period=2 * np.pi, **options)

    for f in (
        lambda t: np.cos(t) * (t < 400),
        lambda t: np.cos(t) * np.exp(-1e-7 * t),
        lambda t: np.cos(t) + (77 < t < 78),
    ):
        with pytest.raises(ValueError, match="must repeat with period"):
            solve(f)
    for kicks in ([(1, flip), (1 + 2 * np.pi, flip)], [(100, flip)]):
        with pytest.raises(ValueError, match="kicks must repeat"):
            solve(kicks=kicks)
    with pytest.raises(ValueError, match=r"must hold a unitary.*state.apply"):
        solve(kicks=[(1, atoms.Jx)])


@pytest.mark.parametrize("rate", [0, 0.4])
@pytest.mark.parametrize("period", [None, 1])
def test_kicks_raise_a_cutoff_that_was_left_open(rate, period):
    mode, times = gd.Mode(), np.arange(40.0)
    push = (1.5 * (mode.a.dag() - mode.a)).expm()
    kicks = [(t, push) for t in times[1:]]
    result = gd.mesolve(
        mode.n,
        mode.fock(0),
        times,
        [rate**0.5 * mode.a],
        [mode.a],
        kicks=kicks,
        period=period,
        method="blocks",
    )
    turn = np.exp(-1j - rate / 2)
    assert result.expect[0] == pytest.approx(1.5 * (1 - turn**times) / (1 - turn), abs=1e-6)
    assert result.stats["cutoffs"][0] > 15


def test_a_kick_into_a_cutoff_is_warned_of():
    mode = gd.Mode(8)
    with pytest.warns(gd.CutoffWarning):
        gd.sesolve(
            mode.n,
            mode.fock(0),
            [0, 2],
            [mode.n],
            kicks=[(1, (2 * (mode.a.dag() - mode.a)).expm())],
            method="blocks",
        )


def test_the_periods_that_are_skipped_cost_nothing():
    pair, end = gd.Atoms(2), 1e7
    H = [pair.Jx**2, lambda t: 2.0 * (t % 1 < 0.5)]
    result = gd.mesolve(H, pair.excited(), [0, end], e_ops=[pair.Jz], period=1)
    assert result.expect[0][-1] == pytest.approx(np.cos(end), abs=1e-6)


@pytest.mark.parametrize("width", [1, 3, 400])
def test_powers_of_a_period_by_strides_and_by_binary_digits(width):
    rng = np.random.default_rng(width)
    matrix, weights = np.linalg.qr(rng.normal(size=(20, 20)))[0], rng.normal(size=(20, width))
    powers = Powers(matrix)
    for exponents in (np.arange(5), rng.integers(0, 300, 600), np.array([7, 10**4, 7])):
        exact = np.array([np.linalg.matrix_power(matrix, n)[:, 0] for n in exponents])
        assert np.abs(powers.measured(exponents, weights) - exact @ weights).max() < 1e-10
