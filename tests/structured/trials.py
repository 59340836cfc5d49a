"""One question for each solver. A trial draws a model, and returns the question and its marking.

The marking takes the solver's answer and gives its error over the error that is allowed. It is called only
if the solver did not warn, since the judge can be slow where double precision fails.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import oracle
from scipy.integrate import solve_ivp
from scipy.optimize import linear_sum_assignment

import gendicke as gd
from structured.generator import FAMILIES, SHAPES, Case, total

TOLERANCE = 1e-6  # of the answer's scale; ten times what the default rtol promises
OPEN = [family for family in FAMILIES if family != "closed"]
ATOMS_ONLY = [shape for shape in SHAPES if not shape[1] and sum(shape[0]) <= 4]
PRODUCTS = ("level", "pure", "mixed")


class Undecided(Exception):
    """The judge cannot tell."""


class Trial(NamedTuple):
    case: Case
    ask: Callable
    mark: Callable
    light: Callable = lambda: np.inf  # the intensity by which g2 divides


def scale(twin):
    return max(np.linalg.norm(twin.full, 2), 1)


def miss(got, wanted, allowed):
    return float(np.max(np.abs(np.asarray(got) - wanted) / allowed))


def expectations(observables, states):
    return np.array([oracle.expect(twin.full, states) for twin in observables])


def evolution(case, H, times, states, observables=None, **settings):
    """The trial of `mesolve`, for a function that gives the right states."""
    observables = observables or case.observables()
    e_ops, from_states = [twin.ours for twin in observables], case.rng.random() < 0.25

    def ask():
        if not from_states:
            return gd.mesolve(H, case.start, times, case.c_ops, e_ops, **settings).expect
        stored = gd.mesolve(H, case.start, times, case.c_ops, **settings).states
        return [gd.expect(one, stored) for one in e_ops]

    allowed = TOLERANCE * np.array([[scale(twin)] for twin in observables])
    return Trial(case, ask, lambda got: miss(got, expectations(observables, states()), allowed))


def grid(case, longest):
    # The judge would take seconds to square a large matrix in Decimal, and a mode's square roots are rounded.
    if case.letters.orbits.max() >= 40 or case.system.modes:
        longest = min(longest, 1e8)
    steps = case.pick([[0, 1], np.arange(5) / 4, [0, 2**-20, 2**-10, 1], [0, 0.013, 0.4, 1]])
    return case.duration(longest) * np.array(steps)


def constant(case, longest, H=None, **settings):
    times = grid(case, longest)
    H = total(case.H) if H is None else H
    return evolution(case, H, times, lambda: [case.judge.evolve(case.rho, t) for t in times], **settings)


def blocks(rng):
    return constant(Case(rng), 1e13, method=str(rng.choice(["auto", "blocks"])))


def kets(rng):
    case = Case(rng, ["closed"])
    case.draw_state(["level", "pure"])
    return constant(case, 1e13)


def independent(rng):
    case = Case(rng, ["independent"], ATOMS_ONLY)
    case.draw_state(PRODUCTS)
    return constant(case, 1e13)


def moments(rng):
    """With as many orders as atoms, nothing is left out."""
    case = Case(rng, shapes=ATOMS_ONLY)
    case.draw_state(PRODUCTS)
    return constant(case, 30, method="moments", order=max(2, sum(case.shape[0])))


def optical(rng):
    """A carrier that commutes with everything changes no neutral observable."""
    case = Case(rng, ["U(1)", "dephasing"])
    while not case.charged:
        case = Case(rng, ["U(1)", "dephasing"])
    # A detuning that is added to the carrier would be rounded before the library saw it.
    case.H = [term for term in case.H if not np.any(np.diagonal(term[1].full))]
    carrier = case.unit * 10 ** rng.uniform(6, 15)
    H = total(case.H + [(carrier, twin) for twin in case.letters.charge])
    return constant(case, 1e4, H, observables=case.observables(neutral=True))


def drive_of(case):
    low = case.pick(case.letters.lowering)
    return case.pick([low.plus_adjoint(), low.plus_adjoint(), case.pick(case.letters.numbers)])


def pulses(rng):
    """Square pulses, which the solver learns of by `tlist`, `breakpoints`, a `period`, or their formula."""
    case = Case(rng)
    drive, told = drive_of(case), case.pick(["tlist", "breakpoints", "period", "nothing"])
    period, count = case.duration(10), int(rng.integers(1, 12 if told == "period" else 4))
    width = period * 10 ** -rng.uniform(0.5, 6)
    delay, height = period * rng.uniform(0.05, 0.6), rng.uniform(0.5, 3) / width
    rises = delay + period * np.arange(count)
    edges, times = np.r_[rises, rises + width], np.array([0, 0.97 * period, count * period])
    if told == "tlist":
        times = np.unique(np.r_[times, np.add.outer(rises, width * np.array([-0.4, 0.3, 0.7, 1.4])).ravel()])
        times = times[times >= 0]
    settings = {"breakpoints": {"breakpoints": np.sort(edges)}, "period": {"period": period}}.get(told, {})

    def envelope(t):
        return height * (delay <= t % period < delay + width)

    def states():
        driven, found = case.judge_with([(height, drive)]), {0: case.rho}
        for a, b in itertools.pairwise(np.unique(np.r_[times, edges])):
            found[b] = (driven if envelope((a + b) / 2) else case.judge).evolve(found[a], b - a)
        return [found[t] for t in times]

    return evolution(case, [total(case.H), [drive.ours, envelope]], times, states, **settings)


def waves(rng):
    case = Case(rng)
    drive, omega, height = drive_of(case), case.unit * rng.uniform(1, 5), case.rate()
    times = np.array([0, 0.31, 1]) * rng.uniform(1, 8) / case.unit
    settings = case.pick([{}, {"period": 2 * np.pi / omega}])

    def states():
        still = case.judge.matrix / case.unit
        moving = case.judge_with([(height, drive)]).matrix / case.unit - still
        solution = solve_ivp(
            lambda s, x: still @ x + np.cos(omega * s / case.unit) * (moving @ x),
            (0, times[-1] * case.unit),
            case.judge.pack(case.rho).real,
            "DOP853",
            times * case.unit,
            rtol=1e-10,
            atol=1e-11,
        )
        return [case.judge.unpack(x) for x in solution.y.T]

    H = [total(case.H), [drive.ours, lambda t: height * np.cos(omega * t)]]
    return evolution(case, H, times, states, **settings)


def kicks(rng):
    case = Case(rng)
    drive, period, periodic = drive_of(case), case.duration(1e3), rng.random() < 0.5
    generator = drive * drive if rng.random() < 0.3 else drive
    U = (-1j * case.pick([np.pi, np.pi / 2, rng.uniform(0, 3), 1e-5]) * generator).expm()
    count = int(rng.integers(1, 40 if periodic else 5))
    when = period * (case.pick([0.25, 1]) + np.arange(count))
    times = period * np.unique([0, 1, count - 0.5, count])

    def states():
        found = {0: case.rho}
        for a, b in itertools.pairwise(np.unique(np.r_[times, when])):
            rho = case.judge.evolve(found[a], b - a)
            found[b] = U.full @ rho @ U.full.conj().T if b in when else rho
        return [found[t] for t in times]

    settings = {"kicks": [(t, U.ours) for t in when]} | ({"period": period} if periodic else {})
    return evolution(case, total(case.H), times, states, **settings)


def relaxing(case):
    """The keyword that names the initial state. It is left out of some models that do not need it."""
    mentioned = {part for terms in [case.H, *case.jumps] for _, twin in terms for part in parts_of(twin)}
    needless = case.rng.random() < 0.5 and len(mentioned) == len(case.system.parts) and case.judge.zeros == 1
    return {} if needless else {"initial": case.start}


def parts_of(twin):
    return [twin.ours.atoms] if isinstance(twin.full, list) else twin.ours.parts


def steadystate(rng):
    case = Case(rng, OPEN)
    observables, settings = case.observables(), relaxing(case)

    def ask():
        state = gd.steadystate(total(case.H), case.c_ops, **settings)
        return [[gd.expect(twin.ours, state)] for twin in observables]

    allowed = TOLERANCE * np.array([[scale(twin)] for twin in observables])
    return Trial(
        case, ask, lambda got: miss(got, expectations(observables, [case.judge.steady(case.rho)]), allowed)
    )


def two_times(case):
    """The arguments that a correlation opens with, its keywords, and a function for the state at τ = 0."""
    taus = grid(case, 1e10)
    if case.family == "closed" or case.rng.random() < 0.5:
        return (total(case.H), case.start, taus, case.c_ops), {}, lambda: case.rho
    return (total(case.H), None, taus, case.c_ops), relaxing(case), lambda: case.judge.steady(case.rho)


def pair_of(case):
    low, number = case.pick(case.letters.lowering), case.pick(case.letters.numbers)
    return case.pick([(low.dag(), low), (low.dag(), low), (number, number), (low, number)])


def correlation(rng):
    case = Case(rng)
    (arguments, settings, state), (A, B) = two_times(case), pair_of(case)

    def mark(got):
        start = B.full @ state()
        wanted = oracle.expect(A.full, [case.judge.evolve(start, tau) for tau in arguments[2]])
        return miss(got, wanted, TOLERANCE * scale(A) * max(np.linalg.norm(start, "nuc"), 1e-6))

    return Trial(case, lambda: gd.correlation(*arguments, A.ours, B.ours, **settings), mark)


def g2(rng):
    case = Case(rng)
    (arguments, settings, state), a = two_times(case), case.pick(case.letters.lowering)

    def mark(got):
        rho, n = state(), (a.dag() * a).full
        pairs, photons = (
            oracle.expect(n, [case.judge.evolve(start, tau) for tau in arguments[2]]).real
            for start in (a.full @ rho @ a.full.conj().T, rho)
        )
        # The full matrices hold dark states as sums that cancel, in double precision.
        noise = [1e-15 * np.trace(np.abs(one) @ np.abs(rho)) for one in (n, a.full.conj().T @ n @ a.full)]
        if noise[0] > TOLERANCE * photons.min() or noise[1] > TOLERANCE * photons[0] * photons.min():
            raise Undecided
        wanted = pairs / (photons[0] * photons)
        return miss(got, wanted, 10 * TOLERANCE * np.maximum(np.abs(wanted), 1))

    def light():
        return np.trace((a.dag() * a).full @ state()).real

    return Trial(case, lambda: gd.g2(*arguments, a.ours, **settings), mark, light)


def spectrum(rng):
    case = Case(rng, OPEN)
    (A, B), settings = pair_of(case), relaxing(case)
    omegas = np.array([case.unit * rng.normal(), case.pick([0, 0.37 * min(case.rates), 0.61 * case.unit])])

    def mark(got):
        rho = case.judge.steady(case.rho)
        later, limit = case.judge.transform(B.full @ rho, omegas)
        earlier, _ = case.judge.transform(rho @ A.full, -omegas)
        wanted = oracle.expect(A.full, later) + oracle.expect(B.full, earlier)
        size = scale(A) * max(np.linalg.norm(B.full @ rho, "nuc"), 1e-6)
        allowed = TOLERANCE * max(np.abs(wanted).max(), size / min(case.unit, case.judge.norm))
        weight = miss(got.coherent_weight, np.trace(A.full @ limit), TOLERANCE * size)
        return max(miss(got.incoherent, wanted, allowed), weight)

    return Trial(
        case, lambda: gd.spectrum(total(case.H), omegas, case.c_ops, A.ours, B.ours, **settings), mark
    )


def whole(rng):
    """A model that mentions every part, so that its Liouvillian has the judge's size."""
    while True:
        case = Case(rng, OPEN)
        operators = [twin for terms in [case.H, *case.jumps] for _, twin in terms if np.any(twin.full)]
        if len({part for twin in operators for part in parts_of(twin)}) == len(case.system.parts):
            return case


