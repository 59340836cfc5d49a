"""A steady state from products with the generator alone, where nothing is much faster than the damping.

The kernels of the time evolution need no matrix, and are several times faster than a sparse product. A
polynomial of the generator damps all but a few slow modes, and GMRES finds its fixed point. Where that would
take long, or cannot vouch for its result, the ways that assemble the matrix take over.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from gendicke.engine.apply.bounds import estimate_bounds
from gendicke.engine.apply.generator import Generator
from gendicke.engine.apply.layout import Layout
from gendicke.engine.basis import costs
from gendicke.engine.linalg.gmres import Gmres
from gendicke.engine.linalg.krylov import FEWEST_VECTORS
from gendicke.engine.linalg.lu import TOO_LARGE
from gendicke.engine.linalg.matrices import EPSILON
from gendicke.engine.linalg.polynomial import Polynomial
from gendicke.engine.linalg.sweeps import ROUGH
from gendicke.engine.steady.choice import BYTES_PER_UNKNOWN
from gendicke.engine.steady.found import Found, is_faint
from gendicke.engine.steady.system import assembled_bytes, population_layout
from gendicke.engine.steady.trial import forgets, random_layout_change
from gendicke.engine.terms.build import Group, Terms
from gendicke.engine.terms.gauge import is_real
from gendicke.model.lindblad import Model
from gendicke.model.part import describe
from gendicke.support.arrays import Array
from gendicke.support.memory import memory_limit, require_memory

METHOD = "GMRES with a polynomial of the generator"

# `python benchmarks/steady_costs.py` prints the estimates beside what is measured.
_PRODUCTS, _PRODUCTS_PER_RATIO = 3000, 10  # the ratio is the fastest rate over the strongest damping
_PRODUCT_SECONDS = 1e-9  # at least, for each unknown
_PATIENCE = 1.5  # times the other ways' estimate, since a slow mode that no estimate sees slows them too
_SETUP_SECONDS = 0.01
_ASSEMBLY_SECONDS = 1.5e-6  # of the other ways, for each unknown
_SWEEPS, _SWEEPS_PER_BLOCK = 100, 5
_SWEEP_SECONDS, _SWEEP_SECONDS_PER_ROW = 2.5e-8, 4e-10  # for each real unknown, in a tile with that many rows
_COMPLEX_ROW = 2.5

_LEAST_RATE = 0.01  # of the mean; an entry that hardly changes gets no greater pace than this gives
_DEGREE = 5  # times the root of the fastest rate over the damping: a higher one spares vectors, not products
_LEAST_DEGREE, _MOST_DEGREE = 48, 300
_VECTORS = FEWEST_VECTORS + 24  # the shortest Krylov basis, its slow directions, and those to work in
_MOST_PRODUCTS = 10**6
_AIM = 0.3  # of rtol, for the last correction
_OVERSHOOT = 0.15  # a solve goes this far below the aim, so that the next one need only confirm it
_TIGHTEST = 1e-12  # a relative residual
_MOST_SOLVES = 6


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
        sweeps *= 2 if len(sizes) == len(space.blocks) else 1  # there and back
    return unknowns * (_ASSEMBLY_SECONDS + sweeps * (_SWEEP_SECONDS + _SWEEP_SECONDS_PER_ROW * rows))


class _OverBudget(Exception):
    pass


def _paces(group: Group, generator: Generator) -> Array:
    """For each entry, the inverse of about the sum of the rates that change it."""
    layout, effective, size = generator.layout, group.effective, len(group.loss)
    own = effective.rows == effective.columns
    diagonal = np.zeros(size, dtype=complex)
    diagonal[effective.columns[own]] = effective.values[own]
    coupling = np.bincount(effective.rows[~own], np.abs(effective.values[~own]), size)
    inflow = np.sqrt(sum(np.bincount(k.rows, np.abs(k.values), size) ** 2 for k in group.jumps))
    kets, bras, addresses = layout.entries()
    rates = np.abs(diagonal[kets] + diagonal.conj()[bras])
    rates += coupling[kets] + coupling[bras] + inflow[kets] * inflow[bras]
    paces = generator.new_vector()
    paces[addresses] = 1 / np.maximum(rates, _LEAST_RATE * rates.mean())
    paces[layout.plane :] = paces[: len(paces) - layout.plane]
    return paces


class _Relaxation:
    """The fixed point of a polynomial of the paced generator."""

    def __init__(self, generator: Generator, group: Group, degree: float, most_products: float) -> None:
        paces, self._most = _paces(group, generator), most_products
        self.diagonal = generator.layout.diagonal()[1]
        # In place of the trace, the paced equation conserves the sum of the populations over their paces.
        self._conserved = 1 / paces[self.diagonal]
        self._conserved /= np.linalg.norm(self._conserved)
        noise = self._without_conserved(random_layout_change(generator))
        self.polynomial = Polynomial(
            functools.partial(generator.paced, paces), generator.new_vector, noise, degree
        )
        self.gmres = Gmres(lambda y: -self._change(y))

    def _without_conserved(self, change: Array) -> Array:
        change[self.diagonal] -= (self._conserved @ change[self.diagonal]) * self._conserved
        return change

    def _change(self, x: Array) -> Array:
        """p(L) x - x. What leaks, by rounding or at a cutoff, is put back, so that some state is fixed."""
        if self.polynomial.products > self._most:
            raise _OverBudget
        change = self.polynomial(x)
        change -= x
        return self._without_conserved(change)

    def improve(self, x: Array, tolerance: float) -> float:
        """Correct a state, and return by how much."""
        new = x + self.correction(x, tolerance)
        new /= new[self.diagonal].sum()
        change, x[:] = float(np.abs(new - x).sum()), new
        return change

    def correction(self, x: Array, tolerance: float) -> Array:
        tolerance = min(max(tolerance, _TIGHTEST), ROUGH)
        correction, left = self.gmres.solve(
            self._change(x), tolerance, _MOST_PRODUCTS, of_error=tolerance < ROUGH
        )
        if not left < 2 * ROUGH:
            raise _OverBudget
        return correction

    def forgets_its_start(self) -> bool:
        return forgets(self.polynomial.damped, self.correction)


def solve_matrix_free(
    model: Model, terms: Terms, rtol: float, wanted: Callable[[Found], bool]
) -> Found | None:
    """For a model that is proved to have one steady state. None if the other ways are the better ones.

    A state that is not `wanted`, since its cutoff is too low, is returned with no more work.
    """
    if terms.space.cell_sizes.max() == 1 or not min(dampings := _dampings(model)) > 0:
        return None
    terms, layout = population_layout(terms)
    unknowns = layout.entry_count if is_real(terms.groups[0]) else layout.unknowns
    seconds = _seconds_by_sweeps(terms, layout, unknowns, min(dampings)) - _SETUP_SECONDS
    bounds = estimate_bounds(terms.groups[0], layout)
    products = _PRODUCTS + _PRODUCTS_PER_RATIO * bounds.speed / max(dampings)
    if (
        products > _MOST_PRODUCTS
        or products * (costs.SECONDS_PER_CALL + _PRODUCT_SECONDS * unknowns) > seconds
    ):
        return None
    what = f"This problem on {describe(terms.space.parts)}, with {unknowns:,} unknowns,"
    require_memory(_VECTORS * 9 * unknowns, what, TOO_LARGE)
    generator = Generator(terms, layout, _even_mixture, bounds=[bounds])
    if products * generator.seconds > seconds:
        return None
    most = min(_PATIENCE * seconds / generator.seconds, _MOST_PRODUCTS)
    degree = min(max(_DEGREE * math.sqrt(bounds.speed / max(dampings)), _LEAST_DEGREE), _MOST_DEGREE)
    try:
        return _relax(
            generator, _Relaxation(generator, terms.groups[0], degree, most), unknowns, rtol, wanted
        )
    except _OverBudget:
        return None


def _even_mixture(layout: Layout) -> Array:
    vector = np.zeros(2 * layout.plane)
    vector[layout.diagonal()[1]] = 1 / layout.space.size
    return vector


def _relax(
    generator: Generator, relaxation: _Relaxation, unknowns: int, rtol: float, wanted: Callable[[Found], bool]
) -> Found | None:
    if not relaxation.polynomial.damps:
        return None
    x, aim, polynomial = generator.start, _AIM * rtol, relaxation.polynomial
    relaxation.improve(x, _OVERSHOOT * aim)
    found = Found(generator.layout, x, METHOD, unknowns, polynomial.products, 0.0, 0.0)
    if not wanted(found):
        return found
    if is_faint(generator.layout.space, found.populations()):  # its tiny entries would have no digits
        return None
    tolerance = ROUGH
    for _ in range(_MOST_SOLVES):
        if (error := relaxation.improve(x, tolerance)) < aim:
            break
        tolerance = _OVERSHOOT * aim / error
    if not (error < aim and relaxation.forgets_its_start()):
        return None
    # Rounding in L acts as a leak, which no correction shows. The other ways balance the flows exactly.
    error += EPSILON * _MOST_DEGREE * relaxation.gmres.magnification
    slope = generator.apply((1.0,), x)
    residual = float(np.abs(slope).sum() / np.abs(x).sum() / (2 * generator.bounds[0].speed))
    return (
        found._replace(iterations=polynomial.products, residual=residual, error=error)
        if error < rtol
        else None
    )
