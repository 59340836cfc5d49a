"""A polynomial p of a real generator L, with p(0) = 1, that is small on the rest of L's spectrum.

Like an evolution, p(L) keeps a steady state and damps all else. But it need not be true to the times in
between, and so takes several times fewer products. Its roots are those that a few steps of GMRES would
choose, and are used over and over. The few slow modes that it leaves are for an outer GMRES.
"""

from collections.abc import Callable

import numpy as np

from gendicke.engine.linalg.krylov import FEWEST_VECTORS, Arnoldi
from gendicke.support.arrays import Array

Combine = Callable[[Array, Array, float, float, float], object]
"""Of (x, out, α, σ, β): out = α L x + σ x + β out."""

ROOTS = FEWEST_VECTORS  # more are hardly better, and each costs a vector and a pass over all the others
_MOST_MENDS = 3


def _gmres_roots(product: Callable[[Array], Array], start: Array) -> Array:
    """The harmonic Ritz values: one of each conjugate pair, and those that are real."""
    space = Arnoldi(product, product(start)[None], ROOTS, float)
    space.advance(ROOTS)
    small = space.hessenberg[: space.size, : space.steps]
    inverses = np.linalg.eigvals(np.linalg.pinv(small)[:, : space.steps]).astype(complex)
    return 1 / inverses[(inverses.imag <= 0) & (inverses != 0)]


def _spread_out(roots: Array) -> list[complex]:
    """Each as far as can be from those before it (Leja's order), so that no partial product grows large."""
    ordered, closeness = [], -np.abs(roots)
    while len(roots):
        ordered.append(root := complex(roots[chosen := closeness.argmin()]))
        roots, closeness = np.delete(roots, chosen), np.delete(closeness, chosen) * (len(ordered) > 1)
        with np.errstate(divide="ignore"):
            closeness -= np.log(np.abs(roots - root)) + bool(root.imag) * np.log(
                np.abs(roots - root.conjugate())
            )
    return ordered


class Polynomial:
    """Of about the given `degree`. `noise` is a random vector that p(L) should damp."""

    def __init__(
        self, combine: Combine, new_vector: Callable[[], Array], noise: Array, degree: float
    ) -> None:
        self._combine, self._buffers, self.products = combine, (new_vector(), new_vector()), 0
        roots = _gmres_roots(self._product, noise)
        # What grows under the polynomial lies outside its roots and soon stands out, so it gets its own.
        for mends in range(_MOST_MENDS + 1):
            self._roots = _spread_out(roots) * max(round(degree / ROOTS / (mends + 1)), 1)
            self.damped = self(noise)
            """p(L) times `noise`."""
            if (damps := np.linalg.norm(self.damped) < np.linalg.norm(noise)) or not np.isfinite(
                self.damped.sum()
            ):
                break
            roots = np.append(roots, _gmres_roots(self._product, self.damped))
        self.damps = bool(damps)

    def _product(self, x: Array) -> Array:
        self.products += 1
        source, out = self._buffers
        source[:] = x
        self._combine(source, out, 1.0, 0.0, 0.0)
        return out.copy()

    def __call__(self, vector: Array) -> Array:
        x, other = self._buffers
        x[:] = vector
        for root in self._roots:
            if root.imag:  # with its conjugate: x + L (L - 2 Re z) x / |z|²
                self._combine(x, other, 1 / abs(root), -2 * root.real / abs(root), 0.0)
                self._combine(other, x, 1 / abs(root), 0.0, 1.0)
            else:
                self._combine(x, other, -1 / root.real, 1.0, 0.0)
                x, other = other, x
            self.products += 2 if root.imag else 1
        return x.copy()
