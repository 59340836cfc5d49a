"""The right-hand side of the master equation on a real vector, by whichever kernel is fastest."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from gendicke.engine.apply.bounds import Bounds, estimate_bounds
from gendicke.engine.apply.kernels.assembled import assemble
from gendicke.engine.apply.kernels.base import (
    NO_HALO,
    PACED,
    Halo,
    Kernel,
    Observer,
    Recurrence,
    observe_nothing,
    pairs_of,
)
from gendicke.engine.apply.kernels.choice import ASSEMBLED, STENCIL, Choice, choose_kernel
from gendicke.engine.apply.kernels.compressed import CompressedKernel
from gendicke.engine.apply.kernels.sandwich import SandwichKernel
from gendicke.engine.apply.kernels.simd import LANES, STRIP
from gendicke.engine.apply.kernels.small import mirror
from gendicke.engine.apply.kernels.stencil import StencilKernel
from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis import costs
from gendicke.engine.terms.build import Terms
from gendicke.engine.terms.gauge import is_real
from gendicke.support.arrays import Array, Sparse

_CACHE_LINE = 8  # doubles


def weighted_bounds(bounds: Sequence[Bounds], factors: Sequence[float]) -> Bounds:
    return Bounds(*(np.abs(factors) @ np.array(bounds)).tolist())


class Generator:
    """L = Σ factor · group. `fill(layout)` makes the initial vector, `start`, once the layout is final.

    With `assembled` it is a sparse matrix even where another kernel would be faster. With
    `complex_valued` it keeps the imaginary parts even if `start` has none and they would stay zero.
    """

    def __init__(
        self,
        terms: Terms,
        layout: Layout,
        fill: Callable[[Layout], Array],
        assembled: bool = False,
        bounds: Sequence[Bounds] | None = None,
        complex_valued: bool = False,
    ) -> None:
        self.layout = layout
        self.bounds = list(bounds or (estimate_bounds(group, layout) for group in terms.groups))
        self.applications = 0
        self.halo = NO_HALO
        choice = Choice(ASSEMBLED) if assembled else choose_kernel(terms.groups, layout)
        self.name = choice.name
        if choice.name == ASSEMBLED:
            start = fill(layout)
            self.kernels = self._assembled(
                terms, real_input=not (complex_valued or start[layout.plane :].any())
            )
        else:
            halo = self._widen(terms, choice)
            start = fill(layout)
            real_input = not (complex_valued or start[layout.plane :].any())
            self.kernels = self._matrix_free(terms, choice, halo, real_input)
        self.seconds = sum(kernel.seconds + costs.SECONDS_PER_CALL for kernel in self.kernels)
        """An estimate of one application's cost. It does not come from a clock, so that runs repeat."""
        self.start = self.new_vector()
        self.start[:] = start[: self.size]
        self.complete(self.start)

    def _assembled(self, terms: Terms, real_input: bool) -> list[Kernel]:
        matrices = assemble(terms.groups, self.layout, real_input)
        self.size = len(matrices[0].pointers) - 1
        for number, (matrix, bounds) in enumerate(zip(matrices, self.bounds, strict=True)):
            # Jumps that leave an entry where it is cancel part of its decay.
            largest = matrix.largest_column()
            self.bounds[number] = bounds._replace(damping=min(bounds.damping, largest / 2))
        return [CompressedKernel(matrix) for matrix in matrices]

    def _widen(self, terms: Terms, choice: Choice) -> Halo:
        layout = self.layout
        pairs = [pair for group in terms.groups for pair in pairs_of(group)]
        # A tap's profile is zero wherever its source lies outside the row, but the source is still read.
        margin = -(-int(layout.space.cell_sizes.max()) // STRIP) * STRIP + STRIP
        copies = layout.widen(pairs, *((LANES, margin) if choice.name == STENCIL else (1, 0)))
        diagonal = (layout.address + layout.length - 1)[layout.triangular]
        return Halo(np.hstack([copies, [diagonal, diagonal]]), layout.plane)

    def _matrix_free(self, terms: Terms, choice: Choice, halo: Halo, real_input: bool) -> list[Kernel]:
        layout = self.layout
        if real_input and choice.name == STENCIL and all(map(is_real, terms.groups)):
            halo = Halo(halo.copies.compress(halo.copies[0] != halo.copies[1], axis=1), 0)
        self.halo, self.size = halo, layout.plane + halo.plane
        if choice.name == STENCIL:
            return [StencilKernel(stencil, layout, halo) for stencil in choice.stencils]
        return [SandwichKernel(group, layout, halo) for group in terms.groups]

    def new_vector(self) -> Array:
        """Zeros that start on a cache line."""
        padded = np.zeros(self.size + _CACHE_LINE)
        skip = -(padded.ctypes.data // 8) % _CACHE_LINE
        return padded[skip : skip + self.size]

    def complete(self, vector: Array) -> None:
        """Fill in the entries above the diagonal that the kernel reads."""
        if self.halo.copies.size:
            mirror(vector, *self.halo)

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
        observe: Observer = observe_nothing,
    ) -> float:
        """out = α L x + σ x + β out, then total += w out. Returns |out|². `total` is not completed."""
        for number in range(1, len(factors)):
            if factors[number]:
                self.kernels[number].combine(x, out, total, alpha * factors[number], shift, beta, 0.0)
                shift, beta = 0.0, 1.0
        return self.kernels[0].combine(x, out, total, alpha, shift, beta, weight, observe=observe)

    def paced(self, paces: Array, x: Array, out: Array, alpha: float, shift: float, beta: float) -> float:
        """out = α paces · (L x) + σ x + β out, entry by entry, for the constant group. Returns |out|².

        An entry's real and imaginary parts must have the same pace.
        """
        return self.kernels[0].combine(x, out, paces, alpha, shift, beta, PACED)

    def recurrence(self, factors: Sequence[float], norm: float) -> Recurrence:
        """`combine` for a series that starts from a vector of this norm."""
        if not any(factors[1:]):
            return self.kernels[0].recurrence(norm)
        return functools.partial(self.combine, factors)

    def apply(self, factors: Sequence[float], x: Array) -> Array:
        self.applications += 1
        out = np.zeros(self.size)
        self.combine(factors, x, out, out)
        return out

    def matrices(self) -> list[Sparse]:
        """Each group as a SciPy array. The generator must be assembled."""
        return [kernel.matrix.to_scipy() for kernel in self.kernels if isinstance(kernel, CompressedKernel)]
