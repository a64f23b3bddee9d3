"""What stripes look like, and how to tell them from the specimen's own rings.

Every cell is a little off, and a few cells and specks of dust are far off. A layer or a tube about
the axis shows on both sides of it, so whatever has a mirror image is put down to the specimen.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from artrecon.arrays import Array
from artrecon.corrections.episodes import Episode
from artrecon.corrections.filters import in_blocks, mirrored, robust_deviation, running_median
from artrecon.corrections.resampling import resampled
from artrecon.kernels.banded import add_outer_products, solve_in_place

_BUMPS = {1.3: 0.45, 2.6: 0.35}
"""The widths of the bumps in cells, and their scales beside the deviation of the cells' gains."""

_GAIN_SCALE = 0.3
_HEAVY_TAIL = 1.4
_REWEIGHTINGS = 7
_FIRST_SIZE = 2.2
"""The prior of a stripe: a single cell's scale beside that deviation, the power of its own size by
which its variance grows, the rounds in which that settles, and the scales that it starts from."""

NEAR = 1.6
AROUND = 25
"""Cells over which one edge makes itself felt, and over which the usual level is taken."""

_CHANCE_OF_ONE = 1.5
_CHANCE_OF_MANY = 0.6
_MANY = 41
"""The likeness to its mirror image that a profile of random stripes can have, as a share of the
power in which the two differ: at one layer, and over most of so many cells."""

_LAYERED = 0.8
"""The share of those cells that must be alike, for a specimen to have many layers."""

_OUTLYING = 2.5
"""How many times the usual difference between the two sides is still noise, and no stripe."""

_GENEROUS = 4
"""Many layers are granted so many times the power that they show: better a ring than a lost
layer."""

UNLIKE = 0.25
"""The share of a layer's strength by which its two sides may differ, as cells sample them."""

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


_ASIDE = 6.0
_STEP = 0.1
"""Cells by which the middle of layers may lie beside the axis, and the steps that it is sought in.
Further out, they move by a whole layer as the specimen turns."""

_ALIKE = 0.4
"""The correlation with its mirror image from which a residual is mostly layers. Stripes alone
reach about half of that."""

_THIN_WALL = 6
"""Deviations by which a bend on both sides of the axis must stand out, to be a wall's."""

_BROAD = 31
_UNEVEN = 0.5
"""What is broader than so many cells is no stripe: a leaning axis shows other heights on its two
sides. It comes with details of this share of its size."""


def bumps(cells: int, width: float) -> Any:
    """Return a Gaussian bump of height 1 about each cell."""
    near = np.arange(-round(3 * width), round(3 * width) + 1)
    heights = np.exp(-0.5 * (near / width) ** 2)
    return sparse.diags_array(heights, offsets=near, shape=(cells, cells), format="csr")


@lru_cache(8)
def stripe_shapes(cells: int) -> Any:
    """Return as sparse columns each single cell, and then each bump."""
    shapes = [sparse.eye_array(cells), *(bumps(cells, width) for width in _BUMPS)]
    return sparse.hstack(shapes, "csc").sorted_indices()


def mirrored_power(profile: Array, middle: float) -> tuple[Array, bool]:
    """Return the power that a profile shares with its mirror image, and whether it is layered."""
    from scipy.ndimage import gaussian_filter1d, uniform_filter1d

    places = 2 * middle - np.arange(len(profile))
    is_paired = (places >= 0) & (places <= len(profile) - 1)
    # Any round object's slow slope is mirrored, and no stripe looks like it.
    profile = profile - gaussian_filter1d(running_median(profile, AROUND), 4 * NEAR)
    other = resampled(profile, places)
    # A strong stripe on one side must not hide the layers around it.
    reach = _OUTLYING * running_median(np.abs(profile - other), AROUND)
    own = np.minimum(np.abs(profile - other), reach) ** 2 / 2 * is_paired
    shared = np.sign(profile * other) * np.minimum(np.abs(profile), np.abs(other)) ** 2 * is_paired
    one = np.maximum(gaussian_filter1d(shared - _CHANCE_OF_ONE * own, NEAR), 0)
    shared, own = (gaussian_filter1d(power, 2 * NEAR) for power in (shared, own))
    is_alike = shared > _CHANCE_OF_MANY * own
    if uniform_filter1d(1.0 * is_alike, _MANY, mode="constant").max() < _LAYERED:
        return one, False
    return np.maximum(one, _GENEROUS * running_median(shared, _MANY)), True


def as_bands(matrix: Any, width: int = 1) -> Array:
    """Return a symmetric matrix in at least so many bands."""
    upper = sparse.triu(matrix, format="coo")
    apart = upper.col - upper.row
    bands = np.zeros((matrix.shape[0], max(width, apart.max(initial=0) + 1)))
    bands[upper.row, apart] = upper.data
    return bands


def stripe_sizes(
    traces: Any, observed: Array, noise: Array, gain: float, least: float = 0
) -> Array:
    """Return the likeliest size of each of the `stripe_shapes`.

    Parameters
    ----------
    traces : sparse matrix
        What each shape adds to the `observed` values, in columns with sorted indices.
    noise : ndarray
        The covariance of all else in those values, `as_bands`.
    gain, least : float
        The deviation of the cells' offsets, and the least scale of a single bad cell.
    """
    cells = traces.shape[1] // (1 + len(_BUMPS))
    reach = traces.indices[traces.indptr[1:] - 1] - traces.indices[traces.indptr[:-1]]
    noise = np.pad(noise, ((0, 0), (0, max(0, reach.max() + 1 - noise.shape[1]))))
    scales = gain * np.repeat([_GAIN_SCALE, *_BUMPS.values()], cells)
    scales[:cells] = np.maximum(scales[:cells], least)  # or layers would hide a bad cell for good
    white = gain**2 * (np.arange(len(scales)) < cells)
    sizes = _FIRST_SIZE * scales
    across = traces.T
    for _ in range(_REWEIGHTINGS):
        # Reweighting gives each shape a heavy tail: most stay at zero, and a few are large.
        variances = white + scales**2 * np.abs(sizes / scales) ** _HEAVY_TAIL
        covariance = noise.copy()
        add_outer_products(traces.indptr, traces.indices, traces.data, variances, covariance)
        pull = observed.copy()
        solve_in_place(covariance, pull)
        sizes = variances * (across @ pull)
    return sizes


