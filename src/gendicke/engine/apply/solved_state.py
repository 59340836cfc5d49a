"""Between `State` and a layout's vector."""

import numpy as np

from gendicke.engine.apply.layout import Layout
from gendicke.engine.terms.frame import Frame
from gendicke.model.operators.operator import Operator
from gendicke.model.part import JointBlock, block_size
from gendicke.model.states.block_state import require_block_memory
from gendicke.model.states.state import State
from gendicke.representation.base import Word
from gendicke.support.arrays import Array, Ints, Matrix


def state_vector(state: State, layout: Layout) -> Array:
    """The entries of `state` that the layout holds."""
    space = layout.space
    vector = np.zeros(2 * layout.plane)
    for block in state.occupied_blocks():
        if block in space.blocks:
            kets, bras, addresses = layout.entries(space.blocks[block])
            values = state.entries(block, space.places[kets], space.places[bras])
            values = values * layout.gauge(bras, kets)
            vector[addresses] = values.real
            vector[addresses + layout.plane] = np.where(kets == bras, 0, values.imag)
    return vector


class SolvedState(State):
    """A solver's vector, `elapsed` into a frame. Blocks are built from it when they are asked for."""

    def __init__(
        self, layout: Layout, vector: Array, label: str, frame: Frame | None = None, elapsed: float = 0.0
    ) -> None:
        super().__init__(layout.space.parts, label)
        self._layout = layout
        self._vector = vector
        self._frame = frame
        self._elapsed = elapsed

    def trace(self) -> float:
        states = np.arange(self._layout.space.size)
        return float(self._between(states, states).real.sum())

    def moment(self, words: tuple[Word, ...]) -> complex:
        product = tuple((part, word) for part, word in zip(self.parts, words, strict=True) if word)
        matrix = self._layout.space.matrix(Operator(self.parts, [(product, 1)]))
        return complex(matrix.values @ self._between(matrix.columns, matrix.rows))

    def _turned(self, values: Array, kets: Ints, bras: Ints) -> Array:
        values = values * self._layout.gauge(kets, bras)
        if not self._frame:
            return values
        return values * self._frame.turning(kets, bras).phases(self._elapsed)

    def _between(self, kets: Ints, bras: Ints) -> Array:
        addresses, signs = self._layout.locate(kets, bras)
        values = self._layout.read(self._vector, addresses)
        return self._turned(values.real * (signs != 0) + 1j * signs * values.imag, kets, bras)

    def populated_coordinates(self) -> Ints:
        space = self._layout.space
        return space.coordinates[:, self._between(*np.indices((2, space.size))[1]) != 0]

    def occupied_blocks(self) -> list[JointBlock]:
        return list(self._layout.space.blocks)

    def entries(self, block: JointBlock, rows: Ints, columns: Ints) -> Array:
        kets, bras = (self._layout.space.states_at(block, places) for places in (rows, columns))
        kept = (kets >= 0) & (bras >= 0)
        values = np.zeros(len(rows), dtype=complex)
        values[kept] = self._between(kets[kept], bras[kept])
        return values

    def block(self, block: JointBlock) -> Matrix:
        layout, space = self._layout, self._layout.space
        kets, bras, addresses = layout.entries(space.blocks[block])
        values = self._turned(layout.read(self._vector, addresses), kets, bras)
        # The conjugates are added unless they are stored too, as in a parity sector.
        mirrored = layout.locate(bras, kets)[1] < 0
        rows, columns = space.places[kets], space.places[bras]
        rows, columns = np.append(rows, columns[mirrored]), np.append(columns, rows[mirrored])
        values = np.append(values, values[mirrored].conj())
        size = block_size(self.parts, block)
        if 3 * len(values) < size**2:
            from scipy import sparse

            return sparse.csr_array((values, (rows, columns)), shape=(size, size))
        require_block_memory(self, size**2)
        matrix = np.zeros((size, size), dtype=complex)
        matrix[rows, columns] = values
        return matrix
