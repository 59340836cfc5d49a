"""Conserved excitation numbers, and the frame that rotates with them.

A charge is a linear combination of the parts' weights that H conserves, and that each jump changes by a
definite amount. A term of H that is such a charge only turns phases, however large it is.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from gendicke.model.atoms import Atoms
from gendicke.model.equation import Model
from gendicke.model.mode import Mode
from gendicke.model.operator import Operator, Product
from gendicke.model.part import Part, weight_columns
from gendicke.representation.base import LOWER, RAISE
from gendicke.representation.generators import letter_matrix
from gendicke.support.arrays import Array, Ints


def weight_shift(product: Product, parts: Sequence[Part]) -> Ints:
    """How a product of generators changes the weights of all the parts."""
    words = dict(product)
    shifts = [np.zeros(part._rep.rank + 1, dtype=int) for part in parts]
    for part, shift in zip(parts, shifts, strict=True):
        for gained, lost in words.get(part, ()):
            shift[gained] += 1
            shift[lost] -= 1
    return np.concatenate([shift[:-1] for shift in shifts])


def conserved_charges(model: Model, parts: Sequence[Part], also: Iterable[Operator] = ()) -> Array:
    """Orthonormal rows that span the model's charges; only those that the operators `also` conserve too."""
    kept = [model.hamiltonian, *(drive.operator for drive in model.drives), *also]
    shifts = [weight_shift(product, parts) for operator in kept for product in [(), *operator._terms]]
    jumps = [list(jump.operator._terms) for jump in model.collective]
    jumps += [[((jump.atoms, ((a, b),)),) for a, b in np.argwhere(jump.matrix)] for jump in model.local]
    for first, *others in jumps:
        shifts += [weight_shift(other, parts) - weight_shift(first, parts) for other in others]
    squares, axes = np.linalg.eigh(np.transpose(shifts) @ np.array(shifts, dtype=float))
    return axes.T[squares < 1e-8]


def _weight_operators(part: Part) -> list[Operator]:
    if isinstance(part, Mode):
        return [part.n]
    assert isinstance(part, Atoms)
    return [part.sum(np.diag(level)) for level in np.eye(part.levels)[:-1]]


def split_rotation(energy: Operator, parts: Sequence[Part], charges: Array) -> tuple[Operator, Array]:
    """`energy` as the rest, plus frequencies · weights that are a charge, plus a constant that is dropped."""
    frequencies = np.zeros(charges.shape[1], dtype=complex)
    for part, columns in weight_columns(parts).items():
        if isinstance(part, Mode):
            frequencies[columns] = energy._terms.get(((part, (RAISE, LOWER)),), 0)
            continue
        for level in range(part._rep.rank):
            diagonal = np.diagonal(letter_matrix((level, level), part._rep.rank + 1))
            value = energy._terms.get(((part, ((level, level),)),), 0)
            frequencies[columns] += value * (diagonal[:-1] - diagonal[-1])
    frequencies = charges.T @ (charges @ frequencies)
    weights = (weight for part in parts for weight in _weight_operators(part))
    rest = energy - sum(value * weight for value, weight in zip(frequencies, weights, strict=True))
    return Operator(rest.parts, (term for term in rest._terms.items() if term[0])), frequencies
