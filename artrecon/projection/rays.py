"""Ray models: a geometry in the form that the tracing kernels take."""

import math
from typing import Any

import numpy as np

from artrecon.errors import InputError, unknown
from artrecon.geometry import FanBeam, Geometry, SolidBeam
from artrecon.geometry.solid import MOST_VOXELS
from artrecon.kernels.rays.rows import LineRows, StripRows, VoxelRows
from artrecon.kernels.rays.tracing import Beam
from artrecon.kernels.rays.voxels import Solid

MODELS = {
    "line": "the exact length of the ray in each pixel",
    "joseph": "linear interpolation between the two pixels beside the ray",
    "strip": "the area that a detector cell's strip covers, over its width",
}


def check_model(geometry: Geometry | None, model: str) -> None:
    """Refuse what is not a geometry, or not a ray model."""
    if not isinstance(geometry, Geometry):
        kind = type(geometry).__name__
        raise InputError(
            f"The geometry must be one such as ParallelBeam or ConeBeam, not a {kind}."
        )
    if model not in MODELS:
        raise unknown("ray model", model, MODELS)
    if isinstance(geometry, SolidBeam):
        if model == "strip":
            raise InputError("The strip model is for slices; for a volume use joseph or line.")
        geometry.require_view_of_volume()


def precision(dtype: Any) -> np.dtype[Any]:
    """Return `dtype` as float32 or float64, or refuse it."""
    for allowed in (np.float32, np.float64):
        try:
            if np.dtype(dtype) == allowed:
                return np.dtype(allowed)
        except TypeError:
            break
    raise InputError(f"dtype must be float32 or float64, not {dtype}.")


def beam(geometry: Geometry, stride: int) -> Beam:
    """Describe a geometry in pixel units, for images whose rows are `stride` apart."""
    fan = geometry.fan(np.arange(2 * geometry.detectors + 1) / 2 - 0.5)
    pixel = geometry.pixel_size
    rays = *geometry.turns(), fan.cos, fan.sin, fan.offset / pixel
    x, y = geometry.grid.offset
    return Beam(geometry.size, stride, pixel, *rays, geometry.image_shape[0], x / pixel, y / pixel)


def _strip_pixels(geometry: Geometry) -> int:
    """An upper bound on the pixels that a strip meets in one step."""
    width = geometry.detector_spacing / geometry.pixel_size
    if isinstance(geometry, FanBeam):
        width *= 2 / geometry.magnification  # no pixel is twice as far from the source as the axis
    return min(geometry.grid.longest_side, math.ceil(4 * width) + 5)


def solid(geometry: SolidBeam, strides: tuple[int, int, int]) -> Solid:
    """Describe a geometry in the indices of a volume that is stored with these strides."""
    slices, height, size = geometry.image_shape
    if (width := max(strides[0] * slices, strides[1] * height)) > MOST_VOXELS:
        raise InputError(f"At most {MOST_VOXELS:,} voxels can be solved at once; use --bin.")
    places = slice(int(geometry.is_parallel), 2)  # the rest of a pose is directions
    poses = geometry.poses.copy()
    poses[:, places] -= geometry.grid.offset
    poses = poses[..., ::-1] * [-1, -1, 1] / geometry.pixel_size
    poses[:, places] += (np.array(geometry.image_shape) - 1) / 2
    frame = (geometry.rows, geometry.detectors)
    shape = (slices, height, size)
    poses = np.ascontiguousarray(poses)
    return Solid(poses, geometry.is_parallel, *frame, shape, strides, width, geometry.pixel_size)


def voxel_rows(volume: Solid, model: str, dtype: np.dtype[Any], slack: float = 0.0) -> VoxelRows:
    """Return the rays through a volume, as `traced_rows` does."""
    longest = 4 * max(volume.shape) + 1
    scratch = np.empty(longest, np.uint32), np.empty(longest, dtype)
    return VoxelRows(*scratch, volume, model == "line", slack)


def traced_rows(
    geometry: Geometry, model: str, dtype: np.dtype[Any], stride: int, slack: float = 0.0
) -> LineRows | StripRows | VoxelRows:
    """Return rows for the kernels. They hold scratch space, so each thread needs its own."""
    if isinstance(geometry, SolidBeam):
        strides = geometry.image_shape[1] * stride, stride, 1
        return voxel_rows(solid(geometry, strides), model, dtype, slack)
    longest = geometry.grid.longest_side * (_strip_pixels(geometry) if model == "strip" else 2) + 1
    scratch = np.empty(longest, np.uint32), np.empty(longest, dtype)
    if model == "strip":
        return StripRows(*scratch, beam(geometry, stride), slack)
    return LineRows(*scratch, beam(geometry, stride), model == "line", slack)


def spans(count: int, parts: int) -> list[tuple[int, int]]:
    """Cut ``range(count)`` into at most `parts` even ``(first, last)`` pieces."""
    size = -(-count // parts)
    return [(first, min(first + size, count)) for first in range(0, count, max(size, 1))]
