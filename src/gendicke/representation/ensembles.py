"""Choosing an ensemble's representation, and relating it to fewer atoms and to the full space."""

import functools

import numpy as np

from gendicke.representation.base import Block, Ensemble
from gendicke.representation.spin import Spin
from gendicke.support.arrays import Array, Matrix


@functools.lru_cache(maxsize=64)
def ensemble(n: int, levels: int) -> Ensemble:
    if levels == 2:
        return Spin(n)
    from gendicke.representation.gelfand_tsetlin import GelfandTsetlin

    return GelfandTsetlin(n, levels)


def remove_atom(atoms: Ensemble, blocks: dict[Block, Matrix]) -> dict[Block, Matrix]:
    """The partial trace over one atom, on blocks with the multiplicity folded in."""
    fewer = ensemble(atoms.n - 1, atoms.levels)
    reduced: dict[Block, Matrix] = {}
    for block, matrix in blocks.items():
        branches = atoms.branches(block)
        logs = np.array([fewer.log_multiplicity(parent) for parent, _ in branches])
        shares = np.exp(logs - logs.max())
        for share, (parent, couplings) in zip(shares / shares.sum(), branches, strict=True):
            for coupling in couplings:
                piece = share * (coupling @ (coupling @ matrix.T).T)
                reduced[parent] = reduced[parent] + piece if parent in reduced else piece
    return reduced


def embeddings(n: int, levels: int) -> dict[Block, Array]:
    """Each block's copies as orthonormal kets of the full space, with axes (full index, copy, state)."""
    kets = {ensemble(1, levels).symmetric_block: np.eye(levels)[:, None, :]}
    for count in range(2, n + 1):
        atoms = ensemble(count, levels)
        grown = {}
        for block in atoms.blocks():
            copies = [
                np.stack([kets[parent] @ coupling.toarray() for coupling in couplings], axis=1)
                for parent, couplings in atoms.branches(block)
            ]
            grown[block] = np.concatenate(copies, axis=2).reshape(levels**count, -1, atoms.dimension(block))
        kets = grown
    return kets
