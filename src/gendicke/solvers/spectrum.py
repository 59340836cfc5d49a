"""Spectra in the steady state."""

import functools
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from gendicke.engine.moments.costs import Meter
from gendicke.model.equation import HamiltonianLike, JumpsLike, Model, read_model
from gendicke.model.operators.operator import Operator, as_operator
from gendicke.model.part import widest_cutoffs
from gendicke.model.states.state import State
from gendicke.solvers.liouvillian import initial_of
from gendicke.solvers.method import Attempts, Method, MethodName, read_method, solve_by
from gendicke.solvers.steadystate import require_steady_call, settle
from gendicke.storage.kinds import storable
from gendicke.support.aliases import GridLike
from gendicke.support.arrays import Array
from gendicke.support.checks import as_grid, as_rtol
from gendicke.support.facade import Facade
from gendicke.support.progress import Activity
from gendicke.support.threads import one_blas_thread

if TYPE_CHECKING:
    from gendicke.engine.spectral.lineshape import Lineshape
    from gendicke.engine.spectral.sandwiches import Origin
    from gendicke.engine.spectral.transforms import Transformed


@storable("spectrum")
class Spectrum(Facade):
    """S(ω) = `incoherent` + 2π `coherent_weight` δ(ω), as `gd.spectrum` returns it.

    Parameters
    ----------
    omegas
        The angular frequencies.
    incoherent
        At each of them, the transform of the part of the correlation that decays.
    coherent_weight
        The limit of the correlation.
    width
        What `linewidth()` returns, or a function that finds it. None stands for a spectrum with no peak.
    stats
        A dict that says how it was found: `method`, `unknowns`, `time` and more.

    >>> import gendicke as gd
    >>> atom = gd.Atoms(1)
    >>> gd.spectrum(0, [-1, 0, 1], [atom.Jm, atom.Jp], atom.Jp, atom.Jm)
    Spectrum at 3 omegas from -1 to 1, coherent weight 0
    """

    public: ClassVar[tuple[str, ...]] = ("omegas", "incoherent", "coherent_weight", "stats", "linewidth")

    def __init__(
        self,
        omegas: Array,
        incoherent: Array,
        coherent_weight: complex,
        width: float | Callable[[], float | None] | None = None,
        stats: Mapping[str, Any] | None = None,
    ) -> None:
        self.omegas, self.incoherent, self.coherent_weight = omegas, incoherent, coherent_weight
        self.stats = dict(stats or {})
        self._width = width

    @classmethod
    def from_lineshape(
        cls, omegas: Array, lineshape: "Lineshape", coherent_weight: complex, stats: Mapping[str, Any]
    ) -> Self:
        """The values at `omegas` are found now, and the width when it is asked for."""
        weight = coherent_weight.real if lineshape.backward is None else coherent_weight
        return cls(omegas, lineshape(omegas), weight, functools.partial(lineshape.width, omegas), stats)

    def width(self) -> float | None:
        """The linewidth, or None if there is no peak. Once it is known, the matrices behind it are let go."""
        if callable(self._width):
            with Activity("linewidth"), one_blas_thread:
                self._width = self._width()
        return self._width

    def linewidth(self) -> float:
        """The full width at half maximum of the tallest peak of `incoherent`.

        The peak is found from the poles of the resolvent, so it may be far narrower than the spacing of
        `omegas`. If their range holds no peak, the tallest at any frequency is taken.

        >>> import gendicke as gd
        >>> atom = gd.Atoms(1)
        >>> round(gd.spectrum(0, [-1, 1], [atom.Jm, atom.Jp], atom.Jp, atom.Jm).linewidth(), 9)
        2.0
        """
        if (width := self.width()) is None:
            raise ValueError("This spectrum has no incoherent part, so it has no linewidth.")
        return width

    def record(self) -> dict[str, Any]:
        """What a file holds: the arguments that make it again."""
        arrays = {"omegas": self.omegas, "incoherent": self.incoherent}
        return arrays | {"coherent_weight": self.coherent_weight, "width": self.width(), "stats": self.stats}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        return cls(**record)

    def __repr__(self) -> str:
        return (
            f"Spectrum at {len(self.omegas)} omegas from {self.omegas.min():g} to {self.omegas.max():g}, "
            f"coherent weight {self.coherent_weight:.6g}"
        )


def spectrum(
    H: HamiltonianLike,
    omegas: GridLike,
    c_ops: JumpsLike,
    A: Operator,
    B: Operator,
    *,
    initial: State | None = None,
    method: MethodName = "auto",
    order: int | None = None,
    rtol: float = 1e-8,
    progress: bool | None = None,
) -> Spectrum:
    """S(ω) = ∫ <A(τ) B(0)> exp(-iωτ) dτ over all τ, in the steady state.

    Parameters
    ----------
    H, c_ops
        As for `gd.steadystate`. H may be a `Liouvillian`, with `c_ops=[]`.
    omegas
        The angular frequencies, in any order.
    A, B
        Operators. The emission spectrum has A = J+ and B = J-.
    initial
        Where the model has several steady states, the state from which it relaxes to one.
    method, order
        As for `gd.mesolve`. `"auto"` takes moments where they converge and are cheaper than blocks.
    rtol
        The values are within about `rtol` of the tallest peak.
    progress
        Whether to show a running clock. By default it appears after two seconds in a terminal or notebook.

    Returns
    -------
    Spectrum
        Its `coherent_weight` is the limit <A><B> of the correlation, and `incoherent` is the transform of
        the rest, at `omegas`. Both are real if A = B†. `linewidth()` gives the width of the tallest peak.

    >>> import gendicke as gd
    >>> atoms = gd.Atoms(10)
    >>> c_ops = [atoms.each(gd.sigmam()), 2**0.5 * atoms.each(gd.sigmap())]
    >>> emitted = gd.spectrum(5 * atoms.Jz, [3.5, 5], c_ops, atoms.Jp, atoms.Jm)
    >>> emitted.incoherent.round(4), round(emitted.linewidth(), 6)
    (array([4.4444, 8.8889]), 3.0)
    """
    began = time.perf_counter()
    omegas, rtol = as_grid(omegas, "omegas"), as_rtol(rtol)
    model = read_model(H, c_ops, solver="spectrum")
    A, B, initial = as_operator(A, "A"), as_operator(B, "B"), initial_of(H, initial)
    with Activity("spectrum", progress), one_blas_thread:
        found = _solve(model, omegas, A, B, initial, rtol, read_method(method, order))
    found.stats["time"] = time.perf_counter() - began
    return found


