"""Reading the times of pulses off a formula, by calling it with a stand-in for t that watches what it does.

However short a pulse is, its formula names its time: `t0 <= t` flips there, or `(t - t0) ** 2` vanishes. The
stand-in follows each value that is a straight line in t. Where one is compared, or goes into any other
function, it notes the time at which the line crosses the other side, or zero.
"""

import cmath
import dataclasses
import itertools
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from gendicke.support.arrays import Array

_MOST_CALLS = 64
_MOST_PERIODS = 8
_MOST_OPERATIONS = 20_000  # about a tenth of a second
_SUMS = {np.add, np.subtract, np.negative, np.positive, np.conjugate}
_COMPARISONS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "maximum", "minimum"}
_NEVER_REPEATING = {"multiply", "divide", "power", "square", "sqrt", "reciprocal", "absolute", "fabs"}
_NEVER_REPEATING |= {"exp", "log", "cosh", "sinh", "tanh", "arctan", "erf", "erfc", "sign", "heaviside"}


@dataclasses.dataclass
class Trace:
    """What a formula did with t, in a run that lasts for `span`."""

    span: float
    times: set[float] = dataclasses.field(default_factory=set)
    """Where something in it flips or vanishes."""
    poles: set[float] = dataclasses.field(default_factory=set)
    """Those of them at which it divides by zero."""
    complete: bool = True
    """Whether t was followed throughout, and went into nothing that could repeat a pulse."""
    muted: bool = False
    """Whether a function of t was multiplied by zero."""
    rounded_slope: float = 0.0
    """The steepest line that was made a whole number, as for an index."""
    branches: bool = False
    operations: int = 0

    def note(self, offset: Any, slope: Any) -> None:
        """Where a line, or each of an array of them, comes nearest to zero."""
        if isinstance(offset, np.ndarray) or isinstance(slope, np.ndarray):
            roots = np.ravel(-offset / slope).real
            self.times.update(roots[np.isfinite(roots)].tolist())
        elif slope and cmath.isfinite(root := -offset / slope):
            self.times.add(float(root.real))


class _Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """A `value` that is `offset + slope · t` near the present time. If it is no line, they are NaN."""

    def __init__(self, trace: Trace, value: Any, offset: Any = math.nan, slope: Any = math.nan) -> None:
        self.trace, self.value, self.offset, self.slope = trace, value, offset, slope
        self.root, self.at_root = (-offset / slope).real if np.ndim(slope) == 0 and slope else math.nan, 0.0
        """The time at which the line that it was made from is zero, and its own value then."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        self.trace.operations += 1
        operands = [own if isinstance(own, _Traced) else _Traced(self.trace, own, own, 0.0) for own in inputs]
        result = getattr(ufunc, method)(*(own.value for own in operands))
        if isinstance(result, np.bool_):
            result = bool(result)
        offset, slope = self._line(ufunc, result, operands[0], operands[-1])
        if isinstance(result, np.ndarray):  # such as t - centres
            self.trace.note(offset, slope)
            self.trace.complete = False
        elif isinstance(result, np.inexact) and slope != 0:
            result = _Traced(self.trace, result, offset, slope)
            if cmath.isnan(slope):
                last = self if operands[-1].slope == 0 else operands[-1]
                result.root = last.root
                result.at_root = ufunc(*(own.at_root if own is last else own.value for own in operands))
                if not cmath.isfinite(result.at_root):
                    self.trace.poles.add(float(last.root))
        return result

    def _line(self, ufunc: np.ufunc, result: Any, a: "_Traced", b: "_Traced") -> tuple[Any, Any]:
        """The offset and the slope of the result. With one operand, `a` is `b`."""
        trace = self.trace
        if ufunc in _SUMS:
            return ufunc(*(a.offset, b.offset)[: ufunc.nin]), ufunc(*(a.slope, b.slope)[: ufunc.nin])
        if ufunc is np.multiply and (a.slope == 0 or b.slope == 0):
            line, factor = (b, a.value) if a.slope == 0 else (a, b.value)
            trace.muted |= isinstance(factor, numbers.Number) and factor == 0
            return line.offset * factor, line.slope * factor
        if ufunc is np.divide and b.slope == 0:
            return a.offset / b.value, a.slope / b.value
        if ufunc.__name__ in _COMPARISONS:
            trace.note(a.offset - b.offset, a.slope - b.slope)
            trace.branches = True
            chosen = a if np.all(result == a.value) else b
            return (
                (chosen.offset, chosen.slope) if ufunc in (np.maximum, np.minimum) else (math.nan, math.nan)
            )
        if ufunc is np.remainder and b.slope == 0 and np.ndim(result) == 0:
            return self._wrapped(a, b.value, result)
        if ufunc in (np.floor, np.rint, np.floor_divide):
            a._note_rounding(b.value if b.slope == 0 else 1)
        trace.note(a.offset, a.slope)
        trace.note(b.offset, b.slope)
        is_complex = isinstance(result, complex)
        trace.complete &= ufunc.__name__ in _NEVER_REPEATING and not is_complex
        if ufunc in (np.absolute, np.fabs) and not isinstance(a.value, complex):
            trace.branches = True
            return (a.offset, a.slope) if a.value >= 0 else (-a.offset, -a.slope)
        return math.nan, math.nan

    def _wrapped(self, line: "_Traced", modulus: float, result: float) -> tuple[Any, Any]:
        """The line of `line % modulus`. If there are few periods, each is visited like a branch."""
        offset = line.offset - np.rint((line.value - result) / modulus) * modulus
        if self.trace.span * abs(line.slope) <= _MOST_PERIODS * abs(modulus):
            self.trace.branches = True
            self.trace.note(np.array([offset, offset - modulus]), line.slope)
        else:
            self.trace.complete = False
        return offset, line.slope

    def _note_rounding(self, unit: Any = 1) -> None:
        if np.ndim(unit) == 0 and (slope := abs(self.slope / unit)) > self.trace.rounded_slope:
            self.trace.rounded_slope = float(slope)

    def _lost(self) -> Any:
        """The plain value, for code that cannot take the stand-in."""
        self.trace.note(self.offset, self.slope)
        self.trace.complete = False
        return self.value

    def __float__(self) -> float:
        return float(self._lost())

    def __complex__(self) -> complex:
        return complex(self._lost())

    def __int__(self) -> int:
        self._note_rounding()
        return int(self._lost())

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __round__(self, digits: int | None = None) -> Any:
        self._note_rounding()
        return round(float(self), digits)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._lost(), dtype=dtype)


numbers.Real.register(_Traced)


def trace_of(formula: Callable[[Any], Any], start: float, end: float) -> Trace:
    """A formula that branches is called again between the times found so far, until no new one turns up."""
    trace, pending, visited = Trace(end - start), [start + (end - start) / math.e], list[float]()
    while pending:
        if len(visited) >= _MOST_CALLS or trace.operations > _MOST_OPERATIONS:
            trace.complete = False
            break
        visited.append(t := pending.pop())
        try:
            with np.errstate(all="ignore"):
                formula(_Traced(trace, np.float64(t), 0.0, 1.0))
        except Exception:  # whatever it does with something that is no float; the times so far still count
            trace.complete = False
        if trace.branches and not pending:
            edges = sorted({start, end, *(own for own in trace.times if start < own < end)})
            unseen = [
                (a, b) for a, b in itertools.pairwise(edges) if not any(a <= own <= b for own in visited)
            ]
            pending = [(a + b) / 2 for a, b in unseen]  # the last first, since it passes most comparisons
    return trace
