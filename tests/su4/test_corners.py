"""Cases in which a missing complex conjugate, a wrong bound or a slip in a rare branch, would show."""

import math
import re
import warnings
from decimal import Decimal

import numpy as np
import oracle
import pytest
import sympy

import gendicke as gd
from gendicke import su4
from gendicke.model.states.block_state import BlockState
from gendicke.su4.accuracy import Bounds, element_norm, map_norm, power_norm
from gendicke.su4.expansion import Expansion
from gendicke.su4.letters import sandwich_matrix
from gendicke.su4.scalars import Kind, as_scalars
from gendicke.su4.wide import join, map_rows, precision


def test_a_complex_ket_stands_for_its_projector():
    ket = np.array([0.6, 0.48j, 0.48j, 0.8 * 0.28**0.5])
    parts = [su4.decompose(own) for own in (ket, np.outer(ket, ket.conj()))]
    assert all(np.allclose(parts[0][shape], parts[1][shape]) for shape in parts[1])


def test_a_complex_density_matrix_is_not_called_unphysical():
    atoms = gd.Atoms(3)
    rho = oracle.random_symmetric_density(np.random.default_rng(0), 3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.allclose(su4.expand(atoms.from_full(rho)).to_state(atoms).to_full(), rho)


def test_mirrored_rows_are_shared_only_if_they_are_conjugate():
    with precision():
        rows = {(0, 1): {0: join(1, 2)}, (1, 0): {0: join(1, 2)}}
        assert dict(map_rows(rows, lambda key, row: [row[0]])) == {key: [join(1, 2)] for key in rows}


def test_a_complex_projector_stretches_nothing():
    projector = as_scalars(np.array([[0.5, -0.5j], [0.5j, 0.5]]), "P")
    with precision():
        assert float(map_norm(sandwich_matrix(projector, projector), 20)) == pytest.approx(1)


def test_the_bounds_on_trace_norms():
    def trace_norm(expansion):
        return np.linalg.norm(np.asarray(expansion.to_full(), dtype=complex), "nuc")

    u, d, s, c = form = tuple(map(Decimal, (0.7, -0.2, 0.4, 0.9)))
    matrix = np.array([[u, s], [c, d]], dtype=float)
    with precision():
        assert float(power_norm(form, 3)) == pytest.approx(np.linalg.norm(matrix, "nuc") ** 3)
        product = Expansion._of(3, Kind.WIDE, {}, {form: Decimal(50)})
        assert float(product._bounds.norm) == pytest.approx(trace_norm(product))
        for counts in [(2, 1, 1, 0), (1, 1, 0, 2), (1, 1, 1, 1), (3, 1, 0, 0)]:
            exact = trace_norm(Expansion._of(4, Kind.EXACT, {counts: 1}, {}))
            assert exact - 1e-12 <= element_norm(counts) <= 2 * exact
    state = gd.Atoms(3).from_full(oracle.random_symmetric_density(np.random.default_rng(1), 3))
    assert su4.expand(state)._bounds.norm >= 1


def test_a_product_that_is_not_positive_is_not_taken_for_a_state():
    expansion = Expansion._of(2, Kind.WIDE, {}, {tuple(map(Decimal, (0.5, 0.5, 0.75, 0.75))): Decimal(1)})
    one = np.array([[0.5, 0.75], [0.75, 0.5]])
    with pytest.warns(UserWarning, match="not Hermitian and positive"):
        assert np.allclose(expansion.to_state(gd.Atoms(2)).to_full(), np.kron(one, one))


def test_the_zero_expansion_has_a_block_of_its_atoms():
    assert list(su4.Expansion(3, {}).to_state(gd.Atoms(3)).blocks()) == [1.5]


def test_a_state_on_an_axis_is_expanded_exactly():
    assert su4.expand(gd.Atoms(1).coherent(np.pi / 2))._kind is Kind.EXACT


def test_symbols():
    x, element = sympy.Symbol("x"), su4.Expansion(1, {(0.5, 0.5, 0): 1})
    assert (sympy.sin(x) ** 2 + sympy.cos(x) ** 2) * element == element
    assert (x * element).subs(x, 0.5 + 0.25j) == (0.5 + 0.25j) * element
    with pytest.raises(TypeError, match="keyed by"):
        su4.Expansion(1, {0.5: 1})


def test_factors_overflow_by_rate_times_time():
    assert len(su4.bch(1e-30, B=1e30, s=1)) == 4
    with pytest.raises(OverflowError, match="Use the other"):
        su4.bch(1e30, s=1)


def test_a_number_less_a_superoperator():
    assert 2 - su4.generator("Q3") == -(su4.generator("Q3") - 2)


def test_symbolic_eigenvalues_are_the_numerical_ones():
    B, C = sympy.symbols("B C", positive=True)
    found = [float(sympy.sympify(own).subs({B: 1.3, C: 0.9})) for own in su4.eigenvalues(3, B=B, C=C)]
    assert sorted(found) == pytest.approx(sorted(su4.eigenvalues(3, B=1.3, C=0.9)))


def test_a_constant_shifts_a_spectrum():
    L = su4.lindbladian(s=0.3)
    assert su4.spectrum(L + 0.7, 3) == pytest.approx(su4.spectrum(L, 3) + 0.7)


def test_a_product_whose_factor_is_not_normalised():
    one, atoms = np.array([[3, 1j], [-1j, 1]]), gd.Atoms(3)
    state = (su4.coherent(3, one) / 64).to_state(atoms)
    assert np.allclose(state.to_full(), oracle.kron(*[one / 4] * 3))


def test_the_doubt_in_coefficients_is_the_largest_entrys():
    """An entry of the block j adds up to 2^(Z/2 - j) C(2j, j) times itself to a coefficient."""
    blocks = gd.Atoms(100).maximally_mixed().blocks()
    doubt = max(
        block.diagonal().real.max() * 2 ** (50 - j) * math.comb(round(2 * j), round(j))
        for j, block in blocks.items()
    )
    with pytest.warns(gd.AccuracyWarning, match=re.escape(f"about {Decimal(doubt) / 2**53:.1e}")):
        su4.expand(BlockState((gd.Atoms(100),), {(j,): block for j, block in blocks.items()}))


def test_bounds_of_elements_sums_and_multiples():
    with precision():
        for counts in [(3, 3, 1, 0), (1, 1, 2, 2)]:
            exact = np.linalg.norm(Expansion._of(sum(counts), Kind.EXACT, {counts: 1}, {}).to_full(), "nuc")
            assert exact <= element_norm(counts) <= 2 * exact
        assert float(Bounds(Decimal(2)).times(Decimal(5), rounded=True).error) * 2**53 == pytest.approx(10)
    assert Bounds(Decimal(2), Decimal(3)).times(Decimal(5)) == (10, 15)
    assert Bounds(Decimal(2), Decimal(3)).plus(Bounds(Decimal(5), Decimal(7))) == (7, 10)
