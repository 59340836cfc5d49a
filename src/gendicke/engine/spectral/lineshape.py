"""A spectrum as a function of frequency, and the width of its tallest line.

A spectrum is a sum of one-sided Fourier transforms, each a rational function. A pole p with the residue r is
a line at Im p, of half width -Re p and height |r / Re p|. So the poles say where to look for peaks, however
narrow, and the function's own values then give the peak and the two points at half its height.

Frequencies are kept as a centre and a detuning, since their sum may have no digits left for a narrow line.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gendicke.support.arrays import Array

_MOST_LINES = 16  # of one set of poles; the tallest peak is near one of the tallest poles
_FAINT_LINE = 1e-6  # of the tallest pole's height
_CONTENDER = 3e-3  # of the tallest peak: a lower line is not looked at closely
_WINGS = 4.0  # in half widths: a line this close to the range of omegas may put a peak in it
_ACROSS_A_LINE = np.array([-_WINGS, -2, -1.2, -0.6, -0.25, 0, 0.25, 0.6, 1.2, 2, _WINGS])
_BEYOND = 2  # points on each side of that range are enough to tell, and further ones may cost a new shift
_LEVEL = 1e-7  # neighbours whose heights differ by less count as one point, or rounding would make peaks
_RIPPLE = 1e-9  # of the tallest line: far out in its wings, a peak this low is rounding
_CLEARLY_BELOW = 0.999  # so that a point at just half the height is not taken to be past it


class Line(NamedTuple):
    height: float
    centre: float
    pole: complex
    """Its imaginary part is a detuning from `centre`."""

    def reaches(self, low: float, high: float) -> bool:
        wing = -_WINGS * self.pole.real
        return low - wing <= self.centre + self.pole.imag <= high + wing


def prominent_lines(poles: Array, residues: Array, centre: float) -> list[Line]:
    heights = np.abs(residues) / np.where(poles.real < 0, -poles.real, np.inf)
    tallest = np.argsort(-heights)[:_MOST_LINES]
    return [Line(heights[k], centre, poles[k]) for k in tallest if heights[k] > _FAINT_LINE * heights.max()]


class Transform(Protocol):
    """∫₀^∞ C(τ) exp(-iωτ) dτ for a C that decays, as a function of the detuning ω - `centre`."""

    @property
    def centre(self) -> float: ...

    def __call__(self, detunings: Array) -> Array: ...

    def lines(self) -> list[Line]:
        """The prominent poles that are known. Evaluating at new frequencies may add to them."""

    def look_everywhere(self) -> None:
        """Get to know the prominent poles at all frequencies."""


@dataclasses.dataclass(frozen=True)
class Poles:
    """The transform of C(τ) = Σ residue · exp((pole + i `centre`) τ)."""

    poles: Array
    residues: Array
    centre: float = 0.0

    def __call__(self, detunings: Array) -> Array:
        return (self.residues / (1j * detunings[:, None] - self.poles)).sum(axis=1)

    def lines(self) -> list[Line]:
        return prominent_lines(self.poles, self.residues, self.centre)

    def look_everywhere(self) -> None:
        """All are known."""


class _Samples(NamedTuple):
    centre: float
    detunings: Array
    heights: Array

    def peaks(self) -> Array:
        """The indices of the local maxima."""
        heights = self.heights
        return 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))


@dataclasses.dataclass(frozen=True)
class Lineshape:
    """The transform of <A(τ) B(0)> over all τ, less its limit."""

    forward: Sequence[Transform]
    """Their sum is the transform of <A(τ) B(0)> over τ > 0."""
    backward: Sequence[Transform] | None = None
    """The same for <B†(τ) A†(0)>, the conjugate of <A(-τ) B(0)>. None if A = B†, which makes it real."""

    def __call__(self, detunings: Array, centre: float = 0.0) -> Array:
        """The values at `centre + detunings`."""

        def total(transforms: Sequence[Transform]) -> Array:
            values = (transform(centre - transform.centre + detunings) for transform in transforms)
            return sum(values, np.zeros(len(detunings), dtype=complex))

        if self.backward is None:
            return 2 * total(self.forward).real
        return total(self.forward) + total(self.backward).conj()

    @property
    def transforms(self) -> list[Transform]:
        return [*self.forward, *(self.backward or ())]

    def _lines(self) -> list[Line]:
        """The tallest first."""
        lines = [line for transform in self.transforms for line in transform.lines()]
        return sorted(lines, key=lambda line: -line.height)

    def _sample(self, omegas: Array, low: float, high: float) -> _Samples:
        """The heights at `omegas`, and across each line from `low` to `high` that could be the tallest."""
        tallest = np.inf
        while True:
            known = self._lines()
            lines = [line for line in known if line.reaches(low, high)]
            least = _CONTENDER * min(tallest, lines[0].height) if lines else 0.0
            lines = [line for line in lines if line.height >= least]
            centre = lines[0].centre if lines else 0.0
            across = [own.centre - centre + own.pole.imag + own.pole.real * _ACROSS_A_LINE for own in lines]
            detunings = np.unique(np.concatenate([omegas - centre, *across]))
            first, last = np.searchsorted(detunings, [low - centre, high - centre])
            detunings = detunings[max(first - _BEYOND, 0) : last + 1 + _BEYOND]
            heights = np.abs(self(detunings, centre))
            # Poles that cancel are taller than the peak that they make, and may have set the bar too high.
            inside = (low - centre <= detunings) & (detunings <= high - centre)
            tallest = min(tallest, heights[inside].max(initial=0))
            if self._lines() == known and least <= 10 * _CONTENDER * tallest:
                apart = np.append(True, np.abs(np.diff(heights)) > _LEVEL * heights[1:])
                return _Samples(centre, detunings[apart], heights[apart])

    def _peaks_in_range(self, omegas: Array) -> tuple[_Samples, Array]:
        low, high = omegas.min(), omegas.max()
        samples = self._sample(omegas, low, high)
        centre, detunings, heights = samples
        peaks, tallest = samples.peaks(), max((line.height for line in self._lines()), default=0)
        inside = (detunings[peaks + 1] > low - centre) & (detunings[peaks - 1] < high - centre)
        return samples, peaks[inside & (heights[peaks] > _RIPPLE * tallest)]

    def width(self, omegas: Array) -> float | None:
        """The full width at half maximum of the tallest peak in the range of `omegas`, or else anywhere.

        It is None if there is no peak at all.
        """
        samples, peaks = self._peaks_in_range(omegas)
        if not len(peaks):
            for transform in self.transforms:
                transform.look_everywhere()
            samples = self._sample(omegas, -np.inf, np.inf)
            peaks = samples.peaks()
        if not len(peaks):
            return None
        centre, detunings, heights = samples
        peak = peaks[heights[peaks].argmax()]
        # In units of the peak's own size, so that the solvers' tolerances suit any line.
        origin, unit = detunings[peak], detunings[peak + 1] - detunings[peak - 1]

        def height(x: float) -> float:
            return float(np.abs(self(np.array([origin + unit * x]), centre))[0] / heights[peak])

        return float(unit * _full_width(height, (detunings - origin) / unit, heights / heights[peak], peak))


def _full_width(height: Callable[[float], float], xs: Array, heights: Array, peak: int) -> float:
    """Of a function with samples `heights` at `xs`, about the sample `peak`, which is 1 at 0."""
    from scipy import optimize

    bounds = xs[peak - 1], xs[peak + 1]
    top = optimize.minimize_scalar(lambda x: -height(x), bounds=bounds, options={"xatol": 1e-8})
    half = max(1, -top.fun) / 2

    def crossing(outward: slice) -> float:
        path, (below,) = xs[outward], np.nonzero(heights[outward] < _CLEARLY_BELOW * half)
        inner, outer = path[below[0] - 1 : below[0] + 1] if len(below) else (path[-1], 2 * path[-1])
        while height(outer) >= half:
            inner, outer = outer, 2 * outer
        inner = inner if height(inner) > half else top.x
        return optimize.brentq(lambda x: height(x) - half, inner, outer, xtol=1e-300, rtol=1e-12)

    return crossing(slice(peak, None)) - crossing(slice(peak, None, -1))
