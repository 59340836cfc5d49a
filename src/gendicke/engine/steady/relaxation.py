"""The steady state that a given state relaxes to, where there are several."""

import numpy as np

from gendicke.engine.apply.solved_state import state_vector
from gendicke.engine.basis.sectors import possible_sectors, select_sectors
from gendicke.engine.linalg.eigen.lasting import dies_out, undamped_frequencies
from gendicke.engine.linalg.matrices import EPSILON, feeding, links
from gendicke.engine.steady import conserved
from gendicke.engine.steady.conservation import check_conservation, slow_rate_error
from gendicke.engine.steady.found import is_faint
from gendicke.engine.steady.projection import Projection
from gendicke.engine.steady.system import System
from gendicke.engine.steady.unique import Solution, solve_unique
from gendicke.engine.terms.build import Terms, build_terms
from gendicke.model.lindblad import Model
from gendicke.model.states.state import State
from gendicke.support.arrays import Array, Ints, find_rows

_NOTICEABLE = 1e-9  # an entry that oscillates
_GONE = 1e-6  # what is left of a random vector that decays
_FASTEST_FRAME = 1e6  # over the fastest rate; in the laboratory such a frequency would cost six digits


def _oscillates(frequency: float) -> ValueError:
    return ValueError(
        f"initial does not relax to a steady state: a part of it keeps oscillating, undamped, at the angular "
        f"frequency {abs(frequency):.6g}. Evolve it with gd.mesolve, or add a process that damps it."
    )


def relax_by_blocks(terms: Terms, initial: State, rtol: float) -> tuple[System, Solution]:
    """Where only j is conserved, and each j has one steady state: `initial` gives just their weights."""
    from scipy.sparse import csgraph

    system = System.of_populations(terms)
    start = state_vector(initial, system.layout)[system.places] * system.populations
    labels = csgraph.connected_components(links(system.matrix), directed=False)[1]
    x, error, iterations, methods = np.zeros(system.size), 0.0, 0, {}
    for index in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        if (weight := start[index].sum()) > 0:
            own = solve_unique(system.keep(index), rtol)
            x[index], methods[own.method] = weight * own.x, len(index)
            error, iterations = error + weight * max(own.error, own.spread), iterations + own.iterations
    name = max(methods, key=methods.__getitem__)
    return system, Solution(x, f"{name}, from the initial state", iterations, error)


def _lasting_system(terms: Terms, lasting: Array, initial: State) -> System:
    """The entries between two `lasting` basis states and all that feed them, in the sectors that matter."""
    space = terms.space
    occupied = select_sectors(space.symmetry, initial)
    occupied = occupied[find_rows(possible_sectors(space, lasting), occupied) >= 0]
    # What is conserved in an empty sector can still make an occupied one oscillate.
    neutral = conserved.finite_sectors(space.symmetry, space.weights)
    system = System.of(terms, np.vstack([occupied, neutral]), hermitian=True)
    return system.keep(feeding(system.matrix, lasting[system.kets] & lasting[system.bras]))


def _turning(terms: Terms, system: System) -> Array:
    turning = terms.frame.frequencies(system.kets, system.bras)
    return np.where(np.abs(turning) < 16 * EPSILON * np.abs(turning).max(), 0, turning)


def _frame_may_mislead(terms: Terms, system: System) -> bool:
    """Whether an oscillation in the rotating frame could undo its turning, and so be at rest."""
    speeds, widest = np.abs(_turning(terms, system)), 2 * (system.energy + system.group.coupling).max()
    return bool(((speeds > 0) & (speeds <= 2 * widest)).any() and speeds.max() < _FASTEST_FRAME * system.norm)


def classes_explain_all(system: System, classes: Ints, projection: Projection) -> bool:
    """Whether each closed class has one steady state and no coherence with another, and all else decays.

    Then the basis alone says what is conserved, and nothing oscillates.
    """
    own = classes[system.kets]
    inside = (own >= 0) & (classes[system.bras] >= 0)
    if (own != classes[system.bras])[inside].any():
        return False
    probe = np.random.default_rng(0).standard_normal(system.size) * inside
    (diagonal,) = np.nonzero(inside & system.populations)
    which = np.unique(own[diagonal], return_inverse=True)[1]
    probe[diagonal] -= (np.bincount(which, probe[diagonal]) / np.bincount(which))[which]
    return bool(np.abs(projection(probe)[0]).sum() < _GONE)


def _refuse_oscillation(model: Model, system: System, lasting: Array, rest: Array, turning: Array) -> None:
    """`rest` is the initial state less its steady part, and the frame adds its `turning`."""
    if dies_out(system.matrix, rest, _NOTICEABLE):
        return
    rates = conserved.slowest_rate(model), system.loss.max()
    for frequency in undamped_frequencies(system.keep(lasting).matrix, *rates):
        part = Projection(system, frequency)(rest + 0j)[0]
        if abs(part[largest := np.abs(part).argmax()]) > _NOTICEABLE:
            # Its real and imaginary parts add up if this entry turns forwards, and cancel if backwards.
            own = (system.kets == system.kets[largest]) & (system.bras == system.bras[largest])
            entry = part[own] @ np.where(system.imaginary[own], 1j, 1)
            raise _oscillates(
                (frequency if abs(entry) > abs(part[largest]) else -frequency) - turning[largest]
            )


def relax(model: Model, terms: Terms, initial: State) -> tuple[System, Solution]:
    """By projecting `initial` on the steady states, and making sure that the rest of it decays."""
    classes = conserved.closed_classes(terms)
    hiding = conserved.may_hide(terms, classes)
    states = hiding | (classes >= 0)
    system = _lasting_system(terms, states, initial)
    if _frame_may_mislead(terms, system):
        terms = build_terms(model, terms.space.parts, terms.space.symmetry, terms.space.coordinates)
        system = _lasting_system(terms, states, initial)
    start, lasting = (
        state_vector(initial, system.layout)[system.places],
        states[system.kets] & states[system.bras],
    )

    projection = Projection(system, balanced=True)
    explained = not system.norm or (not hiding.any() and classes_explain_all(system, classes, projection))
    if not explained:
        check_conservation(model, system, projection)
    x, error = projection(start)
    space = system.layout.space
    if is_faint(space, np.bincount(system.kets, x * system.populations, space.size)):
        x = projection.purified(x)
    if (stuck := np.abs(x[system.populations & ~lasting]).sum()) > _GONE:
        raise slow_rate_error()
    x *= lasting
    turning = _turning(terms, system)
    if np.abs(x[turning != 0]).max(initial=0) > _NOTICEABLE:
        raise _oscillates(turning[(np.abs(x) * (turning != 0)).argmax()])
    if not explained:
        _refuse_oscillation(model, system, lasting, start - x, turning)
    name = f"{projection.solver.name}, from the initial state" if system.norm else "the initial state"
    return system, Solution(x * (turning == 0), name, projection.steps, error + stuck)
