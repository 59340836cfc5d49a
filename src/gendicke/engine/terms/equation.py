"""The master equation at any list of basis states, before it is known which of them are kept."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gendicke.model.lindblad import CollectiveJump, IndividualJump, Model
from gendicke.model.operators.bands import Evaluator
from gendicke.model.operators.operator import Operator
from gendicke.model.part import Part
from gendicke.model.parts.atoms import Atoms
from gendicke.model.time.coefficient import Coefficient
from gendicke.representation.base import Bands, add_band, add_shifts
from gendicke.support.arrays import Array, Ints


class Modulation(NamedTuple):
    """The real or the imaginary part of a function of time."""

    coefficient: Coefficient
    imaginary: bool = False


class GroupBands(NamedTuple):
    """The terms that share a modulation, at some basis states."""

    modulation: Modulation | None
    hamiltonian: Bands
    decay: Bands
    """Σ K†K over the jumps."""
    jumps: list[Bands]

    def operators(self) -> Iterator[Bands]:
        return iter((self.hamiltonian, self.decay, *self.jumps))

    def select(self, states: Ints) -> None:
        """Keep only these states, in this order. One band at a time is copied, to spare memory."""
        for bands in self.operators():
            for shift, amplitudes in bands.items():
                bands[shift] = amplitudes.take(states)


def _hermitian_part(operator: Operator) -> Operator:
    """Without its constant, which has no effect."""
    half = (operator - operator.constant if operator.constant else operator) / 2
    return half + half.dag()


def _squared(amplitudes: Array) -> Array:
    return amplitudes.real**2 + amplitudes.imag**2 if amplitudes.dtype.kind == "c" else amplitudes**2


def _add_decay(decay: Bands, jump: Operator, bands: Bands, at: Evaluator) -> None:
    """Add K†K, from K's values. Multiplied out as a polynomial, it would square any cancellation in K."""
    if not jump.is_banded:  # it fills its blocks, and its functions are multiplied as matrices
        for shift, amplitudes in at.bands(jump.dag() * jump).items():
            add_band(decay, shift, amplitudes)
        return
    for amplitudes in bands.values():
        add_band(decay, at.no_shift, _squared(amplitudes))
    if len(bands) > 1:
        adjoint = jump.dag()
        for there, amplitudes in bands.items():
            landed = Evaluator(at.parts, at.coordinates + np.outer(there, amplitudes != 0))
            for back, returning in landed.bands(adjoint).items():
                if any(shift := add_shifts(there, back)):
                    add_band(decay, shift, returning * amplitudes)


def _local_decay(jumps: Sequence[CollectiveJump | IndividualJump]) -> Operator | None:
    """Σ A†A over the local jumps and the atoms."""
    matrices: dict[Atoms, Array] = {}
    for jump in jumps:
        if isinstance(jump, IndividualJump):
            matrices[jump.atoms] = jump.matrix.conj().T @ jump.matrix + matrices.get(jump.atoms, 0)
    sums = [atoms.sum(matrix) for atoms, matrix in matrices.items()]
    return sum(sums[1:], sums[0]) if sums else None


class Equation:
    """A model's operators, grouped by the function of time that multiplies them. The constant ones lead."""

    def __init__(self, model: Model, hamiltonian: Operator, parts: Sequence[Part]) -> None:
        self.parts = parts
        self.constant_energy = _hermitian_part(hamiltonian)
        self._energies: dict[Modulation | None, Operator] = {None: self.constant_energy}
        for operator, coefficient in model.drives:
            # H as a whole is Hermitian, so each term may be replaced by its Hermitian part.
            for imaginary in (False, True):
                if not (piece := _hermitian_part(1j * operator if imaginary else operator)).is_zero:
                    key = Modulation(coefficient, imaginary)
                    self._energies[key] = self._energies[key] + piece if key in self._energies else piece
        self._jumps: dict[Modulation | None, list[CollectiveJump | IndividualJump]] = {}
        for jump in model.jumps:
            self._jumps.setdefault(Modulation(jump.rate) if jump.rate else None, []).append(jump)
        self._local_decays = {modulation: _local_decay(jumps) for modulation, jumps in self._jumps.items()}

    def at(self, coordinates: Ints) -> list[GroupBands]:
        at, groups = Evaluator(self.parts, coordinates), []
        for modulation in {**self._energies, **self._jumps}:
            energy, local_decay = self._energies.get(modulation), self._local_decays.get(modulation)
            decay, jumps = {} if local_decay is None else at.bands(local_decay), []
            for jump in self._jumps.get(modulation, ()):
                if isinstance(jump, CollectiveJump):
                    jumps.append(at.bands(jump.operator))
                    _add_decay(decay, jump.operator, jumps[-1], at)
                else:
                    jumps += at.local_jumps(jump.atoms, jump.matrix)
            groups.append(GroupBands(modulation, {} if energy is None else at.bands(energy), decay, jumps))
        return groups
