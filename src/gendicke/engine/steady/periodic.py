"""The periodic state of a model that repeats, and whether it is the only one."""

import dataclasses
import functools
import operator
from collections.abc import Sequence
from typing import cast

import numpy as np

from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.independent.one_atom import is_independent, one_atom_share, one_atom_states
from gendicke.engine.steady import conserved
from gendicke.engine.steady.conserved import SeveralSteadyStates
from gendicke.engine.steady.period_map import (
    PeriodMap,
    fixed_point,
    forgets_its_start,
    refuse_oscillation,
    spread_out,
)
from gendicke.engine.steady.steady import LABEL, Steady, product_of, require_one_state, require_useful
from gendicke.model.lindblad import CollectiveJump, Model
from gendicke.model.operators.operator import Operator, exponents
from gendicke.model.part import Part
from gendicke.model.parts.atoms import Atoms
from gendicke.model.states.composite import tensor
from gendicke.model.states.state import State
from gendicke.model.states.steady_state import SteadyStats
from gendicke.support.errors import ConvergenceError

_METHOD = "GMRES on the map of one period"
_SLIGHT = 1e-6  # radians


def _stand_in_for_kick(unitary: Operator) -> Operator:
    """A slight turn conserves just what its generator does, and could be lost beside the identity."""
    found = exponents(unitary)
    if (
        found is not None
        and len(found) == 1
        and 0 < (found[0] - found[0].constant).largest_coefficient < _SLIGHT
    ):
        return found[0] / (found[0] - found[0].constant).largest_coefficient
    return unitary


def _constant_stand_in(model: Model) -> Model:
    """A constant model that conserves just what every term of this one does: each becomes a jump."""
    pieces = [*(drive.operator for drive in model.drives), *map(_stand_in_for_kick, model.unitaries)]
    pieces += [piece.dag() for piece in pieces if not piece.isherm]
    collective = [jump._replace(rate=None) for jump in model.collective]
    collective += [CollectiveJump(piece, None, len(model.jumps)) for piece in pieces]
    local = tuple(jump._replace(rate=None) for jump in model.local)
    return Model(model.parts, model.hamiltonian, (), tuple(collective), local)


def _one_atom_model(model: Model, atoms: Atoms) -> Model:
    one, share = atoms.subensemble(1), functools.partial(one_atom_share, atoms=atoms)

    def turn(unitary: Operator) -> Operator:
        return functools.reduce(
            operator.mul, (share(own).expm() for own in exponents(unitary) or [Operator(())])
        )

    turns = {id(unitary): turn(unitary) for unitary in model.unitaries}
    return dataclasses.replace(
        model,
        parts=(one,),
        hamiltonian=share(model.hamiltonian),
        drives=tuple(drive._replace(operator=share(drive.operator)) for drive in model.drives),
        local=tuple(jump._replace(atoms=one) for jump in model.local if jump.atoms == atoms),
        kicks=tuple(kick._replace(unitary=turns[id(kick.unitary)]) for kick in model.kicks),
        summed=(),
    )


def _of_independent_atoms(model: Model, initial: State | None, rtol: float) -> Steady | None:
    ensembles = cast(Sequence[Atoms], model.parts)
    noisy = {jump.atoms for jump in model.local}
    if not is_independent(model) or noisy != set(ensembles) or sum(atoms.n for atoms in ensembles) == 1:
        return None
    starts, models = (
        one_atom_states(initial) if initial else {},
        {a: _one_atom_model(model, a) for a in ensembles},
    )
    try:
        return product_of(
            {a: periodic_state(own, own.parts, starts.get(a), rtol) for a, own in models.items()}
        )
    except SeveralSteadyStates:
        if initial is None:
            raise
        return None


def periodic_state(model: Model, parts: tuple[Part, ...], initial: State | None, rtol: float) -> Steady:
    """At t = 0, after any kick at that time. `judge` must follow."""
    if parts == model.parts and (product := _of_independent_atoms(model, initial, rtol)):
        return product
    if initial is None:
        conserved.refuse_conserved_spin(model)
    # A summed jump's pieces do not act on their own, so they prove nothing.
    proved = not model.summed and conserved.surely_unique(model, parts)
    # A second state can hide from the sector 0 only behind a parity, but an initial one may fill any sector.
    whole = not proved and bool(initial or model.kicks or Symmetry.of(model, parts).order > 1)
    start = initial if initial and not proved else tensor(*(spread_out(part, not proved) for part in parts))
    period = PeriodMap(model, start, whole)
    x, error, gmres = fixed_point(period, rtol)
    require_useful(error, _METHOD, rtol)
    if not forgets_its_start(period, gmres):
        try:
            require_one_state(_constant_stand_in(model), parts, initial)
        except SeveralSteadyStates:
            if initial is None:
                raise
        else:
            raise ConvergenceError(
                "The periodic state did not converge: different initial states settle in different ones, "
                "though no term conserves anything. Either the slowest relaxation is lost in rounding, or "
                "the drive returns some states exactly to themselves. Follow one state with "
                "gd.mesolve(..., period=T)."
            )
    if initial and not proved:
        period.refuse_turning(x)
        refuse_oscillation(period, period.start - x)
    dynamics = period.dynamics
    x /= dynamics.weight(x)
    stats = SteadyStats(
        method=_METHOD,
        unknowns=dynamics.unknowns,
        symmetry=", ".join(["permutation", *dynamics.reductions()]),
        iterations=period.periods,
        residual=float(np.abs(period(x) - x).sum() / np.abs(x).sum()),
        error=error,
    )
    return Steady(dynamics.state(x, 0.0, LABEL).with_error(error), stats, period.edges(x))
