"""Filters that the corrections share. NaN marks a dropped ray."""

from functools import reduce
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.projection.gaps import interpolate_gaps as interpolate_gaps


def running_median(values: Array, width: int) -> Array:
    """Return the median of each `width` neighbours along the last axis."""
    from scipy.ndimage import median_filter

    rows = values.reshape(-1, values.shape[-1])
    # One long row takes SciPy's fast path, and the padding keeps the rows apart.
    padded = rows.take(np.arange(-(width // 2), rows.shape[1] + width // 2), axis=1, mode="clip")
    medians = median_filter(padded.ravel(), width).reshape(padded.shape)
    return medians[:, width // 2 : width // 2 + rows.shape[1]].reshape(values.shape)


def binned(values: Array, factor: int, axis: int) -> Array:
    """Average each `factor` neighbours along an axis, passing over NaN; a remainder is cut off."""
    if factor == 1:
        return values
    values = np.moveaxis(values, axis, -1)
    count = values.shape[-1] // factor
    groups = values[..., : count * factor].reshape(*values.shape[:-1], count, factor)
    with np.errstate(invalid="ignore"):
        # NumPy sums a short last axis slowly, and a masked one more slowly still.
        means = reduce(np.add, np.moveaxis(groups, -1, 0)) / factor
        if (has_gap := ~np.isfinite(means)).any():
            known = np.isfinite(groups[has_gap])
            means[has_gap] = groups[has_gap].sum(axis=-1, where=known) / known.sum(axis=-1)
    return np.moveaxis(means, -1, axis)


def robust_deviation(values: Array, axis: int | None = None) -> Any:
    """Return the standard deviation that the median size of values about zero implies."""
    return 1.4826 * np.median(np.abs(values), axis=axis)


def rms(values: Array) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


def mirrored(values: Array, center: float) -> Array:
    """Reflect a profile about a position; what has no mirror image becomes 0."""
    places = np.arange(len(values))
    return np.interp(2 * center - places, places, values, left=0, right=0)


def has_mirror_image(cells: int, center: float) -> Array:
    """Mark the cells whose mirror image about a position is on the detector."""
    places = 2 * center - np.arange(cells)
    return (places >= 0) & (places <= cells - 1)


def in_blocks(values: Array, most: int) -> Array:
    """Average neighbours along the first axis, down to at most `most` even blocks."""
    starts = np.unique(np.arange(most) * len(values) // most)
    lengths = np.diff(starts, append=len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.add.reduceat(values, starts, dtype=np.float64) / lengths
