"""Handing trajectories to workers, and collecting them in the order of their numbers."""

import contextlib
import math
from collections.abc import Generator
from concurrent.futures import Executor, ThreadPoolExecutor

from gendicke.engine.trajectories.runner import Run, Start
from gendicke.engine.trajectories.unravelling import Unravelling
from gendicke.support.threads import thread_count
from gendicke.support.workers import completed

_TASKS_PER_THREAD = 16
_TASKS_PER_EXECUTOR = 512  # it does not say how many workers it has
_MOST_PER_WAVE = 2**14
_BYTES_PER_WAVE = 2**28


def _wave(unravelling: Unravelling, most: int) -> list[Start]:
    """As many starts as may wait in memory at once, with their results."""
    runner = unravelling.runner
    starts: list[Start] = []
    size = 0
    while len(starts) < min(most, _MOST_PER_WAVE) and (size < _BYTES_PER_WAVE or len(starts) < runner.copies):
        starts.append(unravelling.next_start())
        size += runner.phases.nbytes + sum(array.nbytes for factor in starts[-1].factors for array in factor)
    return starts


def trajectories(
    unravelling: Unravelling, count: int, executor: Executor | None
) -> Generator[Run, None, None]:
    """The next `count`, from `executor` or else from threads that stop when the generator is closed."""
    runner = unravelling.runner
    if unravelling.deterministic:
        yield from runner([unravelling.next_start()]) * count
        return
    with contextlib.ExitStack() as stack:
        tasks = _TASKS_PER_EXECUTOR
        if executor is None:
            runner.copies = min(thread_count(), count)
            tasks = _TASKS_PER_THREAD * runner.copies
            executor = stack.enter_context(ThreadPoolExecutor(runner.copies, "gendicke"))
        stack.push(lambda error, *_: setattr(runner, "cancelled", error is not None))
        while count:
            starts = _wave(unravelling, count)
            count -= len(starts)
            size = math.ceil(len(starts) / tasks)
            batches = [starts[at : at + size] for at in range(0, len(starts), size)]
            early, due = {}, 0
            with contextlib.closing(completed(executor, runner, batches)) as futures:
                for position, future in futures:
                    early[position] = future.result()
                    while due in early:
                        yield from early.pop(due)
                        due += 1
