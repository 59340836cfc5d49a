"""From a model and a state to the dynamics on just the basis states and sectors that matter."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.layout import Layout
from gendicke.engine.apply.readout import diagonal_matrix
from gendicke.engine.apply.solved_state import state_vector
from gendicke.engine.basis.cutoff import edge_states
from gendicke.engine.basis.sectors import select_sectors
from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.evolve.density import Density
from gendicke.engine.evolve.dynamics import Dynamics
from gendicke.engine.evolve.kets import Kets
from gendicke.engine.evolve.solved_ket import SolvedKet
from gendicke.engine.terms.build import Terms, build_terms
from gendicke.engine.terms.cancellation import warn_of_cancellation
from gendicke.engine.terms.gauge import real_gauge
from gendicke.model.lindblad import Drive, Model
from gendicke.model.operators.operator import Operator, exponents
from gendicke.model.parts.mode import Mode
from gendicke.model.states.state import State
from gendicke.model.time.coefficient import Coefficient
from gendicke.support.arrays import Array

_SHARES = (1 - np.cos(np.pi * (np.arange(33) + 0.5) / 33)) / 2
_OVERSHOOT = 3.3  # the most that a polynomial of degree 32 can exceed its values at those nodes


class Prepared(NamedTuple):
    dynamics: Dynamics
    modes: list[Mode]
    """Those whose edges are the dynamics' last matrices."""


def _with_kicks_as_drives(model: Model) -> Model:
    """A model that moves between basis states wherever the kicks can."""
    still = Coefficient(lambda t: 0, "A kick")
    operators = [own for unitary in model.unitaries for own in exponents(unitary) or [unitary]]
    drives = (*model.drives, *(Drive(operator, still) for operator in operators))
    return dataclasses.replace(model, drives=drives, kicks=())


def _with_conjugate(first: Callable[[Array], Array], second: Callable[[Array], Array], t: Array) -> Array:
    return first(t) + second(t).conjugate()


def _with_adjoints_joined(model: Model) -> Model:
    """f A + g A† has the Hermitian part of (f + g*) A, which is all that the terms keep, at half the cost."""
    drives: list[Drive] = []
    for operator, g in model.drives:
        adjoint = operator.dag().chains if drives else None
        for index, (other, f) in enumerate(drives):
            if other.chains == adjoint:
                one = functools.partial(_with_conjugate, f, g)  # type: ignore[arg-type]
                many = functools.partial(_with_conjugate, f.sample, g.sample)
                drives[index] = Drive(other, Coefficient(one, f.name, on_array=many))  # type: ignore[arg-type]
                break
        else:
            drives.append(Drive(operator, g))
    return dataclasses.replace(model, drives=tuple(drives))


def _peak(model: Model, coefficient: Coefficient) -> float:
    starts, ends, margins, _ = np.array(getattr(model.segments, "cycle", model.segments)).T
    lengths = np.maximum(ends - starts - 2 * margins, 0)
    times = (starts + margins)[:, None] + lengths[:, None] * _SHARES
    return _OVERSHOOT * float(np.abs(coefficient.sample(times.ravel())).max())


def kicked_terms(
    model: Model,
    state: State,
    duration: float,
    sector_count: Callable[[Symmetry], int],
    *,
    also: Sequence[Operator] = (),
    kets: bool = False,
) -> Terms:
    """The terms on all that the model and its kicks reach, sorted by a symmetry that the kicks keep.

    Sectors are to be chosen by `terms.space.symmetry`.
    """
    parts, free = state.parts, dataclasses.replace(model, kicks=())
    symmetry = Symmetry.of(free, parts)
    count: Callable[[], float] = functools.partial(sector_count, symmetry)
    if model.kicks:
        kicked = _with_kicks_as_drives(model)
        also = [*also, *(drive.operator for drive in kicked.drives[len(model.drives) :])]
        joint = Symmetry.of(kicked, parts)
        if symmetry.continuous and not joint.continuous:
            count = lambda: math.inf  # noqa: E731  the frame is worth more than a parity
        else:
            symmetry, count = joint, functools.partial(sector_count, joint)
    return build_terms(
        _with_adjoints_joined(free),
        parts,
        symmetry,
        state.populated_coordinates() if isinstance(state, SolvedKet) else state,
        also=also,
        rotating=True,
        sector_count=count,  # type: ignore[arg-type]
        duration=math.inf if model.period else duration,  # one period's map may be iterated without end
        peak=functools.cache(functools.partial(_peak, model)),
        kets=kets,
    )


def prepare(
    model: Model,
    state: State,
    times: Array,
    operators: Sequence[Operator],
    *,
    whole: bool,
    stored: int,
    kets: bool,
) -> Prepared:
    """With `whole`, states will be read and not only the operators. With `kets`, the state must be one."""
    duration = float(times[-1] - times[0])
    # Finding the sectors reads the state's entries, so it waits until the problem is known to fit.
    sectors = functools.cache(lambda symmetry: select_sectors(symmetry, state, None if whole else operators))
    terms = kicked_terms(
        model, state, duration, lambda symmetry: 1 if kets else len(sectors(symmetry)), kets=kets
    )
    space = terms.space
    warn_of_cancellation(model.hamiltonian, operators, space, duration)
    edges = edge_states(_with_kicks_as_drives(model) if model.kicks else model, space, operators)
    matrices = [*map(space.matrix, operators), *map(diagonal_matrix, edges.values())]
    terms.frame.warn_of_inexact_phases(None if whole or model.kicks else matrices, duration)
    if kets:
        dynamics = Kets(terms, state, matrices, model.segments, duration, samples=len(times), stored=stored)
        return Prepared(dynamics, list(edges))
    terms, phases = (terms, None) if model.kicks else real_gauge(terms)
    layout = Layout(space, sectors(space.symmetry), hermitian=True, phases=phases)
    fill = functools.partial(state_vector, state)
    density = Density(
        terms, layout, fill, matrices, model.segments, duration, stored=stored, kicks=len(model.kicks)
    )
    return Prepared(density, list(edges))
