"""A sparse matrix as runs along its diagonals, which vector instructions can apply."""

from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.kernels.assembled import RealMatrix
from gendicke.engine.apply.kernels.preference import preference
from gendicke.engine.apply.kernels.small import CHUNK
from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import lean

_SHORTEST_MEAN = 12  # shorter runs do not repay the start of a vector loop
_MOST_PADDING = 1.3  # zeros inside the runs cost as much as values


class Runs(NamedTuple):
    bounds: Ints
    """The runs of each chunk of rows. Empty if the matrix is too irregular to gain."""
    table: Ints
    """For each run: its first row within the chunk, first column, length, and place in `values`."""
    values: Array


@lean
def _find_runs(matrix: tuple, scratch: tuple, bounds: Ints, table: Ints, values: Array) -> int:
    """Fill `bounds`, and the other two unless they are empty. Returns the number of values."""
    pointers, columns, entries = matrix
    size = len(pointers) - 1
    slots, found = scratch  # for each diagonal, its run in this chunk; and those runs
    filled = 0
    for chunk in range(len(bounds) - 1):
        rows, count = range(chunk * CHUNK, min((chunk + 1) * CHUNK, size)), 0
        for row in rows:
            for k in range(pointers[row], pointers[row + 1]):
                diagonal = columns[k] - row + size
                if not slots[diagonal]:
                    count += 1
                    slots[diagonal], found[count, 0], found[count, 1] = count, row, columns[k]
                found[slots[diagonal], 2] = row + 1 - found[slots[diagonal], 0]
        for run in range(1, count + 1):
            found[run, 3] = filled
            filled += found[run, 2]
        for row in rows if len(values) else range(0):
            for k in range(pointers[row], pointers[row + 1]):
                run = slots[columns[k] - row + size]
                values[found[run, 3] + row - found[run, 0]] = entries[k]
        for run in range(1, count + 1):
            slots[found[run, 1] - found[run, 0] + size] = 0
            found[run, 0] -= rows.start
            for field in range(4 if len(values) else 0):
                table[bounds[chunk] + run - 1, field] = found[run, field]
        bounds[chunk + 1] = bounds[chunk] + count
    return filled


def runs_of(matrix: RealMatrix, width: int) -> Runs:
    """`width` is the number of columns."""
    bounds = np.zeros(-(-(len(matrix.pointers) - 1) // CHUNK) + 1, dtype=np.int64)
    nothing = Runs(bounds[:0], np.zeros((0, 4), dtype=np.int64), np.zeros(0))
    diagonals = len(matrix.pointers) + width
    scratch = np.zeros(diagonals, dtype=np.int32), np.empty((diagonals, 4), dtype=np.int64)
    size = _find_runs(tuple(matrix), scratch, bounds, nothing.table, nothing.values)
    gains = _SHORTEST_MEAN * bounds[-1] < size < _MOST_PADDING * len(matrix.values)
    if not (gains if preference().diagonal_runs is None else preference().diagonal_runs):
        return nothing
    runs = Runs(bounds, np.empty((bounds[-1], 4), dtype=np.int64), np.zeros(size))
    _find_runs(tuple(matrix), scratch, *runs)
    return runs
