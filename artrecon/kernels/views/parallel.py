"""Kaczmarz steps, SART steps and products, taken one parallel view at a time.

With Joseph's weights and cells at least a pixel wide, a ray shares pixels only with its two
neighbours in the view. So the steps along a view are exactly: project the view; correct each
residual for the step before it, ``c_d = gain_d (b_d − ⟨A_d, x⟩ − ⟨A_d, A_{d−1}⟩ c_{d−1})``; and
back-project the c. Only that short recurrence is sequential.
"""

from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array, Box, Floats, Integers
from artrecon.kernels.jit import by_type, helper, kernel, routine, summing
from artrecon.kernels.rays.rows import clamp
from artrecon.kernels.rays.tracing import (
    Beam,
    inner_steps,
    left_pixel,
    line,
    path_of,
    share,
    steps_between,
)
from artrecon.kernels.simd.squares import transpose
from artrecon.kernels.simd.teams import Team, meet, own_share
from artrecon.kernels.simd.vectors import Value, like, load, minimum, store
from artrecon.kernels.views.streams import BAND, MARGIN, Table, View, back_band, forward_band

Added = tuple[Floats | None, Box]
"""What a back-projection is divided by, if anything, and the bounds that it is held within."""


class Workspace(NamedTuple):
    """An image to work on, with a scan's rays and two buffers of ``detectors + 2 * MARGIN``.

    A single slice has zero margins, and is transposed whenever a view's rays run along its rows.
    """

    beam: Beam
    pixels: Floats
    origin: int
    stride: int
    flags: Array
    """Whether the image is transposed, and which half of `sums` is in use."""
    values: Floats
    cover: Floats
    table: Table
    team: Team
    parts: int
    """Pieces of the image that are projected apart, so that no sum depends on the team's size."""
    sums: Floats
    """The team's buffers: two for each part, since one may be filled while the other is read."""


@helper
def _orientation(beam: Beam, number: int) -> tuple[bool, float, float, float, float]:
    """Return upright, start, signed gap, slope and length per step, for a view's first ray."""
    cos, sin, offset = line(beam, number, 1)
    upright = abs(cos) >= abs(sin)
    start, slope = path_of(beam, (cos, sin, offset), upright)
    spacing = (load(beam.offset, len(beam.offset) - 1) - load(beam.offset, 0)) / (
        len(beam.offset) // 2
    )
    gap = spacing / cos if upright else -spacing / sin
    return upright, start, gap, slope, beam.pixel_size / (abs(cos) if upright else abs(sin))


@by_type
def strides(work: Any, upright: Any) -> Any:
    """Make the image ready for rays that step through rows, or columns; return its strides."""

    def lanes(work: Any, upright: Any) -> tuple[int, int]:
        return (work.stride, 1) if upright else (1, work.stride)

    def single(work: Any, upright: Any) -> tuple[int, int]:
        if work.flags[0] == upright:
            meet(work.team)
            transpose(work.pixels, work.origin, work.stride, work.beam.size, work.team)
            meet(work.team)
            work.flags[0] = not upright
        return work.stride, 1

    return single if work.types[1].ndim == 1 else lanes


@helper
def view_of(work: Workspace, start: float, gap: float, slope: float, steps: Any) -> View:
    """Return the view of these rays, on the image as it lies now."""
    size = work.beam.size
    cells = len(work.beam.offset) // 2
    bounds = len(work.pixels)
    bounds *= work.flags[0]
    return View(start, gap, slope, size, cells, work.origin, steps[0], steps[1], bounds)


@routine
def _turn_to(work: Workspace, number: int) -> tuple[View, int, int, Any]:
    """Return a view, its detector 0 in the buffers, the way they run, and its length per step."""
    cells = len(work.beam.offset) // 2
    upright, start, gap, slope, length = _orientation(work.beam, number)
    along, across = strides(work, upright)
    zero, way = (0, 1) if gap > 0 else (cells - 1, -1)
    view = view_of(work, start + zero * gap, max(abs(gap), 1.0), slope, (along, across))
    return view, MARGIN + zero, way, work.pixels.dtype.type(length)


