"""The part of a scan that settings are tried on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.geometry import order_by_angle
from artrecon.priors.base import TURN
from artrecon.priors.table import prior_named
from artrecon.projection.binning import binned_scan
from artrecon.projection.choice import traced_system
from artrecon.projection.noise_level import FEWEST_CELLS, image_noise, in_pixels, noise_deviation
from artrecon.projection.systems import System
from artrecon.projection.traced import TracedSystem
from artrecon.solvers.options import Options
from artrecon.solvers.problem import across
from artrecon.solvers.run import Run
from artrecon.tuning import held_out

LARGEST_SEARCH = 330
"""Wider images are binned for the search, so that it takes less than the solve."""

_POWER_OF_BINNING = 0.75
"""Of the factor, by which a slice's weight exceeds the binned one's. The noise in a pixel grows
with the power ½, and the weight that smooths broad features alike with 1; in a volume both do."""

_VIEWS_TO_FILL = 0.7
"""Pixels across for each view, at which rays miss nothing that a prior could invent."""

_SPARE_WORK = 8e8
"""Rays times pixels across, over all sweeps: about half a second."""

_MEAN_FREQUENCY = 0.4
"""What a run's mean counts as, among its cosines: it stands for all waves longer than the run."""

_ENOUGH_RAYS = 200_000
"""Of a large scan, so many tell its roughness."""

_SOFT_EDGES = 0.25
"""Of what is rough in the readings of soft-edged voxels, at most this is in fourth differences."""

_SHARPNESS_FOR_BLUR = 2.6
"""By how much that share falls for each unit of blur."""

MOST_BLUR = 0.125
"""It gives rays without width the profile of a cell, which is as sharp as data can be."""

_ALIKE = 0.8
"""The correlation of neighbouring slices' finest details, from which they err alike."""

_ERROR_LET_IN = 3
"""A weight of a third of a held-out error keeps that error out of a fully sampled image."""

_SMOOTHED_OVER = 8
"""Cells over which two slices' difference is averaged, so that the noise hides less of it."""

_NEARER = 0.6
_ONLY_NOISE = 1.2
"""Related neighbours differ by under the first share of what far slices do, or by under the second
of what their noise explains."""


class Unbinned(NamedTuple):
    """What a binned sample must know of the one that it was made from."""

    factor: int
    view_step: int
    excess_sharpness: float


