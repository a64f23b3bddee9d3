"""Reading any slab of a scan as corrected sinograms."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.record import Calibration
from artrecon.calibration.settings import ScanSettings
from artrecon.corrections.background import background_image
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.corrections.flats import FlatField, flat_shares, open_beam
from artrecon.corrections.photons import as_light
from artrecon.corrections.readings import (
    blank_views,
    blind_cells,
    masked_cells,
    stuck_cells,
)
from artrecon.corrections.resampling import Alignment
from artrecon.errors import InputError
from artrecon.formats.frames import Frames, as_slice
from artrecon.geometry import Geometry
from artrecon.machine import in_threads
from artrecon.projection.choice import traced_system
from artrecon.projection.noise import Noise, corrupt
from artrecon.scans.references import mean_frame
from artrecon.scans.sampling import evenly_spaced, slices_with_object
from artrecon.scans.scan import Scan

ROWS_AT_ONCE = 8
"""Detector rows that are held together, to be corrected or resampled. More would take memory."""


_DEAD = "dead or zero-count"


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


class Remedy:
    """What undoes a fault. Each acts at one or two of these stages, with the stored estimates.

    Attributes
    ----------
    drops : str
        The cause under which the rays that `on_row` drops are counted.
    """

    drops = ""

    def on_counts(self, reader: SinogramReader, row: Row, beam: Array) -> None:
        """Change in place how a detector row's counts have become line integrals."""

    def on_row(self, reader: SinogramReader, row: Row) -> None:
        """Correct the line integrals of a detector row in place."""

    def on_alignment(self, calibration: Calibration, alignment: Alignment) -> Alignment:
        """Return how the slices are resampled from the detector's rows."""
        return alignment

    def on_slices(self, reader: SinogramReader, sinograms: Array) -> Array:
        """Return the finished sinograms."""
        return sinograms

    def on_geometry(self, calibration: Calibration, geometry: Geometry) -> Geometry:
        """Return the geometry that the data really have."""
        return geometry


