"""``auto`` on a scan with many views, where a sweep can take all rays at once."""

from dataclasses import replace
from functools import partial

import numpy as np

from artrecon.arrays import Array
from artrecon.geometry import Geometry, ParallelBeam
from artrecon.machine import in_threads
from artrecon.priors.denoising import Sampling, Work
from artrecon.priors.table import PRIORS, prior_named
from artrecon.projection.direct import Direct, plane_of
from artrecon.projection.filtering import ray_weights
from artrecon.projection.traced import TracedSystem
from artrecon.solvers.driver import Monitor
from artrecon.solvers.history import Trial, Tuning
from artrecon.solvers.options import Options
from artrecon.tuning.bound import has_negative_part, with_bound
from artrecon.tuning.patches import Patch, directions_over_width
from artrecon.tuning.prior import AUTO_PRIORS, needs_search
from artrecon.tuning.samples import Sample
from artrecon.tuning.search import Found, search_downhill

_SWEEPS = 2
"""The first gives an image, and the second mends what its back-projection got wrong."""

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

_UNRESOLVED = 0.3
"""The finest detail over the peak, from which it takes the exact model of each ray to place it."""

_UNEVEN = 1.5
"""The variance that treating all views alike would leave, over that of weighing their photons."""

_LEFT_TO_THE_USER = {"method", "prior", "lower", "upper", "support", "seed"}
"""Any other option speaks of Kaczmarz sweeps, and so asks for them."""

_FEWEST_DIRECTIONS = 0.5
"""Over the width. With fewer, streaks outweigh the noise, and Kaczmarz sweeps give more."""

_FEWEST_VIEWS = 24
"""With fewer, neighbouring views have too little in common to tell the noise."""

_WHOLE = 0.98
"""Of a half turn: the least that counts as one."""

_WIDEST_GAP = 4
"""Between directions, over their mean gap."""

_CELLS = 0.45, 1.55
"""The widths of a cell, in pixels, for which the model of the back-projection's noise holds."""

_MOST_DROPPED = 0.01
"""The share of readings that may be interpolated."""

_CUT_OFF = 0.05
"""A view ends within the object if its last cell reads this share of the mean view's largest."""

_FIRST_GUESS = 2.0
_FIRST_QUADRATIC_GUESS = 8.0
"""Where the walk begins, over a prior's own first guess."""

_SHARE_IN_3D = 0.6
"""Of a prior's weight on one slice, what it needs once the neighbours help."""

_RAISE_FOR_FANS = 1.35
"""For cones too: their second sweep brings back noise that interpolation hid from a trial."""

_SMOOTH = 1.0
"""The weight from which a quadratic prior reaches beyond a pixel."""

_HEAD_START = 0.0012
"""Of the error, for each unit of a prior's sharpness. A trial's target rings at sharp edges, and
a prior that mends this seems to err."""

_RIVALS = 2
"""The priors that are tried across slices."""

_TEXTURE_HANDICAP = 0.002
"""What is left of rings and of motion is a texture, so sparing those must gain clearly."""


