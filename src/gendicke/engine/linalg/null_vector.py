"""A random null vector, with the error of each entry.

Tiny entries can be far more accurate than the rounding of the largest. Their errors are found by solving for
the effect of random rounding.
"""

from collections.abc import Callable

import numpy as np

from gendicke.engine.linalg.matrices import EPSILON
from gendicke.support.arrays import Array, Sparse

SIGNIFICANT = 30  # times an entry's error
_ITERATIONS = 8
_SAMPLES = 3  # of random rounding, so that no entry's error is small by chance


def null_vector(
    matrix: Sparse, rates: Array, solve: Callable[[Array], Array], shift: float
) -> tuple[Array, Array]:
    """The entries, up to about 1, and their errors. `solve` inverts `shift` - `matrix`.

    The matrix's diagonal has been rounded as if it were as large as `rates`.
    """
    random = np.random.default_rng(0)
    x = random.standard_normal(len(rates))
    for _ in range(_ITERATIONS):
        x = solve(shift * x)
        x /= np.abs(x).max()
    for _ in range(2):  # the same step as a correction, which gives small entries their digits
        x = x + (change := solve(matrix @ x))
    sizes = abs(matrix) @ np.abs(x) + rates * np.abs(x)
    samples = [solve(EPSILON * sizes * random.standard_normal(len(x))) for _ in range(_SAMPLES)]
    return x, np.max(np.abs([change, *samples]), axis=0) + EPSILON * np.abs(x)
