"""A ket under a constant H, from its eigenvectors: a step of any length then costs the same."""

from collections.abc import Sequence

import numpy as np

from gendicke.engine.evolve import costs
from gendicke.engine.evolve.steppers.base import EPSILON, Step, Stepper, Stretch
from gendicke.support.arrays import Array
from gendicke.support.interrupt import interruptible
from gendicke.support.memory import memory_limit

_WORKSPACE = 5  # matrices that LAPACK holds at once


class Diagonalising(Stepper):
    """Leaves each H to `series` until that would have cost more than diagonalising it.

    `diagonals` replace each group's own, as they do in the series, so that both give the ket the same phase.
    """

    name = "diagonalisation"

    def __init__(self, series: Stepper, diagonals: Sequence[Array], sample_count: int) -> None:
        super().__init__(series.task)
        self._series, self._size = series, series.task.generator.size // 2
        self._diagonals = diagonals
        self._real = not any(group.effective.values.real.any() for group in self.task.terms.groups)
        width = 1 if self._real else 4
        self._product = costs.STREAM * width * self._size**2
        self._cost = (
            costs.DIAGONALISATION * width * self._size**3
            + 4 * costs.DENSE_PRODUCT * sample_count * self._size**2
        )
        self._room = int(memory_limit() / 2 / (16 * self._size**2)) - _WORKSPACE
        self._spent: dict[tuple[float, ...], float] = {}
        self._known: dict[tuple[float, ...], tuple[Array, Array]] = {}

    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        key = stretch.factors
        per_time = stretch.bounds.speed * self.task.generator.seconds
        # Within a stretch the work done is lost either way, so the choice is made at its start.
        if t == stretch.segment.start and key not in self._known and len(self._known) < self._room:
            ahead = costs.STEP + per_time * (stretch.segment.end - t)
            if self._spent.get(key, 0) + ahead > self._cost:
                self._known[key] = self._diagonalise(key)
        if key not in self._known or 2 * self._product > costs.STEP + per_time * (limit - t):
            step = self._series.advance(stretch, t, vector, limit, first_sample)
            self._spent[key] = self._spent.get(key, 0) + step.seconds
            return step
        (energies, modes), size = self._known[key], self._size
        halves = vector.reshape(2, size) @ modes.conj()
        amplitudes = halves[0] + 1j * halves[1]

        def vectors(times: Array) -> Array:
            turned = amplitudes * np.exp(-1j * np.outer(times - t, energies))
            if not self._real:
                turned = turned @ modes.T
            halves = np.hstack([turned.real, turned.imag])
            return (halves.reshape(-1, size) @ modes.T).reshape(halves.shape) if self._real else halves

        def sample(times: Array) -> Array:
            return self.task.measure.rows(vectors(times))

        return Step(limit, vectors(np.array([limit]))[0], sample, self.name, self._product, 8 * EPSILON)

    def _diagonalise(self, factors: tuple[float, ...]) -> tuple[Array, Array]:
        hamiltonian = np.zeros((self._size, self._size), dtype=float if self._real else complex)
        for factor, group in zip(factors, self.task.terms.groups, strict=True):
            values = 1j * factor * group.effective.values
            hamiltonian[group.effective.rows, group.effective.columns] += (
                values.real if self._real else values
            )
        hamiltonian[np.diag_indices(self._size)] = np.array(factors) @ self._diagonals
        if self._cost < 0.01:
            return np.linalg.eigh(hamiltonian)
        return interruptible(np.linalg.eigh, hamiltonian)
