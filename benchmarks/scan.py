"""Every solver over a range of Z and of stiffness, as a figure in which a bad change of method is a jump.

A point counts as wrong if its solver warns. The other sections check values.
"""

import itertools
import math
import warnings

import numpy as np
import settling
import spectral
from measure import Row, duration, timed, times
from workloads import SM, SZ, TIMES, workload

import gendicke as gd

FIGURE = "scan.png"
STIFFNESS = [10.0**k for k in range(7)]
_COLOURS = 6  # of the style, after which they repeat
QUIET = {"progress": False}


def _jumps(atoms, collective=1.0, local=0.1):
    noise = [math.sqrt(local) * atoms.each(one) for one in (SM, SZ / 2)]
    return [math.sqrt(collective / atoms.n) * atoms.Jm, *noise]


def evolved(name):
    return lambda Z: workload(name, Z).solve(method="auto")


def ket(Z):
    atoms = gd.Atoms(Z)
    gd.sesolve(atoms.Jx**2 / Z + atoms.Jz / 2, atoms.excited(), TIMES, e_ops=[atoms.Jz], **QUIET)


def jumped(Z):
    atoms = gd.Atoms(Z)
    gd.mcsolve(atoms.Jx, atoms.ground(), TIMES, _jumps(atoms), e_ops=[atoms.Jz], ntraj=10, seed=1, **QUIET)


def measured(Z):
    atoms = gd.Atoms(Z)
    start, probe = atoms.coherent(np.pi / 2), [atoms.Jz / math.sqrt(Z)]
    gd.smesolve(0, start, TIMES / 10, _jumps(atoms)[2:], probe, e_ops=[atoms.Jz], ntraj=1, seed=1, **QUIET)


def steady(name, levels=lambda Z: None):
    return lambda Z: settling.solve(name, Z, levels(Z))


def stiff_model(kind, s, Z):
    """`driven`, with one of its parts s times as fast or as slow."""
    atoms = gd.Atoms(Z)
    fast = {"detuning": s * atoms.Jz, "interaction": s * atoms.Jz**2 / Z}.get(kind, 0)
    rates = (s if kind == "collective rate" else 1), 0.1 / (s if kind == "slow local rates" else 1)
    return atoms, atoms.Jx + fast, _jumps(atoms, *rates)


def stiff_evolution(kind):
    def run(s):
        atoms, H, c_ops = stiff_model(kind, s, 14)
        tlist = TIMES * (s if kind == "long run" else 1)
        gd.mesolve(H, atoms.ground(), tlist, c_ops, e_ops=[atoms.Jz], method="blocks", **QUIET)

    return run


def stiff_steady(kind):
    return lambda s: gd.steadystate(*stiff_model(kind, s, 50)[1:], method="blocks", **QUIET)


def stiff_cavity(kind):
    def run(s):
        atoms, mode = gd.Atoms(6), gd.Mode(20)
        detuning, emission = (s, 0.2) if kind == "detuning" else (1, 0.2 / s)
        H = mode.n + detuning * atoms.Jz + 0.7 * (mode.a + mode.a.dag()) * atoms.Jx
        return gd.steadystate(H, [mode.a, math.sqrt(emission) * atoms.each(SM)], method="blocks", **QUIET)

    return run


def _gap(model):
    return lambda x: model(x).gap(**QUIET)


def _spectrum(model):
    return lambda x: spectral.emitted(model(x))


def _correlation(model):
    return lambda x: spectral.correlated(model(x), TIMES)


def _slowed(s):
    return spectral.driven(24, 0.1 / s)


