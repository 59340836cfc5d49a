"""From a model with measured operators to trajectories that are ready to run."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from gendicke.engine.apply.kernels.assembled import RealMatrix
from gendicke.engine.basis.cutoff import edge_states
from gendicke.engine.homodyne import tables as t
from gendicke.engine.homodyne.equation import MeasuredEquation
from gendicke.engine.homodyne.forms import DensityForm, KetForm
from gendicke.engine.homodyne.runner import HomodyneRunner, Stepping
from gendicke.engine.terms.cancellation import warn_of_cancellation
from gendicke.engine.terms.frame import Frame
from gendicke.engine.trajectories.runs import Request, StateSum
from gendicke.model.lindblad import Model
from gendicke.model.states.state import State
from gendicke.support.arrays import Array, Ints, Sparse
from gendicke.support.twofold import Twofold

# Entries this much smaller than the series' tolerance are dropped from the ends of a vector. For a ket that
# keeps the tails, and their high rates, out of the series. A density matrix's entries are probabilities.
_NEGLIGIBLE_AMPLITUDE, _NEGLIGIBLE_ENTRY = 1e-2, 1e-8


class Monitoring:
    """A `Source` of measured trajectories. With `records` of the currents' integrals, it filters them."""

    def __init__(
        self,
        model: Model,
        state: State,
        request: Request,
        functions: Mapping[Hashable, Callable[[float, State], Any]],
        heterodyne: bool,
        stepping: Stepping,
        records: Array | None,
    ) -> None:
        from scipy import sparse

        is_ket = not model.jumps and state.is_ket()
        equation = MeasuredEquation(model, state, heterodyne, request.times, is_ket)
        seen = None if functions or len(request.snapshots) or model.kicks else request.operators
        form = KetForm(equation, request) if is_ket else DensityForm(equation, state, request, seen)
        space, plane = equation.space, form.plane
        start, diagonals = form.vector(state), _diagonals(equation, *form.pairs())
        real = not (is_ket or model.kicks or start[plane:].any() or diagonals.rates.imag.any())
        matrices = form.matrices(equation, real)
        start = start[: len(matrices[0].pointers) - 1 if matrices else plane * (2 - real)]

        warn_of_cancellation(model.hamiltonian, request.operators, space, float(np.ptp(request.times)))
        edges = edge_states(equation.model, space, request.operators)
        self.modes = list(edges)
        rows = [sparse.eye_array(space.size)]
        for term in (*equation.matrices, *equation.diagonals):
            effective = term.effective.to_scipy() * (term.weight.channel >= 0)
            rows.append(effective + effective.conj().T)
        rows += [sparse.diags_array(1.0 * mask) for mask in edges.values()]
        first_pieces: list[int] = []
        frequencies: list[Twofold] = []
        for operator in request.operators:
            first_pieces.append(len(frequencies))
            for frequency, piece in _by_frequency(space.matrix(operator).to_scipy(), equation.terms.frame):
                rows.append(piece)
                frequencies.append(frequency)

        negligible = request.rtol * (_NEGLIGIBLE_AMPLITUDE if is_ket else _NEGLIGIBLE_ENTRY)
        filtering = records is not None
        fixed_step = stepping.longest or (np.inf if filtering else 0.0)
        self.runner = HomodyneRunner(
            system=t.System(
                _stacked(matrices, plane, len(start)),
                diagonals,
                _readings(rows, form),
                equation.weights,
                t.Settings(
                    is_ket, plane, request.rtol, negligible, stepping.tolerance, fixed_step, filtering
                ),
            ),
            start=start,
            channels=equation.channels,
            modes=self.modes,
            request=request,
            first_pieces=np.array(first_pieces, dtype=int),
            frequencies=Twofold.stacked(frequencies),
            form=form if seen is None else None,
            functions=functions,
            kicks=model.kicks,
        )
        self.deterministic = not (equation.channels or filtering)
        self.run_bytes = 16 * len(request.times) * (len(rows) + equation.channels)
        self.run_bytes += 2 * start.nbytes * len(request.snapshots)
        self._form, self._records, self._symmetry = form, records, str(equation.symmetry)

    def draw(self, number: int, rng: np.random.Generator) -> Array | None:
        return None if self._records is None else self._records[number]

    def start_bytes(self, given: Array | None) -> int:
        return 0

    def new_sum(self) -> StateSum:
        return self._form.new_sum()

    def stats(self, events: float, largest: int) -> dict[str, Any]:
        system = self.runner.system
        ways = ["Taylor series"] * bool(len(system.matrices.pointers))
        ways += ["exact diagonal factors"] * bool(system.diagonals.rates.size)
        task = "filtered" if system.settings.filtering else "measured"
        form = "kets" if system.settings.is_ket else "density matrices"
        return {
            "method": f"{task} {form}, {' and '.join(ways) or 'at rest'}",
            "unknowns": len(self.runner.start),
            "symmetry": self._symmetry,
            "steps_per_trajectory": events,
            "largest_window": largest,
        }


