"""The diagonal of the constant H with more digits than a double has, for when its rounding would show.

A phase E t is wrong by 1e-16 E t, however small the differences between the energies are. But the diagonal of
a product of spins and photon numbers is a whole number of quarters, eighths, and so on. So it can be made
exact, and only the coefficients are left, which are the user's own.
"""

import functools
import math
import warnings
from typing import NamedTuple

import numpy as np

from gendicke.engine.basis.space import Space
from gendicke.engine.terms.equation import GroupBands
from gendicke.model.operators.bands import Evaluator
from gendicke.model.operators.operator import Operator, degree
from gendicke.representation.base import Bands
from gendicke.representation.generators import ROUNDING
from gendicke.support.arrays import Array
from gendicke.support.errors import AccuracyWarning, user_stacklevel
from gendicke.support.twofold import PLAIN_ANGLE, Twofold

EPSILON = float(np.finfo(float).eps)
NOTICEABLE = 1e-7  # the accuracy that the default rtol promises
_NO_PHASE = 1e-10  # radians over the run, by which a term may fail to commute
_FAR_ABOVE = 1000  # a smaller offset costs the kernels under three digits
_DROWNING = 1e6  # an energy this much above all that acts; short of that, rounding is the ordinary kind


class Energies(NamedTuple):
    """One for each basis state."""

    values: Twofold
    inexact: Array | None = None
    """The share of the values that is known only to double precision, such as a function's."""


def _made_exact(values: Array, letters: int) -> tuple[Array, Array]:
    """Values that are multiples of 2^-letters but for rounding are made so. Also gives which they are."""
    scaled = np.ldexp(values, letters)
    nearest = np.rint(scaled)
    noise = letters * EPSILON * np.abs(scaled)
    exact = (np.abs(scaled - nearest) <= noise) & (noise < 0.25)
    return np.where(exact, np.ldexp(nearest, -letters), values), exact


class Diagonal:
    """The diagonal of a group's H, which is `hamiltonian` on the `space`. It is changed in the group."""

    def __init__(self, hamiltonian: Operator, group: GroupBands, space: Space) -> None:
        self._hamiltonian, self._group, self._space = hamiltonian, group, space
        self._no_shift = (0,) * len(space.coordinates)
        self._largest = float(np.abs(self._rounded).max())
        self._is_centred = np.ptp(self._rounded) < abs(self._rounded[0]) / _FAR_ABOVE
        if self._is_centred:  # only the differences act
            group.hamiltonian[self._no_shift] = self._exact.values.high

    @property
    def _rounded(self) -> Array:
        return self._group.hamiltonian.get(self._no_shift, np.zeros(1)).real

    @functools.cached_property
    def _exact(self) -> Energies:
        parts, size = self._space.parts, self._space.size
        at, total, inexact = (
            Evaluator(parts, self._space.coordinates),
            Twofold.of(np.zeros(size)),
            np.zeros(size),
        )
        polynomial, functions = self._hamiltonian.polynomial_part, self._hamiltonian.function_part.chains
        terms = [(Operator(parts, [(own, 1)]), x.real, degree(own)) for own, x in polynomial.terms.items()]
        terms += [(Operator(parts, (), [(own, x / abs(x))]), abs(x), 2) for own, x in functions.items()]
        for operator, coefficient, letters in terms:
            if (amplitudes := at.bands(operator).get(self._no_shift)) is not None:
                values, exact = _made_exact(amplitudes.real, letters)
                total += Twofold.of(values) * coefficient
                inexact += np.where(exact, 0, coefficient * values)
        return Energies(total - total[0] if self._is_centred else total, inexact if inexact.any() else None)

    def take_if_commuting(self, groups: list[GroupBands], duration: float) -> Energies | None:
        """Remove the diagonal and return it, if it commutes with all the rest.

        It does if H and K†K link only states of one energy, and each jump changes the energy by a constant.
        """
        rounded = self._rounded
        if not rounded.any():
            return None
        energies = Energies(Twofold.of(rounded))
        if not self._commutes(groups, energies.values, 2 * ROUNDING * np.abs(rounded)):
            return None
        if self._largest * duration > PLAIN_ANGLE:  # rounding would show, and may have hidden a small term
            energies = self._exact
            noise = np.full(len(rounded), max(ROUNDING * EPSILON * self._largest, _NO_PHASE / duration))
            if energies.inexact is not None:
                noise += 2 * ROUNDING * np.abs(energies.inexact)
            if not self._commutes(groups, energies.values, noise):
                return None
        del self._group.hamiltonian[self._no_shift]
        return energies

    def _commutes(self, groups: list[GroupBands], energies: Twofold, noise: Array) -> bool:
        def is_constant(bands: Bands, may_change: bool) -> bool:
            """Whether the changes of energy all equal one value, each to within its own noise."""
            targets = self._space.targets(bands)
            after, before = targets[targets >= 0], np.nonzero(targets >= 0)[-1]
            if energies.low.any():
                steps = energies[after] - energies[before]
                changes = (steps - steps[np.arange(len(steps))[:1]] if may_change else steps).high
            else:
                changes = energies.high[after] - energies.high[before]
            slack = noise[after] + noise[before]
            least, most = (changes - slack).max(initial=-math.inf), (changes + slack).min(initial=math.inf)
            return bool(least <= most if may_change else least <= 0 <= most)

        for group in groups:
            moving = (bands for bands in (group.hamiltonian, group.decay) if any(map(any, bands)))
            if not all(is_constant(bands, False) for bands in moving):
                return False
            if not all(is_constant(bands, True) for bands in group.jumps if bands):
                return False
        return True

    def warn_if_drowning(self, duration: float) -> None:
        """Warn if what is left in H has energies that do nothing, but whose rounding hides what does."""
        group, cells = self._group, self._space.cell_starts
        if EPSILON * self._largest * duration <= NOTICEABLE or self._no_shift not in group.hamiltonian:
            return
        if len(cells) == self._space.size:
            return
        acting = float(
            (np.maximum.reduceat(self._rounded, cells) - np.minimum.reduceat(self._rounded, cells)).max()
        )
        others = [own for shift, own in group.hamiltonian.items() if any(shift)] + [*group.decay.values()]
        acting += sum(float(np.abs(own).max()) for own in others)
        if not 0 < _DROWNING * acting < self._largest:
            return
        error = EPSILON * self._largest * (duration if duration < math.inf else 1 / acting)
        if error > NOTICEABLE:
            warnings.warn(
                f"H has energies of {self._largest:.1g} that are the same for all the states that it links, "
                f"beside terms of {acting:.1g}, so rounding leaves an error of up to {min(error, 1):.1g}. "
                "Leave the large term out of H: it is a function of what H conserves.",
                AccuracyWarning,
                stacklevel=user_stacklevel(),
            )
