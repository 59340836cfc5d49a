"""Splitting an ensemble of two-level atoms in two: Clebsch-Gordan coefficients, and the blocks of the cut."""

from collections.abc import Iterator

import numpy as np

from gendicke.representation.spin import Spin, ladder
from gendicke.support.arrays import Array, Matrix, Sparse, dense
from gendicke.support.memory import require_memory

_BYTES_PER_ENTRY = 80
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
    require_memory(_BYTES_PER_ENTRY * (a + 1) * (b + 1), f"Cutting {a + b} atoms into {a} and {b}", _FIX)
    down = np.add.outer(np.arange(a + 1), np.arange(b + 1))
    weights = np.exp(np.add.outer(log_binomials(a), log_binomials(b)) - log_binomials(a + b)[down])
    return np.sqrt(weights / np.bincount(down.ravel(), weights.ravel())[down])


def coupling_matrix(j1: float, j2: float, totals: Array) -> Sparse:
    """<j1 m1; j2 m2|j m>, with the columns of each j of `totals` in turn. Each j has an arbitrary sign."""
    from scipy import sparse

    rows, columns = round(2 * j1) + 1, round(2 * j2) + 1
    down = np.add.outer(np.arange(rows), np.arange(columns)).ravel()  # j1 + j2 - m
    steps = np.rint(j1 + j2 - totals).astype(int)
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
    """The state as one of two ensembles, of k and n - k atoms: each block's two dimensions, and the block."""
    from scipy import sparse

    filled = {j: sparse.csr_array(matrix) for j, matrix in blocks.items()}
    for j1, j2, totals, shares, fill in list(_plan(filled, n, k)):  # refuse before any work is done
        coupling = coupling_matrix(j1, j2, totals)
        pieces = [share * filled[j] for j, share in zip(totals, shares, strict=True)]
        half = sparse.block_diag(pieces, format="csr") @ coupling.T
        yield (round(2 * j1) + 1, round(2 * j2) + 1), coupling @ (dense(half) if fill > _DENSE_FILL else half)


def _plan(blocks: dict[float, Sparse], n: int, k: int) -> Iterator[tuple[float, float, Array, Array, float]]:
    """For each pair of spins: the j that feed it, the share of each one's copies, and how full they are."""
    what = f"The {k} | {n - k} cut of this state"
    require_memory(_BYTES_PER_ENTRY * n * len(blocks), what, _FIX)
    whole, first, second = Spin(n), Spin(k), Spin(n - k)
    js = np.array(list(blocks))
    fills = np.array([matrix.nnz / matrix.shape[0] ** 2 for matrix in blocks.values()])
    logs = np.array([whole.log_multiplicity(j) for j in blocks])
    weights = np.array([max(abs(matrix.trace()), _NEGLIGIBLE) for matrix in blocks.values()])
    least_log_share = np.log(_NEGLIGIBLE / weights)
    reach = round(n / 2 - js.min()) + 1
    seconds = np.array(second.blocks()[:reach])
    second_logs = np.array([second.log_multiplicity(j2) for j2 in seconds])
    for j1 in first.blocks()[:reach]:
        log_shares = first.log_multiplicity(j1) + second_logs[:, None] - logs
        feeds = (log_shares > least_log_share) & (np.abs(js - seconds[:, None]) <= j1)
        feeds &= js + seconds[:, None] >= j1
        for row in np.flatnonzero(feeds.any(axis=1)):
            j2, own = float(seconds[row]), feeds[row]
            size, fill = (2 * j1 + 1) * (2 * j2 + 1), fills[own].max()
            couplings = 1 if js[own].min() == j1 + j2 else 2 * min(j1, j2) + 1
            entries = size * (size * min(1, 2 * fill) + couplings)
            require_memory(_BYTES_PER_ENTRY * entries, what, _FIX)
            yield j1, j2, js[own], np.exp(log_shares[row, own]), fill
