"""gd.mcsolve: single trajectories replayed on the full space, and averages against the master equation."""

import itertools
import math
import multiprocessing
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import gendicke as gd

TIMES = np.linspace(0, 2, 5)
SEEDS = st.integers(0, 2**32)


def deviation(result, exact):
    """The largest distance of a mean from its exact value, in standard errors."""
    errors = np.array(result.std_error) + 1e-7 * (1 + np.abs(exact))
    return (np.abs(np.array(result.expect) - exact) / errors).max()


class Space:
    """Parts, with each operator both as the library's and as a matrix on the full space."""

    def __init__(self, rng, shapes):
        self.rng = rng
        self.parts = [gd.Atoms(*shape) if len(shape) == 2 else gd.Mode(*shape) for shape in shapes]
        self.dims = [shape[1] ** shape[0] if len(shape) == 2 else shape[0] for shape in shapes]

    def linear(self, site):
        part, rng = self.parts[site], self.rng
        if isinstance(part, gd.Mode):
            x, y = oracle.random_matrix(rng, 2)[0]
            a = oracle.on_site(oracle.destroy(part.levels), site, self.dims)
            return x * part.a + y * part.a.dag(), x * a + y * a.T
        one = oracle.random_matrix(rng, part.levels) / math.sqrt(part.n)
        return part.sum(one), oracle.on_site(oracle.total(one, part.n), site, self.dims)

    def polynomial(self):
        operator = matrix = 0
        for site in range(len(self.parts)):
            (a, A), (b, B), (c, C) = map(self.linear, (site, site, self.rng.integers(len(self.parts))))
            operator, matrix = operator + a + b * c, matrix + A + B @ C
        return operator, matrix

    def hermitian(self):
        operator, matrix = self.polynomial()
        return operator + operator.dag(), matrix + matrix.conj().T

    def local_jumps(self):
        c_ops, matrices = [], []
        for site, part in enumerate(self.parts):
            if isinstance(part, gd.Atoms):
                one = oracle.random_matrix(self.rng, part.levels)
                c_ops.append(part.each(one))
                matrices += [oracle.on_site(c, site, self.dims) for c in oracle.each(one, part.n)]
        return c_ops, matrices

    def ket(self):
        states, kets = [], []
        for part in self.parts:
            one = oracle.random_matrix(self.rng, part.levels)[0]
            one /= np.linalg.norm(one)
            states.append(part.state(one) if isinstance(part, gd.Mode) else part.product(one))
            kets += [one] * (part.n if isinstance(part, gd.Atoms) else 1)
        return gd.tensor(*states), oracle.kron(*kets)

    def density(self):
        states, matrices = [], []
        for part in self.parts:
            if isinstance(part, gd.Mode):
                matrices.append(oracle.random_density(self.rng, part.levels))
                states.append(part.state(matrices[-1]))
            elif self.rng.integers(2):
                matrices.append(oracle.random_symmetric_density(self.rng, part.n, part.levels))
                states.append(part.from_full(matrices[-1]))
            else:
                one = oracle.random_density(self.rng, part.levels)
                matrices.append(oracle.kron(*[one] * part.n))
                states.append(part.product(one))
        return gd.tensor(*states), oracle.kron(*matrices)


SHAPES = [
    [(1, 2)],
    [(4, 2)],
    [(5, 2)],
    [(3, 2), (3,)],
    [(3,), (2, 2), (1, 2)],
    [(3, 3)],
    [(2, 3), (3,)],
    [(2, 4)],
    [(2, 3), (1, 3)],
    [(1, 2), (2, 3)],
]


def replay(H, jumps, ket, times, jump_times, which):
    """The normalised kets at `times` given the record, and the hazard that passed before each jump."""
    generator = -1j * H - sum(c.conj().T @ c for c in jumps) / 2
    events = sorted([*((t, -1) for t in times), *zip(jump_times, which, strict=True)])
    kets, hazards = [], []
    for (before, _), (now, jump) in itertools.pairwise([events[0], *events]):
        ket = linalg.expm(generator * (now - before)) @ ket
        if jump < 0:
            kets.append(ket / np.linalg.norm(ket))
        else:
            hazards.append(-2 * np.log(np.linalg.norm(ket)))
            ket = jumps[jump] @ ket / np.linalg.norm(jumps[jump] @ ket)
    return np.array(kets), hazards


