"""The factors (1 + L) D (1 + U) of a sparse matrix, one dense front at a time.

A front gathers the rows and columns of its pivots, and what its children left. Eliminating the pivots leaves
a dense matrix on its border, for its parent. The factors need no index for each entry, so a solve reads them
as fast as memory allows. Pivots stay on the diagonal, and the caller is told if that was not stable.
"""

import numpy as np

from gendicke.engine.linalg.frontal.dissection import Fronts, inverse_of
from gendicke.engine.linalg.matrices import column_sums
from gendicke.support.arrays import Array, Ints, Sparse
from gendicke.support.compiled import compiled
from gendicke.support.interrupt import interruptible

_NEARLY_SUBNORMAL = 1e-290  # smaller numbers are slow, and are set to 0
_LEFTOVERS = 4  # times the largest one: the dense matrices that wait for their parents at one time
_at = np.uint64  # an unsigned index spares Numba its test for negative ones


@compiled
def _factorise(
    fronts: Fronts, ranks: Ints, sides: tuple, factors: Array, inverses: Array, growth: Array
) -> None:
    """`sides` holds the CSR arrays of the matrix and of its transpose, and `factors` receives U and Lᵀ.

    `growth` receives the most that each pivot adds to any entry. A zero pivot leaves the rest as it is.
    """
    order, starts, parents, pointers, borders = fronts
    count, dtype = len(parents), factors.dtype
    youngest, siblings = np.full(count, -1, np.int32), np.full(count, -1, np.int32)
    slots, places, nothing = (
        np.empty(len(order), np.int32),
        np.empty(len(order), np.uint32),
        np.empty((0, 0), dtype),
    )
    leftovers, offset = [nothing for _ in range(count)], 0
    for front in range(count):
        start, pivots = starts[front], starts[front + 1] - starts[front]
        border = pointers[front + 1] - pointers[front]
        width = pivots + border
        for k in range(width):
            slots[start + k if k < pivots else borders[pointers[front] + k - pivots]] = k
        panels = np.zeros((2, pivots * width), dtype)  # the pivots' rows, and their columns
        for side in range(2):
            first, indices, values = sides[side]
            for i in range(pivots):
                for k in range(first[order[start + i]], first[order[start + i] + 1]):
                    if ranks[indices[k]] >= start + i:
                        panels[side, i * width + slots[ranks[indices[k]]]] += values[k]
        child = youngest[front]
        while child >= 0:
            left = leftovers[child]
            for k in range(len(left)):
                places[k] = slots[borders[pointers[child] + k]]
            for i in range(len(left)):
                for k in range(i, len(left) if places[i] < pivots else 0):
                    panels[0, _at(places[i] * width + places[k])] += left[i, k]
                    panels[1, _at(places[i] * width + places[k])] += left[k, i]
            child = siblings[child]

        outer = np.empty((2, pivots, border), dtype)
        for i in range(pivots):
            pivot = panels[0, i * width + i]
            if not abs(pivot) > 0:
                return
            inverse = inverses[start + i] = 1 / pivot
            growth[start + i] = abs(pivot)
            for side in range(2):
                own, largest = panels[side], 1.0
                for r in range(i + 1, pivots):
                    factor = inverse * panels[1 - side, i * width + r]
                    for k in range(r, width):
                        own[_at(r * width + k)] -= factor * own[_at(i * width + k)]
                for k in range(i + 1, width):
                    value = own[_at(i * width + k)] * inverse
                    size = abs(value.real) + abs(value.imag)
                    factors[side, _at(offset + k - i - 1)] = value = 0 if size < _NEARLY_SUBNORMAL else value
                    largest = max(largest, size)
                    if k >= pivots:
                        outer[side, i, _at(k - pivots)] = value if side else -value * pivot
                growth[start + i] *= largest
            offset += width - i - 1

        leftover, child = np.dot(outer[1].T, outer[0]), youngest[front]
        while child >= 0:
            left, inner = leftovers[child], 0
            for k in range(len(left)):
                slot = slots[borders[pointers[child] + k]]
                places[k], inner = max(slot - pivots, 0), inner + (slot < pivots)
            for i in range(inner, len(left)):
                for k in range(inner, len(left)):
                    leftover[places[i], places[_at(k)]] += left[_at(i), _at(k)]
            leftovers[child], child = nothing, siblings[child]
        if border:
            leftovers[front], siblings[front] = leftover, youngest[parents[front]]
            youngest[parents[front]] = front


