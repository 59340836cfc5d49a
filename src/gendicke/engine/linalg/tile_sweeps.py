"""Gauss-Seidel sweeps for unknowns that form dense tiles X, on which the matrix is close to A X + X B†.

Each tile in turn is corrected by the solution of Sylvester's equation for its residual.
"""

from typing import NamedTuple

import numpy as np

from gendicke.engine.linalg.sylvester import solve_sylvester
from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import lean


class SchurForms(NamedTuple):
    """Square matrices `unit` · Q T Q†, each flattened by rows, one after another."""

    sizes: Ints
    starts: Ints
    triangles: Array
    vectors: Array
    unit: float


class Tiles(NamedTuple):
    lefts: Ints
    rights: Ints
    """For each tile, the numbers of its A and its B."""
    hermitian: Array
    """Whether it is Hermitian, and its unknowns are its upper triangle."""
    bounds: Ints
    members: Ints
    """`members[bounds[k] : bounds[k + 1]]` are the unknowns of tile k."""
    slots: Ints
    """Where each member lies in its tile. Real unknowns of a complex tile count its two parts apart."""


class Damping(NamedTuple):
    """What a correction takes for the shift: `shift`, and `extra` more on one Schur vector's population."""

    shift: complex
    matrix: int = -1
    vector: int = -1
    extra: float = 0.0


@lean
def _sweep(
    path: Ints,
    forms: tuple,
    tiles: tuple,
    matrix: tuple,
    damping: tuple,
    target: Array,
    x: Array,
    work: Array,
    tile: Array,
) -> None:
    sizes, starts, triangles, vectors, unit = forms
    lefts, rights, hermitian, bounds, members, slots = tiles
    pointers, columns, values, shifts = matrix
    shift, dark_matrix, dark_vector, extra = damping
    for number in path:
        left, right = lefts[number], rights[number]
        m, n = sizes[left], sizes[right]
        for place in range(np.uint64(m * n)):
            work[0, place] = 0
        # Unsigned indices spare Numba its test for negative ones.
        for place in range(np.uint64(bounds[number]), np.uint64(bounds[number + 1])):
            i = np.uint32(members[place])
            residual = target[i] - shifts[i] * x[i]
            for k in range(np.uint64(pointers[i]), np.uint64(pointers[i + np.uint32(1)])):
                residual += values[k] * x[np.uint32(columns[k])]
            tile[np.uint32(slots[place])] = residual * (1 / unit)
        own, other = slice(starts[left], starts[left] + m * m), slice(starts[right], starts[right] + n * n)
        solve_sylvester(
            (triangles[own].reshape(m, m), vectors[own].reshape(m, m)),
            (triangles[other].reshape(n, n), vectors[other].reshape(n, n)),
            work[0, : m * n].reshape(m, n),
            work[1, : m * n].reshape(m, n),
            shift,
            (hermitian[number], dark_vector if hermitian[number] and left == dark_matrix else -1, extra),
        )
        for place in range(np.uint64(bounds[number]), np.uint64(bounds[number + 1])):
            x[np.uint32(members[place])] -= tile[np.uint32(slots[place])]


def sweep(
    path: Ints,
    forms: SchurForms,
    tiles: Tiles,
    matrix: tuple[Ints, Ints, Array, Array],
    damping: Damping,
    target: Array,
    x: Array,
) -> None:
    """Improve x as a solution of (diag(shifts) - matrix) x = target, for each tile of `path` in turn.

    `matrix` holds the three arrays of compressed rows, and the shifts. `damping` is in the forms' unit.
    """
    work = np.empty((2, int(forms.sizes.max()) ** 2), dtype=forms.vectors.dtype)
    tile = work[0].view(x.dtype)
    shift = complex(damping.shift) if np.iscomplexobj(work) else damping.shift.real
    _sweep(path, tuple(forms), tuple(tiles), matrix, (shift, *damping[1:]), target, x, work, tile)
