"""Running a sweep's points, on the user's executor or on processes of our own."""

import contextlib
import functools
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any

from gendicke.support.optional import import_extra
from gendicke.support.threads import thread_count
from gendicke.support.workers import PROCESS_SETTINGS, completed
from gendicke.sweeps.point import Point, evaluate, failed

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_WATCH_SECONDS = 0.5

Tasks = dict[int, dict[str, Any]]
"""The parameters of each point, by its number."""

_FEEDER_SECONDS = 0.5


class Runner:
    """Calls `finish(number, point)` once for each task.

    Workers on this machine share the memory limit. A point that needs more than its share is run again at
    the end, alone.
    """

    def __init__(self, function: Callable[..., Any], finish: Callable[[int, Point], None]) -> None:
        self._function, self._finish = function, finish
        self._cramped: Tasks = {}

    def on_executor(self, pool: Executor, tasks: Tasks) -> None:
        def attempt(tasks: Tasks) -> None:
            # Executors have no public size. Those that keep it here run on this machine.
            workers = min(getattr(pool, "_max_workers", 1), len(tasks))
            for number, error in self._run(pool, tasks, workers).items():
                self._finish(number, failed(error))

        with PROCESS_SETTINGS:
            attempt(tasks)
            for number, parameters in self._cramped.items():
                attempt({number: parameters})

    def on_new_processes(self, tasks: Tasks) -> None:
        """New ones see the user's modules as they are now."""
        self._until_done(tasks, thread_count())
        self._until_done(self._cramped, 1)

    def _until_done(self, tasks: Tasks, most_workers: int) -> None:
        def attempt(numbers: list[int]) -> dict[int, BaseException]:
            workers = min(most_workers, len(numbers))
            with _processes(workers) as pool:
                return self._run(pool, {at: tasks[at] for at in numbers}, workers, ahead=2 * workers)

        left = list(tasks)
        while left and (left := sorted(attempt(left))):
            # A crash takes the whole pool with it. Only a point that crashes on its own is to blame.
            for number, error in attempt([left.pop(0)]).items():
                self._finish(number, failed(error))

    def _run(
        self, pool: Executor, tasks: Tasks, workers: int, ahead: int | None = None
    ) -> dict[int, BaseException]:
        """Run the tasks, and return those that were lost because the pool broke."""
        numbers = list(tasks)
        run = functools.partial(evaluate, self._function, workers=workers)
        lost: dict[int, BaseException] = {}
        with contextlib.closing(completed(pool, run, list(tasks.values()), ahead=ahead)) as futures:
            for position, future in futures:
                number = numbers[position]
                try:
                    point = _outcome(future)
                except BrokenExecutor as error:
                    lost[number] = error
                    continue
                if point.out_of_memory and workers > 1:
                    self._cramped[number] = tasks[number]
                else:
                    self._finish(number, point)
        return lost


def _outcome(future: Future[Point]) -> Point:
    try:
        return future.result()
    except BrokenExecutor:
        raise
    except (Exception, CancelledError) as error:  # it could not be sent, or Dask gave up on it
        return failed(error)


@contextlib.contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    """A pool that is killed by any exception, and that dies with this process."""
    before = set(threading.enumerate())
    loky = import_extra("loky", "sweep", "gd.sweep")
    one_thread = dict.fromkeys(_THREAD_VARIABLES, "1")
    pool = loky.ProcessPoolExecutor(workers, env=one_thread, initializer=_serve, initargs=(os.getpid(),))
    try:
        with _ctrl_c_held_back():
            pool.submit(int)  # starts the workers
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        # loky's feeder frees the queue's locks as it ends. If the script ends first, loky warns of a leak.
        for thread in set(threading.enumerate()) - before:
            if thread.name == "QueueFeederThread":
                thread.join(_FEEDER_SECONDS)
        raise
    pool.shutdown()


@contextlib.contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Processes started meanwhile inherit this, so Ctrl-C cannot make them print while they import."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _serve(parent: int) -> None:
    """Make this process a worker. A terminal sends Ctrl-C to it too, but that is for the parent to act on."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    if sys.platform == "win32":  # where an orphan keeps its parent's number
        import psutil

        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
    os._exit(1)
