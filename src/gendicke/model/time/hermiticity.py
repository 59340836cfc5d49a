"""Refusing an H that is not Hermitian, at any time."""

import warnings
from collections.abc import Sequence

import numpy as np

from gendicke.model.operators.operator import Operator
from gendicke.model.time.coefficient import Coefficient
from gendicke.support.arrays import Array
from gendicke.support.errors import AccuracyWarning, user_stacklevel

_NOTICEABLE = 1e-9  # of the largest value that a product's coefficient has in the run
_NOTICEABLE_LOSS = 1e-6  # over the run, from an imaginary part beside an optical frequency
_EPSILON = float(np.finfo(float).eps)


def require_hermitian(hamiltonian: Operator, when: str = "") -> None:
    if not hamiltonian.isherm:
        raise ValueError(
            f"H must be Hermitian, but{when} H - H† = {hamiltonian - hamiltonian.dag()}. "
            "Add the missing conjugate terms; losses belong in c_ops."
        )


def require_hermitian_throughout(
    constant: Operator, drives: Sequence[tuple[Operator, Coefficient]], times: Array
) -> None:
    """Check H at the one of `times` where each of its products is furthest from Hermitian."""
    operators = [constant, *(operator for operator, _ in drives)]
    factors = np.column_stack(
        [np.ones(len(times)), *(coefficient.sample(times) for _, coefficient in drives)]
    )
    if not all(operator.is_polynomial for operator in operators):
        # Only its values tell whether a function is Hermitian. H - H† is linear in the factors, so these
        # times, whose factors span those of all others, stand for them all.
        from scipy import linalg

        rows = np.hstack([factors.real, factors.imag]) / np.tile(np.abs(factors).max(axis=0).clip(1e-300), 2)
        for at in linalg.qr(rows.T, mode="r", pivoting=True)[1][: rows.shape[1]]:
            terms = (f * operator for f, operator in zip(factors[at], operators, strict=True))
            require_hermitian(sum(terms, Operator(())), f" at t = {times[at]:g}")
        return
    plain = [operator.normal_ordered() for operator in operators]
    adjoint = [operator.dag().normal_ordered() for operator in operators]
    for product in set().union(*plain, *adjoint):
        own, mirrored = (np.array([terms.get(product, 0) for terms in side]) for side in (plain, adjoint))
        excess = np.abs(factors @ own - factors.conj() @ mirrored)
        size = (np.abs(factors) @ (np.abs(own) + np.abs(mirrored))).max()
        if excess.max() > _NOTICEABLE * size:
            at = excess.argmax()
            terms = (f * operator for f, operator in zip(factors[at], operators, strict=True))
            require_hermitian(sum(terms, Operator(())), f" at t = {times[at]:g}")
        elif excess.max() > _EPSILON * size and excess.max() * np.ptp(times) > _NOTICEABLE_LOSS:
            warnings.warn(
                f"H is not quite Hermitian: at t = {times[excess.argmax()]:g} a term of H - H† is "
                f"{excess.max():.2g}, beside {size / 2:.2g} in H. That is too little to tell from rounding, "
                "and is left out. Losses belong in c_ops.",
                AccuracyWarning,
                stacklevel=user_stacklevel(),
            )
            return
