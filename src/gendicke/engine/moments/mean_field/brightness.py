"""How many photons mean-field theory can hold, so that a Fock cutoff hides no bright branch.

Between the two branches of a bistable cavity lie photon numbers with almost no population. A cutoff among
them has an empty edge, and gives the dim branch even where nearly all the weight is on the bright one.
"""

import dataclasses
import math

import numpy as np

from gendicke.engine.moments.algebra.equation import Equation
from gendicke.engine.moments.costs import Meter
from gendicke.engine.moments.mean_field.cycles import cycle_moduli
from gendicke.engine.moments.mean_field.motion import FixedPoint, MeanField
from gendicke.engine.moments.mean_field.random_points import fixed_points
from gendicke.engine.moments.refusal import NotForMoments
from gendicke.model.lindblad import Model
from gendicke.model.operators.expression import parts_of
from gendicke.model.operators.operator import Operator, Product, exponents
from gendicke.model.part import ModePart, unlimited_modes
from gendicke.representation.base import LOWER, RAISE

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
    """For each unlimited mode, Fock levels that hold every branch of a polynomial model."""
    if not (modes := unlimited_modes(model.parts)):
        return {}
    try:
        equation = Equation(model, model.parts, Meter())
    except NotForMoments:
        return {}
    if model.coefficients or model.kicks:
        moduli = cycle_moduli(equation)
        return {mode: levels_for(moduli[equation.variables.of_part[mode][0]]) for mode in modes}
    field = MeanField(equation, Meter())
    points = list(fixed_points(field))
    stable = [point for point in points if point.gap]
    levels = dict.fromkeys(modes, 0)
    for point in stable + [point for point in points if not point.gap]:
        own = {mode: levels_for(abs(point.centre[field.variables.of_part[mode][0]])) for mode in modes}
        brighter = {mode: count for mode, count in own.items() if count > levels[mode]}
        if brighter and not _holds_nothing(field, point, stable):
            levels |= brighter
    return levels


def _without_shifts(hamiltonian: Operator, modes: set[ModePart]) -> Operator:
    """Without the terms that act on one of these modes and keep its photon number."""

    def shifts(product: Product) -> bool:
        words = [word for part, word in product if part in modes]
        return bool(words) and all(word.count(RAISE) == word.count(LOWER) for word in words)

    return Operator(hamiltonian.parts, (term for term in hamiltonian.terms.items() if not shifts(term[0])))


def possible_levels(model: Model) -> dict[ModePart, int]:
    """The same for a model with functions of operators, which mean-field theory cannot treat.

    The functions are left out, so they absorb nothing. Where one might tune a mode, the mode is on resonance.
    """
    energies = [model.hamiltonian, *(drive.operator for drive in model.drives)]
    jumps = tuple(jump for jump in model.collective if jump.operator.is_polynomial)
    kicks = tuple(kick for kick in model.kicks if exponents(kick.unitary) is not None)
    plain = all(own.is_polynomial for own in energies)
    if plain and len(jumps) == len(model.collective) and len(kicks) == len(model.kicks):
        return {}
    tuned = set(unlimited_modes(parts_of([chain for own in energies for chain in own.function_part.chains])))
    stand_in = dataclasses.replace(
        model,
        hamiltonian=_without_shifts(model.hamiltonian.polynomial_part, tuned),
        drives=tuple(drive._replace(operator=drive.operator.polynomial_part) for drive in model.drives),
        collective=jumps,
        kicks=kicks,
    )
    return least_levels(stand_in)
