"""The rotation axis about which a reconstruction fits the data best, with its standard error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.axis import axis_effects
from artrecon.calibration.reprojection import BLUR, CoarseModel

_DIMMEST = 0.05
"""The least weight of a ray, beside one through air."""

_SETTLED = 0.05
_LONGEST_STEP = 3
"""In coarse cells: a step after which another would gain nothing, and one beyond which the edges of
the data and of their fit no longer overlap."""

_MOST_STEPS = 6
"""Enough for the longest ones to cross what a mirror image of noise can be off by."""

_MEASURING_STEP = 2
"""Standard errors. Over less, the misfit's slope changes more by noise than by its curvature."""

_FLATTEST = 0.05
"""The least curvature, as a share of the linear estimate's, that steps are still taken by."""

_CLEARLY_WORSE = 16
"""The rise in χ² that rules a centre out: four standard errors, since many centres were tried."""


class BestFit(NamedTuple):
    """A centre and its standard error, in the detector's cells."""

    center: float
    error: float


class _Slope(NamedTuple):
    """Of the squared misfit along the centre: its value, its standard error and its own slope."""

    value: float
    error: float
    curvature: float


def _slope(model: CoarseModel, residual: Array, are_counts: bool, is_alone: bool) -> _Slope:
    """So near the axis, the finest details of the residual tell the most, and the bright rays."""
    (effect,) = axis_effects(model, residual)
    probe = effect.astype(float)
    if are_counts:
        probe *= np.exp(residual - model.data).clip(_DIMMEST, 1)
    if is_alone:
        probe -= probe.mean(axis=0)
    by_view = np.sum(probe * residual, axis=(1, 2))
    error = math.sqrt(np.sum((by_view - by_view.mean()) ** 2))
    return _Slope(float(by_view.sum()), error, float(np.sum(probe * effect)) or 1)


def best_fit(
    center: float,
    model: CoarseModel,
    residual: Array,
    model_at: Callable[[float], CoarseModel],
    *,
    are_counts: bool,
    is_alone: bool,
) -> BestFit:
    """Go on from a centre, with its model and residual, to where the misfit has no slope.

    Noise makes the linear estimate of the curvature several times too large, so that steps by it
    fall short and look sure. The curvature is therefore measured over each step. A fit that
    `is_alone`, with no other estimate to check it, ignores what all views share, as stripes do.
    """
    settled = _SETTLED * model.factor
    longest = _LONGEST_STEP * model.factor
    cells = model.geometry.detectors * model.factor
    here = _slope(model, residual, are_counts, is_alone)
    curvature = here.curvature
    for taken in range(_MOST_STEPS + 1):
        step = float(np.clip(-here.value / curvature, -longest, longest))
        error = here.error / curvature
        is_settled = abs(step) < max(settled, error) if taken else max(abs(step), error) < settled
        move = math.copysign(np.clip(_MEASURING_STEP * error, abs(step), longest), step)
        if is_settled or taken == _MOST_STEPS or not 0 <= center + move < cells:
            break
        center += move
        model = model_at(center)
        there = _slope(model, model.residual(model.data), are_counts, is_alone)
        curvature = max((there.value - here.value) / move, _FLATTEST * there.curvature)
        here = there
    return BestFit(center + step, max(error, abs(step) * (not is_settled)))


def beside_rival(
    best: BestFit, rival: float, model_at: Callable[[float], CoarseModel], factor: int
) -> BestFit:
    """Widen a fit's error to reach a `rival` centre, unless that fits clearly worse.

    In much noise the misfit has several hollows, and each looks sure from within. The models'
    cells are binned by `factor`.
    """
    distance = abs(rival - best.center)
    if distance <= max(2 * best.error, _LONGEST_STEP * factor) or best.error < _SETTLED * factor:
        return best
    models = model_at(best.center), model_at(rival)
    own, other = (model.misfit(model.residual(model.data)) for model in models)
    independent = models[0].data.size / (2 * math.sqrt(math.pi) * BLUR)
    is_ruled_out = (other**2 - own**2) * independent > _CLEARLY_WORSE * own**2
    return best if is_ruled_out else best._replace(error=distance / 2)
