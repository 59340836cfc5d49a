"""Expectation values as linear functions of a layout's vector."""

from collections.abc import Sequence

import numpy as np

from gendicke.engine.apply.kernels.small import CHUNK, weighted_sums
from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis.space import BasisMatrix
from gendicke.engine.terms.frame import Frame
from gendicke.support.arrays import Array, Ints
from gendicke.support.twofold import Twofold

_Piece = tuple[Ints, Ints, Array]


def diagonal_matrix(mask: Array) -> BasisMatrix:
    """The projector on some basis states."""
    (states,) = np.nonzero(mask)
    return BasisMatrix(np.append(0, np.cumsum(mask)), states, np.ones(len(states)))


def _runs(sums: Ints, addresses: Ints) -> Ints:
    """The rows of `weighted_sums`' table for some weights."""
    chunks = addresses // CHUNK
    bounds = np.flatnonzero(
        np.concatenate([[True], (sums[1:] != sums[:-1]) | (chunks[1:] != chunks[:-1]), [True]])
    )
    return np.column_stack([bounds[:-1], bounds[1:], sums[bounds[:-1]], chunks[bounds[:-1]]])


class Readout:
    """Tr(O ρ) for several matrices O, as `size` real sums: two for each frequency that O sees."""

    def __init__(self, matrices: Sequence[BasisMatrix], layout: Layout, frame: Frame, length: int) -> None:
        self._frequencies: list[Twofold] = []
        self.size = 0
        pieces: list[_Piece] = [(np.zeros((0, 4), dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))]
        filled = 0
        for matrix in matrices:
            for runs, addresses, weights in self._add(matrix, layout, frame, length):
                runs[:, :2] += filled
                filled += len(weights)
                pieces.append((runs, addresses, weights))
        self._table = tuple(map(np.concatenate, zip(*pieces, strict=True)))
        self._all = np.ones(length // CHUNK + 1, dtype=np.bool_)

    def _add(self, matrix: BasisMatrix, layout: Layout, frame: Frame, length: int) -> list[_Piece]:
        """Allot the matrix its sums. Returns their runs, addresses and weights, in pieces."""
        kets, bras = matrix.columns, matrix.rows
        at, signs = layout.locate(kets, bras)
        values = matrix.values * layout.gauge(kets, bras)
        frequencies = Twofold.of(np.zeros(1))
        which: Array = np.zeros(len(at), dtype=np.int32)
        if frame and len(at):
            frequencies, which = frame.turning(kets, np.where(signs, bras, kets)).distinct()
        pieces = []
        # The entry is x[at] + i · sign · x[at + plane].
        for offset in range(0, length, layout.plane):
            factors = values * (1j * signs if offset else signs != 0)
            for first, part in ((self.size, factors.real), (self.size + len(frequencies), factors.imag)):
                if (used := part != 0).any():
                    addresses = offset + at[used]
                    pieces.append((_runs(first + which[used], addresses), addresses, part[used]))
        self._frequencies.append(frequencies)
        self.size += 2 * len(frequencies)
        return pieces

    def measure(self, vector: Array, sums: Array | None = None, live: Array | None = None) -> Array:
        """`live` says which chunks of the vector may be other than zero."""
        sums = np.empty(self.size) if sums is None else sums
        weighted_sums(*self._table, vector[None], self._all if live is None else live, sums[None])
        return sums

    def rows(self, vectors: Array) -> Array:
        """`measure` of each row."""
        sums = np.empty((len(vectors), self.size))
        weighted_sums(*self._table, np.ascontiguousarray(vectors), self._all, sums)
        return sums

    def values(self, sums: Array, elapsed: Array) -> Array:
        """From a row of sums for each time, a row of complex values for each matrix."""
        values = np.empty((len(self._frequencies), len(elapsed)), dtype=complex)
        start = 0
        for row, frequencies in zip(values, self._frequencies, strict=True):
            count = len(frequencies)
            own = sums[:, start : start + count] + 1j * sums[:, start + count : start + 2 * count]
            if frequencies.high.any():
                own *= frequencies.phases(elapsed[:, None])
            row[:] = own.sum(axis=1)
            start += 2 * count
        return values
