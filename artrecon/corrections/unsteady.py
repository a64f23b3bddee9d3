"""Finding cells that are hot, or off for a while, so that their rays are dropped."""

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.corrections.filters import (
    in_blocks,
    interpolate_gaps,
    mirrored,
    robust_deviation,
    running_median,
)
from artrecon.geometry import angular_range

_GRAIN_STEP = 3
"""Cells, and blocks of views, within which a grain's trace is seen to leave where it turned."""

_FLASH = 24
_IN_FLASH = 0.75
"""Radians, times the detector's cells, for which a wall a quarter as long as the detector looks
narrow; and the share of a bump that comes within so brief a turn, if it is such a wall's."""


def _isolated(lines: Array, width: int, noise: Array) -> Array:
    """Mark runs of `width` samples that lie far off a smooth curve through those beside them."""
    from numpy.lib.stride_tricks import sliding_window_view

    beside = np.r_[0:3, width + 3 : width + 6]
    basis = np.vander(np.arange(width + 6), 3)
    windows = sliding_window_view(lines, width + 6, axis=1)
    smoother = basis @ np.linalg.pinv(basis[beside])
    off = windows - np.einsum("ij,...j->...i", smoother, windows[..., beside])
    rough = np.maximum(
        np.sqrt(np.sum(off[..., beside] ** 2, axis=-1) / 3), noise[:, 3 : -2 - width]
    )
    far = np.abs(off[..., 3:-3]).min(axis=-1) > 7 * rough
    found = np.zeros(lines.shape, bool)
    for place in range(3, 3 + width):
        found[:, place : place + far.shape[1]] |= far
    return found


def _moves_on(bumps: Array) -> Array:
    """Mark the bumps ``[block of views, cell]`` that are in another cell a little before or after.

    A small grain near the axis lingers in one cell for long, but a bad cell never leaves it.
    """
    from scipy.ndimage import maximum_filter1d

    nearby = maximum_filter1d(bumps, 2 * _GRAIN_STEP + 1)
    elsewhere = np.where(bumps < nearby / 2, nearby, 0)
    return maximum_filter1d(elsewhere, 2 * _GRAIN_STEP + 1, axis=0) > bumps / 2


def _without_flashes(found: Array, values: Array, angles: Array) -> Array:
    """Unmark the runs of blocks ``[block of views, cell]`` that owe their bump to a few views.

    A thin wall draws such a bump as it turns edge-on.
    """
    from scipy.ndimage import find_objects, label, uniform_filter1d

    views, cells = values.shape
    step = np.radians(angular_range(angles)) / views
    brief = int(np.clip(_FLASH / cells / (step or 1), 3, views // len(found)))
    blocks = np.arange(views) * len(found) // views
    kept = found.copy()
    for run, cell in find_objects(label(found, [[0, 1, 0]] * 3)[0]):
        near = values[(blocks >= run.start) & (blocks < run.stop), cell.start - 3 : cell.start + 4]
        bumps = near[:, 3] - np.median(near, axis=1)
        sums = brief * uniform_filter1d(bumps * np.sign(bumps.sum()), brief, mode="constant")
        kept[run, cell] = sums.max() < _IN_FLASH * abs(bumps.sum())
    return kept


def find_unsteady_cells(
    sinogram: ArrayLike, angles: ArrayLike, center: float, least: float = 0.015
) -> Array:
    """Mark the rays of hot cells, and of narrow stripes that come and go.

    Parameters
    ----------
    sinogram, angles
        As for `find_zingers`.
    center : float
        The detector index of the axis. What is mirrored about it belongs to the object.
    least : float
        The smallest error that counts, as a share of the sinogram's range.

    Returns
    -------
    ndarray
        True for each ray to drop: where one or two cells leave an otherwise smooth profile.
    """
    from scipy.ndimage import maximum_filter1d, uniform_filter1d

    given = np.asarray(sinogram)
    views, cells = given.shape
    if views < 24 or cells < 24:
        return np.zeros(given.shape, bool)
    # Stripes come and go in time, and an object's features move on with the angle.
    count = int(min(16, views // 8, max(3, angular_range(np.ravel(angles)) / 10)))
    values = interpolate_gaps(given)
    blocks = in_blocks(values, count)
    few = values[:: 1 + views // 64]
    noise = uniform_filter1d(robust_deviation(np.diff(few, 2), 0), 9) / (6 * views / count) ** 0.5
    noise = np.maximum(np.pad(noise, 1, "edge"), least / 7 * np.ptp(np.percentile(few, [1, 99])))[
        None
    ]
    found = _isolated(blocks, 1, noise) | _isolated(blocks, 2, noise)
    beside = blocks - running_median(blocks, 7)
    for flags, bumps in zip(found, np.abs(beside), strict=True):
        flags &= mirrored(maximum_filter1d(bumps, 3), center) < 0.4 * maximum_filter1d(bumps, 3)
    found[:, found.sum(axis=0) < 2] = False  # once may be a small grain, where its trace turns
    found[:, (found & _moves_on(np.abs(beside))).any(axis=0)] = False
    found = maximum_filter1d(_without_flashes(found, values, np.ravel(angles)), 3, axis=0)
    return found[np.arange(views) * len(found) // views] & np.isfinite(given)
