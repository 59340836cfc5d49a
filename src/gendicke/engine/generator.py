"""The right-hand side of the master equation on a real vector, by whichever kernel is fastest."""

from collections.abc import Callable, Sequence

import numpy as np

from gendicke.engine.bounds import Bounds, estimate_bounds
from gendicke.engine.kernels.assembled import AssembledKernel, assemble
from gendicke.engine.kernels.base import Kernel, pairs_of
from gendicke.engine.kernels.sandwich import SandwichKernel, sandwich_seconds
from gendicke.engine.kernels.simd import LANES, STRIP
from gendicke.engine.kernels.small import mirror
from gendicke.engine.kernels.stencil import BYTES_PER_TAP, Stencil, StencilKernel, stencil_seconds
from gendicke.engine.layout import Layout
from gendicke.engine.terms import Terms
from gendicke.support.arrays import Array, Ints, Sparse
from gendicke.support.memory import memory_limit

_THIN_ROW = 2.5  # the mean length below which vector instructions have nothing to work on
_MOST_DIAGONALS = 24
_SECONDS_PER_CALL = 5e-6
_CACHE_LINE = 8


def is_thin(layout: Layout) -> bool:
    return layout.entry_count < _THIN_ROW * len(layout.ket)


def weighted_bounds(bounds: Sequence[Bounds], factors: Sequence[float]) -> Bounds:
    return Bounds(*(np.abs(factors) @ np.array(bounds)).tolist())


class Generator:
    """L = Σ factor · group. `fill(layout)` makes the initial vector, `start`, once the layout is final."""

    def __init__(
        self,
        terms: Terms,
        layout: Layout,
        fill: Callable[[Layout], Array],
        assembled: bool,
        bounds: Sequence[Bounds] | None = None,
    ) -> None:
        self.layout = layout
        self.bounds = list(bounds or (estimate_bounds(group, layout) for group in terms.groups))
        self.applications = 0
        self._halo: tuple[Ints, Ints] | None = None
        self.kernels: list[Kernel]
        if assembled:
            start = fill(layout)
            matrices = assemble(terms.groups, layout, real_input=not start[layout.plane :].any())
            self.name, self.kernels = "sparse matrix", [AssembledKernel(matrix) for matrix in matrices]
            self.size = len(matrices[0].pointers) - 1
            for number, matrix in enumerate(matrices):
                # Jumps that leave an entry where it is cancel part of its decay.
                largest = np.bincount(matrix.columns, np.abs(matrix.values), 1).max()
                self.bounds[number] = self.bounds[number]._replace(
                    damping=min(self.bounds[number].damping, largest / 2)
                )
        else:
            self._build_matrix_free(terms)
            start, self.size = fill(layout), 2 * layout.plane
        self.seconds = sum(kernel.seconds + _SECONDS_PER_CALL for kernel in self.kernels)
        """An estimate of one application's cost. It does not come from a clock, so that runs repeat."""
        self.start = self.new_vector()
        self.start[:] = start[: self.size]
        self.complete(self.start)

    def _build_matrix_free(self, terms: Terms) -> None:
        layout, groups = self.layout, terms.groups
        stencils = [
            stencil for group in groups if (stencil := Stencil.of(group, layout.space, _MOST_DIAGONALS))
        ]
        banded = len(stencils) == len(groups)
        if banded:
            taps = sum(stencil.tap_counts(layout) for stencil in stencils)
            general = sum(sandwich_seconds(group, layout).sum() for group in groups)
            fits = BYTES_PER_TAP * np.sum(taps) < memory_limit() / 4
            banded = fits and stencil_seconds(np.asarray(taps), layout).sum() < general
        pairs = [pair for group in groups for pair in pairs_of(group)]
        # A tap's profile is zero wherever its source lies outside the row, but the source is still read.
        margin = -(-int(layout.space.cell_sizes.max()) // STRIP) * STRIP + STRIP
        halo = layout.widen(pairs, *((LANES, margin) if banded else (1, 0)))
        self._halo = halo, (layout.address + layout.length - 1)[layout.triangular]
        if banded:
            self.name, self.kernels = "matrix-free stencil", [StencilKernel(s, layout) for s in stencils]
        else:
            self.name, self.kernels = "matrix-free rows", [SandwichKernel(g, layout) for g in groups]

    def new_vector(self) -> Array:
        """Zeros that start on a cache line."""
        padded = np.zeros(self.size + _CACHE_LINE)
        skip = -(padded.ctypes.data // 8) % _CACHE_LINE
        return padded[skip : skip + self.size]

    def complete(self, vector: Array) -> None:
        """Fill in the entries above the diagonal that the kernel reads."""
        if self._halo is not None:
            mirror(vector, *self._halo)

    def combine(
        self,
        factors: Sequence[float],
        x: Array,
        out: Array,
        total: Array,
        alpha: float = 1.0,
        shift: float = 0.0,
        beta: float = 0.0,
        weight: float = 0.0,
    ) -> float:
        """out = α L x + σ x + β out, then total += w out. Returns |out|². `total` is not completed."""
        self.applications += 1
        for number in range(1, len(factors)):
            if factors[number]:
                self.kernels[number].combine(x, out, total, alpha * factors[number], shift, beta, 0.0)
                shift, beta = 0.0, 1.0
        norm = self.kernels[0].combine(x, out, total, alpha, shift, beta, weight)
        self.complete(out)
        return norm

    def apply(self, factors: Sequence[float], x: Array) -> Array:
        out = np.zeros(self.size)
        self.combine(factors, x, out, out)
        return out

    def matrices(self) -> list[Sparse]:
        """Each group as a SciPy array. The generator must be assembled."""
        return [kernel.matrix.to_scipy() for kernel in self.kernels if isinstance(kernel, AssembledKernel)]
