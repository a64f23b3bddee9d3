"""Interpolation for the corrections: moving and turning frames, and back-projecting onto spokes."""

import math

from artrecon.arrays import Floats
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.simd.picking import interpolated
from artrecon.kernels.simd.vectors import LANES, load_wide, store, wide_ramp

REACH = 4
"""Samples on each side of Lanczos's window. It is wide so that white noise stays nearly white."""

PHASES = 1024
"""Positions between two samples at which the window is tabulated."""


@helper
def _split(position: float) -> tuple[int, int]:
    """The first sample under the window, and the row of the table that weighs them."""
    whole, phase = divmod(math.floor(position * PHASES + 0.5), PHASES)
    return whole + 1 - REACH, phase


@kernel
def resample_lines(lines: Floats, positions: Floats, window: Floats, out: Floats) -> None:
    """Interpolate each line at its own positions; beyond its ends it keeps their values."""
    last = lines.shape[1] - 1
    for line in range(len(lines)):
        for place in range(out.shape[1]):
            first, phase = _split(positions[line, place])
            total = 0.0
            for tap in range(2 * REACH):
                total += window[phase, tap] * lines[line, min(max(first + tap, 0), last)]
            out[line, place] = total


@kernel
def add_row(
    values: Floats, row: int, rows: int, heights: Floats, lift: Floats, window: Floats, out: Floats
) -> None:
    """Add one detector row's share to each ``out[view, slice, cell]``.

    That ray lies at row ``heights[slice] + lift[view, cell]``. The outer rows repeat beyond it.
    """
    for view in range(len(out)):
        lowest = highest = lift[view, 0]
        for own in lift[view]:
            lowest = min(lowest, own)
            highest = max(highest, own)
        for one in range(len(heights)):
            is_above = heights[one] + highest + REACH + 1 < row and row > 0
            is_below = heights[one] + lowest - REACH - 1 > row and row < rows - 1
            if is_above or is_below:
                continue
            for cell in range(out.shape[2]):
                first, phase = _split(heights[one] + lift[view, cell])
                if 0 < row < rows - 1:
                    if 0 <= row - first < 2 * REACH:
                        out[view, one, cell] += window[phase, row - first] * values[view, cell]
                    continue
                for tap in range(2 * REACH):
                    if min(max(first + tap, 0), rows - 1) == row:
                        out[view, one, cell] += window[phase, tap] * values[view, cell]


@kernel
def backproject_spokes(
    filtered: Floats, cells: int, center: float, cosines: Floats, out: Floats
) -> None:
    """Add every view to the lines through the axis, ``out[spoke, cell]``, in whole vectors.

    `cosines` is ``[spoke, view]``, of the angle between the two. Each view's `cells` have one zero
    before them, and spare room after.
    """
    for spoke in range(len(out)):
        for first in range(0, cells, LANES):
            radii = wide_ramp(out[spoke]) + (first - center)
            total = load_wide(out[spoke], first)
            for view in range(len(filtered)):
                places = radii * cosines[spoke, view] + center
                total += interpolated(filtered[view], 1, places, cells)
            store(out[spoke], first, total)
