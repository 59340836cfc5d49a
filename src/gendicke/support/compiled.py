"""Compiling with Numba: cached on disk wherever that is possible, and announced."""

import contextlib
import gc
import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from gendicke.support.interrupt import interruptible
from gendicke.support.kernel_cache import KernelCache

_SAFE_MATH = {"contract", "reassoc", "nsz"}  # NaN and infinity must still be seen


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, releasing the GIL. Ctrl-C need not wait for the compiler."""
    kernel = numba.njit(function, nogil=True, fastmath=_SAFE_MATH, error_model="numpy")
    if numba.config.DISABLE_JIT:
        return kernel
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written, or there is no source
        kernel._cache = KernelCache(function, kernel.targetoptions)
    compile_here = kernel.compile

    def compile_aside(signature: Any) -> Any:
        if global_compiler_lock.is_locked():  # by this thread, which is compiling a caller
            return compile_here(signature)
        return interruptible(_without_collecting, compile_here, signature)

    kernel.compile = compile_aside
    return kernel


def lean(function: Callable[..., Any]) -> Any:
    """`compiled`, for a function that makes no array.

    It counts no references, so it compiles sooner, is called sooner, and threads do not queue on its tables.
    """
    kernel = compiled(function)
    if not numba.config.DISABLE_JIT:
        kernel.targetoptions.update(_nrt=False, no_cfunc_wrapper=True)
    return kernel


def allocating(function: Callable[..., Any]) -> Any:
    """`compiled`, for a function that makes arrays, and must not inherit the options of a `lean` caller."""
    kernel = compiled(function)
    if not numba.config.DISABLE_JIT:
        kernel.targetoptions.update(_nrt=True)
    return kernel


def _without_collecting(compile_here: Callable[[Any], Any], signature: Any) -> Any:
    """The compiler makes so many objects that searching them for garbage takes a tenth of its time."""
    with global_compiler_lock:  # so that two threads cannot restore each other's setting
        collecting = gc.isenabled()
        gc.disable()
        try:
            return compile_here(signature)
        finally:
            if collecting:
                gc.enable()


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
