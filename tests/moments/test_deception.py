"""Models that could fool a comparison of orders. Each must converge, fall back or refuse."""

import re

import large_models as large
import numpy as np
import pytest
from large_models import SM
from numpy.testing import assert_allclose

import gendicke as gd

pytestmark = pytest.mark.filterwarnings("error::gendicke.AccuracyWarning")


def agrees_with_blocks(model, e_ops, times, rtol=1e-7):
    exact = np.array(model.evolve(e_ops, times, method="blocks", rtol=1e-11).expect)
    found = model.evolve(e_ops, times, method="moments", rtol=rtol).expect
    assert_allclose(found, exact, rtol=0, atol=rtol * np.abs(exact).max())
    return exact


def test_a_term_of_four_bodies_that_first_acts_at_a_high_order():
    atoms = gd.Atoms(1000)
    model = large.Large(atoms, atoms.Jz**4 / atoms.n**3, [], atoms.coherent(np.pi / 2))
    (exact,) = agrees_with_blocks(model, [atoms.Jx], [0, 40], rtol=1e-8)
    assert abs(exact[1] / exact[0] - 1) > 5e-7


def test_a_term_of_six_bodies_that_low_orders_do_not_see():
    atoms = gd.Atoms(400)
    H = 1e-5 * (atoms.Jp**6 + atoms.Jm**6) / atoms.n**3
    model = large.Large(atoms, H, [], atoms.ground())
    (exact,) = agrees_with_blocks(model, [atoms.Jz + 200], [0, 1], rtol=1e-5)
    assert exact[1] > 1e-7


def test_an_effect_that_passes_along_a_chain():
    """The second ensemble turns by the first one's noise, and the third by the square of that."""
    first, second, third = (gd.Atoms(n) for n in (14, 14, 1))
    H = 0.02 * first.Jz * second.Jz + 0.05 * second.Jx * third.Jz
    start = gd.tensor(*(own.coherent(np.pi / 2) for own in (first, second, third)))
    agrees_with_blocks(large.Large(third, H, [], start), [third.Jx], [0, 1], rtol=1e-5)


def test_one_atom_beside_a_huge_ensemble():
    probe, bath = gd.Atoms(1), gd.Atoms(10**10)
    start, times = gd.tensor(probe.coherent(np.pi / 2), bath.coherent(np.pi / 2)), np.linspace(0, 2, 5)
    result = gd.mesolve(
        2 * probe.Jz * bath.Jz / bath.n**0.5, start, times, e_ops=[probe.Jx], method="moments"
    )
    assert_allclose(result.expect[0], np.exp(-(times**2) / 2) / 2, atol=1e-8)


def test_a_revival_is_refused_with_the_time_that_held():
    atoms = gd.Atoms(10**6)
    H, c_ops = atoms.Jz**2, [atoms.each(SM)]
    with pytest.raises(
        MemoryError, match=r"hold to 8 digits up to t = 0\.00.*neither rtol nor order.*mcsolve"
    ):
        gd.mesolve(H, atoms.coherent(np.pi / 2), [0, np.pi], c_ops, [atoms.Jx])


def test_a_burst_from_an_unstable_state_is_refused():
    atoms = gd.Atoms(10**6)
    with pytest.raises(MemoryError, match=r"to 8 digits up to t = (9|10|11)\b"):
        gd.mesolve(0, atoms.excited(), [0, 30], [atoms.Jm / 10**3, 0.01 * atoms.each(SM)], [atoms.Jz])


def test_the_same_burst_falls_back_where_blocks_fit():
    atoms = gd.Atoms(400)
    result = gd.mesolve(0, atoms.excited(), [0, 30], [atoms.Jm / 20, 0.01 * atoms.each(SM)], [atoms.Jz])
    assert "moments" not in result.stats["method"] and result.expect[0][-1] < -190


def test_a_threshold_is_refused():
    with pytest.raises(gd.ConvergenceError, match="threshold"):
        large.pumped(10**7, 1.0).steady(method="moments")


def test_the_advice_on_rtol_and_order_leads_to_an_answer():
    model = large.pumped(200, 0.1)
    with pytest.raises(gd.ConvergenceError) as caught:
        model.steady(method="moments")
    rtol, order = re.search(r"rtol=(\S+) or order=(\d+)", str(caught.value)).groups()
    exact = gd.expect(model.atoms.Jz, model.steady(method="blocks"))
    for options in {"method": "moments", "rtol": float(rtol)}, {"order": int(order)}:
        assert gd.expect(model.atoms.Jz, model.steady(**options)) == pytest.approx(exact, rel=float(rtol))


