"""A binned copy of a volume's scan, and what a quick reconstruction of it leaves unexplained."""

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.field_of_view import in_one_plane, natural_size
from artrecon.calibration.grid_size import needed_grid
from artrecon.calibration.reprojection import BESIDE_OPAQUE, SWEEPS, CoarseModel
from artrecon.calibration.rivals import spread_of
from artrecon.calibration.sinograms import SinogramReader
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.corrections.zingers import despeckled
from artrecon.formats.frames import as_slice
from artrecon.geometry import ConeBeam, Geometry, SolidBeam
from artrecon.projection.choice import traced_system
from artrecon.projection.noise_level import broad_noise
from artrecon.projection.systems import System
from artrecon.scans.sampling import evenly_spaced
from artrecon.solvers.options import Options
from artrecon.solvers.run import Run
from artrecon.solvers.schedule import DAMPING, first_relaxation

_VOXEL = 1.3
"""In cells. Fewer unknowns than readings cannot hide a wrong geometry."""

_TALLEST = 4
"""Widths of the volume that it may be high, besides the way that the detector travels."""

_VIEWS_OF_SLICE = 60
_CELLS_OF_WHOLE = 64
"""A whole volume is tested so wide, and with so many views that see each slice."""

FEWEST_COARSE = 8
"""Views, rows and cells, without which coarse frames show nothing."""

_SHARE_OF_SWEEPS = 3 / 8
"""Of those that slices get."""

_FEWEST_ROWS = 24
_FEW_CELLS = 64
"""Frames with fewer rows than the first, or no wider than the second, are not binned again."""

_CROSSED = 0.5
"""Coarse slices that a row's rays may cross. Over more, a tapering specimen mimics another fan."""

_NOISE_LEFT = 0.28
"""By a Gaussian of one cell, in both directions."""


def binned_frames(reader: SinogramReader, factor: int) -> Array:
    """Return whole frames of line integrals, less any background, binned both ways."""
    return interpolate_gaps(_binned_with_gaps(reader, factor))