@pytest.mark.filterwarnings("ignore::gendicke.CutoffWarning")
class TestRandomModels:
    @given(SEEDS, st.sampled_from(SHAPES))
    def test_a_trajectory_is_the_one_that_its_jumps_define(self, seed, shapes):
        space = Space(np.random.default_rng(seed), shapes)
        (H, energy), (state, ket), (observable, matrix) = space.hermitian(), space.ket(), space.polynomial()
        # With many levels, c†c of a dense quadratic jump has thousands of terms.
        first = space.polynomial() if shapes in SHAPES[:6] else space.linear(len(shapes) - 1)
        c_ops, jumps = zip(first, space.linear(0), strict=True)
        result = gd.mcsolve(
            H, state, TIMES, c_ops, e_ops=observable, ntraj=1, seed=seed, keep_runs_results=True
        )
        kets, _ = replay(energy, jumps, ket, TIMES, result.col_times[0], result.col_which[0])
        exact = np.einsum("ti,ij,tj->t", kets.conj(), matrix, kets)
        np.testing.assert_allclose(result.runs_expect[0][0], exact, atol=1e-7)

    @pytest.mark.parametrize("shapes", SHAPES, ids=str)
    def test_means_follow_the_full_equation(self, shapes):
        space = Space(np.random.default_rng(len(str(shapes))), shapes)
        (H, energy), (state, rho), (c, jump) = space.hermitian(), space.density(), space.linear(0)
        c_ops, jumps = space.local_jumps()
        e_ops, matrices = zip(space.hermitian(), space.polynomial(), strict=True)
        result = gd.mcsolve(H, state, TIMES / 4, [*c_ops, c], e_ops=e_ops, ntraj=400, seed=1)
        states = oracle.evolve(energy, [*jumps, jump], rho, TIMES / 4)
        assert deviation(result, [oracle.expect(matrix, states) for matrix in matrices]) < 4
        assert [values.dtype.kind for values in (*result.expect, *result.std_error)] == list("fcff")

    @settings(max_examples=6)
    @given(SEEDS, st.sampled_from(SHAPES[:7]))
    def test_a_driven_ket_follows_the_full_equation(self, seed, shapes):
        space = Space(np.random.default_rng(seed), shapes)
        (H, energy), (V, drive), (state, ket) = space.hermitian(), space.polynomial(), space.ket()
        observable, matrix = space.polynomial()

        def f(t):
            return t**5 / 8 * np.exp(3j * t) + (t > 1)

        def full(t):
            return energy + f(t) * drive + np.conj(f(t)) * drive.conj().T

        result = gd.mcsolve([H, [V, f], [V.dag(), lambda t: np.conj(f(t))]], state, TIMES, e_ops=observable)
        states = oracle.evolve_driven(full, lambda t: [], np.outer(ket, ket.conj()), TIMES)
        np.testing.assert_allclose(result.expect[0], oracle.expect(matrix, states), atol=1e-6)
        assert not result.std_error[0].any()


def workload(name, Z, emission=0.1, collective=1.0):
    """H, the initial state, the jumps and an observable of three standard models."""
    atoms = gd.Atoms(Z)
    c_ops = [math.sqrt(emission) * atoms.each(gd.sigmam()), math.sqrt(0.1) * atoms.each(gd.sigmaz() / 2)]
    if name == "tavis":
        mode = gd.Mode(Z + 1)
        H = (mode.a.dag() * atoms.Jm + mode.a * atoms.Jp) / math.sqrt(Z)
        state = gd.tensor(atoms.excited(), mode.fock(0))
        return H, state, [*c_ops, math.sqrt(collective / 2) * mode.a], [atoms.Jz, mode.n]
    H, state = (atoms.Jx, atoms.ground()) if name == "driven" else (0, atoms.excited())
    return H, state, [*c_ops, math.sqrt(collective / Z) * atoms.Jm], [atoms.Jz, atoms.J2]


@pytest.mark.parametrize(
    ("name", "Z", "ntraj"), [("burst", 101, 2000), ("driven", 40, 3000), ("tavis", 14, 5000)]
)
def test_means_match_mesolve_and_not_with_a_rate_wrong_by_a_tenth(name, Z, ntraj):
    def exact(**rates):
        H, state, c_ops, e_ops = workload(name, Z, **rates)
        return gd.mesolve(H, state, 3 * TIMES, c_ops, e_ops=e_ops).expect

    H, state, c_ops, e_ops = workload(name, Z)
    result = gd.mcsolve(H, state, 3 * TIMES, c_ops, e_ops=e_ops, ntraj=ntraj, seed=2)
    assert deviation(result, exact()) < 4
    assert deviation(result, exact(emission=0.11)) > 4
    assert deviation(result, exact(collective=1.1)) > 4


