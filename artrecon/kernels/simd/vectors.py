"""Explicit SIMD values, so that one kernel serves a single slice or a group of them.

A 1-D array holds one slice, and `load` gives a number. A 2-D array ``[item, LANES]`` holds a
group of slices side by side, and `load` gives a vector with the same arithmetic. The vectors are
LLVM's portable ones, which it splits to fit any processor. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Value: TypeAlias = Any
"""What `load` gives: a number, or a `Vector` with the same arithmetic. Python has no such type."""

LANES = 16
"""Slices in a group: one cache line of float32."""

RUN = 8
"""Neighbouring numbers of one slice that `load_run` takes at once."""

_FLAGS = ("contract", "nnan", "nsz")


def whole_vectors(count: int) -> int:
    """Round up to a multiple of `LANES`."""
    return -(-count // LANES) * LANES


class Vector(types.Type):
    """Numba's type for `count` numbers held in registers."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        number = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(number, vector.count))


def _item(array: Any) -> Any:
    if array.layout != "C":
        raise TypeError("kernels need contiguous arrays")
    return array.dtype if array.ndim == 1 else Vector(array.dtype, LANES)


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """Cast a number to `target`, repeating it if that is a vector."""
    if isinstance(source, Vector):
        return value
    if not isinstance(target, Vector):
        return context.cast(builder, value, source, target)
    blank = ir.Constant(context.get_value_type(target), ir.Undefined)
    number = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(blank, number, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), target.count), None)
    return builder.shuffle_vector(first, blank, zeros)


def _address(context: Any, builder: Any, signature: Any, values: Any, item: Any) -> Any:
    """Point at element ``values[1]`` of array ``values[0]``, as an `item`."""
    array = signature.args[0]
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    if array.ndim == 2:
        index = builder.mul(index, index.type(LANES))
    data = context.make_array(array)(context, builder, values[0]).data
    pointer = builder.gep(data, [index], inbounds=True)
    return builder.bitcast(pointer, context.get_value_type(item).as_pointer())


