"""A polynomial whose terms cancel is warned of where that matters, and gd.function then gives it exactly."""

import math

import numpy as np
import pytest

import gendicke as gd

pytestmark = pytest.mark.filterwarnings("error::gendicke.AccuracyWarning")

atoms = gd.Atoms(2000)


def falling(N):
    """Zero for fewer than six excitations."""
    return math.prod(N / 3 - k / 3 for k in range(6))


POLYNOMIAL, FUNCTION = falling(atoms.Jz + 1000), gd.function(lambda m: falling(m + 1000), atoms.Jz)


def blocks(*arguments):
    return gd.mesolve(*arguments, method="blocks")


def trajectories(*arguments):
    return gd.mcsolve(*arguments, ntraj=2)


@pytest.mark.parametrize("solve", [blocks, trajectories])
@pytest.mark.parametrize("timed", [False, True])
def test_a_jump_from_a_state_that_should_be_dark(solve, timed):
    def inversion(factor):
        jump = [atoms.Jm * factor, np.cos] if timed else atoms.Jm * factor
        return solve(0, atoms.w(), [0, 1e-6], [jump], [atoms.Jz]).expect[0][-1]

    with pytest.raises(gd.AccuracyWarning, match=r"c_ops\[0\] cancel.*gd.function"):
        inversion(POLYNOMIAL)
    assert inversion(FUNCTION) == pytest.approx(-999)


@pytest.mark.parametrize("solve", [blocks, trajectories])
def test_large_rates_elsewhere_hide_no_cancellation(solve):
    with pytest.raises(gd.AccuracyWarning, match=r"c_ops\[0\] cancel"):
        solve(0, atoms.excited(), [0, 1e-3], [atoms.Jm * POLYNOMIAL], [atoms.Jz])


@pytest.mark.parametrize("solve", [blocks, trajectories])
def test_rates_that_are_too_low_to_act_do_not_matter(solve):
    jump = atoms.Jm * ((atoms.Jz + 1000) / 2000) ** 5
    assert solve(0, atoms.excited(), [0, 1e-4], [jump], [atoms.Jz]).expect[0][-1] > 990


def test_a_kick():
    start = atoms.coherent(3.135)

    def coherence(generator):
        kicks = [(0.5, (-1j * generator).expm())]
        return gd.mesolve(0, start, [0, 1], e_ops=[atoms.Jm], kicks=kicks).expect[0][-1]

    with pytest.raises(gd.AccuracyWarning, match=r"cancel.*expm.*gd.function"):
        coherence(POLYNOMIAL)
    assert coherence(FUNCTION) == pytest.approx(gd.expect(atoms.Jm, start), abs=1e-6)


def test_large_exponents_that_lose_nothing():
    many = gd.Atoms(10**5)
    parity, carrier = (1j * np.pi * (many.Jz + 5e4) ** 2).expm(), (1e15j * atoms.Jz).expm()
    assert gd.expect(parity, many.w()) == -1
    assert abs(gd.expect(carrier, atoms.w())) == pytest.approx(1)
