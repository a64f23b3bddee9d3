"""Column steps for a parallel beam with Joseph's weights, a block of neighbouring pixels at a time.

As along a view, the steps are exactly a back-projection onto the block, a recurrence through its
pixels' products with each other, and a projection. In each view a block meets one vector of rays.
"""

import math
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Floats, Integers
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.rays.pixels import Views
from artrecon.kernels.rays.rows import ParallelPixelRows
from artrecon.kernels.rays.sweeps import project
from artrecon.kernels.simd.picking import between, hat, looked_up
from artrecon.kernels.simd.vectors import (
    LANES,
    Value,
    load,
    load_wide,
    maximum,
    minimum,
    store,
    wide_ramp,
)
from artrecon.kernels.views.streams import shares

BLOCK = LANES - 1


class Block(NamedTuple):
    """In each view, the first ray that a block can meet, and its first pixel's place after that."""

    first: Integers
    ahead: Floats
    steps: Floats
    """Room for three vectors."""


@helper
def _locate(views: Views, row: int, column: int, block: Block) -> None:
    for view in range(len(views.start)):
        right = load(views.right, view)
        place = load(views.start, view) + row * load(views.down, view) + column * right
        first = np.floor(place + minimum(right, 0.0) * (BLOCK - 1))
        store(block.first, view, np.int32(first))
        store(block.ahead, view, place - first)


@helper
def _constants(views: Views, view: int) -> tuple[Value, Value, Value]:
    return np.float32(load(views.right, view)), load(views.gap, view), load(views.length, view)


@helper
def _exists(views: Views, rays: Value) -> Value:
    return between(minimum(rays + 1, views.cells - rays), 0, 1)


@helper
def _back(views: Views, block: Block, y: Floats) -> Value:
    total = wide_ramp(y) * 0
    for view in range(len(views.start)):
        first = load(block.first, view)
        if -LANES < first < views.cells:
            right, gap, length = _constants(views, view)
            rays, near, far = shares(wide_ramp(y) * right + load(block.ahead, view), gap)
            own = load_wide(y, LANES + view * views.stride + first)
            total += (looked_up(own, rays) * near + looked_up(own, rays + 1) * far) * length
    return total


@helper
def _ramps(sums: Value, moments: Value, places: Value, pace: float, per_pace: float) -> Value:
    """``Σ step[p] · max(place - p · pace, 0)``, from the steps' running sums and moments."""
    passed = between(places * per_pace + 1, 0, BLOCK)
    return looked_up(sums, passed) * places - looked_up(moments, passed) * pace


@helper
def _forward(views: Views, block: Block, y: Floats) -> None:
    """A weight is the second difference of a ramp, so three look-ups serve all the pixels."""
    steps = block.steps
    steps[LANES] = steps[2 * LANES] = 0
    for pixel in range(BLOCK):
        steps[LANES + pixel + 1] = steps[LANES + pixel] + steps[pixel]
        steps[2 * LANES + pixel + 1] = steps[2 * LANES + pixel] + pixel * steps[pixel]
    sums = load_wide(steps, LANES)
    moments = load_wide(steps, 2 * LANES)
    for view in range(len(views.start)):
        first = load(block.first, view)
        if -LANES < first < views.cells:
            right, gap, length = _constants(views, view)
            pace = maximum(abs(right * gap), 1e-20)
            places = (wide_ramp(y) - load(block.ahead, view)) * math.copysign(gap, right)
            per_pace = np.float32(1) / pace
            total = _ramps(sums, moments, places + 1, pace, per_pace)
            total += _ramps(sums, moments, places - 1, pace, per_pace)
            total -= _ramps(sums, moments, places, pace, per_pace) * 2
            if not 0 <= first <= views.cells - LANES:
                total *= _exists(views, wide_ramp(y) + first)
            at = LANES + view * views.stride + first
            store(y, at, load_wide(y, at) + total * length)


@kernel
def steps(
    rows: ParallelPixelRows,
    runs: Integers,
    y: Floats,
    sides: tuple[Floats, Floats],
    products: Floats,
    block: Block,
) -> None:
    """Take the steps of each of the `runs` on `y`; `sides` are b and gains."""
    b, gain = sides
    size = rows.size
    views = rows.views
    scratch = block.steps
    for run in range(len(runs)):
        pixel = runs[run, 0]
        count = runs[run, 1]
        way = runs[run, 2]
        if count == 1:
            project(rows, pixel, y, b[pixel], gain[pixel], None, None)
            continue
        while count:
            row, column = divmod(pixel, size)
            number, first = divmod(column, BLOCK)
            taken = min(count, BLOCK - first if way > 0 else first + 1)
            _locate(views, row, number * BLOCK, block)
            store(scratch, LANES, _back(views, block, y))
            scratch[:LANES] = 0
            for own in range(first, first + taken * way, way):
                residual = b[pixel] - scratch[LANES + own]
                for done in range(first, own, way):
                    product = products[row, number, abs(own - done) * LANES + min(own, done)]
                    residual -= product * scratch[done]
                scratch[own] = residual * gain[pixel]
                pixel = pixel + way
            _forward(views, block, y)
            count -= taken


@kernel
def gram(views: Views, block: Block, products: Floats) -> None:
    """Add to ``products[row, number, m * LANES + n]`` that of a block's pixels n and n + m."""
    for row in range(products.shape[0]):
        for number in range(products.shape[1]):
            out = products[row, number]
            _locate(views, row, number * BLOCK, block)
            for view in range(len(views.start)):
                right, gap, length = _constants(views, view)
                first = block.first[view]
                places = wide_ramp(out) * right + block.ahead[view]
                rays, near, far = shares(places, gap)
                near *= _exists(views, rays + first) * length**2
                far *= _exists(views, rays + (first + 1)) * length**2
                distance = (places - rays) * gap
                stride = right * gap
                for apart in range(min(BLOCK, int(2 / max(abs(stride), 0.1)) + 1)):
                    other = distance + stride * apart
                    product = near * hat(other) + far * hat(other - gap)
                    store(out, apart * LANES, load_wide(out, apart * LANES) + product)
