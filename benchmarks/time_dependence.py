"""Kets, smooth drives, pulse trains and periods; and, in `LONG`, scans for jumps between methods."""

import dataclasses
import math

import numpy as np
from measure import Row, duration, timed, times
from workloads import TIMES, workload

import gendicke as gd


def _twisted_by_qutip(Z):
    import qutip

    Jx, _, Jz = qutip.jmat(Z / 2)
    start = qutip.basis(Z + 1, 0)
    return qutip.sesolve(Jx**2 / Z + Jz / 2, start, TIMES, options={"nsteps": 10**6}).states, Jz


def _twisted(Z):
    atoms = gd.Atoms(Z)
    return gd.sesolve(atoms.Jx**2 / Z + atoms.Jz / 2, atoms.excited(), TIMES).states, atoms.Jz


def kets(quick):
    import qutip

    budget = 0.1 if quick else 1
    for Z, target in [(20, 1), (200, 0)] if quick else [(20, 1), (1000, 2)]:
        _twisted(Z)
        ours, (states, Jz) = timed(_twisted, Z, budget=budget)
        theirs, (their_states, their_Jz) = timed(_twisted_by_qutip, Z, budget=budget)
        correct = abs(gd.expect(Jz, states[-1]) - qutip.expect(their_Jz, their_states[-1])) < 1e-3 * Z
        measured = f"{duration(ours)}: **{times(theirs / ours)}** `qutip.sesolve` ({duration(theirs)})"
        name = f"A ket under Jx²/Z + Jz/2, with states, Z = {Z}"
        yield Row(name, measured, correct, times(target) if target else "", theirs >= target * ours)
    Z = 40 if quick else 200
    atoms, mode = gd.Atoms(Z), gd.Mode()
    H = mode.n + atoms.Jz + 1.2 * (mode.a + mode.a.dag()) * atoms.Jx / math.sqrt(Z)
    start = gd.tensor(atoms.ground(), mode.fock(0))
    seconds, result = timed(lambda: gd.sesolve(H, start, TIMES, method="blocks"), budget=0)
    correct = abs(gd.expect(H, result.final_state) + Z / 2) < 1e-7 * Z
    measured = f"{duration(seconds)}, {result.stats['cutoffs'][0]} Fock levels"
    yield Row(f"A ket of the Dicke model past its threshold, with states, Z = {Z}", measured, correct, "runs")


def smooth_drives(quick):
    import peers

    budget = 0.1 if quick else 1
    for Z in (4, 16) if quick else (1, 4, 10, 30, 100):
        solve = {
            name: lambda name=name, Z=Z: _by_blocks(workload(name, Z)) for name in ("driven", "modulated")
        }
        solve["modulated"]()
        (constant, _), (varying, result) = (timed(own, budget=budget) for own in solve.values())
        finer = _by_blocks(workload("modulated", Z), rtol=1e-10) if Z < 100 else _by_moments(Z)
        correct = np.abs(result.expect[0] - finer.expect[0]).max() < (1e-7 if Z < 100 else 1e-4) * Z
        measured = f"{duration(varying)}: {times(varying / constant)} `driven` ({duration(constant)})"
        yield Row(f"`modulated` by blocks, Z = {Z}", measured, correct, "at most 3×", varying <= 3 * constant)
        if Z <= 10:
            theirs, values = min(
                (peers.piqs_driven(Z, own, math.cos) for own in peers.PIQS_METHODS), key=lambda run: run[0]
            )
            measured = f"{duration(varying)}: **{times(theirs / varying)}** PIQS ({duration(theirs)})"
            correct = np.abs(result.expect[0] - values).max() < 1e-4 * Z
            yield Row(f"`modulated`, Z = {Z}", measured, correct, "1×", theirs >= varying)


def other_drives(quick):
    """Each beside the constant model with every coefficient 1."""
    Z, budget = (12, 0.1) if quick else (60, 1)
    problem = workload("driven", Z)
    Jx, Jz = problem.atoms.Jx, problem.atoms.Jz
    drives = {
        "a Gaussian pulse": (Jz / 2, [(Jx, lambda t: 2 * math.exp(-((t - 5) ** 2) / 2))]),
        "a sweep of the detuning": (Jx, [(Jz, lambda t: (t - 5) / 5)]),
        "two coefficients": (Jz**2 / Z, [(Jx, math.cos), (Jz, lambda t: math.sin(0.7 * t))]),
        "a resonant drive, cos(5t)": (5 * Jz, [(Jx, lambda t: math.cos(5 * t))]),
        "a spline of 101 knots": (0 * Jz, [(Jx, np.cos(TIMES))]),
    }
    for name, (still, terms) in drives.items():
        fixed = dataclasses.replace(problem, H=sum((operator for operator, _ in terms), still))
        moving = dataclasses.replace(problem, H=[still, *map(list, terms)])
        finer = _by_blocks(moving, rtol=1e-10)
        (constant, _), (varying, result) = (timed(_by_blocks, own, budget=budget) for own in (fixed, moving))
        correct = np.abs(result.expect[0] - finer.expect[0]).max() < 1e-8 * Z
        measured = f"{duration(varying)}: {times(varying / constant)} a constant model ({duration(constant)})"
        yield Row(f"`driven` with {name}, Z = {Z}", measured, correct, "at most 3×", varying <= 3 * constant)


