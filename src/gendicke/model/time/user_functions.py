"""How a user's function of time takes `args`."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gendicke.model.time.contents import is_table


def _with_dictionary(function: Callable[..., Any], args: Mapping[str, Any], t: float) -> Any:
    return function(t, args)


def _with_presumed_dictionary(
    function: Callable[..., Any], args: Mapping[str, Any], hint: str, t: float
) -> Any:
    try:
        return function(t, args)
    except TypeError as error:
        raise TypeError(f"{hint} ({error})") from error


def _takes_only_time(function: Callable[..., Any]) -> bool:
    """A quick answer for the commonest case, since reading a signature is slow."""
    if not inspect.isfunction(function):
        return False
    return function.__code__.co_argcount == 1 and not function.__code__.co_kwonlyargcount


def bind_args(function: Callable[..., Any], args: Mapping[str, Any], name: str) -> Callable[[float], Any]:
    """f(t), f(t, args), f(t, *rest), or f(t, w, ...) with the further names looked up in `args`."""
    if hasattr(function, "replace_arguments"):  # from qutip.coefficient
        return function.replace_arguments(dict(args))
    if not args and (inspect.isbuiltin(function) or _takes_only_time(function)):
        return function
    plain = function.pyfunc if isinstance(function, np.vectorize) else function
    owner = getattr(plain, "func", plain)
    owner = getattr(owner, "__self__", owner)
    # The further parameters of a library's function are its own options, such as a spline's `nu`.
    library = str(getattr(owner, "__module__", "")).partition(".")[0] in ("numpy", "scipy")
    try:
        parameters = list(inspect.signature(plain).parameters.values())
    except (TypeError, ValueError):  # a built-in
        return function
    if library or isinstance(owner, np.ufunc) or is_table(owner):
        return function
    if not parameters:
        raise TypeError(f"{name} must be a function of t, got one with no arguments. Write lambda t: ...")
    further = parameters[1:]
    named = [p for p in further if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    missing = [p.name for p in named if p.default is p.empty and p.name not in args]
    takes_all = any(p.kind is p.VAR_KEYWORD for p in further)
    starred = bool(args and further) and further[0].kind is further[0].VAR_POSITIONAL
    takes_dict = bool(named) and named[0].name == "args" and named[0].kind is not named[0].KEYWORD_ONLY
    if takes_dict or (starred and not takes_all and not named):
        return functools.partial(_with_dictionary, function, args)
    if missing:
        hint = f"{name} takes {', '.join(missing)}, which args does not hold. Add them to args."
        if missing != [named[0].name]:
            raise TypeError(hint)
        return functools.partial(_with_presumed_dictionary, function, args, hint)
    keywords = dict(args) if takes_all else {p.name: args[p.name] for p in named if p.name in args}
    return functools.partial(function, **keywords) if keywords else function
