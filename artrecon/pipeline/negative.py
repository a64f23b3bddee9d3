"""Looking for negative matter at every height of a scan, and not only where settings are tried."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.coarse_volumes import FEWEST_COARSE
from artrecon.calibration.field_of_view import natural_size
from artrecon.calibration.preparation import PreparedScan
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.formats.frames import as_slice
from artrecon.geometry import SolidBeam
from artrecon.pipeline.plan import Plan
from artrecon.projection.fbp import fbp
from artrecon.scans.sampling import evenly_spaced
from artrecon.solvers.options import Options
from artrecon.tuning.bound import negative_depths, really_negative

_COARSE = 64
"""The slices, the views and the cells that a stack is searched in."""

_SUSPECTS = 2
"""The slices that are then tested in earnest. The deepest may only have the worst streaks."""

_STANDS_OUT = 2
"""By how many times more the bound must raise one height's misfit than that of all."""


def _suspects_in_stack(prepared: PreparedScan) -> list[int]:
    """The slices whose coarse back-projections go furthest below zero, if clearly so."""
    if min(prepared.frames.shape[::2]) < FEWEST_COARSE:
        return []
    places = evenly_spaced(len(prepared.slices), _COARSE)
    views = as_slice(evenly_spaced(len(prepared.angles), _COARSE))
    stack = prepared.with_views(views).above_air(prepared.slices[as_slice(places)])
    factor = math.ceil(stack.shape[2] / _COARSE)
    stack = np.nan_to_num(interpolate_gaps(binned(stack, factor, 2)))
    geometry = prepared.unbinned_geometry.with_views(views).binned(factor)
    geometry = geometry.squared(natural_size(geometry))
    depths = negative_depths(fbp(stack, geometry, threads=prepared.threads))
    return [places[one] for one in np.argsort(-depths)[:_SUSPECTS] if depths[one] > 1]


def _suspects_in_volume(prepared: PreparedScan, geometry: SolidBeam, threads: int) -> list[int]:
    """The slice whose rays the bound spoils most in a coarse fit, if it stands out.

    A coarse cone's own artefacts go as far below zero as real matter, but they spoil all heights.
    """
    coarse = prepared.coarse_volume
    if coarse.is_too_small:
        return []
    frames = coarse.frames
    step = frames.factor / prepared.settings.binning
    rows = (np.arange(coarse.data.shape[1]) + 0.5) * step - 0.5
    heights = np.mean(geometry.heights_of(np.arange(geometry.views)[frames.views], rows), axis=0)
    heights = heights.clip(0, geometry.slices - 1).ravel()
    layers = (heights / step).astype(int)

    def misfits(lower: float | None) -> Array:
        residual = coarse.residual(lower, threads)
        return np.bincount(layers, np.sum(residual**2, axis=2).ravel())

    bounded = misfits(0)
    free = misfits(None)
    worst = np.argmax(bounded - free)
    if bounded[worst] * free.sum() <= _STANDS_OUT**2 * free[worst] * bounded.sum():
        return []
    return [round(heights[layers == worst].mean())]


def is_negative_somewhere(plan: Plan) -> bool:
    """Say whether a bound of zero would clip something real, in any slice of a stack or volume."""
    prepared = plan.prepared
    if prepared.times or len(prepared.slices) == 1:  # no one image fits a series
        return False
    if isinstance(prepared.solved, SolidBeam):
        places = _suspects_in_volume(prepared, prepared.solved, plan.team)
    else:
        places = _suspects_in_stack(prepared)
    options = Options("auto", seed=plan.options.seed)
    samples = (plan.slabs.sample_at(place) for place in places)
    showing = (one for one in samples if (one.data * one.weights).any())
    return any(really_negative(one, options, in_middle=True) for one in showing)
