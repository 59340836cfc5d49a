"""The nodes along one coordinate, and the polynomials that interpolate between them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from gendicke.support.arrays import Array, Ints

_CORE = 4  # standard deviations from the mean, beyond which the spacing grows with the distance
_VALUES_AT_ONCE = 2**14


class Fineness(NamedTuple):
    per_width: float
    """The nodes in one standard deviation, near the mean."""
    per_fold: float
    """The further nodes for each factor e in the distance from the end of the ladder."""
    points: int
    """The nodes that one interpolating polynomial goes through."""
    reach: float
    """The standard deviations from the mean beyond which all entries are taken as 0."""


ROUGH = Fineness(2.0, 2.0, 12, 12)
"""It gives two or three digits."""

REFINEMENTS = (
    Fineness(2.4, 2.5, 16, 18),
    Fineness(3.0, 3.0, 20, 20),
    Fineness(3.7, 3.5, 24, 22),
    Fineness(4.4, 4.0, 26, 25),
    Fineness(5.2, 4.6, 28, 28),
    Fineness(6.2, 5.2, 30, 31),
)
"""Each gains about two digits. All four numbers grow, so that every kind of error shows in the change."""


class Axis:
    """Each parity has its own nodes: the even ones, and an odd one just above each.

    `spread` is the standard deviation of this coordinate, and `width` the same when the other one is fixed.
    """

    def __init__(self, mean: float, spread: float, width: float, fineness: Fineness) -> None:
        self._mean, self._core, self._fineness = mean, _CORE * spread, fineness
        self._density = fineness.per_width / width
        nodes = [2 * max(0, math.floor((mean - fineness.reach * spread) / 2))]
        while nodes[-1] < mean + fineness.reach * spread:
            nodes.append(nodes[-1] + self._step(nodes[-1]))
        # Nodes beyond the reach hold zeros. They keep each polynomial centred on what it interpolates.
        for _ in range(fineness.points):
            nodes.append(nodes[-1] + self._step(nodes[-1]))
            nodes[:0] = [max(0, nodes[0] - self._step(nodes[0]))] * (nodes[0] > 0)
        self.nodes = np.array(nodes)
        """The even ones."""

    def _step(self, value: int) -> int:
        """From one node to the next: 1 in `_stretched`, as nearly as an even number can be."""
        slope = self._density / math.hypot(1, (value - self._mean) / self._core)
        return 2 * max(1, round(0.5 / (slope + self._fineness.per_fold / (value + 2))))

    def _stretched(self, values: Ints) -> Array:
        """The variable of the polynomials. Powers of the distance from the ladder's end are smooth in it."""
        middle = self._density * self._core * np.arcsinh((values - self._mean) / self._core)
        return middle + self._fineness.per_fold * np.log(values + 2)

    @functools.cached_property
    def spacings(self) -> Ints:
        return np.append(np.diff(self.nodes), self._step(int(self.nodes[-1])))

    def is_dense(self, values: Ints) -> Array:
        """Whether they lie where no value is left out."""
        return self.spacings[self.nodes.searchsorted(values, "right") - 1] == 2

    @functools.cached_property
    def _polynomials(self) -> tuple[Ints, Array, Array]:
        """For the gap above each node: the numbers of the nodes that its polynomial goes through, and for
        each parity where they lie and their weights in Lagrange's barycentric form.

        Near the end of the ladder a polynomial has fewer nodes. With more on the far side it would oscillate.
        """
        half, gaps = self._fineness.points // 2, np.arange(len(self.nodes))[:, None]
        numbers = gaps + np.arange(1 - half, 1 + half)
        used = (numbers >= 0) & (numbers < len(self.nodes))
        numbers = numbers.clip(0, len(self.nodes) - 1)
        places = self._stretched(self.nodes[numbers] + np.arange(2)[:, None, None])
        pairs = used[..., None] & used[:, None] & ~np.eye(2 * half, dtype=bool)
        products = np.where(pairs, places[..., None] - places[..., None, :], 1).prod(axis=-1)
        return numbers, places, used / products

    def stencils(self, values: Ints, parities: Ints | int) -> tuple[Ints, Array]:
        """For each value, the numbers of some nodes of a parity, and the weights that interpolate them."""
        gaps = np.maximum(self.nodes.searchsorted(values - parities, "right") - 1, 0)
        numbers, places, weights = self._polynomials
        numbers, places, weights = numbers[gaps], places[parities, gaps], weights[parities, gaps]
        hit = self.nodes[numbers] == (values - parities)[:, None]
        weights = weights / np.where(hit, 1, self._stretched(values)[:, None] - places)
        weights = np.where(hit.any(axis=1, keepdims=True), hit & (weights != 0), weights)
        within = (self.nodes[0] <= values) & (values <= self.nodes[-1])
        return numbers, weights * (within / np.where(within, weights.sum(axis=1), 1))[:, None]

    def table(self, values: Ints, parity: int) -> Array:
        """The same as a matrix, with a column for every node."""
        (numbers, weights), shape = self.stencils(values, parity), (len(values), len(self.nodes))
        places = numbers + shape[1] * np.arange(shape[0])[:, None]
        return np.bincount(places.ravel(), weights.ravel(), math.prod(shape)).reshape(shape)

    def sums(self, of_values: int, of_nodes: int) -> tuple[Array, Array]:
        """Each node's weight in the sum over all values of a parity, and over those that are not dense."""
        every, spaced = np.zeros((2, len(self.nodes)))
        for start in range(self.nodes[0] + of_values, self.nodes[-1], 2 * _VALUES_AT_ONCE):
            values = np.arange(start, min(start + 2 * _VALUES_AT_ONCE, self.nodes[-1]), 2)
            numbers, weights = self.stencils(values, of_nodes)
            every += np.bincount(numbers.ravel(), weights.ravel(), len(every))
            weights[self.is_dense(values)] = 0
            spaced += np.bincount(numbers.ravel(), weights.ravel(), len(every))
        return every, spaced
