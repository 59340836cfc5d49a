"""GMRES that remembers the slow directions that it has found.

Most of GMRES's steps go into finding the few eigenvectors whose eigenvalues are near zero. They are kept, and
are projected out of later cycles and later solves. SciPy's routines orthogonalise against one vector at a
time, which measures slower than the matrix products of `Arnoldi`.
"""

import math
from collections.abc import Callable

import numpy as np

from gendicke.engine.linalg.krylov import FEWEST_VECTORS, Arnoldi, Map, room_for_vectors
from gendicke.support.arrays import Array
from gendicke.support.progress import report

_LONGEST_CYCLE = 200  # steps before a restart, which bounds the cost of orthogonalising
_MODEST_BYTES = 8 * 10**8  # the basis is kept within this while its cycles are brisk
_BRISK = 0.4  # the share of the residual that such a cycle leaves
_STAGNANT = 0.8  # a longest cycle that leaves this share will not be followed by a better one
_MILD = 30  # a magnification that callers allow for in their tolerance
_TIGHTEST = 3e-13  # a smaller relative residual is only rounding
_ROUNDING = 1e-14  # a singular value below this share of the largest

_KEPT_PER_STEP = 0.35  # directions; more than that have not converged
_MOST_KEPT = 32
_SLOW = 0.9  # the eigenvalues that are worth keeping, where most are near 1
_TOO_SLOW = 1e-9  # to be told from zero, so that dividing by it would magnify rounding


class Gmres:
    """For an operator whose eigenvalues mostly lie near 1. `steps` counts its applications."""

    def __init__(self, operator: Map, longest_cycle: int = _LONGEST_CYCLE) -> None:
        self._operator, self._longest, self.steps = operator, longest_cycle, 0
        self.magnification = 1.0
        """The most by which a solution has been seen to be larger than its target."""
        self._slow = self._images = np.zeros((0, 0))
        """The kept directions in rows, scaled and mixed so that their images are orthonormal."""

    def solve(
        self, target: Array, tolerance: float, most: int, *, of_error: bool = False
    ) -> tuple[Array, float]:
        """x with operator(x) ≈ target and the relative residual, in `most` steps or until it stagnates.

        With `of_error`, the tolerance tightens as slow modes are found, since they magnify the residual.
        """
        x, rest = np.zeros_like(target), target.copy()
        first = norm = float(np.linalg.norm(target))
        if not first:
            return x, 0.0

        def wanted() -> float:
            tighter = max(tolerance * _MILD / self.magnification, _TIGHTEST) if of_error else tolerance
            return first * min(tolerance, tighter)

        if not len(self._slow):
            self._slow = self._images = np.zeros((0, len(x)), dtype=x.dtype)
        longest = min(self._longest, room_for_vectors(x))
        cycle, last = min(longest, max(FEWEST_VECTORS, _MODEST_BYTES // x.nbytes)), self.steps + most
        while self.steps < last:
            length, steps_before = min(cycle, last - self.steps), self.steps
            rest = self._cycle(x, rest, wanted, length, room=min(_MOST_KEPT, cycle // 4))
            before, norm = norm, float(np.linalg.norm(rest))
            stagnant = not norm < _STAGNANT * before and cycle == longest
            if norm <= 2 * wanted() or self.steps - steps_before < length or stagnant:
                break
            if norm > _BRISK * before:
                cycle = min(2 * cycle, longest)
        return x, norm / first

    def _note(self, singular_values: Array) -> None:
        resolved = singular_values[singular_values > _ROUNDING * singular_values[0]]
        self.magnification = max(self.magnification, 1 / resolved[-1] if len(resolved) else math.inf)

    def _split_off(self, vector: Array) -> Array:
        """Take the kept images out of a vector, and return their amounts."""
        amounts = (self._images @ vector.conj()).conj()
        if len(amounts):
            vector -= amounts @ self._images
        return amounts

    def _cycle(self, x: Array, rest: Array, wanted: Callable[[], float], most: int, room: int) -> Array:
        """Add to x what one Krylov space makes of the residual `rest`, and return the new residual."""
        x += self._split_off(rest) @ self._slow
        if not (norm := float(np.linalg.norm(rest))) > wanted():
            return rest
        taken = []

        def projected(vector: Array) -> Array:
            image = self._operator(vector)
            taken.append(self._split_off(image))
            return image

        space = Arnoldi(projected, rest[None], most, rest.dtype)
        # The residual of the least-squares problem follows from the left null vector of H.
        null, left = np.ones(most + 1, dtype=rest.dtype), norm
        while not space.finished and left > wanted():
            space.advance()
            k = space.steps
            if space.size > k:
                null[k] = -(null[:k] @ space.hessenberg[:k, k - 1]) / space.hessenberg[k, k - 1]
                left = norm / float(np.linalg.norm(null[: k + 1]))
            if left <= wanted():
                self._note(np.linalg.svd(space.hessenberg[: space.size, :k], compute_uv=False))
            report(f"iterating, {math.log10(max(left / wanted(), 1)):.1f} digits to go")
        self.steps += space.steps
        small, basis = space.hessenberg[: space.size, : space.steps], space.basis[: space.size]
        if not np.isfinite(small).all():
            return rest

        def preimages(weights: Array) -> Array:
            """Of the vectors (small @ weights) @ basis, for rows of weights."""
            return weights @ basis[: space.steps] - (weights @ np.array(taken)) @ self._slow

        start = norm * np.eye(space.size)[0]
        weights, _, _, sizes = np.linalg.lstsq(small, start, rcond=_ROUNDING)
        self._note(sizes)
        x += preimages(weights)
        count = min(room - len(self._slow), int(_KEPT_PER_STEP * space.steps))
        if count > 1 and len(slow := _slow_weights(small, count)):
            self._slow = np.vstack([self._slow, preimages(slow)])
            self._images = np.vstack([self._images, slow @ small.T @ basis])
        return (start - small @ weights) @ basis


def _slow_weights(small: Array, count: int) -> Array:
    """Up to `count` rows that span the slowest Ritz vectors, and that `small` takes to orthonormal ones."""
    values, vectors = np.linalg.eig(small[: small.shape[1]])
    order = np.argsort(np.abs(values))[:count]
    vectors = vectors[:, order[np.abs(values[order]) < _SLOW]]
    if not vectors.size:
        return vectors.T
    if not np.iscomplexobj(small):
        vectors = np.hstack([vectors.real, vectors.imag])
    span, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    span = span[:, sizes > _TOO_SLOW][:, :count]
    _, sizes, turn = np.linalg.svd(small @ span, full_matrices=False)
    kept = sizes > _TOO_SLOW
    return (span @ turn[kept].conj().T / sizes[kept]).T
