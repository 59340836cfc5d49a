"""The cost constants of `engine/linalg/lu.py` and `engine/steady/` beside what is measured.

Run it as `python benchmarks/steady_costs.py`. Estimates are in brackets.
"""

import time

import numpy as np
from settling import problem

from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.steady.choice import Planner, Way
from gendicke.engine.steady.estimate import estimate_steady
from gendicke.engine.steady.system import System
from gendicke.engine.steady.unique import solve_unique
from gendicke.engine.terms.build import build_terms
from gendicke.model.equation import read_model

LONGEST = 3  # seconds, by the estimate; a slower way is not run
CASES = [
    *(("driven", Z) for Z in (24, 60)),
    ("pumped", 300),
    ("ising", 40),
    *(("laser", Z, Z + 12) for Z in (6, 16)),
    *(("dicke", Z, 2 * Z + 4) for Z in (4, 8)),
    ("slow", 4, 20),
]

if __name__ == "__main__":
    for case in CASES:
        own = problem(*case)
        model = read_model(own.H, own.c_ops, solver="costs")
        terms = build_terms(model, model.parts, Symmetry.of(model, model.parts), rotating=True)
        system = System.of_populations(terms)
        print(f"{case}: {system.size:,} unknowns ({estimate_steady(model, model.parts).seconds:.2g} s)")
        planner = Planner(system, np.zeros(system.size))
        for way in Way:
            if (plan := planner.plan(way)).seconds(2) < LONGEST:
                began = time.process_time()
                sweeps = solve_unique(system, 1e-8, [way]).iterations
                seconds = time.process_time() - began
                print(f"    {way}: {seconds:.2g} s ({plan.seconds(2):.2g})", end=", ")
                print(f"{sweeps} steps ({2 * plan.sweeps:.0f})")