def _stacked(matrices: Sequence[RealMatrix], plane: int, size: int) -> t.Matrices:
    pointers = np.empty((len(matrices), size + 1), dtype=np.int64)
    first, last, filled = np.arange(size) % plane, np.arange(size) % plane, 0
    for row, matrix in zip(pointers, matrices, strict=True):
        row[:] = filled + matrix.pointers
        filled += len(matrix.values)
        (used,) = np.nonzero(np.diff(matrix.pointers))
        if len(used):
            sources = matrix.columns % plane
            first[used] = np.minimum(first[used], np.minimum.reduceat(sources, matrix.pointers[used]))
            last[used] = np.maximum(last[used], np.maximum.reduceat(sources, matrix.pointers[used]))
    # Each entry is fed by those from `first` to `last`.
    first, last, entries = (
        first.reshape(-1, plane).min(axis=0),
        last.reshape(-1, plane).max(axis=0),
        np.arange(plane),
    )
    lowest = np.searchsorted(np.maximum.accumulate(last), entries)
    beyond = np.searchsorted(np.minimum.accumulate(first[::-1])[::-1], entries, side="right")
    return t.Matrices(
        pointers,
        np.concatenate(
            [np.zeros(0), *(matrix.columns for matrix in matrices)], dtype=np.uint32, casting="unsafe"
        ),
        np.concatenate([np.zeros(0), *(matrix.values for matrix in matrices)]),
        np.array([lowest, beyond], dtype=np.int64),
    )


def _diagonals(equation: MeasuredEquation, kets: Ints, bras: Ints | None) -> t.Diagonals:
    """Basis states on which all the diagonal operators agree are of one class. Two classes make a kind."""
    terms = equation.diagonals
    if not terms:
        return t.Diagonals(np.zeros(0, dtype=np.int64), np.zeros((0, 0), dtype=complex))
    values = [[own.to_scipy().diagonal() for own in (term.effective, *term.jumps)] for term in terms]
    classes: Ints = np.zeros(equation.space.size, dtype=np.int64)
    for diagonal in (diagonal for own in values for diagonal in own):
        finer = np.unique(diagonal, return_inverse=True)[1]
        classes = np.unique(classes * len(classes) + finer, return_inverse=True)[1]
    codes = classes[kets] if bras is None else classes[kets] * len(classes) + classes[bras]
    _, examples, kinds = np.unique(codes, return_index=True, return_inverse=True)
    rates = np.array([effective[kets[examples]] for effective, *_ in values], dtype=complex)
    if bras is not None:
        kets, bras = kets[examples], bras[examples]
        for row, (effective, *jumps) in zip(rates, values, strict=True):
            row += effective[bras].conj() + sum(jump[kets] * jump[bras].conj() for jump in jumps)
    return t.Diagonals(kinds.astype(np.int64), np.ascontiguousarray(rates.T))


def _by_frequency(matrix: Sparse, frame: Frame) -> list[tuple[Twofold, Sparse]]:
    """An observable's pieces, each with the frequency at which it turns out of the frame."""
    from scipy import sparse

    if not (frame and matrix.nnz):
        return [(Twofold.of(0.0), matrix)]
    entries = matrix.tocoo()
    frequencies, which = frame.turning(entries.col, entries.row).distinct()
    return [
        (
            frequencies[k],
            sparse.coo_array((entries.data[own], (entries.row[own], entries.col[own])), matrix.shape),
        )
        for k in range(len(frequencies))
        for own in [which == k]
    ]


def _readings(matrices: Sequence[Sparse], form: KetForm | DensityForm) -> t.Readings:
    rows = []
    for matrix in matrices:
        entries = matrix.tocoo()
        places, others, weights = form.address(entries.col, entries.row)
        weights = weights * entries.data
        (used,) = np.nonzero(weights)
        used = used[np.argsort(places[used], kind="stable")]
        rows.append((places[used], others[used], weights[used]))
    places, others, weights = map(np.concatenate, zip(*rows, strict=True))
    pointers = np.cumsum([0, *(len(own) for own, _, _ in rows)])
    return t.Readings(pointers, places.astype(np.int64), others.astype(np.int64), weights.astype(complex))
