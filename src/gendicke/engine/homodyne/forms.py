"""The two forms that a conditional state takes in a real vector: a ket, or a density matrix."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gendicke.engine.apply.kernels.assembled import RealMatrix, assemble
from gendicke.engine.apply.layout import Layout
from gendicke.engine.apply.solved_state import SolvedState, state_vector
from gendicke.engine.basis.sectors import select_sectors
from gendicke.engine.homodyne.equation import MeasuredEquation
from gendicke.engine.terms.gauge import real_gauge
from gendicke.engine.trajectories.ket_sum import BlockKet, KetSum
from gendicke.engine.trajectories.runs import Request
from gendicke.model.operators.operator import Operator
from gendicke.model.part import block_shape, describe
from gendicke.model.states.state import State
from gendicke.support.arrays import Array, Ints
from gendicke.support.memory import require_memory

_BYTES_PER_UNKNOWN = 250  # the vectors, the matrices and the tables that they are built from
_TOO_LARGE = "Use fewer atoms or Fock levels. With a pure rho0 and no c_ops, the state is only a ket."


class Addressed(NamedTuple):
    """How to read entries ρ[ket, bra] off a vector: see `Readings`. The weight is 0 if one is not held."""

    entries: Ints
    others: Ints
    weights: Array


class KetForm:
    """The amplitudes on the basis states, which lie in one block."""

    def __init__(self, equation: MeasuredEquation, request: Request) -> None:
        self._space, self._frame, self._request = equation.space, equation.terms.frame, request
        (self._block,) = self._space.blocks
        self.plane = self._space.size

    def matrices(self, equation: MeasuredEquation, real: bool) -> list[RealMatrix]:
        from scipy import sparse

        made = []
        for term in equation.matrices:
            own = term.effective.to_scipy()
            matrix = sparse.block_array([[own.real, -own.imag], [own.imag, own.real]], format="csr")
            matrix.eliminate_zeros()
            made.append(RealMatrix(matrix.indptr, matrix.indices, matrix.data))
        return made

    def pairs(self) -> tuple[Ints, Ints | None]:
        """The ket's and the bra's basis state of each entry."""
        return np.arange(self.plane), None

    def address(self, kets: Ints, bras: Ints) -> Addressed:
        return Addressed(kets, bras, np.ones(len(kets)))

    def vector(self, state: State) -> Array:
        written = state.block_ket()
        ket = _largest_column(state) if written is None else written[1]
        return np.concatenate([ket.real[self._space.places], ket.imag[self._space.places]])

    def snapshot(self, vector: Array, elapsed: float) -> BlockKet:
        amplitudes = vector[: self.plane] + 1j * vector[self.plane :]
        (held,) = np.nonzero(amplitudes)
        phases = self._frame.turning(held, np.array([np.abs(amplitudes).argmax()])).phases(elapsed)
        indices = np.unravel_index(self._space.places[held], block_shape(self._space.parts, self._block))
        return BlockKet(self._block, np.array(indices), amplitudes[held] * phases)

    def state(self, vector: Array, elapsed: float, label: str) -> State:
        return self.snapshot(vector, elapsed).state(self._space.parts, label)

    def new_sum(self) -> KetSum:
        return KetSum(self._space.parts, self._request.kept, self._request.times[self._request.snapshots])


def _largest_column(state: State) -> Array:
    """The ket of a pure state that is written as a matrix."""
    (block,) = state.occupied_blocks()
    populations = state.populations(block)
    rows = np.arange(len(populations))
    return state.entries(block, rows, np.full_like(rows, populations.argmax())) / populations.max() ** 0.5


class DensityForm:
    """The entries of the sectors that are read, in a `Layout`. With `seen` None, those are all."""

    def __init__(
        self, equation: MeasuredEquation, state: State, request: Request, seen: Sequence[Operator] | None
    ) -> None:
        self._frame, self._request = equation.terms.frame, request
        groups = [term.group() for term in equation.matrices]
        phases = real_gauge(dataclasses.replace(equation.terms, groups=groups))[1]
        self._layout = Layout(equation.space, select_sectors(equation.symmetry, state, seen), True, phases)
        self.plane, unknowns = self._layout.plane, self._layout.unknowns
        what = f"The conditional state of {describe(state.parts)}, with {unknowns:,} unknowns,"
        require_memory(_BYTES_PER_UNKNOWN * self.plane, what, _TOO_LARGE)
        stored = 3 * len(request.snapshots) * 16 * self.plane
        fix = "Pass e_ops in place of storing the states, store_final_state=True, or fewer times."
        require_memory(
            _BYTES_PER_UNKNOWN * self.plane + stored, f"{what} at {len(request.snapshots)} times,", fix
        )

    def matrices(self, equation: MeasuredEquation, real: bool) -> list[RealMatrix]:
        """With `real`, on the real parts alone if those stay real."""
        groups = [term.group() for term in equation.matrices]
        groups = real_gauge(dataclasses.replace(equation.terms, groups=groups))[0].groups
        return assemble(groups, self._layout, real) if groups else []

    def pairs(self) -> tuple[Ints, Ints | None]:
        kets, bras, addresses = self._layout.entries()
        order = np.argsort(addresses, kind="stable")
        return kets[order], bras[order]

    def address(self, kets: Ints, bras: Ints) -> Addressed:
        addresses, signs = self._layout.locate(kets, bras)
        return Addressed(addresses, signs, self._layout.gauge(kets, bras) * (signs != 0))

    def vector(self, state: State) -> Array:
        return state_vector(state, self._layout)

    def snapshot(self, vector: Array, elapsed: float) -> Array:
        return vector.copy()

    def state(self, vector: Array, elapsed: float, label: str) -> State:
        return SolvedState(self._layout, vector.copy(), label, self._frame, elapsed)

    def new_sum(self) -> "_DensitySum":
        return _DensitySum(self, self._request)


class _DensitySum:
    def __init__(self, form: DensityForm, request: Request) -> None:
        self._form, self._request = form, request
        self._sums: list[Array] = []
        self._count = 0

    def add(self, snapshots: Sequence[Any]) -> None:
        self._sums = list(map(np.add, self._sums, snapshots) if self._count else snapshots)
        self._count += 1

    def means(self) -> list[State]:
        times, count = self._request.times, self._count
        label = "one trajectory" if count == 1 else f"the mean of {count:,} trajectories"
        states = (
            self._form.state(total / count, time - times[0], f"{label} at t = {time:g}")
            for total, time in zip(self._sums, times[self._request.snapshots], strict=True)
        )
        return [state.ptrace(*self._request.kept) for state in states]
