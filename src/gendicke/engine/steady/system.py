"""The generator on some entries of the density matrix, as a SciPy sparse array."""

import dataclasses
import functools

import numpy as np

from gendicke.engine.apply.kernels.assembled import RealMatrix, assemble
from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis.space import BasisMatrix
from gendicke.engine.linalg.lu import TOO_LARGE
from gendicke.engine.linalg.matrices import VALUES_AT_ONCE, column_sums, fed_by
from gendicke.engine.terms.build import Group, Terms
from gendicke.engine.terms.gauge import is_real, real_gauge
from gendicke.model.part import describe
from gendicke.support.arrays import Array, Ints, Sparse
from gendicke.support.memory import require_memory

_BYTES_PER_VALUE = 24  # the matrix, and the copy from which a part of it is picked
_BYTES_PER_UNKNOWN = 80
_CANCELLED = 100  # a rate that is this much smaller than its terms has lost digits


def _keeping_the_trace(group: Group) -> Group:
    """Each basis state's decay summed from its jumps. The edge of a window then reflects what reaches it."""
    effective, size = group.effective, len(group.loss)
    decay = sum((np.bincount(k.columns, np.abs(k.values) ** 2, size) for k in group.jumps), np.zeros(size))
    values, diagonal = effective.values.copy(), effective.rows == effective.columns
    values.real[diagonal] = -decay[effective.columns[diagonal]] / 2
    return group._replace(effective=effective._replace(values=values))


def population_layout(terms: Terms) -> tuple[Terms, Layout]:
    """The sector of the populations, and its terms in a basis where they are real, if there is one."""
    terms, phases = real_gauge(terms) if terms.space.cell_sizes.max() > 1 else (terms, None)
    layout = Layout(terms.space, 0 * terms.space.weights[:1], hermitian=True, phases=phases)
    return dataclasses.replace(terms, groups=[_keeping_the_trace(terms.groups[0])]), layout


def assembled_bytes(group: Group, layout: Layout) -> float:
    """About; a row has the values of G ρ + ρ G† and of each K ρ K†."""
    size = len(group.loss)
    values = 2 * len(group.effective.values) / size + sum((len(k.values) / size) ** 2 for k in group.jumps)
    return layout.unknowns * (_BYTES_PER_UNKNOWN + _BYTES_PER_VALUE * values)


def _adjoint(matrix: BasisMatrix) -> BasisMatrix:
    turned = matrix.to_scipy().conj().T.tocsr()
    return BasisMatrix(turned.indptr, turned.indices, turned.data)


def _on_places(matrix: RealMatrix, places: Ints) -> Sparse:
    """The rows and columns at the sorted `places`; the others are empty. It uses up `matrix`."""
    from scipy import sparse

    size, columns = len(matrix.pointers) - 1, matrix.columns
    if len(places) < size:
        numbers = np.zeros(size, dtype=np.int32)
        numbers[places] = np.arange(len(places))
        for start in range(0, len(columns), VALUES_AT_ONCE):
            columns[start : start + VALUES_AT_ONCE] = numbers[columns[start : start + VALUES_AT_ONCE]]
    pointers = matrix.pointers[np.append(places, size)]
    pointers = pointers.astype(np.int32) if len(columns) < 2**31 else pointers
    compressed = sparse.csr_array((matrix.values, columns, pointers), shape=(len(places),) * 2)
    compressed.sort_indices()
    return compressed


