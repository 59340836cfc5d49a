"""The plain arrays in which compiled code sees a model and a ket.

A basis state has one coordinate for each part: the number of excited atoms of a spin, the photon number of
a mode, or the position in a list of states for atoms with more levels. The joint space is never listed. A
ket is a set of *rows*, each a stretch of a line that runs in one direction through the coordinates, and it
is kept only inside a *box* around the amplitudes that matter. A band of an operator takes rows to rows.
"""

from typing import NamedTuple

from gendicke.support.arrays import Array, Ints

SPIN, MODE, LISTED = range(3)
"""The kinds of part."""

LADDER, WEIGHT, LOOKUP = range(3)
"""The kinds of factor: `spin.ladder`, the root of `spin.jump_weight`, or an entry of `Terms.numbers`."""

DONE, PAUSED, NEEDS_ROWS, NEEDS_ENTRIES = range(4)
"""Why a kernel returned."""

DEGREE = 7
"""The degree of the polynomials that stand for functions of time."""

ORDER = 30
"""The most terms that a step's Taylor series takes."""

SUPPORT = -1
"""In place of an observable's signal: measure the population of the states on which it is not zero."""

# Columns of Terms.parts. STEP is the part's share of the rows' direction. REACH and SPREAD are the furthest
# that the evolution between jumps, and a jump, move its coordinate.
KIND, SIZE, STEP, REACH, SPREAD = range(5)
# Columns of Terms.operators. A local jump of a spin changes that part's 2j.
FIRST_BAND, SIGNAL, BLOCK_PART, BLOCK_SHIFT = range(4)
# Columns of Terms.factors. A factor is taken at its part's coordinate plus OFFSET.
FORM, PART, DJ, DM, OFFSET = range(5)
# Columns of Ket.box.
LOW, HIGH, TWICE_J, LIVE_LOW, LIVE_HIGH = range(5)
# Columns of Ket.rows. A row holds the states base + q · direction for q from FIRST to LAST, and its
# amplitudes begin at START. Those that matter are LIVE_FIRST to LIVE_LAST. The base follows from BASE on.
FIRST, LAST, START, LIVE_FIRST, LIVE_LAST, SLOT, BASE = range(7)
# Entries of Ket.used.
ROWS, ENTRIES, SHORTAGE = range(3)
# Columns of Work.links.
SOURCE, TARGET, LENGTH, AMPLITUDES, LINK_SIGNAL = range(5)
# Entries of Work.clock. HAZARD is what the integral of the jump rate still has to add before the next jump.
TIME, HAZARD, LONGEST_STEP = range(3)
# Entries of Work.counters. LINKS is -1 until the ket has been laid out.
SIDE, LINKS, OUTPUT, PIECE, JUMPS, LARGEST = range(6)


class Terms(NamedTuple):
    """An operator is a sum of bands, a band's amplitude is a sum of terms, and a term is a product."""

    parts: Ints
    pivot: int
    """A part whose STEP is positive, or -1 if rows are single states."""
    operators: Ints
    """-iH_eff for each signal, then the jump channels, the observables, the identity, and an end mark."""
    bands: Ints
    """The shift of each part, then the first term. A listed part's is a place in `targets`, or -1."""
    first_factors: Ints
    factors: Ints
    numbers: Array
    """Each term's coefficient, then the tables that factors look up."""
    targets: Ints


class Schedule(NamedTuple):
    times: Array
    edges: Array
    polynomials: Array
    """For each piece between edges and each signal, the powers of a variable that runs from -1 to 1."""
    channels: int
    tolerance: float


class Ket(NamedTuple):
    box: Ints
    rows: Ints
    slots: Ints
    """A hash table of the rows' numbers plus one."""
    used: Ints
    values: Array
    """Real parts, and imaginary parts."""
    point: Ints
    """Room for one state's coordinates."""


class Work(NamedTuple):
    clock: Array
    counters: Ints
    links: Ints
    """-iH_eff on the present ket: each link multiplies a stretch of one row into another."""
    amplitudes: Array
    scratch: Array
    series: Array
    norms: Array
    means: Array
    """The expectation value of each signal's share of -iH_eff."""
    powers: Array
    """Each signal as a polynomial in the fraction of the present step."""


class Log(NamedTuple):
    """What a kernel draws from and writes to. It pauses when it has used all the random numbers."""

    uniforms: Array
    jump_times: Array
    jump_channels: Ints
    values: Array
