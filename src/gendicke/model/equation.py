"""Reading the H and c_ops that users write into a `Model`."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np

from gendicke.model.forms import (
    is_function,
    is_operator_like,
    is_scaled,
    is_sequence,
    is_summed,
    is_timed,
    refuse_nested_matrix,
    unwrapped_lists,
)
from gendicke.model.lindblad import CollectiveJump, Drive, HoldsModel, IndividualJump, Model, SummedJump
from gendicke.model.operators.local_jump import LocalJump
from gendicke.model.operators.operator import Operator, as_operator
from gendicke.model.part import Part, union
from gendicke.model.parts.atoms import Atoms
from gendicke.model.time.coefficient import Coefficient, as_coefficient, read_formula
from gendicke.model.time.hermiticity import require_hermitian, require_hermitian_throughout
from gendicke.model.time.kicks import KicksLike, read_kicks
from gendicke.model.time.operator_function import OperatorFunction, Unforeseen
from gendicke.model.time.period import as_period, folded, repeated_segments
from gendicke.model.time.summed import signed_dissipators
from gendicke.model.time.timeline import Segment, smooth_segments, telling_times
from gendicke.model.time.user_functions import bind_args
from gendicke.representation.generators import ROUNDING
from gendicke.support.aliases import GridLike
from gendicke.support.arrays import Array
from gendicke.support.checks import as_complex, as_grid, is_number, unwrapped

__all__ = ["CollectiveJump", "Drive", "HamiltonianLike", "IndividualJump", "JumpsLike", "Model", "read_model"]

HamiltonianLike: TypeAlias = Operator | float | Callable[..., Operator] | HoldsModel | Sequence[Any] | None
"""An operator, 0, None, `[H0, [H1, f], ...]`, a function of t that gives an operator, or a Liouvillian."""

JumpsLike: TypeAlias = Operator | LocalJump | Iterable[Any] | None
"""A list of operators, `atoms.each(A)`, `[c, f]`, `[A, [B, f]]` and functions of t; or one jump alone."""

_FIRST_LOOKS = (np.arange(17) * (5**0.5 - 1) / 2 % 1).tolist()  # shares of the run that no period divides
_MOST_READINGS = 200


def _traceless(matrix: Array) -> Array:
    traceless = matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))
    traceless[np.abs(traceless) <= ROUNDING * np.abs(matrix)] = 0
    return traceless


class _Reader:
    """Collects a model's pieces. Functions that return operators are read at the times `looks`."""

    def __init__(
        self,
        solver: str,
        times: Array | None,
        args: Mapping[str, Any],
        period: float | None,
        looks: list[float],
    ) -> None:
        self.solver, self.times, self.args, self.period, self.looks = solver, times, args, period, looks
        self.parts: set[Part] = set()
        self.hamiltonian = Operator(())
        self.drives: list[Drive] = []
        self.collective: list[CollectiveJump] = []
        self.local: list[IndividualJump] = []
        self.summed: list[SummedJump] = []
        self.measured: list[tuple[tuple[Operator, Coefficient | None], ...]] = []
        self.written: list[Coefficient] = []
        """The functions of time as the user wrote them."""
        self.first_position = 0

    def model(self) -> Model:
        terms = self.hamiltonian, tuple(self.drives), tuple(self.collective), tuple(self.local)
        return Model(union(self.parts), *terms, summed=tuple(self.summed), measured=tuple(self.measured))

    def run_times(self, name: str) -> Array:
        if self.times is None:
            periodic = " Pass period=T if it repeats." * (self.solver == "steadystate")
            raise ValueError(
                f"{self.solver} needs a constant model, but {name} is time-dependent. "
                f"Move to a frame in which it is constant, or use gd.mesolve.{periodic}"
            )
        return self.times

    def note(self, coefficient: Coefficient) -> Coefficient:
        self.written.append(coefficient)
        start = float(self.run_times(coefficient.name)[0])
        return coefficient if self.period is None else folded(coefficient, start, self.period)

    def pieces(self, entry: Any, name: str) -> list[tuple[Any, Coefficient | None]]:
        """An entry as operators, each with its coefficient or None."""
        refuse_nested_matrix(entry, name)
        if is_function(entry):
            self.run_times(name)
            bound, formula = read_formula(entry, self.args, name)
            function = OperatorFunction(bound, name, self.looks, formula)
            self.written += [function.witness] * (len(function.pieces) == 1)
            return [(operator, own and self.note(own)) for operator, own in function.pieces]
        if not is_sequence(entry):
            return [(entry, None)]
        if is_scaled(entry):
            return [(entry[0] * as_complex(entry[1], f"The coefficient of {name}"), None)]
        if is_summed(entry):
            return [
                piece for index, own in enumerate(entry) for piece in self.pieces(own, f"{name}[{index}]")
            ]
        if not is_timed(entry):
            raise TypeError(
                f"{name} must be an operator, or a pair [operator, f] with f a function of t or an array, "
                f"got {entry!r}."
            )
        coefficient = as_coefficient(entry[1], f"The coefficient of {name}", self.run_times(name), self.args)
        return [(entry[0], self.note(coefficient))]

    def add_energy(self, operator: Operator, coefficient: Coefficient | None) -> None:
        self.parts.update(operator.parts)
        if coefficient is None:
            self.hamiltonian += operator
        elif not operator.is_zero:
            self.drives.append(Drive(operator, coefficient))

    def add_model(self, model: Model) -> None:
        self.parts.update(model.parts)
        self.hamiltonian += model.hamiltonian
        self.collective += [c._replace(position=c.position + self.first_position) for c in model.collective]
        self.local += [c._replace(position=c.position + self.first_position) for c in model.local]
        self.first_position += max((jump.position + 1 for jump in model.jumps), default=0)

    def read_hamiltonian(self, H: Any) -> None:
        refuse_nested_matrix(H, "H")
        if is_scaled(H) and H[1]:
            raise ValueError(
                f"H = [operator, {H[1]}] could mean a sum or a product. Write operator * {H[1]} for a "
                "constant coefficient, and leave out a constant energy, which has no effect."
            )
        listed = is_sequence(H) and not is_timed(H)
        for index, entry in enumerate(H if listed else [H]):
            name = f"H[{index}]" if listed else "H"
            if isinstance(entry, HoldsModel):
                self.add_model(entry.model)
                continue
            for operator, coefficient in self.pieces(0 if entry is None else entry, name):
                self.add_energy(as_operator(operator, name), coefficient)

    def read_jumps(self, c_ops: Sequence[Any]) -> None:
        for index, entry in enumerate(c_ops):
            name, position = f"c_ops[{index}]", self.first_position + index
            if (
                is_function(entry)
                and index
                and is_operator_like(c_ops[index - 1])
                and self.is_scalar(entry, name)
            ):
                raise _not_a_jump(entry, name)
            pieces = self.pieces(entry, name)
            if len(pieces) > 1:
                self.add_sum(pieces, position, name)
                continue
            ((jump, coefficient),) = pieces
            if not is_operator_like(jump) and not (is_number(jump) and jump == 0):
                raise _not_a_jump(jump, name)
            self.add_jump(jump, coefficient and coefficient.squared(), position, name)

    def read_measured(self, sc_ops: Sequence[Any]) -> None:
        for index, entry in enumerate(sc_ops):
            name = f"sc_ops[{index}]"
            pieces = self.pieces(entry, name)
            if any(isinstance(jump, LocalJump) for jump, _ in pieces):
                raise ValueError(
                    f"{name} is each(...): watching every atom on its own tells the atoms apart, which "
                    "breaks the permutation symmetry. Put it in c_ops, where it goes unobserved, or observe "
                    "the collective atoms.sum(A)."
                )
            self.measured.append(tuple((as_operator(jump, name), own) for jump, own in pieces))
            self.parts.update(*(operator.parts for operator, _ in self.measured[-1]))

    def is_scalar(self, function: Callable[..., Any], name: str) -> bool:
        """Whether a function returns numbers, and so is a coefficient whose brackets were forgotten."""
        self.run_times(name)
        return all(is_number(bind_args(function, self.args, name)(t)) for t in self.looks)

    def add_jump(self, jump: Any, rate: Coefficient | None, position: int, name: str) -> None:
        if isinstance(jump, LocalJump):
            self.add_local(cast(Atoms, jump.atoms), jump.matrix, rate, position)
            return
        operator = as_operator(jump, name)
        self.parts.update(operator.parts)
        if not operator.is_constant:
            self.collective.append(CollectiveJump(operator, rate, position))

    def add_local(self, atoms: Atoms, matrix: Array, rate: Coefficient | None, position: int) -> None:
        # D[A + c] = D[A] - i[H, ·] with H = i (c* A - c A†) / 2.
        mean, traceless = np.trace(matrix) / atoms.levels, _traceless(matrix)
        self.parts.add(atoms)
        if mean:
            half = 0.5j * mean.conjugate() * atoms.sum(traceless)
            self.add_energy(half + half.dag(), rate)
        if traceless.any():
            self.local.append(IndividualJump(atoms, traceless, rate, position))

    def add_sum(self, pieces: list[tuple[Any, Coefficient | None]], position: int, name: str) -> None:
        owners = {cast(Atoms, jump.atoms) if isinstance(jump, LocalJump) else None for jump, _ in pieces}
        if len(owners) > 1:
            raise TypeError(
                f"{name} is one jump, the sum of its pieces, so they must all be operators or all be "
                "atoms.each(A) of the same atoms. List separate jumps side by side in c_ops."
            )
        (atoms,) = owners
        constant = [jump.matrix if atoms else as_operator(jump, name) for jump, f in pieces if f is None]
        terms: list[tuple[Any, Any]] = [(sum(constant[1:], constant[0]), None)] if constant else []
        terms += [(jump.matrix if atoms else as_operator(jump, name), f) for jump, f in pieces if f]
        self.parts.update([atoms] if atoms else union(*(jump.parts for jump, _ in terms)))
        sizes = [np.abs(jump).max() if atoms else jump.largest_coefficient for jump, _ in terms]
        terms = [term for term, size in zip(terms, sizes, strict=True) if size]
        if len(terms) > 1:
            jumps, coefficients = zip(*terms, strict=True)
            written = tuple(map(_traceless, jumps)) if atoms else jumps
            self.summed.append(SummedJump(written, coefficients, position, atoms))
            terms = signed_dissipators(jumps, [float(size) for size in sizes if size], coefficients, name)
        else:
            terms = [(jump, f and f.squared()) for jump, f in terms]
        for jump, rate in terms:
            self.add_jump(LocalJump(atoms, jump) if atoms else jump, rate, position, name)


