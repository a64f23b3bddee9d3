"""Testing whether a prepared scan's data fit its geometry, and naming the likely cause if not.

The test is on the residual of a coarse, regularised reconstruction of the sampled slices, so it
says the same whichever method is used, and however early that is stopped.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import Examination
from artrecon.calibration.faults.zingers import zingers_in
from artrecon.calibration.field_of_view import enclosing_square
from artrecon.calibration.grid_size import CUT_OFF, widened
from artrecon.calibration.hardening import fit_hardening
from artrecon.calibration.misreadings import (
    BETTER_IF,
    FAR_BETTER,
    Misreading,
    cone_misreading,
    excess,
    likely_misreading,
)
from artrecon.calibration.preparation import PreparedScan
from artrecon.calibration.registration import FEWEST
from artrecon.calibration.reprojection import CoarseModel, Reprojector, coarse_misfit
from artrecon.calibration.rivals import spread_of
from artrecon.calibration.specimens import opaque_warnings, specimen_warnings
from artrecon.calibration.turns import changes_between_turns
from artrecon.calibration.unsought import (
    beam_warnings,
    dark_warnings,
    detector_warnings,
    lost_view_warnings,
    pose_warnings,
)
from artrecon.calibration.wrong_angles import range_warnings, stray_view_warnings
from artrecon.corrections.filters import rms
from artrecon.formats.findings import finding_warnings
from artrecon.geometry import ConeBeam, FanBeam, Geometry, SolidBeam, order_by_angle

_PIXELS = 128
"""The width that slices are tested at."""

_ZINGERS = 5e-4
"""The share of the readings from which they spoil an image."""

_MISFIT = 0.03
_OVER_NOISE = 2
"""Broad misfit that is worth a word: as a share of the data, and beside what noise leaves."""

_WRONG = 0.3
_DOUBTFUL = 0.15
"""The same as a share of what changes from view to view. Scatter, hardening and a wrong zero leave
a misfit too, but one that barely turns with the object; a wrong geometry leaves one that does."""

_FREE_FITS = 0.6
"""The share of the misfit that is left without the bound, if the object is really negative."""

_CUPPING = 0.08
_CUPPING_PIXELS = 96
"""The hardening that is worth a hint, and the width that shows it."""

_WIDEST = 5
"""Fields of view that a specimen may be found to span."""

_CROSSED = 2
"""Slices that a fan's rays may cross unnoticed."""


class Diagnosis(NamedTuple):
    """What is wrong, what may be worth trying, and the residual sinogram that shows it."""

    warnings: list[str]
    advice: list[str]
    residual: Array | None = None


def _by_view(
    prepared: PreparedScan, model: CoarseModel, residual: Array, views: slice
) -> list[str]:
    """Warnings of views that are not where their angles say, from a model of some `views`."""
    # A simulation's angles are exact, and no square image fits a flat specimen.
    if "phantom" in prepared.scan.about or prepared.settings.thickness:
        return []
    numbers = prepared.view_numbers[views]
    return range_warnings(model, residual) or stray_view_warnings(model, residual, numbers)


def _really_a_cone(prepared: PreparedScan) -> list[str]:
    scan = prepared.scan
    own = prepared.scan.geometry
    if not isinstance(own, FanBeam) or "phantom" in scan.about or scan.name == "sinogram":
        return []
    middle = (scan.frames.shape[1] - 1) / 2
    furthest = max(abs(prepared.slices[end] - middle) for end in (0, -1))
    crossed = furthest * spread_of(own)
    text = (
        f"This is really a cone beam: the rays of the outer rows cross {crossed:.0f} slices, which"
        " a fan blurs together. Add --beam cone."
    )
    return [text] if crossed > _CROSSED else []


def _beyond_grid(prepared: PreparedScan, stack: Array, geometry: Geometry) -> list[str]:
    """The warning of a specimen so wide that it alone may leave a large misfit."""
    if prepared.calibration.grid_reason != CUT_OFF:
        return []
    size = widened(geometry, stack, _WIDEST).size
    text = (
        "The specimen reaches far beyond the grid that was solved, which shades the image. The"
        f" data fit far better with --grid {size}, which takes longer."
    )
    return [text] if size > geometry.size else []


