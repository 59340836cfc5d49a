"""Telling a conservation law from a slow rate, and a state at rest from one that oscillates."""

import warnings

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import System
from stationary_oracle import Dense

import gendicke as gd

SM, SX, SZ = gd.sigmam(), gd.sigmax(), gd.sigmaz()


def right_or_loud(call, wanted, tolerance=1e-6):
    with warnings.catch_warnings():
        warnings.simplefilter("error", gd.AccuracyWarning)
        try:
            found = call()
        except (gd.AccuracyWarning, gd.ConvergenceError):
            return
    assert found == pytest.approx(wanted, abs=tolerance)


def broken_symmetries(size):
    """Each has only Hermitian jumps, so once nothing is conserved the observable's mean is 0."""
    atoms, idle = gd.Atoms(3), gd.Mode(2)
    yield atoms.Jz**2 + atoms.Jz + size * atoms.Jx, [atoms.each(SZ)], atoms.excited(), atoms.Jz
    start = gd.tensor(atoms.excited(), idle.state([[0.7, 0.2], [0.2, 0.3]]))
    yield atoms.Jz**2 + atoms.Jz + size * atoms.Jx, [atoms.each(SZ)], start, atoms.Jz
    yield atoms.Jz**2, [atoms.each(SZ), size * atoms.each(SX)], start, atoms.Jz
    tilted = atoms.Jx + (1 + size) * atoms.Jz
    yield tilted**2 + tilted, [atoms.each(SX + SZ)], atoms.coherent(np.pi / 4), atoms.Jz
    mixed = 0.5 * atoms.excited() + 0.5 * atoms.dicke(0.5, 0.5)
    yield atoms.Jz + size * atoms.Jx, [atoms.Jz], mixed, atoms.Jz


@pytest.mark.parametrize("size", [1e-5, 1e-7, 1e-9, 1e-11, 1e-16, 1e-30])
def test_a_faint_term_is_not_a_conservation_law(size):
    for number, (H, c_ops, start, observable) in enumerate(broken_symmetries(size)):
        if number == 3 and size < 1e-12:
            continue  # 1 + size is 1, or only rounding away from it
        right_or_loud(lambda: gd.expect(observable, gd.steadystate(H, c_ops, initial=start)), 0)  # noqa: B023


def test_a_weak_term_is_followed_to_its_end():
    for H, c_ops, start, observable in broken_symmetries(1e-2):
        assert gd.expect(observable, gd.steadystate(H, c_ops, initial=start, rtol=1e-5)) == pytest.approx(
            0, abs=1e-6
        )


def test_the_advice_about_a_faint_term():
    H, c_ops, start, Jz = next(broken_symmetries(1e-9))
    for initial in (None, start):
        with pytest.raises(gd.ConvergenceError, match="Leave that term out"):
            gd.steadystate(H, c_ops, initial=initial)
    assert gd.expect(Jz, gd.steadystate(Jz**2 + Jz, c_ops, initial=start)) == pytest.approx(1.5)


def test_a_nearly_dark_superposition():
    a, b = gd.Atoms(1), gd.Atoms(1)
    start = gd.tensor(a.excited(), b.ground())

    def inversion(detuning):
        return gd.expect(a.Jz + b.Jz, gd.steadystate(detuning * a.Jz, [a.Jm + b.Jm], initial=start))

    assert inversion(0) == pytest.approx(-0.5)
    for detuning in (1e-3, 1e-6, 1e-9):
        right_or_loud(lambda: inversion(detuning), -1)  # noqa: B023


def test_a_gap_that_closes_with_the_size_is_not_a_conservation_law():
    atoms = gd.Atoms(104)
    model = atoms.Jz - 3 * atoms.Jx**2 / 104, [atoms.Jm / 104**0.5]
    state = gd.steadystate(*model, initial=atoms.coherent(2.0))
    assert gd.expect(atoms.Jx, state) == 0
    assert gd.expect(atoms.Jx**2, state) > 500


@pytest.mark.parametrize("faint", [0, 1e-8, 1e-14])
def test_a_faint_jump_costs_no_digits(faint):
    atom, idle = gd.Atoms(1), gd.Mode(2)
    start = gd.tensor(atom.excited(), idle.state([[0.7, 0.2], [0.2, 0.3]]))
    c_ops = [atom.each([[0.357, 0], [0, 0]]), 0.29 * atom.each(SZ), 0.484 * atom.each(SM)]
    state = gd.steadystate(-0.2976 * atom.Jx, [*c_ops, faint**0.5 * atom.each(SM)], initial=start)
    assert gd.expect(idle.a, state) == pytest.approx(0.2, abs=1e-10)


