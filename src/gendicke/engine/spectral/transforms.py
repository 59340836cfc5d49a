"""The Fourier transform of a steady correlation, as a sum of resolvents.

In each sector the correlation is a · exp(Lτ) b, where b holds the entries of Bρ and a those of A. What never
decays is split off as the coherent weight. The rest is solved on each set of unknowns that L keeps apart.
"""

import dataclasses
import functools
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gendicke.engine.linalg.eigen.choice import DOUBTFUL
from gendicke.engine.linalg.krylov import Map
from gendicke.engine.linalg.matrices import EPSILON, fed_by, feeding, links
from gendicke.engine.spectral.eigenproblem import likely_rate
from gendicke.engine.spectral.fraction import Fraction
from gendicke.engine.spectral.resolvent import Resolvent
from gendicke.engine.spectral.sandwiches import ONE, Origin, entries_of, sandwiched, split_off_phase
from gendicke.engine.spectral.sector import Sector
from gendicke.engine.spectral.steady_parts import HiddenSteadyPart, SteadyPart
from gendicke.engine.spectral.zeros import zeros_have_a_reason
from gendicke.engine.steady.choice import Planner, Way, shifted_solver
from gendicke.engine.steady.conserved import closed_classes, slowest_rate, surely_unique
from gendicke.engine.steady.system import System
from gendicke.engine.terms.build import Terms
from gendicke.engine.terms.gauge import real_gauge
from gendicke.model.operators.operator import Operator
from gendicke.support.arrays import Array, Ints
from gendicke.support.errors import AccuracyWarning, user_stacklevel
from gendicke.support.memory import memory_limit

# Shares of Bρ.
_NOTHING_LEFT = 1e-14  # once the steady states are taken out
_NOTHING_PROJECTED = 1e-11  # the same, where an iteration had to find them
_DROWNED = 1e-10  # at most, where it is also below the error of the state
_HIDDEN = 1e-9  # a steady part that is worth splitting off
_IDLE = 1e-4  # of a random vector's mean entry, for what stays of all of it
_FAINTEST = 1e-12  # incoherent weight, as a share of the coherent one

# `python benchmarks/run.py scan` times the methods that these choose.
_WORTH_SPLITTING = 2000  # unknowns
_SHIFTS = 1.5  # real ones, or their worth in complex ones, that a spectrum usually needs
_SOLVES_PER_SHIFT = 64
_FAINT_JUMP = 1e-9  # its rate beside the fastest
_SECONDS_PER_VALUE = 3e-9  # of the matrix, in one step of a continued fraction
_SECONDS_PER_UNKNOWN = 1e-8
_SECONDS_PER_STEP = 1e-4
_FEWEST_STEPS = 400
_STEPS_PER_STIFFNESS = 0.4  # for each unit of the fastest rate over the likely gap
_MOST_STEPS = 200_000


class Transformed(NamedTuple):
    transforms: list[Resolvent | Fraction]
    lasting: complex
    """The limit of the correlation."""
    unknowns: int = 0
    fastest: float = 0.0
    """The fastest rate."""

    def plus(self, other: "Transformed") -> "Transformed":
        sums = (
            self.transforms + other.transforms,
            self.lasting + other.lasting,
            self.unknowns + other.unknowns,
        )
        return Transformed(*sums, max(self.fastest, other.fastest))


class _Problem(NamedTuple):
    """a · exp((L + i centre) τ) b. `rho` holds the steady state's entries."""

    system: System
    a: Array
    b: Array
    rho: Array
    centre: float
    whole: float
    """The summed moduli of b in the whole sector, to which its error is in proportion."""

    @property
    def fastest(self) -> float:
        """The rate whose rounding is in the matrix."""
        system = self.system
        return max(system.norm, float((system.rounded_rates - system.column_sums).max()))

    def keep(self, chosen: Array) -> "_Problem":
        return self._replace(
            system=self.system.keep(chosen), a=self.a[chosen], b=self.b[chosen], rho=self.rho[chosen]
        )


