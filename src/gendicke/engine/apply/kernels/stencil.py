"""The fast matrix-free kernel, for terms whose right factors shift a whole cell by a constant.

A row of the result is then a sum of taps, `scale · profile[c] · x[source + c]` over its columns c, and every
tap reads consecutive memory. Each scale is real or imaginary, and each profile is real.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.kernels.base import NO_HALO, Halo, Kernel, interleaved, pairs_of
from gendicke.engine.apply.kernels.simd import LANES, STRIP, serve_rows, stencil_rows
from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis import costs
from gendicke.engine.basis.space import BasisMatrix, Space
from gendicke.engine.terms.build import Group
from gendicke.support.arrays import Array, Ints, concatenated_ranges


class Diagonals(NamedTuple):
    """A matrix as a few diagonals in each cell: column = row + `offsets[diagonal, cell]`."""

    offsets: Ints
    values: Array
    """With axes (diagonal, state)."""


def diagonals(matrix: BasisMatrix, space: Space, most: int) -> Diagonals | None:
    """None if a cell needs more than `most` diagonals."""
    rows = matrix.rows
    entry_cells, entry_offsets = space.cell_of.take(rows), matrix.columns - rows
    offsets = np.zeros((1, len(space.cell_starts)), dtype=np.int64)
    offsets[0, entry_cells] = entry_offsets
    if (offsets.take(entry_cells) == entry_offsets).all():  # most jumps have one diagonal: no sort is needed
        values = np.zeros((1, space.size), dtype=matrix.values.dtype)
        values[0, rows] = matrix.values
        return Diagonals(offsets, values)
    span = 2 * space.size
    keys, which = np.unique(
        entry_cells.astype(np.int64) * span + entry_offsets + space.size, return_inverse=True
    )
    cells = keys // span
    ranks = np.arange(len(keys)) - np.searchsorted(cells, cells)
    count = int(ranks.max(initial=-1)) + 1
    if count > most:
        return None
    offsets = np.zeros((count, len(space.cell_starts)), dtype=np.int64)
    offsets[ranks, cells] = keys % span - space.size
    values = np.zeros((count, space.size), dtype=matrix.values.dtype)
    values[ranks[which], rows] = matrix.values
    return Diagonals(offsets, values)


def _parts(values: Array) -> list[tuple[bool, Array]]:
    """Whether it is the real one, and the part, for those that the data type has."""
    return [(True, values.real), (False, values.imag)] if values.dtype.kind == "c" else [(True, values)]


class _Profile(NamedTuple):
    """The real or imaginary part of one diagonal, conjugated: `unit · values`."""

    unit: complex
    offsets: Ints
    values: Array
    used: Array
    """Whether it is anywhere not zero, for each cell."""


class Stencil:
    """A group's terms, each as a left matrix and the profiles of its right one."""

    def __init__(self, terms: list[tuple[BasisMatrix, list[_Profile]]]) -> None:
        self.terms = terms

    @classmethod
    def of(cls, group: Group, space: Space, most: int) -> "Stencil | None":
        terms = []
        for left, right in pairs_of(group):
            split = diagonals(right, space, most)
            if split is None:
                return None
            profiles = [
                _Profile(1 if is_real else -1j, offsets, part, used)
                for offsets, values in zip(*split, strict=True)
                for is_real, part in _parts(values)
                if np.count_nonzero(used := np.logical_or.reduceat(part != 0, space.cell_starts))
            ]
            terms.append((left, profiles))
        return cls(terms)

    def tap_counts(self, layout: Layout) -> Array:
        """About how many taps each row has."""
        cells = layout.space.cell_of[layout.first]
        counts = np.zeros(len(cells))
        for left, profiles in self.terms:
            if profiles and len(left.values):
                parts = sum(np.count_nonzero(part) for _, part in _parts(left.values))
                used = sum(profile.used * (parts / len(left.values)) for profile in profiles)
                counts += left.counts.take(layout.ket) * np.asarray(used).take(cells)
        return counts


def stencil_seconds(taps: Array, layout: Layout) -> Array:
    """An estimate of each row's cost."""
    entries, strips = -(-layout.length // LANES) * LANES, -(-layout.length // STRIP)
    return (
        taps * (costs.STENCIL_SECONDS_PER_TAP * strips + costs.STENCIL_SECONDS_PER_TAP_AND_ENTRY * entries)
        + costs.STENCIL_SECONDS_PER_ENTRY * entries
    )


class StencilKernel(Kernel):
    _rows, _serve = staticmethod(stencil_rows), staticmethod(serve_rows)

    def __init__(self, stencil: Stencil, layout: Layout, halo: Halo) -> None:
        space = layout.space
        profiles = [profile for _, own in stencil.terms for profile in own]
        table = np.concatenate([*(profile.values for profile in profiles), np.zeros(STRIP)])
        nothing = np.zeros(0, dtype=np.int32)
        taps = [(nothing, np.zeros(0), nothing.astype(np.int64), nothing)]
        number, bra_zero = 0, layout.address - layout.first
        for left, own in stencil.terms:
            counts = left.counts.take(layout.ket)
            entries = concatenated_ranges(left.pointers.take(layout.ket), counts)
            rows = np.arange(len(counts), dtype=np.int32).repeat(counts)
            first = layout.first.repeat(counts)
            cells = space.cell_of.take(first)
            reads = layout.row_of[layout.sector.repeat(counts), left.columns.take(entries)]
            origins = bra_zero.take(reads) + first
            for profile in own:
                for is_real, part in _parts(left.values.take(entries) * profile.unit):
                    (live,) = np.logical_and(part, profile.used.take(cells)).nonzero()
                    if len(live):
                        sources = origins[live] + profile.offsets.take(cells[live])
                        taps.append(
                            (2 * rows[live] + is_real, part[live], sources, number * space.size + first[live])
                        )
                number += 1
        keys, *columns = map(np.concatenate, zip(*taps, strict=True))
        del taps
        order = np.argsort(keys, kind="stable")
        bounds = np.append(0, np.cumsum(np.bincount(keys, minlength=2 * len(layout.ket))))
        seconds = stencil_seconds(np.diff(bounds[::2]), layout)
        super().__init__(
            np.cumsum(seconds), np.append(layout.address, layout.address[-1] + layout.stored[-1])
        )
        self._places, self._plane = (layout.address, layout.length), halo.plane
        self._taps = bounds, *(column[order] for column in columns), table
        self._tables = *self._places, *self._taps, *self.plan_mirrors(halo), halo.plane

    def joined(self, others: Sequence["StencilKernel"], stride: int) -> tuple:
        bounds, scales, sources, profiles, tables = zip(*(own._taps for own in (self, *others)), strict=True)
        firsts = np.cumsum([0, *map(len, tables[:-1])]).tolist()
        taps = interleaved(
            bounds,
            scales,
            [own + number * stride for number, own in enumerate(sources)],
            [own + first for own, first in zip(profiles, firsts, strict=True)],
        )
        no_mirrors = NO_HALO.copies, np.zeros_like(self.starts)
        return *self._places, *taps, np.concatenate(tables), *no_mirrors, self._plane
