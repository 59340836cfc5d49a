"""The linear equation of a measured system, as terms with real weights.

In Stratonovich's form, a channel c with the current y adds G ρ + ρ G† to the unobserved master equation,
with G = y c - (c†c + c²) / 2. Heterodyne detection of c is homodyne detection of c/√2 and of -ic/√2.

Measuring Jz damps coherences at rates up to Z², which would force tiny steps on any series. But a diagonal
operator only multiplies each entry by a number, so such terms are set apart and are solved exactly.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gendicke.engine.basis.space import BasisMatrix, Space
from gendicke.engine.basis.symmetry import Symmetry
from gendicke.engine.homodyne import tables as t
from gendicke.engine.terms.build import Group, build_terms
from gendicke.engine.trajectories.signals import fit_signals
from gendicke.model.lindblad import Drive, Model
from gendicke.model.operators.operator import Operator, exponents
from gendicke.model.states.state import State
from gendicke.model.time.coefficient import Coefficient
from gendicke.support.arrays import Array, Sparse

_QUADRATURES = {False: (1,), True: (0.5**0.5, -1j * 0.5**0.5)}


class Weight(NamedTuple):
    """The real or imaginary part of a product of coefficients, times a channel's current if any."""

    plain: tuple[Coefficient, ...] = ()
    conjugated: tuple[Coefficient, ...] = ()
    imaginary: bool = False
    channel: int = -1

    def at(self, time: float) -> float:
        value = (
            math.prod([f(time) for f in self.plain])
            * math.prod([f(time) for f in self.conjugated]).conjugate()
        )
        return value.imag if self.imaginary else value.real


class Term(NamedTuple):
    """weight · (G ρ + ρ G† + Σ K ρ K†), with G `effective` and K among `jumps`."""

    weight: Weight
    effective: BasisMatrix
    jumps: list[BasisMatrix]

    def group(self) -> Group:
        nothing = np.zeros(len(self.effective.pointers) - 1)
        return Group(None, self.effective, self.jumps, nothing, nothing)


def as_basis_matrix(matrix: Sparse) -> BasisMatrix:
    matrix = matrix.tocsr()
    matrix.eliminate_zeros()
    values = matrix.data if matrix.data.imag.any() else matrix.data.real.copy()
    return BasisMatrix(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), values)


def _never(time: float) -> float:
    return 0.0


