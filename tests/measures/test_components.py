"""A matrix that falls apart into pieces of several sizes is diagonalised piece by piece."""

import numpy as np
import oracle
import pytest
from scipy import linalg, sparse

from gendicke.measures.components import positive_eigensystem, signed_eigenvalues


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_pieces_of_several_sizes(scale):
    rng = np.random.default_rng(0)
    pieces = [scale * oracle.random_density(rng, size) for size in (3, 1, 5, 2, 3, 2)]
    order = rng.permutation(16)
    matrix = linalg.block_diag(*pieces)[np.ix_(order, order)]
    found = np.sort(signed_eigenvalues(sparse.csr_array(matrix)))
    assert found == pytest.approx(np.linalg.eigvalsh(matrix), rel=1e-9, abs=0)
    values, vectors = positive_eigensystem(sparse.csr_array(matrix))
    vectors = sparse.csr_array(vectors).toarray()
    assert np.abs((vectors * values) @ vectors.conj().T - matrix).max() < 1e-14 * scale
