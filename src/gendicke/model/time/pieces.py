"""Cutting one function of time into pieces on which it is smooth.

A piece is kept if one polynomial, fitted at its Chebyshev points, also passes through every probe within it.
If not, it is cut at its discontinuities, which bisection locates to rounding, or else at a knot or in the
middle. All the pieces of one generation are treated at once, so the cost is in proportion to their number.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gendicke.support.arrays import Array, Ints, concatenated_ranges
from gendicke.support.errors import ConvergenceError

_DEGREE = 32
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_FIT = 1e-9  # of the function's variation on the piece
_FIT_BETWEEN_PROBES = 1e-3  # a short piece cannot be missed, so an integrator's error control can do the rest
_LEAST_VARIATION = 1e-4  # of the function's peak, which keeps the fit's tolerance above rounding
_LEAST_JUMP = 1e-6  # of the variation
_SHORTEST = 64  # margins, below which rounding of the times hides the function's shape
_FAR_FROM_FITTING = 1e-2  # of the variation: a series that ends so high has not begun to fall
_EVEN_SLOPE = 0.05  # of an interval's slope: if both neighbours' differ by less, it holds no jump
_EIGHTHS = np.arange(1, 8)
_MOST_PIECES = 400_000
_REPEATED = 16  # values of each generation that are asked for twice


class Samples(NamedTuple):
    times: Array
    values: Array

    def joined(self, *others: "Samples") -> "Samples":
        times, values = map(np.concatenate, zip(self, *others, strict=True))
        order = np.argsort(times, kind="stable")
        return Samples(times[order], values[order])


@functools.cache
def _to_chebyshev() -> Array:
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE)).T


def margins(times: Array, nearest_zero: float) -> Array:
    """How far from a discontinuity at each time a function is surely on one side of it."""
    return 4 * np.spacing(np.maximum(np.abs(times), nearest_zero))


class Pieces:
    """`edges` bound the pieces, `constant` says which are flat, and `seen` holds the values at their nodes.

    `spacing(t)` is the distance between the probes near t. A `continuous` function is not searched for jumps.
    """

    def __init__(
        self,
        sample: Callable[[Array], Array],
        name: str,
        edges: Array,
        knots: Array,
        probes: Samples,
        spacing: Callable[[Array], Array],
        nearest_zero: float,
        continuous: bool,
    ) -> None:
        self._sample, self._name, self._knots, self._probes = sample, name, knots, probes
        self._spacing, self._nearest_zero, self._continuous = spacing, nearest_zero, continuous
        self._peak = float(np.abs(probes.values).max())
        self._starts: list[Array] = []
        self._flat: list[Array] = []
        self.seen: list[Samples] = []
        starts, ends = edges[:-1], edges[1:]
        while len(starts):
            if len(starts) + sum(map(len, self._starts)) > _MOST_PIECES + 2 * len(knots) + len(edges):
                raise ConvergenceError(
                    f"{name} needs more than {_MOST_PIECES:,} smooth pieces. Pass period= if it repeats, use "
                    "a rotating frame, shorten tlist, or give noise as an array."
                )
            starts, ends = self._generation(starts, ends)
        starts = np.concatenate(self._starts)
        order = np.argsort(starts)
        self.edges, self.constant = np.append(starts[order], edges[-1]), np.concatenate(self._flat)[order]

    def _generation(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Keep the pieces that are smooth, and return the parts of the others."""
        before, after = (margins(own, self._nearest_zero) for own in (starts, ends))
        middles = (starts + ends) / 2
        low, high = np.minimum(starts + before, middles), np.maximum(ends - after, middles)
        nodes = np.minimum(low[:, None] + (high - low)[:, None] * ((_NODES + 1) / 2), high[:, None])
        values = self._sample(nodes.ravel()).reshape(nodes.shape)
        self._peak = max(self._peak, float(np.abs(values).max()))
        first = self._probes.times.searchsorted(low)
        counts = self._probes.times.searchsorted(high) - first
        brief = ends - starts < 2 * self._spacing(middles)
        change, misfit = self._judge(low, high, values, first, counts, brief)
        # Judging by the variation finds a pulse on a large offset, or one far weaker than another.
        variation = np.maximum(change, _LEAST_VARIATION * self._peak)
        # Far from t = 0, rounding of the times is noise in the values.
        noise = variation * np.minimum(_DEGREE * np.maximum(before, after) / (ends - starts), _LEAST_JUMP)
        rough = misfit > _FIT * variation + noise
        rough &= high - low >= _SHORTEST * np.maximum(before, after)
        cuts = np.zeros(0)
        if rough.any() and not self._continuous:
            within = concatenated_ranges(first[rough], counts[rough])
            probed = Samples(self._probes.times[within], self._probes.values[within])
            cuts = self._jumps(
                probed.joined(Samples(nodes[rough].ravel(), values[rough].ravel())), starts, variation
            )
        if rough.any():
            whole = rough & (cuts.searchsorted(starts) == cuts.searchsorted(ends))
            left, right = self._knots.searchsorted(low, "right"), self._knots.searchsorted(high)
            knotted = whole & (right > left)
            short = brief & (misfit <= _FIT_BETWEEN_PROBES * self._peak)
            rough &= ~(whole & ~knotted & short)
            halved = whole & ~knotted & ~short
            more = [self._knots[(left + right)[knotted] // 2], middles[halved]]
            if whole.all() and not any(map(len, self._starts)):  # rough everywhere: halves would be rough too
                quartered = halved & (misfit > _FAR_FROM_FITTING * variation)
                more += [(own + middles)[quartered] / 2 for own in (starts, ends)]
                more.append(
                    self._knots[(left[:, None] + (right - left)[:, None] * _EIGHTHS // 8)[knotted].ravel()]
                )
            cuts = np.unique(np.concatenate([cuts, *more]))
        self._starts.append(starts[~rough])
        self._flat.append(change[~rough] == 0)
        self.seen.append(Samples(nodes[~rough].ravel(), values[~rough].ravel()))
        return np.sort(np.append(starts[rough], cuts)), np.sort(np.append(ends[rough], cuts))

    def _judge(
        self, low: Array, high: Array, values: Array, first: Ints, counts: Ints, brief: Array
    ) -> tuple[Array, Array]:
        """For each piece, how much the function changes, and how far it is from the polynomial.

        If none is `brief` and the nodes alone show that none fits, the probes are not compared.
        """
        base = values[:, 0]
        series = (values - base[:, None]) @ _to_chebyshev()
        change, misfit = np.abs(values - base[:, None]).max(axis=1), np.abs(series[:, -4:]).max(axis=1)
        (probed,) = np.nonzero(counts)
        counts = counts[probed]
        within, bounds = concatenated_ranges(first[probed], counts), np.cumsum(counts) - counts

        def spread(own: Array) -> Array:
            """From a value for each piece to one for each probe."""
            return own if len(own) == 1 else own.repeat(counts)

        rest = self._probes.values[within] - spread(base[probed])
        change[probed] = np.maximum(change[probed], np.maximum.reduceat(np.abs(rest), bounds))
        variation = np.maximum(change, _LEAST_VARIATION * self._peak)
        if not brief.any() and (misfit > 2 * _LEAST_JUMP * variation).all():
            return change, misfit
        sizes = np.abs(series[probed])
        (used,) = np.nonzero((sizes > _FIT / 100 * change[probed, None]).any(axis=0))
        if len(used):
            centres, halves = (spread(own[probed] / 2) for own in (high + low, high - low))
            doubled, later, latest = 2 * (self._probes.times[within] - centres) / halves, 0.0, 0.0
            for column in series[probed, used[-1] :: -1].T:  # Clenshaw's recurrence
                later, latest = latest, doubled * latest - later + spread(column)
            rest = rest - (latest - doubled / 2 * later)
        misfit[probed] = np.maximum(misfit[probed], np.maximum.reduceat(np.abs(rest), bounds))
        return change, misfit

    def _jumps(self, samples: Samples, starts: Array, variation: Array) -> Array:
        """Bisect the intervals that stand out. A change persists only if it is a discontinuity."""
        times, values = samples
        owners = starts.searchsorted(times, "right") - 1
        changes = np.abs(np.diff(values)) * (owners[1:] == owners[:-1]) / variation[owners[1:]]
        largest = np.zeros(len(starts))
        np.maximum.at(largest, owners[1:], changes)
        slopes = np.concatenate([[np.inf], changes / np.maximum(np.diff(times), 1e-300), [np.inf]])
        steep = (slopes[1:-1] > 8 * np.minimum(slopes[:-2], slopes[2:])) & (
            changes > largest[owners[1:]] / 16
        )
        (at,) = np.nonzero((steep | (changes == largest[owners[1:]])) & (changes > 0))
        self._refuse_random(
            Samples(*(own[np.append(at, at + 1)[:: len(at) // _REPEATED + 1]] for own in samples))
        )
        # Bisection finds a jump only if it is a good share of the change, and then the slope stands out.
        own, sides = slopes[at + 1], slopes[[at, at + 2]]
        at = at[(changes[at] > _LEAST_JUMP) & (np.abs(sides - own) > _EVEN_SLOPE * own).any(axis=0)]
        left, right, before, after = times[at], times[at + 1], values[at], values[at + 1]
        least, found = np.abs(after - before) / 8, [np.zeros(0)]
        while len(left):
            middle = (left + right) / 2
            value = self._sample(middle)
            early = np.abs(value - before) > np.abs(after - value)
            left, before = np.where(early, left, middle), np.where(early, before, value)
            right, after = np.where(early, middle, right), np.where(early, value, after)
            persists = np.abs(after - before) >= least
            going = persists & (right - left > margins(right, self._nearest_zero) / 4)
            if not going.all():
                found.append(right[persists & ~going])
                left, right, before, after, least = (
                    own[going] for own in (left, right, before, after, least)
                )
        return np.unique(np.concatenate(found))

    def _refuse_random(self, samples: Samples) -> None:
        again = self._sample(samples.times)
        if (differs := np.abs(again - samples.values) > 1e-12 * self._peak).any():
            raise random_function(self._name, samples.times[differs][0])


def random_function(name: str, t: float) -> ValueError:
    return ValueError(
        f"{name} must give the same value whenever it is asked for the same time, but at t = {t:g} it gave "
        "two. Draw the noise once, as an array with one value for each time in tlist, and pass that array."
    )