def _problems(origin: Origin, terms: Terms, label: Ints, A: Operator, B: Operator) -> Iterator[_Problem]:
    """For one sector, on only the unknowns through which B reaches A."""
    from scipy import sparse
    from scipy.sparse import csgraph

    space, state = terms.space, origin.state
    terms, phases = real_gauge(terms) if label.any() else (terms, None)
    sector = Sector(terms, label, phases)
    system = sector.system
    if not system.size:
        return
    transposed = space.matrix(A).to_scipy().T.tocsr()
    a = sector.reading(lambda kets, bras: transposed[kets, bras])
    b = sector.unknowns(functools.partial(sandwiched, state, (B, ONE), space))
    rho = (
        sector.unknowns(functools.partial(entries_of, state, space))
        if system.populations.any()
        else 0 * b.real
    )
    centre = sector.turning[np.abs(a * b).argmax()]
    if (sector.turning != centre).any():
        system = system.with_matrix(system.matrix - 1j * sparse.diags_array(sector.turning - centre))
    kept = fed_by(system.matrix, b != 0) & feeding(system.matrix, (a != 0) | system.populations)
    whole = _Problem(system, a, b, rho, -float(centre), float(np.abs(b).sum())).keep(kept)
    del sector, system, a, b, rho
    if whole.system.size > _WORTH_SPLITTING:
        count, sets = csgraph.connected_components(links(whole.system.matrix), directed=False)
        if count == 2 and not all(np.bincount(sets, whole.system.populations)):
            halves = [whole.keep(sets == k) for k in range(count)]
            del whole
            yield from halves
            return
    if whole.system.size:
        yield whole


class _Split(NamedTuple):
    decaying: _Problem
    lasting: complex
    """What A reads in the rest."""
    steady_part: Map | None
    """The map that finds the rest."""
    has_idle_zeros: bool
    """Whether there are steady states that this map leaves in, since b holds none of them."""
    is_drowned: bool
    """Whether what decays was dropped, as it is below the error of the state."""


def _without_steady_states(problem: _Problem, terms: Terms, unique: bool, error: float) -> _Split:
    system, a, b, rho, centre, whole = problem
    size, noise, lasting = np.abs(b).max(), _NOTHING_LEFT, 0j
    part: Map | None = None
    idle = False
    if system.populations.any():
        classes = closed_classes(terms)
        own = np.where(classes[system.kets] == classes[system.bras], classes[system.kets] + 1, 0)
        part = SteadyPart(own, system.populations, rho)
        lasting, b = complex(a @ part(b)), b - part(b)
        b = b - part(b)  # the rounding of the first time
    left = np.abs(b).max() > noise * size
    if drowned := bool(left and np.abs(b).sum() < error * whole):
        b = 0 * b
    if not (unique or centre) and a.any() and np.abs(b).max() > noise * size:
        hidden = HiddenSteadyPart(system)
        if np.abs(staying := hidden(b)).sum() > _HIDDEN * np.abs(b).sum():
            part, lasting, b, noise = hidden, lasting + complex(a @ staying), b - staying, _NOTHING_PROJECTED
        else:
            probe = np.random.default_rng(0).standard_normal(system.size).astype(system.matrix.dtype)
            probe = probe - part(probe) if part else probe
            idle = bool(np.abs(hidden(probe)).sum() > _IDLE * np.abs(probe).sum() / system.size)
    return _Split(problem._replace(b=b * (np.abs(b).max() > noise * size)), lasting, part, idle, drowned)


def _rests_on_a_faint_jump(origin: Origin, fastest: float) -> bool:
    """Whether something may relax only by a very faint jump, and so give a very narrow line."""
    model, least = origin.model, math.sqrt(_FAINT_JUMP * fastest)
    collective = tuple(jump for jump in model.collective if jump.operator.largest_coefficient > least)
    local = tuple(jump for jump in model.local if np.abs(jump.matrix).max() > least)
    if len(collective) + len(local) == len(model.jumps):
        return False
    return not surely_unique(
        dataclasses.replace(model, collective=collective, local=local), origin.state.parts
    )


