"""``auto``: choosing whatever the user has left open."""

from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.priors.table import prior_named
from artrecon.priors.variation import Variation
from artrecon.projection.systems import System
from artrecon.solvers.driver import Monitor
from artrecon.solvers.filtered import check_filtered
from artrecon.solvers.history import Tuning
from artrecon.solvers.options import Options
from artrecon.solvers.problem import row_weights
from artrecon.solvers.run import check_options
from artrecon.tuning.bound import really_negative, with_bound
from artrecon.tuning.dense import with_filtered_sweeps
from artrecon.tuning.effort import MOST_SWEEPS, scheduled, with_prior_effort, with_sweeps
from artrecon.tuning.invertible import is_dense
from artrecon.tuning.prior import needs_search, with_prior, without_ringing
from artrecon.tuning.samples import Sample

_STOPS = ("sweeps", "steps", "stop", "tol", "time_limit")
_ALWAYS_CHOSEN = ("lower", "relaxation", "damping", "prior_passes", "edge_interval")


def _has_no_end(options: Options) -> bool:
    return options.method == "auto" and all(getattr(options, name) is None for name in _STOPS)


def leaves_choices(options: Options) -> bool:
    """Say whether `choose_settings` has anything to choose."""
    if options.prior_steps:
        return options.lower is None or options.sweeps is None or needs_search(options)
    is_open = any(getattr(options, name) is None for name in _ALWAYS_CHOSEN)
    return needs_search(options) or _has_no_end(options) or (options.method == "auto" and is_open)


def choose_settings(
    samples: list[Sample],
    options: Options,
    monitor: Monitor,
    threads: int = 1,
    stack: Sample | None = None,
    *,
    by_rays: bool = False,
) -> tuple[Options, Tuning | None]:
    """Choose what `options` leave open: all of auto's settings, or a prior's weight.

    The truth is never looked at, and rescaling the data only rescales the result. With a `stack`
    of neighbouring slices, priors in 3-D are tried too. With `by_rays`, only Kaczmarz sweeps
    are chosen.
    """
    check_options(options)
    geometry = samples[0].system.geometry
    is_auto = options.method == "auto"
    tuning = Tuning()
    if is_auto and geometry is None:
        raise InputError("auto needs a scan's geometry. Name a method, such as ck, rk or ekt.")
    if not leaves_choices(options):
        return options, None
    showing = [one for one in samples if (one.data * one.weights).any()]
    if options.prior_steps or (showing and not by_rays and is_dense(showing, options)):
        check_filtered(samples[0].system, options)
        given = showing or samples, stack, options, monitor, threads, tuning
        if (chosen := with_filtered_sweeps(*given)) is not None:
            return chosen, tuning
    samples = [
        one for one in showing if one.system.norms.any() and one.data[one.held(options.seed)].any()
    ]
    if is_auto:
        options = with_bound(
            options, lambda: any(really_negative(one, options) for one in samples), tuning
        )
    is_open = _has_no_end(options)
    if needs_search(options):
        options = with_prior(samples, stack, options, monitor, threads, tuning)
        if is_auto and options.blur is None and isinstance(prior_named(options.prior), Variation):
            options = without_ringing(samples[0], options, tuning)
        if is_open and samples:
            strongest = max(samples, key=lambda one: float(np.abs(one.data).sum()))
            options = with_sweeps(strongest, options, monitor)
            is_open = False
    if is_auto and geometry is not None:
        options = with_prior_effort(scheduled(options, geometry), geometry)
    if is_open:
        sweeps = max([MOST_SWEEPS, *(options.snapshots or ())])
        options = replace(options, sweeps=sweeps, stop=None if options.snapshots else "settled")
    return options, tuning


def choose_settings_for(
    system: System, b: Array, options: Options, monitor: Monitor
) -> tuple[Options, Tuning | None]:
    """Choose whatever the options leave open, for one right-hand side."""
    weights = row_weights(options, b)
    sample = Sample(system, b, np.ones_like(b) if weights is None else weights)
    return choose_settings([sample], options, monitor)
