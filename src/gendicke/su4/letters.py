"""The Lie algebra, from the definitions of the 18 superoperators.

Each is P ↦ Σ_i A_i P B_i, or a sum of two such, and so is known by its 4×4 matrix on one atom's u, d, s, c.
A nineteenth letter, Z, multiplies by the number of atoms; with it the letters span all 4×4 matrices.
"""

import functools
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from gendicke.su4.labels import ENTRIES, TRANSPOSED
from gendicke.su4.scalars import Kind, accumulate, export, lift
from gendicke.su4.wide import add_cleanly
from gendicke.support.arrays import Array

Word: TypeAlias = tuple[str, ...]
"""A product of letters. The rightmost acts first."""

FAMILIES = ("Q", "Sigma", "M", "N", "U", "V")
HALF: Any = Fraction(1, 2)

ONE = np.array([[1, 0], [0, 1]], dtype=object)
PAULI = {
    "+": np.array([[0, 1], [0, 0]], dtype=object),
    "-": np.array([[0, 0], [1, 0]], dtype=object),
    "3": np.array([[1, 0], [0, -1]], dtype=object),
}


def sandwich_matrix(left: Array, right: Array) -> Array:
    """The one-atom map P ↦ left P right."""
    return np.array([[left[i, k] * right[m, j] for k, m in ENTRIES] for i, j in ENTRIES], dtype=object)


def _definitions() -> dict[str, Array]:
    z = PAULI["3"]
    up, down = (ONE + z) * HALF, (ONE - z) * HALF
    found = {"Z": sandwich_matrix(ONE, ONE)}
    for sign, opposite in ("+-", "-+"):
        same, other = PAULI[sign], PAULI[opposite]
        sides = [(same, other), (same, same), (same, up), (same, down), (up, other), (down, other)]
        found |= {family + sign: sandwich_matrix(*pair) for family, pair in zip(FAMILIES, sides, strict=True)}
    on_left, on_right = sandwich_matrix(z, ONE), sandwich_matrix(ONE, z)
    diagonal = [(on_left + on_right) * HALF, (on_left - on_right) * HALF]
    diagonal += [sandwich_matrix(*pair) for pair in [(z, up), (z, down), (up, z), (down, z)]]
    return found | {family + "3": twice * HALF for family, twice in zip(FAMILIES, diagonal, strict=True)}


MATRICES = {name: np.frompyfunc(export, 1, 1)(matrix) for name, matrix in _definitions().items()}
NAMES = tuple(family + part for family in FAMILIES for part in "+-3")
LADDERS = {name: tuple(np.argwhere(MATRICES[name])[0].tolist()) for name in NAMES if name[-1] != "3"}
"""For each ladder operator, the flavour that it makes and the one that it takes."""

# Lowering, diagonal, raising: the order in which a simplified product is written.
_ORDER = ["Z", *(family + part for part in "-3+" for family in FAMILIES)]


def letters_of(matrix: Array, kind: Kind) -> dict[str, Any]:
    """A one-atom map in the 16 independent letters: the ladder operators, Q3, Σ3, M3 and Z."""
    u, d, s, c = np.diag(matrix)

    def total(*values: Any) -> Any:
        return functools.reduce(add_cleanly, values)

    found = {
        "Z": total(u, d, s, c) * lift(Fraction(1, 4), kind),
        "Q3": total(u, -3 * d, s, c) * lift(HALF, kind),
        "Sigma3": total(-u, -d, 3 * s, -c) * lift(HALF, kind),
        "M3": total(u, d, -s, -c),
    }
    return accumulate({}, [*found.items(), *((name, matrix[at]) for name, at in LADDERS.items())])


def shortest(linear: dict[str, Any], kind: Kind) -> dict[str, Any]:
    """The same sum of independent letters, with N3, U3 or V3 where one of them can replace several."""
    for name in ("N3", "U3", "V3"):
        parts = letters_of(MATRICES[name], Kind.EXACT)
        if "M3" in linear:
            weight = linear["M3"] * int(parts["M3"])  # which is ±1
            removed = ((part, -weight * lift(value, kind)) for part, value in parts.items())
            rest = accumulate(dict(linear), removed)
            if not rest.keys() & {"Q3", "Sigma3", "M3"}:
                return rest | {name: weight}
    return linear


@functools.cache
def dual_letter(name: str) -> tuple[str, int]:
    """The letter, and its sign, with Tr(O X(P)) = Tr(dual(O) P). Tr(O P) pairs s with c."""
    dual = MATRICES[name].T[np.ix_(TRANSPOSED, TRANSPOSED)]
    return next(
        (other, sign) for other in MATRICES for sign in (1, -1) if (sign * MATRICES[other] == dual).all()
    )


def word_order(word: Word) -> tuple[Any, ...]:
    return -len(word), [_ORDER.index(name) for name in word]


@functools.lru_cache(maxsize=2**16)
def normal_form(word: Word) -> dict[Word, Any]:
    """A product as a sum of ordered products of independent letters, which is unique."""

    def replace(start: int, stop: int, middles: dict[Word, Any]) -> dict[Word, Any]:
        found: dict[Word, Any] = {}
        for middle, weight in middles.items():
            ordered = normal_form(word[:start] + middle + word[stop:])
            accumulate(found, ((key, weight * value) for key, value in ordered.items()))
        return found

    def as_words(matrix: Array) -> dict[Word, Any]:
        return {(name,): value for name, value in letters_of(matrix, Kind.EXACT).items()}

    for at, name in enumerate(word):
        if name in ("N3", "U3", "V3"):
            return replace(at, at + 1, as_words(MATRICES[name]))
    for at in range(len(word) - 1):
        a, b = word[at : at + 2]
        if _ORDER.index(a) > _ORDER.index(b):
            bracket = MATRICES[a] @ MATRICES[b] - MATRICES[b] @ MATRICES[a]
            return replace(at, at + 2, {(b, a): 1} | as_words(bracket))
    return {word: 1}


def written(name: str, latex: bool) -> str:
    if not latex or name == "Z":
        return name
    family = r"\Sigma" if name[:-1] == "Sigma" else rf"\mathcal{{{name[:-1]}}}"
    return f"{family}_{{{name[-1]}}}"
