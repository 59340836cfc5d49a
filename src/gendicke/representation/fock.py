"""A bosonic mode, cut off after a number of Fock states. It has one block, and a state's coordinate is n."""

from collections.abc import Sequence

import numpy as np

from gendicke.representation.base import RAISE, Bands, Block, Letter, Representation
from gendicke.support.arrays import Ints


class Fock(Representation):
    rank = 1

    def __init__(self, levels: int) -> None:
        self.levels = levels

    def blocks(self) -> list[Block]:
        return [0]

    def dimension(self, block: Block) -> int:
        return self.levels

    def state_count(self) -> int:
        return self.levels

    def entry_count(self) -> int:
        return self.levels**2

    def states(self, blocks: Sequence[Block]) -> Ints:
        return np.arange(self.levels)[None]

    def locate(self, blocks: Sequence[Block], states: Ints) -> Ints:
        return states[0]

    def weights(self, states: Ints) -> Ints:
        return states

    def letter(self, letter: Letter, states: Ints) -> Bands:
        upper = states[0] + 1 if letter == RAISE else states[0]
        amplitudes = np.sqrt(np.where((upper > 0) & (upper < self.levels), upper, 0))
        return {(1 if letter == RAISE else -1,): amplitudes}
