"""Warnings of faults that a scan shows, and that its calibration did not look for."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.axis import fit_axis
from artrecon.calibration.faults.background import Background
from artrecon.calibration.faults.base import Examination
from artrecon.calibration.faults.beam import BeamInAir
from artrecon.calibration.motion import ACROSS, LEVEL, ViewFit
from artrecon.calibration.preparation import PreparedScan
from artrecon.calibration.reprojection import Reprojector
from artrecon.calibration.stripe_signs import strong_ring
from artrecon.calibration.votes import agreeing, direct_candidates, tolerance_for, usual_errors
from artrecon.corrections.background import air_cells, beam_levels
from artrecon.corrections.dark_level import dark_level
from artrecon.corrections.filters import interpolate_gaps, rms
from artrecon.corrections.lost_views import find_lost_views
from artrecon.errors import numbered
from artrecon.formats.frames import Frames
from artrecon.geometry import angular_range
from artrecon.scans.screening import LIT

_WRONG_CENTER = 0.6
_AXIS_GAIN = 0.08
_AXIS_GAIN_IF_NARROW = 0.3
_NARROW = 120
"""The cells by which an axis must be off, and the share of the squared misfit that this must
explain. Over fewer degrees than the last, a wrong axis looks much like a moved object."""

_VIEW_GAIN = 0.3
_SHIFTED = 0.35
_FLICKERING = 0.007
"""The same for each view: its shift in cells, and its level as a share of the peak."""

_AIR = 0.02
_RING = 0.025
"""Faults that spoil an image, as shares of the peak."""

_SIGNIFICANT = 6
"""The standard errors by which the darks' mean may exceed the darkest of them."""

_DENSE = math.log(2)
"""The line integral from which a shadow is dark enough to show the detector's offset."""


def _axis_warning(prepared: PreparedScan, stack: Array, shift: float) -> list[str]:
    """Warn of an axis that the fit would move, unless the direct estimates speak for it."""
    geometry = prepared.geometry
    binning = prepared.settings.binning
    errors = usual_errors(geometry.detectors)
    direct = agreeing(direct_candidates(stack, geometry), tolerance_for(stack), errors)
    if direct and abs(shift := direct[0].center - geometry.center) <= _WRONG_CENTER:
        return []
    center = (geometry.center + 0.5) * binning - 0.5
    return [
        f"The rotation axis looks wrong: the data fit better {abs(shift) * binning:.2g}"
        f" cells or more {'above' if shift > 0 else 'below'} {center:.6g}. Use --correct"
        " center with --center auto, or choose it with artrecon info --trial-centers."
    ]


def pose_warnings(
    prepared: PreparedScan, stack: Array, model: Reprojector, residual: Array
) -> list[str]:
    """Warn of an axis that is off or leans, and of shifted views, as a residual shows them."""
    found = []
    binning = prepared.settings.binning
    looked_for = prepared.settings.faults
    is_placed = prepared.calibration.center_uncertainty is not None
    if not (is_placed and "tilt" in looked_for):
        rows = np.array([prepared.slices[place] for place in prepared.sampled])
        axis = fit_axis(model, residual, rows - rows.mean())
        is_wide = angular_range(prepared.geometry.angles) > _NARROW
        least = _AXIS_GAIN if is_wide else _AXIS_GAIN_IF_NARROW
        is_far = abs(axis.shift) > max(_WRONG_CENTER, _WRONG_CENTER * model.factor / 3)
        if axis.shift_gain > least and is_far and not is_placed:
            found += _axis_warning(prepared, stack, axis.shift)
        if (
            axis.slope_gain > least
            and abs(axis.slope) * np.ptp(rows) > 1
            and "tilt" not in looked_for
        ):
            found.append(
                f"The rotation axis leans, by about {math.degrees(axis.slope * binning):.2g}°, so"
                " one centre does not serve all slices. Add --correct tilt."
            )
    step, gain = ViewFit(model).step(np.zeros((len(residual), 3)), residual, [ACROSS])
    size = rms(step[:, ACROSS]) * model.factor
    is_judged = prepared.calibration.verdict_on("shifts") is not None
    if gain > _VIEW_GAIN and size > _SHIFTED and not found and not is_judged:
        remedy = "It could not be corrected." if "shifts" in looked_for else "Add --correct shifts."
        found.append(
            f"The views are shifted against each other by about {size * binning:.2g} cells, as by"
            f" motion, or their angles are wrong. {remedy}"
        )
    return found