@compiled
def _solve(fronts: Fronts, lower: Array, inverses: Array, upper: Array, x: Array, work: Array) -> None:
    """In place, with the unknowns in the order of elimination. `work` is as long as the widest front."""
    _, starts, _, pointers, borders = fronts
    offset = 0
    for front in range(len(starts) - 1):
        start, pivots = starts[front], starts[front + 1] - starts[front]
        width, before = pivots + pointers[front + 1] - pointers[front], pointers[front] - pivots
        for k in range(pivots):
            work[_at(k)] = x[_at(start + k)]
        for k in range(pivots, width):
            work[_at(k)] = x[_at(borders[_at(before + k)])]
        for i in range(pivots):
            value, count = work[_at(i)], width - i - 1
            x[_at(start + i)] = value * inverses[_at(start + i)]
            for k in range(count):
                work[_at(i + 1 + k)] -= value * lower[_at(offset + k)]
            offset += count
        for k in range(pivots, width):
            x[_at(borders[_at(before + k)])] = work[_at(k)]
    for front in range(len(starts) - 2, -1, -1):
        start, pivots = starts[front], starts[front + 1] - starts[front]
        width, before = pivots + pointers[front + 1] - pointers[front], pointers[front] - pivots
        for k in range(pivots, width):
            work[_at(k)] = x[_at(borders[_at(before + k)])]
        for i in range(pivots - 1, -1, -1):
            total, count = x[_at(start + i)], width - i - 1
            for k in range(count):  # backwards here too, or the processor would not read ahead
                total -= upper[_at(offset - 1 - k)] * work[_at(width - 1 - k)]
            offset -= count
            total = 0 if abs(total.real) + abs(total.imag) < _NEARLY_SUBNORMAL else total
            x[_at(start + i)] = work[_at(i)] = total


def bytes_needed(fronts: Fronts, matrix: Sparse) -> float:
    waiting = _LEFTOVERS * float(np.diff(fronts.pointers).max()) ** 2
    return matrix.dtype.itemsize * (2 * float(fronts.offsets[-1]) + waiting) + fronts.borders.nbytes


class FrontalFactors:
    """Stands for a `scipy.sparse.linalg.SuperLU`, if `growth` is moderate."""

    def __init__(self, matrix: Sparse, fronts: Fronts) -> None:
        """`matrix` is a CSR array of real or complex doubles."""
        self._fronts, self._ranks = fronts, inverse_of(fronts.order)
        self._widest = int((np.diff(fronts.starts) + np.diff(fronts.pointers)).max())
        self._factors = np.empty((2, fronts.offsets[-1]), matrix.dtype)
        self._inverses = np.empty(matrix.shape[0], matrix.dtype)
        self.nnz = self._factors.size + self._inverses.size
        turned = matrix.T.tocsr()
        sides = tuple(
            (own.indptr.astype(np.int32, copy=False), own.indices.astype(np.int32, copy=False), own.data)
            for own in (matrix, turned)
        )
        growth = np.full(matrix.shape[0], np.inf)
        interruptible(_factorise, fronts, self._ranks, sides, self._factors, self._inverses, growth)
        with np.errstate(all="ignore"):
            self.growth = float((growth[self._ranks] / (column_sums(matrix) + column_sums(turned))).max())
        """By how much the elimination may magnify rounding, beside each pivot's own row and column."""

    def solve(self, target: Array, form: str = "N") -> Array:
        """With the matrix, or for the `form` "H" with its adjoint. A real one needs a real target."""
        if target.ndim > 1:
            return np.column_stack([self.solve(column, form) for column in target.T])
        upper, lower = self._factors[::-1] if form == "H" else self._factors
        x = target.take(self._fronts.order).astype(upper.dtype, copy=False)
        x = x.conj() if form == "H" else x
        _solve(self._fronts, lower, self._inverses, upper, x, np.empty(self._widest, x.dtype))
        return (x.conj() if form == "H" else x).take(self._ranks)