def test_time_dependent_jumps_and_drives_follow_the_full_equation():
    atoms, Jm = gd.Atoms(3), oracle.total(oracle.SM, 3)
    one = oracle.SM + 0.5 * np.eye(2)  # its trace adds a term to H
    ramp = TIMES.copy()
    H = [atoms.Jz, [atoms.Jx, lambda t, w: np.cos(w * t)]]
    c_ops = [[atoms.each(one), lambda t: 1j * np.sin(2 * t)], 0.3 * atoms.Jp, [atoms.Jm, ramp]]
    result = gd.mcsolve(
        H, atoms.ghz(1), TIMES, c_ops, e_ops=[atoms.Jz, atoms.Jp], args={"w": 3}, ntraj=2000, seed=3
    )
    Jz = oracle.total(oracle.SZ / 2, 3)
    states = oracle.evolve_driven(
        lambda t: Jz + np.cos(3 * t) * (Jm + Jm.T) / 2,
        lambda t: [*oracle.each(np.sin(2 * t) * one, 3), 0.3 * Jm.T, t * Jm],
        atoms.ghz(1).to_full(),
        TIMES,
    )
    assert deviation(result, [oracle.expect(Jz, states), oracle.expect(Jm.T, states)]) < 4


@pytest.mark.parametrize("drive", [0, 1])
def test_waiting_times_have_the_exact_distribution(drive):
    atoms, Jm = gd.Atoms(3), oracle.total(oracle.SM, 3)
    c_ops = [atoms.Jm, 0.5 * atoms.Jp]
    result = gd.mcsolve(
        drive * atoms.Jx, atoms.excited(), [0, 600], c_ops, e_ops=[], ntraj=1, seed=4, keep_runs_results=True
    )
    record = result.col_times[0], result.col_which[0]
    _, hazards = replay(drive * (Jm + Jm.T) / 2, [Jm, Jm.T / 2], np.eye(8)[0], [0], *record)
    assert len(hazards) > 800
    assert stats.kstest(hazards, "expon").pvalue > 0.01


def test_jump_times_converge_with_the_tolerance_and_ignore_tlist():
    H, state, c_ops, e_ops = workload("driven", 300)
    coarse, fine = (
        gd.mcsolve(H, state, times, c_ops, e_ops=e_ops, ntraj=1, seed=5, rtol=rtol, keep_runs_results=True)
        for times, rtol in [([0, 2], 1e-8), (np.linspace(0, 2, 77), 1e-13)]
    )
    assert len(fine.col_times[0]) > 50
    np.testing.assert_allclose(coarse.col_times[0], fine.col_times[0], atol=1e-7)


def test_the_record_names_the_entries_of_c_ops():
    atoms, mode = gd.Atoms(7), gd.Mode(6)
    c_ops = [0 * atoms.Jm, atoms.each(gd.sigmam()), [mode.a, lambda t: 1], atoms.each(np.eye(2))]
    state = gd.tensor(atoms.excited(), mode.fock(3))
    result = gd.mcsolve(
        None, state, [0, 40], c_ops, e_ops={"n": mode.n}, ntraj=5, seed=6, keep_runs_results=True
    )
    for times, which in zip(result.col_times, result.col_which, strict=True):
        assert np.bincount(which).tolist() == [0, 7, 3]
        assert (np.diff(times) > 0).all()
    np.testing.assert_allclose(result.runs_e_data["n"], [[3, 0]] * 5, atol=1e-12)


def test_standard_errors_are_those_of_the_runs():
    H, state, c_ops, e_ops = workload("driven", 6)
    result = gd.mcsolve(H, state, TIMES, c_ops, e_ops=e_ops, ntraj=30, seed=7, keep_runs_results=True)
    np.testing.assert_allclose(result.expect, np.mean(result.runs_expect, axis=1))
    np.testing.assert_allclose(result.std_error, stats.sem(result.runs_expect, axis=1), atol=1e-12)


