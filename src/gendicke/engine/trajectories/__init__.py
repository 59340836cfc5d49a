"""Quantum trajectories: kets that live in one block at a time, and jump between blocks."""
