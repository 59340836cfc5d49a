"""Solving (shift - L) x = b: by sparse LU, or by GMRES with Gauss-Seidel sweeps over the blocks."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from gendicke.engine.stationary.krylov import gmres
from gendicke.engine.stationary.system import System, links
from gendicke.model.part import describe
from gendicke.support.arrays import Array, Ints, Sparse
from gendicke.support.errors import ConvergenceError
from gendicke.support.memory import memory_limit, require_memory

TOO_LARGE = "Use fewer atoms or Fock levels, or evolve with gd.mesolve or gd.mcsolve."

_SMALLEST_GROUP = 600  # unknowns; below this, a block's solve costs less than calling it
_SWEEPS_PER_SOLVE = 30
_PIVOT_THRESHOLD = 1e-3


class Cost(NamedTuple):
    seconds: float
    bytes: float
    solve_seconds: float


def lu_cost(matrix: Sparse) -> Cost:
    """An estimate from the widest front of a search through the matrix, which is a cut of its graph."""
    from scipy.sparse import csgraph

    size, section = matrix.shape[0], 0.0
    if size > _SMALLEST_GROUP:
        graph = links(matrix)
        far = csgraph.breadth_first_order(graph, size // 2, directed=False, return_predecessors=False)[-1]
        order, parents = csgraph.breadth_first_order(graph, far, directed=False)
        rank = np.empty(size, dtype=np.int32)
        rank[order] = np.arange(len(order))
        section = float((np.arange(1, len(order)) - rank[parents[order[1:]]]).max(initial=0))
        pieces = size / len(order)
    else:
        pieces = 1
    fill = size * (4 + 4 * np.log2(1 + section)) + 8 * pieces * section**2
    seconds = 2e-4 + 1e-6 * size + 3e-8 * fill + 1e-9 * pieces * section**3
    width = matrix.dtype.itemsize / 8
    return Cost(seconds * width, (8 + 12 * width) * fill, 1e-5 + 1.2e-9 * fill * width)


def factorise(matrix: Sparse) -> Any:
    from scipy.sparse.linalg import splu

    matrix = matrix.tocsc()
    largest = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    # The symmetric ordering has half the fill, but only while the pivots can stay on the diagonal.
    if np.mean(np.abs(matrix.diagonal()) < 3 * _PIVOT_THRESHOLD * largest) > 0.02:
        return splu(matrix, permc_spec="COLAMD", diag_pivot_thresh=0.1)
    options = {"SymmetricMode": True}
    return splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT_THRESHOLD, relax=1, panel_size=4, options=options
    )


class Direct:
    name = "sparse LU"
    iterations = 0

    def __init__(self, matrix: Sparse) -> None:
        self._factors = factorise(matrix)
        self._real = not np.iscomplexobj(matrix)

    def solve(self, target: Array) -> Array:
        if self._real and np.iscomplexobj(target):
            return self._factors.solve(target.real) + 1j * self._factors.solve(target.imag)
        return self._factors.solve(target)


class Sweeps:
    """Each group of blocks is solved exactly, so slow jumps between blocks do not slow the iteration."""

    name = "GMRES with block Gauss-Seidel sweeps"

    def __init__(self, matrix: Sparse, order: Ints, bounds: list[int]) -> None:
        self.iterations = 0
        self._order, self._dtype = order, matrix.dtype
        matrix = matrix[order][:, order]
        groups = []
        for start, stop in itertools.pairwise(bounds):
            rows = matrix[start:stop]
            factors = factorise(rows[:, start:stop])
            rows.data[(rows.indices >= start) & (rows.indices < stop)] = 0
            rows.eliminate_zeros()
            groups.append((slice(start, stop), -rows, factors.solve))
        self._path = groups + groups[-2::-1]

    def _sweep(self, x: Array, target: Array | None = None) -> Array:
        self.iterations += 1
        for own, rows, solve in self._path:
            x[own] = solve(rows @ x if target is None else rows @ x + target[own])
        return x

    def approximate(
        self, target: Array, tolerance: float, null: tuple[Array, Array] | None = None
    ) -> tuple[Array, float]:
        """x and its relative residual. For a singular matrix, `null` is a state and the trace's weights."""
        state, trace = (None, None) if null is None else (own[self._order] for own in null)

        def operator(x: Array) -> Array:
            image = x - self._sweep(x.copy())
            return image if state is None else image + (trace @ x) * state

        target = target[self._order].astype(self._dtype)
        solution, residual = gmres(operator, self._sweep(np.zeros_like(target), target), tolerance)
        target[self._order] = solution
        return target, residual

    def solve(self, target: Array) -> Array:
        if np.iscomplexobj(target) and self._dtype.kind != "c":
            return self.solve(target.real) + 1j * self.solve(target.imag)
        x, residual = self.approximate(target, 1e-12)
        if not residual < 1e-9:
            raise ConvergenceError(
                f"GMRES stopped at a relative residual of {residual:.1g} after {self.iterations} sweeps. "
                + TOO_LARGE
            )
        return x


def _group_bounds(blocks: Ints) -> list[int]:
    bounds = [0]
    for end in np.cumsum(np.bincount(blocks)).tolist():
        if end - bounds[-1] >= _SMALLEST_GROUP and len(blocks) - end >= _SMALLEST_GROUP // 2:
            bounds.append(end)
    return [*bounds, len(blocks)]


def shifted_solver(system: System, shift: Any, solves: int) -> Direct | Sweeps:
    """The cheaper way to do about `solves` solves with `shift` - L, for a number or a diagonal `shift`."""
    from scipy import sparse

    matrix = (sparse.diags_array(np.broadcast_to(shift, system.size)) - system.matrix).tocsr()
    if system.size < 3 * _SMALLEST_GROUP:
        return Direct(matrix)
    what = (
        f"Factorising this problem on {describe(system.layout.space.parts)}, with {system.size:,} unknowns,"
    )
    whole, bounds = lu_cost(matrix), _group_bounds(system.blocks)
    coupled = (np.repeat(system.blocks, np.diff(matrix.indptr)) != system.blocks[matrix.indices]).any()
    if len(bounds) > 2 and coupled:
        order = np.argsort(system.blocks, kind="stable")
        start, stop = max(itertools.pairwise(bounds), key=lambda pair: pair[1] - pair[0])
        one = lu_cost(matrix[order[start:stop]][:, order[start:stop]])
        count = system.size / (stop - start)
        # Probability has to cross the blocks, and a sweep carries it only so far.
        sweeps = solves * (_SWEEPS_PER_SOLVE + len(bounds) / 2)
        seconds = count * (one.seconds + 2 * sweeps * one.solve_seconds) + 3e-9 * sweeps * matrix.nnz
        if seconds < whole.seconds + solves * whole.solve_seconds or whole.bytes > memory_limit() / 2:
            require_memory(count * one.bytes + 60 * matrix.nnz, what, TOO_LARGE)
            return Sweeps(matrix, order, bounds)
    require_memory(whole.bytes + 40 * matrix.nnz, what, TOO_LARGE)
    return Direct(matrix)
