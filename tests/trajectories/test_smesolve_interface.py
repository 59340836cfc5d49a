"""gd.smesolve as a call: what it returns, QuTiP's conventions, executors, warnings and bad input."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from trajectory_models import TIMES

import gendicke as gd

ATOMS = gd.Atoms(3)
PROBLEM = ATOMS.Jx, ATOMS.excited(), TIMES, [0.3 * ATOMS.each(gd.sigmam())], [ATOMS.Jz]


@pytest.mark.parametrize("heterodyne", [False, True])
def test_qutip_follows_the_same_trajectory_from_our_record(heterodyne):
    qutip = pytest.importorskip("qutip")
    times, Jm, Jz = np.linspace(0, 0.25, 1001), qutip.jmat(1.5, "-"), qutip.jmat(1.5, "z")
    result = gd.smesolve(
        ATOMS.Jx,
        ATOMS.coherent(1),
        times,
        [ATOMS.Jz],
        [ATOMS.Jm],
        heterodyne,
        e_ops=ATOMS.Jz,
        ntraj=1,
        seed=1,
    )
    solver = qutip.SMESolver(
        qutip.jmat(1.5, "x"), [Jm], heterodyne, c_ops=[Jz], options={"method": "milstein"}
    )
    start = qutip.spin_coherent(1.5, 1, 0).proj()
    theirs = solver.run_from_experiment(
        start, times, result.measurement[0].copy(), e_ops=[Jz], measurement=True
    )
    np.testing.assert_allclose(result.expect[0], theirs.expect[0], atol=5e-3)


def test_the_result_holds_averages_and_each_trajectory(tmp_path):
    e_ops = {"Jz": ATOMS.Jz, "purity": gd.purity}
    result = gd.smesolve(
        *PROBLEM, True, e_ops=e_ops, ntraj=6, seed=1, keep_runs_results=True, store_states=True
    )
    gd.save(tmp_path / "runs.npz", result)
    result = gd.load(tmp_path / "runs.npz")
    assert result.measurement.shape == result.dW.shape == (6, 1, 2, 4)
    assert result.wiener_process.shape == (6, 1, 2, 5) and result.log_likelihood is None
    np.testing.assert_allclose(result.expect, np.mean(result.runs_expect, axis=1))
    np.testing.assert_allclose(gd.expect(ATOMS.Jz, result.states), result.e_data["Jz"])
    np.testing.assert_allclose(list(map(gd.purity, result.runs_states[2])), result.runs_e_data["purity"][2])
    assert result.e_data["purity"][-1] > gd.purity(result.final_state)


@pytest.mark.parametrize("c_ops", [0, 1])
def test_only_the_kept_parts_are_returned(c_ops):
    mode = gd.Mode(8)
    H, state = mode.a.dag() * ATOMS.Jm + mode.a * ATOMS.Jp, gd.tensor(ATOMS.excited(), mode.fock(0))
    result = gd.smesolve(
        H, state, TIMES, [ATOMS.Jm] * c_ops, mode.a, e_ops=mode.a, keep=mode, ntraj=3, seed=1
    )
    assert result.final_state.parts == (mode,)
    np.testing.assert_allclose(gd.expect(mode.a, result.states), result.expect[0], atol=1e-12)


def test_a_filter_repeats_simulations_and_prefers_the_true_model():
    atoms, times = gd.Atoms(40), np.linspace(0, 1, 401)

    def run(field, **options):
        return gd.smesolve(
            field * atoms.Jy, atoms.coherent(np.pi / 2), times, [], atoms.Jz, e_ops=atoms.Jz, **options
        )

    truth = run(1, ntraj=3, seed=1, dt=1, keep_runs_results=True)
    low, right, high = (run(field, measurement=truth.measurement) for field in (0.6, 1, 1.4))
    np.testing.assert_allclose(right.runs_expect, truth.runs_expect, atol=0.02)
    np.testing.assert_allclose(right.dW, truth.dW, rtol=0.01, atol=1e-4)
    assert right.log_likelihood.shape == (3,)
    assert low.log_likelihood.sum() < right.log_likelihood.sum() > high.log_likelihood.sum()


@pytest.mark.parametrize("kind", ["threads", "spawn"])
def test_one_seed_gives_the_same_numbers_on_any_executor(kind):
    options = {"e_ops": [ATOMS.Jz, lambda t, state: gd.purity(state)], "ntraj": 5, "store_final_state": True}
    first = gd.smesolve(*PROBLEM, **options)
    with (
        ThreadPoolExecutor(3)
        if kind == "threads"
        else ProcessPoolExecutor(1, multiprocessing.get_context(kind)) as pool
    ):
        again = gd.smesolve(*PROBLEM, seeds=first.seeds, executor=pool, **options)
    np.testing.assert_array_equal(again.expect, first.expect)
    np.testing.assert_array_equal(again.measurement, first.measurement)
    np.testing.assert_array_equal(again.final_state.to_full(), first.final_state.to_full())


def test_a_target_applies_to_functions_too():
    result = gd.smesolve(
        *PROBLEM, e_ops=gd.purity, target_tol=0.012, seed=1, options={"store_measurement": ""}
    )
    assert 0.008 < result.std_error[0].max() <= 0.012
    assert result.num_trajectories > 100 and result.measurement is None


def test_an_interrupt_keeps_the_finished_trajectories():
    calls = []

    def impatient(t, state):
        calls.append(t)
        if len(calls) == 3 * len(TIMES) + 1:
            raise KeyboardInterrupt
        return 0

    with ThreadPoolExecutor(1) as pool, pytest.raises(gd.Interrupted, match="3 trajectories done") as stop:
        gd.smesolve(*PROBLEM, e_ops=impatient, ntraj=9, executor=pool)
    assert len(stop.value.result.measurement) == 3


def test_steps_that_are_too_long_are_not_silent():
    problem = 20 * ATOMS.Jx, *PROBLEM[1:]
    with pytest.warns(gd.AccuracyWarning, match="dt is too long"):
        result = gd.smesolve(*problem, e_ops=ATOMS.Jz, ntraj=1, seed=1, dt=0.25)
    with pytest.warns(gd.AccuracyWarning, match="record is too coarse"):
        gd.smesolve(*problem, e_ops=ATOMS.Jz, measurement=result.measurement)


def test_a_record_beyond_the_tails_is_not_silent():
    atoms = gd.Atoms(4000)
    with pytest.warns(gd.AccuracyWarning, match="contradicts this model"):
        gd.smesolve(0, atoms.coherent(np.pi / 2), TIMES, [], atoms.Jz, e_ops=atoms.Jz, measurement=[3000] * 4)


def test_a_cutoff_reached_within_one_long_step_is_warned_of():
    atoms, mode = gd.Atoms(4), gd.Mode(3)
    H, start = mode.a.dag() * atoms.Jm + mode.a * atoms.Jp, gd.tensor(atoms.excited(), mode.fock(0))
    with pytest.warns(gd.CutoffWarning):
        gd.smesolve(
            H, start, [0, 60], [atoms.each(gd.sigmam())], [2 * mode.a], e_ops=[atoms.Jz], ntraj=1, seed=1
        )


def test_a_cutoff_reached_between_the_times_is_warned_of():
    mode = gd.Mode(3, name="cavity")
    with pytest.warns(gd.CutoffWarning, match="cavity"):
        gd.smesolve([mode.a + mode.a.dag(), lambda t: np.exp(-t)], mode.fock(0), [0, 99], [], mode.a, ntraj=1)


def test_too_large_is_refused(monkeypatch):
    monkeypatch.setenv("GENDICKE_MEMORY_GB", "0.2")
    atoms = gd.Atoms(3000)
    with pytest.raises(MemoryError, match="Use fewer atoms"):
        gd.smesolve(atoms.Jx, atoms.ground(), TIMES, [atoms.Jm], [atoms.Jz], e_ops=atoms.Jz)


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"sc_ops": [ATOMS.each(gd.sigmam())]}, ValueError, "breaks the permutation symmetry"),
        ({"measurement": np.zeros(5)}, ValueError, r"must have the shape \(1, 4\), got \(5,\)"),
        ({"measurement": np.zeros((1, 4)), "heterodyne": True}, ValueError, "both quadratures"),
        ({"measurement": [0, np.nan, 0, 0]}, ValueError, r"must be finite, got nan at \[1\]"),
        ({"measurement": [1j] * 4}, TypeError, "real currents"),
        ({"measurement": [0] * 4, "ntraj": 5}, ValueError, "one trajectory for each of the 1 records"),
        ({"tlist": [0, 1, 1]}, ValueError, "must not repeat a time"),
        ({"heterodyne": [ATOMS.Jz]}, TypeError, "heterodyne must be True or False"),
        ({"dt": 0}, ValueError, "dt must be positive"),
        ({"step_tol": 1e-9}, ValueError, "step_tol must be from"),
        ({"e_ops": lambda t, state: state, "ntraj": 1}, TypeError, "must return a number"),
    ],
)
def test_bad_input(options, error, text):
    with pytest.raises(error, match=text):
        gd.smesolve(**dict(zip(["H", "rho0", "tlist", "c_ops", "sc_ops"], PROBLEM, strict=True)) | options)
