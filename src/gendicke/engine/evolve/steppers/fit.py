"""The factors of a varying generator as functions of the share u of a step, and how long the step may be.

Each is a polynomial, cut from its Chebyshev series. For large vectors it may be a ratio of two, whose product
with the denominator has no terms of the next few degrees (a Chebyshev-Padé approximation).
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.kernels.preference import preference
from gendicke.engine.evolve import costs
from gendicke.engine.evolve.steppers.base import Task, factor_samples
from gendicke.engine.evolve.steppers.chebyshev import CANCELLING, NODES, allowed_misfit, expand, tables
from gendicke.engine.evolve.steppers.modulation import MOST_DEPTH, Ratios
from gendicke.model.time.timeline import Segment
from gendicke.support.arrays import Array
from gendicke.support.compiled import lean

_MOST_DEGREE = 8  # a step that needs more is too long for the series anyway
_CACHED_ENTRIES = 6000  # of all groups: with fewer, finding ratios costs more than a polynomial's delays
_NO_FIT = 1e100  # finite, since the speed of a group that does nothing multiplies it
_NEAREST_POLE = 2.0  # in lengths of the step: the series feels the factors about that far away
_CIRCLE = (_NEAREST_POLE * np.exp(1j * np.linspace(0, np.pi, 17))) ** np.arange(MOST_DEPTH + 1)[:, None]
_ROUGH_SHARE = 1e-3  # of the tolerance, for a step on which a higher degree does not help: a kink, or noise
_SHORTEST = 64  # units in the last place of the time, below which a step is taken however it fits
_WORTH_REFITTING = 0.6  # of a length, if that is cheaper: a fit costs far less than a series
_LENGTHS = 48  # that are weighed, between the most shrinking and the most growth
_MOST_GROWTH, _MOST_SHRINKING, _SAFETY = 3.0, 0.1, 0.9


class Fit(NamedTuple):
    ratios: Ratios
    reach: list[float]
    """The modulus of each factor that the series must allow for."""
    error: float = 0.0
    """An estimate of the misfit's effect on the vector."""
    unavoidable: float = 0.0
    """The same, for a step that is taken only because time cannot be divided further."""


@functools.cache
def _pade_equations() -> tuple[Array, Array, Array]:
    """For each depth d: what takes a series f to the terms d + 1 to 2d of T_j f, what fills the unused
    equations, and which degrees are used."""
    products = np.zeros((len(NODES), MOST_DEPTH, MOST_DEPTH, MOST_DEPTH + 1))
    for depth in range(1, MOST_DEPTH + 1):
        for row, j in itertools.product(range(depth), range(depth + 1)):
            for n in (depth + 1 + row - j, depth + 1 + row + j):
                products[n, depth - 1, row, j] += 0.5
    used = np.tri(MOST_DEPTH, MOST_DEPTH + 1, 1)
    return products.reshape(len(NODES), -1), np.eye(MOST_DEPTH) * (1 - used[:, None, 1:]), used


def _ratios_of(series: Array) -> tuple[Array, Array, Array]:
    """For each series and depth from 1: the powers in P and in Q, and the sum of the misfit's series.

    That is `_NO_FIT` where there is no such ratio, or it may have a pole near the step.
    """
    (to_values, to_series, to_powers, _), (products, filler, used) = tables(), _pade_equations()
    count = MOST_DEPTH + 1
    equations = (series @ products).reshape(-1, MOST_DEPTH, MOST_DEPTH, count)
    square = equations[..., 1:] + filler
    square[np.linalg.det(square) == 0] = np.eye(MOST_DEPTH)
    denominators = np.ones((*equations.shape[:2], count))
    denominators[..., 1:] = -np.linalg.solve(square, equations[..., :1])[..., 0]
    with np.errstate(all="ignore"):
        values, below = (series @ to_values)[:, None], denominators @ to_values[:count]
        numerators = (values * below) @ to_series[:, :count] * used
        misfit = np.abs((values - numerators @ to_values[:count] / below) @ to_series).sum(axis=-1)
        numerators, denominators = (own @ to_powers[:count, :count] for own in (numerators, denominators))
        numerators, denominators = (own / denominators[..., :1] for own in (numerators, denominators))
        # Q has no zero within a circle if it does not wind round 0 along it, and half of the circle tells.
        around = denominators @ _CIRCLE
        turns = np.angle(around[..., 1:] / around[..., :-1])
        safe = (np.abs(turns.sum(axis=-1)) < 1) & (np.abs(turns).max(axis=-1) < np.pi / 2)
    return numerators, denominators, np.where(safe & (misfit < _NO_FIT), misfit, _NO_FIT)


