"""SciPy's implicit Radau method, for a stiff generator that changes with time."""

import math
from typing import Any

import numpy as np

from gendicke.engine.evolve import costs
from gendicke.engine.evolve.steppers.base import Step, Stepper, Stretch, Task
from gendicke.engine.linalg.lu import Cost
from gendicke.support.arrays import Array
from gendicke.support.errors import ConvergenceError

_FINEST_TOLERANCE = 3e-14  # rounding would keep a smaller one from being met
_RESCALING = 3  # the factor by which the entries may change in size before the absolute tolerance follows


class Radau(Stepper):
    name = "Radau"

    def __init__(self, task: Task, cost: Cost) -> None:
        super().__init__(task)
        self._cost = cost
        self._solver: Any = None
        self._scale = 0.0

    def _start(self, stretch: Stretch, t: float, vector: Array, limit: float) -> Any:
        from scipy import integrate

        task, matrices = self.task, self.task.generator.matrices()
        # A first step that is much shorter than this could not compete with the explicit method.
        competitive = task.hints.pace * self._cost.seconds / 10
        length = task.hints.radau or max(0.1 / max(stretch.bounds.speed, 1 / (limit - t)), competitive)
        # Its estimate is of third order and its result of fifth, so the tolerance needs no margin.
        return integrate.Radau(
            lambda time, x: task.generator.apply(stretch.factors_at(time), np.ascontiguousarray(x)),
            t,
            vector,
            limit,
            first_step=min(length, limit - t),
            rtol=max(task.tolerance, _FINEST_TOLERANCE),
            atol=max(task.tolerance * self._scale, 1e-90),
            jac=lambda time, x: sum(f * m for f, m in zip(stretch.factors_at(time), matrices, strict=True)),
        )

    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        task, solver, hints = self.task, self._solver, self.task.hints
        scale = math.sqrt(np.einsum("i,i", vector, vector) / len(vector))
        rescaled = not self._scale / _RESCALING <= scale <= self._scale * _RESCALING
        if solver is None or solver.y is not vector or solver.t_bound != limit or rescaled:
            self._scale = scale
            solver = self._solver = self._start(stretch, t, vector, limit)
            calls = factorisations = 0
        else:
            calls, factorisations = solver.nfev, solver.nlu
        failure = solver.step()
        if failure or not np.isfinite(solver.y.sum()):
            raise ConvergenceError(
                f"Radau cannot reach its tolerance at t = {t:g}: {failure or 'the state overflowed.'} "
                "Check the time-dependent coefficients there, and name any sudden change in breakpoints."
            )
        # A step that a limit cut short is no reason to shorten the next one.
        hints.radau = max(solver.step_size, hints.radau if solver.t >= limit else 0)
        calls, factorisations = solver.nfev - calls, solver.nlu - factorisations
        hints.applications += calls

        def sample(times: Array) -> Array:
            return task.measure.rows(np.ascontiguousarray(solver.dense_output()(times).T))

        seconds = costs.RADAU_STEP + calls * (task.generator.seconds + self._cost.solve_seconds)
        seconds += 2 * max(factorisations, 0.5) * self._cost.seconds  # every other one is complex
        return Step(float(solver.t), solver.y, sample, self.name, seconds, task.tolerance / 100)
