import math
import warnings
from unittest import mock

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernels import forced
from scipy.integrate import quad

import gendicke as gd
from gendicke.engine.evolve.steppers.modulation import MOST_DEPTH, ModulatedKernel


def inversion(f, times, twisted=True, **options):
    """<σz> of one excited atom under f(t) σx. The term Jz² changes nothing, but rules out the closed form."""
    atoms = gd.Atoms(1)
    H = [twisted * atoms.Jz**2, [2 * atoms.Jx, f]]
    return gd.mesolve(H, atoms.excited(), times, e_ops=[2 * atoms.Jz], **options).expect[0]


@pytest.mark.parametrize("twisted", [False, True])
@pytest.mark.parametrize("times", [[0, 225], [0, 225, 1000], [0, 1, 225, 1e5], np.linspace(0, 900, 37)])
def test_a_plain_function_pulse_is_found_whatever_tlist_is(times, twisted):
    values = inversion(lambda t: 0.004 * np.pi * (100 <= t <= 600), times, twisted)
    assert values[list(times).index(225)] == pytest.approx(-1, abs=1e-9)


@given(st.floats(0.01, 0.98), st.sampled_from([1e-9, 1, 1e9]), st.booleans())
def test_a_pulse_of_a_thousandth_of_the_run_is_never_missed(where, unit, smooth):
    start, width = where * unit, 1e-3 * unit

    def pulse(t):
        phase = (t - start) / width
        return (2 * np.sin(np.pi * phase) ** 2 if smooth else 1) / width if 0 <= phase <= 1 else 0

    assert inversion(pulse, [0, unit])[-1] == pytest.approx(np.cos(2), abs=1e-7)


def test_a_weak_pulse_on_a_strong_background_is_found():
    values = inversion(lambda t: 3 + 0.01 * (0.7003 < t < 0.7013), [0, 1])
    assert values[-1] == pytest.approx(np.cos(2 * (3 + 1e-5)), abs=1e-9)


def test_shorter_pulses_are_found_where_they_are_named():
    start, width = 0.30001, 1e-7
    square = inversion(
        lambda t: (start <= t < start + width) / width, [0, 1], breakpoints=(start, start + width)
    )
    assert square[-1] == pytest.approx(np.cos(2), abs=1e-7)

    def gaussian(t):
        return np.exp(-(((t - start) / 1e-6) ** 2)) / (1e-6 * np.sqrt(np.pi))

    assert inversion(gaussian, [0, 1], breakpoints=[start])[-1] == pytest.approx(np.cos(2), abs=1e-7)


def test_samples_on_tlist_are_joined_by_a_cubic_spline():
    times = np.linspace(0, 2, 9) ** 1.5
    for samples in (times**3 - times, list(times**3 - times)):
        assert inversion(samples, times) == pytest.approx(np.cos(times**4 / 2 - times**2), abs=1e-7)


@pytest.mark.parametrize(
    "f",
    [lambda t, args: args["w"] * t, lambda t, w: w * t, lambda t, p: p["w"] * t, lambda t, **k: k["w"] * t],
)
def test_coefficients_read_args_in_each_of_qutips_styles(f):
    assert inversion(f, [0, 1], args={"w": 0.7})[-1] == pytest.approx(np.cos(0.7), abs=1e-8)


def test_a_long_drive_keeps_its_accuracy():
    times = np.linspace(0, 300, 7)
    exact = np.cos(2 * (times + np.sin(3 * times)))
    assert inversion(lambda t: 1 + 3 * np.cos(3 * t), times) == pytest.approx(exact, abs=1e-7)


def test_a_number_is_a_constant_coefficient_and_never_silently_an_energy():
    assert inversion(0.3, [0, 1])[-1] == pytest.approx(np.cos(0.6))
    atoms = gd.Atoms(1)
    decay = gd.mesolve([atoms.Jz, 0], atoms.excited(), [0, 1], [[atoms.Jm, 0.5]], e_ops=[atoms.Jz + 0.5])
    assert decay.expect[0][-1] == pytest.approx(np.exp(-0.25))
    with pytest.raises(ValueError, match=r"could mean a sum or a product. Write operator \* 0.3"):
        gd.mesolve([atoms.Jx, 0.3], atoms.excited(), [0, 1])


