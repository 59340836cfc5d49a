"""Splitting an ensemble of two-level atoms in two: Clebsch-Gordan coefficients, and the blocks of the cut."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gendicke.representation.spin import Spin, ladder
from gendicke.support.arrays import Array, Matrix, Sparse, dense
from gendicke.support.memory import require_memory

_DENSE_FILL = 0.2
_NEGLIGIBLE = 1e-20
_FIX = "Use fewer atoms, a smaller k, or the negativity of state.reduced(n)."


def stretched_coefficients(j1: float, j2: float) -> Array:
    """<j1 m1; j2 m2|j1 + j2, m1 + m2>, with m1 and m2 descending: roots of hypergeometric probabilities."""
    from scipy import special

    def log_binomials(n: int) -> Array:
        logs = special.gammaln(np.arange(n + 1) + 1)
        return logs[-1] - logs - logs[::-1]

    a, b = round(2 * j1), round(2 * j2)
    require_memory(80 * (a + 1) * (b + 1), f"Cutting {a + b} atoms into {a} and {b}", _FIX)
    down = np.add.outer(np.arange(a + 1), np.arange(b + 1))
    weights = np.exp(np.add.outer(log_binomials(a), log_binomials(b)) - log_binomials(a + b)[down])
    return np.sqrt(weights / np.bincount(down.ravel(), weights.ravel())[down])


def coupling_matrix(j1: float, j2: float, totals: Sequence[float]) -> Sparse:
    """<j1 m1; j2 m2|j m>, with the columns of each j of `totals` in turn. Each j has an arbitrary sign."""
    from scipy import sparse

    rows, columns = round(2 * j1) + 1, round(2 * j2) + 1
    down = np.add.outer(np.arange(rows), np.arange(columns)).ravel()  # j1 + j2 - m
    steps = np.array([round(j1 + j2 - j) for j in totals])
    table = _coefficients(j1, j2)[:, steps] if steps.any() else stretched_coefficients(j1, j2).reshape(-1, 1)
    sizes = rows + columns - 1 - 2 * steps
    within = down[:, None] - steps
    row, which = np.nonzero((within >= 0) & (within < sizes))
    column = (np.cumsum(sizes) - sizes)[which] + within[row, which]
    return sparse.csr_array((table[row, which], (row, column)), shape=(rows * columns, sizes.sum()))


def _coefficients(j1: float, j2: float) -> Array:
    """A row for each (m1, m2), and a column for each j from j1 + j2 down.

    For each m they are the eigenvectors of J², which is tridiagonal; unlike the recurrences this is stable.
    """
    from scipy.linalg import lapack

    rows, columns = round(2 * j1) + 1, round(2 * j2) + 1
    m1, m2 = j1 - np.arange(rows), j2 - np.arange(columns)
    lower1, lower2, raise2 = ladder(0, -1, j1, m1), ladder(0, -1, j2, m2), ladder(0, 1, j2, m2)
    table = np.zeros((rows, columns, min(rows, columns)))
    for down in range(rows + columns - 1):
        a = np.arange(max(0, down - columns + 1), min(rows, down + 1))
        b = down - a
        neighbours = (lower1[a] * raise2[b])[: max(1, len(a) - 1)]
        vectors = lapack.dstev(2 * m1[a] * m2[b], neighbours)[1][:, ::-1]
        # J- has positive matrix elements, which fixes each sign from that of the m above.
        lowered = lower1[a - 1, None] * table[a - 1, b] + lower2[b - 1, None] * table[a, b - 1]
        agreement = (lowered[:, : len(a)] * vectors).sum(axis=0)
        table[a, b, : len(a)] = np.where(agreement < 0, -vectors, vectors)
    return table.reshape(rows * columns, -1)


def cut_blocks(blocks: dict[float, Matrix], n: int, k: int) -> Iterator[tuple[tuple[int, int], Matrix]]:
    """The state as one of two ensembles, of k and n - k atoms: each block's two dimensions, and the block.

    The largest comes first, so that a state too large for memory is refused at once.
    """
    from scipy import sparse

    whole, first, second = Spin(n), Spin(k), Spin(n - k)
    weights = {j: abs(matrix.trace()) for j, matrix in blocks.items()}
    logs = {j: whole.log_multiplicity(j) for j in blocks}
    filled = {j: sparse.csr_array(matrix) for j, matrix in blocks.items()}
    reach = round(n / 2 - min(blocks)) + 1
    for j1 in first.blocks()[:reach]:
        for j2 in second.blocks()[:reach]:
            copies = first.log_multiplicity(j1) + second.log_multiplicity(j2)
            shares = {j: math.exp(copies - logs[j]) for j in blocks if abs(j1 - j2) <= j <= j1 + j2}
            totals = [j for j, share in shares.items() if share * weights[j] > _NEGLIGIBLE]
            if not totals:
                continue
            shape = first.dimension(j1), second.dimension(j2)
            size = math.prod(shape)
            fill = max(filled[j].nnz / filled[j].shape[0] ** 2 for j in totals)
            require_memory(
                80 * size * (size * min(1, 2 * fill) + (min(shape) if totals != [j1 + j2] else 1)),
                f"The {k} | {n - k} cut of this state",
                _FIX,
            )
            coupling = coupling_matrix(j1, j2, totals)
            half = sparse.block_diag([shares[j] * filled[j] for j in totals], format="csr") @ coupling.T
            yield shape, coupling @ (dense(half) if fill > _DENSE_FILL else half)
