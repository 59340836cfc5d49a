"""Sums of named things, written as text and as LaTeX."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from gendicke.su4.scalars import export, is_symbolic, sympy

SHOWN_TERMS = 24
DIGITS_SHOWN = 6


def number(value: Any, latex: bool, digits: int) -> str:
    """A scalar, bracketed where it could not otherwise stand as a factor."""
    if is_symbolic(value):
        text = sympy().latex(value) if latex else str(value)
        if not value.is_Add:
            return text
        return rf"\left({text}\right)" if latex else f"({text})"
    value = export(value)
    if isinstance(value, int | Fraction):
        if not latex or value.denominator == 1:
            return str(value)
        return rf"{'-' if value < 0 else ''}\frac{{{abs(value.numerator)}}}{{{value.denominator}}}"
    if value.imag:
        unit = "i" if latex else "j"
        imaginary = _decimal(value.imag, latex, digits) + unit
        if not value.real:
            return imaginary
        return f"({_decimal(value.real, latex, digits)}{'+' if value.imag > 0 else ''}{imaginary})"
    return _decimal(value.real, latex, digits)


def _decimal(value: Any, latex: bool, digits: int) -> str:
    text = f"{value:.{digits}g}"
    mantissa, _, exponent = text.partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if latex and exponent else text


def linear_combination(
    terms: Sequence[tuple[Any, str]], latex: bool, left_out: int = 0, digits: int = DIGITS_SHOWN
) -> str:
    """The sum of (coefficient, name) pairs. An empty name stands for 1."""
    pieces = []
    for value, name in terms:
        factor = number(value, latex, digits)
        sign, factor = ("-", factor[1:].lstrip()) if factor.startswith("-") else ("+", factor)
        factors = [name] if factor == "1" and name else [factor, name]
        pieces += [sign, (r"\, " if latex else " ").join(filter(None, factors))]
    if left_out:
        pieces += [
            "+",
            rf"\dots\ (\text{{{left_out} more terms}})" if latex else f"... ({left_out} more terms)",
        ]
    if not pieces:
        return "0"
    return ("-" if pieces[0] == "-" else "") + " ".join(pieces[1:])
