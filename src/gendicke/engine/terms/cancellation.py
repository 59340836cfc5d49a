"""Telling when the multiplied-out terms of a polynomial, such as (Jz + n/2)^4, cancel beyond repair."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from gendicke.engine.basis.space import Space
from gendicke.engine.terms.energies import NOTICEABLE
from gendicke.model.lindblad import Model
from gendicke.model.operators.bands import Evaluator
from gendicke.model.operators.operator import Operator, degree
from gendicke.model.part import Part
from gendicke.representation.base import Ensemble
from gendicke.support.arrays import Ints
from gendicke.support.errors import AccuracyWarning, user_stacklevel

_CANCELLING = 1000  # terms this much larger than their sum; short of that, rounding is the ordinary kind
_MOST_STATES = 20_000  # a polynomial's size shows on a sample of this many
_FRACTION_BITS = 8  # coefficients with no more binary places than this were not rounded


def _is_exact(operator: Operator, top: int, terms: float) -> bool:
    """Whether it is a polynomial in Jz and the populations whose every partial sum fits a double."""
    diagonal = all(a == b for product in operator.terms for _, word in product for a, b in word)
    rounded = any(value.imag or value.real * 2**_FRACTION_BITS % 1 for value in operator.terms.values())
    return diagonal and not rounded and math.log2(terms) + _FRACTION_BITS + top < 53


def _log_bound(operator: Operator, parts: Sequence[Part]) -> float:
    """The logarithm of a bound on the sum of the terms' entries, which needs no basis states."""
    norms = {p: p.rep.n if isinstance(p.rep, Ensemble) else math.sqrt(p.rep.state_count()) for p in parts}
    return math.log(operator.term_count) + max(
        math.log(abs(value)) + sum(len(word) * math.log(norms[part]) for part, word in product)
        for product, value in operator.terms.items()
    )


def cancellation_error(
    operator: Operator, parts: Sequence[Part], coordinates: Ints, duration: float | None = None
) -> float:
    """The rounding that cancellation leaves in an operator's entries at some basis states, if noticeable.

    Terms cancel as they are evaluated, and may have cancelled before, as the operator was added up. The error
    is relative to the largest entry; or, for an energy that acts for a `duration`, it is a phase.
    """
    polynomial = operator.polynomial_part
    top, leading = max(((degree(p), abs(value)) for p, value in polynomial.terms.items()), default=(0, 0))
    if top < 2 or polynomial.term_count < 2:
        return 0.0
    lost = operator.noise
    if lost is None and _log_bound(polynomial, parts) < math.log(NOTICEABLE * 2**52) - math.log(
        duration or 1 / leading
    ):
        return 0.0  # too small to matter even if they cancel completely
    at = Evaluator(parts, coordinates[:, :: 1 + coordinates.shape[1] // _MOST_STATES])

    def largest(piece: Operator) -> float:
        return max(float(np.abs(amplitudes).max()) for amplitudes in at.bands(piece).values())

    terms, size = sum(map(largest, polynomial.summands())), max(largest(polynomial), leading)
    noise = 0.0 if lost is None else sum(map(largest, lost.summands()))
    if terms > _CANCELLING * size and not _is_exact(polynomial, top, terms):
        noise += math.ulp(terms)
    if noise < _CANCELLING * math.ulp(size) / 2:
        return 0.0
    return noise * (1 / size if duration is None else duration)


def _warn(name: str, error: float) -> None:
    if error > NOTICEABLE:
        warnings.warn(
            f"The terms of {name} cancel on the states that this run reaches, so rounding leaves a "
            f"relative error of up to {error:.1g}. Write a function of Jz or of a photon number with "
            "gd.function, which multiplies nothing out; or use lower powers, or fewer atoms.",
            AccuracyWarning,
            stacklevel=user_stacklevel(),
        )


def warn_of_cancelling_terms(
    model: Model, parts: Sequence[Part], coordinates: Ints, hamiltonian: bool = True
) -> None:
    """Check the jumps and H at some basis states. Leave out the constant H if a run's length judges it."""
    named = [("H", drive.operator) for drive in model.drives] + [("H", model.hamiltonian)] * hamiltonian
    named += [(f"c_ops[{jump.position}]", jump.operator) for jump in model.collective]
    named += [(f"sc_ops[{k}]", own) for k, pieces in enumerate(model.measured) for own, _ in pieces]
    for name, operator in named:
        _warn(name, cancellation_error(operator, parts, coordinates))


def warn_of_cancellation(
    hamiltonian: Operator, observables: Sequence[Operator], space: Space, duration: float
) -> None:
    """Check a run's constant H, by the phase that it may get wrong, and its observables."""
    _warn("H", cancellation_error(hamiltonian, space.parts, space.coordinates, duration))
    for number, observable in enumerate(observables, 1):
        _warn(f"operator {number} in e_ops", cancellation_error(observable, space.parts, space.coordinates))
