"""The steady state of a system that should have just one, found twice over so that its error is known."""

from typing import NamedTuple

import numpy as np

from gendicke.engine.stationary.balance import Balance, chain_populations
from gendicke.engine.stationary.linear import Direct, Sweeps, shifted_solver
from gendicke.engine.stationary.system import EPSILON, System
from gendicke.support.arrays import Array

TRUSTED = 1e-6
"""The largest error, as a sum over the entries, that passes without a word."""

_TARGET = 1e-12
_SECOND_TARGET = 1e-7
_MOST_STEPS = 40


class Solution(NamedTuple):
    x: Array
    method: str
    iterations: int
    error: float
    """An estimate: the last correction."""
    spread: float = 0.0
    """How far from x the iteration ends if it starts elsewhere. It is large if the state is not unique."""


class _Refinement:
    """x ← x + (shift - L)⁻¹ L x, with a shift at the level of rounding and L x free of leaks."""

    def __init__(self, system: System) -> None:
        self.system, self.balance = system, Balance(system)
        self.trace = system.populations.astype(float)
        rates = system.column_sums
        self.shift = 4 * EPSILON * np.where(rates > 0, rates, system.norm)
        self.solver: Direct | Sweeps
        try:
            self.solver = shifted_solver(system, self.shift, 2)
        except RuntimeError:  # rounding made a pivot exactly zero
            self.shift *= 29
            self.solver = shifted_solver(system, self.shift, 2)
        self.steps = 0

    def run(self, x: Array, target: float, reweigh: bool, known: Array | None = None) -> tuple[Array, float]:
        """The limit from x, and its error. It stops early on coming within `target` of a `known` limit."""
        x = x / (self.trace @ x)
        change, stalls = 1.0, 0
        for step in range(_MOST_STEPS):
            self.steps += 1
            residual = 0.0
            if isinstance(self.solver, Sweeps):
                tolerance = min(max(0.03 * target / change, 1e-9), 1e-2)
                null = x if known is None else known, self.trace
                correction, residual = self.solver.approximate(self.balance.slope(x), tolerance, null)
                new = x + correction
            elif step:
                new = x + self.solver.solve(self.balance.slope(x))
            else:  # the same, in a form that keeps small populations positive
                new = self.solver.solve(self.shift * x)
            new /= self.trace @ new
            new = self.balance.reweighted(new) if reweigh else new
            before, change, x = change, float(np.abs(new - x).sum()), new
            if known is not None and np.abs(x - known).sum() < target:
                return x, target
            if not np.isfinite(change) or (residual > 0.5 and change > TRUSTED * 1e-3):
                return x, np.inf
            if step and change * min(1.0, max(100 * change / before, 10 * residual)) < target:
                break
            stalls += change > 0.7 * before
            if stalls > 2:
                break
        return x, change


def solve_unique(system: System) -> Solution:
    """The caller must look at `error` and `spread`."""
    if not system.norm:
        return Solution(system.populations / system.populations.sum(), "dark state", 0, 0.0, system.size - 1)
    refinement = _Refinement(system)
    noise = np.random.default_rng(0).standard_normal(system.size)
    elsewhere = np.where(system.populations, noise**4, noise)
    for reweigh in (False, True):
        x, error = refinement.run(refinement.trace, _TARGET, reweigh)
        other, _ = refinement.run(elsewhere, _SECOND_TARGET, reweigh, x)
        spread = float(np.nan_to_num(np.abs(other - x).sum(), nan=np.inf))
        method = refinement.solver.name + ", with the blocks weighed by their flows" * reweigh
        found = Solution(x, method, refinement.solver.iterations or refinement.steps, error, spread)
        if error < 1e-10 and spread < _SECOND_TARGET:
            return found
        if not reweigh:
            plain = found
            if system.populations.all() and (exact := chain_populations(system.matrix)) is not None:
                return Solution(exact, "elimination without subtraction", 1, EPSILON * system.size**0.5)
    return min(plain, found, key=lambda solution: max(solution.error, solution.spread))
