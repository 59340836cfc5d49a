"""Many short steps in one compiled call, for a varying generator so small that Python would take the time.

The time ahead is cut into pieces on which each factor is a polynomial, Σ_j f_j u^j in the share u of the
piece. All pieces are sampled and fitted together. On one of length h, x = Σ_k x_k u^k, with

    (k + 1) x_{k+1} = h Σ_groups L Σ_j f_j x_{k-j}.

This Taylor series loses digits unless the generator does little in a piece. So where the factors change
slowly beside the generator's own speed, the Faber series takes over, which needs fewer terms.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.kernels.base import NEGLIGIBLE
from gendicke.engine.apply.kernels.preference import preference
from gendicke.engine.evolve import costs
from gendicke.engine.evolve.steppers.base import EPSILON, Step, Stepper, Stretch, factor_samples
from gendicke.engine.evolve.steppers.chebyshev import (
    CANCELLING,
    MOST_DEGREE,
    NODES,
    allowed_misfit,
    expand,
    tables,
)
from gendicke.engine.evolve.steppers.faber import Faber
from gendicke.engine.evolve.steppers.series import SmallMatrices, add_product, allowed_term
from gendicke.support.arrays import Array, Ints, concatenated_ranges
from gendicke.support.compiled import lean

_WIDEST_ANGLE = 7.0  # the most that h |L| may be: terms then stay within a few hundred times the vector
_USUAL_TERMS, _MOST_TERMS = 32, 90  # in a piece
_EXTRA_TERMS = 20  # of those, how many the Faber series would not need
_FABER_STEPS = 2  # that it takes over a piece on which a polynomial just fits
_NUMBERS_KEPT = 2**17  # of the terms of one call, so that they stay in the cache
_FEWEST_PIECES = 8  # that a call may take, whatever the size of the vector
_GENERATIONS = 7  # of cutting pieces, after which what does not fit is a kink or a singularity
_MOST_CUTS = 16  # of a piece that does not fit, whose error tells little while it is far too large
_OVERSHOOT = 1.25  # of the sum of the moduli of a short piece's powers, over the factor's largest value
_MARGIN = 1.1  # on the number of parts that a piece seems to need


class _Pieces(NamedTuple):
    edges: Array
    powers: Array
    """With axes (piece, group, j): h f_j."""
    degrees: Ints
    errors: Array


def varying_stepper(series: Faber) -> Stepper:
    """The explicit method for a varying generator."""
    if preference().kernel is not None or series.small is None:
        return series
    return Taylor(series, series.small)


class Taylor(Stepper):
    """Leaves to `other` what it cannot fit, or would take longer over."""

    name = "Taylor series"
    joins_segments = True

    def __init__(self, other: Faber, matrices: SmallMatrices) -> None:
        super().__init__(other.task)
        self._other, self._matrices = other, matrices
        generator = self.task.generator
        self._norms = np.array([2 * own.damping + own.frequency for own in generator.bounds])
        self._most = max(_NUMBERS_KEPT // (_USUAL_TERMS * generator.size), _FEWEST_PIECES)
        self._extra_seconds = _EXTRA_TERMS * matrices.seconds
        self._last: tuple[tuple[float, float], _Pieces | float] | None = None
        """The latest plan, which each period of a drive asks for again."""

    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        hints = self.task.hints
        if not hints.left_from <= t < hints.left_to:
            if self._last is None or self._last[0] != (t, limit):
                self._last = (t, limit), self._plan(stretch, t, limit)
            plan = self._last[1]
            if isinstance(plan, _Pieces) and (step := self._march(plan, vector)):
                return step
            hints.left_from, hints.left_to = t, float(plan.edges[1]) if isinstance(plan, _Pieces) else plan
        part = stretch.part_at(t)
        return self._other.advance(part, t, vector, min(limit, part.segment.end), first_sample)

    def _plan(self, stretch: Stretch, t: float, limit: float) -> _Pieces | float:
        """The next pieces, or else the time up to which the other method is better."""
        task, (starts, ends, margins) = self.task, stretch.spans(t, limit)
        wide = ends - starts >= 2 * margins  # as in `Segment.inside`
        low, high = starts + margins * wide, np.where(wide, ends - margins, starts)
        edges, owners = np.append(starts, ends[-1]), np.arange(len(starts))
        for generation in range(_GENERATIONS):
            edges, owners = edges[: self._most + 1], owners[: self._most]
            first, last = (own.clip(low[owners], high[owners]) for own in (edges[:-1], edges[1:]))
            lengths = edges[1:] - edges[:-1]
            values = factor_samples(task.terms, (first[:, None] + (last - first)[:, None] * NODES).ravel())
            values = values.reshape(len(values), -1, len(NODES)).transpose(1, 0, 2)
            grains = np.maximum(np.spacing(np.abs(edges[1:]) + lengths), margins[owners])
            series, each = expand(values, np.minimum(4 * grains / lengths, 1e-3)[:, None, None])
            errors = self._norms @ each * lengths[:, None]
            excess = errors / allowed_misfit(task, lengths)[:, None]
            degrees, fits = (excess <= 1).argmax(axis=1), excess[:, -1] <= 1
            kept = np.arange(MOST_DEGREE + 1) <= degrees[:, None, None]
            powers = (series[..., : MOST_DEGREE + 1] * kept * lengths[:, None, None]) @ tables().to_powers
            angles = np.abs(powers).sum(axis=2) @ self._norms / _WIDEST_ANGLE
            done = fits & (angles <= 1)
            if done.all():
                break
            plain = np.abs(values).max(axis=2) @ self._norms * lengths / _WIDEST_ANGLE
            by_fit = np.minimum(excess[:, -1] ** (1 / (MOST_DEGREE + 1)), _MOST_CUTS)
            slow = plain / np.maximum(by_fit, 1) * self._extra_seconds > _FABER_STEPS * costs.VARYING_STEP
            left = ~done & (slow & fits | (lengths < 1e4 * grains) | (generation == _GENERATIONS - 1))
            if left[0]:
                return float(edges[np.append(left, False).argmin()])
            # Powers that cancel on a piece shrink fast when it is cut.
            needed = np.maximum(np.where(fits, angles ** (1 / 3), by_fit), _OVERSHOOT * plain * ~slow)
            count = int(np.append(left, True).argmax())
            if done[:count].all():
                edges = edges[: count + 1]
                break
            if generation == _GENERATIONS - 2 and done[0]:  # the next call starts afresh on the others
                edges = edges[: done.argmin() + 1]
                break
            cuts = np.where(done, 1, np.ceil(_MARGIN * needed))[:count]
            made = np.minimum(cuts, self._most + 1).astype(np.int64)
            shares = concatenated_ranges(np.zeros_like(made), made) / cuts.repeat(made)
            later = edges[:count].repeat(made) + lengths[:count].repeat(made) * shares
            edges, owners = np.append(later, edges[count]), owners[:count].repeat(made)
        return _Pieces(edges, powers, degrees, errors[np.arange(len(degrees)), degrees] / CANCELLING)

    def _march(self, pieces: _Pieces, vector: Array) -> Step | None:
        """As far as the series converge, and there is room for their terms. None if that is nowhere."""
        task, count, size = self.task, len(pieces.edges) - 1, len(vector)
        terms = np.empty((count * (_USUAL_TERMS + _USUAL_TERMS // 2) + _MOST_TERMS + 2, size))
        terms[0], firsts = vector, np.zeros(count + 1, dtype=np.int64)
        angles = np.abs(pieces.powers[:count]).transpose(0, 2, 1) @ self._norms
        tails = angles[:, ::-1].cumsum(axis=1)[:, ::-1].copy()
        length = float(pieces.edges[-1] - pieces.edges[0])
        allowed = allowed_term(task, float(tails[:, 0].sum()) / length)
        scratch = np.empty(size), np.empty(_MOST_TERMS + 1)
        count = _sum_pieces(
            *self._matrices, pieces.powers, pieces.degrees, tails, allowed, *scratch, terms, firsts
        )
        if not count:
            return None
        edges, used = pieces.edges[: count + 1], int(firsts[count])
        task.hints.applications += used - count
        seconds = costs.VARYING_STEP + 2 * used * self._matrices.seconds
        error = count * allowed + float(pieces.errors[:count].sum())
        sample = functools.partial(self._sample, edges, firsts, terms)
        rounding = EPSILON / 2 * float(tails[:count, 0].sum())
        return Step(float(edges[-1]), terms[used].copy(), sample, self.name, seconds, error, rounding)

    def _sample(self, edges: Array, firsts: Ints, terms: Array, times: Array) -> Array:
        within = edges[1:-1].searchsorted(times, "right")
        shares = (times - edges[within]) / (edges[within + 1] - edges[within])
        vectors = np.zeros((len(times), terms.shape[1]))
        _evaluate(terms, firsts[within], firsts[within + 1], shares, vectors)
        return self.task.measure.rows(vectors)


@lean
def _sum_pieces(
    pointers: Ints,
    columns: Ints,
    values: Array,
    powers: Array,
    degrees: Ints,
    tails: Array,
    allowed: float,
    product: Array,
    norms: Array,
    terms: Array,
    firsts: Ints,
) -> int:
    """Returns the number of pieces done. Each one's terms start at a row in `firsts`; their sum follows.

    `tails[piece, j]` bounds h |L| for the powers from j on. With it, the last terms bound all later ones.
    """
    size = np.uint64(len(product))
    for piece in range(len(tails)):
        first, degree, k = firsts[piece], degrees[piece], 0
        if first + _MOST_TERMS + 2 > len(terms):
            return piece
        while True:
            square, rest = 0.0, 0.0
            for i in range(size):
                square += terms[first + k, i] ** 2
                terms[first + k + 1, i] = 0.0
            norms[k], deepest = math.sqrt(square), degree if degree < k else k
            for j in range(deepest + 1):
                rest += tails[piece, j] * norms[k - j]
            if rest <= allowed * norms[0] * (k + 1 - tails[piece, 0]):
                break
            if k == _MOST_TERMS:
                return piece
            new = terms[first + k + 1]
            add_product(pointers[0], columns, values, terms[first + k], powers[piece, 0, 0] / (k + 1), new)
            for group in range(1, len(pointers)):
                for i in range(size):
                    product[i] = 0.0
                for j in range(deepest + 1):
                    factor, term = powers[piece, group, j], terms[first + k - j]
                    for i in range(size):
                        product[i] += factor * term[i]
                add_product(pointers[group], columns, values, product, 1 / (k + 1), new)
            k += 1
        total, firsts[piece + 1] = terms[first + k + 1], first + k + 1
        for row in range(first + k, first - 1, -1):
            for i in range(size):
                total[i] += terms[row, i]
        for i in range(size):
            total[i] = 0.0 if abs(total[i]) < NEGLIGIBLE else total[i]
    return len(tails)


@lean
def _evaluate(terms: Array, firsts: Ints, ends: Ints, shares: Array, out: Array) -> None:
    """Horner's rule for each row of `out`, which starts as zeros."""
    for sample in range(len(out)):
        for row in range(ends[sample] - 1, firsts[sample] - 1, -1):
            for i in range(np.uint64(out.shape[1])):
                out[sample, i] = out[sample, i] * shares[sample] + terms[row, i]
