"""Where the object lies: how large a grid it needs, and the circle that holds it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.calibration.axis import largest_size
from artrecon.calibration.misreadings import coarse_misfit, strongest
from artrecon.corrections.filters import binned, interpolate_gaps, running_median
from artrecon.errors import InputError, real_array
from artrecon.geometry import (
    FULL_TURN,
    HALF_TURN,
    MAX_SIZE,
    ConeBeam,
    FanBeam,
    Geometry,
    Grid,
    ParallelBeam,
    SolidBeam,
    angular_range,
)
from artrecon.projection.operators import as_stack
from artrecon.scans.scan import Scan
from artrecon.scans.values import edge_levels

SHADOW = 0.05
"""Attenuation above this share of the peak is the object's."""

CUT_OFF = "the object is wider than the detector"

_WIDEST = 2
"""Fields of view across a grid, beyond which a run costs too much to be taken unasked."""

_TRIAL_PIXELS = 32
_TRIAL_VIEWS = 128
_WIDER = 1.26
"""The most pixels across the field and views in a trial of a grid, and each trial's growth."""

_FEWEST = 16
"""Views and cells without which a trial says nothing."""

_UNEXPLAINED = 0.03
_BETTER = 0.65
"""A grid is widened if it leaves this share of the data, and a wider one leaves only the second
share of that. More pixels alone gain far less."""

_STEEPEST = math.cos(math.radians(75))
"""No holder of a flat section tilts further."""


def _ends(geometry: Geometry) -> Array:
    """The distances of the detector's two outer edges from the axis, in pixels."""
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
    near, far = sorted(_ends(geometry))
    return bool(angular_range(geometry.angles) > FULL_TURN and near < 0.8 * far)


def natural_size(geometry: Geometry) -> int:
    """Return the pixels across the field of view."""
    if is_half_acquisition(geometry):
        return 2 * math.ceil(_ends(geometry).max())
    width = geometry.detectors * geometry.detector_spacing / geometry.magnification
    return max(2, round(width / geometry.pixel_size))


def needed_grid(geometry: Geometry, sinograms: Array) -> tuple[int, str]:
    """Return the size of a grid that holds all of the object, and why if it is larger.

    Matter outside the grid would be piled up on its rim.
    """
    from scipy.ndimage import uniform_filter

    size = geometry.size
    ends = _ends(geometry)
    mean = uniform_filter(interpolate_gaps(sinograms).mean(axis=1), (1, 3), mode="nearest")
    profile = running_median(mean.mean(axis=0), 3)
    peak = np.percentile(mean, 99)
    if peak <= 0:
        return size, ""
    cos, sin, offset = geometry.rays()
    distance = np.abs(offset) / geometry.pixel_size
    missing = distance > (np.abs(cos) + np.abs(sin)) * size / 2 + 1
    levels = np.array(edge_levels(np.stack([profile]))) / peak
    level = levels[ends.argmax()] if is_half_acquisition(geometry) else levels.max()
    # Noise can lift one end's mean only so far.
    doubt = 3 * np.median(np.abs(np.diff(profile))) / peak if len(profile) > 1 else np.inf
    if level > SHADOW + min(doubt, 0.1):
        # The chords of a disc of radius R shrink as sqrt(1 - (u / R)²).
        radius = ends.max() * np.clip(1.1 / math.sqrt(max(1 - level**2, 0.01)), 1.25, _WIDEST)
        reason = CUT_OFF
    elif missing.any() and np.mean(mean[missing]) > 0.01 * peak + 3 * np.std(
        np.diff(mean)
    ) / math.sqrt(missing.sum()):
        radius = ends.max()
        reason = "the object is wider than the image"
    else:
        return size, ""
    if isinstance(geometry, FanBeam):
        radius = min(radius, 0.7 * geometry.source_origin / geometry.pixel_size - 1)
    margin = max(0, math.ceil(radius - size / 2))
    return size + 2 * margin, reason if margin else ""


def _touches_an_end(sinogram: Array) -> bool:
    """Whether a shadow falls on either end of the detector, in a few views at least."""
    broad = binned(interpolate_gaps(sinogram), math.ceil(len(sinogram) / _FEWEST), 0)
    return bool(broad[..., [0, -1]].max() > SHADOW * broad.max())


def widened(geometry: Geometry, sinograms: Array, most: float) -> Geometry:
    """Widen a square grid, to at `most` so many fields of view, if the data then fit far better.

    Grains or a plate can reach far out, however faint their shadows at the detector's ends are.
    """
    field = natural_size(geometry)
    largest = min(most * field, largest_size(geometry))
    factor = math.ceil(field * geometry.pixel_size / geometry.cell_at_axis / _TRIAL_PIXELS)
    views = np.argsort(geometry.angles, kind="stable")[:: math.ceil(geometry.views / _TRIAL_VIEWS)]
    one = binned(strongest(sinograms)[views], min(factor, geometry.detectors), 2)

    def misfit(size: int) -> float:
        # Binned here, so that every trial has the same rays.
        trial = geometry.with_views(views).squared(size).binned(factor)
        return coarse_misfit(one, trial, pixels=MAX_SIZE)

    best = size = geometry.size
    # Over less than half a turn, a wider grid would explain wrong angles away too.
    can_tell = angular_range(geometry.angles) >= HALF_TURN and min(one.shape[::2]) >= _FEWEST
    left = misfit(size) if can_tell and _touches_an_end(one) else 0
    while left > _UNEXPLAINED and size + 2 <= largest:
        size += 2 * math.floor((min(_WIDER * size, largest) - size) / 2)
        if (then := misfit(size)) < _BETTER * left:
            best = size
            left = then
    return geometry.squared(best)


def fitted_grid(geometry: Geometry, sinograms: Array) -> tuple[int, str]:
    """Return the `needed_grid`, or a wider one if the data show that it is too small."""
    size, reason = needed_grid(geometry, sinograms)
    wider = widened(geometry.squared(size), sinograms, _WIDEST).size
    return (wider, CUT_OFF) if wider > size else (size, reason)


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


def flat_grid(geometry: Geometry) -> int:
    """Return the columns that the rays cross before they leave a flat specimen's faces."""
    cos, sin, offset = geometry.rays()
    rows = geometry.image_shape[-2]
    # Rays that run along the specimen never leave it, so the grid stops where a section's would.
    reach = (np.abs(offset) / geometry.pixel_size + np.abs(sin) * rows / 2) / np.maximum(
        np.abs(cos), _STEEPEST
    )
    return geometry.size + 2 * max(0, math.ceil(reach.max() - geometry.size / 2))


def _field(geometry: Geometry) -> Geometry:
    return geometry.squared(min(natural_size(geometry), largest_size(geometry)))


def around_object(geometry: Geometry, sinograms: Array) -> Geometry:
    """Return the geometry with a square image that holds the object, by its shadows alone."""
    field = _field(geometry)
    return replace(field, size=needed_grid(field, sinograms)[0])


def holding_object(scan: Scan, geometry: Geometry, sinograms: Array) -> Geometry:
    """Return the geometry with an image that holds the object, whatever size the result has."""
    if "size" in scan.stated:
        return geometry
    field = _field(geometry)
    return replace(field, size=fitted_grid(field, sinograms)[0])


def enclosing_square(geometry: Geometry) -> Geometry:
    """Return the scan of a square about the axis that holds the image, as far as it can."""
    if geometry.grid.is_centered_square:
        return geometry
    around = math.ceil(2 * max(geometry.grid.half_widths) / geometry.pixel_size)
    return geometry.squared(min(around, largest_size(geometry)))
