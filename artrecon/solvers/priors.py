"""Priors: a proximal step on the image after each sweep."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError, real_array
from artrecon.kernels.vectors import LANES
from artrecon.machine import in_threads
from artrecon.projection.systems import Stack, aligned_zeros
from artrecon.solvers.penalties import penalty_named
from artrecon.solvers.problem import Problem
from artrecon.solvers.proximal import TURN, Canvas, Variation, shrink_texture, smooth

TILE = 128
"""The most pixels across a tile of a volume, without its overlap."""


class Prior:
    """The proximal steps of one run. Each lane may have a prior and a weight of its own.

    A run that `is_short` has no sweeps to spare, so it solves each step better and learns sooner.
    """

    def __init__(self, canvas: Canvas, names: Any, weights: Any, is_short: bool = False) -> None:
        self.passes, self.lesson = (12, 3) if is_short else (4, TURN)
        joins = penalty_named(np.ravel(names)[0]).is_3d
        self.canvas = canvas if joins else replace(canvas, stack=None)
        self.variation: Variation | None = None
        self.applied = 0
        self.assign(names, weights)

    def assign(self, names: Any, weights: Any) -> None:
        """Set the prior and the weight: one for all lanes, or a list of each."""
        kinds = np.array([penalty_named(name) for name in np.ravel(names)]).T
        self.order, self.direction, self.sharpness, self.texture, _ = map(self.canvas.item, kinds)
        self.weights = self.canvas.item(weights)
        if self.variation is None and not self.order.all():
            self.variation = Variation(self.canvas)

    def _step(self, relaxation: float) -> None:
        weights = self.weights * relaxation
        if self.texture.any():
            shrink_texture(self.canvas, self.weights * (self.texture > 0), relaxation, self.applied)
        if self.variation is not None:
            own = np.where(self.order == 0, weights * (1 - self.texture), 0)
            self.variation.apply(own, self.applied % TURN, self.passes)
        if self.order.any():
            smooth(self.canvas, self.order, weights)

    def apply(self, relaxation: float) -> None:
        """Take the proximal step of weight ``relaxation * weight``."""
        self._step(relaxation)
        self.applied += 1
        if self.variation is not None and self.applied % self.lesson == 0 and self.direction.any():
            self.variation.learn_edges(self.direction, self.sharpness)

    def apply_afresh(self, relaxation: float, number: int, least_peak: float) -> float:
        """Take a step with nothing learnt from earlier ones; return the peak, if it was used."""
        self.applied = number
        if self.variation is not None:
            self.variation.forget()
            if self.direction.any():
                self.variation.learn_edges(self.direction, self.sharpness, least_peak)
        self._step(relaxation)
        return self.variation.peak if self.variation else 0.0


def slabs_of(slices: int, size: int) -> list[range]:
    """Cut so many slices into slabs."""
    return [range(slices)[first : first + size] for first in range(0, slices, size)]


def _box(spans: list[range], within: list[range] | None = None) -> tuple[slice, ...]:
    """Index some spans, in an array that holds only those `within`."""
    starts = [0] * len(spans) if within is None else [one.start for one in within]
    return tuple(slice(one.start - n, one.stop - n) for one, n in zip(spans, starts, strict=True))


def window_around(part: range, slices: int, overlap: int, length: int = LANES) -> range:
    """Return the slices that are solved together to give `part`: `length` if they overlap."""
    first = max(0, min(part.start - overlap, slices - length))
    return range(first, min(first + length, slices)) if overlap else part


class VolumePrior:
    """A prior on a whole ``[slice, row, column]``, taken in tiles of 16 slices that overlap.

    No tile keeps anything from one step to the next, since that would be 14 more volumes.
    """

    def __init__(self, volume: Array, name: str, weight: float, threads: int = 1) -> None:
        self.pencils = np.moveaxis(volume, 0, -1)
        self.overlap = penalty_named(name).overlap or 2
        slices, size, _ = volume.shape
        self.applied = 0
        self.peak = 0.0
        spans = slabs_of(size, math.ceil(size / math.ceil(size / TILE)))
        self.tiles = list(product(spans, spans))
        self.side = min(size, len(spans[0]) + 4 * self.overlap)
        self.priors = []
        for _ in self.tiles[:threads]:
            image = aligned_zeros((self.side, self.side, LANES), volume.dtype)
            canvas = Canvas(image.reshape(-1, LANES), image, Stack(min(slices, LANES), 1.0))
            self.priors.append(Prior(canvas, name, weight))

    def _step_slab(self, part: range, window: range, before: Array, relaxation: float) -> float:
        """Step some slices from their `window` as it was `before`, and return their peak."""
        count = len(self.priors)

        def step(prior: Prior, tile: tuple[range, range]) -> float:
            wider = [window_around(own, len(before), 2 * self.overlap, self.side) for own in tile]
            prior.canvas.image[: len(wider[0]), : len(wider[1]), : len(window)] = before[
                _box(wider)
            ]
            peak = prior.apply_afresh(relaxation, self.applied, self.peak)
            own = _box([*tile, part], [*wider, window])
            self.pencils[_box([*tile, part])] = prior.canvas.image[own]
            return peak

        def take_share(member: int) -> float:
            return max(step(self.priors[member], tile) for tile in self.tiles[member::count])

        return max(in_threads(take_share, range(count), count))

    def apply(self, relaxation: float) -> None:
        """Take the step in every tile, and keep the middle of each."""
        slices = self.pencils.shape[2]
        overlap = self.overlap
        before = self.pencils[..., :0]
        last = range(0)
        peaks = []
        for part in slabs_of(slices, LANES - 2 * overlap if slices > LANES else LANES):
            window = window_around(part, slices, overlap)
            done = before[..., window.start - last.start : part.start - last.start]
            before = np.concatenate([done, self.pencils[..., part.start : window.stop]], axis=2)
            peaks.append(self._step_slab(part, last := window, before, relaxation))
        self.applied = self.applied + 1
        self.peak = max(peaks)


class Denoiser:
    """The user's own function of an image and a strength."""

    def __init__(self, images: Array, denoise: Callable[..., Any], weight: Any) -> None:
        self.images = images
        self.denoise = denoise
        self.weight = float(weight)

    def apply(self, relaxation: float) -> None:
        """Replace each image by what the function makes of it."""
        for image in self.images:
            answer = real_array(self.denoise(image.copy(), relaxation * self.weight), "The prior")
            if answer.shape != image.shape:
                raise InputError(
                    f"The prior must return an image of shape {image.shape}, not {answer.shape}."
                )
            image[:] = answer


def prior_of(problem: Problem) -> Prior | VolumePrior | Denoiser | None:
    """Set up the prior that a problem's options name, if any."""
    name = problem.options.prior
    weight = problem.options.prior_weight
    system = problem.system
    if name in (None, "none"):
        return None
    if len(system.image_shape) < 2:
        raise InputError(
            f"A prior needs a square image, and {system.shape[1]} unknowns are not one; use"
            " tikhonov instead."
        )
    if weight is None:
        raise InputError("This prior needs its weight; give prior_weight.")
    image = system.image(problem.x)
    stack = system.stack
    if callable(name):
        images = np.moveaxis(image, -1, 0)[: stack and stack.slices]
        return Denoiser(image[None] if problem.x.ndim == 1 else images, name, weight)
    if len(system.image_shape) == 3:
        return VolumePrior(image, str(name), weight, system.threads)
    stack = stack if problem.x.ndim == 2 else None
    is_short = problem.options.method == "auto" and 4 < (problem.options.sweeps or 0) < 8
    return Prior(Canvas(problem.x, image, stack, system.threads), name, weight, is_short)