class TestLargeEnsembles:
    def test_a_ket_is_followed_in_two_directions_through_its_jumps(self):
        atoms, mode, times = gd.Atoms(150), gd.Mode(1000), TIMES / 2
        H, state = atoms.Jx + 8 * (mode.a + mode.a.dag()), gd.tensor(atoms.ground(), mode.coherent(1))
        result = gd.mcsolve(H, state, times, [mode.a], e_ops=mode.a * atoms.Jz, ntraj=1, seed=19)
        field = np.exp(-times / 2) - 16j * (1 - np.exp(-times / 2))  # a coherent state ignores its jumps
        assert result.stats["jumps_per_trajectory"] > 5
        np.testing.assert_allclose(result.expect[0], -75 * np.cos(times) * field, rtol=1e-7)

    def test_independent_decay_of_a_million_atoms_stays_in_one_state(self):
        atoms = gd.Atoms(10**6)
        c_ops = [atoms.each(gd.sigmam())]
        result = gd.mcsolve(0, atoms.coherent(1), TIMES / 100, c_ops, e_ops=atoms.Jz, ntraj=50, seed=8)
        assert deviation(result, [10**6 * (np.cos(0.5) ** 2 * np.exp(-TIMES / 100) - 0.5)]) < 4
        assert result.stats["largest_ket"] == 1

    def test_a_billion_atoms_are_never_listed(self):
        atoms = gd.Atoms(10**9)
        state = (atoms.excited() + atoms.product(np.diag([0.3, 0.7]))) / 2
        c_ops = [[atoms.each(gd.sigmam()), lambda t: 1e-4]]
        result = gd.mcsolve(atoms.Jz**2, state, TIMES, c_ops, e_ops=atoms.Jz, ntraj=100, seed=9)
        assert deviation(result, [10**9 * (0.65 * np.exp(-1e-8 * TIMES) - 0.5)]) < 4

    def test_a_ket_holds_one_excitation_number(self):
        H, state, c_ops, (Jz, n) = workload("tavis", 1000)
        result = gd.mcsolve(
            H, state, 3 * TIMES, c_ops, e_ops=Jz + n, ntraj=2, seed=10, keep_runs_results=True
        )
        for values, times, which in zip(
            result.runs_expect[0], result.col_times, result.col_which, strict=True
        ):
            np.testing.assert_allclose(values, 500 - np.searchsorted(times[which != 1], 3 * TIMES), atol=1e-8)
        assert result.stats["largest_ket"] <= 1001

    def test_a_narrow_ket_is_followed_across_its_block(self):
        atoms = gd.Atoms(5000)
        result = gd.mcsolve(atoms.Jx, atoms.ground(), 2 * TIMES, e_ops=[atoms.Jz, atoms.Jy])
        np.testing.assert_allclose(
            result.expect, [-2500 * np.cos(2 * TIMES), 2500 * np.sin(2 * TIMES)], atol=1e-5
        )
        assert result.stats["largest_ket"] < 2000

    def test_kets_that_outgrow_their_room(self):
        first, second, third = gd.Atoms(40), gd.Atoms(35), gd.Atoms(33)
        state = gd.tensor(first.ground(), second.excited(), third.ground())
        H, e_ops = first.Jx + second.Jy + 0.5 * third.Jx, first.Jz * second.Jz * third.Jz
        result = gd.mcsolve(H, state, [0, 0.8], e_ops=e_ops)
        assert result.expect[0][1] == pytest.approx(
            40 * 35 * 33 / 8 * np.cos(0.8) ** 2 * np.cos(0.4), rel=1e-8
        )

    def test_twisting_has_its_closed_form(self):
        Z, times = 400, np.linspace(0, 0.05, 4)
        atoms = gd.Atoms(Z)
        rates = [(0.5, gd.sigmam()), (0.2, gd.sigmap()), (0.3, gd.sigmaz() / 2)]
        c_ops = [math.sqrt(rate) * atoms.each(one) for rate, one in rates]
        result = gd.mcsolve(
            atoms.Jz**2, atoms.coherent(np.pi / 2), times, c_ops, e_ops=atoms.Jp, ntraj=200, seed=11
        )
        w = np.sqrt(1 - 0.35**2 + 0.3j)
        phi = np.exp(-0.35 * times) * (np.cos(w * times) + 0.35 / w * np.sin(w * times))
        assert deviation(result, [Z / 2 * np.exp(-0.5 * times) * phi ** (Z - 1)]) < 4


