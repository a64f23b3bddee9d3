"""``auto`` on a scan with many views, where a sweep can take all rays at once."""

from dataclasses import replace
from functools import partial

import numpy as np

from artrecon.geometry import Geometry, ParallelBeam
from artrecon.machine import in_threads
from artrecon.priors.denoising import Work
from artrecon.priors.table import prior_named
from artrecon.solvers.driver import Monitor
from artrecon.solvers.history import Trial, Tuning
from artrecon.solvers.options import Options
from artrecon.tuning.bound import has_negative_part, with_bound
from artrecon.tuning.invertible import FILTERED_SWEEPS
from artrecon.tuning.patches import Patch
from artrecon.tuning.prior import AUTO_PRIORS, SHARE_IN_3D, most_chosen, needs_search, with_blur
from artrecon.tuning.samples import Sample
from artrecon.tuning.search import Found, search_downhill

_CLEAN = Work(steps=6, relaxation=0.7, passes=4)
_MOST_EFFORT = 2
"""What suffices for a clean scan, and by how many times noise can raise its steps."""

_SHORTER_FOR_NOISE = 3
"""The steps are best where they balance data and prior at the finest detail that survives, so they
shrink with the weight over the image's peak, times this."""

_LEAST_WEIGHT = 0.012
_AGAINST_ALIASES = 0.15
"""Of the image's peak, and of its finest detail. Less leaves the ringing of sharp edges and the
aliases of what the cells miss, which no second noise reveals."""

_AGAINST_RINGING = 0.4
"""Of the blur that would soften the readings' edges to a pixel's. With none, the second sweep
sharpens them until they ring, and ends worse than the first."""

_UNRESOLVED = 0.3
"""The finest detail over the peak, from which it takes the exact model of each ray to place it."""

_FIRST_GUESS = 2.0
_FIRST_QUADRATIC_GUESS = 8.0
"""Where the walk begins, over a prior's own first guess."""

_RAISE_FOR_FANS = 1.15
"""For cones too: their second sweep brings back noise that interpolation hid from a trial."""

_SMOOTH = 1.0
"""The weight from which a quadratic prior reaches beyond a pixel."""

_HEAD_START = 0.0024
_RINGING = 0.0005
"""For each unit of a prior's sharpness, shares of the squared error and of the object's roughness.
A trial's target rings at sharp edges, and a prior that mends this seems to err. The ringing grows
with the edges, so it is most of the error where there is little noise, and moving the views adds to
it. To take sharp edges for a texture costs up to 4 dB, and the reverse a tenth of that."""

_RIVALS = 2
"""The priors that are tried across slices."""

_TEXTURE_HANDICAP = 0.004
"""What is left of rings and of motion is a texture, so sparing those must gain clearly."""


def _rank(found: Found, patch: Patch) -> float:
    kind = prior_named(found.prior)
    square = found.error**2
    ringing = _HEAD_START * square + _RINGING * patch.roughness
    return square * (1 + _TEXTURE_HANDICAP * kind.texture) - ringing * kind.sharpness


def _work(prior: str, weight: float, peak: float) -> Work:
    """The noisier a scan, the further a prior must smooth, in more and shorter steps."""
    noise = 0.0 if prior_named(prior).order or not peak else weight / peak
    effort = min(1 + noise, _MOST_EFFORT)
    relaxation = float(f"{_CLEAN.relaxation / (1 + _SHORTER_FOR_NOISE * noise):.3g}")
    return Work(round(_CLEAN.steps * effort), relaxation, round(_CLEAN.passes * effort**0.5))


def _enough(prior: str, weight: float, patch: Patch) -> float:
    kind = prior_named(prior)
    least = max(_LEAST_WEIGHT * patch.peak, _AGAINST_ALIASES * patch.detail)
    return weight if kind.order else max(weight, least * kind.weight_scale)


def _searched(
    patch: Patch,
    guesses: list[tuple[str, float]],
    finalists: int,
    options: Options,
    monitor: Monitor,
    threads: int,
) -> tuple[list[Found], list[Trial]]:
    upper = np.inf if options.upper is None else np.max(options.upper)
    box = np.float32(np.min(options.lower)), np.float32(upper)

    def attempt(prior: str, weight: float) -> Trial:
        if monitor.cancel.is_set():
            raise KeyboardInterrupt
        return patch.trial(prior, weight, _work(prior, weight, patch.peak), box)

    return search_downhill(attempt, guesses, partial(_rank, patch=patch), finalists, threads)


