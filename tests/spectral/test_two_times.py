"""Correlations under time dependence, from chosen steady states, in faint light, and at large sizes."""

import types

import numpy as np
import oracle
import pytest
from models import System, full_list
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

import gendicke as gd
from gendicke.engine.linalg.lu import LU
from gendicke.engine.spectral.fraction import Fraction
from gendicke.engine.spectral.lineshape import Lineshape, Poles
from gendicke.engine.spectral.resolvent import Resolvent

SM, SP, SZ = gd.sigmam(), gd.sigmap(), gd.sigmaz()
OMEGAS = np.linspace(-3, 3, 13)


def regress(generator, kicks, A, start, t0, taus):
    """Tr[A V(start)] on the full space, for the Liouvillian `generator(t)` and a dict of unitaries."""
    x, t, values = start.astype(complex), t0, {}
    for stop in sorted({*(t0 + taus), *(own for own in kicks if own > t0)}):
        if stop > t:
            run = solve_ivp(
                lambda t, y: generator(t) @ y, (t, stop), x.ravel(), "DOP853", rtol=1e-11, atol=1e-13
            )
            x, t = run.y[:, -1].reshape(x.shape), stop
        x = kicks[stop] @ x @ kicks[stop].conj().T if stop in kicks and stop > t0 else x
        values[stop] = np.trace(A @ x)
    return np.array([values[own] for own in t0 + taus])


@pytest.mark.parametrize("Z", [1, 3])
@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("kicked", [False, True])
def test_a_driven_and_kicked_model_matches_the_full_equation(Z, coupled, kicked):
    system, t0, taus = System([Z]), 0.5, np.array([1.5, 0, 0.75])
    (atoms,) = system.ensembles
    Jm, Jz = system.sum(atoms, oracle.SM), system.sum(atoms, oracle.SZ / 2)
    H0, H1 = 1.3 * Jz + 0.4 * coupled * Jz * Jz, Jz if kicked else Jm.plus_adjoint()
    jumps = [system.each(atoms, 0.5 * oracle.SP), *[0.6 * Jm] * coupled]
    U = (-0.4j * Jm.plus_adjoint()).expm()
    kicks = dict.fromkeys([0.25, t0, 1.0, 1.25] if kicked else [], U)
    still = oracle.liouvillian(H0.full, [one for jump in jumps for one in full_list(jump)])
    moving, one = oracle.liouvillian(H1.full, []), oracle.random_density(np.random.default_rng(0), 2)
    rho, fulls = oracle.kron(*[one] * Z), {t: own.full for t, own in kicks.items()}

    def expected(A, start):
        return regress(lambda t: still + np.cos(2 * t) * moving, fulls, A.full, start, t0, taus)

    call = (
        [H0.ours, [H1.ours, lambda t, args: np.cos(args["w"] * t)]],
        atoms.product(one),
        taus,
        [c.ours for c in jumps],
    )
    options = {
        "t0": t0,
        "args": {"w": 2},
        "kicks": [(t, own.ours) for t, own in kicks.items()],
        "method": "blocks",
    }
    found = gd.correlation(*call, atoms.Jp, atoms.Jm, **options)
    np.testing.assert_allclose(found, expected(Jm.dag(), Jm.full @ rho), atol=1e-8)
    light = expected(Jm.dag() * Jm, rho)
    pairs = expected(Jm.dag() * Jm, Jm.full @ rho @ Jm.full.conj().T)
    np.testing.assert_allclose(gd.g2(*call, atoms.Jm, **options), (pairs / light / light[1]).real, atol=1e-8)


