"""Recurrences behind the Wigner functions. Each runs in its stable direction and rescales as it grows."""

import numpy as np

from gendicke.support.arrays import Array
from gendicke.support.compiled import compiled

_LARGE = 1e50
_STEPS_UNCHECKED = 8


@compiled
def multipoles(band: Array, q: int) -> Array:
    """Tr(p T_kq†) for k = q .. 2j, from the q-th upper diagonal of a block p.

    The diagonal of the unit tensor operator T_kq is the eigenvector of Σ[J_i, [J_i, ·]] with eigenvalue
    k(k+1). It is built from one end, where it is taken to be positive, to the middle, and is even or odd.
    """
    length = len(band)
    size = length + q
    j = (size - 1) / 2
    before, now = np.zeros(length), np.ones(length)
    norms, sums = np.zeros(length), np.zeros(length, dtype=np.complex128)
    below = 0.0
    for a in range((length + 1) // 2):
        share = 0.5 if 2 * a + 1 == length else 1.0
        even, odd = share * (band[a] + band[length - 1 - a]), share * (band[a] - band[length - 1 - a])
        diagonal = 2 * j * (j + 1) - 2 * (j - a) * (j - a - q)
        above = np.sqrt((a + 1.0) * (size - a - 1) * (a + q + 1) * (length - a - 1))
        inverse = 1 / max(above, 1.0)
        for i in range(length):
            value = now[i]
            sums[i] += value * (odd if i % 2 else even)
            norms[i] += 2 * share * value * value
            now[i] = ((diagonal - (q + i) * (q + i + 1.0)) * value - below * before[i]) * inverse
            before[i] = value
        below = above
        if a % _STEPS_UNCHECKED == 0:
            for i in range(length):
                if abs(now[i]) > _LARGE:
                    now[i] /= _LARGE
                    before[i] /= _LARGE
                    sums[i] /= _LARGE
                    norms[i] /= _LARGE**2
    for i in range(length):
        sums[i] /= np.sqrt(norms[i])
    return sums


@compiled
def orthonormal_series(
    coefficients: Array, centres: Array, links: Array, x: Array, log_first: Array
) -> Array:
    """Σ coefficients[n] f_n(x), where links[n] f_(n+1) = (x - centres[n]) f_n - links[n-1] f_(n-1).

    f_0 is given by its logarithm, since it can underflow where later functions are of order 1.
    """
    count = len(x)
    before, now, logs = np.zeros(count), np.ones(count), log_first.copy()
    sums = np.zeros(count, dtype=np.complex128)
    below = 0.0
    for n in range(len(coefficients)):
        coefficient, centre, inverse = coefficients[n], centres[n], 1 / links[n]
        for i in range(count):
            value = now[i]
            sums[i] += value * coefficient
            now[i] = ((x[i] - centre) * value - below * before[i]) * inverse
            before[i] = value
        below = links[n]
        if n % _STEPS_UNCHECKED == 0:
            for i in range(count):
                if abs(now[i]) > _LARGE:
                    now[i] /= _LARGE
                    before[i] /= _LARGE
                    sums[i] /= _LARGE
                    logs[i] += np.log(_LARGE)
    for i in range(count):
        sums[i] *= np.exp(logs[i])
    return sums
