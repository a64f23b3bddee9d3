"""Testing whether a prepared scan's data fit its geometry, and naming the likely cause if not.

The test is on the residual of a coarse, regularised reconstruction of the sampled slices, so it
says the same whichever method is used, and however early that is stopped.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.axis import fit_axis
from artrecon.calibration.coarse_volumes import CoarseFrames, unexplained
from artrecon.calibration.field_of_view import enclosing_square
from artrecon.calibration.hardening import fit_hardening
from artrecon.calibration.misreadings import coarse_misfit, excess, likely_misreading
from artrecon.calibration.motion import ACROSS, LEVEL, ViewFit
from artrecon.calibration.preparation import PreparedScan
from artrecon.calibration.reprojection import Reprojector
from artrecon.calibration.rotation_axis import selected_geometry
from artrecon.corrections.background import air_cells
from artrecon.corrections.filters import interpolate_gaps, rms
from artrecon.corrections.readings import find_zingers
from artrecon.corrections.rings import strong_ring
from artrecon.formats.findings import finding_warnings
from artrecon.geometry import FanBeam, SolidBeam, angular_range

_PIXELS = 128


class Diagnosis(NamedTuple):
    """What is wrong, what may be worth trying, and the residual sinogram that shows it."""

    warnings: list[str]
    advice: list[str]
    residual: Array | None = None


def _structure(prepared: PreparedScan, model: Reprojector, residual: Array) -> list[str]:
    """Warnings of the faults that a residual shows by view, or that a better axis would remove."""
    found = []
    binning = prepared.settings.binning
    geometry = prepared.geometry

    def remedy(fault: str, otherwise: str) -> str:
        return otherwise if fault in prepared.settings.faults else f"Add --correct {fault}."

    views = ViewFit(model)
    still = np.zeros((len(residual), 3))
    rows = np.array([prepared.slices[place] for place in prepared.sampled])
    axis = fit_axis(model, residual, rows - rows.mean())
    least = 0.08 if angular_range(geometry.angles) > 120 else 0.3
    if axis.shift_gain > least and abs(axis.shift) > max(0.6, model.factor / 5):
        center = (geometry.center + 0.5) * binning - 0.5
        found.append(
            f"The rotation axis looks wrong: the data fit better {abs(axis.shift) * binning:.2g}"
            f" cells or more {'above' if axis.shift > 0 else 'below'} {center:.6g}. Use --correct"
            " center with --center auto, or choose it with artrecon info --trial-centers."
        )
    if axis.slope_gain > least and abs(axis.slope) * np.ptp(rows) > 1:
        found.append(
            f"The rotation axis leans, by about {math.degrees(axis.slope * binning):.2g}°, so one"
            f" centre does not serve all slices. {remedy('tilt', 'It could not be corrected.')}"
        )
    step, gain = views.step(still, residual, [ACROSS])
    if gain > 0.3 and (size := rms(step[:, ACROSS]) * model.factor) > 0.35 and not found:
        found.append(
            f"The views are shifted against each other by about {size * binning:.2g} cells, as by"
            f" motion, or their angles are wrong. {remedy('shifts', 'It could not be corrected.')}"
        )
    step, gain = views.step(still, residual, [LEVEL])
    if gain > 0.4 and (size := rms(step[:, LEVEL]) / np.abs(model.data).max()) > 0.007:
        found.append(
            f"The beam's level changes between views, by {size:.1%} of the largest attenuation."
            f" {remedy('beam', 'It could not be corrected.')}"
        )
    return found


def _by_cell(prepared: PreparedScan, model: Reprojector) -> list[str]:
    """Warnings of the faults of the detector that were not looked for."""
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
        if abs(level) > max(0.02 * peak, 5 * filled[:, air].std() / math.sqrt(len(stack))):
            found.append(f"The air reads {level:.3g}, not 0. Add --correct background.")
    if "stripes" not in settings.faults and not settings.stripes:
        middle = stack[:, len(stack[0]) // 2]
        if strong_ring(middle, geometry.angles, geometry.center, 0.025):
            found.append("Some cells have offsets, which make rings. Add --correct stripes.")
    return found


def _really_a_cone(prepared: PreparedScan) -> list[str]:
    scan = prepared.scan
    own = prepared.scan.geometry
    if not isinstance(own, FanBeam) or "phantom" in scan.about or scan.name == "sinogram":
        return []
    middle = (scan.frames.shape[1] - 1) / 2
    furthest = max(abs(prepared.slices[end] - middle) for end in (0, -1))
    crossed = furthest * own.detectors * own.cell_at_axis / own.source_origin
    text = (
        f"This is really a cone beam: the rays of the outer rows cross {crossed:.0f} slices, which"
        " a fan blurs together. Add --beam cone."
    )
    return [text] if crossed > 2 else []


def _diagnose_volume(prepared: PreparedScan, warnings: list[str]) -> Diagnosis:
    """Test a binned copy of the whole scan."""
    whole = replace(prepared, settings=replace(prepared.settings, binning=1))
    geometry = enclosing_square(selected_geometry(whole))
    binning = prepared.settings.binning
    geometry = replace(geometry, center=(prepared.geometry.center + 0.5) * binning - 0.5)
    assert isinstance(geometry, SolidBeam)
    frames = CoarseFrames.read(whole, 60, 64)
    get = prepared.calibration.get
    still = np.zeros(geometry.views)
    shifts = np.column_stack([get("shifts", way, still) for way in ("across", "along")])
    data = frames.aligned(get("tilt", "degrees", 0.0), shifts[frames.views])
    if min(data.shape) < 8:
        return Diagnosis(warnings, [])
    residual = unexplained(frames.system(geometry), data)
    # What is the same in all views, or all over one, is a fault of the detector or the beam.
    moving = residual - residual.mean(axis=0)
    size = rms(moving - moving.mean(axis=(1, 2), keepdims=True))
    varying = rms(data - data.mean(axis=0))
    if size > max(0.025 * rms(data), 0.3 * varying, 2 * frames.noise):
        warnings = [
            *warnings,
            f"The data do not fit the geometry, so the image is probably wrong:"
            f" {size / rms(data):.0%} of them is left unexplained. Check the angles and their"
            " direction, the distances, the axis and the kind of values.",
        ]
    middle = residual[np.argsort(geometry.angles[frames.views]), len(residual[0]) // 2]
    return Diagnosis(warnings, [], middle.astype(np.float32))


def diagnose(prepared: PreparedScan, *, cupping: bool = False) -> Diagnosis:
    """Test the sample of a prepared scan; with `cupping`, also for beam hardening."""
    stack = prepared.sample.sinograms
    warnings = finding_warnings(prepared.findings)
    warnings += _really_a_cone(prepared)
    if min(stack.shape[::2]) < 12 or not np.nanmax(np.abs(stack), initial=0):
        return Diagnosis(warnings, [])
    if isinstance(prepared.geometry, SolidBeam):
        return _diagnose_volume(prepared, warnings)
    geometry = enclosing_square(prepared.solved)
    if not 0 <= geometry.center < geometry.detectors:
        return Diagnosis([*warnings, "The rotation axis is off the detector; check --center."], [])
    if "zingers" not in prepared.settings.faults:
        hit = np.stack([find_zingers(one, geometry.angles) for one in np.moveaxis(stack, 1, 0)], 1)
        stack = np.where(hit, np.nan, stack)  # or they would hide every other fault
        if hit.sum() > 5e-4 * hit.size + 3:
            warnings.append(f"The sampled slices have {hit.sum()} zingers. Add --correct zingers.")
    model = Reprojector(stack, geometry, _PIXELS)
    residual = model.residual(model.data, 10)
    share, ratio = excess(model, residual)
    if share > 0.02 and coarse_misfit(stack, geometry, None) < 0.6 * coarse_misfit(stack, geometry):
        model = Reprojector(stack, geometry, _PIXELS, None)  # the object is really negative
        share, ratio = excess(model, residual := model.residual(model.data, 10))
    found = _structure(prepared, model, residual)
    cause = likely_misreading(prepared.scan, stack, geometry, model, residual)
    if cause or (share > 0.03 and ratio > 2):
        guess = (
            f"They fit far better if {cause.cause}."
            if cause
            else "Check the angles with their unit, direction and order, the axis, the kind of"
            " values, and whether the object moved."
        )
        size = rms(residual) / rms(model.data)
        misfit = (
            f"The data do not fit the geometry, so the image is probably wrong: {size:.0%} of them"
        )
        found = [f"{misfit} is left unexplained. {guess}", *found]
    advice = []
    is_whole = prepared.grid == prepared.geometry.size >= 64
    if cupping and is_whole and not found and not len(prepared.settings.hardening):
        strength, error = fit_hardening(Reprojector(stack, geometry, 96), 1)[1]
        if strength > max(0.08, 3 * error):
            advice.append("The image shows cupping, as from beam hardening; try --hardening auto.")
    middle = residual[np.argsort(geometry.angles, kind="stable"), len(residual[0]) // 2]
    return Diagnosis(
        warnings + found + _by_cell(prepared, model), advice, middle.astype(np.float32)
    )
