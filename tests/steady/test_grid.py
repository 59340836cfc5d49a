"""Wide distributions over (j, m), whose equation is imposed only at the nodes of a grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gendicke as gd
from gendicke.engine.spectral.on_grid import spectrum_on_grid
from gendicke.engine.steady.grid.axis import REFINEMENTS
from gendicke.engine.steady.grid.nodes import Grid, Spread
from gendicke.engine.steady.grid.populations import populations_on
from gendicke.engine.steady.grid.state import GridState
from gendicke.model.equation import read_model

pytestmark = pytest.mark.filterwarnings("error::gendicke.AccuracyWarning")

SM, SP, SZ = gd.sigmam(), gd.sigmap(), gd.sigmaz()


def every_process(Z):
    """Just above the lower threshold of lasing. Rates are in units of the collective decay."""
    atoms = gd.Atoms(Z)
    collective = [atoms.Jm, 0.3j * atoms.Jp, 0.2 * atoms.Jz]
    local = [2 * atoms.each(SP), atoms.each(SM), 0.5 * atoms.each(SZ)]
    return atoms, 1000 * atoms.Jz + 0.05 * atoms.Jz**2, collective + local


def both_ways(H, c_ops):
    """The state on every basis state, and on a grid."""
    exact, model = gd.steadystate(H, c_ops, method="blocks"), read_model(H, c_ops, solver="test")
    blocks = exact.occupied_blocks()
    steps = np.hstack([[np.arange(2 * j + 1), np.arange(2 * j + 1)[::-1]] for (j,) in blocks])
    spread = Spread.of(steps, np.concatenate([exact.populations(block) for block in blocks]))
    found = populations_on(model, Grid(model.parts[0].n, spread, REFINEMENTS[1]))
    assert "grid" not in exact.method
    return exact, GridState(model.parts, found.grid, found.values, "test"), model


def test_a_grid_matches_the_whole_basis():
    atoms, H, c_ops = every_process(201)
    exact, state, _ = both_ways(H, c_ops)
    assert state.grid.size < 201**2 / 10
    held = set(state.occupied_blocks())
    errors = [
        np.abs(exact.populations(block) - (state.block(block).diagonal() if block in held else 0)).sum()
        for block in exact.occupied_blocks()
    ]
    assert sum(errors) < 1e-7
    operators = [atoms.Jz, atoms.Jz**2, atoms.Jp * atoms.Jm, atoms.Jx**4, atoms.Jm]
    assert_allclose(gd.expect(operators, state), gd.expect(operators, exact), rtol=1e-7)
    assert gd.entropy(state) == pytest.approx(gd.entropy(exact), rel=1e-7)


@pytest.mark.parametrize(
    ("Z", "operators", "omegas"),
    [
        (120, lambda atoms: (atoms.Jp, atoms.Jm), [1000, 1003]),
        (31, lambda atoms: (atoms.Jm + atoms.Jz + 2, 1j * atoms.Jp + atoms.Jz), [-1001, 0]),
    ],
)
def test_its_spectrum_matches_too(Z, operators, omegas):
    atoms, H, c_ops = every_process(Z)
    _, state, model = both_ways(H, c_ops)
    wanted = gd.spectrum(H, omegas, c_ops, *operators(atoms), method="blocks")
    found = spectrum_on_grid(model, state, *operators(atoms), np.array(omegas, dtype=float), 1e-3)
    error = np.abs(found.values - wanted.incoherent).max() / np.abs(wanted.incoherent).max()
    assert max(error, abs(found.width / wanted.linewidth() - 1)) < max(found.error, 1e-7) < 1e-3


def test_the_lower_threshold_is_the_maximally_mixed_state():
    atoms = gd.Atoms(10**5 + 1)
    state = gd.steadystate(0, [atoms.Jm, atoms.each(SP)], method="blocks", rtol=1e-4)
    assert "grid" in state.method and state.stats["error"] < 1e-4
    means = gd.expect([atoms.Jz / atoms.n**0.5, atoms.Jz**2 / atoms.n, atoms.J2 / atoms.n], state)
    assert_allclose(means, [0, 1 / 4, 3 / 4], rtol=0, atol=state.stats["error"])


def test_a_linewidth_where_neither_moments_nor_a_window_reach(monkeypatch):
    """Pumping balances emission, and nearly all of the light is in the line."""
    monkeypatch.setenv("GENDICKE_MEMORY_GB", "0.5")
    atoms = gd.Atoms(10**5)
    c_ops = [atoms.Jm, 10**0.5 * atoms.each(SP)]
    light = gd.spectrum(7e9 * atoms.Jz, [7e9], c_ops, atoms.Jp, atoms.Jm, method="blocks", rtol=1e-2)
    assert "grid" in light.stats["method"] and light.coherent_weight == 0
    assert 0.9 < light.incoherent[0] * light.linewidth() / 4 / (10 * atoms.n / 2) < 1
