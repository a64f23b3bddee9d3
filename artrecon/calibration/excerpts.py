"""The parts of a scan that a pose is tried on: a few slices, or binned frames of a cone."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.coarse_volumes import CoarseFrames, VolumeReprojector, level_rows
from artrecon.calibration.grid_size import holding_object
from artrecon.calibration.motion import ALONG
from artrecon.calibration.pose import Pose
from artrecon.calibration.reprojection import CoarseModel, Reprojector
from artrecon.calibration.rotation_axis import selected_geometry
from artrecon.calibration.sinograms import ROWS_AT_ONCE, Remedy, Row, SinogramReader
from artrecon.corrections.resampling import Alignment
from artrecon.formats.frames import as_slice
from artrecon.geometry import ConeBeam, Geometry

_CACHE_BYTES = 2**27
"""Of corrected detector rows, which every pose resamples anew."""

_FEWEST_ROWS = 5
"""With fewer, or without all of them, slices cannot be made from their neighbours."""

_VIEWS = 72
_CELLS = 120
"""Of a cone: enough to show its geometry, and few enough to solve in a moment."""

_SHOWS = 0.3
"""A row with this share of the strongest one's contrast shows the specimen."""

_SILHOUETTE = 0.7
_BRIGHT_SHARE = 0.1
"""The share of the darkest line integral from which readings are too noisy to match views by; and
the share of a row that must be far brighter. Inside a wide specimen, nothing else would be left."""

_LEAST_DARKEST = 1
"""Under this line integral, the beam itself is so dim that noise would hide any outline."""


class _Silhouettes(Remedy):
    """Opaque shadows and all that is nearly as dark get one level, which keeps their outlines."""

    def on_row(self, reader: SinogramReader, row: Row) -> None:
        level = _SILHOUETTE * reader.calibration.get("photons", "darkest")
        if np.mean(row.sinogram < level / 2) > _BRIGHT_SHARE:
            is_opaque = reader.opaque(row.counts)
            row.sinogram[:] = np.where(is_opaque, level, row.sinogram.clip(-level, level))


