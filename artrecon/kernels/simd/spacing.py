"""Reading a float32 array at evenly spaced places, a run at a time, on any processor.

Places that are about one item apart lie near the items of a plain load. So each lane finds its
two items in a few overlapping loads, by blends, which cost less than a permutation or a gather.

Positions are fixed-point integers, which split into an index and a fraction at no cost.
"""

import math
from typing import NamedTuple

from artrecon.arrays import Floats
from artrecon.kernels.jit import helper
from artrecon.kernels.simd.vectors import (
    RUN,
    Value,
    by_sign,
    load_run,
    maximum,
    minimum,
    run_ramp,
    whole_vectors,
)

BITS = 43
"""Of a position, those that are its fraction."""

_ONE = 1 << BITS

Between = tuple[Value, Value, Value]
"""The items before and after some places, and how far the places are from the first."""


class Spacing(NamedTuple):
    """How the places of a run lie beside the load that starts `lag` items before the first.

    Each is `drift` past its own lane's item, and less than `reach` with the first one's fraction.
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
def spacing_of(array: Floats, gap: float) -> Spacing:
    """Describe places that are a positive `gap` apart."""
    reach = 2 + int((RUN - 1) * abs(gap - 1))
    lag = reach - 1 if gap < 1 else 0
    return Spacing(run_ramp(array) * (gap - 1) + lag, lag, reach)


@helper
def places_within(top: float, gap: float, count: int, length: int) -> tuple[int, int]:
    """Of `count` places from `top` on, return the runs that touch an array of this `length`."""
    first = int(minimum(maximum((-1 - top) / gap + 1, 0), count))
    last = int(minimum(maximum((length - top) / gap + 1, 0), count))
    return first - first % RUN, last * (first < last)


@helper
def _moved_on(near: Value, far: Value, places: Value, following: Value) -> Between:
    """Go on by one item, in the lanes whose place is beyond the `far` one."""
    beyond = places - 1
    return (
        by_sign(beyond, near, far),
        by_sign(beyond, far, following),
        by_sign(beyond, places, beyond),
    )


@helper
def around(array: Floats, origin: int, position: int, spacing: Spacing) -> Between:
    """Return what lies around a run of places, of which the first is `position` past `origin`."""
    index = origin + (position >> BITS) - spacing.lag
    places = spacing.drift + fraction(array, position)
    near = load_run(array, index)
    far = load_run(array, index + 1)
    near, far, places = _moved_on(near, far, places, load_run(array, index + 2))
    if spacing.reach > 2:  # a branch costs less than a loop, and this is mostly the last step
        near, far, places = _moved_on(near, far, places, load_run(array, index + 3))
        for step in range(4, spacing.reach + 1):
            near, far, places = _moved_on(near, far, places, load_run(array, index + step))
    return near, far, places


@helper
def along(array: Floats, origin: int, position: int, spacing: Spacing) -> Value:
    """Interpolate linearly at the places that `around` takes."""
    near, far, way = around(array, origin, position, spacing)
    return near + (far - near) * way
