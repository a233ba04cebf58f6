"""What numba cannot say itself, written in LLVM: patches of tables, unchecked reads, and room on the stack."""

from collections.abc import Callable, MutableSequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

BLOCK = 32
Room = MutableSequence[float]  # a bare pointer
Llvm = Any  # its types, builders and values have no annotations
intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic  # callers omit an intrinsic's first argument


@intrinsic
def patch(_: Llvm, data: Llvm, at: Llvm, stride_x: Llvm, stride_y: Llvm, along_x: Llvm, along_y: Llvm) -> Llvm:
    """The weighted sum of a 4 x 4 patch of four-lane vectors, which numba would not vectorise itself."""
    four = types.UniTuple(types.float64, 4)

    def generate(context: Llvm, builder: Llvm, signature: Llvm, arguments: Llvm) -> Llvm:
        array, first, step_x, step_y, weights_x, weights_y = arguments
        numbers = context.make_array(signature.args[0])(context, builder, array).data
        vector = ir.VectorType(ir.DoubleType(), 4)
        lanes = [ir.Constant(ir.IntType(32), lane) for lane in range(4)]

        def weighted(weights: Llvm, vectors: list[Llvm]) -> Llvm:
            total = None
            for k, value in enumerate(vectors):
                spread = ir.Constant(vector, None)
                for lane in lanes:
                    spread = builder.insert_element(spread, builder.extract_value(weights, k), lane)
                term = builder.fmul(spread, value, flags=["contract"])
                total = term if total is None else builder.fadd(total, term, flags=["contract"])
            return total

        def load(i: int, j: int) -> Llvm:
            offset = builder.add(builder.mul(step_x, first.type(i)), builder.mul(step_y, first.type(j)))
            address = builder.gep(numbers, [builder.add(first, offset)])
            return builder.load(builder.bitcast(address, vector.as_pointer()), align=8)

        total = weighted(weights_x, [weighted(weights_y, [load(i, j) for j in range(4)]) for i in range(4)])
        return context.make_tuple(builder, four, [builder.extract_element(total, lane) for lane in lanes])

    return four(data, types.int64, types.int64, types.int64, four, four), generate


@intrinsic
def entry(_: Llvm, values: Llvm, index: Llvm) -> Llvm:
    """``values[index]`` of a contiguous array, without numba's test for a negative index."""

    def generate(context: Llvm, builder: Llvm, signature: Llvm, arguments: Llvm) -> Llvm:
        numbers = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.load(builder.gep(numbers, [arguments[1]]))

    return types.float64(values, types.int64), generate


@intrinsic
def block_of(_: Llvm, example: Llvm) -> Llvm:
    """Room on the stack for `BLOCK` numbers, or tuples of them, like ``example``."""

    def generate(context: Llvm, builder: Llvm, signature: Llvm, arguments: Llvm) -> Llvm:
        return cgutils.alloca_once(builder, context.get_data_type(example), size=BLOCK)

    return types.CPointer(example)(example), generate


@intrinsic
def address(_: Llvm, numbers: Llvm, index: Llvm) -> Llvm:
    """A contiguous array or a `Room`, from this index on, as a `Room`."""

    def generate(context: Llvm, builder: Llvm, signature: Llvm, arguments: Llvm) -> Llvm:
        first = arguments[0]
        if isinstance(numbers, types.Array):
            first = context.make_array(numbers)(context, builder, first).data
        return builder.gep(first, [arguments[1]])

    return types.CPointer(types.float64)(numbers, types.int64), generate


@intrinsic
def call_at(_: Llvm, code: Llvm, arguments: Llvm) -> Llvm:
    """Call the function at a `compilation.code_address`. Nothing checks that this tuple is of its types."""

    def generate(context: Llvm, builder: Llvm, signature: Llvm, given: Llvm) -> Llvm:
        kinds = list(arguments)
        function = builder.inttoptr(given[0], context.call_conv.get_function_type(types.none, kinds).as_pointer())
        context.call_conv.call_function(builder, function, types.none, kinds, cgutils.unpack_tuple(builder, given[1]))
        return context.get_dummy_value()

    return types.none(types.int64, arguments), generate