def test_a_steady_correlation_from_an_initial_state():
    atoms = gd.Atoms(4)
    call = None, [0, 1], [atoms.Jm], atoms.Jp, atoms.Jm
    with pytest.raises(ValueError, match="initial=") as refusal:
        gd.correlation(atoms.Jx, *call)
    assert "rho0 for a correlation" not in str(refusal.value)
    found = gd.correlation(atoms.Jx, *call, initial=atoms.ground())
    late = gd.mesolve(atoms.Jx, atoms.ground(), [0, 30], [atoms.Jm]).states[-1]
    np.testing.assert_allclose(found, gd.correlation(atoms.Jx, late, *call[1:]), atol=1e-7)
    L = gd.liouvillian(atoms.Jx, [atoms.Jm], initial=atoms.ground())
    single = gd.correlation(L, None, 1, [], atoms.Jp, atoms.Jm, t0=1e20)
    assert np.ndim(single) == 0 and single == pytest.approx(found[1])
    assert gd.g2(L, None, 40, [], atoms.Jm) == pytest.approx(1)
    with pytest.raises(ValueError, match="rho0 or initial, but got both"):
        gd.g2(L, late, 1, [], atoms.Jm, initial=late)


@pytest.mark.filterwarnings("error")
def test_g2_warns_once_dark_states_have_swallowed_the_light():
    a, b = gd.Atoms(2), gd.Atoms(3)
    start, light = gd.tensor(a.excited(), b.ground()), a.Jm + b.Jm
    assert gd.g2(0, start, [2], [light], light) == pytest.approx(2.99178196e-2, abs=1e-8)
    with pytest.warns(gd.AccuracyWarning, match="g2 may be off|has died out"):
        gd.g2(0, start, [2, 10, 12], [light], light)
    with pytest.raises(ValueError, match="Nothing is emitted"):
        gd.g2(0, None, [0], [light], light, initial=start)


@pytest.mark.filterwarnings("error")
def test_g2_of_faint_light_keeps_its_digits_in_silence():
    atom, taus = gd.Atoms(1), np.array([0.5, 2, 9])
    found = gd.g2(1e-4 * atom.Jx, None, taus, [atom.Jm], atom.Jm)
    np.testing.assert_allclose(found, (1 - np.exp(-taus / 2)) ** 2, rtol=1e-6)


def test_what_B_adds_is_watched_at_the_cutoff():
    def found(mode):
        atoms = gd.Atoms(3)
        H, c_ops, B = mode.a * atoms.Jp + mode.a.dag() * atoms.Jm, [mode.a, atoms.each(SM)], atoms.Jp**3
        return [
            *gd.correlation(H, None, [1], c_ops, B.dag(), B),
            *gd.spectrum(H, [1], c_ops, B.dag(), B).incoherent,
        ]

    with pytest.warns(gd.CutoffWarning) as caught:
        found(gd.Mode(2))
    assert len(caught) == 2
    assert found(gd.Mode()) == pytest.approx(found(gd.Mode(4)))


def test_a_line_that_rounding_blurs_is_not_passed_off():
    def light(Z):
        atoms = gd.Atoms(Z)
        H, c_ops = atoms.Jz - 3 * atoms.Jx**2 / Z, [atoms.Jm / Z**0.5]
        return gd.spectrum(H, OMEGAS, c_ops, atoms.Jp, atoms.Jm, initial=atoms.ground(), method="blocks")

    with pytest.warns(gd.AccuracyWarning, match="so narrow beside the fastest rate"):
        light(96)
    with pytest.raises(ValueError, match="too slowly for double precision"):
        light(130)


def test_a_line_below_rounding_is_not_called_coherent_in_silence():
    atoms = gd.Atoms(2)
    c_ops = [atoms.Jz**2, 1e-10 * atoms.Jz]  # only the faint one dephases m = 1 from m = -1
    with pytest.warns(gd.AccuracyWarning, match="coherent weight may hold a line"):
        gd.spectrum(0, OMEGAS, c_ops, atoms.Jp**2, atoms.Jm**2, initial=atoms.excited())


