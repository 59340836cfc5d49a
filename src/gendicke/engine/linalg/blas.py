"""BLAS's matrix product for compiled code, on parts of matrices. Numba's `np.dot` takes only whole ones."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

_ROUTINES = {types.float64: "dgemm", types.complex128: "zgemm"}
_BYTE, _INTEGER = ir.IntType(8), ir.IntType(32)

for _name in _ROUTINES.values():  # by name, since a cached kernel cannot hold an address
    binding.add_symbol(f"gendicke_{_name}", get_cython_function_address("scipy.linalg.cython_blas", _name))


@intrinsic
def multiply(
    typing: Any, a: Any, a_adjoint: Any, b: Any, b_adjoint: Any, out: Any, new: Any, old: Any
) -> Any:
    """out = new · A B + old · out, where A is `a` or its adjoint, and B likewise.

    The three are matrices of one type that are not empty, and the entries of each row are adjacent.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def by_reference(value: Any) -> Any:
            return builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)

        def integer(value: Any) -> Any:
            return by_reference(builder.trunc(value, _INTEGER))

        def form(adjoint: Any) -> Any:
            return by_reference(builder.select(adjoint, _BYTE(ord("C")), _BYTE(ord("N"))))

        def scalar(number: int) -> Any:
            return by_reference(context.cast(builder, values[number], signature.args[number], out.dtype))

        def data(matrix: Any) -> list[Any]:
            row_length = builder.sdiv(builder.extract_value(matrix.strides, 0), matrix.itemsize)
            return [builder.bitcast(matrix.data, cgutils.voidptr_t), integer(row_length)]

        left, right, result = (
            context.make_array(signature.args[number])(context, builder, values[number])
            for number in (0, 2, 4)
        )
        rows, columns = cgutils.unpack_tuple(builder, result.shape)
        inner = builder.select(values[1], *cgutils.unpack_tuple(builder, left.shape))
        # BLAS stores by columns, so it sees the transposes, and multiplies them in the other order.
        arguments = [form(values[3]), form(values[1]), integer(columns), integer(rows), integer(inner)]
        arguments += [scalar(5), *data(right), *data(left), scalar(6), *data(result)]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(arguments))
        name = f"gendicke_{_ROUTINES[out.dtype]}"
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
        return context.get_dummy_value()

    return types.void(a, types.boolean, b, types.boolean, out, types.float64, types.float64), generate
