"""Every path of the numerical engine against the full tensor-product equation."""

from unittest import mock

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kernels import KERNELS, forced
from models import System, full_list, random_model

import gendicke as gd
from gendicke.engine.apply.kernels import compressed
from gendicke.engine.evolve import density
from gendicke.engine.evolve.steppers.faber import Faber
from gendicke.engine.evolve.steppers.radau import Radau
from gendicke.engine.evolve.steppers.taylor import Taylor
from gendicke.engine.linalg.lu import Cost

pytestmark = pytest.mark.filterwarnings("ignore::gendicke.CutoffWarning")

seeds = st.integers(0, 2**32 - 1)
symmetries = st.sampled_from(["none", "parity", "U(1)"])
TIMES = [0.5, 0.6, 1.1, 1.1, 2.0]


def check(system, model, state, full, tolerance=1e-9):
    """Expectation values alone, then the states: the two keep different sectors."""
    expected = oracle.evolve(model.H.full, model.full_jumps, full, TIMES)
    result = gd.mesolve(model.H.ours, state, TIMES, model.c_ops, e_ops=[o.ours for o in model.observables])
    for values, observable in zip(result.expect, model.observables, strict=True):
        assert np.abs(values - oracle.expect(observable.full, expected)).max() < tolerance
    stored = gd.mesolve(model.H.ours, state, TIMES, model.c_ops)
    for ours, theirs in zip(stored.states, expected, strict=True):
        assert np.abs(ours.to_full() - theirs).max() < tolerance
    for observable in model.observables:
        exact = np.trace(observable.full @ expected[-1])
        assert gd.expect(observable.ours, stored.final_state) == pytest.approx(exact, abs=tolerance)
    return result


@pytest.mark.parametrize("kernel", KERNELS)
@given(st.integers(1, 5), symmetries, st.booleans(), st.integers(1, 3), seeds)
def test_one_ensemble(kernel, n, symmetry, diagonal, threads, seed):
    rng = np.random.default_rng(seed)
    system = System([n])
    with forced(kernel, threads):
        result = check(system, random_model(rng, system, symmetry), *system.random_state(rng, diagonal))
    assert kernel in result.stats["method"]


@given(st.sampled_from([([1], []), ([4], []), ([5], []), ([3], [4])]), symmetries, st.integers(1, 2), seeds)
def test_a_sparse_matrix_applied_along_its_diagonals(shape, symmetry, threads, seed):
    rng = np.random.default_rng(seed)
    system = System(*shape)
    with forced("sparse matrix", threads, diagonal_runs=True):
        check(system, random_model(rng, system, symmetry), *system.random_state(rng))


@pytest.mark.parametrize("kernel", KERNELS)
@settings(max_examples=12)
@given(
    st.sampled_from(
        [([3], [4]), ([2, 1], [3]), ([2, 2], [2]), ([3, 2], []), ([], [3, 4]), ([1], [2, 3]), ([], [9])]
    ),
    symmetries,
    st.booleans(),
    st.booleans(),
    seeds,
)
def test_ensembles_and_modes(kernel, shape, symmetry, diagonal, modes_first, seed):
    rng = np.random.default_rng(seed)
    system = System(*shape, modes_first=modes_first)
    with forced(kernel):
        check(system, random_model(rng, system, symmetry), *system.random_state(rng, diagonal))


