"""Projecting and back-projecting a parallel view on one band of the image, with Joseph's weights.

A group of slices fills the vector lanes with its slices, and takes its interpolations' weights from
a table. A single slice fills them with neighbouring pixels, or rays, and finds the two items of
each interpolation by blending a few overlapping loads.
"""

import math
from typing import Any, NamedTuple

from numba import types

from artrecon.arrays import Box, Floats, Integers
from artrecon.kernels.jit import by_type, helper
from artrecon.kernels.rays.rows import clamp
from artrecon.kernels.simd.picking import between, has_wide_registers, hat
from artrecon.kernels.simd.spacing import BITS, along, around, fixed, fraction, spacing_of
from artrecon.kernels.simd.vectors import (
    LANES,
    Value,
    floor,
    lanes_of,
    like,
    load,
    load_like,
    maximum,
    minimum,
    run_ramp,
    store,
    store_whole,
    wide_ramp,
)

MARGIN = 64
"""Zeros around each row of an image, and around a view's buffer, which vectors may read into."""

BAND = LANES
"""The steps of a projection that are worked through together, while they are in the cache."""

_ramp = wide_ramp if has_wide_registers() else run_ramp
"""A single slice's lanes. More than a register holds would only spread over more loads."""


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


class Table(NamedTuple):
    """For ``BAND²`` interpolations, the first of their two items, and the weight of each."""

    items: Integers
    near: Floats
    far: Floats


Line = tuple[int, int, int]
"""The first of some entries of a table, the pixel that it is for, and the stride to the next."""


@helper
def _shares_at(way: Value, gap: float) -> tuple[Value, Value]:
    return maximum(1 - way * gap, 0), maximum(way * gap + (1 - gap), 0)


@helper
def shares(places: Value, gap: float) -> tuple[Value, Value, Value]:
    """Return the ray before each of some places on the detector, its share, and the next one's."""
    rays = floor(places)
    near, far = _shares_at(places - rays, gap)
    return rays, near, far


@by_type
def clamp_run(value: Any, box: Any, index: Any) -> Any:
    """As `clamp`, for a vector of neighbouring pixels."""
    if isinstance(box, types.NoneType) or not isinstance(box[0], types.Array):
        return lambda value, box, index: clamp(value, box, 0)
    return lambda value, box, index: minimum(
        maximum(value, load_like(box[0], index, value)), load_like(box[1], index, value)
    )


@helper
def _tabulate(view: View, table: Table, step: int, side: int) -> bool:
    """Fill in the rays of the square of pixels from this corner on, unless none meets it."""
    pace = 1 / view.gap
    drift = -view.slope / view.gap
    place = (side - view.start) * pace + step * drift
    if not -2 * BAND - 1 < place < view.cells + BAND:
        return False
    position = fixed(place + MARGIN)
    line = wide_ramp(table.near) * pace
    for at in range(0, BAND * BAND, BAND):
        rays, near, far = shares(line + fraction(table.near, position), view.gap)
        store_whole(table.items, at, rays + (position >> BITS))
        store(table.near, at, near)
        store(table.far, at, far)
        position += fixed(drift)
    return True


@helper
def _blend(values: Floats, table: Table, at: int) -> Value:
    ray = load(table.items, at)
    return load(values, ray) * load(table.near, at) + load(values, ray + 1) * load(table.far, at)


@helper
def _back_line(
    table: Table, x: Floats, values: Floats, cover: Floats | None, box: Box, line: Line, count: int
) -> None:
    at, pixel, stride = line
    for taken in range(count):
        change = _blend(values, table, at + taken)
        if cover is not None:
            change = change / maximum(_blend(cover, table, at + taken), 1e-20)
        store(x, pixel, clamp(load(x, pixel) + change, box, pixel))
        pixel += stride


@helper
def _back_lanes(
    view: View,
    table: Table,
    x: Floats,
    values: Floats,
    cover: Floats | None,
    box: Box,
    band: tuple[int, int],
) -> None:
    top, across = band
    for left in range(0, view.size, BAND):
        step, side = (top, left) if across == view.across else (left, top)
        corner = view.origin + step * view.along + side * view.across
        for taken in range(min(BAND, view.size - step) * _tabulate(view, table, step, side)):
            line = taken * BAND, corner + taken * view.along, view.across
            if view.size - side >= BAND:  # a constant count lets the compiler unroll the loop
                _back_line(table, x, values, cover, box, line, BAND)
            else:
                _back_line(table, x, values, cover, box, line, view.size - side)


@helper
def _sum_along(table: Table, x: Floats, line: Line, across: int, count: int) -> Value:
    at, origin, stride = line
    near = far = like(x, 0)
    for taken in range(count):
        pixel = origin + load(table.items, at + taken) * across
        near += load(x, pixel) * load(table.near, at + taken)
        far += load(x, pixel + across) * load(table.far, at + taken)
        origin += stride
    return near + far


