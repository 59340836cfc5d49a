"""The part of a vector that never decays, which a spectrum keeps apart as its coherent weight."""

import numpy as np

from gendicke.engine.steady.projection import Projection
from gendicke.engine.steady.system import System
from gendicke.support.arrays import Array, Ints


class SteadyPart:
    """The multiples, in a vector, of the steady state of each closed class of basis states."""

    def __init__(self, own: Ints, populations: Array, rho: Array) -> None:
        """`own` is each unknown's class, counted from 1, or 0 for none."""
        from scipy import sparse

        (held,) = np.nonzero(own)
        places, shape = (own[held] - 1, held), (max(own.max(), 1), len(own))
        self._traces = sparse.csr_array((populations[held].astype(float), places), shape=shape)
        self._traces.eliminate_zeros()
        traces = (self._traces @ rho).real
        shapes = rho[held] * np.divide(1, traces, out=np.zeros(len(traces)), where=traces > 0)[places[0]]
        self._shapes = sparse.csr_array((shapes if shapes.imag.any() else shapes.real, places), shape=shape)

    def __call__(self, x: Array) -> Array:
        return (self._traces @ x) @ self._shapes

    def transposed(self, y: Array) -> Array:
        return (self._shapes @ y) @ self._traces


class HiddenSteadyPart:
    """The same for all steady states, those too that no label of the basis tells apart."""

    def __init__(self, system: System) -> None:
        self._projection = Projection(system)

    def __call__(self, x: Array) -> Array:
        return self._projection(x)[0]
