"""Short vectors as values in Numba code.

They are LLVM's generic vectors, which it lowers to AVX-512, AVX2, SSE or NEON. Lanes never
interact unless a function says so, and nothing is reordered, so a lane's result does not depend on
its neighbours. Scalars mix freely with vectors and take their type. No index is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from llvmlite.binding import get_host_cpu_features
from numba import config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compiler import item_pointer

LANES = 16
WIDE = 4 * LANES  # Four vectors as one hide the latency of a chain of operations.


def _has_avx512() -> bool:
    """Tell whether Numba will compile for AVX-512. Its settings can hide what the CPU has."""
    if (features := getattr(config, "CPU_FEATURES", None)) is not None:
        return "+avx512f" in features
    try:
        return bool(getattr(config, "ENABLE_AVX", True) and get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on some systems.
        return False


# Steps that keep many vectors at once take this many lanes, or they would run out of registers.
NATIVE = 16 if _has_avx512() else 8

Vector = Any
_I32 = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Vector({dtype}, {count})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.count))


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(lanes))(lanes))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Any) -> Any:
    if isinstance(kind, VectorType):
        return value
    empty = context.get_value_type(vector)(ir.Undefined)
    lane = context.cast(builder, value, kind, vector.dtype)
    return _shuffle(
        builder, builder.insert_element(empty, lane, _I32(0)), empty, [0] * vector.count
    )


def _common(*operands: Any) -> Any:
    vectors = {operand for operand in operands if isinstance(operand, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    bits = 32 if isinstance(kind.element, ir.FloatType) else 64
    prototype = ir.FunctionType(kind, [kind] * len(values))
    full_name = f"llvm.{name}.v{kind.count}f{bits}"
    declared = builder.module.globals.get(full_name)
    return builder.call(declared or ir.Function(builder.module, prototype, full_name), values)


def _items(builder: Any, values: Any) -> list[Any]:
    """Return the items of a tuple."""
    return [builder.extract_value(values, k) for k in range(len(values.type))]


def _lanewise(function: Any, arity: int, emit: Callable[..., Any], *, mask: bool = False) -> Any:
    """Teach Numba `function` on float vectors, as the instructions that `emit` builds."""

    def result(*operands: Any) -> Any:
        vector = _common(*operands)
        return VectorType(types.boolean, vector.count) if vector and mask else vector

    typers = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
    }
    type_callable(function)(lambda context: typers[arity])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _common(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair, vector) for pair in pairs))

    for pattern in range(1, 2**arity):
        kinds = [VectorType if pattern >> place & 1 else types.Number for place in range(arity)]
        lower_builtin(function, *kinds)(lower)
    return function


def _new(arity: int, emit: Callable[..., Any]) -> Any:
    def only_in_kernels(*operands: Vector) -> Vector:
        raise TypeError("vector functions run only inside compiled kernels")

    return _lanewise(only_in_kernels, arity, emit)


for _plain, _in_place, _emit in (
    (operator.add, operator.iadd, ir.IRBuilder.fadd),
    (operator.sub, operator.isub, ir.IRBuilder.fsub),
    (operator.mul, operator.imul, ir.IRBuilder.fmul),
    (operator.truediv, operator.itruediv, ir.IRBuilder.fdiv),
):
    _lanewise(_plain, 2, _emit)
    _lanewise(_in_place, 2, _emit)
_lanewise(operator.neg, 1, ir.IRBuilder.fneg)
_lanewise(operator.lt, 2, lambda build, a, b: build.fcmp_ordered("<", a, b), mask=True)
_lanewise(operator.gt, 2, lambda build, a, b: build.fcmp_ordered(">", a, b), mask=True)

fma = _new(3, lambda build, a, b, c: _call(build, "fmuladd", a, b, c))
sqrt = _new(1, lambda build, a: _call(build, "sqrt", a))
magnitude = _new(1, lambda build, a: _call(build, "fabs", a))
minimum = _new(2, lambda build, a, b: build.select(build.fcmp_ordered("<", a, b), a, b))
maximum = _new(2, lambda build, a, b: build.select(build.fcmp_ordered(">", a, b), a, b))


def _pointer(
    context: Any, builder: Any, kinds: Any, values: Any, vector: Any, skip: int = 0
) -> Any:
    """Emit the address of `array[index]`, `skip` rows further. Both lead the arguments."""
    array_type, index_type = kinds[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(index_type, types.BaseTuple):
        pairs = list(zip(_items(builder, values[1]), index_type, strict=True))
    else:
        pairs = [(values[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    if skip:
        index[0] = builder.add(index[0], index[0].type(skip))
    item = item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(item, context.get_value_type(vector).as_pointer())


def _loader(count: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        kind = VectorType(array.dtype, count) if count > 1 else array.dtype

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_pointer(context, builder, signature.args, values, kind), align=4)

        return kind(array, index), emit

    return load


# `load(array, index)` reads that many neighbours along the last axis; `at` reads one.
at, load_four, load_row = map(_loader, (1, 4, 8))
load_native, load, load_wide = map(_loader, (NATIVE, LANES, WIDE))


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a float vector along the last axis, widened if the array is."""
    kind = VectorType(array.dtype, vector.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = (
            values[2] if kind == vector else builder.fpext(values[2], context.get_value_type(kind))
        )
        builder.store(value, _pointer(context, builder, signature.args, values, kind), align=4)

    return types.none(array, index, vector), emit


@intrinsic
def add_rounded(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Add the nearest integers to a float vector, which must fit 32 bits, to an integer array."""
    kind = VectorType(array.dtype, vector.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, signature.args, values, kind)
        whole = builder.fptosi(_call(builder, "rint", values[2]), ir.VectorType(_I32, vector.count))
        wide = builder.sext(whole, context.get_value_type(kind))
        builder.store(builder.add(builder.load(pointer, align=4), wide), pointer, align=4)

    return types.none(array, index, vector), emit


@intrinsic
def like(typing: Any, vector: Any, scalar: Any) -> Any:
    """Return `scalar` in every lane of a vector like `vector`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[1], scalar, vector)

    return vector(vector, scalar), emit


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    vector = _common(yes, no)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _as_vector(context, builder, values[1], yes, vector)
        return builder.select(values[0], first, _as_vector(context, builder, values[2], no, vector))

    return vector(mask, yes, no), emit


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """Return a mask as an integer, with lane 0 in the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = builder.bitcast(values[0], ir.IntType(mask.count))
        return builder.zext(packed, ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lowest_bit(typing: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return number(number), emit


@intrinsic
def repeat(typing: Any, vector: Any) -> Any:
    """Return four copies of a vector as one wide vector."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[0], list(range(LANES)) * 4)

    return VectorType(vector.dtype, WIDE)(vector), emit


def _halve(builder: Any, value: Any, count: int) -> Any:
    while (size := value.type.count) > count:
        low = _shuffle(builder, value, value, range(size // 2))
        value = builder.fadd(low, _shuffle(builder, value, value, range(size // 2, size)))
    return value


@intrinsic
def fold(typing: Any, vector: Any) -> Any:
    """Return the sum of a wide vector's four quarters."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _halve(builder, values[0], LANES)

    return VectorType(vector.dtype, LANES)(vector), emit


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(_halve(builder, values[0], 1), _I32(0))

    return vector.dtype(vector), emit


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    side, rows = len(rows), list(rows)

    def exchange(span: int, low: list[int], high: list[int]) -> None:
        for row in (row for row in range(side) if not row & span):
            pair = rows[row], rows[row + span]
            rows[row], rows[row + span] = (_shuffle(builder, *pair, lanes) for lanes in (low, high))

    # Squares of four are transposed by interleaving, for which every CPU has an instruction.
    low = [lane // 4 * 4 + lane % 4 // 2 + lane % 2 * side for lane in range(side)]
    for span in (2, 1):
        exchange(span, low, [lane + 2 for lane in low])
    for span in range(4, side // 2 + 1, 4):  # Then those squares swap across the diagonal.
        low = [lane + side - span if lane & span else lane for lane in range(side)]
        exchange(span, low, [lane + span for lane in low])
    return rows


@intrinsic
def transpose(typing: Any, source: Any, corner: Any, target: Any, target_corner: Any) -> Any:
    """Copy a square of side `NATIVE` between two 2-D arrays, with rows and columns exchanged."""
    vector = VectorType(source.dtype, NATIVE)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kinds = signature.args
        rows = [
            builder.load(_pointer(context, builder, kinds, values, vector, row), align=4)
            for row in range(NATIVE)
        ]
        for row, value in enumerate(_transposed(builder, rows)):
            builder.store(
                value, _pointer(context, builder, kinds[2:], values[2:], vector, row), align=4
            )

    return types.none(source, corner, target, target_corner), emit


@intrinsic
def turned(typing: Any, rows: Any) -> Any:
    """Transpose a square that is given as a tuple of rows."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        before = _items(builder, values[0])
        return context.make_tuple(builder, rows, _transposed(builder, before))

    return rows(rows), emit


def _splitter(parts: int) -> Any:
    @intrinsic
    def split(typing: Any, vector: Any) -> Any:
        length = vector.count // parts
        kind = types.UniTuple(VectorType(vector.dtype, length), parts)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            lanes = (range(k * length, (k + 1) * length) for k in range(parts))
            pieces = [_shuffle(builder, values[0], values[0], lane) for lane in lanes]
            return context.make_tuple(builder, kind, pieces)

        return kind(vector), emit

    return split


halves, eighths = map(_splitter, (2, 8))


@intrinsic
def joined(typing: Any, pieces: Any) -> Any:
    """Join a tuple of vectors into one, which undoes `halves` or `eighths`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _items(builder, values[0])
        while len(parts) > 1:
            lanes = range(2 * parts[0].type.count)
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [_shuffle(builder, first, second, lanes) for first, second in pairs]
        return parts[0]

    return VectorType(pieces.dtype.dtype, pieces.dtype.count * len(pieces))(pieces), emit
