"""Copying and comparing a user's function together with the variables that it reads."""

import contextlib
import copy
import types
from collections.abc import Callable
from typing import Any

import numpy as np


def frozen(f: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of f that keeps the present values of the variables that it reads.

    f is called only when a solver needs it. By then, in `[gd.function(lambda m: m == k, Jz) for k in ks]`,
    every lambda would see the last k.
    """
    return _frozen(f, getattr(f, "__globals__", None), {})


def _frozen(value: Any, home: dict[str, Any] | None, seen: dict[int, Any]) -> Any:
    if isinstance(value, types.FunctionType):
        if id(value) not in seen and value.__globals__ is home:  # a library's functions stay as they are
            _copy_function(value, seen)
        return seen.get(id(value), value)
    if isinstance(value, types.ModuleType):
        return value
    try:
        return copy.deepcopy(value)
    except Exception:  # such as an open file
        return value


def names_in(code: types.CodeType) -> set[str]:
    """The global names and attributes that some code reads."""
    inner = (names_in(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)


def _copy_function(f: types.FunctionType, seen: dict[int, Any]) -> None:
    home, cells = f.__globals__, f.__closure__ or ()
    read = [name for name in names_in(f.__code__) if name in home]
    if not cells and not f.__defaults__ and all(isinstance(home[name], types.ModuleType) for name in read):
        return
    scope = {name: home[name] for name in home.keys() & {"__builtins__", "__name__", "__package__"}}
    twin = types.FunctionType(f.__code__, scope, f.__name__, None, tuple(types.CellType() for _ in cells))
    seen[id(f)] = twin
    twin.__defaults__ = f.__defaults__ and tuple(_frozen(value, home, seen) for value in f.__defaults__)
    twin.__kwdefaults__ = f.__kwdefaults__
    scope.update((name, _frozen(home[name], home, seen)) for name in read)
    for cell, own in zip(cells, twin.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            own.cell_contents = _frozen(cell.cell_contents, home, seen)


def _read_by(f: types.FunctionType) -> list[Any]:
    values = [f.__globals__.get(name) for name in sorted(names_in(f.__code__))]
    for cell in f.__closure__ or ():
        with contextlib.suppress(ValueError):
            values.append(cell.cell_contents)
    return [values, f.__defaults__, f.__kwdefaults__]


def alike(a: Any, b: Any, callers: tuple[Any, ...] = ()) -> bool:
    """Whether two frozen functions are sure to agree: they have the same code, and read equal values."""
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, types.FunctionType):
        return a.__code__ == b.__code__ and (a in callers or alike(_read_by(a), _read_by(b), (*callers, a)))
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(alike(x, y, callers) for x, y in zip(a, b, strict=True))
    if isinstance(a, dict):
        return alike(list(a.items()), list(b.items()), callers)
    if isinstance(a, np.ndarray | np.generic):
        return np.array_equal(a, b)
    return (a == b) is True
