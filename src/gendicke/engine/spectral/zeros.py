"""Telling an eigenvalue that is 0 from a rate that is below rounding.

Each piece that keeps its probability has one true zero. A further one needs a reason in each term of the
equation, taken alone and whatever its size: the term commutes with the conserved quantity, or does nothing to
the steady state. Tunnelling between two branches has no such reason, and nor has a faint term that breaks a
symmetry. A random null vector stands for all of them.

A faint term that acts only in its third power shows in entries far below the rounding of the largest. So each
entry is also held against its own error.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gendicke.engine.linalg.eigen.pairs import ROUNDING
from gendicke.engine.linalg.lu import LU
from gendicke.engine.linalg.matrices import EPSILON, norm_of
from gendicke.engine.linalg.null_vector import SIGNIFICANT, null_vector
from gendicke.engine.spectral.sector import Sector
from gendicke.engine.terms.build import Terms
from gendicke.support.arrays import Array, Ints, Sparse

_NOISE_PER_STIFFNESS = 1e3 * EPSILON  # of a null vector, for each unit of the fastest rate over the slowest
_MOST_NOISE = 1e-7
_HIDDEN = 100  # times the noise, since a null vector's entries may be well below its largest
_CANCELLED = 8 * EPSILON  # of the largest entry: what is left where terms cancel


class _Null(NamedTuple):
    """A matrix that L or its adjoint takes to zero, with entries up to about 1."""

    matrix: Sparse
    errors: Sparse
    """An estimate for each entry."""


def _null(
    sector: Sector, index: Ints, matrix: Sparse, solve: Callable[[Array], Array], shift: float
) -> _Null:
    """A random one. `matrix` is L or its adjoint on the unknowns `index`. `solve` inverts shift - it."""
    x, errors = null_vector(matrix, sector.system.rounded_rates[index], solve, shift)
    return _Null(sector.operator(index, x), abs(sector.operator(index, errors)))


def _null_matrices(sector: Sector) -> tuple[_Null, _Null, float]:
    """A random conserved quantity and a random steady matrix, and the fastest rate."""
    from scipy import sparse

    index = np.flatnonzero(np.abs(sector.turning) <= 2 * sector.system.norm)
    matrix = sector.matrix(index)
    if sector.turning[index].any():
        matrix = matrix - 1j * sparse.diags_array(sector.turning[index])
    fastest = max(norm_of(matrix), sector.system.loss.max()) or 1.0
    shift = 4 * ROUNDING * fastest
    factors = LU(shift * sparse.eye_array(len(index), format="csr") - matrix)
    conserved = _null(sector, index, matrix.conj().T, functools.partial(factors.solve, adjoint=True), shift)
    return conserved, _null(sector, index, matrix, factors.solve, shift), fastest


def _largest(matrix: Sparse) -> float:
    return float(np.abs(matrix.data).max(initial=0))


def _faint_parts(matrix: Sparse, noise: float) -> Iterator[Sparse]:
    """The entries that the noise would hide beside the largest, then those hidden beside these, and so on."""
    rounding = _CANCELLED * _largest(matrix)
    while _largest(matrix):
        sizes, matrix = np.abs(matrix.data), matrix.copy()
        matrix.data[(sizes > _HIDDEN * noise * sizes.max()) | (sizes <= rounding)] = 0
        yield matrix


def zeros_have_a_reason(terms: Terms, label: Ints, rate: float) -> bool:
    """For the zeros of one sector. `rate` is the model's slowest."""
    from scipy import sparse

    try:
        conserved, steady, fastest = _null_matrices(Sector(terms, label))
    except MemoryError:
        return False
    (group,), noise = terms.groups, min(_NOISE_PER_STIFFNESS * max(fastest / rate, 1), _MOST_NOISE)
    effective = group.effective.to_scipy()
    hamiltonian = 0.5j * (effective - effective.conj().T)
    levels = sparse.diags_array(hamiltonian.diagonal()).tocsr()
    couplings = hamiltonian - levels

    def commutes_with_hamiltonian(x: Sparse) -> bool:
        entries = x.tocoo()
        turned = sparse.csr_array(
            (entries.data * terms.frame.frequencies(*entries.coords), entries.coords), x.shape
        )
        first, second = levels @ x - x @ levels + turned, couplings @ x - x @ couplings
        if _largest(first) <= noise * _largest(levels):  # then the couplings must commute too, however faint
            whole = _largest(second) <= noise * _largest(couplings)
        else:
            whole = _largest(first + second) <= noise * max(_largest(hamiltonian), _largest(turned))
        faint = _faint_parts(couplings, noise)
        return whole and all(_largest(part @ x - x @ part) <= noise * _largest(part) for part in faint)

    def is_harmless(jump: Sparse) -> bool:
        def vanishes(product: Sparse, errors: Sparse) -> bool:
            is_small = _largest(product) <= noise * _largest(jump)
            return is_small and not (abs(product) > SIGNIFICANT * errors).count_nonzero()

        (Q, of_Q), (rho, of_rho), sizes = conserved, steady, abs(jump)
        return vanishes(jump @ Q - Q @ jump, sizes @ of_Q + of_Q @ sizes) or vanishes(
            jump @ rho, sizes @ of_rho
        )

    jumps = [jump.to_scipy() for jump in group.jumps]
    jumps += [part for jump in jumps for part in _faint_parts(jump, noise)]
    commutes = any(commutes_with_hamiltonian(own.matrix) for own in (conserved, steady))
    return commutes and all(map(is_harmless, jumps))
