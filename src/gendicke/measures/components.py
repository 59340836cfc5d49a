"""Hermitian matrices that fall apart into small ones: diagonal, GHZ-like, or one for each excitation."""

from collections.abc import Iterator

import numpy as np

from gendicke.representation.generators import ROUNDING
from gendicke.support.arrays import Array, Ints, Matrix, dense
from gendicke.support.memory import require_memory

_BYTES_PER_ENTRY = 80  # the matrix, its eigenvectors and LAPACK's workspace
_NOT_WORTH_SPLITTING = 0.6  # two equal halves fill 0.5 of a matrix


def require_dense_memory(size: int, count: int = 1) -> None:
    require_memory(
        _BYTES_PER_ENTRY * count * size**2,
        f"Diagonalising a dense {size}×{size} block",
        "Use fewer atoms or Fock levels, or measure a smaller state from ptrace or reduced(k).",
    )


def components(matrix: Matrix) -> Iterator[tuple[Ints, Array]]:
    """For each size of connected component: a row of indices for each one, and the stack of their matrices.

    Rows that hold nothing may be left out.
    """
    from scipy import sparse

    if isinstance(matrix, np.ndarray) and np.count_nonzero(matrix) > _NOT_WORTH_SPLITTING * matrix.size:
        require_dense_memory(len(matrix))
        yield np.arange(len(matrix))[None], _real_if_possible(matrix)[None]
        return
    entries = sparse.coo_array(matrix)
    entries.sum_duplicates()
    filled = entries.data != 0
    rows, columns, values = entries.row[filled], entries.col[filled], _real_if_possible(entries.data[filled])
    if np.array_equal(rows, columns):
        yield rows[:, None], values[:, None, None]
        return
    used, (rows, columns) = np.unique([rows, columns], return_inverse=True)
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(used),) * 2)
    labels = sparse.csgraph.connected_components(graph, directed=False)[1]
    sizes = np.bincount(labels)[labels]
    order = np.lexsort((labels, sizes))
    place = np.argsort(order)
    entry_sizes = sizes[rows]
    by_size = np.argsort(entry_sizes, kind="stable")
    start = 0
    for size, own in zip(
        np.unique(sizes), np.split(by_size, np.flatnonzero(np.diff(entry_sizes[by_size])) + 1), strict=True
    ):
        index = used[order[start : start + np.count_nonzero(sizes == size)]].reshape(-1, size)
        require_dense_memory(int(size), len(index))
        stack = np.zeros((index.size, size), dtype=values.dtype)
        stack[place[rows[own]] - start, (place[columns[own]] - start) % size] = values[own]
        yield index, stack.reshape(-1, size, size)
        start += index.size


def _real_if_possible(values: Array) -> Array:
    return values if values.imag.any() else values.real


def _eigvalsh(stack: Array) -> Array:
    return stack[:, 0].real if stack.shape[1] == 1 else np.linalg.eigvalsh(stack)


def above_noise(values: Array) -> Array:
    """Which of a positive matrix's ascending eigenvalues are neither rounding nor a solver's error.

    A negative eigenvalue can only be error, and so shows how large the error is.
    """
    return values > np.maximum(ROUNDING * np.abs(values[..., -1:]), -2 * values[..., :1])


def signed_eigenvalues(matrix: Matrix) -> Array:
    """The eigenvalues of a Hermitian matrix that differ from zero by more than rounding."""
    found = [np.zeros(0)]
    for _, stack in components(matrix):
        values = _eigvalsh(stack)
        found.append(values[np.abs(values) > ROUNDING * np.abs(values).max(axis=1, keepdims=True)])
    return np.concatenate(found)


def positive_eigenvalues(matrix: Matrix) -> Array:
    """The eigenvalues of a positive matrix that stand above its noise."""
    spectra = (_eigvalsh(stack) for _, stack in components(matrix))
    return np.concatenate([np.zeros(0), *(values[above_noise(values)] for values in spectra)])


def positive_eigensystem(matrix: Matrix) -> tuple[Array, Matrix]:
    """The same eigenvalues, and their eigenvectors as the columns of a dense or a sparse matrix."""
    from scipy import sparse

    size = matrix.shape[0]
    pieces = [(np.zeros(0), np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
    for index, stack in components(matrix):
        width = index.shape[1]
        values, vectors = (stack[:, 0].real, np.ones(stack.shape)) if width == 1 else np.linalg.eigh(stack)
        owner, column = np.nonzero(above_noise(values))
        if index.shape == (1, size):
            return values[0, column], vectors[0][:, column]
        entries = vectors[owner, :, column].ravel()
        pieces.append((values[owner, column], entries, index[owner].ravel(), np.full(len(owner), width)))
    values, entries, rows, lengths = map(np.concatenate, zip(*pieces, strict=True))
    columns = sparse.csc_array((entries, rows, np.append(0, np.cumsum(lengths))), shape=(size, len(values)))
    return values, dense(columns) if 20 * len(entries) > size * len(values) else columns


def matrix_root(matrix: Array) -> Array:
    """R with as few columns as can be, where a small positive matrix is R R†."""
    values, vectors = positive_eigensystem(matrix)
    return dense(vectors) * np.sqrt(values)


def trace_norm(matrix: Matrix) -> float:
    """The sum of the singular values of any matrix."""
    from scipy import sparse

    if isinstance(matrix, np.ndarray):
        return float(np.linalg.svd(matrix, compute_uv=False).sum())
    if not matrix.nnz:
        return 0.0
    dilation = sparse.block_array([[None, matrix], [matrix.conj().T, None]])  # eigenvalues ±σ
    return float(np.abs(signed_eigenvalues(dilation)).sum() / 2)
