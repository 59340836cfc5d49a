"""Numbers read from a state: mixedness, distances, entanglement and metrology."""

from gendicke.measures.distances import fidelity, trace_distance
from gendicke.measures.entanglement import concurrence, mutual_information, negativity
from gendicke.measures.metrology import qfi, variance
from gendicke.measures.mixedness import entropy, purity
from gendicke.measures.spin_squeezing import squeezing

__all__ = [
    "concurrence",
    "entropy",
    "fidelity",
    "mutual_information",
    "negativity",
    "purity",
    "qfi",
    "squeezing",
    "trace_distance",
    "variance",
]
