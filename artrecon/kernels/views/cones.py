"""Kaczmarz steps and products for a cone with an upright detector, a column of rays at a time.

A column's rays share their path in the plane. The volume is stored as pencils along z, so each
step blends two pencils, and resamples the blend onto the detector's rows. Both run in vectors.

Resampling costs the most, so a *stair* of several steps may share one: the rays are then level
along each stair. With a *tread* of one step, they are exactly Joseph's.
"""

import math
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Box, Floats, Integers
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.rays.rows import VoxelRows
from artrecon.kernels.rays.sweeps import project
from artrecon.kernels.rays.tracing import left_pixel, share, steps_between
from artrecon.kernels.rays.voxels import Solid, level_axis, ray_of
from artrecon.kernels.simd.picking import between, hat
from artrecon.kernels.simd.spacing import BITS, along, fixed, fraction, places_within, spacing_of
from artrecon.kernels.simd.teams import Team, meet
from artrecon.kernels.simd.vectors import (
    LANES,
    RUN,
    Value,
    floor,
    load_run,
    load_wide,
    prefetch,
    root,
    run_ramp,
    store,
    wide_ramp,
)
from artrecon.kernels.views.bands import recur
from artrecon.kernels.views.streams import clamp_run

STEPS = 8
"""Blends that are made before they are resampled, so that their stores have landed by then."""

PAD = 4 * LANES
"""Zeros before and after a column's values: more than the rows that a run of slices takes from."""


class Scratch(NamedTuple):
    """A thread's `STEPS` blends amid zeros, a column's values and lengths, 1 for each slice, and
    the steps in a stair.
    """  # noqa: D205

    sheet: Floats
    values: Floats
    lengths: Floats
    inside: Floats
    tread: int = 1


class Column(NamedTuple):
    """At step k the rays are at sideways index ``start + k * slope``, and row r is in slice
    ``height + (k - source) * (climb + r * spread)``. Stairs begin at `foot` and every `tread` on.
    """  # noqa: D205

    start: float
    slope: float
    source: float
    height: float
    climb: float
    spread: float
    first: int
    last: int
    along: int
    across: int
    foot: int = 0
    tread: int = 1


@helper
def _column(solid: Solid, scratch: Scratch, view: int, cell: int) -> Column:
    """Describe a column, and set the length of a step of each of its rays."""
    point, way = ray_of(solid, view, 0, cell)
    main = level_axis(way)
    size = solid.shape[1]
    slope = way[3 - main] / way[main]
    climb = way[0] / way[main]
    start = point[3 - main] - point[main] * slope
    spread = solid.poses[view, 3, 0] / way[main]
    for row in range(0, solid.rows, LANES):
        rise = (wide_ramp(scratch.values) + row) * spread + climb
        store(scratch.lengths, PAD + row, root(rise * rise + (1 + slope**2)) * solid.pixel_size)
    first, last = steps_between(start, slope, -1.0, float(size), size)
    ahead = solid.strides[main]
    across = solid.strides[3 - main]
    # Stairs that began at the same voxels in every view would leave their pattern in the image.
    foot = first - (first + view) % scratch.tread if first < last else last
    path = start, slope, point[main], point[0], climb, spread
    return Column(*path, first, last, ahead, across, foot, scratch.tread)


@helper
def _pencils(column: Column, step: int, size: int) -> tuple[int, float, float]:
    """The first of a step's two pencils, and the share of each."""
    position = column.start + step * column.slope
    left = left_pixel(position, size)
    near = share(position - left, 1.0)
    far = share(position - left - 1, 1.0)
    return step * column.along + left * column.across, near, far


@helper
def _fetch(x: Floats, column: Column, voxel: int) -> None:
    """Ask early for a voxel of both pencils, since a step lands too far on to be foreseen."""
    prefetch(x, voxel)
    prefetch(x, voxel + column.across)


@helper
def _count_stairs(column: Column) -> int:
    return (column.last - column.foot + column.tread - 1) // column.tread


@helper
def _stair(column: Column, stair: int) -> tuple[range, float, float]:
    """A stair's steps, the slice that row 0 is in there, and the slices from row to row."""
    first = column.foot + stair * column.tread
    steps = range(max(first, column.first), min(first + column.tread, column.last))
    way = (steps.start + steps.stop - 1) / 2 - column.source
    return steps, column.height + way * column.climb, way * column.spread


@helper
def _slices_met(solid: Solid, top: float, gap: float) -> range:
    """The first slice of each run that some row touches."""
    first = min(max(0, int(top)), solid.shape[0])
    last = min(solid.shape[0], math.floor(top + gap * (solid.rows - 1)) + 2)
    return range(first - first % RUN, last * (first < last), RUN)


