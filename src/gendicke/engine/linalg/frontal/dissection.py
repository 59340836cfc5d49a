"""An order of elimination that keeps the factors of a grid small: nested dissection.

A *cut* is a set of unknowns whose removal parts the rest in two. Each half is eliminated before the cut, so
it fills in nothing of the other half, and is itself cut in the same way.

The number of links to a far corner changes by at most one along any link. So all the unknowns at one such
distance form a cut, and on a grid it is a straight one. A few corners give a few directions to choose from.
"""

from typing import NamedTuple

import numpy as np

from gendicke.engine.linalg.matrices import links
from gendicke.support.arrays import Array, Ints, Sparse
from gendicke.support.compiled import compiled

_CORNERS = 6  # enough for the corners of a grid in three dimensions
_LEAF = 8  # unknowns that are not cut further: smaller fronts cost more to handle than their zeros do
_MOST_PIVOTS = 48  # of one front; a longer cut is a chain of fronts, so that BLAS does nearly all the work


class Fronts(NamedTuple):
    """The unknowns in groups, each eliminated at once. They are numbered by their place in `order`."""

    order: Ints
    starts: Ints
    """The front k eliminates the unknowns from `starts[k]` to `starts[k + 1]`: its *pivots*."""
    parents: Ints
    """The front that takes over what each one leaves, or -1."""
    pointers: Ints
    borders: Ints
    """From `pointers[k]` to `pointers[k + 1]`, the later unknowns that those pivots touch, in order."""

    @property
    def offsets(self) -> Ints:
        """Where each front begins in a triangular factor, and at last the size of that factor."""
        pivots = np.diff(self.starts).astype(np.int64)
        return np.append(0, np.cumsum(pivots * (pivots - 1) // 2 + pivots * np.diff(self.pointers)))


@compiled
def _measure(pointers: Ints, columns: Ints, distances: Ints, order: Ints, ends: Ints) -> int:
    """Fill in the distances, which begin at -1, from the corners. Each is the furthest from those before.

    `order` receives the connected sets one after another, and `ends` their ends. It returns their number.
    """
    size, count = len(order), 0
    nearest = np.empty(size, np.int32)
    for seed in range(size):
        if distances[0, seed] >= 0:
            continue
        start, corner = ends[count], seed
        for turn in range(len(distances) + 1):  # the first only finds a corner
            own = distances[max(turn - 1, 0)]
            own[corner], order[start], head, stop = 0, corner, start, start + 1
            while head < stop:
                node = order[head]
                for k in range(pointers[node], pointers[node + 1]):
                    if own[columns[k]] < 0:
                        own[columns[k]], order[stop] = own[node] + 1, columns[k]
                        stop += 1
                head += 1
            furthest = -1
            for k in range(start, stop):
                node = order[k]
                nearest[node] = own[node] if turn < 2 else min(nearest[node], own[node])
                if nearest[node] > furthest:
                    furthest, corner = nearest[node], node
                if turn == 0:
                    own[node] = -1
            ends[count + 1] = stop
        count += 1
    return count


@compiled
def _dissect(pointers: Ints, columns: Ints, distances: Ints, order: Ints, bounds: Array) -> None:
    """Sort each range of `order` between two `bounds` into two halves and a cut, and mark their bounds."""
    size = len(order)
    counts, sides, spare = np.zeros(size + 1, np.int32), np.zeros(size, np.int8), np.empty(size, np.int32)
    in_cut, start = np.zeros(size, np.bool_), 0
    while start < size:
        stop = start + 1
        while not bounds[stop]:
            stop += 1
        best, direction, level = 0.0, 0, 0
        for corner in range(len(distances) if stop - start > _LEAF and not in_cut[order[start]] else 0):
            low, high, below = size, 0, 0
            for k in range(start, stop):
                distance = distances[corner, order[k]]
                counts[distance] += 1
                low, high = min(low, distance), max(high, distance)
            for distance in range(low, high + 1):
                # The best cut is short, and parts many pairs.
                merit = below * (stop - start - below - counts[distance]) / (counts[distance] + 0.5)
                if merit > best:
                    best, direction, level = merit, corner, distance
                below += counts[distance]
                counts[distance] = 0
        if best == 0:
            start = stop
            continue
        own = distances[direction]
        for k in range(start, stop):
            node = spare[k] = order[k]
            sides[node] = own[node] > level
            if own[node] == level:  # it is needed in the cut only if it touches the far side
                for link in range(pointers[node], pointers[node + 1]):
                    if own[columns[link]] > level and not in_cut[columns[link]]:
                        sides[node] = 2
        place = start
        for side in range(3):
            bounds[place] = True
            for k in range(start, stop):
                if sides[spare[k]] == side:
                    order[place], in_cut[spare[k]] = spare[k], side == 2
                    place += 1


@compiled
def _list_borders(graph: tuple, ranks: Ints, front_of: Ints, fronts: Fronts, counts: Ints) -> None:
    """An unknown borders on the front of each earlier neighbour, and on all that take over from that one.

    It counts them and finds the parents, and lists them too if there is room.
    """
    pointers, columns = graph
    last = np.full(len(counts), -1, np.int32)
    for rank in range(len(ranks)):
        node, own = fronts.order[rank], front_of[rank]
        for link in range(pointers[node], pointers[node + 1]):
            front = front_of[ranks[columns[link]]]
            while front < own and last[front] != rank:
                if not counts[front]:
                    fronts.parents[front] = own
                if len(fronts.borders):
                    fronts.borders[fronts.pointers[front] + counts[front]] = rank
                counts[front] += 1
                last[front], front = rank, fronts.parents[front]


def inverse_of(order: Ints) -> Ints:
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return ranks


def dissect(matrix: Sparse, last: Array) -> Fronts:
    """For a square CSR array with fewer than 2³⁰ values. The unknowns in the mask `last` go last."""
    size, pattern = matrix.shape[0], links(matrix, np.int8)
    pattern = pattern + pattern.T
    graph = pattern.indptr.astype(np.int32, copy=False), pattern.indices.astype(np.int32, copy=False)
    distances, order = np.full((_CORNERS, size), -1, np.int32), np.empty(size, np.int32)
    ends, bounds = np.zeros(size + 1, np.int32), np.zeros(size + 1, dtype=bool)
    bounds[ends[: _measure(*graph, distances, order, ends) + 1]] = True
    _dissect(*graph, distances, order, bounds)
    if last.any():
        groups = np.where(last[order], size + 1, np.cumsum(bounds[:-1]))
        moved = np.argsort(groups, kind="stable")
        order, bounds[:-1] = order[moved], np.diff(groups[moved], prepend=0) > 0
    places = np.arange(size + 1, dtype=np.int32)
    starts = places[(places - np.maximum.accumulate(places * bounds)) % _MOST_PIVOTS == 0]
    count, ranks = len(starts) - 1, inverse_of(order)
    front_of, counts = places[:count].repeat(np.diff(starts)), np.zeros(count, np.int32)
    fronts = Fronts(order, starts, np.full(count, -1, np.int32), np.zeros(0, np.int64), np.zeros(0, np.int32))
    _list_borders(graph, ranks, front_of, fronts, counts)
    pointers = np.append(0, np.cumsum(counts, dtype=np.int64))
    fronts = fronts._replace(pointers=pointers, borders=np.empty(pointers[-1], np.int32))
    _list_borders(graph, ranks, front_of, fronts, 0 * counts)
    return fronts
