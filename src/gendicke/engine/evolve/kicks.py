"""Applying a unitary to a ket, or to the tiles of a density matrix.

The terms are integrated in a frame that turns each basis state by a phase p, so a kick acts there as p* U p.
"""

from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis.space import Space
from gendicke.model.operators.matrices import BlockBasis, sum_matrix
from gendicke.model.operators.operator import Operator
from gendicke.model.part import JointBlock
from gendicke.support.arrays import Array, Ints, Matrix, dense

_PADDING = 8  # small tiles are padded to a multiple of this, so that many are multiplied in one call
_ENTRIES_AT_ONCE = 2**20


def diagonal_of(unitary: Operator, space: Space) -> Array:
    matrix, diagonal = space.matrix(unitary), np.zeros(space.size, dtype=complex)
    diagonal[matrix.columns] = matrix.values
    return diagonal


def block_of(unitary: Operator, space: Space, block: JointBlock) -> Matrix:
    """Between the basis states that are kept of one block."""
    places = space.places[space.blocks[block]]
    return sum_matrix(unitary.chains, BlockBasis.of(space.parts, block))[places][:, places]


class _Batch(NamedTuple):
    """Tiles of one padded shape."""

    ket_cells: Ints
    bra_cells: Ints
    addresses: Ints
    signs: Array
    """As `Layout.locate` gives them, and 0 in the padding."""
    stored: Ints
    """The entries that the vector holds, counted through the flattened tiles."""


class Tiles:
    """A layout's vector as dense matrices. A unitary must keep every basis state in its cell."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._space = layout, layout.space
        kets, bras = np.nonzero(layout.partners >= 0)[1], layout.partners[layout.partners >= 0]
        self._padded = -(-self._space.cell_sizes // _PADDING) * _PADDING
        self._padded[self._space.cell_sizes == 1] = 1
        shapes = np.column_stack([self._padded[kets], self._padded[bras]])
        self._batches: list[_Batch] = []
        for shape in np.unique(shapes, axis=0):
            (alike,) = np.nonzero((shapes == shape).all(axis=1))
            for some in np.array_split(
                alike, min(len(alike), len(alike) * shape.prod() // _ENTRIES_AT_ONCE + 1)
            ):
                self._batches.append(self._batch(kets[some], bras[some]))

    def _members(self, cells: Ints) -> tuple[Ints, Array]:
        """A row of basis states for each cell, and which of them are not padding."""
        offsets = np.arange(self._padded[cells[0]])
        real = offsets < self._space.cell_sizes[cells, None]
        return self._space.cell_starts[cells, None] + offsets * real, real

    def _batch(self, ket_cells: Ints, bra_cells: Ints) -> _Batch:
        (kets, real_kets), (bras, real_bras) = self._members(ket_cells), self._members(bra_cells)
        kets, bras = np.broadcast_arrays(kets[:, :, None], bras[:, None, :])
        addresses, signs = (
            own.reshape(kets.shape) for own in self._layout.locate(kets.ravel(), bras.ravel())
        )
        signs = signs * (real_kets[:, :, None] & real_bras[:, None, :])
        return _Batch(ket_cells, bra_cells, addresses, signs, np.flatnonzero(signs > 0))

    def prepare(self, unitary: Operator) -> list[tuple[Array, Array]]:
        """For each batch, the matrices that multiply it from the left and from the right."""
        space, cells = self._space, {}
        for block, states in space.blocks.items():
            matrix = block_of(unitary, space, block)
            for cell in range(space.cell_of[states.start], space.cell_of[states.stop - 1] + 1):
                first, size = space.cell_starts[cell] - states.start, space.cell_sizes[cell]
                cells[cell] = np.zeros((self._padded[cell],) * 2, dtype=complex)
                cells[cell][:size, :size] = dense(matrix[first : first + size, first : first + size])
        return [
            (np.array([cells[cell] for cell in kets]), np.array([cells[cell].conj().T for cell in bras]))
            for kets, bras, *_ in self._batches
        ]

    def apply(self, prepared: list[tuple[Array, Array]], vector: Array, out: Array) -> None:
        plane = self._layout.plane
        for batch, (left, right) in zip(self._batches, prepared, strict=True):
            tiles = np.empty(batch.signs.shape, dtype=complex)
            np.multiply(vector.take(batch.addresses), batch.signs != 0, out=tiles.real)
            np.multiply(vector[plane:].take(batch.addresses), batch.signs, out=tiles.imag)
            values, addresses = (left @ tiles @ right).take(batch.stored), batch.addresses.take(batch.stored)
            out[addresses], out[plane:][addresses] = values.real, values.imag
