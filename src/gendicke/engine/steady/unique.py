"""The steady state of a system that should have just one, and an estimate of its error.

The state is refined by x ← x + (shift - L)⁻¹ L x. The shift is at the level of rounding, and only keeps the
matrix from being singular. L x is summed so that no probability leaks, so the refinement makes up for the
rounding in the solves.

A small residual does not prove a small error: a very slow process can be far from done. So the refinement is
run again from a random state, and must end in the same place. If it does not, there are two remedies:
- Populations alone can be solved by an elimination that never subtracts.
- If the slow process moves probability between blocks, their weights can be solved in that way.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gendicke.engine.linalg.elimination import chain_populations
from gendicke.engine.linalg.lu import LU, SingularMatrix
from gendicke.engine.linalg.matrices import EPSILON
from gendicke.engine.linalg.sweeps import ROUGH, NullSpace
from gendicke.engine.steady.balance import Balance
from gendicke.engine.steady.choice import EVERY_WAY, Way, shifted_solver
from gendicke.engine.steady.found import DOMINANT, is_faint
from gendicke.engine.steady.system import System
from gendicke.engine.steady.trial import MARGIN, UNSEEN, random_change, trial_beside
from gendicke.support.arrays import Array

_AIM = 0.3  # of rtol, for the last correction
_OVERSHOOT = 0.1  # a solve goes this far below the aim, so that the next one need only confirm it
_TIGHTEST_SOLVE = 1e-10  # a relative residual; beyond it, another step does better than a longer solve
_FAILED_SOLVE = 0.5
_MOST_STEPS = 40
_STALLED = 0.7  # a correction that is still this share of the one before
_MOST_STALLS = 2
_SHIFTS = (4 * EPSILON, 117 * EPSILON)  # of each unknown's rates; the second is for a pivot that rounds to 0
_SAME = 1e-6  # a summed difference between two runs that may be only rounding

# In faint light it is the tiny entries that are observed, and each further step gives them ten more digits.
_FAINT_STEPS = 4


class Solution(NamedTuple):
    x: Array
    method: str
    iterations: int
    error: float
    """An estimate, as a sum over the entries."""
    spread: float = 0.0
    """How far from x a run from a random state ends, or 0. If it is not 0, x may not be unique."""


def _distance(x: Array, y: Array) -> float:
    return float(np.abs(x - y).sum())


class _Refinement:
    def __init__(self, system: System, ways: Collection[Way], aim: float) -> None:
        self._system, self._ways, self._balance = system, ways, Balance(system)
        self.trace = system.populations.astype(float)
        self.steps, self._pinned, self._aim = 0, False, aim
        self._null: NullSpace | None = None
        rates = system.rounded_rates
        for share in _SHIFTS:
            self._shift = share * np.where(rates > 0, rates, system.norm)
            try:
                self.solver = shifted_solver(system, self._shift, 2, ways)
                break
            except SingularMatrix:
                if share == _SHIFTS[-1]:
                    raise

    def start(self) -> Array:
        """The likeliest basis state, if that is cheap to find: it leaves nothing over in the far tails."""
        if not isinstance(self.solver, LU):
            return self.trace
        likeliest = np.abs(self.solver.solve(self._shift * self.trace) * self.trace).argmax()
        return (np.arange(self._system.size) == likeliest).astype(float)

    def _is_faint(self, x: Array) -> bool:
        space = self._system.layout.space
        return is_faint(space, np.bincount(self._system.kets, x * self.trace, space.size))

    def _pin(self, x: Array) -> None:
        """Hold the largest population fixed if nearly nothing leaves its block or its tile.

        A sweep that solves that part exactly would magnify it until GMRES saw nothing else.
        """
        system = self._system
        if self._pinned or self.solver.name not in (Way.BLOCKS, Way.TILES):
            return
        groups = system.blocks if self.solver.name == Way.BLOCKS else system.layout.space.cell_of[system.kets]
        if np.bincount(groups, x * self.trace).max() > DOMINANT:
            self._shift[(x * self.trace).argmax()] = system.norm
            del self.solver  # its factors make room
            self.solver, self._pinned = shifted_solver(system, self._shift, _FAINT_STEPS, self._ways), True

    def _step(self, x: Array, tolerance: float, state: Array, first: bool, reweigh: bool) -> Array | None:
        """The next x, or None if the solve failed. `state` is the best guess of the steady state."""
        self.steps += 1
        if first and isinstance(self.solver, LU) and not self._pinned:
            new = self.solver.solve(
                self._shift * x
            )  # the same step, in a form that keeps populations positive
        else:
            if self._null is None or not tolerance:  # a rough state would spoil the tiny entries
                self._null = NullSpace(state, self.trace)
            null = None if self._pinned else self._null
            tolerance = float(np.clip(tolerance, _TIGHTEST_SOLVE, ROUGH))
            correction, left = self.solver.approximate(self._balance.slope(x), tolerance, null)
            if left > _FAILED_SOLVE and np.abs(correction).sum() > _TIGHTEST_SOLVE:
                return None
            new = x + correction
        new /= self.trace @ new
        if not np.isfinite(new.sum()):
            return None
        return self._balance.reweighted(new) if reweigh else new

    def converge(self, x: Array, reweigh: bool, *, fresh: bool = True) -> tuple[Array, float]:
        """The limit from x, and the last correction. Unless it is `fresh`, x is close to it already."""
        x = x / (self.trace @ x)
        if fresh:
            if (new := self._step(x, _OVERSHOOT * self._aim, x, True, reweigh)) is None:
                return x, np.inf
            x = new
        change, stalls = np.inf, 0
        for step in range(_MOST_STEPS):
            if faint := step < _FAINT_STEPS and self._is_faint(x):
                self._pin(x)
            tolerance = 0 if faint else _OVERSHOOT * self._aim / change if step else ROUGH
            if (new := self._step(x, tolerance, x, False, reweigh)) is None:
                return x, np.inf
            before, change, x = change, _distance(new, x) + EPSILON, new
            stalls += change > _STALLED * before and not faint
            if stalls > _MOST_STALLS or (change < self._aim and not faint):
                break
        return x, change

    def from_elsewhere(self, found: Array, reweigh: bool) -> tuple[Array | None, int]:
        """Where a run from a random state ends, or None if at `found`; and the steps that it took."""
        deviation = 1 / self.trace.sum()
        x = deviation * (self.trace + random_change(self._system))
        distance, stalls = float(np.linalg.norm(x - found)), 0
        for step in range(1, _MOST_STEPS):
            tolerance = MARGIN * UNSEEN * deviation / (distance + EPSILON)
            if (new := self._step(x, tolerance, found, step == 1, reweigh)) is None:
                break
            before, distance, x = distance, float(np.linalg.norm(new - found)), new
            if distance < UNSEEN * deviation or _distance(x, found) < _SAME:
                return None, step
            stalls += distance > _STALLED * before
            if stalls > _MOST_STALLS:
                break
        return x, step

    def solve(self, start: Array, reweigh: bool) -> Solution:
        null = NullSpace(start / (self.trace @ start), self.trace)
        with trial_beside(self._system, self.solver, null) as passed:
            x, error = self.converge(start, reweigh)
            other: Array | None = x + np.inf
            steps = 0
            if error < np.inf:
                other, steps = (None, 0) if passed() else self.from_elsewhere(x, reweigh)
        if steps > 1 and not isinstance(self.solver, LU):  # it met a slow mode, which GMRES now knows
            x, error = self.converge(x, reweigh, fresh=False)
        spread = 0.0 if other is None else _distance(other, x)
        method = self.solver.name + ", with the blocks weighed by their flows" * reweigh
        return Solution(x, method, self.solver.iterations or self.steps, error, spread * (spread > _SAME))

    def response(self, x: Array, source: Array) -> float:
        """How far a steady `source` with no trace would move the state. It is known only from an LU."""
        if not isinstance(self.solver, LU):
            return 0.0
        moved = self.solver.solve(source)
        return float(np.abs(moved - (self.trace @ moved) * x).sum())

    def rounding(self, x: Array) -> float:
        """The effect of rounding in L itself, which no correction shows. Flows of probability have none."""
        system = self._system
        if system.populations.all():
            return 0.0
        signs = np.random.default_rng(1).standard_normal(system.size) * ~system.populations
        return self.response(x, EPSILON * signs * system.rounded_rates * np.abs(x))


def solve_unique(
    system: System, rtol: float, ways: Collection[Way] = EVERY_WAY, outflow: Array | None = None
) -> Solution:
    """The caller must look at `error` and `spread`.

    In a window, `outflow` is the rate at which each unknown would leave it. The error then includes how the
    state would change if what leaves came back anywhere in the window.
    """
    if not system.norm or system.size == 1:
        return Solution(system.populations / system.populations.sum(), "dark state", 0, 0.0, system.size - 1)
    aim = _AIM * rtol
    refinement = _Refinement(system, ways, aim)

    best = refinement.solve(refinement.start(), reweigh=False)
    if best.spread or not best.error < aim:
        if system.populations.all() and (exact := chain_populations(system.matrix)) is not None:
            best = Solution(exact, "elimination without subtraction", 1, EPSILON * system.size**0.5)
        elif np.ptp(system.blocks):
            best = min(
                best,
                refinement.solve(refinement.trace, reweigh=True),
                key=lambda own: max(own.error, own.spread),
            )
    error = max(best.error, refinement.rounding(best.x))
    if outflow is not None:
        leaving = outflow * best.x
        error += refinement.response(best.x, leaving.sum() / system.size - leaving)
    return best._replace(error=error)
