"""Choosing the way to a steady state, and vouching for the result.

1. Independent atoms need the steady state of just one.
2. A large ensemble with a U(1) symmetry is solved on a window of (j, m), or on a grid if that is wide.
3. Otherwise the structure of the terms says, where it can, whether there is one steady state. That one is
   solved for. Where there are several, the initial state is projected on them.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.solved_state import SolvedState
from gendicke.engine.basis.cutoff import edge_states
from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.independent.one_atom import one_atom_models, one_atom_states
from gendicke.engine.steady import conserved
from gendicke.engine.steady.conservation import check_conservation
from gendicke.engine.steady.conserved import SeveralSteadyStates
from gendicke.engine.steady.found import Found
from gendicke.engine.steady.grid.populations import solve_on_grid
from gendicke.engine.steady.matrix_free import solve_matrix_free
from gendicke.engine.steady.projection import Projection
from gendicke.engine.steady.relaxation import classes_explain_all, relax, relax_by_blocks
from gendicke.engine.steady.system import System
from gendicke.engine.steady.unique import Solution, solve_unique
from gendicke.engine.steady.window import solve_in_window, suits_a_window
from gendicke.engine.terms.build import Terms, build_terms
from gendicke.model.lindblad import Model
from gendicke.model.operators.operator import Operator
from gendicke.model.part import Part
from gendicke.model.parts.atoms import Atoms
from gendicke.model.parts.mode import Mode
from gendicke.model.states.composite import tensor
from gendicke.model.states.named import product_state
from gendicke.model.states.state import State
from gendicke.model.states.steady_state import SteadyStats
from gendicke.support.arrays import Ints
from gendicke.support.errors import AccuracyWarning, ConvergenceError, user_stacklevel
from gendicke.support.progress import report

LABEL = "steady state"
_USELESS = 1e-4  # an error beyond which no result is given, unless rtol allows it
_CAUSE = (
    "The slowest relaxation is too slow beside the fastest rate for double precision, as deep in a "
    "bistable region. Use fewer atoms or less extreme rates, or follow one branch with gd.mesolve."
)


class Steady(NamedTuple):
    state: State
    stats: SteadyStats
    edges: dict[Mode, float]
    """The population at each mode's cutoff, for the caller to warn of."""
    window: Ints | None = None
    """The coordinates of the basis states that were kept, if they are a window."""


def steady_state(
    model: Model,
    parts: tuple[Part, ...],
    initial: State | None,
    observables: Sequence[Operator],
    rtol: float,
    exceeded: Callable[[dict[Mode, float]], object] = lambda edges: False,
) -> Steady:
    """The steady state of `parts`, which are those of `initial` if there is one. `judge` must follow.

    If the cutoffs are `exceeded`, only the edges are of use.
    """
    if parts == model.parts and (ones := one_atom_models(model)):
        starts = one_atom_states(initial) if initial else {}
        try:
            return product_of(
                {key: steady_state(one, one.parts, starts.get(key), (), rtol) for key, one in ones.items()}
            )
        except SeveralSteadyStates as error:
            if initial is None:
                raise SeveralSteadyStates(f"even for a single atom, {error.args[0]}") from None
    if initial is None:
        conserved.refuse_conserved_spin(model)
        for part in set(parts) - set(model.parts):
            raise SeveralSteadyStates(f"H and c_ops do nothing to {part!r}")
    if suits_a_window(model, parts) and (gridded := solve_on_grid(model, rtol, LABEL)):
        return Steady(*gridded, {})
    if suits_a_window(model, parts) and (solved := solve_in_window(model, rtol)):
        steady = _finish(model, _found(solved.system, solved.solution), observables, rtol)
        steady.stats["method"] += " on a window of (j, m)"
        steady.stats["outflow"] = float(solved.outflow.sum())
        return steady._replace(window=solved.terms.space.coordinates)
    report("listing the terms")
    terms = build_terms(model, parts, Symmetry.of(model, parts), initial, rotating=True)
    found = _solve(model, terms, initial, rtol, lambda found: not exceeded(_edges(model, found, observables)))
    return _finish(model, found, observables, rtol)


def require_one_state(model: Model, parts: tuple[Part, ...], initial: State | None) -> None:
    """Raise `SeveralSteadyStates` if there are several on the basis states that `initial` reaches."""
    _solve(
        model, build_terms(model, parts, Symmetry.of(model, parts), initial, rotating=True), None, _USELESS
    )


def require_useful(error: float, method: str, rtol: float) -> None:
    if not error < max(_USELESS, rtol):
        raise ConvergenceError(
            f"The steady state did not converge: {method} left an error of {error:.1g}. {_CAUSE}"
        )


