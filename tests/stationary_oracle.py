"""Steady states, eigenvalues and spectra on the full tensor-product space, by dense linear algebra."""

import functools
import itertools

import numpy as np
import oracle
from scipy import linalg, sparse

SHAPES = [([1],), ([2],), ([3],), ([4],), ([2], [3]), ([2, 1],), ([], [5]), ([1], [4])]
SYMMETRIES = ["none", "parity", "U(1)"]


def random_levels_model(rng, system):
    (atoms,) = system.ensembles
    a, b, c, d, e = (oracle.random_matrix(rng, atoms.levels) for _ in range(5))
    H = (system.sum(atoms, a) + 0.3 * system.sum(atoms, b) * system.sum(atoms, c)).plus_adjoint()
    return H, [system.sum(atoms, d), system.each(atoms, e)]


def symmetric_basis(system):
    """Orthonormal columns that span the matrices which no permutation of an ensemble's atoms changes."""
    dims, groups = [], []
    for part in system.parts:
        count = part.n if part in system.ensembles else 1
        groups.append(slice(len(dims), len(dims) + count))
        dims += [part.levels] * count
    orbits, columns = {}, []
    for ket, bra in itertools.product(np.ndindex(*dims), repeat=2):
        key = tuple(tuple(sorted(zip(ket[own], bra[own], strict=True))) for own in groups)
        columns.append(orbits.setdefault(key, len(orbits)))
    values = np.bincount(columns)[columns] ** -0.5
    return sparse.csr_array((values, (np.arange(len(columns)), columns)))


class Dense:
    """The full equation for twin operators, on the symmetric matrices."""

    def __init__(self, system, H, jumps):
        self.size = int(np.prod(system.dims))
        fulls = [one for jump in jumps for one in (jump.full if isinstance(jump.full, list) else [jump.full])]
        self.basis = symmetric_basis(system)
        whole = oracle.liouvillian(H.full if H else np.zeros((self.size,) * 2), fulls)
        self.matrix = (self.basis.T @ whole @ self.basis).toarray()

    def pack(self, rho):
        return self.basis.T @ rho.ravel()

    def unpack(self, x):
        return (self.basis @ x).reshape(self.size, self.size)

    @functools.cached_property
    def projector(self):
        right, left = (linalg.null_space(m, 1e-12) for m in (self.matrix, self.matrix.conj().T))
        return right @ np.linalg.solve(left.conj().T @ right, left.conj().T)

    def steady(self, initial=None):
        initial = np.eye(self.size) / self.size if initial is None else initial
        return self.unpack(self.projector @ self.pack(initial))

    def regress(self, A, start, taus):
        return np.array(
            [np.trace(A @ self.unpack(linalg.expm(self.matrix * t) @ self.pack(start))) for t in taus]
        )

    def spectrum(self, A, B, omegas, initial=None):
        """The incoherent part and the coherent weight."""
        rho, projector = self.steady(initial), self.projector
        one = np.eye(len(projector))

        def half(reading, start, omega):
            x = np.linalg.solve(
                1j * omega * one - self.matrix + projector, (one - projector) @ self.pack(start)
            )
            return np.trace(reading @ self.unpack(x))

        values = [half(A, B @ rho, omega) + half(B, rho @ A, -omega) for omega in omegas]
        return np.array(values), np.trace(A @ self.unpack(projector @ self.pack(B @ rho)))
