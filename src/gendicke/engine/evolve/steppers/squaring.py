"""exp(hL) x for a small, constant L whose fast oscillations outlast what other methods can afford.

A table holds exp(2^k δ L) - 1 as dense matrices, each made by squaring the one before. Any time is then a sum
of its binary digits and a remainder below δ. Keeping the 1 apart keeps slow rates from being rounded away.
"""

import math

import numpy as np

from gendicke.engine.evolve import costs
from gendicke.engine.evolve.steppers.base import (
    EPSILON,
    Step,
    Stepper,
    Stretch,
    matrix_at,
    trace_factor,
)
from gendicke.support.arrays import Array, Sparse
from gendicke.support.interrupt import interruptible
from gendicke.support.memory import memory_limit

_TAYLOR_TERMS = 18  # enough for δ|L| ≤ 1


def _change(matrix: Sparse, lengths: Array | float, columns: Array) -> Array:
    """(exp(length · L) - 1) on each column, by Horner's rule."""
    change = np.zeros_like(columns)
    for order in range(_TAYLOR_TERMS, 0, -1):
        change = (matrix @ (columns + change)) * (lengths / order)
    return change


class Tabulating(Stepper):
    """Leaves a stretch to `other` until that has cost as much as the table of `squaring`, and would again.

    The matrix has `size` rows.
    """

    def __init__(self, other: Stepper, squaring: Stepper, size: int) -> None:
        super().__init__(other.task)
        self._other, self._squaring, self._size = other, squaring, size
        self._stretch: Stretch | None = None
        self._spent, self._began, self._tabulated = 0.0, 0.0, False

    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        if stretch is not self._stretch:
            self._stretch, self._spent, self._began, self._tabulated = stretch, 0.0, t, False
        self._tabulated = self._tabulated or self._pays(stretch, t)
        stepper = self._squaring if self._tabulated else self._other
        step = stepper.advance(stretch, t, vector, limit, first_sample)
        self._spent += step.seconds
        return step

    def _pays(self, stretch: Stretch, t: float) -> bool:
        size, left = self._size, stretch.segment.end - t
        digits = math.log2(2 + 4 * stretch.bounds.speed * left)
        cost = costs.DENSE_PRODUCT * digits * size**3 + costs.RATIONAL_STEP * digits
        fits = 8 * (digits + 4) * size**2 < memory_limit() / 4
        resolved = EPSILON * stretch.bounds.speed * left < 1  # or rounding would overflow
        return fits and resolved and self._spent > cost and self._spent * left > cost * (t - self._began)


class Squaring(Stepper):
    name = "repeated squaring"
    _stretch: Stretch | None = None
    _began = 0.0

    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        task = self.task
        if stretch is not self._stretch or t < self._began:
            self._stretch, self._began = stretch, t
            self._tabulate(stretch, stretch.segment.end - t)

        def vectors(times: Array) -> Array:
            counts, rest = np.divmod(times - t, self._unit)
            columns = np.tile(vector[:, None], len(times))
            columns += _change(self._matrix, rest, columns)
            for digit, change in enumerate(self._table):
                odd = np.floor(np.ldexp(counts, -digit)) % 2 == 1
                columns[:, odd] += change @ columns[:, odd]
            rows = np.ascontiguousarray(columns.T)
            if task.trace is not None:
                traces, norms = task.trace.rows(rows)[:, 0], np.linalg.norm(rows, axis=1)
                rows *= trace_factor(task.trace.measure(vector)[0], traces, norms)[:, None]
            return rows

        def sample(times: Array) -> Array:
            return task.measure.rows(vectors(times))

        return Step(limit, vectors(np.array([limit]))[0], sample, self.name, costs.STEP, 8 * EPSILON)

    def _tabulate(self, stretch: Stretch, longest: float) -> None:
        self._table: list[Array] = []  # freed before the next one is made
        self._matrix = matrix_at(self.task.generator, stretch.factors)
        self._unit = math.ldexp(1, -math.frexp(abs(self._matrix).sum(axis=0).max())[1])
        table = [_change(self._matrix, self._unit, np.eye(self.task.generator.size))]
        while math.ldexp(self._unit, len(table)) <= longest:
            square = 2 * table[-1] + interruptible(np.matmul, table[-1], table[-1])
            square[np.abs(square) < 1e-100] = 0  # subnormal numbers are slow
            table.append(square)
        self._table = table
