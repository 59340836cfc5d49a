"""Running trajectories. A `Runner` is plain arrays, so any executor can take it anywhere."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from gendicke.engine.trajectories import tables as t
from gendicke.engine.trajectories.initial import Entries, join
from gendicke.support.arrays import Array, Ints
from gendicke.support.memory import require_memory

_FIRST_DRAWS, _MOST_DRAWS = 128, 32768


class Start(NamedTuple):
    """All that tells one trajectory from another."""

    seed: int
    number: int
    factors: list[Entries]


class Run(NamedTuple):
    values: Array
    jump_times: Array
    jump_positions: Ints
    jumps: int
    largest_ket: int


class Cancelled(Exception):
    """Nobody waits for this trajectory any more."""


@dataclasses.dataclass
class Runner:
    terms: t.Terms
    schedule: t.Schedule
    positions: Ints
    """The entry of `c_ops` that each channel belongs to."""
    first_pieces: Ints
    phases: Array
    """The kernels give each observable in pieces, which turn out of the frame with different phases."""
    keep_jumps: bool
    copies: int = 1
    """How many trajectories share this machine's memory."""
    cancelled: bool = False
    room: tuple[int, int] = (2**10, 17_000)
    """A ket's rows (a power of two) and entries. A trajectory that outgrows them starts again."""

    def __call__(self, starts: list[Start]) -> list[Run]:
        runs: list[Run] = []
        room, space = self.room, self._allocate(*self.room)
        while len(runs) < len(starts):
            outcome = self._run(starts[len(runs)], *space)
            if isinstance(outcome, Run):
                runs.append(outcome)
                continue
            del space
            rows, entries = (max(pair) for pair in zip(room, self.room, outcome, strict=True))
            self.room = room = rows, entries
            space = self._allocate(rows, entries)
        return runs

    @functools.cached_property
    def stays_in_basis(self) -> bool:
        """Whether the model is constant and takes a basis state only to basis states."""
        first, parts = self.terms.operators[:, t.FIRST_BAND], self.terms.parts
        if (
            self.schedule.polynomials.shape[1] > 1
            or (np.diff(first[1 : 2 + self.schedule.channels]) > 1).any()
        ):
            return False
        return bool(
            (self.terms.bands[: first[1], :-1] == np.where(parts[:, t.KIND] == t.LISTED, -1, 0)).all()
        )

    def _allocate(self, rows: int, entries: int) -> tuple[tuple[t.Ket, t.Ket], t.Work]:
        parts, signals = len(self.terms.parts), self.schedule.polynomials.shape[1]
        bands = int(self.terms.operators[signals, t.FIRST_BAND])
        vectors = t.ORDER + 1 + signals
        require_memory(
            self.copies * (16 * entries * (vectors + bands + 4) + rows * (40 * bands + 16 * parts + 128)),
            f"Room for {self.copies} ket{'s' * (self.copies > 1)} of up to {entries:,} amplitudes",
            "Use fewer atoms or levels, or fewer threads (NUMBA_NUM_THREADS).",
        )

        def ket() -> t.Ket:
            return t.Ket(
                box=np.zeros((parts, 5), dtype=np.int64),
                rows=np.zeros((rows, t.BASE + parts), dtype=np.int64),
                slots=np.zeros(2 * rows, dtype=np.int64),
                used=np.zeros(3, dtype=np.int64),
                values=np.empty((2, entries)),
                point=np.zeros(parts, dtype=np.int64),
            )

        work = t.Work(
            clock=np.zeros(3),
            counters=np.zeros(t.LARGEST + 1, dtype=np.int64),
            links=np.empty((rows * bands, 5), dtype=np.int64),
            amplitudes=np.empty((2, entries * bands)),
            scratch=np.empty((3, entries)),
            series=np.empty(2 * entries * vectors),
            norms=np.zeros(max(t.ORDER + 1, self.schedule.channels)),
            means=np.zeros(signals, dtype=complex),
            powers=self.schedule.polynomials[0].copy(),
        )
        return (ket(), ket()), work

    def _run(self, start: Start, kets: tuple[t.Ket, t.Ket], work: t.Work) -> Run | tuple[int, int]:
        """The trajectory, or else the room that it should be tried with."""
        rng = np.random.default_rng(np.random.SeedSequence(start.seed, spawn_key=(start.number,)))
        initial = join(start.factors, rng)
        size, rows = len(initial.amplitudes), len(kets[0].rows)
        if size > rows:
            return (1 << size.bit_length(),) * 2
        _load(initial, kets)
        work.clock[:] = self.schedule.times[0], rng.standard_exponential(), math.inf
        work.counters[:] = 0
        work.counters[t.LINKS] = -1
        state: t.Ket | tuple[t.Ket, t.Ket] = kets
        if size == 1 and self.stays_in_basis:
            from gendicke.engine.trajectories.walk import walk as kernel

            state = kets[0]
        else:
            from gendicke.engine.trajectories.advance import advance as kernel
        pieces = np.empty(self.phases.shape, dtype=complex)
        times: list[Array] = [np.zeros(0)]
        channels: list[Array] = [np.zeros(0, dtype=int)]
        status, draws, jumps = t.PAUSED, _FIRST_DRAWS, 0
        while status == t.PAUSED:
            if self.cancelled:
                raise Cancelled
            log = t.Log(rng.random((draws, 2)), np.empty(draws), np.empty(draws, dtype=np.int64), pieces)
            status = kernel(self.terms, self.schedule, state, work, log)
            made = np.flatnonzero(log.jump_channels[: work.counters[t.JUMPS]] >= 0)
            jumps += len(made)
            if self.keep_jumps:
                times.append(log.jump_times[made])
                channels.append(log.jump_channels[made])
            draws = min(4 * draws, _MOST_DRAWS)
        if status != t.DONE:
            entries = kets[0].values.shape[1]
            return (2 * rows, max(entries, 2 * rows)) if status == t.NEEDS_ROWS else (rows, 2 * entries)
        values = np.add.reduceat(pieces * self.phases, self.first_pieces) if len(pieces) else pieces
        positions = self.positions[np.concatenate(channels)]
        return Run(values, np.concatenate(times), positions, jumps, int(work.counters[t.LARGEST]))


def _load(initial: Entries, kets: tuple[t.Ket, t.Ket]) -> None:
    """Write the initial ket with a row for each amplitude. The kernel then lays it out."""
    for ket in kets:
        ket.slots[ket.rows[: ket.used[t.ROWS], t.SLOT]] = 0
        ket.used[:] = 0
    ket, size = kets[0], len(initial.amplitudes)
    ket.box[:, t.TWICE_J] = initial.twice_j
    ket.rows[:size, : t.BASE] = 0
    ket.rows[:size, t.START] = np.arange(size)
    ket.rows[:size, t.BASE :] = initial.coordinates
    ket.point[:] = initial.coordinates[0]
    ket.used[:] = size, size, 0
    amplitudes = initial.amplitudes / np.abs(initial.amplitudes).max()
    ket.values[0, :size], ket.values[1, :size] = amplitudes.real, amplitudes.imag