def test_a_function_with_the_wrong_arguments_is_explained():
    assert inversion(lambda t, p: p["w"], [0, 1], args={"w": 0.3})[-1] == pytest.approx(np.cos(0.6))
    with pytest.raises(TypeError, match="takes w, which args does not hold"):
        inversion(lambda t, w: np.cos(w * t), [0, 1])
    with pytest.raises(TypeError, match="must be a function of t, got one with no arguments"):
        inversion(lambda: 1, [0, 1])


def test_samples_on_an_uneven_grid_follow_their_cubic_spline():
    from scipy.interpolate import CubicSpline

    rng = np.random.default_rng(0)
    times, samples = np.sort(rng.uniform(-2, 1, 9)), rng.normal(size=9)
    areas = CubicSpline(times, samples).antiderivative()(times)
    assert np.allclose(inversion(list(samples), times), np.cos(2 * areas), atol=1e-7)


@pytest.mark.parametrize("twisted", [False, True])
def test_a_pulse_is_found_beside_a_far_taller_one(twisted):
    def f(t):
        return 1e12 * np.pi * (t < 1e-12) + 100 * (0.5 < t < 0.501)

    values = inversion(f, [0, 1], twisted, breakpoints=[1e-12])
    assert values[-1] == pytest.approx(np.cos(0.2), abs=1e-7)


def test_a_pulse_is_found_on_a_large_offset():
    def f(t):
        return 2.0**36 + 32 * (0.5 < t < 0.53125)

    assert inversion(f, [0, 1], twisted=False)[-1] == pytest.approx(np.cos(2.0**37 + 2), abs=1e-3)


def test_args_reach_a_qutip_coefficient_and_spare_a_vectorised_function():
    qutip = pytest.importorskip("qutip")
    for f in (qutip.coefficient(lambda t, w: w, args={"w": 5}), np.vectorize(lambda t: 0.3)):
        assert inversion(f, [0, 1], args={"w": 0.3})[-1] == pytest.approx(np.cos(0.6))


both_routes = pytest.mark.parametrize("twisted", [False, True])


@both_routes
def test_pulses_that_tlist_resolves(twisted):
    w, wait = 1e-9, 1e-2
    times = np.r_[np.linspace(0, 3 * w, 31), np.linspace(wait + w, wait + 5 * w, 41)]

    def pulses(t):
        return 0.3 / w * ((w <= t < 2 * w) + (wait + 2 * w <= t < wait + 3 * w))

    with warnings.catch_warnings(action="error"):
        assert inversion(pulses, times, twisted)[-1] == pytest.approx(np.cos(1.2), abs=1e-7)


@pytest.mark.parametrize(("periods", "duty", "every"), [(512, 0.1, 1), (100, 0.01, 1), (256, 0.002, 256)])
@pytest.mark.parametrize("shape", ["square", "gaussian"])
def test_every_pulse_of_a_long_train(periods, duty, every, shape):
    def square(t):
        return 0.4 / duty * (0.63 <= t % 1 < 0.63 + duty)

    def gaussian(t):
        return 0.4 * 4 / duty / math.sqrt(math.pi) * math.exp(-((4 * (t % 1 - 0.63) / duty) ** 2))

    times = np.arange(0, periods + 1, every)
    values = inversion(locals()[shape], times, twisted=False)
    assert values == pytest.approx(np.cos(0.8 * times), abs=1e-7)


@pytest.mark.filterwarnings("ignore:.*too short to search")
@pytest.mark.parametrize("end", [3, 1e4, 1e12])
def test_early_results_do_not_depend_on_the_end(end):
    values = inversion(lambda t: 500 * (0.3 < t < 0.301), [0, 1, 2, end], breakpoints=[2.5])
    assert values[1] == pytest.approx(np.cos(1), abs=1e-9)


def test_a_pulse_too_short_to_search_for_is_warned_of_until_it_is_named():
    def pulses(t):
        return 3e8 * (math.fmod(t, 0.6) < 1e-9)

    with pytest.warns(gd.AccuracyWarning, match=r"width 1e-09.*breakpoints"):
        inversion(pulses, [0, 1])
    with warnings.catch_warnings(action="error"):
        values = inversion(pulses, [0, 1], breakpoints=[1e-9, 0.6, 0.6 + 1e-9])
    assert values[-1] == pytest.approx(np.cos(1.2), abs=1e-6)