def test_a_state_at_rest_in_the_laboratory():
    pair, probe = gd.Atoms(2), gd.Atoms(1)
    H = pair.Jz + pair.Jp * probe.Jm + pair.Jm * probe.Jp
    start = gd.tensor(pair.maximally_mixed(), probe.coherent(1.0))
    assert gd.expect(probe.Jx, gd.steadystate(H, [pair.Jm], initial=start)) == pytest.approx(np.sin(1) / 8)
    with pytest.raises(ValueError, match=r"keeps oscillating.*frequency 0\.25\b"):
        gd.steadystate(H + 0.25 * probe.Jz, [pair.Jm], initial=start)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_each_spin_relaxes_on_its_own(seed, Z):
    rng, system = np.random.default_rng(seed), System([Z])
    (atoms,) = system.ensembles
    a, b = (system.sum(atoms, oracle.random_matrix(rng, 2)) for _ in range(2))
    H, jumps = (a + a * b).plus_adjoint(), [system.sum(atoms, oracle.SM), b]
    initial, full = system.random_state(rng)
    state = gd.steadystate(H.ours, [jump.ours for jump in jumps], initial=initial)
    assert Z == 1 or state.method == "sparse LU, from the initial state"
    np.testing.assert_allclose(state.to_full(), Dense(system, H, jumps).steady(full), atol=1e-11)


@pytest.mark.parametrize("strength", [3.0, 4.5, 5.5, 6.5])
def test_squeezing_near_the_heisenberg_limit(strength):
    atoms = gd.Atoms(20)
    bath = np.cosh(strength) * atoms.Jm + np.sinh(strength) * atoms.Jp
    # The dark state, from its recurrence in m.
    m, ket = np.arange(-10, 11), np.zeros(21)
    ladder, ket[0] = np.sqrt(110 - m * (m + 1)), 1
    for k in range(2, 21, 2):
        ket[k] = -np.tanh(strength) * ladder[k - 2] / ladder[k - 1] * ket[k - 2]
    dark = atoms.symmetric(ket[::-1] / np.linalg.norm(ket))
    right_or_loud(
        lambda: gd.squeezing(gd.steadystate(0, [bath], initial=atoms.ground())), gd.squeezing(dark), 1e-4
    )


def test_a_jump_whose_polynomial_cancels():
    atoms, m = gd.Atoms(30), np.arange(-15, 16)
    energies = -m * m / 20 + 0.1 * m
    steps = np.diff(energies)

    def through(points, gaps):
        total = 0
        for point, term in zip(points, np.sqrt(gaps / (1 - np.exp(-gaps))), strict=True):
            for other in points[points != point]:
                term = term * (atoms.Jz - other) / (point - other)
            total = total + term
        return total

    c_ops = [atoms.Jm * through(m[1:], steps), atoms.Jp * through(m[:-1], -steps)]
    thermal = m @ np.exp(-energies) / np.exp(-energies).sum()
    right_or_loud(lambda: gd.expect(atoms.Jz, gd.steadystate(0, c_ops, initial=atoms.ground())), thermal)


@pytest.mark.parametrize("drive", [1e-2, 1e-3, 1e-5])
def test_a_term_that_acts_only_in_its_third_power_is_not_overlooked(drive):
    """The jump is Hermitian, so the one steady state is the even mixture."""
    a, b = gd.Mode(2), gd.Mode(3)
    H = a.n * b.n - a.a.dag() * b.a - a.a * b.a.dag() - drive * (a.a + a.a.dag())
    start = gd.tensor(a.fock(0), b.fock(0))
    if drive < 1e-2:
        with pytest.raises(gd.ConvergenceError, match="breaks a conservation law"):
            gd.steadystate(H, [a.n], initial=start)
    else:
        with pytest.warns(gd.CutoffWarning):
            assert gd.expect(b.n, gd.steadystate(H, [a.n], initial=start)) == pytest.approx(1)


def test_rates_below_the_rounding_of_dephasing_still_decide():
    atoms = gd.Atoms(4)
    c_ops = [atoms.each(gd.sigmaz()), 1e-16 * atoms.each(gd.sigmam()), 2e-16 * atoms.each(gd.sigmap())]
    assert gd.expect(atoms.Jz, gd.steadystate(atoms.Jz + atoms.Jz**2, c_ops)) == pytest.approx(1.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_oscillation_is_named_by_its_frequency_in_the_laboratory(sign):
    a, b = gd.Mode(2), gd.Mode(3)
    start = gd.tensor(a.state(np.ones(2) / 2**0.5), b.fock(0))
    with pytest.raises(ValueError, match=f"angular frequency {200 + sign}"):
        gd.steadystate(200 * a.n + sign * 0.5 * a.n * b.n, [b.a.dag()], initial=start)
