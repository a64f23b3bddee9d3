"""A scan with its corrections settled, from which any slab of sinograms can be read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from artrecon.errors import InputError
from artrecon.geometry import Geometry, ParallelBeam
from artrecon.projection.noise import Noise, corrupt
from artrecon.projection.streamed import traced_system
from artrecon.scans import corrections as fix
from artrecon.scans.center import find_center
from artrecon.scans.field import natural_size, needed_grid
from artrecon.scans.frames import Frames, as_slice
from artrecon.scans.reading import select
from artrecon.scans.scan import GIVEN, Finding, Scan
from artrecon.scans.sources import Array
from artrecon.scans.values import air_level, glimpse, representative, spread
from artrecon.solvers.options import whole


@dataclass(frozen=True)
class Corrections:
    """What to use of a scan, and what to do to it.

    Attributes
    ----------
    slices, views : slice
        The ones to use.
    center : float or "auto"
        The axis, as an index of the stored detector. It is searched for if the file is silent.
    size : int
        Pixels across the result; the field of view by default.
    grid : int
        Pixels across the grid that is solved on, and then cropped to `size`.
    binning : int
        Average this many detector cells, and make the pixels as much wider.
    zingers, stripes : bool
        Drop stray bright readings; subtract the offsets that make rings.
    hardening : list of float
        Replace each line integral p by ``c1 p + c2 p² + …``.
    noise : list of str
        Noise to add afterwards, as ``KIND:LEVEL``, to each slice on its own.
    seed : int
        Of that noise.
    model : str
        The ray model, which only orthogonal noise depends on.
    """

    slices: slice | None = None
    views: slice | None = None
    center: float | str | None = None
    size: int | None = None
    grid: int | None = None
    binning: int = 1
    zingers: bool = False
    stripes: bool = False
    hardening: Sequence[float] = ()
    noise: Sequence[str] = ()
    seed: int = 0
    model: str = "joseph"

    def __post_init__(self) -> None:
        whole("binning", self.binning, 1)
        if isinstance(self.center, str) and self.center != "auto":
            raise InputError(f"center must be a detector index or 'auto', not '{self.center}'.")
        if not np.isfinite(self.hardening).all():
            raise InputError("The beam-hardening coefficients must be finite numbers.")


class Slab(NamedTuple):
    """Corrected sinograms ``[view, slice, detector]``, with NaN for dropped rays.

    `counts` are the photons behind each ray, where known. `dropped` counts rays by cause.
    """

    sinograms: Array
    counts: Array | None
    dropped: dict[str, int]


@dataclass(frozen=True, eq=False)
class Prepared:
    """A scan that is ready to reconstruct.

    Attributes
    ----------
    geometry : ParallelBeam or FanBeam
        Of the corrected sinograms and of the result.
    grid : int
        The size to solve at, which is larger than the result's if the object is.
    slices : range
        The scan's slices that are used; `read` counts within these.
    sample : Slab
        A few representative slices.
    findings : tuple of Finding
        Each inference, the scan's own included.
    """

    scan: Scan
    corrections: Corrections
    frames: Frames
    counts: Frames | None
    slices: range
    stored_slices: range
    geometry: Geometry
    grid: int = 0
    dark: Array | None = None
    beam: Array | None = None
    findings: tuple[Finding, ...] = ()
    sample: Slab = field(default=None, repr=False)  # type: ignore[assignment]

    def _attenuation(self, part: range, dtype: type) -> Slab:
        readings = self.frames.read(self.stored_slices[as_slice(part)], dtype)
        unreadable = int(readings.size - np.count_nonzero(np.isfinite(readings)))
        counts = None
        if self.beam is None:
            readings[~np.isfinite(readings)] = np.nan
            if self.counts is not None:
                counts = self.counts.read(self.slices[as_slice(part)])
        else:
            if self.dark is not None:
                readings -= self.dark[as_slice(part)]
            counts, readings = readings, np.empty_like(readings)
            for one, place in enumerate(part):
                readings[:, one] = fix.minus_log(counts[:, one] / self.beam[place])
        return Slab(readings, counts, {"not finite": unreadable})

    def _cleaned(self, slab: Slab) -> Slab:
        sinograms, counts, dropped = slab
        choices, stray = self.corrections, 0
        for sinogram in np.moveaxis(sinograms, 1, 0):
            sinogram[:, fix.stuck_cells(sinogram)] = np.nan
            if choices.zingers:
                found = fix.zingers(sinogram, self.geometry.angles) & np.isfinite(sinogram)
                sinogram[found], stray = np.nan, stray + int(found.sum())
            if choices.stripes:
                sinogram -= fix.stripe_offsets(sinogram)
        dead = int(np.isnan(sinograms).sum()) - dropped["not finite"] - stray
        sinograms = fix.binned(sinograms, choices.binning, 2)
        counts = None if counts is None else fix.binned(counts, choices.binning, 2)
        if len(choices.hardening):
            sinograms = fix.hardening_undone(sinograms, tuple(choices.hardening))
        return Slab(sinograms, counts, dropped | {"dead or zero-count": dead, "zingers": stray})

    def _noisy(self, slab: Slab, part: range) -> Slab:
        noises, choices = [Noise.parse(text) for text in self.corrections.noise], self.corrections
        sinograms, counts = slab.sinograms, slab.counts
        if any(noise.kind == "poisson" for noise in noises):
            counts = np.empty_like(sinograms)
        system = traced_system(self.geometry, choices.model, np.float64)
        for one, place in enumerate(part):
            known = np.isfinite(sinograms[:, one])
            seed = choices.seed + (self.slices[place] << 32)
            noisy = corrupt(fix.filled(sinograms[:, one]), noises, seed, system)
            sinograms[:, one] = np.where(known, noisy.sinogram, np.nan)
            if counts is not None and noisy.counts is not None:
                counts[:, one] = noisy.counts
        return Slab(sinograms, counts, slab.dropped)

    def read(self, part: range | None = None, dtype: type = np.float32) -> Slab:
        """Read and correct some of the slices in use; all by default."""
        part = range(len(self.slices)) if part is None else part
        slab = self._cleaned(self._attenuation(part, dtype))
        return self._noisy(slab, part) if self.corrections.noise else slab

    def sinogram(self) -> Array:
        """Return all the corrected data as `artrecon.reconstruct` takes them."""
        sinograms = self.read().sinograms
        return sinograms if self.scan.is_stack else sinograms[:, 0]

    @property
    def has_truth(self) -> bool:
        """Whether the true image is known, on the result's pixels."""
        truth, own = self.scan.truth, self.scan.geometry
        alike = (own.size, own.pixel_size) == (self.geometry.size, self.geometry.pixel_size)
        return truth is not None and alike and truth.shape[-1] == own.size

    def truth(self, part: range) -> Array | None:
        """Return the true ``[slice, row, column]``, if it is known."""
        if self.scan.truth is None or not self.has_truth:
            return None
        index = (as_slice(self.slices[as_slice(part)]),) if self.scan.is_stack else ()
        truth = self.scan.truth.read((*index, slice(None), slice(None)))
        return np.nan_to_num(truth.astype(np.float32)).reshape(-1, *truth.shape[-2:])