@pytest.mark.parametrize(
    "state",
    [
        lambda atoms: atoms.maximally_mixed(),
        lambda atoms: atoms.product([[0.3, 0.2 - 0.3j], [0.2 + 0.3j, 0.7]]),
        lambda atoms: 0.3 * atoms.dicke(2.5, -1.5) + 0.7 * atoms.coherent(1, 2),
        lambda atoms: atoms.symmetric(oracle.random_density(np.random.default_rng(0), 22)),
        lambda atoms: gd.mesolve(atoms.Jx, atoms.w(), [0, 1], [atoms.each(gd.sigmam())]).states[-1],
    ],
)
def test_initial_kets_average_to_the_state(state):
    atoms = gd.Atoms(21)
    e_ops = [atoms.Jp, atoms.Jz, atoms.J2, atoms.Jz * atoms.Jx]
    result = gd.mcsolve(0, state(atoms), [0], e_ops=e_ops, ntraj=1000, seed=12)
    assert deviation(result, [[gd.expect(operator, state(atoms))] for operator in e_ops]) < 4


def test_a_pulse_is_not_stepped_over():
    atom = gd.Atoms(1)
    H = [atom.sum(gd.sigmax()), lambda t: 0.004 * np.pi * (100 <= t <= 600)]
    result = gd.mcsolve(H, atom.excited(), [0, 225, 1e5], e_ops=2 * atom.Jz)
    np.testing.assert_allclose(result.expect[0], [1, -1, 1], atol=1e-7)
    H[1] = lambda t: 500 * np.pi * (0.3 < t < 0.301)
    assert (
        gd.mcsolve(H, atom.excited(), [0, 1e3], e_ops=atom.Jz, breakpoints=[0.3, 0.301]).expect[0][1]
        < -0.4999
    )


def test_a_large_conserved_term_only_turns_phases():
    atoms, mode = gd.Atoms(6), gd.Mode(9)
    H, charge = mode.a.dag() * atoms.Jm + mode.a * atoms.Jp + 0.3 * mode.n, atoms.Jz + mode.n
    state, c_ops = gd.tensor(atoms.coherent(np.pi / 2), mode.fock(0)), [atoms.each(gd.sigmam()), mode.a]
    slow, fast, chirped = (
        gd.mcsolve(energy, state, TIMES + 1, c_ops, e_ops=atoms.Jp, ntraj=20, seed=13).expect[0]
        for energy in (H, H + 2e9 * charge, [H, [(1e5 + 1e5j) * charge, lambda t: (1 - 1j) * t]])
    )
    np.testing.assert_allclose(fast, slow * np.exp(2e9j * TIMES), atol=1e-4)
    np.testing.assert_allclose(chirped, slow * np.exp(1e5j * ((TIMES + 1) ** 2 - 1)), atol=1e-6)


@pytest.mark.parametrize("name", ["burst", "driven"])
def test_units_do_not_matter(name):
    H, state, c_ops, e_ops = workload(name, 8)
    slow, plain, fast = (
        gd.mcsolve(
            unit * H, state, TIMES / unit, [unit**0.5 * c for c in c_ops], e_ops=e_ops, ntraj=9, seed=14
        )
        for unit in (1e-15, 1, 1e12)
    )
    np.testing.assert_allclose(slow.expect, plain.expect, atol=1e-6)
    np.testing.assert_allclose(fast.expect, plain.expect, atol=1e-6)


def test_a_dark_state_never_jumps():
    atoms = gd.Atoms(4)
    state, c_ops = atoms.maximally_mixed(), [[atoms.Jm, lambda t: 1]]
    result = gd.mcsolve(0, state, [0, 1e9], c_ops, e_ops=atoms.Jz, seed=15)
    assert deviation(result, [[0, -19 / 16]]) < 4


def test_a_cutoff_reached_between_the_times_is_warned_of():
    atoms, mode = gd.Atoms(3), gd.Mode(3, name="cavity")
    H, state = mode.a.dag() * atoms.Jm + mode.a * atoms.Jp, gd.tensor(atoms.excited(), mode.fock(0))
    with pytest.warns(gd.CutoffWarning, match="cavity"):
        gd.mcsolve(H, state, [0, 40], [mode.a], e_ops=atoms.Jz, ntraj=20, seed=16)


