"""Numbers read from a state: mixedness, distances, entanglement and metrology."""

from gendicke.measures.mixedness import entropy, purity

__all__ = ["entropy", "purity"]
