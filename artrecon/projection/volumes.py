"""The rays through a volume: traced one by one, or by the columns of an upright detector."""

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from artrecon.arrays import Array, Box
from artrecon.geometry import SolidBeam
from artrecon.geometry.solid import COLUMN_BLOCK
from artrecon.kernels.rays.rows import VoxelRows
from artrecon.kernels.rays.voxels import Solid
from artrecon.kernels.simd.spacing import margin_for
from artrecon.kernels.simd.teams import Team, in_team
from artrecon.kernels.simd.vectors import whole_vectors
from artrecon.kernels.views import cones
from artrecon.projection.rays import solid, voxel_rows
from artrecon.projection.streamed import RunSystem
from artrecon.projection.systems import System, aligned_zeros
from artrecon.projection.traced import TracedSystem

_LONGEST_TREAD = 8
"""Steps in a stair. With more, the time goes into reading the volume anyway."""

_STAIRS_SHARE = 0.001
"""Of the squared misfit, what stairs may add to it. Their error is a blur, which does not average
out as noise does: this share costs up to 0.03 dB, and five times as much up to 0.2."""

_TESTED_COLUMNS = 32
"""One detector column in so many shows what they add."""


class VolumeSystem(TracedSystem):
    """Any scan of a volume, which it stores as ``[row, column, slice]``."""

    geometry: SolidBeam

    def __init__(self, geometry: SolidBeam, model: str, dtype: Any, slack: float = 0.0) -> None:
        super().__init__(geometry, model, dtype, slack)
        self.depth = whole_vectors(geometry.slices)
        self.stride = geometry.size | 1
        voxels = self.image_shape[1] * self.stride * self.depth
        self.width = voxels + (self.shape[0] if slack else 0)

    @cached_property
    def solid(self) -> Solid:
        """The geometry, for the kernels."""
        return solid(self.geometry, (1, self.stride * self.depth, self.depth))

    def rows(self) -> VoxelRows:
        return voxel_rows(self.solid, self.model, self.dtype, self.slack)

    def image(self, x: Array) -> Array:
        slices, rows, columns = self.image_shape
        pencils = x[: self.solid.width].reshape(rows, self.stride, self.depth, *x.shape[1:])
        return np.moveaxis(pencils[:, :columns, :slices], 2, 0)

    def augmented(self, slack: float) -> System:
        return VolumeSystem(self.geometry, self.model, self.dtype, float(slack))


def least_gaps(geometry: SolidBeam) -> tuple[float, float]:
    """Return bounds on how near, in voxels, neighbouring columns and rows come within the volume.

    They are 0 if some ray is too steep to be walked in the plane.
    """
    corners = np.array([0, geometry.rows - 1])[:, None], np.arange(geometry.detectors)
    ways = geometry.lines(np.arange(geometry.views)[:, None, None], *corners)[1]
    level = np.hypot(ways[..., 0], ways[..., 1])
    if (np.abs(ways[..., 2]) > 0.7 * level).any() or geometry.detectors < 2:
        return 0.0, 0.0
    source, _, _, down = np.moveaxis(geometry.poses, 1, 0)
    nearest = np.hypot(*source.T[:2]).min() / geometry.pixel_size - (geometry.size + 2) / 2**0.5
    turns = np.abs(np.diff(np.unwrap(np.arctan2(ways[..., 1], ways[..., 0]))))
    return nearest * turns.min(), nearest * np.abs(down[:, 2]).min() / level.max()


