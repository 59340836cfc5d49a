"""The master equation at the nodes of a grid."""

import itertools

import numpy as np

from gendicke.engine.steady.grid.nodes import Grid
from gendicke.engine.terms.equation import Equation
from gendicke.model.lindblad import Model
from gendicke.model.operators.operator import Operator
from gendicke.support.arrays import Sparse


def matrix_on(grid: Grid, model: Model, hamiltonian: Operator) -> Sparse:
    """The derivative of the entry at each node, from the entries at the nodes.

    With a U(1) symmetry, H and each K†K are diagonal, and a jump moves a ket and its bra alike.
    """
    from scipy import sparse

    equation, no_shift = Equation(model, hamiltonian, model.parts), (0, 0)
    ket, bra = (equation.at(own)[0] for own in grid.kets_and_bras(grid.steps))
    diagonal = -(ket.decay[no_shift].real + bra.decay[no_shift].real) / 2
    if grid.charge and ket.hamiltonian:
        diagonal = diagonal - 1j * (ket.hamiltonian[no_shift].real - bra.hamiltonian[no_shift].real)
    matrix = sparse.diags_array(diagonal).tocsr()
    for shift in sorted(set(itertools.chain(*ket.jumps))):
        dj, dm = shift[0] // 2, shift[1]
        sources = grid.steps - np.array([[dj - dm], [dj + dm]])
        exists = (sources >= 0).all(axis=0) & (sources.sum(axis=0) + abs(grid.charge) <= grid.atoms)
        sources = np.where(exists, sources, grid.steps)
        kets, bras = (equation.at(own)[0].jumps for own in grid.kets_and_bras(sources))
        rates = sum(k[shift] * b[shift].conj() for k, b in zip(kets, bras, strict=True) if shift in k)
        matrix += sparse.diags_array(exists * rates) @ grid.interpolation(sources)
    return matrix if matrix.data.imag.any() else matrix.real
