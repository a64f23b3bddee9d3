"""First guesses from whole frames: how the axis lies, and how the views drift along it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.axis import axis_direction, mass_along_axis, mass_disagreement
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

_MORE_ENCLOSED = 0.5
_STEADIER = 2
"""How much more a specimen must end within the frames one way than the other, where 1 is wholly;
and how many times steadier its mass must be one way. With less, a sign abstains."""

_ROWS = 512
_FIRST_VIEWS = 24
_LEAST_DRIFT = 0.5
"""The rows that masses are binned to, the views that are tested first, and the least shift."""


def _is_parallel_volume(reader: SinogramReader, rows: int) -> bool:
    views, depth, cells = reader.frames.shape
    whole = len(reader.slices) == depth >= rows and min(views, cells) >= _FEWEST
    return whole and isinstance(reader.scan.geometry, ParallelBeam)


def _binning(reader: SinogramReader) -> int:
    return math.ceil(max(reader.frames.shape[1:]) / _PIXELS)


def _few_frames(reader: SinogramReader) -> Array:
    return binned_frames(reader.with_views(_VIEWS), _binning(reader))


def _unsteadiness(frames: Array) -> float:
    """How many times more the mass in each row changes between frames than that in each column."""
    return (mass_disagreement(frames, 0) or 1e-300) / (mass_disagreement(frames, 90) or 1e-300)


@dataclass(frozen=True, eq=False)
class SignsOfLying:
    """What the frames show of an axis along their rows: 1 for it, -1 against it, or 0.

    A fit alone is a poor judge of a specimen that looks much alike from all sides, since such
    frames suit any axis.
    """

    reader: SinogramReader
    mean_frame: Array

    @property
    def outline(self) -> int:
        """A specimen ends on both sides of its axis, but often leaves the frames along it."""
        profiles = self.mean_frame.mean(axis=1), self.mean_frame.mean(axis=0)
        air = min(0, *(one.min() for one in profiles))
        down, across = (
            (one.max() - max(one[0], one[-1])) / (one.max() - air or 1) for one in profiles
        )
        return int(down > across + _MORE_ENCLOSED) - int(across > down + _MORE_ENCLOSED)

    @cached_property
    def motion(self) -> int:
        """Its details move across the axis, so the mass at each height stays the same."""
        frames = _few_frames(self.reader)
        mean = frames.mean(axis=0)
        signs = np.random.default_rng(0).choice([-1, 1], frames.shape)
        # Uneven noise favours one way too, and still does so with its signs scrambled.
        ratio, by_noise = (_unsteadiness(one) for one in (frames, mean + signs * (frames - mean)))
        least, most = sorted((ratio, ratio / by_noise))
        return int(least > _STEADIER) - int(most < 1 / _STEADIER)


def other_leans(reader: SinogramReader, tilt: float) -> list[float]:
    """Return the directions of the axis that are worth trying, besides one near `tilt`."""
    if is_center_fixed(reader):
        return []
    if isinstance(reader.scan.geometry, ConeBeam):
        return [90.0]
    fewest = _FEWEST if reader.scan.about.get("tilt_series") else _FEWEST_FOR_X_RAYS
    least = fewest * _binning(reader)
    if not _is_parallel_volume(reader, least) or reader.frames.shape[2] < least:
        return []
    # Programs disagree on the sign of a label's angle, so only its size is taken.
    label = reader.scan.about.get("tilt_axis")
    lean = axis_direction(_few_frames(reader), () if label is None else (label, -label))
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
