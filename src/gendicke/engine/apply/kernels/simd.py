"""The stencil kernel's loop, with its innermost strip written in LLVM's vector instructions.

LLVM's own vectoriser would load and store the result once for every tap. Here a strip of up to 16 entries
stays in registers while all of a row's taps are added to it. The vector types are LLVM's, so it compiles
for any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gendicke.engine.apply.kernels.base import NEGLIGIBLE
from gendicke.engine.apply.kernels.crew import arguments_of, hand_in, take_share
from gendicke.support.arrays import Array, Ints
from gendicke.support.compiled import compiled, lean

LANES = 4
STRIP = 4 * LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(64)
_VECTORS_PER_LINE = 2
_AHEAD = 64  # vectors. One instruction reads many streams in turn, which defeats the hardware's prefetcher.
_FUSE = ("contract",)


class _Vectors:
    """Vector operations on an LLVM builder."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def splat(self, scalar: Any) -> Any:
        kind = ir.VectorType(scalar.type, LANES)
        first = self.builder.insert_element(kind(ir.Undefined), scalar, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))

    def at(self, pointer: Any, number: int) -> Any:
        return self.builder.bitcast(self.builder.gep(pointer, [_INDEX(number * LANES)]), _VECTOR.as_pointer())

    def load(self, pointer: Any, number: int) -> Any:
        return self.builder.load(self.at(pointer, number), align=8, typ=_VECTOR)

    def store(self, value: Any, pointer: Any, number: int) -> None:
        self.builder.store(value, self.at(pointer, number), align=8)

    def prefetch(self, pointer: Any, count: int) -> None:
        """Ask for the cache lines of `count` vectors, some way ahead."""
        word = ir.IntType(32)
        for number in range(0, count, _VECTORS_PER_LINE):
            ahead = self.builder.bitcast(self.at(pointer, _AHEAD + number), cgutils.voidptr_t)
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
            function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
            self.builder.call(function, [ahead, word(0), word(3), word(1)])

    def times(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(a, b, flags=_FUSE)

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        return self.builder.fadd(self.times(a, b), c, flags=_FUSE)


def _emit_strip(builder: Any, count: int, planes: int, values: dict[str, Any], norm: Any) -> None:
    """Emit the code for a strip of `count` vectors, and add its squares to `norm`."""
    vector, zero = _Vectors(builder), _VECTOR([0.0] * LANES)
    column, plane = values["column"], values["plane"]
    sums = [[cgutils.alloca_once_value(builder, zero) for _ in range(count)] for _ in range(planes)]

    def add_taps(begin: Any, end: Any) -> None:
        with cgutils.for_range(builder, end, start=begin, intp=_INDEX) as loop:
            scale, source, profile = (
                builder.load(builder.gep(values[name], [loop.index]))
                for name in ("scales", "sources", "profiles")
            )
            real = builder.gep(values["x"], [builder.add(source, column)])
            table = builder.gep(values["table"], [builder.add(builder.sext(profile, _INDEX), column)])
            scale = vector.splat(scale)
            parts = (real, builder.gep(real, [plane]))[:planes]
            for part in parts:
                vector.prefetch(part, count)
            for number in range(count):
                factor = vector.times(scale, vector.load(table, number))
                for own, part in zip(sums, parts, strict=True):
                    builder.store(
                        vector.fma(factor, vector.load(part, number), builder.load(own[number])), own[number]
                    )

    if planes == 2:
        add_taps(values["begin"], values["middle"])
        for re, im in zip(*sums, strict=True):  # those taps were imaginary: multiply by i
            old_re, old_im = builder.load(re), builder.load(im)
            builder.store(builder.fneg(old_im), re)
            builder.store(old_re, im)
    add_taps(values["middle"], values["end"])

    real = builder.add(values["address"], column)
    offsets = (real, builder.add(real, plane))[:planes]
    with builder.if_then(builder.fcmp_unordered("uno", values["weight"], values["weight"])):  # `PACED`
        paces = builder.gep(values["total"], [real])  # the imaginary parts have the same
        vector.prefetch(paces, count)
        for number in range(count):
            pace = vector.load(paces, number)
            for own in sums:
                builder.store(vector.times(pace, builder.load(own[number])), own[number])

    alpha, shift, beta, weight = (vector.splat(values[name]) for name in ("alpha", "shift", "beta", "weight"))
    last = ir.VectorType(_INDEX, LANES)(list(range((count - 1) * LANES, count * LANES)))
    in_row = builder.icmp_signed("<", last, vector.splat(values["left"]))
    results = []
    for own, offset in zip(sums, offsets, strict=True):
        x, out, total = (builder.gep(values[name], [offset]) for name in ("x", "out", "total"))
        vector.prefetch(out, count)
        for number in range(count):
            value = vector.fma(shift, vector.load(x, number), vector.times(alpha, builder.load(own[number])))
            value = vector.fma(beta, vector.load(out, number), value)
            square = vector.times(value, value)
            kept = builder.fcmp_unordered(">=", square, _VECTOR([NEGLIGIBLE**2] * LANES))
            kept = builder.and_(kept, in_row) if number == count - 1 else kept
            value = builder.select(kept, value, zero)
            vector.store(value, out, number)
            builder.store(vector.fma(value, value, builder.load(norm)), norm)
            results.append((value, total, number))
    with builder.if_then(builder.fcmp_ordered("!=", values["weight"], ir.DoubleType()(0))):
        for value, total, number in results:
            if number % _VECTORS_PER_LINE == 0:
                vector.prefetch(builder.gep(total, [_INDEX(number * LANES)]), 1)
            vector.store(vector.fma(weight, value, vector.load(total, number)), total, number)


def _emit_strips(builder: Any, planes: int, values: dict[str, Any], norm: Any) -> None:
    """Emit the loop over a row's strips. The last one is only as wide as it needs to be."""
    with cgutils.for_range_slice(builder, _INDEX(0), values["length"], _INDEX(STRIP)) as (column, _):
        values["column"], values["left"] = column, builder.sub(values["length"], column)
        blocks = [builder.append_basic_block() for _ in range(STRIP // LANES)]
        done = builder.append_basic_block()
        vectors = builder.sdiv(builder.add(values["left"], _INDEX(LANES - 1)), _INDEX(LANES))
        switch = builder.switch(vectors, blocks[-1])
        for count, block in enumerate(blocks, 1):
            switch.add_case(_INDEX(count), block)
            builder.position_at_end(block)
            _emit_strip(builder, count, planes, values, norm)
            builder.branch(done)
        builder.position_at_end(done)


_NAMES = (
    *("x", "out", "total", "scales", "sources", "profiles", "table"),
    *("alpha", "shift", "beta", "weight"),
    *("plane", "address", "length", "begin", "middle", "end"),
)


@intrinsic
def _row(typing_context: Any, arguments: Any) -> Any:
    """One row, strip by strip, from a tuple of the values in `_NAMES`. Returns its squared norm."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = {}
        for name, kind, value in zip(_NAMES, arguments, cgutils.unpack_tuple(builder, given[0]), strict=True):
            if isinstance(kind, types.Array):
                values[name] = context.make_array(kind)(context, builder, value).data
            else:
                values[name] = (
                    context.cast(builder, value, kind, types.int64) if name in _NAMES[11:] else value
                )
        norm = cgutils.alloca_once_value(builder, _VECTOR([0.0] * LANES))
        with builder.if_else(cgutils.is_null(builder, values["plane"])) as branches:
            for planes, branch in enumerate(branches, 1):
                with branch:
                    _emit_strips(builder, planes, values, norm)
        lanes = [builder.extract_element(builder.load(norm), _INDEX(lane)) for lane in range(LANES)]
        return builder.fadd(builder.fadd(*lanes[:2]), builder.fadd(*lanes[2:]))

    return types.float64(arguments), generate


@lean
def stencil_rows(
    start: int,
    stop: int,
    x: Array,
    out: Array,
    total: Array,
    alpha: float,
    shift: float,
    beta: float,
    weight: float,
    address: Ints,
    length: Ints,
    bounds: Ints,
    scales: Array,
    sources: Ints,
    profiles: Ints,
    table: Array,
    mirrors: Ints,
    mirror_bounds: Ints,
    plane: int,
) -> float:
    norm = 0.0
    for row in range(start, stop):
        arrays = (x, out, total, scales, sources, profiles, table)
        place = (
            plane,
            address[row],
            length[row],
            bounds[2 * row],
            bounds[2 * row + 1],
            bounds[2 * row + 2],
        )
        norm += _row(arrays + (alpha, shift, beta, weight) + place)  # noqa: RUF005
        # As `mirror` does, but while the entries are in the cache.
        for k in range(mirror_bounds[row], mirror_bounds[row + 1]):
            above, below = mirrors[0, k], mirrors[1, k]
            out[above] = out[below]
            if plane:
                out[above + plane] = 0.0 if above == below else -out[below + plane]
    return norm


@compiled
def serve_rows(seat: tuple, tables: tuple) -> None:
    share = take_share(seat)
    while share >= 0:
        hand_in(seat, share, stencil_rows(*(arguments_of(seat, share) + tables)))
        share = take_share(seat)
