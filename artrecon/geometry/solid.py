"""Scans of a whole volume, whose rays cross its slices.

Voxel ``(s, r, c)`` is centred at ``(c − (N−1)/2, (N−1)/2 − r, (S−1)/2 − s) · pixel_size``, plus the
grid's offset. Projections are ``[view, row, detector]``, with row 0 on top.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from artrecon.arrays import Floats, Integers
from artrecon.geometry.base import Geometry
from artrecon.geometry.checks import GeometryError, checked_count
from artrecon.geometry.grid import MAX_SIZE, Grid

COLUMN_BLOCK = 8
"""Columns that are taken together. Every second block is far enough away to share no voxel."""

MOST_VOXELS = 2**32 - 2**28


@dataclass(frozen=True, eq=False, kw_only=True)
class SolidBeam(Geometry):
    """What all scans in three dimensions share. A kind of beam supplies its `poses`."""

    period = 360.0

    slices: int = None  # type: ignore[assignment]
    rows: int = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        rows = self.slices if self.rows is None else self.rows
        self._set(rows=checked_count("rows", rows, 1, 100_000))

    def _whole_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        if len(shape) != 2:
            return shape
        if self.slices is None and self.rows is not None:
            return checked_count("rows", self.rows, 1, 100_000), *shape
        # A size that is no size is refused by its own name.
        usual = checked_count("size", shape[-1], 2, MAX_SIZE)
        return usual if self.slices is None else self.slices, *shape

    def _fields_for(self, grid: Grid) -> dict[str, Any]:
        whole = replace(grid, shape=self._whole_shape(grid.shape))
        return super()._fields_for(whole) | {"slices": whole.shape[0]}

    @property
    def poses(self) -> Floats:
        """``[view, 4, xyz]``: the source or the rays' direction, the middle, and the two steps."""
        raise NotImplementedError

    @property
    def is_parallel(self) -> bool:
        """Whether a pose starts with a direction, and not with a source."""
        return False

    @property
    def is_circular(self) -> bool:
        """Whether it is a cone whose source goes round in one plane."""
        return False

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.slices, *super().image_shape

    @property
    def data_shape(self) -> tuple[int, ...]:
        return self.views, self.rows, self.detectors

    @cached_property
    def is_upright(self) -> bool:
        """Whether the rays of each detector column lie in a vertical plane, in order downwards."""
        _, _, across, down = np.moveaxis(self.poses, 1, 0)
        is_level = not (self.is_parallel or across[:, 2].any() or down[:, :2].any())
        return is_level and bool((down[:, 2] < 0).all())

    def order_in_view(self) -> Integers | None:
        if not self.is_upright:
            return None
        columns = np.argsort(np.arange(self.detectors) // COLUMN_BLOCK % 2, kind="stable")
        return (columns[:, None] + self.detectors * np.arange(self.rows)).ravel()

    def lines(self, view: Any, row: Any, cell: Any) -> tuple[Floats, Floats]:
        """Return a point on the detector and the direction, as ``[..., xyz]``, of some rays."""
        first, middle, across, down = np.moveaxis(self.poses[view], -2, 0)
        points = middle + across * (np.asarray(cell) - (self.detectors - 1) / 2)[..., None]
        points = points + down * (np.asarray(row) - (self.rows - 1) / 2)[..., None]
        return points, np.broadcast_to(first, points.shape) if self.is_parallel else points - first

    def heights(self) -> tuple[Floats, Floats]:
        """Return the first and the last slice, as fractions, that each detector row can see.

        That is within the cylinder that fills the image, whatever the volume's own height.
        """
        return self._heights

    @cached_property
    def _heights(self) -> tuple[Floats, Floats]:
        views = np.unique(np.linspace(0, self.views - 1, 90).astype(int))
        first, last = self.heights_of(views, np.arange(self.rows))
        return first.min(axis=0), last.max(axis=0)

    @cached_property
    def view_heights(self) -> tuple[Floats, Floats]:
        """As `heights`, for each view. They differ where the source climbs."""
        first, last = self.heights_of(np.arange(self.views), np.array([0, self.rows - 1]))
        return first.min(axis=1), last.max(axis=1)

    def heights_of(self, views: Integers, rows: Any) -> tuple[Floats, Floats]:
        """As `heights`, for some rows in each of some views: ``[view, row]``."""
        cells = np.linspace(0, self.detectors - 1, 17)
        points, ways = self.lines(views[:, None, None], rows[:, None], cells)
        pace = np.maximum(np.hypot(ways[..., 0], ways[..., 1]), 1e-9 * np.abs(ways[..., 2]))
        nearest = points - ways * ((points * ways)[..., :2].sum(axis=-1) / pace**2)[..., None]
        square = max(self.grid.half_widths) ** 2 - (nearest[..., :2] ** 2).sum(axis=-1)
        climb = np.abs(ways[..., 2]) / pace * np.sqrt(np.maximum(square, 0)) / self.pixel_size
        middle = (self.slices - 1) / 2 - (nearest[..., 2] - self.grid.offset[2]) / self.pixel_size
        return (middle - climb).min(axis=2), (middle + climb).max(axis=2)

    def require_view_of_volume(self) -> None:
        """Refuse a source inside the volume, and a detector that never sees any of it."""
        half = np.array(self.image_shape[::-1]) * self.pixel_size / 2
        if (
            not self.is_parallel
            and (np.abs(self.poses[:, 0] - self.grid.offset) < half).all(axis=1).any()
        ):
            raise GeometryError(
                "The source lies inside the volume. Give all lengths in one unit, or use a"
                " smaller volume."
            )
        first, last = self.heights()
        if first.min() > self.slices or last.max() < -1:
            raise GeometryError(
                "The detector misses the volume. Check its position and the unit of the lengths."
            )

    def part(self, slices: range, rows: range) -> "VectorBeam":
        """Return the scan of some slices, which may lie beyond the volume, by some rows."""
        poses = self.poses.copy()
        poses[:, 1] += poses[:, 3] * (rows.start + rows.stop - self.rows) / 2
        poses[:, int(self.is_parallel) : 2, 2] += (
            (slices.start + slices.stop - self.slices) / 2 * self.pixel_size
        )
        shapes: dict[str, Any] = {"slices": len(slices), "rows": len(rows)}
        shapes |= {"height": self.height, "offset": self.offset}
        return VectorBeam(
            self.size,
            self.angles,
            self.detectors,
            pixel_size=self.pixel_size,
            vectors=poses.reshape(-1, 12),
            parallel=self.is_parallel,
            **shapes,
        )

    def binned(self, factor: int) -> Self:
        counts: Any = {name: max(1, getattr(self, name) // factor) for name in ("slices", "rows")}
        return replace(self, **self._binned_fields(factor), **counts)


@dataclass(frozen=True, eq=False)
class VectorBeam(SolidBeam):
    """Any source and any flat detector, in each view.

    Parameters
    ----------
    size, slices : int
        The volume has ``slices × size × size`` voxels of width `pixel_size`.
    detectors, rows : int
        The detector's columns and rows.
    vectors : array_like
        ``[view, 12]``: the source or the rays' direction, the detector's middle, the step to the
        next column, and the step to the next row, each as x, y, z.
    parallel : bool
        Whether the first of them is a direction.
    """

    kind = "vectors"

    angles: Floats = None  # type: ignore[assignment]
    vectors: Floats = field(kw_only=True, repr=False)
    parallel: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        try:
            vectors = np.array(self.vectors, np.float64, ndmin=2)
        except (TypeError, ValueError):
            vectors = np.empty(0)
        if vectors.shape[1:] != (12,) or not (len(vectors) and np.isfinite(vectors).all()):
            raise GeometryError("vectors must be 12 finite numbers for each view.")
        vectors.flags.writeable = False
        self._set(vectors=vectors, parallel=bool(self.parallel))
        first, middle, across, down = np.moveaxis(self.poses, 1, 0)
        way = first if self.parallel else middle - first
        if not (np.cross(across, down) * way).sum(axis=1).all():
            raise GeometryError("In some view the detector has no area, or lies along the rays.")
        if self.angles is None:
            self._set(angles=np.degrees(np.unwrap(np.arctan2(-way[:, 0], way[:, 1]))))
        super().__post_init__()
        if self.views != len(vectors):
            raise GeometryError(f"There are {len(vectors)} vectors, but {self.views} views.")

    @property
    def poses(self) -> Floats:
        return self.vectors.reshape(-1, 4, 3)

    @property
    def is_parallel(self) -> bool:
        return self.parallel

    @property
    def cell_at_axis(self) -> float:
        source, middle, across, _ = np.moveaxis(self.poses, 1, 0)
        near, far, width = (np.linalg.norm(v, axis=1) for v in (source, middle - source, across))
        return float(np.median(width if self.parallel else width * near / far))

    def with_views(self, chosen: Any) -> Self:
        return replace(self, angles=self.angles[chosen], vectors=self.vectors[chosen])

    def _binned_fields(self, factor: int) -> dict[str, Any]:
        poses = self.poses.copy()
        for step, count in ((2, self.detectors), (3, self.rows)):
            poses[:, 1] -= poses[:, step] * (count - max(1, count // factor) * factor) / 2
        poses[:, 2:] *= factor
        return super()._binned_fields(factor) | {"vectors": poses.reshape(-1, 12)}
