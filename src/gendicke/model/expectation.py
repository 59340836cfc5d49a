"""Expectation values."""

from typing import Any

import numpy as np

from gendicke.model.operator import Operator, as_operator, words_of
from gendicke.model.state import State, as_state


def mean(operator: Operator, state: State) -> complex:
    """Tr(operator · state), with no checks."""
    terms = operator._terms.items()
    return complex(sum(value * state._moment(words_of(product, state.parts)) for product, value in terms))


def expect(op: Any, state: Any) -> Any:
    """Tr(op ρ): real if `op` is Hermitian, and otherwise complex.

    As in QuTiP, a list of states gives an array, and a list of operators gives a list.

    >>> import gendicke as gd
    >>> atoms = gd.Atoms(4)
    >>> gd.expect(atoms.Jz**2, atoms.dicke(2, -2))
    4.0
    """
    if isinstance(op, list | tuple):
        return [expect(each, state) for each in op]
    if isinstance(state, list | tuple):
        return np.array([expect(op, each) for each in state])
    operator = as_operator(op, "op")
    value = mean(operator, as_state(state, "state", operator.parts))
    return value.real if operator.isherm else value
