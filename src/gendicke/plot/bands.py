"""The diagonals of a block. The q-th carries the harmonic exp(iqφ) of a phase-space function."""

from collections.abc import Iterator

import numpy as np

from gendicke.support.arrays import Array, Matrix

INVISIBLE = 1e-20


def upper_bands(matrix: Matrix) -> Iterator[tuple[int, Array]]:
    """Each diagonal that holds anything, doubled if it also stands for its mirror image."""
    rows, columns = (abs(matrix) > INVISIBLE).nonzero()
    for q in np.flatnonzero(np.bincount(np.abs(columns - rows))).tolist():
        yield q, (2 if q else 1) * matrix.diagonal(q).astype(complex)