@lean
def _cheapest_growth(
    errors: Array, orders: Array, bends: Array, allowed: float, mean: float, term: float, power: float
) -> float:
    """The factor on the length that costs least for the time covered: a longer step needs more depth.

    The error at each depth grows as the length to the power `orders`. `bends` are the polynomials' errors.
    """
    best, least = _MOST_SHRINKING, math.inf
    for step in range(_LENGTHS):
        growth, depth = _MOST_SHRINKING * (_MOST_GROWTH / _MOST_SHRINKING) ** (step / (_LENGTHS - 1)), 0
        while depth < len(errors) and errors[depth] * (growth / _SAFETY) ** orders[depth] > allowed:
            depth += 1
        if depth == len(errors):
            break
        # Measured: the series needs more terms as the factors bend, since it feels them off the real axis.
        terms = growth * mean + 4 * math.sqrt(growth * mean) + 10 + (orders[depth] - 1) ** 2 / 3
        terms += 18 * bends[1] * growth**3 + 200 * bends[2] * growth**4
        cost = (costs.STEP + terms * (term + depth * power)) / growth
        if cost < least:
            best, least = growth, cost
    return best


class Fitter:
    """`term_seconds` is the cost of a term of the series, before the factors add theirs.

    A `compiled` series takes only polynomials. No fit has a greater depth than `deepest`.
    """

    def __init__(self, task: Task, term_seconds: float, compiled: bool) -> None:
        self._task, entries = task, task.generator.size * (len(task.generator.bounds) - 1)
        self._large = not compiled and (entries > _CACHED_ENTRIES or preference().kernel is not None)
        self.deepest = MOST_DEPTH if self._large else _MOST_DEGREE
        self._speeds = np.array([own.speed for own in task.generator.bounds])
        self._seconds = term_seconds, 3 * costs.STREAM * entries

    def __call__(self, segment: Segment, start: float, end: float) -> tuple[Fit | None, float]:
        """The fit, or None if a shorter step should be tried; and the length to try next."""
        task, length, to_powers = self._task, end - start, tables().to_powers
        first, last = segment.inside(start), segment.inside(end)
        values = factor_samples(task.terms, first + (last - first) * NODES)
        angles, grain = length * self._speeds, math.ulp(max(abs(start), abs(end)))
        blur = min(4 * max(grain, segment.margin) / length, 1e-3)
        series, each = expand(values, blur)
        each = each[:, : _MOST_DEGREE + 1] * angles[:, None]
        errors = bends = each.sum(axis=0)
        allowed = float(allowed_misfit(task, length))
        if errors[-1] > errors[-4] / 20:
            allowed = max(allowed, _ROUGH_SHARE * task.tolerance)
        orders = np.arange(1.0, _MOST_DEGREE + 2)
        if self._large:
            tops, bottoms, misfits = _ratios_of(series[1:])
            misfits *= angles[1:, None] / np.arange(4, 2 * MOST_DEPTH + 3, 2)
            better = misfits < each[1:, 1 : MOST_DEPTH + 1]
            errors = np.append(errors[0], np.minimum(misfits, each[1:, 1 : MOST_DEPTH + 1]).sum(axis=0))
            orders[1 : MOST_DEPTH + 1] += np.arange(1, MOST_DEPTH + 1) * better.any(axis=0)
        # The series converges for negative u too, where the factors may be larger than on the step.
        reach = np.abs(values).max(axis=1) + np.abs(series[:, 1])
        growth = _cheapest_growth(errors, orders, bends, allowed, float(reach @ angles), *self._seconds)
        fits = errors <= allowed
        depth = int(fits.argmax())
        divisible = length > _SHORTEST * max(grain, segment.margin / 4)
        if divisible and (not fits[depth] or growth < _WORTH_REFITTING):
            return None, length * min(growth, _WORTH_REFITTING)
        numerators = series[1:, : depth + 1] @ to_powers[: depth + 1, : depth + 1]
        denominators = np.zeros_like(numerators)
        denominators[:, 0] = 1
        if self._large and depth:
            chosen = better[:, depth - 1]
            numerators[chosen] = tops[chosen, depth - 1, : depth + 1]
            denominators[chosen] = bottoms[chosen, depth - 1, : depth + 1]
        depths = (np.logical_or(numerators, denominators) * np.arange(depth + 1)).max(axis=1)
        ratios = Ratios(numerators, denominators, depths)
        if not fits[depth]:
            return Fit(ratios, reach.tolist(), 0.0, float(errors[depth])), length
        return Fit(ratios, reach.tolist(), float(errors[depth]) / CANCELLING), growth * length
