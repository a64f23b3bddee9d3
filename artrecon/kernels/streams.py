"""Projecting and back-projecting one whole parallel view, with Joseph's weights.

Both stream through the image. A group of slices fills the vector lanes with its slices. A single
slice fills them with neighbouring rays, or pixels: their positions advance by nearly one cell
each, so a few overlapping loads, weighted by a hat function, do the work of a gather.

Positions are fixed-point integers, which split into an index and a fraction at no cost.
"""

import math
from typing import Any, NamedTuple

from numba import types

from artrecon.arrays import Box, Floats
from artrecon.kernels.jit import by_type, helper
from artrecon.kernels.rows import clamp
from artrecon.kernels.teams import Team
from artrecon.kernels.vectors import (
    RUN,
    Value,
    like,
    load,
    load_run,
    load_wide,
    magnitude,
    maximum,
    minimum,
    prefetch,
    ramp,
    store,
    zipped,
)

MARGIN = 48
"""Zeros around each row of an image, and around a view's buffer, which runs may read into."""

_BITS = 43
_ONE = 1 << _BITS
_BAND, _LANE_BAND = 16, 8
"""Image rows that are worked through together, while they are in the cache."""


class View(NamedTuple):
    """At step k, ray d is at sideways index ``start + d * gap + k * slope``, with ``gap >= 1``.

    Pixel ``(k, sideways)`` is item ``origin + k * along + sideways * across`` of the image.
    """

    start: float
    gap: float
    slope: float
    size: int
    cells: int
    origin: int
    along: int
    across: int
    bounds: int
    """How far the items of per-pixel bounds are from those of a single slice."""
    rays: tuple[int, int]
    rows: tuple[int, int]
    """These two are this thread's share of a projection, and of a back-projection."""


@helper
def _fixed(position: float) -> int:
    return round(position * _ONE)


@helper
def _fraction(array: Floats, position: int) -> Value:
    return array.dtype.type(position & (_ONE - 1)) * array.dtype.type(1 / _ONE)


@helper
def _hat(distance: Value, steepness: Value) -> Value:
    return maximum(magnitude(distance) * -steepness + 1, 0)


@helper
def _rays_meeting(view: View, first: int, last: int) -> tuple[int, int]:
    """The rays that come within a pixel of the image between two steps."""
    a, b = view.start + first * view.slope, view.start + (last - 1) * view.slope
    low, high = (-1 - max(a, b)) / view.gap, (view.size - min(a, b)) / view.gap
    return max(0, math.ceil(low)), min(view.cells, math.floor(high) + 1)


@helper
def _sum_along(view: View, x: Floats, start: int, first: int, last: int) -> Value:
    """Interpolate a group of slices along one ray, from step `first` to before `last`."""
    slope, plain, blend = _fixed(view.slope), like(x, 0), like(x, 0)
    position, line = start + first * slope, view.origin + first * view.along
    ends = position >> _BITS, (position + (last - 1 - first) * slope) >> _BITS
    if min(ends) >= 0 and max(ends) < view.size - 1:
        for _ in range(first, last):
            index = line + (position >> _BITS) * view.across
            near, far = load(x, index), load(x, index + view.across)
            plain, blend = plain + near, blend + (far - near) * _fraction(x, position)
            position, line = position + slope, line + view.along
        return plain + blend
    for _ in range(first, last):
        side, fraction = position >> _BITS, _fraction(x, position)
        if 0 <= side < view.size:
            near = load(x, line + side * view.across)
            plain = plain + (near - near * fraction)
        if -1 <= side < view.size - 1:
            blend = blend + load(x, line + (side + 1) * view.across) * fraction
        position, line = position + slope, line + view.along
    return plain + blend


@helper
def _step_at(side: float, start: float, inverse_slope: float, size: int) -> int:
    return int(min(max((side - start) * inverse_slope + 1, 0.0), float(size)))