@pytest.mark.filterwarnings("error")
def test_a_cutoff_that_nothing_could_cross_is_not_warned_of():
    H, state, c_ops, (_, n) = workload("tavis", 2)
    assert gd.mcsolve(H, state, TIMES, c_ops, e_ops=n * (n - 1), ntraj=20, seed=16).expect[0].max() > 0.1
    mode = gd.Mode(3)
    gd.mcsolve(0, mode.fock(2), TIMES, [mode.a], e_ops=mode.n, ntraj=2)
    with pytest.warns(gd.CutoffWarning, match="population at its edge reaches 1"):
        gd.mcsolve(0, mode.fock(2), TIMES, [mode.a], e_ops=mode.a * mode.a.dag(), ntraj=2)


class TestTarget:
    @pytest.mark.parametrize("target", [0.06, (0.045, 0.005), [(0.06, 0)], {"Jz": 0.06}])
    def test_it_replaces_ntraj(self, target):
        H, state, c_ops, (Jz, _) = workload("burst", 5)
        result = gd.mcsolve(H, state, TIMES, c_ops, e_ops={"Jz": Jz}, target_tol=target, seed=17)
        assert 0.04 < result.std_error[0].max() <= 0.06
        same = gd.mcsolve(H, state, TIMES, c_ops, e_ops=Jz, ntraj=result.num_trajectories, seed=17)
        np.testing.assert_array_equal(same.expect, result.expect)

    def test_missing_it_is_not_silent(self):
        H, state, c_ops, e_ops = workload("burst", 5)
        with pytest.warns(gd.AccuracyWarning, match="After 150 trajectories a standard error is still"):
            gd.mcsolve(H, state, TIMES, c_ops, e_ops=e_ops, target_tol=1e-3, ntraj=150)


@pytest.mark.parametrize("kind", ["threads", "fork", "spawn", "loky"])
def test_one_seed_gives_the_same_numbers_on_any_executor(kind):
    if kind == "fork" and sys.platform != "linux":
        pytest.skip("fork is safe only on Linux")
    atoms = gd.Atoms(9)
    problem = [atoms.Jx, lambda t: np.cos(t)], atoms.maximally_mixed(), TIMES, [atoms.each(gd.sigmam())]
    first = gd.mcsolve(*problem, e_ops=atoms.Jz, ntraj=40)
    pools = {
        "threads": lambda: ThreadPoolExecutor(3),
        "loky": lambda: pytest.importorskip("loky").ProcessPoolExecutor(1),
    }
    with pools.get(
        kind, lambda: ProcessPoolExecutor(1 + (kind == "fork"), multiprocessing.get_context(kind))
    )() as pool:
        again = gd.mcsolve(*problem, e_ops=atoms.Jz, ntraj=40, seed=first.seed, executor=pool)
    np.testing.assert_array_equal([again.expect, again.std_error], [first.expect, first.std_error])
    assert (gd.mcsolve(*problem, e_ops=atoms.Jz, ntraj=40).expect[0] != first.expect[0]).any()


def test_a_script_needs_no_extra_and_no_main_guard(tmp_path):
    script = tmp_path / "decay.py"
    script.write_text(
        "import sys\nsys.modules.update(dict.fromkeys(['cloudpickle', 'loky', 'threadpoolctl', 'xarray']))\n"
        "import gendicke as gd\natoms = gd.Atoms(4)\n"
        "print(gd.mcsolve(0, atoms.excited(), [0, 99], [atoms.Jm], e_ops=atoms.Jz).expect[0])"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120, check=True)
    assert run.stdout == "[ 2. -2.]\n"


def test_an_interrupt_keeps_the_finished_trajectories():
    class Impatient(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *task):
            self.submitted += 1
            if self.submitted > 7:
                raise KeyboardInterrupt
            future = super().submit(*task)
            future.result()
            super().submit(int).result()  # by now its callback has run too
            return future

    H, state, c_ops, e_ops = workload("burst", 5)
    with Impatient(1) as pool, pytest.raises(gd.Interrupted, match="7 trajectories done") as stop:
        gd.mcsolve(H, state, TIMES, c_ops, e_ops=e_ops, seed=18, executor=pool)
    whole = gd.mcsolve(H, state, TIMES, c_ops, e_ops=e_ops, seed=18, ntraj=7)
    np.testing.assert_array_equal(stop.value.result.expect, whole.expect)


