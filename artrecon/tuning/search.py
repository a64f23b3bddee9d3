"""Choosing a prior and its weight by the error on held-out rays.

On one slice, sixteen candidates run side by side in the vector lanes. After each round the lanes
are spread again, more finely, around the best ones, and go on from those images.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.kernels.simd.vectors import LANES
from artrecon.machine import in_threads
from artrecon.priors.lanes import Lanes
from artrecon.priors.table import prior_named
from artrecon.solvers.driver import Monitor
from artrecon.solvers.history import Trial
from artrecon.solvers.options import Options
from artrecon.solvers.run import Run
from artrecon.tuning.samples import Sample

_MOST_ROUNDS = 6
"""Enough to walk to a weight that is a thousand times the first guess."""

_FIRST_ROUND = 12, 24
_LATER_ROUNDS = 8
"""Sweeps: the least and the most from nothing, and those that go on from a neighbour's image."""

_COST_OF_LANES = 3
COST_OF_STACK = 4
"""Of a sweep on sixteen lanes, in sweeps of one slice; joining them costs a little more."""

IN_TURN = 8, 32
"""The least and the most sweeps of a candidate that runs by itself."""

_FIRST_SPAN = 20
_FIRST_QUADRATIC_SPAN = 2000
"""The first round's largest weight over its least. A quadratic prior's has no natural scale."""

_KEPT_PRIORS = 2
"""After a round, so that each has eight lanes: enough for a parabola through their errors."""

_AROUND_BEST = 2.4
"""The old spacings that a new grid spans: to the best weight's neighbours, and a little beyond."""

_STILL_LOOKING = 0.75
"""The power of its spacing that a grid keeps while the best weight lies at its end."""

_FINEST = 1.25
"""Weights that are closer than this give the same image."""

_FLAT = 2e-3
_NO_GAIN = 2e-4
"""As shares of the error: the range of a grid on which no weight matters, and a useless step."""

_STRIDE = 1.8
_FURTHEST = 12
"""The ratio of the steps downhill, and their number: a factor of a thousand."""

_FINALISTS = 3
"""Priors whose weights are all walked along, where sweeps cost next to nothing."""

_CLOSE = 0.02
"""So are those that come within this share of the best error, since a guess can cost as much."""

_HANDICAP = 0.0006
"""Held-out error for each unit of sharpness. Such a prior can invent edges that sparse rays do not
reveal, so it must predict them better. With more, it would lose objects that gain 2 dB by it."""

_SPARSE = 0.5
"""The density of views at which that handicap is full."""

_HEAD_START = 0.002
"""What it is given instead, where edges are too sharp for voxels and ring like a texture."""

_TEXTURE_HANDICAP = 0.005
"""The same for sparing textures. What is left of rings and of motion is one, and keeping it
predicts rays a little better; a real texture gains several times as much."""

_IMAGE_OVER_RAYS = 1.6
_IMAGE_OVER_RUNS = 1.1
"""Line integrals average fine-grained noise away, so the weight that predicts them best leaves
too much of it in the image; less so for runs of rays under the ramp filter, and for an object that
is itself a fine texture. These factors gave the best images of real and made-up objects, and a
little more for a prior that spares steep edges."""

_SHARPNESS_TO_DOUBLE = 11
"""The sharpness at which that little more would be as much again."""

_FINE_ENOUGH = 1.7
"""The ratio between neighbouring weights at which the error is flat enough to interpolate."""


def _image_factor(sample: Sample, prior: Any) -> float:
    kind = prior_named(prior)
    in_runs = sample.held(0)[0].shape[1] > 1
    factor = _IMAGE_OVER_RUNS if in_runs or kind.texture else _IMAGE_OVER_RAYS
    return factor * (1 + kind.sharpness / _SHARPNESS_TO_DOUBLE)


class Found(NamedTuple):
    """A prior, the weight with which it predicts the held-out rays best, and that error."""

    prior: Any
    weight: float
    error: float

    def rank(self, sample: Sample) -> float:
        """Return the error, with the handicaps of priors that spare steep edges or textures."""
        kind = prior_named(self.prior)
        for_edges = _HANDICAP * min(1.0, (1 - sample.density) / _SPARSE)
        if sample.excess_sharpness:
            for_edges = -_HEAD_START
        return self.error * (1 + for_edges * kind.sharpness + _TEXTURE_HANDICAP * kind.texture)

    def keeps_ringing(self, sample: Sample) -> bool:
        """Whether it spares textures or edges on dense, clean data, whose ringing is both."""
        is_weak = self.weight < sample.least_weight(self.prior, self.error)
        kind = prior_named(self.prior)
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
        """The bottom of a parabola through the errors, which may lie just inside the grid's end."""
        lowest = int(errors.argmin())
        on_grid = Found(self.prior, float(self.weights[lowest]), float(errors[lowest]))
        if self.count < 3 or not np.isfinite(errors).all():
            return on_grid
        place = int(np.clip(lowest, 1, self.count - 2))
        low, here, high = errors[place - 1 : place + 2]
        bend = low - 2 * here + high
        if abs(low - high) >= 2 * bend:
            return on_grid
        shift = 0.5 * (low - high) / bend
        error = min(on_grid.error, float(here - 0.125 * (low - high) * shift))
        return Found(self.prior, float(self.weights[place] * self.ratio**shift), error)


def _lanes_for_each(priors: list[str]) -> list[int]:
    return [len(part) for part in np.array_split(np.arange(LANES), len(priors))]


