"""a · (iω - L)⁻¹ b at any number of frequencies, from a few factorisations.

With T = (s - L)⁻¹ for a shift s, (z - L)⁻¹ = T (1 + (z - s) T)⁻¹. So the Krylov space of T and b serves every
z at once, as a small matrix that also tells the residuals. Where they are too large, a shift is added.

A small residual does not rule out a line that is fainter still, but so narrow that it is tall. Such modes
mostly lie at rest. So frequencies there get a shift of their own, close enough to magnify any that exists.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from gendicke.engine.linalg.krylov import Arnoldi, Map, room_for_vectors
from gendicke.engine.linalg.lu import LU
from gendicke.engine.linalg.matrices import EPSILON, norm_of
from gendicke.engine.spectral.lineshape import Line, prominent_lines
from gendicke.support.arrays import Array, Matrix
from gendicke.support.errors import ConvergenceError
from gendicke.support.progress import report

_LONGEST_CYCLE = 96  # steps, after which a new shift gains more than going on
_CLOSE = 1e-4  # but not if the largest residual is below this
_MOST_STEPS = 3 * _LONGEST_CYCLE
_LENIENCE = 100  # times the tolerance: a residual below this is not worth another factorisation
_FEWEST_STEPS = 6  # between two looks at the residuals
_COSTLY = 20_000  # unknowns, from which a step costs more than a look
_MOST_SHIFTS = 400
_FREQUENCIES_AT_ONCE = 4096
_SAMPLED_FREQUENCIES = 512  # at which the residuals are looked at while a space grows
_OVERSHOOT = 10  # a space that goes further than it need also serves the frequencies in between
_LEAST_OFFSET = 1e4 * EPSILON  # of the norm, between a shift and the imaginary axis
_UNDAMPED = 16 * EPSILON  # of the norm: a half width below this is rounding
_WEIGHTLESS = 1e-7  # of the whole weight: a pole with less may not be one
_NO_POLE = 1e-13  # of the largest Ritz value: a smaller one stands for a pole at infinity
_AT_REST = 1e-6  # of the spectrum's spread: beyond this frequency a line within the residual adds too little
_SLOW = 1e-6  # of the norm: a half width below which a pole magnifies the error of b


class Solver(Protocol):
    def solve(self, target: Array) -> Array: ...


class UndampedLine(ValueError):
    """Its argument is the frequency."""

    def __str__(self) -> str:
        return (
            "The correlation never decays, or too slowly for double precision: it has a line of zero width "
            f"at ω = {self.args[0]:.6g}, so the spectrum is not a function. Use gd.correlation, or add a "
            "process that damps it."
        )


class _Modes(NamedTuple):
    poles: Array
    residues: Array
    readings: Array
    """The residue that each would have if b were its own unit vector."""


class _Reduced:
    """The equation within one Krylov space, in a basis that makes it triangular."""

    def __init__(self, hessenberg: Array, shift: complex, readings: Array) -> None:
        """T maps the basis as `hessenberg` says, and `readings` holds a times each of its vectors."""
        from scipy import linalg

        steps = hessenberg.shape[1]
        self._shift = shift
        self._triangle, turn = linalg.schur(hessenberg[:steps].astype(complex), output="complex")
        self._start = turn[0].conj()
        self._reading = readings @ hessenberg @ turn
        self._leak = hessenberg[steps:].sum(axis=0) @ turn

    def _solve(self, omegas: Array) -> tuple[Array, Array]:
        distances = 1j * omegas - self._shift
        y = np.empty((len(self._start), len(omegas)), dtype=complex)
        with np.errstate(all="ignore"):
            for k, row in reversed(list(enumerate(self._triangle))):
                y[k] = (self._start[k] - distances * (row[k + 1 :] @ y[k + 1 :])) / (1 + distances * row[k])
            return self._reading @ y, np.nan_to_num(np.abs(distances * (self._leak @ y)), nan=np.inf)

    def __call__(self, omegas: Array) -> tuple[Array, Array]:
        """The values, and the residuals of the full equation relative to b."""
        batches = np.array_split(omegas, -(-len(omegas) // _FREQUENCIES_AT_ONCE))
        values, residuals = map(np.concatenate, zip(*map(self._solve, batches), strict=True))
        return values, residuals

    @functools.cached_property
    def modes(self) -> _Modes:
        """The poles in z, of which only the prominent ones have converged."""
        ritz, vectors = np.linalg.eig(self._triangle)
        shares = np.linalg.lstsq(vectors, self._start, rcond=1e-14)[0]
        live = np.abs(ritz) > _NO_POLE * np.abs(ritz).max()
        readings = (self._reading @ vectors)[live] / ritz[live]
        return _Modes(self._shift - 1 / ritz[live], readings * shares[live], readings)


class Resolvent:
    """The transform of a · exp((L + i `centre`) τ) b, with residuals near `tolerance`. L is dense or sparse.

    If L has steady states, b must hold none, and `steady_part` gives those in a vector.
    `solver(shift, solves)` makes what solves with shift - L; by default that is a factorisation.
    With `watchful`, which needs all of L's zeros to be those of `steady_part`, faint lines at rest are found.
    That takes a factorisation. Without one, values at rest have no bound on their error if a line is
    `suspected`. `fastest` is the largest term of L's entries, if terms cancel and leave their rounding.
    """

    method = "shift and invert"

    def __init__(
        self,
        matrix: Matrix,
        a: Array,
        b: Array,
        centre: float = 0.0,
        *,
        tolerance: float = 1e-11,
        steady_part: Map | None = None,
        solver: Callable[[complex, int], Solver] | None = None,
        watchful: bool = False,
        suspected: bool = False,
        fastest: float = 0.0,
    ) -> None:
        from scipy import sparse

        self.matrix = matrix = sparse.csr_array(matrix)
        self.centre, self.tolerance, self._steady_part = centre, tolerance, steady_part
        self._solver = solver or (lambda shift, _: LU(shift * sparse.eye_array(len(b)) - matrix))
        self.norm, size = max(norm_of(matrix), fastest), np.linalg.norm(b)
        self.a, self.b = a * size, (b if b.imag.any() else b.real) / size
        slope = matrix @ self.b
        self._mean = float(np.vdot(self.b, slope).imag)
        self._spread = float(np.linalg.norm(slope - 1j * self._mean * self.b))
        self._watchful, self._suspected = watchful, suspected
        self._at_rest: _Reduced | None = None
        self._models: list[_Reduced] = []
        self._lines: list[Line] = []

    def lines(self) -> list[Line]:
        return self._lines

    def likely_range(self) -> Array:
        """Detunings across the spectrum, from its first two moments."""
        return self._mean + self._spread * np.linspace(-3, 3, 61)

    def look_everywhere(self) -> None:
        self(self.likely_range())

    def __call__(self, detunings: Array) -> Array:
        values, missing = np.zeros(len(detunings), dtype=complex), np.argsort(detunings)
        used, before = 0, 0
        while len(missing):
            if used == len(self._models):
                self._add_model(detunings[missing], stuck=len(missing) == before)
                before = len(missing)
            values[missing], residuals = self._models[used](detunings[missing])
            missing, used = missing[residuals > _LENIENCE * self.tolerance], used + 1
        (resting,) = np.nonzero(self._resting(detunings))
        if self._watchful and len(resting):
            self._at_rest = self._at_rest or self._model_at(_LEAST_OFFSET * self.norm, detunings[resting])
            closer, residuals = self._at_rest(detunings[resting])
            values[resting] = np.where(residuals > _LENIENCE * self.tolerance, values[resting], closer)
        return values

    def _resting(self, detunings: Array) -> Array:
        return np.abs(detunings) < _AT_REST * (self._spread or self.norm)

    def errors(self, detunings: Array, noise: float) -> Array:
        """What slow modes may add to values that were found, by rounding and by a relative `noise` in b."""
        worst = np.where(self._resting(detunings) & (self._suspected and not self._watchful), np.inf, 0.0)
        for model in filter(None, [*self._models, self._at_rest]):
            total = np.zeros(len(detunings))
            for pole, residue, reading in zip(*model.modes, strict=True):
                if abs(pole.real) < _SLOW * self.norm:
                    distances = np.maximum(np.abs(1j * detunings - pole), EPSILON * self.norm)
                    total += (
                        abs(residue) * EPSILON * self.norm / distances + noise * abs(reading)
                    ) / distances
                    total[distances < _UNDAMPED * self.norm] = np.inf
            worst = np.maximum(worst, total)
        return worst

    def _next_shift(self, wanted: Array, stuck: bool) -> complex:
        """The first faces the whole spectrum. Later ones go amid the sorted frequencies that are left."""
        if not self._models:
            frequency = self._mean * (abs(self._mean) > self._spread / 10)  # a real shift is cheaper
            reach = np.abs(wanted - frequency).max() or self._spread / 25
            # Far frequencies converge fastest for an offset near their distance, and a peak near its width.
            offset = min(reach / 2, np.sqrt(2 * self._spread * reach))
        else:
            frequency, neighbour = wanted[len(wanted) // 2], max(1, len(wanted) // 8)
            # A shift all but on one of them must converge there.
            offset = 0.0 if stuck or len(wanted) == 1 else np.sort(np.abs(wanted - frequency))[neighbour]
            if offset > abs(frequency) and not np.iscomplexobj(self.matrix):
                frequency, offset = 0.0, abs(frequency) or offset
        offset = max(offset, _LEAST_OFFSET * self.norm) or 1.0
        return offset + 1j * frequency if frequency else offset

    def _reduce(self, inverse: Map, shift: complex, sample: Array) -> _Reduced:
        """A full space that has come close starts again from its last vector, as every residual is that."""
        start = self.b.astype(np.result_type(self.b, self.matrix.dtype, shift))
        length = min(_LONGEST_CYCLE, room_for_vectors(start))
        hessenberg = np.zeros((_MOST_STEPS + 1, _MOST_STEPS), dtype=start.dtype)
        readings, done = np.zeros(_MOST_STEPS + 1, dtype=complex), 0
        while True:
            space, read = Arnoldi(inverse, start[None], length, start.dtype), 0
            while not space.finished:
                space.advance(_FEWEST_STEPS + (done + space.steps) // (4 if len(start) < _COSTLY else 24))
                rows, columns = done + space.size, done + space.steps
                hessenberg[done:rows, done:columns] = space.hessenberg[: space.size, : space.steps]
                readings[done + read : rows] = [vector @ self.a for vector in space.basis[read : space.size]]
                model, read = _Reduced(hessenberg[:rows, :columns], shift, readings[:rows]), space.size
                aim = self.tolerance * (_LENIENCE if columns > _LONGEST_CYCLE // 2 else 1)
                if (residual := model(sample)[1].max()) < aim / _OVERSHOOT:
                    return model
            is_close = space.size > space.steps and (residual < _CLOSE or columns < _LONGEST_CYCLE)
            if residual < _LENIENCE * self.tolerance or not is_close or columns + length > _MOST_STEPS:
                return model
            start, done = space.basis[space.steps].copy(), columns
            del space

    def _add_model(self, wanted: Array, stuck: bool) -> None:
        if len(self._models) == _MOST_SHIFTS:
            raise ConvergenceError(
                f"The spectrum did not converge at ω = {wanted[0] + self.centre:g} with {_MOST_SHIFTS} "
                "factorisations. Ask for a narrower range of omegas, or a larger rtol."
            )
        report(f"{len(wanted)} frequencies left")
        self._models.append(self._model_at(self._next_shift(wanted, stuck), wanted))

    def _model_at(self, shift: complex, wanted: Array) -> _Reduced:
        solver = self._solver(shift, _LONGEST_CYCLE // 2)
        self._watchful &= isinstance(solver, LU)  # an iteration would stall so close to a slow mode

        def inverse(x: Array) -> Array:
            x = solver.solve(x)
            return x - self._steady_part(x) if self._steady_part else x

        model = self._reduce(inverse, shift, wanted[:: -(-len(wanted) // _SAMPLED_FREQUENCIES)])
        poles, residues, _ = model.modes
        weighty = np.abs(residues) > _WEIGHTLESS * (np.abs(self.a) @ np.abs(self.b))
        undamped = poles[weighty & (np.abs(poles.real) < _UNDAMPED * (self.norm + shift.real))]
        if len(undamped):
            raise UndampedLine(undamped[0].imag + self.centre)
        self._lines += prominent_lines(poles, residues, self.centre)
        return model
