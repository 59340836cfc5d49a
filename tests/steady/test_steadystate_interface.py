"""What `gd.steadystate` takes and returns, and the methods that it chooses by itself."""

import tracemalloc

import numpy as np
import pytest

import gendicke as gd
from gendicke.engine.steady.estimate import estimate_steady
from gendicke.model.equation import read_model

SM, SZ = gd.sigmam(), gd.sigmaz()


def driven(Z):
    atoms = gd.Atoms(Z)
    return atoms.Jx, [atoms.Jm / np.sqrt(Z), np.sqrt(0.1) * atoms.each(SM), np.sqrt(0.1) * atoms.each(SZ / 2)]


def dicke(Z, mode):
    atoms = gd.Atoms(Z)
    H = mode.n + atoms.Jz + 1.8 * (mode.a + mode.a.dag()) * atoms.Jx / np.sqrt(Z)
    return H, [mode.a, np.sqrt(0.2) * atoms.each(SM), np.sqrt(0.4) * atoms.each(SZ / 2)]


def test_a_steady_state_is_saved_with_its_report(tmp_path):
    state = gd.steadystate(*driven(3))
    gd.save(tmp_path / "state.npz", state)
    loaded = gd.load(tmp_path / "state.npz")
    assert isinstance(loaded, gd.SteadyState)
    assert (loaded.method, loaded.residual, loaded.stats) == ("sparse LU", state.residual, state.stats)
    assert 0 < loaded.error == state.error == state.stats["error"] < 1e-12
    assert {"method", "residual", "stats", "ptrace"} <= set(dir(state))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "direct"},
        {"method": "iterative-gmres"},
        {"solver": "lsqr", "use_rcm": True},
        {"method": "svd"},
    ],
)
def test_qutips_arguments_mean_blocks(options, monkeypatch):
    H, c_ops = driven(3)
    assert gd.trace_distance(gd.steadystate(H, c_ops, **options), gd.steadystate(H, c_ops)) < 1e-14
    monkeypatch.setenv("GENDICKE_MEMORY_GB", "1")
    with pytest.raises(MemoryError):
        gd.steadystate(*driven(10**4), **options)


def test_bad_arguments():
    with pytest.raises(ValueError, match="method must be"):
        gd.steadystate(*driven(2), method="fast")
    with pytest.raises(TypeError, match=r"'rho0'.*initial="):
        gd.steadystate(*driven(2), rho0=None)
    with pytest.raises(ValueError, match="rtol must be"):
        gd.steadystate(*driven(2), rtol=0)


def test_a_liouvillian_brings_its_initial_state():
    atoms = gd.Atoms(4)
    L = gd.liouvillian(0, [atoms.Jm], initial=atoms.dicke(1, 1))
    assert gd.expect(atoms.Jz, gd.steadystate(L)) == pytest.approx(-1)


def test_rtol_sets_the_work_and_the_warning():
    H, c_ops = driven(40)
    rough, fine = (gd.steadystate(H, c_ops, rtol=rtol) for rtol in (1e-3, 1e-11))
    assert rough.stats["iterations"] < fine.stats["iterations"]
    assert gd.trace_distance(rough, fine) < rough.error < 1e-3
    assert fine.error < 1e-11
    atoms = gd.Atoms(4)
    stiff = 0, [atoms.Jx, atoms.each(gd.sigmax()), 1e-4 * atoms.each(SM + 0.3 * SZ)]
    with pytest.warns(gd.AccuracyWarning, match="rtol is 1e-12"):
        gd.steadystate(*stiff, rtol=1e-12)
    assert gd.steadystate(*stiff, rtol=1e-5).error > 1e-12


def test_progress(capsys):
    gd.steadystate(*driven(3), progress=True)
    assert "steadystate: 00:0" in capsys.readouterr().err


def test_the_dicke_model():
    mode = gd.Mode(22)
    state = gd.steadystate(*dicke(10, mode))
    assert "polynomial" in state.method
    assert gd.expect(mode.n, state) == pytest.approx(1.52125437, abs=1e-8)


def test_a_resonant_cavity_needs_no_matrix():
    atoms, mode = gd.Atoms(3), gd.Mode(40)
    H = (mode.a.dag() * atoms.Jm + mode.a * atoms.Jp) / 3**0.5 + 0.7 * (mode.a + mode.a.dag())
    state = gd.steadystate(H, [mode.a, 0.8 * atoms.each(SM)])
    assert "polynomial" in state.method
    assert state.residual < 1e-10
    narrow = gd.Mode(18)
    H = (narrow.a.dag() * atoms.Jm + narrow.a * atoms.Jp) / 3**0.5 + 0.7 * (narrow.a + narrow.a.dag())
    other = gd.steadystate(H, [narrow.a, 0.8 * atoms.each(SM)])
    assert other.method != state.method
    assert gd.trace_distance(state.ptrace(atoms), other.ptrace(atoms)) < 1e-8


def test_a_mode_with_no_cutoff():
    free, wide = gd.Mode(), gd.Mode(30)
    state = gd.steadystate(*dicke(2, free))
    assert 10 < state.stats["cutoffs"][0] < 30
    assert gd.expect(free.n, state) == pytest.approx(
        gd.expect(wide.n, gd.steadystate(*dicke(2, wide))), abs=1e-8
    )


@pytest.mark.parametrize("drive", [1e-4, 1e-7])
def test_a_faint_cavity_keeps_its_statistics(drive):
    atoms, mode = gd.Atoms(9), gd.Mode(8)
    H = 0.2 * (mode.a.dag() * atoms.Jm + mode.a * atoms.Jp) + drive * (mode.a + mode.a.dag())
    state = gd.steadystate(H, [mode.a, atoms.each(SM)])
    assert "no-jump" in state.method
    # The amplitudes of one and of two excitations, to lowest order in the drive.
    g, h = 0.2 * np.sqrt(9), 0.2 * np.sqrt(16)
    one = np.linalg.solve([[-0.5j, g], [g, -0.5j]], [-1, 0])
    two = np.linalg.solve(
        [[-1j, 2**0.5 * g, 0], [2**0.5 * g, -1j, h], [0, h, -1j]], [-(2**0.5) * one[0], -one[1], 0]
    )
    pairs, photons = gd.expect([mode.a.dag() ** 2 * mode.a**2, mode.n], state)
    assert pairs / photons**2 == pytest.approx(2 * abs(two[0]) ** 2 / abs(one[0]) ** 4, rel=1e-6)


def test_a_refusal_comes_before_the_allocation(monkeypatch):
    monkeypatch.setenv("GENDICKE_MEMORY_GB", "1")
    gd.steadystate(*driven(2))
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match="needs about"):
            gd.steadystate(*driven(400), method="blocks")
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_the_estimate_needs_no_basis():
    def estimate(H, c_ops):
        model = read_model(H, c_ops, solver="test")
        return estimate_steady(model, model.parts)

    small, large, huge = (estimate(*driven(Z)) for Z in (20, 200, 10**9))
    assert small.seconds < large.seconds / 300 < huge.seconds
    assert 300 < large.bytes / small.bytes < 1000
    atoms = gd.Atoms(10**4)
    assert estimate(0, [atoms.Jm / 100, atoms.each(gd.sigmap())]).bytes < 4e9
    assert estimate(atoms.Jx, [atoms.each(SM)]).bytes == 0
