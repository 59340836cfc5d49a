"""What mesolve accepts, refuses, warns of and returns."""

import gc
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from kernels import forced

import gendicke as gd
from gendicke.engine.apply.generator import Generator

atoms, cavity = gd.Atoms(4), gd.Mode(3, name="cavity")
decay = atoms.each(gd.sigmam())


def solve(H=atoms.Jx, rho0=None, tlist=(0, 1), c_ops=(atoms.Jm,), **options):
    return gd.mesolve(H, atoms.excited() if rho0 is None else rho0, tlist, c_ops, **options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: solve(atoms.Jp), ValueError, "H must be Hermitian, but H - H† = Jp - Jm"),
        (
            lambda: solve([[atoms.Jp, np.cos], [atoms.Jm, np.sin]]),
            ValueError,
            "H must be Hermitian, but at t =",
        ),
        (lambda: solve([atoms.Jx, lambda t: 1j * (t > 0.9)]), ValueError, "H must be Hermitian, but at t ="),
        (lambda: np.nan * atoms.Jm, ValueError, "finite, got nan.*negative rate"),
        (lambda: np.inf * decay, ValueError, "finite, got inf"),
        (lambda: atoms.each(np.full((2, 2), np.nan)), ValueError, "A must be finite"),
        (
            lambda: solve(c_ops=[[decay, lambda t: np.nan]]),
            ValueError,
            r"coefficient of c_ops\[0\] must be finite",
        ),
        (lambda: solve([[atoms.Jx, [1, 2, 3]]]), ValueError, "one value for each of the 2 times"),
        (lambda: solve([[atoms.Jx, "cos(t)"]]), TypeError, "Write it as a function"),
        (lambda: solve([[atoms.Jx, lambda t: None]]), TypeError, "must return a number"),
        (lambda: solve(c_ops=[decay, np.cos]), TypeError, r"c_ops=\[\[c, f\]\]"),
        (lambda: solve(rho0=0.9 * atoms.w()), ValueError, "rho0 must be normalised, got trace 0.9"),
        (lambda: solve(rho0=np.eye(5) / 5), TypeError, "rho0 must be a State"),
        (lambda: solve(rho0=gd.Atoms(4).w()), ValueError, "rho0 lacks Atoms.4.*another part"),
        (lambda: solve(e_ops=[cavity.n]), ValueError, r"rho0 lacks Mode\(3, name='cavity'\).*gd.tensor"),
        (lambda: solve(tlist=[0, 2, 1]), ValueError, r"tlist must be sorted.*tlist\[1\] = 2"),
        (lambda: solve(tlist=5), ValueError, "tlist must be a list"),
        (lambda: solve(tlist=[0, np.inf]), ValueError, "tlist must be finite"),
        (lambda: solve(decay), TypeError, "c_ops only, got it as H"),
        (lambda: solve(e_ops=[decay]), TypeError, r"c_ops only, got it as e_ops\[0\]"),
        (lambda: decay + atoms.Jm, TypeError, "c_ops only"),
        (lambda: atoms.Jm * decay, TypeError, "c_ops only"),
        (lambda: solve(gd.sigmax()), TypeError, r"atoms.sum\(A\).*atoms.each\(A\)"),
        (lambda: solve([[0, 1], [1, 0]]), TypeError, r"atoms.sum\(A\).*atoms.each\(A\)"),
        (lambda: solve(c_ops=[gd.sigmam()]), TypeError, r"c_ops\[0\] is a one-atom.*atoms.each\(A\)"),
        (lambda: gd.sigmaz() + atoms.Jz, TypeError, r"atoms.sum\(A\)"),
        (lambda: atoms.sum(np.eye(3)), ValueError, "2×2 matrix"),
        (lambda: atoms.Jz**0.5, ValueError, "exponent must be an integer"),
        (lambda: solve(e_op=[atoms.Jz]), TypeError, "e_op"),
        (lambda: solve(e_ops=[lambda: 0]), TypeError, r"function of \(t, state\)"),
        (lambda: solve(e_ops=[gd.variance]), TypeError, r"lambda t, state: gd.variance\(..., state\)"),
        (lambda: solve(options={"store_state": True}), ValueError, "Did you mean 'store_states'"),
        (lambda: solve(options={"rtol": 1e-6}, rtol=1e-7), ValueError, "got both rtol"),
        (lambda: solve(c_ops=[[atoms.Jm, [decay, np.cos]]]), TypeError, "must all be operators or all"),
        (lambda: solve(kicks=[atoms.Jx]), TypeError, r"kicks\[0\] must be a time and a unitary"),
        (lambda: solve(period=0), ValueError, "period must be a positive time"),
        (lambda: solve([atoms.Jx, np.cos], tlist=[0, 50], period=6.283), ValueError, "must repeat with"),
        (lambda: solve(rtol=0), ValueError, "rtol must be from"),
    ],
)
def test_bad_input_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(("n", "levels"), [(10**6, 0), (10**4, 0), (10**9, 0), (500, 500)])
def test_a_problem_too_big_is_refused_before_it_allocates(n, levels):
    solve()  # so that imports are not counted
    many, mode = gd.Atoms(n), gd.Mode(levels or 1)
    H = mode.a * many.Jp + mode.a.dag() * many.Jm if levels else many.Jx
    state = gd.tensor(many.excited(), mode.fock(0))
    tracemalloc.start()
    with pytest.raises(MemoryError, match=r"needs about [\d.e+]+ (.B|bytes) of memory.*mcsolve"):
        gd.mesolve(H, state, [0, 1], [many.Jm, many.each(gd.sigmam())], [many.Jz], method="blocks")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


