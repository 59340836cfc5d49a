"""Large ensembles, whose populations are solved on a window of (j, m)."""

import numpy as np
import pytest

import gendicke as gd
from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.steady.system import System
from gendicke.engine.steady.unique import solve_unique
from gendicke.engine.terms.build import build_terms
from gendicke.model.equation import read_model
from gendicke.solvers.steadystate import settle

SM, SP, SZ = gd.sigmam(), gd.sigmap(), gd.sigmaz()


def pumped(Z, rate):
    atoms = gd.Atoms(Z)
    return atoms, [atoms.Jm / np.sqrt(Z), np.sqrt(rate) * atoms.each(SP)]


def on_every_state(H, c_ops):
    """The basis states and their populations, with no window."""
    model = read_model(H, c_ops, solver="test")
    terms = build_terms(model, model.parts, Symmetry.of(model, model.parts), rotating=True)
    system = System.of(terms, 0 * terms.space.weights[:1], hermitian=True)
    return terms.space, solve_unique(system, 1e-10).x


def varied_models():
    for rate in (1 / 401, 1.0):
        yield pumped(401, rate)[1]
    atoms = gd.Atoms(400)
    yield [atoms.Jm / 20, atoms.Jp / 30, 0.4 * atoms.each(SM), 0.5 * atoms.each(SP), atoms.each(SZ)]
    yield [atoms.Jm**2 / 4000, 0.6 * atoms.each(SP)]


@pytest.mark.parametrize("c_ops", list(varied_models()))
def test_a_window_matches_the_whole_basis(c_ops):
    steady = settle(read_model(0, c_ops, solver="test"), "test", None)
    space, wanted = on_every_state(0, c_ops)
    assert "window" in steady.stats["method"]
    assert steady.window.shape[1] < space.size
    found = np.zeros(space.size)
    for block in steady.state.occupied_blocks():
        own = space.blocks[block]
        found[own] = steady.state.populations(block)[space.places[own]]
    assert np.abs(found - wanted).sum() < max(steady.stats["error"], 1e-11) < 1e-8


@pytest.mark.parametrize(("Z", "rate"), [(10_000, 1.0), (10**6, 1.5), (10**5, 1e-8), (1000, 0.5)])
def test_pumping_balances_emission(Z, rate):
    atoms, c_ops = pumped(Z, rate)
    state = gd.steadystate(0, c_ops, method="blocks")
    Jz, power = gd.expect([atoms.Jz, atoms.Jp * atoms.Jm], state)
    assert power / Z == pytest.approx(rate * (Z / 2 - Jz), rel=1e-6)
    assert 0 < state.stats["outflow"] < 1e-8
    if Z == 1000:
        assert (Jz, power) == pytest.approx((250.5, 124750), rel=1e-9)


def test_the_lower_threshold_is_the_maximally_mixed_state():
    atoms, c_ops = pumped(1500, 1 / 1500)
    state = gd.steadystate(0, c_ops, method="blocks")
    assert gd.expect([atoms.Jz, atoms.Jz**2, atoms.J2], state) == pytest.approx([0, 375, 1125], abs=1e-5)


def test_a_dark_state_in_a_window():
    atoms = gd.Atoms(10**5)
    state = gd.steadystate(0, [atoms.Jm / 100, atoms.each(SM)], method="blocks")
    assert gd.expect(atoms.Jz, state) == pytest.approx(-(10**5) / 2, abs=1e-8)


def test_two_branches_are_weighed_on_the_whole_basis():
    """A collective pump that needs excitations to start: both a dim and a bright state are stable."""
    atoms = gd.Atoms(400)
    share = (atoms.Jz + 200) / 400
    c_ops = [atoms.Jp * share * 0.66, atoms.each(SM), 0.1 * atoms.each(SP)]
    assert "window" not in gd.steadystate(0, c_ops, method="blocks").method


def test_a_window_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setenv("GENDICKE_MEMORY_GB", "0.02")
    with pytest.raises(MemoryError, match="needs about"):
        gd.steadystate(0, pumped(10**5, 0.5)[1], method="blocks")
