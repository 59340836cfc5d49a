"""The master equation as terms `f(t) · left · ρ · right†` between the basis states that it can reach."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gendicke.engine.basis.estimate import Size
from gendicke.engine.basis.listing import Listed, Lister
from gendicke.engine.basis.search import Moves, are_states, reached_among
from gendicke.engine.basis.space import BasisMatrix, Space, weights_of
from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.terms.cancellation import warn_of_cancelling_terms
from gendicke.engine.terms.energies import Diagonal
from gendicke.engine.terms.equation import Equation, GroupBands, Modulation
from gendicke.engine.terms.frame import Frame, split_off_charges
from gendicke.model.lindblad import Model
from gendicke.model.operators.bands import Evaluator
from gendicke.model.operators.operator import Operator
from gendicke.model.part import Part
from gendicke.model.states.state import State
from gendicke.model.time.coefficient import Coefficient
from gendicke.representation.base import Bands, add_band
from gendicke.support.arrays import Array, Ints, row_codes, unique_rows


class Group(NamedTuple):
    """The terms that share a modulation: G ρ + ρ G† + Σ K ρ K†, with `effective` G = -iH - Σ K†K / 2."""

    modulation: Modulation | None
    effective: BasisMatrix
    jumps: list[BasisMatrix]
    coupling: Array
    """For each basis state, the sum of the moduli off the diagonal in its row of H."""
    loss: Array
    """The same for the whole row of Σ K†K / 2."""


@dataclasses.dataclass(frozen=True)
class Terms:
    space: Space
    groups: list[Group]
    """The constant group comes first."""
    frame: Frame
    outflow: Array | None = None
    """In a window, how fast the constant terms lead out from each state: rates of jumps, and 2|G|."""
    left_out: float = 0.0
    """A bound, in the trace norm, on the effect of the states that the run is too short to reach."""

    def factors(self, t: float) -> list[float]:
        """The value of each group's modulation."""
        values: dict[Coefficient, complex] = {}
        factors = [1.0]
        for group in self.groups[1:]:
            assert group.modulation is not None
            coefficient, imaginary = group.modulation
            if coefficient not in values:
                values[coefficient] = coefficient(t)
            factors.append(values[coefficient].imag if imaginary else values[coefficient].real)
        return factors


class Explorer:
    """Tells a search where the terms and the operators `also` lead, and how fast."""

    def __init__(
        self,
        equation: Equation,
        also: Sequence[Operator] = (),
        duration: float = math.inf,
        peak: Callable[[Coefficient], float] | None = None,
    ) -> None:
        self._equation, self._also, self._duration, self._peak = equation, also, duration, peak
        self._largest: dict[Hashable, float] = {}

    def moves(self, groups: list[GroupBands], coordinates: Ints) -> Moves:
        operators = [bands for group in groups for bands in group.operators()]
        if self._also:
            operators += map(Evaluator(self._equation.parts, coordinates).bands, self._also)
        return Moves.of(operators, coordinates)

    def __call__(self, coordinates: Ints) -> tuple[Moves, float]:
        groups = self._equation.at(coordinates)
        expected = self._duration * sum(map(self._speed, groups)) if self._duration < math.inf else math.inf
        return self.moves(groups, coordinates), expected

    def _speed(self, group: GroupBands) -> float:
        """A bound on the norm of the terms that move a ket or a bra, on all the states seen so far."""

        def norm(name: Hashable, bands: Bands, diagonal: bool) -> float:
            """A band's norm is its largest amplitude."""
            total = 0.0
            for shift, amplitudes in bands.items():
                if diagonal or any(shift):
                    key = group.modulation, name, shift
                    self._largest[key] = max(self._largest.get(key, 0), float(np.abs(amplitudes).max()))
                    total += self._largest[key]
            return total

        speed = 2 * norm("H", group.hamiltonian, False) + norm("decay", group.decay, False)
        speed += sum(norm(k, bands, True) ** 2 for k, bands in enumerate(group.jumps) if any(map(any, bands)))
        if group.modulation is None:
            return speed
        return math.inf if self._peak is None else speed * self._peak(group.modulation.coefficient)


