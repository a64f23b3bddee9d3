"""Column steps for a parallel beam with Joseph's weights, a block of neighbouring pixels at a time.

As along a view, the steps are exactly a back-projection onto the block, a recurrence through its
pixels' products with each other, and a projection. In each view a block meets one vector of rays.
"""

import math
from typing import NamedTuple

from artrecon.arrays import Floats, Integers
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.picking import between, hat, picked
from artrecon.kernels.rows import PixelRows
from artrecon.kernels.streams import MARGIN, shares
from artrecon.kernels.sweeps import project
from artrecon.kernels.vectors import LANES, Value, load_wide, minimum, store, wide_ramp

BLOCK = LANES - 1


class Views(NamedTuple):
    """In each view, pixel ``(r, c)`` is at cell ``start + r * down + c * right``."""

    start: Floats
    down: Floats
    right: Floats
    gap: Floats
    length: Floats
    cells: int


@helper
def _place(views: Views, view: int, corner: tuple[int, int]) -> tuple[int, float]:
    """The first ray that a block can meet, and how far beyond it the first pixel is."""
    place = views.start[view] + corner[0] * views.down[view] + corner[1] * views.right[view]
    first = math.floor(place + min(views.right[view], 0.0) * (BLOCK - 1))
    return first, place - first


@helper
def _exists(views: Views, rays: Value) -> Value:
    return between(minimum(rays + 1, views.cells - rays), 0, 1)


@helper
def _back(views: Views, corner: tuple[int, int], y: Floats) -> Value:
    total = wide_ramp(y) * 0
    for view in range(len(views.start)):
        first, ahead = _place(views, view, corner)
        if -LANES < first < views.cells:
            rays, near, far = shares(wide_ramp(y) * views.right[view] + ahead, views.gap[view])
            if not 0 <= first <= views.cells - LANES:
                near *= _exists(views, rays + first)
                far *= _exists(views, rays + (first + 1))
            pair = picked(y, MARGIN + view * views.cells + first, rays)
            total += (pair[0] * near + pair[1] * far) * views.length[view]
    return total


@helper
def _forward(views: Views, corner: tuple[int, int], steps: Floats, y: Floats) -> None:
    for view in range(len(views.start)):
        first, ahead = _place(views, view, corner)
        if -LANES < first < views.cells:
            distance, total = (wide_ramp(y) - ahead) * views.gap[view], wide_ramp(y) * 0
            stride = total + views.right[view] * views.gap[view]
            for pixel in range(BLOCK):
                total += hat(distance - stride * pixel) * steps[pixel]
            total *= _exists(views, wide_ramp(y) + first) * views.length[view]
            at = MARGIN + view * views.cells + first
            store(y, at, load_wide(y, at) + total)


@kernel
def steps(
    rows: PixelRows,
    views: Views,
    runs: Integers,
    y: Floats,
    sides: tuple[Floats, Floats],
    products: Floats,
    scratch: Floats,
) -> None:
    """Take the steps of each of the `runs` on `y`, which has margins; `sides` are b and gains."""
    (b, gain), size = sides, rows.beam.size
    for run in range(len(runs)):
        pixel, count, way = runs[run, 0], runs[run, 1], runs[run, 2]
        if count == 1:
            project(rows, pixel, y[MARGIN:], b[pixel], gain[pixel], None, None)
            continue
        while count:
            row, column = divmod(pixel, size)
            block, first = divmod(column, BLOCK)
            taken = min(count, BLOCK - first if way > 0 else first + 1)
            store(scratch, LANES, _back(views, (row, block * BLOCK), y))
            scratch[:LANES] = 0
            for own in range(first, first + taken * way, way):
                residual = b[pixel] - scratch[LANES + own]
                for done in range(first, own, way):
                    product = products[row, block, abs(own - done) * LANES + min(own, done)]
                    residual -= product * scratch[done]
                scratch[own], pixel = residual * gain[pixel], pixel + way
            _forward(views, (row, block * BLOCK), scratch, y)
            count -= taken


@kernel
def gram(views: Views, products: Floats) -> None:
    """Add to ``products[row, block, m * LANES + n]`` that of a block's pixels n and n + m."""
    for row in range(products.shape[0]):
        for block in range(products.shape[1]):
            out = products[row, block]
            for view in range(len(views.start)):
                first, ahead = _place(views, view, (row, block * BLOCK))
                places, gap = wide_ramp(out) * views.right[view] + ahead, views.gap[view]
                rays, near, far = shares(places, gap)
                near *= _exists(views, rays + first) * views.length[view] ** 2
                far *= _exists(views, rays + (first + 1)) * views.length[view] ** 2
                distance, stride = (places - rays) * gap, views.right[view] * gap
                for apart in range(min(BLOCK, int(2 / max(abs(stride), 0.1)) + 1)):
                    other = distance + stride * apart
                    product = near * hat(other) + far * hat(other - gap)
                    store(out, apart * LANES, load_wide(out, apart * LANES) + product)
