"""Many periods of a model that repeats, from the Krylov space of its one-period map M.

Arnoldi's method gives M V = V H + (one vector) e_m, at the cost of m periods. Then Mⁿ x is V Hⁿ e_1, with an
error of at most the sum of the last coordinates up to n, since M contracts. Once the space holds every mode
that lasts, that is true of all n. A space that falls short still covers as many periods as it cost.
"""

import bisect
import math
from collections.abc import Iterator

import numpy as np

from gendicke.engine.evolve import costs
from gendicke.engine.evolve.dynamics import Dynamics
from gendicke.engine.evolve.powers import Powers, octave
from gendicke.engine.evolve.stepping import Keep, Position, Stepping, look_shares
from gendicke.engine.linalg.krylov import Arnoldi
from gendicke.model.lindblad import Model
from gendicke.model.time.kicks import time_rounding
from gendicke.support.arrays import Array, Ints
from gendicke.support.memory import memory_limit

FEWEST_PERIODS = 24
"""With fewer, a Krylov space costs about as much as stepping."""

_NAME = "Krylov space of one period"
_TOLERANCE_SHARE = 0.1
_FIRST_CHECK, _CHECK_GROWTH = 8, 1.35
_LARGEST_SPACE = 2500  # its powers take seconds
_MOST_OVERHEAD = 0.5  # of what stepping would cost: the most that a space may waste
_LOOKS_PER_PERIOD = 12
_FEW_PHASES = 8  # that are read one by one: with more, the states that they share are found first
_MOST_KEPT = 2**17  # numbers that are measured within each period of the space
_NUMBERS_AT_ONCE = 2**21


def _overhead(size: int, length: int, periods: int) -> float:
    """The seconds to orthogonalise a space of vectors of this length, and for the powers of each check."""
    return size**2 * costs.STREAM * length + 1.7 * Powers.seconds(size, periods)


