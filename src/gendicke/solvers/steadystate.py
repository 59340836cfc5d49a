"""The steady state."""

import time
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gendicke.engine.cutoffs import Cut, Edges, solve_with_cutoffs
from gendicke.engine.moments.costs import Meter
from gendicke.model.equation import HamiltonianLike, JumpsLike, read_model
from gendicke.model.lindblad import Model
from gendicke.model.operators.operator import Operator
from gendicke.model.part import ModePart, union
from gendicke.model.states.state import State, as_state
from gendicke.model.states.steady_state import SteadyState, SteadyStats
from gendicke.model.time.kicks import KicksLike
from gendicke.model.time.period import as_period
from gendicke.solvers.liouvillian import initial_of
from gendicke.solvers.method import Attempts, Method, read_method, solve_by
from gendicke.support.aliases import GridLike
from gendicke.support.checks import as_rtol
from gendicke.support.errors import CutoffWarning, user_stacklevel
from gendicke.support.progress import Activity
from gendicke.support.threads import one_blas_thread

if TYPE_CHECKING:
    from gendicke.engine.steady.steady import Steady

_DEFAULT_RTOL = 1e-8
_PERIODS_CHECKED = 8
_MOST_ON_SUSPICION = 200  # Fock levels that are spent on a bright branch that may not exist
_ITERATIONS = ("gmres", "lgmres", "bicgstab")
_QUTIP_METHODS = (
    *("direct", "eigen", "svd", "power", "propagator", "iterative"),
    *(f"{family}-{iteration}" for family in ("iterative", "power") for iteration in _ITERATIONS),
)
_QUTIP_TUNING = {
    *("use_rcm", "use_wbm", "use_precond", "weight", "sparse", "atol", "tol", "maxiter"),
    *("power_tol", "power_maxiter", "power_eps", "propagator_T", "propagator_tol", "propagator_max_iter"),
}


def steadystate(
    H: HamiltonianLike,
    c_ops: JumpsLike = (),
    *,
    initial: State | None = None,
    period: float | None = None,
    kicks: KicksLike = None,
    args: Mapping[str, Any] | None = None,
    breakpoints: GridLike | None = None,
    method: str = "auto",
    order: int | None = None,
    solver: str | None = None,
    rtol: float = _DEFAULT_RTOL,
    progress: bool | None = None,
    **tuning: object,
) -> SteadyState:
    """The ρ of trace 1 with -i[H, ρ] + Σ_c (c ρ c† - {c†c, ρ} / 2) = 0.

    Parameters
    ----------
    H, c_ops
        As for `gd.mesolve`, with no time dependence unless there is a `period`. H may be a `Liouvillian`.
    initial
        Where the model has several steady states, the result is the one that this state relaxes to.
        Without it such a model raises `ValueError`.
    period
        The time T after which H, `c_ops` and `kicks` repeat. The result is then the periodic state, which
        one period returns to itself, at t = 0 and after any kick at that time.
    kicks, args, breakpoints
        As for `gd.mesolve`, for a model with a `period`. The kicks of one period are enough.
    method
        `"blocks"` solves for the whole density matrix, and `"moments"` expands about the stable points of
        mean-field theory, for any number of atoms. `"auto"` takes moments only if blocks cannot fit. QuTiP's
        names, such as `"direct"` and `"power"`, mean `"blocks"`.
    order
        The order of the moments; 1 is mean-field theory. By default it rises until they have settled.
    solver, **tuning
        QuTiP's choice of a linear solver, which means "blocks", and its settings such as `use_rcm`, which
        have no effect: the linear solver is chosen by its cost.
    rtol
        The summed error of the entries that is allowed. A larger one gives a `gd.AccuracyWarning`, and a
        result that is of no use raises `gd.ConvergenceError`.
    progress
        Whether to show a clock and the present stage. By default it appears after two seconds in a terminal
        or notebook.

    Returns
    -------
    SteadyState
        A `State` that also has `method`, `residual` and `stats`.

    Examples
    --------
    >>> import gendicke as gd
    >>> atoms = gd.Atoms(100)
    >>> state = gd.steadystate(0, [0.1 * atoms.Jm, 0.5**0.5 * atoms.each(gd.sigmap())])
    >>> round(gd.expect(atoms.Jz, state), 6), state.method
    (25.47035, 'sparse LU')
    """
    began = time.perf_counter()
    how, rtol = read_method(_read_method(method, solver, tuning), order), as_rtol(rtol)
    period, initial = as_period(period), initial_of(H, initial)
    # Over a few periods, so that a function that does not repeat is noticed.
    times = None if period is None else period * np.array([0.0, _PERIODS_CHECKED])
    model = read_model(
        H,
        c_ops,
        solver="steadystate",
        times=times,
        args=args,
        breakpoints=breakpoints,
        kicks=kicks,
        period=period,
    )
    with Activity("steadystate", progress), one_blas_thread:
        state = _solve(model, initial, rtol, how)
    state.stats["time"] = time.perf_counter() - began
    return state


