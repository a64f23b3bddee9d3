"""How many sweeps ``auto`` takes, and how its steps shrink over them."""

import math
from dataclasses import replace

import numpy as np

from artrecon.geometry import Geometry
from artrecon.priors.base import TURN, Effort
from artrecon.priors.table import prior_named
from artrecon.solvers.driver import Monitor
from artrecon.solvers.options import Options
from artrecon.solvers.schedule import DECAY, with_schedule
from artrecon.tuning.samples import Sample
from artrecon.tuning.search import COST_OF_STACK, IN_TURN

MOST_SWEEPS = 100
"""By then even a sparse scan's image has ceased to improve."""

_STILL = 0.5
"""The move in four sweeps, over the noise of one, at which more are not worth waiting for."""

_SWEEPS_FOR_SPARSENESS = 1.2
"""Turns of the prior for each time that the views would have to be multiplied to fill the image."""

_SHRINKAGE = 20
"""By how much the steps shrink over a run of known length: the last ones leave their noise."""

_LONG_RUN = 30
"""From so many sweeps on, the usual decay shrinks them as much."""

_IN_A_HURRY = Effort(passes=12, edge_interval=3)
"""A run that ends within its second turn has no sweeps to spare, so it solves each step better and
looks at the edges sooner."""


def scheduled(options: Options, geometry: Geometry) -> Options:
    """Fill in auto's steps, wherever the user has not chosen."""
    prior = prior_named(options.prior)
    # With the priors of the first release, a given weight must go on giving the same image.
    ends_gently = options.sweeps and (prior.overlap or prior.texture)
    decay = options.most_sweeps / _SHRINKAGE if ends_gently else DECAY
    return with_schedule(options, geometry, decay)


def with_prior_effort(options: Options, geometry: Geometry) -> Options:
    """Fill in how well auto solves each step of its prior."""
    # A volume's prior keeps nothing between its steps, so it has nothing to learn sooner.
    is_short = TURN < (options.sweeps or 0) < 2 * TURN and len(geometry.image_shape) == 2
    effort = _IN_A_HURRY if is_short else Effort()
    own = {"prior_passes": effort.passes, "edge_interval": effort.edge_interval}
    return options.changed(own | options.given())


def ending_gently(options: Options, sweeps: float) -> Options:
    """Let auto's steps shrink in so many sweeps, unless the user has chosen them."""
    is_open = options.method == "auto" and options.relaxation is None and options.decay is None
    return replace(options, decay=sweeps / _SHRINKAGE) if is_open else options


def trial_of(sample: Sample, options: Options) -> tuple[Sample, Options]:
    """Return the sample and the options to try things on."""
    sample, options = sample.binned(options)
    # A trial stands for the first half of a run.
    options = ending_gently(options, 2 * sample.cheap_sweeps(*IN_TURN, COST_OF_STACK))
    if options.method == "auto" and sample.system.geometry is not None:
        options = scheduled(options, sample.system.geometry)
    return sample, options.unstopped()


def _sweeps_to_settle(sample: Sample, options: Options, monitor: Monitor) -> int:
    """The sweeps after which an image moves by far less than its noise."""
    small, trial = trial_of(sample, options)
    weight = options.prior_weight and options.prior_weight / small.unbinned_weight(options.prior, 1)
    run = small.run_on_all(replace(trial, prior_weight=weight))
    run.advance(TURN * run.step.length)
    shape = small.system.image_shape
    # What lies outside the field of view never settles, and is not kept.
    rows, columns = (slice(count // 4, count - count // 4) for count in shape[-2:])
    moved = math.inf
    while run.sweeps < MOST_SWEEPS and moved > _STILL * small.image_noise:
        before = run.problem.solution()
        run.advance(TURN * run.step.length)
        change = (run.problem.solution() - before).reshape(shape)
        moved = float(np.sqrt(np.mean(change[..., rows, columns] ** 2)))
        if monitor.cancel.is_set():
            raise KeyboardInterrupt
    return run.sweeps


def with_sweeps(sample: Sample, options: Options, monitor: Monitor) -> Options:
    """Take sweeps until an image has settled; more if the views are few or the sweeps cheap."""
    geometry = sample.system.geometry
    assert geometry is not None
    width = min(geometry.grid.longest_side, geometry.detectors)
    sparse = TURN * round(_SWEEPS_FOR_SPARSENESS * width / geometry.views)
    needed = min(max(_sweeps_to_settle(sample, options, monitor), sparse), MOST_SWEEPS)
    sweeps = sample.cheap_sweeps(needed, MOST_SWEEPS)
    sweeps = max([sweeps, *(options.snapshots or ())])
    return replace(ending_gently(options, sweeps) if sweeps < _LONG_RUN else options, sweeps=sweeps)