@helper
def _blend(x: Floats, column: Column, voxel: int, near: float, far: float) -> Value:
    return load_run(x, voxel) * near + load_run(x, voxel + column.across) * far


@helper
def _add(x: Floats, column: Column, voxel: int, near: Value, far: Value, box: Box) -> None:
    """Add a run to each of two pencils, and hold `box`."""
    other = voxel + column.across
    store(x, voxel, clamp_run(load_run(x, voxel) + near, box, voxel))
    store(x, other, clamp_run(load_run(x, other) + far, box, other))


@helper
def _line(scratch: Scratch, stair: int) -> int:
    """Where in the sheet a stair's first slice lies."""
    length = len(scratch.sheet) // STEPS
    return stair % STEPS * length + (length - len(scratch.inside)) // 2


@helper
def _gather(solid: Solid, scratch: Scratch, column: Column, stair: int, x: Floats) -> None:
    """Sum the blends of a stair's pencils in the sheet."""
    sheet = scratch.sheet
    line = _line(scratch, stair)
    steps, top, gap = _stair(column, stair)
    slices = _slices_met(solid, top, gap)
    pencil, near, far = _pencils(column, steps.start, solid.shape[1])
    for z in slices:
        blend = _blend(x, column, pencil + z, near, far)
        store(sheet, line + z, blend * load_run(scratch.inside, z))
    for step in range(steps.start + 1, steps.stop):
        pencil, near, far = _pencils(column, step, solid.shape[1])
        coming = _pencils(column, step + STEPS, solid.shape[1])[0]
        for z in slices:
            _fetch(x, column, coming + z)
            blend = _blend(x, column, pencil + z, near, far)
            store(sheet, line + z, load_run(sheet, line + z) + blend * load_run(scratch.inside, z))


@helper
def _onto_rows(solid: Solid, scratch: Scratch, column: Column, stair: int, x: Floats) -> None:
    """Add what `_gather` summed to the values of the rows."""
    values = scratch.values
    line = _line(scratch, stair)
    steps, top, gap = _stair(column, stair)
    spacing = spacing_of(run_ramp(x), gap)
    start = fixed(top)
    pace = fixed(gap)
    low, high = places_within(top, gap, solid.rows, solid.shape[0])
    coming = _pencils(column, steps.start + STEPS * column.tread, solid.shape[1])[0]
    for row in range(low, high, RUN):
        position = start + row * pace
        _fetch(x, column, coming + (position >> BITS))
        value = along(scratch.sheet, line, position, spacing)
        store(values, PAD + row, load_run(values, PAD + row) + value)


@helper
def _project(solid: Solid, scratch: Scratch, column: Column, x: Floats) -> None:
    for row in range(0, solid.rows, RUN):
        store(scratch.values, PAD + row, run_ramp(x) * 0)
    count = _count_stairs(column)
    for first in range(0, count, STEPS):
        stairs = range(first, min(first + STEPS, count))
        for stair in stairs:
            _gather(solid, scratch, column, stair, x)
        for stair in stairs:
            _onto_rows(solid, scratch, column, stair, x)


@helper
def _spread(solid: Solid, scratch: Scratch, column: Column, x: Floats, box: Box) -> None:
    values = scratch.values
    line = _line(scratch, 0)
    for stair in range(_count_stairs(column)):
        steps, top, gap = _stair(column, stair)
        # A slice takes from the rows within `inverse` of its place among them. Over a run, that
        # place gains `lead` on the lanes, so `terms` overlapping loads hold all those rows.
        inverse = 1 / gap
        lead = (RUN - 1) * (inverse - 1)
        lag = inverse - min(lead, 0.0)
        terms = math.ceil(2 * inverse + abs(lead))
        start = fixed(-top * inverse - lag)
        pace = fixed(inverse)
        drift = run_ramp(x) * (1 - gap) + (lag - 1) * gap
        slices = _slices_met(solid, top, gap)
        pencil, near, far = _pencils(column, steps.start, solid.shape[1])
        coming = _pencils(column, steps.start + STEPS, solid.shape[1])[0]
        for z in slices:
            _fetch(x, column, coming + z)
            position = start + z * pace
            row = PAD + (position >> BITS) + 1
            distance = drift + fraction(x, position) * x.dtype.type(gap)
            total = load_run(values, row) * hat(distance)
            total += load_run(values, row + 1) * hat(distance - gap)
            total += load_run(values, row + 2) * hat(distance - 2 * gap)
            for term in range(3, terms):
                total += load_run(values, row + term) * hat(distance - term * gap)
            total *= load_run(scratch.inside, z)
            store(scratch.sheet, line + z, total)
            _add(x, column, pencil + z, total * near, total * far, box)
        for step in range(steps.start + 1, steps.stop):
            pencil, near, far = _pencils(column, step, solid.shape[1])
            coming = _pencils(column, step + STEPS, solid.shape[1])[0]
            for z in slices:
                _fetch(x, column, coming + z)
                total = load_run(scratch.sheet, line + z)
                _add(x, column, pencil + z, total * near, total * far, box)


