"""A correlation that decays as a · exp(M τ) b, in time and in frequency."""

import dataclasses
from typing import Self

import numpy as np

from gendicke.engine.linalg.krylov import Arnoldi
from gendicke.engine.linalg.lu import LU
from gendicke.engine.moments import costs
from gendicke.engine.spectral.lineshape import Line, Poles
from gendicke.support.arrays import Array, Ints, Sparse
from gendicke.support.twofold import Twofold

_LARGEST_DENSE = 300  # a larger matrix is projected on a Krylov space of its inverse
_KRYLOV_VECTORS = 120
_MOST_CANCELLATION = (
    1e4  # among the residues; near an exceptional point there is more, and poles are not used
)
_NEGLIGIBLE = 1e-15  # a residue, beside their sum
_RESIDUE_ERROR = 1e-11  # of their sum
_NEWTON_STEPS = 4


def _sizes(moments: Array, orders: Ints) -> Array:
    """For each moment, the largest of its order and of all lower ones."""
    peaks = np.full(orders.max() + 1, np.finfo(float).eps * np.abs(moments).max())
    np.maximum.at(peaks, orders, np.abs(moments))
    return np.maximum.accumulate(peaks)[orders]


@dataclasses.dataclass(frozen=True)
class Decay:
    """a · exp((matrix + i centre) τ) b, for a triangular matrix. Rounding moves rates by 1e-16 `blur`."""

    matrix: Array
    a: Array
    b: Array
    centre: float
    poles: Poles
    trusted: bool
    """Whether the poles give the values. If not, they only say where the lines are."""
    blur: float = 0.0

    @classmethod
    def of(cls, matrix: Sparse, a: Array, b: Array, centre: float, orders: Ints, meter: costs.Meter) -> Self:
        from scipy import linalg, sparse

        # High moments are far larger than low ones. In units of their own size they round least.
        sizes = _sizes(b, orders)
        matrix, a, b = (
            sparse.diags_array(1 / sizes) @ matrix @ sparse.diags_array(sizes),
            a * sizes,
            b / sizes,
        )
        if len(b) > _LARGEST_DENSE:
            meter.spend(costs.factorisation_seconds(len(b)))
            # The space grows with the order, so that its own error shows in the change between orders.
            vectors = min(_KRYLOV_VECTORS + 10 * int(orders.max()), len(b))
            space = Arnoldi(LU(matrix).solve, b[None] / np.linalg.norm(b), vectors, complex)
            space.advance(vectors)
            dense = np.linalg.inv(space.hessenberg[: space.steps, : space.steps])
            a, b = space.basis[: space.steps] @ a, np.linalg.norm(b) * np.eye(space.steps)[0]
        else:
            dense, (sizes, _) = linalg.matrix_balance(matrix.toarray(), permute=False, separate=True)
            a, b = a * sizes, b / sizes
        meter.spend(costs.eigenvalue_seconds(len(b)))
        triangle, turn = linalg.schur(dense, output="complex")
        size = np.abs(a) @ np.abs(b) + np.abs(a @ dense) @ np.abs(b) / np.abs(triangle.diagonal()).max()
        a, b = a @ turn, turn.conj().T @ b
        poles, right = np.linalg.eig(triangle)
        residues = (a @ right) * np.linalg.lstsq(right, b, rcond=None)[0]
        total = np.abs(residues).sum()
        trusted = total <= _MOST_CANCELLATION * size and abs(residues.sum() - a @ b) <= _RESIDUE_ERROR * size
        kept = np.abs(residues) > _NEGLIGIBLE * total
        return cls(triangle, a, b, centre, Poles(poles[kept], residues[kept], centre), bool(trusted))

    @classmethod
    def line(cls, pole: complex, residue: complex, centre: float, blur: float) -> Self:
        poles = Poles(np.array([pole]), np.array([residue]), centre)
        return cls(poles.poles[None], np.ones(1), poles.residues, centre, poles, True, blur)

    def at(self, delays: Array) -> tuple[Array, Array]:
        """The values at sorted delays, and the sizes of their terms."""
        turning = Twofold.of(self.centre).phases(-delays)
        if self.trusted:
            terms = self.poles.residues * np.exp(np.outer(delays, self.poles.poles))
            return turning * terms.sum(axis=1), np.abs(terms).sum(axis=1) * (1 + self.blur * delays)
        from scipy.linalg import expm

        values, vector, last, step = [], self.b, 0.0, np.eye(len(self.b))
        for length in np.diff(delays, prepend=0).tolist():
            if abs(length - last) > 1e-13 * last:
                last, step = length, expm(length * self.matrix)
            values.append(self.a @ (vector := step @ vector))
        return turning * values, np.full(len(delays), np.abs(self.a) @ np.abs(self.b))

    def __call__(self, detunings: Array) -> Array:
        """The one-sided Fourier transform. With the next two methods, this is a spectrum's `Transform`."""
        if self.trusted:
            return self.poles(detunings)
        x = np.empty((len(self.b), len(detunings)), dtype=complex)
        for k, row in reversed(list(enumerate(self.matrix))):
            x[k] = (self.b[k] + row[k + 1 :] @ x[k + 1 :]) / (1j * detunings - row[k])
        return self.a @ x

    def lines(self) -> list[Line]:
        return self.poles.lines()

    def look_everywhere(self) -> None:
        """All poles are known."""

    def transform_terms(self, omegas: Array) -> Array:
        """The sizes of the terms of the transform."""
        if not self.trusted:
            return np.zeros(len(omegas))
        distances = np.abs(1j * (omegas - self.centre)[:, None] - self.poles.poles)
        return (np.abs(self.poles.residues) / distances * (1 + self.blur / distances)).sum(axis=1)


def split_off_line(
    matrix: Sparse, a: Array, b: Array
) -> tuple[complex, complex, tuple[Sparse, Array, Array]]:
    """The slow pole that a free phase gives, its residue, and the matrix, a and b of the rest.

    Index 0 is the phase factor itself, which the other moments R only correct: the pole solves
    λ = M₀₀ + M₀ᵣ (λ - R)⁻¹ Mᵣ₀. That sums small terms, so a line of 1e-8 keeps its digits beside rates of 1.
    """
    from scipy import sparse

    row, column, rest = matrix[[0], 1:].toarray().ravel(), matrix[1:, [0]].toarray().ravel(), matrix[1:, 1:]
    pole = first = complex(matrix[0, 0])
    right = left = np.zeros(len(row), dtype=complex)
    for _ in range(_NEWTON_STEPS * bool(len(row))):
        factors = LU(pole * sparse.eye_array(len(row)) - rest)
        right, left = factors.solve(column), factors.solve(row.conj(), adjoint=True).conj()
        step = (first + row @ right - pole) / (1 + left @ right)
        pole += step
        if abs(step) <= 1e-15 * abs(pole):
            break
    share = (b[0] + left @ b[1:]) / (1 + left @ right)
    rest = rest - sparse.csr_array(column[:, None]) @ sparse.csr_array(left[None])
    return pole, (a[0] + a[1:] @ right) * share, (rest, a[1:] - a[0] * left, b[1:] - share * right)
