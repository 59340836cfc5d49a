import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import oracle
import pytest
import sympy
from su4.definitions import close, element, full

from gendicke import su4


@pytest.mark.parametrize("Z", [1, 2, 3, 4])
def test_elements_traces_duals_and_biorthogonality(Z):
    basis = su4.basis(Z)
    assert len(set(basis)) == su4.dimension(Z) == (Z + 1) * (Z + 2) * (Z + 3) // 6
    for p in basis:
        matrix = element(Z, *p)
        close(p.to_full(), matrix)
        close(p.dual().to_full(), matrix.T)
        close(p.trace(), matrix.trace())
        assert p == su4.P(Z, *p.label) == su4.P.from_counts(p.alpha, p.beta, p.gamma, p.delta)
        norm = Fraction(math.prod(map(math.factorial, p.counts)), math.factorial(Z))
        close(float(norm), np.trace(matrix.T @ matrix))
        assert [p.dual().overlap(other) for other in basis] == [norm * (other == p) for other in basis]


def test_arithmetic_matches_matrices(random_expansion):
    a, b = random_expansion(3), random_expansion(3)
    close(
        (np.float64(2) * a - b / 3 + Fraction(1, 2) * -b * 1j).to_full(),
        2 * full(a) - (1 / 3 + 0.5j) * full(b),
    )
    close(a.overlap(b), np.trace(full(a) @ full(b)))
    close(a.dag().to_full(), full(a).conj().T)
    close(a.dual().to_full(), full(a).T)
    assert sum([a, b]) == a + b != a
    assert a - a == 0
    assert pickle.loads(pickle.dumps(a)).coefficients == a.coefficients


def test_coherent_states_are_products(rng):
    one, other = oracle.random_matrix(rng, 2), su4.P(3, 1, 0, 0.5)
    product = su4.coherent(3, one)
    close(product.to_full(), oracle.kron(one, one, one))
    close(product.dag().to_full(), oracle.kron(one, one, one).conj().T)
    close(product.trace(), one.trace() ** 3)
    close(product.overlap(other), np.trace(product.to_full() @ other.to_full()))
    close(su4.coherent(1, one[0]).to_full(), np.outer(one[0], one[0].conj()))
    x = sympy.Symbol("x")
    assert su4.coherent(3, [[1, x], [0, 0]]).coefficients[0.5, 0.5, 1] == 3 * x**2


def test_a_large_product_is_never_listed():
    product = su4.coherent(5000, [[0.5, 0.5], [0.5, 0.5]])
    assert repr(product) == "(0.5 u + 0.5 d + 0.5 s + 0.5 c)^5000"
    assert product.trace() == 1
    assert product.coefficient(2500, 0, 0) == pytest.approx(math.comb(5000, 2500) / 2**5000, rel=1e-14)
    with pytest.raises(MemoryError, match=r"Listing 20,858,342,501 basis elements.*coefficient\("):
        dict(product.coefficients)


@pytest.mark.parametrize("number", [float, Fraction, np.float32, sympy.Rational, sympy.Float])
def test_labels_in_any_type_of_number(number):
    label = number(1.5), number(0.5), number(0)
    coefficients = (2 * su4.P(3, *label)).coefficients
    assert isinstance(coefficients, dict)
    assert coefficients == {(1.5, 0.5, 0): 2}
    assert label in coefficients
    assert coefficients[label] == coefficients.get(label) == 2
    assert coefficients[1.5, 1.5, 0] == 0


def test_display():
    t = sympy.Symbol("t")
    p, other = su4.P(3, 1.5, 0.5, 0), su4.P(3, 0, 0, -1.5)
    assert repr(p / 2 - other) == "1/2 P(3, 3/2, 1/2, 0) - P(3, 0, 0, -3/2)"
    assert repr((1 - 2j) * p - 1e-9 * other) == "(1-2j) P(3, 3/2, 1/2, 0) - 1e-09 P(3, 0, 0, -3/2)"
    assert repr((1 - t) * p) == "(1 - t) P(3, 3/2, 1/2, 0)"
    assert repr(p - p) == "0"
    assert repr(su4.propagate(p, 1e6)) == "P(3, 3/2, -3/2, 0)"
    assert (-p / 2)._repr_latex_() == r"$-\frac{1}{2}\, P^{(3)}_{3/2, 1/2, 0}$"
    assert repr(su4.stationary(100, 0.5)).endswith("... (77 more terms)")
    assert (
        su4.casimir("Q")._repr_latex_().startswith(r"$\mathcal{Q}_{-} \mathcal{Q}_{+} + \mathcal{Q}_{3}^{2}")
    )


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: su4.P(3, 2, 0, 0), ValueError, "q must be from 0 to 3/2 in steps of 1/2 for Z = 3, got 2"),
        (lambda: su4.P(3, 0.3, 0, 0), ValueError, "q must be from 0 to 3/2"),
        (
            lambda: su4.P(3, 1.5, 1, 0),
            ValueError,
            "q3 must be from -3/2 to 3/2 in steps of 1 for q = 3/2, got 1",
        ),
        (lambda: su4.P(3, 1, 1, 0), ValueError, "sigma3 must be from -1/2 to 1/2 in steps of 1"),
        (lambda: su4.P(3, 1, 1, math.nan), ValueError, "sigma3 must be from"),
        (lambda: su4.P(3, "1", 1, 0), TypeError, "q must be from 0 to 3/2.*got '1'"),
        (lambda: su4.P(0, 0, 0, 0), ValueError, "Z must be an integer of at least 1"),
        (lambda: su4.P(2, 0, 0, 0) + su4.P(4, 0, 0, 0), ValueError, "same Z, got Z = 2 and Z = 4"),
        (lambda: su4.P(2, 0, 0, 0) * math.inf, ValueError, "must be finite"),
        (lambda: su4.P(40, 0, 0, 0).to_full(), MemoryError, r"Z = 40 atoms.*Z from 1 to \d+ fits"),
        (lambda: su4.P(10**9, 0, 0, 0).to_full(), MemoryError, r"Z from 1 to \d+ fits"),
        (lambda: su4.P(2, 0, 0, 0).coefficients[1, 2, 0], KeyError, "q3 must be from -1 to 1"),
        (lambda: su4.P(2, 0, 0, 0).coefficients.clear(), TypeError, "read-only"),
        (lambda: su4.Expansion(2, [1]), TypeError, "dict keyed by"),
        (lambda: su4.coherent(2, np.eye(3)), ValueError, "one must be a 2×2 matrix"),
    ],
)
def test_bad_input(call, error, text):
    with pytest.raises(error, match=text):
        call()


def test_numbers_need_no_sympy():
    script = """
import sys
from fractions import Fraction
sys.modules["sympy"] = sys.modules["mpmath"] = None
import gendicke as gd
atoms = gd.Atoms(3)
evolved = gd.su4.propagate(atoms.ghz(), Fraction(1, 2), s=Fraction(1, 3))
print(evolved.trace(), evolved._repr_latex_(), evolved.to_state(atoms), gd.su4.eigenmodes(2, s=0.3)[3])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).startswith("1.0 $")
