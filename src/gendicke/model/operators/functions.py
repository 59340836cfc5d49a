"""The kinds of function that an operator can hold: the exponential, a high power, and the user's own."""

import contextlib
import pickle
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gendicke.model.operators.closures import alike
from gendicke.model.operators.expression import Function, Sum
from gendicke.support.arrays import Array
from gendicke.support.checks import is_number
from gendicke.support.errors import AccuracyWarning, user_stacklevel

ScalarFunction: TypeAlias = Callable[[Any], Any]
"""Takes a real number, or an array of them, to a number or an array."""

_SURELY_WHOLE = 1e-3  # a phase that is this near a quarter turn was meant to be one
_CANCELLED = 1e-12  # of an exponent: noise that three digits of cancellation have left
_NOTICEABLE = 1e-6  # the noise is a generous bound, so this is about what the default rtol promises
_QUARTER_TURNS = np.array([1, 1j, -1, -1j])


class UndefinedValue(ValueError):
    """A function has no finite value at one of its argument's eigenvalues."""


def snapped(values: Array, noise: Array | float) -> Array:
    """Real values, with those that differ from a multiple of 1/4 only by rounding made exact.

    The eigenvalues of spins and photon numbers are such multiples, and `m == 0` or `n % 2` must see them so.
    """
    nearest = np.round(4 * values) / 4
    return np.where(np.abs(values - nearest) <= noise, nearest, values) + 0.0


def _finite(results: Array, values: Array, name: str) -> Array:
    if not (finite := np.isfinite(results)).all():
        raise UndefinedValue(
            f"{name} overflows at the eigenvalue {values[~finite][0]:.6g} of A. Scale A down or subtract a "
            "constant from it; for a Gibbs state use gd.thermal_state."
        )
    return results if results.imag.any() else results.real


def _warn_of_cancellation(exponents: Array, noise: Array) -> None:
    """A large exponent is as uncertain as the user's own numbers. A small one from large terms is worse."""
    error = noise[noise > _CANCELLED * np.abs(exponents)].max(initial=0)
    if error > _NOTICEABLE:
        warnings.warn(
            f"The terms of A cancel in some of its eigenvalues, so rounding leaves A.expm() uncertain by up "
            f"to {min(error, 1):.1g} there. Write a function of Jz or of a photon number with gd.function, "
            "which multiplies nothing out; or use lower powers, or fewer atoms.",
            AccuracyWarning,
            stacklevel=user_stacklevel(),
        )


class Exponential(Function):
    def of_values(self, values: Array, noise: Array | float) -> Array:
        # Whole quarter turns are exact, so that a parity is ±1 at any size.
        quarters = np.round(values.imag / (np.pi / 2))
        whole = np.abs(values.imag - quarters * (np.pi / 2)) <= noise
        _warn_of_cancellation(values, np.where(whole & (noise < _SURELY_WHOLE), 0, noise))
        phases = np.where(whole, _QUARTER_TURNS[(quarters % 4).astype(int)], np.exp(1j * values.imag))
        with np.errstate(over="ignore", invalid="ignore"):
            return _finite(np.exp(values.real) * phases, values, "A.expm()")

    def of_matrix(self, matrix: Array) -> Array:
        from scipy import linalg, sparse
        from scipy.sparse.csgraph import shortest_path

        with np.errstate(over="ignore", invalid="ignore"):
            result = _bounded(linalg.expm(matrix), "A.expm()")
        # Rounding must not lead where A does not.
        return result * np.isfinite(shortest_path(sparse.csr_array(matrix != 0), unweighted=True))

    def adjoint(self, argument: Sum) -> Function:
        return Exponential(argument, self.phase)

    def format(self, argument: str) -> str:
        return f"exp({argument})"


def _bounded(matrix: Array, name: str) -> Array:
    if not np.isfinite(matrix).all():
        raise UndefinedValue(f"The entries of {name} overflow. Scale A down.")
    return matrix


