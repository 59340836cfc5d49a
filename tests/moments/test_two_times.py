"""Two-time averages by moments: mixtures, several frequencies, and the decays that they are made of."""

import numpy as np
import oracle
import pytest
from models import System
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from stationary_oracle import Dense

import gendicke as gd
from gendicke.engine.moments.costs import Meter
from gendicke.engine.moments.hierarchy.decay import Decay, split_off_line

pytestmark = pytest.mark.filterwarnings("error::gendicke.AccuracyWarning")

system = System([3])
(atoms,) = system.ensembles
Jm, Jz = system.sum(atoms, oracle.SM), system.sum(atoms, oracle.SZ / 2)
H = 1.7 * Jz + 0.1 * Jz * Jz
jumps = [0.2 * Jm, system.each(atoms, 0.9 * oracle.SM), system.each(atoms, 0.6 * oracle.SP)]
c_ops, dense = [jump.ours for jump in jumps], Dense(system, H, jumps)
TAUS = np.array([0, 0.4, 0.8, 1.5])


def test_a_mixture_is_correlated_through_its_weights():
    first, second = atoms.coherent(0.6, 0.3), atoms.coherent(2.2, -1)
    start, A, B = 0.3 * first + 0.7 * second, Jz + Jm.dag(), Jz + 0.5 * Jm
    found = gd.correlation(H.ours, start, TAUS, c_ops, A.ours, B.ours, order=3)
    assert_allclose(found, dense.regress(A.full, B.full @ start.to_full(), TAUS), atol=1e-8)


@pytest.mark.parametrize("t0", [0, 2.5])
def test_each_charge_turns_at_its_own_frequency(t0):
    A, B = Jm.dag() * Jz + 0.4 * Jm + Jz * Jz, Jz * Jm + 0.7j * Jm.dag() * Jz + Jz * Jz
    found = gd.correlation(H.ours, None, TAUS, c_ops, A.ours, B.ours, order=3, t0=t0)
    assert_allclose(found, dense.regress(A.full, B.full @ dense.steady(), TAUS), atol=1e-9)


def decay_of(matrix, rng, centre=0.8):
    a, b = oracle.random_matrix(rng, len(matrix))[:2]
    return Decay.of(sparse.csr_array(matrix), a, b, centre, np.ones(len(a), dtype=int), Meter()), a, b


@pytest.mark.parametrize("defective", [False, True])
def test_a_decay_and_its_transform(defective):
    """At an exceptional point the residues cancel, and the poles do not give the values."""
    rng = np.random.default_rng(1)
    matrix = (-1 + 0.3j) * np.eye(4) + (np.eye(4, k=1) if defective else oracle.random_matrix(rng, 4) / 2)
    decay, a, b = decay_of(matrix, rng)
    assert decay.trusted != defective
    wanted = [a @ linalg.expm((matrix + 0.8j * np.eye(4)) * tau) @ b for tau in TAUS]
    assert_allclose(decay.at(TAUS)[0], wanted, atol=1e-12)
    detunings = np.array([-2, 0.3, 1.1])
    wanted = [a @ np.linalg.solve(1j * own * np.eye(4) - matrix, b) for own in detunings]
    assert_allclose(decay(detunings), wanted, atol=1e-12)


def test_a_narrow_line_knows_how_far_rounding_moves_it():
    pole, residue, centre, blur = -0.003 + 0.004j, 2j, 7.0, 5.0
    line = Decay.line(pole, residue, centre, blur)
    assert line.at(np.array([100.0]))[1] == pytest.approx(2 * np.exp(-0.3) * (1 + 500))
    assert line.transform_terms(np.array([7.008])) == pytest.approx(2 / 0.005 * (1 + 5 / 0.005))


def test_splitting_off_a_slow_line_changes_nothing():
    rng = np.random.default_rng(2)
    matrix = oracle.random_matrix(rng, 5) / 2 - np.diag([0, 2, 2, 3, 3])
    a, b = oracle.random_matrix(rng, 5)[:2]
    pole, residue, (rest, later_a, later_b) = split_off_line(sparse.csr_array(matrix), a, b)
    assert pole == pytest.approx(max(np.linalg.eigvals(matrix), key=np.real), abs=1e-13)
    for tau in TAUS:
        found = residue * np.exp(pole * tau) + later_a @ linalg.expm(rest.toarray() * tau) @ later_b
        assert found == pytest.approx(a @ linalg.expm(matrix * tau) @ b, abs=1e-12)
