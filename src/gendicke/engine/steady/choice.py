"""Choosing how to solve (shift - L) x = b: by sparse LU, or by GMRES around one of four sweeps.

Each way's seconds and bytes are estimated with no clock, so that runs repeat, and the cheapest that fits is
taken. The number of sweeps is the least sure part of that. So an iteration that has taken as long as the
next way would have is dropped for it, which at worst doubles the time.
"""

import enum
import functools
import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from gendicke.engine.linalg.envelope import Envelope
from gendicke.engine.linalg.lu import LU, TOO_LARGE, Cost, lu_cost
from gendicke.engine.linalg.sweeps import Solver, Sweep, Sweeps
from gendicke.engine.steady.block_sweeps import block_sweep, by_rows, tile_sweep
from gendicke.engine.steady.no_jump import ROUGH_SWEEPS, is_real, no_jump_sweep
from gendicke.engine.steady.system import System
from gendicke.engine.steady.tiles import tile_sizes
from gendicke.model.part import describe
from gendicke.support.arrays import Array
from gendicke.support.memory import memory_limit, require_memory


class Way(enum.StrEnum):
    LU = LU.name
    BLOCKS = "GMRES with block Gauss-Seidel sweeps"
    TILES = "GMRES with Gauss-Seidel sweeps over tiles"
    NO_JUMP = "GMRES with no-jump sweeps"
    EVOLUTIONS = "GMRES with short evolutions"


EVERY_WAY = tuple(Way)

# `python benchmarks/steady_costs.py` prints the estimates beside what is measured.
_SECONDS_PER_VALUE = 1.0e-9  # of a sparse product
_SECONDS_PER_BAND_STEP = 1.0e-9  # of the n w² to factorise a band of width w
_SECONDS_PER_BAND_VALUE = 2.5e-9  # of the n w to solve with it there and back
_SECONDS_TO_SORT = 6e-8  # a value of the matrix into its block
_SECONDS_PER_SCHUR_STEP = 1.2e-9  # of the n³ for a real Schur form in double precision
_SECONDS_PER_SCHUR_ENTRY = 3e-7
_SECONDS_PER_TILE_STEP = 2e-10  # of the n³ to solve a real Hermitian tile in double precision
_SECONDS_PER_TILE_ENTRY = 1.5e-8
_SECONDS_PER_SCHUR, _SECONDS_PER_TILE = 4e-5, 2e-6
_COMPLEX_STEP, _COMPLEX_ENTRY = 3.5, 2  # times those of a real tile
_GMRES_SECONDS, _GMRES_SECONDS_PER_UNKNOWN = 1e-4, 4e-8  # in each step
_PRODUCTS_PER_RATIO = 4  # that an evolution needs, of the fastest rate to the slowest

_WORKING_BYTES = 140  # for each unknown: its labels, and the vectors of the refinement
_KRYLOV_BYTES = 160  # the same for the shortest Krylov basis
BYTES_PER_UNKNOWN = _WORKING_BYTES + _KRYLOV_BYTES
_BYTES_PER_SCHUR_ENTRY = 32
_BYTES_PER_BAND_VALUE = 16
_COPIES_TO_FACTORISE = 4  # of the matrix: shifted, sorted, split and transposed
_FILL_MARGIN = 1.25  # for the size of sparse factors, which is known only roughly

_ALWAYS_LU = 1800  # unknowns, below which choosing costs as much as a factorisation
_WIDEST_BAND = 60  # beyond this, a block's sparse factors are the smaller and faster ones
_HANDICAP = 0.03  # seconds: for a smaller gain, the ways that stiffness cannot slow are the better bet
_HOPELESS_SECONDS = 1e5  # a day: it is kinder to refuse
_LEAST_PATIENCE, _MOST_PATIENCE = 60, 3000  # sweeps
_STEPS_PER_EVOLUTION = 8
_STABLE_STEP = 2.5  # of the classical Runge-Kutta method, in units of 1 / |L|


class Plan(NamedTuple):
    """A way's estimated cost."""

    setup: float
    """The seconds before the first solve."""
    sweep: float
    """The seconds for one sweep."""
    sweeps: float
    """Their number in one solve."""
    bytes: float
    build: Callable[[], Sweep] | None = None

    def seconds(self, solves: int) -> float:
        return self.setup + solves * self.sweeps * self.sweep


