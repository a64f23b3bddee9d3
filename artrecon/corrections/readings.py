"""Finding readings that cannot be trusted, so that their rays are dropped."""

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
from artrecon.projection.grain import differences, grain_of

_GRAIN_STEP = 3
"""Cells, and blocks of views, within which a grain's trace is seen to leave where it turned."""

_SPECK = 6
_VIEWS_FOR_NOISE = 8
"""Deviations of the noise by which a lone reading is a zinger, and the views that show those."""

_BEYOND_PORES = 0.15
"""The share of the contrast that it must also stand out by, since small pores are bright too."""

_AROUND_CRACK = 15
"""A view away from edge-on, a long crack is several cells wide, and shows only among so many."""


def stuck_cells(sinogram: Array) -> Array:
    """Mark cells that give one value in all their readings, between live ones and far from them."""
    readings = np.isfinite(sinogram).sum(axis=0)
    constant = np.fmin.reduce(sinogram) == np.fmax.reduce(sinogram)
    constant &= readings > len(sinogram) / 2
    live = np.flatnonzero(~constant & (readings > 0))
    if len(sinogram) < 8 or not constant.any() or len(live) < 2:
        return np.zeros_like(constant)
    level = interpolate_gaps(sinogram).mean(axis=0)
    cells = np.arange(len(constant))
    expected = np.interp(cells, live, level[live], left=np.nan, right=np.nan)
    return constant & (np.abs(level - expected) > 0.02 * np.abs(level[live]).max())


def blank_views(sinogram: Array) -> Array:
    """Mark views of nothing but zeros among views that all show the object: lost frames.

    An object that really leaves the detector fades out of it, and then nothing is marked.
    """
    blank = np.count_nonzero(sinogram, axis=1) == 0
    if not blank.any():
        return blank
    totals = np.nansum(np.abs(sinogram), axis=1)
    shown = totals[totals > 0]
    return blank & bool(len(shown) and shown.min() > 0.5 * np.median(shown))


def bright_readings(sinogram: Array, angles: Array) -> Array:
    """Mark readings far brighter than their neighbours, as when a photon hits the camera."""
    from scipy.ndimage import rank_filter

    order = np.argsort(angles, kind="stable")
    values = interpolate_gaps(sinogram[order])
    # The third lowest of nine, so that a zinger two cells wide does not hide itself.
    depth = rank_filter(values, 2, size=3, mode="mirror") - values
    noise = 1.05 * np.median(np.abs(np.diff(values, axis=1)))
    found = np.empty(sinogram.shape, bool)
    found[order] = depth > max(6 * noise, 0.05 * np.percentile(np.abs(values), 99))
    return found


def _below_neighbours(views: Array, width: int = 7) -> Array:
    """How far each reading lies below the median of so many about it."""
    half = width // 2
    padded = np.pad(views, ((0, 0), (half, half)), "reflect")
    return running_median(padded, width)[:, half:-half] - views


def despeckled(frames: Array, axes: tuple[int, ...]) -> Array:
    """Return line integrals in which a lone bright reading is like its neighbours along `axes`.

    It needs no neighbouring views, so it serves estimates that look at only a few.
    """
    brightest = np.full_like(frames, np.inf)
    for axis in axes:
        own, beside = (np.moveaxis(one, axis, 0) for one in (frames, brightest))
        np.minimum(beside[1:], own[:-1], out=beside[1:])
        np.minimum(beside[:-1], own[1:], out=beside[:-1])
    few = frames[:: 1 + len(frames) // _VIEWS_FOR_NOISE]
    bends = np.diff(few, 2)
    if not np.isfinite(bends).any():
        return frames
    noise = robust_deviation(bends[np.isfinite(bends)]) / 6**0.5
    contrast = np.ptp(np.percentile(few[np.isfinite(few)], [1, 99]))
    least = max(_SPECK * noise, _BEYOND_PORES * contrast)
    return np.where(frames < brightest - least, brightest, frames)


def find_zingers(sinogram: ArrayLike, angles: ArrayLike, *, bright_object: bool = False) -> Array:
    """Mark zingers: readings far brighter than those beside them, in their view and in the next.

    Parameters
    ----------
    sinogram : array_like
        Line integrals, ``[view, detector]``.
    angles : array_like
        Of the views.
    bright_object : bool
        Whether more light means a larger value, as in a dark-field image.

    Returns
    -------
    ndarray
        True for each ray to drop. An object's own sharp features stand out in both directions,
        so the threshold is set well above what stands out as too dark.
    """
    order = np.argsort(np.ravel(angles), kind="stable")
    given = np.asarray(sinogram)
    found = np.zeros(given.shape, bool)
    if min(given.shape) < 8:
        return found
    values = interpolate_gaps(given[order]) * (-1 if bright_object else 1)
    views = np.pad(values, ((2, 2), (0, 0)), "reflect")
    # The nearer views on each side; the next ones stand in where those are hit too.
    sides = (views[:-4], views[1:-3]), (views[3:-1], views[4:])
    bright = np.minimum(*(np.maximum(*side) for side in sides)) - values
    few = slice(None, None, 1 + len(values) // 64)
    dark = values[few] - np.maximum(*(np.minimum(one[few], other[few]) for one, other in sides))
    dark = np.minimum(dark, -_below_neighbours(values[few]))
    low, high = np.percentile(values[few], [1, 99])
    noise = max(robust_deviation(differences(values[few], 2)), grain_of(values).noise)
    clear = max(6 * noise, 0.05 * (high - low))
    least = np.full_like(values, max(clear, 5 * np.percentile(dark, 99)))
    if not bright_object:  # no feature outshines the open beam, however sharp they are
        least[values < low - clear] = clear
    # Medians are slow, so they are taken only in and about the views that have a suspect.
    needed = np.convolve((bright > least).any(axis=1), np.ones(3), "same") > 0
    if not needed.any():
        return found
    beside = np.zeros_like(values)
    beside[needed] = _below_neighbours(values[needed])
    bright = np.minimum(bright, beside)
    rows, cells = np.nonzero(bright > least)
    # A crack or a gap that is seen edge-on also shows, though less, in the views around it.
    around = np.abs(beside)
    around[needed] = np.maximum(around[needed], _below_neighbours(values[needed], _AROUND_CRACK))
    around = np.pad(around, ((1, 1), (2, 2)), "reflect")
    nearby = [around[rows + row, cells + cell] for row in (0, 2) for cell in range(5)]
    rough = np.sort(nearby, axis=0)[:-1].mean(axis=0)  # but for another zinger
    excess = bright[rows, cells] - least[rows, cells]
    found[order[rows], cells] = excess > 8 * np.maximum(rough - noise, 0)
    # A thin, dense wire is a bright spot too, but in every view.
    is_object = bright_object and found.any(axis=1).mean() > 0.7
    return found & np.isfinite(given) & (not is_object)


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
    found = maximum_filter1d(found, 3, axis=0)
    return found[np.arange(views) * len(found) // views] & np.isfinite(given)
