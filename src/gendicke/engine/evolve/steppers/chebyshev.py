"""A varying generator's factors as Chebyshev series in the share u of a step, and how well they fit."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gendicke.engine.evolve.steppers.base import EPSILON, Task
from gendicke.support.arrays import Array

NODES = (1 - np.cos(np.pi * np.arange(17) / 16)) / 2
"""The shares at which the factors are sampled."""
MOST_DEGREE = 12
"""The remaining terms show how well a polynomial fits."""
CANCELLING = 100
"""The fits' errors change sign within every step, so their sum is this far below its bound."""

_MOST_SHARE = 1.0  # of the tolerance, for one step


class Tables(NamedTuple):
    to_values: Array
    """From a row of a Chebyshev series to one of values at the nodes."""
    to_series: Array
    to_powers: Array
    to_misfits: Array
    """From the moduli of a series to the integral of what is left out at each degree, or a little more."""


@functools.cache
def tables() -> Tables:
    to_powers = np.zeros((MOST_DEGREE + 1, MOST_DEGREE + 1))
    to_powers[0, 0], to_powers[1, :2] = 1, (-1, 2)
    for n in range(2, MOST_DEGREE + 1):  # T_n = (4u - 2) T_{n-1} - T_{n-2}
        to_powers[n] = 4 * np.roll(to_powers[n - 1], 1) - 2 * to_powers[n - 1] - to_powers[n - 2]
    to_values = chebyshev.chebvander(2 * NODES - 1, len(NODES) - 1).T.copy()
    to_misfits = np.tri(len(NODES), MOST_DEGREE + 1, -1) / np.arange(2, MOST_DEGREE + 3)
    return Tables(to_values, np.linalg.inv(to_values), to_powers, to_misfits)


def expand(values: Array, blur: Array | float) -> tuple[Array, Array]:
    """For values at the nodes along the last axis: the series, and its misfit if cut off at each degree.

    Terms that are only rounding are zero. `blur` is the share of the step by which the times are uncertain.
    """
    first = values[..., :1]
    changes = values - first
    series, spread = changes @ tables().to_series, np.abs(changes).max(axis=-1, keepdims=True)
    moduli = np.abs(series)
    noise = moduli <= 4 * EPSILON * np.abs(first) + (4 * EPSILON + blur) * spread
    noise[..., 0] = False
    series[noise] = moduli[noise] = 0
    series[..., :1] += first
    return series, moduli @ tables().to_misfits


def allowed_misfit(task: Task, lengths: Array | float) -> Array:
    """How much the misfit may change the vector, in steps of these lengths."""
    return task.tolerance * np.minimum(_MOST_SHARE, CANCELLING / task.duration * lengths)
