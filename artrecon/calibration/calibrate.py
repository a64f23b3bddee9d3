"""Testing a scan for each fault of its instrument, and estimating those that it has.

All of it is done on a few detector rows of the whole scan, whichever slices are to be solved.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.calibration.cone_fit import ConeFit
from artrecon.calibration.field_of_view import enclosing_square, in_one_plane
from artrecon.calibration.hardening import fit_hardening
from artrecon.calibration.record import Calibration, Correction, with_beam_levels, with_shifts
from artrecon.calibration.registration import Registration, other_leans, register
from artrecon.calibration.reprojection import Reprojector
from artrecon.calibration.rotation_axis import is_center_fixed, selected_geometry
from artrecon.calibration.settings import ScanSettings
from artrecon.calibration.sinograms import SinogramReader, reader_for
from artrecon.corrections.background import air_cells, background_image, beam_levels, fit_background
from artrecon.corrections.filters import binned, interpolate_gaps, rms, robust_deviation
from artrecon.corrections.flats import split_by_level
from artrecon.corrections.lines import row_offsets
from artrecon.corrections.rings import has_rings, ring_offsets, steadied
from artrecon.errors import InputError, real_array
from artrecon.formats.frames import as_slice
from artrecon.geometry import ConeBeam, Geometry, SolidBeam
from artrecon.projection.operators import as_stack
from artrecon.scans.scan import Scan, scan_from_array

_ALONG_ROWS = "the axis lies along the frames' rows"


def _whole(scan: Scan, settings: ScanSettings, calibration: Calibration) -> SinogramReader:
    """A reader of all slices that can be read, unbinned, with only the corrections found so far."""
    plain = ScanSettings(views=settings.views, center=settings.center, correct=settings.correct)
    try:
        return reader_for(scan, plain, calibration)
    except InputError:
        return reader_for(scan, replace(plain, slices=settings.slices), calibration)


def _rows(reader: SinogramReader) -> range:
    return reader.slices[as_slice(reader.part_with_object())]


def _flat_groups(reader: SinogramReader) -> Calibration:
    """Interpolate between flats that were taken at different times, if they differ."""
    scan = reader.scan
    rows = _rows(reader)
    if scan.flats is None or scan.flats.shape[0] < 2:
        return reader.calibration
    flats = scan.flats.read(rows) - (scan.darks.mean(rows) if scan.darks else 0)
    if scan.flat_exposures is not None:
        flats /= scan.flat_exposures[scan.flats.numbers, None, None]
    if scan.flat_times is not None and np.ptp(scan.flat_times[scan.flats.numbers]):
        candidates = [scan.flat_times[scan.flats.numbers]]
    elif (first_after := split_by_level(flats)) is not None:
        later = 1.0 * (np.arange(len(flats)) >= first_after)
        candidates = [later, 1 - later]  # files sorted by name have "after" first
    else:
        return reader.calibration
    times = candidates[0]
    means = [flats[times == one].mean(axis=0) for one in np.unique(times)]
    changes = np.nan_to_num(np.array(means[1:]) / np.maximum(means[0], 1e-30) - 1).clip(-1, 1)
    size = rms(binned(changes, min(8, changes.shape[2]), 2))
    noise = rms(np.diff(changes)) / 4
    if not size > max(2 * noise, 0.002):
        return reader.calibration
    summary = f"flats from {len(means)} times differ by {size:.1%}, and are interpolated"
    found = [reader.calibration.plus("beam", summary, size, flat_groups=one) for one in candidates]

    def drift(calibration: Calibration) -> float:
        few = replace(reader, calibration=calibration).with_views(16).attenuation(rows).sinograms
        return float(np.percentile(np.nan_to_num(few), 5, axis=(1, 2)).std())

    return min(found, key=drift)


def _air(reader: SinogramReader, faults: tuple[str, ...]) -> tuple[Calibration, bool]:
    """Estimate the background and the beam from the air, and say whether there is any."""
    rows = np.array(_rows(reader))
    calibration = reader.calibration
    stack = interpolate_gaps(reader.detector_rows(rows.tolist()).sinograms)
    shape = reader.scan.frames.shape[1:]
    flat = air_cells(stack)
    coefficients = np.zeros(1)
    air = air_cells(stack, flat=False) if reader.scan.flats is None else flat
    if air.any():
        coefficients = fit_background(stack, air, rows, shape, curved=reader.scan.flats is None)
    if len(coefficients) == 1:
        if not (air := flat).any():
            return calibration, False
        coefficients = fit_background(stack, air, rows, shape, curved=False)
    background = background_image(coefficients, rows, shape)
    levels = beam_levels(stack, air)
    peak = np.percentile(stack - background, 99.5)
    mean = stack.mean(axis=0)[air]
    noise = robust_deviation(mean - background[air]) / math.sqrt(air.sum())
    # Data that come as attenuation are often simulated, and a smooth object never quite ends.
    least = 0.007 if reader.scan.values == "attenuation" else 0.003
    if "background" in faults and rms(background) > max(least * peak, 5 * noise):
        low = background.min()
        high = background.max()
        level = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g} across the field"
        summary = f"the air reads {level}, beside the object's {peak:.3g}"
        calibration = calibration.plus(
            "background", summary, rms(background), coefficients=coefficients
        )
    if "beam" in faults and levels is not None and rms(levels) > 0.001 * peak:
        calibration = with_beam_levels(calibration, levels)
    return calibration, True


def _before_geometry(
    scan: Scan, settings: ScanSettings, calibration: Calibration
) -> tuple[SinogramReader, bool]:
    faults = settings.faults
    if "zingers" in faults:
        bright = scan.values == "attenuation" and bool(
            {"tilt_series", "bright_object"} & scan.about.keys()
        )
        calibration = calibration.plus("zingers", "", 0, bright_object=bright)
    reader = _whole(scan, settings, calibration)
    has_air = False
    if "beam" in faults:
        reader = replace(reader, calibration=_flat_groups(reader))
    if {"background", "beam"} & set(faults):
        calibration, has_air = _air(reader, faults)
        reader = replace(reader, calibration=calibration)
    return reader, has_air


def _registered(scan: Scan, settings: ScanSettings) -> Registration:
    """Register with the axis along the columns and, if the frames suggest it, elsewhere."""
    reader, has_air = _before_geometry(scan, settings, Calibration())
    best = register(reader, 0.0, has_air)
    for lean in other_leans(best) if {"tilt", "shifts"} & set(settings.faults) else ():
        start = Calibration()
        if lean >= 45:
            start = start.plus("tilt", _ALONG_ROWS, 90, transposed=True)
            lean = 90 - lean
        reader, has_air = _before_geometry(scan, settings, start)
        other = register(reader, lean if abs(lean) >= 1.5 else 0.0, has_air)
        best = other if other.misfit < 0.7 * best.misfit else best
    return best


def _fitted_cone(scan: Scan, settings: ScanSettings) -> SinogramReader:
    """Fit a cone with its axis along the columns and, unless that fits well, along the rows."""
    best = ConeFit(_before_geometry(scan, settings, Calibration())[0])
    best.start()
    is_open = {"tilt", "center"} <= set(settings.faults) and not is_center_fixed(best.reader)
    if is_open and best.misfit > 0.01:
        turned = Calibration().plus("tilt", _ALONG_ROWS, 90, transposed=True)
        other = ConeFit(_before_geometry(scan, settings, turned)[0])
        other.start()
        best = other if other.misfit < 0.8 * best.misfit else best
    best.refine()
    return replace(best.reader, calibration=best.calibration())


def _located(scan: Scan, settings: ScanSettings) -> tuple[SinogramReader, Geometry]:
    """A reader with the corrections of the beam and of the geometry, and a slice's geometry."""
    own = scan.geometry
    if not isinstance(own, SolidBeam):
        found = _registered(scan, settings)
        geometry = replace(found.geometry, center=found.state.center)
        return replace(found.reader, calibration=found.calibration()), geometry
    is_asked = {"center", "tilt", "shifts"} & set(settings.faults) or _needs_fit(scan, settings)
    if is_asked and isinstance(own, ConeBeam) and not own.roll and min(own.data_shape) >= 12:
        reader = _fitted_cone(scan, settings)
    else:
        reader = _before_geometry(scan, settings, Calibration())[0]
    plane = in_one_plane(selected_geometry(reader))
    return reader, replace(plane, center=reader.calibration.get("center", "center", plane.center))