class Row(NamedTuple):
    """One detector row in all views, with its number on the detector."""

    sinogram: Array
    counts: Array | None
    number: int

    def drop(self, rays: Any) -> None:
        """Leave some rays without a reading, so that they do not count as dark either."""
        self.sinogram[rays] = np.nan
        if self.counts is not None:
            self.counts[rays] = np.nan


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
    usual_beam : float
        What the flats read above the dark, in the detector's bright parts.
    remedies : tuple of Remedy
        What applies the calibration, in this order.
    threads : int
        How many may share the work, which changes no result.
    fitted : dict
        What remedies have fitted to rows, by a digest of all that went in. Rows are read again,
        so every copy of a reader shares it.
    held : dict or None
        If it is given, each row's first fit is kept in it, and serves whatever changes since.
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
    usual_beam: float = field(default=0, kw_only=True)
    remedies: tuple[Remedy, ...] = field(default=(), kw_only=True)
    threads: int = field(default=1, kw_only=True)
    fitted: dict[bytes, Any] = field(default_factory=dict, kw_only=True, repr=False)
    held: dict[int, Any] | None = field(default=None, kw_only=True, repr=False)

    def true_geometry(self) -> Geometry:
        """Return the scan's geometry for the views in use, as it was found to be."""
        geometry = self.scan.geometry.with_views(self.settings.views or slice(None))
        for remedy in self.remedies:
            geometry = remedy.on_geometry(self.calibration, geometry)
        return geometry

    @cached_property
    def angles(self) -> Array:
        """The angles of the views in use."""
        return self.true_geometry().angles

    @property
    def has_light(self) -> bool:
        """Whether the readings are of light, or are turned back into that."""
        is_undone = self.calibration.get("photons", "ceiling") is not None
        return self.scan.values != "attenuation" or is_undone

    @property
    def view_numbers(self) -> Array:
        """The numbers in the scan of the views in use."""
        return np.arange(self.scan.geometry.views)[self.settings.views or slice(None)]

    @property
    def alignment(self) -> Alignment | None:
        """How slices are resampled from the detector's rows, unless they are its rows."""
        still = np.zeros(len(self.angles))
        found = Alignment(*self.scan.frames.shape[1:], 0.0, still, still)
        for remedy in self.remedies:
            found = remedy.on_alignment(self.calibration, found)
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
        return replace(
            self,
            settings=settings,
            calibration=self.calibration.without("shifts"),  # which are of all views
            frames=self.frames.pick(few),
            filtered=filtered,
        )

    def part_with_object(self) -> range:
        """Return up to five of the slices in use, spread over those that show the object."""
        searched = evenly_spaced(len(self.slices), 200)
        readings = self.with_views(2).above_air(self.slices[as_slice(searched)])
        return slices_with_object(readings, searched)

    def above_air(self, rows: Sequence[int]) -> Array:
        """Read some detector rows as line integrals, less any background."""
        readings = self.attenuation(rows).sinograms
        if coefficients := self.calibration.get("background", "coefficients"):
            readings -= background_image(coefficients, rows, self.scan.frames.shape[1:])
        return readings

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
            open_beam(mean_frame(one, rows), dark, self.usual_beam)
            / (1 if each is None else each[one.numbers].mean())
            for one in sets
        ]
        moments = np.linspace(0, 1, self.scan.geometry.views)[self.settings.views or slice(None)]
        return np.array(beams, np.float32), flat_shares(np.unique(times), moments)

    def _flat_field(self, rows: Sequence[int]) -> FlatField | None:
        """What turns some rows' readings into line integrals, unless they are those already."""
        scan = self.scan
        if not self.has_light:
            return None
        dark = (mean_frame(scan.darks, rows) if scan.darks else np.zeros(1)).astype(np.float32)
        views = self.settings.views or slice(None)
        exposures = None if scan.exposures is None else scan.exposures[views]
        return FlatField(dark, *self._open_beams(rows, dark), exposures)

    def _unclipped(self, readings: Array) -> Array:
        ceiling = self.calibration.get("photons", "ceiling")
        is_clipped = ceiling is not None and self.scan.values == "attenuation"
        return as_light(readings, ceiling) if is_clipped else readings

    def attenuation(self, rows: Sequence[int], dtype: type = np.float32) -> Slab:
        """Read some detector rows as line integrals, before any other correction."""
        counts = None
        readings = self._unclipped(self.frames.read([self.rows.index(row) for row in rows], dtype))
        unreadable = ~np.isfinite(readings)
        if (flat_field := self._flat_field(rows)) is not None:
            counts = readings
            is_masked = masked_cells(counts, self.frames.source.dtype)
            readings = flat_field.line_integrals(counts)
            if self.drops_dead_rays:
                is_dead = is_masked | blind_cells(counts, has_flats=self.scan.flats is not None)
                readings[:, is_dead] = np.nan
                counts[:, is_dead] = np.nan
            for one, row in enumerate(rows):
                beam = flat_field.beam(one, slice(None))
                for remedy in self.remedies:
                    remedy.on_counts(self, Row(readings[:, one], counts[:, one], row), beam)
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
            frames = self._unclipped(block.astype(np.float32))
            if flat_field is not None:
                frames = flat_field.line_integrals(frames, first)
            yield from np.where(np.isfinite(frames), frames, np.nan)

    def detector_rows(self, rows: Sequence[int], dtype: type = np.float32) -> Slab:
        """Read some detector rows without the faults of the detector and the beam."""
        slab = self.attenuation(rows, dtype)
        dropped = Counter({_DEAD: -slab.dropped["not finite"]} | slab.dropped)
        counts = [None] * len(rows) if slab.counts is None else slab.counts.swapaxes(0, 1)
        each = map(Row, slab.sinograms.swapaxes(0, 1), counts, rows)
        for lost in in_threads(self._mend, each, min(self.threads, ROWS_AT_ONCE)):
            dropped.update(lost)
        return slab._replace(dropped=dict(dropped))

    def _mend(self, row: Row) -> Counter[str]:
        """Correct a row in place, and count the rays that it lacks by their cause."""
        if self.drops_dead_rays:
            row.sinogram[blank_views(row.sinogram)] = np.nan
            row.sinogram[:, stuck_cells(row.sinogram)] = np.nan
        before = int(np.count_nonzero(np.isnan(row.sinogram)))
        dropped = Counter({_DEAD: before - int(np.count_nonzero(self.opaque(row.counts)))})
        for remedy in self.remedies:
            remedy.on_row(self, row)
            if remedy.drops:
                now = int(np.count_nonzero(np.isnan(row.sinogram)))
                dropped[remedy.drops] += now - before
                before = now
        return dropped

    def opaque(self, counts: Array | None) -> Array:
        """Mark the rays that only say how dense the object is at least. Their integrals are NaN."""
        is_known = counts is not None and self.calibration.get("photons", "darkest") is not None
        return np.asarray(counts == 0) if is_known else np.zeros(1, bool)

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
        for remedy in self.remedies:
            sinograms = remedy.on_slices(self, sinograms)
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
