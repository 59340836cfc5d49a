"""Complex numbers, and arrays of them, with as many digits as a calculation needs.

A variance of 10^9 atoms is a difference of numbers 10^9 times larger, and a decay rate may be 10^-15 of the
level spacing. Doubles lose either, and the matrices of one atom are small enough to afford decimals.
"""

import decimal
from collections.abc import Callable
from contextlib import AbstractContextManager
from decimal import Decimal
from typing import Any

import numpy as np

as_decimals = np.frompyfunc(Decimal, 1, 1)
"""Floats as decimals, exactly."""


def digits(count: float) -> AbstractContextManager[Any]:
    """Arithmetic with this many digits, whatever the user's own decimal settings are."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    context = decimal.Context(int(count) + 1, decimal.ROUND_HALF_EVEN, -9999, 9999, traps=traps)
    return decimal.localcontext(context)


class Precise:
    """`real + i imag`, where both are decimals or integers, or arrays of them."""

    __slots__ = ("imag", "real")

    def __init__(self, real: Any, imag: Any = 0) -> None:
        self.real = real
        self.imag = imag

    @staticmethod
    def of(value: Any) -> "Precise":
        """A complex number or array, exactly."""
        array = np.asarray(value, dtype=complex)
        return Precise(as_decimals(array.real), as_decimals(array.imag)) if array.any() else ZERO

    def rounded(self) -> Any:
        return np.asarray(self.real, dtype=float) + 1j * np.asarray(self.imag, dtype=float)

    def __add__(self, other: "Precise") -> "Precise":
        if self is ZERO or other is ZERO:
            return other if self is ZERO else self
        return Precise(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Precise") -> "Precise":
        return self + other * -1

    def __mul__(self, other: "Precise | Decimal | int") -> "Precise":
        if isinstance(other, Precise):
            return self.product(other, lambda a, b: a * b)
        return Precise(self.real * other, self.imag * other) if other and self is not ZERO else ZERO

    def product(self, other: "Precise", multiply: Callable[[Any, Any], Any]) -> "Precise":
        """Any bilinear product, such as `np.matmul` or `np.kron`."""
        if self is ZERO or other is ZERO:
            return ZERO
        return Precise(
            multiply(self.real, other.real) - multiply(self.imag, other.imag),
            multiply(self.real, other.imag) + multiply(self.imag, other.real),
        )

    def conj(self) -> "Precise":
        return self if self is ZERO else Precise(self.real, -self.imag)

    def dag(self) -> "Precise":
        return self if self is ZERO else Precise(self.real.T, -self.imag.T)


ZERO = Precise(0)
"""Zero of any shape. Arithmetic skips it, which is how sparse models stay cheap."""

ONE = Precise(1)
HALF = Decimal("0.5")
