"""What a reconstruction's geometry and method can resolve, and in how many sweeps."""

from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.convergence.bands import BandRates, RingCorrelation, band_rates_with, ring_correlation
from artrecon.errors import InputError
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction, options_in_force
from artrecon.pipeline.volume_plan import VolumePlan
from artrecon.scans.field_of_view import cropped
from artrecon.solvers.driver import Monitor, iterate


def resolution_of(plan: Plan, result: Reconstruction) -> tuple[BandRates, RingCorrelation]:
    """Measure the rates by band, and solve the middle slice again from each half of the views."""
    options = options_in_force(plan.options, result)
    part = range(plan.slices)[plan.slices // 2 :][:1]
    weights: Any
    if isinstance(plan, VolumePlan):
        window = plan.window(part)
        rows = plan.rows(part)
        system = plan.system_of(window, rows)
        b, weights = plan.data_of(plan.read(part), rows)
        options = replace(plan, options=options).options_for(window, system, b)
        middle: Any = window.index(plan.prepared.chosen[part[0]])
    else:
        slab = plan.prepared.read(part, plan.dtype.type)
        system = plan.system
        b, weights = plan.right_hand_side(slab, 0, part[0])
        middle = ...
    geometry = system.geometry
    halves = []
    if geometry.views < 4:
        raise InputError("The resolution needs at least four views; leave --resolution out.")
    is_odd = np.argsort(np.argsort(geometry.angles % geometry.period, kind="stable")) % 2
    for half in (is_odd, 1 - is_odd):
        own = half.repeat(len(b) // len(half)) * (1.0 if weights is None else weights)
        x = iterate(system, b, replace(options, weights=own), Monitor(False)).x
        halves.append(cropped(x.reshape(system.image_shape)[middle], plan.prepared.geometry.size))
    return band_rates_with(geometry, system.model, options), ring_correlation(*halves)
