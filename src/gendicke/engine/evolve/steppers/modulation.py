"""The terms of a Faber series for a generator that changes with time, L = L₀ + Σ f(u) · group.

The solution is x(τ) = Σ_k c_k(τ) v_k, with scaled Bessel functions that obey, for an ellipse (a, b, σ),

    c_k' = a c_{k-1} + b c_{k+1} - σ c_k        and        k c_k = τ (a c_{k-1} - b c_{k+1}).

By the first, x' = L x becomes a v_{k+1} = ((L + σ) x)_k - b v_{k-1}, with b doubled for k = 1. By the second,
τ x has the terms k s_k, where a s_{k+1} = v_k + b s_{k-1}. So multiplying by time is a delay: it needs only
earlier terms, and two vectors to remember them. For f = P / Q, the product y = f x obeys

    y = p₀ x + u (p₁ x - q₁ y + u (p₂ x - q₂ y + ...)),

as in a recursive filter. Its `depth`, the number of delays, is half of what a polynomial would need for the
same accuracy. That matters, because the time goes into moving these vectors through the processor's caches.

A wide vector holds a term of x, and after it each group's term of y. One pass over it applies all of L.
"""

from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.kernels.base import Kernel, Observer, observe_nothing
from gendicke.engine.apply.kernels.compressed import CompressedKernel, sparse_rows
from gendicke.engine.apply.kernels.crew import arguments_of, hand_in, take_share
from gendicke.engine.apply.kernels.sandwich import SandwichKernel, sandwich_rows
from gendicke.engine.apply.kernels.simd import stencil_rows
from gendicke.engine.apply.kernels.small import mirror
from gendicke.engine.apply.kernels.stencil import StencilKernel
from gendicke.engine.evolve.steppers.base import LinearMap
from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import compiled, lean

MOST_DEPTH = 4
"""For large vectors. A step that needs more is too long for the series anyway."""

_PIECE = 1024  # entries that stay in the nearest caches while they are filtered and the kernel writes them


class Ratios(NamedTuple):
    """For each group but the first, the coefficients of 1, u, u², ... in P and in Q, whose first is 1."""

    numerators: Array
    denominators: Array
    depths: Ints
    """The higher of the two degrees."""

    @classmethod
    def constant(cls, factors: tuple[float, ...]) -> "Ratios":
        numerators = np.array(factors[1:], dtype=float)[:, None]
        return cls(numerators, np.ones_like(numerators), np.zeros(len(numerators), dtype=np.int64))


@lean
def delay(
    start: int,
    stop: int,
    x: Array,
    out: Array,
    ratios: tuple,
    history: Array,
    k: int,
    scale: float,
    ratio: float,
) -> None:
    """For some entries of the wide terms k and k - 1, turn the y of `out` into term k + 1 of y - p₀ x.

    `scale` is 1 / a in units of the step, and `ratio` b / a. The first delay's memory is y itself.
    """
    numerators, denominators, depths = ratios
    stride, count = len(x) // (len(depths) + 1), np.uint64(stop - start)
    gain, kept = (k + 1) * scale, ratio * (k + 1) / (k - 1) if k > 1 else 0.0
    term, earlier = x[start:], out[start:]
    for group in range(len(depths)):
        y, following = x[start + (group + 1) * stride :], out[start + (group + 1) * stride :]
        depth, first = depths[group], numerators[group, 0]
        if not depth:
            for i in range(count):
                following[i] = 0.0
        for power in range(1, depth + 1):
            p, q = gain * numerators[group, power], gain * denominators[group, power]
            passed = gain if power < depth and k else 0.0
            inner = history[group, power - 1, k % 2, start:] if passed else term
            if power == 1:
                for i in range(count):
                    own = kept * (following[i] - first * earlier[i])
                    following[i] = own + p * term[i] - q * y[i] + passed * inner[i]
                continue
            memory = history[group, power - 2, (k + 1) % 2, start:]
            if k < 2:  # a series that diverged may have left infinities here
                for i in range(count):
                    memory[i] = 0.0
            for i in range(count):
                memory[i] = kept * memory[i] + p * term[i] - q * y[i] + passed * inner[i]


@lean
def add_present(start: int, stop: int, wide: Array, numerators: Array) -> None:
    """Complete each y with p₀ x."""
    stride, term = len(wide) // (len(numerators) + 1), wide[start:]
    for group in range(len(numerators)):
        y, first = wide[start + (group + 1) * stride :], numerators[group, 0]
        for i in range(np.uint64(stop - start)):
            y[i] += first * term[i]