def _transform(
    split: _Split, rate: float, tolerance: float, watchful: bool, suspected: bool
) -> Resolvent | Fraction:
    """A continued fraction if it should be faster than shifts. It may take twice that.

    It cannot see a faint, narrow line, so it is not used where one is `suspected`.
    """
    problem, steady_part = split.decaying, split.steady_part
    system, (unit, b) = problem.system, split_off_phase(problem.b)
    a = unit * problem.a
    resolvent = Resolvent(
        system.matrix,
        a if a.imag.any() else a.real,
        b,
        problem.centre,
        tolerance=tolerance,
        steady_part=steady_part,
        solver=functools.partial(shifted_solver, system),
        watchful=watchful,
        suspected=suspected,
        fastest=problem.fastest,
    )
    if (
        suspected
        or system.size < _WORTH_SPLITTING
        or not (steady_part is None or isinstance(steady_part, SteadyPart))
    ):
        return resolvent
    plan = Planner(system, rate).plan(Way.LU)
    shifts = _SHIFTS * plan.seconds(_SOLVES_PER_SHIFT) if plan.bytes < memory_limit() else np.inf
    step = _SECONDS_PER_STEP + _SECONDS_PER_VALUE * system.matrix.nnz + _SECONDS_PER_UNKNOWN * system.size
    steps = _FEWEST_STEPS + _STEPS_PER_STIFFNESS * resolvent.norm / rate
    if steps * step > shifts:
        return resolvent
    return Fraction(resolvent, steady_part, min(2 * shifts / step, _MOST_STEPS))


def steady_transforms(
    origin: Origin, A: Operator, B: Operator, *, unique: bool, tolerance: float, weight: float = 1.0
) -> Transformed:
    """Of `weight` <A(τ) B(0)>. `unique` says that the model is known to have no other steady state."""
    if A.is_zero or B.is_zero:
        return Transformed([], 0j)
    model, (terms, labels) = origin.model, origin.terms([A], [(B, ONE)])
    unique = unique or surely_unique(model, origin.state.parts, per_block=True)
    found, lasting, decaying, unknowns, fastest = [], 0j, 0j, 0, 0.0
    drowned = False
    for label in labels:
        for problem in _problems(origin, terms, label, weight * A, B):
            split = _without_steady_states(problem, terms, unique, min(origin.state.error, _DROWNED))
            problem, lasting, drowned = split.decaying, lasting + split.lasting, drowned or split.is_drowned
            hidden = isinstance(split.steady_part, HiddenSteadyPart)
            explained = (hidden or split.has_idle_zeros) and zeros_have_a_reason(
                terms, label, slowest_rate(model)
            )
            if hidden and not explained:
                _warn(
                    "The coherent weight may hold a line at ω = 0 that is too narrow for double precision: "
                    "the model gives no reason for so many steady states."
                )
            if problem.a.any() and problem.b.any():
                watchful = not (split.has_idle_zeros and explained)
                suspected = watchful and _rests_on_a_faint_jump(origin, problem.fastest)
                found.append(_transform(split, likely_rate(model), tolerance, watchful, suspected))
                decaying, unknowns = decaying + problem.a @ problem.b, unknowns + problem.system.size
                fastest = max(fastest, problem.fastest)
    if (found or drowned) and abs(decaying) < _FAINTEST * abs(lasting) and are_adjoint(A, B):
        _warn(
            f"The incoherent part of this spectrum is less than {_FAINTEST:g} of the coherent one, so "
            "rounding affects its values and its linewidth. The coherent weight is not affected."
        )
    return Transformed(found, complex(lasting), unknowns, fastest)


def warn_of_narrow_lines(found: Transformed, omegas: Array, values: Array, noise: float) -> None:
    """A width is a small difference between rates that are each rounded. `noise` is the state's error."""
    lines = [line for transform in found.transforms for line in transform.lines()]
    tallest = max(lines, key=lambda line: line.height, default=None)
    if tallest and EPSILON * found.fastest > DOUBTFUL * (half_width := -tallest.pole.real) > 0:
        _warn(
            f"The tallest line, at ω = {tallest.centre + tallest.pole.imag:.6g}, is so narrow beside the "
            f"fastest rate that rounding may change its width and height by a share of "
            f"{EPSILON * found.fastest / half_width:.1g}."
        )
        return
    peak = max(np.abs(values).max(), tallest.height if tallest else 0.0)
    errors = sum(
        (own.errors(omegas - own.centre, max(noise, EPSILON)) for own in found.transforms), 0 * omegas
    )
    if (doubtful := errors > DOUBTFUL * peak).any():
        _warn(
            f"The spectrum at ω = {omegas[doubtful][0]:.6g} is not reliable: a mode there decays too slowly "
            "beside the fastest rate for double precision, and may add a faint, narrow line. Frequencies "
            "further from it are not affected."
        )


def are_adjoint(A: Operator, B: Operator) -> bool:
    difference = A - B.dag()
    return difference.isherm and (1j * difference).isherm


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=user_stacklevel())
