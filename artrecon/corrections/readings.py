"""Finding readings that cannot be trusted, so that their rays are dropped."""

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import interpolate_gaps


def stuck_cells(sinogram: Array) -> Array:
    """Mark cells that give one value in every view, between live ones and far from them."""
    constant = (sinogram == sinogram[0]).all(axis=0)
    live = np.flatnonzero(~constant & np.isfinite(sinogram).any(axis=0))
    if len(sinogram) < 8 or not constant.any() or len(live) < 2:
        return np.zeros_like(constant)
    level, cells = interpolate_gaps(sinogram).mean(axis=0), np.arange(len(constant))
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
    values = interpolate_gaps(sinogram[order])
    # The third lowest of nine, so that a zinger two cells wide does not hide itself.
    depth = rank_filter(values, 2, size=3, mode="mirror") - values
    noise = 1.05 * np.median(np.abs(np.diff(values, axis=1)))
    found = np.empty(sinogram.shape, bool)
    found[order] = depth > max(6 * noise, 0.05 * np.percentile(np.abs(values), 99))
    return found