@helper
def _rays_meeting(view: View, top: int) -> tuple[int, int]:
    """The rays that come within a pixel of a band."""
    a = view.start + top * view.slope
    b = view.start + (top + BAND - 1) * view.slope
    low = (-1 - max(a, b)) / view.gap
    high = (view.size - min(a, b)) / view.gap
    return max(0, math.ceil(low)), min(view.cells, math.floor(high) + 1)


@helper
def _forward_lanes(view: View, table: Table, x: Floats, out: Floats, top: int) -> None:
    first, last = _rays_meeting(view, top)
    steps = min(BAND, view.size - top)
    start = fixed(view.start + top * view.slope)
    drift = wide_ramp(table.near) * view.slope
    gap = fixed(view.gap)
    for group in range(first, last, BAND):
        for ray in range(BAND):
            position = start + (group + ray) * gap
            side = position >> BITS
            places = drift + fraction(x, position)
            left = between(floor(places), -side, view.size - 2 - side)
            store_whole(table.items, ray * BAND, left + side)
            store(table.near, ray * BAND, hat(places - left))
            store(table.far, ray * BAND, hat(places - left - 1))
        for ray in range(min(BAND, last - group)):
            line = ray * BAND, view.origin + top * view.along, view.along
            if steps == BAND:
                total = _sum_along(table, x, line, view.across, BAND)
            else:
                total = _sum_along(table, x, line, view.across, steps)
            store(out, MARGIN + group + ray, load(out, MARGIN + group + ray) + total)


@helper
def _pixels_met(view: View, side: float) -> tuple[int, int]:
    """The pixels of a step that some ray touches, if the first ray is at `side`."""
    first = int(min(max(0.0, side - view.gap), view.size))
    last = int(max(min(float(view.size), side + view.cells * view.gap + 1), 0))
    return first, last * (first < last)


@helper
def _back_single(
    view: View, x: Floats, values: Floats, cover: Floats | None, box: Box, top: int
) -> None:
    pace = fixed(1 / view.gap)
    spacing = spacing_of(_ramp(x), 1 / view.gap)
    lanes = lanes_of(spacing.drift)
    for step in range(top, min(top + BAND, view.size)):
        side = view.start + step * view.slope
        first, last = _pixels_met(view, side)
        start = fixed(-side / view.gap)
        line = view.origin + step * view.along
        for pixel in range(first - first % lanes, last, lanes):
            position = start + pixel * pace
            one, other, way = around(values, MARGIN, position, spacing)
            near, far = _shares_at(way, view.gap)
            change = one * near + other * far
            if cover is not None:
                one, other, _ = around(cover, MARGIN, position, spacing)
                change = change / maximum(one * near + other * far, 1e-20)
            change += load_like(x, line + pixel, change)
            store(x, line + pixel, clamp_run(change, box, view.bounds + line + pixel))
        store(x, line + view.size, spacing.drift * 0)  # the last run spilled into the margin


@helper
def _forward_single(view: View, x: Floats, out: Floats, top: int) -> None:
    first, last = _rays_meeting(view, top)
    start = fixed(view.start + top * view.slope)
    gap = fixed(view.gap)
    slope = fixed(view.slope)
    spacing = spacing_of(_ramp(x), view.gap)
    for ray in range(first, last, lanes_of(spacing.drift)):
        position = start + ray * gap
        total = load_like(out, MARGIN + ray, spacing.drift)
        for step in range(top, min(top + BAND, view.size)):
            total += along(x, view.origin + step * view.along, position, spacing)
            position += slope
        store(out, MARGIN + ray, total)


@by_type
def back_band(view: Any, table: Any, x: Any, values: Any, cover: Any, box: Any, band: Any) -> Any:
    """Add the back-projection of `values`, over that of `cover` unless it is None, within `box`.

    A `band` is its first step, and the stride along it.
    """

    def lanes(view: Any, table: Any, x: Any, values: Any, cover: Any, box: Any, band: Any) -> None:
        _back_lanes(view, table, x, values, cover, box, band)

    def single(view: Any, table: Any, x: Any, values: Any, cover: Any, box: Any, band: Any) -> None:
        _back_single(view, x, values, cover, box, band[0])

    return single if x.ndim == 1 else lanes


@by_type
def forward_band(view: Any, table: Any, x: Any, out: Any, top: Any) -> Any:
    """Add each ray's sum of interpolated values to ``out[MARGIN + ray]``."""
    if x.ndim == 1:
        return lambda view, table, x, out, top: _forward_single(view, x, out, top)
    return lambda view, table, x, out, top: _forward_lanes(view, table, x, out, top)