def _beam(scan: Scan, frames: Frames, slices: range) -> tuple[Any, Any, list[Finding]]:
    """The dark level and the open beam above it, ``[slice, detector]``, and what was inferred."""
    shape = len(slices), frames.shape[2]
    if scan.values != "counts":
        return (
            None,
            np.broadcast_to(np.float32(1), shape) if scan.values != "attenuation" else None,
            [],
        )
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
    """Up to three slices from across the scan: those of five that show the most."""
    slab = prepared.read(spread(len(prepared.slices), 5))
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
    least, gain = (0.5, 0.7) if scan.native and not asked else (0.15, 0.97)
    if offset < least or found.gain > gain:
        return (geometry.detectors - 1) / 2, "the middle, which the data agree with"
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
    parts = [part for part in (frames, scan.flats, scan.darks) if part is not None]
    doubts = [Finding("warning", text) for part in parts for text in part.check(slices)]
    dark, beam, findings = _beam(scan, frames, slices)
    counts = scan.counts and scan.counts.pick(as_slice(views))
    geometry = _rebinned(scan, choices, views)
    prepared = Prepared(scan, choices, frames, counts, slices, slices, geometry, 0, dark, beam)
    quiet = replace(prepared, corrections=replace(choices, noise=()))
    geometry, grid, layout = _laid_out(replace(prepared, sample=(sample := _sample(quiet))))
    every = (*scan.findings, *dict.fromkeys(doubts), *findings, *layout)
    prepared = replace(prepared, geometry=geometry, grid=grid, findings=every)
    return replace(prepared, sample=_sample(prepared) if choices.noise else sample)
