"""Taking a vector through a list of times, leg by leg, and reading it on the way."""

import dataclasses
import enum
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gendicke.engine.apply.readout import Readout
from gendicke.engine.evolve.dynamics import Dynamics
from gendicke.engine.evolve.rounding import warn_of_rounding
from gendicke.engine.evolve.steppers.base import Hints, Step, Stretch, Task, Whole
from gendicke.model.lindblad import cut_into_legs
from gendicke.model.operators.operator import Operator
from gendicke.model.time.kicks import Kick
from gendicke.model.time.timeline import Segment
from gendicke.support.arrays import Array

_MOST_SUMS = 4096  # beyond this, stepping to each time is cheaper than keeping the sums of every term
_MOST_WHOLE = 8192  # the same for vectors, whose sums cost no more than a copy
_NUMBERS_AT_ONCE = 2**20
_TERMS_PER_LOOK = 10  # applications' worth of time between two looks at the watched matrices
_FEWEST_LOOKS, _MOST_LOOKS = 8, 256  # in a step
_MOST_JOINED = 512  # segments
_GOLDEN = (5**0.5 - 1) / 2
_LEAST_LOSS = 1e-13  # of the trace in a kick: less is rounding


class Keep(enum.Enum):
    """Which vectors the caller will ask the position for."""

    LAST = enum.auto()
    ALL = enum.auto()
    EACH = enum.auto()
    """All, and one at a time, since it works on each before a checkpoint may be written."""


@dataclasses.dataclass
class Position:
    """How far a run has come. A checkpoint saves exactly this."""

    t: float
    vector: Array
    values: Array
    """A row for each matrix, of which the first `done` columns are filled."""
    peaks: Array
    """The largest value that each watched matrix has had."""
    hints: Hints
    done: int = 0
    passed: dict[int, Array] = dataclasses.field(default_factory=dict)
    """The vectors at the times within the last step, if they are to be kept."""
    steps: int = 0
    methods: list[str] = dataclasses.field(default_factory=list)
    trace_drift: float = 0.0
    kick_loss: float = 0.0
    """The trace that kicks have moved beyond a cutoff."""
    truncation: float = 0.0
    """An estimate of the error that the tolerance has allowed."""
    estimated_rounding: float = 0.0

    @property
    def rounding(self) -> float:
        """An estimate of the error that rounding has built up."""
        return max(self.trace_drift - self.kick_loss, self.estimated_rounding)


