"""Projecting and back-projecting a parallel view on one tile of the image, with Joseph's weights.

A group of slices fills the vector lanes with its slices, and takes each pixel's two rays and their
shares from a table. A single slice fills them with neighbouring pixels, or rays.

Positions are fixed-point integers, which split into an index and a fraction at no cost.
"""

import math
from typing import Any, NamedTuple

from numba import types

from artrecon.arrays import Box, Floats, Integers
from artrecon.kernels.jit import by_type, helper
from artrecon.kernels.picking import picked
from artrecon.kernels.rows import clamp
from artrecon.kernels.vectors import (
    LANES,
    Value,
    floor,
    load,
    load_wide,
    maximum,
    minimum,
    prefetch,
    store,
    store_whole,
    wide_ramp,
)

MARGIN = 64
"""Zeros around each row of an image, and around a view's buffer, which vectors may read into."""

BAND = LANES
"""The rows of a tile. For a group of slices it is square; for one slice, as wide as the image."""

_BITS = 43
_ONE = 1 << _BITS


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
    """For each pixel of a square tile, the first of its two rays, and the share of each."""

    rays: Integers
    near: Floats
    far: Floats


@helper
def _fixed(position: float) -> int:
    return round(position * _ONE)


@helper
def _fraction(array: Floats, position: int) -> Value:
    return array.dtype.type(position & (_ONE - 1)) * array.dtype.type(1 / _ONE)


@helper
def shares(places: Value, gap: float) -> tuple[Value, Value, Value]:
    """Return the ray before each of some places on the detector, its share, and the next one's."""
    rays = floor(places)
    reach = (places - rays) * gap
    return rays, maximum(1 - reach, 0), maximum(reach + (1 - gap), 0)


@by_type
def clamp_run(value: Any, box: Any, index: Any) -> Any:
    """As `clamp`, for a vector of neighbouring pixels."""
    if isinstance(box, types.NoneType) or not isinstance(box[0], types.Array):
        return lambda value, box, index: clamp(value, box, 0)
    return lambda value, box, index: minimum(
        maximum(value, load_wide(box[0], index)), load_wide(box[1], index)
    )


@helper
def _tabulate(view: View, table: Table, top: int, left: int) -> tuple[int, int, int]:
    """Fill in a tile's table, by steps. Return its first pixel, its steps and their pixels."""
    step, side = (top, left) if view.across == 1 else (left, top)
    pace, drift = 1 / view.gap, -view.slope / view.gap
    place = (side - view.start) * pace + step * drift
    if not -2 * BAND - 1 < place < view.cells + BAND:
        return 0, 0, 0
    position, line = _fixed(place + MARGIN), wide_ramp(table.near) * pace
    for at in range(0, BAND * BAND, BAND):
        rays, near, far = shares(line + _fraction(table.near, position), view.gap)
        store_whole(table.rays, at, rays + (position >> _BITS))
        store(table.near, at, near)
        store(table.far, at, far)
        position += _fixed(drift)
    corner = view.origin + step * view.along + side * view.across
    return corner, min(BAND, view.size - step), min(BAND, view.size - side)


@helper
def _blend(values: Floats, table: Table, at: int) -> Value:
    ray = load(table.rays, at)
    return load(values, ray) * load(table.near, at) + load(values, ray + 1) * load(table.far, at)


@helper
def _back_lanes(
    view: View,
    table: Table,
    x: Floats,
    values: Floats,
    cover: Floats | None,
    box: Box,
    corner: tuple[int, int],
) -> None:
    first, steps, width = _tabulate(view, table, corner[0], corner[1])
    for step in range(steps):
        pixel = first + step * view.along
        for at in range(step * BAND, step * BAND + width):
            prefetch(x, pixel + BAND)
            change = _blend(values, table, at)
            if cover is not None:
                change = change / maximum(_blend(cover, table, at), 1e-20)
            store(x, pixel, clamp(load(x, pixel) + change, box, pixel))
            pixel += view.across


@helper
def _forward_lanes(
    view: View, table: Table, x: Floats, out: Floats, corner: tuple[int, int]
) -> None:
    first, steps, width = _tabulate(view, table, corner[0], corner[1])
    for step in range(steps):
        pixel = first + step * view.along
        for at in range(step * BAND, step * BAND + width):
            ray, value = load(table.rays, at), load(x, pixel)
            store(out, ray, load(out, ray) + value * load(table.near, at))
            store(out, ray + 1, load(out, ray + 1) + value * load(table.far, at))
            pixel += view.across


@helper
def _back_single(
    view: View, x: Floats, values: Floats, cover: Floats | None, box: Box, top: int
) -> None:
    pace, places = _fixed(1 / view.gap), wide_ramp(x) * (1 / view.gap)
    for step in range(top, min(top + BAND, view.size)):
        side = view.start + step * view.slope
        first = int(min(max(0.0, side - view.gap), view.size))
        last = int(max(min(float(view.size), side + view.cells * view.gap + 1), 0))
        start, line = _fixed(MARGIN - side / view.gap), view.origin + step * view.along
        for pixel in range(first - first % LANES, last * (first < last), LANES):
            position = start + pixel * pace
            rays, near, far = shares(places + _fraction(x, position), view.gap)
            pair = picked(values, position >> _BITS, rays)
            change = pair[0] * near + pair[1] * far
            if cover is not None:
                pair = picked(cover, position >> _BITS, rays)
                change = change / maximum(pair[0] * near + pair[1] * far, 1e-20)
            change += load_wide(x, line + pixel)
            store(x, line + pixel, clamp_run(change, box, view.bounds + line + pixel))
        store(x, line + view.size, places * 0)  # the last vector spilled into the margin


@helper
def _forward_single(view: View, x: Floats, out: Floats, top: int) -> None:
    steps, start = min(BAND, view.size - top), view.start + top * view.slope
    reach, sides = (steps - 1) * view.slope, wide_ramp(x) * view.gap
    first = max(0, math.ceil((-1 - start - max(reach, 0.0)) / view.gap))
    last = min(view.cells, math.floor((view.size - start - min(reach, 0.0)) / view.gap) + 1)
    for ray in range(first - first % LANES, last * (first < last), LANES):
        position, total = _fixed(start + ray * view.gap), load_wide(out, MARGIN + ray)
        line = view.origin + top * view.along + (position >> _BITS)
        entry, drift = sides + _fraction(x, position), sides * 0
        for _ in range(steps):
            places = entry + drift * view.slope
            left = floor(places)
            near, far = picked(x, line, left)
            total += near + (far - near) * (places - left)
            line, drift = line + view.along, drift + 1
        store(out, MARGIN + ray, total)


@by_type
def back_tile(view: Any, table: Any, x: Any, values: Any, cover: Any, box: Any, corner: Any) -> Any:
    """Add the back-projection of `values`, over that of `cover` unless it is None, within `box`."""
    if x.ndim == 2:
        return lambda view, table, x, values, cover, box, corner: _back_lanes(
            view, table, x, values, cover, box, corner
        )
    return lambda view, table, x, values, cover, box, corner: _back_single(
        view, x, values, cover, box, corner[0]
    )


@by_type
def forward_tile(view: Any, table: Any, x: Any, out: Any, corner: Any) -> Any:
    """Add each ray's sum of interpolated values to ``out[MARGIN + ray]``."""
    if x.ndim == 2:
        return lambda view, table, x, out, corner: _forward_lanes(view, table, x, out, corner)
    return lambda view, table, x, out, corner: _forward_single(view, x, out, corner[0])
