"""Sylvester's equation A X + X B† - shift X = R for dense matrices, real or complex.

With the Schur forms A = Q T Q† and B = V U V†, the equation for Y = Q† X V is triangular (Bartels and
Stewart). It is solved from the lower right corner, panel by panel, so that nearly all of its n³ operations
are matrix products. A real Schur form has 2 × 2 blocks on its diagonal, and so rows are taken in pairs.
"""

import numpy as np

from gendicke.engine.linalg.blas import multiply
from gendicke.support.arrays import Array
from gendicke.support.compiled import lean

_PANEL = 12  # rows and columns that are solved entry by entry
_STRIP = 48  # rows that share one product, where only half of the result is wanted


@lean
def _panel_start(t: Array, end: int, length: int) -> int:
    """Of about `length` rows before `end`, with no 2 × 2 block cut in two."""
    start = max(end - length, 0)
    return start - 1 if start > 0 and t[start, start - 1] != 0 else start


@lean
def _partner(t: Array, last: int, first: int, alone: int) -> int:
    """The row before `last` if the two can be solved together, or else `last` itself."""
    if last == first or (t[last, last - 1] == 0 and (last == alone or last - 1 == alone)):
        return last
    return last if last - 1 > first and t[last - 1, last - 2] != 0 else last - 1


@lean
def _solve_panel(
    t: Array, u: Array, y: Array, corners: tuple, shift: complex, dark: int, extra: float
) -> None:
    """Replace C by Y between the `corners`, 2 × 2 entries at a time. A single row stands in for both.

    For such blocks, A Y + Y B = C gives (A² + det B) Y = A C - C B once B has been shifted to have no trace.
    """
    top, bottom, left, right = corners
    last_row = bottom - 1
    while last_row >= top:
        first_row = _partner(t, last_row, top, dark)
        # Unsigned indices spare Numba its test for negative ones.
        i, k, last_column = np.uint64(first_row), np.uint64(last_row), right - 1
        a01, a10 = t[i, k] * (i != k), t[k, i] * (i != k)
        while last_column >= left:
            first_column = _partner(u, last_column, left, dark)
            j, m = np.uint64(first_column), np.uint64(last_column)
            c00, c01, c10, c11 = y[i, j], y[i, m], y[k, j], y[k, m]
            for p in range(np.uint64(last_row + 1), np.uint64(bottom)):
                c00, c01 = c00 - t[i, p] * y[p, j], c01 - t[i, p] * y[p, m]
                c10, c11 = c10 - t[k, p] * y[p, j], c11 - t[k, p] * y[p, m]
            for p in range(np.uint64(last_column + 1), np.uint64(right)):
                upper, lower = u[j, p].conjugate(), u[m, p].conjugate()
                c00, c01 = c00 - y[i, p] * upper, c01 - y[i, p] * lower
                c10, c11 = c10 - y[k, p] * upper, c11 - y[k, p] * lower
            b00 = (u[j, j] - u[m, m]).conjugate() * 0.5
            b01, b10 = u[m, j].conjugate() * (j != m), u[j, m].conjugate() * (j != m)
            moved = u[m, m].conjugate() + b00 - shift - extra * (last_row == dark and last_column == dark)
            a00, a11 = t[i, i] + moved, t[k, k] + moved
            r00 = (a00 - b00) * c00 + a01 * c10 - c01 * b10
            r01 = (a00 + b00) * c01 + a01 * c11 - c00 * b01
            r10 = (a11 - b00) * c10 + a10 * c00 - c11 * b10
            r11 = (a11 + b00) * c11 + a10 * c01 - c10 * b01
            common = a01 * a10 - b01 * b10
            m00, m11 = (a00 - b00) * (a00 + b00) + common, (a11 - b00) * (a11 + b00) + common
            m01, m10 = a01 * (a00 + a11), a10 * (a00 + a11)
            determinant = m00 * m11 - m01 * m10
            inverse = determinant.conjugate() * (1 / (determinant.real**2 + determinant.imag**2))
            y[i, j], y[i, m] = (m11 * r00 - m01 * r10) * inverse, (m11 * r01 - m01 * r11) * inverse
            y[k, j], y[k, m] = (m00 * r10 - m10 * r00) * inverse, (m00 * r11 - m10 * r01) * inverse
            last_column = first_column - 1
        last_row = first_row - 1


@lean
def _substitute(
    t: Array, u: Array, y: Array, shift: complex, hermitian: bool, dark: int, extra: float
) -> None:
    """Replace C by the Y with T Y + Y U† - shift Y = C. Of a `hermitian` C only the upper half is read."""
    rows, columns = y.shape
    bottom = rows
    while bottom > 0:
        top = _panel_start(t, bottom, _PANEL)
        first, right = top if hermitian else 0, columns
        if bottom < rows:
            own = slice(bottom if hermitian else 0, columns)
            multiply(t[top:bottom, bottom:], False, y[bottom:, own], False, y[top:bottom, own], -1.0, 1.0)
        while right > first:
            left = _panel_start(u, right, _PANEL)
            panel = y[top:bottom, left:right]
            if hermitian and left == top:
                _mirror(y, top, bottom)
                if bottom < rows:
                    multiply(t[top:bottom, bottom:], False, y[bottom:, top:bottom], False, panel, -1.0, 1.0)
            if right < columns:
                multiply(y[top:bottom, right:], False, u[left:right, right:], True, panel, -1.0, 1.0)
            _solve_panel(t, u, y, (top, bottom, left, right), shift, dark, extra)
            right = left
        bottom = top


@lean
def _mirror(y: Array, top: int, bottom: int) -> None:
    """Complete these columns below the diagonal, from these rows."""
    for column in range(np.uint64(top + 1), np.uint64(len(y))):
        for row in range(np.uint64(top), np.uint64(min(int(column), bottom))):
            y[column, row] = y[row, column].conjugate()


@lean
def solve_sylvester(
    left: tuple, right: tuple, x: Array, spare: Array, shift: complex, hermitian: tuple
) -> None:
    """Replace R in `x` by X, for the Schur forms `left` = (T, Q) and `right` = (U, V). They should be near 1.

    `hermitian` is (whether X is, dark, extra). If so, only its upper half is read and written, and `extra`
    adds to the shift of the one entry Y[dark, dark].
    """
    (t, q), (u, v), (halved, dark, extra), rows = left, right, hermitian, len(x)
    strip = _STRIP if halved else rows
    for top in range(0, rows if halved else 0, _PANEL):
        _mirror(x, top, top + _PANEL)
    multiply(x, False, v, False, spare, 1.0, 0.0)
    for top in range(0, rows, strip):
        multiply(q[:, top : top + strip], True, spare[:, top:], False, x[top : top + strip, top:], 1.0, 0.0)
    _substitute(t, u, x, shift, halved, dark, extra)
    multiply(q, False, x, False, spare, 1.0, 0.0)
    for top in range(0, rows, strip):
        multiply(spare[top : top + strip], False, v[top:], True, x[top : top + strip, top:], 1.0, 0.0)
