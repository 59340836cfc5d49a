"""Run the benchmarks, check every timed answer, and print the tables of docs/performance.md.

    python benchmarks/run.py [--quick] [section ...]

Run nothing else meanwhile. The exit status is 1 if an answer is wrong; a missed target is only marked.
"""

import argparse
import sys

import evolution
import scaling
import steady
import trajectories

SECTIONS = {
    "peers": [evolution.against_peers, evolution.dicke_against_piqs],
    "sizes": [evolution.large_sizes, evolution.closed_form],
    "scaling": [scaling.growth],
    "kernel": [evolution.kernel, evolution.start_up],
    "steady": steady.SECTIONS,
    "trajectories": [trajectories.against_qutip, trajectories.large_sizes],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="smaller sizes, in under two minutes")
    parser.add_argument("sections", nargs="*", help=f"some of: {', '.join(SECTIONS)}")
    options = parser.parse_args()
    for name in set(options.sections) - set(SECTIONS):
        parser.error(f"no section is called {name!r}; choose from {', '.join(SECTIONS)}")
    correct = True
    for name in options.sections or SECTIONS:
        heading = f"\n## {name}\n\n| Workload | Measured | Target |\n|---|---|---|\n"
        for row in (row for function in SECTIONS[name] for row in function(options.quick)):
            verdict = ("" if row.met else ", **missed**") + ("" if row.correct else " **WRONG ANSWER**")
            print(f"{heading}| {row.workload} | {row.measured} | {row.target}{verdict} |", flush=True)
            heading, correct = "", correct and row.correct
    return 0 if correct else 1


if __name__ == "__main__":
    sys.exit(main())
