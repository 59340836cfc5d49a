import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import System, random_model
from scipy.optimize import linear_sum_assignment
from stationary_oracle import SHAPES, SYMMETRIES, Dense, random_levels_model

import gendicke as gd

SM, SP, SZ = gd.sigmam(), gd.sigmap(), gd.sigmaz()


def mismatch(found, expected):
    """The largest distance when each of `found` is paired with its own one of `expected`."""
    distances = np.abs(np.subtract.outer(found, expected))
    return distances[linear_sum_assignment(distances)].max()


def flattened(state):
    return np.concatenate([block.ravel() for block in state.blocks().values()])


@pytest.mark.filterwarnings("ignore::gendicke.CutoffWarning")
@given(st.integers(0, 10**6), st.sampled_from(SHAPES), st.sampled_from(SYMMETRIES))
def test_random_models_match_the_full_equation(seed, shape, symmetry):
    rng, system = np.random.default_rng(seed), System(*shape)
    model = random_model(rng, system, symmetry)
    dense, L = Dense(system, model.H, model.jumps), gd.liouvillian(model.H.ours, model.c_ops)
    expected, found = np.linalg.eigvals(dense.matrix), L.eigenvalues()
    assert len(found) == len(expected) == L.size
    assert mismatch(found, expected) < 1e-8
    assert (np.diff(found.real) <= 0).all()
    np.testing.assert_allclose(L.eigenvalues(4).real, found[:4].real, atol=1e-9)
    assert L.gap() == pytest.approx(-expected.real[np.abs(expected) > 1e-11].max(), abs=1e-9)
    assert mismatch(np.linalg.eigvals(L.to_sparse().toarray()), expected) < 1e-8


def test_three_levels_match_the_full_equation():
    system = System([2], levels=3)
    H, jumps = random_levels_model(np.random.default_rng(0), system)
    found = gd.liouvillian(H.ours, [jump.ours for jump in jumps]).eigenvalues()
    assert mismatch(found, np.linalg.eigvals(Dense(system, H, jumps).matrix)) < 1e-10


def test_the_matrix_acts_on_the_flattened_blocks():
    from scipy.sparse.linalg import expm_multiply

    rng, system = np.random.default_rng(0), System([3], [2], modes_first=True)
    model, (state, _) = random_model(rng, system, "U(1)"), system.random_state(rng)
    with pytest.warns(gd.CutoffWarning):
        later = gd.mesolve(model.H.ours, state, [0, 1], model.c_ops).states[-1]
    matrix = gd.liouvillian(model.H.ours, model.c_ops).to_sparse()
    np.testing.assert_allclose(expm_multiply(matrix, flattened(state)), flattened(later), atol=1e-7)


def test_independent_atoms():
    atoms = gd.Atoms(4)
    L = gd.liouvillian(0, [atoms.each(SM), np.sqrt(2) * atoms.each(SP)])
    values = L.eigenvalues()
    assert (len(values), np.count_nonzero(values == 0), L.gap()) == (35, 1, pytest.approx(1.5))
    assert mismatch(values, np.linalg.eigvals(L.to_sparse().toarray())) < 1e-10
    assert "size 35 × 35, symmetry permutation, U(1), memory about" in repr(L)
    many = gd.Atoms(10**9)
    slowest = gd.liouvillian(7 * many.Jz, [many.each(SM)]).eigenvalues(3)
    np.testing.assert_allclose(slowest, [0, -0.5 + 7j, -0.5 - 7j])


def test_a_cascade_has_exact_eigenvalues():
    atoms, m = gd.Atoms(60), np.arange(-30, 31)
    rates = (30 + m) * (31 - m) / 2
    L = gd.liouvillian(0, [atoms.Jm], initial=atoms.excited())
    np.testing.assert_allclose(L.eigenvalues(), -np.sort(np.add.outer(rates, rates).ravel()), rtol=1e-13)


