"""What is integrated: a density matrix or a ket, as a real vector in the frame of the terms."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from gendicke.engine.apply.bounds import Bounds
from gendicke.engine.apply.readout import Readout
from gendicke.engine.basis.listing import TOO_LARGE
from gendicke.engine.evolve.steppers.base import (
    EPSILON,
    LinearMap,
    Measure,
    Stepper,
    Stretch,
    Task,
    factor_samples,
)
from gendicke.engine.evolve.steppers.modulation import MOST_DEPTH
from gendicke.engine.terms.build import Terms
from gendicke.model.operators.operator import Operator
from gendicke.model.part import describe
from gendicke.model.states.state import State
from gendicke.model.time.timeline import Segment
from gendicke.support.arrays import Array
from gendicke.support.memory import require_memory

_MOST_SEGMENTS_READ = 1000
_SHARES = np.array([0.13, 0.42, 0.81])  # of a segment, at which its speed is read


class Dynamics(ABC):
    terms: Terms
    generator: LinearMap
    start: Array
    """The initial vector. Whoever integrates takes it away, so that its memory is freed."""
    unknowns: int
    readout: Readout | None = None
    """The matrices' values as linear functions of the vector, where they are linear."""
    trace: Measure | None = None
    """The trace, where it is linear and is not zero."""

    @abstractmethod
    def steppers(self, task: Task) -> tuple[Stepper, Stepper]:
        """The methods for a constant generator and for a varying one."""

    @abstractmethod
    def values(self, vectors: Array, elapsed: Array) -> Array:
        """A row for each matrix, with its value in each of the vectors."""

    @abstractmethod
    def weight(self, vector: Array) -> float:
        """The trace, or 0 where none is stored."""

    @abstractmethod
    def kicked(self, vector: Array, unitary: Operator, elapsed: float) -> Array: ...

    @abstractmethod
    def turned(self, vector: Array, elapsed: float) -> Array:
        """After the frame's own motion over that time."""

    @abstractmethod
    def state(self, vector: Array, elapsed: float, label: str) -> State: ...

    def states(self, vectors: Sequence[Array], elapsed: Array, labels: Sequence[str]) -> list[State]:
        return list(map(self.state, vectors, elapsed.tolist(), labels))

    @abstractmethod
    def vector(self, state: State, elapsed: float) -> Array:
        """The inverse of `state`."""

    @abstractmethod
    def reductions(self) -> list[str]:
        """For a result's stats: what made the vector short."""

    def rounding(self, stretch: Stretch, vector: Array) -> float:
        """An estimate, made beforehand, of what rounding does over a stretch."""
        return EPSILON / 2 * stretch.bounds.speed * (stretch.segment.end - stretch.segment.start)


class Workload:
    """About how many `applications` of the generator a run takes, and whether the generator ever `varies`."""

    def __init__(
        self, terms: Terms, bounds: Sequence[Bounds], segments: Sequence[Segment], duration: float
    ) -> None:
        speeds = np.array([own.speed for own in bounds])
        self.applications, self.varies = float(speeds[0] * duration), False
        if len(speeds) > 1 and duration:
            cycle = getattr(segments, "cycle", segments)
            self.varies = not all(segment.constant for segment in cycle)
            starts, ends = np.array(cycle[:: len(cycle) // _MOST_SEGMENTS_READ | 1]).T[:2]
            lengths = ends - starts
            factors = factor_samples(terms, (starts[:, None] + lengths[:, None] * _SHARES).ravel())
            mean = np.average(speeds @ np.abs(factors), weights=lengths.repeat(len(_SHARES)))
            self.applications = float(mean * duration)

    def require_room(self, terms: Terms, unknowns: int, stored: int, more: int = 0) -> float:
        """Refuse a run whose vectors do not fit. Returns the bytes of one."""
        vector_bytes = 10 * unknowns
        working = 5 + more + self.varies * 2 * (1 + MOST_DEPTH * (len(terms.groups) - 1))
        fix = TOO_LARGE if stored <= working else "Pass e_ops in place of storing the states, or fewer times."
        what = f"This problem on {describe(terms.space.parts)}, with {unknowns:,} unknowns,"
        require_memory((working + stored) * vector_bytes, what, fix)
        return vector_bytes
