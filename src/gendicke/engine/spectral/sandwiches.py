"""The matrix left ρ right†, from which a two-time average starts, and the terms that evolve it."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from gendicke.engine.basis.sectors import Sandwich, select_sectors
from gendicke.engine.basis.space import BasisMatrix, Space
from gendicke.engine.basis.symmetry import Symmetry, weight_shifts
from gendicke.engine.evolve.prepare import kicked_terms
from gendicke.engine.steady.grid.state import GridState
from gendicke.engine.steady.window import Rows
from gendicke.engine.terms.build import Terms, build_terms
from gendicke.model.lindblad import Model
from gendicke.model.operators.operator import Operator, as_operator
from gendicke.model.parts.atoms import Atoms
from gendicke.model.states.state import State
from gendicke.support.arrays import Array, Ints

ONE = as_operator(1, "1")


@dataclasses.dataclass(frozen=True)
class Origin:
    """A model, with a cutoff for every mode, and its state at the earlier of the two times."""

    model: Model
    state: State
    steady: bool
    window: Ints | None = None
    """The basis states on which a steady state was found, if they are a window of (j, m)."""

    def _rows(self) -> Rows | None:
        if self.window is None:
            return self.state.window if isinstance(self.state, GridState) and self.steady else None
        atoms, (twice_j, excitations) = cast(Atoms, self.state.parts[0]).n, self.window
        return Rows.around(atoms, (atoms - twice_j) / 2, excitations, 0)

    def terms(self, readings: Sequence[Operator], sandwiches: Sequence[Sandwich]) -> tuple[Terms, Ints]:
        """The terms, and the sectors that the sandwiches fill and the readings see."""
        model, parts = self.model, self.state.parts
        also = [operator for sandwich in sandwiches for operator in sandwich if not operator.is_constant]
        if (rows := self._rows()) is None:
            terms = kicked_terms(model, self.state, math.inf, lambda symmetry: 1, also=also)
        else:
            # The window grows by as much as the operators move the state, so its edge stays as far away.
            reach = max((int(np.abs(weight_shifts(own, parts)).max()) for own in also), default=0)
            window = rows.widened(reach).coordinates()
            terms = build_terms(model, parts, Symmetry.of(model, parts), rotating=True, window=window)
        return terms, select_sectors(terms.space.symmetry, self.state, readings, sandwiches)


def entries_of(state: State, space: Space, kets: Ints, bras: Ints) -> Array:
    """Those between pairs of basis states, each pair in one block."""
    values = np.zeros(len(kets), dtype=complex)
    blocks, occupied = space.block_of[kets], set(state.occupied_blocks())
    order, labels = np.argsort(blocks, kind="stable"), list(space.blocks)
    for index in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if len(order) else ():
        if (block := labels[blocks[index[0]]]) in occupied:
            values[index] = state.entries(block, space.places[kets[index]], space.places[bras[index]])
    return values


def _slots(matrix: BasisMatrix, rows: Ints) -> Iterator[tuple[Array, Ints]]:
    """For the first entry of each row, then the second, and so on: which rows have one, and where it is."""
    starts, counts = matrix.pointers[rows], matrix.counts[rows]
    for slot in range(counts.max(initial=0)):
        yield counts > slot, starts + slot


def sandwiched(state: State, sandwich: Sandwich, space: Space, kets: Ints, bras: Ints) -> Array:
    """Some entries of left ρ right†."""
    left, right = map(space.matrix, sandwich)
    values = np.zeros(len(kets), dtype=complex)
    for has_a, a in _slots(left, kets):
        for has_b, b in _slots(right, bras):
            (live,) = np.nonzero(has_a & has_b)
            inner = entries_of(state, space, left.columns[a[live]], right.columns[b[live]])
            values[live] += left.values[a[live]] * inner * right.values[b[live]].conj()
    return values


def split_off_phase(x: Array) -> tuple[complex, Array]:
    """The largest entry, and x divided by it. That is real if it can be, which halves the work on it."""
    largest = complex(x[np.abs(x).argmax()]) if x.any() else 0j
    scaled = x / (largest or 1)
    return largest, scaled if (np.abs(scaled.imag) > 4 * np.spacing(np.abs(scaled))).any() else scaled.real
