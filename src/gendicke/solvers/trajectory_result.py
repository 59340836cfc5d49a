"""Averaging trajectories, and what `mcsolve` returns."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gendicke.model.observables import Observables
from gendicke.solvers.result import Result
from gendicke.support.arrays import Array, Ints
from gendicke.support.checks import as_real, is_number
from gendicke.support.memory import require_memory

if TYPE_CHECKING:
    from gendicke.engine.trajectories.runner import Run


@dataclasses.dataclass(repr=False, eq=False, kw_only=True)
class TrajectoryResult(Result):
    """Averages over `num_trajectories` trajectories, which `seed` reproduces.

    With `keep_runs_results`, `runs_e_data[key]` has one row for each trajectory, and `col_times[i]` and
    `col_which[i]` say when trajectory i jumped and by which entry of `c_ops`.
    """

    num_trajectories: int
    seed: int
    runs_e_data: dict[Hashable, Array] | None = None
    col_times: list[Array] | None = None
    col_which: list[Array] | None = None

    @property
    def runs_expect(self) -> list[Array] | None:
        """The values of `runs_e_data`, in order."""
        return None if self.runs_e_data is None else list(self.runs_e_data.values())


class Average:
    """Welford's running mean and variance. Adding one by one makes them independent of who ran what."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.count = 0
        self.mean = np.zeros(shape, dtype=complex)
        self._squares = np.zeros(shape)

    def add(self, values: Array) -> None:
        change, count = values - self.mean, self.count + 1
        squares = self._squares + np.abs(change) ** 2 * (1 - 1 / count)
        self.count, self.mean, self._squares = count, self.mean + change / count, squares

    @property
    def std_error(self) -> Array:
        if self.count < 2:
            return np.full_like(self._squares, np.nan)
        return np.sqrt(self._squares / (self.count * (self.count - 1)))


class Tally:
    """What is kept of the runs. They have `hidden` more rows, and more times than the columns `asked` for."""

    def __init__(
        self, observables: Observables, hidden: int, times: int, asked: Ints, keep_runs: bool
    ) -> None:
        self.observables = observables
        self.asked = asked
        self.average = Average((len(observables.keys) + hidden, times))
        self.runs: list[Run] | None = [] if keep_runs else None
        self.jumps = self.largest_ket = 0

    def require_room(self, count: int) -> None:
        """For `count` runs that jump as often as those so far."""
        if self.runs is not None:
            each = 3 * self.average.mean.nbytes + 20 * self.jumps / max(self.average.count, 1)
            fix = "Lower ntraj, or leave keep_runs_results off."
            require_memory(count * each, f"Keeping {count:,} trajectories and their jumps", fix)

    def add(self, run: "Run") -> None:
        self.average.add(run.values)
        self.jumps += run.jumps
        self.largest_ket = max(self.largest_ket, run.largest_ket)
        if self.runs is not None:
            self.runs.append(run)

    def result(self, times: Array, stats: dict[str, Any], seed: int) -> TrajectoryResult:
        keys, typed = self.observables.keys, self.observables.typed
        result = TrajectoryResult(
            times=times,
            e_data={key: typed(key, self.average.mean[row, self.asked]) for row, key in enumerate(keys)},
            std_error=list(self.average.std_error[: len(keys), self.asked]),
            stats=stats,
            num_trajectories=self.average.count,
            seed=seed,
        )
        if self.runs is not None:
            result.runs_e_data = {
                key: typed(key, [run.values[row, self.asked] for run in self.runs])
                for row, key in enumerate(keys)
            }
            result.col_times = [run.jump_times for run in self.runs]
            result.col_which = [run.jump_positions for run in self.runs]
        return result


class Target:
    """`target_tol`: for each observable, a standard error of at most atol + rtol · |mean| at every time."""

    def __init__(self, value: Any, keys: list[Hashable]) -> None:
        message = (
            "target_tol must be a positive standard error, a pair (atol, rtol), or a list of pairs or a dict "
            f"with one entry for each of e_ops {keys}, got {value!r}."
        )
        if isinstance(value, Mapping):
            entries = [value.get(key) for key in keys] if len(value) == len(keys) else []
        elif np.iterable(value) and not all(map(is_number, value)):
            entries = list(value)
        else:
            entries = [value] * len(keys)
        pairs = [list(entry) if np.iterable(entry) else [entry, 0] for entry in entries]
        if not keys or len(pairs) != len(keys) or any(len(pair) != 2 or None in pair for pair in pairs):
            raise ValueError(message)
        self._bounds = np.array([[as_real(bound, "target_tol") for bound in pair] for pair in pairs])
        if (self._bounds < 0).any() or not self._bounds.any(axis=1).all():
            raise ValueError(message)

    def excess(self, average: Average, columns: Ints) -> float:
        """The largest ratio of a standard error to its bound."""
        rows = slice(len(self._bounds))
        errors = average.std_error[rows, columns]
        allowed = self._bounds[:, :1] + self._bounds[:, 1:] * np.abs(average.mean[rows, columns])
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.where(errors == 0, 0, errors / allowed).max())
