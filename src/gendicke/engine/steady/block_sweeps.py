"""Sweeps that solve each block j exactly, given its neighbours (Gauss-Seidel).

Only local jumps join the blocks. However slow those are, they do not slow the sweeps.
"""

import functools
import itertools

import numpy as np

from gendicke.engine.linalg import envelope
from gendicke.engine.linalg.lu import LU, fronts_for_many_solves
from gendicke.engine.linalg.sweeps import Sweep
from gendicke.engine.steady.system import System
from gendicke.engine.steady.tiles import tile_codes, tile_path
from gendicke.support.arrays import Array, Ints, Sparse

_SMALLEST_GROUP = 600  # unknowns; below this, a sparse solve costs less than calling it, so blocks are joined
_WORTH_FRONTS = 100_000  # unknowns in all, from which the faster solves repay compiling them


def _there_and_back(bounds: list[int]) -> list[tuple[int, int]]:
    groups = list(itertools.pairwise(bounds))
    return groups + groups[-2::-1]


def _split(matrix: Sparse, bounds: list[int]) -> list[Sparse]:
    """The entries inside the diagonal blocks with these bounds, and the rest."""
    labels = np.repeat(np.arange(len(bounds) - 1, dtype=np.int32), np.diff(bounds))
    inside, parts = np.repeat(labels, np.diff(matrix.indptr)) == labels[matrix.indices], []
    for chosen in (inside, ~inside):
        pointers = np.append(0, np.cumsum(chosen, dtype=matrix.indptr.dtype))[matrix.indptr]
        own = matrix.data[chosen], matrix.indices[chosen], pointers.astype(matrix.indptr.dtype)
        parts.append(type(matrix)(own, shape=matrix.shape))
    return parts


def _joined(bounds: list[int]) -> list[int]:
    joined = [0]
    for end in bounds:
        if end - joined[-1] >= _SMALLEST_GROUP and bounds[-1] - end >= _SMALLEST_GROUP // 2:
            joined.append(end)
    return [*joined, bounds[-1]]


def by_rows(system: System, chosen: Ints | slice = slice(None)) -> Ints:
    """The order that keeps a block's entries near its diagonal: ket by ket, and so block by block."""
    return np.lexsort((system.bras[chosen], system.kets[chosen]))


def _banded_sweep(matrix: Sparse, bounds: list[int], path: Array, order: Ints) -> Sweep | None:
    inside, rest = _split(matrix, bounds)
    factors = envelope.Envelope(inside).factorise()
    return Sweep(functools.partial(envelope.sweep, path, factors, rest), order) if factors else None


def tile_sweep(system: System, shift: complex | Array) -> Sweep | None:
    """Tile by tile in place of block by block, for small tiles. None if their bands are not stable."""
    codes = tile_codes(system)
    order = np.lexsort((system.bras, system.kets, codes))
    bounds = [0, *(np.flatnonzero(np.diff(codes[order])) + 1).tolist(), system.size]
    path = np.array(list(itertools.pairwise(bounds)))[tile_path(system, len(bounds) - 1)]
    return _banded_sweep(system.shifted(shift)[order][:, order], bounds, path, order)


def block_sweep(system: System, shift: complex | Array, *, banded: bool) -> Sweep:
    """If `banded`, the blocks are factorised as bands in one compiled loop, where that is stable."""
    order = by_rows(system)
    matrix = system.shifted(shift)[order][:, order]
    bounds = [0, *(np.flatnonzero(np.diff(system.blocks[order])) + 1).tolist(), system.size]
    if banded and (sweep := _banded_sweep(matrix, bounds, np.array(_there_and_back(bounds)), order)):
        return sweep
    bounds = _joined(bounds)
    inside, rest = _split(matrix, bounds)
    groups = {}
    for start, stop in itertools.pairwise(bounds):
        own = inside[start:stop, start:stop]
        fronts = fronts_for_many_solves(own) if system.size > _WORTH_FRONTS else None
        groups[start] = rest[start:stop], LU(own, fronts=fronts)

    def improve(target: Array, x: Array) -> None:
        for start, stop in _there_and_back(bounds):
            rows, factors = groups[start]
            x[start:stop] = factors.solve(target[start:stop] - rows @ x)

    return Sweep(improve, order)
