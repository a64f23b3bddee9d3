"""Reading a float32 array at evenly spaced places, a run at a time, on any processor.

Places that are about one item apart lie near the items of a plain load. So each lane finds its
two items in a few overlapping loads, by blends, which cost less than a permutation or a gather.

Positions are fixed-point integers, which split into an index and a fraction at no cost.
"""

import math
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Floats
from artrecon.kernels.jit import helper
from artrecon.kernels.simd.vectors import (
    RUN,
    Value,
    by_sign,
    lanes_of,
    load_like,
    magnitude,
    maximum,
    minimum,
    whole_vectors,
)

BITS = 43
"""Of a position, those that are its fraction."""

_ONE = 1 << BITS

_DIGITS = 23
_FLOAT_ONE = 127 << _DIGITS
"""The binary digits of a float32 after its point, and the bits of 1.0."""

Between = tuple[Value, Value, Value]
"""The items on either side of some places, in any order, and their distance from the first."""


class Spacing(NamedTuple):
    """How the places of a run lie beside the load that starts `lag` items before the first.

    Each is `drift` past its own lane's item two loads on. With the first one's fraction, it is less
    than `reach` past the first load's.
    """

    drift: Value
    lag: int
    reach: int


def margin_for(gap: float) -> int:
    """Return the zeros that an array needs on either side, for places up to `gap` apart."""
    return whole_vectors(math.ceil(RUN * (gap + 2)))


@helper
def fixed(position: float) -> int:
    """Return a position in fixed point."""
    return round(position * _ONE)


@helper
def fraction(array: Floats, position: int) -> Value:
    """Return what a position is past its item, in the precision of an array."""
    return array.dtype.type(position & (_ONE - 1)) * array.dtype.type(1 / _ONE)


@helper
def _one_and_fraction(position: int) -> Value:
    """One more than the `fraction`. Its digits are a float32's as they are, with no conversion."""
    digits = (position >> (BITS - _DIGITS)) & ((1 << _DIGITS) - 1)
    return np.int32(digits | _FLOAT_ONE).view(np.float32)


@helper
def spacing_of(ramp: Value, gap: float) -> Spacing:
    """Describe places that are a positive `gap` apart, one for each lane of a `ramp`."""
    reach = 2 + int((lanes_of(ramp) - 1) * abs(gap - 1))
    lag = reach - 1 if gap < 1 else 0
    return Spacing(ramp * (gap - 1) + (lag - 2), lag, reach)


@helper
def places_within(top: float, gap: float, count: int, length: int) -> tuple[int, int]:
    """Of `count` places from `top` on, return the runs that touch an array of this `length`."""
    first = int(minimum(maximum((-1 - top) / gap + 1, 0), count))
    last = int(minimum(maximum((length - top) / gap + 1, 0), count))
    return first - first % RUN, last * (first < last)


@helper
def _two_on(array: Floats, index: int, beyond: Value, found: Between) -> Between:
    """Take the odd item at `index`, and the next, in the lanes whose places reach them.

    `beyond` is how far the places are past the odd one.
    """
    odd, even, way = found
    return (
        by_sign(beyond + 1, odd, load_like(array, index, way)),
        by_sign(beyond, even, load_like(array, index + 1, way)),
        minimum(way, magnitude(beyond)),
    )


@helper
def around(array: Floats, origin: int, position: int, spacing: Spacing) -> Between:
    """Return what lies around a run of places, of which the first is `position` past `origin`.

    Of a place's two items one is odd and one even, so each further load costs a single blend.
    """
    index = origin + (position >> BITS) - spacing.lag
    beyond = spacing.drift + _one_and_fraction(position)
    way = magnitude(beyond)
    odd = load_like(array, index + 1, way)
    even = by_sign(beyond, load_like(array, index, way), load_like(array, index + 2, way))
    if spacing.reach > 2:  # a branch costs less than a loop, and this is mostly the last step
        odd, even, way = _two_on(array, index + 3, beyond - 2, (odd, even, way))
        for step in range(4, spacing.reach, 2):
            odd, even, way = _two_on(array, index + step + 1, beyond - step, (odd, even, way))
    return odd, even, way


@helper
def along(array: Floats, origin: int, position: int, spacing: Spacing) -> Value:
    """Interpolate linearly at the places that `around` takes."""
    odd, even, way = around(array, origin, position, spacing)
    return odd + (even - odd) * way