_SMALL, _WIDE = [8, 11, 15, 20, 26, 34, 44], [1, 2, 4, 8, 16, 30, 55, 90, 120, 160, 300, 10**4]
PANELS = {
    ("evolution", "Z"): {
        "mesolve, driven": (evolved("driven"), _WIDE),
        "mesolve, modulated": (evolved("modulated"), _WIDE),
        "mesolve, burst": (evolved("burst"), [*_WIDE[:-1], 700, 1500, 10**4]),
        "mesolve, tavis": (evolved("tavis"), [1, 2, 4, 8, 14, 22, 32]),
        "sesolve": (ket, [4, 16, 60, 200, 600, 2000, 6000]),
        "mcsolve, driven": (jumped, [4, 16, 60, 200, 600, 2000]),
        "smesolve": (measured, [2, 4, 8, 16, 30, 55]),
    },
    ("steady states", "Z"): {
        "driven": (steady("driven"), [4, 8, 15, 22, 30, 40, 55, 70, 90]),
        "ising": (steady("ising"), [4, 8, 15, 22, 30, 40, 55, 70, 90]),
        "pumped": (steady("pumped"), [4, 16, 60, 200, 390, 410, 1000, 3000, 10**4]),
        "laser": (steady("laser", lambda Z: Z + 12), [2, 4, 6, 9, 13, 18, 24, 30]),
        "dicke": (steady("dicke", lambda Z: Z + 14), [2, 3, 4, 6, 8, 11, 14]),
        "bistable": (steady("bistable", lambda Z: 3 * Z + 12), [2, 3, 4, 6, 8]),
    },
    ("eigenvalues and spectra", "Z"): {
        "gap, crystal": (_gap(spectral.crystal), [12, 25, 50, 100, 200]),
        "gap, driven": (_gap(spectral.driven), _SMALL),
        "spectrum, crystal": (_spectrum(spectral.crystal), [12, 25, 50, 100, 200, 300]),
        "spectrum, driven": (_spectrum(spectral.driven), _SMALL),
        "correlation, driven": (_correlation(spectral.driven), _SMALL),
    },
    ("evolution", "stiffness"): {
        kind: (stiff_evolution(kind), STIFFNESS)
        for kind in ("detuning", "interaction", "collective rate", "long run")
    },
    ("steady states", "stiffness"): {
        kind: (stiff_steady(kind), STIFFNESS)
        for kind in ("detuning", "interaction", "collective rate", "slow local rates")
    }
    | {f"cavity, {kind}": (stiff_cavity(kind), STIFFNESS[:5]) for kind in ("detuning", "slow emission")},
    ("eigenvalues and spectra", "stiffness"): {
        "gap, slow local rates": (_gap(_slowed), STIFFNESS[:5]),
        "spectrum, slow local rates": (_spectrum(_slowed), STIFFNESS[:5]),
        "correlation, slow local rates": (_correlation(_slowed), STIFFNESS[:5]),
    },
}


def _point(run, x):
    """The better of two runs, since the first may load a kernel, and whether they gave no warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return min(timed(run, x, budget=0.1)[0] for _ in range(2)), not caught


def _steepest(curves):
    """The largest factor by which time grows from one point to the next, and where."""
    steps = (
        (later / earlier, f"{label} from {start:,g} to {end:,g}")
        for label, points in curves.items()
        for (start, earlier), (end, later) in itertools.pairwise(points)
    )
    return max(steps)


def scan(quick):
    import matplotlib.pyplot as plt  # here, because every measuring process imports this file

    plt.style.use("gendicke.plot.gallery")
    figure, panels = plt.subplots(2, 3, figsize=(13, 8), sharey=True)
    for axes, ((title, variable), runs) in zip(panels.flat, PANELS.items(), strict=True):
        curves, correct = {}, True
        for label, (run, xs) in runs.items():
            xs = xs[:3] if quick else xs
            seconds, quiet = zip(*(_point(run, x) for x in xs), strict=True)
            curves[label], correct = list(zip(xs, seconds, strict=True)), correct and all(quiet)
            axes.loglog(xs, seconds, "o-" if len(curves) <= _COLOURS else "o:", markersize=3, label=label)
        axes.set(title=title, xlabel="number of atoms $Z$" if variable == "Z" else "stiffness")
        axes.legend(loc="best", fontsize="x-small")
        (factor, where), longest = _steepest(curves), max(t for own in curves.values() for _, t in own)
        measured = f"at most {duration(longest)}; steepest step {times(factor)}, {where}"
        yield Row(f"{title.capitalize()}, over {variable}", measured, correct)
    for axes in panels[:, 0]:
        axes.set_ylabel("seconds, set-up included")
    figure.savefig(FIGURE)
