"""The arithmetic that expansions and superoperators share."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any

from gendicke.su4.scalars import Kind, as_scalar, is_scalar, kind_of
from gendicke.su4.wide import precision


class Linear(ABC):
    """An immutable element of a vector space over all three kinds of scalar."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to __rmul__

    @abstractmethod
    def __add__(self, other: Any) -> Any: ...

    @abstractmethod
    def _scaled(self, factor: Any) -> Any: ...

    @abstractmethod
    def _written(self, latex: bool) -> str: ...

    def __radd__(self, other: Any) -> Any:
        return self.__add__(other)

    def __sub__(self, other: Any) -> Any:
        return self + -other if isinstance(other, Linear) or is_scalar(other) else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    def __neg__(self) -> Any:
        return self * -1

    def __pos__(self) -> Any:
        return self

    @precision()
    def __rmul__(self, factor: Any) -> Any:
        return self._scaled(as_scalar(factor, "A factor")) if is_scalar(factor) else NotImplemented

    def __mul__(self, factor: Any) -> Any:
        return self.__rmul__(factor)

    @precision()
    def __truediv__(self, divisor: Any) -> Any:
        if not is_scalar(divisor):
            return NotImplemented
        divisor = as_scalar(divisor, "A divisor")
        if not divisor:
            raise ZeroDivisionError("A divisor must not be zero.")
        return self._scaled(Fraction(1, divisor) if kind_of(divisor) is Kind.EXACT else 1 / divisor)

    @precision()
    def __repr__(self) -> str:
        return self._written(latex=False)

    @precision()
    def _repr_latex_(self) -> str:
        return f"${self._written(latex=True)}$"
