"""The value of `atoms.each(A)`."""

from typing import TYPE_CHECKING, Any, NoReturn

from gendicke.support.arrays import Array
from gendicke.support.checks import as_complex, is_number

if TYPE_CHECKING:
    from gendicke.model.atoms import Atoms


def misplaced_each(place: str) -> TypeError:
    return TypeError(
        f"atoms.each(A) stands for one jump operator on every atom and goes in c_ops only, got it {place}. "
        "Use atoms.sum(A) for the operator Σ_i A_i. To combine one-atom operators in a single jump, "
        "combine them inside: atoms.each(A + B)."
    )


class LocalJump:
    """The jump operators A_i, one for each atom. It can be scaled, and goes in `c_ops` only."""

    __array_ufunc__ = None

    def __init__(self, atoms: "Atoms", matrix: Array) -> None:
        self._atoms = atoms
        self._matrix = matrix

    def __repr__(self) -> str:
        shown = self._matrix if self._matrix.imag.any() else self._matrix.real
        return f"{self._atoms!r}.each({shown.tolist()})"

    def dag(self) -> "LocalJump":
        """The jump operators A_i†."""
        return LocalJump(self._atoms, self._matrix.conj().T)

    def __mul__(self, other: Any) -> "LocalJump":
        if not is_number(other):
            raise misplaced_each("in a product")
        return LocalJump(self._atoms, as_complex(other, "A jump operator's coefficient") * self._matrix)

    def __truediv__(self, other: Any) -> "LocalJump":
        return self * (1 / as_complex(other, "A jump operator's divisor"))

    def __neg__(self) -> "LocalJump":
        return self * -1

    def __add__(self, other: Any) -> NoReturn:
        raise misplaced_each("in a sum or power")

    __rmul__ = __matmul__ = __rmatmul__ = __mul__
    __radd__ = __sub__ = __rsub__ = __pow__ = __add__
