"""One sector's matrix, and its pieces: the sets of unknowns that all feed each other."""

import functools
from collections.abc import Callable

import numpy as np

from gendicke.engine.linalg.matrices import links
from gendicke.engine.steady.system import System
from gendicke.engine.terms.build import Terms
from gendicke.support.arrays import Array, Ints, Sparse

Entries = Callable[[Ints, Ints], Array]
"""A matrix, as its entries between some kets and bras."""


class Sector:
    """The unknowns of the sector 0 are the real and imaginary parts of a Hermitian matrix.

    Its matrix is then real, and often falls into two pieces.
    """

    def __init__(self, terms: Terms, label: Ints, phases: Array | None = None) -> None:
        """The terms may be in a basis whose states have `phases`."""
        self.label, self.hermitian = label, not label.any() and terms.frame.energies is None
        self.system = system = System.of(terms, label[None], hermitian=self.hermitian)
        self.turning = terms.frame.frequencies(system.kets, system.bras)
        """For each unknown, the frequency that the frame took out of its eigenvalues."""
        self._gauge = 1 if phases is None else phases[system.kets] * phases[system.bras].conj()

    @functools.cached_property
    def pieces(self) -> Ints:
        """The number of each unknown's piece."""
        from scipy.sparse import csgraph

        return csgraph.connected_components(links(self.system.matrix), connection="strong")[1]

    def unknowns(self, entries: Entries) -> Array:
        """Those of any matrix. They are complex if it is not Hermitian."""
        system = self.system
        own = entries(system.kets, system.bras) * np.conj(self._gauge)
        if not self.hermitian:
            return own
        mirrored = entries(system.bras, system.kets) * self._gauge
        return np.where(system.imaginary, (own - mirrored) / 2j, (own + mirrored) / 2)

    def reading(self, weights: Entries) -> Array:
        """The vector whose product with a matrix's unknowns is the sum of its entries times `weights`."""
        conjugate = self.unknowns(lambda kets, bras: np.conj(weights(kets, bras)))
        return conjugate.conj() * self.scales(np.arange(self.system.size)) ** 2

    @functools.cached_property
    def closed(self) -> Array:
        """For each piece, whether it holds populations and feeds no others. It has a steady state then."""
        matrix, populations, pieces = self.system.matrix, self.system.populations, self.pieces
        closed = np.bincount(pieces, populations) > 0
        if closed.any():
            rows = matrix[np.flatnonzero(populations)]
            targets, sources = np.repeat(pieces[populations], np.diff(rows.indptr)), pieces[rows.indices]
            closed[sources[sources != targets]] = False
        return closed

    def scales(self, index: Ints) -> Array:
        """With these, the unknowns' 2-norm is that of the matrix which they stand for."""
        return np.where(self.system.populations[index] | (not self.hermitian), 1, 2**0.5)

    def matrix(self, index: Ints) -> Sparse:
        """Among some sorted unknowns, each times its scale."""
        matrix, scales = self.system.matrix, self.scales(index)
        matrix = matrix.copy() if len(index) == self.system.size else matrix[index][:, index]
        matrix.data *= np.repeat(scales, np.diff(matrix.indptr)) / scales[matrix.indices]
        return matrix

    def operator(self, index: Ints, x: Array) -> Sparse:
        """The matrix between basis states that some scaled unknowns stand for. They may be complex."""
        from scipy import sparse

        system, size = self.system, self.system.layout.space.size
        kets, bras, x = system.kets[index], system.bras[index], x / self.scales(index)
        if self.hermitian:
            phases, mirrored = np.where(system.imaginary[index], 1j, 1), kets != bras
            x = np.append(phases * x, (phases.conj() * x)[mirrored])
            kets, bras = np.append(kets, bras[mirrored]), np.append(bras, kets[mirrored])
        return sparse.csr_array((x.astype(complex), (kets, bras)), shape=(size, size))