def _not_a_jump(value: Any, name: str) -> TypeError:
    return TypeError(
        f"{name} must be a jump operator such as np.sqrt(rate) * atoms.Jm, got {value!r}. "
        "A time-dependent one is a list inside the list: c_ops=[[c, f]]."
    )


def _listed(jumps: Any, name: str) -> list[Any]:
    if isinstance(jumps, Mapping):
        raise TypeError(f"{name} must be a list of jump operators, got the dict {jumps!r}.")
    if jumps is None:
        return []
    return [jumps] if is_operator_like(jumps) or not np.iterable(jumps) else unwrapped_lists(list(jumps))


def read_model(
    H: HamiltonianLike,
    c_ops: JumpsLike,
    *,
    solver: str,
    times: Array | None = None,
    args: Mapping[str, Any] | None = None,
    breakpoints: GridLike | None = None,
    kicks: KicksLike = None,
    period: float | None = None,
    max_step: float | None = None,
    sc_ops: JumpsLike = (),
) -> Model:
    """Check a solver's arguments. Without `times`, a time-dependent model is refused.

    Coefficients are probed at least every `max_step`.
    """
    if args is not None and not isinstance(args, Mapping):
        raise TypeError(f"args must be a dict, got {args!r}.")
    jumps, measured = _listed(unwrapped(c_ops), "c_ops"), _listed(sc_ops, "sc_ops")
    named = np.ravel([] if breakpoints is None else breakpoints)
    named = as_grid(named, "breakpoints") if named.size else np.zeros(0)
    period = as_period(period)
    start, end = (0.0, 0.0) if times is None else (float(times[0]), float(times[-1]))
    looks = [start + share * min(end - start, period or np.inf) for share in _FIRST_LOOKS]
    while True:
        reader = _Reader(solver, times, args or {}, period, looks)
        reader.read_hamiltonian(unwrapped_lists(H))
        reader.read_jumps(jumps)
        reader.read_measured(measured)
        try:
            model = _timed(reader, named, max_step)
            break
        except Unforeseen as found:
            if len(looks) > _MOST_READINGS:
                raise
            looks.append(found.t)
    if kicks is not None:
        model = dataclasses.replace(model, kicks=read_kicks(kicks, reader.run_times("kicks"), period))
        model = dataclasses.replace(model, parts=union(model.parts, *(u.parts for u in model.unitaries)))
    return model


def _timed(reader: _Reader, breakpoints: Array, max_step: float | None) -> Model:
    """The reader's model with its segments and period, once H is known to be Hermitian at all times."""
    model, times, period = reader.model(), reader.times, reader.period
    if times is None or not reader.written:
        require_hermitian(model.hamiltonian)
        return dataclasses.replace(model, period=period)
    start, end = float(times[0]), float(times[-1])
    if period is None or start + period >= end:
        segments: Sequence[Segment] = smooth_segments(reader.written, times, breakpoints, max_step)
        require_hermitian_throughout(model.hamiltonian, model.drives, telling_times(segments))
    else:
        segments = repeated_segments(reader.written, times, breakpoints, max_step, period)
        require_hermitian_throughout(model.hamiltonian, model.drives, telling_times(segments.cycle))
    return dataclasses.replace(model, segments=segments if model.coefficients else (), period=period)
