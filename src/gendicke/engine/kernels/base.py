"""What the three ways of applying the terms have in common."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gendicke.engine.kernels.small import mirror
from gendicke.engine.layout import Layout
from gendicke.engine.space import SiteMatrix
from gendicke.engine.terms import Group
from gendicke.support.arrays import Array, Ints
from gendicke.support.threads import run_shares, thread_count

NEGLIGIBLE = 1e-100
"""Smaller entries are stored as zero, because subnormal numbers are slow on many processors."""

_SECONDS_PER_SHARE = 1e-4  # less work does not pay for waking a thread
_SHARES_PER_THREAD = 8

Share = tuple[int, int]
Pair = tuple[SiteMatrix, SiteMatrix]

Recurrence = Callable[..., float]
"""`Kernel.combine` for a series: `x` and `out` change places each time, and nothing else writes them."""

Observer = Callable[[Array | None], object]
"""Reads `x` while the kernel does. It is told which chunks may be other than zero, if that is known."""


class Halo(NamedTuple):
    """What keeps a matrix-free vector Hermitian."""

    copies: Ints
    """Addresses on or above the diagonal, and below them the addresses that they mirror."""
    plane: int
    """The distance to the imaginary parts, or 0 if there are none."""


def identity(size: int) -> SiteMatrix:
    sites = np.arange(size + 1, dtype=np.int32)
    return SiteMatrix(sites, sites[:-1], np.broadcast_to(1.0, size))


def pairs_of(group: Group) -> list[Pair]:
    """The group as terms `left · ρ · right†`. The first has the identity on the right."""
    one = identity(len(group.effective.pointers) - 1)
    return [(group.effective, one), (one, group.effective), *((jump, jump) for jump in group.jumps)]


def row_work(group: Group, layout: Layout) -> Iterator[tuple[Ints, Ints]]:
    """For each term and row: the left matrix's entries in it, and the right one's in all its columns."""
    for left, right in pairs_of(group):
        lefts = left.pointers[layout.ket + 1] - left.pointers[layout.ket]
        yield lefts, right.pointers[layout.first + layout.length] - right.pointers[layout.first]


class Stack(NamedTuple):
    """A group's matrices in three arrays: the identity, the effective Hamiltonian, then the jumps."""

    pointers: Ints
    columns: Ints
    values: Array

    @classmethod
    def of(cls, group: Group) -> "Stack":
        matrices = [identity(len(group.effective.pointers) - 1), group.effective, *group.jumps]
        offsets = itertools.accumulate((len(matrix.values) for matrix in matrices), initial=0)
        return cls(
            np.array([matrix.pointers + offset for matrix, offset in zip(matrices, offsets, strict=False)]),
            np.concatenate([matrix.columns for matrix in matrices]),
            np.concatenate([matrix.values for matrix in matrices]),
        )


def split_evenly(running_seconds: Array, threads: int) -> list[Share]:
    """Ranges of equal cost, from a running total of the costs, for some threads to share."""
    seconds = running_seconds[-1]
    count = max(1, min(_SHARES_PER_THREAD * threads, int(seconds / _SECONDS_PER_SHARE))) if threads > 1 else 1
    cuts = np.searchsorted(running_seconds, seconds * np.arange(1, count) / count).tolist()
    return list(itertools.pairwise([0, *cuts, len(running_seconds)]))


class Kernel(ABC):
    """One group of terms as a linear map L, fused with the vector updates that integrators need."""

    def __init__(self, running_seconds: Array) -> None:
        self.seconds = float(running_seconds[-1])
        self.threads = thread_count()
        self._shares = split_evenly(running_seconds, self.threads)
        self._unmirrored: Halo | None = None
        """What `_rows` leaves for `mirror` to do."""

    @abstractmethod
    def _rows(self, start: int, stop: int, x: Array, out: Array, total: Array, *scalars: float) -> float: ...

    def combine(
        self, x: Array, out: Array, total: Array, *scalars: float, observe: Observer | None = None
    ) -> float:
        """With scalars (α, σ, β, w): out = α L x + σ x + β out, then total += w out. Returns |out|²."""
        if len(self._shares) == 1:
            if observe:
                observe(None)
            squares = self._rows(*self._shares[0], x, out, total, *scalars)
        else:
            squares = self._share_out(
                lambda share: self._rows(*share, x, out, total, *scalars), self._shares, observe, None
            )
        if self._unmirrored is not None:
            mirror(out, *self._unmirrored)
        return squares

    def _share_out(
        self,
        rows: Callable[[Share], float],
        shares: list[Share],
        observe: Observer | None,
        live: Array | None,
    ) -> float:
        def run(share: Share | None) -> float:
            if share is None and observe:
                observe(live)
            return 0.0 if share is None else rows(share)

        return sum(run_shares(run, [None, *shares], min(self.threads, len(shares))))

    def recurrence(self, norm: float) -> Recurrence:
        """For a series that starts from a vector of this norm."""
        return self.combine
