"""Filtered back-projection of volumes: Feldkamp's, and a rough one for other scans."""

import math
from dataclasses import fields, replace

import numpy as np

from artrecon.arrays import Array
from artrecon.geometry import ConeBeam, FanBeam, SolidBeam
from artrecon.geometry.checks import GeometryError
from artrecon.kernels.simd.spacing import margin_for
from artrecon.kernels.simd.vectors import whole_vectors
from artrecon.kernels.views.backprojection import backproject_cone
from artrecon.machine import in_threads, thread_count
from artrecon.projection.choice import traced_system
from artrecon.projection.filtering import filtered_beyond, ray_weights, with_margins
from artrecon.projection.rays import solid, spans
from artrecon.projection.systems import aligned_zeros

_VIEWS = 16
"""Back-projected together, so that each pass over the volume does much."""

_SPANS_FOR_A_THREAD = 4
"""The rows through the middle of a disc take longer, so the threads need small shares."""

_SAME_PLACE = 1e-3
"""Cells by which the poses of a scan may stray from a circle."""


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


def middle_fan(geometry: SolidBeam) -> FanBeam | None:
    """Return the fan in the plane of a source that circles opposite an upright detector."""
    if geometry.is_parallel or not geometry.is_upright:
        return None
    source, middle, across, _ = geometry.poses[0, :, :2]
    radius = float(np.hypot(*source))
    spacing = float(np.hypot(*across))
    try:
        fan = FanBeam(
            geometry.size,
            geometry.angles,
            geometry.detectors,
            center=(geometry.detectors - 1) / 2 + (source - middle) @ across / spacing**2,
            pixel_size=geometry.pixel_size,
            detector_spacing=spacing,
            height=geometry.height,
            offset=geometry.grid.offset[:2],
            source_origin=radius,
            source_detector=(source - middle) @ source / radius,
        )
    except GeometryError:
        return None
    circle = ConeBeam(**{one.name: getattr(fan, one.name) for one in fields(fan)}).poses
    circle = np.concatenate(
        [circle[..., :2], np.tile(geometry.poses[0, :, 2:], (len(circle), 1, 1))], -1
    )
    return fan if np.allclose(circle, geometry.poses, 0, _SAME_PLACE * spacing) else None


def _maps(geometry: SolidBeam, above: int, beyond: int) -> Array:
    """From a voxel's indices to its place on the widened detector, as the kernel takes them."""
    source, middle, across, down = np.moveaxis(solid(geometry, (0, 0, 0)).poses, 1, 0)
    corner = middle - down * ((geometry.rows - 1) / 2 + above)
    corner -= across * ((geometry.detectors - 1) / 2 + beyond)
    inverse = np.linalg.inv(np.stack([down, across, corner - source], axis=-1))
    return np.concatenate([inverse, -inverse @ source[..., None]], -1)


def _corners(geometry: SolidBeam) -> Array:
    """The volume's corners, as columns that `_maps` take."""
    slices, rows, columns = (np.array([0, count - 1]) for count in geometry.image_shape)
    return np.stack(np.broadcast_arrays(*np.ix_(slices, rows, columns), 1)).reshape(4, -1)


def _rows_beyond(geometry: SolidBeam) -> tuple[int, int]:
    """The rows that the detector lacks, above and below, to see all of the volume in every view."""
    heights = _maps(geometry, 0, 0)[0]
    corners = _corners(geometry)
    places = (heights[0] @ corners) / (heights[2] @ corners)
    lacking = np.clip([-places.min(), places.max() + 1 - geometry.rows], 0, geometry.rows)
    return math.ceil(lacking[0]) + 1, math.ceil(lacking[1]) + 1


def feldkamp(
    projections: Array, geometry: SolidBeam, threads: int, within: Array | None = None
) -> Array:
    """Return FDK's volume as ``[row, column, slice]``, for a scan that has a `middle_fan`.

    With a mask of the pixels to work `within`, it serves a solver, which wants a value in each of
    their voxels: the first and the last row are then repeated beyond the detector.
    """
    fan = middle_fan(geometry)
    assert fan is not None
    slices, height, size = geometry.image_shape
    cells = geometry.detectors
    cell = fan.detector_spacing / fan.magnification
    reach = 1.8 * max(geometry.grid.half_widths) / cell
    beyond = int(np.clip(reach - min(fan.center, cells - fan.center), 0, cells))
    repeats = _rows_beyond(geometry) if within is not None else (0, 0)
    frame = cells + 2 * beyond, geometry.rows + sum(repeats)
    shares = (ray_weights(fan) / cell).astype(np.float32)
    cosines = _cosines(geometry, 0).astype(np.float32)
    maps = _maps(geometry, repeats[0], beyond) * fan.magnification
    out = aligned_zeros((height, size, whole_vectors(slices)), np.float32)
    margin = margin_for(np.max(maps[:, 0, :1] / (maps[:, 2] @ _corners(geometry))))
    wanted = np.ones((height, size), bool) if within is None else within

    def filtered(view: int) -> Array:
        rows = filtered_beyond(projections[view] * cosines * shares[view], beyond)
        return with_margins(np.pad(rows.T, ((0, 0), repeats), "edge"))

    def add(views: range) -> None:
        lines = np.concatenate(in_threads(filtered, views, threads))
        given = lines, frame, maps[views], out.ravel(), (slices, height, size)
        line = len(lines) // (len(views) * frame[0])

        def add_to(rows: tuple[int, int]) -> None:
            between = aligned_zeros((line + 2 * margin,), np.float32)
            backproject_cone(*given, rows, wanted, between)

        in_threads(add_to, spans(height, _SPANS_FOR_A_THREAD * threads), threads)

    for first in range(0, geometry.views, _VIEWS):
        add(range(geometry.views)[first : first + _VIEWS])
    return out[..., :slices]


def fbp_of_volume(projections: Array, geometry: SolidBeam, threads: int | None = None) -> Array:
    """Return FDK's volume. Off a circle, each voxel takes the mean of the views that see it."""
    if isinstance(geometry, ConeBeam) and geometry.is_circular and geometry.roll:
        projections = _upright(projections, geometry)
        geometry = replace(geometry, roll=0)
    if middle_fan(geometry) is not None:
        pencils = feldkamp(projections, geometry, thread_count(threads))
        volume = np.empty(geometry.image_shape, np.float32)
        for row, plane in enumerate(pencils):
            volume[:, row] = plane.T
        return volume
    system = traced_system(geometry, "joseph", np.float32)
    filtered = np.stack(
        [filtered_beyond(one * _cosines(geometry, n), 0) for n, one in enumerate(projections)]
    )
    total, cover = (system.back(one.ravel()) for one in (filtered, np.ones_like(filtered)))
    scale = math.pi / geometry.cell_at_axis * math.cos(math.radians(getattr(geometry, "tilt", 0)))
    return np.array(system.image(total * scale / np.maximum(cover, 1e-3 * cover.max())))
