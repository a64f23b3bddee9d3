"""Reading any slab of a scan as corrected sinograms."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.record import Calibration
from artrecon.calibration.settings import ScanSettings
from artrecon.corrections.background import background_image
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.corrections.flats import FlatField, flat_shares, open_beam
from artrecon.corrections.hardening import linearize
from artrecon.corrections.readings import (
    blank_views,
    bright_readings,
    find_unsteady_cells,
    find_zingers,
    stuck_cells,
)
from artrecon.corrections.resampling import Alignment
from artrecon.corrections.rings import ring_offsets, steadied
from artrecon.corrections.stripes import stripe_offsets
from artrecon.errors import InputError
from artrecon.formats.frames import Frames, as_slice
from artrecon.geometry import ConeBeam, Geometry, SolidBeam
from artrecon.projection.choice import traced_system
from artrecon.projection.noise import Noise, corrupt
from artrecon.scans.overrides import select
from artrecon.scans.sampling import evenly_spaced, sample_rows, slices_with_object
from artrecon.scans.scan import Scan
from artrecon.scans.values import air_level

ROWS_AT_ONCE = 8
"""Detector rows that are held together while slices are resampled from them."""


class Slab(NamedTuple):
    """Corrected sinograms ``[view, slice, detector]``, with NaN for dropped rays.

    `counts` are the photons behind each ray, where known. `dropped` counts rays by cause.
    """

    sinograms: Array
    counts: Array | None
    dropped: dict[str, int]

    def pick(self, slices: Any) -> Slab:
        """Return some of the slices."""
        counts = None if self.counts is None else self.counts[:, slices]
        return Slab(self.sinograms[:, slices], counts, self.dropped)


@dataclass(frozen=True, eq=False)
class SinogramReader:
    """Reads the chosen views and slices of a scan, and corrects them.

    Attributes
    ----------
    frames : Frames
        The views in use.
    rows : range
        The scan's detector rows that `frames` hold.
    slices : range
        The slices in use. A `part` counts within these.
    air_level : float or None
        What the open beam reads above the dark, where there are no flats.
    drops_dead_rays : bool
        Whether to look for dead cells and lost frames.
    filtered : Frames or None
        The line integrals of all rows, once a filter has been through the whole frames.
    """

    scan: Scan
    settings: ScanSettings
    calibration: Calibration
    frames: Frames
    rows: range
    slices: range
    air_level: float | None
    drops_dead_rays: bool
    filtered: Frames | None = field(default=None, kw_only=True)

    @property
    def angles(self) -> Array:
        """The angles of the views in use."""
        angles = self.scan.geometry.angles[self.settings.views or slice(None)]
        return -angles if self.calibration.get("center", "reversed") else angles

    @property
    def alignment(self) -> Alignment | None:
        """How slices are resampled from the detector's rows, unless they are its rows."""
        get = self.calibration.get
        still = np.zeros(len(self.angles))
        shifts = (np.asarray(get("shifts", way, still)) for way in ("across", "along"))
        found = Alignment(*self.scan.frames.shape[1:], get("tilt", "degrees", 0.0), *shifts)
        return found if found.tilt or found.across.any() or found.along.any() else None

    @property
    def shifts(self) -> Array:
        """Each view's shift across the axis."""
        return np.asarray(self.calibration.get("shifts", "across", np.zeros(len(self.angles))))

    def center_in_row(self, center: float, row: int) -> float:
        """Return the cell at which the axis crosses a detector row, given the slices' centre."""
        return center if self.alignment is None else self.alignment.center_in_row(center, row)

    def with_views(self, few: int | slice) -> SinogramReader:
        """Return a reader of some views, or of so many evenly spaced ones, for `attenuation`."""
        few = as_slice(evenly_spaced(len(self.angles), few)) if isinstance(few, int) else few
        views = range(self.scan.geometry.views)[self.settings.views or slice(None)][few]
        settings = replace(self.settings, views=as_slice(views))
        filtered = self.filtered and self.filtered.pick(few)
        return replace(self, settings=settings, frames=self.frames.pick(few), filtered=filtered)

    def part_with_object(self) -> range:
        """Return up to five of the slices in use, spread over those that show the object."""
        searched = evenly_spaced(len(self.slices), 200)
        rows = self.slices[as_slice(searched)]
        readings = self.with_views(2).attenuation(rows).sinograms
        if coefficients := self.calibration.get("background", "coefficients"):
            readings -= background_image(coefficients, rows, self.scan.frames.shape[1:])
        return slices_with_object(readings, searched)

    def unbinned(self, slices: range) -> Sequence[int]:
        """Return the scan's slices that are averaged into some of those in use."""
        step = self.slices.step // self.settings.slice_binning
        return [first + apart for first in slices for apart in range(0, self.slices.step, step)]

    def rows_for(self, slices: Sequence[int]) -> Sequence[int]:
        """Return the detector rows that some of the scan's slices are made from."""
        return slices if (alignment := self.alignment) is None else alignment.rows_for(slices)

    def _open_beams(self, rows: Sequence[int], dark: Array) -> tuple[Array, Array]:
        """The open beam of each group of flats, and each group's share in each view."""
        flats = self.scan.flats
        groups = self.calibration.get("beam", "flat_groups")
        if flats is None:
            return np.full((1, len(rows), 1), self.air_level or 1, np.float32), np.ones((1, 1))
        times = np.zeros(flats.shape[0]) if groups is None else np.array(groups)
        if len(times) != flats.shape[0]:
            raise InputError("The stored beam correction is for other flats; use --correct auto.")
        sets = [flats.pick(times == one) for one in np.unique(times)]
        each = self.scan.flat_exposures
        beams = [
            open_beam(one.mean(rows), dark) / (1 if each is None else each[one.numbers].mean())
            for one in sets
        ]
        moments = np.linspace(0, 1, self.scan.geometry.views)[self.settings.views or slice(None)]
        return np.array(beams, np.float32), flat_shares(np.unique(times), moments)

    def _flat_field(self, rows: Sequence[int]) -> FlatField | None:
        """What turns some rows' readings into line integrals, unless they are those already."""
        scan = self.scan
        if scan.values == "attenuation":
            return None
        dark = scan.darks.mean(rows).astype(np.float32) if scan.darks else np.zeros(1, np.float32)
        views = self.settings.views or slice(None)
        exposures = None if scan.exposures is None else scan.exposures[views]
        return FlatField(dark, *self._open_beams(rows, dark), exposures)

    def attenuation(self, rows: Sequence[int], dtype: type = np.float32) -> Slab:
        """Read some detector rows as line integrals, before any other correction."""
        counts = None
        readings = self.frames.read([self.rows.index(row) for row in rows], dtype)
        unreadable = ~np.isfinite(readings)
        if (flat_field := self._flat_field(rows)) is not None:
            counts = readings
            readings = flat_field.line_integrals(counts)
        else:
            readings[unreadable] = np.nan
            if self.scan.counts is not None:
                counts = self.scan.counts.pick(self.settings.views or slice(None)).read(rows)
        if self.filtered is not None:
            readings = self.filtered.read(rows, dtype)
        return Slab(readings, counts, {"not finite": int(unreadable.sum())})

    def whole_frames(self) -> Iterator[Array]:
        """Yield each view's line integrals ``[row, cell]`` in turn, with NaN for no reading."""
        flat_field = self._flat_field(self.rows)
        for first, block in self.frames.batches(range(len(self.rows))):
            frames = block.astype(np.float32)
            if flat_field is not None:
                frames = flat_field.line_integrals(frames, first)
            yield from np.where(np.isfinite(frames), frames, np.nan)

    def _clean(self, sinogram: Array, row: int) -> Iterator[str]:
        """Correct one detector row in place, naming the cause after each step that drops rays."""
        settings = self.settings
        get = self.calibration.get
        angles = self.angles
        if self.drops_dead_rays:
            sinogram[blank_views(sinogram)] = np.nan
            sinogram[:, stuck_cells(sinogram)] = np.nan
        yield "dead or zero-count"
        if coefficients := get("background", "coefficients"):
            sinogram -= background_image(coefficients, [row], self.scan.frames.shape[1:])
        if levels := get("beam", "levels"):
            sinogram -= np.array(levels)[:, None]
        if offsets := get("stripes", "rows"):
            sinogram -= offsets[row]
        if (bright := get("zingers", "bright_object")) is not None:
            sinogram[find_zingers(sinogram, angles, bright_object=bright)] = np.nan
        if settings.zingers:
            sinogram[bright_readings(sinogram, angles)] = np.nan
        yield "zingers"
        if (center := get("stripes", "center")) is not None:
            center = self.center_in_row(center, row)
            if get("stripes", "rings"):
                # A hot cell does not add one offset to all views, so it cannot be subtracted.
                sinogram[find_unsteady_cells(sinogram, angles, center, 0.15)] = np.nan
                sinogram -= ring_offsets(
                    steadied(sinogram, angles, center, self.shifts), angles, center
                )
            sinogram[find_unsteady_cells(sinogram, angles, center)] = np.nan
        elif settings.stripes:
            sinogram -= stripe_offsets(sinogram)
        yield "unsteady cells"

    def detector_rows(self, rows: Sequence[int], dtype: type = np.float32) -> Slab:
        """Read some detector rows without the faults of the detector and the beam."""
        slab = self.attenuation(rows, dtype)
        dropped = Counter({"dead or zero-count": -slab.dropped["not finite"]} | slab.dropped)
        for one, row in enumerate(rows):
            sinogram = slab.sinograms[:, one]
            before = 0
            for cause in self._clean(sinogram, row):
                now = int(np.count_nonzero(np.isnan(sinogram)))
                dropped[cause] = dropped[cause] + now - before
                before = now
        return slab._replace(dropped=dict(dropped))

    def _aligned(self, alignment: Alignment, slices: Sequence[int], dtype: type) -> Slab:
        dropped = Counter[str]()

        def rows() -> Iterator[tuple[int, Array, Array | None]]:
            # Each row's dropped rays are counted once: with the slice of its own number.
            for is_own, run in groupby(alignment.rows_for(slices), lambda row: row in slices):
                while few := list(islice(run, ROWS_AT_ONCE)):
                    sinograms, counts, lost = self.detector_rows(few, dtype)
                    dropped.update(lost if is_own else {})
                    for one, row in enumerate(few):
                        yield row, sinograms[:, one], None if counts is None else counts[:, one]

        return Slab(*alignment.apply(slices, rows(), dtype), dict(dropped))

    def corrected(self, part: range, dtype: type = np.float32) -> Slab:
        """Read some of the slices in use with every correction."""
        slices = self.unbinned(self.slices[as_slice(part)])
        settings = self.settings
        if (alignment := self.alignment) is None:
            sinograms, counts, dropped = self.detector_rows(slices, dtype)
        else:
            sinograms, counts, dropped = self._aligned(alignment, slices, dtype)
        for axis, factor in ((2, settings.binning), (1, settings.slice_binning)):
            sinograms = binned(sinograms, factor, axis)
            counts = None if counts is None else binned(counts, factor, axis)
        given = () if isinstance(settings.hardening, str) else settings.hardening
        if len(curve := self.calibration.get("hardening", "coefficients", given)):
            sinograms = linearize(sinograms, tuple(curve))
        return Slab(sinograms, counts, dropped)

    def with_noise(self, slab: Slab, part: Sequence[int], geometry: Geometry) -> Slab:
        """Add the noise that was asked for to the slices `part`, in place."""
        if not self.settings.noise:
            return slab
        noises = [Noise.parse(text) for text in self.settings.noise]
        settings = self.settings
        sinograms = slab.sinograms
        counts = slab.counts
        if any(noise.kind == "poisson" for noise in noises):
            counts = np.empty_like(sinograms)
        system = traced_system(geometry, settings.model, np.float64)
        for one, place in enumerate(part):
            known = np.isfinite(sinograms[:, one])
            seed = settings.seed + (self.slices[place] << 32)
            noisy = corrupt(interpolate_gaps(sinograms[:, one]), noises, seed, system)
            sinograms[:, one] = np.where(known, noisy.sinogram, np.nan)
            if counts is not None and noisy.counts is not None:
                counts[:, one] = noisy.counts
        return Slab(sinograms, counts, slab.dropped)