def judge(steady: Steady, rtol: float) -> None:
    """Warn of the error, once the cutoffs are final."""
    if (error := steady.stats["error"]) > rtol:
        message = f"The steady state is accurate only to about {error:.1g}, and rtol is {rtol:g}. "
        message += "A finer grid gains no more. Raise rtol." if "grid" in steady.stats["method"] else _CAUSE
        warnings.warn(message, AccuracyWarning, stacklevel=user_stacklevel())


def product_of(ones: dict[Atoms, Steady]) -> Steady:
    factors = [product_state(atoms, one.state.to_full(), LABEL) for atoms, one in ones.items()]
    own = [one.stats for one in ones.values()]
    stats = SteadyStats(
        method="closed form for independent atoms",
        unknowns=sum(stats["unknowns"] for stats in own),
        symmetry="permutation, independent atoms",
        iterations=0,
        residual=max(stats["residual"] for stats in own),
        error=max(stats["error"] for stats in own),
    )
    state = factors[0] if len(factors) == 1 else tensor(*factors)
    return Steady(state.with_error(stats["error"]), stats, {})


def _solve(
    model: Model, terms: Terms, initial: State | None, rtol: float, wanted: Callable[[Found], bool] = bool
) -> Found:
    proved = conserved.surely_unique(model, terms.space.parts, per_block=True)
    classes = conserved.closed_classes(terms)
    if classes.max() > 0:
        if initial is None:
            raise SeveralSteadyStates(conserved.explain_classes(terms, classes))
        return _found(*(relax_by_blocks(terms, initial, rtol) if proved else relax(model, terms, initial)))

    lasting = _without_what_drains(model, terms, classes, proved)
    if proved and (found := solve_matrix_free(model, lasting, rtol, wanted)):
        return found
    report("assembling")
    space = lasting.space
    if proved:
        system = System.of_populations(lasting)
    else:
        system = System.of(lasting, conserved.finite_sectors(space.symmetry, space.weights), hermitian=True)
    solution = solve_unique(system, rtol)
    # With one closed class, populations that nothing else feeds have one steady state.
    if proved or system.populations.all() or not solution.spread:
        return _found(system, solution)
    if initial is not None:
        return _found(*relax(model, terms, initial))
    projection = Projection(system, balanced=True)
    if classes_explain_all(system, np.zeros(system.layout.space.size, dtype=int), projection):
        return _found(system, solution)  # it is unique, and it was rounding that kept the two runs apart
    check_conservation(model, system, projection)
    raise SeveralSteadyStates(
        "different initial states settle in different ones, so something is conserved or several "
        "superpositions are dark"
    )


def _without_what_drains(model: Model, terms: Terms, classes: Ints, proved: bool) -> Terms:
    """Unless uniqueness is `proved`, it keeps all where a second state could be."""
    if classes.min() == 0 or (not proved and conserved.may_hide(terms, classes).any()):
        return terms
    space = terms.space
    return build_terms(model, space.parts, space.symmetry, space.coordinates[:, classes == 0], rotating=True)


def _found(system: System, solution: Solution) -> Found:
    x, error = solution.x, float(np.max([solution.error, solution.spread]))
    residual = float(np.abs(system.matrix @ x).sum() / np.abs(x).sum() / (system.norm or 1))
    vector = system.expand(x)
    return Found(system.layout, vector, solution.method, system.size, solution.iterations, residual, error)


def _edges(model: Model, found: Found, observables: Sequence[Operator]) -> dict[Mode, float]:
    edges, populations = edge_states(model, found.layout.space, observables), found.populations()
    return {mode: float(populations[edge].clip(min=0).sum()) for mode, edge in edges.items()}


def _finish(model: Model, found: Found, observables: Sequence[Operator], rtol: float) -> Steady:
    vector, diagonal = found.vector, found.layout.diagonal()[1]
    error = float(np.max([found.error, -vector[diagonal].clip(max=0).sum()]))
    require_useful(error, found.method, rtol)
    vector[diagonal] = vector[diagonal].clip(min=0)
    vector /= vector[diagonal].sum()
    reductions = ["permutation", "Hermiticity", str(found.layout.space.symmetry)]
    stats = SteadyStats(
        method=found.method,
        unknowns=found.unknowns,
        symmetry=", ".join(name for name in reductions if name != "none"),
        iterations=found.iterations,
        residual=found.residual,
        error=error,
    )
    state = SolvedState(found.layout, vector, LABEL).with_error(error)
    return Steady(state, stats, _edges(model, found, observables))
