"""The kernel for an assembled matrix.

A large ensemble fills only a narrow region of (j, m) at any time. So within a series the rows are taken in
chunks, and a chunk is skipped while it and all that feeds it hold nothing.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gendicke.engine.apply.kernels.assembled import RealMatrix
from gendicke.engine.apply.kernels.base import (
    NEGLIGIBLE,
    Kernel,
    Observer,
    Recurrence,
    count_values,
    interleaved,
    observe_nothing,
    split_evenly,
)
from gendicke.engine.apply.kernels.crew import arguments_of, hand_in, take_share
from gendicke.engine.apply.kernels.preference import preference
from gendicke.engine.apply.kernels.runs import runs_of
from gendicke.engine.apply.kernels.small import CHUNK
from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis import costs
from gendicke.engine.terms.build import Group
from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import compiled, lean

_FEWEST_TO_SKIP = 500  # chunks; with fewer, keeping track costs more than it saves
_MOST_FEEDERS = 12  # a chunk that reads more chunks than this is never skipped
_EMPTY = 1e-22  # a chunk's norm beside the vector's: a million of them dropped are still below rounding


@intrinsic
def _on_the_stack(typing_context: Any) -> Any:
    """Room for one chunk."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(types.float64), CHUNK)

    return types.CPointer(types.float64)(), generate


@lean
def sparse_rows(
    start: int,
    stop: int,
    x: Array,
    out: Array,
    total: Array,
    alpha: float,
    shift: float,
    beta: float,
    weight: float,
    pointers: Ints,
    columns: Ints,
    values: Array,
    bounds: Ints,
    runs: Ints,
    run_values: Array,
    live: Array,
    floor: float,
) -> float:
    """Takes the chunks that are `live`, and clears those whose squares then sum to less than `floor`."""
    norm, sums = 0.0, _on_the_stack()
    for chunk in range(start, stop):
        if not live[chunk]:
            continue
        # Unsigned indices spare Numba its test for negative ones.
        first, count = np.uint64(chunk * CHUNK), np.uint64(min(CHUNK, len(total) - chunk * CHUNK))
        if len(bounds):
            for i in range(count):
                sums[i] = 0.0
            for run in range(bounds[chunk], bounds[chunk + 1]):
                row, column, place = np.uint64(runs[run, 0]), np.uint64(runs[run, 1]), np.uint64(runs[run, 3])
                for i in range(np.uint64(runs[run, 2])):
                    sums[row + i] += run_values[place + i] * x[column + i]
        else:
            k = np.uint64(pointers[first])
            for i in range(count):
                value, end = 0.0, np.uint64(pointers[first + i + np.uint64(1)])
                while k < end:
                    value += values[k] * x[np.uint32(columns[k])]
                    k += np.uint64(1)
                sums[i] = value
        if math.isnan(weight):  # `PACED`
            for i in range(count):
                sums[i] *= total[first + i]
        squares = 0.0
        for i in range(count):
            value = alpha * sums[i] + shift * x[first + i] + beta * out[first + i]
            value = 0.0 if abs(value) < NEGLIGIBLE else value
            out[first + i] = value
            squares += value * value
        if abs(weight) > 0:
            for i in range(count):
                total[first + i] += weight * out[first + i]
        if squares < floor:
            live[chunk] = False
            for i in range(count):
                out[first + i] = 0.0
        norm += squares
    return norm


@compiled
def _serve(seat: tuple, tables: tuple) -> None:
    share = take_share(seat)
    while share >= 0:
        hand_in(seat, share, sparse_rows(*(arguments_of(seat, share) + tables)))
        share = take_share(seat)


