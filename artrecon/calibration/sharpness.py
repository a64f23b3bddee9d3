"""The rotation axis at which a plain back-projection is sharpest.

A wrong axis smears every edge into a ring or an arc. That spreads the image's gradient over more
pixels, so its mean size grows beside its root mean square.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.axis import largest_size
from artrecon.calibration.field_of_view import is_half_acquisition, natural_size
from artrecon.corrections.filters import binned, interpolate_gaps, rms
from artrecon.corrections.stripes import stripe_offsets
from artrecon.geometry import Geometry, Grid, order_by_angle
from artrecon.projection.fbp import fbp

SHARP_PIXELS = 176
_VIEWS = 360
_SLICES = 2
"""The most of each that a trial image is made from. A wider one is binned, and then cut out."""

_BLUR = 0.7
"""Cells and pixels by which the data and the image are smoothed, so that noise does not decide."""

_STEP = 0.5
_FINE_STEP = 0.2
_FURTHEST = 16
"""In cells: the steps downhill and the last ones, and how many of the first are taken at most."""

_FINER = 4
"""How much narrower the cells are in each round."""


def _gradient(sinogram: Array, geometry: Geometry) -> Array:
    from scipy.ndimage import gaussian_filter

    return np.hypot(*np.gradient(gaussian_filter(fbp(sinogram, geometry, threads=1), _BLUR)))


def _seen(geometry: Geometry) -> Array:
    """Mark the pixels that all directions see, away from the rim that a cut-off object leaves."""
    ends = np.abs(geometry.fan(np.array([0.0, geometry.detectors - 1])).offset)
    reach = ends.max() if is_half_acquisition(geometry) else ends.min()
    x, y = geometry.grid.centers()
    return np.hypot(x, y[:, None]) < reach - 4 * geometry.pixel_size


def _lowest(stack: Array, geometry: Geometry) -> float | None:
    """The sharpest centre near the geometry's, unless the cost falls on and on."""
    seen = _seen(geometry)

    @cache
    def cost(center: float) -> float:
        sizes = [_gradient(one, replace(geometry, center=center))[seen] for one in stack]
        return float(np.mean(sizes)) / (rms(np.array(sizes)) or 1)

    def vertex(center: float, step: float) -> float:
        low, here, high = (cost(center + way * step) for way in (-1, 0, 1))
        bend = low - 2 * here + high
        return (
            center + step * float(np.clip((low - high) / (2 * bend), -1, 1)) if bend > 0 else center
        )

    best = 0
    for _ in range(_FURTHEST // 2 if seen.any() else 0):
        place = min(range(best - 2, best + 3), key=lambda n: cost(geometry.center + n * _STEP))
        if place == best:
            return vertex(vertex(geometry.center + best * _STEP, _STEP), _FINE_STEP)
        best = place
    return None


def _busiest(sinogram: Array, geometry: Geometry, width: float) -> tuple[float, float]:
    """The middle of the square of this width that has the most edges."""
    from scipy.ndimage import uniform_filter

    energy = _gradient(sinogram, geometry) ** 2 * _seen(geometry)
    energy = uniform_filter(energy, max(1, round(width / geometry.pixel_size / 2)), mode="constant")
    row, column = np.unravel_index(energy.argmax(), energy.shape)
    x, y = geometry.grid.centers()
    return float(x[column]), float(y[row])


def sharpest_center(stack: Array, geometry: Geometry) -> float | None:
    """Return the centre near the geometry's that gives the sharpest image, if there is one."""
    from scipy.ndimage import gaussian_filter1d

    views = order_by_angle(geometry.angles)[:: math.ceil(geometry.views / _VIEWS)]
    slices = np.moveaxis(interpolate_gaps(stack[views]), 1, 0)
    slices = slices[np.argsort(-slices.std(axis=(1, 2)))[:_SLICES]]
    slices = slices - np.array([stripe_offsets(one) for one in slices])[:, None]
    geometry = replace(geometry.with_views(views).squared(2), pixel_size=geometry.cell_at_axis)
    width = min(natural_size(geometry), largest_size(geometry))
    factor = math.ceil(width / SHARP_PIXELS)
    trial = geometry.squared(width).binned(factor)
    whole = None
    while True:
        data = gaussian_filter1d(binned(slices, factor, 2), _BLUR, mode="nearest")
        if (found := _lowest(data, trial)) is None:
            return None
        center = (found + 0.5) * factor - 0.5
        if factor == 1:
            return center
        whole = whole or (data[0], replace(trial, center=found))
        factor = math.ceil(factor / _FINER)
        trial = replace(geometry, center=center).binned(factor)
        side = min(SHARP_PIXELS, width // factor)
        middle = np.array(_busiest(*whole, side * trial.pixel_size))
        room = (width // factor - side) * trial.pixel_size / 2
        trial = trial.with_grid(
            Grid((side, side), trial.pixel_size, tuple(middle.clip(-room, room)))
        )
