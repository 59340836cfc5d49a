"""The slowest eigenvalues by shift and invert, at whatever frequency they oscillate.

They lie in a strip along the imaginary axis, which narrows as more are found. Each shift *clears* a stretch
of the strip: it finds the eigenvalues there and shows that there are no others. Shifts are added until every
frequency that the matrix can have is cleared.
"""

from typing import NamedTuple

import numpy as np

from gendicke.engine.linalg.eigen.bounds import Wall, best_wall, frequency_range, is_rate_matrix
from gendicke.engine.linalg.eigen.pairs import Eigenpairs, Request, joined
from gendicke.engine.linalg.eigen.sieve import Ritz, Sieve
from gendicke.engine.linalg.eigen.transforms import ShiftInvert
from gendicke.engine.linalg.frontal.dissection import Fronts
from gendicke.engine.linalg.lu import Cost
from gendicke.engine.linalg.matrices import norm_of
from gendicke.support.arrays import Array, Sparse
from gendicke.support.progress import report

_STEPS_PER_SHIFT = 40  # once a shift has cleared its aim, further steps gain less than a new shift would
_OFFSET_PER_STRIDE = 0.3  # the shift lies right of the axis by this share of the half width that it aims at
_GROWTH = 1.15  # of the stride: each shift tends to clear more than the last, as damping grows with frequency
_LEAST_OFFSET = 1e-11  # of the norm
_CLOSER = 30  # a shift that clears nothing is tried again, this much nearer to the axis
_WORTH_A_WALL = 3  # times what one shift clears
_MOST_SHIFTS = 2000
_MOST_FAILURES = 3  # in a row
_TIE = 1e-6  # the strip is this much wider than it need be, so that rounding loses nothing on its edge
_ROW_RATIO = 1.03  # the strip is probed at detunings that grow by this factor
_COLUMNS = np.linspace(0, 1, 4)
_TOLERABLE_BLUR = 1e-10  # of the strip's width
_REAL = 1e-9  # an eigenvalue of a real matrix whose imaginary part is a smaller share than this has none


class Stretch(NamedTuple):
    """A range of frequencies."""

    low: float
    high: float

    def holds(self, values: Array) -> Array:
        return (self.low <= values.imag) & (values.imag <= self.high)


