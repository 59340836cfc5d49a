"""Short loops that NumPy cannot vectorise."""

import math

import numpy as np

from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import lean

CHUNK = 128
"""The entries of a vector that are skipped together where they hold nothing."""


@lean
def mirror(vector: Array, copies: Ints, plane: int) -> None:
    """Restore Hermiticity, given a `Halo`. An entry that mirrors itself is on the diagonal, and is real."""
    for k in range(copies.shape[1]):
        above, below = copies[0, k], copies[1, k]
        vector[above] = vector[below]
        if plane:
            vector[above + plane] = 0.0 if above == below else -vector[below + plane]


@lean
def weighted_sums(
    runs: Ints, addresses: Ints, weights: Array, vectors: Array, live: Array, sums: Array
) -> None:
    """Fill a row of `sums` for each vector.

    A run is (start, stop, sum, chunk): some weights of one sum, whose addresses lie in one chunk.
    """
    for row in range(len(vectors)):
        for place in range(sums.shape[1]):
            sums[row, place] = 0.0
        for run in range(len(runs)):
            if live[runs[run, 3]]:
                total = 0.0
                for k in range(np.uint64(runs[run, 0]), np.uint64(runs[run, 1])):
                    total += weights[k] * vectors[row, np.uint64(addresses[k])]
                sums[row, runs[run, 2]] += total


def faber_coefficients(times: Array, ratio: float, count: int) -> Array:
    """For each time a row: the coefficients of w^k in exp(t (w + ratio / w - 1 - ratio)).

    They are scaled Bessel functions, found by Miller's backward recurrence to full relative accuracy.
    """
    out, mean = np.zeros((len(times), count)), float(times.max()) * (1 - ratio)
    _recur_backwards(times, ratio, np.empty(int(mean + 20 * math.sqrt(mean)) + 62), out)
    return out


@lean
def _recur_backwards(times: Array, ratio: float, values: Array, out: Array) -> None:
    for row in range(len(times)):
        mean = times[row] * (1 - ratio)
        top, inverse = 0, 0.0
        if times[row] > 1e-30:
            top, inverse = int(mean + 20 * math.sqrt(mean) + 60), 1 / times[row]
        above, current = 0.0, 1e-200
        values[top] = current
        for k in range(top, 0, -1):
            above, current = current, k * inverse * current + ratio * above
            values[k - 1] = current
            if abs(current) > 1e100:
                for later in range(k - 1, top + 1):
                    values[later] *= 1e-200
                above, current = above * 1e-200, current * 1e-200
        total, power = values[0], 1.0
        for k in range(1, top + 1):
            power = power * ratio if abs(power) > 1e-30 else 0.0
            total += values[k] * (1 + power)
        for k in range(top + 1 if top < out.shape[1] else out.shape[1]):
            out[row, k] = values[k] / total