def laser(Z):
    atoms, mode = gd.Atoms(Z), gd.Mode(Z + 12)
    H = (mode.a.dag() * atoms.Jm + mode.a * atoms.Jp) / Z**0.5
    return H, [mode.a, 0.1**0.5 * atoms.each(SM), atoms.each(SP)], mode.a


def driven(Z):
    atoms = gd.Atoms(Z)
    return atoms.Jx + 0.3 * atoms.Jz, [atoms.Jm / Z**0.5, 0.7 * atoms.each(SM)], atoms.Jm


@pytest.mark.filterwarnings("ignore::gendicke.CutoffWarning")
@pytest.mark.parametrize(("model", "Z"), [(laser, 9), (driven, 32)])
def test_a_continued_fraction_is_the_transform_of_the_correlation(model, Z):
    H, c_ops, a = model(Z)
    light = gd.spectrum(H, OMEGAS, c_ops, a.dag(), a, method="blocks")
    assert light.stats["method"] == "continued fraction"
    nodes, weights = np.polynomial.legendre.leggauss(24)
    taus = (2 * np.arange(150)[:, None] + 1 + nodes).ravel()
    decaying = gd.correlation(H, None, taus, c_ops, a.dag(), a, method="blocks") - light.coherent_weight
    expected = 2 * (np.exp(-1j * np.outer(OMEGAS, taus)) @ (np.tile(weights, 150) * decaying)).real
    np.testing.assert_allclose(light.incoherent, expected, atol=1e-7 * expected.max())


def chain(size):
    rng = np.random.default_rng(0)
    diagonals = [np.full(size - 1, 9.0), -rng.uniform(0.05, 0.2, size), np.full(size - 1, -9.0)]
    return sparse.diags_array(diagonals, offsets=[-1, 0, 1], format="csc"), *rng.normal(size=(2, size))


@pytest.mark.parametrize("trouble", ["no patience", "a breakdown"])
def test_a_fraction_in_trouble_hands_over_to_shifts(trouble):
    matrix, a, b = chain(600)
    a = a - (a @ b) * b / (b @ b) if trouble == "a breakdown" else a
    fraction = Fraction(Resolvent(matrix, a, b), None, 50 if trouble == "no patience" else np.inf)
    expected = [a @ spsolve(1j * omega * sparse.eye_array(600, format="csc") - matrix, b) for omega in OMEGAS]
    np.testing.assert_allclose(fraction(OMEGAS), expected, rtol=1e-7)
    assert fraction.method == "shift and invert"


def test_resonance_fluorescence_solves_the_plain_equation():
    atoms = gd.Atoms(60)
    L = gd.liouvillian(1.5 * atoms.Jx, [atoms.Jm / 30**0.5], initial=atoms.ground())
    light, m = gd.spectrum(L, OMEGAS + 0.1, [], atoms.Jp, atoms.Jm, method="blocks"), 30 - np.arange(60)
    lowering, rho = np.diag(np.sqrt((30 + m) * (31 - m)), -1), gd.steadystate(L).blocks()[30]
    b = (lowering @ rho - np.trace(lowering @ rho) * rho).ravel()
    matrix, unit = L.to_sparse().tocsc(), sparse.eye_array(61**2, format="csc")
    expected = [2 * (lowering.ravel() @ spsolve(1j * w * unit - matrix, b)).real for w in light.omegas[::3]]
    np.testing.assert_allclose(light.incoherent[::3], expected, rtol=1e-7)


def test_the_linewidth_on_a_window_of_states():
    atoms = gd.Atoms(1000)
    call = [atoms.Jm / 1000**0.5, 0.5**0.5 * atoms.each(SP)], atoms.Jp, atoms.Jm
    light = gd.spectrum(0, OMEGAS, *call, method="blocks")
    assert "window" in light.stats["steady_state"]["method"] and light.stats["unknowns"] < 1000**2 / 10
    assert light.linewidth() == pytest.approx(1.53304e-3, rel=1e-5)
    assert gd.correlation(0, None, 0, *call, method="blocks") == pytest.approx(124750)