def _needs_fit(scan: Scan, settings: ScanSettings) -> bool:
    """Whether a cone cannot be solved by any method until the data have been asked."""
    is_open = "source_origin" not in scan.stated or "center_is_estimate" in scan.about
    return isinstance(scan.geometry, ConeBeam) and (is_open or settings.center == "auto")


def _stripes(reader: SinogramReader, center: float, forced: bool) -> Calibration:
    calibration = reader.calibration
    rows = _rows(reader)
    flats = reader.scan.flats
    stack = reader.detector_rows(rows).sinograms
    centers = np.array([reader.center_in_row(center, row) for row in rows])
    for one, own in enumerate(centers):
        stack[:, one] = steadied(stack[:, one], reader.angles, own, reader.shifts)
    if not (forced or has_rings(stack, reader.angles, centers, flats.shape[0] if flats else 0)):
        return calibration.plus("stripes", "", 0, center=center, rings=False)
    if isinstance(reader.scan.geometry, ConeBeam):
        few = reader.with_views(12)
        bands = (few.slices[first : first + 64] for first in range(0, len(few.slices), 64))
        mean = np.vstack(
            [interpolate_gaps(few.attenuation(one).sinograms).mean(0) for one in bands]
        )
        if (lines := row_offsets(mean)) is not None:
            summary = f"whole rows are offset by {rms(lines):.2g} (RMS)"
            calibration = calibration.plus("stripes", summary, rms(lines), rows=lines)
    middle = len(rows) // 2
    offsets = ring_offsets(stack[:, middle], reader.angles, centers[middle])
    size = rms(offsets)
    largest = np.abs(offsets).max()
    summary = f"cells are offset by {size:.2g} (RMS) and up to {largest:.2g}, in row {rows[middle]}"
    return calibration.plus("stripes", summary, size, center=center, rings=True, offsets=offsets)


