"""Kaczmarz steps and products for a cone with an upright detector, a column of rays at a time.

A column's rays share their path in the plane. The volume is stored as pencils along z, so each
step blends two pencils, and resamples the blend onto the detector's rows. Both run in vectors.
"""

import math
from typing import NamedTuple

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
    """A thread's `STEPS` blends amid zeros, a column's values and lengths, and 1 for each slice."""

    sheet: Floats
    values: Floats
    lengths: Floats
    inside: Floats


class Column(NamedTuple):
    """At step k the rays are at sideways index ``start + k * slope``, and row r is in slice
    ``height + (k - source) * (climb + r * spread)``.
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
    return Column(start, slope, point[main], point[0], climb, spread, first, last, ahead, across)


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
def _heights(column: Column, step: int) -> tuple[float, float]:
    """The slice that row 0 is in, and the slices from row to row."""
    way = step - column.source
    return column.height + way * column.climb, way * column.spread


@helper
def _slices_met(solid: Solid, top: float, gap: float) -> tuple[int, int]:
    """The slices that some row touches, from the start of a run on."""
    first = min(max(0, int(top)), solid.shape[0])
    last = min(solid.shape[0], math.floor(top + gap * (solid.rows - 1)) + 2)
    return first - first % RUN, last * (first < last)


@helper
def _project(solid: Solid, scratch: Scratch, column: Column, x: Floats) -> None:
    sheet = scratch.sheet
    values = scratch.values
    line = len(sheet) // STEPS
    margin = (line - len(scratch.inside)) // 2
    for row in range(0, solid.rows, RUN):
        store(values, PAD + row, run_ramp(x) * 0)
    for first in range(column.first, column.last, STEPS):
        steps = range(first, min(first + STEPS, column.last))
        for step in steps:
            pencil, near, far = _pencils(column, step, solid.shape[1])
            top, gap = _heights(column, step)
            origin = (step - first) * line + margin
            low, high = _slices_met(solid, top, gap)
            for z in range(low, high, RUN):
                blend = load_run(x, pencil + z) * near
                blend += load_run(x, pencil + column.across + z) * far
                store(sheet, origin + z, blend * load_run(scratch.inside, z))
        for step in steps:
            top, gap = _heights(column, step)
            origin = (step - first) * line + margin
            spacing = spacing_of(run_ramp(x), gap)
            start = fixed(top)
            pace = fixed(gap)
            low, high = places_within(top, gap, solid.rows, solid.shape[0])
            coming = _pencils(column, step + STEPS, solid.shape[1])[0]
            for row in range(low, high, RUN):
                position = start + row * pace
                _fetch(x, column, coming + (position >> BITS))
                value = along(sheet, origin, position, spacing)
                store(values, PAD + row, load_run(values, PAD + row) + value)


@helper
def _spread(solid: Solid, scratch: Scratch, column: Column, x: Floats, box: Box) -> None:
    values = scratch.values
    for step in range(column.first, column.last):
        pencil, near, far = _pencils(column, step, solid.shape[1])
        other = pencil + column.across
        top, gap = _heights(column, step)
        # A slice takes from the rows within `inverse` of its place among them. Over a run, that
        # place gains `lead` on the lanes, so `terms` overlapping loads hold all those rows.
        inverse = 1 / gap
        lead = (RUN - 1) * (inverse - 1)
        lag = inverse - min(lead, 0.0)
        terms = math.ceil(2 * inverse + abs(lead))
        start = fixed(-top * inverse - lag)
        pace = fixed(inverse)
        drift = run_ramp(x) * (1 - gap) + (lag - 1) * gap
        low, high = _slices_met(solid, top, gap)
        coming = _pencils(column, step + STEPS, solid.shape[1])[0]
        for z in range(low, high, RUN):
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
            value = load_run(x, pencil + z) + total * near
            store(x, pencil + z, clamp_run(value, box, pencil + z))
            store(x, other + z, clamp_run(load_run(x, other + z) + total * far, box, other + z))


@helper
def _has_turn(team: Team, cell: int, block: int) -> bool:
    return cell // (2 * block) % team.members == team.member


@kernel
def forward(solid: Solid, scratch: Scratch, team: Team, x: Floats, out: Floats) -> None:
    """Set ``out = A @ x``."""
    for view in range(team.member, len(solid.poses), team.members):
        for cell in range(solid.cells):
            _project(solid, scratch, _column(solid, scratch, view, cell), x)
            for row in range(solid.rows):
                value = scratch.values[PAD + row] * scratch.lengths[PAD + row]
                out[(view * solid.rows + row) * solid.cells + cell] = value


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
    """Write each row's squared norm, and its products with those below it in its column."""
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
                    top, gap = _heights(column, step)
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
