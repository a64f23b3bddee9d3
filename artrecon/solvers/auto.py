"""``auto``: the practical recipe, and choosing whatever else the user left open."""

import math
from dataclasses import replace

import numpy as np

from artrecon.errors import InputError
from artrecon.geometry import Geometry
from artrecon.machine import in_threads
from artrecon.solvers.driver import Monitor
from artrecon.solvers.history import Tuning
from artrecon.solvers.methods import method_named
from artrecon.solvers.options import Options
from artrecon.solvers.penalties import penalty_named
from artrecon.solvers.run import Run, check_options
from artrecon.solvers.samples import Sample
from artrecon.solvers.search import Found, search_in_turn, search_side_by_side

AUTO_PRIORS = ["edge", "directional", "texture", "laplacian"]
MOST_SWEEPS = 100
_STOPS = ("sweeps", "steps", "stop", "tol", "time_limit")

_STILL = 0.5
"""The move in four sweeps, over the noise of one, at which more are not worth waiting for."""


_BRISK = (1, 0.4, 0.25, 0.15, 0.1, 0.05)
"""Shares of the first relaxation, with which six sweeps do what eight do under a decay."""


def _first_relaxation(geometry: Geometry) -> float:
    """Each view moves the image as far, so with many of them each must take less."""
    return round(min(1.0, max(0.7 * geometry.size / geometry.views, 0.05)), 3)


def with_schedule(options: Options, geometry: Geometry) -> Options:
    """Fill in auto's schedule, wherever the user has not chosen."""
    schedule = {"damping": 0.05}
    relaxation = _first_relaxation(geometry)
    if options.relaxation is None:
        # With the priors of the first release, a given weight must go on giving the same image.
        kind = penalty_named(options.prior)
        decay = options.sweeps / 20 if options.sweeps and (kind.is_3d or kind.texture) else 1.5
        schedule |= {"relaxation": relaxation, "decay": decay, "momentum": 0.8}
    return options.changed(schedule | options.given())


def _really_negative(sample: Sample, options: Options) -> bool:
    """Whether a free image has a clear negative part, and predicts unseen rays better for it."""
    from scipy.ndimage import gaussian_filter

    trial = replace(options, prior="tv", prior_weight=4 * sample.first_guess("tv"))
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


def ending_gently(options: Options, sweeps: float) -> Options:
    """Let auto's steps shrink twentyfold in so many sweeps: the last ones leave their noise."""
    is_open = options.method == "auto" and options.relaxation is None and options.decay is None
    return replace(options, decay=sweeps / 20) if is_open else options


def _brisk(options: Options, geometry: Geometry) -> Options:
    steps = tuple(round(share * _first_relaxation(geometry), 4) for share in _BRISK)
    schedule = {"sweeps": len(steps), "relaxation": steps, "momentum": 0.8}
    return options.changed(schedule | options.given())


def _trial_of(sample: Sample, options: Options) -> tuple[Sample, Options]:
    """The sample and the options to try things on."""
    sample, options = sample.binned(options)
    options = ending_gently(options, 2 * sample.cheap_sweeps(8, 32, 4))
    if options.method == "auto" and sample.system.geometry is not None:
        options = with_schedule(options, sample.system.geometry)
    return sample, options.unstopped()


def needs_search(options: Options) -> bool:
    """Say whether the prior or its weight is left open."""
    wanted = options.prior or options.method == "auto"
    return bool(wanted) and options.prior != "none" and options.prior_weight is None


