"""Solvers for ensembles of identical open quantum systems."""

import importlib
from typing import Any

_HOMES = {
    "model.atoms": "Atoms",
    "model.mode": "Mode",
    "model.one_atom": "sigmax sigmay sigmaz sigmap sigmam",
    "model.operator": "Operator",
    "model.state": "State",
    "model.composite": "tensor",
    "support.errors": "ConvergenceError AccuracyWarning CutoffWarning",
    "solvers.result": "Result Interrupted",
    "solvers.mesolve": "mesolve",
    "solvers.mcsolve": "mcsolve",
    "solvers.sweep": "sweep",
    "solvers.steadystate": "steadystate",
    "solvers.liouvillian": "liouvillian",
    "solvers.correlation": "correlation g2",
    "solvers.spectrum": "spectrum",
    "model.expectation": "expect",
    "measures": "variance entropy purity fidelity trace_distance negativity concurrence qfi squeezing "
    "mutual_information",
    "io": "save load to_qutip from_piqs",
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "su4"):
        return importlib.import_module(f"gendicke.{name}")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"gendicke.{module}"), name)
    raise AttributeError(f"module 'gendicke' has no attribute {name!r}")
