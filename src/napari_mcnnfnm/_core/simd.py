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
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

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


def _lanewise(function: Any, arity: int, emit: Callable[..., Any], *, mask: bool = False) -> Any:
    """Teach Numba `function` on float vectors, as the instructions that `emit` builds."""

    def result(*operands: Any) -> Any:
        vector = _common(*operands)
        return VectorType(types.boolean, vector.count) if vector and mask else vector

    typers = lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c)
    type_callable(function)(lambda context: typers[arity - 1])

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
        pairs = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    else:
        pairs = [(values[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    if skip:
        index[0] = builder.add(index[0], index[0].type(skip))
    item = cgutils.get_item_pointer(context, builder, array_type, array, index, wraparound=False)
    return builder.bitcast(item, context.get_value_type(vector).as_pointer())


def _instruction(result: Callable[..., Any]) -> Any:
    """Declare a function of kernels by its LLVM code. `result` maps its arguments' types to its."""

    def declare(emit: Any) -> Any:
        type_callable(emit)(lambda context: result)
        lower_builtin(emit, types.VarArg(types.Any))(emit)
        return emit

    return declare


def _loader(count: int) -> Any:
    @_instruction(lambda array, index: VectorType(array.dtype, count) if count > 1 else array.dtype)
    def load(context: Any, builder: Any, call: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, call.args, values, call.return_type)
        return builder.load(pointer, align=4)

    return load


# `load(array, index)` reads that many neighbours along the last axis; `at` reads one.
at, load_four, load_row = map(_loader, (1, 4, 8))
load_native, load, load_wide = map(_loader, (NATIVE, LANES, WIDE))


@_instruction(lambda array, index, vector: types.none)
def store(context: Any, builder: Any, call: Any, values: Any) -> None:
    """Write a float vector along the last axis, widened if the array is."""
    kind = VectorType(call.args[0].dtype, call.args[2].count)
    value = builder.fpext(values[2], context.get_value_type(kind))
    builder.store(value, _pointer(context, builder, call.args, values, kind), align=4)


@_instruction(lambda array, index, vector: types.none)
def add_rounded(context: Any, builder: Any, call: Any, values: Any) -> None:
    """Add the nearest integers to a float vector, which must fit 32 bits, to an integer array."""
    kind = VectorType(call.args[0].dtype, call.args[2].count)
    pointer = _pointer(context, builder, call.args, values, kind)
    whole = builder.fptosi(_call(builder, "rint", values[2]), ir.VectorType(_I32, kind.count))
    wide = builder.sext(whole, context.get_value_type(kind))
    builder.store(builder.add(builder.load(pointer, align=4), wide), pointer, align=4)


@_instruction(lambda vector, scalar: vector)
def like(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """Return `scalar` in every lane of a vector like `vector`."""
    return _as_vector(context, builder, values[1], call.args[1], call.return_type)


@_instruction(lambda mask, yes, no: _common(yes, no))
def where(context: Any, builder: Any, call: Any, values: Any) -> Any:
    both = (_as_vector(context, builder, values[k], call.args[k], call.return_type) for k in (1, 2))
    return builder.select(values[0], *both)


@_instruction(lambda mask: types.int64)
def bits(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """Return a mask as an integer, with lane 0 in the lowest bit."""
    return builder.zext(builder.bitcast(values[0], ir.IntType(call.args[0].count)), ir.IntType(64))


@_instruction(lambda number: number)
def lowest_bit(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.cttz(values[0], ir.IntType(1)(1))


@_instruction(lambda vector: VectorType(vector.dtype, WIDE))
def repeat(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """Return four copies of a vector as one wide vector."""
    return _shuffle(builder, values[0], values[0], list(range(LANES)) * 4)


def _halve(builder: Any, value: Any, count: int) -> Any:
    while (size := value.type.count) > count:
        low = _shuffle(builder, value, value, range(size // 2))
        value = builder.fadd(low, _shuffle(builder, value, value, range(size // 2, size)))
    return value


@_instruction(lambda vector: VectorType(vector.dtype, LANES))
def fold(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """Return the sum of a wide vector's four quarters."""
    return _halve(builder, values[0], LANES)


@_instruction(lambda vector: vector.dtype)
def total(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """Return the sum of the lanes."""
    return builder.extract_element(_halve(builder, values[0], 1), _I32(0))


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


@_instruction(lambda source, corner, target, target_corner: types.none)
def transpose(context: Any, builder: Any, call: Any, values: Any) -> None:
    """Copy a square of side `NATIVE` between two 2-D arrays, with rows and columns exchanged."""
    vector = VectorType(call.args[0].dtype, NATIVE)
    source, target = (
        [_pointer(context, builder, call.args[k:], values[k:], vector, y) for y in range(NATIVE)]
        for k in (0, 2)
    )
    rows = _transposed(builder, [builder.load(pointer, align=4) for pointer in source])
    for row, pointer in zip(rows, target, strict=True):
        builder.store(row, pointer, align=4)


@_instruction(lambda rows: rows)
def turned(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """Transpose a square that is given as a tuple of rows."""
    rows = _transposed(builder, cgutils.unpack_tuple(builder, values[0]))
    return context.make_tuple(builder, call.return_type, rows)


def _splitter(parts: int) -> Any:
    @_instruction(
        lambda whole: types.UniTuple(VectorType(whole.dtype, whole.count // parts), parts)
    )
    def split(context: Any, builder: Any, call: Any, values: Any) -> Any:
        length = call.return_type.dtype.count
        lanes = (range(k * length, (k + 1) * length) for k in range(parts))
        pieces = [_shuffle(builder, values[0], values[0], lane) for lane in lanes]
        return context.make_tuple(builder, call.return_type, pieces)

    return split


halves, eighths = map(_splitter, (2, 8))


@_instruction(lambda pieces: VectorType(pieces.dtype.dtype, pieces.dtype.count * len(pieces)))
def joined(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """Join a tuple of vectors into one, which undoes `halves` or `eighths`."""
    parts = cgutils.unpack_tuple(builder, values[0])
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        parts = [_shuffle(builder, parts[k], parts[k + 1], lanes) for k in range(0, len(parts), 2)]
    return parts[0]
