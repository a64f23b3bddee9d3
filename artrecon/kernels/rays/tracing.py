"""The weights of one ray, under each ray model.

A ray is walked along the image axis that it follows most closely, so that it moves at most one
pixel sideways in a step. Each step shares the ray's length among the pixels beside it.
"""

import math
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Floats, Integers
from artrecon.kernels.jit import helper
from artrecon.kernels.simd.vectors import load, maximum, minimum, store

NEGLIGIBLE = 1e-9
"""A smaller share of a step is rounding, as where a ray grazes a corner, and counts as 0."""

FLATTEST = 1e-7
"""Rays with less slope are blurred by this much, so one along an edge is shared evenly."""


class Beam(NamedTuple):
    """A geometry in pixel units. Pixel ``(r, c)`` is column ``r * stride + c`` of the system."""

    size: int
    """The columns."""
    stride: int
    pixel_size: float
    view_cos: Floats
    view_sin: Floats
    cos: Floats
    """These three describe the view at 0°, at every detector edge and middle in turn."""
    sin: Floats
    offset: Floats
    height: int
    x: float
    y: float
    """The rows, and where the image's middle lies from the axis."""


@helper
def line(beam: Beam, view: int, place: int) -> tuple[float, float, float]:
    """Return ``cos, sin, offset`` of the line to a cell's edge or middle, about the image's."""
    c = load(beam.view_cos, view)
    s = load(beam.view_sin, view)
    tilt_cos = load(beam.cos, place)
    tilt_sin = load(beam.sin, place)
    cos = c * tilt_cos + s * tilt_sin
    sin = s * tilt_cos - c * tilt_sin
    return cos, sin, load(beam.offset, place) - beam.x * cos - beam.y * sin


@helper
def path_of(beam: Beam, ray: tuple[float, float, float], upright: bool) -> tuple[float, float]:
    """Return ``start, slope``: at step k the ray is at sideways index ``start + k * slope``."""
    cos, sin, offset = ray
    right = (beam.size - 1) / 2
    top = (beam.height - 1) / 2
    if upright:
        return right + (offset - sin * top) / cos, sin / cos
    return top - (offset + cos * right) / sin, cos / sin


@helper
def extent(beam: Beam, upright: bool) -> tuple[int, int]:
    """Return the pixels of the image along a ray's steps, and across them."""
    return (beam.height, beam.size) if upright else (beam.size, beam.height)


@helper
def steps_between(
    start: float, slope: float, low: float, high: float, size: int
) -> tuple[int, int]:
    """Return the range of steps, within `size`, at which a position is in ``[low, high]``."""
    if abs(slope) < 1e-14:
        return 0, (size if low <= start <= high else 0)
    a = (low - start) / slope
    b = (high - start) / slope
    first = math.ceil(minimum(maximum(minimum(a, b), 0.0), size))
    return first, max(first, math.floor(maximum(minimum(maximum(a, b), size - 1), -1.0)) + 1)


@helper
def inner_steps(start: float, slope: float, width: int, first: int, last: int) -> tuple[int, int]:
    """Return those of a ray's steps at which there is a pixel on either side of it."""
    low, high = steps_between(start, slope, 1e-6, width - 1 - 1e-6, last)
    return (low, high) if first <= low < high <= last else (first, first)


@helper
def left_pixel(position: float, size: int) -> int:
    """Return the first of the two pixels nearest a position; both are inside the image."""
    return int(minimum(maximum(position, 0.0), size - 2))


@helper
def share(distance: float, sharpness: float) -> float:
    """Return the share of a step that goes to a pixel this far to the side.

    With sharpness 1 this is Joseph's linear interpolation. With ``1 / |slope|`` it is the share
    of the step's length that really lies in the pixel.
    """
    value = minimum((0.5 - abs(distance)) * sharpness + 0.5, 1.0)
    return value if value > NEGLIGIBLE else 0.0


@helper
def step_direction(beam: Beam, ray: tuple[float, float, float]) -> tuple[bool, float, int, int]:
    """Return whether a ray steps through rows, its length per step, and the two index strides."""
    cos, sin, _ = ray
    if abs(cos) >= abs(sin):
        return True, beam.pixel_size / abs(cos), beam.stride, 1
    return False, beam.pixel_size / abs(sin), 1, beam.stride


@helper
def trace_thin(
    beam: Beam, view: int, cell: int, exact: bool, indices: Integers, weights: Floats
) -> int:
    """Write a thin ray's entries, two a step, and return their number. Some may be zero."""
    ray = line(beam, view, 2 * cell + 1)
    upright, length, along, across = step_direction(beam, ray)
    start, slope = path_of(beam, ray, upright)
    sharpness = 1 / maximum(abs(slope), FLATTEST) if exact else 1.0
    steps, width = extent(beam, upright)
    first, last = steps_between(start, slope, -1.0, float(width), steps)
    low, high = inner_steps(start, slope, width, first, last)
    for entry in range(high - low):
        # In floating point throughout, which vectorises far better than 64-bit integers do.
        step: float = np.float64(np.int32(entry)) + low
        position = start + step * slope
        left = np.floor(position)
        far = (position - left - 0.5) * sharpness + 0.5
        far = 0.0 if far <= NEGLIGIBLE else 1.0 if far >= 1 - NEGLIGIBLE else far
        index = step * along + left * across
        place = 2 * (low - first + entry)
        store(indices, place, np.int32(index))
        store(indices, place + 1, np.int32(index + across))
        store(weights, place, length - length * far)
        store(weights, place + 1, length * far)
    for begin, end in ((first, low), (high, last)):
        for edge in range(begin, end):
            position = start + edge * slope
            pixel = left_pixel(position, width)
            for side in range(2):
                store(indices, 2 * (edge - first) + side, edge * along + (pixel + side) * across)
                weight = length * share(position - pixel - side, sharpness)
                store(weights, 2 * (edge - first) + side, weight)
    return 2 * (last - first)


@helper
def area_before(reach: float, slope: float) -> float:
    """Return the area, in one step, between a border and an edge that passes `reach` beyond it."""
    spread = abs(slope) / 2
    if abs(reach) >= spread:
        return maximum(reach, 0.0)
    return (reach + spread) ** 2 / (4 * spread)


@helper
def trace_strip(beam: Beam, view: int, cell: int, indices: Integers, weights: Floats) -> int:
    """Write a strip's entries, area over local width, and return their number."""
    upright, length, along, across = step_direction(beam, line(beam, view, 2 * cell + 1))
    start_a, slope_a = path_of(beam, line(beam, view, 2 * cell), upright)
    start_b, slope_b = path_of(beam, line(beam, view, 2 * cell + 2), upright)
    spread = maximum(abs(slope_a), abs(slope_b)) / 2
    count = 0
    steps, width = extent(beam, upright)
    for step in range(steps):
        a = start_a + step * slope_a
        b = start_b + step * slope_b
        if a == b:
            continue
        first = int(minimum(maximum(minimum(a, b) - spread + 0.5, 0.0), width))
        last = int(minimum(maximum(maximum(a, b) + spread + 1.5, 0.0), width))
        beyond = area_before(b - first + 0.5, slope_b) - area_before(a - first + 0.5, slope_a)
        for pixel in range(first, last):
            rest = area_before(b - pixel - 0.5, slope_b) - area_before(a - pixel - 0.5, slope_a)
            part = (beyond - rest) / (b - a)
            beyond = rest
            if part > NEGLIGIBLE:
                store(indices, count, step * along + pixel * across)
                store(weights, count, length * part)
                count += 1
    return count