def _on_one_slice(
    whole: Patch, options: Options, monitor: Monitor, threads: int
) -> tuple[list[Found], list[Trial]]:
    patch = whole.one_slice().cropped()
    guesses = []
    for name in [str(options.prior).removesuffix("-3d")] if options.prior else AUTO_PRIORS:
        prior = prior_named(name)
        factor = _FIRST_QUADRATIC_GUESS if prior.order else _FIRST_GUESS
        guesses.append((name, factor * prior.first_guess(patch.deviation)))
    ranked, trials = _searched(patch, guesses, len(guesses), options, monitor, threads)
    # A quadratic prior that reaches no further than a pixel wins only by leaving the ringing in.
    useful = [one for one in ranked if not prior_named(one.prior).order or one.weight >= _SMOOTH]
    nearest = min(useful or ranked, key=lambda one: one.error)
    # An object that is best smoothed all over has no sharp edges to give a prior a head start.
    return [nearest] if prior_named(nearest.prior).order else useful, trials


def _with_prior(
    patches: list[Patch],
    options: Options,
    monitor: Monitor,
    threads: int,
    tuning: Tuning,
    geometry: Geometry,
) -> Options:
    """Take the prior that most slices choose; then try it across slices."""
    is_volume = len(geometry.image_shape) == 3
    factor = 1 if isinstance(geometry, ParallelBeam) else _RAISE_FOR_FANS
    each = max(1, threads // len(patches))
    search = partial(_on_one_slice, options=options, monitor=monitor, threads=each)
    found = in_threads(search, patches, threads, monitor.cancel)
    ranked, tuning.trials, weight = most_chosen(found)
    prior = ranked[0].prior
    if patches[0].stack is not None and (not options.prior or prior_named(options.prior).overlap):
        guesses = [(f"{one.prior}-3d", SHARE_IN_3D * one.weight) for one in ranked[:_RIVALS]]
        if options.prior is None and not is_volume:
            guesses.append((prior, weight))
        ranked, trials = _searched(
            patches[0].cropped(), guesses, _RIVALS, options, monitor, threads
        )
        prior, weight, _ = ranked[0]
        tuning.trials += trials
    prior = options.prior or prior
    weight = _enough(prior, factor * weight, patches[0])
    tuning.notes.append(
        f"The prior {prior}, with weight {weight:.3g}, was chosen by the estimated error of a patch"
        f" of the image, in {len(tuning.trials)} trials."
    )
    return replace(options, prior=prior, prior_weight=float(f"{weight:.7g}"))


def with_filtered_sweeps(
    samples: list[Sample],
    stack: Sample | None,
    options: Options,
    monitor: Monitor,
    threads: int,
    tuning: Tuning,
) -> Options | None:
    """Choose what is open for sweeps of all rays at once; None if the object is too fine."""
    lower = 0.0 if options.lower is None else float(np.min(options.lower))
    patch_of = partial(Patch.of, seed=options.seed or 0, lower=lower)
    patches = in_threads(patch_of, samples if stack is None else [stack], threads, monitor.cancel)
    is_free = not (options.prior_steps or options.sweeps)
    if is_free and any(one.detail > _UNRESOLVED * one.peak for one in patches):
        return None
    slices = [one.one_slice() for one in patches]
    tuning.notes.append("Each sweep takes all rays at once, as a filtered back-projection.")
    options = with_bound(
        options, lambda: any(has_negative_part(one.image, one.noise) for one in slices), tuning
    )
    if needs_search(options):
        geometry = samples[0].system.geometry
        assert geometry is not None
        options = _with_prior(patches, options, monitor, threads, tuning, geometry)
    if options.blur is None:
        options = with_blur(options, _AGAINST_RINGING * samples[0].excess_sharpness, tuning)
    # Of a slice that is at hand with or without a search, so that both give one image.
    peak = (patches[0] if stack is None else patch_of(samples[0])).peak
    steps, relaxation, passes = _work(options.prior, options.prior_weight, peak)
    own = {"prior_steps": steps, "relaxation": relaxation, "prior_passes": passes}
    return options.changed(own | {"sweeps": FILTERED_SWEEPS} | options.given())
