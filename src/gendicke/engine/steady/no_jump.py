"""Sweeps that solve the evolution between jumps exactly.

Between jumps, dρ/dt = G ρ + ρ G† with G = -iH - Σ c†c / 2. On each tile of ρ this is a Sylvester equation,
which dense linear algebra solves however fast H is. A sweep then takes the state on by a few jumps, so the
number of sweeps depends on how many jumps it takes to relax, and not on the frequencies.
"""

import functools

import numpy as np

from gendicke.engine.linalg import tile_sweeps
from gendicke.engine.linalg.matrices import EPSILON
from gendicke.engine.linalg.schur import schur
from gendicke.engine.linalg.sweeps import Sweep
from gendicke.engine.linalg.tile_sweeps import Damping, SchurForms, Tiles
from gendicke.engine.steady.system import System
from gendicke.engine.steady.tiles import tile_codes, tile_path
from gendicke.support.arrays import Array, Sparse
from gendicke.support.interrupt import interruptible
from gendicke.support.progress import report

ROUGH_SWEEPS = 12
_WORTH_SPARING = 0.3  # of the jumps
_QUICK_WORK = 3e7  # the sum of n³ over the tiles up to which a sweep is over before Ctrl-C would be missed


def is_real(system: System, shift: complex | Array) -> bool:
    """Whether G, the shift and the tiles all are, which makes a sweep four times cheaper."""
    arrays = system.group.effective.values, system.matrix.data, shift
    return not (any(map(np.iscomplexobj, arrays)) or system.imaginary.any())


def _tiles(system: System, in_parts: bool) -> Tiles:
    """The states of each cell are counted backwards, so that a stored lower triangle becomes an upper one."""
    space, codes = system.layout.space, tile_codes(system)
    members = np.argsort(codes, kind="stable").astype(np.int32)
    codes = codes[members]
    bounds = np.concatenate([[0], np.flatnonzero(np.diff(codes)) + 1, [system.size]])
    lefts, rights = np.divmod(codes[bounds[:-1]], len(space.cell_sizes))
    within = (space.cell_starts + space.cell_sizes - 1)[space.cell_of] - np.arange(space.size, dtype=np.int32)
    kets, bras = system.kets[members], system.bras[members]
    slots = within[kets] * space.cell_sizes[space.cell_of][bras] + within[bras]
    if in_parts:
        slots = 2 * slots + system.imaginary[members]
    hermitian = (lefts == rights) & system.layout.hermitian
    return Tiles(lefts, rights, hermitian, bounds, members, slots.astype(np.int32))


def _schur_forms(system: System, tiles: Tiles, effective: Sparse) -> SchurForms:
    """Of G on each cell that a tile uses. The others are given the size 0."""
    space, entries = system.layout.space, effective.tocoo()
    used = np.union1d(tiles.lefts, tiles.rights)
    sizes = np.zeros(len(space.cell_sizes), dtype=np.int64)
    sizes[used] = space.cell_sizes[used]
    starts, unit = np.cumsum(sizes**2) - sizes**2, system.norm or 1.0
    triangles, vectors = np.zeros((2, (sizes**2).sum()), dtype=effective.dtype)
    rows, cells = entries.row, space.cell_of[entries.row]
    first, kept = space.cell_starts[cells], sizes[cells] > 0
    places = (starts + sizes**2 - 1)[cells] - (rows - first) * sizes[cells] - (entries.col - first)
    triangles[places[kept]] = entries.data[kept] / unit
    for done, cell in enumerate(used):
        report(f"preparing, {done} of {len(used)}")
        own = slice(starts[cell], starts[cell] + sizes[cell] ** 2)
        triangle, turn = schur(triangles[own].reshape(sizes[cell], -1))
        triangles[own], vectors[own] = triangle.ravel(), turn.ravel()
    return SchurForms(sizes, starts, triangles, vectors, unit)


def _damping(forms: SchurForms, shift: complex | Array) -> Damping:
    """For a steady state, the longest-lived state of G is made no darker than the next.

    A dark steady state would otherwise be magnified so much that GMRES saw nothing else.
    """
    least = 16 * EPSILON  # no pivot is then zero
    if not np.ndim(shift):
        return Damping(complex(shift) / forms.unit + least)
    diagonals = (
        forms.triangles[s : s + n * n : n + 1] for s, n in zip(forms.starts, forms.sizes, strict=True)
    )
    decays = -2 * np.concatenate(list(diagonals)).real
    if len(decays) == 1:
        return Damping(least)
    (darkest, second), ends = np.argsort(decays)[:2], np.cumsum(forms.sizes)
    cell = int(np.searchsorted(ends, darkest, side="right"))
    vector = int(darkest - ends[cell] + forms.sizes[cell])
    return Damping(least, cell, vector, float(decays[second] - decays[darkest]))


def _displaced(system: System, x: Array) -> Sparse | None:
    """G for the same equation with each jump c replaced by c - <c>, in each cell of the state x.

    A field that is nearly coherent then makes few jumps. None if that does not spare many.
    """
    from scipy import sparse

    space, rho = system.layout.space, system.as_operator(x)

    def cell_traces(matrix: Sparse) -> Array:
        return np.add.reduceat(matrix.multiply(rho.T).sum(axis=1), space.cell_starts)

    effective = system.group.effective.to_scipy()
    traces = np.add.reduceat(rho.diagonal().real, space.cell_starts)
    total, spared = -2 * cell_traces(effective).real.sum(), 0.0
    for jump in (own.to_scipy() for own in system.group.jumps):
        means = np.divide(
            cell_traces(jump), traces, out=np.zeros(len(traces), dtype=complex), where=traces > 0
        )
        spared += np.abs(means) ** 2 @ traces
        own = means[space.cell_of]
        effective = (
            effective + sparse.diags_array(own.conj()) @ jump - sparse.diags_array(np.abs(own) ** 2 / 2)
        )
    return effective if spared > _WORTH_SPARING * total else None


def _sweep_with(system: System, shift: complex | Array, tiles: Tiles, effective: Sparse) -> Sweep:
    matrix, forms = system.matrix, _schur_forms(system, tiles, effective)
    shifts = np.asarray(
        shift if np.ndim(shift) else np.full(system.size, shift), np.result_type(matrix.dtype, shift)
    )
    improve = functools.partial(
        tile_sweeps.sweep,
        tile_path(system, len(tiles.lefts)),
        forms,
        tiles,
        (matrix.indptr, matrix.indices, matrix.data, shifts),
        _damping(forms, shift),
    )
    slow = (forms.sizes**3).sum() > _QUICK_WORK
    return Sweep(functools.partial(interruptible, improve) if slow else improve)


def no_jump_sweep(system: System, shift: complex | Array, *, displace: bool = False) -> Sweep:
    """An array for `shift` stands for no shift, in a system whose steady state is sought.

    With `displace`, a few sweeps first find a rough state, about which the jumps are displaced.
    """
    real, effective = is_real(system, shift), system.group.effective.to_scipy()
    tiles = _tiles(system, in_parts=not real and np.result_type(system.matrix.dtype, shift).kind != "c")
    sweep = _sweep_with(system, shift, tiles, effective if real else effective.astype(complex))
    if displace:
        x = system.populations.astype(float)
        for _ in range(ROUGH_SWEEPS):
            sweep.improve(np.zeros(system.size), x)
            x /= np.abs(x).max()
        if (displaced := _displaced(system, x)) is not None:
            del sweep
            return _sweep_with(system, shift, tiles, displaced.real if real else displaced)
    return sweep
