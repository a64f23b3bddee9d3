"""The part of a scan that settings are tried on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.projection.choice import traced_system
from artrecon.projection.systems import System, TracedSystem
from artrecon.solvers.options import Options
from artrecon.solvers.penalties import penalty_named
from artrecon.solvers.problem import across
from artrecon.solvers.proximal import TURN
from artrecon.solvers.run import Run
from artrecon.solvers.stopping import HELD_OUT_SHARE, noise_deviation

LARGEST_SEARCH = 330
"""Wider images are binned for the search, so that it takes less than the solve."""

_SPARE_WORK = 8e8
"""Rays times pixels across, over all sweeps: about half a second."""

_RUN = 8


@dataclass(frozen=True)
class Sample:
    """A slice, or a stack of them in lanes, with a weight for each reading.

    Attributes
    ----------
    fine : Sample or None
        What it was binned from.
    """

    system: System
    data: Array
    weights: Array
    fine: "Sample | None" = None

    def held(self, seed: int | None) -> tuple[Array, ...]:
        """Index the readings that candidates are scored on, as ``[run, ray]`` of neighbours.

        They are a tenth of all: others in each slice, but the same in whatever order the views are.
        """
        rays = self.system.by_view(np.arange(len(self.data)))
        geometry = self.system.geometry
        if geometry is not None:
            rays = rays[np.argsort(geometry.angles, kind="stable")]
        # One slice has too few runs to judge by, so there the rays are held out singly.
        is_deep = self.data.ndim == 2 or len(self.system.image_shape) == 3
        length = _RUN if is_deep and rays.shape[-1] >= 8 * _RUN else 1
        runs = rays[..., : rays.shape[-1] // length * length].reshape(-1, length)
        rng = np.random.default_rng([seed or 0, len(runs)])
        count = max(1, round(HELD_OUT_SHARE * len(runs)))
        lanes = np.arange(self.data[0].size)
        held = np.stack([runs[rng.permutation(len(runs))[:count]] for _ in lanes], axis=-1)
        return (held, lanes) if self.data.ndim == 2 else (held[..., 0],)

    def run(self, options: Options, lanes: int = 0) -> Run:
        """Start a run that never sees the held-out rays, perhaps in `lanes` copies."""
        b = np.broadcast_to(self.data, (lanes, len(self.data))).T if lanes else self.data
        weights = self.weights.copy()
        weights[self.held(options.seed)] = 0
        return Run(self.system, b, replace(options, weights=weights))

    def squared_errors(self, run: Run) -> Array:
        """Return the terms of a run's held-out error, as ``[term]`` or ``[copy, term]``.

        An image's error is that of its projections under the ramp filter, so each run of rays is
        split into cosines, and they count in proportion to their frequency.
        """
        from scipy.fft import dct

        held = self.held(run.options.seed)
        weights = (across(self.system.norms > 0, self.weights) * self.weights)[held]
        misfit = run.problem.misfit()[held].astype(np.float64).T * np.sqrt(weights.T)
        ramp = np.arange(held[0].shape[1])[:, None] + 0.4
        terms = dct(misfit, axis=-2, norm="ortho") ** 2 * (ramp / ramp.mean())
        copies = misfit.shape[: misfit.ndim - weights.ndim]
        return terms.reshape(*copies, -1) * (weights.size / max(1, int(np.count_nonzero(weights))))

    def _roughness(self, values: Array, order: int) -> float:
        """By how much differences along the detector exceed the noise's, as a share of those."""
        few = slice(None, None, 1 + len(values) // 200_000)
        data, own, kept = (
            self.system.by_view(one)[few] for one in (self.data, values, self.weights > 0)
        )
        differences = np.diff(np.where(kept, own, np.nan).astype(float), order)
        square = np.nanmean(differences**2) / math.comb(2 * order, order)
        return float(square / max(noise_deviation(data, kept) ** 2, 1e-9 * square, 1e-300) - 1)

    @cached_property
    def excess_sharpness(self) -> float:
        """The blur that would make a volume's readings as smooth as those of soft-edged voxels.

        Of what is rough in those, under a quarter is in the fourth differences.
        """
        if self.fine is not None:
            return self.fine.excess_sharpness
        if len(self.system.image_shape) < 3 or self.system.by_view(self.data).shape[-1] < 12:
            return 0.0
        second, fourth = (self._roughness(self.data, order) for order in (2, 4))
        return float(np.clip((fourth / second - 0.25) / 2.6, 0, 0.125)) if second > 1 else 0.0

    def unfitted_roughness(self, run: Run) -> float:
        """Return the share of the readings' roughness that a run leaves in its residual."""
        return self._roughness(run.problem.misfit(), 2) / max(self._roughness(self.data, 2), 1)

    def one_slice(self) -> "Sample":
        """Return the slice that shows the most."""
        if self.data.ndim == 1:
            return self
        lane = np.abs(self.data).sum(axis=0).argmax()
        return Sample(self.system, self.data[:, lane].copy(), self.weights[:, lane].copy())

    def cheap_sweeps(self, least: int, most: int, cost: float = 1) -> int:
        """Return as many sweeps as nobody would wait for, if each costs that many of one slice."""
        work = cost * self.system.shape[0] * self.system.image_shape[-1]
        work /= 1 if len(self.system.image_shape) < 3 else 2  # a volume is worth a longer wait
        return int(np.clip(_SPARE_WORK / work // TURN * TURN, least, most))

    def in_pixels(self, deviation: float) -> float:
        """Return what a sweep puts into a pixel, of errors of this size in the rays."""
        norms = self.system.norms
        return deviation * np.sqrt(np.count_nonzero(norms) / self.system.shape[1] / norms.mean())

    @cached_property
    def image_noise(self) -> float:
        """The noise that a sweep puts into a pixel: the scale of a variation's weight."""
        norms = self.system.norms
        geometry = self.system.geometry
        one = self.one_slice()
        level = np.abs(one.data).max() / np.sqrt(norms.max() * self.system.row_length / 2)
        sigma = 0.02 * np.sqrt(np.mean(np.square(one.data, dtype=np.float64)))
        if geometry is not None and geometry.detectors >= 12 and len(one.data) >= 100:
            sigma = noise_deviation(*map(self.system.by_view, (one.data, one.weights > 0)))
        # Even perfect data disagree with square pixels by a little.
        return float(np.hypot(self.in_pixels(sigma), 0.01 * level))

    def first_guess(self, prior: Any) -> float:
        """Return the weight to search around."""
        kind = penalty_named(prior)
        return 5.0**kind.order if kind.order else self.image_noise * kind.weight_scale / 2

    def least_weight(self, prior: Any, error: float) -> float:
        """Return the weight below which a prior would let a held-out `error` into the image.

        With many views and little noise, what square pixels cannot represent is the same in
        neighbouring rays, so fitting it predicts them well, and leaves ringing.
        """
        kind = penalty_named(prior)
        # Ringing is a texture, so in 2-D a prior for those gets no less than the others.
        own = kind if kind.is_3d else kind._replace(texture=0)
        scale = own.weight_scale * math.sqrt(self.density) / 3
        return 0.0 if kind.order else self.in_pixels(error) * scale

    @property
    def density(self) -> float:
        """The views as a share of those that sample the image fully, up to 1."""
        geometry = self.system.geometry
        return 1.0 if geometry is None else min(1.0, 0.7 * geometry.views / geometry.size)

    def unbinned_weight(self, prior: Any, weight: float) -> float:
        """Return the weight that does on the scan itself what `weight` does here."""
        if self.fine is None:
            return weight
        order = penalty_named(prior).order
        factor = _factor(self.fine.system)
        ratio = factor ** (2 * order) if order else self.fine.image_noise / self.image_noise
        return weight * ratio

    @cached_property
    def _coarse(self) -> "Sample | None":
        """The same with wider cells and fewer views, if it is large."""
        system = self.system
        factor = _factor(self.system)
        if factor == 1 or not isinstance(system, TracedSystem):
            return None
        fine = system.geometry
        lanes = self.data.shape[1:]
        geometry = fine.binned(factor)
        step = int(np.clip(fine.views // 120, 1, factor))
        views = np.argsort(fine.angles, kind="stable")[::step]
        geometry = geometry.with_views(views)
        frame = geometry.data_shape[1:]

        def summed(values: Array) -> Array:
            by_view = values.reshape(*fine.data_shape, *lanes)[views]
            for axis, count in enumerate(frame, 1):
                edges = np.arange(count) * factor
                by_view = np.add.reduceat(
                    by_view.take(range(count * factor), axis, mode="clip"), edges, axis
                )
            return by_view.reshape(-1, *lanes)

        weights = summed(self.weights)
        data = summed(self.data * self.weights) / np.where(weights > 0, weights, 1)
        coarse = traced_system(geometry, system.model, system.dtype).shared_by(system.threads)
        if system.stack is not None:
            coarse = coarse.stacked(*system.stack)
        # A copy, since a cycle would keep both in memory until it was collected.
        return Sample(coarse, data, weights / factor ** len(frame), replace(self))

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
        apart = len(data.T) // 2
        near, far = (
            np.median(np.mean(uniform_filter1d(data[:, n:] - data[:, :-n], 8, axis=0) ** 2, axis=0))
            for n in (1, apart)
        )
        middle = self.system.by_view(data[:, apart])
        noise = noise_deviation(middle) if middle.shape[-1] >= 12 else 0
        return bool(near < max(0.6 * far, 1.2 * 2 * noise**2 / 8))


def _factor(system: System) -> int:
    return math.ceil(system.image_shape[-1] / LARGEST_SEARCH)
