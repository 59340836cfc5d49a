"""Timing, peak memory, and the rows of the report."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    workload: str
    measured: str
    correct: bool
    """Whether every timed answer in the row passed its check."""
    target: str = ""
    met: bool = True


def timed(function, *arguments, budget=1.0):
    """The shortest wall time of as many calls as fit in `budget` seconds, and the answer."""
    best, spent = float("inf"), 0.0
    while spent <= budget:
        began = time.perf_counter()
        answer = function(*arguments)
        seconds = time.perf_counter() - began
        best, spent = min(best, seconds), spent + seconds
    return best, answer


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def isolated(function, *arguments):
    """Call a function in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def within(seconds, function, *arguments):
    """The same, or None if it takes longer than `seconds`."""
    with multiprocessing.get_context("spawn").Pool(1) as process:
        try:
            return process.apply_async(function, arguments).get(seconds)
        except multiprocessing.TimeoutError:
            return None


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def gigabytes(size):
    return f"{size / 1e9:.2f} GB"


def times(ratio):
    return f"{float(f'{ratio:.3g}'):,g}×"
