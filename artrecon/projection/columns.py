"""The columns of a slice's system, traced whenever they are wanted."""

import math
from functools import cached_property

import numpy as np

from artrecon.arrays import Array, Box
from artrecon.geometry import Geometry
from artrecon.kernels.rays import products
from artrecon.kernels.rays.pixels import Pencils, Views, rays_per_view
from artrecon.kernels.rays.rows import ParallelPixelRows, PixelRows, Rows
from artrecon.kernels.simd.vectors import LANES
from artrecon.kernels.views import columns
from artrecon.kernels.views.bands import split_runs
from artrecon.projection.rays import beam
from artrecon.projection.systems import StoredSystem, System, aligned_zeros


def _pencils(geometry: Geometry) -> Pencils:
    cells = geometry.detectors
    cos, sin = geometry.turns()
    ends = geometry.fan(np.array([0.0, cells]))
    lean = ends.sin / ends.cos
    offset = ends.offset / ends.cos / geometry.pixel_size
    turn = (lean[1] - lean[0]) / cells
    longest = float(1 / ends.cos.min())
    normals = cos + sin * lean[0], sin - cos * lean[0], sin * turn, -cos * turn
    return Pencils(*normals, float(offset[0]), float(offset[1] - offset[0]) / cells, longest)


class TracedColumns(System):
    """The transpose of a slice's system, with a factor on each ray if any are given."""

    def __init__(self, system: System, model: str, factors: Array | None = None) -> None:
        assert system.geometry is not None
        self.system = system
        self.scan = system.geometry
        self.model = model
        self.dtype = system.dtype
        self.geometry = None
        self.shape = (system.shape[1], system.shape[0])
        self.image_shape = self.scan.data_shape
        # A vector of zeros lies around each view, and views are an odd number of cache lines apart.
        self.stride = ((-(-self.scan.detectors // LANES) + 1) | 1) * LANES
        self.width = LANES + self.scan.views * self.stride
        self.pencils = _pencils(self.scan)
        self.factors = np.empty(0, self.dtype) if factors is None else self.embed(factors)
        radius = math.hypot(
            *(half / self.scan.pixel_size - 0.5 for half in self.scan.grid.half_widths)
        )
        is_strip = model == "strip"
        terms = rays_per_view(self.pencils, radius, is_strip) + 1
        self.row_length = self.longest = terms * self.scan.views

    def rows(self) -> Rows:
        geometry = self.scan
        model = ("joseph", "line", "strip").index(self.model)
        rays = beam(geometry, self.stride)
        return PixelRows(*self._scratch(), rays, self.pencils, model, self.factors)

    def _scratch(self) -> tuple[Array, Array]:
        return np.empty(self.longest, np.uint32), np.empty(self.longest, self.dtype)

    def image(self, x: Array) -> Array:
        return x[LANES:].reshape(-1, self.stride)[:, : self.scan.detectors]

    def augmented(self, slack: float) -> System:
        return self.stored.augmented(slack)

    @property
    def stored(self) -> StoredSystem:
        return self.system.stored.transposed


class StreamedColumns(TracedColumns):
    """The same for a `StreamedSystem`, by blocks of pixels where the order allows."""

    @cached_property
    def _views(self) -> Views:
        geometry = self.scan
        cos, sin, _, _, offset, pace, _ = self.pencils
        start = ((sin - cos) * (geometry.size - 1) / 2 - offset) / pace
        length = 1 / np.maximum(np.abs(cos), np.abs(sin))
        return Views(
            start,
            down=-sin / pace,
            right=cos / pace,
            gap=np.maximum(pace * length, 1).astype(self.dtype),
            length=(length * geometry.pixel_size).astype(self.dtype),
            cells=geometry.detectors,
            stride=self.stride,
        )

    def rows(self) -> ParallelPixelRows:
        return ParallelPixelRows(*self._scratch(), self._views, self.scan.size)

    def _block(self) -> columns.Block:
        views = self.scan.views
        steps = aligned_zeros((3 * LANES,), self.dtype)
        return columns.Block(np.empty(views, np.int32), np.empty(views, self.dtype), steps)

    @cached_property
    def _products(self) -> Array:
        size = self.scan.size
        out = aligned_zeros((size, -(-size // columns.BLOCK), columns.BLOCK * LANES), self.dtype)
        columns.gram(self._views, self._block(), out)
        return out

    @cached_property
    def norms(self) -> Array:
        size = self.scan.size
        norms = (
            self._products[..., : columns.BLOCK].reshape(size, -1)[:, :size].astype(float).ravel()
        )
        products.squared_norms(self.rows(), np.flatnonzero(self._are_faint(norms)), norms)
        return norms

    def _are_faint(self, norms: Array) -> Array:
        return norms < 0.1 * self.scan.pixel_size**2

    def row_steps(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> None:
        size = self.scan.size
        kinds = (~self._are_faint(self.norms)).view(np.uint8)
        runs = np.empty((2 * size + len(order) // 8, 3), np.int64)
        if box is not None or (count := split_runs(order, 1, size, kinds, runs)) < 0:
            super().row_steps(order, x, b, gain, box)
            return
        runs = runs[:count]
        block = self._block()
        columns.steps(self.rows(), runs, x, (b, gain), self._products, block)