class ConeSystem(VolumeSystem, RunSystem):
    """An upright detector whose rows are at least a fifth of a voxel apart."""

    tread = 1
    """The steps of a ray that `by_runs` takes at one height."""

    def _scratch(self, tread: int = 1) -> cones.Scratch:
        line = self.depth + 2 * self._margin
        rows = self.geometry.rows + 2 * cones.PAD
        inside = (np.arange(self.depth) < self.geometry.slices).astype(self.dtype)
        lengths = cones.STEPS * line, rows, rows
        sheet, values, steps = (aligned_zeros((length,), self.dtype) for length in lengths)
        return cones.Scratch(sheet, values, steps, inside, tread)

    @cached_property
    def _margin(self) -> int:
        """The slices by which a run of rows may reach beyond the volume."""
        source, middle, across, down = np.moveaxis(self.geometry.poses, 1, 0)
        normal = np.cross(across, down)
        to_detector = np.abs(np.sum((middle - source) * normal, 1)) / np.linalg.norm(normal, axis=1)
        farthest = np.hypot(*source.T[:2]) / self.geometry.pixel_size + self.geometry.size + 2
        return margin_for(np.max(farthest * np.abs(down[:, 2]) / to_detector))

    @cached_property
    def gaps(self) -> tuple[float, float]:
        """The `least_gaps`."""
        return least_gaps(self.geometry)

    @property
    def bands(self) -> int:
        """How many of the next rays in its column can share a voxel with a ray."""
        return max(1, math.ceil(2 / self.gaps[1]) - 1)

    @cached_property
    def gram(self) -> tuple[Array, Array]:
        rays = self.shape[0]
        bands = self.bands
        norms = np.empty(rays, self.dtype)
        overlaps = np.zeros((rays, bands), self.dtype)
        in_team(
            self.threads,
            lambda team: cones.gram(self.solid, self._scratch(), team, norms, overlaps),
        )
        return self.with_exact_faint_rays(norms), overlaps

    def forward(self, x: Array) -> Array:
        out = np.empty(self.shape[0], self.dtype)
        x = np.ascontiguousarray(x, self.dtype)
        in_team(self.threads, lambda team: cones.forward(self.solid, self._scratch(), team, x, out))
        return out

    def _projected(self, x: Array, cells: Array, tread: int) -> Array:
        """The projection of `x` in some columns, along stairs."""
        out = np.empty((*self.geometry.data_shape[:2], len(cells)), self.dtype)
        in_team(
            self.threads,
            lambda team: cones.forward_in(self.solid, self._scratch(tread), team, cells, x, out),
        )
        return out

    def quicker_for(self, x: Array, b: Array, gain: Array) -> Self:
        """Return it with the longest stairs whose error is slight beside the misfit of `x`."""
        count = math.ceil(self.geometry.detectors / _TESTED_COLUMNS)
        cells = (2 * np.arange(count) + 1) * self.geometry.detectors // (2 * count)
        exact, rough = (self._projected(x, cells, tread) for tread in (1, _LONGEST_TREAD))
        wanted, weights = (self.by_view(one)[..., cells] for one in (b, gain))
        misfit, error = (
            np.sum(weights * np.square(one - exact, dtype=float)) for one in (wanted, rough)
        )
        # The error goes with the variance of a step's place in its stair.
        treads = np.arange(1, _LONGEST_TREAD + 1)
        errors = error * (treads**2 - 1) / (_LONGEST_TREAD**2 - 1)
        twin = copy.copy(self)
        twin.tread = int(treads[errors <= _STAIRS_SHARE * misfit].max(initial=1))
        return twin

    def back(self, y: Array) -> Array:
        out = aligned_zeros((self.width,), self.dtype)
        cones.back(self.solid, self._scratch(), np.ascontiguousarray(y, self.dtype), out)
        return out

    def by_runs(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> bool:
        runs = self.runs_in(order, self.kinds, self.geometry.detectors)
        overlaps = self.gram[1]
        if runs is None:
            return False

        def take_part(team: Team) -> None:
            own = self.rows(), self._scratch(self.tread), team, COLUMN_BLOCK
            cones.row_steps(*own, runs, x, b, gain, overlaps, box)

        are_apart = self.gaps[0] * (COLUMN_BLOCK + 1) > 3
        blocks = self.geometry.detectors // (4 * COLUMN_BLOCK)
        in_team(max(1, min(self.threads, blocks)) if are_apart else 1, take_part)
        return True
