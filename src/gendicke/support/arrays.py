"""Names for the array types that signatures use."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.integer[Any]]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no annotations
Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array


def dense(matrix: Matrix) -> Array:
    """A NumPy array, whichever way the matrix was stored."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def concatenated_ranges(starts: Ints, lengths: Ints) -> Ints:
    """`range(start, start + length)` for each pair, end to end."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - ends + lengths, lengths) + np.arange(ends[-1] if len(ends) else 0)
