"""Sweeps that take all rays at once: a filtered back-projection of the misfit, then a prior."""

import math
from functools import partial
from typing import Any

import numpy as np

from artrecon.arrays import Array, Box
from artrecon.errors import InputError
from artrecon.kernels.simd.vectors import LANES
from artrecon.machine import in_threads
from artrecon.priors.base import Effort
from artrecon.priors.denoising import Sampling, Splitting, Work
from artrecon.priors.table import prior_named
from artrecon.priors.tiles import slabs_of, window_around
from artrecon.projection.choice import traced_system
from artrecon.projection.direct import Direct, plane_of
from artrecon.projection.fbp import fbp
from artrecon.projection.gaps import fill_gaps
from artrecon.projection.systems import Stack, System
from artrecon.projection.volumes import VolumeSystem
from artrecon.solvers.options import Options
from artrecon.solvers.steps import BOUNDS, Step

_AROUND_FOCUS = 24
"""Pixels beside a region that are denoised with it: further than any prior reaches in a sweep."""

_PEAK_BLOCK = 4
"""Pixels across which a back-projection is averaged, so that its peak is not its noise's."""


def peak_of(image: Array) -> float:
    """Return about the largest value of a noisy image that has any slices last."""
    side = min(_PEAK_BLOCK, *image.shape[:2])
    width = image.shape[1] // side * side
    bands = (image[top : top + side, :width] for top in range(0, len(image) - side + 1, side))
    blocks = (band.sum(axis=0).reshape(-1, side, *image.shape[2:]).sum(axis=1) for band in bands)
    return max(float(np.abs(one).max()) for one in blocks) / side**2


def _fill(system: System, values: Array, kept: Array, *, joined: bool = False) -> None:
    assert system.geometry is not None
    shape = *system.geometry.data_shape, *values.shape[1:]
    axes = [2, 1, 0] if len(system.image_shape) == 3 else [1, 0, 2] if joined else [1, 0]
    fill_gaps(values.reshape(shape), np.broadcast_to(kept, values.shape).reshape(shape), axes)


def back_projected(direct: Direct, misfit: Array, kept: Array | None, *, joined: bool) -> Array:
    """Use a misfit up for its back-projection. Slices that are `joined` fill each other's gaps."""
    if kept is not None and not kept.all():
        _fill(direct.system, misfit, kept, joined=joined)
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
    needs_norms = False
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
        self._first: Array | None = None
        if system.inner_rows is not None:
            self._first = self._update()
            self._leave_outer_rows(system.inner_rows)
        self.problem.project = self.direct.projection
        self.image = self.system.slices_last(self.problem.x)
        self.is_volume = len(system.image_shape) == 3
        slices = system.image_shape[0] if self.is_volume else 1
        self.parts = slabs_of(slices, LANES - 2 * self.prior.overlap if slices > LANES else LANES)
        self.length = len(self.parts)
        self.taken = 0

    @property
    def burst(self) -> int:
        return self.system.threads

    def _leave_outer_rows(self, inner: slice) -> None:
        """They complete a slab's first back-projection, but its slices cannot explain them."""
        wide = self.system
        assert isinstance(wide, VolumeSystem)
        whole = wide.geometry
        geometry = whole.part(range(whole.slices), range(whole.rows)[inner])
        narrow = traced_system(geometry, wide.model, wide.dtype)
        self.system = narrow.shared_by(wide.threads).focused_on(wide.focus)
        self.problem.narrow_to(self.system, lambda values: wide.by_view(values)[:, inner].flatten())
        self.direct = Direct(self.system)

    def _update(self) -> Array:
        """The back-projection of the misfit."""
        problem = self.problem
        misfit = self.direct.forward(problem.x) if problem.x.any() else np.zeros_like(problem.b)
        np.subtract(problem.b, misfit, out=misfit)
        if problem.at_least is not None:
            misfit[problem.at_least & (misfit < 0)] = 0
        joined = bool(self.prior.overlap) and problem.x.ndim == 2
        return back_projected(self.direct, misfit, problem.kept, joined=joined)

    def begin_sweep(self, relaxation: float) -> None:
        self.update = self._update() if self._first is None else self._first
        self._first = None
        self.peak = 0.0
        self.before = self.image
        if self.length > 1 or self.system.focus is not None:
            self.before = self.image.copy()
            self.peak = max(peak_of(one[self.direct.box]) for one in (self.before, self.update))
        if self.system.focus is not None:
            self.image += self.update  # what is not kept needs no prior, only its rays

    @property
    def _area(self) -> tuple[slice, ...]:
        """The rows and the columns that are denoised."""
        if self.system.focus is None:
            return self.direct.box
        return tuple(
            slice(max(one.start - _AROUND_FOCUS, 0), one.stop + _AROUND_FOCUS)
            for one in self.system.focus
        )

    def _box(self, place: tuple[Any, ...]) -> Box:
        box = self.problem.box
        if box is None or not np.ndim(box[0]):
            return box
        lower, upper = (self.system.slices_last(side) for side in box)
        if self.is_volume:
            return _in_lanes(lower[place]), _in_lanes(upper[place])
        lanes = (None,) * (self.image.ndim - 2)
        return lower[self._area + lanes], upper[self._area + lanes]

    def _denoise(self, part: range, work: Work, threads: int) -> None:
        stack = self.system.stack if self.image.ndim == 3 else None
        place = own = self._area
        kept = slice(None)
        if self.is_volume:
            span = window_around(part, self.image.shape[2], self.prior.overlap)
            place += (slice(span.start, span.stop),)
            own += (slice(part.start, part.stop),)
            kept = slice(part.start - span.start, part.stop - span.start)
            stack = Stack(len(span), 1.0)
        laid_out = _in_lanes if self.is_volume else np.asarray
        update = laid_out(self.update[place])
        splitting = Splitting(update.shape, stack, Sampling.of(self.direct.plane), threads)
        splitting.image[:] = laid_out(self.before[place])
        weight = self.options.prior_weight
        splitting.denoise(update, self.prior, weight, work, self._box(place), self.peak)
        self.image[own] = splitting.image[..., kept]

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


class BackProjection(Step):
    """One step, which is the filtered back-projection."""

    takes = BOUNDS
    takes_lanes = True
    needs_norms = False

    def prepare(self) -> None:
        if self.system.geometry is None:
            raise InputError(f"{self.options.method} needs a scan's geometry; name another method.")
        self.length = 1

    def advance(self, count: int, relaxation: float) -> None:
        problem = self.problem
        geometry = self.system.geometry
        assert geometry is not None
        data = problem.b.copy()
        if problem.kept is not None:
            _fill(self.system, data, problem.kept)
        views = data.reshape(*geometry.data_shape, *data.shape[1:])
        is_stack = data.ndim == 2
        images = fbp(
            views.swapaxes(1, 2) if is_stack else views, geometry, threads=self.system.threads
        )
        self.system.image(problem.x)[:] = np.moveaxis(images, 0, -1) if is_stack else images
        problem.clamp()


def _in_lanes(slices: Array) -> Array:
    return np.pad(slices, ((0, 0), (0, 0), (0, LANES - slices.shape[2])))
