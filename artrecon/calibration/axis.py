"""The axis of any scan, by which centre and which lean let a reconstruction fit the data best."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.reprojection import CoarseModel, Reprojector
from artrecon.corrections.filters import rms
from artrecon.corrections.resampling import shifted
from artrecon.geometry import MAX_SIZE, Geometry, order_by_angle

_PROBE = 0.5
"""Coarse cells by which the data are moved, to see what that does: well within their blur."""

_TRIED_CENTERS = 13
_TRIED_PIXELS = 32
"""Across the middle half of the detector, so that one is within a pixel of so coarse an image."""

_CLEARLY_BETTER = 0.7
"""The share of the middle's misfit that another centre must leave."""

_CLEARLY_ALONG = 0.4
"""The share of the frames' disagreement along their columns that another direction must leave."""


class AxisFit(NamedTuple):
    """A step towards the axis: cells at height 0, and cells per row from there.

    The gains are the shares of the squared misfit that each saves beyond the other.
    """

    shift: float
    slope: float
    shift_gain: float
    slope_gain: float


def _lean(model: CoarseModel, heights: Array, rise: Array | None) -> tuple[float, Array]:
    """A slope of the axis to probe with, and the data as the turned frames' rows would be."""
    across = (np.arange(model.data.shape[2]) - (model.data.shape[2] - 1) / 2) * model.factor
    slope = _PROBE * model.factor / np.abs(heights).max()
    if rise is None:
        return slope, model.data
    slope = min(slope, 1 / across[-1])
    return slope, model.data - slope * across * rise


def _residuals_if_moved(model: CoarseModel, probes: list[tuple[Array, Array]]) -> list[Array]:
    """The residuals of some data, each shifted, and moved back so that the noise cancels."""
    moved = model.residuals([shifted(data, shifts).astype(np.float32) for data, shifts in probes])
    return [shifted(one, -shifts) for one, (_, shifts) in zip(moved, probes, strict=True)]


def shift_effects(model: CoarseModel, curves: list[Array]) -> list[Array]:
    """Return how the residual changes for each cell by which the views shift along some curves."""
    probes = [(model.data, way * _PROBE * curve[:, None]) for curve in curves for way in (1, -1)]
    left = _residuals_if_moved(model, probes)
    pairs = zip(left[::2], left[1::2], strict=True)
    return [(forth - back) / (2 * _PROBE * model.factor) for forth, back in pairs]


def axis_effects(
    model: CoarseModel, residual: Array, heights: Array | None = None, rise: Array | None = None
) -> list[Array]:
    """Return how the residual changes for each cell that the axis moves.

    With the slices' `heights`, and perhaps how the data `rise` from row to row, also how it changes
    with the axis's slope. Most of a wrong axis only smears the image, so each takes another solve.
    """
    probes = [(model.data, np.array(way * _PROBE)) for way in (1, -1)]
    if heights is not None:
        slope, turned = _lean(model, heights, rise)
        probes.append((turned, slope * heights / model.factor))
    forth, back, *leaning = _residuals_if_moved(model, probes)
    by_shift = (forth - back) / (2 * _PROBE * model.factor)
    return [by_shift, *((one - residual) / slope for one in leaning)]


def gauss_newton(model: CoarseModel, residual: Array, effects: list[Array]) -> tuple[Array, Array]:
    """Return the steps that cancel a residual, and the share of its square that each saves."""
    from scipy.ndimage import gaussian_filter

    order = order_by_angle(model.geometry.angles)
    # What pixels cannot represent is fine-grained, and what a wrong axis leaves is broad.
    left, *smooth = (
        gaussian_filter(one[order], (1, 0, 1)).ravel().astype(float) for one in (residual, *effects)
    )
    sizes = np.array([rms(one) or 1.0 for one in smooth])
    units = np.array(smooth) / sizes[:, None]
    inverse = np.linalg.pinv(np.einsum("ai,bi->ab", units, units))
    steps = -inverse @ np.einsum("ai,i->a", units, left)
    return steps / sizes, steps**2 / (np.diag(inverse) + 1e-300) / (np.sum(left**2) or 1)


def fit_axis(
    model: CoarseModel, residual: Array, heights: Array | None = None, rise: Array | None = None
) -> AxisFit:
    """Take a Gauss-Newton step on the axis; with the slices' `heights`, on its slope too."""
    is_tall = heights is not None and np.ptp(heights)
    effects = axis_effects(model, residual, heights if is_tall else None, rise)
    found = np.pad(gauss_newton(model, residual, effects), ((0, 0), (0, 2 - len(effects))))
    return AxisFit(*found.ravel().tolist())


def search_center(stack: Array, geometry: Geometry) -> float:
    """Return the best of many centres across the detector, judged on very coarse data."""
    sinogram = stack.mean(axis=1, keepdims=True)
    cells = geometry.detectors
    centers = (cells - 1) / 2 + np.linspace(-1, 1, _TRIED_CENTERS) * cells / 4
    misfits = []
    for center in centers:
        # The image must reach the far end of the detector, wherever the axis is.
        reach = 2 * max(center, cells - center) * geometry.detector_spacing / geometry.magnification
        size = max(geometry.size, int(reach / geometry.pixel_size))
        trial = replace(geometry, center=center, size=min(size, largest_size(geometry)))
        model = Reprojector(sinogram, trial, round(_TRIED_PIXELS * trial.size / geometry.size))
        misfits.append(rms(model.residual(model.data, 12)) / (rms(model.data) or 1))
    best = int(np.argmin(misfits))
    middle = misfits[_TRIED_CENTERS // 2]
    return float(centers[best]) if misfits[best] < _CLEARLY_BETTER * middle else geometry.center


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


def mass_disagreement(frames: Array, degrees: float) -> float:
    """Return how much frames differ in their mass along a supposed axis, whatever their shifts."""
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
    cost = partial(mass_disagreement, frames)
    coarse = np.add.outer(near, np.arange(-4, 5, 2)) if len(near) else np.arange(-45, 135, 5)
    best = min(min(coarse.ravel(), key=cost) + np.arange(-3, 3.1, 0.5), key=cost)
    return (
        float((best + 45) % 180 - 45)
        if len(near) or cost(best) < _CLEARLY_ALONG * cost(0)
        else None
    )