def test_stored_states_count_towards_the_memory(monkeypatch):
    monkeypatch.setenv("GENDICKE_MEMORY_GB", "0.001")
    with pytest.raises(MemoryError, match="Pass e_ops in place of storing"):
        solve(tlist=np.linspace(0, 1, 5000))


def test_what_is_stored():
    times = (0, np.float32(0.5), np.int64(1))
    plain = solve(tlist=times)
    assert len(plain.states) == 3 and plain.final_state is plain.states[-1] and plain.expect == []
    e_ops = {"z": atoms.Jz, "f": lambda t, state: t * gd.expect(atoms.Jz, state), "m": atoms.Jm}
    result = solve(tlist=times, e_ops=e_ops)
    assert list(result.e_data) == ["z", "f", "m"] and not result.states and result.final_state is None
    assert [values.dtype.kind for values in result.expect] == ["f", "f", "c"]
    assert result.e_data["f"] == pytest.approx(result.times * gd.expect(atoms.Jz, plain.states))
    last = solve(e_ops=atoms.Jz, store_final_state=True)
    assert not last.states and np.allclose(last.final_state.to_full(), plain.final_state.to_full())
    for word in ("method", "unknowns", "symmetry", "steps", "time", "trace drift"):
        assert f"{word}:" in repr(result)


def test_a_call_in_qutips_style():
    options = {"store_states": True, "nsteps": 1e5, "atol": 1e-9, "progress_bar": "", "method": "bdf"}
    result = gd.mesolve(atoms.Jx, atoms.excited(), [0, 1], [], [atoms.Jz], options=options)
    assert result.average_expect[0] == pytest.approx([2, 2 * np.cos(1)]) and len(result.states) == 2


def test_degenerate_runs():
    assert solve(tlist=[3], e_ops=[atoms.Jz]).expect[0] == [2]
    assert solve([[atoms.Jx, np.cos]], tlist=[3, 3], e_ops=[atoms.Jz, 1]).expect[1].tolist() == [1, 1]
    assert solve(0, atoms.ground(), e_ops=[atoms.Jz]).expect[0] == pytest.approx([-2, -2])
    assert solve(atoms.J2, c_ops=None, e_ops=[atoms.Jz]).expect[0] == pytest.approx([2, 2])


def test_a_run_continues_from_its_final_state():
    H, c_ops, start = 3 * atoms.Jz + atoms.Jz**2, [atoms.Jm, decay], atoms.coherent(1, 2)
    first = solve(H, start, [0, 0.4], c_ops).final_state
    second = solve(H, first, [0.4, 1], c_ops, e_ops=[atoms.Jx])
    assert second.expect[0][-1] == pytest.approx(
        solve(H, start, [0, 1], c_ops, e_ops=[atoms.Jx]).expect[0][-1]
    )


def exchange(mode):
    return mode.a.dag() * atoms.Jm + mode.a * atoms.Jp


