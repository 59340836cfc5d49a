"""`gd.Mode()`: its named states, and the cutoffs that the solvers choose for it."""

import numpy as np
import oracle
import pytest
from models import Twin

import gendicke as gd
from gendicke.engine.cutoffs import solve_with_cutoffs
from gendicke.engine.moments.mean_field.brightness import least_levels
from gendicke.model.equation import read_model

pytestmark = pytest.mark.filterwarnings("error::gendicke.AccuracyWarning")

LEVELS = 70


def named_states(mode):
    push = ((0.5 - 1j) * mode.a.dag() - (0.5 + 1j) * mode.a).expm()
    given = mode.state(oracle.random_density(np.random.default_rng(0), 3))
    states = [mode.fock(0), mode.fock(3), mode.coherent(1 + 0.5j), mode.coherent(-1), mode.thermal(0.4)]
    return [*states, mode.thermal(0.2).apply(push), given, 0.5 * states[1] + 0.5 * states[2]]


def matrix(state):
    return state.recut({state.parts[0]: LEVELS}).to_full()


def test_named_states_are_those_of_a_large_cutoff():
    mode, wide = gd.Mode(), gd.Mode(LEVELS)
    ours, theirs = (
        named_states(mode),
        [wide.fock(3), wide.coherent(1 + 0.5j), wide.coherent(-1), wide.thermal(0.4)],
    )
    for state, other in zip(ours[1:5], theirs, strict=True):
        assert np.abs(matrix(state) - other.to_full()).max() < 1e-15
    a = Twin(mode.a, oracle.destroy(LEVELS))
    A, B = a * a.dag() * a.dag() + 0.3j * a + 2, (a * a + 0.5 * a * a.dag() * a).plus_adjoint()
    for state in ours:
        full, cut = matrix(state), wide.state(matrix(state))
        both, first, second = (np.trace(own.full @ full) for own in (A * B, A, B))
        assert gd.expect((A * B).ours, state) == pytest.approx(both)
        assert state.covariance(A.ours, B.ours) == pytest.approx(both - first * second)
        found = gd.entropy(state), gd.purity(state), gd.qfi(state, mode.a + mode.a.dag())
        assert found == pytest.approx((gd.entropy(cut), gd.purity(cut), gd.qfi(cut, wide.a + wide.a.dag())))


def test_states_with_different_cutoffs_are_compared():
    mode, wide = gd.Mode(), gd.Mode(LEVELS)
    pairs = [(state, wide.state(matrix(state))) for state in named_states(mode)[1:]]
    for index, (a, cut_a) in enumerate(pairs):
        for b, cut_b in pairs[:index]:
            assert gd.fidelity(a, b) == pytest.approx(gd.fidelity(cut_a, cut_b), abs=1e-7)
            assert gd.trace_distance(a, b) == pytest.approx(gd.trace_distance(cut_a, cut_b), abs=1e-12)


def test_a_million_photons_and_more():
    mode = gd.Mode()
    x = mode.a + mode.a.dag()
    assert mode.levels is None and mode.a * mode.a.dag() == mode.n + 1
    for state, number, quadrature in [
        (mode.coherent(1e7 + 0.1), (1e7 + 0.1) ** 2, 1),
        (mode.fock(10**14), 0, 2e14 + 1),
        (mode.thermal(1e9), 1e18 + 1e9, 2e9 + 1),
    ]:
        assert [gd.variance(mode.n, state), gd.variance(x, state)] == pytest.approx(
            [number, quadrature], rel=1e-14
        )
    assert gd.entropy(mode.thermal(1e9)) == pytest.approx(np.log(1e9) + 1)
    assert gd.fidelity(mode.coherent(1e7), mode.coherent(1e7 + 1)) == pytest.approx(np.exp(-0.5))
    assert [gd.fidelity(mode.fock(10**12), mode.fock(10**12 + k)) for k in (0, 1)] == [1, 0]
    written = mode.state(mode.coherent(300j).block_ket()[1])
    assert gd.variance(mode.n, written) == pytest.approx(9e4, rel=1e-11)
    with pytest.raises(MemoryError, match="no dense blocks"):
        mode.coherent(1e7).blocks()


