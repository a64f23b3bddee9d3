"""First guesses from whole frames: how the axis lies, and how the views drift along it."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.axis import axis_direction, mass_along_axis
from artrecon.calibration.coarse_volumes import binned_frames
from artrecon.calibration.motion import shifts_along_axis
from artrecon.calibration.rotation_axis import is_center_fixed
from artrecon.calibration.sinograms import SinogramReader
from artrecon.corrections.filters import binned, interpolate_gaps, rms
from artrecon.geometry import ConeBeam, ParallelBeam

_PIXELS = 128
_VIEWS = 16
"""Whole frames that are binned to this width, in so many views, show the axis's direction."""

_FEWEST = 12
_FEWEST_FOR_X_RAYS = 32
"""Binned rows and cells. A microscope's axis can lie anywhere, and a beamline's rarely does."""

OBLIQUE = 1.5
"""Degrees from which a lean is too large to be found by small steps from upright."""

_ROWS = 512
_FIRST_VIEWS = 24
_LEAST_DRIFT = 0.5
"""The rows that masses are binned to, the views that are tested first, and the least shift."""


def _is_parallel_volume(reader: SinogramReader, rows: int) -> bool:
    views, depth, cells = reader.frames.shape
    whole = len(reader.slices) == depth >= rows and min(views, cells) >= _FEWEST
    return whole and isinstance(reader.scan.geometry, ParallelBeam)


def other_leans(reader: SinogramReader, tilt: float) -> list[float]:
    """Return the directions of the axis that are worth trying, besides one near `tilt`."""
    _, depth, cells = reader.frames.shape
    if is_center_fixed(reader):
        return []
    if isinstance(reader.scan.geometry, ConeBeam):
        return [90.0]
    factor = math.ceil(max(depth, cells) / _PIXELS)
    least = factor * (_FEWEST if reader.scan.about.get("tilt_series") else _FEWEST_FOR_X_RAYS)
    if not _is_parallel_volume(reader, least) or cells < least:
        return []
    # Programs disagree on the sign of a label's angle, so only its size is taken.
    label = reader.scan.about.get("tilt_axis")
    frames = binned_frames(reader.with_views(_VIEWS), factor)
    lean = axis_direction(frames, () if label is None else (label, -label))
    is_oblique = lean is not None and min(abs(lean - tilt), abs(lean - 90)) >= OBLIQUE
    return [90.0, lean] if lean is not None and is_oblique else [90.0]


def drift_along_axis(reader: SinogramReader, tilt: float) -> Array | float:
    """Return each view's shift along the axis, by the mass at each height."""
    if not _is_parallel_volume(reader, _FEWEST):
        return 0.0
    _, depth, cells = reader.frames.shape
    factor = math.ceil(depth / _ROWS)
    for views in (_FIRST_VIEWS, len(reader.angles)):
        few = reader.with_views(views)
        means = []
        step = max(1, 2**22 // (depth * cells))
        for first in range(0, len(few.angles), step):
            means.append(mass_along_axis(_frames(few, first, step), tilt))
        shifts = shifts_along_axis(binned(np.vstack(means), factor, 1))
        if shifts is None or rms(shifts) * factor < _LEAST_DRIFT:
            return 0.0
        found = shifts * factor
    return found


def _frames(reader: SinogramReader, first: int, count: int) -> Array:
    return interpolate_gaps(
        reader.with_views(slice(first, first + count)).attenuation(reader.slices).sinograms
    )
