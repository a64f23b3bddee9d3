"""The memory that solving a volume in slabs takes."""

import math

import numpy as np

from artrecon.calibration.sinograms import ROWS_AT_ONCE
from artrecon.formats.frames import BATCH_BYTES
from artrecon.kernels.simd.vectors import LANES, whole_vectors
from artrecon.machine import thread_count
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.sight import Rays
from artrecon.priors.tiles import TILE, tiles_of
from artrecon.solvers.methods import method_named
from artrecon.solvers.steps import RowSteps

_OF_READING = 4
"""Copies of a row that are held while it is read."""

_OF_SPLITTING = 24
"""Copies of its slices that denoising a back-projection holds, with the costliest prior."""


def slab_bytes(plan: Plan, slices: int, crossed: int, rays: Rays) -> float:
    """Return the peak memory for so many `slices`, whose `rays` have `crossed` more."""
    options = plan.options
    geometry = plan.prepared.solved
    item = plan.dtype.itemsize
    is_auto = options.method == "auto"
    plane = item * math.prod(geometry.image_shape[1:])
    is_plain = issubclass(method_named(options.method).step_class(), RowSteps)
    has_start = plan.start is not None or plan.makes_start
    bounds = options.lower, options.upper, options.support
    # Copies of all the slices that a slab's rays cross, of the slab alone, and of its readings.
    of_window = 1 + bool(options.momentum) + 5 * (not is_plain or options.method == "sparse")
    of_window += 3 * has_start + 3 * ("prior" in plan.given)
    of_window += 6 * (any(np.ndim(one) for one in bounds) or bool(options.tikhonov))
    of_slab = 3 + 2 * plan.prepared.has_truth + 2 * len(options.snapshots or ())
    of_rays = 9 + getattr(plan.system, "bands", 4) + 3 * is_auto + 8 * (not is_plain)
    of_rays += round(11 * geometry.grid.longest_side * plan.matrix_copies)  # four entries a step
    if options.prior_steps:
        of_window = 3 + 3 * has_start + 6 * any(np.ndim(one) for one in bounds)
        of_rays = 5
    if frames := len(plan.prepared.times):
        of_window = (of_window + 2) * frames
        of_slab *= frames
    # While a slab is solved, none of its own copies exists yet.
    of_slab = max(1, of_slab - 2) if options.prior_steps else of_slab
    arrays = plane * (of_window * whole_vectors(crossed) + of_slab * slices)
    arrays += item * of_rays * len(rays.views) * geometry.detectors * len(rays.rows)
    # The rows that are being corrected have the other views too.
    others = geometry.views - len(rays.views)
    arrays += item * _OF_READING * others * geometry.detectors * ROWS_AT_ONCE
    tiles = min(thread_count(None), len(tiles_of(*geometry.image_shape[1:])))
    tile = item * math.prod(min(side, TILE + LANES) for side in geometry.image_shape[1:])
    prior = LANES * (2 * plane + 20 * tiles * tile)
    if options.prior_steps:  # each thread denoises whole slices
        prior = LANES * _OF_SPLITTING * plane * min(thread_count(None), crossed // LANES + 1)
    return 2 * BATCH_BYTES + arrays + prior * (is_auto or options.prior is not None)
