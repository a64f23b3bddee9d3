"""Filtered back-projection, as a baseline and as a start."""

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.errors import real_array
from artrecon.geometry import FanBeam, Geometry, SolidBeam
from artrecon.kernels.simd.vectors import whole_vectors
from artrecon.kernels.views.backprojection import backproject
from artrecon.projection.fdk import fbp_of_volume
from artrecon.projection.filtering import filtered_beyond, ray_weights, with_margins
from artrecon.projection.labels import in_usual_order
from artrecon.projection.operators import as_stack
from artrecon.projection.rays import check_model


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
        For FDK; all cores by default.

    Returns
    -------
    ndarray
        The image or the volume, in float32.
    """
    check_model(geometry, "joseph")
    data = real_array(in_usual_order(sinogram), "The sinogram")
    cells = geometry.detectors
    as_stack(data, geometry)
    if isinstance(geometry, SolidBeam):
        return fbp_of_volume(data, geometry, threads)
    if data.ndim == 3:
        return np.stack([fbp(one, geometry) for one in np.moveaxis(data, 1, 0)])
    spacing = geometry.detector_spacing / geometry.magnification
    rows, columns = geometry.image_shape
    weighted = data * ray_weights(geometry) * geometry.fan().cos / spacing
    # The image's corners need what the filter spreads beyond the detector.
    width = 2 * max(geometry.grid.half_widths)
    reach = width / spacing * (0.75 if geometry.kind == "parallel" else 1.1)
    beyond = int(np.clip(reach - min(geometry.center, cells - geometry.center), 0, cells))
    lines = with_margins(filtered_beyond(weighted, beyond))
    bend = geometry.pixel_size / geometry.source_origin if isinstance(geometry, FanBeam) else 0.0
    image = np.zeros((rows, whole_vectors(columns)), np.float32)
    scale = geometry.pixel_size / spacing
    center = geometry.center + beyond
    x, y = geometry.grid.centers()
    corner = x[0] / geometry.pixel_size, y[0] / geometry.pixel_size
    views = lines, cells + 2 * beyond, geometry.turns()
    backproject(*views, scale, center, bend, image.ravel(), (rows, columns), corner)
    return image[:, :columns].copy()
