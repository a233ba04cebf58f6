"""Eight floats that act as one, so that the eight scales of the scatter cost little more than one would.

Arithmetic, `abs`, `min`, `max`, `math.sqrt`, `math.exp` and `math.log` take them, alone or with plain floats. So a
kernel function that is written for floats serves for them too.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, typeconv

from .intrinsics import Llvm, intrinsic

Eight = float  # as annotations know it
_FLOATS, _WHOLE_NUMBERS = ir.VectorType(ir.DoubleType(), 8), ir.VectorType(ir.IntType(64), 8)
_FLAGS = ["contract"]


class _EightType(types.Type):
    def can_convert_from(self, context: Llvm, other: Llvm) -> Llvm:
        return typeconv.Conversion.safe if isinstance(other, types.Float) else None


_EIGHT = _EightType("Eight")
extending.register_model(_EightType)(lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _FLOATS))


@extending.lower_cast(types.Number, _EIGHT)
def _repeated(context: Llvm, builder: Llvm, kind: Llvm, _: Llvm, value: Llvm) -> Llvm:
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_FLOATS, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), 8), None))


def _teach(function: Callable[..., object], arity: int, generate: Callable[..., Llvm]) -> None:
    """Let numba call ``function`` with vectors, by ``generate(builder, *vectors)``."""

    def one(value: Llvm) -> Llvm:
        return _EIGHT if value == _EIGHT else None

    def two(left: Llvm, right: Llvm) -> Llvm:
        return one(left) or one(right)

    def lowered(context: Llvm, builder: Llvm, signature: Llvm, arguments: Llvm) -> Llvm:
        pairs = zip(arguments, signature.args, strict=True)
        return generate(builder, *(context.cast(builder, value, kind, _EIGHT) for value, kind in pairs))

    extending.type_callable(function)(lambda _: one if arity == 1 else two)
    for kinds in [(_EIGHT,)] if arity == 1 else [(_EIGHT, _EIGHT), (_EIGHT, types.Number), (types.Number, _EIGHT)]:
        extending.lower_builtin(function, *kinds)(lowered)


def _all(value: float) -> Llvm:
    return ir.Constant(_WHOLE_NUMBERS if isinstance(value, int) else _FLOATS, [value] * 8)


def _built_in(builder: Llvm, name: str, x: Llvm) -> Llvm:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f64"), [x])


def _greater(builder: Llvm, a: Llvm, b: Llvm) -> Llvm:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _lesser(builder: Llvm, a: Llvm, b: Llvm) -> Llvm:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _times_plus(builder: Llvm, a: Llvm, b: Llvm, c: Llvm) -> Llvm:
    return builder.fadd(builder.fmul(a, b, flags=_FLAGS), c, flags=_FLAGS)


def _polynomial(builder: Llvm, coefficients: list[float], x: Llvm) -> Llvm:
    """By Estrin's scheme, whose steps overlap. The coefficients ascend, and their number is a power of two."""
    terms = list(map(_all, coefficients))
    while len(terms) > 1:
        terms = [_times_plus(builder, high, x, low) for low, high in zip(terms[::2], terms[1::2], strict=True)]
        x = builder.fmul(x, x)
    return terms[0]


def _exp(builder: Llvm, x: Llvm) -> Llvm:
    """To a part in 1e8: a power of two, made of bits, times a series in what is left."""
    x, rounder = _greater(builder, _all(-700.0), _lesser(builder, _all(700.0), x)), _all(1.5 * 2**52)
    rounded = _times_plus(builder, x, _all(1 / math.log(2)), rounder)
    left = _times_plus(builder, builder.fsub(rounded, rounder), _all(-math.log(2)), x)
    power = builder.shl(builder.add(builder.bitcast(rounded, _WHOLE_NUMBERS), _all(1023)), _all(52))
    series = _polynomial(builder, [1 / math.factorial(n) for n in range(8)], left)
    return builder.fmul(series, builder.bitcast(power, _FLOATS))


def _log(builder: Llvm, x: Llvm) -> Llvm:
    """To 1e-7, of positive numbers: the exponent's bits, and a series for the mantissa about the root of two."""
    bits, root = builder.bitcast(x, _WHOLE_NUMBERS), _all(math.sqrt(2))
    exponent = builder.bitcast(builder.or_(builder.lshr(bits, _all(52)), _all((1023 + 52) << 52)), _FLOATS)
    mantissa = builder.bitcast(builder.or_(builder.and_(bits, _all(2**52 - 1)), _all(1023 << 52)), _FLOATS)
    ratio = builder.fdiv(builder.fsub(mantissa, root), builder.fadd(mantissa, root))
    series = _polynomial(builder, [2.0, 2 / 3, 2 / 5, 2 / 7], builder.fmul(ratio, ratio))
    whole = _times_plus(builder, builder.fsub(exponent, _all(2.0**52 + 1023)), _all(math.log(2)), _all(math.log(2) / 2))
    return _times_plus(builder, ratio, series, whole)


def _arithmetic(name: str) -> Callable[..., Llvm]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FLAGS)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _teach(getattr(operator, _name), 2, _arithmetic(_instruction))
    _teach(getattr(operator, f"i{_name}"), 2, _arithmetic(_instruction))
_teach(max, 2, _greater)
_teach(min, 2, _lesser)
_teach(operator.neg, 1, lambda builder, x: builder.fneg(x))
_teach(abs, 1, lambda builder, x: _built_in(builder, "fabs", x))
_teach(math.sqrt, 1, lambda builder, x: _built_in(builder, "sqrt", x))
_teach(math.exp, 1, _exp)
_teach(math.log, 1, _log)


def _reduction(value: Llvm, combine: Callable[..., Llvm]) -> Llvm:
    def generate(context: Llvm, builder: Llvm, signature: Llvm, arguments: Llvm) -> Llvm:
        if value != _EIGHT:
            return arguments[0]
        parts = [builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(8)]
        pairs = [combine(builder, a, b) for a, b in zip(parts[:4], parts[4:], strict=True)]
        return reduce(lambda a, b: combine(builder, a, b), pairs)

    return types.float64(value), generate


@intrinsic
def largest(_: Llvm, value: Llvm) -> Llvm:
    """Of the eight; or the float itself."""
    return _reduction(value, _greater)


@intrinsic
def summed(_: Llvm, value: Llvm) -> Llvm:
    """Likewise."""
    return _reduction(value, _arithmetic("fadd"))


@intrinsic
def eight_at(_: Llvm, numbers: Llvm, index: Llvm) -> Llvm:
    """The eight numbers from ``numbers[index]`` on."""

    def generate(context: Llvm, builder: Llvm, signature: Llvm, arguments: Llvm) -> Llvm:
        return builder.load(builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _FLOATS.as_pointer()), align=8)

    return _EIGHT(numbers, types.int64), generate


@intrinsic
def put_eight(_: Llvm, numbers: Llvm, index: Llvm, value: Llvm) -> Llvm:
    """Store them there."""

    def generate(context: Llvm, builder: Llvm, signature: Llvm, arguments: Llvm) -> Llvm:
        place = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _FLOATS.as_pointer())
        builder.store(arguments[2], place, align=8)
        return context.get_dummy_value()

    return types.none(numbers, types.int64, _EIGHT), generate
