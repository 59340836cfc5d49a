"""Choosing the kernel that should be fastest, from estimates that use no clock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gendicke.engine.apply.kernels.compressed import compressed_cost
from gendicke.engine.apply.kernels.preference import preference
from gendicke.engine.apply.kernels.sandwich import sandwich_seconds
from gendicke.engine.apply.kernels.stencil import Stencil, stencil_seconds
from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis import costs
from gendicke.engine.terms.build import Group
from gendicke.support.memory import memory_limit

ASSEMBLED, STENCIL, SANDWICH = "sparse matrix", "matrix-free stencil", "matrix-free rows"

_THIN_ROW = 1.5  # the mean length below which vector instructions have nothing to work on
# A model this small is stepped in compiled code on its matrices, and weighing the kernels would not pay.
_FEW_UNKNOWNS, _FEW_VALUES = 1500, 50_000
_MOST_DIAGONALS = 24  # with more, the stencil loses to the rows, and its plan is not worth making
_MOST_TABLE_BYTES = 1.5e9  # larger tables are no quicker to read than the rows are to work out


class Choice(NamedTuple):
    name: str
    stencils: Sequence[Stencil] = ()


def _typical_values(groups: list[Group], layout: Layout) -> float:
    """About how many values the sparse matrix has on one plane, from the mean lengths of the terms' rows."""
    size = layout.space.size
    return layout.entry_count * sum(
        2 * len(group.effective.values) / size + sum((len(jump.values) / size) ** 2 for jump in group.jumps)
        for group in groups
    )


def choose_kernel(groups: list[Group], layout: Layout) -> Choice:
    if (name := preference().kernel) is not None:
        return Choice(
            name, [own for g in groups if (own := Stencil.of(g, layout.space, layout.space.size * 2))]
        )
    if layout.entry_count < _THIN_ROW * len(layout.ket):
        return Choice(ASSEMBLED)
    if layout.unknowns <= _FEW_UNKNOWNS and _typical_values(groups, layout) <= _FEW_VALUES:
        return Choice(ASSEMBLED)
    room = min(memory_limit() / 4, _MOST_TABLE_BYTES)
    options = [(sum(sandwich_seconds(group, layout).sum() for group in groups), Choice(SANDWICH))]
    seconds, size = compressed_cost(groups, layout)
    if size < room:
        options.append((seconds, Choice(ASSEMBLED)))
    stencils = [stencil for group in groups if (stencil := Stencil.of(group, layout.space, _MOST_DIAGONALS))]
    if len(stencils) == len(groups):
        taps = np.sum([stencil.tap_counts(layout) for stencil in stencils], axis=0)
        if costs.BYTES_PER_TAP * taps.sum() < room:
            options.append((stencil_seconds(taps, layout).sum(), Choice(STENCIL, stencils)))
    return min(options, key=lambda option: option[0])[1]
