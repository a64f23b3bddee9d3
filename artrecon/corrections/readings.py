"""Finding readings that cannot be trusted, so that their rays are dropped."""

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.corrections.filters import interpolate_gaps, robust_deviation, running_median
from artrecon.projection.grain import differences, grain_of

_SPECK = 6
_VIEWS_FOR_NOISE = 8
"""Deviations of the noise by which a lone reading is a zinger, and the views that show those."""

_BEYOND_PORES = 0.15
"""The share of the contrast that it must also stand out by, since small pores are bright too."""

_AROUND_CRACK = 15
"""A view away from edge-on, a long crack is several cells wide, and shows only among so many."""

_SPREADS = 1, 2, 4, 7
_MADE_UP = 0.5
_OVER_NOISE = 3
"""Cells on each side over which a crack's light is spread in the next view; the share of it that
they must lack in its own; and the deviations of their noise that this must exceed."""

_OTHER_VIEWS = -9, -7, -5, -3, 3, 5, 7, 9
"""From a suspect's own: those that show how much light the same cells lack by jitter alone."""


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


def _is_gathered(values: Array, rows: Array, cells: Array, depths: Array, noise: float) -> Array:
    """Whether the cells beside each bright reading, of some depth, lack the light that it gains.

    A zinger adds light, but a crack that turns edge-on only gathers it into fewer cells.
    """
    reach = _SPREADS[-1]
    margin = max(_OTHER_VIEWS) + 1
    pads = (margin, margin), (reach, reach)
    padded = np.pad(values, pads, "reflect")
    filled = values.copy()
    filled[rows, cells] += depths  # or a zinger in the next view would look like such a lack
    filled = np.pad(filled, pads, "reflect")
    own = rows + margin
    middles = cells + reach
    gained = (padded[own - 1, middles] + padded[own + 1, middles]) / 2 - values[rows, cells]
    views = np.add.outer([0, *_OTHER_VIEWS], own)[..., None]
    columns = cells[:, None] + np.arange(2 * reach + 1)
    changes = padded[views, columns] - (filled[views - 1, columns] + filled[views + 1, columns]) / 2
    changes[..., reach] = 0
    found = np.zeros(len(rows), bool)
    for spread in _SPREADS:
        lacking, *elsewhere = changes[..., reach - spread : reach + spread + 1].sum(axis=2)
        by_noise = noise * (1.5 * 2 * spread) ** 0.5
        chance = np.maximum(by_noise, np.median(np.abs(elsewhere), axis=0))
        found |= lacking > np.maximum(_MADE_UP * gained, _OVER_NOISE * chance)
    return found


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
    is_sudden = excess > 8 * np.maximum(rough - noise, 0)
    is_gathered = _is_gathered(values, rows, cells, beside[rows, cells], noise)
    found[order[rows], cells] = is_sudden & ~is_gathered
    # A thin, dense wire is a bright spot too, but in every view.
    is_object = bright_object and found.any(axis=1).mean() > 0.7
    return found & np.isfinite(given) & (not is_object)
