"""The amplitudes of bands, computed where a ket needs them."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba.extending import register_jitable

from gendicke.engine.trajectories import tables as t
from gendicke.representation import spin
from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import compiled

unsigned = np.uint64
"""An index that cannot wrap around, so that a loop over it can use vector instructions."""


def _source_digest() -> str:
    """Of the other files whose code and constants a kernel takes in."""
    shared = {"amplitudes", "kets", "tables", "taylor"}
    files = [path for path in sorted(Path(__file__).parent.glob("*.py")) if path.stem in shared]
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in [*files, Path(spin.__file__)])):08x}"


def kernel(function: Callable[..., Any]) -> Any:
    """Kernels here allocate nothing. Counting references to shared tables would make threads queue."""
    # Numba watches only the kernel's own file, so the others go into the name that it caches under.
    function.__qualname__ += f"_{_source_digest()}"
    dispatcher = compiled(function)
    dispatcher.targetoptions.update(_nrt=False, no_cfunc_wrapper=True)
    return dispatcher


inner = functools.partial(register_jitable, _nrt=False, no_cfunc_wrapper=True, error_model="numpy")
"""For functions that only kernels call, which compile faster with no entry from Python."""

ladder = inner(forceinline=True)(spin.ladder)
jump_weight = inner(forceinline=True)(spin.jump_weight)


@inner(forceinline=True)
def factor(terms: t.Terms, number: int, twice_j: int, coordinate: int) -> complex:
    factors = terms.factors
    coordinate += factors[number, t.OFFSET]
    if factors[number, t.FORM] == t.LOOKUP:
        return terms.numbers[coordinate]
    n = terms.parts[factors[number, t.PART], t.SIZE]
    if factors[number, t.FORM] == t.WEIGHT:
        return complex(np.sqrt(jump_weight(factors[number, t.DJ], n, twice_j / 2)))
    return complex(ladder(factors[number, t.DJ], factors[number, t.DM], twice_j / 2, coordinate - n / 2))


@inner(forceinline=True)
def moved(terms: t.Terms, band: int, part: int, coordinate: int) -> int:
    """Where a band takes one part's coordinate."""
    shift = terms.bands[band, part]
    if terms.parts[part, t.KIND] != t.LISTED:
        return coordinate + shift
    return coordinate if shift < 0 else terms.targets[shift + coordinate]


@inner()
def fill(
    terms: t.Terms, band: int, box: Ints, rows: Ints, row: int, first: int, count: int, scratch: Array
) -> None:
    """A band's amplitudes at `count` states of a row: real parts in `scratch[0]`, imaginary in `[1]`."""
    factors, last_column = terms.factors, len(terms.parts)
    for i in range(count):
        scratch[0, i] = scratch[1, i] = 0.0
    for term in range(terms.bands[band, last_column], terms.bands[band + 1, last_column]):
        common = terms.numbers[term]
        for i in range(count):
            scratch[2, i] = 1.0
        for number in range(terms.first_factors[term], terms.first_factors[term + 1]):
            part, form = factors[number, t.PART], factors[number, t.FORM]
            step = terms.parts[part, t.STEP]
            coordinate = rows[row, t.BASE + part] + first * step
            if step == 0 or form == t.WEIGHT:
                common *= factor(terms, number, box[part, t.TWICE_J], coordinate)
            elif form == t.LOOKUP:
                start = coordinate + factors[number, t.OFFSET]
                for i in range(count):
                    scratch[2, i] *= terms.numbers[unsigned(start + i * step)].real
            else:
                dj, dm, j = factors[number, t.DJ], factors[number, t.DM], box[part, t.TWICE_J] / 2
                m = coordinate + factors[number, t.OFFSET] - terms.parts[part, t.SIZE] / 2
                for i in range(count):
                    scratch[2, i] *= ladder(dj, dm, j, m + float(np.int32(i)) * step)
        for i in range(count):
            scratch[0, i] += common.real * scratch[2, i]
            scratch[1, i] += common.imag * scratch[2, i]


@inner()
def sandwich(values: Array, source: int, target: int, count: int, amplitudes: Array, at: int) -> complex:
    """Σ conj(values[target + i]) · amplitudes[at + i] · values[source + i]."""
    ket, bra, middle = unsigned(source), unsigned(target), unsigned(at)
    real = imag = 0.0
    for i in range(unsigned(count)):
        x, y = values[0, ket + i], values[1, ket + i]
        u, v = values[0, bra + i], values[1, bra + i]
        along, across = u * x + v * y, u * y - v * x
        real += amplitudes[0, middle + i] * along - amplitudes[1, middle + i] * across
        imag += amplitudes[0, middle + i] * across + amplitudes[1, middle + i] * along
    return complex(real, imag)
