"""The slabs of a scan whose rays stay in their slices: one by one, or sixteen side by side."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.field_of_view import padded
from artrecon.calibration.sinograms import Slab
from artrecon.corrections.filters import interpolate_gaps
from artrecon.errors import InputError, real_array
from artrecon.formats.frames import as_slice
from artrecon.kernels.simd.vectors import LANES
from artrecon.machine import format_bytes
from artrecon.pipeline.budget import SlabLayout, least_budget
from artrecon.pipeline.plan import CHEAP_HISTORY, Plan, Samples, SlabProblem, Slabs, Whole
from artrecon.pipeline.stack_memory import MemoryUse, memory_use, stored_bytes
from artrecon.priors.table import prior_named
from artrecon.priors.tiles import window_around
from artrecon.projection.choice import traced_system
from artrecon.projection.fbp import fbp
from artrecon.projection.matrix import require_room
from artrecon.projection.streamed import RunSystem
from artrecon.projection.systems import side_by_side
from artrecon.solvers.methods import method_named
from artrecon.tuning.prior import needs_search
from artrecon.tuning.samples import Sample

_SCATTERED = ("reshuffled", "weighted", "uniform")

_GAIN_OF_LANES = 5
_GAIN_OVER_STREAMING = 1.5
"""How many times faster a slice is solved in a full group; less if by itself it goes by views."""

_SINGLES_IN_SLAB = 3
"""A slab is the unit that survives a crash, so it is kept small: too small to go side by side."""

_FURTHEST_NEIGHBOUR = 4
_FEWEST_JOINED = 4
"""Slices that are more pixels apart than the first, or fewer than the second, are not joined."""


def lane_speedup(plan: Plan) -> float:
    """Return about how many times faster a slice is solved in a full group; 0 if it cannot be."""
    options = plan.options
    if options.watches_iterate or not method_named(options.method).step_class().takes_lanes:
        return 0
    bounds = options.lower, options.upper, options.support
    bounded = options.method != "auto" and any(one is not None for one in bounds)
    scattered = method_named(options.method).control in _SCATTERED
    is_streamed = isinstance(plan.system, RunSystem) and not (bounded or scattered)
    return _GAIN_OVER_STREAMING if is_streamed else _GAIN_OF_LANES


def _fitting(needs: MemoryUse, layout: SlabLayout, memory: int) -> SlabLayout:
    """Lower a layout's threads until it fits, or only one is left."""
    while layout.threads > 1 and needs.total(layout) > memory:
        layout = replace(layout, threads=layout.threads - 1)
    return layout


