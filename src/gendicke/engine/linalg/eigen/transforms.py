"""Functions of a matrix L that make the wanted eigenvalues the largest ones. They keep the eigenvectors."""

from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from gendicke.engine.linalg.eigen.pairs import Eigenpairs
from gendicke.engine.linalg.eigen.sieve import Ritz, Sieve
from gendicke.engine.linalg.frontal.dissection import Fronts
from gendicke.engine.linalg.krylov import Arnoldi
from gendicke.engine.linalg.lu import LU, Cost
from gendicke.engine.linalg.matrices import EPSILON, norm_of
from gendicke.support.arrays import Array, Sparse
from gendicke.support.compiled import compiled

_OUTLINE_STEPS = 24  # enough for Arnoldi's method to come within a few percent of the outermost eigenvalues
_OUTLINE_MARGIN = 1.1
_ASPECTS = np.geomspace(1 / 30, 30, 24)  # of the ellipses that are tried; none is a circle
_FILTER_REACH = (
    20.0  # τ times the ellipse's mean radius: a longer filter wastes products, a shorter one steps
)
_FILTER_ERROR = 1e-4


class Transform(Protocol):
    dtype: DTypeLike

    def __call__(self, x: Array) -> Array: ...

    def least_modulus(self, reach: float) -> float:
        """Of the images of the eigenvalues within `reach`."""

    def originals(self, ritz: Ritz, chosen: Array) -> Array:
        """The eigenvalues of L for a mask of Ritz values that have settled."""

    def eigenpairs(self, sieve: Sieve, vectors: bool) -> Eigenpairs:
        """Those of L that a sieve has locked."""


class ShiftInvert:
    """(shift - L)⁻¹. Distances are measured from a point `offset` left of the shift."""

    def __init__(
        self, matrix: Sparse, point: complex, offset: float, cost: Cost | None, fronts: Fronts | None = None
    ) -> None:
        from scipy import sparse

        self.shift = point + offset if point.imag else point.real + offset
        shifted = self.shift * sparse.eye_array(matrix.shape[0], format="csr") - matrix
        self.dtype, self._offset, self._norm = shifted.dtype, offset, norm_of(matrix)
        self._factors = LU(shifted, cost, fronts)
        self.fronts = self._factors.fronts
        """They serve any other shift too."""

    def __call__(self, x: Array) -> Array:
        return self._factors.solve(x)

    def least_modulus(self, reach: float) -> float:
        return 1 / (reach + self._offset)

    def inverse(self, images: Array) -> Array:
        return self.shift - 1 / np.where(images == 0, EPSILON**2 / self._norm, images)

    def originals(self, ritz: Ritz, chosen: Array) -> Array:
        return self.inverse(ritz.values[chosen])

    def blur(self, values: Array, largest: float) -> Array:
        """The error in far eigenvalues that comes from rounding beside the `largest` image."""
        return EPSILON * largest * np.abs(values - self.shift) ** 2

    def eigenpairs(self, sieve: Sieve, vectors: bool) -> Eigenpairs:
        values = self.inverse(sieve.values)
        errors = sieve.conditions * (EPSILON * self._norm + self.blur(values, sieve.largest))
        return Eigenpairs(values, errors, sieve.eigenvectors() if vectors else None)


def _ellipse_around_eigenvalues(matrix: Sparse) -> tuple[complex, float, float]:
    """Its centre, and its real and imaginary half axes."""
    start = np.random.default_rng(0).standard_normal((1, matrix.shape[0]))
    space = Arnoldi(matrix.dot, start, _OUTLINE_STEPS, matrix.dtype)
    space.advance(_OUTLINE_STEPS)
    points = np.linalg.eigvals(space.hessenberg[: space.steps, : space.steps])
    middle = (points.imag.min() + points.imag.max()) / 2 if np.iscomplexobj(matrix) else 0.0
    centre = points.real.min() / 2 + 1j * middle
    points = np.append(points - centre, -centre.real)
    widths = np.hypot(points.real, points.imag / _ASPECTS[:, None]).max(axis=1) * _OUTLINE_MARGIN
    best = (widths * (1 + _ASPECTS)).argmin()
    return centre if middle else centre.real, widths[best], widths[best] * _ASPECTS[best]