def test_a_growing_function_sees_the_whole_tail():
    mode, atoms = gd.Mode(), gd.Atoms(2)
    light = gd.tensor(0.5 * mode.coherent(1) + 0.5 * mode.fock(0), atoms.ground())
    assert gd.expect((4 * mode.n).expm(), light) == pytest.approx(np.exp(np.exp(4) - 1) / 2)
    assert gd.expect((0.6 * mode.n).expm(), mode.thermal(1)) == pytest.approx(1 / (2 - np.exp(0.6)))
    with pytest.raises(ValueError, match=r"converge|overflows"):
        gd.expect((0.7 * mode.n).expm(), mode.thermal(1))
    assert gd.expect(mode.n, light.apply((2 * mode.n).expm())) == pytest.approx(np.exp(4))


def test_a_cut_mode_describes_its_named_states_only_if_they_fit():
    assert gd.Mode(40).coherent(2j).displaced_thermal() == pytest.approx((2j, 0))
    assert gd.Mode(60).thermal(1).displaced_thermal() == pytest.approx((0, 1))
    assert gd.Mode(3).fock(0).displaced_thermal() == (0, 0) and gd.Mode(3).fock(2).fock_number() == 2
    mode = gd.Mode(24)
    for state in (mode.coherent(2), mode.thermal(1), mode.fock(1), mode.state(np.eye(24) / 24)):
        assert state.displaced_thermal() is None
    assert mode.coherent(2).fock_number() is None and gd.Atoms(2).w().fock_number() is None


def cavity(mode, atoms):
    H = 0.5 * mode.n + atoms.Jz + 0.8 * (mode.a + mode.a.dag()) * (atoms.Jx + 1)
    return H, [1.2 * mode.a, 0.6 * atoms.each(gd.sigmam())]


def test_evolution_and_a_restart_agree_with_a_large_cutoff():
    atoms, results = gd.Atoms(2), []
    for mode in (gd.Mode(), gd.Mode(45)):
        H, c_ops = cavity(mode, atoms)
        first = gd.mesolve(H, gd.tensor(atoms.excited(), mode.fock(0)), [0, 0.1], c_ops).states[-1]
        second = gd.mesolve(H, first, [0, 3], c_ops, e_ops=[mode.n**2, atoms.Jz], store_final_state=True)
        last = second.final_state
        mixed = 0.5 * first + 0.5 * last
        numbers = gd.entropy(mixed), gd.fidelity(first, last), gd.variance(mode.a + mode.a.dag(), last)
        results.append([*np.ravel(second.expect), *numbers])
        if mode.levels is None:
            assert first.parts[1].levels < last.parts[1].levels == second.stats["cutoffs"][0] < 45
    assert results[0] == pytest.approx(results[1], abs=2e-6)


def test_steady_states_correlations_and_spectra_agree_with_a_large_cutoff():
    atoms, results = gd.Atoms(1), []
    for mode in (gd.Mode(), gd.Mode(32)):
        (H, c_ops), a = cavity(mode, atoms), mode.a
        steady, start = gd.steadystate(H, c_ops), gd.tensor(atoms.ground(), mode.fock(1))
        numbers = [
            [gd.expect(mode.n, steady), gd.expect(mode.n, gd.steadystate(H, c_ops, initial=steady))],
            gd.correlation(H, None, [0, 1], c_ops, a, a.dag()),
            gd.correlation(H, start, [0, 3], c_ops, a, a.dag()),
            gd.g2(H, None, [0, 1], c_ops, a),
            gd.g2(H, start, [1, 3], c_ops, a),
            gd.spectrum(H, [0, 1], c_ops, a.dag(), a).incoherent,
        ]
        results.append(np.concatenate(numbers))
    assert results[0] == pytest.approx(results[1], abs=1e-6)


def test_kets_and_trajectories_follow_a_driven_cavity():
    mode, atoms = gd.Mode(), gd.Atoms(1)
    H, start = 3 * (mode.a + mode.a.dag()) + atoms.Jz**2, gd.tensor(mode.fock(0), atoms.ground())
    assert gd.sesolve(H, start, [0, 2], e_ops=[mode.n]).expect[0][-1] == pytest.approx(36, rel=1e-6)
    result = gd.mcsolve(H, start, [0, 2], [mode.a], e_ops=[mode.n], ntraj=4, seed=1)
    assert result.expect[0][-1] == pytest.approx(36 * (1 - np.exp(-1)) ** 2, rel=1e-3)
    earlier = gd.sesolve(H, start, [0, 0.1]).states[-1]  # the coherent state -0.3i, on a few levels
    options = {"e_ops": [mode.n], "ntraj": 2, "seed": 1}
    for result in (
        gd.mcsolve(H, earlier, [0, 1], [mode.a], **options),
        gd.smesolve(H, earlier, [0, 1], sc_ops=[mode.a], **options),
    ):
        assert result.expect[0][-1] == pytest.approx((6 - 5.7 * np.exp(-0.5)) ** 2, rel=2e-2)


