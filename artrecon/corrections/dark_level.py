"""Finding a level that the detector adds to every count, from the noise that it lacks.

The variance of counted photons is proportional to their number. An offset adds to the mean alone,
so the line of variance against mean reaches zero at the offset. Read-out noise and a hardened beam
add variance to the dim readings, and can only hide an offset.
"""

import math
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import rms

_STEP = 1.25
_FEWEST = 150
"""Readings are grouped by their mean, in steps of this ratio. A smaller group says too little."""

_DARKEST = 0.002
_FEWEST_DARK = 60
"""The share of all readings that stands for the darkest shadow, and their least number."""

_QUIET = 0.8
_OF_QUIET = 0.438
"""The share of a group that is measured, since the rest may lie on edges; and its mean square, if
the group is normal noise of variance 1."""

_APART = 2
"""How many times as bright as the shadow a group must be, and the brightest as the first such."""

_STEEPER = 1.4
_QUIETER = 0.25
"""Noise that is a share of the mean leaves a shadow quiet too. It is ruled out if the line steepens
by less than the first, or if the shadow has under the second of the variance that it predicts."""

_MOSTLY = 0.75
"""The share of the shadow's level that the offset must make up. Vignetting, and detail in the
brighter groups, can feign a smaller one."""

_PHOTONS = 5
"""A level of fewer photons than these is rounding, or the dark's own noise."""


class _Group(NamedTuple):
    mean: float
    variance: float


def _group(means: Array, bends: Array) -> _Group:
    quiet = np.sort(np.abs(bends))[: math.ceil(_QUIET * len(bends))]
    return _Group(float(np.median(means)), rms(quiet) ** 2 / _OF_QUIET)


def _is_shadow(means: Array) -> Array:
    """Mark what has brighter cells on both sides, as the outside of a field stop has not."""
    left = np.fmax.accumulate(means, axis=2)
    right = np.fmax.accumulate(means[..., ::-1], axis=2)[..., ::-1]
    return np.fmin(left, right) > _APART * means


def _by_brightness(means: Array, bends: Array) -> list[_Group]:
    steps = (np.log(means / means.min(initial=np.inf)) / math.log(_STEP)).astype(int)
    large = np.flatnonzero(np.bincount(steps) >= _FEWEST)
    return [_group(means[steps == step], bends[steps == step]) for step in large]


def _photon(dim: _Group, groups: list[_Group]) -> float | None:
    """The slope of variance against mean, unless the noise could as well be a share of the mean."""
    slopes = [(one.variance - dim.variance) / (one.mean - dim.mean) for one in groups]
    if min(slopes, default=0) <= 0:
        return None
    # The specimen's detail adds to most groups, but not to the air.
    is_straight = groups[-1].mean > _APART * groups[0].mean and slopes[-1] < _STEEPER * min(slopes)
    as_a_share = min(one.variance * (dim.mean / one.mean) ** 2 for one in groups)
    return min(slopes) if is_straight or dim.variance < _QUIETER * as_a_share else None


def dark_level(counts: Array) -> float | None:
    """Return the offset in ``[view, row, cell]``, if it makes up most of the darkest shadow."""
    from scipy.ndimage import convolve

    counts = counts.astype(float)
    # Differences in both directions cancel the cells' gains, the beam's level and smooth shadows.
    bends = np.diff(np.diff(counts, 2, axis=0), 2, axis=2) / 6
    means = convolve(counts, np.full((3, 1, 3), 1 / 9))[1:-1, :, 1:-1]
    is_known = np.isfinite(bends)
    is_alive = (np.ptp(counts, axis=0) > 0)[:, 1:-1]
    shadow = np.flatnonzero(is_known & is_alive & _is_shadow(means))
    if len(shadow) < _FEWEST_DARK:
        return None
    size = max(_FEWEST_DARK, int(_DARKEST * means.size))
    darkest = shadow[np.argsort(means.flat[shadow])[:size]]
    dim = _group(means.flat[darkest], bends.flat[darkest])
    if dim.mean <= 0:
        return None
    is_bright = is_known & (means > _APART * dim.mean)
    if (photon := _photon(dim, _by_brightness(means[is_bright], bends[is_bright]))) is None:
        return None
    level = dim.mean - dim.variance / photon
    return level if level > max(_MOSTLY * dim.mean, _PHOTONS * photon) else None
