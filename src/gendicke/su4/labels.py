"""The two ways to name a basis element: counts (α, β, γ, δ) of u, d, s, c, and labels (q, q3, σ3)."""

import functools
import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate
from typing import Any, NoReturn, TypeAlias

from gendicke.su4.lookup import NormalisingDict
from gendicke.su4.scalars import is_scalar, is_symbolic
from gendicke.support.checks import as_integer

Counts: TypeAlias = tuple[int, ...]
Label: TypeAlias = tuple[Any, ...]

FLAVOURS = "udsc"
ENTRIES = ((0, 0), (1, 1), (0, 1), (1, 0))
"""Where u = |1><1|, d = |0><0|, s = |1><0| and c = |0><1| sit in a 2×2 matrix, whose index 0 is excited."""
TRANSPOSED = (0, 1, 3, 2)


def as_size(Z: Any) -> int:
    return as_integer(Z, "Z", 1)


@functools.lru_cache(maxsize=2**16)
def half(twice: int) -> int | Fraction:
    return Fraction(twice, 2) if twice % 2 else twice // 2


def label_of(counts: Counts) -> Label:
    alpha, beta, gamma, delta = counts
    return half(alpha + beta), half(alpha - beta), half(gamma - delta)


def transposed(counts: Counts) -> Counts:
    return tuple(counts[flavour] for flavour in TRANSPOSED)


def multinomial(counts: Counts) -> int:
    """The number of distinct terms in a basis element."""
    return math.prod(map(math.comb, accumulate(counts), counts))


def basis_order(counts: Counts) -> tuple[int, int, int]:
    """The key that sorts by descending q, then q3, then σ3."""
    return counts[2] + counts[3], counts[1], counts[3]


def all_counts(Z: int) -> Iterator[Counts]:
    for coherent in range(Z + 1):
        for beta in range(Z - coherent + 1):
            for delta in range(coherent + 1):
                yield Z - coherent - beta, beta, coherent - delta, delta


def _plain(value: Any) -> Any:
    """A label as a number that compares and hashes like the Fraction of the same value."""
    if isinstance(value, int | Fraction | float):
        return value
    if is_symbolic(value):
        return float(value) if value.is_number and value.is_real else value
    return value.item() if is_scalar(value) and hasattr(value, "item") else value


def _twice(value: Any, name: str, lowest: int, highest: int, step: int, where: str) -> int:
    number = _plain(value)
    is_real = isinstance(number, int | Fraction | float) and not isinstance(number, bool)
    if is_real and lowest <= 2 * number <= highest and (2 * number - lowest) % step == 0:
        return int(2 * number)
    allowed = f"from {half(lowest)} to {half(highest)} in steps of {half(step)}" if lowest < highest else "0"
    error = ValueError if is_scalar(value) else TypeError
    raise error(f"{name} must be {allowed} {where}, got {value if is_scalar(value) else repr(value)}.")


def counts_of(Z: int, q: Any, q3: Any, sigma3: Any) -> Counts:
    """The counts for labels that a user gave."""
    diagonal = _twice(q, "q", 0, Z, 1, f"for Z = {Z}")
    coherent = Z - diagonal
    alpha = (diagonal + _twice(q3, "q3", -diagonal, diagonal, 2, f"for q = {half(diagonal)}")) // 2
    where = f"for Z = {Z} and q = {half(diagonal)}, where σ = Z/2 - q = {half(coherent)}"
    gamma = (coherent + _twice(sigma3, "sigma3", -coherent, coherent, 2, where)) // 2
    return alpha, diagonal - alpha, gamma, coherent - gamma


class Coefficients(NormalisingDict[Any]):
    """A read-only dict keyed by (q, q3, σ3) in any type of number. A valid label that is absent gives 0."""

    def __init__(self, Z: int, entries: dict[Label, Any]) -> None:
        super().__init__(entries)
        self._Z = Z

    def _key(self, label: Any) -> Any:
        return tuple(map(_plain, label)) if hasattr(label, "__iter__") else label

    def __missing__(self, label: Any) -> int:
        if not isinstance(label, tuple) or len(label) != 3:
            raise KeyError(f"A key is (q, q3, sigma3), got {label!r}.")
        try:
            counts_of(self._Z, *label)
        except (TypeError, ValueError) as error:
            raise KeyError(str(error)) from None
        return 0

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(
            "coefficients is read-only. Change a dict(...) of it, and pass that to su4.Expansion."
        )

    __setitem__ = __delitem__ = __ior__ = update = setdefault = pop = popitem = clear = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return Coefficients, (self._Z, dict(self))

    def __repr__(self) -> str:
        return "{" + ", ".join(f"({q}, {q3}, {s3}): {value!r}" for (q, q3, s3), value in self.items()) + "}"
