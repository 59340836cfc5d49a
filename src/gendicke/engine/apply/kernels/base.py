"""What the three ways of applying the terms have in common."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gendicke.engine.apply.kernels.crew import Crew
from gendicke.engine.apply.kernels.preference import preference
from gendicke.engine.apply.kernels.small import mirror
from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis import costs
from gendicke.engine.basis.space import BasisMatrix
from gendicke.engine.terms.build import Group
from gendicke.support.arrays import Array, Ints, concatenated_ranges
from gendicke.support.threads import thread_count

NEGLIGIBLE = 1e-100
"""Smaller entries are stored as zero, because subnormal numbers are slow on many processors."""

PACED = math.nan
"""As the weight of `Kernel.combine`: `total` is only read, and multiplies L x entry by entry."""

_FEW_STATES = 4096  # whose ones are sooner written than shared
_FEWEST_SHARES = 4  # less work does not pay for a second thread
_SHARES_PER_THREAD = 16  # enough for a thread that finishes early to relieve the others

Pair = tuple[BasisMatrix, BasisMatrix]

Recurrence = Callable[..., float]
"""`Kernel.combine` for a series: `x` and `out` change places each time, and nothing else writes them."""

Observer = Callable[..., object]
"""Reads `x` while the kernel does. It is passed the chunks that may be other than zero, if they are known."""

Run = Callable[[tuple, tuple, Callable[[], object]], float]


def observe_nothing(live: Array | None = None) -> None:
    pass


class Halo(NamedTuple):
    """What keeps a matrix-free vector Hermitian."""

    copies: Ints
    """Addresses on or above the diagonal, and below them the addresses that they mirror."""
    plane: int
    """The distance to the imaginary parts, or 0 if there are none."""


NO_HALO = Halo(np.zeros((2, 0), dtype=np.int64), 0)


def identity(size: int) -> BasisMatrix:
    states = np.arange(size + 1, dtype=np.int32)
    return BasisMatrix(
        states, states[:-1], np.ones(size) if size < _FEW_STATES else np.broadcast_to(1.0, size)
    )


def pairs_of(group: Group) -> list[Pair]:
    """The group as terms `left · ρ · right†`. The first has the identity on the right."""
    one = identity(len(group.effective.pointers) - 1)
    return [(group.effective, one), (one, group.effective), *((jump, jump) for jump in group.jumps)]


def count_values(groups: list[Group], layout: Layout) -> float:
    """At most how many values the terms have as a sparse matrix on one plane of the layout."""
    return sum(float(np.multiply(*work, dtype=float).sum()) for g in groups for work in row_work(g, layout))


def row_work(group: Group, layout: Layout) -> Iterator[tuple[Ints, Ints]]:
    """For each term and row: the left matrix's entries in it, and the right one's in all its columns."""
    ends = layout.first + layout.length
    for left, right in pairs_of(group):
        yield left.counts.take(layout.ket), right.pointers.take(ends) - right.pointers.take(layout.first)


class Stack(NamedTuple):
    """A group's matrices in three arrays: the identity, the effective Hamiltonian, then the jumps."""

    pointers: Ints
    columns: Ints
    values: Array

    @classmethod
    def of(cls, *groups: Group) -> "Stack":
        """Further groups add their effective Hamiltonians and jumps."""
        matrices = [identity(len(groups[0].effective.pointers) - 1)]
        matrices += [matrix for group in groups for matrix in (group.effective, *group.jumps)]
        offsets = itertools.accumulate((len(matrix.values) for matrix in matrices), initial=0)
        return cls(
            np.array([matrix.pointers + offset for matrix, offset in zip(matrices, offsets, strict=False)]),
            np.concatenate([matrix.columns for matrix in matrices]),
            np.concatenate([matrix.values for matrix in matrices]),
        )


