"""Running measured trajectories: between calls of the kernel, kicks are applied and states are read."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gendicke.engine.homodyne import tables as t
from gendicke.engine.homodyne.advance import advance
from gendicke.engine.homodyne.forms import DensityForm, KetForm
from gendicke.engine.trajectories.runs import Cancelled, Currents, Request, Run, Start
from gendicke.engine.trajectories.tables import DEGREE
from gendicke.model.part import widest_cutoffs
from gendicke.model.parts.mode import Mode
from gendicke.model.states.state import State
from gendicke.model.time.kicks import Kick
from gendicke.support.arrays import Array, Ints
from gendicke.support.errors import ConvergenceError
from gendicke.support.memory import require_memory
from gendicke.support.twofold import Twofold

_DRAWS = 2048
_SURPRISING = 6.0  # standard deviations of a stretch of the noise
_FINER_TAILS = (1e-12, 1e-45), (1e-14, 1e-95)  # a series' tolerance, and the negligible entry
_SAME_LIKELIHOOD = 1e-4


class Stepping(NamedTuple):
    tolerance: float
    longest: float | None
    """If it is set, steps are not chosen by their error."""


@dataclasses.dataclass
class HomodyneRunner:
    system: t.System
    start: Array
    channels: int
    modes: list[Mode]
    request: Request
    first_pieces: Ints
    frequencies: Twofold
    """The kernel gives each observable in pieces, which turn out of the frame at these frequencies."""
    form: KetForm | DensityForm | None
    """It is None if no state is ever read."""
    functions: Mapping[Hashable, Callable[[float, State], Any]]
    kicks: Sequence[Kick]
    copies: int = 1
    cancelled: Ints = dataclasses.field(default_factory=lambda: np.zeros(1, dtype=np.int64))

    def __call__(self, starts: list[Start]) -> list[Run]:
        work = self._allocate()
        if self.system.settings.filtering:
            return [self._filter(start, work) for start in starts]
        return [self._run(self.system, start, work) for start in starts]

    def _allocate(self) -> t.Work:
        terms, kinds = len(self.system.weights.channels), len(self.system.diagonals.rates)
        varying = self.system.weights.polynomials[:, : len(self.system.matrices.pointers)].any(axis=(0, 1))
        vectors = t.SERIES + 2 + int(np.flatnonzero(varying).max(initial=0))
        require_memory(
            self.copies * self.start.nbytes * (vectors + 2 * len(self.request.snapshots)),
            f"Room for {self.copies} conditional state{'s' * (self.copies > 1)}",
            "Use fewer atoms or levels, or fewer threads (NUMBA_NUM_THREADS).",
        )
        return t.Work(
            vectors=np.empty((vectors, len(self.start))),
            windows=np.zeros((t.TOTAL, 2), dtype=np.int64),
            clock=np.zeros(t.ERROR + 1),
            counters=np.zeros(t.LARGEST + 1, dtype=np.int64),
            channels=np.zeros((t.MISFIT + 1, self.channels)),
            scales=np.zeros(terms),
            integrals=np.zeros(terms),
            powers=np.zeros((terms, DEGREE + 1)),
            factors=np.zeros(kinds, dtype=complex),
            listed=np.zeros((2, kinds), dtype=np.int64),
            peaks=np.zeros(len(self.modes)),
            cancelled=self.cancelled,
        )

    def _filter(self, start: Start, work: t.Work) -> Run:
        """A record that surprises the model pulls the state into its far tails, so those are refined."""
        run = self._run(self.system, start, work)
        assert isinstance(run.record, Currents)
        if not _is_surprising(run.record.noise, self.request.times):
            return run
        for tolerance, negligible in _FINER_TAILS:
            settings = self.system.settings._replace(tolerance=tolerance, negligible=negligible)
            before, run = (
                run.record.log_likelihoods[-1],
                self._run(self.system._replace(settings=settings), start, work),
            )
            assert isinstance(run.record, Currents)
            if abs(run.record.log_likelihoods[-1] - before) <= _SAME_LIKELIHOOD * (1 + abs(before)):
                return run
        return run._replace(doubtful=True)

    def _run(self, system: t.System, start: Start, work: t.Work) -> Run:
        times, rng = self.request.times, np.random.default_rng(start.seed)
        currents = np.zeros((self.channels, len(times) - 1))
        log = t.Log(
            times=times,
            normals=np.empty((_DRAWS, self.channels)),
            currents=currents if start.given is None else currents + start.given,
            noise=currents.copy(),
            log_traces=np.zeros(len(times)),
            values=np.empty((len(self.frequencies), len(times)), dtype=complex),
        )
        work.vectors[:], work.windows[:], work.clock[:], work.counters[:] = 0, (0, 1), 0, 0
        work.clock[[t.TIME, t.LONGEST_SERIES, t.LONGEST_CORRECTION, t.LONGEST_STEP]] = (
            times[0],
            *[math.inf] * 3,
        )
        work.counters[t.DRAWN], work.peaks[:] = _DRAWS, 0
        self._load(self.start, system.settings, work)

        def advance_to(time: float, outputs: int) -> None:
            while (status := advance(system, work, log, time, outputs)) == t.PAUSED:
                rng.standard_normal(out=log.normals)
                work.counters[t.DRAWN] = 0
            if status == t.FAILED:
                raise Cancelled if self.cancelled[0] else _failure(work.clock[t.TIME], system.settings)

        snapshots: list[Any] = []
        outputs: dict[Hashable, list[Any]] = {key: [] for key in self.functions}
        read = range(len(times)) if self.functions else self.request.snapshots.tolist()
        first_stored, vector = len(times) - len(self.request.snapshots), work.vectors[t.STATE]
        stops = [(kick.t, 0, number) for number, kick in enumerate(self.kicks)]
        for time, is_reading, number in sorted([*stops, *((times[index], 1, index) for index in read)]):
            assert self.form is not None
            advance_to(time, int(np.searchsorted(times, time)))
            if not is_reading:
                self._load(self._kicked(self.kicks[number], vector, work.peaks), system.settings, work)
                continue
            if self.functions:
                state = self.form.state(vector, time - times[0], f"one trajectory at t = {time:g}")
                for key, function in self.functions.items():
                    outputs[key].append(function(float(time), state.ptrace(*self.request.kept)))
            if number >= first_stored:
                snapshots.append(self.form.snapshot(vector, time - times[0]))
        advance_to(times[-1], len(times))

        values = log.values
        if self.frequencies.high.any():
            values = values * self.frequencies[:, None].phases(times - times[0])
            values = np.add.reduceat(values, self.first_pieces)
        record = Currents(log.currents, log.noise, log.log_traces)
        steps, largest = work.counters[[t.STEPS, t.LARGEST]].tolist()
        numbers = {key: _as_numbers(key, own) for key, own in outputs.items()}
        return Run(
            values, work.peaks.copy(), snapshots, record, steps, largest, numbers, float(work.clock[t.ERROR])
        )

    @staticmethod
    def _load(vector: Array, settings: t.Settings, work: t.Work) -> None:
        planes = vector.reshape(-1, settings.plane)
        low, high = np.flatnonzero((np.abs(planes) >= settings.negligible).any(axis=0))[[0, -1]] + [0, 1]
        work.vectors[t.STATE] = 0
        work.vectors[t.STATE].reshape(planes.shape)[:, low:high] = planes[:, low:high]
        work.windows[t.STATE] = low, high
        work.counters[[t.UNTRIED, t.TRIAL_GAP]] = 0

    def _kicked(self, kick: Kick, vector: Array, peaks: Array) -> Array:
        """The frame commutes with the kicks. What one moves beyond a chosen cutoff counts as its edge."""
        assert self.form is not None
        state = self.form.state(vector, 0.0, "")
        kicked = state.apply(kick.unitary)
        for number, mode in enumerate(self.modes):
            if mode.unlimited:
                peaks[number] = max(peaks[number], 1 - kicked.recut({mode: mode.rep.state_count()}).trace())
        return self.form.vector(kicked.recut(widest_cutoffs(state.parts)))


def _is_surprising(noise: Array, times: Array) -> bool:
    """Whether the noise drifts, over any stretch whose length is a power of two, further than noise does."""
    total = np.insert(noise.cumsum(axis=1), 0, 0, axis=1)
    lags = 2 ** np.arange((len(times) - 1).bit_length())
    drifts = (np.abs(total[:, lag:] - total[:, :-lag]) / np.sqrt(times[lag:] - times[:-lag]) for lag in lags)
    return any((drift > _SURPRISING).any() for drift in drifts)


def _as_numbers(key: Hashable, values: list[Any]) -> Array:
    try:
        numbers = np.array(values)
    except ValueError:
        numbers = np.array(None)
    if numbers.dtype.kind not in "biufc":
        raise TypeError(
            f"e_ops[{key!r}] must return a number, or an array of one shape, so that it can be averaged, got "
            f"{values[0]!r}. For anything else, pass store_states=True and keep_runs_results=True."
        )
    return numbers * 1.0


def _failure(time: float, settings: t.Settings) -> ConvergenceError:
    if settings.filtering:
        return ConvergenceError(
            f"At t = {time:g} the record is so unlikely for this model that no state is left. Check that "
            "measurement holds currents, and not their integrals, in the units of sc_ops."
        )
    fix = (
        "Pass a smaller dt, or none."
        if settings.fixed_step
        else "Move to a frame that rotates with the model."
    )
    return ConvergenceError(f"At t = {time:g} no step could be taken in double precision. {fix}")