class Power(Function):
    """A power whose polynomial would have too many terms, or terms that cancel."""

    def __init__(self, argument: Sum, phase: complex | None, exponent: int) -> None:
        super().__init__(argument, phase, exponent)
        self.exponent = exponent

    def of_values(self, values: Array, noise: Array | float) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            if not values.imag.any():
                results = snapped(values.real, noise) ** self.exponent
            elif not values.real.any():
                results = snapped(values.imag, noise) ** self.exponent * _QUARTER_TURNS[self.exponent % 4]
            else:
                results = values**self.exponent
        return _finite(results, values, f"A**{self.exponent}")

    def of_matrix(self, matrix: Array) -> Array:
        triangular = not (np.triu(matrix).any() and np.tril(matrix).any())
        if triangular and self.exponent >= len(matrix):  # zero, though lower powers may overflow
            return np.zeros_like(matrix)
        with np.errstate(over="ignore", invalid="ignore"):
            return _bounded(np.linalg.matrix_power(matrix, self.exponent), f"A**{self.exponent}")

    def adjoint(self, argument: Sum) -> Function:
        return Power(argument, self.phase, self.exponent)

    def format(self, argument: str) -> str:
        return f"({argument})^{self.exponent}"


class _Pickled(bytes):
    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (bytes(self),)


class UserFunction(Function):
    """`f` of a Hermitian operator, or the complex conjugate of that. A `real` one is its own adjoint."""

    def __init__(self, argument: Sum, f: ScalarFunction, real: bool, conjugated: bool = False) -> None:
        super().__init__(argument, 1, real, conjugated)
        self.f = f
        self.real = real
        self.conjugated = conjugated

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and super().__eq__(other) and alike(self.f, other.f)

    __hash__ = Function.__hash__

    def __deepcopy__(self, memo: dict[int, Any]) -> "UserFunction":
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Pickle knows functions only by name, which neither a lambda nor a frozen copy has."""
        with contextlib.suppress(ImportError):
            import cloudpickle

            return vars(self) | {"f": _Pickled(cloudpickle.dumps(self.f))}
        return vars(self)

    def of_values(self, values: Array, noise: Array | float) -> Array:
        distinct, which = np.unique(snapped(values.real, noise), return_inverse=True)
        results = tabulate(self.f, distinct)
        if not (finite := np.isfinite(results)).all():
            raise UndefinedValue(
                f"In gd.function(f, A), f must be finite at every eigenvalue of A, got "
                f"f({distinct[~finite][0]:.15g}) = {results[~finite][0]}. Give f a value there, such as 0."
            )
        if not results.imag.any():
            return results.real[which]
        if self.real:
            raise ValueError(
                f"In gd.function(f, A), f was real wherever it was first tried, but f("
                f"{distinct[results.imag != 0][0]:.15g}) is complex. If that is meant, return a complex "
                "number everywhere: lambda x: f(x) + 0j."
            )
        return (results.conj() if self.conjugated else results)[which]

    def adjoint(self, argument: Sum) -> Function:
        return self if self.real else UserFunction(self.argument, self.f, False, not self.conjugated)

    def format(self, argument: str) -> str:
        name = getattr(self.f, "__name__", "f").replace("<lambda>", "f")
        return f"{name}({argument})" + "†" * self.conjugated


def tabulate(f: ScalarFunction, values: Array) -> Array:
    """f at each value: in one call if it takes arrays. The result is complex only if f returns that type."""
    with np.errstate(all="ignore"):
        with contextlib.suppress(Exception):  # a real fault comes up again below
            results = np.asarray(f(values.copy()))
            if results.shape == values.shape and results.dtype.kind in "biufc" and np.isfinite(results).all():
                return results + 0.0
        return np.array([_value(f, value) for value in values.tolist()])


def _value(f: ScalarFunction, value: float) -> complex:
    try:
        try:
            result = f(value)
        except (TypeError, IndexError):
            if not value.is_integer():
                raise
            result = f(int(value))  # as math.factorial and a table of rates need
        if is_number(result):
            return complex(result) if np.iscomplexobj(result) else float(result)
    except (ArithmeticError, ValueError, LookupError) as error:
        raise UndefinedValue(
            f"In gd.function(f, A), f must have a value at every eigenvalue of A, but f({value:.15g}) "
            f"raised {error!r}. Give f a value there, such as 0."
        ) from error
    raise TypeError(f"In gd.function(f, A), f must return a number, got f({value:.15g}) = {result!r}.")