def _loader(array: Any, index: Any, item: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, item)
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return item(array, index), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]``."""
    return _loader(array, index, _item(array))


@intrinsic
def load_pair(_: Any, array: Any, index: Any) -> Any:
    """Return ``array[index : index + 2]`` of a 1-D array, as a vector."""
    return _loader(array, index, Vector(array.dtype, 2))


@intrinsic
def load_run(_: Any, array: Any, index: Any) -> Any:
    """Return ``array[index : index + RUN]`` of a 1-D array, as a vector."""
    return _loader(array, index, Vector(array.dtype, RUN))


@intrinsic
def load_wide(_: Any, array: Any, index: Any) -> Any:
    """Return ``array[index : index + LANES]`` of a 1-D array, as a vector."""
    return _loader(array, index, Vector(array.dtype, LANES))


@intrinsic
def load_like(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Return as many items from ``array[index]`` on as `vector` has."""
    signature, emit = _loader(array, index, Vector(array.dtype, vector.count))
    return signature.return_type(array, index, vector), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set ``array[index] = value``; a run goes to `index` and onwards."""
    item = value if isinstance(value, Vector) else _item(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        converted = _convert(context, builder, values[2], value, item)
        address = _address(context, builder, signature, values, item)
        builder.store(converted, address, align=array.dtype.bitwidth // 8)

    return types.void(array, index, value), emit


@intrinsic
def store_whole(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a vector of whole numbers in a 1-D array of integers."""
    item = Vector(array.dtype, value.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        whole = builder.fptosi(values[2], context.get_value_type(item))
        address = _address(context, builder, signature, values, item)
        builder.store(whole, address, align=array.dtype.bitwidth // 8)

    return types.void(array, index, value), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start bringing ``array[index]`` into the second-level cache."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, types.uint8)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(2), word(1)])

    return types.void(array, index), emit


@intrinsic
def like(_: Any, array: Any, number: Any) -> Any:
    """Return `number` as the kind of value that `load` gives for `array`."""
    item = _item(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _convert(context, builder, values[1], number, item)

    return item(array, number), emit


@intrinsic
def lanes_of(_: Any, vector: Any) -> Any:
    """Return how many numbers a vector holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_constant(types.intp, vector.count)

    return types.intp(vector), emit


@intrinsic
def summed(_: Any, vector: Any) -> Any:
    """Return the sum of a vector's numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = map(ir.IntType(32), range(vector.count))
        return reduce(builder.fadd, [builder.extract_element(values[0], one) for one in lanes])

    return vector.dtype(vector), emit


def _ramp(count: int) -> Any:
    @intrinsic
    def ramp(_: Any, array: Any) -> Any:
        item = Vector(array.dtype, count)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return ir.Constant(context.get_value_type(item), [float(n) for n in range(count)])

        return item(array), emit

    return ramp


wide_ramp = _ramp(LANES)
"""Return the vector ``0, 1, 2, …`` in the precision of an array."""

run_ramp = _ramp(RUN)


@intrinsic
def zipped(_: Any, a: Any, b: Any) -> Any:
    """Return ``a0, b0, a1, b1, …`` as two vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        picks = [place // 2 + place % 2 * a.count for place in range(2 * a.count)]
        mask = ir.VectorType(ir.IntType(32), a.count)
        halves = (ir.Constant(mask, half) for half in (picks[: a.count], picks[a.count :]))
        shuffled = [builder.shuffle_vector(*values, half) for half in halves]
        return context.make_tuple(builder, signature.return_type, shuffled)

    return types.UniTuple(a, 2)(a, b), emit


def _permutation(source_of: Callable[[int], int]) -> Any:
    @intrinsic
    def permuted(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            picks = [source_of(place) % value.count for place in range(value.count)]
            mask = ir.Constant(ir.VectorType(ir.IntType(32), value.count), picks)
            return builder.shuffle_vector(values[0], values[0], mask)

        return value(value), emit

    return permuted


from_next = _permutation(lambda place: place + 1)
"""Give each lane the value of the next one, and the last the first's."""

from_previous = _permutation(lambda place: place - 1)

from_partner = _permutation(lambda place: place ^ 1)
"""Exchange the first lane with the second, the third with the fourth, and so on."""


@intrinsic
def moved_up(_: Any, before: Any, value: Any) -> Any:
    """Give each lane the value of the previous one, and the first the last of `before`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        picks = list(range(value.count - 1, 2 * value.count - 1))
        mask = ir.Constant(ir.VectorType(ir.IntType(32), value.count), picks)
        return builder.shuffle_vector(*values, mask)

    return value(before, value), emit


@intrinsic
def where_equal(_: Any, a: Any, b: Any, value: Any) -> Any:
    """Return `value` in the lanes where two vectors are equal, and zero elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        are_equal = builder.fcmp_ordered("==", values[0], values[1])
        return builder.select(are_equal, values[2], ir.Constant(values[2].type, None))

    return value(a, b, value), emit


@intrinsic
def by_sign(_: Any, sign: Any, negative: Any, positive: Any) -> Any:
    """Return the lanes of `negative` where `sign` has a minus, and else those of `positive`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # The sign's own bit steers a blend, with no comparison.
        bits = ir.VectorType(ir.IntType(sign.dtype.bitwidth), sign.count)
        has_minus = builder.icmp_signed("<", builder.bitcast(values[0], bits), bits(None))
        return builder.select(has_minus, values[1], values[2])

    return positive(sign, negative, positive), emit


def _unary(name: str) -> Any:
    """Make an intrinsic of one number or vector from one of LLVM's."""

    @intrinsic
    def operation(_: Any, value: Any) -> Any:
        is_vector = isinstance(value, Vector)
        suffix = f"v{value.count}f{value.dtype.bitwidth}" if is_vector else f"f{value.bitwidth}"

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(values[0].type, [values[0].type])
            function = get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
            return builder.call(function, values)

        return value(value), emit

    return operation


magnitude = _unary("fabs")
root = _unary("sqrt")
floor = _unary("floor")


def _binary(build: Any) -> Any:
    """Make an intrinsic of two values; a vector decides the type, or else the first does."""

    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        result = right if isinstance(right, Vector) else left

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            a = _convert(context, builder, values[0], left, result)
            b = _convert(context, builder, values[1], right, result)
            return build(builder, a, b)

        return result(left, right), emit

    return operation


def _arithmetic(instruction: str, *symbols: Any) -> None:
    """Give vectors an operator. Unlike an overload, this is not compiled for each pair of types."""

    def result_type(_: Any) -> Any:
        return lambda a, b: next((one for one in (a, b) if isinstance(one, Vector)), None)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (
            _convert(context, builder, value, kind, signature.return_type)
            for value, kind in zip(values, signature.args, strict=True)
        )
        return getattr(builder, instruction)(a, b, flags=_FLAGS)

    for symbol in symbols:
        type_callable(symbol)(result_type)
        for pair in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
            lower_builtin(symbol, *pair)(emit)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)

minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
