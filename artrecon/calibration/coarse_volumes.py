"""A binned copy of a volume's scan, and what a quick reconstruction of it leaves unexplained."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.field_of_view import in_one_plane, natural_size, needed_grid
from artrecon.calibration.sinograms import SinogramReader
from artrecon.corrections.background import background_image
from artrecon.corrections.filters import binned, interpolate_gaps, rms
from artrecon.formats.frames import as_slice
from artrecon.geometry import ConeBeam, SolidBeam
from artrecon.projection.choice import traced_system
from artrecon.projection.noise_level import noise_deviation
from artrecon.projection.systems import System
from artrecon.scans.sampling import evenly_spaced
from artrecon.solvers.options import Options
from artrecon.solvers.run import Run

_VOXEL = 1.3
"""In cells. Fewer unknowns than readings cannot hide a wrong geometry."""


def binned_frames(reader: SinogramReader, factor: int, background: Any = None) -> Array:
    """Return whole frames of line integrals, less any `background`, binned both ways."""
    views, rows, cells = reader.frames.shape
    parts = []
    step = factor * max(1, 2**22 // (views * cells * factor))
    for first in range(0, rows - factor + 1, step):
        band = range(rows)[first : first + step]
        part = reader.attenuation(band).sinograms
        if background:
            part -= background_image(background, band, (rows, cells))
        parts.append(binned(binned(part, factor, 1), factor, 2))
    return interpolate_gaps(np.concatenate(parts, axis=1))


@dataclass(frozen=True, eq=False)
class CoarseFrames:
    """Line integrals of some `views` of those in use, binned by `factor` both ways."""

    frames: Array
    views: slice
    factor: int
    whole: tuple[int, int]

    @classmethod
    def read(cls, reader: SinogramReader, views: int, cells: int) -> "CoarseFrames":
        """Read about so many views, and bin them to at most so many cells across."""
        few = as_slice(evenly_spaced(len(reader.angles), views))
        get = reader.calibration.get
        _, rows, width = reader.frames.shape
        factor = max(1, min(math.ceil(max(rows, width) / cells), min(rows, width) // 8))
        frames = binned_frames(reader.with_views(few), factor, get("background", "coefficients"))
        levels = np.array(get("beam", "levels", np.zeros(len(reader.angles))))[few, None, None]
        return cls(np.nan_to_num(frames - levels), few, factor, (rows, width))

    def halved(self) -> "CoarseFrames":
        """Return the same, binned once more if there is enough to bin."""
        if min(self.frames.shape[1:]) < 24 or max(self.frames.shape[1:]) <= 64:
            return self
        return replace(self, frames=binned(binned(self.frames, 2, 1), 2, 2), factor=2 * self.factor)

    @cached_property
    def _splines(self) -> Array:
        from scipy.ndimage import gaussian_filter, spline_filter

        # Smooth data are what coarse voxels can represent.
        smooth = gaussian_filter(self.frames, (0, 1, 1), mode="nearest")
        return np.array([spline_filter(one, mode="nearest") for one in smooth])

    @property
    def noise(self) -> float:
        """What is left of the noise in the smoothed frames."""
        return 0.28 * noise_deviation(self.frames)

    def aligned(self, tilt: float, shifts: Any) -> Array:
        """Smooth and resample as `Alignment` does; `shifts` are across and along, unbinned."""
        from scipy.ndimage import affine_transform

        cos = math.cos(math.radians(tilt))
        sin = math.sin(math.radians(tilt))
        turn = np.array([[cos, -sin], [sin, cos]])
        middle = np.array(self.whole) / 2 / self.factor
        moves = np.broadcast_to(shifts, (len(self.frames), 2))[:, ::-1] / self.factor
        offsets = middle - 0.5 + (moves + 0.5 - middle) @ turn.T
        how: dict[str, Any] = {"mode": "nearest", "prefilter": False}
        pairs = zip(self._splines, offsets, strict=True)
        return np.array([affine_transform(one, turn, offset, **how) for one, offset in pairs])

    def system(self, geometry: SolidBeam) -> System:
        """Return the rays of the unbinned `geometry`, through voxels that hold the whole object."""
        g = geometry.with_views(self.views).binned(self.factor)
        g = replace(g, size=2, pixel_size=_VOXEL * g.cell_at_axis)
        most = 1.1 * g.source_origin / g.pixel_size if isinstance(g, ConeBeam) else math.inf
        g = replace(g, size=int(min(natural_size(in_one_plane(g)) + 2, most)))
        g = replace(g, size=int(min(needed_grid(in_one_plane(g), self.frames)[0], most)), slices=1)
        first, last = g.heights()
        slices = math.ceil(2 * max(-first.min(), last.max())) + 3
        return traced_system(replace(g, slices=min(slices, 4 * g.size)), "joseph", np.float32)


def unexplained(system: System, frames: Array) -> Array:
    """Return the residual of a few gentle sweeps."""
    assert system.geometry is not None
    relaxation = min(1.0, 0.8 * system.geometry.size / system.geometry.views)
    lower = 0 if rms(np.minimum(frames, 0)) < 0.2 * rms(frames) else None
    options = Options("auto", relaxation=relaxation, decay=1, damping=0.05, lower=lower)
    run = Run(system, frames.ravel(), options)
    run.advance(3 * run.step.length)
    return run.problem.misfit().reshape(frames.shape).astype(float)
