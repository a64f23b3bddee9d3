"""Filters that the corrections share. NaN marks a dropped ray."""

import numpy as np

from artrecon.arrays import Array


def running_median(values: Array, width: int) -> Array:
    """Return the median of each `width` neighbours along the last axis."""
    from scipy.ndimage import median_filter

    rows = values.reshape(-1, values.shape[-1])
    # One long row takes SciPy's fast path, and the padding keeps the rows apart.
    padded = np.pad(rows, ((0, 0), (width // 2, width // 2)), "edge")
    medians = median_filter(padded.ravel(), width).reshape(padded.shape)
    return medians[:, width // 2 : width // 2 + rows.shape[1]].reshape(values.shape)


def interpolate_gaps(sinogram: Array) -> Array:
    """Return a copy with dropped rays interpolated along the detector, for filters to work on."""
    result, cells = sinogram.copy(), np.arange(sinogram.shape[-1])
    for row in result.reshape(-1, len(cells)):
        known = np.isfinite(row)
        if not known.all():
            row[:] = np.interp(cells, cells[known], row[known]) if known.any() else 0
    return result


def binned(values: Array, factor: int, axis: int) -> Array:
    """Average each `factor` neighbours along an axis, passing over NaN; a remainder is cut off."""
    if factor == 1:
        return values
    values = np.moveaxis(values, axis, -1)
    count = values.shape[-1] // factor
    groups = values[..., : count * factor].reshape(*values.shape[:-1], count, factor)
    known = np.isfinite(groups)
    with np.errstate(invalid="ignore"):
        means = groups.sum(axis=-1, where=known) / known.sum(axis=-1, dtype=values.dtype)
    return np.moveaxis(means, -1, axis)
