"""Choosing a prior and its weight by the error on held-out rays.

On one slice, sixteen candidates run side by side in the vector lanes. After each round the lanes
are spread again, more finely, around the best ones, and go on from those images.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.kernels.vectors import LANES
from artrecon.solvers.driver import Monitor
from artrecon.solvers.history import Trial
from artrecon.solvers.options import Options
from artrecon.solvers.penalties import penalty_named
from artrecon.solvers.priors import Prior
from artrecon.solvers.run import Run
from artrecon.solvers.samples import Sample

_MOST_ROUNDS = 6
_IMAGE_OVER_RAYS = 1.6
_IMAGE_OVER_RUNS = 1.1
"""Line integrals average fine-grained noise away, so the weight that predicts them best leaves
too much of it in the image; less so for runs of rays under the ramp filter. These factors gave the
best images of real and made-up objects, and a little more for a prior that spares steep edges."""

_FINE_ENOUGH = 1.7
"""The ratio between neighbouring weights at which the error is flat enough to interpolate."""


def _image_factor(sample: Sample, prior: Any) -> float:
    factor = _IMAGE_OVER_RUNS if sample.held(0)[0].shape[1] > 1 else _IMAGE_OVER_RAYS
    return factor * (1 + penalty_named(prior).sharpness / 11)


class Found(NamedTuple):
    """A prior, the weight with which it predicts the held-out rays best, and that error."""

    prior: Any
    weight: float
    error: float

    def rank(self, sample: Sample) -> float:
        """The error, with a handicap for sparing steep edges: sparse rays miss false ones.

        It turns into a head start if the edges are too sharp for voxels, and ring like a texture.
        """
        unseen = -1.4 if sample.excess_sharpness else min(1.0, 2 * (1 - sample.density))
        return self.error * (1 + 0.0014 * unseen * penalty_named(self.prior).sharpness)

    def keeps_ringing(self, sample: Sample) -> bool:
        """Whether it spares textures or edges on dense, clean data, whose ringing is both."""
        is_weak = self.weight < sample.least_weight(self.prior, self.error)
        kind = penalty_named(self.prior)
        return bool((kind.texture or kind.sharpness) and sample.density == 1 and is_weak)

    def for_image(self, sample: Sample) -> float:
        """Return the weight that gives the best image, on the scan itself."""
        factor = _image_factor(sample, self.prior)
        least = sample.least_weight(self.prior, self.error)
        return sample.unbinned_weight(self.prior, max(factor * self.weight, least))


@dataclass(frozen=True)
class _WeightGrid:
    """Weights of one prior, each `ratio` times the last."""

    prior: str
    middle: float
    ratio: float
    count: int

    @property
    def weights(self) -> Array:
        return self.middle * self.ratio ** (np.arange(self.count) - (self.count - 1) / 2)

    def turns(self, errors: Array) -> bool:
        return 0 < int(errors.argmin()) < self.count - 1

    def best(self, errors: Array) -> Found:
        """The bottom of a parabola through the errors."""
        place = int(errors.argmin())
        if not self.turns(errors) or not np.isfinite(errors).all():
            return Found(self.prior, float(self.weights[place]), float(errors[place]))
        low, here, high = errors[place - 1 : place + 2]
        shift = 0.5 * (low - high) / (low - 2 * here + high) if low + high > 2 * here else 0
        weight = float(self.weights[place] * self.ratio**shift)
        return Found(self.prior, weight, float(here - 0.125 * (low - high) * shift))


def _lanes_for_each(priors: list[str]) -> list[int]:
    return [len(part) for part in np.array_split(np.arange(LANES), len(priors))]


def _first_grids(sample: Sample, priors: list[str]) -> list[_WeightGrid]:
    # A quadratic prior's weight has no natural scale, so it needs the wider net.
    spans = {prior: 2000 if penalty_named(prior).order else 20 for prior in priors}
    return [
        _WeightGrid(prior, sample.first_guess(prior), spans[prior] ** (1 / (count - 1)), count)
        for prior, count in zip(priors, _lanes_for_each(priors), strict=True)
    ]


def _next_grids(
    sample: Sample, grids: list[_WeightGrid], errors: list[Array]
) -> tuple[list[_WeightGrid], Array]:
    """Keep the best two priors, closing in on their best weights; and name each lane's parent."""
    starts = np.cumsum([0] + [grid.count for grid in grids])
    kept = sorted(range(len(grids)), key=lambda n: grids[n].best(errors[n]).rank(sample))[:2]
    new = []
    parents = []
    for place, count in zip(
        kept, _lanes_for_each([grids[place].prior for place in kept]), strict=True
    ):
        old = grids[place]
        weight = old.best(errors[place]).weight
        bracketed = old.turns(errors[place])
        ratio = old.ratio ** (2.4 / (count - 1) if bracketed else 0.75)
        new.append(_WeightGrid(old.prior, weight, max(ratio, 1.25), count))
        nearest = np.abs(np.log(new[-1].weights[:, None] / old.weights)).argmin(axis=1)
        parents.append(starts[place] + nearest)
    return new, np.concatenate(parents)


