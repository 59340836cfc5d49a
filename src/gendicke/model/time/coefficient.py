"""Time-dependent coefficients."""

import bisect
import cmath
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gendicke.model.time.contents import Contents, contents_of, is_table, with_numpy_for_math
from gendicke.model.time.user_functions import bind_args
from gendicke.support.arrays import Array
from gendicke.support.checks import as_array

_NUDGE_AT_ZERO = 1e-30


class Formula(NamedTuple):
    """A user's function of t, to be read for the times of its pulses. It may return an operator."""

    function: Callable[[Any], Any]
    """With NumPy's functions in place of those of `math`. It may or may not take an array."""
    contents: Contents


def read_formula(value: Any, args: Mapping[str, Any], name: str) -> tuple[Callable[[float], Any], Formula]:
    """The user's function with `args` bound to it, and its formula."""
    bound = bind_args(value, args, name)
    twin = with_numpy_for_math(value.pyfunc if isinstance(value, np.vectorize) else value)
    contents = contents_of(value, *args.values())
    return bound, Formula(bound if twin is value else bind_args(twin, args, name), contents)


class Coefficient:
    """A complex function of time that checks each value. `knots` are times where it may not be smooth.

    `on_array` does the same as `function` for an array of times. A `tabulated` one has no feature between
    its knots, and a `costly` one takes about a thousand times as long as one that gives numbers.
    """

    def __init__(
        self,
        function: Callable[[float], Any],
        name: str,
        knots: Array | None = None,
        *,
        on_array: Callable[[Array], Array] | None = None,
        tabulated: bool = False,
        costly: bool = False,
        formula: Formula | None = None,
    ) -> None:
        self.function, self.name, self.on_array = function, name, on_array
        self.knots = np.zeros(0) if knots is None else knots
        self.tabulated, self.costly, self.formula = tabulated, costly, formula

    @property
    def is_spline(self) -> bool:
        """Whether it is one cubic between each two knots, and has no jump at them."""
        return isinstance(self.function, _Spline)

    def __call__(self, t: float) -> complex:
        try:
            number = self._number(t)
        except (ZeroDivisionError, ValueError):  # the second is what math.log(0) raises
            number = math.nan
        if cmath.isfinite(number):
            return number
        # One instant does not matter, as with sin(t) / t or an integrable singularity.
        number = self._number(t + 4 * math.ulp(t) if t else _NUDGE_AT_ZERO)
        if not cmath.isfinite(number):
            raise ValueError(
                f"{self.name} must be finite, got {number if number.imag else number.real} at t = {t:g}. "
                "Look for the square root of a negative rate, or a division by zero."
            )
        return number

    def _number(self, t: float) -> complex:
        value = self.function(t)
        try:
            return complex(value)
        except (TypeError, ValueError):
            raise TypeError(f"{self.name} must return a number, got {value!r} at t = {t:g}.") from None

    def sample(self, times: Array) -> Array:
        """The values at many times, faster than one by one. They are real if they can be."""
        try:
            if self.on_array:
                values = np.asarray(self.on_array(times))
            else:
                values = np.fromiter(map(self.function, times.tolist()), complex, len(times))
        except (ZeroDivisionError, TypeError, ValueError):  # the slow way says what is wrong
            values = np.zeros(0)
        return self.checked(times, values)

    def checked(self, times: Array, values: Array) -> Array:
        """The values at the times, from a quick attempt at them that may have failed."""
        if values.shape != times.shape or values.dtype.kind not in "biufc" or not np.isfinite(values).all():
            values = np.array([self(t) for t in times.tolist()], dtype=complex)
        if values.dtype.kind == "c" and values.imag.any():
            return values.astype(complex, copy=False)
        return values.real.astype(float, copy=False)

    def squared(self) -> "Coefficient":
        """|f|², the factor on a jump's rate."""
        one, many = (functools.partial(_squared_modulus, own) for own in (self, self.sample))
        return Coefficient(one, self.name, self.knots, on_array=many)


def _squared_modulus(function: Callable[[Any], Any], t: Any) -> Any:
    return abs(function(t)) ** 2


class _Spline:
    """The cubic spline through samples. SciPy's own takes twenty times as long at a single time."""

    def __init__(self, times: Array, samples: Array) -> None:
        from scipy.interpolate import CubicSpline

        self._start, self._span = float(times[0]), float(times[-1] - times[0])
        self._curve = CubicSpline((times - self._start) / self._span, samples)
        self._knots, self._cubics = self._curve.x.tolist(), self._curve.c.T.tolist()

    def __call__(self, t: float) -> complex:
        x = (t - self._start) / self._span
        piece = bisect.bisect(self._knots, x, 1, len(self._cubics)) - 1
        (a, b, c, d), x = self._cubics[piece], x - self._knots[piece]
        return ((a * x + b) * x + c) * x + d

    def on_array(self, times: Array) -> Array:
        return self._curve((times - self._start) / self._span)


def as_coefficient(value: Any, name: str, times: Array, args: Mapping[str, Any]) -> Coefficient:
    """From a function, or from samples on `times`, which a cubic spline joins as in QuTiP."""
    if callable(value):
        takes_arrays = isinstance(value, np.ufunc) or (
            is_table(value) and not hasattr(value, "replace_arguments")
        )
        function, formula = read_formula(value, args, name)
        return Coefficient(
            function,
            name,
            formula.contents.knots,
            on_array=value if takes_arrays else None,
            tabulated=is_table(value),
            formula=None if is_table(value) else formula,
        )
    if isinstance(value, str):
        raise TypeError(
            f"{name} must be a function or an array, got the string {value!r}. "
            "Write it as a function, such as lambda t: np.cos(t)."
        )
    samples = as_array(value, name)
    if samples.shape != times.shape:
        raise ValueError(
            f"{name} must be a function of t, or an array with one value for each of the {len(times)} times "
            f"in tlist, got shape {samples.shape}."
        )
    if len(times) < 2 or not np.diff(times).all():
        raise ValueError(f"{name} is an array, so tlist must hold two or more times, all different.")
    spline = _Spline(times, samples)
    return Coefficient(spline, name, times, on_array=spline.on_array, tabulated=True)
