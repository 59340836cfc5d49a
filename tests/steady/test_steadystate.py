import mpmath
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import System, random_model
from stationary_oracle import SHAPES, SYMMETRIES, Dense, random_levels_model

import gendicke as gd

SM, SP, SX, SZ = gd.sigmam(), gd.sigmap(), gd.sigmax(), gd.sigmaz()
cutoffs_ignored = pytest.mark.filterwarnings("ignore::gendicke.CutoffWarning")


def driven(Z, local=0.1, unit=1.0):
    atoms = gd.Atoms(Z)
    c_ops = [atoms.Jm / np.sqrt(Z), np.sqrt(local) * atoms.each(SM), np.sqrt(local) * atoms.each(SZ / 2)]
    return atoms, unit * atoms.Jx, [np.sqrt(unit) * c for c in c_ops]


def distance(a, b):
    return max(np.abs(block - b.blocks()[j]).max() for j, block in a.blocks().items())


@cutoffs_ignored
@given(st.integers(0, 10**6), st.sampled_from(SHAPES), st.sampled_from(SYMMETRIES))
def test_random_models_match_the_full_equation(seed, shape, symmetry):
    rng, system = np.random.default_rng(seed), System(*shape)
    model = random_model(rng, system, symmetry)
    dense, (initial, full) = Dense(system, model.H, model.jumps), system.random_state(rng)
    relaxed = gd.steadystate(model.H.ours, model.c_ops, initial=initial).to_full()
    np.testing.assert_allclose(relaxed, dense.steady(full), atol=1e-9)
    if np.trace(dense.projector).real > 1.5:
        with pytest.raises(ValueError, match="several steady states"):
            gd.steadystate(model.H.ours, model.c_ops)
        return
    state = gd.steadystate(model.H.ours, model.c_ops)
    rho = state.to_full()
    np.testing.assert_allclose(rho, dense.steady(), atol=1e-10)
    assert np.linalg.eigvalsh(rho)[0] > -1e-13
    assert state.residual < 1e-14


@pytest.mark.parametrize("Z", [1, 2, 3])
def test_three_levels_match_the_full_equation(Z):
    system = System([Z], levels=3)
    H, jumps = random_levels_model(np.random.default_rng(Z), system)
    state = gd.steadystate(H.ours, [jump.ours for jump in jumps])
    np.testing.assert_allclose(state.to_full(), Dense(system, H, jumps).steady(), atol=1e-11)


@pytest.mark.parametrize(("Z", "Jz"), [(20, -0.21786123), (40, -0.31837462)])
@pytest.mark.parametrize("unit", [1, 1e-15, 1e12])
def test_driven_atoms_in_any_units(Z, Jz, unit):
    atoms, H, c_ops = driven(Z, unit=unit)
    state = gd.steadystate(H, c_ops)
    assert gd.expect(atoms.Jz, state) == pytest.approx(Jz, abs=1e-8)
    assert state.trace() == pytest.approx(1, abs=1e-14)
    assert min(np.linalg.eigvalsh(block)[0] for block in state.blocks().values()) > -1e-13
    assert ("LU" if Z == 20 else "GMRES") in state.method


@pytest.mark.parametrize("spacing", [0, 1e15])
def test_steady_superradiance(spacing):
    atoms = gd.Atoms(100)
    state = gd.steadystate(spacing * atoms.Jz, [0.1 * atoms.Jm, np.sqrt(0.5) * atoms.each(SP)])
    Jz, power, pairs = gd.expect([atoms.Jz, atoms.Jp * atoms.Jm, atoms.Jp**2 * atoms.Jm**2], state)
    assert (Jz, power, pairs / power**2) == pytest.approx((25.47034983, 1226.482509, 1.11870804), rel=5e-9)


def test_laser():
    atoms, mode = gd.Atoms(10), gd.Mode(22)
    H = (mode.a.dag() * atoms.Jm + mode.a * atoms.Jp) / np.sqrt(10)
    state = gd.steadystate(H, [mode.a, np.sqrt(0.1) * atoms.each(SM), atoms.each(SP)])
    n, pairs, Jz = gd.expect([mode.n, mode.a.dag() ** 2 * mode.a**2, atoms.Jz], state)
    assert (n, pairs / n**2, Jz) == pytest.approx((3.00565602, 1.14629728, 1.35849453), abs=1e-8)


