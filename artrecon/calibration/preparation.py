"""The `PreparedScan` type."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.coarse_volumes import CoarseVolume, coarse_volume
from artrecon.calibration.field_of_view import cropped, enclosing_square, in_one_plane
from artrecon.calibration.grid_size import CUT_OFF
from artrecon.calibration.regions import Region, grid_of, within
from artrecon.calibration.rotation_axis import selected_geometry
from artrecon.calibration.settings import ScanSettings
from artrecon.calibration.sinograms import SinogramReader, Slab
from artrecon.calibration.turns import frames_of
from artrecon.display import Displayed
from artrecon.formats.findings import Finding
from artrecon.formats.frames import as_slice
from artrecon.geometry import Geometry, SolidBeam
from artrecon.scans.overrides import select
from artrecon.scans.scan import Scan, scan_from_array


def with_margin(geometry: Geometry, columns: int, settings: ScanSettings) -> Geometry:
    """Widen an image to so many columns: all round, or only sideways for a flat specimen."""
    margin = (columns - geometry.size) // 2
    return geometry.with_grid(geometry.grid.widened(0 if settings.thickness else margin, margin))


@dataclass(frozen=True, eq=False)
class PreparedScan(SinogramReader, Displayed):
    """A scan that is ready to solve: its corrections are chosen, and its geometry is final.

    Attributes
    ----------
    geometry : Geometry
        Of the corrected sinograms and of the whole image.
    grid : int
        The columns to solve for, which are more than the result's if the object is.
    sampled : tuple of int
        Up to three of the slices in use, which stand for them all.
    sample : Slab
        Their sinograms.
    findings : tuple of Finding
        Each inference, the scan's own included.
    """

    geometry: Geometry
    grid: int
    sampled: tuple[int, ...]
    sample: Slab
    findings: tuple[Finding, ...]

    def __repr__(self) -> str:
        faults = ", ".join(one.name for one in self.calibration.as_applied({})) or "none"
        sizes = f"{self.geometry.views} views for {len(self.chosen)} × {self.geometry.grid} pixels"
        return f"<PreparedScan {self.scan.name!r}: {sizes}, corrections: {faults}>"

    @classmethod
    def of(cls, reader: SinogramReader, *others: Any) -> Self:
        """Build one from a reader and the other fields, in order."""
        own = [getattr(reader, one.name) for one in fields(SinogramReader) if not one.kw_only]
        named = (one.name for one in fields(SinogramReader) if one.kw_only)
        return cls(*own, *others, **{name: getattr(reader, name) for name in named})

    @property
    def corrections(self) -> ScanSettings:
        """The `settings`."""
        return self.settings

    @cached_property
    def solved(self) -> Geometry:
        """The scan of the grid that is solved on: the result's, with a margin."""
        return with_margin(self.geometry, self.grid, self.settings)

    @property
    def unbinned_geometry(self) -> Geometry:
        """The scan of the detector's own cells, with the axis that was found."""
        whole = replace(self, settings=replace(self.settings, binning=1))
        center = (self.geometry.center + 0.5) * self.settings.binning - 0.5
        return replace(selected_geometry(whole), center=center)

    @cached_property
    def coarse_volume(self) -> CoarseVolume:
        """A binned copy of the whole scan of a volume."""
        geometry = enclosing_square(self.unbinned_geometry)
        assert isinstance(geometry, SolidBeam)
        is_cut_off = self.calibration.grid_reason == CUT_OFF
        return coarse_volume(self, geometry, is_cut_off * self.grid * self.geometry.pixel_size)

    @property
    def region(self) -> Region:
        """The rows and the columns of the image that are kept."""
        return within(self.settings.region, self.geometry.image_shape)

    @cached_property
    def kept(self) -> Geometry:
        """The scan of the `region` alone."""
        if self.settings.region is None:
            return self.geometry
        return self.geometry.with_grid(grid_of(self.region, self.geometry.grid))

    def cut(self, images: Array) -> Array:
        """Return the `region` of images, which are whole or have the margin that is `solved`."""
        return cropped(images, self.geometry.image_shape)[(..., *self.region)]

    @property
    def focus(self) -> Region | None:
        """The `region` in the grid that is `solved`, if one was asked for."""
        if self.settings.region is None:
            return None
        margins = np.subtract(self.solved.image_shape, self.geometry.image_shape)[-2:] // 2
        rows, columns = (
            slice(one.start + n, one.stop + n)
            for one, n in zip(self.region, margins.tolist(), strict=True)
        )
        return rows, columns

    @property
    def times(self) -> list[slice]:
        """The views of each frame of a time series; none if the scan is not one."""
        return frames_of(self.scan, self.settings)

    @property
    def chosen(self) -> range:
        """The slices of the result. In a volume's scan, `slices` are only the detector's rows."""
        if isinstance(self.geometry, SolidBeam):
            return select(self.geometry.slices, self.settings.slices, "slices")
        return self.slices

    @property
    def slice_spacing(self) -> float:
        """The distance between the slices in use. Cells are square unless the file says not."""
        if isinstance(self.geometry, SolidBeam):
            return self.geometry.pixel_size * self.chosen.step
        own = self.scan.geometry
        aspect = self.scan.about.get("row_aspect", 1.0)
        return own.detector_spacing / own.magnification * aspect * self.slices.step

    def read(self, part: range | None = None, dtype: type = np.float32) -> Slab:
        """Read and correct some of the slices in use, or all, and add any noise."""
        part = range(len(self.slices)) if part is None else part
        return self.with_noise(self.corrected(part, dtype), part, self.geometry)

    def sinogram(self) -> Array:
        """Return all the corrected data as an array."""
        sinograms = self.read().sinograms
        return sinograms if self.scan.is_stack else sinograms[:, 0]

    @property
    def has_truth(self) -> bool:
        """Whether the true image is known, on the result's pixels."""
        truth = self.scan.truth
        own = self.scan.geometry
        alike = in_one_plane(own).grid == in_one_plane(self.geometry).grid
        alike = alike and self.settings.slice_binning == 1 and not self.times
        return truth is not None and alike and truth.shape[-2:] == own.image_shape[-2:]

    def truth(self, part: range) -> Array | None:
        """Return the true ``[slice, row, column]``, if it is known."""
        if self.scan.truth is None or not self.has_truth:
            return None
        index = (as_slice(self.chosen[as_slice(part)]),) if self.scan.is_stack else ()
        truth = self.scan.truth.read((*index, slice(None), slice(None)))
        truth = np.nan_to_num(truth.astype(np.result_type(truth, np.float32)))
        return self.cut(truth.reshape(-1, *truth.shape[-2:]))


def corrected_scan(prepared: PreparedScan) -> Scan:
    """Return a prepared scan, with its corrections and noise applied, as one to be saved."""
    scan = prepared.scan
    settings = prepared.settings
    slab = prepared.read(dtype=np.float64)
    pick = slice(None) if scan.is_stack else 0
    counts = None if slab.counts is None else slab.counts[:, pick]
    before = [] if scan.about.get("noise", "none") == "none" else [scan.about["noise"]]
    noise = " ".join([*before, *settings.noise]) or "none"
    return replace(
        scan_from_array(scan.name, slab.sinograms[:, pick], prepared.geometry, counts),
        truth=scan.truth if prepared.has_truth else None,
        clean=scan.clean
        if scan.clean and scan.clean.shape == slab.sinograms[:, pick].shape
        else None,
        findings=prepared.findings,
        about=scan.about | {"noise": noise, "seed": settings.seed},
    )