def _transposed(scan: Scan) -> Scan:
    """The scan with its axis along the frames' rows, so that their columns become slices."""
    frames = scan.frames.transposed()
    own = scan.geometry
    cells = frames.shape[2]
    others = {
        name: one and one.transposed()
        for name in ("flats", "darks", "counts")
        for one in [getattr(scan, name)]
    }
    geometry = replace(
        own,
        detectors=cells,
        center=(cells - 1) / 2,
        size=own.size if "size" in scan.stated else cells,
    )
    if isinstance(own, ConeBeam):
        swapped = {"rows": own.detectors, "center_row": None, "row_spacing": own.detector_spacing}
        geometry = replace(geometry, **swapped, detector_spacing=own.row_spacing)  # type: ignore[arg-type]
    return replace(
        scan,
        frames=frames,
        geometry=geometry,
        stated=scan.stated - {"center"},
        truth=None,
        **others,
    )


def reader_for(scan: Scan, settings: ScanSettings, calibration: Calibration) -> SinogramReader:
    """Select a scan's views and slices, check that they can be read, and find the open beam."""
    scan = _transposed(scan) if calibration.get("tilt", "transposed") else scan
    views, depth, _ = scan.frames.shape
    frames = scan.frames.pick(as_slice(select(views, settings.views, "views")))
    slices = range(depth)
    level = None
    if isinstance(scan.geometry, SolidBeam):  # whose slices are no rows, and whose voxels are cubes
        settings = replace(settings, slice_binning=settings.binning)
    else:
        slices = select(depth, settings.slices, "slices")
    calibration.check(frames.shape[0])
    for part in (frames, scan.flats, scan.darks):
        if part is not None:
            part.check(slices)
    if scan.values == "counts":
        every = frames.readable(slices)
        few = slices if scan.flats else every
        few = few[as_slice(evenly_spaced(len(few), 16))]
        dark = scan.darks.mean(few) if scan.darks else np.zeros(1)
        if scan.flats is not None and np.isnan(open_beam(scan.flats.mean(few), dark)).all():
            raise InputError(
                "The flats are no brighter than the darks, so they cannot be right. Check --flats"
                " and --darks, or say what the data are with --values."
            )
        if scan.flats is None and calibration.open_beam is not None:
            level = calibration.open_beam
        elif scan.flats is None:
            level = float(air_level(sample_rows(frames, every)) - np.nanmedian(dark))
            if not level > 0:
                raise InputError(
                    "No open beam shows in these counts; give --flats, or check --values."
                )
    if len(slices) < (rows := settings.slice_binning):
        raise InputError(f"{len(slices)} slices are too few to bin by {rows}.")
    slices = slices[: len(slices) - rows + 1 : rows]
    return SinogramReader(scan, settings, calibration, frames, range(depth), slices, level, True)