def _effective(group: GroupBands) -> Bands:
    bands = {shift: -0.5 * amplitudes for shift, amplitudes in group.decay.items()}
    for shift, amplitudes in group.hamiltonian.items():
        is_imaginary = amplitudes.dtype.kind == "c" and not amplitudes.real.any()
        add_band(bands, shift, amplitudes.imag if is_imaginary else -1j * amplitudes)
    return bands


def _outflow(group: GroupBands, space: Space) -> Array:
    jumps = sum((space.dropped(bands) ** 2).sum(axis=0) for bands in group.jumps)
    return jumps + 2 * space.dropped(_effective(group)).sum(axis=0)


def _assemble(group: GroupBands, space: Space) -> Group:
    """The group's bands are used up, so that their memory is freed as the matrices grow."""
    nothing = np.zeros(space.size)
    coupling = sum((np.abs(own) for shift, own in group.hamiltonian.items() if any(shift)), nothing)
    loss = sum(map(np.abs, group.decay.values()), nothing) / 2
    jumps = [space.assemble(group.jumps.pop()) for _ in range(len(group.jumps))]
    jumps = [matrix for matrix in jumps if len(matrix.values)]
    return Group(group.modulation, space.assemble(_effective(group)), jumps, coupling, loss)


def build_terms(
    model: Model,
    parts: Sequence[Part],
    symmetry: Symmetry,
    state: State | Ints | None = None,
    *,
    also: Sequence[Operator] = (),
    rotating: bool = False,
    sector_count: Callable[[], int] = lambda: 1,
    duration: float = math.inf,
    peak: Callable[[Coefficient], float] | None = None,
    window: Ints | None = None,
    kets: bool = False,
) -> Terms:
    """The terms on the basis states that the model, and the operators `also`, can reach.

    Parameters
    ----------
    state
        Where they start from: a state, or the coordinates of basis states. With None, all are kept.
    rotating
        Whether to take what commutes out of H and into the frame.
    sector_count
        How many sectors will be solved. If that is most, sorting by symmetry would only slow the kernel.
    duration, peak
        The length of the run, and the largest modulus that a function of time has in it. States that cannot
        be reached so soon may be left out. Kicks, `also`, and measured or summed jumps rule that out.
    window
        The coordinates of the only states to keep. The terms then have an `outflow`.
    kets
        Whether only kets will be stored, so that the size of ρ is no reason to refuse.
    """
    hamiltonian, rates = model.hamiltonian, list[Fraction]()
    if rotating:
        hamiltonian, rates = split_off_charges(hamiltonian, parts, symmetry)
    equation = Equation(model, hamiltonian, parts)
    may_go_anywhere = also or model.kicks or model.summed or model.measured
    explorer = Explorer(equation, also, math.inf if may_go_anywhere else duration, peak)
    lister = Lister(model, parts, symmetry, state if window is None else None, kets or window is not None)
    if window is None:
        listed = lister.list(explorer)
    else:
        lister.require_room(Size(window.shape[1]))
        listed = Listed(unique_rows(window[:, are_states(parts, window)].T).T)

    coordinates, bands, kept = listed.coordinates, None, None
    if listed.seeds is not None:
        bands = equation.at(coordinates)
        kept = reached_among(coordinates, explorer.moves(bands, coordinates), listed.seeds)
        coordinates = coordinates.take(kept, axis=1)
    left_out = listed.left_out
    del listed
    if sector_count() > 1:
        classes = np.unique(row_codes(symmetry.reduce(weights_of(parts, coordinates))))
        sorting = symmetry.ignored() if sector_count() >= len(classes) else symmetry
    else:
        sorting = symmetry
    space = Space(parts, coordinates, sorting)
    del coordinates
    if bands is None or kept is None:
        bands = equation.at(space.coordinates)
    else:
        for group in bands:
            group.select(kept.take(space.given_at))

    outflow = None if window is None else _outflow(bands[0], space)
    diagonal = Diagonal(equation.constant_energy, bands[0], space)
    energies = diagonal.take_if_commuting(bands, duration) if rotating else None
    diagonal.warn_if_drowning(duration)
    turning = [index for index, rate in enumerate(rates) if rate]
    charges = space.weights @ symmetry.charges()[turning].T
    frame = Frame([rates[index] for index in turning], charges, energies, duration)
    warn_of_cancelling_terms(model, parts, space.coordinates, duration, also=also)
    return Terms(space, [_assemble(group, space) for group in bands], frame, outflow, left_out)