def eigenvalues(rng):
    case = whole(rng)
    k, near = (
        int(rng.integers(1, 5)),
        case.pick([None, None, case.unit * complex(-rng.random(), rng.normal())]),
    )

    def mark(got):
        values, doubts = case.judge.eigenvalues
        allowed = 10 * doubts + 1e-8 * case.judge.norm
        misses = np.abs(got[:, None] - values) / allowed
        rows, columns = linear_sum_assignment(np.minimum(misses, 1e3) ** 2)
        distance = -values.real if near is None else np.abs(values - near)
        skipped = (distance - allowed)[columns].max() - np.delete(distance + allowed, columns).min(
            initial=np.inf
        )
        return np.inf if len(got) != k or skipped > 0 else misses[rows, columns].max()

    return Trial(case, lambda: gd.liouvillian(total(case.H), case.c_ops).eigenvalues(k, near=near), mark)


def gap(rng):
    case = whole(rng)

    def mark(got):
        values, doubts = case.judge.eigenvalues
        moving = np.argsort(np.abs(values))[case.judge.zeros :]
        rates, allowed = -values.real[moving], 10 * doubts[moving] + TOLERANCE * got
        inside = (rates - allowed).min() <= got <= (rates + allowed).min() if len(moving) else got == 0
        return 0 if inside else np.inf

    return Trial(case, lambda: gd.liouvillian(total(case.H), case.c_ops).gap(), mark)


def mcsolve(rng):
    case = Case(rng)
    times, observables, count = grid(case, 10), case.observables(), 400
    e_ops, seed = [twin.ours for twin in observables], int(rng.integers(2**31))

    def mark(got):
        wanted = expectations(observables, [case.judge.evolve(case.rho, t) for t in times])
        unseen = 20 / count * np.array([[scale(twin)] for twin in observables])  # jumps too rare to be drawn
        return miss(got.expect, wanted, 5 * np.abs(got.std_error) + unseen)

    return Trial(
        case, lambda: gd.mcsolve(total(case.H), case.start, times, case.c_ops, e_ops, count, seed=seed), mark
    )


# A seed's remainder picks its trial, so these are the trials' shares of the models.
TRIALS = [blocks] * 5 + [steadystate] * 5 + [correlation, g2, spectrum, eigenvalues, gap] * 2
TRIALS += [kets, independent, moments, optical, pulses, waves, kicks, mcsolve]
