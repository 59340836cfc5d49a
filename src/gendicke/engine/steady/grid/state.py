"""A diagonal state that is known by its populations at the nodes of a grid."""

import functools

import numpy as np

from gendicke.engine.steady.grid.nodes import Grid
from gendicke.engine.steady.window import Rows
from gendicke.model.operators.bands import Evaluator
from gendicke.model.operators.operator import Operator
from gendicke.model.part import JointBlock, Part, block_size
from gendicke.model.states.state import State
from gendicke.representation.base import Word
from gendicke.support.arrays import Array, Ints, Matrix

_NEGLIGIBLE = 1e-14  # of the largest population


class GridState(State):
    """Means are sums over the nodes. A block is interpolated when it is asked for."""

    def __init__(self, parts: tuple[Part, ...], grid: Grid, values: Array, label: str) -> None:
        super().__init__(parts, label)
        self.grid, self.values = grid, values

    @functools.cached_property
    def window(self) -> Rows:
        """The basis states around the nodes that hold anything."""
        grid, held = self.grid, self.values > _NEGLIGIBLE * self.values.max()
        twice_j, excitations = grid.kets_and_bras(grid.steps[:, held])[0]
        # `Rows` makes one pass for each different margin.
        margins = 2 ** np.ceil(np.log2(grid.spacings()[:, held].sum(axis=0) / 2)).astype(int)
        return Rows.around(grid.atoms, (grid.atoms - twice_j) / 2, excitations, margins)

    def trace(self) -> float:
        return float(self.grid.weights @ self.values)

    def moment(self, words: tuple[Word, ...]) -> complex:
        product = tuple((part, word) for part, word in zip(self.parts, words, strict=True) if word)
        at = Evaluator(self.parts, self.grid.kets_and_bras(self.grid.steps)[0])
        diagonal = at.bands(Operator(self.parts, [(product, 1)])).get(at.no_shift, 0)
        return complex(self.grid.weights @ (diagonal * self.values))

    def populated_coordinates(self) -> Ints:
        return self.window.coordinates()

    def occupied_blocks(self) -> list[JointBlock]:
        window = self.window
        return [(j,) for j in (window.atoms / 2 - window.pairs[window.lengths > 0]).tolist()]

    def entries(self, block: JointBlock, rows: Ints, columns: Ints) -> Array:
        window, twice_j = self.window, block_size(self.parts, block) - 1
        pairs = (window.atoms - twice_j) // 2
        excitations, row = window.atoms - pairs - rows, pairs - window.pairs[0]
        held = (rows == columns) & (window.lowest[row] <= excitations) & (excitations <= window.highest[row])
        values = np.zeros(len(rows), dtype=complex)
        # Within a block m descends, so a state's place is its number of steps `up`.
        values[held] = self.grid.interpolate(self.values, np.array([rows[held], twice_j - rows[held]])).clip(
            0
        )
        return values

    def block(self, block: JointBlock) -> Matrix:
        from scipy import sparse

        return sparse.diags_array(self.populations(block).astype(complex)).tocsr()
