"""The proximal step of total variation, plain or shaped by the image itself.

The penalty is ``Σ s ‖W ∇x‖`` over the pixels. ``Metric`` holds the symmetric W and the strength s.
"""

from typing import NamedTuple

from artrecon.arrays import Floats
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.simd.teams import Team, meet, own_share
from artrecon.kernels.simd.vectors import (
    LANES,
    Value,
    from_next,
    from_previous,
    like,
    load,
    maximum,
    root,
    store,
)

_LAG = 3

Layout = tuple[int, int, int]
"""An image's rows, its columns, and the stride from row to row."""


class Metric(NamedTuple):
    """``W = [[xx, xy], [xy, yy]]`` and s at every pixel, laid out like the image."""

    xx: Floats
    xy: Floats
    yy: Floats
    strength: Floats


class Depth(NamedTuple):
    """What joins the lanes when they are neighbouring slices: the rest of W, and a third dual.

    `link`, of one item, is the pixel size over the distance to the next lane, or 0 for none. The
    ascent's `step` must be the shorter, the larger that is.
    """

    link: Floats
    step: float
    dual: Floats
    xz: Floats
    yz: Floats
    zz: Floats


@helper
def _edge(place: int, forwards: bool, size: int) -> tuple[int, int, int]:
    """The two ends of a pixel's edge along one axis, and the slot that holds its dual value."""
    low = place if forwards else place - 1
    return (low, low + 1, low) if 0 <= low < size - 1 else (place, place, size - 1)


@helper
def _flow(x: Floats, low: int, high: int, amount: Value) -> None:
    store(x, low, load(x, low) + amount)
    store(x, high, load(x, high) - amount)


@helper
def _rise(x: Floats, pixel: int, link: Floats, forwards: bool) -> Value:
    """The difference to the next slice, or from the previous one."""
    rise = (from_next(load(x, pixel)) - load(x, pixel)) * load(link, 0)
    return rise if forwards else from_previous(rise)


@helper
def _flow_in_depth(x: Floats, pixel: int, link: Floats, forwards: bool, amount: Value) -> None:
    amount = (amount if forwards else from_next(amount)) * load(link, 0)
    store(x, pixel, load(x, pixel) + (amount - from_previous(amount)))


@helper
def _ascend_row(
    x: Floats,
    layout: Layout,
    turn: int,
    duals: tuple[Floats, Floats],
    metric: Metric,
    depth: Depth | None,
    weight: Value,
    row: int,
    first: bool,
) -> None:
    rows, columns, stride = layout
    step = like(x, 1 / 3 if depth is None else depth.step)
    above, below, row_slot = _edge(row, turn in (0, 2), rows)
    # Pixels two apart share no value, so the processor can overlap their long divisions.
    for parity in range(2):
        for column in range(parity, columns, 2):
            left, right, column_slot = _edge(column, turn in (0, 3), columns)
            line = row * stride
            here = line + column
            across = line + column_slot
            down = row_slot * stride + column
            top = above * stride + column
            bottom = below * stride + column
            xx = load(metric.xx, here)
            xy = load(metric.xy, here)
            yy = load(metric.yy, here)
            radius = weight * load(metric.strength, here)
            u = load(duals[0], across)
            v = load(duals[1], down)
            w = xz = yz = zz = gz = like(x, 0)
            if depth is not None:
                w = load(depth.dual, here)
                xz = load(depth.xz, here)
                yz = load(depth.yz, here)
                zz = load(depth.zz, here)
                gz = _rise(x, here, depth.link, turn < 2) * step
            du = u * radius
            dv = v * radius
            dw = w * radius
            if not first:
                gx = (load(x, line + right) - load(x, line + left)) * step
                gy = (load(x, bottom) - load(x, top)) * step
                u = du + (xx * gx + xy * gy)
                v = dv + (xy * gx + yy * gy)
                if depth is not None:
                    u = u + xz * gz
                    v = v + yz * gz
                    w = dw + (xz * gx + yz * gy + zz * gz)
                length = root(u * u + v * v if depth is None else u * u + v * v + w * w)
                inverse = like(x, 1) / maximum(maximum(length, radius), 1e-30)
                u = u * inverse
                v = v * inverse
                w = w * inverse
                store(duals[0], across, u)
                store(duals[1], down, v)
                du = u * radius - du
                dv = v * radius - dv
                dw = w * radius - dw
            along_x = xx * du + xy * dv
            along_y = xy * du + yy * dv
            if depth is not None:
                store(depth.dual, here, w)
                _flow_in_depth(x, here, depth.link, turn < 2, xz * du + yz * dv + zz * dw)
                along_x = along_x + xz * dw
                along_y = along_y + yz * dw
            _flow(x, line + left, line + right, along_x)
            _flow(x, top, bottom, along_y)


