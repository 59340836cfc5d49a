"""States of one ensemble that are descriptions: they cost nothing to make, at any number of atoms."""

import cmath
import functools
from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from gendicke.model.block_state import BlockState, KetState, require_block_memory
from gendicke.model.part import JointBlock
from gendicke.model.state import State
from gendicke.representation.base import Block, Word
from gendicke.representation.generators import ROUNDING
from gendicke.representation.product import (
    product_ket,
    product_moment,
    product_populations,
    rotation,
)
from gendicke.support.arrays import Array, Ints, Matrix, difference_set
from gendicke.support.memory import require_memory

if TYPE_CHECKING:
    from gendicke.model.atoms import Atoms

_NEGLIGIBLE = 1e-30


class NamedKet(State):
    """A ket in one block, whose amplitudes are written out when first needed."""

    def __init__(self, atoms: "Atoms", block: Block, label: str) -> None:
        super().__init__((atoms,), label)
        self._atoms = atoms
        self._home = (block,)

    @abstractmethod
    def _amplitudes(self, size: int) -> Array: ...

    @functools.cached_property
    def _explicit(self) -> KetState:
        size = self._atoms._rep.dimension(self._home[0])
        require_block_memory(self, 4 * size)
        return KetState(self.parts, self._home, self._amplitudes(size), self._label)

    def _occupied(self) -> list[JointBlock]:
        return [self._home]

    def _block(self, block: JointBlock) -> Matrix:
        return self._explicit._block(block)

    def _entries(self, block: JointBlock, rows: Ints, columns: Ints) -> Array:
        return self._explicit._entries(block, rows, columns)

    def _differences(self) -> Ints:
        return self._explicit._differences()


class DickeSum(NamedKet):
    """A superposition of a few |j, m> of one j. `amplitudes` is keyed by m."""

    def __init__(self, atoms: "Atoms", j: float, amplitudes: dict[float, complex], label: str) -> None:
        super().__init__(atoms, j, label)
        self._j = j
        self._by_m = amplitudes

    def _amplitudes(self, size: int) -> Array:
        ket = np.zeros(size, dtype=complex)
        for m, amplitude in self._by_m.items():
            ket[round(self._j - m)] = amplitude
        return ket

    def _moment(self, words: tuple[Word, ...]) -> complex:
        total = 0j
        for m, amplitude in self._by_m.items():
            state = np.array([[round(2 * self._j)], [round(self._atoms.n / 2 + m)]])
            for (_, dm), values in self._atoms._rep.word(words[0], state).items():
                total += self._by_m.get(m + dm, 0j).conjugate() * values[0] * amplitude
        return complex(total)


class DickeState(DickeSum):
    def __init__(self, atoms: "Atoms", j: float, m: float, label: str) -> None:
        super().__init__(atoms, j, {m: 1 + 0j}, label)
        self._m = m

    def _reduced(self, k: int) -> State:
        """In the symmetric block, the number of ground-state atoms among `k` is hypergeometric."""
        if 2 * self._j < self._atoms.n:
            return super()._reduced(k)
        from scipy import sparse

        require_block_memory(self, 4 * k)
        up, down = round(self._j + self._m), round(self._j - self._m)
        counts = np.arange(max(0, k - up), min(k, down) + 1)
        a = counts[:-1].astype(float)
        logs = np.append(0, np.cumsum(np.log((down - a) * (k - a) / ((a + 1) * (up - k + a + 1)))))
        shares = np.exp(logs - logs.max()) + 0j
        matrix = sparse.csr_array((shares / shares.sum(), (counts, counts)), shape=(k + 1, k + 1))
        return BlockState((self._atoms._subensemble(k),), {(k / 2,): matrix})


class GHZState(DickeSum):
    def __init__(self, atoms: "Atoms", phase: float) -> None:
        j, root = atoms.n / 2, 0.5**0.5
        super().__init__(atoms, j, {j: complex(root), -j: root * cmath.exp(1j * phase)}, f"ghz({phase:g})")
        self._phase = phase

    def _reduced(self, k: int) -> State:
        few = self._atoms._subensemble(k)
        return 0.5 * few.excited() + 0.5 * few.ground()


