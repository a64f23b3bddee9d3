"""The slabs of a scan whose rays cross slices: which rows and slices each one needs."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.field_of_view import padded
from artrecon.calibration.sinograms import Slab
from artrecon.corrections.filters import interpolate_gaps
from artrecon.errors import InputError
from artrecon.formats.frames import BATCH_BYTES, as_slice
from artrecon.geometry import ConeBeam, SolidBeam
from artrecon.kernels.simd.vectors import LANES
from artrecon.machine import format_bytes
from artrecon.pipeline.budget import SlabLayout, least_budget
from artrecon.pipeline.plan import CHEAP_HISTORY, Plan, Samples, SlabProblem, Slabs, Whole
from artrecon.pipeline.volume_memory import slab_bytes
from artrecon.priors.tiles import slabs_of, window_around
from artrecon.projection.choice import traced_system
from artrecon.projection.fbp import fbp
from artrecon.projection.traced import TracedSystem
from artrecon.solvers.options import Options
from artrecon.tuning.samples import LARGEST_SEARCH, Sample

_MARGIN = 2
"""Slices beside a slab whose rows are used too."""

_REPEATS = 5
"""Rows that auto adds to a tall object, since the outermost slices are seen too little."""

_SEARCH_WORK = 6e7
"""Rays times voxels across, for which more rows are tried on than a prior needs."""

_THINNEST = 8
"""Slices in a slab. A thinner one would hardly need fewer rows."""

_THINNER = 1.25
"""The ratio between one thickness that is tried and the next."""

_QUICK_FDK = 2**23
"""Voxels that are back-projected for a page."""


class VolumeSlabs(Slabs):
    """A slab is solved from the rows that see it, together with all slices that those rows see."""

    reads_ahead = False

    @property
    def geometry(self) -> SolidBeam:
        """The scan of the grid."""
        geometry = self.plan.prepared.solved
        assert isinstance(geometry, SolidBeam)
        return geometry

    @property
    def history(self) -> bool | str:
        work = self.geometry.shape[0] * self.plan.prepared.grid * self.plan.options.most_sweeps
        return True if work < CHEAP_HISTORY else "sparse"

    def precompute(self) -> None:
        self.geometry.heights()

    @property
    def _goes_on(self) -> tuple[bool, bool]:
        """Whether the grid follows the object beyond the top of the cone, and beyond its bottom."""
        prepared = self.plan.prepared
        is_open = self.plan.options.method == "auto" or "slices" not in prepared.scan.stated
        overhang = prepared.calibration.overhang if is_open else ()
        return "top" in overhang, "bottom" in overhang

    def _repeats(self, rows: range) -> tuple[int, int]:
        """How often the detector's first and last row are repeated beyond it."""
        # Where the source climbs, other views measure what the repeated rows would make up.
        if np.ptp(self.geometry.poses[:, 0, 2]) > self.geometry.pixel_size:
            return 0, 0
        ends = zip(self._goes_on, (rows.start == 0, rows.stop == self.geometry.rows), strict=True)
        top, bottom = (_REPEATS * (self.plan.options.method == "auto" and all(end)) for end in ends)
        return top, bottom

    def _extended(self, values: Array, rows: range) -> Array:
        repeats = self._repeats(rows)
        return np.pad(values, ((0, 0), repeats, (0, 0)), "edge") if any(repeats) else values

    def rows(self, part: range) -> range:
        """Return the detector rows that a slab is solved from."""
        rows = self._seeing(self.plan.prepared.chosen[as_slice(part)])
        # A back-projection needs every row of each slice that the slab's own rows cross.
        return self._seeing(self.seen_by(rows)) if self.plan.options.prior_steps else rows

    def _seeing(self, own: range) -> range:
        first, last = self.geometry.heights()
        seeing = np.flatnonzero((last > own[0] - 1 - _MARGIN) & (first < own[-1] + 1 + _MARGIN))
        if len(own) >= self.geometry.slices:
            return range(self.geometry.rows)
        nearest = int(np.abs(first - own[0]).argmin())
        ends = (seeing[0], seeing[-1]) if len(seeing) else (nearest, nearest)
        return range(self.geometry.rows)[max(0, ends[0] - 1) : ends[1] + 2]

    def seen_by(self, rows: range) -> range:
        """Return the slices that some rows see."""
        first, last = (side[as_slice(rows)] for side in self.geometry.heights())
        top, bottom = self._goes_on
        above, below = self._repeats(rows)
        pace = np.abs(np.diff(self.geometry.heights())).max(initial=1)
        start = math.floor(first.min() - pace * above)
        stop = math.ceil(last.max() + pace * below)
        # If the object goes on, so must the grid, or what lies beyond would make bright caps.
        start = start - 1 if top else max(0, start - 1)
        stop = stop + 2 if bottom else min(self.geometry.slices, stop + 2)
        return range(start, max(start + 1, stop))

    def window(self, part: range) -> range:
        """Return the slices that are solved for to give `part`."""
        own = self.plan.prepared.chosen[as_slice(part)]
        seen = self.seen_by(self._seeing(own))
        return range(min(own[0], seen.start), max(own[-1] + 1, seen.stop))

    def read(self, part: range) -> Slab:
        rows = self.rows(part)
        own = self.plan.prepared.chosen[as_slice(part)]
        # Each row's dropped rays are counted with the slab that it points at.
        middles = np.mean(self.geometry.heights(), axis=0).clip(0, self.geometry.slices - 1).round()
        mine = [row for row in rows if own[0] <= middles[row] <= own[-1]]
        return self.plan.read_rows(range(mine[0], mine[-1] + 1) if mine else rows[:0], rows)

    def system_of(self, window: range, rows: range) -> TracedSystem:
        """Return the rays of some rows through some slices."""
        own = self.geometry
        above, below = self._repeats(rows)
        rows = range(rows.start - above, rows.stop + below)
        is_whole = (window, rows) == (range(own.slices), range(own.rows))
        model = self.plan.recipe.model
        own = own if is_whole else own.part(window, rows)
        return traced_system(own, model, self.plan.dtype).shared_by(self.plan.team)

    def data_of(self, slab: Slab, rows: range) -> tuple[Array, Array | None]:
        """Use a slab up for one vector of readings, and their weights unless those are all 1."""
        b = np.require(slab.sinograms, self.plan.dtype, ["C", "W"])
        weights = None
        for one, row in enumerate(rows):
            data, own = self.plan.right_hand_side(slab, one, row)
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
            if np.ndim(value := getattr(self.plan.options, name)) == 3
        }
        if self.plan.start is not None:
            numbers = np.abs(places[:, None] - self.plan.prepared.chosen).argmin(axis=1)
            span = slice(numbers[0], numbers[-1] + 1), slice(None), slice(None)
            images["x0"] = padded(
                self.plan.start.read(span)[numbers - numbers[0]], self.geometry.image_shape
            )
        elif self.plan.recipe.x0:
            images["x0"] = fbp(system.by_view(b), system.geometry)
        return replace(self.plan.options, **images)

    def _problem(self, part: range, slab: Slab) -> SlabProblem:
        plan = self.plan
        window = self.window(part)
        rows = self.rows(part)
        own = plan.prepared.chosen[as_slice(part)]
        system = self.system_of(window, rows)
        b, weights = self.data_of(slab, rows)
        if (inner := self._seeing(own)) != rows:
            above, below = self._repeats(inner)
            first = inner.start - rows.start + self._repeats(rows)[0]
            system.inner_rows = slice(first - above, first + len(inner) + below)
        kept = slice(own.start - window.start, own[-1] + 1 - window.start, own.step)
        sharing = len(part) if len(part) == plan.slices else len(window)

        def images(x: Array) -> Array:
            return plan.prepared.cut(x.reshape(-1, *system.image_shape[1:]))

        def by_slice(total: Array) -> Array:
            """No ray belongs to one slice, so all get an equal share."""
            return np.full(len(part), total / sharing**0.5)

        options = plan.weighted(self.options_for(window, system, b), b, weights)
        return SlabProblem(part, system, b, options, images, by_slice, kept)

    def problems(self, part: range, slab: Slab) -> Iterator[SlabProblem]:
        yield self._problem(part, slab)

    def one_slice(self, place: int) -> SlabProblem:
        part = range(place, place + 1)
        return self._problem(part, self.read(part))

    def whole(self) -> Whole:
        plan = self.plan
        slices = range(self.geometry.slices)
        system = traced_system(self.geometry, plan.recipe.model, float)
        slab = plan.prepared.read(dtype=float)
        options = self.options_for(slices, system, np.nan_to_num(slab.sinograms).ravel())
        return Whole(system, slab, slices if plan.slices == len(slices) else range(0), options)

    def _rows_around(self, middle: int) -> range:
        """Enough rows to try settings on: all, if the volume is small."""
        grid = self.plan.prepared.grid
        rows = range(self.geometry.rows)
        affordable = len(rows) * _SEARCH_WORK / (self.geometry.shape[0] * grid)
        count = max(LANES * math.ceil(grid / LARGEST_SEARCH), round(affordable))
        return rows[max(0, min(middle - count // 2, len(rows) - count)) :][:count]

    def _sample_of(self, rows: range) -> Sample:
        b, weights = self.data_of(self.plan.read_rows(rows, rows), rows)
        system = self.system_of(self.seen_by(rows), rows)
        return Sample(system, b, np.ones_like(b) if weights is None else weights)

    def sample_at(self, place: int) -> Sample:
        rows = window_around(range(place, place + 1), self.geometry.rows, LANES // 2)
        return self._sample_of(rows)

    def samples(self, memory: int, threads: int, notes: list[str]) -> Samples:
        """Return some rows near the middle that show the object."""
        middle = min(self.plan.prepared.sampled, key=lambda row: abs(row - self.geometry.rows / 2))
        rows = self._rows_around(middle)
        sample = self._sample_of(rows)
        assert isinstance(sample.system, TracedSystem)
        return Samples([sample], self.options_for(self.seen_by(rows), sample.system, sample.data))

    def back_projection(self, part: range) -> Array | None:
        """Return FDK's slices, if they and their mirror images about the middle are few."""
        prepared = self.plan.prepared
        geometry = prepared.geometry
        own = prepared.chosen[as_slice(part)]
        if not (isinstance(geometry, ConeBeam) and geometry.is_circular) or geometry.roll:
            return None
        rows = self.rows(part)
        beyond = min(own[0], geometry.slices - 1 - own[-1])
        slices = geometry.slices - 2 * beyond
        if slices * math.prod(geometry.image_shape[1:]) > _QUICK_FDK or len(rows) < 2:
            return None
        center_row = geometry.center_row - rows.start
        band = replace(geometry, center_row=center_row, slices=slices, rows=len(rows))
        volume = fbp(interpolate_gaps(prepared.read(rows).sinograms), band)
        return prepared.cut(volume[np.array(own) - beyond])

    @property
    def usual_slab(self) -> int:
        return self.plan.slices

    def layout(self, memory: int, threads: int) -> SlabLayout:
        """Return as few slabs as fit, to be solved one at a time by all threads."""
        slices = self.plan.slices
        if (stored := self.plan.recipe.slab) is not None:
            if (least := volume_bytes(self.plan, stored)) <= memory:
                return SlabLayout(stored, 1)
            raise InputError(
                f"The recipe's slabs of {stored} slices need {least_budget(least)} of memory, and"
                f" the budget is {format_bytes(memory)}. Raise --memory, or take slab out of it."
            )
        thickness = float(slices)
        while math.ceil(thickness) >= min(slices, _THINNEST) and thickness >= 1:
            if (least := volume_bytes(self.plan, math.ceil(thickness))) <= memory:
                return SlabLayout(math.ceil(slices / math.ceil(slices / math.ceil(thickness))), 1)
            thickness /= _THINNER
        shrink = (least - 2 * BATCH_BYTES) / max(memory - 2 * BATCH_BYTES, 1)
        binning = self.plan.prepared.settings.binning * math.ceil(1.1 * shrink**0.5)
        other = f", or use --bin {binning}" * (memory > 3 * BATCH_BYTES)
        raise InputError(
            f"Even in its thinnest slabs this volume needs {least_budget(least)} of memory, and"
            f" the budget is {format_bytes(memory)}. Raise --memory{other}."
        )

    def threads_for(self, slab: int, memory: int, threads: int) -> int:
        return 1


def volume_bytes(plan: Plan, slab: int) -> float:
    """Return the peak memory of solving a volume in slabs of so many slices."""
    slabs = VolumeSlabs(plan)
    return max(
        slab_bytes(plan, len(part), len(slabs.window(part)), len(slabs.rows(part)))
        for part in slabs_of(plan.slices, slab)
    )