@pytest.mark.parametrize("kernel", KERNELS)
@settings(max_examples=10)
@given(st.integers(1, 4), st.integers(2, 4), st.booleans(), seeds)
def test_only_what_is_reachable(kernel, n, levels, local, seed):
    rng = np.random.default_rng(seed)
    system = System([n], [levels])
    (atoms,), (mode,) = system.ensembles, system.modes
    model = random_model(rng, system, "U(1)")
    model.jumps = model.jumps[:2] + [system.each(atoms, 0.5 * oracle.SM)] * local
    j = n / 2 - rng.integers(n // 2 + 1)
    state = gd.tensor(
        0.5 * atoms.dicke(j, -j) + 0.5 * atoms.w(), mode.state([0.6, 0.8j] + [0] * (levels - 2))
    )
    with forced(kernel):
        check(system, model, state, state.to_full())


@pytest.mark.parametrize(
    ("kernel", "threads", "stepper"),
    [*zip(KERNELS, (1, 2, 1), [Faber] * 3, strict=True), (None, 1, Taylor), ("sparse matrix", 1, Radau)],
)
@settings(max_examples=6)
@given(st.sampled_from([([1], []), ([3], []), ([4], []), ([2], [3])]), symmetries, seeds)
def test_time_dependence_everywhere(kernel, threads, stepper, shape, symmetry, seed):
    rng = np.random.default_rng(seed)
    system = System(*shape)
    model = random_model(rng, system, symmetry)
    state, full = system.random_state(rng)
    drive = model.observables[1 if symmetry == "none" else 2]
    local = system.each(
        system.ensembles[0], oracle.SM if symmetry != "none" else oracle.random_matrix(rng, 2)
    )

    def f(t, w=1.7):
        return np.exp(1j * w * t) * np.sin(t)

    def g(t):
        return 0.3 * t + 0.2j

    H = [model.H.ours, [drive.ours, f], [drive.ours.dag(), lambda t, args: np.conj(f(t, args["w"]))]]
    c_ops = [[model.c_ops[0], g], *model.c_ops[1:], [local.ours, np.cos]]
    times = [0, 0.7, 1.5]
    expected = oracle.evolve_driven(
        lambda t: model.H.full + (f(t) * drive).plus_adjoint().full,
        lambda t: [
            g(t) * model.full_jumps[0],
            *model.full_jumps[1:],
            *(np.cos(t) * c for c in full_list(local)),
        ],
        full,
        times,
    )
    make = (lambda series: Radau(series.task, Cost(0, 0, 0))) if stepper is Radau else density.varying_stepper
    with forced(kernel, threads), mock.patch.object(density, "varying_stepper", make):
        result = gd.mesolve(H, state, times, c_ops, args={"w": 1.7}, e_ops=drive.ours, store_final_state=True)
    assert stepper.name in result.stats["method"]
    assert np.abs(result.expect[0] - oracle.expect(drive.full, expected)).max() < 1e-8
    assert np.abs(result.final_state.to_full() - expected[-1]).max() < 1e-8


@pytest.mark.parametrize("kernel", [None, *KERNELS[1:]])
@settings(max_examples=4)
@given(st.integers(1, 4), symmetries, seeds)
def test_stiff_models(kernel, n, symmetry, seed):
    from scipy.linalg import expm

    rng = np.random.default_rng(seed)
    system = System([n])
    model = random_model(rng, system, symmetry)
    model.H *= 0.1
    model.jumps = [
        300 * model.jumps[0],
        *(system.each(system.ensembles[0], 0.03 * m) for m in (oracle.SM, oracle.SP)),
    ]
    state, full = system.random_state(rng)
    times = np.append(0, np.geomspace(1e-4, 300, 9))
    generator = oracle.liouvillian(model.H.full, model.full_jumps).toarray()
    expected = [(expm(generator * t) @ full.ravel()).reshape(full.shape) for t in times]
    with forced(kernel):
        result = gd.mesolve(model.H.ours, state, times, model.c_ops, [o.ours for o in model.observables])
    assert (kernel or "sparse matrix") in result.stats["method"]
    # The fast jump can leave a single atom nothing slow to do.
    assert "shift-invert" in result.stats["method"] or (n == 1 and "settled" in result.stats["method"])
    for values, observable in zip(result.expect, model.observables, strict=True):
        assert np.abs(values - oracle.expect(observable.full, expected)).max() < 1e-7


@pytest.mark.parametrize(("method", "strength", "damping"), [("Radau", 1, 1e5), ("squaring", 1e6, 1e-2)])
def test_methods_that_need_the_matrix_work_beside_a_kernel_that_has_none(method, strength, damping):
    atoms, times = gd.Atoms(7), np.linspace(0, 2, 5)
    drive = [atoms.Jx, np.cos] if method == "Radau" else strength * (atoms.Jx + atoms.Jz**2 / 3)
    c_ops = [damping**0.5 * atoms.each(gd.sigmaz()), atoms.Jm / 3]
    arguments = [atoms.Jz, drive] if method == "Radau" else drive, atoms.coherent(1, 2), times, c_ops
    with forced("matrix-free stencil"):
        result = gd.mesolve(*arguments)
    assert method in result.stats["method"]
    for state, other in zip(result.states, gd.mesolve(*arguments).states, strict=True):
        assert gd.trace_distance(state, other) < 1e-7


def test_a_long_run_with_barely_damped_modes_costs_in_proportion_to_its_length():
    atoms, mode = gd.Atoms(6), gd.Mode(16)
    H = mode.n + atoms.Jz + 0.73 * (mode.a + mode.a.dag()) * atoms.Jx
    c_ops = [mode.a, 0.45 * atoms.each(gd.sigmam()), 0.32 * atoms.each(gd.sigmaz())]
    start = gd.tensor(atoms.ground(), mode.fock(0))
    short, long = (gd.mesolve(H, start, [0, t], c_ops, [mode.n]).stats["applications"] for t in (20, 100))
    assert long < 5 * 1.25 * short


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("most_feeders", [2, 12])
def test_skipping_empty_chunks_changes_nothing(threads, most_feeders):
    atoms, times = gd.Atoms(151), np.linspace(0, 3, 31)
    c_ops = [0.1 * atoms.Jm, 0.2 * atoms.each(gd.sigmam()), 0.1 * atoms.each(gd.sigmap())]

    def solve(**more):
        with forced("sparse matrix", threads, **more):
            H, state = 0.01 * atoms.Jz**2, atoms.coherent(0.3)
            return np.array(gd.mesolve(H, state, times, c_ops, [atoms.Jz, atoms.Jm], method="blocks").expect)

    plain = solve()
    with mock.patch.object(compressed, "_spread", wraps=compressed._spread) as spread:
        assert np.abs(solve(most_feeders=most_feeders) - plain).max() < 1e-11
    assert not spread.call_args.args[2].all()


@pytest.mark.parametrize("n", [2, 5, 6])
@pytest.mark.parametrize("excitations", [0, 1, 2])
@pytest.mark.parametrize("mixing", [0, 1])
def test_few_excitations_need_only_the_highest_blocks(n, excitations, mixing):
    system = System([n])
    (atoms,) = system.ensembles
    model = random_model(np.random.default_rng(n), system, "U(1)")
    local = oracle.SM, oracle.SZ + mixing * oracle.SM  # the second excites the atoms if it mixes
    model.jumps = [model.jumps[0], *(system.each(atoms, matrix) for matrix in local)]
    state = atoms.dicke(n / 2, excitations - n / 2)
    check(system, model, state, state.to_full())


@pytest.mark.parametrize("kernel", KERNELS)
@settings(max_examples=12)
@given(st.integers(1, 4), st.booleans(), st.booleans(), st.integers(1, 3), seeds)
def test_resonant_models_are_solved_in_real_numbers(kernel, n, driven, real_state, threads, seed):
    rng = np.random.default_rng(seed)
    system = System([n], [3])
    (atoms,), (mode,) = system.ensembles, system.modes
    model = random_model(rng, system, "none")
    Jm, a = system.sum(atoms, oracle.SM), system.a(mode)
    model.H = (rng.normal() * a.dag() * Jm + driven * rng.normal() * Jm).plus_adjoint()
    local = [oracle.SM, 1j * oracle.SZ, oracle.SY if driven else oracle.SP]
    model.jumps = [0.5 * a, 0.3 * Jm, *(system.each(atoms, rng.random() * matrix) for matrix in local)]
    with forced(kernel, threads):
        result = check(system, model, *system.random_state(rng, diagonal=real_state))
    assert ("real entries" in result.stats["symmetry"]) == (real_state and "rows" not in kernel)
