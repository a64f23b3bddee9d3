"""Where the object lies: the field of view, and the circle that holds the object."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.calibration.axis import largest_size
from artrecon.corrections.filters import interpolate_gaps, running_median
from artrecon.errors import InputError, real_array
from artrecon.geometry import (
    FULL_TURN,
    ConeBeam,
    Geometry,
    Grid,
    ParallelBeam,
    SolidBeam,
    angular_range,
)
from artrecon.projection.operators import as_stack

SHADOW = 0.05
"""Attenuation above this share of the peak is the object's."""


def end_distances(geometry: Geometry) -> Array:
    """Return the distances of the detector's two outer edges from the axis, in pixels."""
    offsets = geometry.fan(np.array([-0.5, geometry.detectors - 0.5])).offset
    return np.abs(offsets) / geometry.pixel_size


def in_one_plane(geometry: Geometry) -> Geometry:
    """Return the scan of one slice that is most like this one."""
    if isinstance(geometry, ConeBeam):
        return geometry.middle_fan()
    if not isinstance(geometry, SolidBeam):
        return geometry
    lengths: Any = {"pixel_size": geometry.pixel_size, "detector_spacing": geometry.cell_at_axis}
    lengths |= {"height": geometry.height, "offset": geometry.grid.offset[:2]}
    plain = geometry.size, geometry.angles, geometry.detectors
    return ParallelBeam(*plain, center=geometry.center, **lengths)


def is_half_acquisition(geometry: Geometry) -> bool:
    """Whether the axis is far to one side and a full turn brings the other half into view."""
    near, far = sorted(end_distances(geometry))
    return bool(angular_range(geometry.angles) > FULL_TURN and near < 0.8 * far)


def natural_size(geometry: Geometry) -> int:
    """Return the pixels across the field of view."""
    if is_half_acquisition(geometry):
        return 2 * math.ceil(end_distances(geometry).max())
    width = geometry.detectors * geometry.detector_spacing / geometry.magnification
    return max(2, round(width / geometry.pixel_size))


def fitted_circle(geometry: Geometry, sinograms: Array) -> tuple[float, float, float]:
    """Return x, y and radius, in pixels, of a circle that touches the edges of every shadow."""
    shadow = running_median(interpolate_gaps(sinograms).max(axis=1), 5)
    level = SHADOW * np.percentile(shadow, 99)
    dark = shadow > level
    cos, sin = geometry.turns()
    rows = []
    for side, inside in (
        (-1, dark.argmax(axis=1)),
        (1, dark.shape[1] - 1 - dark[:, ::-1].argmax(1)),
    ):
        seen = np.flatnonzero(dark.any(axis=1) & (inside > 0) & (inside < dark.shape[1] - 1))
        last = shadow[seen, inside[seen]]
        first = shadow[seen, inside[seen] + side]
        fan = geometry.fan(inside[seen] + side * (last - level) / (last - first))
        normal = (
            cos[seen] * fan.cos + sin[seen] * fan.sin,
            sin[seen] * fan.cos - cos[seen] * fan.sin,
        )
        rows.append(np.column_stack([*normal, np.full(len(seen), side), fan.offset]))
    tangents = np.vstack(rows)
    if len(tangents) < max(3, geometry.views // 2) or level <= 0:
        raise InputError(
            "No circle can be fitted, since the object's edges are not in view. Give --support a"
            " mask file instead."
        )
    circle = np.linalg.lstsq(tangents[:, :3], tangents[:, 3])[0]
    # An object that is not round sticks out of the best fit.
    circle[2] += np.percentile((tangents[:, 3] - tangents[:, :3] @ circle) * tangents[:, 2], 98)
    x, y, radius = circle / geometry.pixel_size
    return float(x), float(y), float(radius)


def disc(grid: Grid | int, x: float, y: float, radius: float) -> Array:
    """Return the mask of the pixels that a circle, given in pixels from the axis, reaches."""
    grid = grid if isinstance(grid, Grid) else Grid((grid, grid))
    across, up = (lengths / grid.spacing for lengths in grid.centers())
    return np.hypot(across - x, up[:, None] - y) <= radius + 0.5


def circular_support(sinogram: ArrayLike, geometry: Geometry) -> Array:
    """Return the mask that ``support="circle"`` uses: a circle around the object's shadows.

    Parameters
    ----------
    sinogram : array_like
        Attenuation, ``[view, detector]`` or ``[view, slice, detector]``.
    geometry : ParallelBeam or FanBeam
        The scan, of any range of angles.

    Returns
    -------
    ndarray
        ``[row, column]``, True inside.
    """
    stack = as_stack(real_array(sinogram, "The sinogram", finite=False), geometry)
    return disc(geometry.grid, *fitted_circle(geometry, stack.astype(float)))


def _margins(outer: tuple[int, ...] | int, inner: tuple[int, ...] | int) -> tuple[int, int]:
    rows, columns = (np.resize(np.ravel(outer)[-2:], 2) - np.resize(np.ravel(inner)[-2:], 2)) // 2
    return rows, columns


def padded(images: Array, shape: tuple[int, ...] | int, mode: Any = "constant") -> Array:
    """Widen images evenly to the rows and columns of a shape."""
    margins = [(margin, margin) for margin in _margins(shape, images.shape)]
    return np.pad(images, [(0, 0)] * (images.ndim - 2) + margins, mode)


def cropped(images: Array, shape: tuple[int, ...] | int) -> Array:
    """Undo `padded`."""
    top, left = _margins(images.shape, shape)
    return images[..., top : images.shape[-2] - top, left : images.shape[-1] - left]


def enclosing_square(geometry: Geometry) -> Geometry:
    """Return the scan of a square about the axis that holds the image, as far as it can."""
    if geometry.grid.is_centered_square:
        return geometry
    around = math.ceil(2 * max(geometry.grid.half_widths) / geometry.pixel_size)
    return geometry.squared(min(around, largest_size(geometry)))
