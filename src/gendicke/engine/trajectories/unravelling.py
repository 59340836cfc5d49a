"""From a model, an initial state and observables to trajectories with jumps that are ready to run."""

import dataclasses
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from gendicke.engine.basis.level_order import lost_levels_last
from gendicke.engine.basis.space import Space, weights_of
from gendicke.engine.basis.symmetry import Symmetry, total_rank, weight_shifts
from gendicke.engine.terms.cancellation import warn_of_cancellation, warn_of_cancelling_terms
from gendicke.engine.terms.frame import split_off_charges
from gendicke.engine.trajectories import tables as t
from gendicke.engine.trajectories.axes import Axes, functions_in, needs_no_list
from gendicke.engine.trajectories.initial import Entries, Sampler, join
from gendicke.engine.trajectories.ket_reader import KetReader, Rotation
from gendicke.engine.trajectories.ket_sum import KetSum
from gendicke.engine.trajectories.runner import JumpRunner, Stop, Turn
from gendicke.engine.trajectories.runs import Request
from gendicke.engine.trajectories.signals import fit_signals, integrals
from gendicke.engine.trajectories.translate import Translator, Written
from gendicke.model.lindblad import IndividualJump, Model
from gendicke.model.operators.expression import degree, parts_of, products_in
from gendicke.model.operators.operator import Operator, exponents
from gendicke.model.part import Part
from gendicke.model.parts.mode import Mode
from gendicke.model.states.state import State
from gendicke.model.time.coefficient import Coefficient
from gendicke.support.arrays import Ints

Shift = tuple[int, ...]

_BYTES_PER_SNAPSHOT = 100_000  # a guess, until a trajectory has shown its own


class _KickFactor(NamedTuple):
    operator: Operator
    is_exponent: bool
    """Whether the factor is the exponential of `operator`, and not the operator itself."""


