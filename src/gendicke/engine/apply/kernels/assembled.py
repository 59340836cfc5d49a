"""Assembling the terms into one real sparse matrix: for thin sectors, and for factorisations."""

from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.kernels.base import Stack, count_values
from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis import costs
from gendicke.engine.basis.listing import TOO_LARGE
from gendicke.engine.terms.build import Group
from gendicke.engine.terms.gauge import is_real
from gendicke.support.arrays import Array, Ints, Sparse
from gendicke.support.compiled import lean
from gendicke.support.memory import require_memory

_BYTES_WHILE_COUNTING = 24
_QUICK_TO_COUNT = 1500  # unknowns
_VALUES_AT_ONCE = 2**20
_MOST_MERGED = 3  # terms that add up in one value, on average: the diagonal, or jumps with the same shift


@lean
def _assemble(
    stack: tuple,
    rows: tuple,
    plane: int,
    scratch: tuple,
    planes: int,
    pointers: Ints,
    columns: Ints,
    values: Array,
) -> bool:
    """Fill `pointers`, and the other two unless they are empty. Says if real parts feed imaginary ones."""
    starts, states, amplitudes = stack
    row_of, sector, ket, first, length, address, triangular = rows
    slot, found, sums = scratch
    filled, coupled = 0, False
    for part in range(planes):
        for row in range(len(ket)):
            for bra in range(first[row], first[row] + length[row]):
                count = 0
                always_zero = part == 1 and triangular[row] and bra == ket[row]
                for term in range(0 if always_zero else len(starts)):
                    left, right = (1 - term, term) if term < 2 else (term, term)
                    for a in range(starts[left, ket[row]], starts[left, ket[row] + 1]):
                        for b in range(starts[right, bra], starts[right, bra + 1]):
                            source, across, sign = states[a], states[b], 1.0
                            if triangular[row] and across >= source:
                                source, across, sign = across, source, -1.0 if across > source else 0.0
                            read = row_of[sector[row], source]
                            value = amplitudes[a] * amplitudes[b].conjugate() * (-1j if part else 1)
                            for half in range(2):
                                piece = -sign * value.imag if half else value.real
                                column = address[read] + across - first[read] + half * plane
                                if piece != 0 and slot[column]:
                                    sums[slot[column]] += piece
                                elif piece != 0:
                                    count += 1
                                    slot[column], found[count], sums[count] = count, column, piece
                for k in range(1, count + 1):
                    slot[found[k]] = 0
                    if sums[k] != 0 and found[k] < planes * plane:
                        coupled |= part == 1 and found[k] < plane
                        if len(values):
                            columns[filled], values[filled] = found[k], sums[k]
                        filled += 1
                pointers[part * plane + address[row] + bra - first[row] + 1] = filled
    return coupled


class RealMatrix(NamedTuple):
    """Compressed rows of a map on a layout's real vector."""

    pointers: Ints
    columns: Ints
    values: Array

    def largest_column(self) -> float:
        """The greatest sum of the moduli in a column. In pieces, it needs little more memory."""
        size = len(self.pointers) - 1
        sums, piece = np.zeros(size), max(size, _VALUES_AT_ONCE)
        for at in range(0, len(self.values), piece):
            sums += np.bincount(self.columns[at : at + piece], np.abs(self.values[at : at + piece]), size)
        return float(sums.max(initial=0))

    def to_scipy(self) -> Sparse:
        from scipy import sparse

        size = len(self.pointers) - 1
        pointers = self.pointers.astype(np.int32) if len(self.values) < 2**31 else self.pointers
        matrix = sparse.csr_array((self.values, self.columns, pointers), shape=(size, size))
        pairs = (matrix.indices, self.columns), (matrix.data, self.values)
        if not all(np.may_share_memory(*pair) for pair in pairs):
            return matrix.sorted_indices()
        matrix.sort_indices()  # in place, which spares a copy and leaves these rows what they were
        return matrix


def assemble(groups: list[Group], layout: Layout, real_input: bool = False) -> list[RealMatrix]:
    """A matrix for each group. With `real_input`, on the real parts alone if those stay real."""
    rows = layout.row_of, layout.sector, layout.ket, layout.first, layout.length, layout.address
    what = f"The sparse matrix on these {layout.unknowns:,} unknowns"
    working = _BYTES_WHILE_COUNTING * layout.plane * (2 + len(groups))
    # Counting the values takes as long as finding them, so what is sure not to fit is refused first.
    if layout.unknowns > _QUICK_TO_COUNT:
        fewest = count_values(groups, layout) * (1 if real_input else 2) / _MOST_MERGED
        require_memory(working + costs.BYTES_PER_VALUE * fewest, what, TOO_LARGE)
    most = 2 * layout.plane + 1
    scratch = np.zeros(most, dtype=np.int32), np.empty(most, dtype=np.int32), np.empty(most)
    arguments = [(tuple(Stack.of(own)), (*rows, layout.triangular), layout.plane, scratch) for own in groups]
    planes = 1 if real_input and all(map(is_real, groups)) else 2
    counts = [np.zeros(planes * layout.plane + 1, dtype=np.int64) for _ in groups]
    nothing = np.empty(0, dtype=np.int32), np.empty(0)
    coupled = [_assemble(*own, planes, count, *nothing) for own, count in zip(arguments, counts, strict=True)]
    planes = 1 if real_input and not any(coupled) else 2
    sizes = [int(count[planes * layout.plane]) for count in counts]
    require_memory(working + costs.BYTES_PER_VALUE * sum(sizes), what, TOO_LARGE)
    matrices = []
    for own, count, size in zip(arguments, counts, sizes, strict=True):
        pointers, columns, values = (
            count[: planes * layout.plane + 1],
            np.empty(size, np.int32),
            np.empty(size),
        )
        _assemble(*own, planes, pointers, columns, values)
        matrices.append(RealMatrix(pointers, columns[: pointers[-1]], values[: pointers[-1]]))
    return matrices
