"""Fitting a volume's slabs and threads into a memory budget."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Any

from artrecon.errors import InputError
from artrecon.kernels.vectors import LANES
from artrecon.machine import available_memory, format_bytes, thread_count
from artrecon.pipeline.job import Job
from artrecon.pipeline.slices import lane_gain
from artrecon.projection.matrix import matrix_bytes, require_room
from artrecon.scans.frames import BATCH_BYTES
from artrecon.solvers.options import whole
from artrecon.solvers.recipe import LARGEST_SEARCH


def parse_memory(text: str | float | None) -> int:
    """Read an amount such as ``500MB`` or ``4GiB``; by default, half of what is available."""
    if text is None:
        return available_memory() // 2
    match = re.fullmatch(
        r"\s*(\d+\.?\d*(?:e\+?\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", str(text).lower()
    )
    if match is None or float(match[1]) == 0:
        raise InputError(f"Write the memory as a number with a unit, such as 4GB, not '{text}'.")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))


@dataclass(frozen=True)
class Resources:
    """What a run may use. None of it changes the result beyond rounding."""

    threads: int | None = None
    memory: str | int | None = None
    scheduler: Any = None
    workers: int | None = None

    def __post_init__(self) -> None:
        thread_count(self.threads)
        parse_memory(self.memory)
        if self.workers is not None:
            whole("workers", self.workers, 1)
            if self.scheduler is not None:
                raise InputError("Give --scheduler for a running cluster or --workers, not both.")

    @property
    def is_cluster(self) -> bool:
        """Whether Dask is wanted."""
        return self.scheduler is not None or self.workers is not None


@dataclass(frozen=True)
class Layout:
    """The slices in a slab, whether 16 go side by side, and the slabs solved at once."""

    slab: int
    lanes: bool
    threads: int


@dataclass(frozen=True)
class Needs:
    """Bytes: for the whole run, for each thread, for each slice being solved, and for each held."""

    fixed: float
    thread: float
    solving: float
    held: float

    def total(self, layout: Layout) -> float:
        """Return the peak for a layout."""
        width = LANES if layout.lanes else 1
        busy = layout.threads * (self.thread + width * self.solving)
        return self.fixed + busy + (layout.threads + 1) * layout.slab * self.held


def needs_of(job: Job) -> Needs:
    """Count the arrays that a job keeps alive at its peak."""
    plan, prepared = job.plan, job.prepared
    options, item = plan.options, plan.dtype.itemsize
    rays, grid, image = plan.system.shape[0], plan.system.width, plan.geometry.size**2
    views, _, cells = prepared.frames.shape
    counted = prepared.beam is not None or prepared.counts is not None
    has_prior = options.method == "auto" or options.prior is not None
    snapshots = len(options.snapshots or ())
    images = 6 + 10 * has_prior + bool(options.momentum) + snapshots + 3 * plan.from_fbp
    inputs = views * cells * (1 + counted) + image * (prepared.has_truth + bool(job.start))
    fixed = 2 * BATCH_BYTES + 24 * rays + 8 * item * views * cells
    fixed += (
        16 * len(prepared.slices) * cells * counted + 8 * len(prepared.slices) * plan.geometry.size
    )
    if plan.needs_matrix:
        fixed += 2 * matrix_bytes(plan.system.geometry, plan.model, plan.dtype)
    held = item * (inputs + 2 * image * (1 + snapshots))
    return Needs(fixed, 48 * rays, item * (images * grid + 7 * rays), held)


def search_bytes(job: Job) -> int:
    """Return the memory that a search for the prior takes, on one slice."""
    factor = math.ceil(job.plan.grid / LARGEST_SEARCH)
    rays, pixels = job.plan.system.shape
    return LANES * job.plan.dtype.itemsize * (14 * pixels // factor**2 + 4 * rays // factor)


def lay_out(job: Job, memory: int, threads: int) -> Layout:
    """Return the fastest layout that fits, or refuse a budget too small for one slice."""
    plan, needs, slices = job.plan, needs_of(job), len(job.prepared.slices)
    if plan.needs_matrix:
        require_room(2 * matrix_bytes(plan.system.geometry, plan.model, plan.dtype))
    least = needs.total(Layout(1, False, 1))
    if least > memory:
        raise InputError(
            f"One slice needs {format_bytes(1.01 * least)} of memory, and the budget is"
            f" {format_bytes(memory)}. Raise --memory, or make the slice smaller with --bin."
        )
    # A slab is the unit that survives a crash, so it is kept small.
    gains = {Layout(min(4, math.ceil(slices / threads)), False, threads): 1.0}
    gains[Layout(1, False, threads)] = 0.99
    if lane_gain(plan) * min(slices, LANES) >= LANES:
        gains[Layout(LANES, True, threads)] = lane_gain(plan)
    speeds = {}
    for layout, gain in gains.items():
        fitted = with_fitting_threads(job, layout, memory)
        speeds[fitted] = gain * fitted.threads * (needs.total(fitted) <= memory)
    return max(speeds, key=speeds.__getitem__)


def with_fitting_threads(job: Job, layout: Layout, memory: int) -> Layout:
    """Lower a layout's threads until it fits, or only one is left."""
    needs = needs_of(job)
    while layout.threads > 1 and needs.total(layout) > memory:
        layout = replace(layout, threads=layout.threads - 1)
    return layout
