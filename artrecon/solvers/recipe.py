"""``auto``: the practical recipe, and settling whatever else the user left open."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from artrecon.errors import InputError
from artrecon.geometry import Geometry
from artrecon.machine import in_threads
from artrecon.projection.streamed import traced_system
from artrecon.projection.systems import Array, TracedSystem
from artrecon.solvers.driver import Watch
from artrecon.solvers.history import Trial, Tuning
from artrecon.solvers.methods import method_named
from artrecon.solvers.options import Options
from artrecon.solvers.priors import kind_named
from artrecon.solvers.run import check_options
from artrecon.solvers.search import Sample, search

AUTO_PRIORS = ["edge", "directional", "laplacian"]
MOST_SWEEPS = 100
_STOPS = ("sweeps", "steps", "stop", "tol", "time_limit")

LARGEST_SEARCH = 660
"""Wider images are binned for the search, which holds ten arrays of sixteen candidates."""


def _with_recipe(options: Options, geometry: Geometry) -> Options:
    """Fill in auto's schedule, wherever the user has not chosen."""
    # Each view moves the image as far, so with many of them each must take less.
    relaxation = round(min(1.0, max(0.7 * geometry.size / geometry.views, 0.05)), 3)
    recipe = {"damping": 0.05}
    if options.relaxation is None:
        recipe |= {"relaxation": relaxation, "decay": 1.5, "momentum": 0.8}
    return options.changed(recipe | options.given())


def _really_negative(sample: Sample, options: Options) -> bool:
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


def _coarse(sample: Sample, options: Options, factor: int) -> tuple[Sample, Options]:
    """The same scan with wider cells and pixels and fewer views, and its images to match."""
    from skimage.transform import resize

    system = sample.system
    assert isinstance(system, TracedSystem)
    fine = system.geometry
    cells, size = max(1, fine.detectors // factor), fine.size // factor
    step = int(np.clip(fine.views // size, 1, factor))
    views = np.argsort(fine.angles, kind="stable")[::step]
    geometry = replace(
        fine,
        size=size,
        angles=fine.angles[views],
        detectors=cells,
        center=(fine.center + 0.5) / factor - 0.5,
        pixel_size=fine.pixel_size * factor,
        detector_spacing=fine.detector_spacing * factor,
    )

    def summed(values: Array) -> Array:
        by_view = values.reshape(fine.views, fine.detectors)[views, : cells * factor]
        return by_view.reshape(len(views) * cells, -1).sum(axis=1)

    weights = summed(sample.weights)
    data = summed(sample.data * sample.weights) / np.where(weights > 0, weights, 1)
    images = {
        name: resize(np.reshape(value, (fine.size, -1)).astype(float), (size, size), order=0)
        for name in ("x0", "lower", "upper", "support")
        if np.size(value := getattr(options, name)) > 1
    }
    coarse = Sample(traced_system(geometry, system.model, system.dtype), data, weights / factor)
    return coarse, replace(options, control=None, **images)


def _trial_of(sample: Sample, options: Options) -> tuple[Sample, Options, int]:
    """The slice and the options to try things on, and how much coarser that slice is."""
    system, factor = sample.system, 1
    if isinstance(system, TracedSystem):
        factor = math.ceil(system.geometry.size / LARGEST_SEARCH)
    if factor > 1:
        sample, options = _coarse(sample, options, factor)
    if options.method == "auto" and sample.system.geometry is not None:
        options = _with_recipe(options, sample.system.geometry)
    return sample, options.unstopped(), factor


def _searched(sample: Sample, options: Options, watch: Watch) -> tuple[str, float, list[Trial]]:
    small, trial, factor = _trial_of(sample, options)
    priors = [options.prior] if options.prior else AUTO_PRIORS
    prior, weight, trials = search(small, trial, priors, watch)
    order = kind_named(prior).order
    if factor > 1:
        weight *= factor ** (2 * order) if order else sample.image_noise() / small.image_noise()
    return prior, weight, trials


def needs_search(options: Options) -> bool:
    """Say whether the prior or its weight is left open."""
    wanted = options.prior or options.method == "auto"
    return bool(wanted) and options.prior != "none" and options.prior_weight is None


def _with_prior(
    samples: list[Sample], options: Options, watch: Watch, threads: int, tuning: Tuning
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
        lambda sample: _searched(sample, options, watch), samples, threads, watch.cancel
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


def settle(
    samples: list[Sample], options: Options, watch: Watch, threads: int = 1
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
        options = _with_prior(samples, options, watch, threads, tuning)
    if is_auto and geometry is not None:
        options = _with_recipe(options, geometry)
        if all(getattr(options, name) is None for name in _STOPS):
            sweeps = max([MOST_SWEEPS, *(options.snapshots or ())])
            options = replace(options, sweeps=sweeps, stop=None if options.snapshots else "settled")
    return options, tuning
