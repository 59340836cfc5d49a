"""The dynamics of a ket, for a pure state and no jumps. The vector is its real parts, then the imaginary."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from gendicke.engine.apply.bounds import Bounds
from gendicke.engine.apply.generator import Generator
from gendicke.engine.apply.kernels.assembled import RealMatrix
from gendicke.engine.apply.kernels.base import NO_HALO
from gendicke.engine.apply.kernels.compressed import CompressedKernel
from gendicke.engine.basis.costs import SECONDS_PER_CALL
from gendicke.engine.basis.seeds import sole_state
from gendicke.engine.basis.space import BasisMatrix, Space
from gendicke.engine.evolve import costs
from gendicke.engine.evolve.dynamics import Dynamics, Workload
from gendicke.engine.evolve.kicks import block_of, diagonal_of
from gendicke.engine.evolve.solved_ket import ket_states
from gendicke.engine.evolve.steppers.base import Stepper, Task
from gendicke.engine.evolve.steppers.diagonalised import Diagonalising
from gendicke.engine.evolve.steppers.faber import Faber
from gendicke.engine.evolve.steppers.taylor import varying_stepper
from gendicke.engine.terms.build import Group, Terms
from gendicke.model.operators.action import act
from gendicke.model.operators.matrices import BlockBasis
from gendicke.model.operators.operator import Operator
from gendicke.model.part import block_size
from gendicke.model.states.state import State
from gendicke.model.time.timeline import Segment
from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import lean

_SMALL_BLOCK = 1500  # basis states, up to which a kick's matrix and a whole ket are cheap


def _centred(group: Group, size: int) -> tuple[Array, Bounds]:
    """The diagonal of H, less the middle of Gershgorin's interval, which would only add a phase."""
    matrix, diagonal = group.effective, np.zeros(size)
    on_diagonal = matrix.rows == matrix.columns
    diagonal[matrix.columns[on_diagonal]] = -matrix.values[on_diagonal].imag
    low, high = (diagonal - group.coupling).min(), (diagonal + group.coupling).max()
    return diagonal - (low + high) / 2, Bounds(0.0, float(high - low) / 2)


def _real_matrix(matrix: BasisMatrix, diagonal: Array) -> RealMatrix:
    """-iH, given as a matrix whose diagonal is to be replaced."""
    size, rows = len(diagonal), matrix.rows
    off, states = rows != matrix.columns, np.arange(size, dtype=np.int32)
    rows, columns = np.append(rows[off], states), np.append(matrix.columns[off], states)
    values = np.append(matrix.values[off], -1j * diagonal)
    rows = np.concatenate([rows, rows, rows + size, rows + size])
    columns = np.concatenate([columns, columns + size] * 2)
    entries = np.concatenate([values.real, -values.imag, values.imag, values.real])
    (kept,) = np.nonzero(entries)
    kept = kept[np.argsort(rows[kept], kind="stable")]
    return RealMatrix(rows[kept].searchsorted(np.arange(2 * size + 1)), columns[kept], entries[kept])


class _KetGenerator(Generator):
    def __init__(self, terms: Terms) -> None:
        self.name, self.size, self.applications, self.halo = "ket", 2 * terms.space.size, 0, NO_HALO
        self._groups = terms.groups
        self.diagonals, bounds = zip(
            *(_centred(group, terms.space.size) for group in terms.groups), strict=True
        )
        self.bounds = list(bounds)
        values = sum(len(group.effective.values) + terms.space.size for group in terms.groups)
        self.seconds = SECONDS_PER_CALL * len(terms.groups) + 1.5 * costs.COMPILED_VALUE * values

    @functools.cached_property
    def kernels(self) -> list[CompressedKernel]:  # type: ignore[override]
        pairs = zip(self._groups, self.diagonals, strict=True)
        return [CompressedKernel(_real_matrix(group.effective, diagonal)) for group, diagonal in pairs]


