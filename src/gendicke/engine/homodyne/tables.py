"""The plain arrays in which compiled code sees a measured system.

Given the currents y, the state that is not normalised obeys a linear equation, dx/dt = Σ w(t) G x. Each
*term* G has a weight w: a real function of time, multiplied for some terms by one channel's current. A
vector x holds the entries of a ket or of a density matrix: a plane of real parts, then one of imaginary
parts unless they stay zero.
"""

from typing import NamedTuple

from gendicke.support.arrays import Array, Ints

DONE, PAUSED, FAILED = range(3)
"""Why the kernel returned."""

# Rows of Work.vectors. The first three are states. The terms of a Taylor series take turns from SERIES on.
STATE, WHOLE_STEP, HALF_STEPS, TOTAL, SCRATCH, SERIES = range(6)
# Rows of Work.channels. Each is an integral over one step.
NOISE, SIGNAL, CURRENT, CHANGE, MISFIT = range(5)
# Entries of Work.clock. The next three hold for a series, for the corrector's series, and for a step.
TIME, LOG_TRACE, LONGEST_SERIES, LONGEST_CORRECTION, LONGEST_STEP, STRENGTH, USUAL_CHANGE, ERROR = range(8)
# Entries of Work.counters. A trial of the step's length is due after UNTRIED more steps.
OUTPUT, DRAWN, STEPS, UNTRIED, TRIAL_GAP, LARGEST = range(6)


class Matrices(NamedTuple):
    """The first terms, in compressed rows, with a row of `pointers` for each."""

    pointers: Ints
    columns: Ints
    values: Array
    reach: Ints
    """For each entry: the lowest that it or a later one feeds, and the end of those that an earlier feeds."""


class Diagonals(NamedTuple):
    """The remaining terms, which multiply each entry by a number. Entries of one kind share their numbers."""

    kinds: Ints
    rates: Array
    """A row for each kind, and a column for each term."""


class Readings(NamedTuple):
    """Expectation values, in compressed rows: the trace, <G + G†> for each term, the edges, the observables.

    A row sums weight · conj(ψ[other]) · ψ[entry] for a ket. For a density matrix it sums weight · x[entry],
    and `other` is the sign to give the imaginary part. Within a row the entries are sorted.
    """

    pointers: Ints
    entries: Ints
    others: Ints
    weights: Array


class Weights(NamedTuple):
    channels: Ints
    """For each term, the channel whose current multiplies it, or -1."""
    edges: Array
    polynomials: Array
    """For each piece between edges and each term, the powers of a variable that runs from -1 to 1."""


class Settings(NamedTuple):
    is_ket: bool
    plane: int
    tolerance: float
    """Of a Taylor series."""
    negligible: float
    """Smaller entries at either end of a vector are dropped."""
    step_tolerance: float
    fixed_step: float
    """The longest step, or 0 to choose steps by trial."""
    filtering: bool


class System(NamedTuple):
    matrices: Matrices
    diagonals: Diagonals
    readings: Readings
    weights: Weights
    settings: Settings


class Work(NamedTuple):
    vectors: Array
    windows: Ints
    """For each state, the range of entries outside which it is zero."""
    clock: Array
    counters: Ints
    channels: Array
    scales: Array
    """What multiplies each term's function of time at present."""
    integrals: Array
    """Of each term's function of time, over the present step."""
    powers: Array
    """Each term's weight times the length of a series, as a polynomial in the fraction of that length."""
    factors: Array
    """Room for a number for each kind of entry."""
    listed: Ints
    """Room for a list of kinds, and for a mark on each."""
    peaks: Array
    """The largest population that each mode's edge has had."""
    cancelled: Ints
    """Another thread sets this to stop the kernel."""


class Log(NamedTuple):
    """What the kernel draws from and writes to. It pauses when it has used all the random numbers."""

    times: Array
    normals: Array
    currents: Array
    """Each channel's integral over each interval between the times. A filter reads it."""
    noise: Array
    """The same, less the integral of the expected current."""
    log_traces: Array
    values: Array