def test_too_large_is_refused(monkeypatch):
    monkeypatch.setenv("GENDICKE_MEMORY_GB", "0.05")
    qutrits = gd.Atoms(1000, levels=3)
    with pytest.raises(MemoryError, match=r"Tabulating the operators of Atoms\(1000, levels=3\)"):
        gd.mcsolve(0, qutrits.product([1, 0, 0]), TIMES, [qutrits.each(np.eye(3, k=1))], e_ops=1)
    parts = [gd.Atoms(100) for _ in range(5)]
    state = gd.tensor([part.ground() for part in parts])
    with pytest.raises(MemoryError, match=r"Room for 1 ket of up to .* Use fewer atoms"):
        gd.mcsolve(sum(part.Jx for part in parts), state, TIMES, e_ops=parts[0].Jz)


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"ntraj": 0}, ValueError, "ntraj must be an integer of at least 1, got 0"),
        ({"seed": -1}, ValueError, "seed must be an integer of at least 0"),
        ({"executor": "dask"}, TypeError, "executor must be a concurrent.futures.Executor"),
        ({"rtol": 0}, ValueError, "rtol must be"),
        ({"target_tol": 0}, ValueError, "target_tol must be a positive standard error"),
        ({"target_tol": [0.1, 0.1, 0.1]}, ValueError, "target_tol must be"),
        ({"target_tol": {"Jx": 0.1}}, ValueError, r"one entry for each of e_ops \[0\]"),
        ({"e_ops": None}, ValueError, "e_ops must hold an operator"),
        ({"e_ops": {"S": lambda t, state: 0}}, TypeError, r"e_ops\['S'\] must be an operator in mcsolve"),
        ({"e_ops": gd.Atoms(2).Jz}, ValueError, r"rho0 lacks Atoms\(2\)"),
    ],
)
def test_bad_input(options, error, text):
    atoms = gd.Atoms(3)
    with pytest.raises(error, match=text):
        gd.mcsolve(0, atoms.excited(), TIMES, [atoms.Jm], **{"e_ops": atoms.Jz, **options})


def test_importing_the_package_leaves_the_trajectory_engine_for_later():
    script = "import sys, gendicke; assert 'gendicke.engine.trajectories' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_strong_kick_does_not_blur_the_weak_drive_that_follows():
    atoms = gd.Atoms(6)
    H = [[atoms.Jx, lambda t: 1e8 * np.exp(-1e8 * t) + np.sin(20 * t)]]
    result = gd.mcsolve(H, atoms.ground(), [0, 2], e_ops=atoms.Jz, ntraj=1)
    assert result.expect[0][1] == pytest.approx(-3 * np.cos(1 + (1 - np.cos(40)) / 20), abs=3e-8)


@pytest.mark.parametrize("coherence", [0, 0.1 + 0.15j])
def test_a_mixed_product_of_many_levels_is_drawn_without_its_blocks(coherence, monkeypatch):
    one = np.array([[0.5, coherence, 0], [np.conj(coherence), 0.3, coherence], [0, np.conj(coherence), 0.2]])
    atoms, probe = gd.Atoms(20, levels=3), np.array([[1, 2j, 0], [0, -1, 3], [1, 0, 0]])
    state, total = atoms.product(one), atoms.sum(probe)
    monkeypatch.setattr(type(state), "_block", lambda *_: pytest.fail("a block was built"))
    result = gd.mcsolve(0, state, [0], e_ops=[total, total**2], ntraj=80, seed=1)
    mean, square = np.trace(one @ probe), np.trace(one @ probe @ probe)
    exact = [20 * mean, 20 * square + 20 * 19 * mean**2]
    assert (abs(np.ravel(result.expect) - exact) < 4 * np.ravel(result.std_error)).all()


def test_a_kernel_is_cached_anew_when_a_file_that_it_takes_in_changes(tmp_path):
    copy = tmp_path / "gendicke"
    shutil.copytree(gd.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    script = (
        "from gendicke.engine.trajectories import amplitudes, tables\n"
        "@amplitudes.kernel\ndef degree():\n    return tables.DEGREE\nprint(degree())\n"
    )
    (tmp_path / "script.py").write_text(script)
    for degree in (5, 6):
        with (copy / "engine/trajectories/tables.py").open("a") as tables:
            tables.write(f"DEGREE = {degree}\n")
        assert int(subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path)) == degree
