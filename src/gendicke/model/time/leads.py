"""Times at which to look for a pulse that is too short for evenly spread probes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gendicke.model.time.coefficient import Formula
from gendicke.model.time.pieces import Samples, margins
from gendicke.model.time.tracing import trace_of
from gendicke.support.arrays import Array

_MOST_COMBINED = 16  # numbers, whose sums, differences and products are tried
_ASIDE = 4  # margins; a lead may be an edge or a pole, so it is probed on either side
_TAIL = 100  # a value so many times both its neighbours is the tail of something between them
_MOST_TAILS = 64
_ZOOM = np.linspace(0, 1, 9)
_MOST_ZOOMS = 24  # each narrows the search four times


class Leads(NamedTuple):
    probes: Array
    stated: Array
    """Sorted times at which a pulse is not one of many, since the formula would have named the others too."""
    may_vanish: bool = True
    """Whether the formula shows a reason why it could be zero throughout."""
    step: float = math.inf
    """The time for which each entry holds, if it picks them from an array as `samples[int(t / step)]`."""


def leads_of(formula: Formula | None, start: float, end: float, nearest_zero: float) -> Leads:
    """The times that a formula does something at. If it cannot be followed, any number in it may be one."""
    nothing = np.zeros(0)
    if formula is None:
        return Leads(nothing, nothing)
    trace, contents = trace_of(formula.function, start, end), formula.contents
    guesses = set() if trace.complete else _combined(contents.numbers)
    has_reason = trace.complete or trace.muted or any(trace.times) or len(contents.knots) > 0
    may_vanish = has_reason or 0 in contents.numbers or not contents.numbers
    inside = np.array(sorted(own for own in trace.times | guesses if start <= own <= end))
    for pole in trace.poles:  # beside it, as in (1 - cos x) / x², the formula may give only noise
        inside = inside[~(np.abs(inside - pole) <= _ASIDE * margins(inside, nearest_zero))]
    aside = _ASIDE * margins(inside, nearest_zero)
    probes = np.concatenate([inside - aside, inside + aside, (inside[1:] + inside[:-1]) / 2])
    probes = probes[(probes > start + margins(np.array(start), nearest_zero)) & (probes < end)]
    is_index = 0 < trace.rounded_slope * (end - start) <= 2 * contents.longest
    step = 1 / trace.rounded_slope if is_index else math.inf
    return Leads(probes, inside if trace.complete else nothing, may_vanish, step)


def _combined(numbers: list[float]) -> set[float]:
    """Such as a start plus a delay, or a time in some unit."""
    some = list(dict.fromkeys(numbers))[:_MOST_COMBINED]
    return {*numbers, *(own for a in some for b in some if a <= b for own in (a + b, b - a, a * b))}


def follow_tails(sample: Callable[[Array], Array], probes: Samples) -> list[Samples]:
    """Climb to the top of each pulse of which a probe has seen only a faint tail."""
    sizes = np.abs(probes.values)
    (tails,) = np.nonzero(sizes[1:-1] > _TAIL * np.maximum(sizes[:-2], sizes[2:]))
    tails = tails[sizes[tails + 1] < sizes.max() / _TAIL][:_MOST_TAILS]  # a taller one is seen anyway
    before, top, after = (probes.times[tails + shift] for shift in range(3))
    found: list[Samples] = []
    while len(top) and len(found) < _MOST_ZOOMS:
        times = np.sort(np.column_stack([before[:, None] + np.outer(after - before, _ZOOM), top]))
        found.append(Samples(times.ravel(), sample(times.ravel())))
        sizes, rows = np.abs(found[-1].values).reshape(times.shape), np.arange(len(times))
        best = sizes.argmax(axis=1)
        top, step = times[rows, best], (after - before) / (len(_ZOOM) - 1)
        spiky = np.median(sizes, axis=1) < sizes[rows, best] / 2
        before, top, after = (
            own[spiky] for own in (np.maximum(top - step, before), top, np.minimum(top + step, after))
        )
    return found