def _first_grids(sample: Sample, priors: list[str]) -> list[_WeightGrid]:
    spans = {
        prior: _FIRST_QUADRATIC_SPAN if prior_named(prior).order else _FIRST_SPAN
        for prior in priors
    }
    return [
        _WeightGrid(prior, sample.first_guess(prior), spans[prior] ** (1 / (count - 1)), count)
        for prior, count in zip(priors, _lanes_for_each(priors), strict=True)
    ]


def _next_grids(
    sample: Sample, grids: list[_WeightGrid], errors: list[Array]
) -> tuple[list[_WeightGrid], Array]:
    """Keep the best two priors, closing in on their best weights; and name each lane's parent."""
    starts = np.cumsum([0] + [grid.count for grid in grids])
    kept = sorted(range(len(grids)), key=lambda n: grids[n].best(errors[n]).rank(sample))
    kept = kept[:_KEPT_PRIORS]
    new = []
    parents = []
    for place, count in zip(
        kept, _lanes_for_each([grids[place].prior for place in kept]), strict=True
    ):
        old = grids[place]
        weight = old.best(errors[place]).weight
        bracketed = old.turns(errors[place])
        ratio = old.ratio ** (_AROUND_BEST / (count - 1) if bracketed else _STILL_LOOKING)
        new.append(_WeightGrid(old.prior, weight, max(ratio, _FINEST), count))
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
    assert isinstance(run.prior, Lanes)
    for number in range(_MOST_ROUNDS):
        sweeps = _LATER_ROUNDS if number else sample.cheap_sweeps(*_FIRST_ROUND, _COST_OF_LANES)
        totals = _errors(sample, run, sweeps, monitor)
        trials += map(Trial, names, weights.tolist(), totals.tolist(), [run.sweeps] * LANES)
        errors = np.split(totals, np.cumsum([grid.count for grid in grids])[:-1])
        ranked = sorted(
            zip(grids, errors, strict=True), key=lambda pair: pair[0].best(pair[1]).rank(sample)
        )
        latest = [grid.best(own) for grid, own in ranked]
        found = latest + [one for one in found if one.prior not in names]
        winner, own = ranked[0]
        weight = found[0].weight
        fine = winner.ratio <= _FINE_ENOUGH ** max(1, prior_named(winner.prior).order)
        flat = np.ptp(own) <= _FLAT * own.min()
        too_weak = own.argmin() == 0 and weight < sample.least_weight(winner.prior, own.min())
        if number and ((fine and winner.turns(own)) or flat or too_weak):
            break
        grids, parents = _next_grids(sample, grids, errors)
        names, weights = _candidates(grids)
        run.copy_lanes(parents)
        run.prior.assign([prior_named(name) for name in names], weights)
    return found, trials


def _trial(sample: Sample, options: Options, sweeps: int, monitor: Monitor) -> Trial:
    run = sample.run(options)
    error = float(_errors(sample, run, sweeps, monitor))
    return Trial(str(prior_named(options.prior)), options.prior_weight, error, run.sweeps)


def early_leader(
    sample: Sample, options: Options, guesses: list[tuple[str, float]], monitor: Monitor
) -> tuple[Found, list[Trial]]:
    """Return the prior that leads at its guess, after the fewest sweeps that tell anything."""
    trials = [
        _trial(sample, replace(options, prior=prior, prior_weight=weight), IN_TURN[0], monitor)
        for prior, weight in guesses
    ]
    found = (Found(trial.prior, trial.weight, trial.error) for trial in trials)
    return min(found, key=lambda one: one.rank(sample)), trials


def search_downhill(
    attempt: Callable[[Any, float], Trial],
    guesses: list[tuple[Any, float]],
    rank: Callable[[Found], float],
    finalists: int,
    threads: int = 1,
) -> tuple[list[Found], list[Trial]]:
    """Try each prior at its guess, then walk downhill along the weights of the best few.

    Return those from best to worst, and every trial.
    """
    trials = [list[Trial]() for _ in guesses]
    priors = [prior for prior, _ in guesses]

    def grid(number: int, place: int) -> _WeightGrid:
        prior, guess = guesses[number]
        ratio = _STRIDE ** max(1, prior_named(prior).order)
        return _WeightGrid(prior, guess * ratio**place, ratio, 3)

    @cache
    def at(number: int, place: int) -> float:
        trials[number].append(attempt(priors[number], grid(number, place).middle))
        return trials[number][-1].error

    def downhill(number: int) -> Found:
        place = 0
        for way in (-1, 1):
            while abs(place) < _FURTHEST and at(number, place + way) < (1 - _NO_GAIN) * at(
                number, place
            ):
                place += way
        return grid(number, place).best(np.array([at(number, place + way) for way in (-1, 0, 1)]))

    numbers = range(len(priors))
    firsts = in_threads(lambda n: rank(Found(priors[n], 0, at(n, 0))), numbers, threads)
    close = sum(error <= (1 + _CLOSE) * min(firsts) for error in firsts)
    leaders = sorted(numbers, key=firsts.__getitem__)[: max(finalists, close)]
    found = in_threads(downhill, leaders, threads)
    return sorted(found, key=rank), [trial for own in trials for trial in own]


def search_in_turn(
    sample: Sample, options: Options, guesses: list[tuple[Any, float]], monitor: Monitor
) -> tuple[Found, list[Trial]]:
    """Search where no lanes are free: on a stack or a volume, or with the user's own prior."""
    sweeps = sample.cheap_sweeps(*IN_TURN, COST_OF_STACK)

    def attempt(prior: Any, weight: float) -> Trial:
        return _trial(sample, replace(options, prior=prior, prior_weight=weight), sweeps, monitor)

    finalists = _FINALISTS if sweeps == IN_TURN[1] else 1
    found, trials = search_downhill(attempt, guesses, lambda one: one.rank(sample), finalists)
    return found[0], trials