def test_a_drift_scatters_no_eigenvalue():
    mode = gd.Mode(150)
    found = gd.liouvillian(0, [np.sqrt(1.1) * mode.a, np.sqrt(0.1) * mode.a.dag()]).eigenvalues(21)
    expected = np.repeat(-np.arange(6) / 2, np.arange(1, 7))
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(("spacing", "unit"), [(1e12, 1), (0, 1e-15), (0, 1e12)])
def test_the_gap_depends_on_no_frame_and_no_unit(spacing, unit):
    atoms = gd.Atoms(40)
    c_ops = [atoms.Jm / np.sqrt(40), np.sqrt(0.5) * atoms.each(SP)]
    gap = gd.liouvillian(spacing * atoms.Jz, [np.sqrt(unit) * c for c in c_ops]).gap()
    late = gd.correlation(0, None, [150, 160], c_ops, atoms.Jp, atoms.Jm).real
    assert gap / unit == pytest.approx(np.log(late[0] / late[1]) / 10, rel=1e-6)


def test_several_steady_states_are_several_zeros():
    atoms = gd.Atoms(4)
    L = gd.liouvillian(0, [atoms.Jm])
    assert (np.count_nonzero(L.eigenvalues() == 0), L.gap()) == (3, pytest.approx(1))
    three = gd.Atoms(3)  # this jump vanishes on the excited state only up to rounding
    assert gd.liouvillian(0, [three.Jm * three.Jp]).gap() == pytest.approx(0.5)


def test_bad_input():
    atoms = gd.Atoms(1000)
    with pytest.raises(ValueError, match="time-dependent"):
        gd.liouvillian(0, [[atoms.Jm, np.cos]])
    L = gd.liouvillian(atoms.Jx, [atoms.Jm, atoms.each(SM)])
    with pytest.raises(ValueError, match="k must be an integer of at least 1, got 0"):
        L.eigenvalues(0)
    with pytest.raises(ValueError, match="Ask for the slowest ones"):
        L.eigenvalues()
    with pytest.raises(MemoryError, match="needs about"):
        gd.liouvillian(0, [gd.Atoms(10**5).Jm]).to_sparse()


@pytest.mark.parametrize("pump", [1e-6, 1e-8])
def test_the_gap_of_a_faint_pump_is_that_of_hopping_between_dark_states(pump):
    atoms, j = gd.Atoms(30), np.arange(16)
    up = (30 - 2 * j) / (2 * (j + 1) * (2 * j + 1))
    down = (32 + 2 * j) * (2 * j - 1) / (2 * (2 * j + 1)) * (j > 0)
    chain = np.diag(up + down) + np.diag(np.sqrt(up[:-1] * down[1:]), -1)
    L = gd.liouvillian(0, [atoms.Jm, pump**0.5 * atoms.each(SP)])
    assert L.gap() == pytest.approx(pump * np.linalg.eigvalsh(chain)[1], rel=1e-4)


@pytest.mark.filterwarnings("ignore::gendicke.CutoffWarning")
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(SHAPES), st.sampled_from(SYMMETRIES), st.booleans())
def test_modes_near_a_point_solve_the_full_equation(seed, shape, symmetry, damped):
    rng, system = np.random.default_rng(seed), System(*shape)
    model, near = random_model(rng, system, symmetry), complex(-rng.random(), 2 * rng.normal())
    jumps = model.jumps * damped
    dense, L = Dense(system, model.H, jumps), gd.liouvillian(model.H.ours, [jump.ours for jump in jumps])
    values, modes = L.eigenstates(4, near=near)
    distances = np.sort(np.abs(np.linalg.eigvals(dense.matrix) - near))[:4]
    np.testing.assert_allclose(np.abs(values - near), distances, atol=1e-9)
    np.testing.assert_allclose(L.eigenvalues(4, near=near), values, atol=1e-9)
    A = model.observables[-1]
    for value, mode in zip(values, modes, strict=True):
        x = dense.pack(mode.to_full())
        assert np.linalg.norm(dense.matrix @ x - value * x) < 1e-9 * np.linalg.norm(x)
        assert mode.expect(A.ours) == pytest.approx(np.trace(A.full @ mode.to_full()), abs=1e-10)
        np.testing.assert_allclose(L.to_sparse() @ np.asarray(mode), value * flattened(mode), atol=1e-9)


def test_the_slowest_modes_of_a_cascade_fill_what_they_feed():
    atoms = gd.Atoms(5)
    L = gd.liouvillian(2 * atoms.Jz, [atoms.Jm, 0.4 * atoms.each(SM)])
    values, modes = L.eigenstates(8)
    vectors = np.array(modes).T
    np.testing.assert_allclose(L.to_sparse() @ vectors, values * vectors, atol=1e-10)
    assert modes[0].trace() == pytest.approx(1) and modes[0].expect(atoms.Jz) == pytest.approx(-2.5)
    assert np.abs(values.imag).max() == 2


