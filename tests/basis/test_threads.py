"""Threads that share a kernel give the numbers of one thread, however their turns fall."""

import time
from unittest import mock

import numpy as np
import pytest
from kernels import KERNELS, forced

import gendicke as gd
from gendicke.engine.apply.generator import Generator
from gendicke.engine.apply.layout import Layout
from gendicke.engine.apply.solved_state import state_vector
from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.terms.build import build_terms
from gendicke.model.equation import read_model


def driven(threads, kernel=None):
    atoms = gd.Atoms(61)
    model = read_model(atoms.Jx + 0.3 * atoms.Jz, [atoms.Jm / 8, atoms.each(gd.sigmam())], solver="mesolve")
    terms = build_terms(model, model.parts, Symmetry.of(model, model.parts))
    layout = Layout(terms.space, np.zeros((1, 1), dtype=int), hermitian=True)
    with forced(kernel, threads):
        generator = Generator(terms, layout, lambda final: state_vector(atoms.coherent(1, 2), final))
    assert (generator.kernels[0].shares > 1) == (threads > 1)
    return generator, generator.start


def powers(generator, x, pauses):
    """Takes a new vector each time, as a Runge-Kutta method does."""
    for pause in pauses:
        x = x + 0.01 * generator.apply([1.0], x)
        time.sleep(pause)
    return x


@pytest.mark.parametrize("threads", [2, 3, 9])
def test_helpers_may_be_awake_asleep_or_in_between(threads):
    pauses = np.random.default_rng(threads).choice([0, 0, 3e-4, 6e-4, 3e-3], 200)
    assert np.array_equal(powers(*driven(threads), pauses), powers(*driven(1), 0 * pauses))


def test_an_interrupted_turn_is_finished_before_the_caller_goes_on():
    (generator, x), (alone, _) = driven(2), driven(1)
    out, expected = generator.new_vector(), alone.new_vector()
    with pytest.raises(KeyboardInterrupt):
        generator.combine([1.0], x, out, out, observe=mock.Mock(side_effect=KeyboardInterrupt))
    generator.complete(out)
    alone.combine([1.0], x, expected, expected)
    assert np.array_equal(out, expected)
    assert np.array_equal(generator.apply([1.0], x), expected)


@pytest.mark.parametrize("kernel", KERNELS)
def test_each_entry_can_move_at_its_own_pace(kernel):
    generator, x = driven(2, kernel)
    plane, paces = generator.layout.plane, generator.new_vector()
    paces[:] = np.tile(np.random.default_rng(0).uniform(size=plane), 2)
    out, kept = generator.apply([1.0], x), paces.copy()
    expected = (0.3 * paces - 0.7) * out + 0.2 * x
    generator.complete(expected)
    generator.paced(paces, x, out, 0.3, 0.2, -0.7)
    assert np.abs(out - expected).max() < 1e-14
    assert np.array_equal(paces, kept)
