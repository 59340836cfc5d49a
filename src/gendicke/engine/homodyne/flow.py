"""The linear equation for given currents: a Taylor series for the matrices, and exact diagonal factors.

Both are exponentials of a generator that keeps a state positive, so the state stays positive to the series'
tolerance however long the step is. What they take out of the vector's size is added to `clock[LOG_TRACE]`.
"""

import math

from gendicke.engine.homodyne import tables as t
from gendicke.engine.homodyne.vectors import combine, multiply, overlap, read, trim
from gendicke.engine.trajectories.bare import larger, smaller
from gendicke.engine.trajectories.jit import inner
from gendicke.engine.trajectories.tables import DEGREE, ORDER
from gendicke.support.arrays import Array

_LARGEST_TERM = 1e3  # larger terms cancel, and leave their rounding in the sum
_ROOM_TO_GROW = ORDER - 6  # a series that ends by this order could have been longer
_SHORTEST_SERIES = 1e-13  # of the step: below this, time no longer advances
_TINY = 1e-100  # smaller entries would lead to subnormal numbers, which are very slow


@inner()
def piece_at(edges: Array, time: float) -> int:
    """The piece that holds the instant just after `time`."""
    low, high = 0, len(edges) - 2
    while low < high:
        middle = (low + high + 1) >> 1
        if edges[middle] <= time:
            low = middle
        else:
            high = middle - 1
    return low


@inner()
def _expand(weights: t.Weights, start: float, end: float, powers: Array) -> float:
    """Write each term's function, times the length, as a polynomial in the fraction of a stretch of time.

    The stretch runs from `start` to `end` or to the end of the piece, whichever is first. That is returned.
    """
    piece = piece_at(weights.edges, start)
    left, right = weights.edges[piece], weights.edges[piece + 1]
    if right < end and piece + 2 < len(weights.edges):
        end = right
    place, width = 2 * (start - left) / (right - left) - 1, 2 * (end - start) / (right - left)
    for term in range(len(powers)):
        for power in range(DEGREE + 1):
            powers[term, power] = weights.polynomials[piece, term, power]
        scale = end - start
        for power in range(DEGREE + 1):
            for higher in range(DEGREE - 1, power - 1, -1):
                powers[term, higher] += place * powers[term, higher + 1]
            powers[term, power] *= scale
            scale *= width
    return end


@inner()
def integrate(weights: t.Weights, start: float, end: float, powers: Array, integrals: Array) -> None:
    """The integral of each term's function of time."""
    for term in range(len(integrals)):
        integrals[term] = 0.0
    while start < end:
        start = _expand(weights, start, end, powers)
        for term in range(len(integrals)):
            for power in range(DEGREE + 1):
                integrals[term] += powers[term, power] / (power + 1)


@inner()
def _series(matrices: t.Matrices, settings: t.Settings, work: t.Work, state: int) -> int:
    """Move a state by the weights in `work.powers`, and return the order taken. If that fails, return 0."""
    vectors, powers, plane, window = work.vectors, work.powers, settings.plane, work.windows[state]
    low, high, turns = window[0], window[1], len(vectors) - t.SERIES
    combine(vectors, plane, low, high, t.TOTAL, 0.0, state, 1.0)
    squares = combine(vectors, plane, low, high, t.SERIES, 0.0, state, 1.0)
    mean, size = 0j, 0.0
    order = quiet = longest = 0
    while order < ORDER and quiet <= longest and size < _LARGEST_TERM:
        last, new = t.SERIES + order % turns, t.SERIES + (order + 1) % turns
        low, high = matrices.reach[0, low], matrices.reach[1, high - 1]
        combine(vectors, plane, low, high, new, 0.0, state, 0.0)
        for term in range(len(matrices.pointers)):
            degree = turns - 2
            while degree and abs(powers[term, degree]) <= 1e-13 * abs(powers[term, 0]):
                degree -= 1
            source, weight = last, powers[term, 0] * work.scales[term]
            if degree and work.scales[term]:
                longest, source, weight = larger(longest, degree), t.SCRATCH, work.scales[term]
                for power in range(smaller(order, degree) + 1):
                    earlier, kept = t.SERIES + (order - power) % turns, 1.0 if power else 0.0
                    combine(vectors, plane, low, high, t.SCRATCH, kept, earlier, powers[term, power])
            if weight:
                multiply(matrices, term, weight, vectors[source], vectors[new], plane, low, high)
        if not order:  # without its mean rate, the series follows only the state's own spread of rates
            mean = overlap(vectors, settings, low, high, last, new) / squares
        for i in range(low, high if mean.imag else low):
            vectors[new, i] += mean.imag * vectors[last, plane + i]
            vectors[new, plane + i] -= mean.imag * vectors[last, i]
        order += 1
        size = math.sqrt(
            combine(vectors, plane, low, high, new, 1 / order, last, -mean.real / order) / squares
        )
        combine(vectors, plane, low, high, t.TOTAL, 1.0, new, 1.0)
        quiet = quiet + 1 if size <= settings.tolerance else 0
    if quiet > longest:
        norm = math.sqrt(overlap(vectors, settings, low, high, t.TOTAL, t.TOTAL).real)
        combine(vectors, plane, low, high, state, 0.0, t.TOTAL, 1 / norm)
        work.clock[t.LOG_TRACE] += (1 + settings.is_ket) * (mean.real + math.log(norm))
        window[0], window[1] = low, high
        trim(vectors[state], plane, window, settings.negligible)
    for used in range(t.TOTAL, len(vectors)):
        for start in range(0, vectors.shape[1], plane):
            for i in range(start + low, start + high):
                vectors[used, i] = 0.0
    return order if quiet > longest else 0


