"""The Schur form, by a call of LAPACK that other threads can run beside, and that Ctrl-C can abandon."""

import ctypes
import functools
from collections.abc import Callable

import numpy as np

from gendicke.support.arrays import Array
from gendicke.support.errors import ConvergenceError
from gendicke.support.interrupt import interruptible

_QUICK_SIZE = 200  # up to here it takes under a tenth of a second
_WORK_PER_ROW = 80  # enough for LAPACK's blocked routines


@functools.cache
def _routine(name: str) -> Callable[..., None]:
    """`scipy.linalg.schur` holds the GIL throughout. A call through ctypes does not."""
    from numba.extending import get_cython_function_address

    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 15)(address)


def _decompose(matrix: Array) -> tuple[Array, Array]:
    size, triangle = len(matrix), np.array(matrix, order="F")
    vectors, values, reals = (
        np.empty_like(triangle),
        np.empty(size, triangle.dtype),
        np.empty(size, triangle.dtype),
    )
    work = np.empty(_WORK_PER_ROW * size, triangle.dtype)
    n, work_size, sorted_count, info = (np.array([own], dtype=np.intc) for own in (size, len(work), 0, 0))
    # `reals` takes the eigenvalues' imaginary parts, or else is room to work in.
    rest = (
        (vectors, n, work, work_size, reals)
        if np.iscomplexobj(matrix)
        else (reals, vectors, n, work, work_size)
    )
    arrays = n, triangle, n, sorted_count, values, *rest
    routine = _routine("zgees" if np.iscomplexobj(matrix) else "dgees")
    routine(b"V", b"N", None, *(own.ctypes.data for own in arrays), None, info.ctypes.data)
    if info[0]:
        raise ConvergenceError(f"The Schur form of a matrix of size {size} did not converge.")
    return triangle, vectors


def schur(matrix: Array) -> tuple[Array, Array]:
    """T and a unitary Q of the matrix's own type, with matrix = Q T Q†.

    T is an upper triangle. If it is real, each complex pair of eigenvalues is a 2 × 2 block on its diagonal.
    """
    return _decompose(matrix) if len(matrix) <= _QUICK_SIZE else interruptible(_decompose, matrix)
