"""The memory that solving slices takes."""

import math
from dataclasses import dataclass

from artrecon.calibration.sinograms import ROWS_AT_ONCE
from artrecon.formats.frames import BATCH_BYTES
from artrecon.kernels.simd.vectors import LANES
from artrecon.pipeline.budget import SlabLayout
from artrecon.pipeline.plan import Plan
from artrecon.priors.table import prior_named
from artrecon.projection.matrix import matrix_bytes
from artrecon.tuning.samples import LARGEST_SEARCH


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


def stored_bytes(plan: Plan) -> int:
    """Return the memory of the matrices that the method stores."""
    copies = plan.matrix_copies
    system = plan.system
    return int(copies and copies * matrix_bytes(system.geometry, system.model, plan.dtype))


def memory_use(plan: Plan, stored: int) -> MemoryUse:
    """Count the arrays that a run keeps alive at its peak, beside its `stored` matrices."""
    prepared = plan.prepared
    options = plan.options
    item = plan.dtype.itemsize
    rays = plan.system.shape[0]
    grid = plan.system.width
    image = prepared.geometry.shape[1]
    views, _, cells = prepared.frames.shape
    counted = prepared.has_light or prepared.scan.counts is not None
    has_prior = options.method == "auto" or options.prior is not None
    snapshots = len(options.snapshots or ())
    kind = prior_named(options.prior)
    images = 6 + 10 * has_prior + 4 * bool(kind.overlap) + 5 * bool(kind.texture)
    images += 6 * bool(options.prior_steps)
    images += bool(options.momentum) + snapshots + 3 * plan.makes_start
    frames = max(1, len(prepared.times))
    images = (images + 2 * (frames > 1)) * frames
    inputs = views * cells * (1 + counted) + image * (prepared.has_truth + (plan.start is not None))
    fixed = 2 * BATCH_BYTES + 24 * rays + 8 * item * views * cells
    fixed += 8 * plan.slices * prepared.geometry.size
    fixed += stored + 96 * grid * plan.needs_columns
    held = item * (inputs + 2 * image * (frames + snapshots))
    if prepared.alignment is not None:
        fixed += 2 * views * cells * (2 * ROWS_AT_ONCE * item + 64)
    return MemoryUse(fixed, 48 * rays, item * (images * grid + 7 * rays), held)


def search_bytes(plan: Plan) -> int:
    """Return the memory that a search for the prior takes, on one slice."""
    factor = math.ceil(plan.prepared.grid / LARGEST_SEARCH)
    rays = plan.prepared.geometry.views * plan.prepared.geometry.detectors
    pixels = math.prod(plan.prepared.solved.image_shape[-2:])
    return LANES * plan.dtype.itemsize * (24 * pixels // factor**2 + 4 * rays // factor)
