"""The SU(4) algebra of S. Hartmann, "Generalized Dicke States" (arXiv:1201.1732), and what it solves.

>>> import gendicke as gd
>>> from gendicke import su4
>>> su4.propagate(gd.Atoms(2).w(), 0.5, s=0)
0.606531 P(2, 1, 0, 0) + 0.393469 P(2, 1, -1, 0) + 0.606531 P(2, 0, 0, 0)
"""

from gendicke.su4.elements import P, basis, coherent
from gendicke.su4.equations import damping, left, lindbladian, liouvillian, right
from gendicke.su4.evolution import propagate
from gendicke.su4.expansion import Expansion
from gendicke.su4.factorisation import bch
from gendicke.su4.from_state import expand
from gendicke.su4.modes import Eigenmode, eigenmodes, eigenvalues, stationary
from gendicke.su4.named import casimir, commutator, generator, generators, linearized, sandwich
from gendicke.su4.shape_spectra import spectra, spectrum
from gendicke.su4.superoperator import Superoperator
from gendicke.su4.symmetrizer import decompose, young_basis
from gendicke.su4.symmetry_types import dimension, shapes

__all__ = [
    "Eigenmode",
    "Expansion",
    "P",
    "Superoperator",
    "basis",
    "bch",
    "casimir",
    "coherent",
    "commutator",
    "damping",
    "decompose",
    "dimension",
    "eigenmodes",
    "eigenvalues",
    "expand",
    "generator",
    "generators",
    "left",
    "lindbladian",
    "linearized",
    "liouvillian",
    "propagate",
    "right",
    "sandwich",
    "shapes",
    "spectra",
    "spectrum",
    "stationary",
    "young_basis",
]
