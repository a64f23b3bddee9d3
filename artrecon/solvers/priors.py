"""Priors: a proximal step on the image after each sweep."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError, real_array
from artrecon.kernels.vectors import LANES
from artrecon.projection.systems import Stack, aligned_zeros
from artrecon.solvers.penalties import penalty_named
from artrecon.solvers.problem import Problem
from artrecon.solvers.proximal import TURN, Canvas, Variation, shrink_texture, smooth


class Prior:
    """The proximal steps of one run. Each lane may have a prior and a weight of its own."""

    def __init__(self, canvas: Canvas, names: Any, weights: Any) -> None:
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

    def apply(self, relaxation: float) -> None:
        """Take the proximal step of weight ``relaxation * weight``."""
        weights = self.weights * relaxation
        if self.texture.any():
            shrink_texture(self.canvas, self.weights * (self.texture > 0), relaxation, self.applied)
        if self.variation is not None:
            own = np.where(self.order == 0, weights * (1 - self.texture), 0)
            self.variation.apply(own, self.applied % TURN)
        if self.order.any():
            smooth(self.canvas, self.order, weights)
        self.applied += 1
        if self.variation is not None and self.applied % TURN == 0 and self.direction.any():
            self.variation.learn_edges(self.direction, self.sharpness)


def window_around(part: range, slices: int, overlap: int) -> range:
    """Return the slices that are solved together to give `part`: 16 if they overlap and exist."""
    first = max(0, min(part.start - overlap, slices - LANES))
    return range(first, min(first + LANES, slices)) if overlap else part


class VolumePrior:
    """A prior on a whole ``[slice, row, column]``, taken in windows of 16 slices that overlap."""

    def __init__(self, volume: Array, link: float, name: str, weight: float) -> None:
        slices, overlap = len(volume), penalty_named(name).overlap
        self.volume, step = volume, LANES - 2 * overlap
        self.parts = [range(slices)[first : first + step] for first in range(0, slices, step)]
        self.windows = [window_around(part, slices, overlap) for part in self.parts]
        self.priors = []
        for window in self.windows:
            image = aligned_zeros((*volume.shape[1:], LANES), volume.dtype)
            canvas = Canvas(image.reshape(-1, LANES), image, Stack(len(window), link))
            self.priors.append(Prior(canvas, name, weight))

    def apply(self, relaxation: float) -> None:
        """Take the step in every window, and keep the middle of each."""
        pencils = np.moveaxis(self.volume, 0, -1)
        for window, prior in zip(self.windows, self.priors, strict=True):
            prior.canvas.image[..., : len(window)] = pencils[..., window.start : window.stop]
        for part, window, prior in zip(self.parts, self.windows, self.priors, strict=True):
            prior.apply(relaxation)
            own = prior.canvas.image[..., part.start - window.start :][..., : len(part)]
            pencils[..., part.start : part.stop] = own


class Denoiser:
    """The user's own function of an image and a strength."""

    def __init__(self, images: Array, denoise: Callable[..., Any], weight: Any) -> None:
        self.images, self.denoise, self.weight = images, denoise, float(weight)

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
    name, weight, system = problem.options.prior, problem.options.prior_weight, problem.system
    if name in (None, "none"):
        return None
    if len(system.image_shape) < 2:
        raise InputError(
            f"A prior needs a square image, and {system.shape[1]} unknowns are not one; use"
            " tikhonov instead."
        )
    if weight is None:
        raise InputError("This prior needs its weight; give prior_weight.")
    image, stack = system.image(problem.x), system.stack
    if callable(name):
        images = np.moveaxis(image, -1, 0)[: stack and stack.slices]
        return Denoiser(image[None] if problem.x.ndim == 1 else images, name, weight)
    if len(system.image_shape) == 3:
        return VolumePrior(image, 1.0, str(name), weight)
    stack = stack if problem.x.ndim == 2 else None
    return Prior(Canvas(problem.x, image, stack, system.threads), name, weight)