def _has_every_direction(plane: Geometry, shares: Array) -> bool:
    """Whether each line near the axis is measured, with no wide gap between directions."""
    half = min(plane.center, plane.detectors - 1 - plane.center)
    near = shares[:, np.abs(np.arange(plane.detectors) - plane.center) <= half]
    if not near.size or near.sum(axis=0).mean() < _WHOLE * np.pi:
        return False
    directions = directions_over_width(plane) * plane.grid.longest_side
    return bool(near[:, near.shape[1] // 2].max() < _WIDEST_GAP * np.pi / directions)


def _is_cut_off(sample: Sample, plane: Geometry, shares: Array) -> bool:
    """Whether the object reaches past an end of the detector that no opposite view makes up for."""
    along = len(sample.system.image_shape) - 1
    views = np.moveaxis(Direct(sample.system).by_view(sample.data), along, -1)
    views = views.reshape(len(views), -1, plane.detectors).mean(axis=1)
    groups = np.array_split(np.argsort(plane.angles), _FEWEST_VIEWS // 2)
    means = np.array([views[group].mean(axis=0) for group in groups])
    ends = means[:, [0, -1]] * np.minimum(shares[:, [0, -1]].sum(axis=0) / np.pi, 1)
    return bool(np.abs(ends).max() > _CUT_OFF * np.abs(means.mean(axis=0)).max())


def _is_uneven(sample: Sample, plane: Geometry) -> bool:
    """Whether some views deserve far more trust than others."""
    weights = sample.weights.reshape(plane.views, -1).mean(axis=1, dtype=float)
    weights = weights[weights > 0]
    return bool(weights.mean() * np.mean(1 / weights) > _UNEVEN)


def is_dense(samples: list[Sample], options: Options) -> bool:
    """Say whether a back-projection holds all that the rays tell, and the user leaves it open."""
    system = samples[0].system
    plane = plane_of(system.geometry)
    given = options.given().keys() - _LEFT_TO_THE_USER
    # A result's own prior, weight and sweeps, given back, repeat it.
    given -= {"sweeps", "prior_weight"} if options.sweeps == _SWEEPS else set()
    is_open = options.method == "auto" and not given
    is_named = options.prior is None or (isinstance(options.prior, str) and options.prior in PRIORS)
    is_usual = isinstance(system, TracedSystem) and system.model == "joseph"
    if not (is_open and is_named and is_usual) or plane is None or system.dtype != np.float32:
        return False
    shares = ray_weights(plane)
    return (
        plane.views >= _FEWEST_VIEWS
        and directions_over_width(plane) >= _FEWEST_DIRECTIONS
        and _CELLS[0] <= Sampling.of(plane).cell <= _CELLS[1]
        and _has_every_direction(plane, shares)
        and all(np.mean(one.weights == 0) <= _MOST_DROPPED for one in samples)
        and not any(one.data[one.weights == 0].any() for one in samples)  # opaque rays
        and not any(_is_uneven(one, plane) for one in samples)
        and not any(_is_cut_off(one, plane, shares) for one in samples)
    )


def _rank(found: Found) -> float:
    kind = prior_named(found.prior)
    return found.error * (1 + _TEXTURE_HANDICAP * kind.texture - _HEAD_START * kind.sharpness)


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
) -> tuple[list[Found], list[Trial]]:
    upper = np.inf if options.upper is None else np.max(options.upper)
    box = np.float32(np.min(options.lower)), np.float32(upper)

    def attempt(prior: str, weight: float) -> Trial:
        if monitor.cancel.is_set():
            raise KeyboardInterrupt
        return patch.trial(prior, weight, _work(prior, weight, patch.peak), box)

    return search_downhill(attempt, guesses, _rank, finalists)


def _on_one_slice(
    whole: Patch, options: Options, monitor: Monitor
) -> tuple[list[Found], list[Trial]]:
    patch = whole.one_slice().cropped()
    guesses = []
    for name in [str(options.prior).removesuffix("-3d")] if options.prior else AUTO_PRIORS:
        prior = prior_named(name)
        factor = _FIRST_QUADRATIC_GUESS if prior.order else _FIRST_GUESS
        guesses.append((name, factor * prior.first_guess(patch.deviation)))
    ranked, trials = _searched(patch, guesses, len(guesses), options, monitor)
    nearest = min(ranked, key=lambda one: one.error)
    # An object that is best smoothed all over has no sharp edges to give a prior a head start.
    is_smooth = prior_named(nearest.prior).order and nearest.weight >= _SMOOTH
    return [nearest] if is_smooth else ranked, trials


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
    search = partial(_on_one_slice, options=options, monitor=monitor)
    found = in_threads(search, patches, threads, monitor.cancel)
    names = [ranked[0].prior for ranked, _ in found]
    ranked, tuning.trials = found[names.index(max(names, key=names.count))]
    prior = ranked[0].prior
    weight = np.exp(np.mean([np.log(one.weight) for (one, *_), _ in found if one.prior == prior]))
    if patches[0].stack is not None and (not options.prior or prior_named(options.prior).overlap):
        guesses = [(f"{one.prior}-3d", _SHARE_IN_3D * one.weight) for one in ranked[:_RIVALS]]
        if options.prior is None and not is_volume:
            guesses.append((prior, weight))
        ranked, trials = _searched(patches[0].cropped(), guesses, _RIVALS, options, monitor)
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
    patch_of = partial(Patch.of, seed=options.seed or 0)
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
    # Of a slice that is at hand with or without a search, so that both give one image.
    peak = (patches[0] if stack is None else patch_of(samples[0])).peak
    steps, relaxation, passes = _work(options.prior, options.prior_weight, peak)
    own = {"prior_steps": steps, "relaxation": relaxation, "prior_passes": passes}
    return options.changed(own | {"sweeps": _SWEEPS} | options.given())
