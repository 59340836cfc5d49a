"""The steady populations on a grid: finding where to put it, and refining it.

A grid needs the mean and the spread of the distribution beforehand. So two small ensembles are solved whole,
and each further one, four times as large, on a rough grid that the two before it predict.
"""

import dataclasses
import math
from typing import NamedTuple, cast

import numpy as np

from gendicke.engine.linalg.banded import BandedLU
from gendicke.engine.linalg.lu import SingularMatrix
from gendicke.engine.linalg.matrices import norm_of
from gendicke.engine.steady.grid.axis import REFINEMENTS, ROUGH, Fineness
from gendicke.engine.steady.grid.equation import matrix_on
from gendicke.engine.steady.grid.nodes import Grid, Spread
from gendicke.engine.steady.grid.state import GridState
from gendicke.engine.steady.window import ensemble_sizes, solve_whole, window_bytes, with_atoms
from gendicke.model.lindblad import Model
from gendicke.model.operators.operator import degree
from gendicke.model.parts.atoms import Atoms
from gendicke.model.states.state import State
from gendicke.model.states.steady_state import SteadyStats
from gendicke.support.arrays import Array
from gendicke.support.memory import memory_limit
from gendicke.support.progress import report

USELESS = 1e-4
"""A grid that changes by more than this has not begun to converge, so the change is no estimate."""

_FEWEST_ATOMS = 1500  # fewer have no window that is worth a grid
_WORTHWHILE = 200_000  # basis states in a window, whose LU then takes as long as the grids
_STATES_PER_AREA = 93  # of a Gaussian down to 1e-13, for each unit of the product of its two widths
_MOST_CORRELATED = 0.85  # a thinner, slanting distribution needs too many nodes, and its window is small
_MOST_MOVES = 4  # of a rough grid, towards the distribution that it finds
_IN_PLACE = 0.5  # standard deviations by which a grid may be off, and the logarithm of its error in width
_MEANINGLESS = 0.3  # the negative populations of a solution, summed
_LEAST_LOCAL = 6  # the local rates of a smaller ensemble, over its collective ones
_INVERSE_ITERATIONS = 3  # each gains as many digits as the grid has
_LEAST_GAIN = 2  # of a refinement, without which the distribution is not smooth or rounding has taken over


class OnGrid(NamedTuple):
    grid: Grid
    values: Array
    """The populations at the nodes."""
    outflow: float
    """The rate at which they change in sum: by flowing beyond the grid, and by the error of interpolation."""
    residual: float
    error: float = math.inf
    """The summed change of all populations in the last refinement."""

    @property
    def spread(self) -> Spread:
        return Spread.of(self.grid.steps, self.grid.weights * self.values)


def _suits_a_grid(model: Model) -> bool:
    """With jumps linear in J, mean-field theory has a single branch."""
    linear = all(degree(product) <= 1 for jump in model.collective for product in jump.operator.terms)
    return linear and cast(Atoms, model.parts[0]).n >= _FEWEST_ATOMS


def populations_on(model: Model, grid: Grid) -> OnGrid:
    """The matrix keeps the trace only to the grid's accuracy, so this is its eigenvector nearest to 0."""
    report(f"a grid of {grid.size:,} nodes")
    matrix = matrix_on(grid, model, model.hamiltonian)
    factors, x = BandedLU(matrix), np.exp(-(grid.spread.distances(grid.steps) ** 2) / 2)
    for _ in range(_INVERSE_ITERATIONS):
        x = factors.solve(x)
        x /= grid.weights @ x
    slope = matrix @ x
    residual = np.abs(slope).sum() / np.abs(x).sum() / norm_of(matrix)
    return OnGrid(grid, x, abs(float(grid.weights @ slope)), float(residual))


def _smaller(model: Model, count: int) -> Model:
    """A model of `count` atoms whose distribution grows smoothly into that of `model`.

    With the same mean-field equations, the collective rates of fewer atoms are larger. Once they near the
    local ones, the model crosses the lower threshold of lasing, where the distribution jumps. So from there
    on the local rates grow too.
    """
    few, scale = with_atoms(model, count), cast(Atoms, model.parts[0]).n / count
    collective = sum(abs(value) ** 2 for jump in few.collective for value in jump.operator.terms.values())
    local = sum(np.linalg.norm(jump.matrix) ** 2 for jump in few.local)
    factor = math.sqrt(np.clip(_LEAST_LOCAL * collective / local, 1, scale))
    return dataclasses.replace(
        few, local=tuple(own._replace(matrix=factor * own.matrix) for own in few.local)
    )