def test_a_long_stay_in_a_double_well_is_refused():
    """The series converges in the well, but the state leaves it at a rate of about exp(-Z / 10)."""
    model = large.ising(200)
    model = model._replace(start=model.atoms.coherent(2.65))
    assert model.evolve([model.atoms.Jz], [0, 10], method="moments", rtol=1e-4).stats["order"] < 10
    with pytest.raises(gd.ConvergenceError, match="tunnel"):
        model.evolve([model.atoms.Jz], [0, 1e9], method="moments", rtol=1e-4)
    with pytest.warns(gd.AccuracyWarning, match="tunnel"):
        model.evolve([model.atoms.Jz], [0, 1e9], order=2)
    deep = large.ising(10**6)
    assert deep.evolve([deep.atoms.Jz], [0, 1e9]).expect[0][-1] / 10**6 == pytest.approx(-0.43834, abs=1e-5)


def test_a_correlation_that_tunnelling_would_end_is_refused():
    atoms = gd.Atoms(150)
    call = atoms.Jz - 3 * atoms.Jx**2 / 150, None, [0, 1e12], [0.5 * atoms.each(SM)], atoms.Jx, atoms.Jx
    with pytest.raises(gd.ConvergenceError, match="tunnel"):
        gd.correlation(*call, method="moments", rtol=1e-3)


def test_an_order_that_diverges_says_so():
    atoms = gd.Atoms(1000)
    with pytest.warns(gd.AccuracyWarning, match="order=4 has not converged"):
        result = gd.mesolve(
            1.5 * atoms.Jx, atoms.ground(), [0, 30], [atoms.Jm / 500**0.5], [atoms.Jz], order=4
        )
    assert result.stats["error"] > 1


def test_a_difference_of_large_terms_says_so():
    atoms = gd.Atoms(10**12)
    with pytest.warns(gd.AccuracyWarning, match="difference of large terms"):
        gd.mesolve(
            atoms.Jz**2 / atoms.n,
            atoms.coherent(1),
            [0, 1],
            e_ops=[(atoms.Jz - atoms.n * np.cos(1) / 2) ** 2],
            method="moments",
        )


def test_a_cutoff_keeps_its_meaning():
    roomy, tight = large.fed(10**4, 4000), large.fed(10**4, 1000)
    assert roomy.evolve([roomy.mode.n], [0, 10]).expect[0][-1] == pytest.approx(171.386647, rel=1e-8)
    with pytest.raises(ValueError, match=r"Mode\(1000\) may matter.*gd\.Mode\(\)"):
        tight.evolve([tight.mode.n], [0, 10], method="moments")
    with pytest.raises(MemoryError, match=r"Mode\(3000\) may matter"):
        large.laser(10**4, 3000).steady()


@pytest.mark.parametrize("collective", [False, True])
def test_a_slow_rate_is_no_conservation_law(collective):
    """Under dephasing alone Jz would stay as it is. In the end the faint decay takes it to the ground."""
    atoms = gd.Atoms(4)
    c_ops = [atoms.each(gd.sigmaz()), 1e-7 * (atoms.Jm if collective else atoms.each(gd.sigmam()))]
    with pytest.raises(gd.ConvergenceError, match="too slow"):
        gd.steadystate(atoms.Jz, c_ops, initial=atoms.excited(), method="moments")
    state = gd.steadystate(atoms.Jz, c_ops, initial=atoms.excited(), method="blocks")
    assert gd.expect(atoms.Jz, state) == pytest.approx(-2)


@pytest.mark.parametrize("drive", [1e-7, 1e-12])
@pytest.mark.parametrize("along_x", [False, True])
def test_a_faint_term_of_h_is_not_a_conservation_law(drive, along_x):
    """Dephasing alone would keep the spin along its axis. With the drive it ends at 0."""
    atoms = gd.Atoms(10**6)
    axis, across = (gd.sigmax(), atoms.Jz) if along_x else (gd.sigmaz(), atoms.Jx)
    start = atoms.coherent(np.pi / 2) if along_x else atoms.excited()
    with pytest.raises(gd.ConvergenceError, match="too slow beside the fastest rate"):
        gd.steadystate(drive * across, [atoms.each(axis)], initial=start, method="moments")


def test_a_faint_term_of_h_that_keeps_the_law_does_no_harm():
    atoms = gd.Atoms(10**6)
    H, c_ops = 1e-20 * atoms.Jz**2, [atoms.each(gd.sigmaz())]
    state = gd.steadystate(H, c_ops, initial=atoms.coherent(np.pi / 3), method="moments")
    assert gd.expect(atoms.Jz, state) == pytest.approx(10**6 / 4)
