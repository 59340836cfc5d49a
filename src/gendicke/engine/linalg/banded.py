"""LU factorisation by LAPACK of a matrix whose band is well filled, for which a sparse one gains nothing."""

import numpy as np

from gendicke.engine.linalg.lu import TOO_LARGE, SingularMatrix
from gendicke.support.arrays import Array, Sparse
from gendicke.support.memory import require_memory


class BandedLU:
    """The factors of `shift` - `matrix`, for a CSR array with no entry stored twice."""

    def __init__(self, matrix: Sparse, shift: complex = 0.0) -> None:
        from scipy.linalg import get_lapack_funcs

        size, dtype = matrix.shape[0], np.result_type(matrix.dtype, shift)
        offsets = np.arange(size, dtype=np.int32).repeat(np.diff(matrix.indptr)) - matrix.indices
        self._below, self._above = int(offsets.max(initial=0)), int(-offsets.min(initial=0))
        diagonal = self._below + self._above  # the rows above the band take what pivoting adds
        shape = diagonal + self._below + 1, size
        require_memory(dtype.itemsize * shape[0] * size, f"Factorising {size:,} unknowns", TOO_LARGE)
        band = np.zeros(shape, dtype=dtype, order="F")
        band[diagonal + offsets, matrix.indices] = -matrix.data
        band[diagonal] += shift
        factorise, self._solve = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        self._factors, self._pivots, zero_pivot = factorise(band, self._below, self._above, overwrite_ab=True)
        if zero_pivot:
            raise SingularMatrix("A pivot is exactly zero.")

    def solve(self, target: Array) -> Array:
        if np.iscomplexobj(target) and not np.iscomplexobj(self._factors):
            return self.solve(target.real) + 1j * self.solve(target.imag)
        return self._solve(self._factors, self._below, self._above, target, self._pivots)[0]
