"""The dynamics of a density matrix, or of any other matrix that the master equation moves."""

import copy
import functools
from collections.abc import Callable, Sequence

import numpy as np

from gendicke.engine.apply.bounds import estimate_bounds
from gendicke.engine.apply.generator import Generator
from gendicke.engine.apply.kernels.preference import preference
from gendicke.engine.apply.layout import Layout
from gendicke.engine.apply.readout import Readout, diagonal_matrix
from gendicke.engine.apply.solved_state import SolvedState, state_vector
from gendicke.engine.basis.space import BasisMatrix
from gendicke.engine.evolve import costs
from gendicke.engine.evolve.dynamics import Dynamics, Workload
from gendicke.engine.evolve.kicks import Tiles, diagonal_of
from gendicke.engine.evolve.steppers.adaptive import Settling, Switching
from gendicke.engine.evolve.steppers.assembling import Assembling, Packing
from gendicke.engine.evolve.steppers.base import Stepper, Stretch, Task
from gendicke.engine.evolve.steppers.faber import Faber
from gendicke.engine.evolve.steppers.radau import Radau
from gendicke.engine.evolve.steppers.rational import BASIS, Rational
from gendicke.engine.evolve.steppers.squaring import Squaring, Tabulating
from gendicke.engine.evolve.steppers.taylor import varying_stepper
from gendicke.engine.terms.build import Terms
from gendicke.model.operators.operator import Operator
from gendicke.model.states.state import State
from gendicke.model.time.timeline import Segment
from gendicke.support.arrays import Array, Ints
from gendicke.support.memory import memory_limit

_LONG_RUN = 1e4  # applications of the generator, from which a run may be stiff or may settle
_LONG_LEG = 1000  # the same for the mean stretch between two edges or kicks, each of which starts a transient
_STIFF_GAIN = 10  # factorisations that a run must be worth for implicit methods to be tried
_TRIAL = 3  # factorisations that the explicit method's first turn is worth
_COMPILED_UNKNOWNS = 1500  # up to which a compiled series on a sparse matrix beats three kernels' calls
_KICK_VECTORS = 8  # the tiles' addresses and a unitary's matrices, in units of a vector
_NOTICEABLE_ROUNDING = 1e-9


