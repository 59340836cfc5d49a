"""Looking for pulses: where a function of time is probed, and when that has been often enough.

An integrator sees a function only where it evaluates it, and so can step over a pulse. The probes use all
that the user told us, and the leads in the function's own formula. Then the narrowest pulse that they have
found sets their spacing, since there may be more like it, until no narrower one turns up.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gendicke.model.time.coefficient import Coefficient
from gendicke.model.time.leads import follow_tails, leads_of
from gendicke.model.time.pieces import Pieces, Samples, margins
from gendicke.support.arrays import Array, Ints, concatenated_ranges
from gendicke.support.errors import AccuracyWarning, user_stacklevel

_PROBES = 2048  # spread evenly over the run
_EARLY = 1024  # before each time in tlist, so that a result does not depend on how the run goes on

_CASUAL = 2**15  # probes that take milliseconds: spent on a flat function, and on pulses that were announced
_THOROUGH = 2**20  # probes that take about a second: spent where a pulse was found by luck
_PER_FEATURE = 512  # further probes, whose cost is like that of integrating across one pulse
_COSTLY = 4  # a costly function gets this many times fewer of the early probes, and its cube of the others
_COMPARED = 96  # probes at which a function must give the same for one time as for an array
_SAME = 4e-15  # of its largest value
_GOLDEN = (5**0.5 - 1) / 2
_LEVELS = 1e7  # a function is rounded to this many levels, so that its noise has no peaks
_LEAST_HEIGHT = 10  # levels
_LONGEST_PIECE = 16  # widths of a pulse that one polynomial of a piece could follow
_FOOT = 0.99  # of a pulse's height, measured from its top: where its width is taken


def smooth_pieces(
    coefficient: Coefficient, times: Array, breakpoints: Array, max_step: float | None
) -> Pieces:
    """For sorted `times` that span some time."""
    return _Search(coefficient, np.unique(times), breakpoints).pieces(max_step)


class _Search:
    def __init__(self, coefficient: Coefficient, times: Array, breakpoints: Array) -> None:
        self._coefficient, self._times = coefficient, times
        self._start, self._end = start, end = float(times[0]), float(times[-1])
        self._nearest_zero = nearest_zero(times)
        self._knots, self._named = (
            own[(own > start) & (own < end)] for own in (coefficient.knots, breakpoints)
        )
        self._marks = np.unique(np.concatenate([times, self._knots, self._named]))
        self._leads = leads_of(coefficient.formula, start, end, self._nearest_zero)
        self._bulk = coefficient
        self._step = (end - start) / _PROBES
        self._early = _EARLY / (_COSTLY if coefficient.costly else 1)

    def _spacing(self, t: Array) -> Array:
        upcoming = self._times[np.minimum(self._times.searchsorted(t, "right"), len(self._times) - 1)]
        return np.minimum((upcoming - self._start) / self._early, self._step)

    def _grid(self, marks: Array, spacings: Array) -> Array:
        """Even grids between the marks, each shifted by another share of its step, so no period fits them."""
        lengths = np.diff(marks)
        counts = np.ceil(lengths / spacings).astype(np.int64)
        shifts = (np.arange(1, len(counts) + 1) * _GOLDEN % 1).repeat(counts)
        places = concatenated_ranges(np.zeros_like(counts), counts) + shifts
        return marks[:-1].repeat(counts) + places * (lengths / counts).repeat(counts)

    def _even(self, step: float) -> Array:
        count = math.ceil((self._end - self._start) / (step * (1 - _GOLDEN / _PROBES)))
        return self._start + (np.arange(count) + _GOLDEN) * ((self._end - self._start) / count)

    def _sample(self, times: Array) -> Array:
        return (self._bulk if len(times) > 16 else self._coefficient).sample(times)

    def _first_probes(self) -> Samples:
        own, span = self._coefficient, self._end - self._start
        spacings = self._spacing(self._marks[:-1])
        spacings[spacings >= self._step] = span  # the even grid serves there
        early = self._grid(self._marks, span + spacings if own.tabulated else spacings)
        even, leads = self._even(span if own.is_spline else self._step), self._leads.probes
        times = np.sort(np.concatenate([even, early, self._marks[1:-1], leads]), kind="stable")
        if own.formula is None or own.on_array or own.costly:
            return Samples(times, own.sample(times))
        compared = times.searchsorted(np.concatenate([even[:: _PROBES // _COMPARED], leads]))
        return Samples(times, self._try_arrays(own.formula.function, times, compared))

    def _try_arrays(self, function: Callable[[Array], Any], times: Array, compared: Ints) -> Array:
        """The values at the times. NumPy gives them all at once, if that agrees at some with one by one."""
        own, values = self._coefficient, None
        known = own.sample(times[compared])
        if (known == known[0]).all():  # agreeing on that would show nothing
            known = values = own.sample(times)
            compared = np.arange(len(times))
        try:
            with np.errstate(all="ignore"):
                together = np.asarray(function(times.copy()))
            error = np.abs(together[compared] - known).max() if together.shape == times.shape else np.inf
        except Exception:  # whatever a function of one number does with an array
            error = np.inf
        if error <= _SAME * np.abs(known).max() and (known != known[0]).any():
            self._bulk = Coefficient(own.function, own.name, on_array=lambda t: function(t.copy()))
            return own.checked(times, together)
        return own.sample(times) if values is None else values

    def pieces(self, max_step: float | None) -> Pieces:
        own, span = self._coefficient, self._end - self._start
        probes = self._first_probes()
        if not own.tabulated and (tops := follow_tails(self._sample, probes)):
            probes = probes.joined(*tops)
        thrift = _COSTLY**3 if own.costly else 1
        wanted = max(min(max_step or span, self._leads.step), span / _THOROUGH / 16)
        if not own.tabulated and (probes.values == probes.values[0]).all():
            wanted = min(wanted, span * thrift / _CASUAL)
        edges = np.unique([self._start, *self._named, self._end])
        while True:
            if wanted < self._step:
                times = self._even(wanted)
                self._step, probes = wanted, probes.joined(Samples(times, self._sample(times)))
            found = Pieces(
                self._sample,
                own.name,
                edges,
                self._knots,
                probes,
                self._spacing,
                self._nearest_zero,
                own.is_spline,
            )
            if own.tabulated or len(found.constant) == 1 or self._step <= self._leads.step < span / _PROBES:
                explained = self._leads.may_vanish or own.costly or max_step or len(self._named)
                if not (explained or probes.values.any()):
                    self._warn_of_nothing(len(probes.times))
                return found
            edges, (begins, widths) = found.edges, self._narrow_pulses(found)
            slack = 4 * margins(begins + widths, self._nearest_zero) + widths / 2
            near = [self._marks.searchsorted(begins + shift) for shift in (-slack, widths + slack)]
            stated = np.union1d(self._named, self._leads.stated)
            named = [stated.searchsorted(begins + shift) for shift in (-slack, widths + slack)]
            lucky = (near[1] - near[0] < 2) & (named[1] == named[0])
            most = (
                np.where(lucky, _THOROUGH + _PER_FEATURE * (len(widths) + len(self._times)), _CASUAL) / thrift
            )
            affordable = widths / 2 >= span / most
            if not affordable.any():
                if lucky.any():
                    self._warn(begins[lucky], widths[lucky])
                return found
            wanted = min(widths[affordable].min() / 2, self._step / 2)

    def _narrow_pulses(self, found: Pieces) -> tuple[Array, Array]:
        """Where the peaks and dips begin that could have fitted between two probes, and their widths."""
        times, values = found.seen[0].joined(*found.seen[1:])
        tops, crests, begins, widths = np.hstack([_peaks(times, part) for part in (values.real, values.imag)])
        # A spike whose crest is as narrow as rounding is a singularity, or two pulses that share an instant.
        regular = crests > 256 * margins(tops, self._nearest_zero)
        # A turn in the middle of a long, smooth piece is no pulse, however little the function then moves.
        piece = np.clip(found.edges.searchsorted(tops) - 1, 0, len(found.constant) - 1)
        brief = np.diff(found.edges)[piece] < _LONGEST_PIECE * widths
        narrow = (widths < 1.5 * self._step) & regular & brief
        return begins[narrow], widths[narrow]

    def _warn_of_nothing(self, count: int) -> None:
        warnings.warn(
            f"{self._coefficient.name} is zero at all {count:,} times at which it was probed, so a pulse "
            f"shorter than {self._step:.1g} may have been missed. Name its edges or its peak in breakpoints. "
            "If the term is meant to be zero throughout this run, leave it out.",
            AccuracyWarning,
            stacklevel=user_stacklevel(),
        )

    def _warn(self, begins: Array, widths: Array) -> None:
        at = widths.argmin()
        warnings.warn(
            f"{self._coefficient.name} has a pulse of width {widths[at]:.2g} at t = {begins[at]:.9g}, "
            "too short to search the whole run for, so others like it may have been missed. Name the times "
            "of all such pulses in breakpoints, or use kicks= or period=.",
            AccuracyWarning,
            stacklevel=user_stacklevel(),
        )


def nearest_zero(times: Array) -> float:
    """Times closer to 0 than this are told apart no more finely than it is."""
    later = times[times > times[0]]
    return 1e-9 * float(later[0] - times[0]) if len(later) else 0.0


def _peaks(times: Array, values: Array) -> Array:
    """A column for each maximum and minimum: its time, width at half height, earlier foot and full width."""
    if not (span := np.ptp(values)):
        return np.zeros((4, 0))
    levels = np.rint((values - values.min()) * (_LEVELS / span))
    (moves,) = np.nonzero(np.diff(levels))
    rising = levels[moves + 1] > levels[moves]
    # Between two extremes the function is monotonic. The ends of the run count as extremes.
    turns = np.concatenate([[0], moves[1:][rising[1:] != rising[:-1]], [len(levels) - 1]])
    drops = np.abs(np.diff(levels[turns]))
    heights = np.minimum(np.append(drops, np.inf), np.append(np.inf, drops))
    travelled = np.append(0, np.cumsum(np.abs(np.diff(levels))))

    def sides(share: float) -> tuple[Array, Array]:
        first = travelled.searchsorted(travelled[turns] - share * heights) - 1
        last = travelled.searchsorted(travelled[turns] + share * heights)
        return times[np.maximum(first, 0)], times[np.minimum(last, len(times) - 1)]

    (rise, fall), (begins, ends) = sides(0.5), sides(_FOOT)
    return np.array([times[turns], fall - rise, begins, ends - begins])[:, heights > _LEAST_HEIGHT]
