"""The threads that share a kernel's rows.

An application often takes less time than waking a thread, or than handing over the GIL. So the helpers stay
in compiled code from one application (a turn) to the next, and watch a board on which the calling thread, the
leader, posts each one. They go back to sleep when nothing is posted for a moment.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import compiled, lean
from gendicke.support.threads import helper_pool

# Places on the board. There are three vectors' lengths and addresses, and a flag for each thread.
_TURN, _DONE, _DISMISSED, _LENGTHS, _VECTORS, _AWAKE = 0, 1, 2, 3, 6, 9
_PATIENCE = 50_000  # square roots, about half a millisecond
_NAP_SECONDS = 1e-4
_local = threading.local()


def _place(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, given[0]).data, [given[1]])


@intrinsic
def _read(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        place = _place(context, builder, signature, given)
        return builder.load_atomic(place, "acquire", 8, typ=given[1].type)

    return types.int64(array, types.int64), generate


def _atomic(operation: str) -> Any:
    """A function that updates an entry in one indivisible step, and returns what it was."""

    def update(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            place = _place(context, builder, signature, given)
            return builder.atomic_rmw(operation, place, given[2], "acq_rel")

        return types.int64(array, types.int64, types.int64), generate

    return intrinsic(update)


_add, _raise_to = _atomic("add"), _atomic("max")


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.inttoptr(given[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(types.int64), generate


@lean
def _post(board: Ints, x: Array, out: Array, total: Array) -> None:
    board[_DISMISSED] = 0
    for number, vector in enumerate((x, out, total)):
        board[_LENGTHS + number], board[_VECTORS + number] = len(vector), vector.ctypes.data
    _add(board, _TURN, 1)


@lean
def _turn_is_over(board: Ints, shares: int) -> bool:
    """A plain read could see the count before the results that it announces, on ARM for one."""
    return _read(board, _DONE) >= _read(board, _TURN) * shares


@lean
def take_share(seat: tuple) -> int:
    """A share that is now this thread's, or -1: the leader's turn is over, or waiting has taken too long."""
    board, taken, _, _, _, order, own = seat
    while True:
        turn = _read(board, _TURN)
        for share in order:
            # A helper that comes late finds every share marked with this turn or a later one.
            if _read(taken, share) < turn and _raise_to(taken, share, turn) < turn:
                return share
        waited, idle = 0, 0.0
        while _read(board, _TURN) == turn:
            over = _read(board, _DISMISSED) != 0 if own else _read(board, _DONE) == turn * len(taken)
            # A chain of square roots takes a known time, and leaves the core to a thread that shares it.
            waited, idle = waited + 1, math.sqrt(idle + waited)
            if over or waited + idle > _PATIENCE:
                board[_AWAKE + own] = 0
                return -1


@compiled
def arguments_of(seat: tuple, share: int) -> tuple:
    """What every kernel's loop takes first: its rows, the three vectors and the four scalars."""
    board, _, cuts, scalars, _, _, _ = seat
    x = numba.carray(_pointer(board[_VECTORS]), board[_LENGTHS])
    out = numba.carray(_pointer(board[_VECTORS + 1]), board[_LENGTHS + 1])
    total = numba.carray(_pointer(board[_VECTORS + 2]), board[_LENGTHS + 2])
    return cuts[share], cuts[share + 1], x, out, total, scalars[0], scalars[1], scalars[2], scalars[3]


@lean
def hand_in(seat: tuple, share: int, square: float) -> None:
    board, _, _, _, squares, _, _ = seat
    squares[share] = square
    _add(board, _DONE, 1)


def _order(own: int, threads: int, shares: int) -> Ints:
    """Neighbouring shares first, which keeps a thread's data in its cache. Then others' from the far end."""
    runs = np.array_split(np.arange(shares), threads)
    return np.concatenate([runs[own], *(run[::-1] for run in runs[own + 1 :] + runs[:own])])


class Crew:
    """Runs `serve(seat, tables)` on several threads. Share k is the rows from `cuts[k]` to `cuts[k + 1]`."""

    def __init__(
        self, serve: Callable[[tuple, tuple], None], tables: tuple, cuts: Ints, threads: int
    ) -> None:
        shares = len(cuts) - 1
        self._serve, self._tables = serve, tables
        self._board = np.zeros(_AWAKE + threads, dtype=np.int64)
        self._scalars, self._squares = np.zeros(4), np.zeros(shares)
        shared = self._board, np.zeros(shares, dtype=np.int64), cuts, self._scalars, self._squares
        self._seats = [(*shared, _order(own, threads, shares), own) for own in range(min(threads, shares))]
        self._helpers: dict[int, Future[None]] = {}
        self._lock = threading.Lock()
        self._work(0)  # compiles on this thread, where Ctrl-C can stop it
        _turn_is_over(self._board, shares)

    def _work(self, own: int) -> None:
        self._serve(self._seats[own], self._tables)

    def _finish_turn(self) -> None:
        self._work(0)
        while not _turn_is_over(self._board, len(self._squares)):
            for helper in self._helpers.values():
                if helper.done():
                    helper.result()
            time.sleep(_NAP_SECONDS)  # the helper may need this core
            self._work(0)

    def run(
        self, vectors: tuple[Array, ...], scalars: tuple[float, ...], meanwhile: Callable[[], object]
    ) -> float:
        """One turn. Returns the sum of the shares' squares, whichever thread took each."""
        last = getattr(_local, "board", self._board)
        if last is not self._board:
            last[_DISMISSED] = 1  # another kernel's helpers would compete for the cores
        _local.board = self._board
        with self._lock:
            # The board holds only addresses, so the vectors must outlive even a turn that is abandoned.
            self._vectors, self._scalars[:] = vectors, scalars
            try:
                _post(self._board, *vectors)
                for own in range(1, len(self._seats)):
                    if not self._board[_AWAKE + own]:
                        self._board[_AWAKE + own] = 1
                        self._helpers[own] = helper_pool().submit(self._work, own)
                meanwhile()
            finally:
                self._finish_turn()
            self._vectors = ()
            return sum(self._squares.tolist())