class Density(Dynamics):
    """Finds Tr(O x) for each of `matrices`. `fill(layout)` makes the initial x, once the layout is final.

    `stored` says how many copies of the vector the caller will keep, and `kicks` how often it will kick it.
    """

    generator: Generator
    readout: Readout

    def __init__(
        self,
        terms: Terms,
        layout: Layout,
        fill: Callable[[Layout], Array],
        matrices: Sequence[BasisMatrix],
        segments: Sequence[Segment],
        duration: float,
        *,
        stored: int = 0,
        kicks: int = 0,
    ) -> None:
        self.terms, self.layout, self.unknowns = terms, layout, layout.unknowns
        bounds = [estimate_bounds(group, layout) for group in terms.groups]
        work = Workload(terms, bounds, segments, duration)
        self._varies, self._long = work.varies, work.applications > _LONG_RUN
        vector_bytes = work.require_room(
            terms, layout.unknowns, stored, self._long + bool(kicks) * _KICK_VECTORS
        )
        self._rational: Assembling[Rational] | None = None
        self._cost = None
        if self._long and work.applications > _LONG_LEG * (len(segments) + kicks):
            cost = costs.factorisation(layout)
            pays = work.applications * (1e-5 + 5e-9 * layout.unknowns) > _STIFF_GAIN * cost.seconds
            if pays and 3 * cost.bytes + (2 * BASIS + stored) * vector_bytes < memory_limit() / 2:
                self._cost = cost
        self._plain = copy.copy(layout) if self._cost else layout
        small = work.varies and layout.unknowns <= _COMPILED_UNKNOWNS and preference().kernel is None
        self.generator = Generator(terms, layout, fill, small, bounds, complex_valued=kicks > 0)
        size, self.start = self.generator.size, self.generator.start
        del self.generator.start
        self.readout = Readout(matrices, layout, terms.frame, size)
        if layout.triangular.any():
            everything = diagonal_matrix(np.ones(terms.space.size, dtype=bool))
            trace = Readout([everything], layout, terms.frame, size)
            self.trace = trace if trace.measure(self.start)[0] else None
        self._unitaries: dict[int, Array | list[tuple[Array, Array]]] = {}
        """Each one's diagonal, or else what the tiles have prepared."""

    def steppers(self, task: Task) -> tuple[Stepper, Stepper]:
        series = Faber(task)
        constant: Stepper = series
        varying = varying_stepper(series) if self._varies else series
        if cost := self._cost:
            trial, packing = _TRIAL * cost.seconds + 0.01, Packing(task, self.generator, self._plain)
            self._rational = Assembling(packing, functools.partial(Rational, cost=cost))
            varying = Switching(varying, Assembling(packing, functools.partial(Radau, cost=cost)), trial)
            constant = Switching(constant, self._rational, trial)
            constant = Tabulating(constant, Assembling(packing, Squaring), packing.size)
        return Settling(constant) if self._long else constant, varying

    def rounding(self, stretch: Stretch, vector: Array) -> float:
        """Rounding builds up only for as long as the slowest mode lives."""
        error, segment = super().rounding(stretch, vector), stretch.segment
        if error > _NOTICEABLE_ROUNDING and self._rational:
            span = self._rational.method.memory_span(stretch, self._rational.packing.packed(vector))
            error *= span / (segment.end - segment.start)
        return error

    def values(self, vectors: Array, elapsed: Array) -> Array:
        return self.readout.values(self.readout.rows(vectors), elapsed)

    def weight(self, vector: Array) -> float:
        return float(self.trace.measure(vector)[0]) if self.trace else 0.0

    @functools.cached_property
    def _entries(self) -> tuple[Ints, Ints, Ints]:
        return self.layout.entries()

    @functools.cached_property
    def _tiles(self) -> Tiles:
        return Tiles(self.layout)

    def _phased(self, phases: Array, vector: Array) -> Array:
        """p x p*, for a phase on each basis state."""
        (kets, bras, addresses), out = self._entries, self.generator.new_vector()
        values = self.layout.read(vector, addresses) * phases.take(kets) * phases.conj().take(bras)
        out[addresses], out[addresses + self.layout.plane] = values.real, values.imag
        return self._completed(out)

    def _completed(self, vector: Array) -> Array:
        layout = self.layout
        vector[(layout.address + layout.length - 1)[layout.triangular] + layout.plane] = 0
        self.generator.complete(vector)
        return vector

    def turned(self, vector: Array, elapsed: float) -> Array:
        return self._phased(self.terms.frame.phases(elapsed), vector) if self.terms.frame else vector

    def kicked(self, vector: Array, unitary: Operator, elapsed: float) -> Array:
        if id(unitary) not in self._unitaries:
            self._unitaries[id(unitary)] = (
                diagonal_of(unitary, self.terms.space)
                if unitary.is_diagonal
                else self._tiles.prepare(unitary)
            )
        prepared = self._unitaries[id(unitary)]
        if isinstance(prepared, np.ndarray):
            return self._phased(prepared, vector)
        out = self.generator.new_vector()
        self._tiles.apply(prepared, self.turned(vector, elapsed), out)
        return self.turned(self._completed(out), -elapsed)

    def state(self, vector: Array, elapsed: float, label: str) -> State:
        return SolvedState(self.layout, vector, label, self.terms.frame, elapsed)

    def vector(self, state: State, elapsed: float) -> Array:
        entries = state_vector(state, self.layout)
        if self.terms.frame and elapsed:
            entries = state_vector(self.state(entries, -elapsed, ""), self.layout)
        vector = self.generator.new_vector()
        vector[:] = entries[: len(vector)]
        self.generator.complete(vector)
        return vector

    def reductions(self) -> list[str]:
        layout, symmetry, found = self.layout, self.layout.space.symmetry, ["Hermiticity"]
        if str(symmetry) != "none":
            found.append(f"{symmetry} ({len(layout.sectors)} sector{'s' * (len(layout.sectors) != 1)})")
        if self.generator.size == layout.plane and layout.entry_count < layout.unknowns:
            found.append("real entries")
        return found
