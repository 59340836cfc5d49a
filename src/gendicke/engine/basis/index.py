"""Finding basis states in a list by their coordinates, with a compiled hash table."""

import numpy as np

from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import lean

_SCRAMBLE = 0x1E3779B97F4A7C15  # odd, with irregular bits, so that a regular grid spreads over the table
_LINE = 32  # so many neighbours in the last coordinate take neighbouring slots, and share a trip to memory


@lean
def _look_up(
    listed: Ints, count: int, table: Ints, sources: Ints, shifts: Ints, wanted: Array, found: Ints, add: bool
) -> int:
    """Where each source, moved by each shift, is among the first `count` columns of `listed`, or -1.

    With `add`, what is missing is appended. Returns the new count.
    """
    last = len(table) - 1
    for band in range(len(shifts)):
        at = -1
        for source in range(sources.shape[1]):
            if not wanted[band, source]:
                found[band, source] = -1
                continue
            # Neighbours mostly land on neighbours, which spares the table.
            at += 1
            same = at < count
            for row in range(len(listed) if same else 0):
                same &= listed[row, at] == sources[row, source] + shifts[band, row]
            if not same:
                code = final = 0
                for row in range(len(listed)):
                    final = sources[row, source] + shifts[band, row]
                    code = (code + (final // _LINE if row == len(listed) - 1 else final)) * _SCRAMBLE
                    code ^= code >> 29
                slot = ((code >> 16) + final % _LINE) & last
                while table[slot] >= 0:
                    same = True
                    for row in range(len(listed)):
                        same &= listed[row, table[slot]] == sources[row, source] + shifts[band, row]
                    if same:
                        break
                    slot = (slot + _LINE + 1) & last
                if not same and add:
                    for row in range(len(listed)):
                        listed[row, count] = sources[row, source] + shifts[band, row]
                    table[slot], count = count, count + 1
                at = table[slot]
            found[band, source] = at
    return count


class Index:
    """A list of distinct columns of coordinates, in the order in which they were added."""

    def __init__(self, coordinates: Ints) -> None:
        self._start(coordinates, coordinates.shape[1])

    def _start(self, coordinates: Ints, room: int) -> None:
        self.size = 0
        self._listed = np.empty((len(coordinates), room), dtype=np.int64)
        self._table = np.full(2 << room.bit_length(), -1, dtype=np.int32)  # at most half full
        self.size = self._run(coordinates, None, None, add=True)[0]

    @property
    def coordinates(self) -> Ints:
        return self._listed[:, : self.size]

    def _run(self, sources: Ints, shifts: Ints | None, wanted: Array | None, add: bool) -> tuple[int, Ints]:
        if shifts is None or wanted is None:
            shifts, wanted = np.zeros((1, len(sources)), np.int64), np.ones((1, sources.shape[1]), np.bool_)
        found, sources = np.empty(wanted.shape, dtype=np.int32), np.ascontiguousarray(sources, np.int64)
        return _look_up(self._listed, self.size, self._table, sources, shifts, wanted, found, add), found

    def find(self, coordinates: Ints) -> Ints:
        """The position of each column, or -1."""
        return self._run(coordinates, None, None, add=False)[1][0]

    def targets(self, shifts: Ints, moving: Array) -> Ints:
        """For each shift (a row) and each listed state that is `moving`, where it lands; otherwise -1."""
        return self._run(self.coordinates, shifts, moving, add=False)[1]

    def extend(self, sources: Ints, shifts: Ints, moving: Array) -> None:
        """Add the states on which the `moving` sources land."""
        if (most := self.size + int(np.count_nonzero(moving))) > self._listed.shape[1]:
            self._start(self.coordinates, 2 * most)
        self.size = self._run(sources, shifts, moving, add=True)[0]


def spread(targets: Ints, reached: Array) -> None:
    """Extend `reached` to every state that the rows of `targets` lead to from it."""
    queue, (first,) = np.empty(len(reached), dtype=np.int32), reached.nonzero()
    queue[: len(first)] = first
    _empty_queue(targets, reached, queue, len(first))


@lean
def _empty_queue(targets: Ints, reached: Array, queue: Ints, count: int) -> None:
    while count:
        count -= 1
        state = queue[count]
        for band in range(len(targets)):
            target = targets[band, state]
            if target >= 0 and not reached[target]:
                reached[target] = True
                queue[count] = target
                count += 1


@lean
def by_target(targets: Ints, pointers: Ints, columns: Ints, places: Ints) -> None:
    """Sort the moves in `targets` into compressed rows. `places` gets each one's flat position in it."""
    bands, size = targets.shape
    for band in range(bands):
        for source in range(size):
            if targets[band, source] >= 0:
                pointers[targets[band, source] + 2] += 1
    for row in range(size):
        pointers[row + 2] += pointers[row + 1]
    for band in range(bands):
        for source in range(size):
            row = targets[band, source]
            if row >= 0:
                at = pointers[row + 1]
                columns[at], places[at], pointers[row + 1] = source, band * size + source, at + 1