def interleaved(pointers: Sequence[Ints], *fields: Sequence[Array]) -> list[Array]:
    """Join tables of compressed rows, row by row. Returns the pointers, and then each field."""
    joined = np.sum(pointers, axis=0)
    merged = [np.empty(joined[-1], dtype=field[0].dtype) for field in fields]
    filled = joined[:-1].copy()
    for number, own in enumerate(pointers):
        counts = np.diff(own)
        places = concatenated_ranges(filled, counts)
        for out, field in zip(merged, fields, strict=True):
            out[places] = field[number]
        filled += counts
    return [joined, *merged]


def split_evenly(running_seconds: Array, count: int) -> Ints:
    """The bounds of `count` ranges of equal cost, from a running total of the costs."""
    cuts = np.searchsorted(running_seconds, running_seconds[-1] * np.arange(count + 1) / count)
    cuts[-1] = len(running_seconds)
    return cuts


class Kernel:
    """One group of terms as a linear map L, fused with the vector updates that integrators need."""

    _rows: "staticmethod[..., float]"
    """Takes a range of rows, the vectors and scalars of `combine`, and then the `_tables`."""
    _serve: "staticmethod[[tuple, tuple], None]"
    """Calls `_rows` on each share that a thread of a `Crew` takes."""
    _tables: tuple

    def __init__(self, running_seconds: Array, starts: Ints) -> None:
        """Given for each row the cost up to its end, and its address. `starts` ends with the last's end."""
        self.running_seconds, self.starts = running_seconds, starts
        self.seconds = float(running_seconds[-1])
        forced, worthwhile = preference().threads, int(self.seconds / costs.SECONDS_PER_SHARE)
        self._threads = forced or (thread_count() if worthwhile >= _FEWEST_SHARES else 1)
        shares = _SHARES_PER_THREAD * self._threads
        shares = shares if forced else min(shares, worthwhile)
        self.shares = shares if self._threads > 1 and shares >= _FEWEST_SHARES else 1
        """The number of ranges of rows that the threads take in turn."""
        self._unmirrored: Halo | None = None
        """What `_rows` leaves for `mirror` to do."""

    @functools.cached_property
    def _cuts(self) -> Ints:
        return split_evenly(self.running_seconds, self.shares)

    def plan_mirrors(self, halo: Halo) -> tuple[Ints, Ints]:
        """The copies, in the order of the rows that they come from. Those between shares are done again."""
        copies = halo.copies.take(np.argsort(halo.copies[1], kind="stable"), axis=1)
        to, source = np.searchsorted(self.starts[self._cuts[:-1]], copies, "right")
        if (to != source).any():
            self._unmirrored = Halo(copies.compress(to != source, axis=1), halo.plane)
        return copies, np.searchsorted(copies[1], self.starts)

    def joined(self, others: Sequence[Any], stride: int) -> tuple:
        """The tables for the sum of this kernel and others of its kind, which leave the halo alone.

        Each reads its own part of a wide `x`, `stride` further on than the one before.
        """
        raise NotImplementedError

    def _sharing(self, tables: tuple, cuts: Ints) -> Run:
        """`_rows` on all the rows, in the shares that `cuts` bounds."""
        if len(cuts) > 2:
            return Crew(self._serve, tables, cuts, self._threads).run
        rows, stop = self._rows, int(cuts[-1])

        def alone(vectors: tuple, scalars: tuple, meanwhile: Callable[[], object]) -> float:
            meanwhile()
            return rows(0, stop, *vectors, *scalars, *tables)

        return alone

    @functools.cached_property
    def _run(self) -> Run:
        return self._sharing(self._tables, self._cuts)

    def combine(
        self, x: Array, out: Array, total: Array, *scalars: float, observe: Observer = observe_nothing
    ) -> float:
        """With scalars (α, σ, β, w): out = α L x + σ x + β out, then total += w out. Returns |out|²."""
        squares = self._run((x, out, total), scalars, observe)
        if self._unmirrored is not None:
            mirror(out, *self._unmirrored)
        return squares

    def recurrence(self, norm: float) -> Recurrence:
        """For a series that starts from a vector of this norm."""
        return self.combine
