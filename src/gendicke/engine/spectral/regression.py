"""The quantum regression theorem: left ρ right† evolves as a state does, and is then read with A.

Only the sectors that it fills and that A sees are solved.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis.sectors import Sandwich
from gendicke.engine.evolve.integration import Integration
from gendicke.engine.evolve.stepping import warn_of_rounding
from gendicke.engine.spectral.clusters import correlate_independent, has_closed_form
from gendicke.engine.spectral.sandwiches import ONE, Origin, sandwiched, split_off_phase
from gendicke.engine.terms.gauge import real_gauge
from gendicke.model.operators.operator import Operator
from gendicke.support.arrays import Array
from gendicke.support.progress import report

_MARGIN = 1e-3  # a correlation is read far down its tail, so the engine's tolerance is this share of rtol
_FINEST = 1e-14
_OTHER_SCALE = 0.7  # not a power of two, so that scaling by it changes every rounding


def engine_tolerance(rtol: float) -> float:
    return max(_MARGIN * rtol, _FINEST)


@dataclasses.dataclass(frozen=True)
class Regression:
    """Two-time averages from an origin at the first of the sorted `times`."""

    origin: Origin
    times: Array
    rtol: float
    is_check: bool = False

    def checking(self) -> "Regression":
        """The same with the finest tolerance and other rounding, so that the difference shows the error."""
        return dataclasses.replace(self, is_check=True)

    def is_integrated(self, readings: Sequence[Operator], left: Operator, right: Operator) -> bool:
        """Whether `evolve` has an error that does not shrink with its values, as a closed form's does."""
        origin = self.origin
        return not has_closed_form(origin.model, origin.state, readings, left, right)

    def evolve(self, readings: Sequence[Operator], left: Operator = ONE, right: Operator = ONE) -> Array:
        """Tr[A V(left ρ right†)], with a row for each A among `readings` and a column for each time."""
        model, state, steady = self.origin.model, self.origin.state, self.origin.steady
        means = np.array([[state.expectation(A)] for A in readings]) if steady else 0
        if steady and left is ONE and right is ONE:
            return means * np.ones(len(self.times))
        closed = correlate_independent(model, state, self.times, readings, left, right)
        if closed is not None:
            return closed
        # Evolving only what decays keeps the error small beside it, however large the rest is.
        staying = state.expectation(right.dag() * left) if steady else 0
        return self._integrate(readings, [(left, right), (-staying * ONE, ONE)]) + staying * means

    def _integrate(self, readings: Sequence[Operator], sandwiches: Sequence[Sandwich]) -> Array:
        """From the sum of the sandwiches."""
        model, state, times = self.origin.model, self.origin.state, self.times
        nothing = np.zeros((len(readings), len(times)), dtype=complex)
        sandwiches = [(left, right) for left, right in sandwiches if not (left.is_zero or right.is_zero)]
        if not sandwiches or all(A.is_zero for A in readings):
            return nothing
        terms, sectors = self.origin.terms(readings, sandwiches)
        if not len(sectors):
            return nothing
        terms, phases = (terms, None) if model.kicks else real_gauge(terms)
        space, layout = terms.space, Layout(terms.space, sectors, hermitian=False, phases=phases)
        if not layout.entry_count:
            return nothing
        scale, tolerance = (_OTHER_SCALE, _FINEST) if self.is_check else (1.0, engine_tolerance(self.rtol))
        unit = 0j

        def fill(layout: Layout) -> Array:
            """It is called only once the problem is known to fit."""
            nonlocal unit
            kets, bras, addresses = layout.entries()
            entries = np.sum([sandwiched(state, own, space, kets, bras) for own in sandwiches], axis=0)
            unit, start = split_off_phase(entries * layout.gauge(bras, kets))
            vector = np.zeros(2 * layout.plane)
            vector[addresses], vector[addresses + layout.plane] = start.real, start.imag
            return scale * vector

        matrices = [space.matrix(A) for A in readings]
        terms.frame.warn_of_inexact_phases(None if model.kicks else matrices, float(times[-1] - times[0]))
        integration = Integration(
            terms, layout, fill, times, model.segments, matrices, rtol=tolerance, kicks=model.kicks
        )
        if not unit:
            return nothing
        *_, end = integration.steps(lambda t: report(f"τ = {t - times[0]:.3g} of {times[-1] - times[0]:.3g}"))
        warn_of_rounding(end.rounding, self.rtol)
        return unit / scale * end.values
