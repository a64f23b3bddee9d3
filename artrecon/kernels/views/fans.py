"""Kaczmarz steps along the views of a fan, sixteen rays or pixels at a time.

The rays of a run all step through rows, or all through columns. In a step's line of pixels they
lie at a projective function of their number, whose inverse finds the rays that meet a pixel.
"""

import math
from typing import NamedTuple

from artrecon.arrays import Box, Floats, Integers
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.rays.rows import Rows, clamp
from artrecon.kernels.rays.sweeps import project
from artrecon.kernels.rays.tracing import Beam, line, path_of, step_direction
from artrecon.kernels.simd.picking import between, hat, interpolated, picked
from artrecon.kernels.simd.teams import Team, meet, own_share
from artrecon.kernels.simd.vectors import (
    LANES,
    Value,
    floor,
    load,
    load_wide,
    moved_up,
    store,
    where_equal,
    wide_ramp,
)
from artrecon.kernels.views.bands import recur
from artrecon.kernels.views.parallel import (
    Workspace,
    faint_step,
    gather,
    rows_of_part,
    strides,
    sums_of_part,
    view_of,
)
from artrecon.kernels.views.streams import BAND, View, clamp_run


class Rays(NamedTuple):
    """Room for a run: sideways indices at the middle step and at any other, slopes and lengths."""

    middles: Floats
    positions: Floats
    slopes: Floats
    lengths: Floats
    firsts: Floats
    """For each pixel of a line and of a vector before it, about the first ray beyond it."""


@helper
def _lay_out(beam: Beam, number: int, cells: tuple[int, int], upright: bool, rays: Rays) -> None:
    """Fill in the cells from the first to the last, which is repeated for two more vectors."""
    count = abs(cells[1] - cells[0]) + 1
    way = 1 if cells[1] >= cells[0] else -1
    for place in range(count + 2 * LANES):
        ray = line(beam, number, 2 * (cells[0] + way * min(place, count - 1)) + 1)
        start, slope = path_of(beam, ray, upright)
        rays.middles[place] = start + beam.size // 2 * slope
        rays.slopes[place] = slope
        rays.lengths[place] = step_direction(beam, ray)[1]


