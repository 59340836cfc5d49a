"""The spectrum of a steady state that was found on a grid of (j, m), by the same interpolation.

Bρ and what it evolves into are as smooth as ρ. Each grid gives a resolvent, and the grid is refined until the
values and the linewidth no longer change.
"""

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.linalg.banded import BandedLU
from gendicke.engine.spectral.lineshape import Lineshape
from gendicke.engine.spectral.regression import engine_tolerance
from gendicke.engine.spectral.resolvent import Resolvent
from gendicke.engine.spectral.transforms import are_adjoint
from gendicke.engine.steady.grid.axis import REFINEMENTS, Fineness
from gendicke.engine.steady.grid.equation import matrix_on
from gendicke.engine.steady.grid.nodes import Grid
from gendicke.engine.steady.grid.populations import USELESS
from gendicke.engine.steady.grid.state import GridState
from gendicke.engine.steady.window import window_bytes
from gendicke.engine.terms.frame import split_off_charges
from gendicke.model.lindblad import Model
from gendicke.model.operators.bands import Evaluator
from gendicke.model.operators.operator import Operator
from gendicke.model.states.state import State
from gendicke.support.arrays import Array
from gendicke.support.errors import AccuracyWarning, user_stacklevel
from gendicke.support.memory import memory_limit

_FIRST_TOLERANCE, _TIGHTENING = 1e-7, 0.05
"""For the resolvent's residuals. It falls from grid to grid, so that its effect shows in the change too."""

_ONE_LINE = 0.2  # a peak whose width is this close to its pole's is that pole's line
_ACROSS_A_LINE = np.array([-4.0, 0.0, 4.0])  # in half widths


class GridSpectrum(NamedTuple):
    values: Array
    width: float | None
    unknowns: int
    error: float
    """The change in the last refinement: of the values beside the tallest peak, and of the linewidth."""

    @property
    def stats(self) -> dict[str, str | float]:
        return {"method": "shift and invert on a grid", "unknowns": self.unknowns, "error": self.error}


def _transforms(
    model: Model, state: GridState, A: Operator, B: Operator, fineness: Fineness, tolerance: float
) -> Iterator[Resolvent]:
    """One for each change of m that B makes and A undoes."""
    parts, known = model.parts, state.grid
    symmetry = Symmetry.of(model, parts)
    hamiltonian, (rate,) = split_off_charges(model.hamiltonian, parts, symmetry)
    at = Evaluator(parts, known.kets_and_bras(known.steps[:, :1])[0])
    for charge in sorted({dm for _, dm in at.bands(B)} & {-dm for _, dm in at.bands(A)}):
        grid = Grid(known.atoms, known.spread, fineness, charge)
        kets, bras = grid.kets_and_bras(grid.steps)
        rho = known.interpolate(state.values, grid.steps + np.maximum([[charge], [-charge]], 0))
        a = grid.weights * Evaluator(parts, kets).bands(A)[0, -charge]
        b = Evaluator(parts, bras).bands(B)[0, charge] * rho

        def steady_part(x: Array, weights: Array = grid.weights, rho: Array = rho) -> Array:
            return rho * (weights @ x) / (weights @ rho)

        if not charge:
            a, b = a - grid.weights * (a @ rho), b - steady_part(b)
        if not (a.any() and b.any()):
            continue
        matrix = matrix_on(grid, model, hamiltonian)
        yield Resolvent(
            matrix,
            a,
            b,
            -float(rate * charge * int(symmetry.charges()[0, 0])),
            tolerance=tolerance,
            steady_part=None if charge else steady_part,
            solver=lambda shift, _, matrix=matrix: BandedLU(matrix, shift),  # type: ignore[misc]
        )


def _look_at_lines(shape: Lineshape, coarser: Lineshape) -> None:
    """Start at the tallest line that is known. A shift that faces all frequencies is slow to find it."""
    for new, old in zip(shape.transforms, coarser.transforms, strict=True):
        if line := max(old.lines(), default=None, key=lambda own: own.height):
            new(line.pole.imag + line.pole.real * _ACROSS_A_LINE)


def _around_the_peak(shape: Lineshape, omegas: Array, width: float | None) -> Array:
    """Frequencies that lead to the same width. Far ones would cost each grid another factorisation."""
    lines = [line for transform in shape.transforms for line in transform.lines()]
    lines = [line for line in lines if line.reaches(omegas.min(), omegas.max())]
    line = max(lines, default=None, key=lambda own: own.height)
    if line is None or not _relative_change(width, -2 * line.pole.real) < _ONE_LINE:
        return omegas
    return line.centre + (line.pole.imag + line.pole.real * _ACROSS_A_LINE)


def _relative_change(new: float | None, old: float | None) -> float:
    return abs(old / new - 1) if new and old else 0.0 if new == old else math.inf


def _refined(
    model: Model, state: GridState, A: Operator, B: Operator, omegas: Array, rtol: float
) -> GridSpectrum | None:
    """From the first grid that meets `rtol`, or else the last that fits."""
    pairs = [(A, B)] if are_adjoint(A, B) else [(A, B), (B.dag(), A.dag())]

    def lineshape(level: int) -> Lineshape:
        tolerance = max(_FIRST_TOLERANCE * _TIGHTENING**level, engine_tolerance(rtol))
        return Lineshape(
            *(list(_transforms(model, state, *own, REFINEMENTS[level], tolerance)) for own in pairs)
        )

    shape = lineshape(0)
    values, changes, found = shape(omegas), np.full(len(omegas), np.inf), None
    width = shape.width(omegas)
    landmarks = _around_the_peak(shape, omegas, width)
    for level in range(1, len(REFINEMENTS)):
        # The wings are low, so they settle on coarse grids, where a factorisation costs little.
        unsettled, coarser, before = changes > rtol, shape, width
        try:
            _look_at_lines(shape := lineshape(level), coarser)
            new, width = shape(omegas[unsettled]), shape.width(landmarks)
        except MemoryError:
            break
        heights = [line.height for transform in shape.transforms for line in transform.lines()]
        changes[unsettled] = np.abs(new - values[unsettled]) / (max([np.abs(values).max(), *heights]) or 1)
        values[unsettled] = new
        error = max(float(changes.max()), _relative_change(width, before))
        found = GridSpectrum(values, width, sum(len(cast(Resolvent, own).b) for own in shape.forward), error)
        if error < rtol:
            break
    return found


def spectrum_on_grid(
    model: Model, state: State, A: Operator, B: Operator, omegas: Array, rtol: float
) -> GridSpectrum | None:
    """The incoherent part, or None if it is to be found on every basis state that `state` holds."""
    if not (isinstance(state, GridState) and all(own.is_polynomial for own in (A, B, model.hamiltonian))):
        return None
    found = _refined(model, state, A - A.constant, B - B.constant, omegas, rtol)
    if found is None or found.error < rtol:
        return found
    if not found.error < USELESS or window_bytes(state.window.size) < memory_limit():
        return None
    warnings.warn(
        f"The spectrum is accurate only to about {found.error:.1g} of its peak, and rtol is {rtol:g}. "
        "The finest grid of (j, m) does no better, and all the basis states do not fit in memory. Pass a "
        "larger rtol to accept it.",
        AccuracyWarning,
        stacklevel=user_stacklevel(),
    )
    return found