def _by_blocks(problem, **options):
    return gd.mesolve(
        problem.H, problem.state, TIMES, problem.c_ops, problem.e_ops, method="blocks", **options
    )


def _by_moments(Z):
    problem = workload("modulated", Z)
    return gd.mesolve(
        problem.H, problem.state, TIMES, problem.c_ops, problem.e_ops, method="moments", order=12
    )


def pulse_trains(quick):
    atoms = gd.Atoms(4)
    H = [atoms.J2, [atoms.Jx, lambda t: 100 * np.pi * (0.63 <= t % 1 < 0.64)]]

    def train(count):
        return gd.mesolve(H, atoms.ground(), np.arange(count + 1), [0.01 * atoms.Jx], [atoms.Jz]).expect[0]

    train(300)
    few, many = 200, 600 if quick else 3000
    (short, _), (long, values) = (timed(train, count, budget=0.1) for count in (few, many))
    counts = np.arange(many + 1)
    correct = np.abs(values + 2 * (-1.0) ** counts * np.exp(-5e-5 * counts)).max() < 1e-6
    ratio = long / many / (short / few)
    measured = f"{duration(long / many)} a period: {times(ratio)} that of {few} periods"
    yield Row(f"A train of {many:,} pulses, Z = 4", measured, correct, "at most 1.5×", ratio <= 1.5)


def periods(quick):
    Z, count, stepped = (10, 2000, 100) if quick else (20, 10_000, 300)
    atoms = gd.Atoms(Z)
    H, pulse = 2 * atoms.Jz**2 / Z, (-0.97j * np.pi * atoms.Jx).expm()
    drive = [H, [atoms.Jx, lambda t: 1 + math.cos(2 * math.pi * t)]]
    for name, model, rate in [("kicked", H, 0.05), ("kicked", H, 0.005), ("driven", drive, 0.05)]:

        def solve(count, name=name, model=model, rate=rate, **options):
            kicks = [(t, pulse) for t in range(1, count + 1)] if name == "kicked" else None
            arguments = (
                atoms.excited(),
                np.arange(count + 1),
                [rate**0.5 * atoms.each(gd.sigmam())],
                [atoms.Jz],
            )
            return gd.mesolve(model, *arguments, kicks=kicks, method="blocks", **options).expect[0]

        solve(30)
        each, first = timed(solve, stepped, budget=0)
        seconds, values = timed(lambda: solve(count, period=1), budget=0)
        correct = np.abs(values[: stepped + 1] - first).max() < 1e-7 * Z
        stepping = each * count / stepped
        measured = f"{duration(seconds)}: **{times(stepping / seconds)}** stepping"
        measured += f" ({duration(stepping)}, scaled from {stepped} periods)"
        yield Row(
            f"{count:,} periods, {name}, emission {rate}, Z = {Z}",
            measured,
            correct,
            "" if quick else "3×",
            quick or stepping >= 3 * seconds,
        )


def stiffness(quick):
    """The time for a run that is s times its fastest time scale. No row should jump as s grows."""
    emission = gd.sigmam()
    for Z in (4, 12):
        atoms = gd.Atoms(Z)
        models = {
            "relaxing": lambda s, a=atoms: (a.Jx, [a.Jm / a.n**0.5, 0.3 * a.each(emission)]),
            "slow emission": lambda s, a=atoms: (3 * a.Jx / s, [a.Jm / a.n**0.5, a.each(emission) / s**0.5]),
            "oscillating": lambda s, a=atoms: (a.Jx + a.Jz**2 / a.n, [a.each(emission) / s**0.5]),
            "slow ramp": lambda s, a=atoms: (
                [[a.Jx, lambda t: t / s]],
                [a.Jm / a.n**0.5, 0.3 * a.each(emission)],
            ),
        }
        for name, model in models.items():
            spent, correct = [], True
            for s in (1e2, 1e3, 1e4, 1e5, 1e6):
                H, c_ops = model(s)
                arguments = H, atoms.excited(), TIMES * s / 10, c_ops, [atoms.Jz]
                seconds, result = timed(lambda own=arguments: gd.mesolve(*own, method="blocks"), budget=0.05)
                finer = gd.mesolve(*arguments, method="blocks", rtol=1e-9)
                correct &= bool(np.abs(result.expect[0] - finer.expect[0]).max() < 1e-7 * Z)
                spent.append(duration(seconds))
            yield Row(f"{name}, Z = {Z}, s = 10² to 10⁶", ", ".join(spent), correct)


SECTIONS = [kets, smooth_drives, other_drives, pulse_trains, periods]
LONG = [stiffness]
