"""Compiling with Numba: cached on disk wherever that is possible, and announced."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

_SAFE_MATH = {"contract", "reassoc", "nsz"}  # NaN and infinity must still be seen


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, releasing the GIL.

    Numba caches beside the source, or in the user's cache folder if the install is read-only. It renews a
    cache only when the function's own file changes.
    """
    jit = functools.partial(numba.njit, nogil=True, fastmath=_SAFE_MATH, error_model="numpy")
    try:
        return jit(cache=True)(function)
    except RuntimeError:  # no folder can be written
        return jit(function)


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("gendicke.") and not self.announced:
            self.announced = True
            print("gendicke: compiling kernels; later runs load them from a cache.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