def test_independent_atoms_have_a_closed_form():
    atoms = gd.Atoms(10)
    state = gd.steadystate(0, [atoms.each(SM), np.sqrt(2) * atoms.each(SP)])
    assert "closed form" in state.method
    found = gd.expect(atoms.Jz, state), gd.entropy(state), gd.purity(state)
    assert found == pytest.approx((5 / 3, 6.3651416829, (5 / 9) ** 10), rel=1e-10)
    many = gd.Atoms(10**9)
    assert gd.expect(many.Jz, gd.steadystate(many.Jx, [many.each(SM)])) == pytest.approx(-1e9 / 6, rel=1e-13)
    dephased = gd.steadystate(many.Jz, [many.each(SZ)], initial=many.coherent(1))
    assert gd.expect([many.Jz, many.Jx], dephased) == pytest.approx([5e8 * np.cos(1), 0])


@pytest.mark.parametrize("local", [1e-8, 1e-12, 1e-18])
def test_tiny_local_rates_against_high_precision(local):
    system = System([3])
    (atoms,) = system.ensembles
    H, lowering = system.sum(atoms, oracle.SX), system.sum(atoms, oracle.SM)
    slow = [system.each(atoms, oracle.SM), system.each(atoms, oracle.SZ)]
    fast_part, slow_part = Dense(system, H, [lowering]), Dense(system, None, slow)
    orbits = (fast_part.basis != 0).astype(float)
    with mpmath.workdps(60):
        # On the orbits' indicator matrices every entry is a half-integer, so nothing is rounded.
        weights = np.sqrt(orbits.sum(axis=0))
        fast, weak = (
            mpmath.matrix((np.round(2 * part.matrix * weights / weights[:, None]) / 2).tolist())
            for part in (fast_part, slow_part)
        )
        matrix = fast + mpmath.mpf(local) * weak
        matrix[0, :] = mpmath.matrix([(np.eye(8).ravel() @ orbits).tolist()])
        exact = np.array(list(mpmath.lu_solve(matrix, mpmath.eye(len(weights))[:, 0])), dtype=complex)
    state = gd.steadystate(H.ours, [lowering.ours, *(np.sqrt(local) * jump.ours for jump in slow)])
    np.testing.assert_allclose(state.to_full().ravel(), orbits @ exact, atol=1e-11)


@pytest.mark.parametrize("rate", [1e-8, 1e-20])
def test_slow_flips_under_fast_dephasing(rate):
    atoms = gd.Atoms(25)
    c_ops = [atoms.Jz, atoms.each(SZ), np.sqrt(rate) * atoms.each(SM), np.sqrt(2 * rate) * atoms.each(SP)]
    assert gd.expect(atoms.Jz, gd.steadystate(0, c_ops)) == pytest.approx(25 / 6, rel=1e-11)


def test_tiny_populations_keep_their_digits():
    atoms = gd.Atoms(300)
    state = gd.steadystate(atoms.Jz**2, [atoms.each(SM), np.sqrt(3) * atoms.each(SP)])
    assert state.blocks()[150][-1, -1].real / 0.25**300 == pytest.approx(1, rel=1e-8)


def test_faint_light_keeps_its_statistics():
    atoms = gd.Atoms(32)

    def bunching(drive):
        state = gd.steadystate(drive * atoms.Jx, [atoms.Jm / 6, atoms.each(SM)])
        return gd.expect(atoms.Jp**2 * atoms.Jm**2, state) / gd.expect(atoms.Jp * atoms.Jm, state) ** 2

    # The amplitudes of one and two excitations, to lowest order in the drive.
    expected = (31 / 32 * (1 + 32 / 36) / (1 + 31 / 36)) ** 2
    assert [bunching(1e-4), bunching(1e-7)] == pytest.approx([expected] * 2, rel=1e-7)


def test_collective_decay_alone():
    atoms = gd.Atoms(4)
    with pytest.raises(ValueError, match=r"several steady states.*total spin j.*initial="):
        gd.steadystate(0, [atoms.Jm])
    for initial, Jz in [(atoms.excited(), -2), (atoms.maximally_mixed(), -19 / 16)]:
        assert gd.expect(atoms.Jz, gd.steadystate(0, [atoms.Jm], initial=initial)) == pytest.approx(Jz)


