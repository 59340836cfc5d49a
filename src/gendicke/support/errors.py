"""The library's own exceptions and warnings."""


class ConvergenceError(RuntimeError):
    """A numerical method did not reach its tolerance."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked."""


class CutoffWarning(AccuracyWarning):
    """A mode's Fock cutoff affects the result."""