def _solve(
    model: Model, omegas: Array, A: Operator, B: Operator, initial: State | None, rtol: float, how: Method
) -> Spectrum:
    from gendicke.engine.moments.rival import steady_seconds

    require_steady_call(model, "spectrum", initial, [A, B])

    def by_moments(meter: Meter) -> Spectrum:
        from gendicke.engine.moments.two_times import TwoTimeMoments

        solver = TwoTimeMoments(model, None, initial, rtol, how.order, meter)
        return Spectrum.from_lineshape(omegas, *solver.spectrum(A, B, omegas))

    attempts = Attempts(how, model, initial, lambda: steady_seconds(model, initial, [A, B], rtol))
    return solve_by(attempts, lambda: _spectrum_by_blocks(model, omegas, A, B, initial, rtol), by_moments)


def _spectrum_by_blocks(
    model: Model, omegas: Array, A: Operator, B: Operator, initial: State | None, rtol: float
) -> Spectrum:
    from gendicke.engine.spectral.edges import with_cutoffs
    from gendicke.engine.spectral.eigenproblem import likely_rate
    from gendicke.engine.spectral.lineshape import Lineshape
    from gendicke.engine.spectral.on_grid import spectrum_on_grid
    from gendicke.engine.spectral.sandwiches import Origin
    from gendicke.engine.spectral.transforms import are_adjoint, warn_of_narrow_lines

    steady, is_real = settle(model, "spectrum", initial, [A * B], rtol), are_adjoint(A, B)
    if gridded := spectrum_on_grid(model, steady.state, A, B, omegas, rtol):
        weight = steady.state.expectation(A) * steady.state.expectation(B)
        stats = gridded.stats | {"steady_state": dict(steady.stats)}
        return Spectrum(omegas, gridded.values, weight.real if is_real else weight, gridded.width, stats)
    origin, memory = Origin(model, steady.state, True, steady.window), np.array([0, 1 / likely_rate(model)])
    origin = with_cutoffs(origin, memory, A * B, [B] if is_real else [B, A.dag()], rtol, steady.edges)
    forward = _transformed(origin, A, B, initial is None, rtol)
    backward = None if is_real else _transformed(origin, B.dag(), A.dag(), initial is None, rtol)
    lineshape = Lineshape(forward.transforms, None if backward is None else backward.transforms)
    found = Spectrum.from_lineshape(omegas, lineshape, forward.lasting, {})
    both = forward if backward is None else forward.plus(backward)
    warn_of_narrow_lines(both, omegas, found.incoherent, steady.state.error)
    methods = " and ".join(sorted({transform.method for transform in forward.transforms}))
    found.stats.update(method=methods or "no incoherent part", unknowns=forward.unknowns)
    if cutoffs := widest_cutoffs(origin.state.parts):
        found.stats["cutoffs"] = list(cutoffs.values())
    found.stats["steady_state"] = dict(steady.stats)
    return found


def _transformed(origin: "Origin", A: Operator, B: Operator, unique: bool, rtol: float) -> "Transformed":
    from gendicke.engine.independent.one_atom import (
        is_linear,
        one_atom_models,
        one_atom_share,
        one_atom_states,
    )
    from gendicke.engine.spectral.regression import engine_tolerance
    from gendicke.engine.spectral.sandwiches import Origin
    from gendicke.engine.spectral.transforms import Transformed, steady_transforms

    state, tolerance = origin.state, engine_tolerance(rtol)
    models, states = one_atom_models(origin.model) or {}, one_atom_states(state)
    if not (models.keys() == states.keys() == set(state.parts) and is_linear(A) and is_linear(B)):
        return steady_transforms(origin, A, B, unique=unique, tolerance=tolerance)
    # Different atoms are not correlated, so each adds its own spectrum.
    total = Transformed([], state.expectation(A) * state.expectation(B))
    for atoms, own in models.items():
        a, b = one_atom_share(A, atoms), one_atom_share(B, atoms)
        # A product state drops an eigenvalue near rounding, which a weak drive's incoherent light needs.
        one = settle(own, "spectrum", None if unique else states[atoms], rtol=rtol).state
        each = steady_transforms(
            Origin(own, one, True), a, b, unique=unique, tolerance=tolerance, weight=float(atoms.n)
        )
        total = total.plus(
            each._replace(lasting=each.lasting - atoms.n * one.expectation(a) * one.expectation(b))
        )
    return total
