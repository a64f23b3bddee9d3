"""Testing a scan for each fault of its instrument, and estimating those that it has.

All of it is done on a few detector rows of the whole scan, whichever slices are to be solved.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.corrections.background import air_cells, background_image, beam_levels, fit_background
from artrecon.corrections.filters import binned, interpolate_gaps, rms, robust_deviation
from artrecon.corrections.flats import split_by_level
from artrecon.corrections.hardening import fit_hardening
from artrecon.corrections.reprojection import Reprojector
from artrecon.corrections.rings import has_rings, ring_offsets, steadied
from artrecon.errors import InputError, real_array
from artrecon.formats.frames import as_slice
from artrecon.geometry import Geometry
from artrecon.projection.operators import as_stack
from artrecon.scans.calibration import Calibration, Correction
from artrecon.scans.registration import Registration, other_leans, register, with_beam_levels
from artrecon.scans.scan import Scan, scan_from_array
from artrecon.scans.settings import ScanSettings
from artrecon.scans.sinograms import SinogramReader, reader_for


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
    scan, rows = reader.scan, _rows(reader)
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
    size, noise = rms(binned(changes, min(8, changes.shape[2]), 2)), rms(np.diff(changes)) / 4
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
    rows, calibration = np.array(_rows(reader)), reader.calibration
    stack, shape = (
        interpolate_gaps(reader.detector_rows(rows.tolist()).sinograms),
        reader.scan.frames.shape[1:],
    )
    flat, coefficients = air_cells(stack), np.zeros(1)
    air = air_cells(stack, flat=False) if reader.scan.flats is None else flat
    if air.any():
        coefficients = fit_background(stack, air, rows, shape, curved=reader.scan.flats is None)
    if len(coefficients) == 1:
        if not (air := flat).any():
            return calibration, False
        coefficients = fit_background(stack, air, rows, shape, curved=False)
    background, levels = background_image(coefficients, rows, shape), beam_levels(stack, air)
    peak, mean = np.percentile(stack - background, 99.5), stack.mean(axis=0)[air]
    noise = robust_deviation(mean - background[air]) / math.sqrt(air.sum())
    # Data that come as attenuation are often simulated, and a smooth object never quite ends.
    least = 0.007 if reader.scan.values == "attenuation" else 0.003
    if "background" in faults and rms(background) > max(least * peak, 5 * noise):
        low, high = background.min(), background.max()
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
    reader, has_air = _whole(scan, settings, calibration), False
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
            summary = "the axis lies along the frames' rows"
            start, lean = start.plus("tilt", summary, 90, transposed=True), 90 - lean
        reader, has_air = _before_geometry(scan, settings, start)
        other = register(reader, lean if abs(lean) >= 1.5 else 0.0, has_air)
        best = other if other.misfit < 0.7 * best.misfit else best
    return best


def _stripes(found: Registration, calibration: Calibration, forced: bool) -> Calibration:
    reader, center = replace(found.reader, calibration=calibration), found.state.center
    rows, flats = _rows(reader), reader.scan.flats
    stack = reader.detector_rows(rows).sinograms
    centers = np.array([reader.center_in_row(center, row) for row in rows])
    for one, own in enumerate(centers):
        stack[:, one] = steadied(stack[:, one], reader.angles, own, reader.shifts)
    if not (forced or has_rings(stack, reader.angles, centers, flats.shape[0] if flats else 0)):
        return calibration.plus("stripes", "", 0, center=center, rings=False)
    middle = len(rows) // 2
    offsets = ring_offsets(stack[:, middle], reader.angles, centers[middle])
    size, largest = rms(offsets), np.abs(offsets).max()
    summary = f"cells are offset by {size:.2g} (RMS) and up to {largest:.2g}, in row {rows[middle]}"
    return calibration.plus("stripes", summary, size, center=center, rings=True, offsets=offsets)


def _hardening(found: Registration, calibration: Calibration) -> Calibration:
    reader = replace(found.reader, calibration=calibration)
    stack = reader.corrected(reader.part_with_object()).sinograms
    curve, (strength, error) = fit_hardening(Reprojector(stack, found.geometry, 128))
    if strength <= max(1.5 * error, 0.01):
        return calibration
    terms = ",".join(f"{coefficient:.4g}" for coefficient in curve)
    summary = f"the longest paths are raised by {strength + strength**2:.0%} (--hardening {terms})"
    return calibration.plus("hardening", summary, strength, coefficients=curve)


def calibrate(scan: Scan, settings: ScanSettings) -> Calibration:
    """Look for the faults that the settings name, and return the corrections of those found."""
    if settings.correct is None and scan.about.get("bright_object"):
        settings = replace(settings, correct="background")  # as counts need their open beam
    wants_curve = isinstance(settings.hardening, str)
    if not (settings.faults or wants_curve):
        return Calibration()
    found = _registered(scan, settings)
    calibration = found.calibration()
    if "stripes" in settings.faults:
        calibration = _stripes(found, calibration, settings.stripes)
    return _hardening(found, calibration) if wants_curve else calibration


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
