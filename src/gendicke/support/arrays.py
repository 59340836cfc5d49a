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
    ends = lengths.cumsum()
    return (starts - ends + lengths).repeat(lengths) + np.arange(ends[-1] if len(ends) else 0)


def row_codes(rows: Ints) -> Ints:
    """One integer for each row, equal for equal rows and sorting as the rows do."""
    codes = np.zeros(len(rows), dtype=np.int64)
    span = 1
    for column in rows.T if len(rows) else ():
        lowest = column.min()
        width = int(column.max() - lowest) + 1
        if span * width >= 2**62:
            codes = np.unique(codes, return_inverse=True)[1]
            span = len(rows)
        codes = codes * width + (column - lowest)
        span *= width
    return codes


def unique_rows(rows: Ints) -> Ints:
    """`np.unique(rows, axis=0)`, many times faster."""
    return rows[np.unique(row_codes(rows), return_index=True)[1]]


def difference_set(rows: Ints) -> Ints:
    """The distinct differences between rows; for many rows, the whole box that holds them."""
    if len(rows) <= 256:
        return unique_rows((rows[:, None] - rows).reshape(-1, rows.shape[1]))
    reach = np.ptp(rows, axis=0)
    steps = np.maximum(np.gcd.reduce(rows - rows[0], axis=0), 1)
    counts = reach // steps
    return (np.indices(2 * counts + 1).reshape(len(reach), -1).T - counts) * steps


def find_rows(table: Ints, rows: Ints) -> Ints:
    """The position of each row in a table of distinct rows, or -1."""
    codes = row_codes(np.concatenate([table, rows]))
    known, wanted = codes[: len(table)], codes[len(table) :]
    order = np.argsort(known, kind="stable")
    found = order[np.minimum(np.searchsorted(known[order], wanted), len(table) - 1)]
    return np.where(known[found] == wanted, found, -1)
