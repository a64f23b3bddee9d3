"""What stripes look like, and how to tell them from the specimen's own rings.

Every cell is a little off, and a few cells and specks of dust are far off. A layer or a tube about
the axis shows on both sides of it, so whatever has a mirror image is put down to the specimen.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from artrecon.arrays import Array
from artrecon.corrections.filters import has_mirror_image, running_median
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
    is_paired = has_mirror_image(len(profile), middle)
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
