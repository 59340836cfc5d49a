"""Whether what seems to be conserved really is.

A term of size δ that breaks a conservation law gives a rate δ², which rounding soon hides. But on the steady
states a conserved Q commutes with G and with each jump, and there the term shows as δ itself. One that acts
only through several steps shows as a higher power, in entries far below the rounding of the largest. So each
entry is also held against its own error.
"""

import functools
import warnings
from collections.abc import Iterator

import numpy as np

from gendicke.engine.basis.space import BasisMatrix
from gendicke.engine.linalg.lu import LU
from gendicke.engine.linalg.matrices import EPSILON, links, norm_of
from gendicke.engine.linalg.null_vector import SIGNIFICANT, null_vector
from gendicke.engine.steady import conserved
from gendicke.engine.steady.projection import Projection
from gendicke.engine.steady.system import System
from gendicke.engine.terms.frame import split_off_charges
from gendicke.model.lindblad import Model
from gendicke.model.operators.operator import Operator
from gendicke.support.errors import AccuracyWarning, ConvergenceError, user_stacklevel

_COMMUTATOR_NOISE = 30 * EPSILON  # times the ratio of the fastest rate to the slowest one that was seen
_FAINT = 1e-10  # of an operator's largest term: a smaller one may not show even in a commutator
_HIDDEN_BY_NOISE, _NEVER_FAINT = 1e3, 1e-4  # slow rates make the commutator noisy, so that it hides more
_CANCELLED = 8 * EPSILON
_SHIFT = 1e3 * EPSILON  # of the fastest rate
_MOST_COLUMNS = 64  # of the steady state, the fullest, on which entries are compared


def slow_rate_error() -> ConvergenceError:
    return ConvergenceError(
        "The steady state did not converge: a term of H or c_ops breaks a conservation law, but so faintly "
        "that its rate is lost in the rounding of the fastest one. Leave that term out to get the state that "
        "lasts until it acts, or make it larger."
    )


class _Conservation:
    """What seems conserved in a Hermitian system, given its projection on the steady states."""

    def __init__(self, system: System, projection: Projection) -> None:
        self._system = system
        random, backward = np.random.default_rng(0), Projection(system.adjoint())
        self._conserved = system.as_operator(backward(random.standard_normal(system.size))[0])
        steady = projection(system.populations.astype(float))[0]  # it covers every steady state
        self._ket = system.as_operator(steady) @ random.standard_normal(system.layout.space.size)
        self.noise = _COMMUTATOR_NOISE * max(backward.stiffness, projection.stiffness)

    def survives(self, operator: BasisMatrix) -> bool:
        """Each operator is compared with its own size, so a faint one shows in full."""
        K, Q, ket = operator.to_scipy(), self._conserved, self._ket
        allowed = self.noise * norm_of(K) * norm_of(Q) * np.linalg.norm(ket)
        return bool(np.linalg.norm(K @ (Q @ ket) - Q @ (K @ ket)) <= allowed)

    def is_exact(self) -> bool:
        return all(map(self.survives, (self._system.group.effective, *self._system.group.jumps)))


def _residue(matrix: BasisMatrix) -> float:
    """The largest entry, beside the largest of all, that is only what rounding left of a zero."""
    shares = np.abs(matrix.values) / (np.abs(matrix.values).max(initial=0) or 1)
    return float(shares[shares < _CANCELLED].max(initial=0))


def _holds_entry_by_entry(system: System) -> bool:
    """Whether [K, Q] ρ is zero within its errors, for each jump K and a random conserved Q and steady ρ."""
    shift, rates = _SHIFT * max(system.norm, system.loss.max()), system.rounded_rates
    factors, pairs = LU(system.shifted(shift)), 2 - system.populations  # a coherence counts twice in Tr(Q ρ)
    left = null_vector(system.matrix.T, rates, functools.partial(factors.solve, adjoint=True), shift)
    Q, of_Q = (system.as_operator(own / pairs) for own in left)
    rho, of_rho = map(system.as_operator, null_vector(system.matrix, rates, factors.solve, shift))
    columns = np.argsort(-np.abs(rho.diagonal()))[:_MOST_COLUMNS]
    rho, of_rho, of_Q = rho[:, columns].toarray(), np.abs(of_rho[:, columns].toarray()), abs(of_Q)
    residue = max(map(_residue, (system.group.effective, *system.group.jumps)))
    for jump in (own.to_scipy() for own in system.group.jumps):
        commutator, sizes = jump @ Q - Q @ jump, abs(jump)
        rounding = EPSILON * norm_of(jump) * links(jump)
        errors = (sizes @ of_Q + of_Q @ sizes + rounding @ abs(Q) + abs(Q) @ rounding) @ np.abs(rho)
        errors += abs(commutator) @ of_rho + residue * norm_of(jump)
        if (np.abs(commutator @ rho) > SIGNIFICANT * errors).any():
            return False
    return True


def _faint_terms(operator: Operator, share: float, beside: float = 0) -> Iterator[Operator]:
    """Those hidden by the largest term, or by a number `beside`; then those that these hide, and so on."""
    terms = (operator - operator.constant).polynomial_part.terms
    limit = share * max([beside, *map(abs, terms.values())])
    if faint := [term for term in terms.items() if abs(term[1]) < limit]:
        yield (part := Operator(operator.parts, faint))
        yield from _faint_terms(part, share)


def check_conservation(model: Model, system: System, projection: Projection) -> None:
    """For a conservation law that the closed classes do not explain. It raises or warns."""
    if not system.norm:
        return
    conservation, space = _Conservation(system, projection), system.layout.space
    factorises = isinstance(projection.solver, LU)
    if not conservation.is_exact() or (factorises and not _holds_entry_by_entry(system)):
        raise slow_rate_error()
    named = {f"c_ops[{jump.position}]": jump.operator for jump in model.collective}
    named["H"] = split_off_charges(model.hamiltonian, space.parts, space.symmetry)[0]
    share = float(np.clip(_HIDDEN_BY_NOISE * conservation.noise, _FAINT, _NEVER_FAINT))
    for name, operator in named.items():
        # H is checked as a part of G = -iH - Σ c†c / 2, so the decay hides its terms too.
        hidden = _faint_terms(operator, share, conserved.fastest_rate(model) if name == "H" else 0)
        faint = next((part for part in hidden if not conservation.survives(space.matrix(part))), None)
        if faint is not None:
            warnings.warn(
                f"The terms {faint} of {name} break a conservation law, but are too small beside the others "
                "for double precision. The result is the state that lasts until they act. If they are only "
                "rounding, as from cos(π/2), leave them out.",
                AccuracyWarning,
                stacklevel=user_stacklevel(),
            )
