"""Choosing how to find the wanted eigenvalues of a matrix that does not split, and vouching for them."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gendicke.engine.linalg.eigen.bounds import surely_faster_than
from gendicke.engine.linalg.eigen.dense import all_eigenvalues, balanced
from gendicke.engine.linalg.eigen.dominant import filtered, nearest
from gendicke.engine.linalg.eigen.pairs import ROUNDING, Eigenpairs, Request, joined
from gendicke.engine.linalg.eigen.strip import StripSearch
from gendicke.engine.linalg.lu import TOO_LARGE, Cost, lu_cost
from gendicke.engine.linalg.matrices import EPSILON, norm_of
from gendicke.support.arrays import Array, Sparse
from gendicke.support.errors import ConvergenceError
from gendicke.support.memory import memory_limit

DENSE, SHIFTS, FILTER, NEAREST = "dense", "shifts along the axis", "polynomial filter", "shift and invert"

DOUBTFUL = 1e-4
"""A relative error that is worth a warning."""

_TINY = 30  # unknowns, for which LAPACK costs less than any look at the matrix
_SMALL = 200  # unknowns, up to which LAPACK beats the iterations
_UNKNOWNS_PER_EIGENVALUE = 8  # with fewer, a Krylov space is no way to find them
_LARGEST_DENSE = 5000  # unknowns, which take LAPACK minutes
_JITTER = 8 * EPSILON

# `python benchmarks/run.py scan` times the searches that these choose, over sizes and stiffness.
_SHIFTS_PER_SEARCH = 6
_SOLVES_PER_SHIFT = 50
_SECONDS_PER_VALUE = 1.5e-9  # of the matrix, in one product
_SECONDS_PER_PRODUCT = 1.5e-5
_PRODUCTS_PER_STIFFNESS = 4  # for each unit of the norm divided by the slow rate
_FEWEST_PRODUCTS = 2000
_HOPELESS_SECONDS = 1e5


class Solved(NamedTuple):
    found: Eigenpairs
    method: str


def _shift_seconds(cost: Cost, matrix: Sparse) -> float:
    complex_cost = 1 if np.iscomplexobj(matrix) else 2
    return _SHIFTS_PER_SEARCH * complex_cost * (cost.seconds + _SOLVES_PER_SHIFT * cost.solve_seconds)


def _product_seconds(matrix: Sparse) -> float:
    return _SECONDS_PER_PRODUCT + _SECONDS_PER_VALUE * matrix.nnz * matrix.dtype.itemsize / 8


def _filter_products(matrix: Sparse, request: Request) -> float:
    searches = 1 + request.copies * request.count**0.5
    return searches * (_FEWEST_PRODUCTS + _PRODUCTS_PER_STIFFNESS * norm_of(matrix) / request.rate)


def _when_balanced(
    search: Callable[[Sparse, Request], Eigenpairs | None], matrix: Sparse, request: Request
) -> Eigenpairs | None:
    form, logarithms = balanced(matrix)
    scales = np.exp(logarithms - logarithms.max())
    conserved = None if request.conserved is None else request.conserved * scales
    found = search(form, dataclasses.replace(request, conserved=conserved))
    return found if found is None or found.vectors is None else found._replace(vectors=found.vectors * scales)


def _attempts(matrix: Sparse, request: Request, cost: Cost) -> Iterator[tuple[str, Eigenpairs | None]]:
    """The iterations that apply, the cheapest first."""
    near = request.near

    def by_factors(matrix: Sparse, request: Request) -> Eigenpairs | None:
        return (
            StripSearch(matrix, request, cost).run() if near is None else nearest(matrix, near, request, cost)
        )

    name, fits = SHIFTS if near is None else NEAREST, 2 * cost.bytes < memory_limit()
    # The filter may go on for as long as the shifts would take.
    products = min(_shift_seconds(cost, matrix) if fits else np.inf, _HOPELESS_SECONDS) / _product_seconds(
        matrix
    )
    if near is None and (not fits or _filter_products(matrix, request) < products):
        yield FILTER, filtered(matrix, request, products)
    if fits or near is not None:
        yield name, by_factors(matrix, request)
        yield name, _when_balanced(by_factors, matrix, request)


def _solve(matrix: Sparse, request: Request) -> Solved:
    size, reach = matrix.shape[0], request.reach(np.zeros(0))
    if size <= _TINY or request.count >= size:
        return Solved(all_eigenvalues(matrix), DENSE)
    cost = lu_cost(matrix)
    if (
        np.isfinite(reach)
        and cost.seconds < _FEWEST_PRODUCTS * _product_seconds(matrix)
        and cost.bytes < memory_limit()
    ):
        rate = reach if request.near is None else reach - request.near.real
        if surely_faster_than(matrix, rate):
            return Solved(joined([]), "")
    if size > max(_SMALL, _UNKNOWNS_PER_EIGENVALUE * request.count):
        best = None
        for method, found in _attempts(matrix, request, cost):
            if found is not None:
                if request.conserved is not None:
                    no_vector = None if found.vectors is None else np.zeros((1, size))
                    found = joined([Eigenpairs(np.zeros(1), np.zeros(1), no_vector), found])
                if best is None or found.errors.max(initial=0) < best.found.errors.max(initial=0):
                    best = Solved(found, method)
                if method == FILTER or not _doubtful(found, request, norm_of(matrix)).any():
                    break
        if best is not None:
            return best
        if size > _LARGEST_DENSE:
            raise ConvergenceError(
                f"The eigenvalues of a sector with {size:,} unknowns did not converge. Ask for fewer, or say "
                f"where to look, as in eigenvalues(5, near=-0.1 + 2j). {TOO_LARGE}"
            )
    return Solved(all_eigenvalues(matrix), DENSE)


def _doubtful(found: Eigenpairs, request: Request, norm: float) -> Array:
    """A mask of the wanted ones whose estimated error is large, other than a zero."""
    sizes = np.abs(found.values)
    others = found.values if request.conserved is None else np.delete(found.values, sizes.argmin())
    wanted = request.distances(found.values) <= request.reach(others) if len(sizes) else sizes > 0
    return wanted & (found.errors > DOUBTFUL * sizes) & (sizes > ROUNDING * norm)


def solve(matrix: Sparse, request: Request) -> Solved:
    """At least those that are wanted, and the zero that belongs to `request.conserved`.

    The estimates of the errors assume the worst of the rounding. Where they are large, the error is measured:
    the entries are changed by a few times their rounding, and the eigenvalues are found again.
    """
    found, method = _solve(matrix, request)
    if (doubtful := _doubtful(found, request, norm_of(matrix))).any():
        jitter = matrix.copy()
        jitter.data = jitter.data * (1 + _JITTER * np.random.default_rng(0).standard_normal(matrix.nnz))
        again = _solve(jitter, request).found.values
        for index in np.flatnonzero(doubtful):
            found.errors[index] = min(
                found.errors[index], np.abs(again - found.values[index]).min(initial=np.inf)
            )
    return Solved(found, method)
