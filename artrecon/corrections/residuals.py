"""Which part of what an image leaves unexplained is the detector's, and which the specimen's.

The specimen's part differs between groups of views, or has a mirror image about the axis, or lies
at a wall. All that is the noise of a Bayesian fit of the stripes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from artrecon.arrays import Array
from artrecon.corrections.episodes import Episode
from artrecon.corrections.filters import (
    has_mirror_image,
    in_blocks,
    mirrored,
    robust_deviation,
    running_median,
)
from artrecon.corrections.resampling import resampled
from artrecon.corrections.stripe_shapes import (
    NEAR,
    UNLIKE,
    as_bands,
    from_radius,
    mirrored_power,
    stripe_shapes,
    stripe_sizes,
)
from artrecon.projection.grain import differences, grain_of

_SMOOTH = 8
_ABSORBED = 2
"""The width in cells of what an image absorbs of the stripes, and its size beside the cells'."""

_BANDS = 12 * _SMOOTH
"""On both sides of the axis, the cells over which that part falls to a ten-thousandth."""

_SECTORS = 8
"""Groups of views. How far their residuals differ is the error of the mean."""

_LUCK = 2
_LINGERING = 0.5
"""What differs between sectors by over so many times the noise's variance is the specimen. It does
not average out as noise does: this share of it may stay in the mean."""

_MISSED = 1.5
"""The width in cells of the smooth part of that."""

_CONCENTRIC = 1.5
"""What the lesser of two sides of a residual falls short of their power by."""

_UNPAIRED = 3
"""The same for a side that has no other, with a margin: better a ring than a lost wall."""

_ASIDE = 6.0
_STEP = 0.1
"""Cells by which the middle of layers may lie beside the axis, and the steps that it is sought in.
Layers that lie further out move more as the specimen turns, which the sectors then show."""

_MAYBE_LAYERED = 0.4
_LAYERED = 0.55
"""A residual's correlation with its mirror image, from which layers are allowed for, and from which
they are certain. Over half a turn, stripes alone come between the two by chance."""

_THIN_WALL = 6
"""Deviations by which a bend on both sides of the axis must stand out, to be a wall's."""

_RIM = 2
"""Cells at the detector's ends whose bends say more about the image's rim than about them."""

_BROAD = 31
_UNEVEN = 0.5
"""What is broader than so many cells is no stripe: a leaning axis shows other heights on its two
sides. It comes with details of this share of its size."""


class Spikes(NamedTuple):
    """How far each cell stands out from its neighbours, beyond its mirror image about the axis.

    The `variance` is what noise and the specimen could add to that.
    """

    sizes: Array
    variance: Array


class CellOffsets(NamedTuple):
    """What a detector row adds to its readings.

    Attributes
    ----------
    offsets, variance : ndarray
        For each cell in all views; and what noise and the specimen could add to their mean.
    spikes : Spikes
        These show a single bad cell best, since what an image misses is mostly smooth.
    is_layered : bool
        Whether the specimen's own rings outweigh them, so that many stay hidden.
    episodes : sequence of Episode
        What it adds besides, in some views only.
    """

    offsets: Array
    variance: Array
    spikes: Spikes
    is_layered: bool
    episodes: Sequence[Episode] = ()


def _cells_deviation(profile: Array, center: float, grain: int = 1) -> float:
    """How far a profile's neighbouring grains differ, but for what its two sides have in common."""
    bends = differences(profile, 2, grain)
    center -= (len(profile) - len(bends)) / 2
    opposite = 2 * center - np.arange(len(bends))
    is_paired = has_mirror_image(len(bends), center)
    unlike = np.where(is_paired, (bends - resampled(bends, opposite)) / 2**0.5, bends)
    return float(min(robust_deviation(bends), robust_deviation(unlike)))


def _bends(lines: Array) -> Array:
    """Second differences from cell to cell."""
    return np.diff(lines, 2, prepend=lines[..., :1], append=lines[..., -1:])


def _concentric(profile: Array, shadow: Array, center: float) -> Array:
    """The power that walls and layers about the axis may have in a residual's profile.

    They bend the `shadow` too, and both on both sides of the axis. Where the other side is off the
    detector, all that is wider than a cell may be one of them.
    """
    from scipy.ndimage import gaussian_filter1d

    walls = gaussian_filter1d(_bends(gaussian_filter1d(shadow, 1, mode="nearest")) ** 2, NEAR)
    paired = _CONCENTRIC * mirrored_power(profile, center)[0]
    paired += np.minimum(walls, mirrored(walls, center))
    alone = _UNPAIRED * gaussian_filter1d(running_median(profile, 3) ** 2, NEAR) + walls
    return np.where(has_mirror_image(len(profile), center), paired, alone)


def _thin_walls(mean: Array, center: float) -> Array:
    """The variance that a thin wall adds to the mean of all views, by where it falls in a cell."""
    from scipy.ndimage import maximum_filter1d

    bends = _bends(mean)
    nearby = maximum_filter1d(np.abs(bends), 3)
    both = np.minimum(nearby, mirrored(nearby, center))
    return np.where(both > _THIN_WALL * robust_deviation(bends), both, 0) ** 2