@helper
def _project(work: Workspace, rays: Rays, count: int) -> None:
    size = work.beam.size
    parts = own_share(work.team, work.parts)
    for part in range(parts[0], parts[1]):
        sums = work.sums[sums_of_part(work, part)]
        rows = rows_of_part(work, part)
        sums[:] = 0
        for top in range(rows[0], rows[1], BAND):
            for ray in range(0, count, LANES):
                middles = load_wide(rays.middles, ray)
                slopes = load_wide(rays.slopes, ray)
                total = load_wide(sums, ray)
                steps = middles * 0 + (top - size // 2)
                for step in range(top, min(top + BAND, size)):
                    line = work.origin + step * work.stride
                    total += interpolated(work.pixels, line, middles + slopes * steps, size)
                    steps += 1
                store(sums, ray, total)
    gather(work, 0, count)


@helper
def _locate(rays: Rays, count: int, steps: int, size: int) -> tuple[int, int, int]:
    """Fill in the positions and the first rays of a line; return the pixels and rays to take."""
    at = rays.positions
    last = count - 1
    for ray in range(0, count, LANES):
        store(at, ray, load_wide(rays.middles, ray) + load_wide(rays.slopes, ray) * steps)
    # Ray d is at d * gap / (1 - d * bend) from the first.
    half = at[last // 2] - at[0]
    whole = at[last] - at[0]
    bend = (whole / last - half / (last // 2)) / (whole - half)
    gap = whole / last - bend * whole
    low = max(0, math.floor(at[0])) // LANES * LANES
    high = min(size, math.floor(at[last]) + 2)
    terms = math.ceil(1 / min(at[1] - at[0], at[last] - at[last - 1]) + 0.2)
    pixels = wide_ramp(at) + (low - LANES) - at[0]
    for pixel in range(low, high + LANES, LANES):
        reach = between(pixels, 0, whole)
        store(rays.firsts, pixel, floor(reach / (reach * bend + gap) + 0.9))  # a little early
        pixels += LANES
    return low, high, terms * (low < high)


@helper
def _pair(values: Floats, rays: Rays, term: int, pixel: int, pixels: Value) -> tuple[Value, Value]:
    """The steps of two rays that pass between a pixel and the next, and the next one's share."""
    first = load_wide(rays.firsts, pixel + LANES)
    steps = picked(values, term, first)
    places = picked(rays.positions, term, first)
    one = where_equal(floor(places[0]), pixels, steps[0])
    other = where_equal(floor(places[1]), pixels, steps[1])
    return one + other, one * (places[0] - pixels) + other * (places[1] - pixels)


@helper
def _spread(work: Workspace, view: View, rays: Rays, count: int, box: Box) -> None:
    x = work.pixels
    size = view.size
    parts = own_share(work.team, work.parts)
    for step in range(rows_of_part(work, parts[0])[0], min(rows_of_part(work, parts[1])[0], size)):
        # In a loop of its own, since the picks would have to wait for its divisions.
        low, high, terms = _locate(rays, count, step - size // 2, size)
        origin = view.origin + step * view.along
        for term in range(0, terms, 2):
            pixels = wide_ramp(x) + low
            before = _pair(work.values, rays, term, low - LANES, pixels - LANES)[1]
            for pixel in range(low, high, LANES):
                both, far = _pair(work.values, rays, term, pixel, pixels)
                total = load_wide(x, origin + pixel) + (both - far + moved_up(before, far))
                before = far
                if term + 2 >= terms:
                    total = clamp_run(total, box, view.bounds + origin + pixel)
                store(x, origin + pixel, total)
                pixels += LANES
        store(x, origin + size, wide_ramp(x) * 0)  # the last vector spilled into the margin


@kernel
def row_steps(
    work: Workspace, rays: Rays, runs: Integers, b: Floats, gain: Floats, overlaps: Floats, box: Box
) -> None:
    """Take the Kaczmarz steps of each of the `runs`, holding `box` after it."""
    beam = work.beam
    cells = len(work.beam.offset) // 2
    for run in range(len(runs)):
        row = runs[run, 0]
        count = runs[run, 1]
        way = runs[run, 2]
        number, cell = divmod(row, cells)
        ray = line(beam, number, 2 * cell + 1)
        upright = step_direction(beam, ray)[0]
        steps = strides(work, upright)
        for taken in range(count * (count < 3)):
            ray = line(beam, number, 2 * (cell + taken * way) + 1)
            own = row + taken * way
            start, slope = path_of(beam, ray, upright)
            length = work.pixels.dtype.type(step_direction(beam, ray)[1])
            view = view_of(work, start, 0.0, slope, steps)
            meet(work.team)
            if work.team.member == 0:
                faint_step(work, view, 0, b[own], gain[own], length, box)
            meet(work.team)
        if count >= 3:
            end = cell + (count - 1) * way
            is_rising = ((ray[0] if upright else -ray[1]) > 0) == (way > 0)
            _lay_out(beam, number, (cell, end) if is_rising else (end, cell), upright, rays)
            _project(work, rays, count)
            places = (0, 1, count) if is_rising else (count - 1, -1, count)
            recur(work.values, rays.lengths, places, (row, way), b, gain, overlaps)
            _spread(work, view_of(work, 0.0, 0.0, 0.0, steps), rays, count, box)


@kernel
def forward(work: Workspace, rays: Rays, runs: Integers, out: Floats) -> None:
    """Set the rows of some rising runs of ``out = A @ x``."""
    beam = work.beam
    for run in range(len(runs)):
        row = runs[run, 0]
        count = runs[run, 1]
        number, cell = divmod(row, len(beam.offset) // 2)
        ray = line(beam, number, 2 * cell + 1)
        upright = step_direction(beam, ray)[0]
        strides(work, upright)
        end = cell + count - 1
        is_rising = (ray[0] if upright else -ray[1]) > 0
        _lay_out(beam, number, (cell, end) if is_rising else (end, cell), upright, rays)
        _project(work, rays, count)
        for taken in range(count * (work.team.member == 0)):
            place = taken if is_rising else count - 1 - taken
            out[row + taken] = work.values[place] * rays.lengths[place]


@kernel
def gram(
    beam: Beam, rays: Rays, team: Team, runs: Integers, norms: Floats, overlaps: Floats
) -> None:
    """Write the squared norm of each row of some rising runs, and its products with the next."""
    size = beam.size
    sums = rays.positions
    for run in range(team.member, len(runs), team.members):
        row = runs[run, 0]
        count = runs[run, 1]
        number, cell = divmod(row, len(beam.offset) // 2)
        upright = step_direction(beam, line(beam, number, 2 * cell + 1))[0]
        _lay_out(beam, number, (cell, cell + count - 1), upright, rays)
        for apart in range(overlaps.shape[1] + 1):
            for ray in range(0, count, LANES):
                middles = load_wide(rays.middles, ray)
                slopes = load_wide(rays.slopes, ray)
                ahead = load_wide(rays.middles, ray + apart) - middles
                turn = load_wide(rays.slopes, ray + apart) - slopes
                total = middles * 0
                step = total - size // 2
                for _ in range(size):
                    own = middles + slopes * step
                    own -= between(floor(own), 0, size - 2)
                    other = own + (ahead + turn * step)
                    total += hat(own) * hat(other) + hat(own - 1) * hat(other - 1)
                    step += 1
                store(sums, ray, total)
            for ray in range(count - apart):
                product = sums[ray] * rays.lengths[ray] * rays.lengths[ray + apart]
                if apart:
                    overlaps[row + ray, apart - 1] = product
                else:
                    norms[row + ray] = product


@kernel
def directions(beam: Beam, out: Integers) -> None:
    """Write 2 for each ray that steps through rows, and 1 for the others."""
    for row in range(len(out)):
        number, cell = divmod(row, len(beam.offset) // 2)
        out[row] = 1 + step_direction(beam, line(beam, number, 2 * cell + 1))[0]


@kernel
def lane_steps(rows: Rows, runs: Integers, x: Floats, b: Floats, gain: Floats, box: Box) -> None:
    """Do what `row_steps` does for a group of slices, whose lanes leave no room for more rays."""
    for run in range(len(runs)):
        first = runs[run, 0]
        count = runs[run, 1]
        way = runs[run, 2]
        for row in range(first, first + count * way, way):
            if count < 3:
                project(rows, row, x, load(b, row), load(gain, row), box, None)
            else:
                project(rows, row, x, load(b, row), load(gain, row), None, None)
        for index in range(len(x) * (count >= 3)):
            store(x, index, clamp(load(x, index), box, index))
