"""The fast paths for slices with Joseph's weights: whole views at a time."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from artrecon.arrays import Array, Box
from artrecon.geometry import FanBeam
from artrecon.kernels.rays import products
from artrecon.kernels.simd.teams import Team, in_team
from artrecon.kernels.simd.vectors import RUN, whole_vectors
from artrecon.kernels.views import fans, parallel
from artrecon.kernels.views.bands import split_runs
from artrecon.kernels.views.streams import BAND, MARGIN, Table
from artrecon.projection.columns import StreamedColumns
from artrecon.projection.rays import beam
from artrecon.projection.systems import System, aligned_zeros
from artrecon.projection.traced import TracedSystem

_PIXELS_FOR_A_THREAD = 40_000
"""With fewer, meeting at each view costs what a thread gains."""

_ROWS_IN_PART = 96


class RunSystem(TracedSystem):
    """Gives what `TracedSystem` does, to rounding, by runs of rays wherever it can."""

    speedup_in_order = 8

    @cached_property
    def gram(self) -> tuple[Array, Array]:
        """The rows' squared norms, and their products with their neighbours."""
        raise NotImplementedError

    @property
    def norms(self) -> Array:
        return self.gram[0]

    @cached_property
    def kinds(self) -> Array:
        """Which rays can share a run. A faint one's step is so long that rounding matters."""
        return (self.norms >= 0.01 * self.geometry.pixel_size**2).astype(np.uint8)

    def with_exact_faint_rays(self, norms: Array) -> Array:
        """Trace the rays that single precision cannot be trusted with, and return all norms."""
        faint = np.flatnonzero(norms < 0.1 * self.geometry.pixel_size**2)
        products.squared_norms(self.rows(), faint, norms)
        return norms

    def runs_in(self, order: Array, kinds: Array, spacing: int = 1) -> Array | None:
        """Split `order` into runs, unless it jumps about too much for that to pay."""
        period = self.shape[0] // self.geometry.views
        if len(order) < period // spacing // 4:
            return None
        runs = np.empty(
            (8 + max(8 * len(order) * spacing // period, len(order) // 16), 3), np.int64
        )
        count = split_runs(order, spacing, period, kinds, runs)
        return None if count < 0 else runs[:count]

    def by_runs(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> bool:
        """Take the steps, holding the bounds after each run; or say that it cannot be done."""
        raise NotImplementedError

    def row_steps(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> None:
        if box is not None or not self.by_runs(order, x, b, gain, None):
            super().row_steps(order, x, b, gain, box)

    def loose_row_steps(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> None:
        if not self.by_runs(order, x, b, gain, box):
            super().row_steps(order, x, b, gain, box)


class _SliceSystem(RunSystem):
    @cached_property
    def _beam(self) -> Any:
        return beam(self.geometry, self.stride)

    def _with_margins(self, images: list[Array]) -> tuple[Array, Array]:
        """Lay images out for the kernels; return that, and a view of the first."""
        size = self.geometry.size
        rows = -(-size // RUN) * RUN
        stride = (-(-(rows + MARGIN) // 16) | 1) * 16  # an odd number of cache lines
        pixels = aligned_zeros((len(images), rows * stride + 2 * MARGIN), self.dtype)
        inside = [one[MARGIN:-MARGIN].reshape(rows, stride)[:size, :size] for one in pixels]
        for own, image in zip(inside, images, strict=True):
            own[:] = image
        return pixels.ravel(), inside[0]

    def _work_on(
        self,
        x: Array,
        work: Callable[[parallel.Workspace, Any], None],
        box: Any = None,
    ) -> None:
        """Give `work` the image and its bounds as the kernels want them, and put the image back."""
        pixels = x
        origin = 0
        stride = self.stride
        if x.ndim == 1:
            pixels, image = self._with_margins([self.image(x)])
            origin = MARGIN
            stride = image.strides[0] // image.itemsize
            if box is not None and isinstance(box[0], np.ndarray):
                sides = map(self.image, box)
                box = tuple(self._with_margins([side, side.T])[0] for side in sides)
        shape = whole_vectors(self.geometry.detectors) + 2 * MARGIN, *x.shape[1:]
        parts = 2 ** (max(self.geometry.size // _ROWS_IN_PART, 1) - 1).bit_length()
        sums = aligned_zeros((2 * parts * shape[0], *shape[1:]), self.dtype)

        def take_part(team: Team) -> None:
            values, cover = (aligned_zeros(shape, self.dtype) for _ in range(2))
            table = Table(*(aligned_zeros((BAND**2,), kind) for kind in ("i4", "f4", "f4")))
            own = np.zeros(2, bool), values, cover, table, team
            workspace = parallel.Workspace(self._beam, pixels, origin, stride, *own, parts, sums)
            work(workspace, box)
            if x.ndim == 1:
                parallel.upright(workspace)

        in_team(max(1, min(self.threads, parts, x.size // _PIXELS_FOR_A_THREAD)), take_part)
        if x.ndim == 1 and x.flags.writeable:
            self.image(x)[:] = image


class StreamedSystem(_SliceSystem):
    """A parallel beam whose cells are a pixel wide, or a little more."""

    @cached_property
    def gram(self) -> tuple[Array, Array]:
        norms = np.empty(self.shape[0])
        overlaps = np.zeros(self.shape[0], self.dtype)
        in_team(self.threads, lambda team: parallel.gram(self._beam, team, norms, overlaps))
        return norms, overlaps

    def _traced_columns(self) -> System:
        return StreamedColumns(self, self.model)

    def forward(self, x: Array) -> Array:
        out = aligned_zeros((self.shape[0], *x.shape[1:]), self.dtype)
        x = np.ascontiguousarray(x, self.dtype).view()
        x.flags.writeable = x.ndim == 2
        self._work_on(x, lambda workspace, _: parallel.forward(workspace, out))
        return out

    def back(self, y: Array) -> Array:
        out = aligned_zeros((self.width, *y.shape[1:]), self.dtype)
        y = np.ascontiguousarray(y, self.dtype)
        self._work_on(out, lambda workspace, _: parallel.back(workspace, y))
        return out

    def by_runs(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> bool:
        runs = self.runs_in(order, self.kinds)
        overlaps = self.gram[1]
        if runs is None or len(runs) > 8 + 8 * len(order) // self.geometry.detectors:
            return False

        def work(workspace: parallel.Workspace, own: Box) -> None:
            parallel.row_steps(workspace, runs, b, gain, overlaps, own)

        self._work_on(x, work, box)
        return True

    def block_steps(self, blocks: Array, x: Array, b: Array, gain: Array, box: Box) -> None:
        numbers, rest = np.divmod(blocks, self.geometry.detectors)
        if rest.any() or (np.diff(numbers) != 1).any():
            super().block_steps(blocks, x, b, gain, box)
            return
        first = numbers[:, 0].copy()
        self._work_on(x, lambda work, own: parallel.sart_steps(work, first, b, gain, own), box)


def least_gap(geometry: FanBeam) -> float:
    """Return a bound on how near, in pixels, neighbouring rays come within the image."""
    nearest = geometry.source_origin - (geometry.size + 2) * geometry.pixel_size / math.sqrt(2)
    turn = geometry.detector_spacing / geometry.source_detector * geometry.fan().cos.min() ** 2
    return float(nearest * turn / geometry.pixel_size)


class FanSystem(_SliceSystem):
    """A fan beam whose rays are at least a quarter of a pixel apart."""

    geometry: FanBeam

    def _rays(self) -> fans.Rays:
        length = whole_vectors(max(self.geometry.detectors, self.geometry.size)) + 2 * MARGIN
        return fans.Rays(*aligned_zeros((5, length), self.dtype))

    @cached_property
    def _directions(self) -> Array:
        """1 for the rays that step through columns, and 2 for those that step through rows."""
        directions = np.empty(self.shape[0], np.uint8)
        fans.directions(self._beam, directions)
        return directions

    @cached_property
    def _all_runs(self) -> Array:
        runs = self.runs_in(np.arange(self.shape[0]), self._directions)
        assert runs is not None
        return runs

    def forward(self, x: Array) -> Array:
        if x.ndim == 2:
            return super().forward(x)
        out = np.empty(self.shape[0], self.dtype)
        x = np.ascontiguousarray(x, self.dtype).view()
        x.flags.writeable = False
        runs = self._all_runs
        self._work_on(x, lambda work, _: fans.forward(work, self._rays(), runs, out))
        return out

    @cached_property
    def gram(self) -> tuple[Array, Array]:
        rays = self.shape[0]
        bands = math.ceil(2 / least_gap(self.geometry)) - 1
        norms = np.empty(rays)
        overlaps = np.zeros((rays, max(bands, 1)), self.dtype)
        runs = self._all_runs
        in_team(
            self.threads,
            lambda team: fans.gram(self._beam, self._rays(), team, runs, norms, overlaps),
        )
        return self.with_exact_faint_rays(norms), overlaps

    @cached_property
    def kinds(self) -> Array:
        return super().kinds * self._directions

    def by_runs(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> bool:
        runs = self.runs_in(order, self.kinds)
        overlaps = self.gram[1]
        if runs is None or (x.ndim == 2 and box is None):
            return False
        if x.ndim == 1:
            self._work_on(
                x,
                lambda work, own: fans.row_steps(work, self._rays(), runs, b, gain, overlaps, own),
                box,
            )
        else:
            fans.lane_steps(self.rows(), runs, x, b, gain, box)
        return True
