"""The voxel-driven back-projections that filtered back-projection ends with.

Each line of the filtered data has one zero before it, and ``SPARE`` and more after it.
"""

import math

from artrecon.arrays import Array, Floats
from artrecon.kernels.jit import kernel
from artrecon.kernels.simd.picking import interpolated
from artrecon.kernels.simd.spacing import along, fixed, places_within, spacing_of
from artrecon.kernels.simd.vectors import (
    LANES,
    RUN,
    load_run,
    load_wide,
    minimum,
    run_ramp,
    store,
    wide_ramp,
)

_VIEWS = 16
_TILE = 16
"""Views, and pixels across, that are worked through together while they are in the cache."""


@kernel
def backproject(
    filtered: Floats,
    cells: int,
    turns: tuple[Floats, Floats],
    scale: float,
    center: float,
    bend: float,
    out: Floats,
    shape: tuple[int, int],
    corner: tuple[float, float],
) -> None:
    """Add each view of a fan, interpolated at every pixel, to rows of whole vectors.

    `scale` is cells for each pixel on the axis, and `bend` is one over the source's distance in
    pixels. `corner` is the x and y of the first pixel, in pixels.
    """
    cos, sin = turns
    height, size = shape
    left, top = corner
    stride = len(out) // height
    line = len(filtered) // len(cos)
    for first in range(0, len(cos), _VIEWS):
        for row in range(height):
            for column in range(0, size, LANES):
                x = minimum(wide_ramp(out) + (column + left), left + size - 1)
                y = top - row
                total = load_wide(out, row * stride + column)
                for view in range(first, min(first + _VIEWS, len(cos))):
                    place = x * (cos[view] * scale) + y * sin[view] * scale
                    zoom = 1 / (1 + y * cos[view] * bend - x * (sin[view] * bend))
                    value = interpolated(filtered, view * line + 1, place * zoom + center, cells)
                    total += value * (zoom * zoom)
                store(out, row * stride + column, total)


@kernel
def backproject_cone(
    filtered: Floats,
    frame: tuple[int, int],
    maps: Floats,
    out: Floats,
    shape: tuple[int, int, int],
    rows: tuple[int, int],
    wanted: Array,
    between: Floats,
) -> None:
    """Add views ``[column, row]`` of size `frame` to some `rows` of a volume of pencils.

    ``maps[view] @ (slice, row, column, 1)`` is ``(detector row, detector column, 1) / zoom``, and
    only its first element may depend on the slice. `shape` is the volume's. Only the pencils
    that are `wanted` are added to, and `between` is room for one line and its two margins.
    """
    cells, height = frame
    slices, lines, size = shape
    line = len(filtered) // (len(maps) * cells)
    depth = len(out) // (lines * size)
    margin = (len(between) - line) // 2
    for left in range(0, size, _TILE):
        for row in range(rows[0], rows[1]):
            for column in range(left, min(left + _TILE, size)):
                if not wanted[row, column]:
                    continue
                pencil = (row * size + column) * depth
                for view in range(len(maps)):
                    m = maps[view]
                    zoom = 1 / (m[2, 1] * row + m[2, 2] * column + m[2, 3])
                    place = (m[1, 1] * row + m[1, 2] * column + m[1, 3]) * zoom
                    if not 0 <= place < cells - 1:
                        continue
                    cell = math.floor(place)
                    top = m[0, 1] * row + m[0, 2] * column + m[0, 3]
                    far = (place - cell) * zoom**2
                    origin = (view * cells + cell) * line
                    gap = m[0, 0] * zoom
                    low, high = places_within(top * zoom, gap, slices, height)
                    # Mixing whole columns first halves the interpolations, which cost far more.
                    for first in range(0, height + 2, LANES):
                        value = load_wide(filtered, origin + first) * (zoom**2 - far)
                        value += load_wide(filtered, origin + line + first) * far
                        store(between, margin + first, value)
                    spacing = spacing_of(run_ramp(out), gap)
                    start = fixed(top * zoom)
                    pace = fixed(gap)
                    for first in range(low, high, RUN):
                        value = along(between, margin + 1, start + first * pace, spacing)
                        store(out, pencil + first, load_run(out, pencil + first) + value)
