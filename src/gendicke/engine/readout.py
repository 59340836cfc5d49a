"""Expectation values as linear functions of a layout's vector."""

from collections.abc import Sequence

import numpy as np

from gendicke.engine.frame import Frame
from gendicke.engine.kernels.small import weighted_sums
from gendicke.engine.layout import Layout
from gendicke.engine.space import SiteMatrix
from gendicke.support.arrays import Array


def diagonal_matrix(mask: Array) -> SiteMatrix:
    """The projector on some sites."""
    (sites,) = np.nonzero(mask)
    return SiteMatrix(np.append(0, np.cumsum(mask)), sites, np.ones(len(sites)))


class Readout:
    """Tr(O ρ) for several matrices O, as `size` real sums: two for each frequency that O sees."""

    def __init__(self, matrices: Sequence[SiteMatrix], layout: Layout, frame: Frame, length: int) -> None:
        addresses, weights, counts = (
            [np.zeros(0, dtype=np.int64)],
            [np.zeros(0)],
            [np.zeros(1, dtype=np.int64)],
        )
        self._frequencies: list[Array] = []
        for matrix in matrices:
            kets, bras = matrix.columns, matrix.rows
            at, signs = layout.locate(kets, bras)
            # The entry is x[at] + i · sign · x[at + plane].
            pieces = [(at, matrix.values * (signs != 0))]
            if length > layout.plane:
                pieces.append((at + layout.plane, 1j * matrix.values * signs))
            frequencies, which = np.zeros(1), np.zeros(len(at), dtype=np.int64)
            if frame and len(at):
                turning = np.where(signs, frame.frequencies(kets, bras), 0)
                frequencies, which = np.unique(turning, return_inverse=True)
                order = np.argsort(which, kind="stable")
                pieces, which = [(places[order], factors[order]) for places, factors in pieces], which[order]
            self._frequencies.append(frequencies)
            places, factors = (np.stack(piece, axis=1).ravel() for piece in zip(*pieces, strict=True))
            for part in (factors.real, factors.imag):
                (live,) = np.nonzero(part)
                addresses.append(places[live])
                weights.append(part[live])
                counts.append(np.bincount(which[live // len(pieces)], minlength=len(frequencies)))
        self._sums = np.cumsum(np.concatenate(counts)), np.concatenate(addresses), np.concatenate(weights)
        self.size = len(self._sums[0]) - 1

    def measure(self, vector: Array, sums: Array | None = None) -> Array:
        sums = np.empty(self.size) if sums is None else sums
        weighted_sums(*self._sums, vector, sums)
        return sums

    def values(self, sums: Array, elapsed: Array) -> Array:
        """From a row of sums for each time, a row of complex values for each matrix."""
        values = np.empty((len(self._frequencies), len(elapsed)), dtype=complex)
        start = 0
        for row, frequencies in zip(values, self._frequencies, strict=True):
            count = len(frequencies)
            own = sums[:, start : start + count] + 1j * sums[:, start + count : start + 2 * count]
            if frequencies.any():
                own *= np.exp(-1j * np.outer(elapsed, frequencies))
            row[:] = own.sum(axis=1)
            start += 2 * count
        return values
