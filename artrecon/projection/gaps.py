"""Filling dropped rays in, for filters that need every reading."""

import numpy as np

from artrecon.arrays import Array


def _along_lines(sinogram: Array) -> Array:
    """A copy that is interpolated along its last axis, with NaN in lines that have no reading."""
    result = np.array(sinogram, order="C")
    cells = np.arange(sinogram.shape[-1])
    rows = result.reshape(-1, len(cells))
    for number in np.flatnonzero(~np.isfinite(rows).all(axis=1)):
        row = rows[number]
        known = np.isfinite(rows[number])
        row[:] = np.interp(cells, cells[known], row[known]) if known.any() else np.nan
    return result


def interpolate_gaps(sinogram: Array) -> Array:
    """Return a copy with dropped rays interpolated along the detector, for filters to work on.

    A line without any reading is interpolated along the first axis, or else becomes 0.
    """
    result = _along_lines(sinogram)
    if np.isnan(result[..., :1]).any():
        result = np.nan_to_num(_along_lines(result.T).T.copy(), copy=False)
    return result


def fill_gaps(values: Array, known: Array, axes: list[int]) -> None:
    """Interpolate what is not `known` along the first of `axes` on which a line has something."""
    missing = ~known
    for axis in axes:
        lacking = np.moveaxis(missing, axis, -1)
        lines = lacking.any(axis=-1) & ~lacking.all(axis=-1)
        own = np.moveaxis(values, axis, -1)
        own[lines] = _along_lines(np.where(lacking[lines], np.nan, own[lines]))
        lacking[lines] = False
    values[missing] = 0
