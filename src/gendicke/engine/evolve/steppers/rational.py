"""exp(hL) x for a stiff, constant L, from the Krylov space of (1 - γL)⁻¹.

A step is as long as the integral of the residual allows. The evolution is a contraction, so that integral
bounds the error, also where fast oscillations have not died out.

The residual does not show rounding. An eigenvalue λ is held as 1 / (1 - γλ) to within ε, which moves it by
εγ|λ|² if γ is large. So γ follows the step's length only while no fast mode lives long enough to feel that.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gendicke.engine.evolve import costs
from gendicke.engine.evolve.steppers.base import (
    EPSILON,
    Step,
    Stepper,
    Stretch,
    Task,
    matrix_at,
    trace_factor,
)
from gendicke.engine.linalg.krylov import Arnoldi
from gendicke.engine.linalg.lu import LU, Cost
from gendicke.support.arrays import Array
from gendicke.support.threads import one_blas_thread

BASIS = 48
_CHECK_EVERY = 6
_FIRST_LENGTH = 1000  # in units of the fastest time scale, as are the next two
_LEAST_LENGTH = 10
_LEAST_GAMMA = 4
_GAMMAS_PER_STEP = 16
_EASY_BASIS, _GROWTH, _CAUTIOUS_GROWTH = 30, 8.0, 1.5
_TOLERANCE_SHARE = 0.01
_RESOLVED_LIFETIME = 1e10  # in units of the fastest time scale: what a factorisation can still measure


class _Projection(NamedTuple):
    basis: Array
    generator: Array
    """L in that basis."""
    reach: float
    size: int


class Rational(Stepper):
    name = "shift-invert Krylov"

    def __init__(self, task: Task, cost: Cost) -> None:
        super().__init__(task)
        self._cost, self._seconds = cost, 0.0
        self._factorised: tuple[tuple[float, ...], LU] | None = None
        self._stretch: Stretch | None = None
        self._length = self._most_gamma = 0.0

    def _resolvent(self, gamma: float, factors: Sequence[float]) -> LU:
        from scipy import sparse

        if self._factorised is None or self._factorised[0] != (gamma, *factors):
            self._factorised = None  # freed before the next one is made
            generator = self.task.generator
            matrix = matrix_at(generator, factors)
            self._factorised = (
                (gamma, *factors),
                LU(sparse.eye_array(generator.size) - gamma * matrix, self._cost),
            )
            self._seconds += self._cost.seconds
        return self._factorised[1]

    @one_blas_thread
    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        from scipy import linalg

        task, speed = self.task, stretch.bounds.speed
        if stretch is not self._stretch:
            self._stretch, self._most_gamma = stretch, math.inf
            # A shorter step could not compete with the explicit method.
            self._length = max(_FIRST_LENGTH / speed, 2 * task.hints.pace * self._cost.seconds)
        self._seconds, length = costs.RATIONAL_STEP, min(self._length, limit - t)
        # Few values of γ are used, so that a factorisation serves many steps.
        wanted = min(length / _GAMMAS_PER_STEP, max(self._most_gamma, _LEAST_GAMMA / speed))
        gamma = 4.0 ** round(math.log(wanted * speed, 4)) / speed
        basis, small, reach, size = self._project(stretch.factors, gamma, vector, length)
        if reach == length:
            self._length = max(length * (_GROWTH if size <= _EASY_BASIS else _CAUTIOUS_GROWTH), self._length)
        else:
            self._length = max(reach, length / _GAMMAS_PER_STEP, _LEAST_LENGTH / speed)
        traces = None if task.trace is None else task.trace.rows(basis)[:, 0]
        norm = np.linalg.norm(vector)

        def coordinates(elapsed: float) -> Array:
            column = linalg.expm(elapsed * small)[:, 0]
            if traces is None:
                return column
            return column * trace_factor(traces[0], traces @ column, float(norm * np.linalg.norm(column)))

        @one_blas_thread
        def sample(times: Array) -> Array:
            return np.array([coordinates(time - t) for time in times]) @ task.measure.rows(basis)

        last = coordinates(reach)
        allowed = _TOLERANCE_SHARE * task.tolerance
        rounding = _rounding(small, last, gamma, reach, allowed * reach / task.duration)
        if reach:
            room = allowed * max(min(1, _GROWTH * reach / (stretch.segment.end - t)), 1e-3)
            self._most_gamma = gamma * min(room / (_GROWTH * rounding or 1e-300), _GROWTH**2)
        end = limit if reach == limit - t else t + reach
        return Step(end, last @ basis, sample, self.name, self._seconds, allowed / 10 * bool(reach), rounding)

    def _project(self, factors: Sequence[float], gamma: float, vector: Array, length: float) -> _Projection:
        """The smallest space that covers `length`, or else the one that reaches furthest."""
        task, norm = self.task, float(np.linalg.norm(vector))
        if not norm:
            return _Projection(vector[None], np.zeros((1, 1)), length, 1)
        space = Arnoldi(self._resolvent(gamma, factors).solve, vector[None], BASIS, float)
        reach, small = 0.0, np.zeros((1, 1))
        while not space.finished and reach < length:
            space.advance(_CHECK_EVERY)
            size, defect = space.steps, 0.0
            if space.size > size:
                following = space.basis[size]
                defect = space.hessenberg[size, size - 1]
                defect *= np.linalg.norm(following / gamma - task.generator.apply(factors, following))
                task.hints.applications += 1
            inverse = np.linalg.pinv(space.hessenberg[:size, :size], rcond=0)
            projected = (np.eye(size) - inverse) / gamma
            own = _trusted_length(projected, defect * inverse[-1], length, _TOLERANCE_SHARE * task.tolerance)
            if own > reach:
                reach, small = own, projected
        self._seconds += space.steps * (
            self._cost.solve_seconds + 2 * costs.STREAM * space.steps * len(vector)
        )
        return _Projection(norm * space.basis[: len(small)], small, reach, space.steps)

    def memory_span(self, stretch: Stretch, vector: Array) -> float:
        """For how long an error is remembered: the lifetime of the slowest mode but the steady state."""
        length, trace = stretch.segment.end - stretch.segment.start, self.task.trace
        gamma = min(length, _RESOLVED_LIFETIME / stretch.bounds.speed)
        solve = self._resolvent(gamma, stretch.factors).solve
        steady, probe, kept = solve(vector), np.random.default_rng(0).normal(size=len(vector)), 1.0
        # Entries that are empty and that nothing feeds, such as the diagonal's imaginary parts, stay empty.
        matrix = abs(matrix_at(self.task.generator, stretch.factors))
        probe *= (vector != 0) | (matrix.sum(axis=0) + matrix.sum(axis=1) > 0)
        for _ in range(3):  # inverse iteration
            probe = solve(probe / (np.linalg.norm(probe) or 1))
            if trace is not None:
                probe -= steady * (trace.measure(probe)[0] / trace.measure(steady)[0])
            kept = float(np.linalg.norm(probe))
        return min(length, gamma * kept / (1 - kept)) if kept < 0.5 else length


def _rounding(small: Array, last: Array, gamma: float, length: float, negligible: float) -> float:
    """What moving each eigenvalue by εγ|λ|² does to the modes that are left at the end of a step."""
    drift = EPSILON * gamma * length
    bound = drift * float(np.linalg.norm(small @ (small @ last)))
    if bound <= negligible:
        return bound
    # The bound is dominated by fast modes, which can lose no more than the little that they hold.
    rates, modes = np.linalg.eig(small)
    amplitudes = np.abs(np.linalg.lstsq(modes, last, rcond=None)[0])
    return min(bound, float(amplitudes @ np.minimum(drift * np.abs(rates) ** 2, 1)))


def _trusted_length(generator: Array, residual: Array, length: float, allowed: float) -> float:
    """The longest of length, length/2, ... over which ∫ |residual · exp(t generator) e₁| dt is allowed."""
    from scipy import linalg

    halvings = max(4, math.ceil(math.log2(max(np.abs(generator).sum(axis=0).max() * length, 1))))
    step = length / 2 ** (halvings + 2)
    column, error, trusted = np.eye(len(generator))[0], 0.0, 0.0
    with np.errstate(all="ignore"):  # a spurious Ritz value can overflow, and then nothing is trusted
        propagator = linalg.expm(step * generator)
        for octave in range(halvings + 1):
            for _ in range(4):
                before = abs(residual @ column)
                column = propagator @ column
                error += step * max(abs(residual @ column), before)
            if not error <= allowed:
                break
            trusted = length / 2 ** (halvings - octave)
            if octave:
                propagator, step = propagator @ propagator, 2 * step
    return trusted
