"""High powers of the small matrix H that stands for one period in a Krylov space, and how far they hold."""

import math

import numpy as np

from gendicke.engine.evolve import costs
from gendicke.engine.evolve.stepping import look_shares
from gendicke.support.arrays import Array, Ints

_LOOKS_PER_OCTAVE = 48  # periods at which the error is read
_STRIDES_PER_ROW = 1 / 3  # products with a vector, half of which a squaring saves at the same cost


def octave(low: int, high: int) -> Ints:
    """Some periods from `low` to `high`, both included."""
    return np.unique([low, *(low + (high - low) * look_shares(_LOOKS_PER_OCTAVE)).astype(np.int64), high])


class Powers:
    """Hⁿ e_1 for any n, from a table of H, H², H⁴, ... The last of these is applied again and again."""

    def __init__(self, matrix: Array) -> None:
        self._table = [matrix]
        self._strides = [np.eye(1, len(matrix))[0]]
        """The powers of the table's last matrix, on e_1."""

    @staticmethod
    def seconds(size: int, highest: int) -> float:
        return costs.DENSE_PRODUCT * size**3 * (2 + math.log2(1 + highest / (_STRIDES_PER_ROW * size)))

    def columns(self, exponents: Ints) -> Array:
        """Exponents that share their leading binary digits share the work."""
        table, (prefixes, rows) = self._table, self._strides_to(exponents)
        for digit in reversed(range(len(table) - 1)):
            longer = np.unique(exponents >> digit)
            rows, odd = rows[prefixes.searchsorted(longer >> 1)], longer % 2 == 1
            rows[odd], prefixes = rows[odd] @ table[digit].T, longer
        return rows[prefixes.searchsorted(exponents)].T

    def measured(self, exponents: Ints, weights: Array) -> Array:
        """`columns(exponents).T @ weights`. If those are few, it is they that the lower powers move."""
        prefixes, rows = self._strides_to(exponents)
        digits = len(self._table) - 1
        if weights.shape[1] << digits > len(exponents):
            return self.columns(exponents).T @ weights
        moved = weights.T
        for power in self._table[:-1]:
            moved = np.vstack([moved, moved @ power])
        products = (rows @ moved.T).reshape(len(rows), 1 << digits, weights.shape[1])
        return products[prefixes.searchsorted(exponents >> digits), exponents % (1 << digits)]

    def _strides_to(self, exponents: Ints) -> tuple[Ints, Array]:
        """The distinct numbers of whole strides in some exponents, and a row for each."""
        table, highest = self._table, int(exponents.max())
        while highest >> (len(table) - 1) > 1 + _STRIDES_PER_ROW * len(table[0]):
            square = table[-1] @ table[-1]
            square[np.abs(square) < 1e-100] = 0  # subnormal numbers are slow
            table.append(square)
            self._strides = self._strides[::2]
        prefixes = np.unique(exponents >> (len(table) - 1))
        while len(self._strides) <= prefixes[-1]:
            self._strides.append(table[-1] @ self._strides[-1])
        return prefixes, np.array([self._strides[prefix] for prefix in prefixes])

    def reach(self, leak: float, periods: int, allowed: float) -> tuple[int, float]:
        """How many of the periods the space covers, and the error by then.

        In each period, `leak` times the last coordinate leaves the space. That is zero for one period less
        than the space's size, and then the product of the entries below the diagonal.
        """
        if not leak:
            return periods, 0.0
        reach, error = min(len(self._table[0]) - 1, periods), 0.0
        with np.errstate(all="ignore"):  # a spurious Ritz value can overflow, and then no more is trusted
            if leak * abs(self._table[0].diagonal(-1).prod()) > allowed:
                return reach, error
            while reach < periods:
                looks = octave(reach, min(2 * reach, periods))
                leaks = leak * np.abs(self.columns(looks)[-1])
                errors = error + np.cumsum(np.maximum(leaks[1:], leaks[:-1]) * np.diff(looks))
                good = int(np.argmin(np.append(errors <= allowed, False)))
                if good:
                    reach, error = int(looks[good]), float(errors[good - 1])
                if good < len(errors):
                    break
        return reach, error