@helper
def _forward_band(view: View, x: Floats, out: Floats, top: int) -> None:
    """Project one band of image rows, whichever way the rays run, as memory is laid out."""
    start, gap, size = _fixed(view.start), _fixed(view.gap), view.size
    upright, stride = view.across == 1, max(view.along, view.across)
    inverse = 1 / (view.slope if abs(view.slope) > 1e-14 else 1e-14)
    bottom = min(top + _LANE_BAND, size)
    # The first band also takes the rays that pass just above the image.
    above, below = top - (top == 0) - 1e-7, bottom - 1e-7
    low, high = _rays_meeting(view, top, bottom)
    if not upright:
        reach = (size - 1) * view.slope
        low = max(0, math.ceil((above - view.start - max(reach, 0.0)) / view.gap) - 1)
        high = min(view.cells, math.floor((below - view.start - min(reach, 0.0)) / view.gap) + 2)
    ahead, end = (bottom + 1) * stride, min(bottom + _LANE_BAND + 2, size) * stride
    for ray in range(max(low, view.rays[0]), min(high, view.rays[1])):
        first, last = top, bottom
        if not upright:
            at = view.start + ray * view.gap
            a, b = _step_at(above, at, inverse, size), _step_at(below, at, inverse, size)
            first, last = min(a, b), max(a, b)
        for index in range(ahead, min(ahead + last - first, end)):
            prefetch(x, index)
        ahead += last - first
        total = _sum_along(view, x, start + ray * gap, first, last)
        store(out, MARGIN + ray, load(out, MARGIN + ray) + total)


@helper
def _forward_runs(view: View, x: Floats, out: Floats, terms: int) -> None:
    start, gap, slope = _fixed(view.start), _fixed(view.gap), _fixed(view.slope)
    drift = ramp(x) * (view.gap - 1)
    for first in range(0, view.size, _BAND):
        last = min(first + _BAND, view.size)
        low, high = _rays_meeting(view, first, last)
        low += max(0, view.rays[0] - low) // RUN * RUN  # the same runs for any share
        for ray in range(low, min(high, view.rays[1]), RUN):
            total = load_run(out, MARGIN + ray)
            for step in range(first, last):
                position = start + ray * gap + step * slope
                index = view.origin + step * view.along + (position >> _BITS)
                offset = drift + _fraction(x, position)
                value = load_run(x, index) * maximum(1 - offset, 0)
                for term in range(1, terms):
                    value = value + load_run(x, index + term) * _hat(offset - term, 1)
                total = total + value
            store(out, MARGIN + ray, total)


@by_type
def forward_view(view: Any, x: Any, out: Any) -> Any:
    """Add each ray's sum of interpolated values to ``out[MARGIN + ray]``."""

    def runs(view: Any, x: Any, out: Any) -> None:
        terms = 3 + int((RUN - 1) * (view.gap - 1))
        # A constant lets the compiler unroll the commonest cases.
        if terms == 3:
            _forward_runs(view, x, out, 3)
        elif terms == 4:
            _forward_runs(view, x, out, 4)
        else:
            _forward_runs(view, x, out, terms)

    def lanes(view: Any, x: Any, out: Any) -> None:
        for top in range(0, view.size, _LANE_BAND):
            _forward_band(view, x, out, top)

    return runs if x.ndim == 1 else lanes


@by_type
def clamp_run(value: Any, box: Any, index: Any) -> Any:
    """As `clamp`, for a vector of neighbouring pixels."""
    if isinstance(box, types.NoneType) or not isinstance(box[0], types.Array):
        return lambda value, box, index: clamp(value, box, 0)
    read = load_run if value.count == RUN else load_wide
    return lambda value, box, index: minimum(
        maximum(value, read(box[0], index)), read(box[1], index)
    )


@helper
def _pixels_met(at_zero: float, pace: float, view: View) -> tuple[int, int]:
    """The pixels of a row whose ray coordinate, ``at_zero + pace * pixel``, is on the detector."""
    if abs(pace) < 1e-12:
        return 0, (view.size if -1 <= at_zero <= view.cells else 0)
    a, b = (-1 - at_zero) / pace, (view.cells - at_zero) / pace
    return int(max(0.0, min(a, b))), int(min(float(view.size), max(a, b) + 1))


@helper
def _back_rows(
    view: View, x: Floats, values: Floats, cover: Floats | None, box: Box, rows: tuple[int, int]
) -> None:
    by_step, by_side = -view.slope / view.gap, 1 / view.gap
    down, right = (by_step, by_side) if view.across == 1 else (by_side, by_step)
    gap, pace = x.dtype.type(view.gap), _fixed(right)
    for row in range(rows[0], min(rows[1], view.size)):
        at_zero = row * down - view.start / view.gap
        first, last = _pixels_met(at_zero, right, view)
        start, line = _fixed(at_zero + MARGIN), view.origin + row * max(view.along, view.across)
        for column in range(first, last):
            position = start + column * pace
            ray, reach = position >> _BITS, _fraction(x, position) * gap
            near, far = maximum(gap / gap - reach, 0), maximum(reach + (gap / gap - gap), 0)
            change = load(values, ray) * near + load(values, ray + 1) * far
            if cover is not None:
                change = change / maximum(
                    load(cover, ray) * near + load(cover, ray + 1) * far, 1e-20
                )
            store(x, line + column, clamp(load(x, line + column) + change, box, line + column))


