"""Models that repeat: only the first period is looked at, once it is known that the others are like it."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gendicke.model.time.coefficient import Coefficient
from gendicke.model.time.timeline import Segment, smooth_segments, telling_times
from gendicke.support.arrays import Array
from gendicke.support.checks import as_real

_MOST_PLACES = 512  # in the first period, at which some others are compared with it
_TURNS_COMPARED = 12  # periods that are evenly spread, and as many that are spread geometrically
_SINGLE_LOOKS = 4096  # over the run, one in each period if there are no more than that
_GOLDEN = (5**0.5 - 1) / 2
_REPEATS = 1e-9  # of a coefficient's peak


def as_period(value: Any) -> float | None:
    if value is None:
        return None
    period = as_real(value, "period")
    if period <= 0:
        raise ValueError(f"period must be a positive time, got {value}.")
    return period


def folded(coefficient: Coefficient, start: float, period: float) -> Coefficient:
    """The coefficient's first period, repeated."""
    one, many = (
        functools.partial(_in_first_period, own, start, period) for own in (coefficient, coefficient.sample)
    )
    return Coefficient(one, coefficient.name, on_array=many)


def _in_first_period(function: Callable[[Any], Any], start: float, period: float, t: Any) -> Any:
    return function(start + (t - start) % period)


def repeated_segments(
    coefficients: Sequence[Coefficient],
    times: Array,
    breakpoints: Array,
    max_step: float | None,
    period: float,
) -> "RepeatedSegments":
    """The segments of a run of more than one period, if the coefficients do repeat."""
    start, end = float(times[0]), float(times[-1])
    # A shift by this much of the time is rounding, both in the period and in the user's own formula.
    blur = 64 * math.ulp(max(abs(start), abs(end)))

    def phases(own: Array) -> Array:
        """In the first period. Of those that only rounding tells apart, the earliest has least of it."""
        own = own[(own >= start) & (own <= end)]
        own = (own - start) % period
        own = own[(own > blur) & (own < period - blur)]
        order = np.argsort(own)
        return (
            start
            + own[np.minimum.reduceat(order, np.flatnonzero(np.diff(own[order], prepend=-np.inf) > blur))]
        )

    first = np.concatenate([[start], phases(times), [start + period]])
    cycle = smooth_segments(coefficients, first, phases(np.sort(breakpoints)), max_step)
    places = telling_times(cycle)
    count = math.ceil((end - start) / period)
    for coefficient in coefficients:
        thrift = 8 if coefficient.costly else 1
        some = places[:: len(places) * thrift // _MOST_PLACES + 1]
        spread = [space(1, max(count - 1, 1), _TURNS_COMPARED) for space in (np.geomspace, np.linspace)]
        later = (np.unique(np.round(spread))[:, None] * period + some).ravel()
        looks = np.arange(_SINGLE_LOOKS // thrift)
        single = looks * count // len(looks) * period + places[looks % len(places)]
        even = start + (end - start) * (looks * _GOLDEN % 1)
        named = np.sort(breakpoints)
        marks = [times, coefficient.knots, named, (named[1:] + named[:-1]) / 2]
        compared = np.unique(np.concatenate([later, single, even, *marks]))
        _require_repeating(
            coefficient, compared[(compared > start + period) & (compared < end)], start, period, blur
        )
    return RepeatedSegments(cycle, period, end)


def _require_repeating(
    coefficient: Coefficient, times: Array, start: float, period: float, blur: float
) -> None:
    values, firsts = coefficient.sample(times), start + (times - start) % period
    expected = coefficient.sample(firsts)
    allowed = _REPEATS * np.abs(expected).max(initial=0)
    (odd,) = np.nonzero(np.abs(values - expected) > allowed)
    for shift in (-blur, blur):
        near = coefficient.sample(start + (times[odd] + shift - start) % period)
        odd = odd[np.abs(values[odd] - expected[odd]) > allowed + 2 * np.abs(near - expected[odd])]
    if len(odd):
        at = odd[0]
        raise ValueError(
            f"{coefficient.name} must repeat with period={period!r}, but it is {_shown(expected[at])} at "
            f"t = {firsts[at]:.9g} and {_shown(values[at])} at t = {times[at]:.9g}. Give the period to full "
            "precision, such as 2 * np.pi / omega, or leave out period."
        )


def _shown(value: complex) -> str:
    return f"{value if value.imag else value.real:.10g}"


class RepeatedSegments(Sequence[Segment]):
    """The segments of the first period, `cycle`, over and over until `end`."""

    def __init__(self, cycle: Sequence[Segment], period: float, end: float) -> None:
        self.cycle, self._period, self._end = tuple(cycle), period, end
        self._length = len(cycle) * (math.ceil((end - cycle[0].start) / period) + 1)
        while self._length > 1 and self._start(self._length - 1) >= end - self._margin(end):
            self._length -= 1

    def _start(self, index: int) -> float:
        turn, place = divmod(index, len(self.cycle))
        return self.cycle[place].start + turn * self._period

    def _margin(self, t: float) -> float:
        """It must not grow with the run's end, since the error of the first period recurs in every other."""
        return 4 * math.ulp(max(abs(self.cycle[0].start), abs(t)))

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[own] for own in range(self._length)[index]]
        index = range(self._length)[index]
        end = self._end if index == self._length - 1 else self._start(index + 1)
        own = self.cycle[index % len(self.cycle)]
        return own._replace(start=self._start(index), end=end, margin=max(own.margin, self._margin(end)))
