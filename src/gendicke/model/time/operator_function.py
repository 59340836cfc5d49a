"""A function of time that returns an operator, as a sum of fixed operators with coefficients.

Its products of generators are collected at some times, and those whose coefficients stay in proportion share
one. Every later value is checked against that form. One that does not fit raises `Unforeseen`, and the
reader then starts again with that time among the others.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gendicke.model.operators.expression import Chain
from gendicke.model.operators.operator import Operator, as_operator
from gendicke.model.part import union
from gendicke.model.time.coefficient import Coefficient, Formula
from gendicke.model.time.pieces import random_function
from gendicke.support.arrays import Array

_PROPORTIONAL = 1e-13
_MOST_KNOWN = 2**16  # values that are kept, since each coefficient is probed at the same times


class Unforeseen(ValueError):
    def __init__(self, name: str, t: float) -> None:
        super().__init__(
            f"{name} has a term at t = {t:g} that it had at none of the times that were probed. "
            "Name that time in breakpoints, or write it as a list [H0, [H1, f], ...]."
        )
        self.t = t


class OperatorFunction:
    """`pieces` holds each fixed operator with its coefficient, which is None for the constant one."""

    def __init__(
        self, function: Callable[[float], Any], name: str, times: Sequence[float], formula: Formula
    ) -> None:
        self._function, self._name = function, name
        values = [self._operator(t) for t in times]
        for t, value in zip(times, values, strict=True):
            if self._operator(t) != value:
                raise random_function(name, t)
        parts = union(*(value.parts for value in values))
        self._constant: dict[Chain, complex] = {}
        self._ratios: dict[Chain, tuple[Chain, complex]] = {}
        """For each product that varies, the product that it follows and the ratio between them."""
        leaders: dict[Chain, Array] = {}
        sums = [value.chains for value in values]
        functions = {chain for value in values for chain in value.function_part.chains}
        if 2 * len(functions) > len(values) + 2 * max(value.term_count for value in values):
            raise TypeError(
                f"{name} holds an expm() or a gd.function whose argument or f changes with t. Only the "
                "coefficients may: build those operators once, outside the function of t. For a turning "
                "frame write out its terms, such as np.exp(1j * omega * t) * atoms.Jp."
            )
        for product in dict.fromkeys(product for terms in sums for product in terms):
            own = np.array([terms.get(product, 0) for terms in sums], dtype=complex)
            if (own == own[0]).all():
                self._constant[product] = complex(own[0])
                continue
            peak = np.abs(own).argmax()
            for leader, other in leaders.items():
                ratio = own[peak] / other[peak] if other[peak] else 0
                if (np.abs(own - ratio * other) <= _PROPORTIONAL / 4 * np.abs(own)).all():
                    self._ratios[product] = leader, complex(ratio)
                    break
            else:
                leaders[product], self._ratios[product] = own, (product, 1)
        self._leaders, self._formula = list(leaders), formula
        self._known: dict[float, list[complex]] = {}
        self.pieces: list[tuple[Operator, Coefficient | None]] = [
            (Operator.from_chains(parts, self._constant), None)
        ]
        for index, leader in enumerate(leaders):
            terms = [(product, ratio) for product, (own, ratio) in self._ratios.items() if own == leader]
            self.pieces.append((Operator.from_chains(parts, dict(terms)), self._as_coefficient(index)))

    @property
    def witness(self) -> Coefficient:
        """Zero, but probing it checks the function even if it has seemed constant so far."""
        return self._as_coefficient(-1)

    def _as_coefficient(self, index: int) -> Coefficient:
        function, formula = functools.partial(self._coefficient, index), self._formula
        return Coefficient(function, self._name, formula.contents.knots, costly=True, formula=formula)

    def _operator(self, t: float) -> Operator:
        return as_operator(self._function(t), f"The value of {self._name} at t = {t:g}")

    def _coefficient(self, index: int, t: float) -> complex:
        values = self._known.get(t)
        if values is None:
            terms = self._operator(t).chains
            expected = {own: ratio * terms.get(leader, 0) for own, (leader, ratio) in self._ratios.items()}
            expected.update(self._constant)
            for own in terms.keys() | expected.keys():
                value = terms.get(own, 0)
                if abs(value - expected.get(own, 0)) > _PROPORTIONAL * abs(value):
                    raise Unforeseen(self._name, t)
            if len(self._known) > _MOST_KNOWN:
                self._known.clear()
            values = self._known[t] = [*(terms.get(leader, 0) for leader in self._leaders), 0]
        return values[index]
