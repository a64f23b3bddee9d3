"""Looking at a few slices of a scan to find its open beam, its centre and its size."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.findings import GIVEN, Finding
from artrecon.geometry import ConeBeam, Geometry, SolidBeam
from artrecon.scans.calibrate import calibrate
from artrecon.scans.calibration import Calibration
from artrecon.scans.defaults import natural_slices
from artrecon.scans.field_of_view import in_one_plane, natural_size, needed_grid
from artrecon.scans.preparation import PreparedScan
from artrecon.scans.rotation_axis import choose_center, selected_geometry
from artrecon.scans.sampling import strongest_slices
from artrecon.scans.scan import Scan
from artrecon.scans.settings import ScanSettings
from artrecon.scans.sinograms import SinogramReader, Slab, reader_for


def _sample(reader: SinogramReader) -> tuple[tuple[int, ...], Slab]:
    """Up to three slices from across the object, and their sinograms."""
    part = reader.part_with_object()
    slab = reader.corrected(part)
    keep = strongest_slices(slab.sinograms)
    return tuple(part[place] for place in keep), slab.pick(keep)


def _volume_findings(scan: Scan, geometry: SolidBeam) -> list[Finding]:
    geometry.require_view_of_volume()
    found = [
        Finding("volume", f"{geometry.slices} slices", f"from {geometry.rows} rows", "--slices")
    ]
    if isinstance(geometry, ConeBeam) and "source_origin" not in scan.stated and not scan.native:
        far = f"{geometry.source_origin / geometry.pixel_size:.0f} voxels from the axis"
        has_length = {"pixel_size", "detector_spacing"} & scan.stated
        why = "no distance is given" + ", so lengths are in voxels" * (not has_length)
        found.append(Finding("source", far, why, "--source-origin, --source-detector"))
    return found


def _final_geometry(reader: SinogramReader, sample: Array) -> tuple[Geometry, int, list[Finding]]:
    """Choose the centre, the size of the result and the size to solve at."""
    scan = reader.scan
    settings = reader.settings
    selected = selected_geometry(reader)
    center, how = choose_center(reader, selected, sample)
    geometry = replace(selected, center=center)
    stored = (center + 0.5) * settings.binning - 0.5
    findings = [Finding("center", f"{stored:.6g}", how, "--center")]
    plane = in_one_plane(geometry)
    if settings.size is not None or "size" not in scan.stated:
        size = natural_size(plane) if settings.size is None else settings.size
        geometry = replace(geometry, size=size)
        plane = replace(plane, size=size)
    if isinstance(geometry, SolidBeam):
        if "slices" not in scan.stated:
            geometry = replace(geometry, slices=natural_slices(geometry))
        findings += _volume_findings(scan, geometry)
    grid = geometry.size
    why = ""
    if settings.grid is not None:
        if settings.grid < geometry.size:
            raise InputError(f"grid must be at least the size, {geometry.size}.")
        grid = geometry.size + 2 * math.ceil((settings.grid - geometry.size) / 2)
        why = GIVEN
    elif "size" not in scan.stated or geometry.size < selected.size:
        grid, why = needed_grid(plane, sample)
    unit = scan.about.get("length_unit", "")
    pixels = f"{geometry.size}² pixels of {geometry.pixel_size:.6g} {unit}".rstrip()
    findings.append(Finding("image", pixels, f"{geometry.kind} beam", "--size, --pixel-size"))
    if grid > geometry.size:
        findings.append(Finding("grid", f"solved at {grid}² and cropped", why, "--grid"))
    return geometry, replace(geometry, size=grid).size, findings


def prepare_uncorrected(scan: Scan, model: str) -> PreparedScan:
    """Take a scan of line integrals as it is: with its own geometry, and no correction."""
    slices = range(scan.frames.shape[1])
    geometry = scan.geometry
    settings = ScanSettings(model=model, correct="none")
    reader = SinogramReader(scan, settings, Calibration(), scan.frames, slices, slices, None, False)
    return PreparedScan.of(reader, geometry, geometry.size, *_sample(reader), scan.findings)


def prepare(scan: Scan, **corrections: Any) -> PreparedScan:
    """Choose a scan's corrections, centre and size, looking at only a few slices.

    Parameters
    ----------
    scan : Scan
        From `read_scan` or `simulate`.
    **corrections
        The fields of `ScanSettings`.

    Returns
    -------
    PreparedScan
        For `reconstruct`. It also has the corrected ``sinogram()`` and its ``geometry``.
    """
    return prepare_with(scan, ScanSettings(**corrections))


def prepare_with(
    scan: Scan, settings: ScanSettings, known: Calibration | None = None
) -> PreparedScan:
    """Do what `prepare` does. A resumed run has its calibration `known` already."""
    known = settings.stored if known is None else known
    calibration = calibrate(scan, settings) if known is None else known
    reader = reader_for(scan, settings, calibration)
    selected_geometry(reader)  # so that impossible settings are refused before any reading
    sampled, sample = _sample(reader)
    if np.isnan(sample.sinograms).all():
        raise InputError(
            f"{scan.name} has no usable readings: all are NaN, infinite or without counts."
            " Check --values, --flats and --darks."
        )
    geometry, grid, findings = _final_geometry(reader, sample.sinograms)
    if reader.air_level is not None:
        reason = "there are no flats, so it is read from the detector's ends"
        findings.insert(0, Finding("air level", f"{reader.air_level:.6g}", reason, "--flats"))
    sample = reader.with_noise(sample, sampled, geometry)
    return PreparedScan.of(reader, geometry, grid, sampled, sample, (*scan.findings, *findings))
