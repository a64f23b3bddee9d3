"""Whether a stripe jumps where the last views of a half turn meet the mirror image of the first.

Over half a turn, a rim or a turn of a spiral that stays at one distance from the axis is just like
a stripe. But it goes on across that seam, while a stripe stays on its own side of the detector.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from artrecon.arrays import Array
from artrecon.corrections.resampling import resampled
from artrecon.geometry import HALF_TURN, angular_range

OVERLAPPING = 200
"""Degrees from which opposite views show a stripe's mirror image, or its absence."""

END = 2
"""Cells at each end of the detector, where a specimen that is cut off bends the profile too."""

_BEND = 1.2
_POOLED = 10
"""In cells: the width of the bends that are compared, and of the stretch that is judged as one."""

_SIDES = 1, 4, 10
"""Views on each side of the seam. Many tell more where the noise rules, and few where the specimen
changes fast."""

_NEARBY = 12
"""Views on each side that show what jumps the noise and the turning specimen make by chance."""

_HEAD_START = 1.5
"""The log of the odds for a stripe before the seam is looked at, since all views have shown it."""


def _jumps(lines: Array, side: int) -> Array:
    """The step after each `side` views up to as many more; beside a slope, if they show one."""
    times = np.arange(-side, side) + 0.5
    basis = np.column_stack([times > 0, np.vander(times, min(side, 2))])
    return sliding_window_view(lines, 2 * side, axis=0) @ np.linalg.pinv(basis)[0]


def odds_at_seam(sinogram: Array, turned: Array, center: float, offsets: Array) -> Array:
    """Return for each cell the log of the odds that an offset is the detector's, or else 0.

    The views are in the order of the degrees by which they are `turned`.
    """
    from scipy.ndimage import gaussian_filter1d

    if not HALF_TURN <= angular_range(turned) < OVERLAPPING:
        return np.zeros(len(offsets))
    places = 2 * center - np.arange(len(offsets))
    is_paired = (places >= END) & (places < len(offsets) - END)
    half_turn = sinogram[turned < turned[0] + 180]
    count = min(len(half_turn) // 2, _NEARBY + _SIDES[-1])
    views = np.vstack([half_turn[-count:], resampled(half_turn[:count], places)])
    bends, expected = (
        gaussian_filter1d(one, _BEND, order=2, mode="nearest") * is_paired
        for one in (views, resampled(offsets, places) - offsets)
    )
    shown = gaussian_filter1d(bends * expected, _POOLED)
    whole = gaussian_filter1d(expected**2, _POOLED)
    odds = np.zeros(len(offsets))
    least = np.full(len(offsets), np.inf)
    for side in (one for one in _SIDES if 2 * one <= count):
        jumps = _jumps(shown, side)
        seam = count - side
        is_clear = np.abs(np.arange(len(jumps)) - seam) >= side
        chance = np.mean(jumps[is_clear] ** 2, axis=0) + 1e-300
        odds = np.where(chance < least, whole * (jumps[seam] - whole / 2) / chance, odds)
        least = np.minimum(least, chance)
    return odds


def trust_at_seam(sinogram: Array, turned: Array, center: float, offsets: Array) -> Array:
    """Return how far the seam bears some offsets out, from 0 to 1 for each cell."""
    odds = odds_at_seam(sinogram, turned, center, offsets)
    return np.exp(np.minimum(odds + _HEAD_START, 0))
