"""Looking at a few slices of a scan to find its open beam, its centre and its size."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.calibrate import calibrate
from artrecon.calibration.digest import digest_of
from artrecon.calibration.field_of_view import SHADOW, in_one_plane, natural_size
from artrecon.calibration.grid_size import fitted_grid, flat_grid
from artrecon.calibration.opening import reader_for
from artrecon.calibration.phase import phase_filter
from artrecon.calibration.preparation import PreparedScan, with_margin
from artrecon.calibration.record import Calibration
from artrecon.calibration.regions import within
from artrecon.calibration.rotation_axis import choose_center, selected_geometry
from artrecon.calibration.settings import ScanSettings
from artrecon.calibration.sinograms import SinogramReader, Slab
from artrecon.calibration.turns import frames_of
from artrecon.corrections.filters import interpolate_gaps
from artrecon.errors import InputError, real_array
from artrecon.formats.findings import GIVEN, Finding
from artrecon.formats.frames import ROLES, Frames
from artrecon.formats.sources import in_memory, require_memory
from artrecon.geometry import FULL_TURN, ConeBeam, Geometry, SolidBeam, angular_range
from artrecon.machine import thread_count
from artrecon.scans.defaults import natural_slices
from artrecon.scans.overrides import select
from artrecon.scans.sampling import strongest_slices
from artrecon.scans.scan import Scan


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


def _geometry_about(center: float, reader: SinogramReader) -> Geometry:
    """The result's geometry, with the size that an axis at `center` brings into view."""
    scan = reader.scan
    size = reader.settings.size
    geometry = replace(selected_geometry(reader), center=center)
    if size is not None or "size" not in scan.stated:
        geometry = geometry.squared(natural_size(in_one_plane(geometry)) if size is None else size)
    if isinstance(geometry, SolidBeam) and "slices" not in scan.stated:
        geometry = replace(geometry, slices=natural_slices(geometry))
    if reader.settings.thickness is not None:
        geometry = replace(geometry, height=reader.settings.thickness)
    return geometry


def _grid_for(geometry: Geometry, reader: SinogramReader, sample: Array) -> tuple[int, str]:
    """The columns to solve for, and why if they are more than the image's."""
    asked = reader.settings.grid
    if asked is not None:
        if asked < geometry.size:
            raise InputError(f"grid must be at least the size, {geometry.size}.")
        return geometry.size + 2 * math.ceil((asked - geometry.size) / 2), GIVEN
    if reader.settings.thickness is not None:
        return flat_grid(in_one_plane(geometry)), "the rays leave a flat specimen beyond the image"
    if "size" not in reader.scan.stated or geometry.size < selected_geometry(reader).size:
        return fitted_grid(in_one_plane(geometry), sample)
    return geometry.size, ""


def _overhang(reader: SinogramReader, sample: Array) -> tuple[str, ...]:
    """The ends of a cone beyond which the object goes on."""
    geometry = reader.scan.geometry
    if not isinstance(geometry, SolidBeam) or geometry.is_parallel:
        return ()
    least = SHADOW * np.nanpercentile(sample, 99)
    rows = range(len(reader.slices))
    return tuple(
        end
        for end, row in (("top", rows[:1]), ("bottom", rows[-1:]))
        if np.percentile(np.nan_to_num(reader.corrected(row).sinograms).mean(axis=0), 90) > least
    )


def _completed(reader: SinogramReader, sample: Array) -> Calibration:
    """The reader's corrections, with all else that must be known of the scan."""
    center, center_reason = choose_center(reader, selected_geometry(reader), sample)
    grid, grid_reason = _grid_for(_geometry_about(center, reader), reader, sample)
    return replace(
        reader.calibration,
        open_beam=reader.air_level,
        center=float(center),
        center_reason=center_reason,
        grid=int(grid),
        grid_reason=grid_reason or None,
        overhang=_overhang(reader, sample),
    )


def _findings(reader: SinogramReader, geometry: Geometry) -> list[Finding]:
    calibration = reader.calibration
    findings = []
    if reader.air_level is not None:
        reason = "there are no flats, so it is read from the detector's ends"
        findings.append(Finding("air level", f"{reader.air_level:.6g}", reason, "--flats"))
    stored = (geometry.center + 0.5) * reader.settings.binning - 0.5
    findings.append(Finding("center", f"{stored:.6g}", calibration.center_reason or "", "--center"))
    if isinstance(geometry, SolidBeam):
        findings += _volume_findings(reader.scan, geometry)
    unit = reader.scan.about.get("length_unit", "")
    pixels = f"{geometry.grid} pixels of {geometry.pixel_size:.6g} {unit}".rstrip()
    findings.append(Finding("image", pixels, f"{geometry.kind} beam", "--size, --pixel-size"))
    if (columns := calibration.grid or 0) > geometry.size:
        solved = f"solved at {with_margin(geometry, columns, reader.settings).grid} and cropped"
        findings.append(Finding("grid", solved, calibration.grid_reason or "", "--grid"))
    return findings


def with_new_sample(prepared: PreparedScan) -> PreparedScan:
    """Return a scan with its sample read again, after its readings have changed."""
    sampled, sample = _sample(prepared)
    sample = prepared.with_noise(sample, sampled, prepared.geometry)
    return replace(prepared, sampled=sampled, sample=sample)


