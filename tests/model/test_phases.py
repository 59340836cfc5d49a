"""What commutes with a model is applied as a phase, which keeps its digits however far it turns."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gendicke as gd
from gendicke.support.twofold import Twofold

pytestmark = pytest.mark.filterwarnings("error::gendicke.AccuracyWarning")

TURN = Fraction("6.2831853071795864769252867665590057683943387987502116")
OPTICAL, KERR, END = 2 * np.pi * 4.29e14, 0.013, 30.7
atoms = gd.Atoms(4)
H, equator = OPTICAL * atoms.Jz + KERR * atoms.Jz**2, atoms.coherent(np.pi / 2)
FAINT = [1e-9 * atoms.Jz]


def phase(frequency, t):
    return np.exp(-1j * float(Fraction(frequency) * Fraction(t) % TURN))


@given(st.floats(-1e16, 1e16), st.floats(-1, 1), st.integers(-1000, 1000), st.floats(0, 100))
def test_two_doubles_hold_a_phase(large, small, count, t):
    frequency = Twofold.of(large) * count - Twofold.of(small)
    assert frequency.phases(t) == pytest.approx(phase(Fraction(large) * count - Fraction(small), t), abs=1e-9)


SOLVERS = {
    "ket": lambda **rest: gd.sesolve(H, equator, [0, END], **rest),
    "blocks": lambda **rest: gd.mesolve(H, equator, [0, END], FAINT, method="blocks", **rest),
    "moments": lambda **rest: gd.mesolve(H, equator, [0, END], FAINT, method="moments", order=4, **rest),
    "jumps": lambda **rest: gd.mcsolve(H, equator, [0, END], FAINT, ntraj=2, **rest),
    "homodyne": lambda **rest: gd.smesolve(H, equator, [0, END], [], [1e-12 * atoms.Jz], ntraj=1, **rest),
}


@pytest.mark.parametrize("solver", SOLVERS)
def test_twisting_beside_an_optical_frequency(solver):
    result = SOLVERS[solver](e_ops=[atoms.Jm], store_final_state=True)
    wanted = 2 * np.cos(KERR * END) ** 3 * phase(OPTICAL, END)
    assert result.expect[0][-1] == pytest.approx(wanted, abs=1e-7)
    assert gd.expect(atoms.Jm, result.final_state) == pytest.approx(wanted, abs=1e-7)


def test_a_correlation_at_an_optical_frequency():
    def curve(H):
        return gd.correlation(H, equator, [0, END], [0.1 * atoms.Jz], atoms.Jp, atoms.Jm, method="blocks")[-1]

    assert curve(H) == pytest.approx(curve(KERR * atoms.Jz**2) / phase(OPTICAL, END), abs=1e-8)


@pytest.mark.parametrize("method", ["blocks", "moments"])
def test_a_steady_correlation_at_an_optical_frequency(method):
    c_ops = [0.1 * atoms.each(gd.sigmam()), 0.1 * atoms.each(gd.sigmap()), 0.1 * atoms.Jm]
    turning, still = (
        gd.correlation(size * atoms.Jz, None, [0, END], c_ops, atoms.Jp, atoms.Jm, method=method)[-1]
        for size in (OPTICAL, 0)
    )
    assert turning == pytest.approx(still / phase(OPTICAL, END), abs=1e-7)


@pytest.mark.parametrize(("solve", "c_ops"), [(gd.mesolve, []), (gd.mesolve, FAINT), (gd.mcsolve, FAINT)])
def test_ramsey_fringes_of_an_optical_clock(solve, c_ops):
    half = (-0.5j * np.pi * atoms.Jy).expm()
    clock = OPTICAL * atoms.Jz + 1e-20 * atoms.Jz**2
    result = solve(clock, atoms.ground(), [0, END], c_ops, [atoms.Jz], kicks=[(0, half), (END, half)])
    assert result.expect[0][-1] == pytest.approx(2 * phase(OPTICAL, END).real, abs=1e-7)


@pytest.mark.parametrize("c_ops", [[], [1e-20 * atoms.Jz]])
def test_the_square_roots_of_a_ladder_leave_no_trace(c_ops):
    end, rate = 1.1e13, 0.37
    result = gd.mesolve(rate * atoms.Jp * atoms.Jm, equator, [0, end], c_ops, [atoms.Jm])
    m, amplitudes = np.arange(-1, 3), np.sqrt([1, 4, 6, 4, 1]) / 4
    steps = [phase(Fraction(rate) * int(2 - 2 * own), end) for own in m]
    wanted = np.sum(amplitudes[1:] * amplitudes[:-1] * np.sqrt(6 - m * (m - 1)) * steps)
    assert result.expect[0][-1] == pytest.approx(wanted, abs=1e-9)


def test_a_function_is_known_to_double_precision_only():
    mode = gd.Mode(2)
    energy = gd.function(lambda m: np.sqrt(m + 3), atoms.Jz) + mode.n
    start = gd.tensor(equator, mode.state(np.array([1, 1]) / 2**0.5))
    untouched = gd.mesolve(energy, start, [0, 1e12], e_ops=[atoms.Jz**2, mode.a])
    assert [own[-1] for own in untouched.expect] == pytest.approx([1, phase(1, 1e12) / 2], abs=1e-9)
    gd.mesolve(energy, start, [0, 1e6], e_ops=[atoms.Jm])
    for e_ops in ([atoms.Jm], None):
        with pytest.warns(gd.AccuracyWarning, match="phases between their states uncertain"):
            gd.mesolve(energy, start, [0, 1e12], e_ops=e_ops)


def test_a_large_constant_hides_no_small_term():
    one = gd.Atoms(1)
    start = gd.tensor(equator, one.ground())
    result = gd.mesolve(1e15 * one.Jz**2 + KERR * atoms.Jz**2, start, [0, END], e_ops=[atoms.Jm])
    assert result.expect[0][-1] == pytest.approx(2 * np.cos(KERR * END) ** 3, abs=1e-9)


def test_a_large_conserved_energy_is_warned_of_until_it_is_left_out():
    other = gd.Atoms(2)
    exchange = atoms.Jp * other.Jm + atoms.Jm * other.Jp + 0.3 * atoms.Jz
    start, c_ops = gd.tensor(equator, other.ground()), [0.3 * atoms.Jm]
    with pytest.warns(gd.AccuracyWarning, match="Leave the large term out"):
        gd.mesolve(exchange + 1e13 * (atoms.Jz + other.Jz) ** 2, start, [0, 3], c_ops, [atoms.Jz])
    large, none = (
        gd.mesolve(exchange + size * (atoms.Jz + other.Jz) ** 2, start, [0, 3], c_ops, [atoms.Jz]).expect[0]
        for size in (1e6, 0)
    )
    assert large == pytest.approx(none, abs=1e-7)
