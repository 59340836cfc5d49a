import decimal
import math
from fractions import Fraction

import numpy as np
import oracle
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from su4 import definitions as paper
from su4.definitions import act, as_matrix, close, full

import gendicke as gd
from gendicke import su4

X = su4.generators()
ORDERINGS = [None, "+3-", "-3+"]
t, s = sympy.symbols("t s", positive=True)
f = 1 - sympy.exp(-t)


@given(
    st.integers(1, 3),
    st.sampled_from([0, 1e-3, 0.7, 30]),
    st.sampled_from([0, 0.4, 2]),
    st.sampled_from([0, 0.8]),
    st.sampled_from([0, 0.3, Fraction(1, 2), 1]),
)
def test_against_the_full_equation(Z, time, B, dephasing, s):
    rng, rates = np.random.default_rng(Z), {"B": B, "C": B / 2 + dephasing, "s": s}
    propagator = expm(time * paper.lindbladian(Z, B, rates["C"], float(s)))
    start = su4.Expansion(Z, {p.label: complex(*rng.normal(size=2)) for p in su4.basis(Z)})
    start += su4.coherent(Z, oracle.random_matrix(rng, 2))
    rho = oracle.random_matrix(rng, 2**Z)
    for ordering in ORDERINGS:
        close(full(su4.propagate(start, time, ordering=ordering, **rates)), act(propagator, full(start)))
        close(su4.propagate(rho, time, ordering=ordering, **rates), act(propagator, rho))


@pytest.mark.parametrize("ordering", ORDERINGS[1:])
def test_factors_multiply_to_the_propagator(ordering):
    exponents = su4.bch(0.8, B=1.3, C=0.9, s=0.2, ordering=ordering)
    product = np.linalg.multi_dot([expm(as_matrix(exponent, 3)) for exponent in exponents])
    close(product, expm(0.8 * paper.lindbladian(3, 1.3, 0.9, 0.2)))


def test_factors_are_the_printed_ones():
    g, h = 1 - s * f, 1 - (1 - s) * f
    first = s * f / g * X["Q+"], (-t - 2 * sympy.log(g)) * X["Q3"], (1 - s) * f / g * X["Q-"]
    second = (1 - s) * f / h * X["Q-"], (t + 2 * sympy.log(h)) * X["Q3"], s * f / h * X["Q+"]
    assert su4.bch(t, s=s) == (-t / 2 * su4.generator("Z"), *first)
    assert su4.bch(t, s=s, ordering="-3+")[1:] == second


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_bell_weights(ordering):
    weights = {
        (1, 1, 0): s * f * (1 - (1 - s) * f),
        (1, 0, 0): 1 - f * (1 - 2 * s * (1 - s) * f),
        (1, -1, 0): (1 - s) * f * (1 - s * f),
        (0, 0, 0): 1 - f,
    }
    assert su4.propagate(gd.Atoms(2).w(), t, s=s, ordering=ordering) == su4.Expansion(2, weights)


def test_ghz_weights():
    e = sympy.exp(-t)
    weights = [
        e**3 / 2,
        3 * e**2 * f / 2,
        3 * e * f**2 / 2,
        (1 + f**3) / 2,
        *[-sympy.exp(-3 * t / 2) / 2] * 2,
    ]
    evolved = su4.propagate(gd.Atoms(3).ghz(np.pi), t)
    assert [(a - b).expand() for a, b in zip(evolved.coefficients.values(), weights, strict=True)] == [0] * 6
    assert not any(value.has(sympy.Float) for value in evolved.coefficients.values())


def test_pure_decay_sum():
    for p in su4.basis(3):
        q, q3, sigma3 = map(sympy.Rational, p.label)
        terms = (
            math.comb(p.alpha, k) * f**k * (1 - f) ** (q3 - k) * su4.P(3, q, q3 - k, sigma3)
            for k in range(p.alpha + 1)
        )
        assert su4.propagate(p, t) == sympy.exp(-3 * t / 2) * sum(terms)


