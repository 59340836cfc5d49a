"""A short pulse that only its own formula tells of is found, however the formula is written."""

import dataclasses
import functools
import math

import numpy as np
import pytest
from scipy.integrate import quad

import gendicke as gd

pytestmark = pytest.mark.filterwarnings("error::gendicke.AccuracyWarning")

atom = gd.Atoms(1)
T0, WIDTH, AREA = 3.7183, 1e-7, 0.6
HEIGHT, TOP, MICRO = AREA / WIDTH, AREA / WIDTH / math.sqrt(math.pi), 1e-6
TIMES, CENTRES = [7.1, 2.3, 5.9], np.array([7.1, 2.3, 5.9])


def inversion(f, solve=gd.mesolve, **options):
    H = [atom.Jz**2, [2 * atom.Jx, f]]
    return solve(H, atom.excited(), [0, 10], e_ops=[2 * atom.Jz], **options).expect[0][-1]


@dataclasses.dataclass
class Pulse:
    start: float

    def __call__(self, t):
        return HEIGHT * (self.start < t < self.start + WIDTH)

    def of_a_float(self, t):
        return self(float(t))


def sequence(t):
    start = 10 / 3 + T0 / 4
    if t < start + WIDTH:
        return 0 if t < start else HEIGHT / 2
    t -= start + 2
    return HEIGHT / 2 if 0 < t < WIDTH else 0


def gaussian(t, args):
    return TOP * math.exp(-((t - args["centre"]) ** 2) / WIDTH**2)


FOLLOWED = {
    "square": lambda t: HEIGHT * (T0 < t < T0 + WIDTH),
    "centred": lambda t: HEIGHT if abs(t - T0 / 3) < WIDTH / 2 else 0,
    "triangle": lambda t: HEIGHT * max(0, 1 - abs(t - T0 / 3) / WIDTH),
    "gaussian": lambda t: TOP * np.exp(-((t / WIDTH - T0 / 3 / WIDTH) ** 2)),
    "on a slope": lambda t: TOP * np.exp(-(((t - T0 / 3) / WIDTH) ** 2)) + (t - 5) / 7,
    "steps": lambda t: HEIGHT * (np.heaviside(t - T0, 0) - np.heaviside(t - T0 - WIDTH, 0)),
    "units": lambda t: np.where((t / MICRO > 3718300) & (t / MICRO < 3718300.1), HEIGHT, 0),
    "list": lambda t: HEIGHT / 3 * any(own < t < own + WIDTH for own in TIMES),
    "object": Pulse(T0),
    "branches": sequence,
    "partial": functools.partial(gaussian, args={"centre": T0}),
    "vectorised": np.vectorize(Pulse(T0).__call__),
}
HIDDEN = {
    "method": Pulse(T0).of_a_float,
    "sum": lambda t: HEIGHT * (0 < float(t) - T0 - 1.5 < WIDTH),
    "table": lambda t: np.interp(t, [T0 - WIDTH, T0, T0 + WIDTH], [0, HEIGHT, 0]),
    "array": lambda t: TOP / 3 * np.sum(np.exp(-(((t - CENTRES / 3) / WIDTH) ** 2))),
    "no arrays": lambda t: np.cos(np.pi * t) + HEIGHT * np.all([t > T0, t < T0 + WIDTH]),
}


@pytest.mark.parametrize("name", FOLLOWED)
def test_a_formula_that_can_be_followed(name):
    assert inversion(FOLLOWED[name]) == pytest.approx(np.cos(2 * AREA), abs=1e-7)


@pytest.mark.parametrize("name", HIDDEN)
def test_a_formula_that_could_hold_more_pulses(name):
    with pytest.warns(gd.AccuracyWarning, match="others like it"):
        assert inversion(HIDDEN[name]) == pytest.approx(np.cos(2 * AREA), abs=1e-7)