def driven(Z):
    atoms = gd.Atoms(Z)
    return gd.liouvillian(
        atoms.Jx, [atoms.Jm / Z**0.5, 0.1**0.5 * atoms.each(SM), 0.025**0.5 * atoms.each(SZ)]
    )


def test_the_searches_agree_on_a_driven_ensemble():
    L = driven(30)
    gap = L.gap()
    assert L.methods == {"polynomial filter"}
    values = L.eigenvalues(2, near=0)
    assert L.methods == {"shift and invert"}
    np.testing.assert_allclose(values, [0, -gap], atol=1e-11)


def test_the_slowest_mode_of_a_time_crystal_and_of_a_twisted_spin():
    atoms = gd.Atoms(22)
    for H, fastest in ((1.5 * atoms.Jx, 1), (atoms.Jz**2 + 0.3 * atoms.Jx, 20)):
        L = gd.liouvillian(H, [0.02 * atoms.Jm], initial=atoms.ground())
        expected, found = np.linalg.eigvals(L.to_sparse().toarray()), L.eigenvalues(9)
        assert L.methods == {"shifts along the axis"} and found.imag.max() > fastest
        np.testing.assert_allclose(found.real, -np.sort(-expected.real)[:9], atol=1e-11)
        assert mismatch(found, expected) < 1e-10


def test_every_copy_of_an_eigenvalue_is_found():
    atoms = gd.Atoms(20)
    # Isotropic noise, written so that no symmetry shows: rank k decays at k(k + 1) / 2, 2k + 1 times over.
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    c_ops = [x * atoms.Jx + y * atoms.Jy + z * atoms.Jz for x, y, z in turn]
    L = gd.liouvillian(1e-13 * (atoms.Jx + atoms.Jy**2), c_ops, initial=atoms.ground())
    for near in (None, 0):
        np.testing.assert_allclose(L.eigenvalues(9, near=near), [0] + [-1] * 3 + [-3] * 5, atol=1e-9)
        assert "dense" not in L.methods


def test_a_point_at_an_optical_frequency():
    atoms = gd.Atoms(12)
    slow, fast = (gd.liouvillian(w * atoms.Jz, [0.3 * atoms.Jm, atoms.each(SP)]) for w in (0, 1e12))
    found = fast.eigenvalues(2, near=-2e12j)
    assert mismatch(found + 2e12j, slow.eigenvalues()) < 1e-3  # the last digit of 2e12


def test_independent_atoms_near_a_point():
    few, many = gd.Atoms(6), gd.Atoms(10**9)
    L = gd.liouvillian(3 * few.Jx, [few.each(SM)])
    distances = np.sort(np.abs(np.linalg.eigvals(L.to_sparse().toarray()) + 2 - 5j))[:5]
    np.testing.assert_allclose(np.abs(L.eigenvalues(5, near=-2 + 5j) + 2 - 5j), distances, atol=1e-7)
    assert gd.liouvillian(7 * many.Jz, [many.each(SM)]).eigenvalues(1, near=21j) == pytest.approx(
        [-1.5 + 21j]
    )


def test_with_no_dissipation_the_eigenvalues_are_differences_of_levels():
    atoms = gd.Atoms(4)
    L = gd.liouvillian(atoms.Jx + 0.3 * atoms.Jz**2)
    assert mismatch(L.eigenvalues(), np.linalg.eigvals(L.to_sparse().toarray())) < 1e-12
    assert (np.count_nonzero(L.eigenvalues() == 0), L.gap()) == (9, 0)


def ferromagnet(Z):
    atoms = gd.Atoms(Z)
    return gd.liouvillian(atoms.Jz - 3 * atoms.Jx**2 / Z, [atoms.Jm / Z**0.5], initial=atoms.ground())


@pytest.mark.filterwarnings("error")
def test_a_gap_that_closes_never_opens_again():
    assert ferromagnet(40).gap() == pytest.approx(1.5e-5, rel=0.05)
    with pytest.warns(gd.AccuracyWarning, match="too small beside the fastest rate"):
        assert ferromagnet(104).gap() == 0