def test_the_eigenvalues_of_a_driven_cavity_settle():
    mode = gd.Mode()
    assert gd.liouvillian(mode.n + mode.a + mode.a.dag(), [mode.a]).gap() == pytest.approx(0.5)


def test_only_the_mode_that_needs_levels_gets_them():
    bright, dim, given = gd.Mode(), gd.Mode(), gd.Mode(3)
    model, tried = read_model(bright.n + dim.n + given.n, [], solver="mesolve"), []

    def solve(cut):
        tried.append([part.levels for part in cut.parts])
        return "value", {bright: 0.7 ** cut.cutoffs[bright], given: 0.1}

    assert solve_with_cutoffs(solve, model, None, 1e-8) == ("value", {given: 0.1})
    assert 0.7 ** tried[-1][0] < 1e-9 and tried[-1][0] < 90 and tried[-1][1:] == tried[0][1:]


def test_a_photon_number_that_grows_without_end_is_an_error():
    mode = gd.Mode()
    with pytest.raises(gd.ConvergenceError, match="gain"):
        gd.steadystate(0, [mode.a, 1.1 * mode.a.dag()])


def kerr_cavity(mode):
    """Bistable: 2 photons or 29, with almost nothing between."""
    return -3 * mode.n + 0.05 * mode.a.dag() ** 2 * mode.a**2 + 1.5 * 10**0.5 * (mode.a + mode.a.dag()), [
        mode.a
    ]


def test_mean_field_theory_finds_the_levels_of_a_bright_branch():
    mode = gd.Mode()
    assert 70 < least_levels(read_model(*kerr_cavity(mode), solver="steadystate"))[mode] < 90
    assert not least_levels(read_model(gd.function(np.sqrt, mode.n), [mode.a], solver="steadystate"))


def test_a_cutoff_between_two_branches_is_not_accepted():
    mode = gd.Mode()
    state = gd.steadystate(*kerr_cavity(mode), method="blocks", rtol=1e-5)
    assert gd.expect(mode.n, state) == pytest.approx(28.76647, rel=1e-5)


def test_a_point_that_repels_asks_for_no_levels():
    """Mean-field theory has an unstable fixed point at 1e9 photons."""
    mode = gd.Mode()
    state = gd.steadystate(0, [mode.n + 3e-5 * mode.a.dag()], method="blocks")
    assert gd.expect(mode.a, state) == pytest.approx(-3e-5)


def test_a_bright_branch_is_found_behind_a_function():
    mode = gd.Mode()
    H = (
        -3 * mode.n
        + gd.function(lambda n: 0.05 * n * (n - 1), mode.n)
        + 1.5 * 10**0.5 * (mode.a + mode.a.dag())
    )
    assert gd.expect(mode.n, gd.steadystate(H, [mode.a], rtol=1e-5)) == pytest.approx(28.76647, rel=1e-5)


def test_a_branch_that_is_too_bright_to_rule_out_is_named():
    mode = gd.Mode()
    H = -30 * mode.n + gd.function(np.sqrt, mode.n) + 20 * (mode.a + mode.a.dag())
    with pytest.warns(gd.CutoffWarning, match="brighter branch, of up to 1,88"):
        gd.steadystate(H, [mode.a])


def test_a_periodic_model_gets_the_levels_of_its_bright_branch():
    mode = gd.Mode()
    H, c_ops = kerr_cavity(mode)
    H = [H, [mode.a + mode.a.dag(), lambda t: 0.1 * np.sin(2 * np.pi * t)]]
    model = read_model(H, c_ops, solver="steadystate", times=np.array([0.0, 8.0]), period=1.0)
    assert 70 < least_levels(model)[mode] < 100


@pytest.mark.parametrize("t", [0, 0.5])
def test_a_kicked_mode_settles_in_a_coherent_state(t):
    mode, step = gd.Mode(), np.exp(-1j - 0.5)
    state = gd.steadystate(mode.n, [mode.a], period=1, kicks=[(t, (1j * (mode.a + mode.a.dag())).expm())])
    assert gd.expect(mode.a, state) == pytest.approx(1j * step**t / (1 - step), abs=1e-8)