def test_max_step_spaces_the_probes():
    def pulse(t):
        return np.sin(t) + 1e5 * (0.3 < t < 0.3 + 4e-6)

    values = inversion(pulse, [0, 1], options={"max_step": 2e-6})
    assert values[-1] == pytest.approx(np.cos(2 * (1.4 - np.cos(1))), abs=1e-7)


@pytest.mark.parametrize("kind", ["qutip", "qutip product", "pchip", "wrapped", "interp"])
def test_an_interpolators_own_grid(kind):
    from scipy.interpolate import PchipInterpolator

    grid, samples = np.array([0, 0.4, 0.4 + 1e-7, 0.4 + 2e-7, 1]), np.array([0, 0, 5e6, 0, 0])
    curve = PchipInterpolator(grid, samples)
    if "qutip" in kind:
        qutip = pytest.importorskip("qutip")
        f = qutip.coefficient(samples, tlist=grid, order=0)
        f = f if kind == "qutip" else f.conj() * qutip.coefficient(lambda t: 1)
    else:
        f = {"pchip": curve, "wrapped": lambda t: curve(t), "interp": lambda t: np.interp(t, grid, samples)}[
            kind
        ]
    assert inversion(f, [0, 1], args={"nu": 1})[-1] == pytest.approx(np.cos(1), abs=1e-7)


def test_a_function_of_star_args_gets_the_dict():
    values = inversion(lambda t, *rest: rest[0]["w"] if rest else 1.0, [0, 1], args={"w": 0.3})
    assert values[-1] == pytest.approx(np.cos(0.6))


@both_routes
@pytest.mark.parametrize(
    ("f", "area"),
    [
        (lambda t: (t - 1) ** -0.5 if t > 1 else 0, 2),
        (lambda t: math.fabs(t - 1) ** -0.25, 8 / 3),
        (lambda t: float(t) ** -0.5, 8**0.5),
        (lambda t: math.sin(t - 1) / (t - 1), 1.892166140734366),
    ],
)
def test_integrable_singularities(f, area, twisted):
    assert inversion(f, [0, 1, 2], twisted, rtol=1e-6)[-1] == pytest.approx(np.cos(2 * area), abs=1e-5)


@pytest.mark.parametrize("where", [lambda t: 1, lambda t: 0.5 < t < 0.51])
def test_random_numbers_are_refused(where):
    rng, atoms = np.random.default_rng(0), gd.Atoms(2)
    for H in ([atoms.Jx, lambda t: where(t) * rng.normal()], lambda t: where(t) * rng.normal() * atoms.Jx):
        with pytest.raises(ValueError, match=r"same value.*Draw the noise once"):
            gd.mesolve(H, atoms.excited(), [0, 1])


@pytest.mark.parametrize("kernel", ["sparse matrix", "matrix-free rows"])
def test_rough_rates_with_nothing_constant_beside_them(kernel):
    """On long steps such a series diverges, which must not pass for its end."""
    from scipy.interpolate import CubicSpline

    atoms, knots = gd.Atoms(1), np.linspace(0, 1, 8)
    for seed in range(12):
        f = CubicSpline(knots, np.random.default_rng(seed).normal(size=8))
        area = quad(lambda t, f=f: f(t) ** 2, 0, 1, points=knots)[0]
        with forced(kernel):
            result = gd.mesolve(0, atoms.excited(), [0, 1], [[atoms.Jm, f]], [atoms.Jz], method="blocks")
        assert result.expect[0][-1] == pytest.approx(np.exp(-area) - 0.5, abs=1e-8)


