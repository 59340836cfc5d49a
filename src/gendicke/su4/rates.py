"""The constants of the paper's master equation, checked."""

from fractions import Fraction
from typing import Any, NamedTuple

from gendicke.su4.accuracy import ROUNDING
from gendicke.su4.scalars import Kind, as_scalar, export, is_symbolic, kind_of, lift
from gendicke.su4.wide import precision


def _as_real(value: Any, name: str) -> Any:
    scalar = as_scalar(value, name)
    if scalar.is_real is False if is_symbolic(scalar) else scalar.imag:
        raise ValueError(f"{name} must be real, got {value}.")
    return scalar


def _is_negative(scalar: Any) -> bool:
    """For symbols, whether their assumptions prove it."""
    return bool(scalar.is_negative if is_symbolic(scalar) else scalar < 0)


def as_time(t: Any, signed: bool = False) -> Any:
    time = _as_real(t, "t")
    if not signed and _is_negative(time):
        raise ValueError(f"t must be at least 0, got {t}.")
    return time


class Rates(NamedTuple):
    B: Any
    C: Any
    s: Any

    @staticmethod
    @precision()
    def checked(B: Any, C: Any, s: Any) -> "Rates":
        """From a user's values, for which the evolution must be completely positive."""
        B, s = _as_real(B, "B"), _as_real(s, "s")
        if _is_negative(B):
            raise ValueError(f"B must be at least 0, got {export(B)}.")
        if _is_negative(s) or _is_negative(1 - s):
            raise ValueError(
                f"s must be in the range [0, 1], from pure damping to full pumping, got {export(s)}."
            )
        least = B * lift(Fraction(1, 2), kind_of(B))
        if C is None:
            return Rates(B, least, s)
        C = _as_real(C, "C")
        kind = kind_of(B, C)
        excess = lift(C, kind) - lift(least, kind)
        if not _is_negative(excess):
            return Rates(B, C, s)
        if kind is Kind.WIDE and -excess <= 4 * ROUNDING * lift(least, kind):  # B/2, rounded another way
            return Rates(B, lift(least, kind), s)
        raise ValueError(
            f"C must be at least B/2 = {export(least)}, got {export(C)}. "
            "Below that the dephasing rate is negative. C=None gives B/2."
        )

    def lifted(self, kind: Kind) -> "Rates":
        return Rates(*(lift(value, kind) for value in self))