class Periodic(Stepping):
    """All periods but the last come from Krylov spaces. Each starts just after the kicks at its start."""

    def __init__(
        self,
        dynamics: Dynamics,
        times: Array,
        model: Model,
        *,
        rtol: float,
        count: int,
        watched: int,
        keep: Keep,
    ) -> None:
        super().__init__(
            dynamics, times, model.segments, model.kicks, rtol=rtol, count=count, watched=watched, keep=keep
        )
        assert model.period is not None
        self.period = model.period
        self._legs = list(self.stretches(self._origin, self._boundary(1)))
        # A kick that does not commute with the frame repeats only if each period starts a new one.
        self._turning = bool(self.dynamics.terms.frame) and any(kicks for _, kicks in self._legs)
        self._seconds = self._error = self._rounding = 0.0
        self._pays = True
        """Whether the last space covered about as many periods as it cost, or more."""
        if keep is not Keep.LAST:
            self._measure_whole()

    def _boundary(self, count: int) -> float:
        """The end of `count` periods, or the last of the kicks and times that only rounding puts after it."""
        t = self._origin + count * self.period
        late = t + 4 * float(time_rounding(t, self._origin))
        kick = bisect.bisect_right(self._kicks, late, key=lambda kick: kick.t)
        return max(
            t,
            self._kicks[kick - 1].t if kick else t,
            float(self.times[self.times.searchsorted(late, "right") - 1]),
        )

    def one_period(self, vector: Array, within: Array | None = None) -> tuple[Array, Array]:
        """M x, and the rows that the task measures at the sorted times `within` the first period."""
        within = np.zeros(0) if within is None else within
        rows, done = np.empty((len(within), self.task.measure.size)), 0
        self._seconds = self._error = self._rounding = 0.0
        for stretch, kicks in self._legs:
            segment, t = stretch.segment, stretch.segment.start
            self._rounding += self.dynamics.rounding(stretch, vector)
            while t < segment.end:
                while done < len(within) and within[done] <= t:
                    rows[done], done = self.task.measure.measure(vector), done + 1
                upcoming = float(within[done]) if done < len(within) else math.inf
                limit = segment.end if self._sampled else min(segment.end, upcoming)
                step = self.advance(stretch, t, vector, limit, upcoming)
                if upcoming < step.end:
                    passed = int(within.searchsorted(step.end))
                    rows[done:passed], done = step.sample(within[done:passed]), passed
                t, vector = step.end, step.vector
                self._seconds += step.seconds
                self._error, self._rounding = self._error + step.error, self._rounding + step.rounding
            for unitary in kicks:
                vector = self.dynamics.kicked(vector, unitary, t - self._origin)
                self._seconds += costs.STEP + costs.KICK * len(vector)
        rows[done:] = self.task.measure.measure(vector)
        return self.dynamics.turned(vector, self.period) if self._turning else vector, rows

    def _go_on(self) -> Iterator[Position]:
        at, tick = self.position, self.task.tick
        last = math.ceil((self.times[-1] - self._origin) / self.period * (1 - 1e-12)) - 1
        count = round((at.t - self._origin) / self.period)
        if at.t == (self._boundary(count) if count else self._origin):
            self._split_times()
            self.task.tick = lambda t: None
            while self._pays and last - count >= FEWEST_PERIODS:
                for _ in self._cycle(count, last):
                    tick(at.t)
                    yield at
                count = round((at.t - self._origin) / self.period)
            self.task.tick = tick
        yield from super()._go_on()

    def _split_times(self) -> None:
        """Each time as whole periods and a `_phase`, the same time in the first period."""
        blur, elapsed = 4 * time_rounding(self.times, self._origin), self.times - self._origin
        self._whole = np.floor((elapsed + blur) / self.period).astype(np.int64)
        phases = self._origin + np.maximum(elapsed - self._whole * self.period, 0)
        instants = np.array([self._origin, *(own.segment.end for own, kicks in self._legs if kicks)])
        side = instants.searchsorted(phases + blur, "right") - 1
        phases = np.where(phases - instants[side] <= blur, instants[side], phases)
        # Phases that differ only by rounding become one.
        order = np.argsort(phases, kind="stable")
        fresh = (np.diff(phases[order], prepend=-np.inf) > blur[order]) | (
            np.diff(side[order], prepend=-1) != 0
        )
        self._phase = np.empty_like(phases)
        self._phase[order] = phases[order][fresh][fresh.cumsum() - 1]
        self._looks = np.zeros(0)
        if len(self.position.peaks):
            self._looks = np.unique(
                [*instants[:-1], *(self._origin + self.period * look_shares(_LOOKS_PER_PERIOD))]
            )
        self._within = np.unique(np.append(self._phase[self._phase > self._origin], self._looks))
        if len(self._within) * self.task.measure.size > _MOST_KEPT:
            self._within = self._looks  # the times between the periods' ends are then stepped to

    def _cycle(self, first: int, last: int) -> Iterator[None]:
        """Build one space, and move on with it from period `first`. Yields at the ends of some periods."""
        at, dynamics = self.position, self.dynamics
        start = dynamics.turned(at.vector, at.t - self._origin) if self._turning else at.vector
        basis, measured, powers, reach = self._space(start, last - first)
        if _NAME not in at.methods:
            at.methods.insert(0, _NAME)
        if len(at.peaks):
            self._watch(first, measured, powers, reach)
        done, width = 0, max(len(basis), self.task.measure.size)
        while done < reach:
            # As many whole periods as hold a batch of times.
            batch = min(at.done + _NUMBERS_AT_ONCE // width, len(self.times) - 1)
            stop = int(min(reach, max(done + 1, self._whole[batch] - first)))
            end = self._boundary(first + stop)
            passed = np.arange(at.done, self.times.searchsorted(end, "right"))
            at.passed = {}
            self._read(passed, self._whole[passed] - first, powers, basis, measured)
            vector = dynamics.generator.new_vector()
            vector[:] = powers.columns(np.array([stop]))[:, 0] @ basis
            at.t, at.vector = end, dynamics.turned(vector, self._origin - end) if self._turning else vector
            at.done += len(passed)
            at.truncation += (stop - done) * self._error
            at.estimated_rounding += (stop - done) * self._rounding
            loss = self._first_weight - dynamics.weight(at.vector)
            if len(at.peaks) and loss > 10 * (at.truncation + at.estimated_rounding):
                at.kick_loss = loss
            self._record()
            done = stop
            yield

    def _space(self, start: Array, periods: int) -> tuple[Array, Array, Powers, int]:
        """The basis, what is measured in a period from each of its vectors, H, and the periods covered."""
        at, kept = self.position, []

        def apply(vector: Array) -> Array:
            moved, rows = self.one_period(vector, self._within)
            kept.append(rows)
            return np.array(moved)

        room = memory_limit() / 4 / (8 * (len(start) + len(self._within) * self.task.measure.size))
        space = Arnoldi(
            apply, start[None], int(max(2, min(room, _LARGEST_SPACE, periods + 1, len(start)))), float
        )
        allowed, size = _TOLERANCE_SHARE * self.task.tolerance, _FIRST_CHECK
        while True:
            space.advance(size - space.steps)
            size = space.steps
            powers = Powers(space.hessenberg[:size, :size].copy())
            leak = abs(space.hessenberg[size, size - 1]) if space.size > size else 0.0
            reach, error = powers.reach(leak, periods, allowed)
            following = min(math.ceil(_CHECK_GROWTH * size), space.most)
            dear = _overhead(following, len(start), periods) > _MOST_OVERHEAD * periods * self._seconds
            if reach == periods or space.finished or dear:
                break
            size = following
        self._pays = _overhead(size, len(start), reach) < (1.25 * reach - size) * self._seconds
        at.truncation += error / 10  # the bound adds up errors whose signs differ
        norm = np.linalg.norm(start)
        return norm * space.basis[:size], norm * np.array(kept), powers, reach

    def _elapsed(self, periods: Ints, phases: Array) -> Array:
        """The time in the frame of a vector that the space gives."""
        return phases - self._origin + (0 if self._turning else periods * self.period)

    def _watch(self, first: int, measured: Array, powers: Powers, reach: int) -> None:
        for low in (2**k for k in range(reach.bit_length())):
            periods = octave(low - 1, min(2 * low, reach) - 1)
            columns = powers.columns(periods).T
            for phase in self._looks:
                rows = columns @ measured[:, self._within.searchsorted(phase)]
                self._values(rows, self._elapsed(first + periods, np.full(len(periods), phase)))

    def _read(self, indices: Ints, counts: Ints, powers: Powers, basis: Array, measured: Array) -> None:
        """Record some times, given the whole periods from the start of the space to each."""
        at, measure, phases = self.position, self.task.measure, self._phase[indices]
        elapsed = self._elapsed(self._whole[indices], phases)
        rows = np.empty((len(indices), measure.size))
        known = (phases == self._origin) | np.isin(phases, self._within)
        distinct = np.unique(phases[known])
        few = known.all() and len(distinct) <= _FEW_PHASES
        columns = np.zeros((0, 0)) if few or not len(counts) else powers.columns(counts)
        for phase in distinct:
            own = (
                measure.rows(basis)
                if phase == self._origin
                else measured[:, self._within.searchsorted(phase)]
            )
            alike = phases == phase
            rows[alike] = powers.measured(counts[alike], own) if few else columns[:, alike].T @ own
        for period in np.unique(self._whole[indices[~known]]):
            (some,) = np.nonzero(~known & (self._whole[indices] == period))
            rows[some] = self.one_period(columns[:, some[0]] @ basis, phases[some])[1]
        if len(indices):
            at.values[:, indices] = self._values(rows, elapsed)
        if self._keep is not Keep.LAST:
            for index, row in zip(indices.tolist(), rows, strict=True):
                ahead = self._whole[index] * self.period
                at.passed[index] = self.dynamics.turned(row, -ahead) if self._turning else row