def _searched(sample: Sample, options: Options, monitor: Monitor) -> tuple[list[Found], Tuning]:
    """The best priors for one slice or one volume, with their weights for the image."""
    prior = options.prior
    small, trial = _trial_of(sample, options)
    if callable(prior) or len(sample.system.image_shape) == 3:
        names = [prior] if prior else [f"{name}-3d" for name in ("edge", "texture", "laplacian")]
        guesses = {name: small.first_guess(name) for name in names}
        best, trials = search_in_turn(small, trial, guesses, monitor)
        found = [best]
    else:
        flat = [prior.removesuffix("-3d")] if prior else AUTO_PRIORS
        found, trials = search_side_by_side(small, trial, flat, monitor)
        if found[0].keeps_ringing(small):
            found.sort(key=lambda one: one.prior != "directional")
    return [one._replace(weight=one.for_image(small)) for one in found], Tuning(trials)


def _across_slices(
    stack: Sample, options: Options, flat: list[Found], monitor: Monitor, tuning: Tuning
) -> Found:
    """The best prior in 3-D, unless the best one in 2-D is as good and was not ruled out."""
    if not options.prior and not stack.slices_are_related():
        tuning.notes.append("Neighbouring slices are unrelated, so each is solved alone.")
        return flat[0]
    small, trial = _trial_of(stack, options)
    scaled = {one.prior: one.weight / small.unbinned_weight(one.prior, 1.4) for one in flat}
    rivals = small.cheap_sweeps(8, 12, 4) // 4  # two, or three if they cost little
    guesses = {f"{name}-3d": 0.6 * weight for name, weight in list(scaled.items())[:rivals]}
    guesses |= {} if options.prior else {flat[0].prior: scaled[flat[0].prior]}
    best, trials = search_in_turn(small, trial, guesses, monitor, flat[0].prior)
    tuning.trials += trials
    return best._replace(weight=best.for_image(small))


def _with_prior(
    samples: list[Sample],
    stack: Sample | None,
    options: Options,
    monitor: Monitor,
    threads: int,
    tuning: Tuning,
) -> Options:
    """Search on each slice and take the prior that most choose; then try it across slices."""
    if not method_named(options.method).step_class().takes_lanes:
        raise InputError(
            f"The weight of a prior cannot be searched for with {options.method}; give"
            " prior_weight. A run of auto, ck or sart with that prior suggests one."
        )
    if not samples:
        return replace(options, prior="none")
    if stack is not None:
        samples = [stack.one_slice()]
    found = in_threads(
        lambda sample: _searched(sample, options, monitor), samples, threads, monitor.cancel
    )
    names = [ranked[0].prior for ranked, _ in found]
    ranked, own = found[names.index(max(names, key=names.count))]
    logs = [np.log(one.weight) for (one, *_), _ in found if one.prior == ranked[0].prior]
    prior = ranked[0].prior
    weight = np.exp(np.mean(logs))
    tuning.trials = list(own.trials)
    if stack is not None:
        prior, weight, _ = _across_slices(stack, options, ranked, monitor, tuning)
    prior = options.prior or prior
    where = f" on each of {len(samples)} slices" if len(samples) > 1 else ""
    tuning.notes.append(
        f"The prior {getattr(prior, '__name__', prior)}, with weight {weight:.3g}, was chosen by"
        f" the error on a held-out tenth of the rays, in {len(tuning.trials)} trials{where}."
    )
    return replace(options, prior=prior, prior_weight=float(f"{weight:.7g}"))


def _without_ringing(sample: Sample, options: Options, tuning: Tuning) -> Options:
    """Blur readings whose edges are so sharp that no voxels fit them without ringing."""
    if not sample.excess_sharpness:
        return options
    small, trial = _trial_of(sample, options)
    weak = {"prior_weight": 0.7 * small.first_guess(options.prior), "decay": 4.0}
    run = Run(small.system, small.data, trial.changed(weak | {"weights": small.weights}))
    run.advance(16 * run.step.length)
    # Cells of full width leave about none of it, and rays without width an eighth.
    wanted = np.interp(small.unfitted_roughness(run), [-0.03, 0, 0.12], [0, 0.05, 0.125])
    if (blur := round(min(float(wanted), sample.excess_sharpness), 3)) < 0.01:
        return options
    tuning.notes.append(
        f"Edges are sharper than the voxels, so each reading takes {blur:.0%} of its neighbours."
    )
    return replace(options, blur=blur)


