"""Hard steady states: with a cavity, with slow rates, and near the thresholds of pumping."""

from typing import Any, NamedTuple

import numpy as np
from measure import Row, duration, gigabytes, isolated, peak_bytes, timed, times

import gendicke as gd

SM, SP, SZ = gd.sigmam(), gd.sigmap(), gd.sigmaz()
SETTLED = 1e-8  # of Z, for the observable
_TURNS = 3  # the two sides take turns, so that both meet the same load on the machine

# From an independent double-precision solver.
REFERENCES = {("dicke", 10): 1.52125437, ("ising", 100): 32.412435, ("slow", 6): 5.187822}


class Problem(NamedTuple):
    H: Any
    c_ops: list
    observable: gd.Operator
    start: gd.State
    balance: gd.Operator
    """The rate of change of the number of excited atoms, whose mean must be 0."""


def problem(name, Z, levels=None, pumping=0.5):
    """`levels=None` lets the library choose the cutoff."""
    atoms, mode = gd.Atoms(Z), gd.Mode(levels)
    a, excited = mode.a, atoms.Jz + Z / 2
    swap = a.dag() * atoms.Jm + a * atoms.Jp
    # H; the rates of collective decay, emission, pumping and dephasing.
    H, (collective, down, up, dephasing) = {
        "driven": (atoms.Jx, (1 / Z, 0.1, 0, 0.1)),
        "pumped": (0 * atoms.Jz, (1 / Z, 0, pumping, 0)),
        "ising": (-3.4 * excited + 1.5 * atoms.Jx + 5 * (excited**2 - excited) / (Z - 1), (0, 1, 0, 0)),
        "laser": (swap / np.sqrt(Z), (0, 0.1, 1, 0)),
        "dicke": (mode.n + atoms.Jz + 1.8 * (a + a.dag()) * atoms.Jx / np.sqrt(Z), (0, 0.2, 0, 0.4)),
        "slow": (0.3 * swap + 1.2 * (a + a.dag()), (0, 0.001, 0, 0)),
        "bistable": (swap / np.sqrt(Z) + 0.62 * np.sqrt(Z) * (a + a.dag()), (0, 0.2, 0, 0)),
    }[name]
    jumps = atoms.Jm, atoms.each(SM), atoms.each(SP), atoms.each(SZ / 2)
    c_ops = [
        np.sqrt(rate) * jump
        for rate, jump in zip((collective, down, up, dephasing), jumps, strict=True)
        if rate
    ]
    balance = 1j * (H * excited - excited * H) - collective * atoms.Jp * atoms.Jm
    balance += up * (Z - excited) - down * excited
    if mode in H.parts:
        return Problem(H, [a, *c_ops], mode.n, gd.tensor(atoms.ground(), mode.fock(0)), balance)
    return Problem(H, c_ops, excited, atoms.ground(), balance)


def solve(name, Z, *details):
    own = problem(name, Z, *details)
    return own, gd.steadystate(own.H, own.c_ops, method="blocks", progress=False)


def is_right(name, Z, own, state):
    value, rate = gd.expect([own.observable, own.balance], state)
    return bool(abs(rate) < SETTLED * Z and abs(value - REFERENCES.get((name, Z), value)) < 1e-6)


def against_evolution(quick):
    """`mesolve` is charged only for the time until the observable stays within `SETTLED` of its limit."""
    runs = [("dicke", 10, 22, 60), ("bistable", 6, 28, 200), ("laser", 20, 32, 50), ("driven", 40, None, 200)]
    runs += [
        ("pumped", 400, None, 150),
        ("dicke", 16, 28, 60),
        ("bistable", 10, 40, 400),
        ("ising", 30, None, 3000),
    ]
    for name, Z, levels, end in [("dicke", 6, 20, 60)] if quick else runs:
        own, state = solve(name, Z, levels)
        tlist = np.linspace(0, end, 61)

        def evolve(tlist, own=own):
            return gd.mesolve(
                own.H, own.start, tlist, own.c_ops, e_ops=[own.observable], method="blocks", progress=False
            )

        (unsettled,) = np.nonzero(
            np.abs(evolve(tlist).expect[0] - gd.expect(own.observable, state)) > SETTLED * Z
        )
        seconds = theirs = np.inf
        for _ in range(_TURNS):
            seconds = min(seconds, timed(solve, name, Z, levels, budget=0)[0])
            theirs = min(theirs, timed(evolve, tlist[: unsettled[-1] + 2], budget=0)[0])
        peer = f"`mesolve` until it settles ({duration(theirs)})"
        measured = f"{duration(seconds)}: **{times(theirs / seconds)}** {peer}"
        correct = is_right(name, Z, own, state) and unsettled[-1] < len(tlist) - 1
        yield Row(f"`{name}-steady`, Z = {Z}", measured, correct, "2×", theirs >= 2 * seconds)


def _footprint(name, Z, levels, pumping, wigner):
    solve("dicke", 6, 20)
    seconds, (own, state) = timed(solve, name, Z, levels, pumping, budget=0)
    correct, note = is_right(name, Z, own, state), f"{state.stats['unknowns']:,} unknowns"
    if wigner:
        import matplotlib as mpl

        mpl.use("Agg")
        gd.plot.mode_wigner(state)
        note += f", {state.stats['cutoffs'][0]} Fock levels"
    return seconds, peak_bytes(), correct, note


def _row(label, name, Z, levels=None, pumping=0.5, wigner=False):
    seconds, peak, correct, note = isolated(_footprint, name, Z, levels, pumping, wigner)
    return Row(label, f"{duration(seconds)}, {gigabytes(peak)}, {note}", correct, "under 4 GB", peak < 4e9)


def stiff(quick):
    for name, Z, levels in [("ising", 40, None)] if quick else [("ising", 100, None), ("slow", 6, 25)]:
        yield _row(f"`{name}-steady`, Z = {Z}", name, Z, levels)


def windows(quick):
    for Z, pumping in [(10**4, 1)] if quick else [(10**5, 1), (10**4, 0.5), (10**4, 1e-4)]:
        yield _row(f"`pumped-steady` by blocks, Z = {Z:,}, pumping {pumping:g}", "pumped", Z, pumping=pumping)


def largest(quick):
    yield _row("`slow-steady`, Z = 10", "slow", 10, 25)
    for Z in (20, 30):
        yield _row(f"`dicke-steady` on `gd.Mode()` and its Wigner function, Z = {Z}", "dicke", Z, wigner=True)


SECTIONS = [against_evolution, stiff, windows]
LONG = [largest]
