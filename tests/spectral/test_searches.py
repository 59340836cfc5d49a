"""Each search for eigenvalues, on matrices whose eigenvalues are planted or found by LAPACK."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment

import gendicke as gd
from gendicke.engine.linalg.eigen import bounds, choice
from gendicke.engine.linalg.eigen.dominant import filtered, nearest
from gendicke.engine.linalg.eigen.lasting import dies_out, undamped_frequencies
from gendicke.engine.linalg.eigen.pairs import Request
from gendicke.engine.linalg.eigen.strip import StripSearch

SEARCHES = {
    "filter": lambda matrix, request: filtered(matrix, request, np.inf),
    "strip": lambda matrix, request: StripSearch(matrix, request, None).run(),
}


def planted(slow, real, seed=0):
    """A matrix that is far from normal, with these eigenvalues and 300 that fill a parabola."""
    rng = np.random.default_rng(seed)
    frequencies = rng.uniform(0 if real else -30, 30, 150 if real else 300)
    values = np.append(
        slow, -1.5 - frequencies**2 / 100 - rng.uniform(0, 10, len(frequencies)) + 1j * frequencies
    )
    blocks = [
        [[z.real, z.imag], [-z.imag, z.real]] if real and z.imag else [[z.real if real else z]]
        for z in values
    ]
    diagonal = sparse.block_diag(blocks, format="csr")
    size, half = diagonal.shape[0], diagonal.shape[0] // 2
    order, unit = rng.permutation(size), sparse.eye_array(size)
    shear = sparse.coo_array((rng.normal(size=half), (order[:half], order[-half:])), shape=(size, size))
    matrix = sparse.csr_array((unit + shear) @ diagonal @ (unit - shear))
    return matrix, np.append(values, values[values.imag != 0].conj()) if real else values


def request_for(count, near=None):
    def reach(values):
        return np.sort(np.append(request.distances(values), [np.inf] * count))[count - 1]

    request = Request(count, near, reach, 0.3, vectors=True)
    return request


def check(matrix, values, request, found):
    best = found.take(np.argsort(request.distances(found.values))[: request.count])
    wanted = np.sort(request.distances(values))[: request.count]
    np.testing.assert_allclose(request.distances(best.values), wanted, atol=1e-9)
    distances = np.abs(best.values[:, None] - values)
    assert distances[linear_sum_assignment(distances)].max() < 1e-9
    vectors = best.vectors / np.linalg.norm(best.vectors, axis=1)[:, None]
    np.testing.assert_allclose(matrix @ vectors.T, best.values * vectors.T, atol=1e-8)
    assert np.linalg.matrix_rank(vectors, 1e-6) == request.count


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(("real", "frequency"), [(True, 3.3), (True, 29), (False, -23), (False, 11)])
def test_a_slow_mode_is_found_at_any_frequency(search, real, frequency):
    matrix, values = planted([-0.31, -0.3 + 1j * frequency, -0.32 + 7j], real)
    request = request_for(1)
    check(matrix, values, request, SEARCHES[search](matrix, request))


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("real", [True, False])
def test_every_copy_is_found(search, real):
    matrix, values = planted([0, *[-0.2] * 3, *[-0.4 + 9j] * 2, -0.5, -0.6 + 20j], real)
    request = request_for(9 if real else 7)
    check(matrix, values, request, SEARCHES[search](matrix, request))


@pytest.mark.parametrize(
    ("real", "near"), [(True, 0j), (True, -0.4 + 9j), (False, -5 + 3j), (True, 300 + 0j), (False, 300 + 0j)]
)
def test_the_nearest_to_a_point_that_is_an_eigenvalue_or_is_far_from_all(real, near):
    matrix, values = planted([0, *[-0.2] * 3, *[-0.4 + 9j] * 2], real)
    request = request_for(6, near)
    check(matrix, values, request, nearest(matrix, near, request, None))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_wall_is_beyond_every_eigenvalue_and_within_the_plain_bound(sign):
    atoms = gd.Atoms(16)
    matrix = gd.liouvillian(1.5 * atoms.Jx, [atoms.Jm / 8**0.5], initial=atoms.ground()).to_sparse()
    values, wall = np.linalg.eigvals(matrix.toarray()), bounds.best_wall(matrix, sign, 0.1)
    assert (values.real + wall.slope * values.imag).max() < wall.level
    assert 0 < sign * wall.last_frequency(0.1) < bounds.frequency_range(matrix)[1] / 1.5


def test_a_chain_is_known_to_decay_no_slower_than_it_does():
    matrix = sparse.csr_array(sparse.diags_array([1.0, -2.1, 1.0], offsets=[-1, 0, 1], shape=(40, 40)))
    rate = 2.1 - 2 * np.cos(np.pi / 41)
    assert bounds.surely_faster_than(matrix, 0.99 * rate)
    assert not bounds.surely_faster_than(matrix, 1.01 * rate)


def test_the_error_of_a_sensitive_eigenvalue_is_measured():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    matrix = sparse.csr_array(turn @ (np.eye(12, k=1) - np.eye(12)) @ turn.T)  # one Jordan block
    found = choice.solve(matrix, request_for(12)).found
    assert (found.errors > choice.DOUBTFUL).all()


def test_what_lasts_is_told_from_what_dies_out():
    lasting, damped = (planted([real + 17j, real + 2j, -0.4], True)[0] for real in (0, -0.2))
    x = np.ones(lasting.shape[0])
    assert dies_out(damped, x, 1e-9) and not dies_out(lasting, x, 1e-9)
    np.testing.assert_allclose(undamped_frequencies(lasting, 0.3, 40), [2, 17])
    assert not len(undamped_frequencies(damped, 0.3, 40))


def test_a_strip_that_no_shift_can_clear_is_given_up_after_a_few():
    matrix, asked = planted([-0.3], True)[0][:40, :40], []

    def never_enough(values):
        asked.append(values)
        assert len(asked) < 100
        return np.inf

    assert StripSearch(matrix, Request(1, None, never_enough, 0.3), None).run() is None
