"""The factorisation by dense fronts, against the residual of the matrix itself."""

import numpy as np
import pytest
from scipy import sparse

from gendicke.engine.linalg.frontal.dissection import dissect
from gendicke.engine.linalg.frontal.factors import FrontalFactors
from gendicke.engine.linalg.lu import LU


def grid(shape, rng):
    """Random rates between neighbours, and a loss everywhere."""
    matrix = sparse.csr_array((1, 1))
    for length in shape:
        matrix = sparse.kronsum(matrix, sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(length,) * 2))
    matrix = sparse.csr_array(matrix)
    matrix.data = -rng.uniform(0.5, 1, matrix.nnz)
    return sparse.csr_array(matrix + sparse.diags_array(0.01 - matrix.sum(axis=0)))


def check(factors, matrix, rng):
    x = rng.normal(size=(matrix.shape[0], 2))
    np.testing.assert_allclose(factors(matrix @ x, False), x, atol=1e-9)
    np.testing.assert_allclose(factors(matrix.conj().T @ x[:, 0], True), x[:, 0], atol=1e-9)


@pytest.mark.parametrize("shape", [(1,), (300,), (23, 31), (9, 11, 12), "scattered"])
def test_any_pattern_is_solved_both_ways(shape):
    rng = np.random.default_rng(0)
    if shape == "scattered":  # one-way links, many separate sets, and one too dense to cut
        matrix = sparse.block_diag([sparse.random(500, 500, 0.002, random_state=0), rng.random((110, 110))])
        matrix = sparse.csr_array(matrix + 60 * sparse.eye_array(610))
    else:
        matrix = grid(shape, rng)
    factors = FrontalFactors(matrix, dissect(matrix, rng.random(matrix.shape[0]) < 0.01))
    assert factors.growth < 10
    check(lambda b, adjoint: factors.solve(b, "NH"[adjoint]), matrix, rng)


@pytest.mark.parametrize("trouble", [None, "a zero on the diagonal", "a pivot that cancels"])
def test_a_large_grid_has_small_factors_unless_it_needs_pivoting(trouble):
    rng = np.random.default_rng(0)
    matrix = grid((150, 150), rng)
    if trouble:
        first = LU(matrix).fronts.order[0]
        matrix[first, first] = 0
    if trouble == "a pivot that cancels":
        corner = np.array([[1, 1, 1], [1, 1 + 1e-13, 2], [1, 2, 1]])
        matrix = sparse.csr_array(sparse.block_diag([matrix, *[corner[::way, ::way] for way in (1, -1)]]))
    factors = LU(matrix)
    assert (factors.fronts is None) == (trouble == "a pivot that cancels")
    assert factors.fill < 60 * matrix.shape[0]  # a band would have 300
    check(lambda b, adjoint: factors.solve(b, adjoint=adjoint), matrix, rng)


def test_the_fronts_of_one_shift_serve_a_complex_one():
    rng = np.random.default_rng(0)
    matrix = grid((150, 150), rng)
    fronts, shifted = LU(matrix).fronts, matrix + 1j * sparse.eye_array(matrix.shape[0])
    factors = LU(shifted, fronts=fronts)
    assert factors.fronts is fronts
    check(lambda b, adjoint: factors.solve(b, adjoint=adjoint), shifted, rng)
