"""Each way of solving, on models small enough for the full equation. Left alone, they would all use LU."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import System as Parts
from models import random_model
from scipy import sparse
from stationary_oracle import SYMMETRIES, Dense

import gendicke as gd
from gendicke.engine.apply.solved_state import SolvedState
from gendicke.engine.basis.sectors import possible_sectors
from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.linalg.gmres import Gmres
from gendicke.engine.linalg.lu import LU, SingularMatrix, grid_lu_cost
from gendicke.engine.linalg.schur import schur
from gendicke.engine.linalg.sweeps import Sweep, Sweeps
from gendicke.engine.linalg.sylvester import solve_sylvester
from gendicke.engine.steady.block_sweeps import block_sweep
from gendicke.engine.steady.choice import Way, shifted_solver
from gendicke.engine.steady.no_jump import no_jump_sweep
from gendicke.engine.steady.system import System
from gendicke.engine.steady.unique import solve_unique
from gendicke.engine.terms.build import build_terms
from gendicke.model.equation import read_model

SM, SZ = gd.sigmam(), gd.sigmaz()
SHAPES = [([3],), ([4],), ([2], [3]), ([2, 1],)]


def system_of(H, c_ops, *, every_sector=False, hermitian=True):
    model = read_model(H, c_ops, solver="test")
    terms = build_terms(model, model.parts, Symmetry.of(model, model.parts))
    sectors = possible_sectors(terms.space) if every_sector else 0 * terms.space.weights[:1]
    return System.of(terms, sectors, hermitian=hermitian)


def damped_model(seed, shape, symmetry):
    parts = Parts(*shape)
    model = random_model(np.random.default_rng(seed), parts, symmetry)
    jumps = [*model.jumps, *(parts.each(atoms, oracle.SM) for atoms in parts.ensembles)]
    return parts, model.H, [*jumps, *map(parts.a, parts.modes)]


@pytest.mark.parametrize("way", list(Way))
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(SHAPES), st.sampled_from(SYMMETRIES))
def test_each_way_matches_the_full_equation(way, seed, shape, symmetry):
    parts, H, jumps = damped_model(seed, shape, symmetry)
    system = system_of(H.ours, [jump.ours for jump in jumps])
    solution = solve_unique(system, 1e-10, [way])
    assert solution.method == way
    found = SolvedState(system.layout, system.expand(solution.x), "").to_full()
    np.testing.assert_allclose(found, Dense(parts, H, jumps).steady(), atol=1e-10)


@pytest.mark.parametrize("way", list(Way))
@pytest.mark.parametrize(("Z", "drive"), [(2, 0), (3, 0.5)])
def test_each_way_keeps_a_resonant_model_real(way, Z, drive):
    parts = Parts([Z], [4])
    (atoms,), (mode,) = parts.ensembles, parts.modes
    a, Jm = parts.a(mode), parts.sum(atoms, oracle.SM)
    H = a.dag() * Jm + Jm.dag() * a + drive * (a + a.dag())
    jumps = [a, parts.each(atoms, 0.4 * oracle.SM), parts.each(atoms, 0.7 * oracle.SM.T)]
    model = read_model(H.ours, [jump.ours for jump in jumps], solver="test")
    system = System.of_populations(build_terms(model, model.parts, Symmetry.of(model, model.parts)))
    solution = solve_unique(system, 1e-10, [way])
    assert solution.method == way
    assert not system.imaginary.any()
    found = SolvedState(system.layout, system.expand(solution.x), "").to_full()
    np.testing.assert_allclose(found, Dense(parts, H, jumps).steady(), atol=1e-10)


@pytest.mark.parametrize("way", list(Way))
@pytest.mark.parametrize(("hermitian", "shift"), [(True, 0.3), (False, 0.3), (False, 0.2 + 1.5j)])
def test_each_way_solves_every_sector_at_any_shift(way, hermitian, shift):
    _, H, jumps = damped_model(1, ([3], [3]), "parity")
    system = system_of(H.ours, [jump.ours for jump in jumps], every_sector=True, hermitian=hermitian)
    solver, target = shifted_solver(system, shift, 2, [way]), np.cos(np.arange(system.size))
    for own in (target, target[::-1] * (1 + 2j)):
        np.testing.assert_allclose(system.shifted(shift) @ solver.solve(own), own, atol=1e-9)
    assert solver.name == way


@pytest.mark.parametrize("hermitian", [True, False])
def test_a_no_jump_sweep_is_exact_between_jumps(hermitian):
    """The one jump changes the parity, so within one parity there is none."""
    mode = gd.Mode(60)
    H = mode.n + 0.1 * mode.n**2 + 0.4j * (mode.a**2 - mode.a.dag() ** 2)
    system = system_of(H, [mode.a], hermitian=hermitian)
    cells = system.layout.space.cell_of[system.kets]
    for cell in (0, 1):
        own = system.keep(cells == cell)
        target, x = np.cos(np.arange(own.size)).astype(own.matrix.dtype), np.zeros(own.size, own.matrix.dtype)
        no_jump_sweep(own, 0.5).improve(target, x)
        np.testing.assert_allclose(own.shifted(0.5) @ x, target, atol=1e-10)


def test_displacing_a_coherent_field_spares_sweeps():
    atoms, mode = gd.Atoms(2), gd.Mode(20)
    H = 0.3 * (mode.a.dag() * atoms.Jm + mode.a * atoms.Jp) + 1.2 * (mode.a + mode.a.dag())
    system = system_of(H, [mode.a, 0.1 * atoms.each(SM)])
    shift, target, counts = np.full(system.size, 1e-3), np.cos(np.arange(system.size)), []
    for displace in (False, True):
        solver = Sweeps("", no_jump_sweep(system, shift, displace=displace), np.dtype(float), 1000)
        np.testing.assert_allclose(system.shifted(shift) @ solver.solve(target), target, atol=1e-7)
        counts.append(solver.iterations)
    assert counts[1] < 0.7 * counts[0]


@pytest.mark.parametrize("local", [0.1, 1e-10])
def test_banded_and_sparse_blocks_agree_with_lu(local):
    atoms = gd.Atoms(21)
    system = system_of(atoms.Jx, [atoms.Jm / 5, local**0.5 * atoms.each(SM), local**0.5 * atoms.each(SZ)])
    target = np.cos(np.arange(system.size))
    wanted = LU(system.shifted(1e-3)).solve(target)
    for banded in (True, False):
        solver = Sweeps("", block_sweep(system, 1e-3, banded=banded), np.dtype(float), 100)
        np.testing.assert_allclose(solver.solve(target), wanted, atol=1e-9 * np.abs(wanted).max())
    swept, direct = (solve_unique(system, 1e-11, [way]) for way in (Way.BLOCKS, Way.LU))
    np.testing.assert_allclose(swept.x, direct.x, atol=1e-11)


def test_a_slow_iteration_gives_way():
    matrix = sparse.diags_array([-np.ones(399), np.full(400, 2.0), -np.ones(399)], offsets=[-1, 0, 1]).tocsr()

    def jacobi(target, x):
        x += (target - matrix @ x) / 2

    solver = Sweeps("Jacobi", Sweep(jacobi), np.dtype(float), 20, lambda: LU(matrix))
    np.testing.assert_allclose(matrix @ solver.solve(np.ones(400)), 1)
    assert solver.name == LU.name
    with pytest.raises(gd.ConvergenceError, match="GMRES stopped"):
        Sweeps("Jacobi", Sweep(jacobi), np.dtype(float), 20).solve(np.ones(400))


@pytest.mark.parametrize("phase", [1, np.exp(0.3j)])
def test_gmres_remembers_slow_directions(phase):
    rng = np.random.default_rng(0)
    turn = np.eye(300) + rng.normal(size=(300, 300)) / 40
    values = phase * np.append([1e-5, 1e-4, 1e-3, 1e-2], rng.uniform(0.6, 1.4, 296))
    matrix = turn * values @ np.linalg.inv(turn)
    gmres, steps = Gmres(lambda x: matrix @ x), []
    for target in phase * rng.normal(size=(2, 300)):
        x, residual = gmres.solve(target, 1e-9, 200)
        assert np.linalg.norm(matrix @ x - target) < 3e-9 * np.linalg.norm(target) > residual
        steps.append(gmres.steps - sum(steps))
    assert steps[1] < 0.5 * steps[0]


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("size", [1, 7, 210])
def test_the_schur_form(size, real):
    matrix = oracle.random_matrix(np.random.default_rng(size), size)
    matrix = matrix.real if real else matrix
    triangle, turn = schur(matrix)
    assert triangle.dtype == matrix.dtype
    assert not np.tril(triangle, -1 - real).any()
    np.testing.assert_allclose(turn @ triangle @ turn.conj().T, matrix, atol=1e-12)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (3, 1), (5, 14), (37, 26), (13, 13), (101, 101)])
def test_sylvesters_equation(rows, columns, real):
    rng, hermitian = np.random.default_rng(rows), rows == columns

    def random(*shape):
        return rng.normal(size=shape) + (0 if real else 1j * rng.normal(size=shape))

    A, B = (random(n, n) / n**0.5 - 2 * np.eye(n) for n in (rows, columns))
    R = random(rows, columns)
    B, R = (A, R + R.conj().T) if hermitian else (B, R)
    left, right = (tuple(map(np.ascontiguousarray, schur(own))) for own in (A, B))
    X = np.triu(R) if hermitian else R.copy()
    solve_sylvester(left, right, X, np.empty_like(X), 0.3 if real else 0.3 + 0j, (hermitian, -1, 0.0))
    X = np.triu(X) + np.triu(X, 1).conj().T if hermitian else X
    np.testing.assert_allclose(A @ X + X @ B.conj().T - 0.3 * X, R, atol=1e-12)


def test_lu_refuses_what_it_cannot_do(monkeypatch):
    with pytest.raises(SingularMatrix):
        LU(sparse.csr_array(np.ones((2, 2))))
    with pytest.raises(MemoryError, match="32-bit"):
        LU(sparse.eye_array(3).tocsr(), grid_lu_cost(10**7, 10**5))
    monkeypatch.setenv("GENDICKE_MEMORY_GB", "0.001")
    with pytest.raises(MemoryError, match="Factorising a matrix with 100,000 unknowns needs about"):
        LU(sparse.eye_array(10**5).tocsr())
