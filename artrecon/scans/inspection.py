"""Looking at a few slices of a scan to find its open beam, its centre and its size."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.center import find_center
from artrecon.corrections.flats import open_beam
from artrecon.errors import InputError
from artrecon.formats.findings import GIVEN, Finding
from artrecon.formats.frames import Frames, as_slice
from artrecon.geometry import Geometry, ParallelBeam
from artrecon.scans.field_of_view import natural_size, needed_grid
from artrecon.scans.overrides import select
from artrecon.scans.preparation import PreparedScan
from artrecon.scans.sampling import evenly_spaced, sample_rows, slices_with_object, strongest_slices
from artrecon.scans.scan import Scan
from artrecon.scans.settings import ScanSettings
from artrecon.scans.sinograms import SinogramReader, Slab
from artrecon.scans.values import air_level


def _beam(scan: Scan, frames: Frames, slices: range) -> tuple[Any, Any, list[Finding]]:
    """The dark level and the open beam above it, ``[slice, detector]``, and what was inferred."""
    shape = len(slices), frames.shape[2]
    if scan.values == "attenuation":
        return None, None, []
    if scan.values == "transmission":
        return None, np.broadcast_to(np.float32(1), shape), []
    dark = scan.darks.mean(slices).astype(np.float32) if scan.darks else None
    if scan.flats is not None:
        beam = open_beam(scan.flats.mean(slices), np.zeros(1) if dark is None else dark)
        if np.isnan(beam).all():
            raise InputError(
                "The flats are no brighter than the darks, so they cannot be right. Check --flats"
                " and --darks, or say what the data are with --values."
            )
        return dark, beam.astype(np.float32), []
    level = air_level(sample_rows(frames, slices)) - (0 if dark is None else np.nanmedian(dark))
    if not level > 0:
        raise InputError("No open beam shows in these counts; give --flats, or check --values.")
    reason = "there are no flats, so it is read from the detector's ends"
    finding = Finding("air level", f"{level:.6g}", reason, "--flats")
    return dark, np.broadcast_to(np.float32(level), shape), [finding]


def _selected_geometry(reader: SinogramReader) -> Geometry:
    """The scan's geometry for the views in use, after binning."""
    own, settings = reader.scan.geometry, reader.corrections
    if own.detectors // settings.binning < 2 and settings.binning > 1:
        raise InputError(
            f"Binning by {settings.binning} leaves too little of {own.detectors} detector cells."
        )
    center = own.center if settings.center in (None, "auto") else float(settings.center or 0)
    geometry = replace(own, angles=reader.angles, center=center).binned(settings.binning)
    if settings.center is not None and not -own.detectors <= center <= 2 * own.detectors:
        raise InputError(
            f"center {center:g} is far off the detector, whose cells are numbered from 0 to"
            f" {own.detectors - 1}."
        )
    return geometry


def _sample(reader: SinogramReader) -> tuple[tuple[int, ...], Slab]:
    """Up to three slices from across the object, and their sinograms."""
    views, searched = reader.frames.shape[0], evenly_spaced(len(reader.slices), 200)
    two_views = replace(reader, frames=reader.frames.pick(as_slice(evenly_spaced(views, 2))))
    part = slices_with_object(two_views.attenuation(searched).sinograms, searched)
    slab = reader.corrected(part)
    keep = strongest_slices(slab.sinograms)
    return tuple(part[place] for place in keep), slab.pick(keep)


def _center(reader: SinogramReader, geometry: Geometry, sample: Array) -> tuple[float, str]:
    scan, asked = reader.scan, reader.corrections.center
    if asked not in (None, "auto"):
        return geometry.center, GIVEN
    if asked is None and "center" in scan.stated:
        return geometry.center, "as stated"
    found = find_center(sample, geometry.angles) if isinstance(geometry, ParallelBeam) else None
    if found is None:
        if asked:
            raise InputError(
                "The centre can be found only in parallel scans of 180° or more that show an"
                " object. Give --center a number; --trial-centers helps to choose it."
            )
        return geometry.center, "assumed to be the middle, since this scan cannot show it"
    offset = abs(found.center - (geometry.detectors - 1) / 2)
    # The middle is the rule in artrecon's own layout, so leaving it takes clear evidence.
    gain = 0.8 if scan.native and not asked else 0.97
    if offset < 0.2 or found.gain > gain:
        return (geometry.detectors - 1) / 2, "the middle, since no other fits clearly better"
    return found.center, f"found {found.method}"


def _final_geometry(reader: SinogramReader, sample: Array) -> tuple[Geometry, int, list[Finding]]:
    """Choose the centre, the size of the result and the size to solve at."""
    scan, settings, selected = reader.scan, reader.corrections, _selected_geometry(reader)
    center, how = _center(reader, selected, sample)
    geometry = replace(selected, center=center)
    stored = (center + 0.5) * settings.binning - 0.5
    findings = [Finding("center", f"{stored:.6g}", how, "--center")]
    if settings.size is not None or "size" not in scan.stated:
        size = natural_size(geometry) if settings.size is None else settings.size
        geometry = replace(geometry, size=size)
    grid, why = geometry.size, ""
    if settings.grid is not None:
        if settings.grid < geometry.size:
            raise InputError(f"grid must be at least the size, {geometry.size}.")
        grid, why = geometry.size + 2 * math.ceil((settings.grid - geometry.size) / 2), GIVEN
    elif "size" not in scan.stated or geometry.size < selected.size:
        grid, why = needed_grid(geometry, sample)
    unit = scan.about.get("length_unit", "")
    pixels = f"{geometry.size}² pixels of {geometry.pixel_size:.6g} {unit}".rstrip()
    findings.append(Finding("image", pixels, f"{geometry.kind} beam", "--size, --pixel-size"))
    if grid > geometry.size:
        findings.append(Finding("grid", f"solved at {grid}² and cropped", why, "--grid"))
    return geometry, replace(geometry, size=grid).size, findings


def as_given(scan: Scan, model: str) -> PreparedScan:
    """Take a scan of line integrals as it is: with its own geometry, and no correction."""
    slices, geometry = range(scan.frames.shape[1]), scan.geometry
    settings = ScanSettings(model=model)
    reader = SinogramReader(scan, settings, scan.frames, slices, slices, None, None, False)
    return PreparedScan.of(reader, geometry, geometry.size, *_sample(reader), ())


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
    settings = ScanSettings(**corrections)
    views = select(scan.frames.shape[0], settings.views, "views")
    slices = select(scan.frames.shape[1], settings.slices, "slices")
    frames = scan.frames.pick(as_slice(views))
    for part in (frames, scan.flats, scan.darks):
        if part is not None:
            part.check(slices)
    dark, beam, findings = _beam(scan, frames, slices)
    reader = SinogramReader(scan, settings, frames, slices, slices, dark, beam, True)
    _selected_geometry(reader)  # so that impossible settings are refused before any reading
    sampled, sample = _sample(reader)
    if np.isnan(sample.sinograms).all():
        raise InputError(
            f"{scan.name} has no usable readings: all are NaN, infinite or without counts."
            " Check --values, --flats and --darks."
        )
    geometry, grid, chosen = _final_geometry(reader, sample.sinograms)
    sample, every = (
        reader.with_noise(sample, sampled, geometry),
        (*scan.findings, *findings, *chosen),
    )
    return PreparedScan.of(reader, geometry, grid, sampled, sample, every)
