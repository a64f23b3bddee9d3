"""Reading sixteen places of a float32 array that lie close together and in order.

Two loads and a permutation are several times as fast as a gather. Where the places are too far
apart for that, or the processor has no such instruction, they are read one by one.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from artrecon.arrays import Floats
from artrecon.kernels.jit import helper
from artrecon.kernels.simd.vectors import LANES, Value, floor, magnitude, maximum, minimum

SPARE = 2 * LANES
"""The items after a place that may be read with it."""

_WORD = ir.IntType(32)


def _has(context: Any, instructions: str) -> bool:
    return f"+{instructions}" in context.codegen().magic_tuple()[2].split(",")


def has_wide_registers() -> bool:
    """Tell whether one register of the processor holds all `LANES` of a vector."""
    return _has(cpu_target.target_context, "avx512f")


def _lanes(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_WORD, len(picks)), list(picks))
    return builder.shuffle_vector(first, second, mask)


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    signature = ir.FunctionType(arguments[0].type, [one.type for one in arguments])
    return builder.call(get_or_insert_function(builder.module, signature, name), arguments)


def _halves(builder: Any, vector: Any) -> list[Any]:
    return [_lanes(builder, vector, vector, range(n, n + 8)) for n in (0, 8)]


def _permuted(builder: Any, low: Any, high: Any, places: Any) -> Any:
    """Pick from two vectors."""
    count = places.type.count
    if count == LANES:
        return _call(builder, "llvm.x86.avx512.vpermi2var.ps.512", low, places, high)
    is_low = builder.icmp_signed("<", places, ir.Constant(places.type, [count] * count))
    return builder.select(
        is_low, *(_call(builder, "llvm.x86.avx2.permps", one, places) for one in (low, high))
    )


def _one_by_one(builder: Any, pointer: Any, places: Any) -> Any:
    out = ir.Constant(ir.VectorType(ir.FloatType(), places.type.count), ir.Undefined)
    for lane in map(_WORD, range(places.type.count)):
        value = builder.load(builder.gep(pointer, [builder.extract_element(places, lane)]))
        out = builder.insert_element(out, value, lane)
    return out


def _either_way(builder: Any, pointer: Any, places: Any) -> list[Any]:
    count = places.type.count
    first, last = (builder.extract_element(places, _WORD(n)) for n in (0, count - 1))
    is_rising = builder.icmp_signed("<", first, last)
    low = builder.select(is_rising, first, last)
    high = builder.select(is_rising, last, first)
    is_close = builder.icmp_signed("<", builder.sub(high, low), _WORD(2 * count - 1))
    with builder.if_else(is_close, likely=True) as (close, apart):
        with close:
            lows = builder.insert_element(places, low, _WORD(0))
            within = builder.sub(places, _lanes(builder, lows, lows, [0] * count))
            kind = ir.VectorType(ir.FloatType(), count).as_pointer()
            window = builder.bitcast(builder.gep(pointer, [low]), kind)
            two = [builder.load(builder.gep(window, [_WORD(n)]), align=4) for n in (0, 1)]
            quick = [_permuted(builder, two[0], two[1], one) for one in _and_next(builder, within)]
            quick_block = builder.block
        with apart:
            slow = [_one_by_one(builder, pointer, one) for one in _and_next(builder, places)]
            slow_block = builder.block
    results = [builder.phi(one.type) for one in quick]
    for result, near, far in zip(results, quick, slow, strict=True):
        result.add_incoming(near, quick_block)
        result.add_incoming(far, slow_block)
    return results


def _and_next(builder: Any, places: Any) -> tuple[Any, Any]:
    return places, builder.add(places, ir.Constant(places.type, [1] * places.type.count))


@intrinsic
def picked(_: Any, array: Any, origin: Any, places: Any) -> Any:
    """Return ``array[origin + places]`` and the items after them; `places` rise or fall."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        pointer = builder.gep(data, [values[1]])
        whole = builder.fptosi(values[2], ir.VectorType(_WORD, LANES))
        if _has(context, "avx512f"):
            pair = _either_way(builder, pointer, whole)
        elif _has(context, "avx2"):
            lows, highs = (_either_way(builder, pointer, half) for half in _halves(builder, whole))
            pair = [_lanes(builder, *two, range(LANES)) for two in zip(lows, highs, strict=True)]
        else:
            pair = [_one_by_one(builder, pointer, one) for one in _and_next(builder, whole)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(places, 2)(array, origin, places), emit


@intrinsic
def looked_up(_: Any, table: Any, places: Any) -> Any:
    """Return ``table[places]`` of a vector; a place outside it gives any of its items."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out = values[0]
        whole = builder.fptosi(values[1], ir.VectorType(_WORD, LANES))
        if _has(context, "avx512f"):
            return _call(builder, "llvm.x86.avx512.permvar.sf.512", out, whole)
        if _has(context, "avx2"):
            low, high = _halves(builder, out)
            halves = [_permuted(builder, low, high, one) for one in _halves(builder, whole)]
            return _lanes(builder, halves[0], halves[1], range(LANES))
        for lane in map(_WORD, range(LANES)):
            place = builder.and_(builder.extract_element(whole, lane), _WORD(LANES - 1))
            out = builder.insert_element(out, builder.extract_element(values[0], place), lane)
        return out

    return table(table, places), emit


@helper
def between(value: Value, low: float, high: float) -> Value:
    """Return `value`, held between two numbers."""
    return minimum(maximum(value, low), high)


@helper
def hat(distance: Value) -> Value:
    """Return the weight of linear interpolation."""
    return maximum(1 - magnitude(distance), 0)


@helper
def interpolated(array: Floats, origin: int, positions: Value, length: int) -> Value:
    """Interpolate the `length` items at `origin`, which must have one zero before and two after."""
    positions = between(positions, -1, length)
    left = floor(positions)
    near, far = picked(array, origin, left)
    return near + (far - near) * (positions - left)
