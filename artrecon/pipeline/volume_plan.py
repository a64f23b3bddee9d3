"""The plan for a scan whose rays cross slices: which rows and slices each slab needs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.formats.frames import as_slice
from artrecon.formats.sources import Source
from artrecon.geometry import SolidBeam
from artrecon.pipeline.plan import Plan
from artrecon.projection.choice import traced_system
from artrecon.projection.fbp import fbp
from artrecon.projection.systems import TracedSystem
from artrecon.scans.field_of_view import padded
from artrecon.scans.sinograms import Slab
from artrecon.solvers.options import Options

_MARGIN = 2
"""Slices beside a slab whose rows are used too."""

_REPEATS = 5
"""Rows that auto adds to a tall object, since the outermost slices are seen too little."""


@dataclass(frozen=True, eq=False)
class VolumePlan(Plan):
    """A slab is solved from the rows that see it, together with all slices that those rows see."""

    @cached_property
    def geometry(self) -> SolidBeam:
        """The scan of the grid."""
        assert isinstance(self.prepared.geometry, SolidBeam)
        return replace(self.prepared.geometry, size=self.prepared.grid)

    @cached_property
    def _heights(self) -> tuple[Array, Array]:
        return self.geometry.heights()

    @cached_property
    def _goes_on(self) -> tuple[bool, bool]:
        """Whether the object goes on above the cone, and below it."""
        geometry = self.geometry
        prepared = self.prepared
        is_open = self.options.method == "auto" or "slices" not in prepared.scan.stated
        if geometry.is_parallel or not is_open:
            return False, False
        least = 0.05 * np.nanpercentile(prepared.sample.sinograms, 99)
        top, bottom = (
            np.percentile(np.nan_to_num(prepared.read(row).sinograms).mean(axis=0), 90) > least
            for row in (range(1), range(geometry.rows - 1, geometry.rows))
        )
        return bool(top), bool(bottom)

    def _repeats(self, rows: range) -> tuple[int, int]:
        """How often the detector's first and last row are repeated beyond it."""
        ends = zip(self._goes_on, (rows.start == 0, rows.stop == self.geometry.rows), strict=True)
        top, bottom = (_REPEATS * (self.options.method == "auto" and all(end)) for end in ends)
        return top, bottom

    def _extended(self, values: Array, rows: range) -> Array:
        repeats = self._repeats(rows)
        return np.pad(values, ((0, 0), repeats, (0, 0)), "edge") if any(repeats) else values

    @property
    def overlap(self) -> int:
        return 0

    @property
    def history(self) -> bool | str:
        work = self.geometry.shape[0] * self.prepared.grid * self.options.most_sweeps
        return True if work < 5e8 else "sparse"

    def precompute(self) -> None:
        _ = self._goes_on, self._heights

    def rows(self, part: range) -> range:
        """Return the detector rows that a slab is solved from."""
        own = self.prepared.chosen[as_slice(part)]
        first, last = self._heights
        seeing = np.flatnonzero((last > own[0] - 1 - _MARGIN) & (first < own[-1] + 1 + _MARGIN))
        if len(own) == self.geometry.slices:
            return range(self.geometry.rows)
        nearest = int(np.abs(first - own[0]).argmin())
        ends = (seeing[0], seeing[-1]) if len(seeing) else (nearest, nearest)
        return range(self.geometry.rows)[max(0, ends[0] - 1) : ends[1] + 2]

    def seen_by(self, rows: range) -> range:
        """Return the slices that some rows see."""
        first, last = (side[as_slice(rows)] for side in self._heights)
        top, bottom = self._goes_on
        above, below = self._repeats(rows)
        pace = np.abs(np.diff(self._heights)).max(initial=1)
        start = math.floor(first.min() - pace * above)
        stop = math.ceil(last.max() + pace * below)
        # If the object goes on, so must the grid, or what lies beyond would make bright caps.
        start = start - 1 if top else max(0, start - 1)
        stop = stop + 2 if bottom else min(self.geometry.slices, stop + 2)
        return range(start, max(start + 1, stop))

    def window(self, part: range) -> range:
        own = self.prepared.chosen[as_slice(part)]
        seen = self.seen_by(self.rows(part))
        return range(min(own[0], seen.start), max(own[-1] + 1, seen.stop))

    def read(self, part: range) -> Slab:
        rows = self.rows(part)
        own = self.prepared.chosen[as_slice(part)]
        # Each row's dropped rays are counted with the slab that it points at.
        middles = np.mean(self._heights, axis=0).clip(0, self.geometry.slices - 1).round()
        mine = [row for row in rows if own[0] <= middles[row] <= own[-1]]
        return self.read_rows(range(mine[0], mine[-1] + 1) if mine else rows[:0], rows)

    def system_of(self, window: range, rows: range) -> TracedSystem:
        """Return the rays of some rows through some slices."""
        own = self.geometry
        above, below = self._repeats(rows)
        rows = range(rows.start - above, rows.stop + below)
        is_whole = (window, rows) == (range(own.slices), range(own.rows))
        model = self.prepared.settings.model
        own = own if is_whole else own.part(window, rows)
        return traced_system(own, model, self.dtype).shared_by(self.team)

    def data_of(self, slab: Slab, rows: range) -> tuple[Array, Array | None]:
        """Use a slab up for one vector of readings, and their weights unless those are all 1."""
        b = np.require(slab.sinograms, self.dtype, ["C", "W"])
        weights = None
        for one, row in enumerate(rows):
            data, own = self.right_hand_side(slab, one, row)
            b[:, one] = data.reshape(len(b), -1)
            if own is not None:
                weights = np.ones_like(b) if weights is None else weights
                weights[:, one] = own.reshape(len(b), -1)
        weights = None if weights is None else self._extended(weights, rows).ravel()
        return self._extended(b, rows).ravel(), weights

    def options_for(self, window: range, system: TracedSystem, b: Array) -> Options:
        """Return the options with their images cut to a window, and with its start."""
        places = np.clip(window, 0, self.geometry.slices - 1)
        images: dict[str, Any] = {
            name: value[places]
            for name in ("lower", "upper", "support")
            if np.ndim(value := getattr(self.options, name)) == 3
        }
        if isinstance(self.start, Source):
            numbers = np.abs(places[:, None] - self.prepared.chosen).argmin(axis=1)
            span = slice(numbers[0], numbers[-1] + 1), slice(None), slice(None)
            images["x0"] = padded(self.start.read(span)[numbers - numbers[0]], self.prepared.grid)
        elif self.start:
            images["x0"] = fbp(system.by_view(b), system.geometry)
        return replace(self.options, **images)
