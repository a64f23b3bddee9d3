"""Filtered back-projection of volumes: Feldkamp's, and a rough one for other scans."""

import math
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.geometry import ConeBeam, SolidBeam
from artrecon.kernels.simd.vectors import whole_vectors
from artrecon.kernels.views.backprojection import backproject_cone
from artrecon.machine import in_threads, thread_count
from artrecon.projection.choice import traced_system
from artrecon.projection.filtering import filtered_beyond, ray_weights, with_margins
from artrecon.projection.rays import solid, spans
from artrecon.projection.systems import aligned_zeros

_VIEWS = 8


def _upright(projections: Array, geometry: ConeBeam) -> Array:
    """What the detector would have seen without its roll."""
    from scipy.ndimage import affine_transform

    cos = math.cos(math.radians(geometry.roll))
    sin = math.sin(math.radians(geometry.roll))
    aspect = geometry.row_spacing / geometry.detector_spacing
    turn = np.array([[cos, sin / aspect], [-sin * aspect, cos]])
    pivot = np.array([geometry.center_row, geometry.center])
    offset = pivot - turn @ pivot
    return np.stack([affine_transform(one, turn, offset, mode="nearest") for one in projections])


def _cosines(geometry: SolidBeam, view: int) -> Array:
    """Of the angle between each ray and the detector's normal."""
    ways = geometry.lines(view, np.arange(geometry.rows)[:, None], np.arange(geometry.detectors))[1]
    normal = np.cross(*geometry.poses[view, 2:])
    return np.abs(ways @ normal) / np.linalg.norm(ways, axis=-1) / np.linalg.norm(normal)


def _maps(geometry: ConeBeam, beyond: int) -> Array:
    """From a voxel's indices to its place on the widened detector, as the kernel takes them."""
    source, middle, across, down = np.moveaxis(solid(geometry, (0, 0, 0)).poses, 1, 0)
    corner = middle - down * (geometry.rows - 1) / 2
    corner -= across * ((geometry.detectors - 1) / 2 + beyond)
    inverse = np.linalg.inv(np.stack([down, across, corner - source], axis=-1))
    return np.concatenate([inverse, -inverse @ source[..., None]], -1) * geometry.magnification


def _feldkamp(projections: Array, geometry: ConeBeam, threads: int) -> Array:
    if geometry.roll:
        projections = _upright(projections, geometry)
        geometry = replace(geometry, roll=0)
    slices, height, size = geometry.image_shape
    shape = slices, height, size
    cells = geometry.detectors
    reach = 1.8 * max(geometry.grid.half_widths) / geometry.cell_at_axis
    beyond = int(np.clip(reach - min(geometry.center, cells - geometry.center), 0, cells))
    shares = (ray_weights(geometry.middle_fan()) / geometry.cell_at_axis).astype(np.float32)
    cosines = _cosines(geometry, 0).astype(np.float32)
    maps = _maps(geometry, beyond)
    out = aligned_zeros((height, size, whole_vectors(slices)), np.float32)

    def add(views: slice) -> None:
        filtered = filtered_beyond(projections[views] * cosines * shares[views, None], beyond)
        data = with_margins(filtered.transpose(0, 2, 1)), (cells + 2 * beyond, geometry.rows)
        in_threads(
            lambda rows: backproject_cone(*data, maps[views], out.ravel(), shape, rows),
            spans(height, threads),
            threads,
        )

    for first in range(0, geometry.views, _VIEWS):
        add(slice(first, first + _VIEWS))
    volume = np.empty(geometry.image_shape, np.float32)
    for row in range(height):
        volume[:, row] = out[row, :, :slices].T
    return volume


def fbp_of_volume(projections: Array, geometry: SolidBeam, threads: int | None = None) -> Array:
    """Return FDK's volume. Off a circle, each voxel takes the mean of the views that see it."""
    if isinstance(geometry, ConeBeam) and geometry.is_circular:
        return _feldkamp(projections, geometry, thread_count(threads))
    system = traced_system(geometry, "joseph", np.float32)
    filtered = np.stack(
        [filtered_beyond(one * _cosines(geometry, n), 0) for n, one in enumerate(projections)]
    )
    total, cover = (system.back(one.ravel()) for one in (filtered, np.ones_like(filtered)))
    scale = math.pi / geometry.cell_at_axis * math.cos(math.radians(getattr(geometry, "tilt", 0)))
    return np.array(system.image(total * scale / np.maximum(cover, 1e-3 * cover.max())))
