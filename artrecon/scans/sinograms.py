"""Reading any slab of a scan as corrected sinograms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.corrections.flats import minus_log
from artrecon.corrections.hardening import linearize
from artrecon.corrections.readings import blank_views, stuck_cells, zingers
from artrecon.corrections.stripes import stripe_offsets
from artrecon.formats.frames import Frames, as_slice
from artrecon.geometry import Geometry
from artrecon.projection.noise import Noise, corrupt
from artrecon.projection.streamed import traced_system
from artrecon.scans.scan import Scan
from artrecon.scans.settings import ScanSettings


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
    slices, stored_slices : range
        The slices in use, as numbered in the scan and in `frames`. Methods count within these.
    dark, beam : ndarray or None
        The reading without the beam, and the open beam above that, ``[slice, detector]``.
    drops_dead_rays : bool
        Whether to look for dead cells and lost frames.
    """

    scan: Scan
    corrections: ScanSettings
    frames: Frames
    slices: range
    stored_slices: range
    dark: Array | None
    beam: Array | None
    drops_dead_rays: bool

    @property
    def angles(self) -> Array:
        """The angles of the views in use."""
        return self.scan.geometry.angles[self.corrections.views or slice(None)]

    def attenuation(self, part: range, dtype: type = np.float32) -> Slab:
        """Read some of the slices as line integrals, before any other correction."""
        rows, counts = as_slice(part), None
        readings = self.frames.read(self.stored_slices[rows], dtype)
        unreadable = ~np.isfinite(readings)
        if self.beam is None:
            readings[unreadable] = np.nan
            if self.scan.counts is not None:
                chosen = self.scan.counts.pick(self.corrections.views or slice(None))
                counts = chosen.read(self.slices[rows])
        else:
            if self.dark is not None:
                readings -= self.dark[rows]
            counts, readings = readings, np.empty_like(readings)
            for one, place in enumerate(part):
                readings[:, one] = minus_log(counts[:, one] / self.beam[place])
        return Slab(readings, counts, {"not finite": int(unreadable.sum())})

    def corrected(self, part: range, dtype: type = np.float32) -> Slab:
        """Read some of the slices with every correction."""
        sinograms, counts, dropped = self.attenuation(part, dtype)
        settings, stray = self.corrections, 0
        for sinogram in np.moveaxis(sinograms, 1, 0):
            if self.drops_dead_rays:
                sinogram[blank_views(sinogram)] = np.nan
                sinogram[:, stuck_cells(sinogram)] = np.nan
            if settings.zingers:
                found = zingers(sinogram, self.angles) & np.isfinite(sinogram)
                sinogram[found], stray = np.nan, stray + int(found.sum())
            if settings.stripes:
                sinogram -= stripe_offsets(sinogram)
        dead = int(np.isnan(sinograms).sum()) - dropped["not finite"] - stray
        sinograms = binned(sinograms, settings.binning, 2)
        counts = None if counts is None else binned(counts, settings.binning, 2)
        if len(settings.hardening):
            sinograms = linearize(sinograms, tuple(settings.hardening))
        return Slab(sinograms, counts, dropped | {"dead or zero-count": dead, "zingers": stray})

    def with_noise(self, slab: Slab, part: Sequence[int], geometry: Geometry) -> Slab:
        """Add the noise that was asked for to the slices `part`, in place."""
        if not self.corrections.noise:
            return slab
        noises, settings = [Noise.parse(text) for text in self.corrections.noise], self.corrections
        sinograms, counts = slab.sinograms, slab.counts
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
