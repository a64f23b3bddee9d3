"""A coarse image of a specimen that is wider than the detector, for filtered sweeps to start from.

A back-projection cannot invert views that are cut off. But what a coarse image of all the specimen
leaves of them is fine detail, and a back-projection places that from the nearby rays alone.
"""

import math
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.geometry import Geometry, SolidBeam
from artrecon.projection.binning import binned_scan, interpolated
from artrecon.projection.choice import traced_system
from artrecon.projection.direct import has_surroundings, plane_of
from artrecon.projection.noise_level import image_noise
from artrecon.projection.systems import System
from artrecon.solvers.options import Options
from artrecon.solvers.problem import row_weights
from artrecon.solvers.run import Run
from artrecon.solvers.schedule import with_schedule

_PIXELS = 96
"""Across the coarse image. A third more would gain next to nothing."""

_SWEEPS = 16
"""Their steps stay long throughout, since the filtered sweeps take out the noise that is left."""

_WEIGHT = 0.6
"""Of the prior, over the noise in a pixel. An interior's level rests on the prior and the bound
alone. More weight flattens what lies outside, and so lowers the level of a layered specimen."""


def _prior_for(system: System, data: Array, kept: Array) -> tuple[str | list[str], Array | float]:
    """A prior and its weight. Each lane has its own, so that slabs do not change a slice."""
    if data.ndim == 2:
        weights = [_prior_for(system, *lane)[1] for lane in zip(data.T, kept.T, strict=True)]
        return ["tv"] * len(weights), np.array(weights)
    noise = image_noise(system, data, kept) if data.any() else 0.0
    # Left apart, a volume's slices would share a ray's integral out as they liked, in bands.
    return "tv-3d" if len(system.image_shape) == 3 else "tv", _WEIGHT * noise


def _solved(system: System, data: Array, kept: Array, lower: float | None) -> Array:
    assert system.geometry is not None
    prior, weight = _prior_for(system, data, kept)
    weights = None if kept.all() else kept
    options = Options("auto", prior=prior, prior_weight=weight, lower=lower, weights=weights)
    run = Run(system, data, with_schedule(options, system.geometry, decay=_SWEEPS))
    run.advance(_SWEEPS * run.step.length)
    return system.image(run.problem.x)


def coarse_image(system: System, b: Array, weights: Array | None, lower: float | None) -> Array:
    """Solve a scan with binned cells, and return that on the system's own grid."""
    fine = system.geometry
    assert fine is not None
    factor = math.ceil(fine.grid.longest_side / _PIXELS)
    known = np.broadcast_to(np.float32(1) if weights is None else weights > 0, b.shape)
    geometry, data, shares, _ = binned_scan(fine, b, known.astype(b.dtype, copy=False), factor)
    middles = [(count - 1) / 2 for count in geometry.image_shape]
    if isinstance(geometry, SolidBeam):
        # The rows of a slab see more slices than it has.
        first, last = geometry.heights()
        seen = range(math.floor(first.min()), math.ceil(last.max()) + 1)
        geometry = geometry.part(seen, range(geometry.rows))
        middles[0] -= seen.start
    coarse = traced_system(geometry, "joseph", system.dtype).shared_by(system.threads)
    image = _solved(coarse, data, shares > 0, lower)
    for axis, (count, middle) in enumerate(zip(fine.image_shape, middles, strict=True)):
        image = interpolated(image, middle + (np.arange(count) - (count - 1) / 2) / factor, axis)
    return image.reshape(-1, *b.shape[1:])


def needs_coarse_start(geometry: Geometry | None, options: Options) -> bool:
    """Say whether filtered sweeps are to run on a grid that reaches beyond the field of view."""
    plane = plane_of(geometry) if options.prior_steps else None
    return plane is not None and has_surroundings(plane)


def with_coarse_start(system: System, b: Array, options: Options) -> Options:
    """Give filtered sweeps the coarse start that they need, unless they have a start."""
    if options.x0 is not None or not needs_coarse_start(system.geometry, options):
        return options
    lower = None if options.lower is None else float(np.min(options.lower))
    b = np.asarray(b, system.dtype)
    return replace(options, x0=coarse_image(system, b, row_weights(options, b), lower))
