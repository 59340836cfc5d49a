"""A steady state as a layout's vector, whichever way it was found."""

from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis.space import Space
from gendicke.support.arrays import Array

DOMINANT = 0.9  # the population of one basis state, or of one block
_NEARLY_EMPTY = 0.01  # the mean population of a level, or photon number


class Found(NamedTuple):
    layout: Layout
    vector: Array
    method: str
    unknowns: int
    iterations: int
    residual: float
    error: float
    """An estimate, as a sum over the entries."""

    def populations(self) -> Array:
        """Of each basis state."""
        states, addresses = self.layout.diagonal()
        return np.bincount(states, self.vector[addresses], self.layout.space.size)


def is_faint(space: Space, populations: Array) -> bool:
    """Whether a level or a mode is nearly empty. It is then the tiny entries that are observed."""
    return bool(populations.max() > DOMINANT or (populations @ space.weights).min() < _NEARLY_EMPTY)
