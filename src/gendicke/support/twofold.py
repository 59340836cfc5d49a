"""Real numbers to 32 digits, each as the sum of two doubles.

An optical frequency times a second is 10^15 radians, so its phase needs more digits than a double has. The
sum or product of two doubles is exactly its rounded value plus another double, which a few more operations
find (Knuth's and Dekker's methods).
"""

import dataclasses
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from gendicke.support.arrays import Array, Ints

PLAIN_ANGLE = 1e6
"""Up to so many radians, double precision gives a phase to 1e-10."""

_SPLITTER = 2.0**27 + 1


def _halves(x: Array) -> tuple[Array, Array]:
    """Two numbers of 26 bits that add up to x, so that their products are exact."""
    scaled = _SPLITTER * x
    upper = scaled - (scaled - x)
    return upper, x - upper


def _product(x: Array, y: Array) -> tuple[Array, Array]:
    """The rounded product, and what the rounding lost."""
    rounded, (a, b), (c, d) = x * y, _halves(x), _halves(y)
    return rounded, ((a * c - rounded) + a * d + b * c) + b * d


def _sum(x: Array, y: Array) -> tuple[Array, Array]:
    """The rounded sum, and what the rounding lost."""
    rounded = x + y
    share = rounded - x
    return rounded, (x - (rounded - share)) + (y - share)


@dataclasses.dataclass(frozen=True)
class Twofold:
    """An array of numbers `high + low`, where `high` is the nearest double."""

    high: Array
    low: Array

    @classmethod
    def of(cls, values: Array | float) -> "Twofold":
        high = np.asarray(values, dtype=float)
        return cls(high, np.zeros_like(high))

    @classmethod
    def of_fractions(cls, values: Sequence[Fraction]) -> "Twofold":
        lows = [value - Fraction(float(value)) for value in values]
        return cls(np.array(values, dtype=float), np.array(lows, dtype=float))

    @classmethod
    def stacked(cls, numbers: Sequence["Twofold"]) -> "Twofold":
        return cls(np.array([own.high for own in numbers]), np.array([own.low for own in numbers]))

    def __len__(self) -> int:
        return len(self.high)

    def __getitem__(self, index: Ints | int | tuple[slice, None]) -> "Twofold":
        return Twofold(self.high[index], self.low[index])

    def __add__(self, other: "Twofold") -> "Twofold":
        high, lost = _sum(self.high, other.high)
        return Twofold(*_sum(high, lost + (self.low + other.low)))

    def __sub__(self, other: "Twofold") -> "Twofold":
        return self + Twofold(-other.high, -other.low)

    def __mul__(self, factors: Array | float) -> "Twofold":
        factors = np.asarray(factors, dtype=float)
        high, lost = _product(self.high, factors)
        return Twofold(*_sum(high, lost + self.low * factors))

    def distinct(self) -> tuple["Twofold", Ints]:
        """The different numbers, and which of them each one is."""
        values, which = np.unique(
            self.high + 1j * self.low if self.low.any() else self.high, return_inverse=True
        )
        return Twofold(values.real, values.imag), which

    def phases(self, times: Array | float) -> Array:
        """exp(-i · number · time), for arrays that broadcast."""
        times = np.asarray(times, dtype=float)
        if np.abs(self.high).max(initial=0) * np.abs(times).max(initial=0) <= PLAIN_ANGLE:
            return np.exp(-1j * (self.high * times))
        # The sine and cosine of any double are right to the last digit, so each piece gets its own factor.
        angle, lost = _product(self.high, times)
        return np.exp(-1j * angle) * np.exp(-1j * (lost + self.low * times))