@pytest.mark.parametrize(
    ("solve", "options"),
    [
        (gd.mesolve, {"method": "moments", "order": 2}),
        (gd.mesolve, {"period": 10}),
        (gd.mcsolve, {"c_ops": [1e-9 * atom.Jz], "ntraj": 2}),
        (gd.smesolve, {"sc_ops": [1e-9 * atom.Jz], "ntraj": 1}),
    ],
)
def test_every_solver_finds_it(solve, options):
    found = inversion(gaussian, solve, args={"centre": T0}, **options)
    assert found == pytest.approx(np.cos(2 * AREA), abs=1e-6)


def test_a_function_that_gives_operators():
    still, flash = atom.Jz**2, 2 * HEIGHT * atom.Jx
    result = gd.mesolve(
        lambda t: flash if T0 < t < T0 + WIDTH else still, atom.excited(), [0, 10], [], [atom.Jz]
    )
    assert 2 * result.expect[0][-1] == pytest.approx(np.cos(2 * AREA), abs=1e-7)


def test_a_repeating_formula_is_searched_for_its_other_pulses():
    found = inversion(lambda t: 1e3 * AREA * (0.3 < t - math.floor(t) < 0.3001))
    assert found == pytest.approx(np.cos(2 * AREA), abs=1e-7)


@pytest.mark.parametrize(("count", "options"), [(5, {}), (50, {"period": 0.2})])
def test_a_remainder_is_followed_through_a_few_periods(count, options):
    found = inversion(lambda t: HEIGHT / count * (0.07 < t % (10 / count) < 0.07 + WIDTH), **options)
    assert found == pytest.approx(np.cos(2 * AREA), abs=1e-6)


@pytest.mark.parametrize(
    "index", [lambda t: int(t / 1e-4), lambda t: int(t // 1e-4), lambda t: round(t * 1e4)]
)
def test_one_entry_of_an_array(index):
    samples = np.zeros(100_001)
    samples[:1000], samples[77_777] = 1, AREA * 1e4
    area = AREA + quad(lambda t: samples[index(t)], 0, 1, points=[0.09995, 0.1])[0]
    assert inversion(lambda t: samples[index(t)]) == pytest.approx(np.cos(2 * area), abs=1e-7)


def test_a_faint_tail_is_followed():
    def f(t):
        x = (float(t) - math.sqrt(13.7)) / 1.5e-4
        return (t < 1) + AREA / 1.5e-4 / math.sqrt(math.pi) * math.exp(-x * x)

    assert inversion(f) == pytest.approx(np.cos(2 + 2 * AREA), abs=1e-7)


def test_a_function_that_is_zero_for_no_visible_reason():
    def f(t):
        return HEIGHT * (abs(float(t) - math.sqrt(13.7)) < WIDTH / 2)

    with pytest.warns(gd.AccuracyWarning, match="is zero at all.*breakpoints"):
        inversion(f)
    assert inversion(f, breakpoints=[math.sqrt(13.7)]) == pytest.approx(np.cos(2 * AREA), abs=1e-7)


@pytest.mark.parametrize(
    "f",
    [
        lambda t: 0,
        lambda t: 0 * np.sin(2 * t),
        lambda t, height=0.0: height * np.sin(2 * float(t)),
        lambda t: np.sin(t) * (t > 50),
        lambda t: np.zeros_like(t),
    ],
)
def test_a_drive_that_is_plainly_off(f):
    assert inversion(f) == pytest.approx(1)


@pytest.mark.parametrize(
    "f",
    [
        lambda t: (1 - np.cos(t - T0)) / (t - T0) ** 2,
        lambda t: (t - T0) / (math.exp(t - T0) - 1) / 9,
        lambda t: math.log(abs(t - T0)),
        functools.lru_cache(lambda t: math.cos(t)),
    ],
)
def test_what_is_no_pulse(f):
    assert inversion(f) == pytest.approx(np.cos(2 * quad(f, 0, 10, points=[T0])[0]), abs=1e-6)