def test_the_width_of_the_tallest_line_in_range():
    lines = Lineshape([Poles(np.array([-1e-6 + 2j, -0.01 - 50j]), np.array([1e-5, 1.0]), centre=1e9)])
    assert lines.width(1e9 + np.array([-100.0, 100])) == pytest.approx(0.02, rel=1e-6)
    assert lines.width(1e9 + np.array([0.0, 100])) == pytest.approx(2e-6, rel=1e-5)
    assert lines.width(np.array([0.0, 1])) == pytest.approx(0.02, rel=1e-6)


def test_a_saved_spectrum_keeps_its_linewidth(tmp_path):
    atom = gd.Atoms(1)
    light = gd.spectrum(0, OMEGAS, [atom.Jm, atom.Jp], atom.Jp, atom.Jm)
    gd.save(tmp_path / "light.npz", light)
    loaded = gd.load(tmp_path / "light.npz")
    assert (loaded.linewidth(), loaded.stats) == (pytest.approx(2), light.stats)


def test_a_space_that_has_come_close_starts_again_on_the_same_factors():
    poles, shifts = -0.3 + 1j * np.linspace(-3, 3, 500), []

    def solver(shift, solves):
        shifts.append(shift)
        return LU(sparse.diags_array(shift - poles))

    found = Resolvent(sparse.diags_array(poles), np.ones(500), np.ones(500), solver=solver)(OMEGAS)
    np.testing.assert_allclose(found, Poles(poles, np.ones(500))(OMEGAS), rtol=1e-8)
    assert len(shifts) == 1


def test_g2_warns_where_the_light_is_below_the_error_of_the_evolution():
    atoms = gd.Atoms(3)
    with pytest.warns(gd.AccuracyWarning, match="g2 may be off"):
        gd.g2(0, atoms.excited(), [5, 30], [atoms.Jm], atoms.Jm)


@pytest.mark.filterwarnings("error", "ignore::gendicke.CutoffWarning")
@pytest.mark.parametrize("start", [False, True])
def test_a_faint_line_that_is_as_narrow_is_resolved_or_named(start):
    """Its weight and its width both go as the square of the admixture, so its height stays."""
    mode = gd.Mode(4)

    def light(admixture, omegas):
        H, c_ops = mode.n**2 + 2.35195 * mode.n, [mode.n + admixture * mode.a.dag()]
        return gd.spectrum(H, omegas, c_ops, mode.a.dag(), mode.a, initial=mode.fock(0) if start else None)

    assert light(1e-5, [-1.5, 0]).incoherent == pytest.approx([0.0383337, 0.060002], abs=2e-6)
    assert light(1e-8, [-1.5]).incoherent == pytest.approx([0.0383337], abs=1e-7)
    with pytest.warns(gd.AccuracyWarning, match="at ω = 0 is not reliable"):
        light(1e-8, [-1.5, 0])


def test_a_line_that_is_fainter_than_any_residual_is_found_by_its_height():
    poles, b = np.append(-np.linspace(1, 2, 300), -1e-10), np.append(np.ones(300), 1e-12)
    found = Resolvent(sparse.diags_array(poles), np.ones(301), b, watchful=True)(OMEGAS)
    np.testing.assert_allclose(found, Poles(poles, b)(OMEGAS), rtol=1e-6)