@kernel
def shrink_variation(
    x: Floats,
    layout: Layout,
    turn: int,
    duals: tuple[Floats, Floats],
    metric: Metric,
    depth: Depth | None,
    weights: Floats,
    passes: int,
    team: Team,
) -> None:
    """Replace `x` by its proximal point, by coordinate ascent on the dual from the last `duals`.

    `turn`, from 0 to 3, picks the corner that the one-sided differences point to. `weights` holds
    one item. Each pass follows a few rows behind the last, so they share the cache, or a team.
    """
    first, last = own_share(team, 1 + passes)
    first, last = 1 + passes - last, 1 + passes - first  # the spare pass goes with the cheap one
    for front in range(layout[0] + _LAG * passes):
        for number in range(first, last):
            row = front - _LAG * number
            if 0 <= row < layout[0]:
                _ascend_row(
                    x, layout, turn, duals, metric, depth, load(weights, 0), row, number == 0
                )
        meet(team)


@helper
def _column_sum(x: Floats, lines: tuple[int, int, int], column: int) -> Value:
    middle = load(x, lines[1] + column)
    return load(x, lines[0] + column) + load(x, lines[2] + column) + (middle + middle)


@helper
def _lines(row: int, layout: Layout) -> tuple[int, int, int]:
    rows, _, stride = layout
    return max(row - 1, 0) * stride, row * stride, min(row + 1, rows - 1) * stride


@kernel
def blur(x: Floats, layout: Layout, depth: Depth | None, out: Floats) -> None:
    """Smooth with the binomial filter that is three pixels wide."""
    for row in range(layout[0]):
        lines = _lines(row, layout)
        left = middle = _column_sum(x, lines, 0)
        for column in range(layout[1]):
            right = _column_sum(x, lines, min(column + 1, layout[1] - 1))
            store(out, lines[1] + column, (left + right + (middle + middle)) * like(x, 1 / 16))
            left = middle
            middle = right
            if depth is not None:
                rise = _rise(out, lines[1] + column, depth.link, True)
                _flow_in_depth(out, lines[1] + column, depth.link, True, rise * like(x, 1 / 4))


@kernel
def gradient_products(
    smooth: Floats,
    layout: Layout,
    sharpness: Floats,
    least: float,
    metric: Metric,
    depth: Depth | None,
) -> None:
    """Store ``∇ ∇ᵀ`` of an image over its peak, and ``s = 1 / (1 + sharpness ‖∇‖)``.

    The peak is at `least` that of the whole volume, if this is a tile of one.
    """
    peak = like(smooth, max(least, 1e-30))
    for row in range(layout[0]):
        for index in range(row * layout[2], row * layout[2] + layout[1]):
            peak = maximum(
                peak, maximum(load(smooth, index), like(smooth, 0) - load(smooth, index))
            )
    if depth is not None:
        for _ in range(LANES):
            peak = maximum(peak, from_next(peak))
    scale = like(smooth, 0.5) / peak
    one = like(smooth, 1)
    for row in range(layout[0]):
        above, line, below = _lines(row, layout)
        for column in range(layout[1]):
            left = line + max(column - 1, 0)
            right = line + min(column + 1, layout[1] - 1)
            gx = (load(smooth, right) - load(smooth, left)) * scale
            gy = (load(smooth, below + column) - load(smooth, above + column)) * scale
            store(metric.xx, line + column, gx * gx)
            store(metric.xy, line + column, gx * gy)
            store(metric.yy, line + column, gy * gy)
            square = gx * gx + gy * gy
            if depth is not None:
                rise = _rise(smooth, line + column, depth.link, True)
                gz = (rise + from_previous(rise)) * scale
                store(depth.xz, line + column, gx * gz)
                store(depth.yz, line + column, gy * gz)
                store(depth.zz, line + column, gz * gz)
                square += gz * gz
            steepness = root(square) * load(sharpness, 0)
            store(metric.strength, line + column, one / (one + steepness))


@kernel
def steer(metric: Metric, depth: Depth | None, direction: Floats, faint: float) -> None:
    """Turn the structure tensor J in `metric` into ``W = I − direction · J / (tr J + faint²)``."""
    one = like(metric.xx, 1)
    for index in range(len(metric.xx)):
        xx = load(metric.xx, index)
        xy = load(metric.xy, index)
        yy = load(metric.yy, index)
        trace = xx + yy if depth is None else xx + yy + load(depth.zz, index)
        factor = load(direction, 0) / (trace + like(metric.xx, faint * faint))
        if depth is not None:
            store(depth.xz, index, like(metric.xx, 0) - load(depth.xz, index) * factor)
            store(depth.yz, index, like(metric.xx, 0) - load(depth.yz, index) * factor)
            store(depth.zz, index, one - load(depth.zz, index) * factor)
        store(metric.xx, index, one - xx * factor)
        store(metric.xy, index, like(metric.xx, 0) - xy * factor)
        store(metric.yy, index, one - yy * factor)
