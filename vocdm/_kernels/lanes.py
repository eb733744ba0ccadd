"""Sixteen numbers at a time: a SIMD value type for numba kernels.

A lanes value supports arithmetic, comparisons and bit operations, with another or with a scalar. It is an
LLVM vector, so it takes one AVX-512 register where there is one, and several narrower ones elsewhere.
Sums of products may be fused, and nothing else is reordered.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from vocdm._checks import Array

WIDTH = 16
ROUNDOFF = 2.0**-24  # of single precision

Lanes: TypeAlias = Any
_INT = ir.IntType(32)


def empty_lanes(*shape: int, dtype: type = np.float32) -> Array:
    """Allocate zeros of shape (*shape, WIDTH), aligned to a cache line."""
    size = math.prod(shape) * WIDTH * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(*shape, WIDTH)


class _LanesType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), WIDTH))


_FLOATS = _LanesType(types.float32)
_MASK = _LanesType(types.boolean)


def _indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_INT, WIDTH), list(values))


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: _LanesType) -> Any:
    if isinstance(given, _LanesType):
        return value
    blank = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, wanted.element), _INT(0))
    return builder.shuffle_vector(first, blank, _indices([0] * WIDTH))


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _has(context: Any, feature: str) -> bool:
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def _lanes_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _define(operators: list[Any], emit: Callable[..., Any], result: _LanesType | None = None) -> None:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = _lanes_among(*signature.args)
        a, b = (_spread(context, builder, *pair, kind) for pair in zip(args, signature.args, strict=True))
        return emit(builder, a, b)

    def typer(a: Any, b: Any) -> Any:
        kind = _lanes_among(a, b)
        return kind and (result or kind)

    for function in operators:
        type_callable(function)(lambda _: typer)
        for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(function, *pair)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)  # false for NaN


# Arithmetic and comparisons are for floats; bit operations are for integers and masks.
_define([operator.add, operator.iadd], _arithmetic("fadd"))
_define([operator.sub, operator.isub], _arithmetic("fsub"))
_define([operator.mul, operator.imul], _arithmetic("fmul"))
_define([operator.truediv], _arithmetic("fdiv"))
_define([operator.and_, operator.iand], lambda builder, a, b: builder.and_(a, b))
_define([operator.or_], lambda builder, a, b: builder.or_(a, b))
_define([operator.rshift], lambda builder, a, b: builder.lshr(a, b))
_define([operator.lt], _comparison("<"), _MASK)
_define([operator.le], _comparison("<="), _MASK)
_define([operator.gt], _comparison(">"), _MASK)
_define([operator.eq], _comparison("=="), _MASK)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Point at array[index], or at array[index, 0] of an array from :func:`empty_lanes`."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, args[0])
    if isinstance(index_kind, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, args[1]), index_kind, strict=True))
    else:
        parts = [(args[1], index_kind)]
    index = [context.cast(builder, value, given, types.intp) for value, given in parts]
    shape = list(cgutils.unpack_tuple(builder, array.shape))
    if len(index) < kind.ndim:
        index.append(context.get_constant(types.intp, 0))
        shape[-1] = context.get_constant(types.intp, WIDTH)  # a constant saves a multiplication
    if kind.layout != "C" or len(index) != kind.ndim:
        raise TypeError(f"cannot take lanes from {kind} at {index_kind}")
    pointer = cgutils.get_item_pointer2(context, builder, array.data, shape, None, "C", index)
    return builder.bitcast(pointer, context.get_value_type(_LanesType(kind.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read the WIDTH entries that start at array[index]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _LanesType(array.dtype)(array, index), emit


@intrinsic
def load_columns(_: Any, array: Any, index: Any) -> Any:
    """Read WIDTH rows of 4 doubles from array[row, column] on, as 4 columns rounded to single precision."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def shuffle(a: Any, b: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(order)), order))

        def join(a: Any, b: Any) -> Any:
            return shuffle(a, b, list(range(2 * a.type.count)))

        def mix(a: Any, b: Any, *pattern: int) -> Any:  # within 128 bits, which is cheap on every processor
            return shuffle(a, b, [four + i % 4 + i // 4 * WIDTH for four in range(0, WIDTH, 4) for i in pattern])

        corner = builder.bitcast(_address(context, builder, signature, args), ir.DoubleType().as_pointer())
        length = builder.extract_value(context.make_array(array)(context, builder, args[0]).shape, 1)
        rows = []
        for row in range(WIDTH):
            start = builder.gep(corner, [builder.mul(length, length.type(row))])
            doubles = builder.load(builder.bitcast(start, ir.VectorType(ir.DoubleType(), 4).as_pointer()), align=8)
            rows.append(builder.fptrunc(doubles, ir.VectorType(ir.FloatType(), 4)))
        a, b, c, d = (join(join(rows[i], rows[i + 4]), join(rows[i + 8], rows[i + 12])) for i in range(4))
        pairs = [(mix(a, b, *pattern), mix(c, d, *pattern)) for pattern in ((0, 4, 1, 5), (2, 6, 3, 7))]
        columns = [mix(*pair, *pattern) for pair in pairs for pattern in ((0, 1, 4, 5), (2, 3, 6, 7))]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_FLOATS, 4)(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes, or one scalar WIDTH times, from array[index] on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = _spread(context, builder, args[2], value, _LanesType(array.dtype))
        builder.store(lanes, _address(context, builder, signature, args), align=4)

    return types.none(array, index, value), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the cache. An index past the end does no harm."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))

    return types.none(array, index), emit


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """Put one float in every lane."""
    return _FLOATS(scalar), lambda context, builder, _, args: _spread(context, builder, args[0], scalar, _FLOATS)


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane."""
    kind = _lanes_among(yes, no)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = _spread(context, builder, args[1], yes, kind)
        other = _spread(context, builder, args[2], no, kind)
        result = builder.select(args[0], chosen, other)
        if kind != _FLOATS or _has(context, "avx512f"):
            return result
        # The fence stops LLVM from merging a choice and a store into AVX2's masked store, which is slow on AMD.
        return _call(builder, "llvm.arithmetic.fence.v16f32", result.type, result)

    return kind(mask, yes, no), emit


@intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    """Take each lane's square root."""
    return lanes(lanes), lambda _, builder, __, args: _call(builder, "llvm.sqrt.v16f32", args[0].type, *args)


@intrinsic
def to_float(_: Any, lanes: Any) -> Any:
    """Convert small non-negative integers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        narrow = args[0] if lanes.element.bitwidth == 32 else builder.trunc(args[0], ir.VectorType(_INT, WIDTH))
        return builder.sitofp(narrow, context.get_value_type(_FLOATS))

    return _FLOATS(lanes), emit


@intrinsic
def store_chosen(_: Any, array: Any, index: Any, mask: Any, lanes: Any) -> Any:
    """Write the masked lanes side by side from array[index] on. Up to WIDTH entries are overwritten."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        # LLVM 22 miscompiles a compress that is wider than a register, so it gets one register at a time,
        # or one lane at a time where no instruction helps.
        width = lanes.element.bitwidth
        register = 512 if _has(context, "avx512f") else 256 if _has(context, "avx2") else width
        size = register // width
        target = builder.bitcast(_address(context, builder, signature, args), args[3].type.element.as_pointer())
        for start in range(0, WIDTH, size):
            piece = ir.Constant(ir.VectorType(_INT, size), list(range(start, start + size)))
            chosen, values = (builder.shuffle_vector(whole, whole, piece) for whole in args[2:])
            if register == 512:
                name = f"llvm.experimental.vector.compress.v{size}{'f' if lanes == _FLOATS else 'i'}{width}"
                values = _call(builder, name, values.type, values, chosen, values)
            elif register == 256:
                values = _compress_by_table(context, builder, values, chosen)
            builder.store(values, builder.bitcast(target, values.type.as_pointer()), align=4)
            target = builder.gep(target, [builder.ctpop(_mask_bits(builder, chosen))])

    return types.none(array, index, mask, lanes), emit


def _compress_by_table(context: Any, builder: Any, values: Any, chosen: Any) -> Any:
    """AVX2 has no compress, but it can permute a register's eight words by a row from a table of all masks."""
    size = chosen.type.count
    words = ir.VectorType(_INT, 8)
    row = ir.VectorType(ir.IntType(8), 8)
    is_kept = np.arange(2**size)[:, None] >> (np.arange(8) * size // 8) & 1
    orders = cgutils.make_bytearray(np.argsort(-is_kept, kind="stable").astype(np.uint8).tobytes())
    table = builder.bitcast(context.insert_unique_const(builder.module, f"compress{size}", orders), row.as_pointer())
    order = builder.zext(builder.load(builder.gep(table, [_mask_bits(builder, chosen)]), align=1), words)
    return _call(builder, "llvm.x86.avx2.permd", words, builder.bitcast(values, words), order)


def _mask_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(64))


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """Return a mask as an integer, with bit i for lane i."""
    return types.int64(mask), lambda _, builder, __, args: _mask_bits(builder, args[0])


@intrinsic
def count(_: Any, mask: Any) -> Any:
    """Count the true lanes."""
    return types.int64(mask), lambda _, builder, __, args: builder.ctpop(_mask_bits(builder, args[0]))


@intrinsic
def first(_: Any, number: Any) -> Any:
    """Return the mask of the first ``number`` lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        limit = _spread(context, builder, args[0], number, _LanesType(types.int32))
        return builder.icmp_signed("<", _indices(range(WIDTH)), limit)

    return _MASK(number), emit


@intrinsic
def floor(_: Any, lanes: Any) -> Any:
    """Round each lane down."""
    return lanes(lanes), lambda _, builder, __, args: _call(builder, "llvm.floor.v16f32", args[0].type, *args)


@intrinsic
def power_of_two(_: Any, exponents: Any) -> Any:
    """Return 2ⁿ for whole numbers n from −126 to 127, by writing n into the exponent's bits."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        biased = builder.add(builder.fptosi(args[0], ir.VectorType(_INT, WIDTH)), _indices([127] * WIDTH))
        return builder.bitcast(builder.shl(biased, _indices([23] * WIDTH)), args[0].type)

    return _FLOATS(exponents), emit


@intrinsic
def exponent(_: Any, lanes: Any) -> Any:
    """Return ⌊log2 x⌋ for x > 0, by reading the exponent's bits."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        biased = builder.lshr(builder.bitcast(args[0], ir.VectorType(_INT, WIDTH)), _indices([23] * WIDTH))
        return builder.sitofp(builder.sub(biased, _indices([127] * WIDTH)), args[0].type)

    return _FLOATS(lanes), emit
