"""Sweeps that take all rays at once: a filtered back-projection of the misfit, then a prior."""

import math
from functools import partial

import numpy as np

from artrecon.arrays import Array, Box
from artrecon.corrections.filters import interpolate_gaps
from artrecon.errors import InputError
from artrecon.kernels.simd.vectors import LANES
from artrecon.machine import in_threads
from artrecon.priors.base import Effort
from artrecon.priors.denoising import Sampling, Splitting, Work
from artrecon.priors.table import prior_named
from artrecon.priors.tiles import slabs_of, window_around
from artrecon.projection.direct import Direct, plane_of
from artrecon.projection.systems import Stack, System
from artrecon.solvers.options import Options
from artrecon.solvers.steps import Step

_PEAK_BLOCK = 4
"""Pixels across which a back-projection is averaged, so that its peak is not its noise's."""


def peak_of(image: Array) -> float:
    """Return about the largest value of a noisy image that has any slices last."""
    side = min(_PEAK_BLOCK, *image.shape[:2])
    width = image.shape[1] // side * side
    bands = (image[top : top + side, :width] for top in range(0, len(image) - side + 1, side))
    blocks = (band.sum(axis=0).reshape(-1, side, *image.shape[2:]).sum(axis=1) for band in bands)
    return max(float(np.abs(one).max()) for one in blocks) / side**2


def fill_gaps(values: Array, known: Array, axes: list[int]) -> None:
    """Interpolate what is not `known` along the first of `axes` on which a line has something."""
    missing = ~known
    for axis in axes:
        lacking = np.moveaxis(missing, axis, -1)
        lines = lacking.any(axis=-1) & ~lacking.all(axis=-1)
        own = np.moveaxis(values, axis, -1)
        own[lines] = interpolate_gaps(np.where(lacking[lines], np.nan, own[lines]))
        lacking[lines] = False
    values[missing] = 0


def back_projected(direct: Direct, misfit: Array, kept: Array | None, *, joined: bool) -> Array:
    """Use a misfit up for its back-projection. Slices that are `joined` fill each other's gaps."""
    if kept is not None and not kept.all():
        views = direct.by_view(misfit)
        known = direct.by_view(np.broadcast_to(kept, misfit.shape))
        if len(direct.system.image_shape) == 3:
            fill_gaps(views, known, [2, 1, 0])
        else:
            fill_gaps(views, known, [1, 0, 2] if joined else [1, 0])
    return direct.back(misfit)


def check_filtered(system: System, options: Options) -> None:
    """Refuse a scan or a prior that sweeps of all rays at once cannot work with."""
    if plane_of(system.geometry) is None or system.dtype != np.float32:
        raise InputError(
            "prior_steps needs a parallel beam, a fan or an upright circular cone, in float32."
            " Leave it out to take Kaczmarz sweeps."
        )
    if options.prior is not None and not prior_named(options.prior).is_compiled:
        raise InputError("prior_steps needs one of the named priors, such as tv; or leave it out.")


class FilteredSteps(Step):
    """A sweep back-projects the misfit, and then denoises each window of slices: a step each."""

    applies_prior = True
    relaxation = 0.7
    ceiling = math.inf

    def prepare(self) -> None:
        system = self.system
        options = self.options
        self.prior = prior_named(options.prior)
        check_filtered(system, options)
        if options.prior is None or options.prior_weight is None:
            raise InputError("prior_steps needs a prior and its weight; give both.")
        self.direct = Direct(system)
        self.image = self.direct.image(self.problem.x)
        self.is_volume = len(system.image_shape) == 3
        slices = system.image_shape[0] if self.is_volume else 1
        self.parts = slabs_of(slices, LANES - 2 * self.prior.overlap if slices > LANES else LANES)
        self.length = len(self.parts)
        self.taken = 0

    @property
    def burst(self) -> int:
        return self.system.threads

    def begin_sweep(self, relaxation: float) -> None:
        problem = self.problem
        misfit = self.direct.forward(problem.x) if problem.x.any() else np.zeros_like(problem.b)
        np.subtract(problem.b, misfit, out=misfit)
        if problem.at_least is not None:
            misfit[problem.at_least & (misfit < 0)] = 0
        joined = bool(self.prior.overlap) and problem.x.ndim == 2
        self.update = back_projected(self.direct, misfit, problem.kept, joined=joined)
        del misfit
        self.peak = 0.0
        self.before = self.image
        if self.length > 1:
            self.before = self.image.copy()
            self.peak = max(peak_of(self.before), peak_of(self.update))

    def _box(self, window: slice) -> Box:
        box = self.problem.box
        if box is None or not np.ndim(box[0]):
            return box
        lower, upper = (self.direct.image(side) for side in box)
        if self.is_volume:
            return _in_lanes(lower[..., window]), _in_lanes(upper[..., window])
        return (lower, upper) if self.image.ndim == 2 else (lower[..., None], upper[..., None])

    def _denoise(self, part: range, work: Work, threads: int) -> None:
        options = self.options
        stack = self.system.stack if self.image.ndim == 3 else None
        update = self.update
        start = self.before
        window = kept = own = slice(None)
        if self.is_volume:
            span = window_around(part, self.image.shape[2], self.prior.overlap)
            window = slice(span.start, span.stop)
            own = slice(part.start, part.stop)
            kept = slice(part.start - span.start, part.stop - span.start)
            stack = Stack(len(span), 1.0)
            update = _in_lanes(update[..., window])
            start = _in_lanes(start[..., window])
        splitting = Splitting(start.shape, stack, Sampling.of(self.direct.plane), threads)
        splitting.image[:] = start
        del start
        box = self._box(window)
        splitting.denoise(update, self.prior, options.prior_weight, work, box, self.peak)
        self.image[..., own] = splitting.image[..., kept]

    def advance(self, count: int, relaxation: float) -> None:
        parts = self.parts[self.taken : self.taken + count]
        threads = self.system.threads
        options = self.options
        work = Work(options.prior_steps or 1, relaxation, options.prior_passes or Effort().passes)
        in_threads(
            partial(self._denoise, work=work, threads=max(1, threads // count)), parts, threads
        )
        self.taken = (self.taken + count) % self.length
        if not self.taken:
            del self.update, self.before


def _in_lanes(slices: Array) -> Array:
    return np.pad(slices, ((0, 0), (0, 0), (0, LANES - slices.shape[2])))
