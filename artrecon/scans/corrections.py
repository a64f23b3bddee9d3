"""From readings to line integrals. A ray that cannot be trusted becomes NaN, and is dropped."""

import numpy as np

from artrecon.scans.sources import Array

STRIPE_WIDTH = 7
"""Detector cells compared in looking for stripes; stripes up to half as wide are found.

A wider window also takes away real structure that is nearly concentric with the axis.
"""


def running_median(values: Array, width: int) -> Array:
    """Return the median of each `width` neighbours along the last axis."""
    from scipy.ndimage import median_filter

    rows = values.reshape(-1, values.shape[-1])
    # One long row takes SciPy's fast path, and the padding keeps the rows apart.
    padded = np.pad(rows, ((0, 0), (width // 2, width // 2)), "edge")
    medians = median_filter(padded.ravel(), width).reshape(padded.shape)
    return medians[:, width // 2 : width // 2 + rows.shape[1]].reshape(values.shape)


def filled(sinogram: Array) -> Array:
    """Return a copy with dropped rays interpolated along the detector, for filters to work on."""
    result, cells = sinogram.copy(), np.arange(sinogram.shape[-1])
    for row in result.reshape(-1, len(cells)):
        known = np.isfinite(row)
        if not known.all():
            row[:] = np.interp(cells, cells[known], row[known]) if known.any() else 0
    return result


def open_beam(flat: Array, dark: Array) -> Array:
    """Return ``flat - dark``, with NaN for cells that see next to nothing of the beam."""
    beam = np.nan_to_num(flat - dark, nan=0, posinf=0, neginf=0)
    alive = beam > np.maximum(0.05 * running_median(beam, 9), 0)
    return np.where(alive, beam, np.nan)


def minus_log(transmission: Array) -> Array:
    """Apply Beer and Lambert's law; zero and negative readings have no logarithm."""
    usable = np.isfinite(transmission) & (transmission > 0)
    return -np.log(transmission, out=np.full_like(transmission, np.nan), where=usable)


def stuck_cells(sinogram: Array) -> Array:
    """Mark cells that give one value in every view, between live ones and far from them."""
    constant = (sinogram == sinogram[0]).all(axis=0)
    live = np.flatnonzero(~constant & np.isfinite(sinogram).any(axis=0))
    if len(sinogram) < 8 or not constant.any() or len(live) < 2:
        return np.zeros_like(constant)
    level, cells = filled(sinogram).mean(axis=0), np.arange(len(constant))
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


def zingers(sinogram: Array, angles: Array) -> Array:
    """Mark readings far brighter than their neighbours, as when a photon hits the camera."""
    from scipy.ndimage import rank_filter

    order = np.argsort(angles, kind="stable")
    values = filled(sinogram[order])
    # The third lowest of nine, so that a zinger two cells wide does not hide itself.
    depth = rank_filter(values, 2, size=3, mode="mirror") - values
    noise = 1.05 * np.median(np.abs(np.diff(values, axis=1)))
    found = np.empty(sinogram.shape, bool)
    found[order] = depth > max(6 * noise, 0.05 * np.percentile(np.abs(values), 99))
    return found


def stripe_offsets(sinogram: Array) -> Array:
    """Return what each cell adds in most views, which would show in the image as a ring."""
    values = filled(sinogram)
    # On a slope a running median returns the value itself, stripe and all. With the slope taken
    # out only stripes and edges are left, and the median keeps the edges.
    slopes = running_median(np.diff(values, axis=1, prepend=values[:, :1]), STRIPE_WIDTH)
    level = values - np.cumsum(slopes, axis=1)
    return np.median(level - running_median(level, STRIPE_WIDTH), axis=0)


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


def hardening_undone(sinogram: Array, coefficients: tuple[float, ...]) -> Array:
    """Return ``c1 p + c2 p² + …`` of each line integral p."""
    return np.polyval([*reversed(coefficients), 0], sinogram).astype(sinogram.dtype)