def _hardening(reader: SinogramReader, geometry: Geometry) -> Calibration:
    calibration = reader.calibration
    part = reader.part_with_object()
    own = reader.scan.geometry
    if isinstance(own, SolidBeam):  # only its middle rows are like slices
        middle = int(np.clip(getattr(own, "center_row", own.rows / 2), 0, own.rows - 1))
        part = range(own.rows)[max(0, middle - 1) : middle + 2]
    stack = reader.corrected(part).sinograms
    curve, (strength, error) = fit_hardening(Reprojector(stack, geometry, 128))
    if strength <= max(1.5 * error, 0.01):
        return calibration
    terms = ",".join(f"{coefficient:.4g}" for coefficient in curve)
    summary = f"the longest paths are raised by {strength + strength**2:.0%} (--hardening {terms})"
    return calibration.plus("hardening", summary, strength, coefficients=curve)


def calibrate(scan: Scan, settings: ScanSettings) -> Calibration:
    """Look for the faults that the settings name, and return the corrections of those found."""
    scan = replace(scan, geometry=enclosing_square(scan.geometry))
    if settings.correct is None and scan.about.get("bright_object"):
        settings = replace(settings, correct="background")  # as counts need their open beam
    if settings.correct is None and _needs_fit(scan, settings):
        settings = replace(settings, correct="center")
    wants_curve = isinstance(settings.hardening, str)
    calibration = Calibration()
    if settings.faults or wants_curve or _needs_fit(scan, settings):
        reader, geometry = _located(scan, settings)
        if "stripes" in settings.faults:
            reader = replace(
                reader, calibration=_stripes(reader, geometry.center, settings.stripes)
            )
        calibration = _hardening(reader, geometry) if wants_curve else reader.calibration
    if "view_shifts" in scan.about and calibration.get("shifts", "across") is None:
        return with_shifts(calibration, scan.about["view_shifts"][settings.views or slice(None)])
    return calibration


def estimate_corrections(
    sinogram: ArrayLike, geometry: Geometry, correct: Any = "auto", hardening: bool = False
) -> list[Correction]:
    """Test an array for faults, without reconstructing it.

    Parameters
    ----------
    sinogram : array_like
        Line integrals, ``[view, detector]`` or ``[view, slice, detector]``.
    geometry : ParallelBeam or FanBeam
        Its centre is only a start, if "center" is among the faults.
    correct : str or list of str
        The faults to look for, as in `prepare`.
    hardening : bool
        Whether to fit the beam hardening too.

    Returns
    -------
    list of Correction
        Each has the ``estimate`` that `align`, `linearize` and the others take.
    """
    data = real_array(sinogram, "The sinogram", finite=False)
    as_stack(data, geometry)
    settings = ScanSettings(correct=correct, hardening="auto" if hardening else ())
    settings = replace(settings, center="auto" if "center" in settings.faults else None)
    return calibrate(scan_from_array("sinogram", data, geometry), settings).as_applied({})