def _spikes(bends: Array, variance: Array, concentric: Array, center: float) -> Spikes:
    """Each bend beyond those at its mirror image, which takes most of a layer's with it."""
    from scipy.ndimage import maximum_filter1d

    sizes = np.abs(bends)
    sizes -= mirrored(maximum_filter1d(sizes, 3), center)
    sizes[:_RIM] = 0
    sizes[-_RIM:] = 0
    left = np.where(has_mirror_image(len(bends), center), UNLIKE**2 / 2, 1)
    return Spikes(np.maximum(sizes, 0), variance + left * concentric)


def _middle_of_layers(profile: Array, center: float, *, is_closed: bool) -> tuple[float, float]:
    """Where a profile is most like its mirror image, and their correlation.

    Over half a turn, layers that are a little beside the axis stay on one side of it.
    """
    middles = center + (np.zeros(1) if is_closed else np.arange(-_ASIDE, _ASIDE, _STEP))
    places = 2 * middles[:, None] - np.arange(len(profile))
    own = profile.clip(*np.percentile(profile, [10, 90]))  # a few strong stripes must not decide
    others = resampled(np.broadcast_to(own, places.shape), places)
    others *= (places >= 0) & (places <= len(profile) - 1)
    likeness = np.sum(others * own, axis=1) / (np.sum(own**2) or 1)
    return float(middles[likeness.argmax()]), float(likeness.max())


def _variance_of_mean(residual: Array) -> Array:
    from scipy.ndimage import gaussian_filter1d

    spread = in_blocks(residual, _SECTORS).var(axis=0, ddof=1)
    by_noise = np.mean(np.diff(residual, axis=0) ** 2, axis=0) / 2 * _SECTORS / len(residual)
    spread, by_noise = gaussian_filter1d([spread, by_noise], NEAR)
    return spread / _SECTORS + _LINGERING * np.maximum(spread - _LUCK * by_noise, 0)


def tempered(variance: Array) -> Array:
    """Return each cell's variance drawn towards the usual one, since sectors may agree by luck."""
    return (variance + np.median(variance)) / 2


def _smooth_noise(places: Array, sizes: Array, width: float) -> Array:
    """The covariance, in bands, of noise that is smoothed by a Gaussian of this width."""

    def following(values: Array) -> Array:
        return sliding_window_view(np.pad(values, (0, _BANDS - 1)), _BANDS)

    apart = (places[:, None] - following(places)) / (2 * width)
    return sizes[:, None] * following(sizes) * np.exp(-(apart**2))


def detectors_share(
    residual: Array, shadow: Array, center: float, *, is_closed: bool
) -> CellOffsets:
    """Return the part of what an image leaves unexplained that is due to the cells' offsets.

    Parameters
    ----------
    residual : ndarray
        ``[view, cell]``, in order of angle.
    shadow : ndarray
        The image's mean projection. A strong prior may have smoothed away much of a wall about the
        axis, but what it has kept shows where that is.
    center : float
        The detector index of the axis.
    is_closed : bool
        Whether the scan is a full turn, so that what the image has absorbed has a mirror image.
    """
    from scipy.ndimage import gaussian_filter1d

    mean = residual.mean(axis=0)
    trend = gaussian_filter1d(running_median(mean, _BROAD), _BROAD / 6, mode="nearest")
    profile = mean - trend
    # What the image misses is mostly smooth from cell to cell, and hides no narrow stripe.
    bends = differences(np.pad(residual, ((0, 0), (1, 1)), "reflect"), 2)
    rough = _variance_of_mean(bends)
    smooth = np.maximum(_variance_of_mean(residual) - rough, 0) + (_UNEVEN * trend) ** 2
    middle, likeness = _middle_of_layers(profile, center, is_closed=is_closed)
    # Layers may lie beside the axis while the tube around them does not.
    middles = [center, middle] if likeness > _MAYBE_LAYERED and not is_closed else [center]
    rings = [_concentric(profile, shadow, one) for one in middles]
    thin_walls = _thin_walls(shadow + mean, center)
    spikes = _spikes(bends.mean(axis=0), tempered(rough) + thin_walls, rings[0], center)
    rough += thin_walls
    if not (gain := min(_cells_deviation(profile, one) for one in middles)):
        return CellOffsets(np.zeros_like(profile), rough + smooth, spikes, False)
    # In the order of their radii, mirror images are neighbours.
    order = np.argsort(np.abs(np.arange(len(profile)) - center), kind="stable")
    places = order - center
    absorbed = np.full(len(order), _ABSORBED * gain)
    pairs = zip(middles, np.sqrt(rings), strict=True)
    noise = as_bands(sum(from_radius(order - one, sizes[order]) for one, sizes in pairs), _BANDS)
    noise[:, 0] += rough[order]
    noise += _smooth_noise(places, np.sqrt(smooth[order]), _MISSED)
    noise += _smooth_noise(np.abs(places) if is_closed else places, absorbed, _SMOOTH)
    shapes = stripe_shapes(len(profile))
    traces = shapes[order].sorted_indices()
    power = np.max(rings, axis=0)
    # A scintillator blurs its own flaws as it does the noise, which makes them seem slight.
    if (grain := grain_of(residual).cells) > 1:
        gain = max(gain, min(_cells_deviation(profile, one, grain) for one in middles))
    sizes = stripe_sizes(traces, profile[order], noise, gain, np.median(power) ** 0.5)
    return CellOffsets(shapes @ sizes, rough + smooth + power, spikes, likeness > _LAYERED)
