"""The matrix-free kernel for any terms: it forms a row of `left · ρ`, then multiplies it by `right†`.

So a term costs the sum of the two matrices' row lengths and not their product, which matters for atoms with
more levels.
"""

import math
from collections.abc import Sequence

import numpy as np

from gendicke.engine.apply.kernels.base import NEGLIGIBLE, Halo, Kernel, Stack, row_work
from gendicke.engine.apply.kernels.crew import arguments_of, hand_in, take_share
from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis import costs
from gendicke.engine.terms.build import Group
from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import allocating, compiled


@allocating
def sandwich_rows(
    start: int,
    stop: int,
    x: Array,
    out: Array,
    total: Array,
    alpha: float,
    shift: float,
    beta: float,
    weight: float,
    terms: Ints,
    stack: tuple,
    owners: Ints,
    rows: tuple,
    widest: int,
) -> float:
    """A row of `terms` has two matrices' places in the `stack`, and where in `x` the term's ρ begins."""
    starts, states, amplitudes = stack
    row_of, sector, ket, first, length, stored, address = rows
    plane = np.uint64(len(total) // 2)
    half_re, half_im = np.zeros(widest), np.zeros(widest)
    sum_re, sum_im = np.empty(widest), np.empty(widest)
    norm = 0.0
    for row in range(start, stop):
        size = np.uint64(length[row])
        for c in range(size):
            sum_re[c] = sum_im[c] = 0.0
        for term in range(len(terms)):
            left, right = terms[term, 0], terms[term, 1]
            begin, end = starts[right, first[row]], starts[right, first[row] + length[row]]
            lefts = range(starts[left, ket[row]], starts[left, ket[row] + 1])
            if begin == end or len(lefts) == 0:
                continue
            width, origin = np.uint64(widest), 0
            for a in lefts:
                read = row_of[sector[row], states[a]]
                width, origin = min(width, np.uint64(stored[read])), first[read]
            for a in lefts:
                at = np.uint64(terms[term, 2] + address[row_of[sector[row], states[a]]])
                re, im = amplitudes[a].real, amplitudes[a].imag
                if right == 0:
                    for c in range(size):
                        sum_re[c] += re * x[at + c] - im * x[at + c + plane]
                        sum_im[c] += re * x[at + c + plane] + im * x[at + c]
                else:
                    kept = 0.0 if a == lefts.start else 1.0
                    for c in range(width):
                        half_re[c] = kept * half_re[c] + re * x[at + c] - im * x[at + c + plane]
                        half_im[c] = kept * half_im[c] + re * x[at + c + plane] + im * x[at + c]
            for b in range(np.uint64(begin), np.uint64(end if right else begin)):
                source, column = np.uint32(states[b] - origin), np.uint32(owners[b] - first[row])
                re, im = amplitudes[b].real, amplitudes[b].imag
                sum_re[column] += re * half_re[source] + im * half_im[source]
                sum_im[column] += re * half_im[source] - im * half_re[source]
        for part in range(2):
            at, sums = np.uint64(address[row]) + np.uint64(part) * plane, sum_im if part else sum_re
            if math.isnan(weight):  # `PACED`
                for c in range(size):
                    sums[c] *= total[at + c]
            for c in range(size):
                value = alpha * sums[c] + shift * x[at + c] + beta * out[at + c]
                value = 0.0 if abs(value) < NEGLIGIBLE else value
                out[at + c] = value
                if abs(weight) > 0:
                    total[at + c] += weight * value
                norm += value * value
    return norm


@compiled
def _serve(seat: tuple, tables: tuple) -> None:
    share = take_share(seat)
    while share >= 0:
        hand_in(seat, share, sandwich_rows(*(arguments_of(seat, share) + tables)))
        share = take_share(seat)


def sandwich_seconds(group: Group, layout: Layout) -> Array:
    """An estimate of each row's cost."""
    seconds = np.zeros(len(layout.ket))
    per_left = costs.SANDWICH_SECONDS_PER_LEFT * (layout.length + 8)
    for lefts, rights in row_work(group, layout):
        work = per_left * lefts + costs.SANDWICH_SECONDS_PER_RIGHT * rights + costs.SANDWICH_SECONDS_PER_TERM
        seconds += work * np.logical_and(lefts, rights)
    return seconds


class SandwichKernel(Kernel):
    _rows, _serve = staticmethod(sandwich_rows), staticmethod(_serve)

    def __init__(self, group: Group, layout: Layout, halo: Halo) -> None:
        starts = np.append(layout.address, layout.plane)
        super().__init__(np.cumsum(sandwich_seconds(group, layout)), starts)
        self._group, self._layout, self._unmirrored = group, layout, halo
        self._tables = self.joined([], 0)

    def joined(self, others: Sequence["SandwichKernel"], stride: int) -> tuple:
        groups, layout = [own._group for own in (self, *others)], self._layout
        terms, effective = [], 1
        for number, group in enumerate(groups):
            jumps = range(effective + 1, effective + 1 + len(group.jumps))
            pairs = [(effective, 0), (0, effective), *zip(jumps, jumps, strict=True)]
            terms += [(*pair, number * stride) for pair in pairs]
            effective = jumps.stop
        stack = Stack.of(*groups)
        states = np.tile(np.arange(layout.space.size, dtype=np.int32), len(stack.pointers))
        owners = np.repeat(states, np.diff(stack.pointers).ravel())
        rows = layout.row_of, layout.sector, layout.ket, layout.first, layout.length, layout.stored
        return np.array(terms), tuple(stack), owners, (*rows, layout.address), int(layout.stored.max())