class StripSearch:
    """Of a real matrix only the upper half of the strip is searched, and the rest is its mirror image."""

    def __init__(self, matrix: Sparse, request: Request, cost: Cost | None) -> None:
        self._matrix, self._request, self._cost = matrix, request, cost
        self._real, self._norm = not np.iscomplexobj(matrix), norm_of(matrix)
        low, high = frequency_range(matrix)
        self._open = [Stretch(0.0 if self._real else low, high)]
        """What is not cleared yet."""
        self._walls: dict[int, Wall] = {}
        self._fronts: Fronts | None = None
        self._found = joined([])
        self._width = request.reach(self._found.values)

    def run(self) -> Eigenpairs | None:
        """None if they do not converge."""
        diagonal = self._matrix.diagonal()
        frequency, stride = float(diagonal.imag[diagonal.real.argmax()]), 0.0
        frequency = float(np.clip(frequency, *self._open[0]))
        aim, failures = Stretch(frequency, frequency), 0
        for _ in range(_MOST_SHIFTS):
            report(f"eigenvalues near the frequency {frequency:.3g}")
            usual = self._width / 4 if np.isfinite(self._width) else self._request.rate / 10
            offset = max(
                max(usual, _OFFSET_PER_STRIDE * stride) / _CLOSER**failures, _LEAST_OFFSET * self._norm
            )
            cleared = self._explore(frequency, offset, aim)
            failures = 0 if cleared else failures + 1
            if failures == _MOST_FAILURES:
                return None
            if not cleared:
                continue
            if not self._is_done():
                self._clear_beyond_walls(cleared)
            if self._is_done():
                return self._found
            # Go on next to what is cleared: upward first, and then downward.
            above = [own for own in self._open if own.low >= cleared.high]
            if above:
                (low, high), stride = above[0], cleared.high - frequency
                stride = min(_GROWTH * stride, (high - low) / 2)
                frequency, aim = low + stride, Stretch(low, low + stride)
            else:
                (low, high), stride = self._open[-1], frequency - cleared.low
                stride = min(_GROWTH * stride, (high - low) / 2)
                frequency, aim = high - stride, Stretch(high - stride, high)
        return None

    def _is_done(self) -> bool:
        # The rightmost eigenvalue of a matrix of rates is real, so the first shift has found it.
        slowest = -self._found.values.real.max(initial=-np.inf)
        enough = self._width <= slowest and self._request.conserved is None and is_rate_matrix(self._matrix)
        return not self._open or self._width <= 0 or enough

    def _new(self, found: Eigenpairs) -> Eigenpairs:
        """Those in stretches that were not cleared before, with their mirror images."""
        values = found.values
        if self._real:
            noise = _REAL * np.abs(values) + 100 * np.spacing(self._norm)
            values = np.where(np.abs(values.imag) <= noise, values.real, values)
        found = found._replace(values=values).take(np.any([own.holds(values) for own in self._open], axis=0))
        return joined([found, found.take(found.values.imag > 0).conjugate()]) if self._real else found

    def _explore(self, frequency: float, offset: float, aim: Stretch) -> Stretch | None:
        """Clear a stretch around the frequency. It should hold `aim`, which joins it to what is cleared."""
        transform = ShiftInvert(self._matrix, 1j * frequency, offset, self._cost, self._fronts)
        self._fronts = transform.fronts
        sieve = Sieve(transform, self._matrix.shape[0], transform.dtype, self._request.conserved)
        whole = next(own for own in self._open if own.low <= frequency <= own.high)
        for ritz in sieve.search():
            values = transform.inverse(ritz.values)
            blur = transform.blur(values, sieve.largest)
            sharp = blur <= np.maximum(_TOLERABLE_BLUR * np.abs(values.real), 10 * np.spacing(self._norm))
            known = ritz.settled & sharp
            new = self._new(Eigenpairs(values[known], blur[known]))
            self._width = min(self._width, self._request.reach(np.append(self._found.values, new.values)))
            width = self._width * (1 + _TIE) + 100 * np.spacing(self._norm)
            inside = values.real >= -width - 100 * blur
            cleared = _cleared(ritz, transform, width, values[inside & ~known], self._norm)
            if cleared and cleared.low <= aim.low and cleared.high >= aim.high:
                complete = cleared.low <= whole.low and cleared.high >= whole.high
                if complete or self._width <= 0 or ritz.steps >= _STEPS_PER_SHIFT:
                    break
        if not cleared:
            return None
        sieve.lock(ritz, inside & known & cleared.holds(values))
        if self._request.copies and self._width > 0 and not sieve.lock_copies(sieve.values):
            return None
        found = transform.eigenpairs(sieve, self._request.vectors)
        self._found = joined([self._found, self._new(found.take(cleared.holds(found.values)))])
        self._width = min(self._width, self._request.reach(self._found.values))
        self._clear(cleared)
        return cleared

    def _clear_beyond_walls(self, cleared: Stretch) -> None:
        for sign in (1, -1):
            left = sum(high - low for low, high in self._open if sign * (low + high - sum(cleared)) > 0)
            if sign not in self._walls and left > _WORTH_A_WALL * (cleared.high - cleared.low):
                self._walls[sign] = best_wall(self._matrix, sign, self._width)
        for sign, wall in self._walls.items():
            self._clear(Stretch(*sorted([wall.last_frequency(2 * self._width), sign * np.inf])))

    def _clear(self, cleared: Stretch) -> None:
        below = [Stretch(own.low, min(own.high, cleared.low)) for own in self._open if own.low < cleared.low]
        above = [
            Stretch(max(own.low, cleared.high), own.high) for own in self._open if own.high > cleared.high
        ]
        self._open = sorted(below + above)


def _cleared(ritz: Ritz, transform: ShiftInvert, width: float, unsure: Array, norm: float) -> Stretch | None:
    """The stretch around the shift in which no eigenvalue can hide. `unsure` Ritz values may be ones."""
    if not np.isfinite(width):
        return None
    offset, frequency = transform.shift.real, transform.shift.imag
    steps = offset / 16 * _ROW_RATIO ** np.arange(np.log(64 * norm / offset + 2) / np.log(_ROW_RATIO))
    rows = frequency + np.concatenate([-steps[::-1], [0], steps])
    # An eigenvalue is likeliest to hide beside a Ritz value, so the nearest point to each is probed too.
    values = transform.inverse(ritz.values)
    beside = np.clip(values.real, -width, 0) + 1j * values.imag
    points = np.append(1j * rows[:, None] - width * _COLUMNS, beside)
    blocked = np.append(points[ritz.may_hide(1 / (transform.shift - points))], unsure).imag
    below = blocked[blocked <= frequency].max(initial=-np.inf)
    above = blocked[blocked >= frequency].min(initial=np.inf)
    free = rows[(below < rows) & (rows < above)]
    return Stretch(free[0], free[-1]) if len(free) and free[0] < frequency < free[-1] else None
