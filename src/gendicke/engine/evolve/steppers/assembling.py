"""Running a method that needs the sparse matrix, beside a generator whose faster kernel may have none.

A matrix-free kernel pads its vector. The matrix works on the entries alone, packed, and is made only when
some method first needs it.
"""

import dataclasses
import functools
import weakref
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from gendicke.engine.apply.generator import Generator
from gendicke.engine.apply.kernels.choice import ASSEMBLED
from gendicke.engine.apply.layout import Layout
from gendicke.engine.evolve.steppers.base import Measure, Step, Stepper, Stretch, Task
from gendicke.support.arrays import Array, Ints, concatenated_ranges

Method = TypeVar("Method", bound=Stepper)


class Packing:
    """Between the vectors of a task's generator, and those of the same generator assembled.

    `plain` is the layout as it was before the kernel padded it.
    """

    def __init__(self, task: Task, generator: Generator, plain: Layout) -> None:
        self.outer, self._generator, self._plain = task, generator, plain
        self._same = generator.name == ASSEMBLED
        self._planes = generator.size // generator.layout.plane
        self.size = self._planes * plain.plane
        self._last: tuple[Array, Array] | None = None

    @functools.cached_property
    def _addresses(self) -> Ints:
        layout = self._generator.layout
        real = concatenated_ranges(layout.address, layout.length)
        return np.concatenate([real, real + layout.plane][: self._planes])

    @functools.cached_property
    def inner(self) -> Task:
        """The task on packed vectors. It shares its hints with the outer one."""
        if self._same:
            return self.outer
        task, zeros = self.outer, np.zeros(2 * self._plain.plane)
        generator = Generator(task.terms, self._plain, lambda _: zeros, True, complex_valued=self._planes > 1)
        measure, trace = _Unpacking(task.measure, self), task.trace and _Unpacking(task.trace, self)
        return dataclasses.replace(task, generator=generator, measure=measure, trace=trace)

    def packed(self, vector: Array) -> Array:
        """A method that goes on from its last result gets that very array back."""
        if self._same:
            return vector
        return self._last[0] if self._last and self._last[1] is vector else vector[self._addresses]

    def unpacked(self, packed: Array) -> Array:
        if self._same:
            return packed
        vector = self._generator.new_vector()
        vector[self._addresses] = packed
        self._generator.complete(vector)
        return vector

    def result(self, packed: Array) -> Array:
        self._last = packed, self.unpacked(packed)
        return self._last[1]


class _Unpacking:
    """A `Measure` of packed vectors."""

    def __init__(self, outer: Measure, packing: Packing) -> None:
        # The packing holds this, and a circle would keep their memory after the run.
        self._outer, self._packing, self.size = outer, weakref.proxy(packing), outer.size

    def measure(self, vector: Array, sums: Array | None = None, live: Array | None = None) -> Array:
        return self._outer.measure(self._packing.unpacked(vector), sums)

    def rows(self, vectors: Array) -> Array:
        return np.array([self.measure(vector) for vector in vectors])


class Assembling(Stepper, Generic[Method]):
    """The method that `make` gives for the packed task."""

    def __init__(self, packing: Packing, make: Callable[[Task], Method]) -> None:
        super().__init__(packing.outer)
        self.packing, self._make = packing, make

    @functools.cached_property
    def method(self) -> Method:
        return self._make(self.packing.inner)

    def advance(self, stretch: Stretch, t: float, vector: Array, limit: float, first_sample: float) -> Step:
        step = self.method.advance(stretch, t, self.packing.packed(vector), limit, first_sample)
        return step._replace(vector=self.packing.result(step.vector))
