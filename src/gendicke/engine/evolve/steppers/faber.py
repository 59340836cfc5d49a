"""A step as a series of Faber polynomials of the generator, which may itself change with time.

They are Chebyshev's polynomials, moved and scaled to an ellipse that passes through 0 and holds most of the
spectrum. The series converges for any ellipse, and is cut off by the measured size of its terms, so a poor
ellipse costs time and not accuracy. One series gives expectation values at every time within the step.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.bounds import Bounds
from gendicke.engine.apply.kernels.base import Recurrence, observe_nothing
from gendicke.engine.apply.kernels.small import faber_coefficients
from gendicke.engine.evolve import costs
from gendicke.engine.evolve.steppers.base import EPSILON, Step, Stepper, Stretch, Whole
from gendicke.engine.evolve.steppers.fit import Fit, Fitter
from gendicke.engine.evolve.steppers.modulation import ModulatedKernel, Ratios
from gendicke.engine.evolve.steppers.series import QUIET_TERMS, Plan, SmallMatrices, allowed_term
from gendicke.support.arrays import Array
from gendicke.support.errors import ConvergenceError

_WEIGHTLESS = 1e-23
_FEWEST_TERMS, _MOST_TERMS = 100.0, 2000.0  # the range of a step's greatest length
_MOST_KEPT_TERMS = 200.0  # where they are kept whole, a sample costs a pass over all of them
_PROMPT_SECONDS = 0.5
_FIRST_STEP = 30  # in units of the slower of damping and frequency, where the plain ellipse starts to fail
_HUMP = 10  # a term this much larger than the vector shows that the spectrum leaves the ellipse
_LONG_SERIES = 200  # terms, beyond which a longer step gains little
_OUTGROWN_SHARE = 0.95  # of the terms that stayed small: the most that a step's mean may be
_MOST_WIDENING = 3.0
_MOST_GROWTH = 3.0
_SURPLUS = 28  # terms beyond those of a constant generator, at which a step covers most time for its cost
_FEW_SAMPLES = 8  # with more, measuring every term costs less than summing the vector for each
_MOST_TRIES = 60


class _Sum(NamedTuple):
    vector: Array
    terms: int
    hump: float
    """The largest term, in units of the vector's norm."""
    combine: Callable[[Array], Array]
    """From rows of the terms' coefficients to rows of what is measured."""


