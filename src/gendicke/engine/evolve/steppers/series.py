"""What describes one Faber series, and its whole sum in compiled code for small matrices."""

import math
from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.kernels.base import NEGLIGIBLE
from gendicke.engine.evolve import costs
from gendicke.engine.evolve.steppers.base import LinearMap, Task
from gendicke.engine.evolve.steppers.modulation import Ratios, add_present, delay
from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import lean

QUIET_TERMS = 3
"""One or two terms can be small by chance."""

_TRUNCATION = 1e-4  # as a share of the tolerance, for a run of a few steps
_MANY_TERMS = 1e4  # in a run, beyond which each step must be that much more accurate


def allowed_term(task: Task, speed: float) -> float:
    """The share of the vector that a series may leave out."""
    return max(task.tolerance * _TRUNCATION * min(1, _MANY_TERMS / (speed * task.duration or 1)), 1e-15)


class Plan(NamedTuple):
    """One series. Term k is followed by (L + damping) v_k / outer - ratio · v_{k-1}."""

    outer: float
    ratio: float
    damping: float
    length: float
    mean: float
    """The term that weighs most at the end of the step."""
    allowed: float
    """The sum ends after `QUIET_TERMS` in a row that are smaller than this share of the vector."""
    hopeless: float
    """It is given up at a term that is larger than this."""


class SmallMatrices(NamedTuple):
    """Every group's compressed rows in three arrays, with a row of `pointers` for each."""

    pointers: Ints
    columns: Ints
    values: Array

    @classmethod
    def of(cls, generator: LinearMap) -> "SmallMatrices | None":
        """None unless the generator is a small sparse matrix."""
        matrices = [kernel.matrix for kernel in generator.kernels if hasattr(kernel, "matrix")]
        counts = [len(matrix.values) for matrix in matrices]
        seconds = costs.COMPILED_VALUE * (sum(counts) + generator.size)
        if not matrices or seconds > costs.COMPILED_TERM * len(counts):
            return None
        offsets = np.cumsum([0, *counts[:-1]])[:, None]
        pointers = np.array([matrix.pointers for matrix in matrices], dtype=np.int64) + offsets
        return cls(pointers, *(np.concatenate([matrix[field] for matrix in matrices]) for field in (1, 2)))

    @property
    def seconds(self) -> float:
        return costs.COMPILED_VALUE * (len(self.values) + self.pointers.size + 50)

    def sum(
        self, plan: Plan, ratios: Ratios, weights: Array, envelope: Array, terms: Array, sizes: Array
    ) -> Array | None:
        """The series from `terms[0]`, or None if it fails. Each term's norm over the first's goes to `sizes`.

        `terms` has a row for each term, if they are to be kept, or else just one.
        """
        first, (groups, powers), size = terms[0], ratios.numerators.shape, terms.shape[1]
        current, new = np.zeros((2, (groups + 1 if powers > 1 else 1) * size))
        current[:size], total = first, weights[0] * first
        delays = (tuple(ratios), np.empty((groups, powers, 2, size))) if powers > 1 else None
        factors = np.concatenate([[1.0], ratios.numerators[:, 0]])
        arrays = weights, envelope, terms, sizes, current, new, total
        return total if _sum(*self, *plan, float(first @ first), factors, *arrays, delays) else None


@lean
def add_product(pointers: Ints, columns: Ints, values: Array, x: Array, factor: float, out: Array) -> None:
    at = np.uint64(pointers[0])
    for row in range(np.uint64(len(out))):
        total, end = 0.0, np.uint64(pointers[row + np.uint64(1)])
        while at < end:
            total += values[at] * x[np.uint32(columns[at])]
            at += np.uint64(1)
        out[row] += factor * total


@lean
def _sum(
    pointers: Ints,
    columns: Ints,
    values: Array,
    outer: float,
    ratio: float,
    damping: float,
    length: float,
    mean: float,
    allowed: float,
    hopeless: float,
    norm: float,
    factors: Array,
    weights: Array,
    envelope: Array,
    terms: Array,
    sizes: Array,
    current: Array,
    new: Array,
    total: Array,
    delays: tuple | None,
) -> bool:
    """With `delays`, `current` and `new` are wide vectors. A constant generator compiles none of that."""
    size, quiet, fewest = np.uint64(len(total)), 0, mean
    for k in range(1, len(weights)):
        if delays is not None:
            ratios, history = delays
            add_present(0, len(total), current, ratios[0])
            delay(0, len(total), current, new, ratios, history, k - 1, 1 / (outer * length), ratio)
            fewest = max(mean, ratios[0].shape[1])
        shift, beta = damping / outer, -2 * ratio if k == 2 else -ratio
        for i in range(size):
            new[i] = shift * current[i] + beta * new[i]
        for group in range(len(pointers)):
            if delays is not None:
                source = current[group * len(total) :]
                add_product(pointers[group], columns, values, source, 1 / outer, new[: len(total)])
            elif factors[group]:
                add_product(pointers[group], columns, values, current, factors[group] / outer, new)
        square, kept = 0.0, k if k < len(terms) else 0
        for i in range(size):
            value = 0.0 if abs(new[i]) < NEGLIGIBLE else new[i]
            new[i] = terms[kept, i] = value
            square += value * value
            total[i] += weights[k] * value
        current, new = new, current
        sizes[k] = math.sqrt(square / norm) if norm else 0.0
        share = envelope[k] * sizes[k]
        if not share < hopeless:
            return False
        quiet = quiet + 1 if share <= allowed else 0
        if quiet >= QUIET_TERMS and k > fewest:
            return True
    return False
