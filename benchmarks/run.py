"""Run the benchmarks, check every timed answer, and print the figures of docs/performance.md.

    python benchmarks/run.py [--quick] [section ...]

Run nothing else meanwhile. The exit status is 1 if an answer is wrong; a missed target is only marked.
"""

import argparse
import sys

import basis
import costs
import equilibrium
import evolution
import moments
import pumping
import scaling
import scan
import settling
import spectral
import steady
import time_dependence
import trajectories

SECTIONS = {
    "moments": moments.SECTIONS,
    "peers": [evolution.against_peers],
    "sizes": [evolution.large_sizes, evolution.closed_form],
    "basis": basis.SECTIONS,
    "time": time_dependence.SECTIONS,
    "kernel": [evolution.kernel, evolution.start_up],
    "steady": steady.SECTIONS,
    "settling": settling.SECTIONS,
    "pumping": pumping.SECTIONS,
    "spectral": spectral.SECTIONS,
    "equilibrium": equilibrium.SECTIONS,
    "trajectories": trajectories.SECTIONS,
    "scaling": [scaling.growth],
    "scan": [scan.scan],
}
ON_REQUEST = {
    "costs": costs.SECTIONS,
    "long": [evolution.dicke_against_piqs, *settling.LONG, *pumping.LONG, *spectral.LONG],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="smaller sizes, in a few minutes")
    named = f"some of: {', '.join(SECTIONS)}; and, only when named, {', '.join(ON_REQUEST)}"
    parser.add_argument("sections", nargs="*", help=named)
    options, known = parser.parse_args(), SECTIONS | ON_REQUEST
    for name in set(options.sections) - set(known):
        parser.error(f"no section is called {name!r}; choose from {', '.join(known)}")
    correct = True
    for name in options.sections or SECTIONS:
        heading = f"\n## {name}\n\n| Workload | Measured | Target |\n|---|---|---|\n"
        for row in (row for function in known[name] for row in function(options.quick)):
            verdict = ("" if row.met else ", **missed**") + ("" if row.correct else " **WRONG ANSWER**")
            print(f"{heading}| {row.workload} | {row.measured} | {row.target}{verdict} |", flush=True)
            heading, correct = "", correct and row.correct
    return 0 if correct else 1


if __name__ == "__main__":
    sys.exit(main())
