"""Filtered back-projection, as a baseline and as a start."""

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.errors import real_array
from artrecon.geometry import FanBeam, Geometry, SolidBeam
from artrecon.kernels.simd.vectors import LANES, whole_vectors
from artrecon.kernels.views.backprojection import backproject
from artrecon.machine import thread_count
from artrecon.projection.fdk import fbp_of_volume
from artrecon.projection.filtering import filtered_beyond, ray_weights, with_margins
from artrecon.projection.gridding import Gridding
from artrecon.projection.labels import in_usual_order
from artrecon.projection.operators import as_stack
from artrecon.projection.rays import check_model

_HIGHEST = 0.75
"""Cycles for each cell. Linear interpolation passes a tenth there, and next to nothing beyond."""


def fbp(sinogram: ArrayLike, geometry: Geometry, *, threads: int | None = None) -> Array:
    """Reconstruct by filtered back-projection with the ramp filter.

    Parameters
    ----------
    sinogram : array_like
        ``[view, detector]`` or ``[view, slice, detector]``.
    geometry : Geometry
        Any angles; rays that are measured twice are shared out. A circular cone gets FDK. For a
        helix, laminography or free vectors the result is only a rough one.
    threads : int, optional
        All cores by default.

    Returns
    -------
    ndarray
        The image or the volume, in float32.
    """
    check_model(geometry, "joseph")
    data = real_array(in_usual_order(sinogram), "The sinogram")
    as_stack(data, geometry)
    if isinstance(geometry, SolidBeam):
        return fbp_of_volume(data, geometry, threads)
    if not isinstance(geometry, FanBeam):
        return _gridded(data, Gridding(geometry, thread_count(threads), _HIGHEST))
    if data.ndim == 3:
        return np.stack([fan_back_projection(one, geometry) for one in np.moveaxis(data, 1, 0)])
    return fan_back_projection(data, geometry)


def _gridded(data: Array, gridding: Gridding) -> Array:
    if data.ndim == 2:
        return gridding.back(data)
    images = np.empty((data.shape[1], *gridding.geometry.image_shape), np.float32)
    in_lanes = len(images) // LANES * LANES
    for first in range(0, in_lanes, LANES):
        group = np.moveaxis(data[:, first : first + LANES], 1, -1)
        images[first : first + LANES] = np.moveaxis(gridding.back(group), -1, 0)
    for place in range(in_lanes, len(images)):
        images[place] = gridding.back(data[:, place])
    return images


def fan_back_projection(data: Array, geometry: FanBeam) -> Array:
    """Return the filtered back-projection of one slice."""
    cells = geometry.detectors
    spacing = geometry.detector_spacing / geometry.magnification
    rows, columns = geometry.image_shape
    weighted = data * ray_weights(geometry) * geometry.fan().cos / spacing
    # The image's corners need what the filter spreads beyond the detector.
    reach = 2.2 * max(geometry.grid.half_widths) / spacing
    beyond = int(np.clip(reach - min(geometry.center, cells - geometry.center), 0, cells))
    lines = with_margins(filtered_beyond(weighted, beyond))
    bend = geometry.pixel_size / geometry.source_origin
    image = np.zeros((rows, whole_vectors(columns)), np.float32)
    scale = geometry.pixel_size / spacing
    center = geometry.center + beyond
    x, y = geometry.grid.centers()
    corner = x[0] / geometry.pixel_size, y[0] / geometry.pixel_size
    views = lines, cells + 2 * beyond, geometry.turns()
    backproject(*views, scale, center, bend, image.ravel(), (rows, columns), corner)
    return image[:, :columns].copy()
