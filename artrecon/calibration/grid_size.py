"""How large a grid the object needs, which is more than the field of view if it is cut off."""

import math
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.axis import largest_size
from artrecon.calibration.field_of_view import (
    SHADOW,
    end_distances,
    is_half_acquisition,
    natural_size,
)
from artrecon.calibration.reprojection import coarse_misfit, strongest
from artrecon.corrections.filters import binned, interpolate_gaps, running_median
from artrecon.geometry import HALF_TURN, MAX_SIZE, FanBeam, Geometry, angular_range, order_by_angle
from artrecon.scans.scan import Scan
from artrecon.scans.values import edge_levels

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


def _shadow_at_the_ends(geometry: Geometry, profile: Array) -> float:
    """The share of the peak that is left at the detector's ends, or 0 if it may be noise."""
    profile = running_median(profile, 3)
    levels = np.array(edge_levels(np.stack([profile])))
    is_half = is_half_acquisition(geometry)
    level = levels[end_distances(geometry).argmax()] if is_half else levels.max()
    # Noise can lift one end's mean only so far.
    doubt = 3 * np.median(np.abs(np.diff(profile))) if len(profile) > 1 else np.inf
    return float(level) if level > SHADOW + min(doubt, 0.1) else 0.0


def needed_grid(geometry: Geometry, sinograms: Array) -> tuple[int, str]:
    """Return the size of a grid that holds all of the object, and why if it is larger.

    Matter outside the grid would be piled up on its rim.
    """
    from scipy.ndimage import uniform_filter

    size = geometry.size
    ends = end_distances(geometry)
    smooth = uniform_filter(interpolate_gaps(sinograms), (1, 1, 3), mode="nearest")
    mean = smooth.mean(axis=1)
    peak = np.percentile(smooth, 99, axis=(0, 2)).max()
    if peak <= 0:
        return size, ""
    cos, sin, offset = geometry.rays()
    distance = np.abs(offset) / geometry.pixel_size
    missing = distance > (np.abs(cos) + np.abs(sin)) * size / 2 + 1
    # A table, or the foot of a specimen, is cut off in some slices only.
    if level := max(_shadow_at_the_ends(geometry, one / peak) for one in smooth.mean(axis=0)):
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
    views = order_by_angle(geometry.angles)[:: math.ceil(geometry.views / _TRIAL_VIEWS)]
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
        size += 2 * max(1, math.floor((min(_WIDER * size, largest) - size) / 2))
        if (then := misfit(size)) < _BETTER * left:
            best = size
            left = then
    return geometry.squared(best)


def fitted_grid(geometry: Geometry, sinograms: Array) -> tuple[int, str]:
    """Return the `needed_grid`, or a wider one if the data show that it is too small."""
    size, reason = needed_grid(geometry, sinograms)
    wider = widened(geometry.squared(size), sinograms, _WIDEST).size
    return (wider, CUT_OFF) if wider > size else (size, reason)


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
