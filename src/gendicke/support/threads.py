"""The threads that run compiled kernels.

These are Python threads over code that releases the GIL. Unlike Numba's own thread pools they survive a
fork and may be used from several threads at once, so users can put a solver under any executor.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

_local = threading.local()


def thread_count() -> int:
    """Numba's setting: NUMBA_NUM_THREADS, or `numba.set_num_threads`, or else this process's cores."""
    if getattr(_local, "single", False):
        return 1
    import numba

    try:
        numba.threading_layer()
    except ValueError:  # Numba's pool has not started, and asking for its size would start it
        return int(numba.config.NUMBA_NUM_THREADS)
    return int(numba.get_num_threads())


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Keep the kernels that this thread calls on this thread."""
    before = getattr(_local, "single", False)
    _local.single = True
    try:
        yield
    finally:
        _local.single = before


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max_workers=os.cpu_count(), thread_name_prefix="gendicke")


def helper_pool() -> ThreadPoolExecutor:
    """This process's own: a forked child has none of its parent's threads."""
    return _pool(os.getpid())
