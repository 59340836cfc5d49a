"""A system's unknowns by tiles: the entries between the kets of one cell and the bras of another."""

import numpy as np

from gendicke.engine.steady.system import System
from gendicke.support.arrays import Array, Ints


def tile_codes(system: System) -> Ints:
    """For each unknown, its ket's cell times the number of cells, plus its bra's cell."""
    space = system.layout.space
    return space.cell_of[system.kets].astype(np.int64) * len(space.cell_sizes) + space.cell_of[system.bras]


def tile_sizes(system: System) -> tuple[Array, Array]:
    """The numbers of rows and of columns of each tile that holds an unknown."""
    sizes, codes = system.layout.space.cell_sizes.astype(float), tile_codes(system)
    kets, bras = np.divmod(np.unique(codes[np.diff(codes, prepend=-1) != 0]), len(sizes))
    return sizes[kets], sizes[bras]


def tile_path(system: System, count: int) -> Ints:
    """An order for the `count` tiles: with the flow of the jumps inside blocks, or else there and back."""
    space, forward = system.layout.space, np.arange(count)
    if len(space.cell_sizes) == len(np.unique(space.block_of)):
        return np.append(forward, forward[-2::-1])
    flow = sum(
        np.sign(space.cell_of[jump.rows] - space.cell_of[jump.columns]) @ np.abs(jump.values) ** 2
        for jump in system.group.jumps
    )
    return forward if flow >= 0 else forward[::-1].copy()