@pytest.mark.parametrize("broken_by", ["a drive", "a jump", "a fainter drive"])
def test_a_rate_below_rounding_is_no_conservation_law(broken_by):
    atoms = gd.Atoms(3)
    H, c_ops = {
        "a drive": (atoms.Jz**2 + atoms.Jz + 1e-9 * atoms.Jx, [atoms.each(SZ)]),
        "a jump": (atoms.Jx**2, [atoms.Jx, 1e-10 * atoms.Jz]),
        "a fainter drive": (atoms.Jz**2 + atoms.Jz + 1e-15 * atoms.Jx, [atoms.each(SZ)]),
    }[broken_by]
    with pytest.warns(gd.AccuracyWarning, match="too small beside the fastest rate"):
        assert gd.liouvillian(H, c_ops).gap() == 0
    with pytest.warns(gd.AccuracyWarning, match="Not all the eigenvalues given as 0 are steady"):
        gd.liouvillian(H, c_ops).eigenvalues(3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "reason", ["a conserved Jx", "dark states", "a joint spin", "one of each", "a stiff one", "a phase"]
)
def test_zeros_with_a_reason_pass_in_silence(reason):
    a, b = gd.Atoms(3), gd.Atoms(2)
    H, c_ops = {
        "a conserved Jx": (a.Jx**2 + a.Jx, [a.Jx]),
        "dark states": (0, [a.Jm + b.Jm]),
        "a joint spin": (a.Jx + b.Jx, [a.Jm + b.Jm]),
        "one of each": (b.Jx, [a.Jm * a.Jm, b.Jx]),
        "a phase": (0, [a.Jm + (0.6 + 0.8j) * b.Jm]),
        "a stiff one": (a.Jx + b.Jx, [0.01 * (a.Jm + b.Jm)]),
    }[reason]
    L = gd.liouvillian(H, c_ops)
    values = np.linalg.eigvals(L.to_sparse().toarray())
    assert L.gap() == pytest.approx(-values.real[np.abs(values) > 1e-9].max(), abs=1e-5)
    assert np.count_nonzero(L.eigenvalues() == 0) == np.count_nonzero(np.abs(values) <= 1e-9) > 1


def cavity(mode, detuning, drive, unit=1):
    return gd.liouvillian(unit * (detuning * mode.n + drive * (mode.a + mode.a.dag())), [unit**0.5 * mode.a])


def test_a_mode_that_the_cutoff_traps_is_left_out():
    with pytest.warns(gd.CutoffWarning, match=r"slow modes at its edge, which are left out: -0\.01118"):
        found = cavity(gd.Mode(40), 5, 15, unit=0.01).eigenvalues(7)
    np.testing.assert_allclose(100 * found.real, -np.array([0, 1, 1, 2, 2, 2, 3]) / 2, atol=1e-6)


def test_a_cutoff_that_disturbs_is_named_and_its_advice_is_right():
    with pytest.warns(gd.CutoffWarning, match=r"affects these eigenvalues.*gd\.Mode\(\)"):
        cavity(gd.Mode(5), 1, 1).gap()
    L = cavity(gd.Mode(), 1, 1)
    np.testing.assert_allclose(L.eigenvalues(3), [0, -0.5 + 1j, -0.5 - 1j], atol=1e-7)
    with pytest.raises(ValueError, match=r"no size and no matrix.*gd\.Mode\(levels\)"):
        L.to_sparse()


def test_a_gap_that_cannot_fit_is_refused_before_anything_is_listed(monkeypatch):
    monkeypatch.setenv("GENDICKE_MEMORY_GB", "1")
    with pytest.raises(MemoryError, match="Finding eigenvalues on"):
        driven(1000).gap()


@pytest.mark.filterwarnings("ignore::gendicke.CutoffWarning")
@pytest.mark.parametrize("drive", [1e-3, 5e-5, 1e-6])
def test_a_state_that_is_dark_up_to_the_third_power_of_a_drive_is_no_steady_state(drive):
    a, b = gd.Mode(2), gd.Mode(3)
    H = a.n * b.n - a.a.dag() * b.a - a.a * b.a.dag() - drive * (a.a + a.a.dag())
    with pytest.warns(gd.AccuracyWarning, match="too small beside the fastest rate"):
        assert gd.liouvillian(H, [a.n]).gap() == 0
