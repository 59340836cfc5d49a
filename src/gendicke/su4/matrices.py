"""Sparse matrices of the letters in each symmetry type."""

import numpy as np

from gendicke.representation.gelfand_tsetlin import GelfandTsetlin
from gendicke.representation.young import Shape, irrep_dimension
from gendicke.su4.letters import LADDERS, MATRICES
from gendicke.support.arrays import Ints, Sparse, concatenated_ranges
from gendicke.support.memory import require_memory


def require_states(shape: Shape, bytes_each: int) -> int:
    """The dimension of a shape, once it is known to fit."""
    size = irrep_dimension(shape, 4)
    require_memory(size * bytes_each, f"The shape {shape}, of dimension {size:,},", "Use fewer atoms.")
    return size


def flavour_counts(shape: Shape) -> Ints:
    """(α, β, γ, δ) as four rows, for the Gelfand-Tsetlin basis of a shape."""
    representation = GelfandTsetlin(sum(shape), 4)
    weights = representation.weights(representation.states([shape]))
    return np.vstack([weights, sum(shape) - weights.sum(axis=0)])


def symmetric_counts(Z: int) -> Ints:
    """(α, β, γ, δ) as four rows, in the order of `basis`."""
    coherent = np.arange(Z + 1)
    sizes = (Z - coherent + 1) * (coherent + 1)
    position, coherent = concatenated_ranges(0 * sizes, sizes), np.repeat(coherent, sizes)
    beta, delta = np.divmod(position, coherent + 1)
    return np.array([Z - coherent - beta, beta, coherent - delta, delta])


def _symmetric_position(Z: int, counts: Ints) -> Ints:
    n = counts[2] + counts[3]
    return n * (n + 1) * (3 * Z + 5 - 2 * n) // 6 + counts[1] * (n + 1) + counts[3]


def letter_matrix(name: str, shape: Shape, orthonormal: bool) -> Sparse:
    """One letter, in the Gelfand-Tsetlin basis or else in the paper's basis of the symmetric shape."""
    from scipy import sparse

    Z = sum(shape)
    if orthonormal and name in LADDERS:
        return GelfandTsetlin(Z, 4).word_matrix((LADDERS[name],), shape)
    counts = flavour_counts(shape) if orthonormal else symmetric_counts(Z)
    if name not in LADDERS:
        return sparse.diags_array(np.diag(MATRICES[name]).astype(float) @ counts, format="csr")
    made, taken = LADDERS[name]
    (columns,) = np.nonzero(counts[taken])
    targets = counts[:, columns]
    targets[made] += 1
    targets[taken] -= 1
    entries = counts[taken, columns].astype(float), (_symmetric_position(Z, targets), columns)
    return sparse.csr_array(entries, shape=(counts.shape[1],) * 2)
