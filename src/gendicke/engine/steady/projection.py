"""The part of a vector that lasts."""

import numpy as np

from gendicke.engine.linalg.matrices import EPSILON
from gendicke.engine.steady.balance import Balance
from gendicke.engine.steady.choice import shifted_solver
from gendicke.engine.steady.system import System
from gendicke.support.arrays import Array

# Shifts are shares of the fastest rate. A power lets in rounding of ε over that share.
_FIRST_SHIFT = 1e-5
_LAST_SHIFT = 1e3 * EPSILON
_LOWERING = 300
_POWERS_PER_SHIFT = 12
_SOLVES_PER_SHIFT = 12  # about, with the refinements
_SLOW = 0.1  # a change that is still this share of the one before
_CONVERGED = 1e-14  # a change, as a share of the vector
_NOISE = 4 * EPSILON
_MOST_REFINEMENTS = 6
_REFINED = 1e-9  # a refinement this small leaves an error near its square


class Projection:
    """The part of x that goes as exp(i · frequency · t): the limit of powers of s / (s + i frequency - L).

    Each power keeps whatever is conserved. The smaller s is, the fewer are needed and the more rounding
    each lets in, so s is lowered only while the powers converge slowly.

    If `balanced`, vectors are real and L keeps the trace, so that the flows of probability cancel exactly.
    """

    def __init__(self, system: System, frequency: float = 0.0, *, balanced: bool = False) -> None:
        self._system, self._frequency = system, frequency
        self._balance = Balance(system) if balanced and system.populations.any() else None
        self._fastest = max(system.norm, system.loss.max(), system.energy.max())
        self._set_shift(_FIRST_SHIFT)
        self.steps = 0
        self.stiffness = 1.0
        """The fastest rate over the slowest one that it has seen decay."""

    def _set_shift(self, share: float) -> None:
        self._share = max(share, _LAST_SHIFT)
        self._shift = self._share * self._fastest
        if self._system.norm:
            total = self._shift + 1j * self._frequency if self._frequency else self._shift
            self.solver = shifted_solver(self._system, total, _SOLVES_PER_SHIFT)

    def _slope(self, x: Array) -> Array:
        if self._balance:
            return self._balance.slope(x)
        slope = self._system.matrix @ x
        return slope - 1j * self._frequency * x if self._frequency else slope

    def _power(self, x: Array) -> Array:
        self.steps += 1
        new = self.solver.solve(self._shift * x)
        for _ in range(_MOST_REFINEMENTS):
            correction = self.solver.solve(self._slope(new) + self._shift * (x - new))
            new += correction
            if np.abs(correction).sum() < _REFINED * np.abs(x).sum():
                break
        return new

    def __call__(self, x: Array) -> tuple[Array, float]:
        """The part, and an estimate of its error."""
        if not self._system.norm:
            return x, 0.0
        size, rates = np.abs(x).sum(), self._system.rounded_rates
        while True:
            change = np.inf
            for power in range(1, _POWERS_PER_SHIFT + 1):
                new = self._power(x)
                before, change, x = change, float(np.abs(new - x).sum()), new
                noise = _NOISE * (rates @ np.abs(x)) / self._shift
                if change > noise:
                    self.stiffness = max(self.stiffness, min(change / before, 1) / self._share)
                slow = change > _SLOW * before
                if change <= _CONVERGED * size or (slow and change < noise):
                    return x, power * change  # what is left is rounding, and each power added as much
                if slow and self._share > _LAST_SHIFT:
                    break
            if self._share <= _LAST_SHIFT:
                return x, _POWERS_PER_SHIFT * change
            self._set_shift(self._share / _LOWERING)

    def purified(self, x: Array) -> Array:
        """A part that has converged, with the last of what decays taken out of its tiny entries too."""
        for _ in range(_POWERS_PER_SHIFT if self._system.norm else 0):
            before, x = x, self._power(x)
            if (np.abs(x - before) <= _REFINED * np.abs(x)).all():
                break
        return x
