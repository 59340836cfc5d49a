"""The master equation as every solver reads it."""

import bisect
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gendicke.model.operators.operator import Operator
from gendicke.model.part import Part
from gendicke.model.parts.atoms import Atoms
from gendicke.model.time.coefficient import Coefficient
from gendicke.model.time.kicks import Kick
from gendicke.model.time.timeline import Segment
from gendicke.support.arrays import Array


class Drive(NamedTuple):
    """The term f(t) · operator of H. Only the sum of all terms need be Hermitian."""

    operator: Operator
    coefficient: Coefficient


class CollectiveJump(NamedTuple):
    """rate(t) · D[operator]. The rate is real, and 1 if it is None. Only a `SummedJump`'s can be negative."""

    operator: Operator
    rate: Coefficient | None
    position: int
    """Its index in `c_ops`."""

    @property
    def decay(self) -> Operator:
        return self.operator.dag() * self.operator


class IndividualJump(NamedTuple):
    """rate(t) · Σ_i D[matrix_i], for a traceless matrix."""

    atoms: Atoms
    matrix: Array
    rate: Coefficient | None
    position: int

    @property
    def decay(self) -> Operator:
        return self.atoms.sum(self.matrix.conj().T @ self.matrix)


class SummedJump(NamedTuple):
    """The one jump Σ_k f_k(t) B_k as it was written, for solvers that draw jumps. None stands for f = 1.

    The model's other jumps with this `position` add up to its dissipator, with rates of either sign.
    """

    pieces: tuple[Operator, ...] | tuple[Array, ...]
    """The B_k: operators, or traceless one-atom matrices if it is a jump on each of `atoms`."""
    coefficients: tuple[Coefficient | None, ...]
    position: int
    atoms: Atoms | None = None


class Leg(NamedTuple):
    """A smooth stretch of a run, and the unitaries that are applied in turn at its end."""

    segment: Segment
    kicks: tuple[Operator, ...] = ()


@dataclasses.dataclass(frozen=True)
class Model:
    parts: tuple[Part, ...]
    """The parts that the operators mention. A state may hold more."""
    hamiltonian: Operator
    drives: tuple[Drive, ...]
    collective: tuple[CollectiveJump, ...]
    local: tuple[IndividualJump, ...]
    segments: Sequence[Segment] = ()
    """For a model with coefficients, the stretches of the run on which they are smooth."""
    kicks: tuple[Kick, ...] = ()
    """Those of the run, its first and last instants included, in order. Equal unitaries are one object."""
    period: float | None = None
    """If it is set, the coefficients and the kicks repeat, but for kicks at the first and last instants."""
    summed: tuple[SummedJump, ...] = ()
    measured: tuple[tuple[tuple[Operator, Coefficient | None], ...], ...] = ()
    """For each of `sc_ops`, its pieces and their coefficients. They are not among the `jumps`."""

    @property
    def jumps(self) -> tuple[CollectiveJump | IndividualJump, ...]:
        return (*self.collective, *self.local)

    @property
    def coefficients(self) -> list[Coefficient]:
        """Every function of time: the drives' coefficients, the jumps' rates, then those of `measured`."""
        rates = [jump.rate for jump in self.jumps if jump.rate]
        phases = [own for pieces in self.measured for _, own in pieces if own]
        return [drive.coefficient for drive in self.drives] + rates + phases

    @property
    def unitaries(self) -> list[Operator]:
        """Each different unitary among the kicks."""
        return list({id(kick.unitary): kick.unitary for kick in self.kicks}.values())

    def legs(self, start: float, end: float) -> Iterator[Leg]:
        """The run from `start` to `end`, cut at every segment's end and every kick.

        Kicks at `start` come with a first leg of no length.
        """
        return cut_into_legs(self.segments, self.kicks, start, end)


class HoldsModel:
    """What solvers accept in place of H and c_ops: a Liouvillian."""

    model: Model


def cut_into_legs(
    segments: Sequence[Segment], kicks: Sequence[Kick], start: float, end: float
) -> Iterator[Leg]:
    # Both lists can be long, and a periodic run asks only for their ends.
    first = bisect.bisect_left(kicks, start, key=lambda kick: kick.t)
    within = itertools.takewhile(lambda kick: kick.t <= end, (kicks[k] for k in range(first, len(kicks))))
    instants = (
        (t, tuple(kick.unitary for kick in own)) for t, own in itertools.groupby(within, lambda k: k.t)
    )
    upcoming, t = next(instants, None), start
    segments = segments or [Segment(start, end, 0.0, constant=True)]
    for index in range(bisect.bisect_left(segments, start, key=lambda own: own.end), len(segments)):
        segment = segments[index]
        stop = min(segment.end, end)
        while upcoming and upcoming[0] <= stop:
            yield Leg(segment.part(t, upcoming[0]), upcoming[1])
            t, upcoming = upcoming[0], next(instants, None)
        if t < stop:
            yield Leg(segment.part(t, stop))
            t = stop
        if segment.end >= end:
            return
