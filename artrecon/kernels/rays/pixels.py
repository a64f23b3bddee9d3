"""The weights of one pixel in every ray of a slice: a column of the system.

On a flat detector, the normal and the offset of ray d are linear in d, up to a common factor. So
is a pixel's distance from it, and its root names the few rays of each view that meet the pixel.
"""

import math
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Floats, Integers
from artrecon.kernels.jit import helper
from artrecon.kernels.rays.tracing import (
    FLATTEST,
    NEGLIGIBLE,
    Beam,
    area_before,
    line,
    path_of,
    share,
    step_direction,
)
from artrecon.kernels.simd.vectors import LANES, load, maximum, minimum, store


class Pencils(NamedTuple):
    """Ray d is ``x (cos + d cos_step) + y (sin + d sin_step) = offset + d offset_step``."""

    cos: Floats
    sin: Floats
    cos_step: Floats
    sin_step: Floats
    offset: float
    offset_step: float
    longest: float
    """The length of the longest normal."""


class Views(NamedTuple):
    """In each view, pixel ``(r, c)`` is at cell ``start + r * down + c * right``."""

    start: Floats
    down: Floats
    right: Floats
    gap: Floats
    length: Floats
    """The rays' distance in pixels, and their length in one, both in single precision."""
    cells: int
    stride: int


@helper
def rays_per_view(pencils: Pencils, radius: float, is_strip: bool) -> int:
    """Return the most rays of one view that can meet a pixel this far from the axis."""
    turn = math.hypot(pencils.cos_step[0], pencils.sin_step[0])
    pace = max(abs(pencils.offset_step) - radius * turn, 1e-9)
    return math.ceil(2 * pencils.longest / pace - 1e-9) + is_strip


@helper
def _candidate(
    pencils: Pencils, view: int, x: float, y: float, term: int, terms: int
) -> tuple[float, ...]:
    """One of the `terms` rays nearest a point, and its distance times its normal's length."""
    at_zero = x * load(pencils.cos, view) + y * load(pencils.sin, view) - pencils.offset
    pace = x * load(pencils.cos_step, view) + y * load(pencils.sin_step, view) - pencils.offset_step
    ray = np.floor(1 - terms / 2 - at_zero / pace) + term
    return ray, at_zero + ray * pace


@helper
def _strip_weight(beam: Beam, view: int, cell: int, row: int, column: int) -> float:
    upright, length, _, _ = step_direction(beam, line(beam, view, 2 * cell + 1))
    step, side = (row, column) if upright else (column, row)
    area = width = 0.0
    for edge in range(2):
        start, slope = path_of(beam, line(beam, view, 2 * (cell + edge)), upright)
        reach = start + step * slope - side
        area = area_before(reach + 0.5, slope) - area_before(reach - 0.5, slope) - area
        width = reach - width
    return length * area / width if width and area / width > NEGLIGIBLE else 0.0


@helper
def trace_pixel(
    beam: Beam, pencils: Pencils, pixel: int, model: int, indices: Integers, weights: Floats
) -> int:
    """Write a pixel's entries, and return their number. Some may be zero.

    `model` is 0 for Joseph's weights, 1 for exact lengths and 2 for strips. The rays of a view
    start at index ``LANES + view * beam.stride``.
    """
    row, column = divmod(pixel, beam.size)
    views = len(pencils.cos)
    cells = len(beam.offset) // 2
    x = beam.x + column - (beam.size - 1) / 2
    y = beam.y + (beam.height - 1) / 2 - row
    terms = rays_per_view(pencils, math.hypot(x, y), model == 2)
    for term in range(terms):
        first = term * views
        # In floating point throughout, and without branches, so that it vectorises.
        for view in range(views):
            ray, distance = _candidate(pencils, view, x, y, term, terms)
            cos = abs(load(pencils.cos, view) + ray * load(pencils.cos_step, view))
            sin = abs(load(pencils.sin, view) + ray * load(pencils.sin_step, view))
            inverse = 1 / maximum(cos, sin)
            slope = minimum(cos, sin) * inverse
            cell = minimum(maximum(ray, 0.0), cells - 1)
            sharpness = 1 / maximum(slope, FLATTEST) if model else 1.0
            weight = share(distance * inverse, sharpness) * math.sqrt(1 + slope * slope)
            store(indices, first + view, np.int32(LANES + view * beam.stride) + np.int32(cell))
            store(weights, first + view, weight * beam.pixel_size if cell == ray else 0.0)
        for view in range(views * (model == 2)):
            cell = _candidate(pencils, view, x, y, term, terms)[0]
            if 0 <= cell < cells:
                store(weights, first + view, _strip_weight(beam, view, int(cell), row, column))
    return terms * views


@helper
def trace_parallel_pixel(
    views: Views, row: int, column: int, indices: Integers, weights: Floats
) -> int:
    """Do as `trace_pixel` for Joseph's weights, where a pixel meets two rays of each view."""
    count = len(views.start)
    # Only the places need double precision. In a loop of its own the rest fills twice the lanes.
    for view in range(count):
        place = load(views.start, view) + row * load(views.down, view)
        place += column * load(views.right, view)
        store(weights, 2 * view, np.floor(place))
        store(weights, 2 * view + 1, place - np.floor(place))
    zero = np.float32(0)
    one = np.float32(1)
    last = np.float32(views.cells - 1)
    first = np.int32(LANES)
    for view in range(count):
        cell = load(weights, 2 * view)
        gap = load(views.gap, view)
        length = load(views.length, view)
        ahead = load(weights, 2 * view + 1) * gap
        near = maximum(one - ahead, zero) * length
        far = maximum(one - gap + ahead, zero) * length
        # The zeros around a view take what falls beside the detector.
        kept = minimum(maximum(cell, -one), last)
        index = np.int32(first + np.int32(kept))
        store(indices, 2 * view, index)
        store(indices, 2 * view + 1, index + np.int32(1))
        store(weights, 2 * view, near if cell == maximum(kept, zero) else zero)
        store(weights, 2 * view + 1, far if cell == minimum(kept, last - one) else zero)
        first = np.int32(first + views.stride)
    return 2 * count
