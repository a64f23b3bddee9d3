"""Finding cells that are hot, or off for a while, so that their rays are dropped."""

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.corrections.filters import (
    binned,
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

_MOMENT = 3
_BESIDE = 2
_OVER_NOISE = 4
"""Degrees over which a wire stays in about one cell where its trace turns; the cells on each side
in which it is then looked for; and the deviations of the noise by which it must show there."""

_SMOOTH = 7
"""A bump is what stands out from the median of so many cells."""

HOT = 0.15
"""A cell that is off by this share of the range does not add one offset to all views."""

_MOST_VIEWS = 0.75
_BRIGHTER = 90
"""The share of the views in which a hot cell is so; and the percentile of them that shows a gap."""

_BLINK = 0.08
_OVER_GRAIN = 2.5
"""A blink exceeds this share of the range, and so many times what noise and the specimen's fine
detail make a reading too dark by."""

_BLINKS = 3
"""How many times as often as any cell near it a cell must blink. A gap passes them all."""

_BY_CHANCE = 0.015
"""The share of the views in which gaps may pass one cell, and none near it."""

_FEWEST_FOR_HOT = 8
_FEWEST = 24
"""Views and cells that tell a hot cell from a gap in the specimen; and those that tell the rest."""

_MIRRORED = 0.4
"""The share of a bump that its mirror image about the axis has, if both are the specimen's."""


def _depths(values: Array) -> Array:
    """How far each reading lies below the brighter of its two neighbours."""
    beside = np.pad(values, ((0, 0), (1, 1)), "edge")
    return np.minimum(beside[:, :-2], beside[:, 2:]) - values


def _blinks(is_bright: Array, is_dropped: Array) -> Array:
    """Mark the cells that turn bright again and again, as those near them do not.

    Some of those readings may have been dropped as zingers.
    """
    from scipy.ndimage import maximum_filter

    is_off = is_bright | is_dropped
    times = is_off[0] + np.sum(is_off[1:] & ~is_off[:-1], axis=0)
    elsewhere = maximum_filter(times, footprint=np.arange(_SMOOTH) != _SMOOTH // 2, mode="constant")
    by_chance = max(1, _BY_CHANCE * len(is_off))
    return is_bright.any(axis=0) & (times >= _BLINKS * np.maximum(elsewhere, by_chance))


def hot_cells(sinogram: Array, center: float | None = None) -> Array:
    """Mark the cells that are far brighter than both their neighbours in most views, or blink.

    So does a thin gap about the axis. With a `center`, its mirror image tells that apart.
    """
    from scipy.ndimage import maximum_filter1d

    if min(sinogram.shape) < _FEWEST_FOR_HOT:
        return np.zeros(sinogram.shape[1], bool)
    values = interpolate_gaps(sinogram)
    depths = _depths(values)
    few = slice(None, None, 1 + len(values) // 64)
    contrast = np.ptp(np.percentile(values[few], [1, 99]))
    grain = np.percentile(_depths(-values[few]), 99)
    is_bright = depths > max(_BLINK * contrast, _OVER_GRAIN * grain)
    is_hot = np.mean(depths[few] > HOT * contrast, axis=0) > _MOST_VIEWS
    is_hot |= _blinks(is_bright, np.isnan(sinogram))
    if center is None or not is_hot.any():
        return is_hot
    opposite = mirrored(maximum_filter1d(np.percentile(depths[few], _BRIGHTER, axis=0), 3), center)
    # A bore along the axis is its own mirror image, but one so thin lets little more light through.
    opposite[np.abs(np.arange(len(opposite)) - center) <= 1] = 0
    return is_hot & (opposite < _MIRRORED * depths.max(axis=0))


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


def _is_flash(bump: Array, brief: int) -> bool:
    """Whether a cell's bump comes within so few views, as a thin wall's does when seen edge-on."""
    return bool(np.convolve(bump, np.ones(brief)).max() > _IN_FLASH * bump.sum())


def _goes_next_door(bumps: Array, size: float, noise: float) -> bool:
    """Whether the middle cell's bump is in one beside it, at some moment when it is gone."""
    is_gone = bumps[:, _BESIDE] < size / 2
    return bool(np.any(bumps[is_gone] > max(size / 2, _OVER_NOISE * noise)))


def _without_specimen(found: Array, values: Array, angles: Array, noise: Array) -> Array:
    """Unmark the runs of blocks ``[block of views, cell]`` whose single views show the specimen.

    A block's mean, which has the `noise`, smears both a wall's flash and the trace of a thin wire.
    """
    from scipy.ndimage import find_objects, label

    views, cells = values.shape
    step = angular_range(angles) / views or 1
    length = views // len(found)
    brief = int(np.clip(np.degrees(_FLASH / cells) / step, 3, length))
    moment = int(np.clip(_MOMENT / step, 1, length))
    noise = noise * (length / moment) ** 0.5
    blocks = np.arange(views) * len(found) // views
    margin = _SMOOTH // 2
    aside = np.arange(-_BESIDE - margin, _BESIDE + margin + 1)
    kept = found.copy()
    for run, column in find_objects(label(found, [[0, 1, 0]] * 3)[0]):
        cell = column.start
        near = values.take(cell + aside, axis=1, mode="clip")
        bumps = (near - running_median(near, _SMOOTH))[:, margin:-margin]
        is_own = (blocks >= run.start) & (blocks < run.stop)
        bumps *= np.sign(bumps[is_own, _BESIDE].sum())
        own = bumps[is_own, _BESIDE]
        around = binned(bumps[(blocks >= run.start - 1) & (blocks <= run.stop)], moment, 0)
        if _is_flash(own, brief) or _goes_next_door(around, own.mean(), noise[cell]):
            kept[run, cell] = False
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
    hot = hot_cells(given, center) & np.isfinite(given)
    if min(views, cells) < _FEWEST:
        return hot
    # Stripes come and go in time, and an object's features move on with the angle.
    count = int(min(16, views // 8, max(3, angular_range(np.ravel(angles)) / 10)))
    values = interpolate_gaps(np.where(hot, np.nan, given))  # or they would hide those near them
    blocks = in_blocks(values, count)
    few = values[:: 1 + views // 64]
    noise = uniform_filter1d(robust_deviation(np.diff(few, 2), 0), 9) / (6 * views / count) ** 0.5
    noise = np.pad(noise, 1, "edge")
    floor = np.maximum(noise, least / 7 * np.ptp(np.percentile(few, [1, 99])))[None]
    found = _isolated(blocks, 1, floor) | _isolated(blocks, 2, floor)
    beside = blocks - running_median(blocks, _SMOOTH)
    for flags, bumps in zip(found, np.abs(beside), strict=True):
        nearby = maximum_filter1d(bumps, 3)
        flags &= mirrored(nearby, center) < _MIRRORED * nearby
    found[:, found.sum(axis=0) < 2] = False  # once may be a small grain, where its trace turns
    found[:, (found & _moves_on(np.abs(beside))).any(axis=0)] = False
    found = _without_specimen(found, values, np.ravel(angles), noise)
    found = maximum_filter1d(found, 3, axis=0)
    return hot | found[np.arange(views) * len(found) // views] & np.isfinite(given)