@pytest.mark.parametrize(
    ("Z", "kernel", "threads"), [(21, "matrix-free stencil", 2), (12, "matrix-free rows", 1), (4001, None, 1)]
)
def test_large_vectors_follow_ratios_of_polynomials(Z, kernel, threads):
    """Atoms that nothing couples each move as a single one does. The largest ensemble is a ket."""
    times, rate = np.linspace(0, 2, 7), 0.3 * (kernel is not None)

    def pulse(t):
        return 0.2 / (0.1 + (t - 1) ** 2)  # with poles near the axis of time

    def chirp(t):
        return 0.5 * math.cos(2 * t * t)

    atoms, begin = gd.Atoms(Z), ModulatedKernel.begin
    H, c_ops = (
        [[atoms.Jx, pulse], [atoms.Jz, chirp]],
        [[rate * atoms.each(gd.sigmam()), np.exp]] if rate else [],
    )
    with (
        forced(kernel, threads),
        mock.patch("gendicke.engine.independent.recognise", return_value=None),
        mock.patch.object(ModulatedKernel, "begin", autospec=True, side_effect=begin) as spy,
    ):
        result = gd.mesolve(H, atoms.excited(), times, c_ops, [atoms.Jm], method="blocks")
    assert any(call.args[2].denominators[:, 1:].any() for call in spy.call_args_list)
    states = oracle.evolve_driven(
        lambda t: (pulse(t) * (oracle.SM + oracle.SP) + chirp(t) * np.diag([1, -1])) / 2,
        lambda t: [rate * np.exp(t) * oracle.SM],
        np.diag([1.0 + 0j, 0]),
        times,
    )
    assert np.abs(result.expect[0] / Z - oracle.expect(oracle.SM, states)).max() < 1e-9


@pytest.mark.parametrize("rate", [0, 0.2])
def test_a_small_model_crosses_many_knots_in_one_step(rate):
    from scipy.interpolate import CubicSpline

    rng, atoms = np.random.default_rng(1), gd.Atoms(1)
    knots, times = np.sort(np.r_[0, 3, rng.uniform(0, 3, 60)]), np.linspace(0, 3, 41)
    f = CubicSpline(knots, np.sin(5 * knots) + 1e-3 * rng.normal(size=62))
    H, c_ops = [atoms.Jz**2, [atoms.Jx, f]], [rate * atoms.Jx] if rate else []
    result = gd.mesolve(H, atoms.excited(), times, c_ops, [2 * atoms.Jz])
    assert result.stats["steps"] == 1
    exact = np.cos(f.antiderivative()(times)) * np.exp(-(rate**2) * times / 2)
    assert np.abs(result.expect[0] - exact).max() < 1e-9


def test_a_small_model_leaves_a_strong_slow_drive_to_the_faber_series():
    def f(t):
        return math.cos(9 * t) if t < 3 else 1e4 * (t - 2)

    atoms = gd.Atoms(1)
    result = gd.mesolve([atoms.Jz**2, [atoms.Jx, f]], atoms.excited(), [0, 3, 5], [], [2 * atoms.Jz])
    assert result.stats["method"].startswith("Taylor series and Faber series")
    assert result.expect[0] == pytest.approx(np.cos([0, np.sin(27) / 9, np.sin(27) / 9 + 4e4]), abs=1e-8)


def test_vectors_that_stay_in_the_cache_follow_polynomials_of_high_degree():
    atoms, times, begin = gd.Atoms(23), np.linspace(0, 3, 7), ModulatedKernel.begin
    H, c_ops = [[atoms.Jx, lambda t: math.cos(3 * t)]], [0.3 * atoms.Jx, 0.2 * atoms.each(gd.sigmax())]
    with mock.patch.object(ModulatedKernel, "begin", autospec=True, side_effect=begin) as spy:
        result = gd.mesolve(H, atoms.excited(), times, c_ops, [atoms.Jz], method="blocks")
    assert max(call.args[2].depths.max() for call in spy.call_args_list) > MOST_DEPTH
    exact = np.cos(np.sin(3 * times) / 3) * np.exp(-(0.3**2 / 2 + 2 * 0.2**2) * times)
    assert np.abs(result.expect[0] / 11.5 - exact).max() < 1e-9


def test_a_sharp_coefficient_on_a_term_that_does_nothing():
    atoms = gd.Atoms(1)
    H = [[atoms.Jx, np.cos], [atoms.Jz**2, lambda t: math.tanh(30 * (t - 1))]]
    with forced("matrix-free stencil"), warnings.catch_warnings(action="error"):
        result = gd.mesolve(H, atoms.excited(), [0, 2], [0.5 * atoms.Jx], [2 * atoms.Jz])
    assert result.expect[0][-1] == pytest.approx(np.cos(np.sin(2)) * np.exp(-0.25), abs=1e-8)