def from_radius(offsets: Array, sizes: Array) -> Any:
    """Return the covariance of values at some offsets from the axis, if each radius has its own.

    Each is interpolated from a random profile along the radius, and multiplied by its size.
    """
    inner, share = np.divmod(np.abs(offsets), 1)
    weights = np.r_[1 - share, share] * np.tile(sizes, 2)
    places = np.tile(np.arange(len(offsets)), 2), np.r_[inner, inner + 1].astype(int)
    interpolation = sparse.coo_array((weights, places)).tocsr()
    return interpolation @ interpolation.T + sparse.diags_array((UNLIKE * sizes) ** 2)


class CellOffsets(NamedTuple):
    """What a detector row adds to its readings.

    Attributes
    ----------
    offsets, variance : ndarray
        For each cell in all views; and what noise and the specimen could add to their mean.
    is_layered : bool
        Whether the specimen's own rings outweigh them, so that many stay hidden.
    episodes : sequence of Episode
        What it adds besides, in some views only.
    """

    offsets: Array
    variance: Array
    is_layered: bool
    episodes: Sequence[Episode] = ()


def _cells_deviation(profile: Array, center: float) -> float:
    """How far a profile's neighbouring cells differ, but for what its two sides have in common."""
    bends = np.diff(profile, 2) / 6**0.5
    opposite = 2 * (center - 1) - np.arange(len(bends))
    is_paired = (opposite >= 0) & (opposite <= len(bends) - 1)
    unlike = np.where(is_paired, (bends - resampled(bends, opposite)) / 2**0.5, bends)
    return float(min(robust_deviation(bends), robust_deviation(unlike)))


def _walls(shadow: Array, center: float) -> Array:
    """The power of the sharp bends that a shadow has on both sides of the axis."""
    from scipy.ndimage import gaussian_filter1d

    bends = np.diff(np.pad(gaussian_filter1d(shadow, 1, mode="nearest"), 1, "edge"), 2)
    power = gaussian_filter1d(bends**2, NEAR)
    return np.minimum(power, mirrored(power, center))


def _thin_walls(mean: Array, center: float) -> Array:
    """The variance that a thin wall adds to the mean of all views, by where it falls in a cell."""
    from scipy.ndimage import maximum_filter1d

    bends = np.diff(np.pad(mean, 1, "edge"), 2)
    nearby = maximum_filter1d(np.abs(bends), 3)
    both = np.minimum(nearby, mirrored(nearby, center))
    return np.where(both > _THIN_WALL * robust_deviation(bends), both, 0) ** 2


def _middle_of_layers(profile: Array, center: float, *, is_closed: bool) -> float | None:
    """Where a profile is most like its mirror image, if it is much like it at all.

    Over half a turn, layers that are a little beside the axis stay on one side of it.
    """
    middles = center + (np.zeros(1) if is_closed else np.arange(-_ASIDE, _ASIDE, _STEP))
    places = 2 * middles[:, None] - np.arange(len(profile))
    own = profile.clip(*np.percentile(profile, [10, 90]))  # a few strong stripes must not decide
    others = resampled(np.broadcast_to(own, places.shape), places)
    others *= (places >= 0) & (places <= len(profile) - 1)
    likeness = np.sum(others * own, axis=1) / (np.sum(own**2) or 1)
    return float(middles[likeness.argmax()]) if likeness.max() > _ALIKE else None


def _variance_of_mean(residual: Array) -> Array:
    from scipy.ndimage import gaussian_filter1d

    spread = in_blocks(residual, _SECTORS).var(axis=0, ddof=1)
    by_noise = np.mean(np.diff(residual, axis=0) ** 2, axis=0) / 2 * _SECTORS / len(residual)
    spread, by_noise = gaussian_filter1d([spread, by_noise], NEAR)
    return spread / _SECTORS + _LINGERING * np.maximum(spread - _LUCK * by_noise, 0)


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
    bends = np.diff(np.pad(residual, ((0, 0), (1, 1)), "reflect"), 2) / 6**0.5
    rough = _variance_of_mean(bends)
    smooth = np.maximum(_variance_of_mean(residual) - rough, 0) + (_UNEVEN * trend) ** 2
    rough += _thin_walls(shadow + mean, center)
    middle = _middle_of_layers(profile, center, is_closed=is_closed)
    # Layers may lie beside the axis while the tube around them does not.
    middles = [center] if middle is None or is_closed else [center, middle]
    if not (gain := min(_cells_deviation(profile, one) for one in middles)):
        return CellOffsets(np.zeros_like(profile), rough + smooth, False)
    rings = [_CONCENTRIC * mirrored_power(profile, one)[0] + _walls(shadow, one) for one in middles]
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
    sizes = stripe_sizes(traces, profile[order], noise, gain, np.median(power) ** 0.5)
    return CellOffsets(shapes @ sizes, rough + smooth + power, middle is not None)
