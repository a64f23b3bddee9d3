"""Whether ``auto`` keeps the image from going below zero."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.field_of_view import in_one_plane
from artrecon.projection.direct import seen_pixels
from artrecon.solvers.history import Tuning
from artrecon.solvers.options import Options
from artrecon.tuning.effort import trial_of
from artrecon.tuning.samples import Sample

_SWEEPS = 8
_STRONG = 4
"""The test needs only a coarse image: few sweeps, at so many times the usual weight."""

_SMOOTHING = 0.01
"""As a share of the image's width, so that noise and ringing are not taken for negative matter."""

_DEPTH = 0.05
_AREA = 0.002
"""A clear negative part is below this share of the peak, over this share of the image."""

_NOISE_LEFT = 1 / 3
"""Of the noise in a pixel, the share that so strong a prior leaves as broad blotches."""

_SIGNIFICANT = 3
"""Standard errors by which the bound must raise the held-out error."""


def _smoothed(image: Array, axes: tuple[int, ...] | None = None) -> Array:
    from scipy.ndimage import uniform_filter

    # Two boxes smooth nearly as a Gaussian does, at a cost that does not grow with their width.
    width = round(6**0.5 * max(1, _SMOOTHING * image.shape[axes[0] if axes else 0])) | 1
    return uniform_filter(uniform_filter(image, width, axes=axes), width, axes=axes)


def negative_depths(images: Array) -> Array:
    """Return how far below zero a part of each slice lies, where over 1 is clearly negative."""
    smooth = _smoothed(images, (1, 2))
    return -np.quantile(smooth, _AREA, axis=(1, 2)) / (_DEPTH * np.abs(smooth).max() or 1)


def has_negative_part(image: Array, noise: Array | None = None) -> bool:
    """Say whether an image is clearly negative somewhere, beyond what such a `noise` explains."""
    smooth = _smoothed(image)
    depth = _DEPTH * np.abs(smooth).max()
    if noise is not None:
        depth += _SIGNIFICANT * _smoothed(noise).std(dtype=float)
    return bool(np.mean(smooth < -depth) >= _AREA)


def with_bound(options: Options, is_negative: Callable[[], bool], tuning: Tuning) -> Options:
    """Keep the image from going below zero, unless the user or the data say otherwise."""
    if options.lower is not None:
        return options
    if (options.upper is not None and np.min(options.upper) < 0) or is_negative():
        tuning.notes.append("The data are really negative in places, so the image is not clipped.")
        return replace(options, lower=-math.inf)
    tuning.notes.append("The image is kept non-negative.")
    return replace(options, lower=0.0)


def _shows_negative_part(sample: Sample, image: Array) -> bool:
    """Judge a free image where every view sees it: the corners hold streaks and noise."""
    assert sample.system.geometry is not None
    image = image * seen_pixels(in_one_plane(sample.system.geometry))
    noise = np.random.default_rng(0).normal(0, _NOISE_LEFT * sample.image_noise, image.shape)
    return has_negative_part(image, noise)


def really_negative(sample: Sample, options: Options, *, in_middle: bool = False) -> bool:
    """Say whether a free image has a clear negative part, and predicts unseen rays better so.

    With `in_middle`, that part is looked for in a volume's middle slice alone.
    """
    sample, trial = trial_of(sample, options)
    trial = replace(trial, prior="tv", prior_weight=_STRONG * sample.first_guess("tv"))
    free = sample.run(trial)
    free.advance(_SWEEPS * free.step.length)
    image = free.problem.system.image(free.problem.x)
    if in_middle and image.ndim == 3:
        image = image[len(image) // 2]
    if not _shows_negative_part(sample, image):
        return False
    bounded = sample.run(replace(trial, lower=0))
    bounded.advance(_SWEEPS * bounded.step.length)
    loss = sample.squared_errors(bounded) - sample.squared_errors(free)
    return bool(loss.sum() > _SIGNIFICANT * loss.std() * math.sqrt(len(loss)))