def _turning(values: Array) -> Array:
    """What is left without the detector's faults, which stay, and the beam's, which are flat."""
    moving = values - values.mean(axis=0)
    return moving - moving.mean(axis=(1, 2), keepdims=True)


def _probably_wrong(share: float, guess: str) -> str:
    return (
        f"The data do not fit the geometry, so the image is probably wrong: {share:.0%} of them is"
        f" left unexplained. {guess}"
    )


def _misread(found: Misreading | None, model: CoarseModel, residual: Array) -> list[str]:
    """The warning that another reading of the scan fits it better."""
    if found is None:
        return []
    if found.share < FAR_BETTER:
        size = rms(residual) / rms(model.data)
        return [_probably_wrong(size, f"They fit far {BETTER_IF} {found.cause}.")]
    return [f"The data fit {BETTER_IF} {found.cause}. Otherwise the specimen may have moved."]


def _misfit(
    prepared: PreparedScan, stack: Array, geometry: Geometry, model: Reprojector, residual: Array
) -> tuple[list[str], list[str]]:
    """The warning of a large misfit, or the advice on a moderate one."""
    from scipy.ndimage import gaussian_filter1d

    found = likely_misreading(prepared.scan, stack, geometry, model, residual)
    if misread := _misread(found, model, residual):
        return misread, []
    size = rms(residual) / rms(model.data)
    share, ratio = excess(model, residual)
    if share < _MISFIT or ratio < _OVER_NOISE:
        return [], []
    broad = gaussian_filter1d(_turning(residual), 2)[order_by_angle(geometry.angles)]
    # A blurred detector's noise is broad too, but it is new in every view.
    lasting = math.sqrt(max(np.mean(broad[1:] * broad[:-1]), 0))
    turning = rms(broad) if share > _DOUBTFUL else lasting
    is_large = turning > _MISFIT / 2 * rms(model.data)
    turning *= is_large / (rms(gaussian_filter1d(_turning(model.data), 2)) or 1)
    if turning > _DOUBTFUL and (beyond := _beyond_grid(prepared, stack, geometry)):
        return beyond, []
    if turning > _WRONG:
        guess = (
            "Check the angles with their unit, direction and order, the axis, the kind of values,"
            " and whether the object moved."
        )
        return [_probably_wrong(size, guess)], []
    said = (
        f"No image explains {size:.0%} of the data. Scatter, beam hardening or a wrong open beam"
        " do that, and shade the image; see --hardening auto and --flats."
    )
    return ([said], []) if turning > _DOUBTFUL else ([], [said])