def beam_warnings(
    scan: Examination, stack: Array, model: Reprojector, residual: Array
) -> list[str]:
    """Warn of a beam that changes, as the air shows it or else the residual."""
    if "beam" in scan.reader.settings.faults:
        return []
    if (air := air_cells(stack)).any():
        levels = beam_levels(interpolate_gaps(stack), air)
    else:
        step, gain = ViewFit(model).step(np.zeros((len(residual), 3)), residual, [LEVEL])
        levels = step[:, LEVEL] * (gain > _VIEW_GAIN)
    size = 0 if levels is None else rms(levels) / np.abs(model.data).max()
    # Whole frames are read only for what the sample suggests.
    if size <= _FLICKERING or (air.any() and not scan.proves(BeamInAir())):
        return []
    return [
        f"The beam's level changes between views, by {size:.1%} of the largest attenuation."
        " Add --correct beam."
    ]


def lost_view_warnings(prepared: PreparedScan) -> list[str]:
    """Warn of views without the beam or the specimen, if the sample shows any."""
    stack, counts, _ = prepared.sample
    is_left = "beam" not in prepared.settings.faults and prepared.settings.stored is None
    if not is_left or counts is None or prepared.scan.values == "attenuation":
        return []
    is_lost = find_lost_views(stack, counts).sudden & np.isfinite(stack).any(axis=(1, 2))
    if not is_lost.any():
        return []
    which = numbered("view", prepared.view_numbers[is_lost])
    return [f"The beam or the specimen is missing in {which}. Add --correct beam."]


def detector_warnings(prepared: PreparedScan, scan: Examination, model: Reprojector) -> list[str]:
    """Warn of air that does not read zero, and of stripes."""
    settings = prepared.settings
    stack = prepared.sample.sinograms
    geometry = prepared.geometry
    if settings.stored is not None:
        return []
    found = []
    filled = interpolate_gaps(stack)
    peak = np.percentile(model.data, 99.5)
    if "background" not in settings.faults and (air := air_cells(filled)).any():
        level = np.median(filled.mean(axis=0)[air])
        least = max(_AIR * peak, 5 * filled[:, air].std() / math.sqrt(len(stack)))
        if abs(level) > least and scan.proves(Background()):
            found.append(f"The air reads {level:.3g}, not 0. Add --correct background.")
    if "stripes" not in settings.faults and not settings.stripes:
        middle = stack[:, len(stack[0]) // 2]
        if strong_ring(middle, geometry.angles, geometry.center, _RING):
            found.append("Some cells have offsets, which make rings. Add --correct stripes.")
    return found


def _lit_darks(prepared: PreparedScan, darks: Frames, beam: float) -> list[str]:
    """Warn of darks that are not equally dark, given the counts in the open `beam`."""
    rows = [prepared.slices[place] for place in prepared.sampled]
    frames = np.nan_to_num(darks.read(rows)).reshape(darks.shape[0], -1)
    levels = frames.mean(axis=1)
    # A zinger raises this as much as it does its frame's level.
    error = (frames - frames.mean(axis=0)).std(axis=1).max() / math.sqrt(frames.shape[1])
    if not levels.mean() - levels.min() > max(LIT * beam, _SIGNIFICANT * error):
        return []
    return [
        f"Dark frame {darks.numbers[levels.argmax()]} reads {levels.max():.4g}, and another only"
        f" {levels.min():.4g}. If light reached it, dense parts read too high. Give the truly dark"
        " frames as --darks, or their level as --darks NUMBER."
    ]


def dark_warnings(prepared: PreparedScan) -> list[str]:
    """Warn of darks that saw light, or of none where a shadow is mostly the detector's offset."""
    stack, counts, _ = prepared.sample
    if prepared.scan.values != "counts" or counts is None:
        return []
    if prepared.scan.darks:
        beam = np.nanmedian(counts * np.exp(stack))
        return _lit_darks(prepared, prepared.scan.darks, float(beam))
    # Few photons are corrected only if they are as noisy as they must be.
    if np.nanmax(stack) < _DENSE or prepared.calibration.get("photons", "unit"):
        return []
    if (level := dark_level(counts)) is None:
        return []
    return [
        "There are no darks, and the darkest shadow lacks the noise of photons. So about"
        f" {float(f'{level:.3g}'):g} of each count seems to be the detector's offset, and dense"
        " parts read too low. Give frames without the beam as --darks, or their level as --darks"
        " NUMBER."
    ]
