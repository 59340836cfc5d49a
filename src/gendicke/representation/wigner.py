"""The coefficients of U(d) in the Gelfand-Tsetlin basis, as factors that each depend on two adjacent rows.

The Clebsch-Gordan coefficient for one more atom is the product of `isoscalar` along the box's path
(Biedenharn and Louck). Every formula is a product of differences of integers, so nothing cancels at any size.

A row is an integer array with its entries on the first axis, for one pattern or for many. Numba can compile
these functions as they stand.
"""

from typing import Any

import numpy as np


def isoscalar(upper: Any, lower: Any, i: int, j: int) -> Any:
    """The factor for a box added to upper[i] and to lower[j], or not to the lower row if j = -1.

    It is zero if the rows do not interlace afterwards.
    """
    above, below = 1.0, 1.0
    for p in range(len(upper)):
        if p != i:
            below = below * (upper[p] - upper[i] + (i - p))
            if j >= 0:
                above = above * (upper[p] - lower[j] + (j - p))
    for p in range(len(lower)):
        if p != j:
            above = above * (lower[p] - upper[i] + (i - p - 1))
            if j >= 0:
                below = below * (lower[p] - lower[j] + (j - p - 1))
    size = np.sqrt(np.abs(above / (below + (below == 0))))
    return -size if 0 <= j < i else size


def reduced_element(upper: Any, lower: Any, j: int) -> Any:
    """The factor for a generator that adds a box to lower[j], taking an atom from level len(lower)."""
    above, below = 1.0, 1.0
    for p in range(len(upper)):
        above = above * (upper[p] - lower[j] + (j - p))
    for p in range(len(lower)):
        if p != j:
            below = below * (lower[p] - lower[j] + (j - p - 1))
    return np.sqrt(np.abs(above / (below + (below == 0))))


def interlace(upper: Any, lower: Any) -> Any:
    """Whether the rows can be neighbours in a pattern."""
    fits = upper[0] >= upper[-1]
    for p in range(len(lower)):
        fits = fits & (upper[p] >= lower[p]) & (lower[p] >= upper[p + 1])
    return fits


def removal_weight(shape: Any, r: int) -> Any:
    """n f(μ) / f(λ), where f counts tableaux and μ is the shape λ of n boxes less one in row r."""
    weight = 1.0 * (shape[r] + (len(shape) - 1 - r))
    for p in range(len(shape)):
        if p != r:
            hook = shape[r] - shape[p] + (p - r)
            weight = weight * (hook - 1) / (hook + (hook == 0))
    return np.abs(weight)