def _read_method(method: str, solver: str | None, tuning: dict[str, object]) -> str:
    for name in tuning.keys() - _QUTIP_TUNING:
        fix = " Pass the state to start from as initial=." if name in ("rho", "rho0") else ""
        raise TypeError(f"steadystate() got an unexpected keyword argument {name!r}.{fix}")
    if method not in ("auto", "blocks", "moments", *_QUTIP_METHODS):
        raise ValueError(
            f"method must be 'auto', 'blocks', 'moments' or one of QuTiP's, such as 'direct', got {method!r}."
        )
    if solver is not None and not isinstance(solver, str):
        raise TypeError(f"solver must be a name such as 'spsolve', got {solver!r}. It can be left out.")
    return "blocks" if method in _QUTIP_METHODS or (method == "auto" and solver) else method


def _solve(model: Model, initial: State | None, rtol: float, how: Method) -> SteadyState:
    from gendicke.engine.moments.rival import steady_seconds

    require_steady_call(model, "steadystate", initial)
    if model.coefficients or model.kicks:
        if how.name == "moments":
            raise ValueError(
                'A periodic state is found by blocks alone, so period= cannot go with method="moments" or '
                "order=. Leave them out, or evolve with gd.mesolve(..., period=T) until the state repeats."
            )
        return _by_blocks(model, initial, rtol)
    parts = model.parts if initial is None else initial.parts

    def by_moments(meter: Meter) -> SteadyState:
        from gendicke.engine.moments.steady import steady_state

        state, stats = steady_state(model, parts, initial, rtol, how.order, meter)
        return SteadyState(state, cast(SteadyStats, stats))

    attempts = Attempts(how, model, initial, lambda: steady_seconds(model, initial, None, rtol))
    return solve_by(attempts, lambda: _by_blocks(model, initial, rtol), by_moments)


def _by_blocks(model: Model, initial: State | None, rtol: float) -> SteadyState:
    from gendicke.engine.basis.cutoff import warn_of_cutoffs

    steady = settle(model, "steadystate", initial, rtol=rtol)
    warn_of_cutoffs(steady.edges)
    return SteadyState(steady.state, steady.stats)


def require_steady_call(
    model: Model, solver: str, initial: State | None, observables: Sequence[Operator] = ()
) -> None:
    from gendicke.engine.steady.conserved import require_dissipation

    require_dissipation(model, solver)
    if initial is not None:
        as_state(initial, "initial", union(model.parts, *(operator.parts for operator in observables)))


def settle(
    model: Model,
    solver: str,
    initial: State | None,
    observables: Sequence[Operator] = (),
    rtol: float = _DEFAULT_RTOL,
) -> "Steady":
    """The steady state of the parts that the model, the observables and `initial` mention.

    A mode with no cutoff gets one, which the state's parts carry. The caller warns of the `edges`.
    """
    from gendicke.engine.moments.mean_field.brightness import least_levels, possible_levels
    from gendicke.engine.steady.steady import judge, steady_state

    require_steady_call(model, solver, initial, observables)

    chosen: dict[ModePart, int] = {}

    def solve(cut: Cut) -> tuple["Steady", Edges]:
        if model.coefficients or model.kicks:
            from gendicke.engine.steady.periodic import periodic_state

            steady = periodic_state(cut.model, cut.parts, cut.state, rtol)
        else:
            steady = steady_state(cut.model, cut.parts, cut.state, observables, rtol, cut.exceeded)
        chosen.update(cut.cutoffs)
        if cut.cutoffs:
            steady.stats["cutoffs"] = list(cut.cutoffs.values())
        return steady, steady.edges

    possible = possible_levels(model)
    least = least_levels(model) | {
        mode: count for mode, count in possible.items() if count <= _MOST_ON_SUSPICION
    }
    steady, edges = solve_with_cutoffs(solve, model, initial, rtol, observables, least)
    for mode, count in possible.items():
        if count > max(chosen[mode], _MOST_ON_SUSPICION):
            warnings.warn(
                f"The steady state fits in {chosen[mode]} Fock levels. But the model has functions of "
                f"operators, and a brighter branch, of up to {count:,} levels, cannot be ruled out. Choose "
                "the cutoff yourself, with gd.Mode(levels).",
                CutoffWarning,
                stacklevel=user_stacklevel(),
            )
    judge(steady, rtol)
    return steady._replace(edges=edges)