@helper
def _has_turn(team: Team, cell: int, block: int) -> bool:
    return cell // (2 * block) % team.members == team.member


@kernel
def forward_in(
    solid: Solid, scratch: Scratch, team: Team, cells: Integers, x: Floats, out: Floats
) -> None:
    """Set ``out[view, row, n]`` to the projection of `x` in ``cells[n]``."""
    for view in range(team.member, len(solid.poses), team.members):
        for number, cell in enumerate(cells):
            _project(solid, scratch, _column(solid, scratch, view, cell), x)
            for row in range(solid.rows):
                out[view, row, number] = scratch.values[PAD + row] * scratch.lengths[PAD + row]


def forward(solid: Solid, scratch: Scratch, team: Team, x: Floats, out: Floats) -> None:
    """Set ``out = A @ x``."""
    by_view = out.reshape(-1, solid.rows, solid.cells)
    forward_in(solid, scratch, team, np.arange(solid.cells), x, by_view)


@kernel
def back(solid: Solid, scratch: Scratch, y: Floats, out: Floats) -> None:
    """Add ``A.T @ y`` to `out`."""
    for view in range(len(solid.poses)):
        for cell in range(solid.cells):
            column = _column(solid, scratch, view, cell)
            for row in range(solid.rows):
                value = y[(view * solid.rows + row) * solid.cells + cell]
                scratch.values[PAD + row] = value * scratch.lengths[PAD + row]
            _spread(solid, scratch, column, out, None)


@kernel
def row_steps(
    rows: VoxelRows,
    scratch: Scratch,
    team: Team,
    block: int,
    runs: Integers,
    x: Floats,
    b: Floats,
    gain: Floats,
    overlaps: Floats,
    box: Box,
) -> None:
    """Take the Kaczmarz steps of each of the `runs`, holding `box` after it.

    Members take turns at every second `block` of columns, and meet before the other blocks.
    """
    solid = rows.solid
    values = scratch.values
    phase = -1
    for run in range(len(runs)):
        first = runs[run, 0]
        count = runs[run, 1]
        way = runs[run, 2]
        view, rest = divmod(first, solid.rows * solid.cells)
        row, cell = divmod(rest, solid.cells)
        if phase != 2 * view + cell // block % 2:
            phase = 2 * view + cell // block % 2
            meet(team)
        if not _has_turn(team, cell, block):
            continue
        if count == 1:
            project(rows, first, x, b[first], gain[first], box, None)
            continue
        column = _column(solid, scratch, view, cell)
        end = row + (count - 1) * way
        _project(solid, scratch, column, x)
        places = PAD + row, way, count
        recur(values, scratch.lengths, places, (first, way * solid.cells), b, gain, overlaps)
        values[PAD : PAD + min(row, end)] = 0
        values[PAD + max(row, end) + 1 :] = 0
        _spread(solid, scratch, column, x, box)


@kernel
def gram(solid: Solid, scratch: Scratch, team: Team, norms: Floats, overlaps: Floats) -> None:
    """Write each row's squared norm and its products with those below it, for a tread of 1."""
    sums = scratch.values
    lengths = scratch.lengths
    slices, size, _ = solid.shape
    for view in range(team.member, len(solid.poses), team.members):
        for cell in range(solid.cells):
            column = _column(solid, scratch, view, cell)
            for apart in range(overlaps.shape[1] + 1):
                sums[:] = 0
                for step in range(column.first, column.last):
                    _, near, far = _pencils(column, step, size)
                    _, top, gap = _stair(column, step - column.first)
                    for row in range(0, solid.rows * (apart * gap < 2), LANES):
                        own = (wide_ramp(sums) + row) * gap + top
                        own -= between(floor(own), 0, slices - 2)
                        other = own + apart * gap
                        shared = hat(own) * hat(other) + hat(own - 1) * hat(other - 1)
                        store(sums, row, load_wide(sums, row) + shared * (near**2 + far**2))
                for row in range(solid.rows - apart):
                    number = (view * solid.rows + row) * solid.cells + cell
                    product = sums[row] * lengths[PAD + row] * lengths[PAD + row + apart]
                    if apart:
                        overlaps[number, apart - 1] = product
                    else:
                        norms[number] = product
