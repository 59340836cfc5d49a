"""The periodic state, against the fixed point of the full equation's map over one period."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import System, random_model
from scipy import integrate, linalg
from stationary_oracle import SYMMETRIES, Dense

import gendicke as gd

SM, SX, SZ = gd.sigmam(), gd.sigmax(), gd.sigmaz()
T = 1.3
cutoffs_ignored = pytest.mark.filterwarnings("ignore::gendicke.CutoffWarning")


def wave(t):
    return 0.2 + np.cos(2 * np.pi * t / T + 0.4)


def periodic_state(system, H, drive, jumps, kick=None, initial=None):
    """With the kick exp(-i kick) at the end of the period."""
    dense, driving = Dense(system, H, jumps), Dense(system, drive, []).matrix
    size = len(driving)

    def slope(t, x):
        return ((dense.matrix + wave(t) * driving) @ x.reshape(size, size)).ravel()

    ends = integrate.solve_ivp(slope, (0, T), np.eye(size).ravel() + 0j, "DOP853", rtol=1e-12, atol=1e-13).y
    period = ends[:, -1].reshape(size, size)
    if kick:
        period = linalg.expm(Dense(system, kick, []).matrix) @ period
    initial = np.eye(dense.size) / dense.size if initial is None else initial
    return dense.unpack(np.linalg.matrix_power(period, 2**12) @ dense.pack(initial))


@cutoffs_ignored
@settings(max_examples=10)
@given(
    st.integers(0, 10**6),
    st.sampled_from([([1],), ([2],), ([3],), ([1], [3]), ([2, 1],)]),
    st.sampled_from(SYMMETRIES),
    st.booleans(),
)
def test_random_models_match_the_full_equation(seed, shape, symmetry, kicked):
    rng, system = np.random.default_rng(seed), System(*shape)
    model, drive = random_model(rng, system, symmetry), random_model(rng, system, symmetry).H
    jumps = [*model.jumps, *(0.5 * system.sum(atoms, oracle.SM) for atoms in system.ensembles)]
    jumps += [system.each(atoms, 0.5 * oracle.SM) for atoms in system.ensembles]
    jumps += map(system.a, system.modes)
    kick = 0.7 * system.sum(system.ensembles[0], oracle.SX) if kicked else None
    kicks = kick and [(0, (-1j * kick.ours).expm())]
    H = [model.H.ours, [drive.ours, wave]]
    state = gd.steadystate(H, [jump.ours for jump in jumps], period=T, kicks=kicks)
    np.testing.assert_allclose(
        state.to_full(), periodic_state(system, model.H, drive, jumps, kick), atol=1e-8
    )
    assert state.residual < 1e-9


def test_a_conserved_spin_needs_an_initial_state():
    system = System([3])
    (atoms,) = system.ensembles
    H, drive, decay = (system.sum(atoms, matrix) for matrix in (oracle.SZ, oracle.SX, oracle.SM))
    model = [H.ours, [drive.ours, wave]], [decay.ours]
    with pytest.raises(ValueError, match=r"total spin j.*initial="):
        gd.steadystate(*model, period=T)
    initial, full = system.random_state(np.random.default_rng(0))
    state = gd.steadystate(*model, period=T, initial=initial)
    assert "one period" in state.method
    np.testing.assert_allclose(
        state.to_full(), periodic_state(system, H, drive, [decay], initial=full), atol=1e-8
    )


def test_a_hidden_conservation_law_is_found():
    atoms = gd.Atoms(3)
    model = [atoms.Jx**2, [atoms.Jx, wave]], [atoms.each(SX)]
    with pytest.raises(ValueError, match="several steady states"):
        gd.steadystate(*model, period=T)
    state = gd.steadystate(*model, period=T, initial=atoms.coherent(1.0))
    assert gd.expect([atoms.Jx, atoms.Jz], state) == pytest.approx([1.5 * np.sin(1), 0], abs=1e-8)


def test_period_doubling_is_not_averaged_away():
    atoms = gd.Atoms(2)
    model, flip = (atoms.Jz**2, [atoms.each(SZ)]), (-1j * np.pi * atoms.Jx).expm()
    with pytest.raises(ValueError, match=r"keeps oscillating.*3.14159 radians"):
        gd.steadystate(*model, period=1, kicks=[(1, flip)], initial=atoms.excited())
    state = gd.steadystate(*model, period=2, kicks=[(1, flip), (2, flip)], initial=atoms.excited())
    assert gd.expect(atoms.Jz, state) == pytest.approx(1)


def test_a_coherence_that_turns_is_refused():
    atoms, probe = gd.Atoms(2), gd.Atoms(1)
    H, start = [probe.Jz, [atoms.Jx, wave]], gd.tensor(atoms.ground(), probe.coherent(1.0))
    with pytest.raises(ValueError, match=r"turns by 1\.3 radians"):
        gd.steadystate(H, [atoms.Jm], period=T, initial=start)


def test_a_faint_drive_is_not_a_conservation_law():
    atoms = gd.Atoms(2)
    with pytest.raises(gd.ConvergenceError):
        gd.steadystate(
            [atoms.Jz**2, [1e-9 * atoms.Jx, wave]], [atoms.each(SZ)], period=T, initial=atoms.excited()
        )


def test_independent_atoms_at_any_size():
    atoms = gd.Atoms(10**9)
    kicks = [(0, (-1j * np.pi * atoms.Jx).expm())]
    state = gd.steadystate([[atoms.Jz, wave]], [atoms.each(SM)], period=T, kicks=kicks)
    assert gd.expect(atoms.Jz, state) / 1e9 + 0.5 == pytest.approx(1 / (1 + np.exp(-T)), abs=1e-8)


def test_a_modulated_cavity_with_no_cutoff():
    mode, omega = gd.Mode(), 2 * np.pi / T
    H = [4 * mode.n, [mode.a + mode.a.dag(), lambda t, args: 2 * np.cos(args["omega"] * t)]]
    state = gd.steadystate(H, [mode.a], period=T, args={"omega": omega})
    wanted = sum(-1j / (0.5 + 4j + sign * 1j * omega) for sign in (1, -1))
    assert gd.expect([mode.a, mode.n], state) == pytest.approx([wanted, abs(wanted) ** 2], abs=1e-7)


def test_mistakes_with_a_period():
    atoms = gd.Atoms(2)
    H, c_ops = [atoms.Jz**2, [atoms.Jx, wave]], [atoms.each(SM)]
    with pytest.raises(ValueError, match="period"):
        gd.steadystate(H, c_ops)
    with pytest.raises(ValueError, match="repeat"):
        gd.steadystate(H, c_ops, period=1.0)
    with pytest.raises(ValueError, match="period"):
        gd.steadystate(atoms.Jz, c_ops, kicks=[(0, (1j * atoms.Jx).expm())])
    with pytest.raises(ValueError, match="blocks alone"):
        gd.steadystate(H, c_ops, period=T, order=2)
    assert gd.steadystate(atoms.Jx**2, c_ops, period=T).method == "sparse LU"


def test_a_slight_kick_is_not_a_conservation_law():
    atoms = gd.Atoms(4)
    kicks = [(0.5, (-1e-14j * atoms.Jx).expm())]
    with pytest.raises(gd.ConvergenceError, match="no term conserves anything"):
        gd.steadystate(atoms.Jz**2, [atoms.each(SZ)], initial=atoms.excited(), period=1, kicks=kicks)
