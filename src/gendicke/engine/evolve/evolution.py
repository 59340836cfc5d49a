"""The numerical evolution of a state."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gendicke.engine.basis.cutoff import warn_of_cutoffs
from gendicke.engine.evolve.periodic import FEWEST_PERIODS, Periodic
from gendicke.engine.evolve.prepare import prepare
from gendicke.engine.evolve.stepping import Keep, Position, Stepping
from gendicke.model.lindblad import Model
from gendicke.model.operators.operator import Operator
from gendicke.model.parts.mode import Mode
from gendicke.model.states.state import State
from gendicke.support.arrays import Array

_STATES_AT_ONCE = 128


class Evolution:
    """With `whole`, the last state can be read; with `stored` or `stopping`, that at every time.

    `stopping` says that the caller works on each state. A pure state with no jumps is evolved as a ket,
    unless `kets` is False.
    """

    def __init__(
        self,
        model: Model,
        state: State,
        times: Array,
        operators: Sequence[Operator],
        *,
        rtol: float,
        whole: bool,
        stopping: bool,
        stored: int,
        kets: bool = True,
    ) -> None:
        self.is_ket = kets = kets and not model.jumps and state.is_ket()
        self.dynamics, self.modes = prepare(
            model, state, times, operators, whole=whole, stored=stored, kets=kets
        )
        self._inherited = state.error + self.dynamics.terms.left_out
        self._made: dict[int, State] = {}
        self._kicked = {part for unitary in model.unitaries for part in unitary.parts}
        keep = Keep.EACH if stopping else Keep.ALL if stored else Keep.LAST
        options: dict[str, Any] = {
            "rtol": rtol,
            "count": len(operators),
            "watched": len(self.modes),
            "keep": keep,
        }
        repeats = model.period and (model.coefficients or model.kicks)
        self.integration: Stepping
        if model.period and repeats and times[-1] - times[0] > (FEWEST_PERIODS + 1) * model.period:
            self.integration = Periodic(self.dynamics, times, model, **options)
        else:
            self.integration = Stepping(self.dynamics, times, model.segments, model.kicks, **options)

    def _states(self, times: Array, vectors: Sequence[Array]) -> list[State]:
        at, labels = self.integration.position, [f"evolved to t = {t:g}" for t in times.tolist()]
        states = self.dynamics.states(vectors, times - self.integration.times[0], labels)
        error = self._inherited + at.truncation + at.rounding
        for state in states:
            state.error = error
        return states

    def state(self, t: float, vector: Array) -> State:
        return self._states(np.array([t]), [vector])[0]

    def state_at(self, index: int) -> State:
        """At one of the times that the last step passed or reached. Those it passed are made together."""
        at, times = self.integration.position, self.integration.times
        if index in at.passed:
            indices = list(itertools.islice(at.passed, _STATES_AT_ONCE))
            vectors = [at.passed.pop(own) for own in indices]
            if not at.passed and indices[-1] + 1 < at.done and times[indices[-1] + 1] == at.t:
                indices, vectors = [*indices, indices[-1] + 1], [*vectors, at.vector]
            self._made = dict(zip(indices, self._states(times[indices], vectors), strict=True))
        return self._made.pop(index) if index in self._made else self.state(float(times[index]), at.vector)

    def edges(self, at: Position | None = None) -> dict[Mode, float]:
        """The most that each mode's edge has held, or that kicks have pushed over it."""
        at = at or self.integration.position
        pairs = zip(self.modes, at.peaks.tolist(), strict=True)
        return {mode: max(peak, at.kick_loss * (mode in self._kicked)) for mode, peak in pairs}

    def warn_of_cutoffs(self) -> None:
        warn_of_cutoffs(self.edges())

    def stats(self) -> dict[str, Any]:
        at, dynamics, space = self.integration.position, self.dynamics, self.dynamics.terms.space
        reductions = ["permutation", *dynamics.reductions()]
        everything = math.prod(int(part.rep.state_count()) for part in space.parts)
        if space.size < everything:
            reductions.append(f"{space.size:,} of {everything:,} basis states reachable")
        if dynamics.terms.frame:
            reductions.append("commuting term applied as a phase")
        return {
            "method": f"{' and '.join(at.methods) or 'no steps'}, {dynamics.generator.name}",
            "unknowns": dynamics.unknowns,
            "symmetry": ", ".join(reductions),
            "steps": at.steps,
            "applications": at.hints.applications,
            "trace_drift": float(at.trace_drift),
        }
