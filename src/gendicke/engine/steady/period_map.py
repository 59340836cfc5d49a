"""The fixed point of the map M that evolves a state for one period.

GMRES solves (1 - M) y = M x - x, where each product with M is one period of time evolution, and x + y is the
fixed point. Every vector that it makes is a change that M could make, so what is conserved stays as in x.
A second run, from a random state, must end in the same place.
"""

import math
from typing import cast

import numpy as np

from gendicke.engine.evolve.density import Density
from gendicke.engine.evolve.periodic import Periodic
from gendicke.engine.evolve.prepare import prepare
from gendicke.engine.evolve.stepping import Keep, look_shares
from gendicke.engine.linalg.gmres import Gmres
from gendicke.engine.linalg.krylov import FEWEST_VECTORS, Arnoldi
from gendicke.engine.steady.trial import forgets, random_layout_change
from gendicke.model.lindblad import Model
from gendicke.model.part import Part
from gendicke.model.parts.atoms import Atoms
from gendicke.model.parts.mode import Mode
from gendicke.model.states.state import State
from gendicke.support.arrays import Array

_PLANNED_PERIODS = 1000  # the run that the basis is chosen for; it leaves out 1e-20 in that time
_LONGEST_CYCLE = 1000  # a period costs far more than orthogonalising, and weak damping needs many
_MOST_PERIODS = 10_000
_FIRST_TOLERANCE = 1e-3  # of rtol, for one period; it falls if slow modes magnify it
_FINEST_TOLERANCE = 1e-14
_MOST_ROUNDS = 4
_LOOKS = 12  # times within the period at which the cutoffs are watched
_UNDAMPED = 1e-7  # a mode's loss in one period, which is then within the error of its estimate
_NOTICEABLE = 1e-6  # the amplitude of such a mode


def _oscillates(angle: float) -> ValueError:
    return ValueError(
        "initial does not relax to a periodic state: a part of it keeps oscillating, undamped, and turns by "
        f"{abs(angle):.6g} radians in each period. Evolve it with gd.mesolve, pass a longer period, or add a "
        "process that damps it."
    )


class PeriodMap:
    """One period of the evolution, in the laboratory's frame, with the trace kept."""

    def __init__(self, model: Model, start: State, whole: bool) -> None:
        self._model, self._period = model, cast(float, model.period)
        planned = np.array([0, _PLANNED_PERIODS * self._period])
        dynamics, self._modes = prepare(
            model, start, planned, (), whole=whole, stored=FEWEST_VECTORS, kets=False
        )
        self.dynamics, self.start = cast(Density, dynamics), np.array(dynamics.start)
        self.periods = 0
        """How many it has evolved."""
        for kick in model.kicks:
            if kick.t == 0:
                self.start = dynamics.kicked(self.start, kick.unitary, 0.0)
                self.start /= dynamics.weight(self.start)  # a kick can take some of it beyond a cutoff
        self._is_real = len(self.start) == self.dynamics.layout.plane

    def set_tolerance(self, tolerance: float) -> None:
        self.tolerance, self.dynamics.start = max(tolerance, _FINEST_TOLERANCE), self.start.copy()
        times, watched = np.array([0, self._period]), len(self._modes)
        self._stepping = Periodic(
            self.dynamics, times, self._model, rtol=self.tolerance, count=0, watched=watched, keep=Keep.LAST
        )

    def __call__(self, x: Array) -> Array:
        self.periods += 1
        # The integrator's tolerance is meant for a state, whose entries sum to about 1.
        size = float(np.abs(x).sum()) or 1.0
        moved = size * self._stepping.one_period(x / size)[0]
        if not (self._model.kicks or self._is_real):
            moved = self.dynamics.turned(moved, self._period)
        # A kick can take a little beyond a cutoff, and then no state would be fixed.
        return moved + (self.dynamics.weight(x) - self.dynamics.weight(moved)) * self.start

    def refuse_turning(self, x: Array) -> None:
        """A real vector stays in the rotating frame, whose own turning must not move x."""
        if self._is_real and self.dynamics.terms.frame:
            kets, bras, addresses = self.dynamics.layout.entries()
            angles = np.angle(np.exp(1j * self._period * self.dynamics.terms.frame.frequencies(kets, bras)))
            if (moved := np.abs(angles * x[addresses])).max() > _NOTICEABLE:
                raise _oscillates(angles[moved.argmax()])

    def edges(self, x: Array) -> dict[Mode, float]:
        if not self._modes:
            return {}
        times = self._period * np.unique([0, *look_shares(_LOOKS)])
        moved, rows = self._stepping.one_period(x, times)
        peaks = self.dynamics.readout.values(rows, times).real.max(axis=1)
        lost = (1 - self.dynamics.weight(moved)) * bool(self._model.kicks)
        return {mode: max(float(peak), lost) for mode, peak in zip(self._modes, peaks, strict=True)}

    def random_change(self) -> Array:
        """It has no trace, and entries with the standard deviation 1."""
        vector = random_layout_change(self.dynamics.generator)
        return vector - self.dynamics.weight(vector) * self.start


def fixed_point(period: PeriodMap, rtol: float) -> tuple[Array, float, Gmres]:
    """The limit from the map's start, and its error: a period's own, magnified by the slowest mode."""
    period.set_tolerance(_FIRST_TOLERANCE * rtol)
    x, gmres = period.start.copy(), Gmres(lambda y: y - period(y), _LONGEST_CYCLE)
    for _ in range(_MOST_ROUNDS):
        change = period(x) - x
        size = float(np.abs(change).sum())
        error = max(size, period.tolerance) * gmres.magnification
        if error < rtol or not size:
            break
        if period.tolerance * gmres.magnification > rtol / 10:
            period.set_tolerance(rtol / 30 / gmres.magnification)
            change = period(x) - x
        x += gmres.solve(change, min(3 * period.tolerance / size, 0.1), _MOST_PERIODS - period.periods)[0]
    return x, error, gmres


def forgets_its_start(period: PeriodMap, gmres: Gmres) -> bool:
    def correction(x: Array, tolerance: float) -> Array:
        return gmres.solve(period(x) - x, tolerance, _MOST_PERIODS - period.periods)[0]

    return forgets(period.random_change(), correction)


def refuse_oscillation(period: PeriodMap, rest: Array) -> None:
    """`rest` is the initial state less its periodic part."""
    if (size := float(np.linalg.norm(rest))) < _NOTICEABLE:
        return
    space = Arnoldi(period, rest[None], min(max(period.periods, FEWEST_VECTORS), _LONGEST_CYCLE), float)
    space.advance(space.most)
    values, vectors = np.linalg.eig(space.hessenberg[: space.steps, : space.steps])
    amounts = size * np.abs(np.linalg.lstsq(vectors, np.eye(space.steps)[0], rcond=None)[0])
    if (lasting := (np.abs(np.abs(values) - 1) < _UNDAMPED) & (amounts > _NOTICEABLE)).any():
        raise _oscillates(np.angle(values[lasting][0]))


def spread_out(part: Part, generic: bool) -> State:
    """A state on all the basis states. A `generic` one has every kind of coherence too."""
    levels = cast(int, cast(Atoms | Mode, part).levels)
    ket = np.exp(1j * np.arange(levels) ** 2) / math.sqrt(levels)
    one = np.eye(levels) / levels
    one = (one + np.outer(ket, ket.conj())) / 2 if generic else one
    return part.product(one) if isinstance(part, Atoms) else cast(Mode, part).state(one)
