"""An optical frequency disturbs no small term beside it, on any route."""

import itertools

import numpy as np
import oracle
import pytest

import gendicke as gd

ORDERS = list(itertools.permutations(range(3)))


def lambda_atoms(order, optical, n=2):
    """An optical level that decays to two ground levels, and the coherence of those."""
    atoms, (e, g1, g2) = gd.Atoms(n, 3), np.eye(3)[list(order)]
    H = atoms.sum(optical * np.outer(e, e) + 1.3 * np.outer(g1, g1))
    return atoms, H, atoms.sum(np.outer(g2, g1)), (e, g1, g2)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("route", ["closed form", "blocks", "driven blocks"])
def test_evolution(order, route):
    def run(optical):
        atoms, H, coherence, (e, g1, g2) = lambda_atoms(order, optical)
        c_ops = [0.3 * atoms.each(np.outer(g1, e))]
        c_ops += [0.2 * atoms.sum(np.outer(g2, e))] * (route != "closed form")
        H += 0.4 * (coherence + coherence.dag()) * (route == "driven blocks")
        start = atoms.product((e + g1 + g2) / 3**0.5)
        result = gd.mesolve(H, start, [0, 10], c_ops, e_ops=[coherence], store_final_state=True)
        assert ("closed form" in result.stats["method"]) == (route == "closed form")
        return result.expect[0][-1], gd.expect(coherence, result.final_state)

    assert np.allclose(run(1e15), run(0), atol=1e-7)


@pytest.mark.parametrize("order", ORDERS[::2])
def test_steady_states_and_correlations(order):
    def run(optical):
        atoms, H, coherence, (e, g1, g2) = lambda_atoms(order, optical)
        c_ops = [0.3 * atoms.each(np.outer(a, b)) for a, b in ((g1, e), (e, g2))] + [0.5 * coherence]
        curve = gd.correlation(H, None, [0, 3], c_ops, coherence.dag(), coherence)
        line = gd.spectrum(H, [1.2, 1.3], c_ops, coherence.dag(), coherence)
        driven = gd.steadystate(H + coherence + coherence.dag(), c_ops)
        return [*curve, *line.incoherent, gd.expect(coherence, driven)]

    assert np.allclose(run(1e15), run(0), atol=1e-7)


def test_two_optical_levels_keep_their_splitting():
    atoms, (e1, e2, _) = gd.Atoms(2, 3), np.eye(3)
    H, beat = atoms.sum(np.diag([1e15 + 1.5, 1e15, 0.3])), atoms.sum(np.outer(e2, e1))
    for extra in (0, 1e-20 * beat.dag() * beat):
        result = gd.mesolve(H + extra, atoms.product((e1 + e2) / 2**0.5), [0, 10], e_ops=[beat])
        assert result.expect[0][-1] == pytest.approx(np.exp(-15j), abs=1e-7)


def test_the_populations_add_up():
    atoms = gd.Atoms(5, 3)
    total = sum(atoms.sum(np.diag(level)) for level in np.eye(3))
    assert total == 5 and hash(total) == hash(atoms.sum(np.eye(3))) and (1j * (total - 5)).isherm
    assert total * atoms.sum(np.eye(3, k=1)) == 5 * atoms.sum(np.eye(3, k=1))


def test_no_frequency_hides_a_missing_conjugate():
    atoms, mode, three = gd.Atoms(3), gd.Mode(4), gd.Atoms(3, 3)
    for H in (
        1e15 * atoms.Jz + 5 * atoms.Jp,
        1e15 * mode.n + mode.a,
        1e15 * mode.n + 1j * atoms.Jz,
        1e15 * atoms.Jz**2 + atoms.Jp,
        (1e15 + 5j) * atoms.Jz,
        atoms.sum([[1e15, 1], [0, 0]]),
        three.sum(np.diag([1e15, 1j, 0])),
    ):
        assert not H.isherm
        with pytest.raises(ValueError, match="Hermitian"):
            gd.steadystate(H, [atoms.Jm])


def test_a_loss_beside_an_optical_coefficient_is_not_dropped_in_silence():
    atoms = gd.Atoms(3)
    with pytest.warns(gd.AccuracyWarning, match="not quite Hermitian.*c_ops"):
        gd.mesolve([atoms.Jz, lambda t: 2.4e15 - 1e5j], atoms.ground(), [0, 1e-6])


@pytest.mark.parametrize("levels", [2, 3])
def test_rounding_is_no_missing_conjugate(levels):
    rng, atoms = np.random.default_rng(levels), gd.Atoms(7, levels)
    for unit in 10.0 ** np.arange(-9, 10):
        matrix = oracle.random_matrix(rng, levels) * unit
        energies, axes = np.linalg.eigh(matrix + matrix.conj().T)
        A = atoms.sum(axes.conj().T @ (matrix + matrix.conj().T) @ axes)
        B, C = atoms.sum((axes * energies) @ axes.conj().T), atoms.sum(matrix)
        assert all(own.isherm for own in (A, B, 1j * (A * B - B * A), C.dag() * B * C))


@pytest.mark.parametrize("order", ORDERS[::2])
def test_trajectories(order):
    def run(optical):
        atoms, H, coherence, (e, g1, g2) = lambda_atoms(order, optical)
        start, c_ops = atoms.product((e + g1 + g2) / 3**0.5), [0.3 * atoms.each(np.outer(g1, e))]
        return gd.mcsolve(H, start, [0, 10], c_ops, e_ops=[coherence], ntraj=5, seed=0).expect[0]

    assert np.allclose(run(1e15), run(0), atol=1e-7)