class ProductState(State):
    """Every atom in the density matrix `one`. Make one with `product_state`."""

    _atoms: "Atoms"
    _one: Array

    def _moment(self, words: tuple[Word, ...]) -> complex:
        return product_moment(self._atoms.n, self._one, words[0])


class PureProduct(ProductState, NamedKet):
    def __init__(self, atoms: "Atoms", ket: Array, label: str) -> None:
        super().__init__(atoms, atoms._rep.symmetric_block, label)
        self._one_ket = ket
        self._one = np.outer(ket, ket.conj())

    def _amplitudes(self, size: int) -> Array:
        return product_ket(self._atoms._rep, self._one_ket)

    def _reduced(self, k: int) -> State:
        return PureProduct(self._atoms._subensemble(k), self._one_ket, self._label)


class MixedProduct(ProductState):
    def __init__(self, atoms: "Atoms", one: Array, label: str) -> None:
        super().__init__((atoms,), label)
        self._atoms = atoms
        self._one = one
        self._axes: Array | None = None
        self._probabilities = np.diagonal(one).real
        if np.count_nonzero(one) > np.count_nonzero(self._probabilities):
            self._probabilities, self._axes = np.linalg.eigh(one)
            # An eigenvalue this far below the smallest population is rounding.
            self._probabilities[self._probabilities < ROUNDING * np.diagonal(one).real.min()] = 0

    def _reduced(self, k: int) -> State:
        return MixedProduct(self._atoms._subensemble(k), self._one, self._label)

    def _eigenvalues(self, block: JointBlock) -> Array:
        return product_populations(self._atoms._rep, self._probabilities, block[0])

    @functools.cached_property
    def _weighty_blocks(self) -> list[JointBlock]:
        rep = self._atoms._rep
        fix = "Use gd.expect or reduced(k), which need no blocks."
        require_memory(16 * rep.state_count(), f"Listing the blocks of {self!r}", fix)
        return [(block,) for block in rep.blocks() if self._eigenvalues((block,)).any()]

    def _occupied(self) -> list[JointBlock]:
        return self._weighty_blocks

    def _factor(self, block: JointBlock) -> Array:
        """F, where the block is F F†."""
        assert self._axes is not None
        eigenvalues = self._eigenvalues(block)
        require_block_memory(self, len(eigenvalues) ** 2)
        kept = eigenvalues >= _NEGLIGIBLE * eigenvalues.max()
        return rotation(self._atoms._rep, self._axes, block[0])[:, kept] * np.sqrt(eigenvalues[kept])

    def _block(self, block: JointBlock) -> Matrix:
        if self._axes is None:
            from scipy import sparse

            return sparse.diags_array(self._eigenvalues(block).astype(complex), format="csr")
        factor = self._factor(block)
        return factor @ factor.conj().T

    def _entries(self, block: JointBlock, rows: Ints, columns: Ints) -> Array:
        if self._axes is None:
            return np.where(rows == columns, self._eigenvalues(block)[rows], 0)
        return super()._entries(block, rows, columns)

    def _differences(self) -> Ints:
        rep = self._atoms._rep
        if self._axes is None:
            return np.zeros((1, rep.rank), dtype=int)
        return difference_set(rep.weights(rep.states([rep.symmetric_block])).T)


def product_state(atoms: "Atoms", one: Array, label: str) -> ProductState:
    """Every atom in one ket or density matrix, which the caller vouches for."""
    if one.ndim == 1:
        return PureProduct(atoms, one, label)
    if np.abs(one @ one - one).max() <= ROUNDING * np.abs(np.diagonal(one)).min():
        column = one[:, np.argmax(np.diagonal(one).real)]
        return PureProduct(atoms, column / np.linalg.norm(column), label)
    return MixedProduct(atoms, one, label)