class Stepping:
    """Finds the values of the dynamics' matrices at `times`, but for the last `watched`, their peaks."""

    def __init__(
        self,
        dynamics: Dynamics,
        times: Array,
        segments: Sequence[Segment],
        kicks: Sequence[Kick],
        *,
        rtol: float,
        count: int,
        watched: int = 0,
        keep: Keep = Keep.LAST,
    ) -> None:
        self.dynamics, self.times, self._segments, self._kicks = dynamics, times, segments, kicks
        self.generator = dynamics.generator
        self._keep, self._origin = keep, float(times[0])
        duration, readout, whole = (
            float(times[-1] - times[0]),
            dynamics.readout,
            Whole(dynamics.generator.size),
        )
        self.task = Task(dynamics.terms, dynamics.generator, readout or whole, rtol, duration, dynamics.trace)
        self._sampled = readout is not None and readout.size <= _MOST_SUMS
        """Whether a step can be measured within, or must end wherever something is to be read."""
        self._stopping = keep is not Keep.LAST or not self._sampled
        if readout is None or (keep is Keep.ALL and whole.size <= _MOST_WHOLE):
            self._measure_whole()
        self._steppers = dynamics.steppers(self.task)
        values = np.zeros((count, len(times)), dtype=complex)
        self.position = Position(self._origin, dynamics.start, values, np.zeros(watched), self.task.hints)
        self._first_weight = dynamics.weight(dynamics.start)
        del dynamics.start

    def _measure_whole(self) -> None:
        self.task.measure = Whole(self.dynamics.generator.size)
        self._sampled = self.task.measure.size <= _MOST_WHOLE
        self._stopping = self._keep is Keep.EACH or not self._sampled

    def run(self, tick: Callable[[float], None] = lambda t: None) -> Iterator[Position]:
        """`steps`, and then a warning if rounding has built up."""
        yield from self.steps(tick)
        warn_of_rounding(self.position.rounding, self.task.tolerance)

    def steps(self, tick: Callable[[float], None]) -> Iterator[Position]:
        """Yields the position at the start and after every step, always after the kicks at its time."""
        at, self.task.tick = self.position, tick
        if not at.done:
            self._kick([kick.unitary for kick in itertools.takewhile(lambda k: k.t <= at.t, self._kicks)])
            self._record()
        yield at
        yield from self._go_on()

    def _go_on(self) -> Iterator[Position]:
        at = self.position
        for stretch, kicks in self.stretches(at.t, float(self.times[-1])):
            yield from self._cross(stretch, kicks)

    def stretches(self, start: float, end: float) -> Iterator[tuple[Stretch, Sequence[Operator]]]:
        """Each with the kicks at its end. Varying segments in a row are joined, if their stepper allows."""
        waiting: list[Segment] = []
        for segment, kicks in cut_into_legs(self._segments, self._kicks, start, end):
            if segment.end <= start:
                continue
            joins = self._steppers[1].joins_segments and not segment.constant and segment.end > segment.start
            if waiting and not joins:
                yield Stretch(self.task, *waiting), ()
                waiting = []
            waiting.append(segment)
            if kicks or not joins or len(waiting) == _MOST_JOINED or segment.end == end:
                yield Stretch(self.task, *waiting), kicks
                waiting = []

    def _cross(self, stretch: Stretch, kicks: Sequence[Operator]) -> Iterator[Position]:
        at, end, watching = self.position, stretch.segment.end, bool(len(self.position.peaks))
        at.estimated_rounding += self.dynamics.rounding(stretch, at.vector)
        while at.t < end:
            upcoming, speed = float(self.times[at.done]), stretch.bounds.speed
            limit = min(upcoming, end) if self._stopping else end
            looking = watching and self._sampled
            if watching and not looking and speed:  # only the ends of steps are seen
                longest = max(_FEWEST_LOOKS * _TERMS_PER_LOOK / speed, self.task.duration / _MOST_LOOKS)
                limit = limit if limit - at.t < 1.5 * longest else at.t + longest
            step = self.advance(stretch, at.t, at.vector, limit, at.t if looking else upcoming)
            if looking and step.end > at.t:
                count = int(min(_FEWEST_LOOKS + (step.end - at.t) * speed / _TERMS_PER_LOOK, _MOST_LOOKS))
                self._sample(step, at.t + (step.end - at.t) * look_shares(count))
            at.t, at.vector = step.end, step.vector
            at.truncation += step.error
            at.estimated_rounding += step.rounding
            self._record_within(step)
            if at.t == end:
                self._kick(kicks)
            self._record()
            self.task.tick(at.t)
            yield at

    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        """One step, counted in the position."""
        at, stepper = self.position, self._steppers[not stretch.segment.constant]
        step = stepper.advance(stretch, t, vector, limit, first_sample)
        at.steps += 1
        if step.method not in at.methods:
            at.methods.append(step.method)
        return step

    def _kick(self, unitaries: Sequence[Operator]) -> None:
        at, dynamics = self.position, self.dynamics
        for unitary in unitaries:
            if not len(at.peaks):
                at.vector = dynamics.kicked(at.vector, unitary, at.t - self._origin)
                continue
            self._read_vector()
            before, at.vector = (
                dynamics.weight(at.vector),
                dynamics.kicked(at.vector, unitary, at.t - self._origin),
            )
            if (loss := before - dynamics.weight(at.vector)) > _LEAST_LOSS:
                at.kick_loss += loss

    def _values(self, rows: Array, elapsed: Array) -> Array:
        """From rows of what the task measures. The watched matrices update their peaks."""
        measure = self.task.measure
        return self._unwatched(
            (measure if isinstance(measure, Readout) else self.dynamics).values(rows, elapsed)
        )

    def _unwatched(self, values: Array) -> Array:
        at, count = self.position, len(self.position.values)
        if len(at.peaks):
            np.maximum(at.peaks, values[count:].real.max(axis=1), out=at.peaks)
        return values[:count]

    def _sample(self, step: Step, times: Array, first: int | None = None) -> None:
        """Read some times within a step. `first` is their place in the list, if they are in it."""
        at, count = self.position, min(_NUMBERS_AT_ONCE // max(self.task.measure.size, 1) + 1, 1024)
        for offset in range(0, len(times), count):
            some = times[offset : offset + count]
            rows = step.sample(some)
            values = self._values(rows, some - self._origin)
            if first is not None:
                at.values[:, first + offset : first + offset + len(some)] = values
                if self._keep is Keep.ALL:
                    at.passed.update(enumerate(rows, first + offset))

    def _read_vector(self) -> Array:
        at = self.position
        return self._unwatched(self.dynamics.values(at.vector[None], np.array([at.t - self._origin])))

    def _record_within(self, step: Step) -> None:
        at = self.position
        at.passed = {}
        if self.times[at.done] < at.t:
            inside = int(self.times.searchsorted(at.t))
            self._sample(step, self.times[at.done : inside], at.done)
            at.done = inside

    def _record(self) -> None:
        """Fill in the times that equal the position's."""
        at = self.position
        if at.done < len(self.times) and self.times[at.done] <= at.t:
            reached = int(self.times.searchsorted(at.t, "right"))
            at.values[:, at.done : reached], at.done = self._read_vector(), reached
        elif len(at.peaks):
            self._read_vector()
        at.trace_drift = max(at.trace_drift, abs(self.dynamics.weight(at.vector) - self._first_weight))


def look_shares(count: int) -> Array:
    """Places between 0 and 1 that are spread evenly, and that no oscillation is in step with."""
    return (np.arange(count) + np.arange(1, count + 1) * _GOLDEN % 1) / count