class Faber(Stepper):
    name = "Faber series"

    @functools.cached_property
    def small(self) -> SmallMatrices | None:
        return SmallMatrices.of(self.task.generator)

    @functools.cached_property
    def _buffers(self) -> list[Array]:
        return [self.task.generator.new_vector() for _ in range(2)]

    @functools.cached_property
    def _modulated(self) -> ModulatedKernel:
        return ModulatedKernel(self.task.generator, self._fitter.deepest)

    @functools.cached_property
    def _fitter(self) -> Fitter:
        return Fitter(self.task, (self.small or self.task.generator).seconds, compiled=bool(self.small))

    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        task, hints, varying = self.task, self.task.hints, not stretch.segment.constant
        small = self.small
        term_seconds = small.seconds if small else task.generator.seconds
        # Short steps keep Ctrl-C from losing much; they may grow as the run does.
        most = min(max(_PROMPT_SECONDS / term_seconds, hints.applications / 10, _FEWEST_TERMS), _MOST_TERMS)
        if (small or isinstance(task.measure, Whole)) and (first_sample - t) * stretch.bounds.speed < most:
            most = min(most, _MOST_KEPT_TERMS) if first_sample < limit else most
        before = hints.applications
        for _ in range(_MOST_TRIES):
            end, bounds, fit = self._extent(stretch, t, limit, most)
            if end == t:
                break
            plan = self._plan(bounds, end - t, bool(fit.ratios.depths.any()))
            found = self._sum(small, plan, fit.ratios, t, vector, first_sample < end)
            self._learn(plan, found, varying, cut_short=end == limit)
            if found is not None:
                seconds = costs.STEP + term_seconds * (hints.applications - before) * (1 + varying / 2)
                error = plan.allowed + EPSILON * found.hump + fit.error
                sample = functools.partial(_sample, plan, found, t)
                return Step(end, found.vector, sample, self.name, seconds, error, fit.unavoidable)
        raise ConvergenceError(
            f"The series for the propagator diverges at t = {t:g}. Check that the rates times the span of "
            "tlist are of a size that double precision can hold."
        )

    def _extent(
        self, stretch: Stretch, t: float, limit: float, most_terms: float
    ) -> tuple[float, Bounds, Fit]:
        """The end of the next step, with the generator's bounds and factors on it."""
        hints, bounds = self.task.hints, stretch.bounds
        while True:
            wanted = hints.faber or (_FIRST_STEP / min(bounds) if min(bounds) else math.inf)
            if bounds.speed:
                wanted = min(wanted, most_terms / bounds.speed)
                wanted = min(
                    wanted, _OUTGROWN_SHARE * hints.outgrown / self._widened(bounds).speed or math.inf
                )
            if stretch.segment.constant:
                return _even_end(t, limit, wanted), bounds, Fit(Ratios.constant(stretch.factors), [])
            end = _even_end(t, limit, max(min(wanted, hints.fit or math.inf), 16 * math.ulp(t)))
            fit, length = self._fitter(stretch.segment, t, end)
            # A step that a limit cut short is no reason to shorten the next one.
            hints.fit = max(length, hints.fit) if end == limit and length > end - t else length
            if fit is not None:
                bounds = stretch.bounds_for(fit.reach)
                if bounds.speed * (end - t) <= 2 * most_terms:
                    return end, bounds, fit
                if end - t <= 32 * math.ulp(t):
                    return t, bounds, fit

    def _learn(self, plan: Plan, found: _Sum | None, varying: bool, cut_short: bool) -> None:
        """Set the next length, and the width of the next ellipse."""
        hints = self.task.hints
        too_long = 0 < hints.outgrown < plan.mean
        if not too_long and (found.hump > _HUMP if found else not varying):
            hints.widening = min(1.5 * hints.widening, _MOST_WIDENING)
        if found is None:
            hints.faber = plan.length / 2
            return
        growth = 1.0 if found.hump > _HUMP else _MOST_GROWTH
        if varying:
            # Off the real axis of time the solution grows fast, and that adds terms faster than length does.
            surplus = max(found.terms - plan.mean - 4 * math.sqrt(plan.mean), 1)
            growth = min(growth, ((_SURPLUS + plan.mean / 5) / surplus) ** 0.7)
        if growth < 1 or not cut_short:
            hints.faber = growth * plan.length if varying else max(hints.faber, growth * plan.length)
        elif hints.faber:
            hints.faber = max(hints.faber, growth * plan.length)

    def _widened(self, bounds: Bounds) -> Bounds:
        """Slowly damped oscillations lie outside the plain ellipse, so it is widened until they fit."""
        return Bounds(bounds.damping + self.task.hints.widening * min(bounds), bounds.frequency)

    def _plan(self, bounds: Bounds, length: float, varying: bool) -> Plan:
        allowed = allowed_term(self.task, bounds.speed)
        # Terms larger than the sum cancel, and leave their rounding behind.
        hopeless = min(max(10 * allowed / EPSILON, 300), 1e5)
        damping, speed = (wide := self._widened(bounds)).damping, wide.speed
        if varying or not speed:
            speed = max(speed, 1 / length)
        outer, ratio = (damping + speed) / 2, (damping - speed) / (damping + speed)
        return Plan(outer, ratio, damping, length, speed * length, allowed, hopeless)

    def _sum(
        self, small: SmallMatrices | None, plan: Plan, ratios: Ratios, t: float, vector: Array, sampled: bool
    ) -> _Sum | None:
        """None if the terms grow too large or do not die out."""
        task = self.task
        # This stays below the order from which `faber_coefficients` gives zeros, which would end any series.
        most = int(plan.mean + 15 * math.sqrt(plan.mean) + (58 if ratios.depths.any() else 40))
        weights = faber_coefficients(np.array([plan.length * plan.outer]), plan.ratio, most + 1)[0]
        # Earlier times weight the first terms more, and single coefficients can vanish by chance.
        envelope = np.maximum.accumulate(np.abs(weights[::-1]))[::-1].copy()
        sizes = np.full(most + 1, -1.0)
        sizes[0] = 1
        if small is None:
            terms = np.empty((most + 1 if sampled else 0, task.measure.size))
            total = self._sum_large(plan, ratios, weights, envelope.tolist(), t, vector, terms, sizes)
        else:
            terms = np.empty((most + 1 if sampled else 1, len(vector)))
            terms[0] = vector
            total = small.sum(plan, ratios, weights, envelope, terms, sizes)
        count = int(np.count_nonzero(sizes != -1))
        task.hints.applications += count - 1
        self._note_growth(sizes[:count] * envelope[0])
        if total is None:
            return None

        def combine(coefficients: Array) -> Array:
            if small is None:  # these are measured already, all but the last
                return coefficients[:, :-1] @ terms[: count - 1]
            if len(coefficients) < _FEW_SAMPLES:
                return task.measure.rows(coefficients @ terms[:count])
            return coefficients @ task.measure.rows(terms[:count])

        return _Sum(total, count, max(1.0, float((sizes * envelope).max())), combine)

    def _note_growth(self, humps: Array) -> None:
        """From what each term would be at the greatest weight: how long a series may be.

        An eigenvalue outside the ellipse makes the terms grow from rounding at a steady rate, and no wider
        ellipse holds one that is barely damped. Stopping short of that costs little if the series is long.
        """
        hints = self.task.hints
        if len(humps) > _LONG_SERIES and (first := int(np.argmax(humps > 1))) > _LONG_SERIES:
            hints.outgrown = float(first)
        elif hints.outgrown and not (humps > 1).any():
            hints.outgrown = max(hints.outgrown, float(len(humps)))

    def _sum_large(
        self,
        plan: Plan,
        ratios: Ratios,
        weights: Array,
        envelope: list[float],
        t: float,
        vector: Array,
        measured: Array,
        sizes: Array,
    ) -> Array | None:
        """As `SmallMatrices.sum`. The terms are measured into the rows of `measured`, if it has any."""
        task, generator = self.task, self.task.generator
        # The first terms of a long step weigh nothing, and a weight of zero spares a pass over the sum.
        weights[: np.argmax(np.abs(weights) > _WEIGHTLESS)] = 0
        total = generator.new_vector()
        np.multiply(vector, weights[0], out=total)
        norm = math.sqrt(np.einsum("i,i", vector, vector))
        alpha, shift = 1 / plan.outer, plan.damping / plan.outer
        quiet, stride = 0, int(0.05 / generator.seconds) + 1
        recurrence, current, previous = self._begin(plan, ratios, vector, norm)
        for k, weight in enumerate(weights.tolist()[1:], 1):
            beta = -plan.ratio * (2 if k == 2 else 1)
            observe = (
                functools.partial(task.measure.measure, current[: len(vector)], measured[k - 1])
                if len(measured)
                else observe_nothing
            )
            square = recurrence(current, previous, total, alpha, shift, beta, weight, observe=observe)
            current, previous = previous, current
            sizes[k] = size = math.sqrt(square) / (norm or 1)
            share = envelope[k] * size
            if not share < plan.hopeless:
                return None
            quiet = quiet + 1 if share <= plan.allowed else 0
            if quiet >= QUIET_TERMS and k > max(plan.mean, ratios.numerators.shape[1]):
                generator.complete(total)
                return total
            if not k % stride:
                task.tick(t + plan.length * k / len(weights))
        return None

    def _begin(
        self, plan: Plan, ratios: Ratios, vector: Array, norm: float
    ) -> tuple[Recurrence, Array, Array]:
        """The recurrence, its term 0, and the zeros before that."""
        if ratios.depths.any():
            self._modulated.begin(vector, ratios, 1 / (plan.outer * plan.length), plan.ratio)
            return self._modulated.combine, self._modulated.wide[0], self._modulated.wide[1]
        current, previous = self._buffers
        current[:], previous[:] = vector, 0
        return (
            self.task.generator.recurrence([1.0, *ratios.numerators[:, 0].tolist()], norm),
            current,
            previous,
        )


def _even_end(t: float, limit: float, wanted: float) -> float:
    """The end of the first of the fewest equal steps to `limit`."""
    count = math.ceil((limit - t) / wanted * (1 - 1e-9))
    return limit if count <= 1 else t + (limit - t) / count


def _sample(plan: Plan, found: _Sum, start: float, times: Array) -> Array:
    return found.combine(faber_coefficients((times - start) * plan.outer, plan.ratio, found.terms))