def test_symbols_agree_with_numbers(rng):
    B, C = sympy.symbols("B C")
    atoms = gd.Atoms(3)
    state = 0.3 * atoms.coherent(1.0, 0.3) + 0.7 * atoms.dicke(0.5, 0.5)
    expected = act(expm(0.7 * paper.lindbladian(3, 1.1, 0.9, 0.2)), state.to_full())
    formula, values = su4.propagate(state, t, B=B, C=C, s=s), {t: 0.7, B: 1.1, C: 0.9, s: 0.2}
    close(formula.subs(values).to_state(atoms).to_full(), expected)
    close(np.array(formula.to_full().subs(values), dtype=complex), expected)
    rho = oracle.random_matrix(rng, 4)
    close(np.array(su4.propagate(rho, t).subs(t, 0.7), dtype=complex), su4.propagate(rho, 0.7))


@pytest.mark.parametrize("s", [0, 0.3, 1])
@pytest.mark.parametrize("time", [1e-9, 0.3, 40, 1e6])
def test_two_thousand_atoms(time, s):
    Z, t, p = 2000, sympy.Float(time, 60), sympy.Float(s, 60)
    rise, fall = p * (1 - sympy.exp(-t)), (1 - p) * (1 - sympy.exp(-t))
    stay = sympy.exp(-t) + rise

    def binomial(n, k, yes, no):
        return math.comb(n, k) * (yes**k if k else 1) * (no ** (n - k) if n > k else 1) if 0 <= k <= n else 0

    ghz = su4.propagate(gd.Atoms(Z).ghz(), time, s=s, ordering="+3-")
    three = su4.propagate(su4.P(Z, 1000, 997, 0), time, s=s)
    assert ghz.trace() == three.trace() == 1
    assert ghz.coefficients[0, 0, 1000] == pytest.approx(float(sympy.exp(-1000 * t) / 2), rel=1e-14, abs=0)
    for k in [0, 1, 2, 150, 600, 1480, 1640, 1997, 1999, 2000]:
        expected = (binomial(Z, k, stay, fall) + binomial(Z, k, rise, sympy.exp(-t) + fall)) / 2
        assert ghz.coefficients[1000, k - 1000, 0] == pytest.approx(float(expected), rel=1e-14, abs=1e-310)
        terms = (
            binomial(Z - 3, k - i, stay, fall) * binomial(3, i, rise, sympy.exp(-t) + fall) for i in range(4)
        )
        assert three.coefficients[1000, k - 1000, 0] == pytest.approx(
            float(sum(terms)), rel=1e-14, abs=1e-310
        )


def test_units_and_the_callers_decimal_context_do_not_matter():
    start = su4.expand(gd.Atoms(4).w())
    expected = full(su4.propagate(start, 0.7, C=0.8, s=0.2))
    with decimal.localcontext(prec=3, Emax=9):
        for unit in (1e-200, 1e200):
            close(full(su4.propagate(start, 0.7 / unit, B=unit, C=0.8 * unit, s=0.2)), expected)
    assert su4.propagate(start, np.array([0, 1e300]), s=1) == [start, su4.stationary(4, 1)]


@pytest.mark.parametrize("Z", [1, 2, 3])
@pytest.mark.parametrize("count", [1, 2, 4, 18])
def test_any_linear_combination(Z, count, rng, random_expansion):
    for _ in range(3):
        names = rng.choice(list(X), count, replace=False)
        generator = 0.3 + sum(complex(*rng.normal(size=2)) / 2 * X[name] for name in names)
        propagator = expm(-0.6 * as_matrix(generator, Z))
        start, rho = random_expansion(Z), oracle.random_matrix(rng, 2**Z)
        close(full(su4.propagate(start, -0.6, generator=generator)), act(propagator, full(start)), 1e-11)
        close(su4.propagate(rho, -0.6, generator=generator), act(propagator, rho), 1e-11)


