"""Every solver is right or loud on a fixed set of structured models, and the judge itself is right."""

import collections

import numpy as np
import oracle
import pytest
from stationary_oracle import Dense

import gendicke as gd
from structured.generator import Case, alphabet
from structured.judge import Judge
from structured.survey import outcome_of, trial_of
from structured.trials import TRIALS

SEEDS = range(7 * len(TRIALS))


@pytest.mark.parametrize("name", sorted({trial.__name__ for trial in TRIALS}))
def test_right_or_loud(name):
    outcomes = {seed: outcome_of(seed) for seed in SEEDS if trial_of(seed).__name__ == name}
    assert not {seed: one for seed, one in outcomes.items() if one.verdict in ("wrong", "crashed")}
    counts = collections.Counter(one.verdict for one in outcomes.values())
    assert counts["right"] > counts["loud"]


def test_a_small_error_is_noticed(monkeypatch):
    solve = gd.steadystate
    monkeypatch.setattr(
        gd, "steadystate", lambda H, c_ops, **rest: solve(H, [1.001 * c for c in c_ops], **rest)
    )
    seeds = [seed for seed in SEEDS if trial_of(seed).__name__ == "steadystate"]
    assert any(outcome_of(seed).verdict == "wrong" for seed in seeds)


@pytest.mark.parametrize("seed", range(4))
def test_the_judge_agrees_with_the_plain_equation(seed):
    case = Case(np.random.default_rng(seed), ["driven"], spread=False)
    H = sum(number * twin for number, twin in case.H)
    jumps = [
        type(twin)(None, [number * one for one in np.reshape(twin.full, (-1, *case.rho.shape))])
        for ((number, twin),) in case.jumps
    ]
    dense, time = Dense(case.system, H, jumps), 2 / case.unit
    wanted = oracle.evolve(H.full, [one for jump in jumps for one in jump.full], case.rho, [0, time])[-1]
    assert np.abs(case.judge.evolve(case.rho, time) - wanted).max() < 1e-12
    assert np.abs(case.judge.steady(case.rho) - dense.steady(case.rho)).max() < 1e-8


def test_the_judge_sees_past_double_precision():
    letters = alphabet((2,), (), 2)
    (low,), (Jz,), excited = letters.lowering, letters.numbers, np.diag([1.0, 0, 0, 0])
    Jx = (low + low.dag()) * 0.5
    twisting = Judge(letters.orbits, [(1, (Jx * Jx).full)], [])
    assert np.trace(Jz.full @ twisting.evolve(excited, 1e15)) == pytest.approx(np.cos(1e15), abs=2e-8)
    dephasing = [[(1, one)] for one in oracle.each(oracle.SZ, 2)]
    for drive, zeros, inversion in [(0, 3, 1), (1e-12, 1, 0)]:
        judge = Judge(letters.orbits, [(1, Jz.full), (drive, Jx.full)], dephasing)
        assert judge.zeros == zeros
        assert np.trace(Jz.full @ judge.steady(excited)) == pytest.approx(inversion, abs=1e-12)


def test_faint_light_keeps_nothing_of_the_initial_state():
    """Its g² rests on populations of 1e-23, in a model that conserves the total spin."""
    assert outcome_of(390617516).verdict == "right"