def frames_through(frame_filter: Callable[[Array], Any], prepared: PreparedScan) -> Iterator[Array]:
    """Yield each frame as a filter leaves it. The filter sees no gaps, and they stay gaps."""
    for frame in prepared.whole_frames():
        gaps = np.isnan(frame)
        answer = frame_filter(np.nan_to_num(interpolate_gaps(frame)))
        answer = real_array(answer, "The filtered frame", finite=False)
        if answer.shape != frame.shape:
            raise InputError(
                f"frame_filter must return a frame of shape {frame.shape}, not {answer.shape}."
            )
        yield np.where(gaps | ~np.isfinite(answer), np.float32("nan"), answer).astype(np.float32)


def filtered_in_memory(
    prepared: PreparedScan, frame_filter: Callable[[Array], Any]
) -> PreparedScan:
    """Return a scan whose frames have all been through a filter."""
    shape = prepared.frames.shape
    require_memory("Filtering in memory", 4 * math.prod(shape))
    frames = np.fromiter(
        frames_through(frame_filter, prepared), np.dtype((np.float32, shape[1:])), shape[0]
    )
    return with_new_sample(replace(prepared, filtered=Frames(in_memory(frames), ROLES)))


def prepare_uncorrected(scan: Scan, model: str, wanted: Any = None) -> PreparedScan:
    """Take the `wanted` slices of line integrals as they are: with their geometry, uncorrected."""
    rows = range(scan.frames.shape[1])
    geometry = scan.geometry
    slices = rows if isinstance(geometry, SolidBeam) else select(len(rows), wanted, "slices")
    settings = ScanSettings(model=model, correct="none", slices=wanted)
    calibration = Calibration(center=geometry.center, center_reason=GIVEN, grid=geometry.size)
    reader = SinogramReader(scan, settings, calibration, scan.frames, rows, slices, None, False)
    sampled, sample = _sample(reader)
    calibration = replace(calibration, overhang=_overhang(reader, sample.sinograms))
    reader = replace(reader, calibration=calibration)
    return PreparedScan.of(reader, geometry, geometry.size, sampled, sample, scan.findings)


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
    prepared = prepare_with(scan, ScanSettings(**corrections))
    if prepared.settings.delta_beta is None:
        return prepared
    return filtered_in_memory(prepared, phase_filter(scan, prepared.settings))


def _calibration_for(
    scan: Scan, settings: ScanSettings, known: Calibration | None, threads: int
) -> Calibration:
    """An earlier calibration as far as it holds for this scan, or else new corrections."""
    digest = digest_of(scan, settings)
    stored = settings.stored
    if known is not None and known.scan is None:  # an earlier release kept only the corrections
        return Calibration(known.corrections, settings.faults, digest)
    is_asked = known is not None and (stored is None or stored.corrections == known.corrections)
    if known and is_asked and (known.scan, known.looked_for) == (digest, settings.faults):
        return known
    if stored is None:
        return replace(calibrate(scan, settings, threads), looked_for=settings.faults, scan=digest)
    return (
        replace(stored, looked_for=())
        if stored.scan == digest
        else Calibration(stored.corrections, (), digest)
    )


def _refuse_early(scan: Scan, settings: ScanSettings) -> None:
    """Say what is wrong with the settings before any work, as far as that can be known."""
    if settings.delta_beta is not None:
        phase_filter(scan, settings)
    frames_of(scan, settings)
    plane = in_one_plane(scan.geometry)
    is_known = settings.size or "size" in scan.stated or angular_range(plane.angles) < FULL_TURN
    if settings.region is not None and is_known and settings.binning == 1:
        size = settings.size or (plane.size if "size" in scan.stated else natural_size(plane))
        rows = plane.height if size == plane.size else None
        within(settings.region, (settings.thickness or rows or size, size))


def prepare_with(
    scan: Scan, settings: ScanSettings, known: Calibration | None = None, threads: int | None = None
) -> PreparedScan:
    """Do what `prepare` does. A run that is resumed or repeated has its calibration `known`."""
    _refuse_early(scan, settings)
    threads = thread_count(threads)
    reader = reader_for(scan, settings, _calibration_for(scan, settings, known, threads))
    reader = replace(reader, threads=threads)
    selected_geometry(reader)  # so that impossible settings are refused before any reading
    sampled, sample = _sample(reader)
    if np.isnan(sample.sinograms).all():
        raise InputError(
            f"{scan.name} has no usable readings: all are NaN, infinite or without counts."
            " Check --values, --flats and --darks."
        )
    calibration = reader.calibration
    if calibration.center is None or calibration.grid is None:
        calibration = _completed(reader, sample.sinograms)
    assert calibration.center is not None
    assert calibration.grid is not None
    reader = replace(reader, calibration=calibration)
    geometry = _geometry_about(calibration.center, reader)
    if calibration.grid < geometry.size or (calibration.grid - geometry.size) % 2:
        raise InputError(
            f"The calibration's grid must be the size, {geometry.size}, or more by an even number."
        )
    findings = (*scan.findings, *_findings(reader, geometry))
    if known is not None and known.scan not in (None, calibration.scan):
        reason = "the stored one is for another scan or selection"
        findings += (Finding("calibration", "made anew", reason, "--correct"),)
    sample = reader.with_noise(sample, sampled, geometry)
    prepared = PreparedScan.of(reader, geometry, calibration.grid, sampled, sample, findings)
    _ = prepared.solved, prepared.kept  # so that grids which cannot be are refused now
    return prepared
