"""Finding zingers, and telling them from the cracks and gaps of a specimen."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.corrections.filters import interpolate_gaps, robust_deviation, running_median
from artrecon.geometry import order_by_angle
from artrecon.projection.grain import differences, grain_of

_SPECK = 6
_VIEWS_FOR_NOISE = 8
"""Deviations of the noise by which a lone reading is a zinger, and the views that show those."""

_BEYOND_PORES = 0.15
"""The share of the contrast that it must also stand out by, since small pores are bright too."""

_LEAST_CONTRAST = 0.05
_OVER_DARK = 5
"""The share of the contrast that a suspect must stand out by. A specimen's own sharp features stand
out in both directions, so it must also exceed so many times what stands out as too dark."""

_OVER_TRACE = 8
"""How many times it must exceed its trace in the next views. A crack leaves a stronger one."""

_GLARE = 0.5
"""In `_as_amplitude`, a reading of over one and a half times the open beam. No gap is so bright,
and few phase fringes are."""

_BEYOND_AIR = 2
"""Deviations of the noise below the first percentile, which a gap's readings do not reach."""

_MOST_VIEWS = 0.7
"""The share of the views that may have zingers, if the specimen itself is bright."""

_AROUND_CRACK = 15
"""A view away from edge-on, a long crack is several cells wide, and shows only among so many."""

_SPREADS = 1, 2, 4, 7
_MADE_UP = 0.5
_OVER_NOISE = 3
"""Cells on each side over which a crack's light is spread in the next view; the share of it that
they must lack in its own; and the deviations of their noise that this must exceed."""

_OTHER_VIEWS = -9, -7, -5, -3, 3, 5, 7, 9
"""From a suspect's own: those that show how much light the same cells lack by jitter alone."""


def bright_readings(sinogram: Array, angles: Array) -> Array:
    """Mark readings far brighter than their neighbours, as when a photon hits the camera."""
    from scipy.ndimage import rank_filter

    order = order_by_angle(angles)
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


def _as_amplitude(integrals: Array) -> Array:
    """Put line integrals on the scale of the light's square root; thin ones stay as they are.

    A zinger adds light, and a photon's noise is alike everywhere on that scale. The logarithm
    makes so much of the noise and the detail in a shadow that they would hide zingers.
    """
    return 2 - 2 * np.exp(-integrals / 2)


class _Levels(NamedTuple):
    """A sinogram's first percentile, its noise, and the least that a zinger stands out by."""

    low: float
    noise: float
    clear: float


def _trace(marks: Array, rows: Array, cells: Array) -> Array:
    """The mean of some marks about each suspect in the next views, but for another zinger."""
    padded = np.pad(marks, ((1, 1), (2, 2)), "reflect")
    nearby = [padded[rows + row, cells + cell] for row in (0, 2) for cell in range(5)]
    return np.sort(nearby, axis=0)[:-1].mean(axis=0)


def _glaring(values: Array, is_suspect: Array, levels: _Levels) -> Array:
    """Mark the suspects that are far brighter than the open beam, unlike the next views.

    They may be of any width, as a cosmic ray's track is.
    """
    glare = np.maximum(min(levels.low, 0) - values, 0)
    excess = glare - max(levels.clear, _GLARE)
    found = is_suspect & (excess > 0)
    found[found] = excess[found] > _OVER_TRACE * _trace(glare, *np.nonzero(found))
    return found


def _may_be_gap(values: Array, rows: Array, cells: Array, depths: Array, levels: _Levels) -> Array:
    """Whether each suspect of some depth is wider than a cell, and no brighter than air."""
    beside = np.pad(values, ((0, 0), (1, 1)), "reflect")[rows, cells + np.array([[0], [2]])]
    own = values[rows, cells]
    is_wide = beside.min(axis=0) - own < depths / 2
    brightest = np.minimum(own, beside.min(axis=0))
    return is_wide & (brightest >= levels.low - _BEYOND_AIR * levels.noise)


def _are_far_apart(angles: Array, cells: int) -> bool:
    """Whether a crack can move too far from one of some sorted views to the next to be traced."""
    return bool(math.radians(np.median(np.diff(angles))) * cells / 2 > _SPREADS[-1])


def find_zingers(
    sinogram: ArrayLike, angles: ArrayLike, *, bright_object: bool = False, of_counts: bool = False
) -> Array:
    """Mark zingers: readings far brighter than those beside them, in their view and in the next.

    Parameters
    ----------
    sinogram : array_like
        Line integrals, ``[view, detector]``.
    angles : array_like
        Of the views.
    bright_object : bool
        Whether more light means a larger value, as in a dark-field image.
    of_counts : bool
        Whether the values are ``-log(counts / open beam)``, unscaled. More are found then.

    Returns
    -------
    ndarray
        True for each ray to drop. Where the views are far apart, a spot that could be a gap in
        the specimen is left in.
    """
    order = order_by_angle(np.ravel(angles))
    given = np.asarray(sinogram)
    found = np.zeros(given.shape, bool)
    if min(given.shape) < 8:
        return found
    values = interpolate_gaps(given[order]) * (-1 if bright_object else 1)
    values = _as_amplitude(values) if of_counts else values
    views = np.pad(values, ((2, 2), (0, 0)), "reflect")
    # The nearer views on each side; the next ones stand in where those are hit too.
    sides = (views[:-4], views[1:-3]), (views[3:-1], views[4:])
    bright = np.minimum(*(np.maximum(*side) for side in sides)) - values
    few = slice(None, None, 1 + len(values) // 64)
    dark = values[few] - np.maximum(*(np.minimum(one[few], other[few]) for one, other in sides))
    dark = np.minimum(dark, -_below_neighbours(values[few]))
    low, high = np.percentile(values[few], [1, 99])
    noise = max(robust_deviation(differences(values[few], 2)), grain_of(values).noise)
    clear = max(_SPECK * noise, _LEAST_CONTRAST * (high - low))
    least = np.full_like(values, max(clear, _OVER_DARK * np.percentile(dark, 99)))
    if not bright_object:  # no feature outshines the open beam, however sharp they are
        least[values < low - clear] = clear
    # Medians are slow, so they are taken only in and about the views that have a suspect.
    is_sudden = bright > least
    needed = np.convolve(is_sudden.any(axis=1), np.ones(3), "same") > 0
    if not needed.any():
        return found
    beside = np.zeros_like(values)
    beside[needed] = _below_neighbours(values[needed])
    bright = np.minimum(bright, beside)
    rows, cells = np.nonzero(bright > least)
    # A crack or a gap that is seen edge-on also shows, though less, in the views around it.
    around = np.abs(beside)
    around[needed] = np.maximum(around[needed], _below_neighbours(values[needed], _AROUND_CRACK))
    trace = np.maximum(_trace(around, rows, cells) - noise, 0)
    is_zinger = bright[rows, cells] - least[rows, cells] > _OVER_TRACE * trace
    levels = _Levels(low, noise, clear)
    if _are_far_apart(np.ravel(angles)[order], values.shape[1]):
        is_zinger &= ~_may_be_gap(values, rows, cells, bright[rows, cells], levels)
    else:
        is_zinger &= ~_is_gathered(values, rows, cells, beside[rows, cells], noise)
    found[order[rows], cells] = is_zinger
    if of_counts:
        found[order] |= _glaring(values, is_sudden, levels)
    # A thin, dense wire is a bright spot too, but in every view.
    is_object = bright_object and found.any(axis=1).mean() > _MOST_VIEWS
    return found & np.isfinite(given) & (not is_object)