@inner()
def apply_matrices(
    system: t.System, work: t.Work, state: int, start: float, end: float, longest: int
) -> bool:
    """Follow the matrices from `start` to `end`. `work.clock[longest]` remembers how far one series gets."""
    matrices, _, readings, weights, settings = system
    shortest, active = _SHORTEST_SERIES * (end - start), False
    for term in range(len(matrices.pointers)):
        active |= work.scales[term] != 0
    while active and start < end:
        count = (end - start) / work.clock[longest]
        stop = _expand(
            weights, start, end if count <= 1 else start + (end - start) / (count // 1 + 1), work.powers
        )
        if work.cancelled[0] or stop <= start or work.clock[longest] < shortest:
            return False
        order = _series(matrices, settings, work, state)
        if not order:
            work.clock[longest] = (stop - start) / 2
            continue
        if order <= _ROOM_TO_GROW:
            work.clock[longest] = larger(work.clock[longest], (stop - start) * (2.1 if count <= 2 else 1.3))
        start = stop
        # One step can span a whole burst of light, so a cutoff is watched within it.
        for mode in range(len(work.peaks) if state == t.STATE and start < end else 0):
            x, window = work.vectors[state], work.windows[state]
            edge = read(readings, 1 + len(work.scales) + mode, x, settings, window).real
            trace = read(readings, 0, x, settings, window).real
            work.peaks[mode] = larger(work.peaks[mode], edge / trace if trace > 0 else 0.0)
    return True


@inner()
def apply_diagonals(diagonals: t.Diagonals, settings: t.Settings, work: t.Work, state: int) -> None:
    """Multiply each entry by the exponential of its rates, integrated over the step."""
    x, window, plane = work.vectors[state], work.windows[state], settings.plane
    kinds, factors, listed, marks = diagonals.kinds, work.factors, work.listed[0], work.listed[1]
    first, twin = len(work.scales) - diagonals.rates.shape[1], len(x) - plane
    count, largest = 0, -math.inf
    for entry in range(window[0], window[1]):
        kind = kinds[entry]
        if not marks[kind] and (x[entry] or x[twin + entry]):
            marks[kind], listed[count], exponent = 1, kind, 0j
            for term in range(first, len(work.scales)):
                exponent += work.scales[term] * work.integrals[term] * diagonals.rates[kind, term - first]
            factors[kind], largest = exponent, larger(largest, exponent.real)
            count += 1
    for k in range(count):
        kind = listed[k]
        size, angle = math.exp(factors[kind].real - largest), factors[kind].imag
        size = size if size > _TINY else 0.0
        factors[kind] = complex(size * math.cos(angle), size * math.sin(angle)) if angle else complex(size)
        marks[kind] = 0
    for entry in range(window[0], window[1]):
        value = factors[kinds[entry]] * complex(x[entry], x[twin + entry] if twin else 0.0)
        x[twin + entry] = value.imag if abs(value.imag) > _TINY else 0.0
        x[entry] = value.real if abs(value.real) > _TINY else 0.0
    work.clock[t.LOG_TRACE] += (1 + settings.is_ket) * largest