class Kets(Dynamics):
    """Finds <ψ|O|ψ> for each of `matrices`. The caller will read `samples` vectors, and keep `stored`."""

    generator: _KetGenerator

    def __init__(
        self,
        terms: Terms,
        state: State,
        matrices: Sequence[BasisMatrix],
        segments: Sequence[Segment],
        duration: float,
        *,
        samples: int,
        stored: int,
    ) -> None:
        self.terms, self._samples = terms, samples
        self._space: Space = terms.space
        (self._block,) = self._space.blocks
        self.generator = _KetGenerator(terms)
        self.unknowns = self.generator.size
        work = Workload(terms, self.generator.bounds, segments, duration)
        work.require_room(terms, self.unknowns, stored)
        self._varies = work.varies
        self._matrices = [(matrix.rows, matrix.columns, matrix.values) for matrix in matrices]
        self._unitaries: dict[int, Callable[[Array], Array]] = {}
        self.start = self.vector(state, 0.0)

    def steppers(self, task: Task) -> tuple[Stepper, Stepper]:
        series = Faber(task)
        varying = varying_stepper(series) if self._varies else series
        return Diagonalising(series, self.generator.diagonals, self._samples), varying

    def _ket(self, vectors: Array) -> Array:
        return vectors[..., : self._space.size] + 1j * vectors[..., self._space.size :]

    def _vector(self, ket: Array) -> Array:
        return np.concatenate([ket.real, ket.imag])

    def _phases(self, elapsed: float | Array) -> Array | float:
        return self.terms.frame.phases(elapsed) if self.terms.frame else 1.0

    def values(self, vectors: Array, elapsed: Array) -> Array:
        found = np.empty((len(self._matrices), len(vectors)), dtype=complex)
        if self._matrices:
            kets = self._ket(vectors)
            if self.terms.frame:
                kets *= self.terms.frame.phases(elapsed[:, None])
            for row, (rows, columns, values) in zip(found, self._matrices, strict=True):
                _means(kets, rows, columns, values.astype(complex, copy=False), row)
        return found

    def weight(self, vector: Array) -> float:
        return float(np.einsum("i,i", vector, vector))

    def turned(self, vector: Array, elapsed: float) -> Array:
        return self._vector(self._ket(vector) * self._phases(elapsed))

    def kicked(self, vector: Array, unitary: Operator, elapsed: float) -> Array:
        if id(unitary) not in self._unitaries:
            self._unitaries[id(unitary)] = self._action(unitary)
        phases = self._phases(elapsed)
        return self._vector(np.conj(phases) * self._unitaries[id(unitary)](phases * self._ket(vector)))

    def _action(self, unitary: Operator) -> Callable[[Array], Array]:
        space, basis = self._space, BlockBasis.of(self._space.parts, self._block)
        if unitary.is_diagonal:
            return diagonal_of(unitary, space).__mul__
        if basis.size <= _SMALL_BLOCK:
            return block_of(unitary, space, self._block).astype(complex).__matmul__

        def action(ket: Array) -> Array:
            whole = np.zeros(basis.size, dtype=complex)
            whole[space.places] = ket
            return act(unitary.chains, basis, whole).ravel()[space.places]

        return action

    def state(self, vector: Array, elapsed: float, label: str) -> State:
        return self.states([vector], np.array([elapsed]), [label])[0]

    def states(self, vectors: Sequence[Array], elapsed: Array, labels: Sequence[str]) -> list[State]:
        rows = np.array(vectors)
        rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows)).clip(1e-300)[:, None]
        return ket_states(self._space, self._ket(rows) * self._phases(elapsed[:, None]), labels)

    def vector(self, state: State, elapsed: float) -> Array:
        """A ket in a large block is read as a column of ρ, since few of its basis states may be kept."""
        if not elapsed and (sole := sole_state(state)) is not None:
            return np.eye(1, 2 * self._space.size, int(self._space.find(sole)[0]))[0]
        places = self._space.places
        if block_size(state.parts, self._block) <= _SMALL_BLOCK and (whole := state.block_ket()):
            return self._vector(whole[1][places] * self._phases(-elapsed))
        populations = state.entries(self._block, places, places).real
        pivot = populations.argmax()
        column = state.entries(self._block, places, np.full_like(places, places[pivot]))
        return self._vector(column / populations[pivot] ** 0.5 * self._phases(-elapsed))

    def reductions(self) -> list[str]:
        return ["a pure state"]


@lean
def _means(kets: Array, rows: Ints, columns: Ints, values: Array, out: Array) -> None:
    for index in range(len(kets)):
        ket, total = kets[index], 0j
        for k in range(len(values)):
            total += ket[np.uint32(rows[k])].conjugate() * values[k] * ket[np.uint32(columns[k])]
        out[index] = total