class Unravelling:
    """A `Source` of trajectories with jumps. What commutes with the whole model only turns a frame."""

    def __init__(self, model: Model, state: State, request: Request, keep_jumps: bool) -> None:
        if not len(request.snapshots):
            model, state, operators = lost_levels_last(model, state, request.operators)
            request = request._replace(operators=operators)
        self._parts = parts = state.parts
        self._request = request
        self.modes = [part for part in parts if isinstance(part, Mode)]
        self.deterministic = not model.jumps and state.is_ket()
        kicks = {id(unitary): _factors(unitary) for unitary in model.unitaries}
        kicking = [factor.operator for factors in kicks.values() for factor in factors]
        self._symmetry = _symmetry(model, parts, [own for own in kicking if not own.is_banded])
        energies = [model.hamiltonian, *(drive.operator for drive in model.drives)]
        self._acting = [*energies, *(jump.operator for jump in model.collective), *kicking]

        # The signals are 1, the drives' coefficients, the jumps' rates, and the coefficients of summed jumps.
        rests, real, imaginary = zip(
            *(_split_rotation(own, parts, self._symmetry) for own in energies), strict=True
        )
        generators, self._signals = [-1j * rest for rest in rests], [own.coefficient for own in model.drives]
        for jump in model.jumps:
            signal = self._signal(jump.rate)
            generators += [Operator(())] * (signal + 1 - len(generators))
            generators[signal] -= jump.decay / 2
        axes = Axes(model, state, [*self._acting, *(jump.decay for jump in model.jumps)])
        self._translator = translator = Translator(axes)
        channels, positions = self._channels(model)
        written = [translator.operator(own) for own in generators]
        written += [Written({})] * (len(self._signals) + 1 - len(written))

        # A kick's time is recorded too, just before the kick, so that the kernel stops there.
        kick_times = [kick.t for kick in model.kicks]
        order = np.argsort([*kick_times, *request.times], kind="stable")
        times, outputs = np.array([*kick_times, *request.times])[order], np.argsort(order)
        edges, polynomials = fit_signals(
            lambda time: [own(time) for own in self._signals], len(self._signals), model.segments, times
        )
        turned = integrals(edges, polynomials, times).T[: len(energies)]
        turned[0] = times - times[0]  # without the integral's rounding, which an optical frequency would show
        self._rotation = Rotation(
            self._symmetry.charges(), [*real, *imaginary], np.vstack([turned.real, -turned.imag])
        )

        pieces, seen, reader = self._observe(outputs[len(kick_times) :])
        self._edges = [self._edge(mode, reader.untabulated) for mode in self.modes]
        kicked = {id(own): _by_shift(own, parts) for own in kicking}
        turning = {key: list(map(translator.operator, own.values())) for key, own in kicked.items()}
        self._direction = translator.direction([*written, *(w for own in turning.values() for w in own)])
        schedule = t.Schedule(times, edges, polynomials, len(channels), self._near_edges(), request.rtol / 10)

        stops = [Stop(int(output)) for output in reader.read_at]
        tables: dict[int, t.Tables] = {}
        for kick, output in zip(model.kicks, outputs.tolist(), strict=False):
            turns = []
            for operator, is_exponent in kicks[id(kick.unitary)]:
                own = kicked[id(operator)]
                if id(operator) not in tables:
                    tables[id(operator)] = self._kick_tables(list(own.values()), is_exponent)
                turns.append(
                    Turn(tables[id(operator)], self._kick_schedule(schedule, list(own), is_exponent, output))
                )
            stops += [Stop(output, tuple(turns))] * bool(turns)

        # With no jumps, a ket that is kept whole gives the answer with no statistical error.
        seen += [shift for own in kicked.values() for shift in own]
        measured = self._unseen(seen) if model.jumps else self._rotation.charges[:0]
        self.runner = JumpRunner(
            translator.finish(self._direction, written, channels, [*self._edges, *pieces]),
            schedule,
            sorted(stops, key=lambda stop: stop.output),
            reader,
            measured @ weights_of(parts, np.eye(axes.coordinate_count, dtype=np.int64)).T,
            np.array(positions, dtype=np.int32),
            keep_jumps,
        )
        self.run_bytes = reader.phases.nbytes + len(request.snapshots) * _BYTES_PER_SNAPSHOT
        self._draw = Sampler(parts).of(state)
        self._warn_of_cancellation(model, rests[0])

    def draw(self, number: int, rng: np.random.Generator) -> list[Entries]:
        return self._draw(rng)

    def start_bytes(self, given: list[Entries]) -> int:
        return sum(array.nbytes for factor in given for array in factor)

    def new_sum(self) -> KetSum:
        return KetSum(self._parts, self._request.kept, self._request.times[self._request.snapshots])

    def stats(self, events: float, largest: int) -> dict[str, Any]:
        return {
            "method": "quantum trajectories",
            "symmetry": str(self._symmetry),
            "jumps_per_trajectory": events,
            "largest_ket": largest,
        }

    def _warn_of_cancellation(self, model: Model, hamiltonian: Operator) -> None:
        """The states that will be reached are not known, so an initial ket and its block stand for them."""
        operators = [hamiltonian, *self._acting, *self._request.operators]
        if all(degree(product) < 2 for own in operators for product in own.polynomial_part.terms):
            return
        rng, parts, times = np.random.default_rng(0), self._parts, self._request.times
        start = join(self._draw(rng), self._rotation.charges[:0], rng).coordinates
        around = np.hstack([start, self._translator.axes.spread_over_block(start)])
        duration = float(times[-1] - times[0])
        warn_of_cancelling_terms(model, parts, around, duration, multiplied_out=True)
        warn_of_cancellation(
            hamiltonian, self._request.operators, Space(parts, start, self._symmetry), duration
        )

    def _signal(self, coefficient: Coefficient | None) -> int:
        if coefficient is not None and coefficient not in self._signals:
            self._signals.append(coefficient)
        return 0 if coefficient is None else 1 + self._signals.index(coefficient)

    def _channels(self, model: Model) -> tuple[list[Written], list[int]]:
        """The ways to jump, and for each its position in `c_ops`."""
        translator, summed = self._translator, {jump.position for jump in model.summed}
        found: list[tuple[list[Written], int]] = []
        for jump in (jump for jump in model.jumps if jump.position not in summed):
            rate = self._signal(jump.rate)
            if isinstance(jump, IndividualJump):
                found.append((translator.local_jump(jump.atoms, [(jump.matrix, 0)], rate), jump.position))
            else:
                found.append(([translator.jump([(jump.operator, 0)], rate)], jump.position))
        for pieces, coefficients, position, atoms in model.summed:
            timed: list[Any] = list(zip(pieces, map(self._signal, coefficients), strict=True))
            found.append(
                ([translator.jump(timed)] if atoms is None else translator.local_jump(atoms, timed), position)
            )
        pairs = [(channel, position) for channels, position in found for channel in channels if channel.bands]
        return [channel for channel, _ in pairs], [position for _, position in pairs]

    def _observe(self, asked: Ints) -> tuple[list[Written], list[Shift], KetReader]:
        """The observables' pieces, the shifts of the weights that any result can see, and the reader."""
        request, parts, axes = self._request, self._parts, self._translator.axes
        pieces: list[Written] = []
        first_pieces, shifts, untabulated = [], [], {}
        for row, observable in enumerate(request.operators):
            functions = observable.function_part
            if not (functions.is_banded and all(map(axes.holds, functions_in([functions])))):
                untabulated[row], observable = functions, observable.polynomial_part
            first_pieces.append(len(pieces))
            for shift, piece in _by_shift(observable, parts).items():
                pieces.append(self._translator.operator(piece))
                shifts.append(shift)
        phases = self._rotation.phases(np.array(shifts, dtype=np.int64).reshape(-1, total_rank(parts)))
        for functions in untabulated.values():
            shifts += map(tuple, functions.function_shifts(parts, every=False).tolist())
        if len(request.snapshots):
            kept = np.repeat([part in request.kept for part in parts], [part.rep.rank for part in parts])
            shifts += map(tuple, np.eye(len(kept), dtype=int)[kept].tolist())
        read_at = asked if untabulated else asked[request.snapshots]
        firsts = np.array(first_pieces, dtype=int)
        reader = KetReader(
            axes, self._rotation, asked, firsts, phases, untabulated, read_at, len(request.snapshots)
        )
        return pieces, shifts, reader

    def _edge(self, mode: Mode, untabulated: dict[int, Operator]) -> Written:
        """A function that is not tabulated is taken to feel the cutoff where a† does."""
        operators = enumerate(self._request.operators)
        tabulated = [own.polynomial_part if row in untabulated else own for row, own in operators]
        felt = any(mode in parts_of(own.chains) and not own.is_diagonal for own in untabulated.values())
        return self._translator.edge(mode, [*self._acting, *[mode.a.dag()] * felt], tabulated)

    def _near_edges(self) -> Ints:
        """For each mode, its axis, and a coordinate below which no operator can reach the cutoff."""
        operators, near = [*self._acting, *self._request.operators], []
        reach = max((degree(own) for op in operators for own in products_in(op.chains)), default=1)
        for mode, edge in zip(self.modes, self._edges, strict=True):
            axis = self._translator.axes[place := self._translator.axes.place(mode)]
            anywhere = axis.kind == t.LISTED or not all(own.is_polynomial for own in operators)
            near.append((place, axis.size if not edge.bands else 0 if anywhere else axis.size - reach))
        return np.array(near, dtype=np.int64).reshape(-1, 2)

    def _kick_tables(self, pieces: Sequence[Operator], is_exponent: bool) -> t.Tables:
        """Each piece has a signal of its own, which holds its phase in the frame."""
        translator, nothing = self._translator, Written({})
        if is_exponent:
            return translator.finish(
                self._direction, [nothing, *map(translator.operator, pieces)], [], self._edges
            )
        jump = translator.jump((piece, 1 + number) for number, piece in enumerate(pieces))
        return translator.finish(self._direction, [nothing] * (1 + len(pieces)), [jump], self._edges)

    def _kick_schedule(
        self, run: t.Schedule, shifts: list[Shift], is_exponent: bool, output: int
    ) -> t.Schedule:
        signals = np.zeros((1, 1 + len(shifts), t.DEGREE + 1), dtype=complex)
        signals[0, :, 0] = 1, *self._rotation.phases(np.array(shifts), output)
        return run._replace(
            times=np.ones(1), edges=np.arange(2.0), polynomials=signals, channels=int(not is_exponent)
        )

    def _unseen(self, shifts: list[Shift]) -> Ints:
        """The combinations of the charges that none of the shifts changes."""
        charges = self._rotation.charges
        if not (len(charges) and shifts):
            return charges
        return Symmetry(np.array(shifts) @ charges.T).charges() @ charges