class Excerpt(ABC):
    """Some of a scan's data, to be aligned by any pose and reconstructed.

    Attributes
    ----------
    geometry : Geometry
        The scan's, before any pose.
    views : slice
        Those of the views in use that it has.
    heights : ndarray
        Of its rows, from the detector's middle row.
    lower : float or None
        The bound on its reconstructions.
    """

    views = slice(None)
    heights: Array

    def __init__(self, reader: SinogramReader, lower: float | None) -> None:
        self.reader = reader
        self.lower = lower
        self.geometry = selected_geometry(reader)
        self.depth = reader.scan.frames.shape[1]
        self.has_neighbours = len(reader.slices) == self.depth >= _FEWEST_ROWS
        self._cache = dict[int, Array]()

    def _rows(self, rows: Sequence[int]) -> Iterator[tuple[int, Array]]:
        for first in range(0, len(rows), 2 * ROWS_AT_ONCE):
            few = rows[first : first + 2 * ROWS_AT_ONCE]
            found = {row: self._cache[row] for row in few if row in self._cache}
            if missing := [row for row in few if row not in found]:
                sinograms = self.reader.detector_rows(missing).sinograms
                found |= dict(zip(missing, np.moveaxis(sinograms, 1, 0), strict=True))
                if (len(self._cache) + len(missing)) * sinograms[:, 0].nbytes < _CACHE_BYTES:
                    self._cache |= found
            yield from ((row, found[row]) for row in few)

    def stack(self, pose: Pose, slices: Array) -> Array:
        """Return some slices' sinograms under a pose, at full resolution and in all views."""
        across, along, levels = pose.views.T
        alignment = Alignment(*self.reader.scan.frames.shape[1:], pose.tilt, across, along)
        rows = self._rows(alignment.rows_for(slices.tolist()))
        if pose.tilt or across.any() or along.any():
            given = ((row, sinogram, None) for row, sinogram in rows)
            stack = alignment.apply(slices.tolist(), given, np.float32)[0]
        else:
            stack = np.stack([sinogram for _, sinogram in rows], axis=1)
        return stack - levels.astype(np.float32)[:, None, None]

    @abstractmethod
    def in_plane(self, pose: Pose) -> tuple[Array, Geometry]:
        """Return full sinograms whose rays lie in one plane, or nearly, with their geometry."""

    def for_matching(self, pose: Pose) -> tuple[Array, Geometry]:
        """Return those for estimates that need every reading, and would fill shadows unevenly."""
        if self.reader.calibration.get("photons", "darkest", 0) < _LEAST_DARKEST:
            return self.in_plane(pose)
        reader = replace(self.reader, remedies=(*self.reader.remedies, _Silhouettes()))
        return self._changed(reader=reader, _cache={}).in_plane(pose)

    def for_rivals(self, pose: Pose) -> tuple[Array, Geometry]:
        """Return sinograms, perhaps coarse, on which other readings of the scan are tried."""
        return self.in_plane(pose)

    @abstractmethod
    def model(self, pose: Pose) -> CoarseModel:
        """Return its coarse data under a pose."""

    @abstractmethod
    def rise(self, pose: Pose, model: Any) -> Array:
        """Return how the data of a pose's model change from one detector row to the next."""

    @abstractmethod
    def held_back(self) -> Excerpt:
        """Return other data of the scan, which the pose was not fitted to."""

    def about(self, pose: Pose) -> Excerpt:
        """Return it with an image that holds the object, if the axis is where a pose has it."""
        return self

    def coarser(self) -> Excerpt:
        """Return it for a first, rough fit."""
        return self

    def with_all_views(self) -> Excerpt:
        """Return it for a fit of each view."""
        return self

    def _changed(self, **fields: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(fields)
        return twin


class SliceExcerpt(Excerpt):
    """Up to five slices from across the object."""

    def __init__(self, reader: SinogramReader, lower: float | None, pose: Pose) -> None:
        super().__init__(reader, lower)
        reach = min(math.ceil(np.abs(pose.views[:, ALONG]).max()) + 1, (self.depth - 1) // 2)
        margin = reach * self.has_neighbours
        rows = reader.slices[as_slice(reader.part_with_object())]
        self.slices = np.unique(np.clip(rows, margin, self.depth - 1 - margin))
        self.heights = self.slices - (self.depth - 1) / 2

    def in_plane(self, pose: Pose) -> tuple[Array, Geometry]:
        return self.stack(pose, self.slices), replace(self.geometry, center=pose.center)

    def about(self, pose: Pose) -> Excerpt:
        stack, geometry = self.in_plane(pose)
        return self._changed(geometry=holding_object(self.reader.scan, geometry, stack))

    def model(self, pose: Pose) -> CoarseModel:
        return Reprojector(*self.in_plane(pose), lower=self.lower, threads=self.reader.threads)

    def rise(self, pose: Pose, model: Reprojector) -> Array:
        above, below = (model.coarsen(self.stack(pose, self.slices + way)) for way in (-1, 1))
        return (below - above) / 2

    def held_back(self) -> Excerpt:
        # Each is moved towards the middle, a part of the way to its neighbour.
        apart = max(1, np.ptp(self.slices) // (4 * len(self.slices)))
        inward = np.where(self.slices > self.slices.mean(), -apart, apart)
        return self._changed(slices=np.unique(np.clip(self.slices + inward, 0, self.depth - 1)))


class ConeExcerpt(Excerpt):
    """Whole frames, binned, of some views."""

    geometry: ConeBeam

    def __init__(self, reader: SinogramReader, lower: float | None) -> None:
        super().__init__(reader, lower)
        self._read(CoarseFrames.read(reader, _VIEWS, _CELLS))

    def _read(self, frames: CoarseFrames) -> Self:
        self.frames = frames
        self.views = frames.views
        rows = np.arange(frames.frames.shape[1])
        self.heights = (rows + 0.5) * frames.factor - self.depth / 2
        return self

    @property
    def width(self) -> float:
        """Of the field of view."""
        return self.geometry.detectors * self.geometry.cell_at_axis

    def posed(self, pose: Pose) -> ConeBeam:
        """Return the geometry of a pose."""
        own = self.geometry
        far = self.width / pose.spread
        return replace(
            own.squared(2),
            angles=pose.way * own.angles,
            center=pose.center,
            center_row=pose.center_row,
            source_origin=far,
            source_detector=far * own.magnification,
        )

    def in_plane(self, pose: Pose) -> tuple[Array, Geometry]:
        """Return the rows that are level with the source, or the nearest that show anything."""
        frames = self.frames.frames - self.frames.frames.mean(axis=2, keepdims=True)
        # What neighbouring cells share, so that a row of noise has none.
        contrast = np.sqrt((frames[..., 1:] * frames[..., :-1]).mean(axis=(0, 2)).clip(0))
        rows = (self.heights + (self.depth - 1) / 2)[contrast >= _SHOWS * contrast.max()]
        nearest = rows[np.abs(rows - pose.center_row).argmin()]
        row = pose.center_row if abs(nearest - pose.center_row) <= self.frames.factor else nearest
        slices = np.unique(np.clip(round(row) + np.arange(-1, 2), 0, self.depth - 1))
        return self.stack(pose, slices), self.posed(pose).middle_fan()

    def for_rivals(self, pose: Pose) -> tuple[Array, Geometry]:
        return level_rows(self.model(pose))

    def model(self, pose: Pose) -> CoarseModel:
        across, along, levels = pose.views[self.views].T
        data = self.frames.aligned(pose.tilt, np.column_stack([across, along]))
        data = (data - levels[:, None, None]).astype(np.float32)
        system = self.frames.system(self.posed(pose)).shared_by(self.reader.threads)
        return VolumeReprojector(self.frames, system, data, self.lower)

    def rise(self, pose: Pose, model: CoarseModel) -> Array:
        return np.gradient(model.data, axis=1) / model.factor

    def held_back(self) -> Excerpt:
        """Return the views between its own; of a scan that has no others, every second one."""
        step = self.views.step
        views = slice((self.views.start + step // 2) % step, None, max(step, 2))
        return self._changed()._read(CoarseFrames.read(self.reader, views, _CELLS).halved())

    def coarser(self) -> Excerpt:
        halved = self.frames.halved()
        return self if halved is self.frames else self._changed()._read(halved)

    def with_all_views(self) -> Excerpt:
        if self.views.step == 1:
            return self
        return self._changed()._read(
            CoarseFrames.read(self.reader, slice(0, None, 1), _CELLS).halved()
        )
