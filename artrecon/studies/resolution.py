"""What a reconstruction's geometry and method can resolve, and in how many sweeps."""

from dataclasses import replace

import numpy as np

from artrecon.convergence.bands import BandRates, RingCorrelation, band_rates_with, ring_correlation
from artrecon.errors import InputError
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.solvers.driver import Monitor, iterate


def resolution_of(plan: Plan, result: Reconstruction) -> tuple[BandRates, RingCorrelation]:
    """Measure the rates by band, and solve the middle slice again from each half of the views."""
    _, system, b, options, images, _, region = plan.slabs.one_slice(plan.slices // 2)
    options = replace(options.unstopped(), sweeps=max(result.sweeps, 1))
    weights = options.weights
    geometry = system.geometry
    assert geometry is not None
    halves = []
    if geometry.views < 4:
        raise InputError("The resolution needs at least four views; leave --resolution out.")
    is_odd = np.argsort(np.argsort(geometry.angles % geometry.period, kind="stable")) % 2
    for half in (is_odd, 1 - is_odd):
        own = half.repeat(len(b) // len(half)) * (1.0 if weights is None else weights)
        x = iterate(system, b, replace(options, weights=own), Monitor(False, region=region)).x
        halves.append(images(x)[0])
    return band_rates_with(geometry, plan.recipe.model, options), ring_correlation(*halves)
