"""What describes one Faber series, and its whole sum in compiled code for small matrices."""

import math
from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.kernels.base import NEGLIGIBLE
from gendicke.engine.evolve import costs
from gendicke.engine.evolve.steppers.base import LinearMap
from gendicke.engine.evolve.steppers.modulation import add_present, delay
from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import compiled

QUIET_TERMS = 3
"""One or two terms can be small by chance."""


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


@compiled
def _add_product(pointers: Ints, columns: Ints, values: Array, x: Array, factor: float, out: Array) -> None:
    at = np.uint64(pointers[0])
    for row in range(np.uint64(len(out))):
        total, end = 0.0, np.uint64(pointers[row + np.uint64(1)])
        while at < end:
            total += values[at] * x[np.uint32(columns[at])]
            at += np.uint64(1)
        out[row] += factor * total


@compiled
def sum_small(
    matrices: tuple, plan: tuple, ratios: tuple, weights: Array, envelope: Array, terms: Array, total: Array
) -> tuple[int, float]:
    """Add the series from `terms[0]` to `total`. Returns the number of terms, 0 if it fails, and the largest.

    The terms are kept in `terms` for as long as it has rows.
    """
    pointers, columns, values = matrices
    outer, ratio, damping, length, mean, allowed, hopeless = plan
    numerators, _, depths = ratios
    size, deepest = len(total), numerators.shape[1] - 1
    history = np.empty((len(depths), max(deepest - 1, 0), 2, size))
    current, new = np.zeros(len(pointers) * size), np.zeros(len(pointers) * size)
    norm, hump, quiet = 0.0, 1.0, 0
    for i in range(size):
        current[i], total[i] = terms[0, i], weights[0] * terms[0, i]
        norm += terms[0, i] ** 2
    for k in range(1, len(weights)):
        if deepest:
            add_present(0, size, current, numerators)
            delay(0, size, current, new, ratios, history, k - 1, 1 / (outer * length), ratio)
        shift, beta = damping / outer, -ratio * (2 if k == 2 else 1)
        for i in range(size):
            new[i] = shift * current[i] + beta * new[i]
        for group in range(len(pointers)):
            if group and depths[group - 1]:
                _add_product(pointers[group], columns, values, current[group * size :], 1 / outer, new[:size])
            elif factor := numerators[group - 1, 0] if group else 1.0:
                _add_product(pointers[group], columns, values, current, factor / outer, new[:size])
        square = 0.0
        for i in range(size):
            new[i] = 0.0 if abs(new[i]) < NEGLIGIBLE else new[i]
            square += new[i] ** 2
            total[i] += weights[k] * new[i]
        for i in range(size if k < len(terms) else 0):
            terms[k, i] = new[i]
        current, new = new, current
        share = envelope[k] * math.sqrt(square / norm) if norm else 0.0
        if not share < hopeless:
            return 0, hump
        hump, quiet = max(hump, share), quiet + 1 if share <= allowed else 0
        if quiet >= QUIET_TERMS and k > max(mean, deepest + 1):
            return k + 1, hump
    return 0, hump
