"""Where each entry of the density matrix lies in a real vector."""

from collections.abc import Sequence

import numpy as np

from gendicke.engine.basis import costs
from gendicke.engine.basis.listing import TOO_LARGE
from gendicke.engine.basis.space import BasisMatrix, Space
from gendicke.support.arrays import Array, Ints, concatenated_ranges, find_rows, row_codes, unique_rows
from gendicke.support.memory import require_memory


class Layout:
    """The entries of some sectors, row after row: all real parts, then all imaginary parts.

    A sector is a class of ket weights minus bra weights. In it, a ket meets the states of one bra cell,
    and those entries are a row. A vector that stays real may leave out the second plane.

    If `hermitian`, one of each two opposite sectors is stored, and of the sector 0 the lower triangle.
    With `phases`, the entries are those in the basis of the states times these phases.
    """

    def __init__(self, space: Space, sectors: Ints, hermitian: bool, phases: Array | None = None) -> None:
        self.space = space
        self._phases = phases
        self.hermitian = hermitian
        sectors = space.symmetry.reduce(sectors)
        if hermitian:
            opposite = space.symmetry.reduce(-sectors)
            own, other = row_codes(np.vstack([sectors, opposite])).reshape(2, -1)
            sectors = np.where((own >= other)[:, None], sectors, opposite)
        self.sectors = unique_rows(sectors)
        what = f"A layout of {len(self.sectors):,} sectors on {space.size:,} basis states"
        require_memory(costs.BYTES_PER_SLOT * len(self.sectors) * space.size, what, TOO_LARGE)
        self.partners = np.array([self._partners(sector) for sector in self.sectors])
        """For each sector and ket cell, the bra cell or -1."""
        bra_cells = self.partners[:, space.cell_of]
        present = bra_cells >= 0
        require_memory(costs.BYTES_PER_ROW * int(np.count_nonzero(present)), what, TOO_LARGE)
        self.row_of = np.where(present, np.cumsum(present, dtype=np.int32).reshape(present.shape) - 1, -1)
        """For each sector and ket, the row or -1."""
        self.sector, self.ket = (index.astype(np.int32) for index in np.nonzero(present))
        bra_cells = bra_cells[present]
        self.first = space.cell_starts[bra_cells]
        """The bra of each row's first entry."""
        self.triangular = (np.count_nonzero(self.sectors, axis=1) == 0)[self.sector] & hermitian
        self.length = np.where(self.triangular, self.ket - self.first + 1, space.cell_sizes[bra_cells])
        self.entry_count = int(self.length.sum(dtype=np.int64))
        self.unknowns = 2 * self.entry_count - int(self.triangular.sum())
        """The number of real unknowns."""
        self._allot(self.length, 0)

    def _partners(self, sector: Ints) -> Ints:
        space = self.space
        if not sector.any():
            return np.arange(len(space.cell_starts), dtype=np.int32)
        wanted = np.hstack([space.cell_blocks, space.symmetry.reduce(space.cell_classes - sector)])
        return space.cell_index.find(wanted.T)

    def _allot(self, stored: Ints, margin: int) -> None:
        self.stored = stored
        ends = margin + np.cumsum(stored, dtype=np.int64)
        self.address = ends - stored
        self.plane = int(ends[-1] if len(ends) else 0) + margin
        """The length of the real parts, and the distance from each to its imaginary part."""

    def widen(self, pairs: Sequence[tuple[BasisMatrix, BasisMatrix]], lanes: int, margin: int) -> Ints:
        """Make room for a matrix-free kernel that applies `left · ρ · right†` for each pair.

        Rows grow to a multiple of `lanes`, and past the diagonal as far as the terms read there. Returns the
        addresses of those entries, and of the ones below the diagonal that they mirror.
        """
        space = self.space
        furthest = np.arange(space.size)
        # Offsetting by cell makes one running maximum restart in every cell.
        offsets = space.cell_of.astype(np.int64) * (space.size + 1)
        for left, right in pairs if self.triangular.any() else ():
            reads, rows = offsets - 1, right.rows
            np.maximum.at(reads, rows, offsets.take(rows) + right.columns)
            reads = np.maximum.accumulate(reads) - offsets
            np.maximum.at(furthest, left.columns, reads.repeat(left.counts))
        beyond = np.where(self.triangular, furthest[self.ket] - self.ket, 0)
        self._allot((-(-(self.length + beyond) // lanes) * lanes).astype(np.int32), margin)
        rows = np.repeat(np.arange(len(self.ket)), beyond)
        bras = concatenated_ranges(self.ket + 1, beyond)
        offsets = self.address[rows] - self.first[rows]
        mirrored = self.address[self.row_of[self.sector[rows], bras]] + self.ket[rows] - self.first[rows]
        return np.array([offsets + bras, mirrored])

    def entries(self, states: slice = slice(None)) -> tuple[Ints, Ints, Ints]:
        """The kets, bras and addresses of the stored entries whose ket is among `states`."""
        rows = self.row_of[:, states]
        rows = rows[rows >= 0]
        lengths = self.length[rows]
        count = int(lengths.sum(dtype=np.int64))
        require_memory(costs.BYTES_PER_ENTRY * count, f"Listing {count:,} entries of this problem", TOO_LARGE)
        bras = concatenated_ranges(self.first[rows], lengths)
        addresses = bras + np.repeat(self.address[rows] - self.first[rows], lengths)
        return np.repeat(self.ket[rows], lengths), bras, addresses

    def diagonal(self) -> tuple[Ints, Ints]:
        """The basis states whose populations a Hermitian layout holds, and their addresses."""
        return self.ket[self.triangular], (self.address + self.length - 1)[self.triangular]

    def locate(self, kets: Ints, bras: Ints) -> tuple[Ints, Array]:
        """Addresses for pairs of states of one block, and signs: -1 for the conjugate, 0 if not stored."""
        addresses = self._stored_address(kets, bras)
        signs = (addresses >= 0).astype(np.int8)
        if self.hermitian and not signs.all():
            missing = np.flatnonzero(addresses < 0)
            addresses[missing] = self._stored_address(bras[missing], kets[missing])
            signs[missing] -= addresses[missing] >= 0
        return addresses, signs

    def _stored_address(self, kets: Ints, bras: Ints) -> Ints:
        space = self.space
        if not len(self.ket):
            return np.full(len(kets), -1)
        sectors: Ints | int = 0
        if len(self.sectors) > 1:
            sectors = find_rows(
                self.sectors, space.symmetry.reduce(space.weights[kets] - space.weights[bras])
            )
        rows = self.row_of[sectors, kets]
        columns = bras - self.first[rows]
        stored = (rows >= 0) & (columns >= 0) & (columns < self.length[rows])
        return np.where(stored, self.address[rows] + columns, -1)

    def gauge(self, kets: Ints, bras: Ints) -> Array | int:
        """The density matrix's entries divided by the stored ones."""
        return 1 if self._phases is None else self._phases[kets] * self._phases[bras].conj()

    def read(self, vector: Array, addresses: Ints) -> Array:
        """The complex entries at some addresses."""
        if len(vector) == self.plane:
            return vector[addresses].astype(complex)
        return vector[addresses] + 1j * vector[addresses + self.plane]
