import numpy as np
import oracle
import pytest
from su4 import definitions as paper
from su4.definitions import act, close, same_spectrum

import gendicke as gd
from gendicke import su4

X = su4.generators()


@pytest.mark.parametrize("Z", [1, 2, 3, 4, 5, 12, 40])
def test_dimensions_sum_to_the_whole_space(Z):
    assert sum(copies * su4.dimension(Z, shape) for shape, copies in su4.shapes(Z).items()) == 4**Z


@pytest.mark.parametrize("Z", [1, 2, 3, 4])
def test_young_elements_span_the_space_and_carry_each_shape(Z, rng):
    weights = dict(zip(X, rng.normal(size=18), strict=True))
    ours = sum(weight * X[name] for name, weight in weights.items()) + X["M+"] * X["V-"]
    matrices = paper.superoperators(Z)
    theirs = (
        sum(weight * matrices[name] for name, weight in weights.items()) + matrices["M+"] @ matrices["V-"]
    )
    everything = []
    for shape, copies in su4.shapes(Z).items():
        for copy in range(copies):
            elements = list(su4.young_basis(Z, shape, copy).values())
            close(su4.decompose(sum(elements))[shape], sum(elements))
            columns = np.array([element.ravel() for element in elements]).T
            restricted = np.linalg.pinv(columns) @ theirs @ columns
            close(columns @ restricted, theirs @ columns, 1e-10)
            same_spectrum(
                np.linalg.eigvals(restricted), np.linalg.eigvals(ours.matrix(Z, shape).toarray()), 1e-7
            )
            everything.append(columns)
    assert np.linalg.matrix_rank(np.hstack(everything)) == np.hstack(everything).shape[1] == 4**Z


def test_young_elements_are_the_papers():
    close(su4.young_basis(3, (3,))["uus",], paper.element(3, 1, 1, 0.5))
    u, d = paper.UP, paper.DOWN
    close(su4.young_basis(3, (2, 1))["uu", "d"], (oracle.kron(u, u, d) - oracle.kron(d, u, u)) / 2)


@pytest.mark.parametrize("Z", [1, 2, 3, 4, 6])
def test_components_keep_their_type(Z, rng):
    rho = oracle.random_density(rng, 2**Z)
    parts = su4.decompose(rho)
    assert list(parts) == list(su4.shapes(Z))
    close(sum(parts.values()), rho)
    close([part.trace() for part in parts.values()], [1] + [0] * (len(parts) - 1))
    vectors = np.array([part.ravel() for part in parts.values()])
    close(np.triu(vectors.conj() @ vectors.T, 1), 0)
    for shape, evolved in su4.decompose(su4.propagate(rho, 0.4, C=0.9, s=0.3)).items():
        close(su4.propagate(parts[shape], 0.4, C=0.9, s=0.3), evolved)
    if Z < 5:
        close(parts[Z,], oracle.symmetrized(rho, Z))
        image = su4.decompose(act(paper.superoperators(Z)["U-"], rho))
        close([X["U-"](part) for part in parts.values()], list(image.values()))


def test_commutation_relations_in_a_large_shape():
    matrices = {name: X[name].matrix(14, (7, 4, 2, 1)) for name in X}
    for a in ["Q+", "Sigma-", "N3", "V+"]:
        for b in X:
            bracket = su4.commutator(a, b).matrix(14, (7, 4, 2, 1))
            assert abs(matrices[a] @ matrices[b] - matrices[b] @ matrices[a] - bracket).max() < 1e-12


@pytest.mark.parametrize("Z", [1, 3, 4])
@pytest.mark.parametrize("collective", [0, 0.7])
@pytest.mark.parametrize("drive", [0, 1])
def test_the_spectra_make_up_the_full_one(Z, collective, drive, rng):
    atoms, (a, b, h) = gd.Atoms(Z), (oracle.random_matrix(rng, 2) for _ in range(3))
    a, b, h = (a, b, h + h.conj().T) if drive else (paper.MINUS, paper.PLUS, paper.THREE)
    H = atoms.sum(h) + collective * atoms.Jz**2
    L = su4.liouvillian(H, [atoms.each(a), collective * atoms.sum(b)])
    full_H = oracle.total(h, Z) + collective * np.linalg.matrix_power(oracle.total(paper.THREE / 2, Z), 2)
    expected = oracle.liouvillian(full_H, [*oracle.each(a, Z), collective * oracle.total(b, Z)]).toarray()
    close(paper.as_matrix(L, Z), expected)
    spectra = su4.spectra(L, Z)
    union = np.concatenate([np.tile(spectra[shape], copies) for shape, copies in su4.shapes(Z).items()])
    same_spectrum(union, np.linalg.eigvals(expected), 1e-7)
    assert all((np.diff(values.real) < 1e-10).all() for values in spectra.values())


def test_the_closed_form_spectrum_in_each_shape():
    for shape, values in su4.spectra(su4.lindbladian(B=1.3, C=0.9, s=0.4), 7).items():
        close(values, su4.eigenvalues(7, B=1.3, C=0.9, shape=shape))


def test_collective_decay_has_exact_degenerate_rates():
    # A jump only lowers, so the rates are those of the ket and the bra apart: half-integers.
    values = su4.spectrum(su4.liouvillian(0, [gd.Atoms(8).Jm]), 8, (6, 2))
    close(2 * values, np.round(2 * values.real), 1e-10)


def test_sensitive_eigenvalues_are_announced():
    nilpotent = X["Q+"] - X["Q-"] + 2 * X["Q3"]
    with pytest.warns(gd.AccuracyWarning, match="sensitive to rounding"):
        su4.spectrum(nilpotent + nilpotent**2, 12)


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: su4.dimension(3, (1, 2)), ValueError, r"never increase and sum to Z = 3, got \(1, 2\)"),
        (lambda: su4.dimension(5, (1,) * 5), ValueError, "up to four row lengths"),
        (lambda: X["Q+"].matrix(3, (2, 2)), ValueError, "sum to Z = 3"),
        (lambda: su4.young_basis(3, (2, 1), 2), ValueError, "copy must be an integer from 0 to 1"),
        (lambda: su4.young_basis(20, (19, 1)), MemoryError, "needs no full matrix"),
        (lambda: su4.decompose(np.eye(6)), ValueError, r"rho must be a 2\^Z × 2\^Z matrix"),
    ],
)
def test_bad_input(call, error, text):
    with pytest.raises(error, match=text):
        call()