class Planner:
    """The costs of solving with `shift` - L. Each is worked out only when it is asked for."""

    def __init__(self, system: System, shift: complex | Array) -> None:
        self.system, self.shift = system, shift
        self.dtype = np.result_type(system.matrix.dtype, shift)
        self._width = self.dtype.itemsize // 8
        self._matrix_bytes = (4 + self.dtype.itemsize) * system.matrix.nnz
        self._product = _SECONDS_PER_VALUE * system.matrix.nnz * self._width
        self._gmres_step = _GMRES_SECONDS + _GMRES_SECONDS_PER_UNKNOWN * system.size * self._width
        self._block_sizes = np.bincount(system.blocks)
        self._blocks = np.count_nonzero(self._block_sizes)
        self.working_bytes = self._matrix_bytes + _WORKING_BYTES * system.size * self._width

    def plan(self, way: Way) -> Plan:
        if way == Way.LU:
            return self._lu()
        plan = {
            Way.BLOCKS: self._block_sweeps,
            Way.TILES: self._tile_sweeps,
            Way.NO_JUMP: self._no_jump_sweeps,
            Way.EVOLUTIONS: self._evolutions,
        }[way]()
        return plan._replace(bytes=plan.bytes + _KRYLOV_BYTES * self.system.size * self._width)

    @functools.cached_property
    def _decay(self) -> float:
        return float(np.abs(self.system.matrix.diagonal().real).mean())

    @functools.cached_property
    def _slowest_rate(self) -> float:
        """A guess: diffusion across one block, or from block to block."""
        system, blocks = self.system, self.system.layout.space.block_of
        rate = self._decay / system.size**0.5
        if self._blocks > 1:
            jumps = system.group.jumps
            leaving = sum(np.abs(k.values) ** 2 @ (blocks[k.rows] != blocks[k.columns]) for k in jumps)
            rate = min(rate, 2 * leaving / len(blocks) / self._blocks) if leaving else rate
        return rate + float(np.asarray(self.shift).real.min()) or math.ulp(0)

    @functools.cached_property
    def lu_cost(self) -> Cost:
        cost = lu_cost(self.system.matrix)
        return Cost(*(self._width / (self.system.matrix.dtype.itemsize // 8) * own for own in cost))

    def _lu(self) -> Plan:
        cost = self.lu_cost
        return Plan(cost.seconds, cost.solve_seconds, 1, _FILL_MARGIN * cost.bytes + 2 * self._matrix_bytes)

    def _block_sweeps(self) -> Plan:
        """From the largest block."""
        if self._blocks == 1:
            return Plan(math.inf, math.inf, 1, math.inf)
        system, (chosen,) = self.system, np.nonzero(self.system.blocks == self._block_sizes.argmax())
        chosen = chosen[by_rows(system, chosen)]
        largest, shares = system.matrix[chosen][:, chosen], self._block_sizes / len(chosen)
        widest = Envelope(largest).mean_width
        # A block's width grows as the root of its size.
        if banded := widest * (shares**1.5).sum() / shares.sum() < _WIDEST_BAND:
            values = len(chosen) * widest * (shares**1.5).sum() * self._width
            setup, sweep = _SECONDS_PER_BAND_STEP * widest * values, _SECONDS_PER_BAND_VALUE * values
            size = _BYTES_PER_BAND_VALUE * values
        else:
            one, count = lu_cost(largest.astype(self.dtype)), (shares**1.25).sum()
            setup, sweep, size = (
                count * one.seconds,
                2 * count * one.solve_seconds,
                _FILL_MARGIN * count * one.bytes,
            )
        return Plan(
            setup + _SECONDS_TO_SORT * system.matrix.nnz,
            sweep + self._product + self._gmres_step,
            10 + self._blocks / 2,  # probability has to cross the blocks, and a sweep carries it only so far
            size + _COPIES_TO_FACTORISE * self._matrix_bytes,
            functools.partial(block_sweep, system, self.shift, banded=banded),
        )

    @functools.cached_property
    def _tile_sizes(self) -> tuple[Array, Array]:
        return tile_sizes(self.system)

    @property
    def _one_tile_each(self) -> bool:
        """Whether each block is one cell, so that all its jumps stay in their tile."""
        return len(self.system.layout.space.cell_sizes) == self._blocks

    @property
    def _jump_sweeps(self) -> float:
        """GMRES needs about the root of the number of jumps that it takes to relax."""
        return 20 + 2 * self._blocks + math.sqrt(self._decay / self._slowest_rate) / 1.5

    def _tile_sweeps(self) -> Plan:
        """A tile's band is as wide as its rows are long, times the reach of G within a cell."""
        system, (rows, columns) = self.system, self._tile_sizes
        effective = system.group.effective
        reach = np.abs(effective.rows - effective.columns).max(initial=1)
        widths = np.maximum(reach, 1) * columns * system.size / (rows * columns).sum()
        values = float((rows * columns * widths).sum()) * self._width
        setup = _SECONDS_PER_BAND_STEP * values * widths.max() + _SECONDS_TO_SORT * system.matrix.nnz
        sweep = (1 + self._one_tile_each) * (_SECONDS_PER_BAND_VALUE / 2 * values + self._product)
        size = _BYTES_PER_BAND_VALUE * values + _COPIES_TO_FACTORISE * self._matrix_bytes

        def build() -> Sweep:
            return tile_sweep(system, self.shift) or no_jump_sweep(system, self.shift)

        return Plan(_HANDICAP + setup, sweep + self._gmres_step, self._jump_sweeps, size, build)

    def _no_jump_sweeps(self) -> Plan:
        system, (rows, columns), sweeps = self.system, self._tile_sizes, self._jump_sweeps
        cells = system.layout.space.cell_sizes.astype(float)
        step, entry = (1, 1) if is_real(system, self.shift) else (_COMPLEX_STEP, _COMPLEX_ENTRY)
        setup = step * _SECONDS_PER_SCHUR_STEP * cells**3 + entry * _SECONDS_PER_SCHUR_ENTRY * cells**2
        each = step * _SECONDS_PER_TILE_STEP * (rows + columns) / 2 + entry * _SECONDS_PER_TILE_ENTRY
        each = rows * columns * each * (1 if system.layout.hermitian else 1.5) + _SECONDS_PER_TILE
        passes = 2 if self._one_tile_each and self._blocks > 1 else 1
        sweep = passes * (each.sum() + self._product) + self._gmres_step
        size = _BYTES_PER_SCHUR_ENTRY * ((cells**2).sum() + 3 * cells.max() ** 2)
        # Displacing the jumps takes a second set-up, and needs a state to displace them about.
        displace = self._one_tile_each and np.ndim(self.shift) > 0
        seconds = (1 + displace) * (setup + _SECONDS_PER_SCHUR).sum() + displace * ROUGH_SWEEPS * sweep
        build = functools.partial(no_jump_sweep, system, self.shift, displace=displace)
        return Plan(_HANDICAP + seconds, sweep, sweeps, size, build)

    def _evolutions(self) -> Plan:
        radius = self.system.norm + float(np.abs(self.shift).max())
        products = 300 + _PRODUCTS_PER_RATIO * radius / self._slowest_rate
        each = 4 * _STEPS_PER_EVOLUTION
        build = functools.partial(_evolving_sweep, self.system, self.shift, radius)
        return Plan(
            _HANDICAP, each * self._product + self._gmres_step, products / each, self._matrix_bytes, build
        )


def _evolving_sweep(system: System, shift: complex | Array, radius: float) -> Sweep:
    """A few Runge-Kutta steps of dx/dt = target - (shift - L) x, for tiles too large for anything else."""
    matrix, step = system.shifted(shift), _STABLE_STEP / radius

    def improve(target: Array, x: Array) -> None:
        for _ in range(_STEPS_PER_EVOLUTION):
            stage = x
            for order in (4, 3, 2, 1):
                stage = x + step / order * (target - matrix @ stage)
            x[:] = stage

    return Sweep(improve)


def _feasible(planner: Planner, ways: Collection[Way], solves: int) -> list[tuple[Way, Plan]]:
    """The ways that fit in memory and would end, cheapest first. There is at least one."""
    system = planner.system
    what = f"This problem on {describe(system.layout.space.parts)}, with {system.size:,} unknowns,"
    require_memory(planner.working_bytes, what, TOO_LARGE)
    room = memory_limit() - planner.working_bytes
    # Populations alone form a flat grid, which factorises well, and their tiny values then keep their digits.
    if Way.LU in ways and system.populations.all() and (plan := planner.plan(Way.LU)).bytes < room:
        return [(Way.LU, plan)]
    plans: dict[Way, Plan] = {way: planner.plan(way) for way in ways if way != Way.LU}
    # Factorising the whole costs more than factorising its blocks, and even its estimate takes memory.
    if Way.LU in ways and not (Way.BLOCKS in plans and room < plans[Way.BLOCKS].bytes / 2 < math.inf):
        plans[Way.LU] = planner.plan(Way.LU)
    ending = {way: plan for way, plan in plans.items() if plan.seconds(solves) < _HOPELESS_SECONDS}
    fitting = [(way, plan) for way, plan in ending.items() if plan.bytes < room]
    if fitting:
        return sorted(fitting, key=lambda pair: pair[1].seconds(solves))
    if not ending:
        raise MemoryError(
            f"{what} is too large to factorise and too stiff to solve by iteration. {TOO_LARGE}"
        )
    least = min(ending.items(), key=lambda pair: pair[1].bytes)
    require_memory(planner.working_bytes + least[1].bytes, what, TOO_LARGE)
    return [least]


def _solver(planner: Planner, plans: list[tuple[Way, Plan]], solves: int) -> Solver:
    (way, plan), *others = plans
    if plan.build is None:
        return LU(planner.system.shifted(planner.shift), planner.lu_cost)
    # Where a sweep is too slow, it is because the model is stiff, and then an evolution is slower still.
    others = [pair for pair in others if pair[0] != Way.EVOLUTIONS]
    if not others:
        return Sweeps(way.value, plan.build(), planner.dtype, _MOST_PATIENCE)
    patience = int(
        np.clip(others[0][1].seconds(solves) / solves / plan.sweep, _LEAST_PATIENCE, _MOST_PATIENCE)
    )
    fallback = functools.partial(_solver, planner, others, solves)
    return Sweeps(way.value, plan.build(), planner.dtype, patience, fallback)


def shifted_solver(
    system: System, shift: complex | Array, solves: int, ways: Collection[Way] = EVERY_WAY
) -> Solver:
    """The cheapest of the `ways` to do about `solves` solves with `shift` - L.

    `shift` is a number, or a diagonal at the level of rounding for a system whose steady state is sought.
    """
    if system.size < _ALWAYS_LU and Way.LU in ways:
        return LU(system.shifted(shift))
    planner = Planner(system, shift)
    return _solver(planner, _feasible(planner, ways, solves), solves)
