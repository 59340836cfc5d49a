"""g², with an eye on its denominator.

Dark states make <a†a> a small difference between large terms, and an evolution's error does not shrink as the
light dies. So where the light is faint, everything is found a second time, with other rounding and a finer
tolerance, and the difference is taken as the error. A bound made beforehand would not do: the tiny entries
of a weakly driven state keep their digits, and their g² is right.
"""

import dataclasses
import warnings
from collections.abc import Callable

import numpy as np

from gendicke.engine.linalg.matrices import EPSILON
from gendicke.engine.spectral.regression import Regression
from gendicke.model.lindblad import Model
from gendicke.model.operators.operator import Operator
from gendicke.model.states.state import State
from gendicke.support.arrays import Array
from gendicke.support.errors import AccuracyWarning, user_stacklevel

_NOTICEABLE_PER_RTOL = 100
_FAINT = 1e-3  # of the intensity's scale; above it, the margin in the evolution's tolerance is enough
_OTHER_UNIT = 0.7  # not a power of two, so that scaling by it changes every rounding
_ROUNDING = 8 * EPSILON  # of each term of a sum


def _sum_with_error(terms: Array, relative_error: float) -> tuple[Array, Array]:
    return terms.sum(axis=0).real, relative_error * np.abs(terms).sum(axis=0)


def _ratio(regression: Regression, a: Operator) -> tuple[Array, Array, Array]:
    """g² and <a†a> at each time, and the error of g² that comes from rounding."""
    terms, relative = (a.dag() * a).summands(), max(regression.origin.state.error, _ROUNDING)
    pairs, pairs_error = _sum_with_error(regression.evolve(terms, a, a), relative)
    light, light_error = _sum_with_error(regression.evolve(terms), relative)
    light = np.where(light > light_error, light, np.nan)
    if regression.is_integrated(terms, a, a):
        # An evolution may stop following what has decayed below its rounding, and do so alike in both runs.
        pairs_error = pairs_error + EPSILON * np.maximum.accumulate(np.abs(pairs))
        light_error = light_error + EPSILON * np.fmax.accumulate(light)
    with np.errstate(over="ignore", under="ignore"):
        values, shares = pairs / light[0] / light, light_error / light
        return values, light, pairs_error / light[0] / light + np.abs(values) * (shares + shares[0])


def _in_another_unit(model: Model) -> Model:
    """A constant model with the same steady state."""
    return dataclasses.replace(
        model,
        hamiltonian=_OTHER_UNIT**2 * model.hamiltonian,
        collective=tuple(jump._replace(operator=_OTHER_UNIT * jump.operator) for jump in model.collective),
        local=tuple(jump._replace(matrix=_OTHER_UNIT * jump.matrix) for jump in model.local),
    )


def _error_of_state(values: Array, state: State, again: State, a: Operator) -> Array:
    """In `values` of g², from two solutions for one steady state: by its pairs, and twice by its light."""
    pairs, other = (own.expectation(a.dag() ** 2 * a**2).real for own in (state, again))
    # Noise below zero is clipped, perhaps in both. But no state has fewer pairs than |<a²>|².
    missing = abs(state.expectation(a**2)) ** 2 - pairs
    light, other_light = (own.expectation(a.dag() * a).real for own in (state, again))
    return max(abs(pairs - other), missing) / light / light + 2 * np.abs(values * (other_light / light - 1))


def second_order_coherence(
    regression: Regression, a: Operator, wanted: Array, steady_state: Callable[[Model], State]
) -> Array:
    """g² of the field `a`, at those of the regression's times whose indices are `wanted`."""
    state, delays = regression.origin.state, regression.times[wanted] - regression.times[0]
    terms = np.array([state.expectation(term) for term in (a.dag() * a).summands()])
    first, noise = _sum_with_error(terms, max(regression.origin.state.error, _ROUNDING))
    if not first > noise:
        where = "the steady state" if regression.origin.steady else "rho0"
        raise ValueError(f"g2 is not defined: <a†a> is 0 in {where}, for a = {a}. Nothing is emitted.")
    values, light, errors = _ratio(regression, a)
    scale = max(np.nanmax(light), a.largest_coefficient**2)
    if not (light[np.append(0, wanted)] > _FAINT * scale).all():
        coarse, (values, _, errors) = values, _ratio(regression.checking(), a)
        errors = errors + np.abs(values - coarse)
        if regression.origin.steady:  # its own rounding is the same in both evolutions
            again = steady_state(_in_another_unit(regression.origin.model))
            errors += _error_of_state(values, state, again, a)
    values, errors = values[wanted], errors[wanted]
    allowed = _NOTICEABLE_PER_RTOL * regression.rtol * np.maximum(np.abs(values), 1)
    dark = np.isnan(values)
    if dark.any():
        message = f"g2 is given as nan where <a†a> has died out, first at τ = {delays[dark].min():g}."
        warnings.warn(message, AccuracyWarning, stacklevel=user_stacklevel())
    if (doubtful := ~(errors <= allowed) & ~dark).any():
        warnings.warn(
            f"g2 may be off by {np.nan_to_num(errors[doubtful], nan=np.inf).max():.1g}, first at τ = "
            f"{delays[doubtful].min():g}: <a†a> is so small there that rounding shows in it.",
            AccuracyWarning,
            stacklevel=user_stacklevel(),
        )
    return values
