"""Kicks, periods, functions and many levels on the closed-form route."""

import numpy as np
import oracle
import pytest
from scipy import linalg

import gendicke as gd


def solve(*arguments, **options):
    result = gd.mesolve(*arguments, **options)
    assert "closed form" in result.stats["method"]
    return result


def hermitian(rng, size):
    matrix = oracle.random_matrix(rng, size)
    return (matrix + matrix.conj().T) / 2


def kicked_oracle(H, jumps, rho, times, kicks):
    """`H` and `jumps` as `oracle.evolve_driven` takes them. A time is read after its kicks."""
    states, now = {}, times[0]
    for t in sorted({*times, *(t for t, _ in kicks)}):
        rho = oracle.evolve_driven(H, jumps, rho, [now, t])[-1] if t > now else rho
        for U in (U for when, U in kicks if when == t):
            rho = U @ rho @ U.conj().T
        states[t], now = rho, t
    return [states[t] for t in times]


@pytest.mark.parametrize("drive", ["none", "commuting", "any"])
@pytest.mark.parametrize(("n", "d", "period", "start"), [(3, 2, None, 0), (2, 2, 0.5, 0.125), (2, 3, 0.5, 0)])
def test_kicks_follow_the_full_equation(n, d, period, start, drive):
    rng, atoms = np.random.default_rng([n, d]), gd.Atoms(n, d)
    h, g, a, b, c = (hermitian(rng, d) for _ in range(5))
    g, jump = (h, h) if drive == "commuting" else (g, 0.3 * oracle.random_matrix(rng, d))
    f = (lambda t: 0.0) if drive == "none" else lambda t: np.cos(4 * np.pi * t) + 0.5
    first, second = (1j * atoms.sum(a)).expm(), (1j * atoms.sum(b)).expm() * (1j * atoms.sum(c)).expm()
    U, V, W = (linalg.expm(1j * oracle.total(own, n)) for own in (a, b, c))
    cycle = [(0, first, U), (0.25, second, V @ W), (0.25, first, U)]
    kicks = [(t + 0.5 * turn, *own) for turn in range(5) for t, *own in cycle if t + 0.5 * turn >= start]
    times, rho = [start, 0.25, 0.25, 0.6, 1.5, 2.1, 2.25], oracle.random_symmetric_density(rng, n, d)
    H = [atoms.sum(h)] + [[atoms.sum(g), f]] * (drive != "none")
    options = {
        "kicks": [kick[:2] for kick in kicks],
        "period": period,
        "e_ops": [atoms.sum(a) * atoms.sum(b)],
    }
    result = solve(H, atoms.from_full(rho), times, [atoms.each(jump)], **options)
    full = lambda t: oracle.total(h + f(t) * g, n)  # noqa: E731
    states = kicked_oracle(full, lambda t: oracle.each(jump, n), rho, times, [kick[::2] for kick in kicks])
    assert np.allclose(
        result.expect[0], oracle.expect(oracle.total(a, n) @ oracle.total(b, n), states), atol=1e-8
    )


def test_an_echo_of_a_billion_atoms_at_an_optical_frequency():
    atoms = gd.Atoms(10**9)
    half = (-0.5j * np.pi * atoms.Jy).expm()
    kicks = [(0, half), (1, half**2), (2, half)]
    result = solve(1e15 * atoms.Jz, atoms.ground(), [0, 2], [atoms.each(gd.sigmaz() / 2)], kicks=kicks)
    assert gd.expect(atoms.Jz, result.states[-1]) == pytest.approx(-5e8 * np.exp(-1), rel=1e-12)
    assert gd.expect(atoms.Jx, solve(0, atoms.ground(), [0], kicks=kicks).states[0]) == pytest.approx(-5e8)


def test_a_kick_that_couples_the_atoms_takes_another_route():
    atoms = gd.Atoms(4)
    result = gd.mesolve(
        0, atoms.coherent(np.pi / 2), [0, 1], e_ops=[atoms.Jx], kicks=[(1, (0.3j * atoms.Jz**2).expm())]
    )
    assert result.expect[0][1] == pytest.approx(2 * np.cos(0.3) ** 3)


@pytest.mark.parametrize("kicked", [False, True])
def test_only_the_first_periods_are_integrated(kicked):
    """A rotating field has a closed form. Two kicks undo each other."""
    atoms, turns, calls = gd.Atoms(10**6), 10**4 if kicked else 10**7, []

    def field(t):
        calls.append(t)
        return np.exp(-2j * np.pi * (t % 1))

    H = [2 * np.pi * atoms.Jz, [0.35 * atoms.Jp, field], [0.35 * atoms.Jm, lambda t: np.conj(field(t))]]
    kicks = [(0.5, (1j * sign * atoms.Jy).expm()) for sign in (1, -1)] * kicked
    times = np.array([0, 0.25, 7.75, turns, turns + 0.5])
    result = solve(H, atoms.ground(), times, e_ops=[atoms.Jz / atoms.n], period=1, kicks=kicks)
    assert np.allclose(result.expect[0], -np.cos(0.7 * times) / 2, atol=1e-7)
    assert len(calls) < 10**5


def test_functions_among_the_observables():
    atoms, mode, times = gd.Atoms(10**6), gd.Mode(), np.array([0, 1e-3, 2e-3])
    parity = (1j * np.pi * (atoms.Jz + atoms.n / 2 + mode.n)).expm()
    start = gd.tensor(atoms.ground(), mode.fock(1))
    result = solve(atoms.Jx, start, times, e_ops=[parity + mode.a * mode.a.dag()])
    assert np.allclose(result.expect[0], 2 - np.cos(times) ** atoms.n, atol=1e-9)


@pytest.mark.parametrize(("d", "optical"), [(5, 0), (5, 1e15)])
def test_many_levels(d, optical):
    rng, atoms, times = np.random.default_rng(d), gd.Atoms(10**6, d), [0, 0.3, 0.3, 4]
    h, jump, A = hermitian(rng, d), 0.3 * oracle.random_matrix(rng, d), oracle.random_matrix(rng, d)
    one, H = oracle.random_density(rng, d), atoms.sum(h)
    if optical:  # an empty level
        h[0] = h[:, 0] = jump[0] = jump[:, 0] = one[0] = one[:, 0] = 0
        one, H = one / one.trace(), atoms.sum(h + optical * np.diag(np.eye(d)[0]))
        jump -= np.diag(np.diag(jump))
    result = solve(H, atoms.product(one), times, [atoms.each(jump)], e_ops=[atoms.sum(A) ** 2 / atoms.n**2])
    first, second = (oracle.expect(own, oracle.evolve(h, [jump], one, times)) for own in (A, A @ A))
    assert np.allclose(result.expect[0], first**2 + (second - first**2) / atoms.n, rtol=0, atol=1e-11)


def test_the_first_period_is_as_exact_in_a_long_run_as_in_a_short_one():
    atoms, end = gd.Atoms(2), 3e7
    H = [atoms.Jx, lambda t: 1 + np.cos(2 * np.pi * t + 1)]
    result = gd.mesolve(H, atoms.excited(), [0, end], e_ops=[atoms.Jz], period=1)
    assert result.expect[0][-1] == pytest.approx(np.cos(end), abs=1e-7)