class StackSlabs(Slabs):
    """All slices have one system. A slab borrows those beside it only for its prior."""

    reads_ahead = True

    @property
    def history(self) -> bool | str:
        plan = self.plan
        work = plan.system.shape[0] * plan.prepared.grid * plan.slices * plan.options.most_sweeps
        return True if work < CHEAP_HISTORY else "thinned" if plan.slices < LANES else "sparse"

    @property
    def overlap(self) -> int:
        """The slices on each side of a slab that its prior needs."""
        return prior_named(self.plan.options.prior).overlap if self.plan.slices > 1 else 0

    @property
    def link(self) -> float:
        """The pixel size over the distance between slices."""
        prepared = self.plan.prepared
        return prepared.geometry.pixel_size / abs(prepared.slice_spacing)

    def precompute(self) -> None:
        plan = self.plan
        system = plan.system.stored if plan.matrix_copies else plan.system
        if not plan.options.prior_steps:
            _ = system.norms, plan.needs_columns and system.columns.norms

    def window(self, part: range) -> range:
        """Return the slices that are read and solved to give `part`."""
        return window_around(part, self.plan.slices, self.overlap)

    def read(self, part: range) -> Slab:
        return self.plan.read_rows(part, self.window(part))

    def _right_hand_sides(self, slab: Slab, window: range) -> tuple[Array, Array | None]:
        sides = [self.plan.right_hand_side(slab, *pair) for pair in enumerate(window)]
        b = side_by_side([one for one, _ in sides])
        if all(own is None for _, own in sides):
            return b, None
        return b, side_by_side([np.ones_like(one) if own is None else own for one, own in sides])

    def _starts(self, slab: Slab, window: range) -> Array | None:
        """The images on the grid that the slices of a slab start from, if not from zero."""
        plan = self.plan
        if plan.recipe.x0:
            return fbp(interpolate_gaps(slab.sinograms), plan.prepared.solved, threads=plan.team)
        if plan.start is None:
            return None
        shape = plan.prepared.geometry.image_shape
        if plan.start.size > math.prod(shape):
            images = plan.start.read((as_slice(window), slice(None), slice(None)))
        else:
            images = np.broadcast_to(plan.start.whole().reshape(shape), (len(window), *shape))
        return padded(real_array(images, "The start"), plan.prepared.solved.image_shape)

    def _together(self, part: range, window: range, slab: Slab) -> SlabProblem:
        """One slice, or up to 16 that share each ray's weights."""
        plan = self.plan
        kept = slice(part.start - window.start, part.stop - window.start)
        b, weights = self._right_hand_sides(slab, window)
        starts = self._starts(slab, window)
        system = plan.system if b.ndim == 1 else plan.system.stacked(len(window), self.link)
        if starts is not None:
            starts = side_by_side([one.ravel().astype(plan.dtype) for one in starts])
        if b.ndim == 1 and weights is not None and not weights.any():
            weights = None  # a dead slice: its data are zeros by now
        shown = None
        lower = plan.options.lower
        if self.overlap and weights is None and (lower is None or np.max(lower) <= 0):
            # A blank slice takes nothing from its neighbours.
            shown = np.atleast_1d(b.any(axis=0))[kept, None, None]

        def images(x: Array) -> Array:
            own = np.moveaxis(x.reshape(*system.image_shape, -1), -1, 0)[kept]
            return plan.prepared.cut(own if shown is None else own * shown)

        options = plan.weighted(replace(plan.options, x0=starts), b, weights)
        return SlabProblem(part, system, b, options, images, lambda all_: np.atleast_1d(all_)[kept])

    def _pay_together(self, slices: int) -> bool:
        return slices * lane_speedup(self.plan) >= LANES

    def problems(self, part: range, slab: Slab) -> Iterator[SlabProblem]:
        if self.overlap or self._pay_together(len(part)):
            yield self._together(part, self.window(part), slab)
            return
        for place in range(len(part)):
            one = part[place : place + 1]
            yield self._together(one, one, slab.pick([place]))

    def one_slice(self, place: int) -> SlabProblem:
        part = range(place, place + 1)
        return self._together(part, part, self.plan.read_rows(part, part))

    def whole(self) -> Whole:
        plan = self.plan
        part = range(plan.slices)[plan.slices // 2 :][:1]
        slab = plan.prepared.read(part, float)
        starts = self._starts(slab, part)
        options = replace(plan.options, x0=None if starts is None else starts[0])
        system = traced_system(plan.prepared.solved, plan.recipe.model, float)
        return Whole(system, slab, part, options, plan.right_hand_side(slab, 0, part[0])[1])

    def _stack_to_try(self, memory: int, notes: list[str]) -> Sample | None:
        """Sixteen slices about the one that shows most, if a prior in 3-D is wanted or possible."""
        plan = self.plan
        prepared = plan.prepared
        options = plan.options
        if not self.overlap:
            is_close = self.link * _FURTHEST_NEIGHBOUR >= 1 and plan.slices >= _FEWEST_JOINED
            if options.prior or not is_close or options.watches_iterate:
                return None
            if not plan.with_options(replace(options, prior="texture-3d")).slabs.fits(memory):
                notes.append("Each slice is solved alone; more memory would allow a 3-D prior.")
                return None
        strengths = np.nansum(np.abs(prepared.sample.sinograms), axis=(0, 2))
        middle = prepared.sampled[strengths.argmax()]
        window = window_around(range(middle, middle + 1), plan.slices, LANES // 2)
        b, weights = self._right_hand_sides(prepared.read(window, plan.dtype.type), window)
        if weights is None:
            weights = np.broadcast_to(np.arange(b.shape[1]) < len(window), b.shape).astype(b.dtype)
        system = plan.system.stacked(len(window), self.link)
        return Sample(system, b, weights) if b.any() else None

    def sample_at(self, place: int) -> Sample:
        plan = self.plan
        b, weights = plan.right_hand_side(plan.prepared.read(range(place, place + 1)), 0, place)
        return Sample(plan.system, b, np.ones_like(b) if weights is None else weights)

    def samples(self, memory: int, threads: int, notes: list[str]) -> Samples:
        plan = self.plan
        prepared = plan.prepared
        sides = [plan.right_hand_side(prepared.sample, *one) for one in enumerate(prepared.sampled)]
        stack = self._stack_to_try(memory, notes) if needs_search(plan.options) else None
        system = plan.system.shared_by(max(1, plan.team // min(threads, len(sides))))
        samples = [Sample(system, b, np.ones_like(b) if own is None else own) for b, own in sides]
        return Samples(samples, plan.options, stack)

    def back_projection(self, part: range) -> Array | None:
        prepared = self.plan.prepared
        sinograms = np.nan_to_num(interpolate_gaps(prepared.read(part).sinograms))
        return fbp(sinograms, prepared.kept, threads=prepared.threads)

    @property
    def usual_slab(self) -> int:
        if self.overlap:
            return LANES - 2 * self.overlap
        return LANES if self._pay_together(min(self.plan.slices, LANES)) else 1

    def layout(self, memory: int, threads: int) -> SlabLayout:
        plan = self.plan
        if stored := stored_bytes(plan):
            require_room(stored)
        needs = memory_use(plan, stored)
        least = needs.total(SlabLayout(self.usual_slab if self.overlap else 1, 1))
        if least > memory:
            short = (
                f"needs {least_budget(least)} of memory, and the budget is {format_bytes(memory)}"
            )
            raise InputError(
                f"The prior {plan.options.prior} solves {LANES} slices together, which {short}."
                " Raise --memory, use --bin, or leave -3d out."
                if self.overlap
                else f"One slice {short}. Raise --memory, or make the slice smaller with --bin."
            )
        if self.overlap:
            return _fitting(needs, SlabLayout(self.usual_slab, threads), memory)
        gains = {min(_SINGLES_IN_SLAB, math.ceil(plan.slices / threads)): 1.0, 1: 1.0}
        if LANES == self.usual_slab <= (plan.recipe.slab or LANES):
            gains[LANES] = lane_speedup(plan)
        layouts = (_fitting(needs, SlabLayout(slab, threads), memory) for slab in gains)
        fitting = (layout for layout in layouts if needs.total(layout) <= memory)
        return max(fitting, key=lambda layout: gains[layout.slab] * layout.threads)

    def threads_for(self, slab: int, memory: int, threads: int) -> int:
        needs = memory_use(self.plan, stored_bytes(self.plan))
        return _fitting(needs, SlabLayout(slab, threads), memory).threads
