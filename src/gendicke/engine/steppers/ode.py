"""SciPy's adaptive integrators, for a generator that changes with time."""

import math
from typing import Any

import numpy as np

from gendicke.engine.factorisation import factorisation_cost
from gendicke.engine.steppers.base import Step, Stepper
from gendicke.support.arrays import Array
from gendicke.support.errors import ConvergenceError

_FINEST = 3e-14  # SciPy accepts no smaller relative tolerance


class RungeKutta(Stepper):
    name = "DOP853"
    _solver: Any = None

    def _tolerances(self, t: float, size: int) -> tuple[float, float]:
        """For one step: relative to each entry, and to the root mean square of them all."""
        # The errors of the many steps of a long run add up.
        steps = self.problem.bounds(t).speed * self.problem.duration
        tolerance = max(self.problem.tolerance * min(0.01, 10 / max(steps, 1)), _FINEST)
        # SciPy's norm is a root mean square, which dilutes an error in a few entries.
        return max(tolerance * min(1, 10 / math.sqrt(size)), _FINEST), tolerance / 100

    def _options(self) -> dict[str, Any]:
        return {}

    def _overhead(self, solver: Any) -> float:
        """The cost of a step apart from its applications."""
        return 1e-4 + 6e-8 * solver.n

    def advance(self, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        from scipy import integrate

        problem, generator, solver = self.problem, self.problem.generator, self._solver
        before = generator.applications
        rtol, atol = self._tolerances(t, len(vector))
        atol = max(atol * math.sqrt(np.einsum("i,i", vector, vector) / len(vector)), 1e-90)
        if solver is None or solver.y is not vector or solver.t_bound != limit:
            first = self.memory.get(self.name) or 0.1 / max(problem.bounds(t).speed, 1 / (limit - t))
            solver = self._solver = getattr(integrate, self.name)(
                lambda time, x: generator.apply(problem.factors(time), np.ascontiguousarray(x)),
                t,
                vector,
                limit,
                first_step=min(first, limit - t),
                rtol=rtol,
                atol=atol,
                **self._options(),
            )
        solver.rtol, solver.atol = rtol, atol
        failure = solver.step()
        if failure or not np.isfinite(solver.y.sum()):
            raise ConvergenceError(
                f"{self.name} cannot reach its tolerance at t = {t:g}: {failure or 'the state overflowed.'} "
                "Check the time-dependent coefficients there, and name any sudden change in breakpoints."
            )
        if solver.t < limit or solver.h_abs > self.memory.get(self.name, 0):
            self.memory[self.name] = float(solver.h_abs)

        def sample(times: Array) -> Array:
            between = solver.dense_output()
            return np.array([problem.readout.measure(np.ascontiguousarray(between(time))) for time in times])

        seconds = generator.seconds * (generator.applications - before) + self._overhead(solver)
        return Step(float(solver.t), solver.y, sample, seconds)


class Radau(RungeKutta):
    """The implicit method, for stiff models."""

    name = "Radau"

    def _tolerances(self, t: float, size: int) -> tuple[float, float]:
        # Its estimate is of third order and its result of fifth.
        return max(self.problem.tolerance, _FINEST), self.problem.tolerance

    def _options(self) -> dict[str, Any]:
        matrices = self.problem.generator.matrices()

        def jacobian(t: float, x: Array) -> Any:
            return sum(f * matrix for f, matrix in zip(self.problem.factors(t), matrices, strict=True))

        return {"jac": jacobian}

    def _overhead(self, solver: Any) -> float:
        # It factorises a real and a complex matrix on about every other step.
        return 2 * factorisation_cost(self.problem.generator.layout).seconds
