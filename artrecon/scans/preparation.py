"""A scan with its corrections settled, from which any slab of sinograms can be read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from artrecon.errors import InputError
from artrecon.geometry import Geometry
from artrecon.projection.noise import Noise, corrupt
from artrecon.projection.streamed import traced_system
from artrecon.scans import corrections as fix
from artrecon.scans.frames import Frames, as_slice
from artrecon.scans.scan import Finding, Scan
from artrecon.scans.sources import Array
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

    def attenuation(self, part: range, dtype: type = np.float32) -> Slab:
        """Read some of the slices in use as line integrals, before any other correction."""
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
            sinogram[fix.blank_views(sinogram)] = np.nan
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
        slab = self._cleaned(self.attenuation(part, dtype))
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
