"""The populations of a large ensemble, on the window of (j, m) where they are not negligible.

With a U(1) symmetry the steady state of one ensemble is the populations of its Z²/4 basis states, and at
large Z nearly all of them are tiny. Their logarithms are close to Z times a function of j/Z and m/Z. So the
same model with fewer atoms, and its collective rates scaled to match, says where the window lies. Starting
from an ensemble that is solved whole, each solution predicts the window of one four times as large.

The prediction is not trusted. The window's edge reflects, the flow that would have crossed it is measured,
and the window grows until that flow has no effect.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.linalg.lu import TOO_LARGE, grid_lu_cost
from gendicke.engine.linalg.matrices import links
from gendicke.engine.steady.choice import Way
from gendicke.engine.steady.conserved import surely_unique
from gendicke.engine.steady.system import System
from gendicke.engine.steady.unique import Solution, solve_unique
from gendicke.engine.terms.build import Terms, build_terms
from gendicke.model.lindblad import Model
from gendicke.model.operators.operator import Operator, degree
from gendicke.model.part import Part
from gendicke.model.parts.atoms import Atoms
from gendicke.support.arrays import Array, Ints, concatenated_ranges
from gendicke.support.memory import require_memory

_FEWEST_ATOMS = 400  # below this, all the basis states cost no more than finding a window
_SOLVED_WHOLE = 130  # atoms, at most
_GROWTH = 4  # from one ensemble to the next; it is also the margin, in basis states, around a window
_DEPTH_PER_RTOL = 1e-5  # of the peak, at the edge: its flow is fast beside the rate of relaxation
_SCOUT_DEPTH = 1e-9  # the same for the smaller ensembles, which have only to show the shape
_SCOUT_RTOL = 1e-5
_AIM = 0.1  # of rtol, when a window grows
_SHALLOWEST_EDGE = 0.1  # an edge that holds more says nothing of how far the tail reaches
_MOST_ROUNDS = 12
_SURE_OF_SIZE = (
    20_000  # states in a smaller ensemble's window, from which the last one's size can be foreseen
)
_PROMINENCE = 3  # a peak this far above the pass to another one is a branch of its own
_PILE_UP = 30  # a peak within this factor of the edge's population may be what the edge reflects
_NEGLIGIBLE_FLOW = 1e-30  # of the fastest rate: an error is then not the window's
_MOST_BYTES_PER_STATE = 4000  # stands in where the factors would be too large for SuperLU
_BYTES_TO_LIST = 200  # for each state: its coordinates, and sorting them
BYTES_PER_STATE = 900  # for the terms and the matrix, without its factors


class Rows(NamedTuple):
    """A set of basis states: for each number of singlet pairs Z/2 - j, a range of excitations Z/2 + m."""

    atoms: int
    pairs: Ints
    lowest: Ints
    highest: Ints

    @classmethod
    def around(cls, atoms: int, pairs: Array, excitations: Array, margin: int | Ints) -> "Rows":
        """Every state within its `margin` of one of these points, and those between them in a row."""
        from scipy import ndimage

        own = np.minimum(np.rint(pairs).astype(int), atoms // 2)
        rows = np.arange(max(own.min() - np.max(margin), 0), min(own.max() + np.max(margin), atoms // 2) + 1)
        lowest, highest = atoms - rows + 1, rows - 1
        for reach in np.unique(margin):
            chosen = np.broadcast_to(margin == reach, own.shape)
            low, high = np.full(len(rows), 2 * atoms), np.full(len(rows), -atoms)
            np.minimum.at(low, own[chosen] - rows[0], np.floor(excitations[chosen]).astype(int) - reach)
            np.maximum.at(high, own[chosen] - rows[0], np.ceil(excitations[chosen]).astype(int) + reach)
            lowest = np.minimum(lowest, ndimage.minimum_filter1d(low, 2 * reach + 1))
            highest = np.maximum(highest, ndimage.maximum_filter1d(high, 2 * reach + 1))
        return cls(atoms, rows, np.maximum(lowest, rows), np.minimum(highest, atoms - rows))

    @property
    def lengths(self) -> Ints:
        return np.maximum(self.highest - self.lowest + 1, 0)

    @property
    def size(self) -> int:
        return int(self.lengths.sum())

    def widened(self, margin: int) -> "Rows":
        held = self.lengths > 0
        ends = np.append(self.lowest[held], self.highest[held])
        return self.around(self.atoms, np.tile(self.pairs[held], 2), ends, margin)

    def coordinates(self) -> Ints:
        what = f"The window of {self.size:,} basis states on which the state of {self.atoms} atoms lies"
        require_memory(_BYTES_TO_LIST * self.size, what, TOO_LARGE)
        twice_j = self.atoms - 2 * self.pairs
        return np.array([twice_j.repeat(self.lengths), concatenated_ranges(self.lowest, self.lengths)])


class Solved(NamedTuple):
    terms: Terms
    system: System
    solution: Solution

    @property
    def atoms(self) -> int:
        return cast(Atoms, self.terms.space.parts[0]).n

    @property
    def outflow(self) -> Array:
        """The flow across the edge from each basis state."""
        rates = self.terms.outflow
        return np.zeros(self.system.size) if rates is None else rates[self.system.kets] * self.solution.x

    def rows(self, chosen: Array, atoms: int, margin: int | Ints) -> Rows:
        """Around the `chosen` states, in an ensemble of `atoms`."""
        twice_j, excitations = self.terms.space.coordinates[:, self.system.kets[chosen]]
        scale = atoms / self.atoms
        return Rows.around(atoms, scale * (self.atoms - twice_j) / 2, scale * excitations, margin)

    def above(self, depth: float) -> Array:
        return self.solution.x >= depth * self.solution.x.max()

    def predicted(self, atoms: int, depth: float) -> Rows:
        scale = atoms / self.atoms
        return self.rows(self.above(depth ** (1 / scale)), atoms, math.ceil(scale))

    def grown(self, depth: float, rtol: float) -> Rows:
        """Wider where it leaks, by as much as a Gaussian tail needs to fall to where the error is small."""
        heights, leaking = self.solution.x / self.solution.x.max(), self.outflow > 0
        depth = min(depth, heights[leaking].max() * _AIM * rtol / self.solution.error)
        chosen = self.above(depth)
        twice_j, excitations = self.terms.space.coordinates[:, self.system.kets]
        peak = heights.argmax()
        distances = np.maximum(np.abs(twice_j - twice_j[peak]) / 2, np.abs(excitations - excitations[peak]))
        ratios = np.sqrt(math.log(depth) / np.log(np.minimum(heights[chosen], _SHALLOWEST_EDGE)))
        # Where the peak itself is at the edge, the window's own size stands in for the distance.
        distances = np.maximum(
            distances[chosen], (heights[chosen] > _SHALLOWEST_EDGE) * self.system.size**0.5
        )
        margins = np.maximum(np.minimum(ratios - 1, 1) * distances * leaking[chosen], _GROWTH)
        # `Rows` makes one pass for each different margin.
        return self.rows(chosen, self.atoms, np.rint(2 ** (np.ceil(4 * np.log2(margins)) / 4)).astype(int))

    def has_branches(self) -> bool:
        """Whether there are two peaks. Their weights would then hang on the pass between them."""
        from scipy.sparse import csgraph

        graph, x = links(self.system.matrix), self.solution.x
        lowest = _PILE_UP * x[self.outflow > 0].max(initial=0)
        for depth in np.geomspace(0.1, _SCOUT_DEPTH, round(-math.log10(_SCOUT_DEPTH))):
            (index,) = np.nonzero(self.above(depth))
            labels = csgraph.connected_components(graph[index][:, index], directed=False)[1]
            if len(np.unique(labels[x[index] > max(_PROMINENCE * depth * x.max(), lowest)])) > 1:
                return True
        return False


def suits_a_window(model: Model, parts: tuple[Part, ...]) -> bool:
    """Only the structure can prove that the steady state is unique: closed classes in a window do not."""
    atoms = parts[0]
    if len(parts) > 1 or not isinstance(atoms, Atoms) or atoms.levels != 2 or atoms.n < _FEWEST_ATOMS:
        return False
    scalable = all(jump.operator.is_polynomial for jump in model.collective)
    return scalable and Symmetry.of(model, parts).continuous == 1 and surely_unique(model, parts)


def with_atoms(model: Model, count: int) -> Model:
    """The model of `count` atoms with the same mean-field equations. H has no effect on populations."""
    atoms = cast(Atoms, model.parts[0])
    if count == atoms.n:
        return model
    few, scale = atoms.subensemble(count), atoms.n / count

    def scaled(operator: Operator) -> Operator:
        terms = ((product, value) for product, value in operator.terms.items() if product)
        return Operator(
            (few,), ((((few, p[0][1]),), value * scale ** (degree(p) - 0.5)) for p, value in terms)
        )

    collective = tuple(jump._replace(operator=scaled(jump.operator)) for jump in model.collective)
    local = tuple(jump._replace(atoms=few) for jump in model.local)
    return dataclasses.replace(
        model, parts=(few,), hamiltonian=Operator(()), collective=collective, local=local
    )


def _solve_on(model: Model, rows: Rows, rtol: float) -> Solved:
    """On the largest set of states within `rows` that all lead to one another and that little leaves."""
    from scipy.sparse import csgraph

    _require_room(model, rows.size)
    window = rows.coordinates()
    while True:
        terms = build_terms(model, model.parts, Symmetry.of(model, model.parts), rotating=True, window=window)
        system = System.of(terms, 0 * terms.space.weights[:1], hermitian=True)
        outflow = cast(Array, terms.outflow)[system.kets]
        # A corner whose every way on leads out of the window would collect all the probability.
        count, labels = csgraph.connected_components(links(system.matrix), connection="strong")
        entries = system.matrix.tocoo()
        trapped = np.bincount(labels, outflow) > 0
        trapped[labels[entries.col[labels[entries.row] != labels[entries.col]]]] = False
        trapped[np.bincount(labels).argmax()] = False
        if count == 1 or not trapped.any():
            del entries
            return Solved(terms, system, solve_unique(system, rtol, [Way.LU], outflow))
        window = terms.space.coordinates[:, system.kets[~trapped[labels]]]


def window_bytes(size: float) -> float:
    """For solving on a window of so many basis states."""
    need = BYTES_PER_STATE * size + grid_lu_cost(int(size), math.sqrt(size)).bytes
    return min(need, _MOST_BYTES_PER_STATE * size)


def _require_room(model: Model, size: float) -> None:
    what = f"The window of {size:,.0f} basis states on which the steady state of {model.parts[0]!r} lies"
    require_memory(window_bytes(size), what, TOO_LARGE)


def _grown(model: Model, rows: Rows, depth: float, rtol: float) -> Solved:
    """The solution on a window that has grown from `rows` wherever too much flowed out."""
    solved = _solve_on(model, rows, rtol)
    for _ in range(_MOST_ROUNDS):
        if solved.solution.error < rtol or not solved.outflow.max() > _NEGLIGIBLE_FLOW * solved.system.norm:
            break
        rows = solved.grown(depth, rtol)
        del solved  # it makes room for the next
        solved = _solve_on(model, rows, rtol)
    return solved


def ensemble_sizes(atoms: int) -> list[int]:
    """The sizes of the ensembles that are solved in turn."""
    sizes = [atoms]
    while sizes[0] > _SOLVED_WHOLE:
        sizes.insert(0, round(sizes[0] / _GROWTH))
    return sizes


def solve_whole(model: Model) -> Solved:
    """For an ensemble that is small enough to need no window."""
    atoms = cast(Atoms, model.parts[0]).n
    pairs = np.arange(atoms // 2 + 1)
    return _solve_on(model, Rows(atoms, pairs, pairs, atoms - pairs), _SCOUT_RTOL)


def _scouts(model: Model) -> Iterator[Solved]:
    """The solutions for the smaller ensembles."""
    first, *others, _ = ensemble_sizes(cast(Atoms, model.parts[0]).n)
    solved = solve_whole(with_atoms(model, first))
    yield solved
    for atoms in others:
        solved = _grown(
            with_atoms(model, atoms), solved.predicted(atoms, _SCOUT_DEPTH), _SCOUT_DEPTH, _SCOUT_RTOL
        )
        yield solved


def solve_in_window(model: Model, rtol: float) -> Solved | None:
    """None if the distribution has several branches, which only the whole basis can weigh."""
    atoms, depth = cast(Atoms, model.parts[0]).n, _DEPTH_PER_RTOL * rtol
    for scout in _scouts(model):
        if scout.has_branches():
            return None
        if scout.system.size > _SURE_OF_SIZE:  # so wide a window grows about in proportion to Z, or faster
            _require_room(model, scout.system.size * atoms / scout.atoms / 2)
    rows = scout.predicted(atoms, depth)
    del scout
    return _grown(model, rows, depth, rtol)