def _whole_spread(model: Model) -> Spread:
    solved = solve_whole(model)
    twice_j, excitations = solved.terms.space.coordinates[:, solved.system.kets]
    down = excitations - (solved.atoms - twice_j) // 2
    return Spread.of(np.array([twice_j - down, down]), solved.solution.x)


def _predicted(known: dict[int, Spread], atoms: int) -> Spread:
    """From the last two ensembles: a mean is a Z + b √Z, and a width is a power of Z."""
    (fewer, before), (more, last) = list(known.items())[-2:]
    laws = np.linalg.solve([[fewer, fewer**0.5], [more, more**0.5]], [before.means, last.means])
    steps = math.log(atoms / more) / math.log(more / fewer)
    growth = np.clip(last.deviations / before.deviations, 1, (more / fewer) ** 0.6) ** steps
    return Spread(np.maximum([atoms, atoms**0.5] @ laws, 0), last.deviations * growth, last.correlation)


def _located(model: Model, spread: Spread) -> OnGrid | None:
    """On a rough grid that is moved until it fits the solution. None if no grid suits the distribution."""
    for _ in range(_MOST_MOVES):
        if not abs(spread.correlation) < _MOST_CORRELATED:
            return None
        if not (grid := Grid(cast(Atoms, model.parts[0]).n, spread, ROUGH)).size:
            return None
        rough = populations_on(model, grid)
        if not -np.abs(grid.weights) @ rough.values.clip(max=0) < _MEANINGLESS:
            return None
        found = rough.spread
        if max(found.distances(spread.means), *np.abs(np.log(found.widths / spread.widths))) < _IN_PLACE:
            return rough
        spread = found
    return None


def _window_size(spread: Spread) -> float:
    return float(_STATES_PER_AREA * spread.deviations[0] * spread.widths[1])


def _rough_solution(model: Model) -> OnGrid | None:
    first, *others = ensemble_sizes(atoms := cast(Atoms, model.parts[0]).n)
    known = {count: _whole_spread(_smaller(model, count)) for count in (first // 4, first)}
    rough = None
    for count in others:
        # A window grows in proportion to Z at most, except that a small ensemble cuts off its tails.
        if _window_size(known[max(known)]) * atoms / max(known) < _WORTHWHILE / 2:
            return None
        if (rough := _located(_smaller(model, count), _predicted(known, count))) is None:
            return None
        known[count] = rough.spread
    return rough if _window_size(known[atoms]) > _WORTHWHILE else None


def _refined(model: Model, coarse: OnGrid, spread: Spread, fineness: Fineness) -> OnGrid:
    fine = populations_on(model, grid := Grid(coarse.grid.atoms, spread, fineness))
    change = np.abs(grid.weights) @ np.abs(fine.values - coarse.grid.interpolate(coarse.values, grid.steps))
    return fine._replace(error=float(change))


def _best_solution(model: Model, rtol: float) -> OnGrid | None:
    """Its `error` may exceed `rtol`."""
    best = None
    try:
        if (rough := _rough_solution(model)) is None:
            return None
        best, spread = rough, rough.spread
        for fineness in REFINEMENTS:
            finer = _refined(model, best, spread, fineness)
            if not finer.error * _LEAST_GAIN < best.error:
                break
            if (best := finer).error < rtol:
                break
    except (MemoryError, SingularMatrix):
        pass  # the last grid stands, with its error
    return best


def solve_on_grid(model: Model, rtol: float, label: str) -> tuple[State, SteadyStats] | None:
    """For a model that suits a window. None if all its basis states are cheaper, or more accurate."""
    best = _best_solution(model, rtol) if _suits_a_grid(model) else None
    if best is None or not best.error < max(USELESS, rtol):
        return None
    state = GridState(model.parts, best.grid, best.values, label)
    if best.error > rtol and window_bytes(state.window.size) < memory_limit():
        return None
    stats = SteadyStats(
        method="banded LU on a grid in a window of (j, m)",
        unknowns=best.grid.size,
        symmetry="permutation, Hermiticity, U(1)",
        iterations=_INVERSE_ITERATIONS,
        residual=best.residual,
        error=best.error,
        outflow=best.outflow,
    )
    return state.with_error(best.error), stats