def _candidates(grids: list[_WeightGrid]) -> tuple[list[str], Array]:
    names = [grid.prior for grid in grids for _ in range(grid.count)]
    return names, np.concatenate([grid.weights for grid in grids])


def _errors(sample: Sample, run: Run, sweeps: int, monitor: Monitor) -> Array:
    for _ in run.in_bursts(sweeps * run.step.length):
        if monitor.cancel.is_set():
            raise KeyboardInterrupt
    return np.nan_to_num(np.sqrt(sample.squared_errors(run).mean(axis=-1)), nan=np.inf)


def search_side_by_side(
    sample: Sample, options: Options, priors: list[str], monitor: Monitor
) -> tuple[list[Found], list[Trial]]:
    """Search on one slice. Return the priors from best to worst, and every trial."""
    grids = _first_grids(sample, priors)
    trials = list[Trial]()
    found = list[Found]()
    names, weights = _candidates(grids)
    run = sample.run(replace(options, prior=names, prior_weight=weights), LANES)
    assert isinstance(run.prior, Prior)
    for number in range(_MOST_ROUNDS):
        totals = _errors(sample, run, 8 if number else sample.cheap_sweeps(12, 24, 3), monitor)
        trials += map(Trial, names, weights.tolist(), totals.tolist(), [run.sweeps] * LANES)
        errors = np.split(totals, np.cumsum([grid.count for grid in grids])[:-1])
        ranked = sorted(
            zip(grids, errors, strict=True), key=lambda pair: pair[0].best(pair[1]).rank(sample)
        )
        latest = [grid.best(own) for grid, own in ranked]
        found = latest + [one for one in found if one.prior not in names]
        winner, own = ranked[0]
        weight = found[0].weight
        fine = winner.ratio <= _FINE_ENOUGH ** max(1, penalty_named(winner.prior).order)
        flat = np.ptp(own) <= 2e-3 * own.min()
        too_weak = own.argmin() == 0 and weight < sample.least_weight(winner.prior, own.min())
        if number and ((fine and winner.turns(own)) or flat or too_weak):
            break
        grids, parents = _next_grids(sample, grids, errors)
        names, weights = _candidates(grids)
        run.copy_lanes(parents)
        run.prior.assign(names, weights)
    return found, trials


def search_in_turn(
    sample: Sample, options: Options, guesses: dict[Any, float], monitor: Monitor, known: Any = None
) -> tuple[Found, list[Trial]]:
    """Try each prior at its guess, then walk downhill along the weights of the best, or best few.

    This is for what leaves no lanes free: a stack, a volume, or the user's own function. The
    guess for a `known` prior was searched for already; on a large scan, an early lead wins.
    """
    trials = list[Trial]()
    sweeps = sample.cheap_sweeps(8, 32, 4)

    @cache
    def error(prior: Any, weight: float, sweeps: int) -> float:
        run = sample.run(replace(options, prior=prior, prior_weight=weight))
        value = float(_errors(sample, run, sweeps, monitor))
        trials.append(Trial(getattr(prior, "__name__", str(prior)), weight, value, run.sweeps))
        return value

    def grid(prior: Any, place: int) -> _WeightGrid:
        ratio = 1.8 ** max(1, penalty_named(prior).order)
        return _WeightGrid(prior, guesses[prior] * ratio**place, ratio, 3)

    def at(prior: Any, place: int) -> float:
        return error(prior, grid(prior, place).middle, sweeps)

    def downhill(prior: Any) -> Found:
        place = 0
        for way in (-1, 1):
            while abs(place) < 12 and at(prior, place + way) < (1 - 2e-4) * at(prior, place):
                place += way
        return grid(prior, place).best(np.array([at(prior, place + way) for way in (-1, 0, 1)]))

    if known in guesses and sample.fine is not None:
        early = (Found(prior, weight, error(prior, weight, 8)) for prior, weight in guesses.items())
        if (leader := min(early, key=lambda one: one.rank(sample))).prior == known:
            return leader, trials
    ranked = sorted(guesses, key=lambda prior: Found(prior, 0, at(prior, 0)).rank(sample))
    found = map(downhill, ranked[: 3 if sweeps == 32 else 1])
    return min(found, key=lambda one: one.rank(sample)), trials
