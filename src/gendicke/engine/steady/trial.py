"""The trial from a random state, which shows that no mode was too slow for a solver to see.

A random state is about one standard deviation off along any mode. So if far less than that is left in all,
every mode has relaxed. The trial needs no steady state, only a random change, which must relax to nothing. So
another thread can run it while the steady state is sought.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator

import numpy as np

from gendicke.engine.apply.generator import Generator
from gendicke.engine.linalg.sweeps import NullSpace, Solver, Sweeps
from gendicke.engine.steady.system import System
from gendicke.support.arrays import Array, concatenated_ranges
from gendicke.support.interrupt import POLL_SECONDS
from gendicke.support.threads import thread_count

UNSEEN = 1e-3  # standard deviations; it is also the most that the chance of missing a slow mode can be
MARGIN = 0.3  # by which a solve aims below that, since it measures a residual and not an error

_FEWEST_UNKNOWNS = 5000  # with fewer, two threads would mostly wait for Python
_MOST_UNKNOWNS = 2 * 10**6  # with more, a second Krylov basis takes gigabytes
_MOST_SOLVES = 4


def random_change(system: System) -> Array:
    """It has no trace, and entries with the standard deviation 1."""
    change = np.random.default_rng(0).standard_normal(system.size)
    change[system.populations] -= change[system.populations].mean()
    return change


def random_layout_change(generator: Generator) -> Array:
    """The same as a generator's vector, but with a trace."""
    layout, random = generator.layout, np.random.default_rng(0)
    vector, addresses = generator.new_vector(), concatenated_ranges(layout.address, layout.length)
    vector[addresses] = random.standard_normal(len(addresses))
    if len(vector) > layout.plane:
        vector[addresses + layout.plane] = random.standard_normal(len(addresses))
        vector[layout.diagonal()[1] + layout.plane] = 0
    generator.complete(vector)
    return vector


def forgets(change: Array, correction: Callable[[Array, float], Array]) -> bool:
    """Whether a random change relaxes to nothing, by corrections that are found to a relative residual."""
    size = float(np.linalg.norm(change))
    for _ in range(_MOST_SOLVES):
        change += correction(change, MARGIN * UNSEEN / (size + UNSEEN))
        before, size = size, float(np.linalg.norm(change))
        if not UNSEEN < size < before / 2:
            break
    return size <= UNSEEN


@contextlib.contextmanager
def trial_beside(system: System, solver: Solver, null: NullSpace) -> Iterator[Callable[[], bool]]:
    """A call that waits for the trial, and says whether it ran and passed. Leaving the context stops it."""
    stop, passed = threading.Event(), threading.Event()
    pays = _FEWEST_UNKNOWNS <= system.size <= _MOST_UNKNOWNS and thread_count() > 1
    if not (pays and isinstance(solver, Sweeps) and (twin := solver.twin(stop))):
        yield lambda: False
        return

    def run(twin: Sweeps) -> None:
        with contextlib.suppress(Sweeps.Stopped, MemoryError):
            if forgets(
                random_change(system),
                lambda x, tolerance: twin.approximate(system.matrix @ x, tolerance, null)[0],
            ):
                passed.set()

    def verdict() -> bool:
        while thread.is_alive():
            thread.join(POLL_SECONDS)
        return passed.is_set()

    thread = threading.Thread(target=run, args=[twin], name="gendicke-trial", daemon=True)
    thread.start()
    try:
        yield verdict
    finally:
        stop.set()