def _with_sweeps(sample: Sample, options: Options, monitor: Monitor) -> Options:
    """Take sweeps until an image moves by far less than its noise; more if they are cheap."""
    small, trial = _trial_of(sample, options)
    weight = options.prior_weight and options.prior_weight / small.unbinned_weight(options.prior, 1)
    run = Run(small.system, small.data, replace(trial, weights=small.weights, prior_weight=weight))
    run.advance(4 * run.step.length)
    size = small.system.image_shape[-1]
    geometry = sample.system.geometry
    moved = math.inf
    middle = slice(size // 4, size - size // 4)
    while run.sweeps < MOST_SWEEPS and moved > _STILL * small.image_noise:
        before = run.problem.solution()
        run.advance(4 * run.step.length)
        # What lies outside the field of view never settles, and is not kept.
        change = (run.problem.solution() - before).reshape(small.system.image_shape)
        moved = float(np.sqrt(np.mean(change[..., middle, middle] ** 2)))
        if monitor.cancel.is_set():
            raise KeyboardInterrupt
    assert geometry is not None
    sparse = 4 * round(1.2 * min(geometry.size, geometry.detectors) / geometry.views)
    sweeps = sample.cheap_sweeps(min(max(run.sweeps, sparse), MOST_SWEEPS), MOST_SWEEPS)
    is_open = options.relaxation is None and options.decay is None and not options.snapshots
    # A volume's prior keeps nothing between its steps, so it needs them all.
    if sweeps == 8 and is_open and len(geometry.image_shape) == 2:
        return _brisk(options, geometry)
    sweeps = max([sweeps, *(options.snapshots or ())])
    return replace(ending_gently(options, sweeps) if sweeps < 30 else options, sweeps=sweeps)


def choose_settings(
    samples: list[Sample],
    options: Options,
    monitor: Monitor,
    threads: int = 1,
    stack: Sample | None = None,
) -> tuple[Options, Tuning | None]:
    """Choose what `options` leave open: all of auto's settings, or a prior's weight.

    The truth is never looked at, and rescaling the data only rescales the result. With a `stack`
    of neighbouring slices, priors in 3-D are tried too.
    """
    check_options(options)
    geometry = samples[0].system.geometry
    is_auto = options.method == "auto"
    tuning = Tuning()
    if is_auto and geometry is None:
        raise InputError("auto needs a scan's geometry. Name a method, such as ck, rk or ekt.")
    if not (is_auto or needs_search(options)):
        return options, None
    samples = [
        one for one in samples if one.system.norms.any() and one.data[one.held(options.seed)].any()
    ]
    if is_auto and options.lower is None:
        negative = (options.upper is not None and np.min(options.upper) < 0) or any(
            _really_negative(*_trial_of(sample, options)) for sample in samples
        )
        options = replace(options, lower=-math.inf if negative else 0.0)
        tuning.notes.append(
            "The data are really negative in places, so the image is not clipped."
            if negative
            else "The image is kept non-negative."
        )
    is_open = is_auto and all(getattr(options, name) is None for name in _STOPS)
    if needs_search(options):
        options = _with_prior(samples, stack, options, monitor, threads, tuning)
        if is_auto and options.prior in ("edge-3d", "tv-3d") and options.blur is None:
            options = _without_ringing(samples[0], options, tuning)
        if is_open and samples:
            strongest = max(samples, key=lambda one: float(np.abs(one.data).sum()))
            options = _with_sweeps(strongest, options, monitor)
            is_open = False
    if is_auto and geometry is not None:
        options = with_schedule(options, geometry)
    if is_open:
        sweeps = max([MOST_SWEEPS, *(options.snapshots or ())])
        options = replace(options, sweeps=sweeps, stop=None if options.snapshots else "settled")
    return options, tuning
