"""The columns of a slice's system, traced whenever they are wanted."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from artrecon.arrays import Array, Box
from artrecon.geometry import Geometry
from artrecon.kernels import columns, products
from artrecon.kernels.bands import split_runs
from artrecon.kernels.pixels import Pencils, rays_per_view
from artrecon.kernels.rows import PixelRows, ScaledRows
from artrecon.kernels.vectors import LANES
from artrecon.projection.rays import beam
from artrecon.projection.systems import StoredSystem, System, TracedSystem, aligned_zeros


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

    def __init__(self, system: TracedSystem, factors: Array | None = None) -> None:
        self.system = system
        self.dtype = system.dtype
        self.geometry = None
        self.shape = (system.shape[1], system.shape[0])
        self.image_shape = system.geometry.data_shape
        # A vector of zeros lies around each view, and views are an odd number of cache lines apart.
        self.stride = ((-(-system.geometry.detectors // LANES) + 1) | 1) * LANES
        self.width = LANES + system.geometry.views * self.stride
        self.pencils = _pencils(system.geometry)
        self.factors = np.empty(0, self.dtype) if factors is None else self.embed(factors)
        radius = (system.geometry.size - 1) / math.sqrt(2)
        is_strip = system.model == "strip"
        terms = rays_per_view(self.pencils, radius, is_strip) + 1
        self.row_length = self.longest = terms * system.geometry.views

    def rows(self) -> PixelRows:
        geometry = self.system.geometry
        model = ("joseph", "line", "strip").index(self.system.model)
        scratch = np.empty(self.longest, np.uint32), np.empty(self.longest, self.dtype)
        return PixelRows(*scratch, beam(geometry, self.stride), self.pencils, model, self.factors)

    def image(self, x: Array) -> Array:
        return x[LANES:].reshape(-1, self.stride)[:, : self.system.geometry.detectors]

    def augmented(self, slack: float) -> System:
        return self.stored.augmented(slack)

    @property
    def stored(self) -> StoredSystem:
        return self.system.stored.transposed


class StreamedColumns(TracedColumns):
    """The same for a `StreamedSystem`, by blocks of pixels where the order allows."""

    @cached_property
    def _views(self) -> columns.Views:
        geometry = self.system.geometry
        cos, sin, _, _, offset, pace, _ = self.pencils
        start = ((sin - cos) * (geometry.size - 1) / 2 - offset) / pace
        length = 1 / np.maximum(np.abs(cos), np.abs(sin))
        right = cos / pace
        gap = np.maximum(pace * length, 1)
        single = np.column_stack([right, gap, length * geometry.pixel_size]).astype(self.dtype)
        return columns.Views(
            start, -sin / pace, right, single.ravel(), geometry.detectors, self.stride
        )

    def _block(self) -> columns.Block:
        views = self.system.geometry.views
        steps = aligned_zeros((3 * LANES,), self.dtype)
        return columns.Block(np.empty(views, np.int32), np.empty(views, self.dtype), steps)

    @cached_property
    def _products(self) -> Array:
        size = self.system.geometry.size
        out = aligned_zeros((size, -(-size // columns.BLOCK), columns.BLOCK * LANES), self.dtype)
        columns.gram(self._views, self._block(), out)
        return out

    @cached_property
    def norms(self) -> Array:
        size = self.system.geometry.size
        norms = (
            self._products[..., : columns.BLOCK].reshape(size, -1)[:, :size].astype(float).ravel()
        )
        products.squared_norms(self.rows(), np.flatnonzero(self._are_faint(norms)), norms)
        return norms

    def _are_faint(self, norms: Array) -> Array:
        return norms < 0.1 * self.system.geometry.pixel_size**2

    def row_steps(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> None:
        size = self.system.geometry.size
        kinds = (~self._are_faint(self.norms)).view(np.uint8)
        runs = np.empty((2 * size + len(order) // 8, 3), np.int64)
        if box is not None or (count := split_runs(order, 1, size, kinds, runs)) < 0:
            super().row_steps(order, x, b, gain, box)
            return
        runs = runs[:count]
        block = self._block()
        columns.steps(self.rows(), self._views, runs, x, (b, gain), self._products, block)


class ScaledSystem(TracedSystem):
    """A slice's system with each row multiplied by its factor."""

    def __init__(self, system: TracedSystem, factors: Array) -> None:
        super().__init__(system.geometry, system.model, system.dtype)
        self.factors = np.ascontiguousarray(factors, self.dtype)

    def rows(self) -> ScaledRows:
        plain: Any = super().rows()
        return ScaledRows(plain.indices, plain.weights, plain, self.factors)

    def _traced_columns(self) -> System:
        return TracedColumns(self, self.factors)

    @cached_property
    def stored(self) -> StoredSystem:
        return TracedSystem(self.geometry, self.model, self.dtype).stored.scaled(self.factors)
