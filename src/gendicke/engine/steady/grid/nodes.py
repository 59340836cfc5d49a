"""The grid: which entries of the density matrix are its nodes, and how the others follow from them."""

import functools
import math
from typing import NamedTuple, Self

import numpy as np

from gendicke.engine.steady.grid.axis import Axis, Fineness
from gendicke.support.arrays import Array, Ints, Sparse

_NARROWEST = 1.0  # a standard deviation, in steps of the ladder


class Spread(NamedTuple):
    """Where a distribution lies. Each array has an entry for `up` and one for `down`."""

    means: Array
    deviations: Array
    correlation: float

    @classmethod
    def of(cls, steps: Ints, weights: Array) -> Self:
        """`weights` sum to 1. A rough solution has negative ones, so nothing is taken for granted."""
        means = steps @ weights
        offsets = steps - means[:, None]
        covariance = (offsets * weights) @ offsets.T
        variances = np.abs(covariance.diagonal()) + _NARROWEST**2
        return cls(means, np.sqrt(variances), float(covariance[0, 1] / np.sqrt(variances.prod())))

    @property
    def widths(self) -> Array:
        """The standard deviation of each coordinate when the other is fixed."""
        return np.maximum(self.deviations * math.sqrt(max(1 - self.correlation**2, 0)), _NARROWEST)

    def distances(self, steps: Array) -> Array:
        """Of some columns from the mean, in standard deviations."""
        up, down = ((steps.T - self.means) / self.deviations).T
        across = (down - self.correlation * up) * self.deviations[1] / self.widths[1]
        return np.hypot(up, across)


class Grid:
    """For the entries between m + `charge` and m, within each j. Their *steps* are the lesser (up, down).

    The sum of the steps has a fixed parity, so the entries form two lattices: with `up` even, and odd. The
    nodes are a product of two axes on the even lattice. The odd one has nodes only where an axis is dense.
    """

    def __init__(self, atoms: int, spread: Spread, fineness: Fineness, charge: int = 0) -> None:
        self.atoms, self.spread, self.fineness, self.charge = atoms, spread, fineness, charge
        self.axes = [Axis(*own, fineness) for own in zip(*spread[:2], spread.widths, strict=True)]
        self._parities = np.array([[0, 1], [(atoms - charge) % 2, (atoms - charge + 1) % 2]])
        """For each axis, its parity on each lattice."""
        up, down = self.axes
        steps = np.array(np.meshgrid(up.nodes, down.nodes, indexing="ij"))[..., None]
        steps = steps + self._parities[:, None, None]
        kept = (spread.distances(steps) < fineness.reach) & (steps.sum(axis=0) + abs(charge) <= atoms)
        kept[..., 1] &= (up.spacings == 2)[:, None] | (down.spacings == 2)
        # The shorter axis runs fastest, which makes the band of the matrix narrow.
        order = (0, 1, 2) if len(up.nodes) > len(down.nodes) else (1, 0, 2)
        self._kept, listed = kept, kept.transpose(order)
        self._numbers = np.where(listed, listed.cumsum(dtype=np.int32).reshape(listed.shape) - 1, -1)
        self._numbers = self._numbers.transpose(order)
        self.steps = np.array([own.transpose(order)[listed] for own in steps])
        self.size = self.steps.shape[1]
        self.band = int(np.sort(listed.sum(axis=(1, 2)))[-(fineness.points // 2 + 1) :].sum())
        """About how far apart the numbers of two nodes can be if the equation links them."""

    def kets_and_bras(self, steps: Ints) -> tuple[Ints, Ints]:
        """The coordinates of the two basis states of some entries."""
        twice_j = steps.sum(axis=0) + abs(self.charge)
        lower = (self.atoms - twice_j) // 2 + steps[1]
        kets, bras = (np.array([twice_j, lower + max(own, 0)]) for own in (self.charge, -self.charge))
        return kets, bras

    def _lattices(self, steps: Ints) -> Ints:
        """The one from whose nodes each entry is interpolated."""
        dense = self.axes[0].is_dense(steps[0]) | self.axes[1].is_dense(steps[1])
        return steps[0] % 2 * dense

    def interpolation(self, steps: Ints) -> Sparse:
        """The matrix that gives some entries from those at the nodes."""
        from scipy import sparse

        lattices = self._lattices(steps)
        (ups, up_weights), (downs, down_weights) = (
            axis.stencils(values, parities[lattices])
            for axis, values, parities in zip(self.axes, steps, self._parities, strict=True)
        )
        rows, slots = np.nonzero(up_weights)
        columns = self._numbers[ups[rows, slots][:, None], downs[rows], lattices[rows, None]]
        weights = up_weights[rows, slots][:, None] * down_weights[rows]
        used = (columns >= 0) & (weights != 0)
        pointers = np.append(0, np.bincount(rows, used.sum(axis=1), len(lattices)).cumsum()).astype(np.int32)
        return sparse.csr_array((weights[used], columns[used], pointers), shape=(len(lattices), self.size))

    def interpolate(self, x: Array, steps: Ints) -> Array:
        """That matrix times `x`, without building it."""
        values, lattices = np.zeros(steps.shape[1], dtype=x.dtype), self._lattices(steps)
        for lattice, parities in enumerate(self._parities.T.tolist()):
            own = lattices == lattice
            up, down = map(Axis.table, self.axes, steps[:, own], parities)
            values[own] = (up @ np.append(x, 0)[self._numbers[..., lattice]] * down).sum(axis=1)
        return values

    @functools.cached_property
    def weights(self) -> Array:
        """With these, the sum over the nodes is the sum over all entries."""

        def summed(entries: int, nodes: int) -> Array:
            """For the entries of one lattice: all, and those at which neither axis is dense."""
            up, down = map(Axis.sums, self.axes, self._parities[:, entries], self._parities[:, nodes])
            return np.array(up)[:, :, None] * np.array(down)[:, None]

        every, spaced = summed(1, 1)
        table = np.dstack([summed(0, 0)[0] + summed(1, 0)[1], every - spaced])
        weights = np.zeros(self.size)
        weights[self._numbers[self._kept]] = table[self._kept]
        return weights

    def spacings(self) -> Ints:
        """For each axis, from each node to the next."""
        pairs = zip(self.axes, self.steps, strict=True)
        return np.array([axis.spacings[axis.nodes.searchsorted(own, "right") - 1] for axis, own in pairs])
