"""The steady state of a model that conserves something: the initial state, evolved until it rests."""

import dataclasses
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.moments.costs import Meter
from gendicke.engine.moments.evolution import MomentEvolution
from gendicke.engine.moments.mean_field.motion import MARGINAL, MOST_EVALUATIONS, MeanField
from gendicke.engine.moments.orders.comparison import state_change
from gendicke.engine.moments.refusal import NotSettled, never_at_rest
from gendicke.engine.steady.conserved import surely_unique
from gendicke.model.lindblad import Model
from gendicke.model.operators.operator import Operator, Product
from gendicke.model.part import Part
from gendicke.model.parts.atoms import Atoms
from gendicke.model.states.state import State
from gendicke.support.arrays import Array

_LIFETIMES = 25  # of the slowest motion, in half the run: e^-25 is below any tolerance
_MOST_RUNS, _GROWTH = 2, 3
_AT_REST, _CREEP = 1e-3, 10  # a speed beside the slowest rate; and the same times the number of atoms
_FAINT = 10 * MARGINAL  # a jump's rate beside the fastest, below which its effect may pass for none
_INDEPENDENT = 1e-6  # a singular value of the directions in which unitaries can move a centre


def _slowest_rate(field: MeanField, centre: Array) -> float:
    """Of the motions that are not conserved. Atoms with no jumps of their own move only by unitaries."""
    from scipy import linalg

    variables, noisy = field.variables, {jump.atoms for jump in field.equation.model.local}
    blocks = []
    for part, own in variables.of_part.items():
        if isinstance(part, Atoms) and part not in noisy:
            density, unit = variables.density(centre, part).T, np.eye(part.levels)
            blocks.append(linalg.orth((np.kron(density, unit) - np.kron(unit, density.T))[:-1], _INDEPENDENT))
        else:
            blocks.append(np.eye(len(own)))
    directions = linalg.block_diag(*blocks)
    rates = np.linalg.eigvals(directions.conj().T @ field.expansion.jacobian(centre) @ directions)
    moving = np.abs(rates) > MARGINAL * np.abs(rates).max(initial=0)
    return float(-rates.real[moving].max(initial=-np.inf))


def _time_to_settle(field: MeanField, centre: Array) -> float:
    """By mean-field theory, whose own small terms let a conserved quantity creep at about rate / atoms."""
    creep = _AT_REST + _CREEP / field.variables.bodies.min()
    duration, elapsed, spent = 1 / (np.abs(field.expansion.jacobian(centre)).max() or 1.0), 0.0, 0
    while spent < MOST_EVALUATIONS and np.isfinite(centre).all():
        points, evaluations = field.trajectory(centre, duration)
        centre, elapsed, spent, duration = points[-1], elapsed + duration, spent + evaluations, 2 * duration
        rate = _slowest_rate(field, centre)
        if rate > 0 and np.abs(field.velocity(centre) / field.sizes(centre)).max() <= creep * rate:
            return elapsed + _LIFETIMES / rate
        if elapsed * np.abs(field.expansion.jacobian(centre)).max() > field.variables.bodies.min():
            break  # by now the creeping has taken over
    raise never_at_rest()


def _size(product: Product, value: complex) -> tuple[float, int]:
    """About the norm of a term, for a field of one photon, and the most atoms that it acts on."""
    atoms: dict[Part, int] = {part: part.n for part, _ in product if isinstance(part, Atoms)}
    size = abs(value) * math.prod(float(atoms.get(part, 1)) ** len(word) for part, word in product)
    return size, max(atoms.values(), default=1)


def _jump_rates(model: Model) -> list[float]:
    """About how fast each jump moves one atom, or a field of one photon."""
    rates = [float(np.linalg.norm(jump.matrix)) ** 2 for jump in model.local]
    for jump in model.collective:
        sizes, atoms = zip(*(_size(*term) for term in jump.operator.terms.items()), strict=True)
        rates.append(sum(sizes) ** 2 / max(atoms))
    return rates


def _has_faint_coupling(model: Model, parts: Sequence[Part], fastest: float) -> bool:
    """Whether some terms of H, whose rate is their square, are too faint to be seen and may break a law."""
    if surely_unique(model, parts, per_block=True):  # only the total spin is conserved, and H keeps it
        return False
    least = fastest * math.sqrt(_FAINT * fastest / max(_jump_rates(model)))
    terms = (model.hamiltonian - model.hamiltonian.constant).terms.items()
    strong = [term for term in terms if operator.truediv(*_size(*term)) > least]
    if len(strong) == len(terms):
        return False
    without = dataclasses.replace(model, hamiltonian=Operator(model.hamiltonian.parts, strong))
    return not 0 < Symmetry.of(model, parts).continuous == Symmetry.of(without, parts).continuous


def _refuse_slow_rates(field: MeanField, centre: Array) -> None:
    """What seems conserved may only be slow. The structure shows that, or a term too faint to be seen."""
    model, parts = field.equation.model, field.variables.parts
    fastest = np.abs(field.expansion.jacobian(centre)).max()
    faint = min(_jump_rates(model)) < _FAINT * fastest or _has_faint_coupling(model, parts, fastest)
    if faint or surely_unique(model, parts):
        raise NotSettled(
            "Some relaxation is too slow beside the fastest rate for moments to tell it from a conservation "
            'law. Use method="blocks", or gd.mesolve for a finite time, or leave out the slow process.'
        )


def relaxed_state(
    model: Model, start: State, rtol: float, order: int | None, meter: Meter
) -> tuple[State, dict[str, Any]]:
    def evolution(duration: float) -> MomentEvolution:
        times = np.array([0, duration / 2, duration])
        return MomentEvolution(model, start, times, [], rtol=rtol, order=order, whole_state=True, meter=meter)

    first = evolution(0.0)
    field = MeanField(first.equation, meter)
    for centre in first.centres():
        _refuse_slow_rates(field, centre)
    duration = 2 * max(_time_to_settle(field, centre) for centre in first.centres())
    for _ in range(_MOST_RUNS):
        run = evolution(duration)
        for _ in run.run():
            pass
        ends = [(run.moments(2, term), run.moments(1, term)) for term in range(len(run.centres()))]
        change = max(float(state_change(*pair, covariances=True).curable.max()) for pair in ends)
        if change <= (rtol if order is None else max(rtol, run.stats()["error"])):
            run.search.warn()
            stats = {
                "method": "moments, evolved until steady",
                "iterations": run.stats()["steps"],
                "residual": change,
            }
            return run.state(2), run.stats() | stats | {"metastable": False}
        duration = _GROWTH * duration
    raise NotSettled(
        f"The moments still change by {change:.1g} after a time of {duration / _GROWTH:.3g}, so they show "
        'no steady state. Use gd.mesolve for a finite time, or method="blocks".'
    )