@helper
def _back_runs(
    view: View, x: Floats, values: Floats, cover: Floats | None, box: Box, terms: int
) -> None:
    gap, pace = x.dtype.type(view.gap), _fixed(1 / view.gap)
    drift = ramp(x) * (1 / view.gap - 1) + (terms - 2)
    for step in range(view.rows[0], view.rows[1]):
        at_zero = -(view.start + step * view.slope) / view.gap
        first, last = _pixels_met(at_zero, 1 / view.gap, view)
        start, line = _fixed(at_zero + MARGIN - (terms - 2)), view.origin + step * view.along
        for pixel in range(first - first % RUN, last, RUN):
            position = start + pixel * pace
            ray, offset = position >> _BITS, drift + _fraction(x, position)
            change = covered = offset * 0
            for term in range(terms):
                weight = _hat(offset - term, gap)
                change = change + load_run(values, ray + term) * weight
                if cover is not None:
                    covered = covered + load_run(cover, ray + term) * weight
            if cover is not None:
                change = change / maximum(covered, 1e-20)
            change += load_run(x, line + pixel)
            store(x, line + pixel, clamp_run(change, box, view.bounds + line + pixel))
        if view.size % RUN:
            store(x, line + view.size, drift * 0)  # the last run spilled into the margin


@by_type
def back_view(view: Any, x: Any, values: Any, cover: Any, box: Any) -> Any:
    """Add the back-projection of `values`, over that of `cover` unless it is None, within `box`."""

    def runs(view: Any, x: Any, values: Any, cover: Any, box: Any) -> None:
        terms = 3 + int((RUN - 1) * (1 - 1 / view.gap))
        if terms == 3:
            _back_runs(view, x, values, cover, box, 3)
        elif terms == 4:
            _back_runs(view, x, values, cover, box, 4)
        else:
            _back_runs(view, x, values, cover, box, terms)

    def lanes(view: Any, x: Any, values: Any, cover: Any, box: Any) -> None:
        _back_rows(view, x, values, cover, box, view.rows)

    return runs if x.ndim == 1 else lanes


@by_type
def back_and_forward(done: Any, x: Any, values: Any, box: Any, view: Any, out: Any) -> Any:
    """Back-project one view of a group of slices and project the next, in one pass over memory."""

    def lanes(done: Any, x: Any, values: Any, box: Any, view: Any, out: Any) -> None:
        finished = 0
        for top in range(0, view.size, _LANE_BAND):
            # Interpolation reaches a little below the band.
            _back_rows(done, x, values, None, box, (finished, top + _LANE_BAND + 2))
            finished = top + _LANE_BAND + 2
            _forward_band(view, x, out, top)

    return lanes if x.ndim == 2 else lambda done, x, values, box, view, out: None


@helper
def _shuffled(v: Any) -> Any:
    """A perfect shuffle of eight runs; three of them transpose the square."""
    return zipped(v[0], v[4]) + zipped(v[1], v[5]) + zipped(v[2], v[6]) + zipped(v[3], v[7])


@helper
def _load_square(x: Floats, at: int, stride: int) -> Any:
    return (
        load_run(x, at),
        load_run(x, at + stride),
        load_run(x, at + 2 * stride),
        load_run(x, at + 3 * stride),
        load_run(x, at + 4 * stride),
        load_run(x, at + 5 * stride),
        load_run(x, at + 6 * stride),
        load_run(x, at + 7 * stride),
    )


@helper
def _store_transposed(x: Floats, at: int, stride: int, square: Any) -> None:
    for run in _shuffled(_shuffled(_shuffled(square))):
        store(x, at, run)
        at += stride


@helper
def transpose(x: Floats, origin: int, stride: int, size: int, team: Team) -> None:
    """Transpose an image in place. It must have room for a whole number of runs each way."""
    for row in range(0, size, RUN):
        if row // (2 * RUN) % team.members != team.member:
            continue
        for column in range(row, size, RUN):
            here, there = origin + row * stride + column, origin + column * stride + row
            first, second = _load_square(x, here, stride), _load_square(x, there, stride)
            _store_transposed(x, there, stride, first)
            _store_transposed(x, here, stride, second)
