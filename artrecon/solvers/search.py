"""Choosing a prior and its weight by the error on held-out rays.

Sixteen candidates run side by side in the vector lanes. After each round the lanes are spread
again, more finely, around the best ones, and go on from those images rather than from nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from artrecon.arrays import Array
from artrecon.kernels.vectors import LANES
from artrecon.projection.systems import System
from artrecon.solvers.driver import Monitor
from artrecon.solvers.history import Trial
from artrecon.solvers.options import Options
from artrecon.solvers.priors import penalty_named
from artrecon.solvers.run import Run
from artrecon.solvers.stopping import held_out_rows, noise_deviation

_FIRST_ROUND, _LATER_ROUNDS, _MOST_ROUNDS = 12, 8, 6
_IMAGE_OVER_RAYS = 1.8
"""Line integrals average fine-grained noise away, so the weight that predicts them best leaves
too much of it in the image. Over varied objects and scans the best image came at 1.5 to 2.3 times
that weight."""

_FINE_ENOUGH = 1.7
"""The ratio between neighbouring weights at which the error is flat enough to interpolate."""


@dataclass(frozen=True)
class TuningSlice:
    """A slice to tune on, with a weight for each row."""

    system: System
    data: Array
    weights: Array

    def held(self, seed: int | None) -> Array:
        """Mark the rays that candidates are scored on."""
        return held_out_rows(self.system, seed) & (self.system.norms > 0) & (self.weights > 0)

    def run(self, options: Options, lanes: tuple[int, ...] = ()) -> Run:
        """Start a run that never sees the held-out rays."""
        b = np.broadcast_to(self.data, (*lanes, len(self.data))).T
        return Run(
            self.system, b, replace(options, weights=self.weights * ~self.held(options.seed))
        )

    def squared_errors(self, run: Run) -> Array:
        """Return a run's weighted squared error, ``[held-out ray]`` or ``[lane, held-out ray]``."""
        held = self.held(run.options.seed)
        return run.problem.misfit()[held].astype(np.float64).T ** 2 * self.weights[held]

    def in_pixels(self, deviation: float) -> float:
        """Return what a sweep puts into a pixel, of errors of this size in the rays."""
        norms = self.system.norms
        return deviation * np.sqrt(np.count_nonzero(norms) / self.system.shape[1] / norms.mean())

    def image_noise(self) -> float:
        """Estimate the noise that a sweep puts into a pixel: the scale of a variation's weight."""
        norms, geometry = self.system.norms, self.system.geometry
        level = np.abs(self.data).max() / np.sqrt(norms.max() * self.system.row_length / 2)
        sigma = 0.02 * np.sqrt(np.mean(np.square(self.data, dtype=np.float64)))
        if geometry is not None and geometry.detectors >= 12 and len(self.data) >= 100:
            sigma = noise_deviation(*map(self.system.by_view, (self.data, self.weights > 0)))
        # Even perfect data disagree with square pixels by a little.
        return float(np.hypot(self.in_pixels(sigma), 0.01 * level))

    def first_guess(self, prior: str) -> float:
        """Return the weight to search around."""
        kind = penalty_named(prior)
        if kind.order:
            return 5.0**kind.order
        return self.image_noise() * kind.weight_scale

    def least_weight(self, prior: str, error: float) -> float:
        """Return the weight below which a prior would let a held-out `error` into the image.

        With many views and little noise, what square pixels cannot represent is the same in
        neighbouring rays, so fitting it predicts them well, and leaves ringing.
        """
        kind = penalty_named(prior)
        return 0.0 if kind.order else self.in_pixels(error) * kind.weight_scale / 3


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

    def best(self, errors: Array) -> tuple[float, bool]:
        """The weight at the bottom of a parabola through the errors, and whether they turn."""
        place = int(errors.argmin())
        if place in (0, self.count - 1):
            return float(self.weights[place]), False
        low, here, high = errors[place - 1 : place + 2]
        shift = 0.5 * (low - high) / (low - 2 * here + high) if low + high > 2 * here else 0
        return float(self.weights[place] * self.ratio**shift), True


def _lanes_for_each(priors: list[str]) -> list[int]:
    return [len(part) for part in np.array_split(np.arange(LANES), len(priors))]


def _first_grids(sample: TuningSlice, priors: list[str]) -> list[_WeightGrid]:
    # A quadratic prior's weight has no natural scale, so it needs the wider net.
    spans = {prior: 4000 if penalty_named(prior).order else 60 for prior in priors}
    return [
        _WeightGrid(prior, sample.first_guess(prior), spans[prior] ** (1 / (count - 1)), count)
        for prior, count in zip(priors, _lanes_for_each(priors), strict=True)
    ]


def _next_grids(grids: list[_WeightGrid], errors: list[Array]) -> tuple[list[_WeightGrid], Array]:
    """Keep the best two priors, closing in on their best weights; and name each lane's parent."""
    starts = np.cumsum([0] + [grid.count for grid in grids])
    kept = sorted(range(len(grids)), key=lambda place: errors[place].min())[:2]
    new, parents = [], []
    for place, count in zip(
        kept, _lanes_for_each([grids[place].prior for place in kept]), strict=True
    ):
        old = grids[place]
        weight, bracketed = old.best(errors[place])
        ratio = old.ratio ** (2.4 / (count - 1) if bracketed else 0.75)
        new.append(_WeightGrid(old.prior, weight, max(ratio, 1.25), count))
        nearest = np.abs(np.log(new[-1].weights[:, None] / old.weights)).argmin(axis=1)
        parents.append(starts[place] + nearest)
    return new, np.concatenate(parents)


def _candidates(grids: list[_WeightGrid]) -> tuple[list[str], Array]:
    names = [grid.prior for grid in grids for _ in range(grid.count)]
    return names, np.concatenate([grid.weights for grid in grids])


def search(
    sample: TuningSlice, options: Options, priors: list[str], monitor: Monitor
) -> tuple[str, float, list[Trial]]:
    """Return the prior and weight to use, and every trial."""
    grids, trials = _first_grids(sample, priors), list[Trial]()
    names, weights = _candidates(grids)
    run = sample.run(replace(options, prior=names, prior_weight=weights), (LANES,))  # type: ignore[arg-type]
    assert run.prior is not None
    for number in range(_MOST_ROUNDS):
        for _ in run.in_bursts((_LATER_ROUNDS if number else _FIRST_ROUND) * run.step.length):
            if monitor.cancel.is_set():
                raise KeyboardInterrupt
        totals = np.nan_to_num(np.sqrt(sample.squared_errors(run).mean(axis=1)), nan=np.inf)
        trials += map(Trial, names, weights.tolist(), totals.tolist(), [run.sweeps] * LANES)
        errors = np.split(totals, np.cumsum([grid.count for grid in grids])[:-1])
        place = int(np.argmin([part.min() for part in errors]))
        winner = grids[place]
        weight, bracketed = winner.best(errors[place])
        flat = np.ptp(errors[place]) <= 2e-3 * errors[place].min()
        fine = bracketed and winner.ratio <= _FINE_ENOUGH ** max(
            1, penalty_named(winner.prior).order
        )
        least = sample.least_weight(winner.prior, float(errors[place].min()))
        if number and (fine or flat or (errors[place].argmin() == 0 and weight < least)):
            break
        grids, parents = _next_grids(grids, errors)
        names, weights = _candidates(grids)
        run.copy_lanes(parents)
        run.prior.assign(names, weights)
    return winner.prior, max(_IMAGE_OVER_RAYS * weight, least), trials
