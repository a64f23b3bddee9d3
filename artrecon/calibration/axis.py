"""The axis of any scan, by which centre and which lean let a reconstruction fit the data best."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.reprojection import Reprojector
from artrecon.corrections.filters import rms
from artrecon.corrections.resampling import shifted
from artrecon.geometry import MAX_SIZE, Geometry


class AxisFit(NamedTuple):
    """A step towards the axis: cells at height 0, and cells per row from there.

    The gains are the shares of the squared misfit that each saves beyond the other.
    """

    shift: float
    slope: float
    shift_gain: float
    slope_gain: float


def fit_axis(
    model: Reprojector, residual: Array, heights: Array | None = None, rise: Array | None = None
) -> AxisFit:
    """Take a Gauss-Newton step on the `residual` of a model's data.

    Most of a wrong axis only smears the image, so its effect on the residual takes another solve.
    The slope needs the slices' `heights`, and is helped by how the data `rise` from row to row.
    """
    from scipy.ndimage import gaussian_filter

    order = np.argsort(model.geometry.angles)
    cells = model.data.shape[2]

    def smooth(values: Array) -> Array:
        return gaussian_filter(values[order], (1, 0, 1)).ravel().astype(float)

    def effect(shifts: Array, change: Any, size: float) -> Array:
        moved = model.residual(shifted(model.data + change, shifts))
        return smooth(shifted(moved, -shifts) - residual) / size  # moved back, so the noise cancels

    effects = [effect(np.array(0.5), 0, 0.5 * model.factor)]
    left = smooth(residual)
    if heights is not None and np.ptp(heights):
        across = (np.arange(cells) - (cells - 1) / 2) * model.factor
        slope = min(
            0.5 * model.factor / np.abs(heights).max(), math.inf if rise is None else 1 / across[-1]
        )
        change = 0 if rise is None else -slope * across * rise
        effects.append(effect(slope * heights / model.factor, change, slope))
    normal = np.einsum("ai,bi->ab", effects, effects)
    pull = -np.einsum("ai,i->a", effects, left)
    inverse = np.linalg.pinv(normal)
    steps = inverse @ pull
    gains = steps**2 / (np.diag(inverse) + 1e-300) / (np.sum(left**2) or 1)
    return AxisFit(*np.pad([steps, gains], ((0, 0), (0, 2 - len(steps)))).ravel().tolist())


def search_center(stack: Array, geometry: Geometry) -> float:
    """Return the best of many centres across the detector, judged on very coarse data."""
    sinogram = stack.mean(axis=1, keepdims=True)
    cells = geometry.detectors
    centers = (cells - 1) / 2 + np.linspace(-1, 1, 13) * cells / 4
    misfits = []
    for center in centers:
        # The image must reach the far end of the detector, wherever the axis is.
        reach = 2 * max(center, cells - center) * geometry.detector_spacing / geometry.magnification
        size = max(geometry.size, int(reach / geometry.pixel_size))
        trial = replace(geometry, center=center, size=min(size, largest_size(geometry)))
        model = Reprojector(sinogram, trial, round(32 * trial.size / geometry.size))
        misfits.append(rms(model.residual(model.data, 12)) / (rms(model.data) or 1))
    best = int(np.argmin(misfits))
    return float(centers[best]) if misfits[best] < 0.7 * misfits[6] else geometry.center


def largest_size(geometry: Geometry) -> int:
    """Return the widest image that the source stays outside of."""
    distance = getattr(geometry, "source_origin", math.inf)
    return int(min(MAX_SIZE, 1.4 * distance / geometry.pixel_size - 2))


def mass_along_axis(frames: Array, degrees: float) -> Array:
    """Return the mean of each of ``[view, row, cell]`` at each height along an axis that leans so.

    Parallel rays show the same mass there from every side.
    """
    from scipy.sparse import coo_array

    rows, cells = np.indices(frames.shape[1:]).reshape(2, -1)
    heights = rows * math.cos(math.radians(degrees)) + cells * math.sin(math.radians(degrees))
    below, share = np.divmod(heights - heights.min(), 1)
    places = np.r_[below, below + 1].astype(int), np.tile(np.arange(len(rows)), 2)
    binning = coo_array((np.r_[1 - share, share], places)).tocsr()
    area = binning.sum(axis=1)
    inside = area > 0.5 * area.max()
    return (binning @ frames.reshape(len(frames), -1).T)[inside].T / area[inside]


def _disagreement(frames: Array, degrees: float) -> float:
    """How much the frames differ in their mass along a supposed axis, however they are shifted."""
    from scipy.ndimage import gaussian_filter1d

    slopes = gaussian_filter1d(mass_along_axis(frames, degrees), 1, order=1, mode="nearest")
    count = slopes.shape[1]
    sizes = np.abs(np.fft.rfft(slopes * np.sqrt(np.hanning(count + 2)[1:-1]), 512))
    return float(sizes.var(axis=0).sum() * frames[0].size / count**2)


def axis_direction(frames: Array, near: Sequence[float] = ()) -> float | None:
    """Find the lean of the axis in degrees, from -45 to 135, in a few ``[view, row, cell]``.

    It is looked for `near` some leans. Without any it is looked for everywhere, and is None unless
    the frames agree clearly better along it than along their columns.
    """
    cost = partial(_disagreement, frames)
    coarse = np.add.outer(near, np.arange(-4, 5, 2)) if len(near) else np.arange(-45, 135, 5)
    best = min(min(coarse.ravel(), key=cost) + np.arange(-3, 3.1, 0.5), key=cost)
    return float((best + 45) % 180 - 45) if len(near) or cost(best) < 0.4 * cost(0) else None
