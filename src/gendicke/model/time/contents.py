"""What a user's function of time holds: its interpolators' grids, its numbers, and its calls of `math`."""

import collections
import contextlib
import functools
import inspect
import math
import types
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from gendicke.model.operators.closures import names_in
from gendicke.support.arrays import Array

_DEEPEST = 6  # levels of wrapping
_MOST_ITEMS = 4096  # that are looked at in all, and numbers that are taken from one array
_LIBRARIES = ("numpy", "scipy", "gendicke", "qutip", "numba", "builtins")

_SAME_IN_NUMPY = ("sin", "cos", "tan", "exp", "log", "sqrt", "sinh", "cosh", "tanh", "fabs", "floor", "fmod")
_FOR_ARRAYS = {getattr(math, name): getattr(np, name) for name in _SAME_IN_NUMPY}
_MATH_FOR_ARRAYS = types.SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _SAME_IN_NUMPY})


def _is_from(value: Any, package: str) -> bool:
    return any(kind.__module__.startswith(package) for kind in type(value).__mro__)


def is_table(value: Any) -> bool:
    """Whether `value` is one of SciPy's or QuTiP's interpolators."""
    return _is_from(value, "scipy.interpolate") or type(value).__name__ == "InterCoefficient"


def _is_users(value: Any) -> bool:
    """Whether a function or a class is not a library's."""
    return str(value.__module__).partition(".")[0] not in _LIBRARIES


class Contents(NamedTuple):
    knots: Array
    """The grids of the interpolators that it is, holds or calls. Knots that are none do no harm."""
    numbers: list[float]
    """Those in its code and its variables, the nearest first. Any of them may be the time of a pulse.

    A zero is always a variable's, and so may have switched the function off.
    """
    longest: int
    """The length of its longest list or array."""


def contents_of(*values: Any) -> Contents:
    grids: list[Array] = []
    numbers: list[float] = []
    pending, seen = collections.deque((value, 0) for value in values), dict[int, Any]()
    while pending and len(seen) < _MOST_ITEMS:
        value, depth = pending.popleft()
        if value is None or id(value) in seen or isinstance(value, types.ModuleType | str | bool | np.ufunc):
            continue
        seen[id(value)] = value  # kept, so that no other object gets its id
        if isinstance(value, int | float | complex | np.number):
            with contextlib.suppress(OverflowError):
                numbers.append(float(value.real or value.imag))
        elif (grid := _grid(value)) is not None:
            grids.append(grid)
        elif isinstance(value, np.ndarray):
            numbers += value.ravel()[:_MOST_ITEMS].tolist() if value.dtype.kind in "fi" else []
        elif depth < _DEEPEST:
            # QuTiP's own wrapping does not count.
            inner = 1 - 3 * _is_from(value, "qutip.core.cy.coefficient")
            pending.extend((own, depth + inner) for own in _held_by(value))
    longest = max((np.size(own) for own in seen.values() if isinstance(own, np.ndarray)), default=0)
    longest = max([longest, *(len(own) for own in seen.values() if isinstance(own, list))])
    knots = np.unique(np.concatenate(grids)) if grids else np.zeros(0)
    return Contents(knots, numbers, longest)


def _grid(value: Any) -> Array | None:
    if isinstance(value, np.ndarray):  # perhaps for np.interp, or the times of pulses
        rises = (
            value.ndim == 1 and value.dtype.kind == "f" and len(value) > 1 and (value[1:] > value[:-1]).all()
        )
        return value[np.isfinite(value)].astype(float) if rises else None
    if isinstance(value, types.FunctionType | types.CodeType | list | tuple | dict) or not is_table(value):
        return None
    if type(value).__name__ == "InterCoefficient":
        grid = value.__reduce__()[1][0]
    else:
        grid = (
            value.get_knots() if hasattr(value, "get_knots") else getattr(value, "x", getattr(value, "t", ()))
        )
    return np.asarray(grid, dtype=float).ravel()


def _held_by(value: Any) -> Iterable[Any]:
    if isinstance(value, types.FunctionType):
        if not _is_users(value) and not hasattr(value, "__wrapped__"):
            return ()
        defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        read = map(value.__globals__.get, sorted(names_in(value.__code__)))
        return [*defaults, *_closure(value), *read, value.__code__]
    if isinstance(value, types.CodeType):
        return [own for own in value.co_consts if own != 0]
    if isinstance(value, list | tuple | set | dict):
        return list(value.values() if isinstance(value, dict) else value)[:_MOST_ITEMS]
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, types.MethodType):
        return [value.__self__, value.__func__]
    if _is_from(value, "qutip.core.cy.coefficient"):
        return value.__reduce__()[1:]  # QuTiP shows what it holds only to pickle
    if isinstance(value, type):
        return list(vars(value).values()) if _is_users(value) else ()
    if _is_users(type(value)) and hasattr(value, "__dict__"):
        return [*vars(value).values(), type(value)]
    return (
        [inspect.getattr_static(value, name, None) for name in ("pyfunc", "py_func")]
        if callable(value)
        else ()
    )


def _closure(function: types.FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            values.append(cell.cell_contents)
    return values


def with_numpy_for_math(function: Callable[..., Any], depth: int = 2) -> Callable[..., Any]:
    """A copy that calls np.cos for math.cos, and so on, and so may take arrays. Itself, if it calls none."""
    if isinstance(function, types.BuiltinFunctionType) and function.__self__ is math:
        return _FOR_ARRAYS.get(function, function)
    if isinstance(function, functools.partial):
        inner = with_numpy_for_math(function.func, depth)
        return (
            function
            if inner is function.func
            else functools.partial(inner, *function.args, **function.keywords)
        )
    if not (depth and isinstance(function, types.FunctionType) and _is_users(function)):
        return function

    def swapped(value: Any) -> Any:
        return _MATH_FOR_ARRAYS if value is math else with_numpy_for_math(value, depth - 1)

    home, held = function.__globals__, _closure(function)
    read = {name: home[name] for name in names_in(function.__code__) if name in home}
    before = [*read.values(), *held]
    after = list(map(swapped, before))
    if all(a is b for a, b in zip(before, after, strict=True)) or len(held) < len(function.__closure__ or ()):
        return function
    scope, cells = home | dict(zip(read, after, strict=False)), tuple(map(types.CellType, after[len(read) :]))
    twin = types.FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin
