"""The threads that run compiled kernels.

These are Python threads over code that releases the GIL. Unlike Numba's own thread pools they survive a
fork and may be used from several threads at once, so users can put a solver under any executor.
"""

import collections
import contextlib
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Share = TypeVar("_Share")
_Value = TypeVar("_Value")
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


def run_shares(function: Callable[[_Share], _Value], shares: Sequence[_Share], threads: int) -> list[_Value]:
    """Call `function` on every share, from this thread and up to `threads - 1` more.

    Each thread starts on neighbouring shares, which keeps its data in its cache. When it runs out it takes
    from the far end of the others', so a core that wakes late or runs slowly holds nobody up.
    """
    threads = min(threads, len(shares))
    cuts = [len(shares) * number // threads for number in range(threads + 1)]
    queues = [collections.deque(range(*pair)) for pair in itertools.pairwise(cuts)]
    results: dict[int, _Value] = {}

    def work(own: int) -> None:
        for take in (queues[own].popleft, *(queue.pop for queue in queues[own + 1 :] + queues[:own])):
            while True:
                try:
                    index = take()
                except IndexError:
                    break
                results[index] = function(shares[index])

    futures = [_pool(os.getpid()).submit(work, own) for own in range(1, threads)]
    try:
        work(0)
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
    return [results[index] for index in range(len(shares))]
