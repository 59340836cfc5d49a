"""Steppers that wrap others: one changes method where a model is stiff, one stops where it has settled."""

import math

import numpy as np

from gendicke.engine.evolve.steppers.base import EPSILON, Step, Stepper, Stretch
from gendicke.support.arrays import Array

_TURN_GROWTH = 2.5
_FAST_GROWTH = 3.0
_FIRST_WINDOW, _LONGEST_WINDOW = 500.0, 2e4  # in units of the fastest time scale


class Switching(Stepper):
    """Gives an explicit and an implicit method turns, and stays with the implicit one while it is faster.

    The explicit method's turns grow from `trial` seconds, and the other's more slowly, so little is lost
    where that never pays.
    """

    def __init__(self, explicit: Stepper, implicit: Stepper, trial: float) -> None:
        super().__init__(explicit.task)
        self._steppers, self._trial = (explicit, implicit), trial

    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        hints = self.task.hints
        if not stretch.bounds.speed:
            return self._steppers[0].advance(stretch, t, vector, limit, first_sample)
        step = self._steppers[hints.implicit].advance(stretch, t, vector, limit, first_sample)
        pace, turn = (step.end - t) / step.seconds, hints.turn or self._trial
        hints.spent += step.seconds
        if not hints.implicit:
            hints.pace = pace
        else:
            # Steps that are still growing fast have not yet shown what the method can do.
            if pace > hints.pace or step.end - t > _FAST_GROWTH * hints.longest:
                hints.spent = 0.0
            hints.longest = max(hints.longest, step.end - t)
        if hints.implicit and hints.spent > math.sqrt(turn * self._trial) / 2:
            hints.implicit, hints.spent, hints.turn = False, 0.0, _TURN_GROWTH * turn
        elif not hints.implicit and hints.spent > turn:
            # Near the end of a stretch, a factorisation could not repay its cost.
            hints.implicit = bool(stretch.segment.end - step.end > pace * self._trial)
            hints.spent *= not hints.implicit
        return step


class Settling(Stepper):
    """Holds the state once it changes too slowly for the rest of the run to show it.

    A constant generator contracts, so the change over one window bounds that over every later one.
    """

    name = "a settled state"

    def __init__(self, moving: Stepper) -> None:
        super().__init__(moving.task)
        self._moving = moving
        self._stretch: Stretch | None = None
        self._earlier: tuple[float, Array] | None = None
        self._settled, self._window = False, _FIRST_WINDOW

    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        task = self.task
        if stretch is not self._stretch:
            self._stretch, self._earlier, self._settled, self._window = stretch, None, False, _FIRST_WINDOW
        # Past this, any further change is rounding. The estimate made beforehand says whether that matters.
        if self._settled or EPSILON * stretch.bounds.speed * (t - stretch.segment.start) > 1:
            row = task.measure.measure(vector)
            return Step(limit, vector, lambda times: np.tile(row, (len(times), 1)), self.name, 1e-6)
        step = self._moving.advance(stretch, t, vector, limit, first_sample)
        then, earlier = self._earlier = self._earlier or (t, vector)
        window = step.end - then
        if window * stretch.bounds.speed >= self._window:
            self._earlier, self._window = None, min(2 * self._window, _LONGEST_WINDOW)
            # The part along the state itself is the drift of its trace.
            norm = np.linalg.norm(earlier) or 1.0
            drift = (earlier @ step.vector) / norm**2
            change, allowed = np.linalg.norm(step.vector - drift * earlier), task.tolerance * norm
            if math.isclose(drift, 1, abs_tol=task.tolerance) and change * task.duration <= allowed * window:
                # A state that returns after each window may still move within it.
                slope = np.linalg.norm(task.generator.apply(stretch.factors, step.vector))
                self._settled = bool(slope * window <= allowed)
        return step
