"""Fitting a volume's slabs and threads into a memory budget."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artrecon.errors import InputError, whole_number
from artrecon.formats.frames import BATCH_BYTES
from artrecon.formats.sources import Source
from artrecon.kernels.vectors import LANES, whole_vectors
from artrecon.machine import available_memory, format_bytes, thread_count
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.slabs import lane_speedup
from artrecon.pipeline.volume_plan import VolumePlan
from artrecon.projection.matrix import matrix_bytes, require_room
from artrecon.scans.sinograms import ROWS_AT_ONCE
from artrecon.solvers.methods import method_named
from artrecon.solvers.penalties import penalty_named
from artrecon.solvers.priors import TILE, slabs_of
from artrecon.solvers.samples import LARGEST_SEARCH
from artrecon.solvers.steps import RowSteps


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


@dataclass
class Resources:
    """What a run may use. None of it changes the result beyond rounding."""

    threads: Any = None
    memory: Any = None
    scheduler: Any = None
    workers: int | None = None

    def __post_init__(self) -> None:
        self.threads = thread_count(self.threads)
        self.memory = parse_memory(self.memory)
        if self.workers is not None:
            whole_number("workers", self.workers, 1)
            if self.scheduler is not None:
                raise InputError("Give --scheduler for a running cluster or --workers, not both.")


@dataclass(frozen=True)
class SlabLayout:
    """The slices in a slab, and the slabs that are solved at once."""

    slab: int
    threads: int


@dataclass(frozen=True)
class MemoryUse:
    """Bytes: for the whole run, for each thread, for each slice being solved, and for each held."""

    fixed: float
    thread: float
    solving: float
    held: float

    def total(self, layout: SlabLayout) -> float:
        """Return the peak for a layout."""
        width = LANES if layout.slab >= LANES // 2 else 1
        busy = layout.threads * (self.thread + width * self.solving)
        return self.fixed + busy + (layout.threads + 1) * max(width, layout.slab) * self.held


def _stored_bytes(plan: Plan) -> int:
    copies = plan.matrix_copies
    system = plan.system
    return int(copies and copies * matrix_bytes(system.geometry, system.model, plan.dtype))


def memory_use(plan: Plan) -> MemoryUse:
    """Count the arrays that a run keeps alive at its peak."""
    prepared = plan.prepared
    options = plan.options
    item = plan.dtype.itemsize
    rays = plan.system.shape[0]
    grid = plan.system.width
    image = prepared.geometry.shape[1]
    views, _, cells = prepared.frames.shape
    counted = prepared.scan.values != "attenuation" or prepared.scan.counts is not None
    has_prior = options.method == "auto" or options.prior is not None
    snapshots = len(options.snapshots or ())
    kind = penalty_named(options.prior)
    images = 6 + 10 * has_prior + 4 * kind.is_3d + 5 * bool(kind.texture)
    images += bool(options.momentum) + snapshots + 3 * (plan.start == "fbp")
    inputs = views * cells * (1 + counted) + image * (
        prepared.has_truth + isinstance(plan.start, Source)
    )
    fixed = 2 * BATCH_BYTES + 24 * rays + 8 * item * views * cells
    fixed += 8 * plan.slices * prepared.geometry.size
    fixed += _stored_bytes(plan) + 96 * grid * plan.needs_columns
    held = item * (inputs + 2 * image * (1 + snapshots))
    if prepared.alignment is not None:
        fixed += 2 * views * cells * (2 * ROWS_AT_ONCE * item + 64)
    return MemoryUse(fixed, 48 * rays, item * (images * grid + 7 * rays), held)


def search_bytes(plan: Plan) -> int:
    """Return the memory that a search for the prior takes, on one slice."""
    factor = math.ceil(plan.prepared.grid / LARGEST_SEARCH)
    rays = plan.prepared.geometry.views * plan.prepared.geometry.detectors
    pixels = plan.prepared.grid**2
    return LANES * plan.dtype.itemsize * (24 * pixels // factor**2 + 4 * rays // factor)


def volume_bytes(plan: VolumePlan, slab: int) -> float:
    """Return the peak memory of solving a volume in slabs of so many slices."""
    options = plan.options
    geometry = plan.geometry
    item = plan.dtype.itemsize
    is_auto = options.method == "auto"
    plane = item * geometry.size**2
    is_plain = issubclass(method_named(options.method).step_class(), RowSteps)
    bounds = options.lower, options.upper, options.support
    # Copies of all the slices that a slab's rays cross, of the slab alone, and of its readings.
    crossed = 1 + bool(options.momentum) + 5 * (not is_plain or options.method == "sparse")
    crossed += 3 * (plan.start is not None) + 3 * callable(options.prior)
    crossed += 6 * (any(np.ndim(one) for one in bounds) or bool(options.tikhonov))
    own = 3 + 2 * plan.prepared.has_truth + 2 * len(options.snapshots or ())
    readings = 9 + getattr(plan.system, "bands", 4) + 3 * is_auto + 8 * (not is_plain)
    readings += round(11 * geometry.size * plan.matrix_copies)  # four entries a step
    each = (
        plane * (crossed * whole_vectors(len(plan.window(part))) + own * len(part))
        + item * readings * geometry.views * geometry.detectors * len(plan.rows(part))
        for part in slabs_of(plan.slices, slab)
    )
    tiles = min(thread_count(None), math.ceil(geometry.size / TILE) ** 2)
    prior = LANES * (2 * plane + 20 * tiles * item * min(geometry.size, TILE + 16) ** 2)
    return 2 * BATCH_BYTES + max(each) + prior * (is_auto or options.prior is not None)


def _thickest_slabs(plan: VolumePlan, memory: int) -> SlabLayout:
    """Solve a volume whole or else in as few slabs as fit, one at a time by all threads."""
    sizes = sorted({math.ceil(plan.slices / 1.25**n) for n in range(24)}, reverse=True)
    for slab in [size for size in sizes if size >= min(plan.slices, 8)]:
        if (least := volume_bytes(plan, slab)) <= memory:
            return SlabLayout(math.ceil(plan.slices / math.ceil(plan.slices / slab)), 1)
    shrink = (least - 2 * BATCH_BYTES) / max(memory - 2 * BATCH_BYTES, 1)
    binning = plan.prepared.settings.binning * math.ceil(1.1 * shrink**0.5)
    other = f", or use --bin {binning}" * (memory > 3 * BATCH_BYTES)
    raise InputError(
        f"Even in its thinnest slabs this volume needs {format_bytes(1.01 * least)} of memory, and"
        f" the budget is {format_bytes(memory)}. Raise --memory{other}."
    )


def choose_slabs(plan: Plan, memory: int, threads: int) -> SlabLayout:
    """Return the fastest layout that fits, or refuse a budget too small for one slice."""
    if isinstance(plan, VolumePlan):
        return _thickest_slabs(plan, memory)
    needs = memory_use(plan)
    slices = plan.slices
    require_room(_stored_bytes(plan))
    if plan.overlap:
        layout = SlabLayout(LANES - 2 * plan.overlap, threads)
        if (least := needs.total(replace(layout, threads=1))) > memory:
            raise InputError(
                f"The prior {plan.options.prior} solves {LANES} slices together, which needs"
                f" {format_bytes(1.01 * least)} of memory, and the budget is"
                f" {format_bytes(memory)}. Raise --memory, use --bin, or leave -3d out."
            )
        return with_fitting_threads(plan, layout, memory)
    least = needs.total(SlabLayout(1, 1))
    if least > memory:
        raise InputError(
            f"One slice needs {format_bytes(1.01 * least)} of memory, and the budget is"
            f" {format_bytes(memory)}. Raise --memory, or make the slice smaller with --bin."
        )
    # A slab is the unit that survives a crash, so it is kept small: too small to go side by side.
    gains = {SlabLayout(min(3, math.ceil(slices / threads)), threads): 1.0}
    gains[SlabLayout(1, threads)] = 0.99
    if lane_speedup(plan) * min(slices, LANES) >= LANES:
        gains[SlabLayout(LANES, threads)] = lane_speedup(plan)
    speeds = {}
    for layout, gain in gains.items():
        fitted = with_fitting_threads(plan, layout, memory)
        speeds[fitted] = gain * fitted.threads * (needs.total(fitted) <= memory)
    return max(speeds, key=speeds.__getitem__)


def with_fitting_threads(plan: Plan, layout: SlabLayout, memory: int) -> SlabLayout:
    """Lower a layout's threads until it fits, or only one is left."""
    if isinstance(plan, VolumePlan):
        return replace(layout, threads=1)
    needs = memory_use(plan)
    while layout.threads > 1 and needs.total(layout) > memory:
        layout = replace(layout, threads=layout.threads - 1)
    return layout