@dataclass(frozen=True)
class Sample:
    """A slice, or a stack of them in lanes, with a weight for each reading.

    Attributes
    ----------
    fine : Unbinned or None
        What it was binned from.
    """

    system: System
    data: Array
    weights: Array
    fine: Unbinned | None = None

    def held(self, seed: int | None) -> tuple[Array, ...]:
        """Index the readings that candidates are scored on, as ``[run, ray]`` of neighbours.

        They are the same in whatever order the views are. Each slice has its own, unless the slices
        `err_alike`: an image could then predict one's rays by fitting its neighbours' errors.
        """
        seed = seed or 0
        rays = self.system.by_view(np.arange(len(self.data)))
        geometry = self.system.geometry
        if geometry is not None:
            rays = rays[order_by_angle(geometry.angles)]
        if self.data.ndim == 2:
            lanes = self.data.shape[1]
            return held_out.of_stack(rays, lanes, seed, alike=self.err_alike), np.arange(lanes)
        if len(self.system.image_shape) == 3:
            return (held_out.of_volume(rays, seed, alike=self.err_alike),)
        return (held_out.of_slice(rays, seed),)

    def run(self, options: Options, lanes: int = 0) -> Run:
        """Start a run that never sees the held-out rays, perhaps in `lanes` copies."""
        b = np.broadcast_to(self.data, (lanes, len(self.data))).T if lanes else self.data
        weights = self.weights.copy()
        weights[self.held(options.seed)] = 0
        return Run(self.system, b, replace(options, weights=weights))

    def run_on_all(self, options: Options) -> Run:
        """Start a run that sees every ray."""
        return Run(self.system, self.data, replace(options, weights=self.weights))

    def squared_errors(self, run: Run) -> Array:
        """Return the terms of a run's held-out error, as ``[term]`` or ``[copy, term]``.

        An image's error is that of its projections under the ramp filter, so each run of rays is
        split into cosines, and they count in proportion to their frequency.
        """
        from scipy.fft import dct

        held = self.held(run.options.seed)
        weights = (across(self.system.norms > 0, self.weights) * self.weights)[held]
        misfit = run.problem.misfit()[held].astype(np.float64).T * np.sqrt(weights.T)
        ramp = np.arange(held[0].shape[1])[:, None] + _MEAN_FREQUENCY
        terms = dct(misfit, axis=-2, norm="ortho") ** 2 * (ramp / ramp.mean())
        copies = misfit.shape[: misfit.ndim - weights.ndim]
        return terms.reshape(*copies, -1) * (weights.size / max(1, int(np.count_nonzero(weights))))

    def _few_views(self, values: Array) -> Array:
        return self.system.by_view(values)[:: 1 + len(values) // _ENOUGH_RAYS]

    @cached_property
    def _noise(self) -> float:
        return noise_deviation(self._few_views(self.data), self._few_views(self.weights) > 0)

    def _roughness(self, values: Array, order: int) -> float:
        """By how much differences along the detector exceed the noise's, as a share of those."""
        known = np.where(self._few_views(self.weights) > 0, self._few_views(values), np.nan)
        square = np.nanmean(np.diff(known.astype(float), order) ** 2) / math.comb(2 * order, order)
        rounding = max(1e-9 * square, 1e-300)
        return float(square / max(self._noise**2, rounding) - 1)

    @cached_property
    def excess_sharpness(self) -> float:
        """The blur that would make the readings as smooth as those of soft-edged voxels."""
        if self.fine is not None:
            return self.fine.excess_sharpness
        if self.data.ndim == 2:
            return self.one_slice().excess_sharpness
        if self.system.by_view(self.data).shape[-1] < FEWEST_CELLS:
            return 0.0
        second, fourth = (self._roughness(self.data, order) for order in (2, 4))
        if second <= 1:  # the noise is rougher than the object
            return 0.0
        return float(np.clip((fourth / second - _SOFT_EDGES) / _SHARPNESS_FOR_BLUR, 0, MOST_BLUR))

    @cached_property
    def err_alike(self) -> bool:
        """Whether neighbouring slices share what no voxels can fit: sharp edges, or their noise."""
        if self.excess_sharpness:
            return True
        known = np.where(self.weights > 0, self.data, np.nan)
        if self.data.ndim == 2:
            count = None if self.system.stack is None else self.system.stack.slices
            views = np.stack([self._few_views(one) for one in known.T[:count]], axis=1)
        else:
            views = self._few_views(known)
        finest = np.diff(views.astype(float), 4)
        products = finest[:, 1:] * finest[:, :-1]
        squares = finest[:, 1:][np.isfinite(products)] ** 2
        return bool(np.nansum(products) > _ALIKE * squares.sum())

    def unfitted_roughness(self, run: Run) -> float:
        """Return the share of the readings' roughness that a run leaves in its residual."""
        return self._roughness(run.problem.misfit(), 2) / max(self._roughness(self.data, 2), 1)

    def unfitted_aliases(self, run: Run) -> float:
        """Return by how much a run's residual is finer than white noise, in the noise's power."""
        misfit = run.problem.misfit()
        return self._roughness(misfit, 4) - self._roughness(misfit, 2)

    def one_slice(self) -> "Sample":
        """Return the slice that shows the most."""
        if self.data.ndim == 1:
            return self
        lane = np.abs(self.data).sum(axis=0).argmax()
        return Sample(self.system, self.data[:, lane].copy(), self.weights[:, lane].copy())

    def cheap_sweeps(self, least: int, most: int, cost: float = 1) -> int:
        """Return as many sweeps as nobody would wait for, if each costs that many of one slice."""
        work = cost * self.system.shape[0] * max(self.system.image_shape[-2:])
        work /= 1 if len(self.system.image_shape) < 3 else 2  # a volume is worth a longer wait
        return int(np.clip(_SPARE_WORK / work // TURN * TURN, least, most))

    @cached_property
    def image_noise(self) -> float:
        """The noise that a sweep puts into a pixel."""
        one = self.one_slice()
        return image_noise(self.system, one.data, one.weights > 0)

    def first_guess(self, prior: Any) -> float:
        """Return the weight to search around."""
        return prior_named(prior).first_guess(self.image_noise)

    def least_weight(self, prior: Any, error: float) -> float:
        """Return the weight below which a prior would let a held-out `error` into the image.

        With many views and little noise, what square pixels cannot represent is the same in
        neighbouring rays, so fitting it predicts them well, and leaves ringing.
        """
        kind = prior_named(prior)
        if kind.order:
            return 0.0
        # Ringing is a texture, so in 2-D a prior for those gets no less than the others.
        scale = kind.weight_scale if kind.overlap else kind.weight_scale / (1 - kind.texture / 2)
        return in_pixels(self.system, error) * scale * math.sqrt(self.density) / _ERROR_LET_IN

    @property
    def density(self) -> float:
        """The views as a share of those that sample the image fully, up to 1."""
        geometry = self.system.geometry
        if geometry is None:
            return 1.0
        return min(1.0, _VIEWS_TO_FILL * geometry.views / geometry.grid.longest_side)

    def unbinned_weight(self, prior: Any, weight: float) -> float:
        """Return the weight that does on the scan itself what `weight` does here."""
        if self.fine is None:
            return weight
        if order := prior_named(prior).order:
            return weight * self.fine.factor ** (2 * order)
        # The noise is not measured for this, since binned edges are as rough as noise.
        power = 1 if len(self.system.image_shape) == 3 else _POWER_OF_BINNING
        return weight * self.fine.factor**power * math.sqrt(self.fine.view_step)

    @cached_property
    def _coarse(self) -> "Sample | None":
        """The same with wider cells and fewer views, if it is large."""
        system = self.system
        factor = _factor(self.system)
        if factor == 1 or not isinstance(system, TracedSystem):
            return None
        geometry, data, weights, step = binned_scan(
            system.geometry, self.data, self.weights, factor
        )
        coarse = traced_system(geometry, system.model, system.dtype).shared_by(system.threads)
        if system.stack is not None:
            coarse = coarse.stacked(*system.stack)
        origin = Unbinned(factor, step, self.excess_sharpness)
        return Sample(coarse, data, weights, origin)

    def binned(self, options: Options) -> tuple["Sample", Options]:
        """Return a sample that is small enough to search on, and options to fit."""
        from skimage.transform import resize

        if self._coarse is None:
            return self, options
        fine = self.system.image_shape
        coarse = self._coarse.system.image_shape
        images = {
            name: resize(np.reshape(value, fine).astype(float), coarse, order=0)
            for name in ("x0", "lower", "upper", "support")
            if np.size(value := getattr(options, name)) > 1
        }
        return self._coarse, replace(options, control=None, **images)

    def slices_are_related(self) -> bool:
        """Whether neighbouring slices differ by only their noise, or by less than others do."""
        from scipy.ndimage import uniform_filter1d

        assert self.system.stack is not None
        data = self.data[:, : self.system.stack.slices] / np.abs(self.data).max()
        views = np.stack([self.system.by_view(one) for one in data.T], axis=-1)
        smooth = uniform_filter1d(views, _SMOOTHED_OVER, axis=1)

        def power(values: Array) -> float:
            return float(np.median(np.mean(values**2, axis=(0, 1))))

        apart = len(data.T) // 2
        near = np.diff(smooth)
        far = smooth[..., apart:] - smooth[..., :-apart]
        # From view to view, since a scintillator or a resampling joins the noise of nearby cells.
        noise = power(np.diff(near, axis=0)) / 2 if len(near) > 1 else 0
        return power(near) < max(_NEARER * power(far), _ONLY_NOISE * noise)


def _factor(system: System) -> int:
    return math.ceil(max(system.image_shape[-2:]) / LARGEST_SEARCH)