@lean
def _pieces(
    start: int,
    stop: int,
    x: Array,
    out: Array,
    total: Array,
    alpha: float,
    shift: float,
    beta: float,
    weight: float,
    pieces: Ints,
    halo: tuple,
    ratios: tuple,
    history: Array,
    clock: Array,
    stencil: tuple | None,
    sparse: tuple | None,
    sandwich: tuple | None,
) -> float:
    """`pieces` has each one's first row, address and mirrored entry. One kernel's tables are given."""
    (copies, plane), norm, stride = halo, 0.0, len(x) // (len(ratios[0]) + 1)
    for piece in range(start, stop):
        begin, end = pieces[piece, 1], pieces[piece + 1, 1]
        for offset in range(0, plane + 1, max(plane, 1)):
            delay(begin + offset, end + offset, x, out, ratios, history, int(clock[0]), clock[1], clock[2])
        arguments = pieces[piece, 0], pieces[piece + 1, 0], x, out, total, alpha, shift, beta, weight
        if stencil is not None:
            norm += stencil_rows(*(arguments + stencil))
        if sparse is not None:
            norm += sparse_rows(*(arguments + sparse))
        if sandwich is not None:
            norm += sandwich_rows(*(arguments + sandwich))
        for offset in range(0, plane + 1, max(plane, 1)):
            add_present(begin + offset, end + offset, out, ratios[0])
        for offset in range(0, len(out), stride):
            mirror(out[offset:], copies[:, pieces[piece, 2] : pieces[piece + 1, 2]], plane)
    return norm


@compiled
def _serve(seat: tuple, tables: tuple) -> None:
    share = take_share(seat)
    while share >= 0:
        hand_in(seat, share, _pieces(*(arguments_of(seat, share) + tables)))
        share = take_share(seat)


class ModulatedKernel(Kernel):
    """The recurrence on the two `wide` vectors, for any kind of kernel and shared between threads."""

    _rows, _serve = staticmethod(_pieces), staticmethod(_serve)

    def __init__(self, generator: LinearMap, deepest: int) -> None:
        kernels, size = generator.kernels, generator.size
        first, groups = kernels[0], len(kernels) - 1
        # An odd number of cache lines apart, vectors do not compete for the same places in the cache.
        self._stride = stride = 8 * (-(-size // 8) | 1)
        self.wide = list(_aligned(2, (groups + 1) * stride))
        history = _aligned(groups, deepest - 1, 2, stride)
        starts = first.starts
        marks = np.arange(0, starts[-1], min(_PIECE, starts[-1] // (2 * first.shares) + 1))
        rows = np.unique(np.append(starts.searchsorted(marks), len(starts) - 1))
        super().__init__(np.sum([own.running_seconds[rows[1:] - 1] for own in kernels], axis=0), starts[rows])
        copies, bounds = self.plan_mirrors(generator.halo)
        if self._unmirrored is not None:
            shifted = [self._unmirrored.copies + group * stride for group in range(groups + 1)]
            self._unmirrored = self._unmirrored._replace(copies=np.hstack(shifted))
        shape = groups, deepest + 1
        self._ratios = Ratios(np.zeros(shape), np.zeros(shape), np.zeros(groups, dtype=np.int64))
        self._clock = np.zeros(3)
        joined = first.joined(kernels[1:], stride)
        self._tables = (
            np.column_stack([rows, self.starts, bounds]),
            (copies, generator.halo.plane),
            tuple(self._ratios),
            history,
            self._clock,
            *(
                joined if type(first) is own else None
                for own in (StencilKernel, CompressedKernel, SandwichKernel)
            ),
        )

    def begin(self, vector: Array, ratios: Ratios, scale: float, ratio: float) -> None:
        """Make the first of the `wide` vectors term 0, and the other zero. See `delay` for the numbers."""
        for own, given in zip(self._ratios, ratios, strict=True):
            own[..., : given.shape[-1]] = given
        self._clock[:] = -1, scale, ratio
        factors = np.append(1, ratios.numerators[:, 0])[:, None]
        np.multiply(factors, vector, out=self.wide[0].reshape(-1, self._stride)[:, : len(vector)])
        self.wide[1][:] = 0

    def combine(
        self, x: Array, out: Array, total: Array, *scalars: float, observe: Observer = observe_nothing
    ) -> float:
        self._clock[0] += 1
        return super().combine(x, out, total, *scalars, observe=observe)


def _aligned(*shape: int) -> Array:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape))
    padded = np.zeros(size + 8)
    skip = -(padded.ctypes.data // 8) % 8
    return padded[skip : skip + size].reshape(shape)
