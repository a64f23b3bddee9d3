"""Looking at a few slices of a scan to settle its open beam, its centre and its size."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.errors import InputError
from artrecon.geometry import Geometry, ParallelBeam
from artrecon.scans import corrections as fix
from artrecon.scans.center import find_center
from artrecon.scans.field import natural_size, needed_grid
from artrecon.scans.frames import Frames, as_slice
from artrecon.scans.hints import select
from artrecon.scans.preparation import Corrections, Prepared, Slab
from artrecon.scans.sampling import glimpse, occupied, representative, spread
from artrecon.scans.scan import GIVEN, Finding, Scan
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
        beam = fix.open_beam(scan.flats.mean(slices), np.zeros(1) if dark is None else dark)
        if np.isnan(beam).all():
            raise InputError(
                "The flats are no brighter than the darks, so they cannot be right. Check --flats"
                " and --darks, or say what the data are with --values."
            )
        return dark, beam.astype(np.float32), []
    level = air_level(glimpse(frames, slices)) - (0 if dark is None else np.nanmedian(dark))
    if not level > 0:
        raise InputError("No open beam shows in these counts; give --flats, or check --values.")
    reason = "there are no flats, so it is read from the detector's ends"
    finding = Finding("air level", f"{level:.6g}", reason, "--flats")
    return dark, np.broadcast_to(np.float32(level), shape), [finding]


def _rebinned(scan: Scan, choices: Corrections, views: range) -> Geometry:
    own, factor = scan.geometry, choices.binning
    if own.detectors // factor < 2 and factor > 1:
        raise InputError(
            f"Binning by {factor} leaves too little of {own.detectors} detector cells."
        )
    center = own.center if choices.center in (None, "auto") else float(choices.center or 0)
    geometry = replace(
        own,
        size=max(2, own.size // factor),
        angles=own.angles[as_slice(views)],
        detectors=own.detectors // factor,
        center=(center + 0.5) / factor - 0.5,
        pixel_size=own.pixel_size * factor,
        detector_spacing=own.detector_spacing * factor,
    )
    if choices.center is not None and not -own.detectors <= center <= 2 * own.detectors:
        raise InputError(
            f"center {center:g} is far off the detector, whose cells are numbered from 0 to"
            f" {own.detectors - 1}."
        )
    return geometry


def _sample(prepared: Prepared) -> Slab:
    """Up to three slices from across the object: those of five that show the most."""
    views, searched = prepared.frames.shape[0], spread(len(prepared.slices), 200)
    two_views = replace(
        prepared, frames=prepared.frames.pick(as_slice(spread(views, 2))), counts=None
    )
    slab = prepared.read(occupied(two_views.attenuation(searched).sinograms, searched))
    if np.isnan(slab.sinograms).all():
        raise InputError(
            f"{prepared.scan.name} has no usable readings: all are NaN, infinite or without counts."
            " Check --values, --flats and --darks."
        )
    keep = representative(slab.sinograms)
    counts = None if slab.counts is None else slab.counts[:, keep]
    return Slab(slab.sinograms[:, keep], counts, slab.dropped)


def _center(prepared: Prepared) -> tuple[float, str]:
    scan, geometry, asked = prepared.scan, prepared.geometry, prepared.corrections.center
    if asked not in (None, "auto"):
        return geometry.center, GIVEN
    if asked is None and "center" in scan.stated:
        return geometry.center, "as stated"
    parallel = isinstance(geometry, ParallelBeam)
    found = find_center(prepared.sample.sinograms, geometry.angles) if parallel else None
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


def _laid_out(prepared: Prepared) -> tuple[Geometry, int, list[Finding]]:
    """Settle the centre, the size of the result and the size to solve at."""
    scan, choices = prepared.scan, prepared.corrections
    center, how = _center(prepared)
    geometry = replace(prepared.geometry, center=center)
    stored = (center + 0.5) * choices.binning - 0.5
    findings = [Finding("center", f"{stored:.6g}", how, "--center")]
    if choices.size is not None or "size" not in scan.stated:
        size = natural_size(geometry) if choices.size is None else choices.size
        geometry = replace(geometry, size=size)
    grid, why = geometry.size, ""
    if choices.grid is not None:
        if choices.grid < geometry.size:
            raise InputError(f"grid must be at least the size, {geometry.size}.")
        grid, why = geometry.size + 2 * math.ceil((choices.grid - geometry.size) / 2), GIVEN
    elif "size" not in scan.stated or geometry.size < prepared.geometry.size:
        grid, why = needed_grid(geometry, prepared.sample.sinograms)
    unit = scan.about.get("length_unit", "")
    pixels = f"{geometry.size}² pixels of {geometry.pixel_size:.6g} {unit}".rstrip()
    findings.append(Finding("image", pixels, f"{geometry.kind} beam", "--size, --pixel-size"))
    if grid > geometry.size:
        findings.append(Finding("grid", f"solved at {grid}² and cropped", why, "--grid"))
    return geometry, replace(geometry, size=grid).size, findings


def prepare(scan: Scan, **corrections: Any) -> Prepared:
    """Settle a scan's corrections, centre and size, looking at only a few slices.

    Parameters
    ----------
    scan : Scan
        From `read_scan` or `simulate`.
    **corrections
        The fields of `Corrections`.

    Returns
    -------
    Prepared
        Its ``sinogram()`` and ``geometry`` are what `reconstruct` takes.
    """
    choices = Corrections(**corrections)
    views = select(scan.frames.shape[0], choices.views, "views")
    slices = select(scan.frames.shape[1], choices.slices, "slices")
    frames = scan.frames.pick(as_slice(views))
    for part in (frames, scan.flats, scan.darks):
        if part is not None:
            part.check(slices)
    dark, beam, findings = _beam(scan, frames, slices)
    counts = scan.counts and scan.counts.pick(as_slice(views))
    geometry = _rebinned(scan, choices, views)
    prepared = Prepared(scan, choices, frames, counts, slices, slices, geometry, 0, dark, beam)
    quiet = replace(prepared, corrections=replace(choices, noise=()))
    geometry, grid, layout = _laid_out(replace(prepared, sample=(sample := _sample(quiet))))
    every = (*scan.findings, *findings, *layout)
    prepared = replace(prepared, geometry=geometry, grid=grid, findings=every)
    return replace(prepared, sample=_sample(prepared) if choices.noise else sample)