@dataclasses.dataclass(frozen=True)
class System:
    """dx/dt = `matrix` x. Each unknown is an entry or, in a Hermitian layout, its real or imaginary part."""

    layout: Layout
    group: Group
    """The terms that the matrix was made from."""
    matrix: Sparse
    kets: Ints
    bras: Ints
    places: Ints
    """Where each unknown lies in the layout's vector."""

    @classmethod
    def of(cls, terms: Terms, sectors: Ints, *, hermitian: bool) -> "System":
        group = _keeping_the_trace(terms.groups[0])
        return _with_exact_losses(cls._assembled(group, Layout(terms.space, sectors, hermitian)))

    @classmethod
    def of_populations(cls, terms: Terms) -> "System":
        """On the populations and all that they feed, in a basis where those are real if there is one."""
        terms, layout = population_layout(terms)
        system = cls._assembled(terms.groups[0], layout, real=is_real(terms.groups[0]))
        return _with_exact_losses(system.keep(fed_by(system.matrix, system.populations)))

    @classmethod
    def _assembled(cls, group: Group, layout: Layout, real: bool = False) -> "System":
        """If `real`, a Hermitian layout's imaginary parts are left out."""
        from scipy import sparse

        what = f"This problem on {describe(layout.space.parts)}, with {layout.unknowns:,} unknowns,"
        require_memory(assembled_bytes(group, layout), what, TOO_LARGE)
        kets, bras, places = (own.astype(np.int32) for own in layout.entries())
        if not len(places):
            return cls(layout, group, sparse.csr_array((0, 0)), kets, bras, places)
        if not layout.hermitian:
            matrix = assemble([group], layout, real_input=True)[0].to_scipy()
            if matrix.shape[0] > layout.plane:
                matrix = matrix[: layout.plane, : layout.plane] + 1j * matrix[layout.plane :, : layout.plane]
            return cls(layout, group, matrix, kets, bras, places)
        (coherences,) = np.nonzero((kets != bras) & (not real))
        places = np.append(places, places[coherences] + layout.plane)
        kets, bras = np.append(kets, kets[coherences]), np.append(bras, bras[coherences])
        matrix = _on_places(assemble([group], layout, real_input=not len(coherences))[0], places)
        return cls(layout, group, matrix, kets, bras, places)

    def adjoint(self) -> "System":
        """The equation for observables, dQ/dt = G† Q + Q G + Σ K† Q K, on the same unknowns."""
        group = self.group
        turned = group._replace(effective=_adjoint(group.effective), jumps=[*map(_adjoint, group.jumps)])
        whole = self._assembled(turned, self.layout)
        return whole.keep(np.searchsorted(whole.places, self.places))

    @property
    def size(self) -> int:
        return len(self.places)

    @functools.cached_property
    def populations(self) -> Array:
        """A mask of the unknowns on the diagonal, whose sum is the trace."""
        return self.kets == self.bras

    @property
    def imaginary(self) -> Array:
        """A mask of the unknowns that are imaginary parts."""
        return self.places >= self.layout.plane

    @functools.cached_property
    def blocks(self) -> Ints:
        return self.layout.space.block_of[self.kets]

    @property
    def loss(self) -> Array:
        """The rate at which each basis state decays, before any jump returns a part of it."""
        return self.group.loss

    @functools.cached_property
    def energy(self) -> Array:
        """The modulus of each basis state's energy."""
        effective = self.group.effective
        diagonal = effective.rows == effective.columns
        return np.bincount(
            effective.columns[diagonal], np.abs(effective.values[diagonal].imag), len(self.loss)
        )

    @functools.cached_property
    def column_sums(self) -> Array:
        """The rate at which each unknown changes anything."""
        return column_sums(self.matrix)

    @property
    def rounded_rates(self) -> Array:
        """For each unknown, the rate whose rounding affects it. A coherence's rate is a difference."""
        rates = self.loss + self.energy
        return self.column_sums + np.where(self.populations, 0, rates[self.kets] + rates[self.bras])

    @functools.cached_property
    def norm(self) -> float:
        return float(self.column_sums.max(initial=0))

    def shifted(self, shift: complex | Array) -> Sparse:
        """shift - L, for a number or a diagonal."""
        from scipy import sparse

        index = np.arange(self.size + 1, dtype=np.int32)
        diagonal = np.full(self.size, shift), index[:-1], index
        return sparse.csr_array(diagonal, shape=self.matrix.shape) - self.matrix

    def keep(self, chosen: Array) -> "System":
        """The system on a mask or a list of the unknowns."""
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        if len(index) == self.size and (np.diff(index) > 0).all():
            return self
        matrix = self.matrix[index][:, index]
        kets, bras, places = self.kets[index], self.bras[index], self.places[index]
        return dataclasses.replace(self, matrix=matrix, kets=kets, bras=bras, places=places)

    def with_matrix(self, matrix: Sparse) -> "System":
        """For a matrix that differs from this one on its diagonal."""
        return dataclasses.replace(self, matrix=matrix.tocsr())

    def expand(self, x: Array) -> Array:
        """The vector of a Hermitian layout."""
        plane = self.layout.plane
        vector = np.zeros(2 * plane if self.places.max() >= plane else plane)
        vector[self.places] = x
        return vector

    def as_operator(self, x: Array) -> Sparse:
        """The Hermitian matrix between the basis states that has these unknowns."""
        from scipy import sparse

        size, values = self.layout.space.size, x * np.where(self.imaginary, 1j, 1)
        half = sparse.csr_array((values / (1 + self.populations), (self.kets, self.bras)), shape=(size, size))
        return half + half.conj().T


def _with_exact_losses(system: System) -> System:
    """Each population loses just what it gives to others.

    A jump that returns it to itself, as dephasing does, would leave its rounding beside any slower rates.
    """
    from scipy import sparse

    populations = system.populations
    if not populations.any():
        return system
    diagonal = system.matrix.diagonal() * populations
    if not (system.loss[system.kets] > _CANCELLED * np.abs(diagonal))[populations].any():
        return system
    flows = system.matrix - sparse.diags_array(diagonal)
    return system.with_matrix(flows - sparse.diags_array((populations @ flows) * populations))
