"""How bright the fields of a periodic model stay in mean-field theory, from random points."""

import itertools
import math
import warnings
from typing import cast

import numpy as np

from gendicke.engine.moments.algebra.equation import Equation
from gendicke.engine.moments.costs import Meter
from gendicke.engine.moments.hierarchy.expansion import Expansion
from gendicke.engine.moments.mean_field.motion import MeanField
from gendicke.engine.moments.mean_field.random_points import random_points
from gendicke.engine.steady.conserved import fastest_rate
from gendicke.model.time.timeline import Segment
from gendicke.support.arrays import Array

_STARTS = 8
_SAMPLES = 9  # in each smooth stretch
_ACCURACY = 1e-4  # since only the basin matters
_MOST_EVALUATIONS = 10_000  # for one start
_SETTLED = 0.05  # the change in the brightness while the time doubles, as a share of it or of one photon's
_LIFETIMES = 4  # of the strongest damping, before a point has shown where it goes


class _Orbit:
    """A point that moves period by period."""

    def __init__(self, equation: Equation, expansion: Expansion, point: Array) -> None:
        self._equation, self._expansion, self.point = equation, expansion, point
        self.evaluations = 0

    def _move(self, segment: Segment, factors: Array | None) -> Array:
        from scipy.integrate import ODEintWarning, odeint

        def velocity(t: float, u: Array) -> Array:
            own = self._equation.factors([segment.inside(t)])[0] if factors is None else factors
            self.evaluations += 1
            return (
                self._expansion.velocity(u.view(complex).copy(), own) * self._equation.variables.units
            ).view(float)

        times = np.linspace(segment.start, segment.end, _SAMPLES)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", ODEintWarning)
            try:
                path = odeint(
                    velocity,
                    self.point.view(float),
                    times,
                    tfirst=True,
                    rtol=_ACCURACY,
                    atol=_ACCURACY**2,
                    mxstep=_MOST_EVALUATIONS // 2,
                )
            except ODEintWarning:  # the point stays where it is, which errs on the bright side
                self.evaluations += _MOST_EVALUATIONS
                return np.abs(self.point)
        path = np.ascontiguousarray(path).view(complex)
        self.point = (path[-1] + path[-1][self._equation.variables.conjugate].conj()) / 2
        return np.abs(path).max(axis=0)

    def one_period(self) -> Array:
        """The largest modulus of each variable on the way."""
        equation, period = self._equation, cast(float, self._equation.model.period)
        largest, turned_until = np.abs(self.point), 0.0
        for segment, kicks in equation.model.legs(0.0, period):
            if segment.end > segment.start:
                largest = np.maximum(largest, self._move(segment, None))
            angles = equation.angles(np.array([segment.end - turned_until]))[0] @ equation.charges
            self.point, turned_until = self.point * np.exp(1j * angles), segment.end
            for unitary in kicks if segment.end > 0 else ():  # those at 0 come again at the end
                for factors in equation.kick_factors(unitary):
                    largest = np.maximum(largest, self._move(Segment(0.0, 1.0, 0.0, constant=True), factors))
        return largest


def _late_moduli(orbit: _Orbit, fields: Array, known: Array, lifetime: float) -> Array:
    """It stops early where it is no brighter than is `known`. `lifetime` is in periods."""
    before, elapsed = np.abs(orbit.point), 0
    while True:
        late = np.zeros(len(orbit.point))
        for _ in range(elapsed or math.ceil(lifetime)):
            late, elapsed = np.maximum(late, last := orbit.one_period()), elapsed + 1
            if orbit.evaluations > _MOST_EVALUATIONS:  # so soon, its brightness is still only the start's
                return last if elapsed > _LIFETIMES * lifetime else known
        margin = _SETTLED * np.maximum(late, 1)
        steady, dim = (np.abs(late - before) < margin)[fields].all(), (last < known + margin)[fields].all()
        if elapsed >= _LIFETIMES * lifetime and (steady or (dim and (late < before)[fields].all())):
            return late if steady else last
        before = late


def cycle_moduli(equation: Equation) -> Array:
    """For each variable, the largest modulus that it keeps reaching."""
    variables, period = equation.variables, cast(float, equation.model.period)
    times = np.linspace(0, period, 2 * _SAMPLES).tolist()
    strongest = times[np.abs(equation.factors(times)).sum(axis=1).argmax()]
    starts = itertools.islice(random_points(MeanField(equation, Meter(), strongest), seed=0), _STARTS)
    expansion = Expansion(variables, equation.operators, set(range(variables.size)))
    known, lifetime = np.zeros(variables.size), 1 / (fastest_rate(equation.model) * period)
    for start in starts:
        orbit = _Orbit(equation, expansion, start)
        late = _late_moduli(orbit, ~variables.atomic, known, lifetime)
        known = np.maximum(known, np.nan_to_num(late, posinf=0))
        if orbit.evaluations > _MOST_EVALUATIONS and not known.any():
            break  # the periods are too many to follow, from any start
    return known