def _binned_with_gaps(reader: SinogramReader, factor: int) -> Array:
    views, rows, cells = reader.frames.shape
    parts = []
    step = factor * max(1, 2**22 // (views * cells * factor))
    for first in range(0, rows - factor + 1, step):
        part = reader.above_air(range(rows)[first : first + step])
        if "zingers" in reader.settings.faults:
            part = despeckled(part, (1, 2))
        parts.append(binned(binned(part, factor, 1), factor, 2))
    return np.concatenate(parts, axis=1)


@dataclass(frozen=True, eq=False)
class CoarseFrames:
    """Line integrals of some `views` of those in use, binned by `factor` both ways."""

    frames: Array
    views: slice
    factor: int
    whole: tuple[int, int]
    gaps: Array

    @classmethod
    def read(cls, reader: SinogramReader, views: int | slice, cells: int) -> "CoarseFrames":
        """Read some views, or about so many, and bin them to at most so many cells across."""
        few = (
            views
            if isinstance(views, slice)
            else as_slice(evenly_spaced(len(reader.angles), views))
        )
        get = reader.calibration.get
        _, rows, width = reader.frames.shape
        factor = max(1, min(math.ceil(max(rows, width) / cells), min(rows, width) // 8))
        frames = _binned_with_gaps(reader.with_views(few), factor)
        levels = np.array(get("beam", "levels", np.zeros(len(reader.angles))))[few, None, None]
        return cls(
            np.nan_to_num(interpolate_gaps(frames) - levels),
            few,
            factor,
            (rows, width),
            np.isnan(frames),
        )

    def halved(self) -> "CoarseFrames":
        """Return the same, binned once more if there is enough to bin."""
        if min(self.frames.shape[1:]) < _FEWEST_ROWS or max(self.frames.shape[1:]) <= _FEW_CELLS:
            return self
        frames, gaps = (binned(binned(one, 2, 1), 2, 2) for one in (self.frames, 1.0 * self.gaps))
        return replace(self, frames=frames, factor=2 * self.factor, gaps=gaps == 1)

    @cached_property
    def known(self) -> Array:
        """Marks the readings that no wide gap, such as an opaque part's shadow, has spoilt."""
        from scipy.ndimage import binary_dilation, binary_opening

        wide = binary_opening(self.gaps, np.ones((1, 2, 2)))
        return ~binary_dilation(wide, np.ones((1, 3, 3)), BESIDE_OPAQUE - 1)

    @cached_property
    def _smooth(self) -> Array:
        """What coarse voxels can represent."""
        from scipy.ndimage import gaussian_filter

        return gaussian_filter(self.frames, (0, 1, 1), mode="nearest")

    @cached_property
    def _splines(self) -> Array:
        from scipy.ndimage import spline_filter

        return np.array([spline_filter(one, mode="nearest") for one in self._smooth])

    @cached_property
    def noise(self) -> float:
        """What is left of the noise in the smoothed frames."""
        return _NOISE_LEFT * broad_noise(self.frames)

    def aligned(self, tilt: float, shifts: Any) -> Array:
        """Smooth and resample as `Alignment` does; `shifts` are across and along, unbinned."""
        from scipy.ndimage import affine_transform

        if not (tilt or np.any(shifts)):
            return self._smooth.astype(float)
        cos = math.cos(math.radians(tilt))
        sin = math.sin(math.radians(tilt))
        turn = np.array([[cos, -sin], [sin, cos]])
        middle = np.array(self.whole) / 2 / self.factor
        moves = np.broadcast_to(shifts, (len(self.frames), 2))[:, ::-1] / self.factor
        offsets = middle - 0.5 + (moves + 0.5 - middle) @ turn.T
        how: dict[str, Any] = {"mode": "nearest", "prefilter": False}
        pairs = zip(self._splines, offsets, strict=True)
        return np.array([affine_transform(one, turn, offset, **how) for one, offset in pairs])

    def system(self, geometry: SolidBeam, width: float = 0) -> System:
        """Return the rays of the unbinned `geometry`, through voxels that hold the whole object.

        They span at least a `width` that the object is known to have.
        """
        g = geometry.with_views(self.views).binned(self.factor)
        g = replace(g.squared(2), pixel_size=_VOXEL * g.cell_at_axis)
        most = 1.1 * g.source_origin / g.pixel_size if isinstance(g, ConeBeam) else math.inf
        g = replace(g, size=int(min(natural_size(in_one_plane(g)) + 2, most)))
        size = max(needed_grid(in_one_plane(g), self.frames)[0], width / g.pixel_size)
        g = replace(g, size=int(min(size, most)), slices=1)
        first, last = g.heights()
        slices = math.ceil(2 * max(-first.min(), last.max())) + 3
        most = _TALLEST * g.size + math.ceil(2 * np.abs(g.poses[:, 1, 2]).max() / g.pixel_size)
        return traced_system(replace(g, slices=min(slices, most)), "joseph", np.float32)


@dataclass(frozen=True, eq=False)
class CoarseVolume:
    """A whole scan in a few coarse frames: those, their rays, and their aligned readings."""

    frames: CoarseFrames
    system: System
    data: Array
    _residuals: dict[float | None, Array] = field(default_factory=dict)

    @property
    def is_too_small(self) -> bool:
        """Whether it has too few views, rows or cells to show anything."""
        return min(self.data.shape) < FEWEST_COARSE

    def residual(self, lower: float | None, threads: int) -> Array:
        """Return what a quick reconstruction with this bound leaves; each is solved once."""
        if lower not in self._residuals:
            self._residuals[lower] = self.model(lower, threads).residual(self.data)
        return self._residuals[lower]

    def model(self, lower: float | None, threads: int) -> "VolumeReprojector":
        """Return what solves it with this bound."""
        return VolumeReprojector(self.frames, self.system.shared_by(threads), self.data, lower)


def coarse_volume(reader: SinogramReader, geometry: SolidBeam, width: float) -> CoarseVolume:
    """Read a calibrated scan coarsely, given its geometry on a square, before any binning."""
    first, last = geometry.view_heights
    share_seen = np.mean(last - first) / (last.max() - first.min())
    frames = CoarseFrames.read(reader, round(_VIEWS_OF_SLICE / share_seen), _CELLS_OF_WHOLE)
    get = reader.calibration.get
    still = np.zeros(geometry.views)
    shifts = np.column_stack([get("shifts", way, still) for way in ("across", "along")])
    data = frames.aligned(get("tilt", "degrees", 0.0), shifts[frames.views])
    return CoarseVolume(frames, frames.system(geometry, width), data)


def level_rows(model: CoarseModel) -> tuple[Array, Geometry]:
    """Return the rows of a coarse cone that are most nearly level with the source, as fans."""
    own = model.geometry
    assert isinstance(own, ConeBeam)
    away = np.abs(np.arange(own.rows) - own.center_row)
    crossed = away * spread_of(own)
    return model.data[:, crossed <= max(_CROSSED, crossed.min())], own.middle_fan()


class VolumeReprojector(CoarseModel):
    """Solves coarse frames by a few gentle sweeps, and projects the volume again.

    A volume has so many more readings than voxels that it needs no prior, and few sweeps.
    """

    def __init__(
        self, frames: CoarseFrames, system: System, data: Array, lower: float | None
    ) -> None:
        assert system.geometry is not None
        self.system = system
        self.geometry = system.geometry
        self.factor = frames.factor
        self.data = data
        self.noise = frames.noise
        self.known = frames.known
        self.lower = lower

    def solve(self, data: Array, sweeps: int = SWEEPS, start: Array | None = None) -> Array:
        relaxation = first_relaxation(self.geometry) / (1 if start is None else 2)
        options = Options("auto", x0=start, relaxation=relaxation, decay=1, damping=DAMPING)
        weights = None if self.known.all() or not self.known.any() else self.known.ravel()
        run = Run(self.system, data.ravel(), replace(options, lower=self.lower, weights=weights))
        run.advance(math.ceil(sweeps * _SHARE_OF_SWEEPS) * run.step.length)
        return run.problem.solution()

    def with_angles(self, angles: Array) -> CoarseModel:
        return self.with_geometry(angles=angles)

    def with_geometry(self, **changes: Any) -> CoarseModel:
        """Return it as if the same frames had been taken in another geometry."""
        other = copy.copy(self)
        other.geometry = replace(self.geometry, **changes)
        other.system = traced_system(other.geometry, "joseph", np.float32)
        other.system = other.system.shared_by(self.system.threads)
        return other

    def project(self, images: Array) -> Array:
        return self.system.forward(self.system.embed(images)).reshape(self.data.shape)
