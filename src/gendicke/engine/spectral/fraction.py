"""a · (iω - L)⁻¹ b as a continued fraction, for a matrix that is costly to factorise.

The two-sided Lanczos method needs only products with L and its transpose, and keeps four vectors. After m
steps it gives a tridiagonal matrix whose corner has the first 2m moments a · Lᵏ b, and so the same spectrum
ever more nearly. It has no residual to vouch for it, and it can break down. So it is trusted only where its
values have stood still for the last quarter of its steps, and is otherwise dropped for factorisations.
"""

from typing import Protocol

import numpy as np

from gendicke.engine.spectral.lineshape import Line
from gendicke.engine.spectral.resolvent import Resolvent
from gendicke.support.arrays import Array
from gendicke.support.progress import report

_FEWEST_STEPS = 40  # between two looks at the values
_CHANGE_PER_RESIDUAL = 30  # the change that is allowed in a value, for each unit of a resolvent's tolerance
# The product of the two vectors, over its terms' moduli, below which the method breaks down. The first
# scales every value. Later ones fall as the values settle, and matter ever less.
_FIRST_OVERLAP = 1e-6
_LATER_OVERLAP = 1e-18


class Projector(Protocol):
    def __call__(self, x: Array) -> Array: ...

    def transposed(self, y: Array) -> Array: ...


class _Lanczos:
    """Right vectors v from b and left ones w from a, of norm 1, with w·v = 0 between different steps."""

    def __init__(self, problem: Resolvent, steady_part: Projector | None) -> None:
        self._matrix, self._transposed, self._steady_part = problem.matrix, problem.matrix.T, steady_part
        dtype = np.result_type(problem.a, problem.b, problem.matrix.dtype)
        left = problem.a - steady_part.transposed(problem.a) if steady_part else problem.a
        self._right, self._left = problem.b.astype(dtype), (left / np.linalg.norm(left)).astype(dtype)
        self._earlier = 0 * self._right, 0 * self._left
        self._norms, self._overlap = (0.0, 0.0), 1.0
        self.weight = problem.a @ problem.b
        self.diagonal: list[complex] = []
        self.couplings: list[complex] = []
        """For each step, the product of the two entries that join it to the one before."""

    def advance(self) -> bool:
        """False if it breaks down."""
        from scipy.linalg import blas

        right, left, add = self._right, self._left, blas.get_blas_funcs("axpy", [self._right])
        overlap = left @ right
        least = _LATER_OVERLAP if self.diagonal else _FIRST_OVERLAP
        if not abs(overlap) > least * (np.abs(left) @ np.abs(right)):
            return False
        image, ratio = self._matrix @ right, overlap / self._overlap
        centre = left @ image / overlap
        self.diagonal.append(centre)
        self.couplings.append(self._norms[0] * self._norms[1] * ratio)
        new_right = add(self._earlier[0], add(right, image, a=-centre), a=-self._norms[1] * ratio)
        new_left = add(
            self._earlier[1], add(left, self._transposed @ left, a=-centre), a=-self._norms[0] * ratio
        )
        if self._steady_part:
            new_right -= self._steady_part(new_right)
            new_left -= self._steady_part.transposed(new_left)
        self._norms = float(np.linalg.norm(new_right)), float(np.linalg.norm(new_left))
        if not all(self._norms):
            return False
        self._earlier, self._overlap = (right, left), overlap
        self._right, self._left = new_right / self._norms[0], new_left / self._norms[1]
        return True

    def change(self, detunings: Array) -> float:
        """The most by which the last quarter of the steps changed the value at any of these, relatively."""
        z, last_quarter = 1j * detunings, 3 * len(self.diagonal) // 4
        with np.errstate(all="ignore"):
            term = inverse = 1 / (z - self.diagonal[0])
            total, late, most = term, 0 * term, np.zeros(len(z))
            for k in range(1, len(self.diagonal)):
                before, inverse = inverse, 1 / (z - self.diagonal[k] - self.couplings[k] * inverse)
                term = term * self.couplings[k] * before * inverse
                total = total + term
                if k >= last_quarter:
                    late = late + term
                    most = np.maximum(most, np.abs(late))
            return float(np.nan_to_num(most / np.abs(total), nan=np.inf).max())

    def resolvent(self, centre: float, tolerance: float) -> Resolvent:
        """That of the tridiagonal matrix."""
        from scipy import sparse

        couplings, corner = np.array(self.couplings[1:]), np.eye(1, len(self.diagonal))[0]
        below = np.sqrt(np.abs(couplings))
        matrix = sparse.diags_array([below, np.array(self.diagonal), couplings / below], offsets=[-1, 0, 1])
        return Resolvent(matrix, self.weight * corner, corner, centre, tolerance=tolerance)


class Fraction:
    """Stands in for `problem` for up to `most_steps`, and hands over to it after that."""

    def __init__(self, problem: Resolvent, steady_part: Projector | None, most_steps: float) -> None:
        self._problem, self._most_steps, self.centre = problem, most_steps, problem.centre
        self._lanczos: _Lanczos | None = _Lanczos(problem, steady_part)
        self._current, self._steps = problem, 0

    @property
    def method(self) -> str:
        return "continued fraction" if self._lanczos else self._problem.method

    def lines(self) -> list[Line]:
        return self._current.lines()

    def errors(self, detunings: Array, noise: float) -> Array:
        return self._current.errors(detunings, noise)

    def look_everywhere(self) -> None:
        self(self._problem.likely_range())

    def _converges(self, lanczos: _Lanczos, detunings: Array) -> bool:
        while (
            not lanczos.diagonal or lanczos.change(detunings) > _CHANGE_PER_RESIDUAL * self._problem.tolerance
        ):
            steps = len(lanczos.diagonal)
            report(f"{steps} steps of a continued fraction")
            if steps > self._most_steps or not all(
                lanczos.advance() for _ in range(_FEWEST_STEPS + steps // 10)
            ):
                return False
        return True

    def __call__(self, detunings: Array) -> Array:
        if self._lanczos and not self._converges(self._lanczos, detunings):
            self._lanczos, self._current = None, self._problem
        if self._lanczos and self._steps < len(self._lanczos.diagonal):
            self._steps = len(self._lanczos.diagonal)
            self._current = self._lanczos.resolvent(self.centre, self._problem.tolerance)
        return self._current(detunings)
