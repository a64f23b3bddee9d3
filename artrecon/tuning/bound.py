"""Whether ``auto`` keeps the image from going below zero."""

import math
from dataclasses import replace

import numpy as np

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

_SIGNIFICANT = 3
"""Standard errors by which the bound must raise the held-out error."""


def really_negative(sample: Sample, options: Options) -> bool:
    """Say whether a free image has a clear negative part, and predicts unseen rays better so."""
    from scipy.ndimage import gaussian_filter

    sample, trial = trial_of(sample, options)
    trial = replace(trial, prior="tv", prior_weight=_STRONG * sample.first_guess("tv"))
    free = sample.run(trial)
    free.advance(_SWEEPS * free.step.length)
    image = free.problem.system.image(free.problem.x)
    smooth = gaussian_filter(image, max(1, _SMOOTHING * len(image)))
    if np.mean(smooth < -_DEPTH * np.abs(smooth).max()) < _AREA:
        return False
    bounded = sample.run(replace(trial, lower=0))
    bounded.advance(_SWEEPS * bounded.step.length)
    loss = sample.squared_errors(bounded) - sample.squared_errors(free)
    return bool(loss.sum() > _SIGNIFICANT * loss.std() * math.sqrt(len(loss)))
