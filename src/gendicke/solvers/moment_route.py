"""`mesolve` by moments, and the route that chooses between them and blocks."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gendicke.engine.moments.costs import Meter
from gendicke.engine.moments.states.state import collecting_doubts
from gendicke.model.lindblad import Model
from gendicke.model.part import union
from gendicke.model.states.state import State
from gendicke.solvers.method import Attempts, Method
from gendicke.solvers.recorder import Recorder
from gendicke.solvers.routes import Accuracy, Route, Tick
from gendicke.support.arrays import Array

_FURTHER_ORDERS = 4  # that are tried for a function in e_ops which asks more of a state than its covariances


class ByMoments(Route):
    """Each order goes through the whole run, and a checkpoint keeps the orders that are done."""

    def __init__(
        self, model: Model, state: State, recorder: Recorder, rtol: float, order: int | None, meter: Meter
    ) -> None:
        from gendicke.engine.moments.evolution import MomentEvolution

        super().__init__(recorder)
        operators = list(recorder.observables.operators.values())
        self._evolution = MomentEvolution(
            model,
            state,
            recorder.times,
            operators,
            rtol=rtol,
            order=order,
            whole_state=recorder.any_state,
            meter=meter,
        )

    def run(self, tick: Tick) -> Iterator[None]:
        evolution, search = self._evolution, self._evolution.search
        try:
            yield from evolution.run(tick)
            for _ in range(_FURTHER_ORDERS):
                if search.order is not None or not self._functions_doubt() or not evolution.go_further():
                    break
        except KeyboardInterrupt:
            self.recorder.advance(min(evolution.times_done(), len(self.recorder.times) - 1), evolution.state)
            raise
        self.recorder.advance(len(self.recorder.times), evolution.state)

    def _functions_doubt(self) -> bool:
        times = self.recorder.times
        with collecting_doubts() as doubts:
            for function in self.recorder.observables.functions.values():
                for index in {len(times) // 2, len(times) - 1}:
                    function(float(times[index]), self._evolution.state(index))
        return bool(doubts)

    def expectations(self) -> Sequence[Array]:
        return list(self._evolution.values())

    def stats(self) -> dict[str, Any]:
        return self._evolution.stats()

    def accuracy(self) -> Accuracy:
        return Accuracy(
            doubt=self._evolution.search.doubt() if self.recorder.done == len(self.recorder.times) else ""
        )

    def mark(self) -> Callable[[], dict[str, Any]]:
        record = self._evolution.search.marked()
        return lambda: {"t": float(self.recorder.times[0]), "orders": record()}

    def resume(self, saved: dict[str, Any], expectations: Sequence[Array]) -> bool:
        if "orders" in saved:
            self._evolution.search.restore(saved["orders"])
        return "orders" in saved


def _block_seconds(model: Model, state: State, recorder: Recorder, rtol: float) -> float:
    from gendicke.engine.moments.rival import evolution_seconds

    operators = None if recorder.any_state else list(recorder.observables.operators.values())
    return evolution_seconds(model, state, recorder.times, operators, rtol)


class Choosing(Route):
    """Tries moments and the route that `exact()` makes, as `method` says, and stands for the one in hand."""

    def __init__(
        self,
        model: Model,
        state: State,
        recorder: Recorder,
        rtol: float,
        method: Method,
        exact: Callable[[], Route],
    ) -> None:
        super().__init__(recorder)
        involved = union(model.parts, recorder.observables.parts)
        if involved and not recorder.any_state:
            state = state.ptrace(*involved)
        self._model, self._state, self._rtol, self._exact = model, state, rtol, exact
        # A method of this object would tie it into a circle, which keeps a finished run's memory for long.
        block_seconds = functools.partial(_block_seconds, model, state, recorder, rtol)
        self._order, self._attempts = method.order, Attempts(method, model, state, block_seconds)
        self._meters = iter(self._attempts)
        self._meter: Meter | None = None
        self._route: Route | None = None

    def _in_hand(self) -> Route:
        while self._route is None:
            self._meter = next(self._meters)
            try:
                if self._meter is None:
                    self._route = self._exact()
                else:
                    arguments = self._model, self._state, self.recorder, self._rtol
                    self._route = ByMoments(*arguments, self._order, self._meter)
            except Exception as error:
                self._attempts.failed(self._meter, error)
        return self._route

    def start(self) -> "Choosing":
        """Make the first route, so that what is refused is refused before a checkpoint is written."""
        self._in_hand()
        return self

    def run(self, tick: Tick) -> Iterator[None]:
        while True:
            route = self._in_hand()
            try:
                yield from route.run(tick)
                return
            except Exception as error:
                if self._meter is not None and self.recorder.done:  # it came from a function in e_ops
                    raise
                self._attempts.failed(self._meter, error)
                self._route = None
                self.recorder.forget()

    def expectations(self) -> Sequence[Array]:
        return (
            self._route.expectations()
            if self._route
            else list(np.zeros((len(self.recorder.observables.operators), 0)))
        )

    def stats(self) -> dict[str, Any]:
        return self._route.stats() if self._route else {}

    def accuracy(self) -> Accuracy:
        return self._route.accuracy() if self._route else Accuracy()

    def mark(self) -> Callable[[], dict[str, Any]] | None:
        return self._route.mark() if self._route else None

    def resume(self, saved: dict[str, Any], expectations: Sequence[Array]) -> bool:
        """A run that had gone on to blocks goes on with them."""
        if "orders" not in saved and self._meter is not None and self._attempts.name == "auto":
            self._route = None
        route = self._in_hand()
        return ("orders" in saved) == (self._meter is not None) and route.resume(saved, expectations)