def _factors(unitary: Operator) -> list[_KickFactor]:
    """A kick's factors in the order in which they act. An exponent is followed where no table would do."""
    tabulated = unitary.is_banded and all(map(needs_no_list, functions_in([unitary])))
    if not unitary.is_constant and (tabulated or exponents(unitary) is None):
        return [_KickFactor(unitary, False)]
    return [_KickFactor(own, True) for own in reversed(exponents(unitary) or [])]


def _symmetry(model: Model, parts: tuple[Part, ...], filling: list[Operator]) -> Symmetry:
    """Kicks are turned into the frame piece by piece, so only those `filling` their blocks break it."""
    symmetry = Symmetry.of(dataclasses.replace(model, kicks=()), parts)
    return symmetry.ignored() if filling else symmetry


def _split_rotation(
    energy: Operator, parts: tuple[Part, ...], symmetry: Symmetry
) -> tuple[Operator, list[Fraction], list[Fraction]]:
    """A term of H less its multiples of the charges, which only turn phases, and those multiples.

    They have imaginary parts too, because a time-dependent term need not be Hermitian on its own.
    """
    rest, real = split_off_charges(energy, parts, symmetry)
    rest, imaginary = split_off_charges(-1j * rest, parts, symmetry)
    return 1j * (rest - rest.constant), real, imaginary


def _by_shift(operator: Operator, parts: tuple[Part, ...]) -> dict[Shift, Operator]:
    """The terms, sorted by how they change the weights. One that has many ways stands under the first."""
    polynomial = operator.polynomial_part
    shifts = weight_shifts(polynomial, parts).tolist()
    shifts += [
        own.function_shifts(parts, every=False)[0].tolist() for own in operator.function_part.summands()
    ]
    groups: dict[Shift, dict] = {} if shifts else {(0,) * total_rank(parts): {}}
    for shift, (chain, value) in zip(shifts, operator.chains.items(), strict=True):
        groups.setdefault(tuple(shift), {})[chain] = value
    return {shift: Operator.from_chains(operator.parts, chains) for shift, chains in groups.items()}
