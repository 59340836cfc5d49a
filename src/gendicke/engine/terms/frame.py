"""The part of H that commutes with the rest of the equation: a phase to apply, not to integrate."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from gendicke.engine.basis.space import BasisMatrix
from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.terms.energies import EPSILON, NOTICEABLE, Energies
from gendicke.model.operators.operator import Operator, Product
from gendicke.model.part import Part, weight_columns
from gendicke.support.arrays import Array, Ints, row_codes
from gendicke.support.errors import AccuracyWarning, user_stacklevel
from gendicke.support.twofold import PLAIN_ANGLE, Twofold

_HARMLESS_CANCELLATION = 8  # less than a digit


@dataclasses.dataclass(frozen=True)
class Frame:
    """The entry between two basis states turns as exp(-i · frequency · t), on top of what is integrated."""

    rates: Sequence[Fraction]
    charges: Ints
    """The integer charges (columns) of each state (rows), which turn at `rates`."""
    energies: Energies | None = None
    """A further diagonal term, where one commutes too."""
    duration: float = math.inf
    """The longest time for which phases are wanted."""

    def __bool__(self) -> bool:
        return any(self.rates) or self.energies is not None

    def frequencies(self, kets: Ints, bras: Ints) -> Array:
        """Rounded to doubles. For a phase, use `turning`."""
        # Subtracting the integers first keeps a frequency of zero exact.
        frequencies = exact_frequencies(self.charges[kets] - self.charges[bras], self.rates)
        if self.energies is None:
            return frequencies
        return frequencies + (self.energies.values.high[kets] - self.energies.values.high[bras])

    def turning(self, kets: Ints, bras: Ints) -> Twofold:
        """The frequencies, with as many digits as their phases need."""
        if self._fastest * self.duration <= PLAIN_ANGLE:
            return Twofold.of(self.frequencies(kets, bras))
        total = twofold_frequencies(self.charges[kets] - self.charges[bras], self.rates)
        if self.energies is None:
            return total
        return total + (self.energies.values[kets] - self.energies.values[bras])

    @functools.cached_property
    def _fastest(self) -> float:
        energy = 0.0 if self.energies is None else float(np.abs(self.energies.values.high).max())
        return energy + sum(abs(float(rate)) * float(np.ptp(own)) for rate, own in self._columns())

    def _columns(self) -> list[tuple[Fraction, Ints]]:
        return list(zip(self.rates, self.charges.T, strict=True))

    def phases(self, elapsed: float | Array) -> Array:
        """What the frame has done to each basis state. A column of times gives a row for each."""
        if self._fastest * np.abs(elapsed).max() <= PLAIN_ANGLE:
            return np.exp(-1j * (elapsed * self._plain_energies))
        # Each rate has its own angle, so that none drowns, and states of equal charge keep equal phases.
        angles: Array = np.zeros(1)
        for rate, charges in self._columns():
            angles = angles + np.angle(Twofold.of_fractions([rate]).phases(elapsed)) * (charges - charges[0])
        phases = np.exp(1j * angles)
        return phases if self.energies is None else phases * self.energies.values.phases(elapsed)

    @functools.cached_property
    def _plain_energies(self) -> Array:
        linear = (self.charges - self.charges[0]) @ np.array(self.rates, dtype=float)
        return linear if self.energies is None else linear + self.energies.values.high

    def warn_of_inexact_phases(self, read: Sequence[BasisMatrix] | None, duration: float) -> None:
        """Warn if one of the matrices, or with None any entry, sees energies that could not be made exact."""
        if self.energies is None or (inexact := self.energies.inexact) is None:
            return
        everything = [(np.array([inexact.argmax()]), np.array([inexact.argmin()]))]
        largest = 0.0
        for kets, bras in everything if read is None else [(own.columns, own.rows) for own in read]:
            # Equal values were rounded alike.
            sizes = (np.abs(inexact[kets]) + np.abs(inexact[bras]))[inexact[kets] != inexact[bras]]
            largest = max(largest, sizes.max(initial=0) / 2)
        if (error := EPSILON * largest * duration) > NOTICEABLE:
            warnings.warn(
                f"Rounding of the energies of H, which reach {largest:.1g}, leaves the phases between their "
                f"states uncertain by {min(error, math.pi):.1g} over this run. Populations do not feel that. "
                "Shorten tlist, or write a large term as a polynomial, whose phases are exact.",
                AccuracyWarning,
                stacklevel=user_stacklevel(),
            )


def twofold_frequencies(differences: Ints, rates: Sequence[Fraction]) -> Twofold:
    """`differences @ rates`, to 32 digits."""
    precise, total = Twofold.of_fractions(rates), Twofold.of(np.zeros(len(differences)))
    for index, column in enumerate(differences.T):
        total += precise[index] * column
    return total


def exact_frequencies(differences: Ints, rates: Sequence[Fraction]) -> Array:
    """`differences @ rates`, with all its digits even where optical frequencies cancel."""
    rounded = np.array(rates, dtype=float)
    frequencies = differences @ rounded
    if len(rates) > 1:
        sizes = np.abs(differences) @ np.abs(rounded)
        (doubtful,) = np.nonzero(_HARMLESS_CANCELLATION * np.abs(frequencies) < sizes)
        _, firsts, which = np.unique(row_codes(differences[doubtful]), return_index=True, return_inverse=True)
        exact = [float(_dot(row, rates)) for row in differences[doubtful[firsts]].tolist()]
        frequencies[doubtful] = np.array(exact)[which]
    return frequencies


def _dot(integers: Sequence[int], fractions: Sequence[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(integers, fractions, strict=True) if a), Fraction(0))


def _linear_products(parts: Sequence[Part]) -> list[Product]:
    return [((part, word),) for part in parts for word in part.rep.weight_words()]


def _slopes(parts: Sequence[Part], size: int) -> Ints:
    """How each of the `_linear_products` grows with each weight. The last level holds the atoms left over."""
    slopes = []
    for part, columns in weight_columns(parts).items():
        rank = part.rep.rank
        slopes.append(np.zeros((len(part.rep.weight_words()), size), dtype=np.int64))
        slopes[-1][:rank, columns], slopes[-1][rank:, columns] = np.eye(rank), -1
    return np.vstack(slopes)


def _solve_on_first_columns(rows: list[list[Fraction]], order: Sequence[int]) -> dict[int, Fraction]:
    """A solution of independent equations, each ending in its right side, that uses the earliest columns."""
    pivots: dict[int, list[Fraction]] = {}
    for column in order:
        pivot = next((row for row in rows if row[column]), None)
        if pivot is None:
            continue
        rows = [row for row in rows if row is not pivot]
        for row in (*rows, *pivots.values()):
            if row[column]:
                ratio = row[column] / pivot[column]
                row[:] = [a - ratio * b if b else a for a, b in zip(row, pivot, strict=True)]
        pivots[column] = pivot
    return {column: row[-1] / row[column] for column, row in pivots.items()}


def split_off_charges(
    hamiltonian: Operator, parts: Sequence[Part], symmetry: Symmetry
) -> tuple[Operator, list[Fraction]]:
    """H less a constant and a multiple of each conserved charge, and those multiples.

    What is left of H's linear terms must change as they do under each move that the model makes. It is put on
    the largest terms, so that a small term never takes a share of a large one. The arithmetic is exact, so
    level energies of 10^15 cancel without a trace.
    """
    terms, products = hamiltonian.polynomial_part.terms, _linear_products(parts)
    if len(products) == len(symmetry.lattice) or not any(terms.get(own, 0).real for own in products):
        return hamiltonian, [Fraction(0)] * symmetry.continuous
    given, slopes = [Fraction(terms.get(own, 0).real) for own in products], _slopes(parts, symmetry.size)
    equations = [[*map(Fraction, row), _dot(row, given)] for row in (symmetry.lattice @ slopes.T).tolist()]
    left = _solve_on_first_columns(equations, sorted(range(len(given)), key=lambda k: -abs(given[k])))
    removed = [value - left.get(k, 0) for k, value in enumerate(given)]
    rates = [
        _dot(slopes[:, free].tolist(), removed) / charge[free]
        for free, charge in zip(symmetry.free, symmetry.charges().tolist(), strict=True)
    ]
    kept = {own: complex(left.get(k, 0), terms.get(own, 0).imag) for k, own in enumerate(products)}
    rest = Operator(hamiltonian.parts, (terms | kept).items())
    return rest if hamiltonian.is_polynomial else rest + hamiltonian.function_part, rates
