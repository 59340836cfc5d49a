"""The blocks and the basis states in which a state starts, read from its description where it has one."""

from collections.abc import Sequence

import numpy as np

from gendicke.model.operators.bands import combinations, coordinate_rows
from gendicke.model.part import Part, block_size
from gendicke.model.states.state import State
from gendicke.representation.base import Block, Ensemble
from gendicke.support.arrays import Ints, unique_rows

Blocks = dict[Part, list[Block]]
"""Some blocks of some parts. A part that is not named has all its blocks."""


def _is_mixed_product(piece: State) -> bool:
    return piece.one_atom() is not None and piece.one_atom_ket() is None


def occupied_blocks(state: State) -> Blocks:
    """A product of mixed atoms is taken to fill every block, because asking it would list them."""
    found: dict[Part, set[Block]] = {part: set() for part in state.parts}
    for piece in _pieces(state):
        if _is_mixed_product(piece):
            found.pop(piece.parts[0], None)
            continue
        for part, own in zip(piece.parts, zip(*piece.occupied_blocks(), strict=True), strict=True):
            found.get(part, set()).update(own)
    return {part: sorted(blocks, reverse=True) for part, blocks in found.items()}


def blocks_at(parts: Sequence[Part], coordinates: Ints) -> Blocks:
    """The blocks that hold some basis states."""
    blocks = {}
    for part, rows in coordinate_rows(parts).items():
        labels = unique_rows(coordinates[rows][: part.rep.block_coordinate_count].T)
        blocks[part] = [part.rep.block_at(label) for label in labels[::-1].tolist()]
    return blocks


def _pieces(state: State) -> list[State]:
    return list({id(piece): piece for _, pieces in state.product_terms() for piece in pieces}.values())


def described_states(piece: State) -> Ints | None:
    """The basis states of a piece that is written as a sum of a few. They cost nothing at any size."""
    rep = piece.parts[0].rep
    if not isinstance(rep, Ensemble):
        return None if (number := piece.fock_number()) is None else np.array([[number]])
    if (ket := piece.one_atom_ket()) is not None:
        (levels,) = ket.nonzero()
        return (
            rep.symmetric_states(rep.n * np.eye(rep.levels, dtype=int)[:, levels])
            if len(levels) == 1
            else None
        )
    if (dicke := piece.dicke_amplitudes()) is not None:
        j, amplitudes = dicke
        return np.array([[round(2 * j), round(rep.n / 2 + m)] for m, a in amplitudes.items() if a]).T
    return None


def sole_state(state: State) -> Ints | None:
    """The coordinates of a state that is described as one basis state, in a column."""
    (_, pieces), *others = state.product_terms()
    described = [
        own for piece in pieces if (own := described_states(piece)) is not None and own.shape[1] == 1
    ]
    if others or len(described) < len(pieces):
        return None
    by_part = {piece.parts[0]: own for piece, own in zip(pieces, described, strict=True)}
    return np.concatenate([by_part[part] for part in state.parts])


def states_to_read(state: State) -> int:
    """How many populations `populated_states` has to look at."""

    def count(piece: State) -> int:
        if _is_mixed_product(piece):
            return piece.parts[0].rep.state_count()
        return sum(block_size(piece.parts, block) for block in piece.occupied_blocks())

    return sum(count(piece) for piece in _pieces(state) if described_states(piece) is None)


def _populated(piece: State) -> Ints:
    described = described_states(piece)
    return piece.populated_coordinates() if described is None else described


def populated_factors(state: State) -> list[list[tuple[State, Ints]]]:
    """For each term of the mixture, its pieces, each with its basis states whose population is not zero."""
    known = {id(piece): _populated(piece) for piece in _pieces(state)}
    return [[(piece, known[id(piece)]) for piece in pieces] for _, pieces in state.product_terms()]


def joined(parts: Sequence[Part], terms: list[list[tuple[State, Ints]]]) -> Ints:
    """The joint basis states of `populated_factors`. A mixture may name one twice."""
    columns = []
    for term in terms:
        stacked = combinations([coordinates for _, coordinates in term])
        rows = coordinate_rows([part for piece, _ in term for part in piece.parts])
        columns.append(np.concatenate([stacked[rows[part]] for part in parts]))
    return np.hstack(columns)
