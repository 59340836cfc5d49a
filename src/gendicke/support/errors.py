"""The library's own exceptions and warnings."""

import inspect


class ConvergenceError(RuntimeError):
    """A numerical method did not reach its tolerance."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked."""


class CutoffWarning(AccuracyWarning):
    """A mode's Fock cutoff affects the result."""


def user_stacklevel() -> int:
    """The `stacklevel` at which a warning raised by the caller points at the user's own line."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gendicke."):
        frame, level = frame.f_back, level + 1
    return level