@compiled
def _add_term(rows: tuple, ratio: float, weight: float, last: Array, before: Array, total: Array) -> None:
    """The next polynomial of a series takes the place of the one `before`, and is added to the `total`."""
    pointers, columns, values = rows
    for row in range(len(total)):
        term = -ratio * before[row]
        for k in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            term += values[k] * last[np.uint32(columns[k])]
            if np.isnan(term):  # an exit keeps LLVM from vectorising, which would slow such short rows
                break
        before[row] = term
        total[row] += weight * term


class Filter:
    """A polynomial close to exp(τL), up to a phase: its Chebyshev series on the spectrum's ellipse."""

    def __init__(self, matrix: Sparse) -> None:
        from scipy import sparse, special

        centre, width, height = _ellipse_around_eigenvalues(matrix)
        radius, focus = (width + height) / 2, np.sqrt(complex(width**2 - height**2)) / 2
        self._matrix, self.dtype, self.time = matrix, matrix.dtype, _FILTER_REACH / radius
        self._step = (matrix - centre * sparse.eye_array(matrix.shape[0], format="csr")) / radius
        # The polynomials F(k + 1) = step F(k) - ratio F(k - 1) are at most 2 on the ellipse.
        self._ratio, orders = (focus**2).real / radius**2, np.arange(int(5 * _FILTER_REACH))
        weights = (special.iv(orders, 2 * self.time * focus) * (radius / focus) ** orders).real
        weights *= np.exp(self.time * centre.real)
        tails = 2 * np.cumsum(np.abs(weights[::-1]))[::-1]
        self._weights = weights[: max(np.count_nonzero(tails > _FILTER_ERROR), 2)]
        self.repeats = 1
        """How often the polynomial is applied. The filter's τ is this times `time`."""

    @property
    def products(self) -> int:
        return self.repeats * (len(self._weights) - 1)

    def __call__(self, x: Array) -> Array:
        rows = self._step.indptr, self._step.indices, self._step.data
        x = x.astype(np.result_type(x, self.dtype), copy=False)
        for _ in range(self.repeats):
            before, last = 2 * x, self._step @ x
            x = self._weights[0] * x + self._weights[1] * last
            for weight in self._weights[2:]:
                _add_term(rows, self._ratio, weight, last, before, x)
                before, last = last, before
        return x

    def least_modulus(self, reach: float) -> float:
        return float(max(np.exp(-self.time * reach) - _FILTER_ERROR, 0) ** self.repeats)

    def _rayleigh(self, vectors: Array) -> Eigenpairs:
        """For unit vectors, with the residuals as errors. A real part within its residual is none."""
        images = (self._matrix @ vectors.T).T
        values = np.einsum("ij,ij->i", vectors.conj(), images)
        residuals = np.linalg.norm(images - values[:, None] * vectors, axis=1)
        real, imaginary = (np.where(np.abs(own) > residuals, own, 0) for own in (values.real, values.imag))
        return Eigenpairs(real + 1j * imaginary, residuals, vectors)

    def originals(self, ritz: Ritz, chosen: Array) -> Array:
        return self._rayleigh(ritz.vectors(chosen)).values

    def eigenpairs(self, sieve: Sieve, vectors: bool) -> Eigenpairs:
        rows = sieve.locked
        coordinates = np.linalg.eig(rows.conj() @ (self._matrix @ rows.T))[1]
        found = self._rayleigh(coordinates.T @ rows)
        errors = (found.errors + EPSILON * _FILTER_REACH / self.time) * sieve.conditions.max(initial=1)
        return Eigenpairs(found.values, errors, found.vectors if vectors else None)
