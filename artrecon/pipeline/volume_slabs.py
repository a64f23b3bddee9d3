"""The slabs of a scan whose rays cross slices: how each is read and laid out."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.field_of_view import padded
from artrecon.calibration.sinograms import ROWS_AT_ONCE, Slab
from artrecon.corrections.filters import interpolate_gaps
from artrecon.errors import InputError
from artrecon.formats.frames import BATCH_BYTES, as_slice
from artrecon.geometry import ConeBeam, SolidBeam
from artrecon.kernels.simd.vectors import LANES
from artrecon.machine import format_bytes
from artrecon.pipeline.budget import SlabLayout, least_budget
from artrecon.pipeline.plan import CHEAP_HISTORY, Plan, Samples, SlabProblem, Slabs, Whole
from artrecon.pipeline.sight import Rays, Sight
from artrecon.pipeline.volume_memory import slab_bytes
from artrecon.priors.tiles import slabs_of, window_around
from artrecon.projection.choice import traced_system
from artrecon.projection.fbp import fbp
from artrecon.projection.traced import TracedSystem
from artrecon.solvers.options import Options
from artrecon.tuning.samples import LARGEST_SEARCH, Sample

_SEARCH_WORK = 6e7
"""Rays times voxels across, for which more rows are tried on than a prior needs."""

_THINNEST = 8
"""Slices in a slab. A thinner one would hardly need fewer rows."""

_THINNER = 1.25
"""The ratio between one thickness that is tried and the next."""

_QUICK_FDK = 2**23
"""Voxels that are back-projected for a page."""


class VolumeSlabs(Slabs):
    """A slab is solved from the rays that see it, together with all slices that those rays see."""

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
    def sight(self) -> Sight:
        """Which rays see which slices."""
        prepared = self.plan.prepared
        is_auto = self.plan.options.method == "auto"
        is_open = is_auto or "slices" not in prepared.scan.stated
        overhang = prepared.calibration.overhang if is_open else ()
        return Sight(self.geometry, ("top" in overhang, "bottom" in overhang), is_auto)

    def _own(self, part: range) -> range:
        return self.plan.prepared.chosen[as_slice(part)]

    def rays(self, part: range) -> Rays:
        """Return the rays that a slab is solved from."""
        sight = self.sight
        rays = sight.seeing(self._own(part))
        # A back-projection needs every row of each slice that the slab's own rows cross.
        return sight.seeing(sight.seen_by(rays)) if self.plan.options.prior_steps else rays

    def window(self, part: range) -> range:
        """Return the slices that are solved for to give `part`."""
        own = self._own(part)
        seen = self.sight.seen_by(self.sight.seeing(own))
        return range(min(own[0], seen.start), max(own[-1] + 1, seen.stop))

    def _read(self, rays: Rays, counted: range) -> Slab:
        """Read some rays. A row is corrected in all its views, so a few rows are held at a time."""
        views, rows = rays
        if len(views) == self.geometry.views:
            return self.plan.read_rows(counted, rows)
        sinograms = []
        counts = []
        dropped = Counter[str]()
        for band in (rows[top : top + ROWS_AT_ONCE] for top in range(0, len(rows), ROWS_AT_ONCE)):
            own = range(max(band.start, counted.start), min(band.stop, counted.stop))
            slab = self.plan.read_rows(own or band[:0], band)
            sinograms.append(slab.sinograms[views])
            counts += [] if slab.counts is None else [slab.counts[views]]
            dropped.update(slab.dropped)
        photons = np.concatenate(counts, axis=1) if counts else None
        return Slab(np.concatenate(sinograms, axis=1), photons, dict(dropped))

    def read(self, part: range) -> Slab:
        rays = self.rays(part)
        own = self._own(part)
        # Each row's dropped rays are counted with the slab that it points at.
        middles = np.mean(self.geometry.heights(), axis=0).clip(0, self.geometry.slices - 1).round()
        mine = [row for row in rays.rows if own[0] <= middles[row] <= own[-1]]
        return self._read(rays, range(mine[0], mine[-1] + 1) if mine else rays.rows[:0])

    def system_of(self, window: range, rays: Rays) -> TracedSystem:
        """Return some rays through some slices."""
        plan = self.plan
        system = traced_system(self.sight.scan_of(window, rays), plan.recipe.model, plan.dtype)
        return system.shared_by(plan.team)

    def data_of(self, slab: Slab, rays: Rays) -> tuple[Array, Array | None]:
        """Use a slab up for one vector of readings, and their weights unless those are all 1."""
        b = np.require(slab.sinograms, self.plan.dtype, ["C", "W"])
        weights = None
        for one, row in enumerate(rays.rows):
            data, own = self.plan.right_hand_side(slab, one, row, rays.views)
            b[:, one] = data.reshape(len(b), -1)
            if own is not None:
                weights = np.ones_like(b) if weights is None else weights
                weights[:, one] = own.reshape(len(b), -1)
        repeats = self.sight.repeats(rays.rows)

        def extended(values: Array) -> Array:
            return np.pad(values, ((0, 0), repeats, (0, 0)), "edge") if any(repeats) else values

        return extended(b).ravel(), None if weights is None else extended(weights).ravel()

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
            images["x0"] = fbp(system.by_view(b), system.geometry, threads=system.threads)
        return replace(self.plan.options, **images)

    def _problem(self, part: range, slab: Slab) -> SlabProblem:
        plan = self.plan
        window = self.window(part)
        rays = self.rays(part)
        own = self._own(part)
        system = self.system_of(window, rays)
        b, weights = self.data_of(slab, rays)
        if (inner := self.sight.seeing(own).rows) != rays.rows:
            above, below = self.sight.repeats(inner)
            first = inner.start - rays.rows.start + self.sight.repeats(rays.rows)[0]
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
        rows = self.geometry.rows
        affordable = rows * _SEARCH_WORK / (self.geometry.shape[0] * grid)
        count = max(LANES * math.ceil(grid / LARGEST_SEARCH), round(affordable))
        return window_around(range(middle, middle + 1), rows, count // 2, count)

    def _sample_of(self, rays: Rays) -> Sample:
        b, weights = self.data_of(self._read(rays, rays.rows), rays)
        system = self.system_of(self.sight.seen_by(rays), rays)
        return Sample(system, b, np.ones_like(b) if weights is None else weights)

    def sample_at(self, place: int) -> Sample:
        around = window_around(
            range(place, place + 1), self.geometry.slices, _THINNEST // 2, _THINNEST
        )
        return self._sample_of(self.sight.seeing(around))

    def samples(self, memory: int, threads: int, notes: list[str]) -> Samples:
        """Return some rows near the middle that show the object, in the views of the middle."""
        middle = min(self.plan.prepared.sampled, key=lambda row: abs(row - self.geometry.rows / 2))
        rows = self._rows_around(middle)
        slices = self.geometry.slices
        as_many = range(slices)[max(0, (slices - len(rows)) // 2) :][: len(rows)]
        rays = Rays(self.sight.seeing(as_many).views, rows)
        sample = self._sample_of(rays)
        assert isinstance(sample.system, TracedSystem)
        window = self.sight.seen_by(rays)
        return Samples([sample], self.options_for(window, sample.system, sample.data))

    def back_projection(self, part: range) -> Array | None:
        """Return FDK's slices, if they and their mirror images about the middle are few."""
        prepared = self.plan.prepared
        geometry = prepared.geometry
        own = self._own(part)
        if not (isinstance(geometry, ConeBeam) and geometry.is_circular) or geometry.roll:
            return None
        rows = self.rays(part).rows
        beyond = min(own[0], geometry.slices - 1 - own[-1])
        slices = geometry.slices - 2 * beyond
        if slices * math.prod(geometry.image_shape[1:]) > _QUICK_FDK or len(rows) < 2:
            return None
        center_row = geometry.center_row - rows.start
        band = replace(geometry, center_row=center_row, slices=slices, rows=len(rows))
        frames = interpolate_gaps(prepared.read(rows).sinograms)
        volume = fbp(frames, band, threads=prepared.threads)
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
        slab_bytes(plan, len(part), len(slabs.window(part)), slabs.rays(part))
        for part in slabs_of(plan.slices, slab)
    )
