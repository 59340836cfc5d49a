"""What the choices between methods take things to cost, in seconds. No clock is read, so that runs repeat.

The scans in `benchmarks/time_dependence.py` show whether a change of method makes anything slower.
"""

from gendicke.engine.apply.layout import Layout
from gendicke.engine.linalg.lu import Cost, grid_lu_cost

STEP = 8e-5
"""Python's share of any step."""
VARYING_STEP = 2.5e-4
"""The same where the generator varies, and its factors are fitted."""
COMPILED_VALUE = 1e-9
"""One value of a small sparse matrix, within a compiled series."""
COMPILED_TERM = 1e-5
"""The most that a term may cost for a compiled series to beat kernels that are called from Python."""
STREAM = 3e-10
"""Updating one entry of one vector."""
KICK = 4e-8
"""For each entry of the vector."""
RATIONAL_STEP = 3e-3
"""The small exponentials of a shift-invert step."""
RADAU_STEP = 4e-4
DENSE_PRODUCT = 4e-11
"""One multiplication and addition in a product of real matrices."""
DIAGONALISATION = 2e-10
"""Times the cube of a real symmetric matrix's size. A complex one takes four times as long."""


def factorisation(layout: Layout) -> Cost:
    """A sector's entries form a grid, which is halved by a cut across its longest side."""
    section = layout.unknowns / len(layout.sectors) / layout.space.longest_side
    return grid_lu_cost(layout.unknowns, 1.5 * section, len(layout.sectors))