@helper
def _clear(buffer: Floats, first: int, last: int) -> None:
    for place in range(first, last):
        store(buffer, place, 0)


@helper
def rows_of_part(work: Workspace, part: int) -> tuple[int, int]:
    """Return the first and the end of the image rows in a part; those are whole bands."""
    bands = -(-work.beam.size // BAND)
    return bands * part // work.parts * BAND, bands * (part + 1) // work.parts * BAND


@helper
def sums_of_part(work: Workspace, part: int) -> slice:
    """Return where in `sums` a part is projected to."""
    zero = (work.flags[1] * work.parts + part) * len(work.values)
    return slice(zero, zero + len(work.values))


@routine
def gather(work: Workspace, first: int, last: int) -> None:
    """Wait for all parts, and leave their sum in ``values[first:last]``, between zeros."""
    meet(work.team)
    values = work.values
    _clear(values, 0, len(values))
    for part in range(work.parts):
        sums = work.sums[sums_of_part(work, part)]
        for ray in range(first, last):
            store(values, ray, load(values, ray) + load(sums, ray))
    work.flags[1] = not work.flags[1]


@routine
def _pass(
    work: Workspace, views: tuple[View, View], wanted: tuple[bool, bool], added: Added | None
) -> None:
    """Back-project `values` along one view, and project another into them, as far as wanted.

    Both are done to a band while it is in the cache. If how they are `added` is None, no
    back-projection is compiled.
    """
    x = work.pixels
    parts = own_share(work.team, work.parts)
    for part in range(parts[0], parts[1]):
        sums = work.sums[sums_of_part(work, part)]
        rows = rows_of_part(work, part)
        _clear(sums, 0, len(sums) * wanted[1])
        for top in range(rows[0], rows[1], BAND):
            if added is not None and wanted[0]:
                cover, box = added
                back_band(views[0], work.table, x, work.values, cover, box, (top, views[1].across))
            if wanted[1]:
                forward_band(views[1], work.table, x, sums, top)
    if wanted[1]:
        gather(work, MARGIN, MARGIN + views[1].cells)
    else:
        meet(work.team)


@kernel
def upright(work: Workspace) -> None:
    """Undo any transposition."""
    strides(work, True)


@kernel
def forward(work: Workspace, out: Floats) -> None:
    """Set ``out = A @ x``."""
    for number in range(len(work.beam.view_cos)):
        view, zero, way, length = _turn_to(work, number)
        _pass(work, (view, view), (False, True), None)
        for cell in range(view.cells):
            store(out, number * view.cells + cell, load(work.values, zero + way * cell) * length)


@kernel
def back(work: Workspace, y: Floats) -> None:
    """Add ``A.T @ y`` to the image."""
    for number in range(len(work.beam.view_cos)):
        view, zero, way, length = _turn_to(work, number)
        for cell in range(view.cells):
            store(work.values, zero + way * cell, load(y, number * view.cells + cell) * length)
        _pass(work, (view, view), (True, False), (None, None))


@kernel
def sart_steps(work: Workspace, numbers: Integers, b: Floats, gain: Floats, box: Box) -> None:
    """Take a SART step on each numbered view; `gain` is the relaxation over the row sums."""
    for number in numbers:
        view, zero, way, length = _turn_to(work, number)
        _pass(work, (view, view), (False, True), (work.cover, box))
        for cell in range(view.cells):
            row = number * view.cells + cell
            place = zero + way * cell
            residual = load(b, row) - load(work.values, place) * length
            store(work.values, place, residual * load(gain, row))
            store(work.cover, place, minimum(load(gain, row) * like(b, 1e30), 1))
        _pass(work, (view, view), (True, False), (work.cover, box))


@routine
def faint_step(
    work: Workspace, view: View, ray: int, target: Value, gain: Value, length: Value, box: Box
) -> None:
    """Take one step with weights in double precision, for a ray that barely touches the image."""
    x = work.pixels
    start = view.start + ray * view.gap
    first, last = steps_between(start, view.slope, -1.0, float(view.size), view.size)
    factor = like(x, 0)
    for adding in range(2):
        total = like(x, 0)
        for step in range(first, last):
            position = start + step * view.slope
            left = left_pixel(position, view.size)
            for side in range(left, left + 2):
                index = view.origin + step * view.along + side * view.across
                weight = length * x.dtype.type(share(position - side, 1.0))
                total = total + load(x, index) * weight
                if adding:
                    store(
                        x, index, clamp(load(x, index) + factor * weight, box, view.bounds + index)
                    )
        factor = (target - total) * gain


@kernel
def row_steps(
    work: Workspace, runs: Integers, b: Floats, gain: Floats, overlaps: Floats, box: Box
) -> None:
    """Take the Kaczmarz steps of each of the `runs`, holding `box` after each long one."""
    values = work.values
    projected = False
    for run in range(len(runs)):
        first = runs[run, 0]
        count = runs[run, 1]
        way_taken = runs[run, 2]
        number, cell = divmod(first, len(work.beam.offset) // 2)
        view, zero, way, length = _turn_to(work, number)
        place = zero + way * cell
        stride = way * way_taken
        if count == 1:
            if work.team.member == 0:
                ray = place - MARGIN
                faint_step(work, view, ray, load(b, first), load(gain, first), length, None)
            meet(work.team)
            continue
        if not projected:
            _pass(work, (view, view), (False, True), (None, box))
        factor = like(b, 0)
        for taken in range(count):
            row = first + taken * way_taken
            at = place + taken * stride
            shared = load(overlaps, row - (way_taken > 0 and taken > 0))
            residual = load(b, row) - load(values, at) * length - factor * shared
            factor = residual * load(gain, row)
            store(values, at, factor * length)
        end = place + (count - 1) * stride
        _clear(values, 0, min(place, end))
        _clear(values, max(place, end) + 1, len(values))
        projected = run + 1 < len(runs) and runs[run + 1, 1] > 1
        if projected:
            number = runs[run + 1, 0] // view.cells
            projected = values.ndim == 2 or _orientation(work.beam, number)[0] != work.flags[0]
        following = _turn_to(work, number)[0] if projected else view
        _pass(work, (view, following), (True, projected), (None, box))


@summing
def _inner_sums(start: float, slope: float, gap: float, count: int) -> tuple[float, float]:
    squares = shared = 0.0
    for step in range(count):
        position = start + slope * np.int32(step)
        fraction = position - np.floor(position)
        squares += fraction * (fraction - 1)
        shared += fraction * max(2 - gap - fraction, 0.0)
    return count + 2 * squares, shared


@helper
def _edge_sums(
    start: float, slope: float, gap: float, size: int, steps: tuple[int, int]
) -> tuple[float, float]:
    squares = shared = 0.0
    for step in range(steps[0], steps[1]):
        position = start + step * slope
        left = left_pixel(position, size)
        for side in range(left, left + 2):
            squares += share(position - side, 1.0) ** 2
            shared += share(position - side, 1.0) * share(position + gap - side, 1.0)
    return squares, shared


@kernel
def gram(beam: Beam, team: Team, norms: Floats, overlaps: Floats) -> None:
    """Write each row's squared norm, and its product with the next row of its view."""
    cells = len(beam.offset) // 2
    size = beam.size
    for number in range(team.member, len(beam.view_cos), team.members):
        _, origin, signed, slope, length = _orientation(beam, number)
        for cell in range(cells):
            start = origin + cell * signed
            gap = abs(signed)
            row = number * cells + cell
            first, last = steps_between(start, slope, -1.0, float(size), size)
            low, high = inner_steps(start, slope, size, first, last)
            inner = _inner_sums(start + low * slope, slope, gap, high - low)
            before = _edge_sums(start, slope, gap, size, (first, low))
            after = _edge_sums(start, slope, gap, size, (high, last))
            norms[row] = (inner[0] + before[0] + after[0]) * length**2
            # The sums look towards larger positions, where the previous row lies if the gap is < 0.
            if signed > 0 or cell > 0:
                overlaps[row - (signed < 0)] = (inner[1] + before[1] + after[1]) * length**2
