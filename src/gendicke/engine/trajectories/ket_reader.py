"""From what the kernels leave, in the frame that turns with the conserved charges, to what was asked for."""

import dataclasses
import math
from fractions import Fraction

import numpy as np

from gendicke.engine.basis.space import weights_of
from gendicke.engine.terms.frame import twofold_frequencies
from gendicke.engine.trajectories import tables as t
from gendicke.engine.trajectories.axes import Axes
from gendicke.engine.trajectories.ket_sum import BlockKet
from gendicke.model.operators.bands import block_matrix
from gendicke.model.operators.operator import Operator
from gendicke.model.part import JointBlock, block_shape
from gendicke.support.arrays import Array, Ints, Sparse, concatenated_ranges
from gendicke.support.memory import memory_limit, require_memory

_SHARE_FOR_MATRICES = 0.1  # of the memory


@dataclasses.dataclass(frozen=True)
class Rotation:
    """The frame. Each of some real functions of time turns the conserved charges at rates of its own."""

    charges: Ints
    rates: list[list[Fraction]]
    integrals: Array
    """Of those functions (rows), up to each time (columns)."""

    def phases(self, shifts: Ints, times: Ints | int | slice = slice(None)) -> Array:
        """How a change of the weights by each row of `shifts` has turned by some of the times."""
        changes, integrals = shifts @ self.charges.T, self.integrals[:, times]
        phases = np.ones((*integrals.shape[1:], len(shifts)), dtype=complex)
        for rates, integral in zip(self.rates, integrals, strict=True):
            if any(rates):
                phases *= twofold_frequencies(changes, rates).phases(-integral[..., None])
        return phases.T


@dataclasses.dataclass
class KetReader:
    axes: Axes
    rotation: Rotation
    asked: Ints
    """The entries of `Schedule.times` that are the caller's. The others are those of kicks."""
    first_pieces: Ints
    phases: Array
    """The kernels give each observable in pieces, which turn out of the frame with different phases."""
    untabulated: dict[int, Operator]
    """For some observables, the terms that are evaluated on the ket with a block's matrix."""
    read_at: Ints
    """The entries of `Schedule.times` at which the ket is read."""
    returned: int
    """How many of those kets, from the last, a run returns."""
    _matrices: dict[JointBlock, list[Sparse]] = dataclasses.field(default_factory=dict)

    def ket(self, number: int, ket: t.Ket, direction: Ints, walking: bool) -> BlockKet:
        points, amplitudes = ket.point[None], np.ones(1, dtype=complex)
        if not walking:
            rows = ket.rows[: ket.used[t.ROWS]]
            counts = rows[:, t.LIVE_LAST] - rows[:, t.LIVE_FIRST] + 1
            along = concatenated_ranges(rows[:, t.LIVE_FIRST], counts)
            points = rows[:, t.BASE :].repeat(counts, axis=0) + along[:, None] * direction
            real, imag = ket.values[:, along + (rows[:, t.START] - rows[:, t.FIRST]).repeat(counts)]
            amplitudes = real + 1j * imag
        coordinates = self.axes.coordinates(ket.box[:, t.TWICE_J], points)
        if any(map(any, self.rotation.rates)):
            weights = weights_of(self.axes.parts, coordinates)
            largest = weights[np.abs(amplitudes).argmax()]
            amplitudes *= self.rotation.phases(largest - weights, self.read_at[number])
        return self.axes.block_ket(coordinates, amplitudes)

    def snapshots(self, read: list[BlockKet]) -> list[BlockKet]:
        return read[len(read) - self.returned :]

    def values(self, pieces: Array, read: list[BlockKet]) -> Array:
        values = np.add.reduceat(pieces * self.phases, self.first_pieces) if len(pieces) else pieces
        values = values[:, self.asked]
        for column, ket in enumerate(read if self.untabulated else ()):
            shape = block_shape(self.axes.parts, ket.block)
            places = np.ravel_multi_index(tuple(ket.indices), shape)
            vector = np.zeros(math.prod(shape), dtype=complex)
            vector[places] = ket.amplitudes
            for row, matrix in zip(self.untabulated, self._matrices_in(ket.block, len(vector)), strict=True):
                values[row, column] += np.vdot(vector, matrix @ vector)
        return values

    def _matrices_in(self, block: JointBlock, size: int) -> list[Sparse]:
        if (matrices := self._matrices.get(block)) is None:
            require_memory(200 * size, "A function of operators in e_ops", "Use fewer atoms or Fock levels.")
            matrices = [block_matrix(own, self.axes.parts, block) for own in self.untabulated.values()]
            held = sum(matrix.nnz for own in list(self._matrices.values()) for matrix in own)
            if 24 * held < _SHARE_FOR_MATRICES * memory_limit():
                self._matrices[block] = matrices
        return matrices