@pytest.mark.parametrize("suspected", [True, False])
def test_an_iteration_does_not_vouch_for_a_line_that_it_cannot_see(suspected):
    poles, omegas = -np.linspace(1, 2, 300), np.array([0, 0.5])

    def iterating(shift, solves):
        return types.SimpleNamespace(solve=lambda x: x / (shift - poles))

    settings = {"solver": iterating, "watchful": True, "suspected": suspected}
    transform = Resolvent(sparse.diags_array(poles), np.ones(300), np.ones(300), **settings)
    transform(omegas)
    assert transform.errors(omegas, 1e-16).tolist() == [np.inf if suspected else 0, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("flip", [1e-6, 1e-10])
def test_dephasing_costs_a_slow_relaxation_no_digits(flip):
    atoms = gd.Atoms(4)
    c_ops = [atoms.each(SZ), flip * atoms.each(SM), flip * atoms.each(SP)]
    light = gd.spectrum(atoms.Jz, [0], c_ops, atoms.Jz, atoms.Jz)
    assert (light.incoherent[0], light.linewidth()) == pytest.approx((flip**-2, 4 * flip**2), rel=1e-9, abs=0)


def test_light_that_is_coherent_to_rounding_costs_no_solve():
    atoms = gd.Atoms(150)  # below its threshold, the steady state is all but an eigenstate of J-
    call = 0.5 * atoms.Jx, OMEGAS, [atoms.Jm / 75**0.5], atoms.Jp, atoms.Jm
    with pytest.warns(gd.AccuracyWarning, match="less than 1e-12 of the coherent one"):
        light = gd.spectrum(*call, initial=atoms.ground(), method="blocks")
    assert light.stats["method"] == "no incoherent part"
    assert light.coherent_weight == pytest.approx(37.5**2)


@pytest.mark.filterwarnings("ignore::gendicke.CutoffWarning")
def test_g2_warns_where_the_steady_light_is_no_more_than_the_error_of_its_state():
    atom, mode = gd.Atoms(1), gd.Mode(3)
    c_ops = [6854.72j * atom.Jm + (3356.35 - 5976.8j) * mode.a + 1.96967e-4j * atom.Jp]
    with pytest.warns(gd.AccuracyWarning, match="g2 may be off"):
        gd.g2(0, None, [0, 6e-11], c_ops, atom.Jm, initial=gd.tensor(atom.excited(), mode.fock(0)))


def test_what_independent_atoms_conserve_is_coherent_weight():
    atoms = gd.Atoms(6)
    start = atoms.product(np.array([1, 1]) / 2**0.5)
    light = gd.spectrum(0, OMEGAS, [atoms.each(SZ)], atoms.Jz, atoms.Jz, initial=start)
    assert light.coherent_weight == pytest.approx(6 / 4)


def test_a_slow_mode_magnifies_the_error_of_the_state():
    transform = Resolvent(sparse.diags_array([-1, -1e-8]), np.ones(2), np.array([1, 1e-9]), watchful=True)
    transform(OMEGAS)
    np.testing.assert_allclose(transform.errors(np.array([0, 1e-4]), 1e-10), [1e-2, 1e-6], rtol=1e-3)


def test_the_warning_of_g2_depends_on_no_unit_of_the_field_and_names_the_delay():
    atoms = gd.Atoms(3)
    H = [[atoms.Jz, np.cos]]
    with pytest.warns(gd.AccuracyWarning, match="first at τ = 30[:.]"):
        gd.g2(H, atoms.excited(), [1, 30], [atoms.Jm], 1e9 * atoms.Jm, t0=2, method="blocks")


def test_a_faint_line_from_a_faint_jump_is_not_left_to_a_continued_fraction():
    """A spectator that flips at the rate r adds a line of height weight² / 4r."""
    (H, c_ops, a), spectator, rate, weight = driven(24), gd.Atoms(1), 1e-9, 1e-5
    flips = [rate**0.5 * spectator.each(one) for one in (SM, SP)]
    field = a + weight * spectator.Jz
    light = gd.spectrum(H, [0], [*c_ops, *flips], field.dag(), field, method="blocks")
    alone = gd.spectrum(H, [0], c_ops, a.dag(), a, method="blocks")
    assert light.stats["method"] == "shift and invert"
    assert light.incoherent[0] - alone.incoherent[0] == pytest.approx(weight**2 / 4 / rate, rel=1e-3)
