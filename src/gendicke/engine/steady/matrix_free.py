"""Whether to seek a steady state with no matrix, and for how long.

That way is the fastest where nothing is much faster than the damping. If it takes clearly longer than the
ways that assemble the matrix would, they take over.
"""

import math
from collections.abc import Callable

import numpy as np

from gendicke.engine.apply.bounds import estimate_bounds
from gendicke.engine.apply.generator import Generator
from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis import costs
from gendicke.engine.linalg.krylov import FEWEST_VECTORS
from gendicke.engine.linalg.lu import TOO_LARGE
from gendicke.engine.steady.choice import BYTES_PER_UNKNOWN
from gendicke.engine.steady.found import Found
from gendicke.engine.steady.paced import MOST_PRODUCTS, even_mixture, relax_paced
from gendicke.engine.steady.system import assembled_bytes, population_layout
from gendicke.engine.terms.build import Terms
from gendicke.engine.terms.gauge import is_real
from gendicke.model.lindblad import Model
from gendicke.model.part import describe
from gendicke.support.memory import memory_limit, require_memory

# `python benchmarks/run.py scan` shows where these make a poor choice.
_PRODUCTS, _PRODUCTS_PER_RATIO = 1800, 5  # the ratio is the fastest rate over the strongest damping
_PRODUCT_SECONDS = 1e-9  # at least, for each unknown
_PATIENCE = 1.7  # times the other ways' estimate, since a slow mode that no estimate sees slows them too
_SETUP_SECONDS = 0.01
_ASSEMBLY_SECONDS = 1.5e-6  # of the other ways, for each unknown
_SWEEPS, _SWEEPS_PER_BLOCK = 100, 5
_SWEEP_SECONDS, _SWEEP_SECONDS_PER_ROW = 2.5e-8, 4e-10  # for each real unknown, in a tile with that many rows
_COMPLEX_ROW = 2.5
_VECTORS = FEWEST_VECTORS + 24  # the shortest Krylov basis, its slow directions, and those to work in


def _dampings(model: Model) -> list[float]:
    """Each part's rate of damping, from the jumps on single atoms and on modes."""
    rates = dict.fromkeys(model.parts, 0.0)
    for local in model.local:
        rates[local.atoms] += float(np.abs(local.matrix).max()) ** 2
    noisy = {local.atoms for local in model.local}
    for jump in model.collective:
        for part in set(jump.operator.parts) - noisy:
            rates[part] += (jump.operator - jump.operator.constant).largest_coefficient ** 2
    return list(rates.values())


def _seconds_by_sweeps(terms: Terms, layout: Layout, unknowns: int, slowest: float) -> float:
    """Roughly what the other ways would take, with no matrix to look at. Infinite if they cannot fit."""
    (group,), space = terms.groups, terms.space
    if assembled_bytes(group, layout) + BYTES_PER_UNKNOWN * unknowns > memory_limit():
        return math.inf
    sizes = space.cell_sizes.astype(float)
    rows = (sizes**3).sum() / (sizes**2).sum() * (1 if is_real(group) else _COMPLEX_ROW)
    sweeps: float = _SWEEPS + _SWEEPS_PER_BLOCK * len(space.blocks)
    if len(space.parts) > 1:  # one ensemble has blocks that factorise, however slow its local jumps are
        sweeps += 2 * math.sqrt(group.loss.mean() / slowest)
        sweeps *= 2  # they go there and back, or over many small tiles
    return unknowns * (_ASSEMBLY_SECONDS + sweeps * (_SWEEP_SECONDS + _SWEEP_SECONDS_PER_ROW * rows))


def solve_matrix_free(
    model: Model, terms: Terms, rtol: float, wanted: Callable[[Found], bool]
) -> Found | None:
    """For a model that is proved to have one steady state. None if the other ways are the better ones."""
    if terms.space.cell_sizes.max() == 1 or not min(dampings := _dampings(model)) > 0:
        return None
    terms, layout = population_layout(terms)
    unknowns = layout.entry_count if is_real(terms.groups[0]) else layout.unknowns
    seconds = _seconds_by_sweeps(terms, layout, unknowns, min(dampings)) - _SETUP_SECONDS
    bounds = estimate_bounds(terms.groups[0], layout)
    products = _PRODUCTS + _PRODUCTS_PER_RATIO * bounds.speed / max(dampings)
    if (
        products > MOST_PRODUCTS
        or products * (costs.SECONDS_PER_CALL + _PRODUCT_SECONDS * unknowns) > seconds
    ):
        return None
    what = f"This problem on {describe(terms.space.parts)}, with {unknowns:,} unknowns,"
    require_memory(_VECTORS * 9 * unknowns, what, TOO_LARGE)
    generator = Generator(terms, layout, even_mixture, bounds=[bounds])
    if products * generator.seconds > seconds:
        return None
    most = min(_PATIENCE * seconds / generator.seconds, MOST_PRODUCTS)
    return relax_paced(generator, terms.groups[0], max(dampings), most, rtol, wanted)
