"""The fast path for parallel scans with Joseph's weights: whole views at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from artrecon.arrays import Array, Box
from artrecon.geometry import Geometry, ParallelBeam
from artrecon.kernels import views
from artrecon.kernels.streams import MARGIN
from artrecon.kernels.vectors import RUN
from artrecon.projection.rays import beam, precision
from artrecon.projection.systems import TracedSystem, aligned_zeros


class StreamedSystem(TracedSystem):
    """Gives what `TracedSystem` does, to rounding, and falls back on it where it must."""

    @cached_property
    def _beam(self) -> Any:
        return beam(self.geometry, self.stride)

    @cached_property
    def _gram(self) -> tuple[Array, Array]:
        norms, overlaps = np.empty(self.shape[0]), np.zeros(self.shape[0], self.dtype)
        views.gram(self._beam, norms, overlaps)
        return norms, overlaps

    @property
    def norms(self) -> Array:
        return self._gram[0]

    @contextmanager
    def _workspace(self, x: Array, *, changes: bool = True) -> Iterator[views.Workspace]:
        size, flag = self.geometry.size, np.zeros(1, bool)
        shape = (self.geometry.detectors + 2 * MARGIN, *x.shape[1:])
        buffers = aligned_zeros(shape, self.dtype), aligned_zeros(shape, self.dtype)
        if x.ndim == 2:
            yield views.Workspace(self._beam, x, 0, self.stride, flag, *buffers)
            return
        rows = -(-size // RUN) * RUN
        stride = (-(-(rows + MARGIN) // 16) | 1) * 16  # an odd number of cache lines
        pixels = aligned_zeros((rows * stride + 2 * MARGIN,), self.dtype)
        image = pixels[MARGIN:-MARGIN].reshape(rows, stride)[:size, :size]
        image[:] = self.image(x)
        yield views.Workspace(self._beam, pixels, MARGIN, stride, flag, *buffers)
        if changes:
            views.upright(views.Workspace(self._beam, pixels, MARGIN, stride, flag, *buffers))
            self.image(x)[:] = image

    def forward(self, x: Array) -> Array:
        out = aligned_zeros((self.shape[0], *x.shape[1:]), self.dtype)
        with self._workspace(np.ascontiguousarray(x, self.dtype), changes=False) as workspace:
            views.forward(workspace, out)
        return out

    def back(self, y: Array) -> Array:
        out = aligned_zeros((self.width, *y.shape[1:]), self.dtype)
        with self._workspace(out) as workspace:
            views.back(workspace, np.ascontiguousarray(y, self.dtype))
        return out

    def _by_views(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> bool:
        """Take the steps view by view, unless `order` jumps about too much for that to pay."""
        cells, faint = self.geometry.detectors, 0.01 * self.geometry.pixel_size**2
        runs = np.empty((8 + 8 * len(order) // cells, 3), np.int64)
        count = views.split_runs(order, cells, self.norms, faint, runs)
        if count < 0 or len(order) < cells // 4:
            return False
        with self._workspace(x) as workspace:
            views.row_steps(workspace, runs[:count], b, gain, self._gram[1], box)
        return True

    def row_steps(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> None:
        if box is not None or not self._by_views(order, x, b, gain, None):
            super().row_steps(order, x, b, gain, box)

    def loose_row_steps(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> None:
        if _per_pixel(box) or not self._by_views(order, x, b, gain, box):
            super().row_steps(order, x, b, gain, box)

    def block_steps(self, blocks: Array, x: Array, b: Array, gain: Array, box: Box) -> None:
        numbers, rest = np.divmod(blocks, self.geometry.detectors)
        if _per_pixel(box) or rest.any() or (np.diff(numbers) != 1).any():
            super().block_steps(blocks, x, b, gain, box)
            return
        with self._workspace(x) as workspace:
            views.sart_steps(workspace, numbers[:, 0].copy(), b, gain, box)


def _per_pixel(box: Box) -> bool:
    return box is not None and isinstance(box[0], np.ndarray)


def traced_system(geometry: Geometry, model: str, dtype: Any) -> TracedSystem:
    """Return the fastest matrix-free system for a scan."""
    # Double precision is for exact work, and streamed positions are good to only 1e-11.
    if isinstance(geometry, ParallelBeam) and model == "joseph" and precision(dtype) == np.float32:
        width = geometry.detector_spacing / geometry.pixel_size
        # Narrower cells overlap more than their neighbours; wider ones need too many loads.
        if 1 - 1e-12 <= width <= 1.5 and max(geometry.detectors, abs(geometry.center)) < 2**17:
            return StreamedSystem(geometry, model, dtype)
    return TracedSystem(geometry, model, dtype)
