"""The proximal step of total variation, plain or shaped by the image itself.

The penalty is ``Σ s ‖W ∇x‖`` over the pixels. ``Metric`` holds the symmetric W and the strength s.
"""

from typing import Any, NamedTuple

from artrecon.arrays import Floats
from artrecon.kernels.jit import by_type, helper, kernel
from artrecon.kernels.simd.teams import Team, meet, own_share
from artrecon.kernels.simd.vectors import (
    RUN,
    Value,
    floor,
    from_next,
    from_partner,
    from_previous,
    like,
    load,
    load_run,
    maximum,
    root,
    run_ramp,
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
def rise_in_depth(x: Floats, pixel: int, link: Floats, forwards: bool) -> Value:
    """Return the difference to the next slice, or from the previous one."""
    rise = (from_next(load(x, pixel)) - load(x, pixel)) * load(link, 0)
    return rise if forwards else from_previous(rise)


@helper
def flow_in_depth(x: Floats, pixel: int, link: Floats, forwards: bool, amount: Value) -> None:
    """Move an amount along the edges whose differences `rise_in_depth` gives."""
    amount = (amount if forwards else from_next(amount)) * load(link, 0)
    store(x, pixel, load(x, pixel) + (amount - from_previous(amount)))


def _ascend_runs(
    x: Floats,
    layout: Layout,
    turn: int,
    duals: tuple[Floats, Floats],
    metric: Metric,
    weight: Value,
    row: int,
    first: bool,
    parity: int,
) -> tuple[int, int]:
    """Take the steps of `_ascend_row` on a single slice, for every second pixel of whole runs.

    Return the first column that the runs cover, and the number of columns. The arithmetic is
    repeated here, since a body that serves both compiles to slower code for the lanes.
    """
    rows, columns, stride = layout
    step = like(x, 1 / 3)
    above, below, row_slot = _edge(row, turn in (0, 2), rows)
    # A run holds both ends of each edge along the row, so it shares no value with the next.
    behind = 0 if turn in (0, 3) else 1
    start = parity + behind
    count = max(columns - start, 0) // RUN * RUN
    way = like(x, 1 - 2 * behind)
    halves = (run_ramp(x) + behind) / 2
    spared = (halves - floor(halves)) * 2
    taken = 1 - spared
    for column in range(start, start + count, RUN):
        here = row * stride + column
        down = row_slot * stride + column
        top = above * stride + column
        bottom = below * stride + column
        xx = load_run(metric.xx, here)
        xy = load_run(metric.xy, here)
        yy = load_run(metric.yy, here)
        radius = weight * load_run(metric.strength, here)
        last_u = load_run(duals[0], here - behind)
        last_v = load_run(duals[1], down)
        du = last_u * radius
        dv = last_v * radius
        if not first:
            gx = (from_partner(load_run(x, here)) - load_run(x, here)) * (way * step)
            gy = (load_run(x, bottom) - load_run(x, top)) * step
            u = du + (xx * gx + xy * gy)
            v = dv + (xy * gx + yy * gy)
            inverse = taken / maximum(maximum(root(u * u + v * v), radius), 1e-30)
            u = u * inverse
            v = v * inverse
            store(duals[0], here - behind, u + last_u * spared)
            store(duals[1], down, v + last_v * spared)
            du = u * radius - du
            dv = v * radius - dv
        along_x = (xx * du + xy * dv) * taken
        along_y = (xy * du + yy * dv) * taken
        store(x, here, load_run(x, here) + (along_x - from_partner(along_x)) * way)
        store(x, top, load_run(x, top) + along_y)
        store(x, bottom, load_run(x, bottom) - along_y)
    return start, count


@by_type
def _ascend_any_runs(x: Any, *_: Any) -> Any:
    """Lanes fill the vectors already, and take no runs."""
    return _ascend_runs if x.ndim == 1 else lambda *_: (0, 0)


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
        start, count = _ascend_any_runs(x, layout, turn, duals, metric, weight, row, first, parity)
        for number in range(parity, columns - count, 2):
            column = number if number < start else number + count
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
                gz = rise_in_depth(x, here, depth.link, turn < 2) * step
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
                flow_in_depth(x, here, depth.link, turn < 2, xz * du + yz * dv + zz * dw)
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
