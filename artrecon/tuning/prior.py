"""Which prior a scan gets, and its weight."""

from dataclasses import replace

import numpy as np

from artrecon.errors import InputError
from artrecon.machine import in_threads
from artrecon.priors.base import TURN
from artrecon.priors.table import prior_named
from artrecon.solvers.driver import Monitor
from artrecon.solvers.history import Trial, Tuning
from artrecon.solvers.methods import method_named
from artrecon.solvers.options import Options
from artrecon.tuning.effort import trial_of
from artrecon.tuning.samples import MOST_BLUR, Sample
from artrecon.tuning.search import (
    COST_OF_STACK,
    Found,
    early_leader,
    search_in_turn,
    search_side_by_side,
)

AUTO_PRIORS = ["edge", "directional", "texture", "laplacian"]
_VOLUME_PRIORS = ["edge-3d", "texture-3d", "laplacian-3d"]
"""Each is tried by itself, so the one that is most like the others is left out."""

_USUAL_RAISE = 1.4
"""About how far a slice's weight for the image lies above the one that predicts its rays best."""

SHARE_IN_3D = 0.6
"""Of a prior's weight on one slice, what it needs once the neighbours help."""

_RIVALS = 2, 3
"""The least and the most priors that are tried across slices, as their cost allows."""

_RINGING_TEST = {"weight": 0.7, "decay": 4.0, "sweeps": 16}
"""A run that fits all it can: a share of the usual weight, and steps that stay long."""

_UNFITTED = -0.03, 0, 0.12
_BLUR_FOR_IT = 0, 0.05, MOST_BLUR
"""Cells of full width leave about none of their roughness unfitted, and thin rays an eighth."""

_DOUBTFUL_SHARPNESS = 0.05
"""All that exceeds this is blurred in an image that rings at all. It fits some of the noise, which
hides how much it leaves of the edges."""

_ALIASES = 0.025, 0.055
_BLUR_FOR_ALIASES = 0, 0.8
"""An object's fine detail passes for noise, so a run can seem to fit everything and yet ring. The
aliases that it leaves tell this from data that voxels made. They call for this share of the excess
sharpness in a fully sampled scan, and for less with fewer views, where the prior does more."""

_LEAST_BLUR = 0.01
"""Less makes no difference that can be seen."""


def needs_search(options: Options) -> bool:
    """Say whether the prior or its weight is left open."""
    wanted = options.prior or options.method == "auto"
    return bool(wanted) and options.prior != "none" and options.prior_weight is None


def _is_the_users(options: Options) -> bool:
    return not isinstance(options.prior, str | None)


def _searched(
    sample: Sample, options: Options, monitor: Monitor
) -> tuple[list[Found], list[Trial]]:
    """The best priors for one sample, with their weights for the image."""
    prior = options.prior
    small, trial = trial_of(sample, options)
    if _is_the_users(options) or len(sample.system.image_shape) == 3:
        names = [prior_named(prior) if _is_the_users(options) else prior]
        guesses = [(name, small.first_guess(name)) for name in (names if prior else _VOLUME_PRIORS)]
        best, trials = search_in_turn(small, trial, guesses, monitor)
        found = [best]
    else:
        flat = [prior.removesuffix("-3d")] if prior else AUTO_PRIORS
        found, trials = search_side_by_side(small, trial, flat, monitor)
        if found[0].keeps_ringing(small):
            found.sort(key=lambda one: one.prior != "directional")
    return [one._replace(weight=one.for_image(small)) for one in found], trials


def _across_slices(
    stack: Sample, options: Options, flat: list[Found], monitor: Monitor, tuning: Tuning
) -> Found:
    """The best prior in 3-D, unless the best one in 2-D is as good and was not ruled out."""
    if not options.prior and not stack.slices_are_related():
        tuning.notes.append("Neighbouring slices are unrelated, so each is solved alone.")
        return flat[0]
    small, trial = trial_of(stack, options)
    scaled = [
        (one.prior, one.weight / small.unbinned_weight(one.prior, _USUAL_RAISE)) for one in flat
    ]
    rivals = small.cheap_sweeps(TURN * _RIVALS[0], TURN * _RIVALS[1], COST_OF_STACK) // TURN
    guesses = [(f"{name}-3d", SHARE_IN_3D * weight) for name, weight in scaled[:rivals]]
    best = None
    # Rays that are held out of all slices cannot show what the slices gain from each other.
    if not options.prior and not small.err_alike:
        guesses.append(scaled[0])
        # Its weight was searched for already, so on a large scan an early lead is enough.
        if small.fine is not None:
            best, trials = early_leader(small, trial, guesses, monitor)
    if best is None or best.prior != flat[0].prior:
        best, trials = search_in_turn(small, trial, guesses, monitor)
    tuning.trials += trials
    return best._replace(weight=best.for_image(small))


def most_chosen(
    searches: list[tuple[list[Found], list[Trial]]],
) -> tuple[list[Found], list[Trial], float]:
    """Return a search whose best prior most slices choose, and the mean of their weights for it."""
    names = [str(ranked[0].prior) for ranked, _ in searches]
    name = max(names, key=names.count)
    weights = [ranked[0].weight for ranked, _ in searches if str(ranked[0].prior) == name]
    return *searches[names.index(name)], float(np.exp(np.mean(np.log(weights))))


def with_prior(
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
        samples = [stack if _is_the_users(options) else stack.one_slice()]
    found = in_threads(
        lambda sample: _searched(sample, options, monitor), samples, threads, monitor.cancel
    )
    ranked, tuning.trials, weight = most_chosen(found)
    prior = ranked[0].prior
    if stack is not None and not _is_the_users(options):
        prior, weight, _ = _across_slices(stack, options, ranked, monitor, tuning)
    prior = options.prior or prior
    where = f" on each of {len(samples)} slices" if len(samples) > 1 else ""
    tuning.notes.append(
        f"The prior {prior_named(prior)}, with weight {weight:.3g}, was chosen by the error on a"
        f" held-out tenth of the rays, in {len(tuning.trials)} trials{where}."
    )
    return replace(options, prior=prior, prior_weight=float(f"{weight:.7g}"))


def without_ringing(sample: Sample, options: Options, tuning: Tuning) -> Options:
    """Blur readings whose edges are so sharp that no voxels fit them without ringing."""
    if not sample.excess_sharpness:
        return options
    small, trial = trial_of(sample, options)
    weight = _RINGING_TEST["weight"] * small.first_guess(options.prior)
    run = small.run_on_all(replace(trial, prior_weight=weight, decay=_RINGING_TEST["decay"]))
    run.advance(int(_RINGING_TEST["sweeps"]) * run.step.length)
    wanted = float(np.interp(small.unfitted_roughness(run), _UNFITTED, _BLUR_FOR_IT))
    if wanted >= _LEAST_BLUR:
        wanted = max(wanted, sample.excess_sharpness - _DOUBTFUL_SHARPNESS)
    share = float(np.interp(small.unfitted_aliases(run), _ALIASES, _BLUR_FOR_ALIASES))
    wanted = max(wanted, share * sample.density * sample.excess_sharpness)
    return with_blur(options, min(wanted, sample.excess_sharpness), tuning)


def with_blur(options: Options, share: float, tuning: Tuning) -> Options:
    """Mix a share of its neighbours into each reading, if that is enough to be seen."""
    if (blur := round(share, 3)) < _LEAST_BLUR:
        return options
    tuning.notes.append(
        f"Edges are sharper than the voxels, so each reading takes {blur:.0%} of its neighbours."
    )
    return replace(options, blur=blur)
