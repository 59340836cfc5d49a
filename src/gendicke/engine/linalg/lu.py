"""Sparse LU factorisation, and an estimate of its cost that is made beforehand.

A large matrix is factorised by dense fronts, which is quicker and smaller. SuperLU takes the small ones, and
those whose pivots must leave the diagonal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gendicke.engine.linalg.frontal.dissection import Fronts, dissect
from gendicke.engine.linalg.frontal.factors import FrontalFactors, bytes_needed
from gendicke.engine.linalg.matrices import column_sums, links
from gendicke.support.arrays import Array, Sparse
from gendicke.support.memory import memory_limit, require_memory
from gendicke.support.progress import report
from gendicke.support.superlu import sparse_lu

TOO_LARGE = "Use fewer atoms or Fock levels, or evolve with gd.mesolve or gd.mcsolve."

# `python benchmarks/steady_costs.py` prints these estimates beside what is measured.
_SECONDS_PER_CALL = 2e-4
_SECONDS_PER_UNKNOWN = 1e-6
_SECONDS_PER_FILL = 8e-8
_SECONDS_PER_DENSE_STEP = 1.5e-9
_SOLVE_SECONDS_PER_CALL = 1e-5
_SOLVE_SECONDS_PER_FILL = 2e-9
_FRONTS_OVER_SUPERLU = (0.4, 0.6, 0.35)  # for each number of a `Cost`

_ALWAYS_CHEAP = 600  # unknowns, below which looking at the matrix costs as much as factorising it
_ALWAYS_FITS = 3000  # unknowns, whose factors take under 0.3 GB even if they are dense
_MOST_VALUES = 2**31 // 30  # SuperLU sets aside 30 times the matrix's values, and counts them in 32 bits
_MOST_FILL = 2**31 // 2  # its arrays grow by half at a time
_PIVOT_THRESHOLD = 1e-3  # a diagonal entry is the pivot unless it is this much smaller than another
_RARE = 0.02  # the share of pivots that may leave the diagonal before the symmetric ordering stops paying
_WORTH_FRONTS = 0.15  # estimated seconds, below which their gain would never repay compiling them
_WEAK = 1e-3  # a diagonal entry this much smaller than its column waits until others have added to it
_MOST_WEAK = 1e-3  # of the unknowns
_MOST_GROWTH = 3 / _PIVOT_THRESHOLD  # about what SuperLU allows itself in a few steps


class SingularMatrix(RuntimeError):
    """A pivot is exactly zero."""


class Cost(NamedTuple):
    """Of one factorisation, and of each solve with it. They are infinite where SuperLU cannot index it."""

    seconds: float
    bytes: float
    solve_seconds: float


def grid_lu_cost(size: int, section: float, pieces: float = 1, *, complex_valued: bool = False) -> Cost:
    """For `size` unknowns on `pieces` separate grids, each of which a cut through `section` of them halves.

    The unknowns on that cut are eliminated last, and by then they form a dense matrix.
    """
    fill = size * (4 + 7 * math.log2(1 + section)) + 14 * pieces * section**2
    if fill > _MOST_FILL:
        return Cost(math.inf, math.inf, math.inf)
    seconds = _SECONDS_PER_CALL + _SECONDS_PER_UNKNOWN * size + _SECONDS_PER_FILL * fill
    seconds += _SECONDS_PER_DENSE_STEP * pieces * section**3
    width = 2 if complex_valued else 1
    solve_seconds = _SOLVE_SECONDS_PER_CALL + _SOLVE_SECONDS_PER_FILL * fill * width
    return Cost(seconds * width, (6 + 10 * width) * fill, solve_seconds)


def _weak_pivots(matrix: Sparse) -> Array:
    return np.abs(matrix.diagonal()) < _WEAK * column_sums(matrix)


def lu_cost(matrix: Sparse) -> Cost:
    """For a CSR array. The cut is the widest front of a search through its graph from a far corner."""
    from scipy.sparse import csgraph

    size, section, pieces = matrix.shape[0], 0.0, 1.0
    if matrix.nnz > _MOST_VALUES:
        return Cost(math.inf, math.inf, math.inf)
    if size > _ALWAYS_CHEAP:
        graph = links(matrix)
        far = csgraph.breadth_first_order(graph, size // 2, directed=False, return_predecessors=False)[-1]
        order, parents = csgraph.breadth_first_order(graph, far, directed=False)
        rank = np.empty(size, dtype=np.int32)
        rank[order] = np.arange(len(order))
        section = float((np.arange(1, len(order)) - rank[parents[order[1:]]]).max(initial=0))
        pieces = size / len(order)
    cost = grid_lu_cost(size, section, pieces, complex_valued=np.iscomplexobj(matrix))
    if cost.seconds < _WORTH_FRONTS or _weak_pivots(matrix).mean() > _MOST_WEAK:
        return cost
    seconds, size_in_bytes, solve_seconds = np.multiply(cost, _FRONTS_OVER_SUPERLU)
    return Cost(max(seconds, _WORTH_FRONTS), size_in_bytes, solve_seconds)


def _require_room(size: int, cost: Cost) -> None:
    what = f"Factorising a matrix with {size:,} unknowns"
    if math.isinf(cost.bytes):
        raise MemoryError(f"{what} needs more entries than SuperLU's 32-bit sizes can count. {TOO_LARGE}")
    require_memory(cost.bytes, what, TOO_LARGE)


def _fronts_of(matrix: Sparse, cost: Cost) -> Fronts | None:
    """None if the matrix is not suited to them."""
    weak = _weak_pivots(matrix)
    if weak.mean() > _MOST_WEAK:
        return None
    fronts = dissect(matrix, last=weak)
    return fronts if bytes_needed(fronts, matrix) < min(2 * cost.bytes, memory_limit()) else None


def _stable_factors(matrix: Sparse, fronts: Fronts) -> FrontalFactors | None:
    factors = FrontalFactors(matrix.tocsr(), fronts)
    return factors if factors.growth < _MOST_GROWTH else None


def _superlu(matrix: Sparse) -> Any:
    matrix = matrix.tocsc()
    if not np.diff(matrix.indptr).all():
        raise SingularMatrix("A column of the matrix is empty.")
    matrix.indices, matrix.indptr = (
        own.astype(np.int32, copy=False) for own in (matrix.indices, matrix.indptr)
    )
    largest = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    try:
        # The symmetric ordering has half the fill, but only while the pivots can stay on the diagonal.
        if np.mean(np.abs(matrix.diagonal()) < 3 * _PIVOT_THRESHOLD * largest) > _RARE:
            return sparse_lu(matrix, permc_spec="COLAMD", diag_pivot_thresh=0.1)
        options = {"SymmetricMode": True}
        return sparse_lu(
            matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=_PIVOT_THRESHOLD,
            relax=1,
            panel_size=4,
            options=options,
        )
    except RuntimeError as error:
        if "singular" in str(error):
            raise SingularMatrix(str(error)) from None
        raise


def fronts_for_many_solves(matrix: Sparse) -> Fronts | None:
    """They speed up the solves even of a matrix that is too small for its factorisation to gain."""
    return _fronts_of(matrix, lu_cost(matrix))


class LU:
    """The factors of a square sparse matrix. One that cannot fit is refused with `MemoryError`.

    A caller may pass the `cost`, and the `fronts` of earlier factors of a matrix with the same pattern.
    """

    name = "sparse LU"
    iterations = 0

    def __init__(self, matrix: Sparse, cost: Cost | None = None, fronts: Fronts | None = None) -> None:
        size, self._real = matrix.shape[0], not np.iscomplexobj(matrix)
        report(f"factorising {size:,} unknowns")
        if cost or size > _ALWAYS_FITS or 32 * size**2 > memory_limit():
            matrix = matrix.tocsr()
            cost = cost or lu_cost(matrix)
            _require_room(size, cost)
            if cost.seconds >= _WORTH_FRONTS:
                fronts = fronts or _fronts_of(matrix, cost)
        factors = _stable_factors(matrix, fronts) if fronts else None
        if cost and fronts and not factors:
            _require_room(size, cost._replace(bytes=cost.bytes / _FRONTS_OVER_SUPERLU[1]))
        self._factors = factors or _superlu(matrix)
        self.fronts = fronts if factors else None
        """None if SuperLU made the factors."""

    @property
    def fill(self) -> int:
        """The number of entries in the factors."""
        return int(self._factors.nnz)

    def solve(self, target: Array, *, adjoint: bool = False) -> Array:
        """x with matrix @ x = target, or with the conjugate transpose, for a vector or for columns."""
        form = "H" if adjoint else "N"
        if self._real and np.iscomplexobj(target):
            return self._factors.solve(target.real, form) + 1j * self._factors.solve(target.imag, form)
        return self._factors.solve(target, form)

    def approximate(self, target: Array, tolerance: float, null: object = None) -> tuple[Array, float]:
        """As an iterative solver answers: x and its relative residual."""
        return self.solve(target), 0.0