def test_a_cutoff_that_matters_is_warned_of_even_between_the_times():
    state = gd.tensor(atoms.excited(), cavity.fock(0))
    with pytest.warns(gd.CutoffWarning, match=r"Mode\(3, name='cavity'\).*edge reaches 0\.\d") as caught:
        solve(exchange(cavity), state, [0, 200], [cavity.a], e_ops=[cavity.n])
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_a_cutoff_that_cannot_matter_is_not():
    exact = gd.Mode(5)
    result = solve(exchange(exact), gd.tensor(atoms.excited(), exact.fock(0)), [0, 1.2], [])
    assert result.final_state.ptrace(exact).to_full()[4, 4].real > 0.3
    solve(exact.n**2, exact.fock(4), c_ops=[exact.a], e_ops=[exact.n, exact.a.dag()])


def test_the_progress_bar_can_be_forced(capsys):
    solve(progress=True)
    assert "100%" in capsys.readouterr().err
    solve()
    assert not capsys.readouterr().err


def test_runs_in_several_threads_do_not_disturb_each_other():
    many = gd.Atoms(70)

    def run(_):
        return solve(
            many.Jx, many.ground(), [0, 0.3], [many.each(gd.sigmam()), many.Jm], e_ops=[many.Jz]
        ).expect[0]

    with ThreadPoolExecutor(3) as pool:
        assert np.ptp(list(pool.map(run, range(3))), axis=0).max() == 0


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_keeps_the_times_already_computed():
    script = """
        import signal, numpy as np, gendicke as gd
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
        atoms = gd.Atoms(30)
        def run(times, **options):
            H = [atoms.Jx, lambda t: 2 + np.cos(t / 1e4)]
            c_ops = [atoms.Jm / 9, atoms.each(gd.sigmam())]
            return gd.mesolve(H, atoms.ground(), times, c_ops, [atoms.Jz, announce], **options)
        def announce(t, state):
            if t == 3 and not gd.Interrupted.latest:
                print("running", flush=True)
            return t
        try:
            run(np.arange(1e4))
        except KeyboardInterrupt as stop:
            result = stop.result
        again = run(result.times)
        print(1 < len(result.times) < 1e4, np.allclose(again.expect[0], result.expect[0]))
        print(result is gd.Interrupted.latest)
    """
    with subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(script)], stdout=subprocess.PIPE, text=True
    ) as child:
        assert child.stdout.readline() == "running\n"
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=120)[0].split() == ["True"] * 3


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    # A file where each cache folder would be stops even root from writing there.
    package = shutil.copytree(
        Path(gd.__file__).parent, tmp_path / "gendicke", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    script = "import gendicke as gd; a = gd.Atoms(1)\n"
    script += "print(gd.mesolve(0, a.w(), [0, 1], a.Jm, e_ops=a.Jz).expect[0][1])"
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | blocked,
        capture_output=True,
        text=True,
        check=True,
    )
    assert float(run.stdout) == pytest.approx(np.exp(-1) - 0.5)
    assert run.stderr.count("compiling") == 1


def test_a_power_whose_terms_cancel_is_warned_of():
    many = gd.Atoms(2000)
    excitations = many.Jz + 1000
    with pytest.warns(gd.AccuracyWarning, match="terms of H cancel"):
        solve(0.1 * excitations**4, many.w(), [0, 10], [many.Jm / 100], e_ops=[many.Jz])
    with pytest.warns(gd.AccuracyWarning, match="terms of operator 2 in e_ops cancel"):
        solve(0, many.w(), [0, 1], [many.Jm / 100], e_ops=[many.Jz, excitations**6])


@pytest.mark.parametrize("detuning", [0.3, 1e5])
def test_a_finished_run_frees_its_vectors_at_once(detuning):
    atoms = gd.Atoms(5)
    H, kicks = detuning * atoms.Jz + atoms.Jx, [(1, (1j * atoms.Jy).expm())]

    def generators():
        return sum(isinstance(held, Generator) for held in gc.get_objects())

    def solve():
        with forced("matrix-free stencil"):
            gd.mesolve(H, atoms.ground(), [0, 2], [atoms.Jm], [atoms.Jz], kicks=kicks)

    solve()  # compiling leaves circles of its own
    gc.collect()
    before = generators()
    gc.disable()
    try:
        solve()
        assert generators() == before
    finally:
        gc.enable()