class MeasuredEquation:
    """The terms that are `matrices`, and those that are `diagonals`, on the reachable `space`."""

    def __init__(self, model: Model, state: State, heterodyne: bool, times: Array, kets: bool) -> None:
        from scipy import sparse

        parts = state.parts
        observed = [operator for pieces in model.measured for operator, _ in pieces]
        kicking = [own for unitary in model.unitaries for own in exponents(unitary) or [unitary]]
        # A symmetry or a frame must survive the measured operators and the kicks as it would terms of H.
        silent = Coefficient(_never, "sc_ops")
        drives = (*model.drives, *(Drive(own, silent) for own in [*observed, *kicking]))
        self.model = dataclasses.replace(model, drives=drives, kicks=())
        self.symmetry = Symmetry.of(self.model, parts)
        rotating = self.symmetry.continuous > 0

        is_diagonal = [all(own.is_diagonal for own, _ in pieces) for pieces in model.measured]
        summed = {jump.position for jump in model.summed}
        dephasing = [
            jump
            for jump in model.collective
            if any(is_diagonal) and jump.operator.is_diagonal and jump.position not in summed
        ]
        rest = tuple(jump for jump in model.collective if not any(jump is own for own in dephasing))
        decays = [
            a.dag() * b for pieces in model.measured for (a, _), (b, _) in itertools.product(pieces, repeat=2)
        ]
        terms = build_terms(
            dataclasses.replace(self.model if rotating else model, collective=rest, kicks=()),
            parts,
            self.symmetry,
            state,
            also=[own for own in [*observed, *decays, *kicking] if not own.is_diagonal],
            rotating=rotating,
            kets=kets,
        )
        self.terms = dataclasses.replace(terms, frame=dataclasses.replace(terms.frame, energies=None))
        self.space = space = terms.space
        self.channels = len(model.measured) * (1 + heterodyne)

        sums: tuple[dict[Weight, Sparse], ...] = {}, {}  # of the matrices, and of the diagonals
        for number, pieces in enumerate(model.measured):
            _add_measurement(sums[is_diagonal[number]], space, pieces, number, heterodyne)
        if terms.frame.energies is not None:
            _add(sums[1], Weight(), sparse.diags_array(-1j * terms.frame.energies.values.high))
        constant, *timed = terms.groups
        _add(sums[0], Weight(), constant.effective.to_scipy())
        matrices, diagonals = (
            [Term(weight, as_basis_matrix(matrix), []) for weight, matrix in own.items()] for own in sums
        )
        matrices = [
            term._replace(jumps=constant.jumps) if term.weight == Weight() else term for term in matrices
        ]
        for group in timed:
            assert group.modulation is not None
            coefficient, imaginary = group.modulation
            matrices.append(Term(Weight((coefficient,), (), imaginary), group.effective, group.jumps))
        for jump in dephasing:
            own = space.matrix(jump.operator).to_scipy()
            weight, decay = Weight(_given(jump.rate)), as_basis_matrix(-0.5 * own.conj().T @ own)
            diagonals.append(Term(weight, decay, [as_basis_matrix(own)]))
        self._fit(matrices, diagonals, model, times)

    def _fit(self, matrices: list[Term], diagonals: list[Term], model: Model, times: Array) -> None:
        """Turn the weights into polynomials, and keep the terms that ever act."""
        terms = [*matrices, *diagonals]
        weights = [term.weight for term in terms]
        edges, polynomials = fit_signals(
            lambda time: [weight.at(time) for weight in weights], len(weights), model.segments, times
        )
        polynomials = polynomials[:, 1:].real
        filled = [bool(len(term.effective.values) or term.jumps) for term in terms]
        acts = np.logical_and(polynomials.any(axis=(0, 2)), filled)
        self.matrices = list(itertools.compress(matrices, acts))
        self.diagonals = list(itertools.compress(diagonals, acts[len(matrices) :]))
        channels = np.array([weight.channel for weight in weights], dtype=np.int64)
        self.weights = t.Weights(channels[acts], edges, np.ascontiguousarray(polynomials[:, acts]))


def _given(*coefficients: Coefficient | None) -> tuple[Coefficient, ...]:
    return tuple(coefficient for coefficient in coefficients if coefficient)


def _add(sums: dict[Weight, Sparse], weight: Weight, matrix: Sparse) -> None:
    """Add the matrix times the whole complex product of the weight's coefficients."""
    timed = bool(weight.plain or weight.conjugated)
    for own, piece in [(weight, matrix), (weight._replace(imaginary=True), 1j * matrix)][: 1 + timed]:
        sums[own] = sums[own] + piece if own in sums else piece


def _add_measurement(
    sums: dict[Weight, Sparse],
    space: Space,
    pieces: Sequence[tuple[Operator, Coefficient | None]],
    number: int,
    heterodyne: bool,
) -> None:
    matrices = [(space.matrix(operator).to_scipy(), coefficient) for operator, coefficient in pieces]
    for (matrix, f), (quadrature, phase) in itertools.product(matrices, enumerate(_QUADRATURES[heterodyne])):
        _add(sums, Weight(_given(f), channel=number * (1 + heterodyne) + quadrature), phase * matrix)
    for (left, f), (right, g) in itertools.product(matrices, repeat=2):
        _add(sums, Weight(_given(g), _given(f)), -0.5 * left.conj().T @ right)
        if not heterodyne:  # the squares of its two channels cancel
            _add(sums, Weight(_given(f, g)), -0.5 * left @ right)
