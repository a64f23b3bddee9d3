"""Learning a variation's `Metric` from the edges of the image."""

from artrecon.arrays import Floats
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.priors.variation import Depth, Layout, Metric, flow_in_depth, rise_in_depth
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
                rise = rise_in_depth(out, lines[1] + column, depth.link, True)
                flow_in_depth(out, lines[1] + column, depth.link, True, rise * like(x, 1 / 4))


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
                rise = rise_in_depth(smooth, line + column, depth.link, True)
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
