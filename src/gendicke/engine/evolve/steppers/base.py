"""What a stepper is given, and what it gives back."""

import bisect
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gendicke.engine.apply.bounds import Bounds
from gendicke.engine.apply.kernels.base import Halo, Kernel, Recurrence
from gendicke.engine.terms.build import Terms
from gendicke.model.time.timeline import Segment
from gendicke.support.arrays import Array, Sparse

EPSILON = float(np.finfo(float).eps)


class LinearMap(Protocol):
    """L = Σ factor · group on real vectors: a `Generator`, or its like for kets."""

    name: str
    size: int
    seconds: float
    bounds: list[Bounds]
    halo: Halo

    @property
    def kernels(self) -> Sequence[Kernel]: ...
    def new_vector(self) -> Array: ...
    def complete(self, vector: Array) -> None: ...
    def recurrence(self, factors: Sequence[float], norm: float) -> Recurrence: ...
    def apply(self, factors: Sequence[float], x: Array) -> Array: ...
    def matrices(self) -> list[Sparse]: ...


class Measure(Protocol):
    """What is wanted of the vector within a step: `size` numbers that are linear in it."""

    size: int

    def measure(self, vector: Array, sums: Array | None = None, live: Array | None = None) -> Array: ...
    def rows(self, vectors: Array) -> Array: ...


class Whole:
    """The `Measure` that keeps the vector itself."""

    def __init__(self, size: int) -> None:
        self.size = size

    def measure(self, vector: Array, sums: Array | None = None, live: Array | None = None) -> Array:
        if sums is None:
            return vector
        sums[:] = vector
        return sums

    def rows(self, vectors: Array) -> Array:
        return vectors


def trace_factor(wanted: float, traces: Array | float, norms: Array | float) -> Array:
    """What restores the trace of some vectors, since rounding moves the eigenvalue 0 by ε|L|.

    A state's trace is at least its norm. That of a difference of states is only rounding, and is left alone.
    """
    meaningful = np.abs(traces) > 0.1 * norms
    return np.where(meaningful, wanted / np.where(meaningful, traces, 1), 1)


def matrix_at(generator: LinearMap, factors: Sequence[float]) -> Sparse:
    """The generator must be assembled."""
    first, *others = (f * own for f, own in zip(factors, generator.matrices(), strict=True))
    return sum(others, first)


def factor_samples(terms: Terms, times: Array) -> Array:
    """`Terms.factors` at many times, with a row for each group."""
    rows, values = np.ones((len(terms.groups), len(times))), {}
    for row, group in zip(rows, terms.groups, strict=True):
        if group.modulation:
            coefficient, imaginary = group.modulation
            if coefficient not in values:
                values[coefficient] = coefficient.sample(times)
            row[:] = values[coefficient].imag if imaginary else values[coefficient].real
    return rows


@dataclasses.dataclass
class Hints:
    """What the steppers have learnt, and carry from step to step. Checkpoints save it under these names."""

    applications: int = 0
    """Of the generator, so far."""
    faber: float = 0.0
    """The length that a series can manage; 0 until it is known, as with the other lengths."""
    widening: float = 0.4
    """Of the series' ellipse."""
    outgrown: float = 0.0
    """The term from which a long series was last seen to grow too large; 0 if none has."""
    fit: float = 0.0
    """The length over which a polynomial should follow the coefficients."""
    radau: float = 0.0
    implicit: bool = False
    """Whether it is the implicit method's turn."""
    turn: float = 0.0
    """The seconds that the explicit method's turn lasts."""
    spent: float = 0.0
    """The seconds of this turn so far."""
    pace: float = 0.0
    """The time that the explicit method covers in a second."""
    longest: float = 0.0
    """Of the implicit method's steps."""
    left_from: float = 0.0
    left_to: float = 0.0
    """Between these times, the Taylor series has left the steps to the Faber series."""


@dataclasses.dataclass
class Task:
    """dx/dt = L(t) x, and how well it is to be solved."""

    terms: Terms
    generator: LinearMap
    measure: Measure
    tolerance: float
    duration: float
    """Of the whole run, over which errors add up."""
    trace: Measure | None
    """The trace, where it is conserved and is not zero."""
    tick: Callable[[float], None] = lambda t: None
    """Takes the time reached, within a long step."""
    hints: Hints = dataclasses.field(default_factory=Hints)


class Stretch:
    """A segment of a task, or several in a row. `factors` and `bounds` are at the longest one's middle."""

    def __init__(self, task: Task, *parts: Segment) -> None:
        self._task, self._parts = task, parts
        longest = max(parts, key=lambda part: part.end - part.start)
        self.segment = longest.part(parts[0].start, parts[-1].end)
        self.factors = tuple(task.terms.factors(longest.inside((longest.start + longest.end) / 2)))
        self.bounds = self.bounds_for(self.factors)

    def _number_at(self, t: float) -> int:
        return bisect.bisect_right(self._parts, t, key=lambda part: part.end)

    def part_at(self, t: float) -> "Stretch":
        """The segment that goes on from t."""
        return Stretch(self._task, self._parts[self._number_at(t)]) if len(self._parts) > 1 else self

    def spans(self, start: float, end: float) -> Array:
        """The starts, ends and margins of the segments between two times, each a row."""
        stop = bisect.bisect_left(self._parts, end, key=lambda part: part.end) + 1
        spans = np.array(self._parts[self._number_at(start) : stop]).T[:3]
        spans[0, 0], spans[1, -1] = start, end
        return spans

    def factors_at(self, t: float) -> Sequence[float]:
        return self.factors if self.segment.constant else self._task.terms.factors(self.segment.inside(t))

    def bounds_for(self, factors: Sequence[float]) -> Bounds:
        damping = frequency = 0.0
        for factor, own in zip(factors, self._task.generator.bounds, strict=True):
            damping, frequency = damping + abs(factor) * own.damping, frequency + abs(factor) * own.frequency
        return Bounds(damping, frequency)


class Step(NamedTuple):
    end: float
    vector: Array
    sample: Callable[[Array], Array]
    """What the task measures, a row for each of some times within the step."""
    method: str
    seconds: float
    """An estimate of what it cost."""
    error: float = 0.0
    """An estimate of the error that the tolerance allowed, relative to the vector."""
    rounding: float = 0.0
    """An estimate of the error that no tolerance could prevent."""


class Stepper(ABC):
    """One method. It serves a whole run, and may keep buffers and factorisations."""

    joins_segments = False
    """Whether it takes a stretch of several segments."""

    def __init__(self, task: Task) -> None:
        self.task = task

    @abstractmethod
    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        """Step towards `limit`, leaving `vector` as it is. No sample is asked for before `first_sample`."""
