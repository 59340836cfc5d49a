"""The polynomial of the generator. Left alone, models small enough for the full equation would use LU."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import System as Parts
from models import random_model
from stationary_oracle import SYMMETRIES, Dense

import gendicke as gd
from gendicke.engine.apply.generator import Generator
from gendicke.engine.apply.solved_state import SolvedState
from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.linalg.polynomial import Polynomial
from gendicke.engine.linalg.sweeps import NullSpace, Sweeps
from gendicke.engine.steady.block_sweeps import block_sweep
from gendicke.engine.steady.paced import METHOD, even_mixture, relax_paced
from gendicke.engine.steady.system import System, population_layout
from gendicke.engine.steady.trial import trial_beside
from gendicke.engine.terms.build import build_terms
from gendicke.model.equation import read_model

SM, SP = gd.sigmam(), gd.sigmap()


def terms_of(H, c_ops):
    model = read_model(H, c_ops, solver="test")
    return build_terms(model, model.parts, Symmetry.of(model, model.parts), rotating=True)


def relaxed(H, c_ops, products=20_000):
    terms, layout = population_layout(terms_of(H, c_ops))
    return relax_paced(Generator(terms, layout, even_mixture), terms.groups[0], 1.0, products, 1e-9)


@settings(max_examples=16)
@given(
    st.integers(0, 10**6),
    st.sampled_from([([3],), ([4],), ([1], [4]), ([2], [3]), ([2, 1],)]),
    st.sampled_from(SYMMETRIES),
)
def test_it_matches_the_full_equation(seed, shape, symmetry):
    parts = Parts(*shape)
    model = random_model(np.random.default_rng(seed), parts, symmetry)
    local = [parts.each(atoms, own) for atoms in parts.ensembles for own in (oracle.SM, 0.6 * oracle.SM.T)]
    jumps = [*model.jumps, *local, *(own for a in map(parts.a, parts.modes) for own in (a, 0.5 * a.dag()))]
    found = relaxed(model.H.ours, [jump.ours for jump in jumps])
    state = SolvedState(found.layout, found.vector, "").to_full()
    assert np.abs(state - Dense(parts, model.H, jumps).steady()).max() < found.error + 1e-13 < 1e-9


def slowly_turning(Z, rate):
    """Jx is conserved but for the local jumps along x, which alone decide the steady state."""
    atoms, down = gd.Atoms(Z), np.array([[1, 1], [-1, -1]]) / 2
    return atoms, (atoms.Jx, [atoms.each(gd.sigmax()), rate**0.5 * atoms.each(down)])


def test_a_slow_mode_is_found():
    atoms, model = slowly_turning(6, 1e-4)
    found = relaxed(*model)
    assert abs(gd.expect(atoms.Jx, SolvedState(found.layout, found.vector, ""))) == pytest.approx(3, abs=1e-8)


@pytest.mark.parametrize("rate", [1e-9, 1e-13, 1e-17])
def test_a_mode_too_slow_to_see_is_left_to_the_other_ways(rate):
    assert relaxed(*slowly_turning(6, rate)[1]) is None


def test_it_gives_way_when_its_time_is_up_or_the_light_is_faint():
    atoms = gd.Atoms(12)
    assert relaxed(atoms.Jx, [atoms.Jm / 4, atoms.each(SM)]).method == METHOD
    assert relaxed(atoms.Jx, [atoms.Jm / 4, atoms.each(SM)], products=100) is None
    assert relaxed(1e-3 * atoms.Jx, [atoms.Jm / 4, atoms.each(SM)]) is None


def test_an_eigenvalue_that_the_first_roots_miss_gets_its_own():
    values = np.append(-np.linspace(0.1, 1, 500), -2.0)
    noise = np.append(np.ones(500), 1e-14)

    def combine(x, out, alpha, shift, beta):
        out[:] = alpha * values * x + shift * x + beta * out

    polynomial = Polynomial(combine, lambda: np.zeros(501), noise, 48)
    assert polynomial.damps
    assert np.linalg.norm(polynomial(noise)) < 1e-3


@pytest.mark.parametrize(("rate", "passes"), [(0.1, True), (1e-18, False)])
def test_the_trial_on_another_thread(rate, passes, monkeypatch):
    monkeypatch.setattr("gendicke.engine.steady.trial.thread_count", lambda: 2)
    atoms = gd.Atoms(30)
    c_ops = [atoms.Jm / 5, rate**0.5 * atoms.each(SM), atoms.each(0.3 * gd.sigmaz())]
    H = atoms.Jx + 0.3 * atoms.Jz if passes else atoms.Jz**2 + 1e-9 * atoms.Jx
    system = System.of_populations(terms_of(H, c_ops if passes else c_ops[1:]))
    solver = Sweeps("", block_sweep(system, 1e-13, banded=True), np.dtype(float), 100)
    trace = system.populations.astype(float)
    with trial_beside(system, solver, NullSpace(trace / trace.sum(), trace)) as passed:
        assert passed() == passes