def _diagnose_volume(prepared: PreparedScan, warnings: list[str]) -> Diagnosis:
    """Test a binned copy of the whole scan."""
    coarse = prepared.coarse_volume
    if coarse.is_too_small:
        return Diagnosis(warnings, [])
    frames = coarse.frames
    data = coarse.data
    lower = None if prepared.calibration.negative else 0
    residual = coarse.residual(lower, prepared.threads)
    size = rms(_turning(residual))
    model = coarse.model(lower, prepared.threads)
    is_circle = isinstance(prepared.geometry, ConeBeam) and prepared.geometry.is_circular
    found = cone_misreading(prepared.scan, model, residual) if is_circle else None
    if misread := _misread(found, model, residual):
        warnings = misread + warnings
    elif size > max(
        _MISFIT * rms(data), _WRONG * rms(data - data.mean(axis=0)), _OVER_NOISE * frames.noise
    ):
        guess = (
            "Check the angles and their direction, the distances, the axis, --center-row and the"
            " kind of values."
        )
        warnings = [_probably_wrong(size / rms(data), guess), *warnings]
    elif is_circle:
        warnings = warnings + _by_view(prepared, model, residual, frames.views)
    middle = residual[order_by_angle(prepared.angles[frames.views]), len(residual[0]) // 2]
    return Diagnosis(warnings, [], middle.astype(np.float32))


def _examination(prepared: PreparedScan) -> Examination:
    """A look at all rows that can be read, whichever slices are solved."""
    if prepared.rows != range(prepared.scan.frames.shape[1]):
        return Examination(prepared)
    return Examination(replace(prepared, slices=prepared.frames.readable(prepared.slices)))


def diagnose(prepared: PreparedScan, *, cupping: bool = False) -> Diagnosis:
    """Test the sample of a prepared scan; with `cupping`, also for beam hardening."""
    found = _diagnose(prepared, cupping)
    # The calibration and the test may each have come upon a misreading.
    repeated = [text for text in found.warnings if BETTER_IF in text][1:]
    return found._replace(warnings=[text for text in found.warnings if text not in repeated])


def _diagnose(prepared: PreparedScan, cupping: bool) -> Diagnosis:
    stack = prepared.sample.sinograms
    warnings = finding_warnings(prepared.findings)
    warnings += _really_a_cone(prepared) + lost_view_warnings(prepared)
    if min(stack.shape[::2]) < FEWEST or not np.nanmax(np.abs(stack), initial=0):
        return Diagnosis(warnings, [])
    scan = _examination(prepared)
    special = specimen_warnings(prepared, scan)
    doubts = [*special, *(one.warning for one in prepared.calibration.verdicts if one.warning)]
    doubts += dark_warnings(prepared) + opaque_warnings(prepared, scan)
    if prepared.times:  # no one image fits its views
        return Diagnosis(warnings + doubts, [])
    if not isinstance(prepared.geometry, SolidBeam) or prepared.geometry.is_circular:
        warnings += changes_between_turns(stack, prepared.geometry.angles)
    if isinstance(prepared.geometry, SolidBeam):
        return _diagnose_volume(prepared, warnings + doubts)
    geometry = enclosing_square(prepared.solved)
    if not 0 <= geometry.center < geometry.detectors:
        return Diagnosis([*warnings, "The rotation axis is off the detector; check --center."], [])
    if "zingers" not in prepared.settings.faults:
        rows = (prepared.sample.pick(one) for one in range(stack.shape[1]))
        hit = np.stack([zingers_in(prepared, row.sinograms, row.counts) for row in rows], 1)
        stack = np.where(hit, np.nan, stack)  # or they would hide every other fault
        if hit.sum() > _ZINGERS * hit.size + 3:
            warnings.append(f"The sampled slices have {hit.sum()} zingers. Add --correct zingers.")
    lower = None if prepared.calibration.negative else 0
    model = Reprojector(stack, geometry, _PIXELS, lower, prepared.threads)
    residual = model.residual(model.data)
    is_large = excess(model, residual)[0] > _MISFIT * _FREE_FITS
    if is_large and coarse_misfit(stack, geometry, None) < _FREE_FITS * coarse_misfit(
        stack, geometry
    ):
        model = Reprojector(stack, geometry, _PIXELS, None, prepared.threads)
        residual = model.residual(model.data)
    # A specimen that no square image suits leaves a misfit, and its own warning says why.
    found, advice = ([], []) if special else _misfit(prepared, stack, geometry, model, residual)
    if not special:
        found = found or _by_view(prepared, model, residual, slice(None))
        found += pose_warnings(prepared, stack, model, residual)
        found += beam_warnings(scan, stack, model, residual)
    is_whole = prepared.grid == prepared.geometry.size >= _CUPPING_PIXELS * 2 / 3
    if (
        cupping
        and is_whole
        and not (found or special or advice or len(prepared.settings.hardening))
    ):
        coarse = Reprojector(stack, geometry, _CUPPING_PIXELS, threads=prepared.threads)
        strength, error = fit_hardening(coarse, 1)[1]
        if strength > max(_CUPPING, 3 * error):
            advice.append("The image shows cupping, as from beam hardening; try --hardening auto.")
    middle = residual[order_by_angle(geometry.angles), len(residual[0]) // 2]
    warnings += found + doubts + detector_warnings(prepared, scan, model)
    advice = [] if warnings else advice
    return Diagnosis(warnings, advice, middle.astype(np.float32))
