"""A steady state from products with the generator alone.

The kernels of the time evolution need no matrix, and are several times faster than a sparse product. Since
only the end matters, each entry may move at its own *pace*: dρ/dt is divided by the rates that change that
entry, so that the fast entries do not set the step for the slow ones. A polynomial of this paced generator
damps all but a few slow modes, and GMRES finds its fixed point.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from gendicke.engine.apply.generator import Generator
from gendicke.engine.apply.layout import Layout
from gendicke.engine.linalg.gmres import Gmres
from gendicke.engine.linalg.matrices import EPSILON
from gendicke.engine.linalg.polynomial import Polynomial
from gendicke.engine.linalg.sweeps import ROUGH
from gendicke.engine.steady.found import Found, is_faint
from gendicke.engine.steady.trial import forgets, random_layout_change
from gendicke.engine.terms.build import Group
from gendicke.support.arrays import Array

METHOD = "GMRES with a polynomial of the generator"

_LEAST_RATE = 0.01  # of the mean; an entry that hardly changes gets no greater pace than this gives
_DEGREE = 5  # times the root of the fastest rate over the damping: a higher one spares vectors, not products
_LEAST_DEGREE, _MOST_DEGREE = 48, 300
_LARGE = 10**6  # entries; GMRES then keeps few vectors, so each should stand for more products
MOST_PRODUCTS = 10**6
_AIM = 0.3  # of rtol, for the last correction
_OVERSHOOT = 0.15  # a solve goes this far below the aim, so that the next one need only confirm it
_TIGHTEST = 1e-12  # a relative residual
_MOST_SOLVES = 6
_LEAK = 10 * EPSILON  # in one polynomial; the roundings of different entries mostly cancel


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
            self._change(x), tolerance, MOST_PRODUCTS, of_error=tolerance < ROUGH
        )
        if not left < 2 * ROUGH:
            raise _OverBudget
        return correction

    def forgets_its_start(self) -> bool:
        return forgets(self.polynomial.damped, self.correction)


def even_mixture(layout: Layout) -> Array:
    vector = np.zeros(2 * layout.plane)
    vector[layout.diagonal()[1]] = 1 / layout.space.size
    return vector


def _relax(
    generator: Generator, relaxation: _Relaxation, rtol: float, wanted: Callable[[Found], bool]
) -> Found | None:
    if not relaxation.polynomial.damps:
        return None
    x, aim, polynomial = generator.start, _AIM * rtol, relaxation.polynomial
    relaxation.improve(x, _OVERSHOOT * aim)
    layout = generator.layout
    unknowns = layout.entry_count if len(x) == layout.plane else layout.unknowns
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
    error += _LEAK * relaxation.gmres.magnification
    slope = generator.apply((1.0,), x)
    residual = float(np.abs(slope).sum() / np.abs(x).sum() / (2 * generator.bounds[0].speed))
    return (
        found._replace(iterations=polynomial.products, residual=residual, error=error)
        if error < rtol
        else None
    )


def relax_paced(
    generator: Generator,
    group: Group,
    damping: float,
    most_products: float,
    rtol: float,
    wanted: Callable[[Found], bool] = bool,
) -> Found | None:
    """From the generator's start. None if it takes too many products, or cannot vouch for its result.

    A state that is not `wanted`, since its cutoff is too low, is returned with no more work.
    """
    degree = min(max(_DEGREE * math.sqrt(generator.bounds[0].speed / damping), _LEAST_DEGREE), _MOST_DEGREE)
    degree *= 2 if generator.size > _LARGE else 1
    try:
        return _relax(generator, _Relaxation(generator, group, degree, most_products), rtol, wanted)
    except _OverBudget:
        return None