def degenerate_models():
    def one(matrix, energy):
        system = System([3])
        (atoms,) = system.ensembles
        return system, system.sum(atoms, energy) * system.sum(atoms, energy), [system.each(atoms, matrix)]

    yield one(oracle.SZ, oracle.SZ)
    yield one(oracle.SX, oracle.SX)
    yield one(oracle.SX, oracle.SZ)  # the parity along x is conserved
    system = System([2])  # J+J- is the same for m = 1 and 0, but only up to rounding
    yield system, None, [system.sum(*system.ensembles, oracle.SP) * system.sum(*system.ensembles, oracle.SM)]
    system = System([2, 1])  # so is J-J+ zero at m = 1
    yield system, 0 * system.sum(system.ensembles[1], oracle.SZ), [system.sum(system.ensembles[0], oracle.SP)]
    system = System([1, 1])
    yield system, None, [sum(system.sum(atoms, oracle.SM) for atoms in system.ensembles)]
    system = System([], [4])
    yield system, None, [system.a(*system.modes) * system.a(*system.modes)]
    system = System([2], [3])
    swap = system.a(*system.modes) * system.sum(*system.ensembles, oracle.SP)
    yield system, swap.plus_adjoint(), [system.each(*system.ensembles, oracle.SZ)]
    system = System([2], levels=3)
    down = np.outer([0, 1, 0], [1, 0, 0]), np.outer([0, 0, 1], [1, 0, 0])
    yield system, None, [system.each(*system.ensembles, down[0]), system.sum(*system.ensembles, down[1])]


@cutoffs_ignored
@pytest.mark.parametrize(("system", "H", "jumps"), list(degenerate_models()))
def test_conserved_quantities_and_dark_states(system, H, jumps):
    ours = H and H.ours, [jump.ours for jump in jumps]
    with pytest.raises(ValueError, match="several steady states"):
        gd.steadystate(*ours)
    dense = Dense(system, H, jumps)
    for diagonal in (False, True):
        initial, full = system.random_state(np.random.default_rng(1), diagonal)
        relaxed = gd.steadystate(*ours, initial=initial)
        np.testing.assert_allclose(relaxed.to_full(), dense.steady(full), atol=1e-9)


def test_a_tiny_gap_is_not_a_conservation_law():
    atoms = gd.Atoms(6)
    state = gd.steadystate(atoms.Jx, [atoms.Jm, 1e-9 * atoms.each(SZ)])
    assert distance(state, gd.steadystate(atoms.Jx, [atoms.Jm, 1e-5 * atoms.each(SZ)])) < 1e-8


def test_a_state_that_keeps_oscillating_is_refused():
    a, b = gd.Atoms(2), gd.Atoms(1)
    with pytest.raises(ValueError, match=r"keeps oscillating.*frequency 3\b"):
        gd.steadystate(3 * (a.Jz + b.Jz), [a.Jm + b.Jm], initial=gd.tensor(a.coherent(1), b.ground()))
    with pytest.raises(ValueError, match=r"keeps oscillating.*frequency 1\b"):
        gd.steadystate(a.Jx, [b.Jm], initial=gd.tensor(a.excited(), b.excited()))
    with pytest.raises(ValueError, match=r"keeps oscillating.*frequency 1\b"):
        gd.steadystate(b.Jx, [a.each(SP)], initial=gd.tensor(a.maximally_mixed(), b.excited()))
    still = gd.steadystate(a.Jx, [b.Jm], initial=gd.tensor(a.coherent(np.pi / 2), b.excited()))
    assert gd.expect([a.Jx, b.Jz], still) == pytest.approx([1, -0.5])


def test_failures_are_not_silent(monkeypatch):
    atoms, mode = gd.Atoms(6), gd.Mode(4)
    with pytest.raises(gd.ConvergenceError, match="did not converge"):
        gd.steadystate(0, [atoms.Jx, atoms.each(SX), 1e-9 * atoms.each(SM), 1e-9 * atoms.each(SP + 0.3 * SZ)])
    with pytest.warns(gd.CutoffWarning, match="Give the mode more levels"):
        gd.steadystate(mode.a + mode.a.dag(), [mode.a])
    with pytest.raises(ValueError, match=r"needs a constant model, but H.* is time-dependent"):
        gd.steadystate([atoms.Jz, [atoms.Jx, np.cos]], [atoms.each(SM)])
    for c_ops in ([], [0 * atoms.Jm]):
        with pytest.raises(ValueError, match="no dissipation"):
            gd.steadystate(atoms.Jx, c_ops)
    with pytest.raises(TypeError, match="initial must be a State"):
        gd.steadystate(0, [atoms.Jm], initial=np.eye(7))
    monkeypatch.setenv("GENDICKE_MEMORY_GB", "0.05")
    with pytest.raises(MemoryError, match="needs about"):
        gd.steadystate(*driven(160)[1:], method="blocks")
