"""Solving a linear system by GMRES around a sweep: a cheap step that improves a guess.

The solution is the sweep's fixed point. A sweep is linear, x ← M x + c, so GMRES solves (1 - M) x = c.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gendicke.engine.linalg.gmres import Gmres
from gendicke.engine.linalg.krylov import Map
from gendicke.engine.linalg.lu import LU, TOO_LARGE
from gendicke.support.arrays import Array, Ints
from gendicke.support.errors import ConvergenceError

ROUGH = 0.05
"""A solve to this tolerance only measures the size of an error, so slow modes do not tighten it."""

_FULL_SOLVE = 1e-12  # the relative residual at which `solve` aims
_ACCEPTED = 1e-9  # and the largest that it returns
_ACCEPTED_IF_SINGULAR = 1e-6  # such a solve is one step of a refinement, and the next makes up for it


class Sweep(NamedTuple):
    improve: Callable[[Array, Array], None]
    """Improves its second argument, in place, as a solution for its first."""
    order: Ints | slice = slice(None)
    """The order in which it wants the unknowns."""


class NullSpace(NamedTuple):
    """Of a singular matrix: roughly its right null vector, and its left one, whose product is 1."""

    right: Array
    left: Array


def _fixed_point_operator(sweep: Sweep, null: NullSpace | None) -> Map:
    null = null and NullSpace(null.right[sweep.order], null.left[sweep.order])

    def operator(x: Array) -> Array:
        image = x.copy()
        sweep.improve(np.zeros_like(x), image)
        np.subtract(x, image, out=image)
        if null is not None:  # this moves the eigenvalue 0 to 1
            image += (null.left @ x) * null.right
        return image

    return operator


class Sweeps:
    """If `patience` sweeps are not enough for a solve, it hands this and all later ones to `fallback()`."""

    class Stopped(Exception):
        """A `twin` will not go on."""

    def __init__(
        self,
        name: str,
        sweep: Sweep,
        dtype: np.dtype,
        patience: int,
        fallback: Callable[[], "Solver"] | None = None,
    ) -> None:
        self.name, self.iterations = name, 0
        self._sweep, self._dtype, self._patience, self._fallback = sweep, dtype, patience, fallback
        self._successor: Solver | None = None
        self._gmres: Gmres | None = None
        self._null: NullSpace | None = None
        self._twins: list[threading.Event] = []

    def twin(self, stop: threading.Event) -> "Sweeps | None":
        """For another thread. It ends when `stop` is set, as it is when this one gives way."""
        if self._successor is not None:
            return None
        sweep = self._sweep
        self._twins.append(stop)

        def improve(target: Array, x: Array) -> None:
            if stop.is_set():
                raise Sweeps.Stopped
            sweep.improve(target, x)

        return Sweeps(self.name, Sweep(improve, sweep.order), self._dtype, self._patience)

    def approximate(
        self, target: Array, tolerance: float, null: NullSpace | None = None
    ) -> tuple[Array, float]:
        """x and its relative residual. Solves with the same `null` speed one another up."""
        if self._successor is None:
            x, residual = self._iterate(target, tolerance, null)
            accepted = _ACCEPTED if null is None else _ACCEPTED_IF_SINGULAR
            if self._fallback is None or residual <= max(2 * tolerance, accepted):
                return x, residual
            for stop in self._twins:
                stop.set()
            del self._sweep, self._gmres, x  # they make room
            self._successor = self._fallback()
        answer = self._successor.approximate(target, tolerance, null)
        self.name = self._successor.name
        return answer

    def _iterate(self, target: Array, tolerance: float, null: NullSpace | None) -> tuple[Array, float]:
        if self._gmres is None or null is not self._null:
            self._gmres, self._null = Gmres(_fixed_point_operator(self._sweep, null)), null
        order, before = self._sweep.order, self._gmres.steps
        swept = np.zeros(len(target), dtype=self._dtype)
        self._sweep.improve(np.ascontiguousarray(target[order], self._dtype), swept)
        solution, residual = self._gmres.solve(
            swept, tolerance, self._patience, of_error=null is not None and tolerance < ROUGH
        )
        self.iterations += 1 + self._gmres.steps - before
        swept[order] = solution
        return swept, residual

    def solve(self, target: Array) -> Array:
        if np.iscomplexobj(target) and self._dtype.kind != "c":
            return self.solve(target.real) + 1j * self.solve(target.imag)
        x, residual = self.approximate(target, _FULL_SOLVE)
        if not residual < _ACCEPTED:
            raise ConvergenceError(
                f"GMRES stopped at a relative residual of {residual:.1g} after {self.iterations} sweeps. "
                + TOO_LARGE
            )
        return x


Solver: TypeAlias = LU | Sweeps
