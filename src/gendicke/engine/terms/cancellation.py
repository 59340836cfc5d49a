"""Telling when the multiplied-out terms of a polynomial, such as (Jz + n/2)^4, cancel beyond repair."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gendicke.engine.basis.space import Space
from gendicke.engine.terms.energies import NOTICEABLE
from gendicke.model.lindblad import Model
from gendicke.model.operators.bands import Evaluator
from gendicke.model.operators.operator import Operator, degree
from gendicke.model.part import Part
from gendicke.representation.base import Ensemble
from gendicke.support.arrays import Array, Ints
from gendicke.support.errors import AccuracyWarning, user_stacklevel

_CANCELLING = 1000  # terms this much larger than their sum; short of that, rounding is the ordinary kind
_NOTICEABLE_AT_A_STATE = 1e-5  # higher, since an entry that should be zero is held against a coefficient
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


class _Rounding(NamedTuple):
    """At each of some basis states."""

    noise: Array
    """What cancellation leaves uncertain in the operator's entries."""
    sizes: Array
    """The largest entry, or the leading coefficient if that is larger."""


def _rounding(
    operator: Operator, parts: Sequence[Part], coordinates: Ints, duration: float | None
) -> _Rounding | None:
    """Terms cancel as they are evaluated, and may have cancelled before, as the operator was added up."""
    polynomial = operator.polynomial_part
    top, leading = max(((degree(p), abs(value)) for p, value in polynomial.terms.items()), default=(0, 0))
    if top < 2 or polynomial.term_count < 2:
        return None
    lost, scale = operator.noise, duration or 1 / leading
    if lost is None and _log_bound(polynomial, parts) < math.log(NOTICEABLE * 2**52) - math.log(scale):
        return None  # too small to matter even if they cancel completely
    at = Evaluator(parts, coordinates[:, :: 1 + coordinates.shape[1] // _MOST_STATES])

    def largest(piece: Operator) -> Array:
        return np.max([np.abs(amplitudes) for amplitudes in at.bands(piece).values()], axis=0)

    terms, sizes = (
        np.sum(list(map(largest, polynomial.summands())), axis=0),
        largest(polynomial).clip(leading),
    )
    noise = 0 * terms if lost is None else np.sum(list(map(largest, lost.summands())), axis=0)
    if terms.any() and not _is_exact(polynomial, top, terms.max()):
        noise += np.spacing(terms)
    return _Rounding(noise, sizes)


def cancellation_error(
    operator: Operator, parts: Sequence[Part], coordinates: Ints, duration: float | None = None
) -> float:
    """The rounding that cancellation leaves in an operator's entries at some basis states, if noticeable.

    The error is relative to the largest entry; or, for an energy that acts for a `duration`, it is a phase.
    """
    found = _rounding(operator, parts, coordinates, duration)
    if found is None or (noise := found.noise.max()) < _CANCELLING * math.ulp(size := found.sizes.max()) / 2:
        return 0.0
    return float(noise * (1 / size if duration is None else duration))


def _jump_error(
    jump: Operator, parts: Sequence[Part], coordinates: Ints, duration: float, is_decay: bool
) -> float:
    """Each state is judged by its own rate, since a run spends most of its time where the rates are low.

    With `is_decay` the operator is K†K, and not K.
    """
    if (found := _rounding(jump, parts, coordinates, None)) is None:
        return 0.0
    noise, sizes = (own[found.noise > _NOTICEABLE_AT_A_STATE * found.sizes] for own in found)
    rates = noise if is_decay else noise * (2 * sizes + noise)
    overall = found.noise.max() / found.sizes.max()
    return float(max(overall, np.minimum(noise / sizes, rates * duration).max(initial=0)))


def _warn(name: str, error: float) -> None:
    if error > NOTICEABLE:
        warnings.warn(
            f"The terms of {name} cancel on the states that this run reaches, so rounding leaves a "
            f"relative error of up to {min(error, 1):.1g}. Write a function of Jz or of a photon number with "
            "gd.function, which multiplies nothing out; or use lower powers, or fewer atoms.",
            AccuracyWarning,
            stacklevel=user_stacklevel(),
        )


def warn_of_cancelling_terms(
    model: Model,
    parts: Sequence[Part],
    coordinates: Ints,
    duration: float,
    *,
    also: Sequence[Operator] = (),
    multiplied_out: bool = False,
) -> None:
    """Check the jumps, H and some further operators at some basis states.

    The constant H is left out of a run that ends, since its length judges it. With `multiplied_out` the
    solver evaluates K†K as a polynomial, which squares any cancellation in K.
    """
    named = [("H", drive.operator) for drive in model.drives]
    named += [("H", model.hamiltonian)] * (duration == math.inf)
    named += [
        ("a kick or another operator that acts on the state", own) for own in also if not model.measured
    ]
    for name, operator in named:
        _warn(name, cancellation_error(operator, parts, coordinates))
    jumps = [(f"c_ops[{c.position}]", c.decay if multiplied_out else c.operator) for c in model.collective]
    jumps += [(f"sc_ops[{k}]", own) for k, pieces in enumerate(model.measured) for own, _ in pieces]
    for name, operator in jumps:
        _warn(name, _jump_error(operator, parts, coordinates, duration, multiplied_out))


def warn_of_cancellation(
    hamiltonian: Operator, observables: Sequence[Operator], space: Space, duration: float
) -> None:
    """Check a run's constant H, by the phase that it may get wrong, and its observables."""
    _warn("H", cancellation_error(hamiltonian, space.parts, space.coordinates, duration))
    for number, observable in enumerate(observables, 1):
        _warn(f"operator {number} in e_ops", cancellation_error(observable, space.parts, space.coordinates))