@lean
def _find_feeders(pointers: Ints, columns: Ints, feeders: Ints, seen: Ints) -> None:
    """Add to each chunk's column the chunks that it reads. One past the last chunk stands for too many."""
    chunks = feeders.shape[1]
    for chunk in range(chunks):
        count, seen[chunk] = 1, chunk
        for k in range(pointers[chunk * CHUNK], pointers[min((chunk + 1) * CHUNK, len(pointers) - 1)]):
            other = columns[k] // CHUNK
            if seen[other] != chunk:
                seen[other] = chunk
                feeders[min(count, len(feeders) - 1), chunk] = other if count < len(feeders) else chunks
                count += 1


@lean
def _spread(feeders: Ints, sources: Array, live: Array) -> None:
    """Exchange the flags, as the two vectors have been. Then what is fed by a source is live too."""
    for chunk in range(len(live)):
        sources[chunk], live[chunk] = live[chunk], sources[chunk]
    for row in range(len(feeders)):
        for chunk in range(feeders.shape[1]):
            live[chunk] |= sources[np.uint32(feeders[row, chunk])]


def compressed_cost(groups: list[Group], layout: Layout) -> tuple[float, float]:
    """Estimates of the seconds for one application, and of the bytes."""
    values = count_values(groups, layout)
    values *= 2 if any(np.iscomplexobj(group.effective.values) for group in groups) else 1
    seconds = costs.SPARSE_SECONDS_PER_VALUE * values + costs.SPARSE_SECONDS_PER_ROW * layout.entry_count
    return seconds, costs.BYTES_PER_VALUE * values


class CompressedKernel(Kernel):
    _rows, _serve = staticmethod(sparse_rows), staticmethod(_serve)

    def __init__(self, matrix: RealMatrix) -> None:
        self.matrix = matrix
        size = len(matrix.pointers) - 1
        starts = np.minimum(np.arange(0, size + CHUNK, CHUNK), size)
        ends = starts[1:]
        running = costs.SPARSE_SECONDS_PER_VALUE * matrix.pointers[ends] + costs.SPARSE_SECONDS_PER_ROW * ends
        super().__init__(running, starts)
        self._most_feeders = preference().most_feeders or _MOST_FEEDERS * (len(ends) >= _FEWEST_TO_SKIP)

    def _tables_of(self, matrix: RealMatrix, width: int) -> tuple:
        return *matrix, *runs_of(matrix, width), np.ones(len(self.starts), dtype=np.bool_), 0.0

    @functools.cached_property
    def _tables(self) -> tuple:  # type: ignore[override]
        return self._tables_of(self.matrix, int(self.starts[-1]))

    def joined(self, others: Sequence["CompressedKernel"], stride: int) -> tuple:
        pointers, columns, values = zip(*(own.matrix for own in (self, *others)), strict=True)
        width = len(columns) * stride
        kind = np.int32 if width < 2**31 else np.uint32
        shifted = [own.astype(kind) + number * stride for number, own in enumerate(columns)]
        return self._tables_of(RealMatrix(*interleaved(pointers, shifted, values)), width)

    @functools.cached_property
    def _feeders(self) -> Ints:
        feeders = np.tile(np.arange(len(self.running_seconds), dtype=np.int32), (self._most_feeders, 1))
        _find_feeders(
            self.matrix.pointers, self.matrix.columns, feeders, np.full(len(self.running_seconds), -1)
        )
        return feeders

    def recurrence(self, norm: float) -> Recurrence:
        if not self._most_feeders:
            return super().recurrence(norm)
        *tables, everything, _ = self._tables
        sources, live, cuts = everything.copy(), everything.copy(), self._cuts.copy()
        seconds = np.diff(self.running_seconds, prepend=0)
        run = self._sharing((*tables, live, (_EMPTY * norm) ** 2), cuts)

        def step(
            x: Array, out: Array, total: Array, *scalars: float, observe: Observer = observe_nothing
        ) -> float:
            _spread(self._feeders, sources, live)
            cuts[:] = split_evenly(np.cumsum(seconds * live[:-1]), len(cuts) - 1)
            return run((x, out, total), scalars, lambda: observe(sources))

        return step
