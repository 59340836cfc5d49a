"""The steady state."""

import time
from typing import Any

from gendicke.model.equation import read_model
from gendicke.model.state import State, as_state


def steadystate(H: Any, c_ops: Any, *, initial: State | None = None) -> State:
    """The ρ of trace 1 with -i[H, ρ] + Σ_c (c ρ c† - {c†c, ρ} / 2) = 0.

    Parameters
    ----------
    H, c_ops
        As for `gd.mesolve`, with no time dependence.
    initial
        Where the model has several steady states, the result is the one that this state relaxes to.
        Without it such a model raises `ValueError`.

    The state also has `method`; `residual`, which is |Lρ| / (|L| |ρ|); and a dict `stats`, whose `error`
    estimates the summed error of the entries. A failure to converge raises `gd.ConvergenceError`.

    >>> import gendicke as gd
    >>> atoms = gd.Atoms(100)
    >>> state = gd.steadystate(0, [0.1 * atoms.Jm, 0.5**0.5 * atoms.each(gd.sigmap())])
    >>> round(gd.expect(atoms.Jz, state), 6), state.method
    (25.47035, 'sparse LU')
    """
    from gendicke.engine.stationary.conserved import require_dissipation
    from gendicke.engine.stationary.steady import steady_state

    began = time.perf_counter()
    model = read_model(H, c_ops, solver="steadystate")
    require_dissipation(model, "steadystate")
    parts = model.parts if initial is None else as_state(initial, "initial", model.parts).parts
    state, stats = steady_state(model, parts, initial)
    stats["time"] = time.perf_counter() - began
    vars(state).update(method=stats["method"], residual=stats["residual"], stats=stats)
    return state
