"""``auto``: the practical recipe, and choosing whatever else the user left open."""

import math
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.geometry import Geometry
from artrecon.machine import in_threads
from artrecon.projection.streamed import traced_system
from artrecon.projection.systems import TracedSystem
from artrecon.solvers.driver import Monitor
from artrecon.solvers.history import Trial, Tuning
from artrecon.solvers.methods import method_named
from artrecon.solvers.options import Options
from artrecon.solvers.priors import penalty_named
from artrecon.solvers.run import check_options
from artrecon.solvers.search import TuningSlice, search

AUTO_PRIORS = ["edge", "directional", "laplacian"]
MOST_SWEEPS = 100
_STOPS = ("sweeps", "steps", "stop", "tol", "time_limit")

LARGEST_SEARCH = 660
"""Wider images are binned for the search, which holds ten arrays of sixteen candidates."""


def with_schedule(options: Options, geometry: Geometry) -> Options:
    """Fill in auto's schedule, wherever the user has not chosen."""
    # Each view moves the image as far, so with many of them each must take less.
    relaxation = round(min(1.0, max(0.7 * geometry.size / geometry.views, 0.05)), 3)
    schedule = {"damping": 0.05}
    if options.relaxation is None:
        schedule |= {"relaxation": relaxation, "decay": 1.5, "momentum": 0.8}
    return options.changed(schedule | options.given())


def _really_negative(sample: TuningSlice, options: Options) -> bool:
    """Whether a free image has a clear negative part, and predicts unseen rays better for it."""
    from scipy.ndimage import gaussian_filter

    trial = replace(options, prior="tv", prior_weight=2 * sample.first_guess("tv"))
    free = sample.run(trial)
    free.advance(8 * free.step.length)
    image = free.problem.system.image(free.problem.x)
    smooth = gaussian_filter(image, max(1, len(image) / 100))
    if np.mean(smooth < -0.05 * np.abs(smooth).max()) < 0.002:
        return False
    bounded = sample.run(replace(trial, lower=0))
    bounded.advance(8 * bounded.step.length)
    loss = sample.squared_errors(bounded) - sample.squared_errors(free)
    return bool(loss.sum() > 3 * loss.std() * math.sqrt(len(loss)))


def _coarse(sample: TuningSlice, options: Options, factor: int) -> tuple[TuningSlice, Options]:
    """The same scan with wider cells and pixels and fewer views, and its images to match."""
    from skimage.transform import resize

    system = sample.system
    assert isinstance(system, TracedSystem)
    fine = system.geometry
    geometry = fine.binned(factor)
    step, cells = int(np.clip(fine.views // geometry.size, 1, factor)), geometry.detectors
    views = np.argsort(fine.angles, kind="stable")[::step]
    geometry = replace(geometry, angles=fine.angles[views])

    def summed(values: Array) -> Array:
        by_view = system.by_view(values)[views, : cells * factor]
        return by_view.reshape(len(views) * cells, -1).sum(axis=1)

    weights = summed(sample.weights)
    data = summed(sample.data * sample.weights) / np.where(weights > 0, weights, 1)
    images = {
        name: resize(
            np.reshape(value, fine.image_shape).astype(float), geometry.image_shape, order=0
        )
        for name in ("x0", "lower", "upper", "support")
        if np.size(value := getattr(options, name)) > 1
    }
    coarse = TuningSlice(
        traced_system(geometry, system.model, system.dtype), data, weights / factor
    )
    return coarse, replace(options, control=None, **images)


def _trial_of(sample: TuningSlice, options: Options) -> tuple[TuningSlice, Options, int]:
    """The slice and the options to try things on, and how much coarser that slice is."""
    system, factor = sample.system, 1
    if isinstance(system, TracedSystem):
        factor = math.ceil(system.geometry.size / LARGEST_SEARCH)
    if factor > 1:
        sample, options = _coarse(sample, options, factor)
    if options.method == "auto" and sample.system.geometry is not None:
        options = with_schedule(options, sample.system.geometry)
    return sample, options.unstopped(), factor


def _searched(
    sample: TuningSlice, options: Options, monitor: Monitor
) -> tuple[str, float, list[Trial]]:
    small, trial, factor = _trial_of(sample, options)
    priors = [options.prior] if options.prior else AUTO_PRIORS
    prior, weight, trials = search(small, trial, priors, monitor)
    order = penalty_named(prior).order
    if factor > 1:
        weight *= factor ** (2 * order) if order else sample.image_noise() / small.image_noise()
    return prior, weight, trials


def needs_search(options: Options) -> bool:
    """Say whether the prior or its weight is left open."""
    wanted = options.prior or options.method == "auto"
    return bool(wanted) and options.prior != "none" and options.prior_weight is None


def _with_prior(
    samples: list[TuningSlice], options: Options, monitor: Monitor, threads: int, tuning: Tuning
) -> Options:
    """Search on each slice; take the prior that most choose, at their mean weight."""
    if not method_named(options.method).step_class().takes_lanes:
        raise InputError(
            f"The weight of a prior cannot be searched for with {options.method}; give"
            " prior_weight. A run of auto, ck or sart with that prior suggests one."
        )
    if not samples:
        return replace(options, prior="none")
    found = in_threads(
        lambda sample: _searched(sample, options, monitor), samples, threads, monitor.cancel
    )
    names = [name for name, *_ in found]
    prior = max(names, key=names.count)
    weight = float(np.exp(np.mean([np.log(value) for name, value, _ in found if name == prior])))
    tuning.trials = found[names.index(prior)][2]
    where = f" on {len(samples)} slices" if len(samples) > 1 else ""
    tuning.notes.append(
        f"The prior {prior}, with weight {weight:.3g}, was chosen by the error on a held-out tenth"
        f" of the rays, in {sum(len(trials) for *_, trials in found)} trials{where}."
    )
    return replace(options, prior=prior, prior_weight=float(f"{weight:.7g}"))


def choose_settings(
    samples: list[TuningSlice], options: Options, monitor: Monitor, threads: int = 1
) -> tuple[Options, Tuning | None]:
    """Choose what `options` leave open: all of auto's settings, or a prior's weight.

    The truth is never looked at, and rescaling the data only rescales the result.
    """
    check_options(options)
    geometry, is_auto, tuning = samples[0].system.geometry, options.method == "auto", Tuning()
    if is_auto and geometry is None:
        raise InputError("auto needs a scan's geometry. Name a method, such as ck, rk or ekt.")
    if not (is_auto or needs_search(options)):
        return options, None
    samples = [sample for sample in samples if sample.data[sample.held(options.seed)].any()]
    if is_auto and options.lower is None:
        negative = (options.upper is not None and np.min(options.upper) < 0) or any(
            _really_negative(*_trial_of(sample, options)[:2]) for sample in samples
        )
        options = replace(options, lower=-math.inf if negative else 0.0)
        tuning.notes.append(
            "The data are really negative in places, so the image is not clipped."
            if negative
            else "The image is kept non-negative."
        )
    if needs_search(options):
        options = _with_prior(samples, options, monitor, threads, tuning)
    if is_auto and geometry is not None:
        options = with_schedule(options, geometry)
        if all(getattr(options, name) is None for name in _STOPS):
            sweeps = max([MOST_SWEEPS, *(options.snapshots or ())])
            options = replace(options, sweeps=sweeps, stop=None if options.snapshots else "settled")
    return options, tuning