def test_a_symbolic_generator():
    generator = -sympy.I * (su4.left("S3") - su4.right("S3")) + su4.lindbladian()
    start = su4.expand(gd.Atoms(2).ghz()) + su4.P(2, 0.5, 0.5, 0.5)
    evolved = su4.propagate(start, t, generator=generator)
    close(full(evolved.subs(t, 0.7)), act(expm(0.7 * as_matrix(generator, 2)), full(start)))


def test_a_driven_ensemble_settles_into_a_product():
    atoms = gd.Atoms(12)
    L = su4.liouvillian(atoms.Jx, [atoms.each(gd.sigmam())])
    settled = su4.propagate(atoms.dicke(3, 1), 1e6, generator=L).to_state(atoms)
    close([gd.expect(atoms.Jz, settled), gd.expect(atoms.Jy, settled)], [-12 / 6, 12 / 3])


@pytest.mark.parametrize("Z", [1, 2, 3])
@pytest.mark.parametrize("s", [0, Fraction(1, 3), 0.8, 1])
def test_eigenmodes(Z, s):
    L, modes = paper.lindbladian(Z, 1.3, 0.9, float(s)), su4.eigenmodes(Z, B=1.3, C=0.9, s=s)
    values = su4.eigenvalues(Z, B=1.3, C=0.9)
    close(values, [mode.eigenvalue for mode in modes])
    assert len(values) == su4.dimension(Z)
    assert values.tolist() == sorted(values, reverse=True)
    right = np.array([full(mode.right).ravel() for mode in modes]).T
    left = np.array([full(mode.left).T.ravel() for mode in modes])
    close(L @ right, right * values)
    close(left @ L, values[:, None] * left)
    close(left @ right, np.eye(len(values)))
    assert modes[0].right == su4.stationary(Z, s)


def test_eigenmodes_at_large_z_and_with_symbols():
    _, right, left = su4.eigenmodes(120, C=1e3, s=0.3)[60]
    assert (left.overlap(right), su4.lindbladian(s=0.3)(right)) == (1, -60 * right)
    B, C = sympy.symbols("B C")
    L, modes = su4.lindbladian(B=B, C=C, s=s), su4.eigenmodes(2, B=B, C=C, s=s)
    assert list(su4.eigenvalues(2, B=B, C=C)) == [mode.eigenvalue for mode in modes]
    assert all(L(right) == value * right and L.dual()(left) == value * left for value, right, left in modes)


def test_damping_is_the_same_equation():
    atoms, rates = gd.Atoms(3), {"B": 1.3, "C": 0.9, "s": 0.2}
    c_ops = su4.damping(atoms, **rates)
    close(as_matrix(su4.liouvillian(0, c_ops), 3), paper.lindbladian(3, **rates))


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"s": 1.2}, ValueError, r"s must be in the range \[0, 1\].*got 1.2"),
        ({"s": -s}, ValueError, r"s must be in the range \[0, 1\]"),
        ({"s": 1j}, ValueError, "s must be real"),
        ({"B": 2, "C": 0.9}, ValueError, "C must be at least B/2 = 1, got 0.9"),
        ({"B": -1}, ValueError, "B must be at least 0"),
        ({"t": -1}, ValueError, "t must be at least 0"),
        ({"t": math.nan}, ValueError, "t must be finite"),
        ({"ordering": 1}, ValueError, "ordering must be"),
        ({"generator": su4.casimir("Q")}, ValueError, "generator must be a linear combination"),
        ({"generator": "Q+", "s": 0.5}, ValueError, "cannot come with it"),
    ],
)
def test_bad_input(arguments, error, text):
    with pytest.raises(error, match=text):
        su4.propagate(su4.P(2, 1, 0, 0), **{"t": 1} | arguments)
