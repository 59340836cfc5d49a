"""How many photons mean-field theory can hold, so that a Fock cutoff hides no bright branch.

Between the two branches of a bistable cavity lie photon numbers with almost no population. A cutoff among
them has an empty edge, and gives the dim branch even where nearly all the weight is on the bright one.
"""

import math

import numpy as np

from gendicke.engine.moments.algebra.equation import Equation
from gendicke.engine.moments.costs import Meter
from gendicke.engine.moments.mean_field.motion import FixedPoint, MeanField
from gendicke.engine.moments.mean_field.random_points import fixed_points
from gendicke.engine.moments.refusal import NotForMoments
from gendicke.model.lindblad import Model
from gendicke.model.part import ModePart, unlimited_modes

_MORE_THAN_FIT = 1e15
_WIDTHS = 7  # of a coherent state's photon number, beyond which its population is 1e-12
_NUDGE = 1e-2  # away from a point that repels, beside the variables' sizes


def levels_for(amplitude: float) -> int:
    return math.ceil(min(amplitude * (amplitude + _WIDTHS), _MORE_THAN_FIT))


def _holds_nothing(field: MeanField, point: FixedPoint, stable: list[FixedPoint]) -> bool:
    """Whether it repels, and both its sides drain to stable points. A cycle around it would be a branch."""
    if not (point.unstable_directions and stable):
        return False
    step = np.random.default_rng(0).normal(size=(field.variables.size, 2)) @ [1, 1j]
    step = _NUDGE * field.sizes(point.centre) * (step + step[field.variables.conjugate].conj()) / 2
    step[field.variables.atomic] = 0  # so that their density matrices stay positive
    fates = (field.fate(point.centre + sign * step, stable) for sign in (1, -1))
    return all(any(fate is own for own in stable) for fate in fates)


def least_levels(model: Model) -> dict[ModePart, int]:
    """For each unlimited mode, Fock levels that hold every branch of a constant polynomial model."""
    modes = unlimited_modes(model.parts)
    if not modes or model.coefficients or model.kicks:
        return {}
    try:
        field = MeanField(Equation(model, model.parts, Meter()), Meter())
    except NotForMoments:
        return {}
    points = list(fixed_points(field))
    stable = [point for point in points if point.gap]
    levels = dict.fromkeys(modes, 0)
    for point in stable + [point for point in points if not point.gap]:
        own = {mode: levels_for(abs(point.centre[field.variables.of_part[mode][0]])) for mode in modes}
        brighter = {mode: count for mode, count in own.items() if count > levels[mode]}
        if brighter and not _holds_nothing(field, point, stable):
            levels |= brighter
    return levels
