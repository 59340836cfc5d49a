"""The paper's definitions as 4^Z matrices on `rho.ravel()`. Nothing here comes from the library."""

import functools
import itertools

import numpy as np
import oracle

PLUS, MINUS, THREE = np.array([[0, 1], [0, 0]]), np.array([[0, 0], [1, 0]]), np.diag([1, -1])
ONE = np.eye(2)
UP, DOWN = (ONE + THREE) / 2, (ONE - THREE) / 2
FLAVOURS = {"u": UP, "d": DOWN, "s": PLUS, "c": MINUS}
FAMILIES = ["Q", "Sigma", "M", "N", "U", "V"]


def sandwich(a, b, Z):
    return sum(np.kron(x, y.T) for x, y in zip(oracle.each(a, Z), oracle.each(b, Z), strict=True))


@functools.cache
def superoperators(Z):
    def both(a, b):
        return sandwich(a, b, Z)

    found = {
        "Q3": (both(THREE, ONE) + both(ONE, THREE)) / 4,
        "Sigma3": (both(THREE, ONE) - both(ONE, THREE)) / 4,
        "M3": both(THREE, UP) / 2,
        "N3": both(THREE, DOWN) / 2,
        "U3": both(UP, THREE) / 2,
        "V3": both(DOWN, THREE) / 2,
    }
    for sign, same, other in [("+", PLUS, MINUS), ("-", MINUS, PLUS)]:
        found["Q" + sign] = both(same, other)
        found["Sigma" + sign] = both(same, same)
        found["M" + sign] = both(same, UP)
        found["N" + sign] = both(same, DOWN)
        found["U" + sign] = both(UP, other)
        found["V" + sign] = both(DOWN, other)
    return found


def as_matrix(superoperator, Z):
    """A library superoperator's written form, multiplied out in the matrices above."""
    letters = superoperators(Z) | {"Z": Z * np.eye(4**Z)}
    total = np.zeros((4**Z, 4**Z), dtype=complex)
    for word, value in superoperator.coefficients.items():
        total += complex(value) * functools.reduce(np.matmul, map(letters.get, word), np.eye(4**Z))
    return total


def lindbladian(Z, B, C, s):
    total = 0
    for rate, jump in [(B * (1 - s), MINUS), (B * s, PLUS)]:
        decay = jump.T @ jump
        total -= (
            rate / 2 * (sandwich(decay, ONE, Z) + sandwich(ONE, decay, Z) - 2 * sandwich(jump, jump.T, Z))
        )
    return total - (2 * C - B) / 4 * (Z * np.eye(4**Z) - sandwich(THREE, THREE, Z))


@functools.cache
def element(Z, q, q3, sigma3):
    counts = [q + q3, q - q3, Z / 2 - q + sigma3, Z / 2 - q - sigma3]
    word = "".join(letter * int(count) for letter, count in zip("udsc", counts, strict=True))
    return np.mean([oracle.kron(*map(FLAVOURS.get, order)) for order in set(itertools.permutations(word))], 0)


def full(expansion):
    terms = (complex(value) * element(expansion.Z, *label) for label, value in expansion.coefficients.items())
    return sum(terms, np.zeros((2**expansion.Z,) * 2))


def act(matrix, rho):
    return (matrix @ rho.ravel()).reshape(rho.shape)


def close(a, b, tolerance=1e-12):
    np.testing.assert_allclose(a, b, rtol=0, atol=tolerance)


def same_spectrum(a, b, tolerance):
    from scipy.optimize import linear_sum_assignment

    assert len(a) == len(b)
    distances = abs(np.subtract.outer(a, b))
    assert distances[linear_sum_assignment(distances)].max() < tolerance
