"""Fitting the curve that undoes beam hardening."""

import math
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.reprojection import Reprojector
from artrecon.corrections.filters import in_blocks, rms, robust_deviation
from artrecon.corrections.hardening import linearize
from artrecon.geometry import angular_range, order_by_angle


class Hardening(NamedTuple):
    """The c of ``p + c p²``, times the largest p so that it has no unit, and its standard error."""

    strength: float
    error: float


def _by_consistency(residual: Array, effect: Array) -> Hardening:
    """The strength whose `effect` on the residual cancels it, from eight groups of views."""
    from scipy.ndimage import gaussian_filter1d

    # What all views share could as well be stripes, or the pixels' misfit to a centred rim.
    residual, effect = (gaussian_filter1d(one - one.mean(axis=0), 2) for one in (residual, effect))
    pulls, norms = (in_blocks((effect * one).sum(axis=(1, 2)), 8) for one in (residual, effect))
    strength = -pulls.sum() / (norms.sum() or 1)
    scatter = np.linalg.norm(pulls + strength * norms) / (norms.sum() or 1e-300)
    # A round object's views agree whatever the curve, and then small errors of the model decide.
    return Hardening(strength, math.hypot(scatter, 2e-4 / (rms(effect) or 1e-300)))


def _by_flatness(image: Array, effect: Array) -> Hardening:
    """The strength whose `effect` on an image makes its commonest material level."""
    from scipy.ndimage import binary_erosion, gaussian_filter

    smooth = gaussian_filter(image, 1)
    matter = smooth[smooth > 0.1 * np.percentile(smooth, 99.5)]
    typical = np.median(matter) if matter.size else 0
    like = np.abs(smooth - typical) < 0.3 * typical
    width = math.sqrt(matter.size) / 20
    trend = gaussian_filter(smooth * like, 2 * width) / (
        gaussian_filter(1.0 * like, 2 * width) + 1e-9
    )
    scatter = robust_deviation((smooth - trend)[like]) if like.any() else 0
    inside = binary_erosion(like & (np.abs(smooth - trend) < 4 * scatter), iterations=2)
    if inside.sum() < 100:
        return Hardening(0, math.inf)

    def broad(values: Array) -> Array:
        total, share = (gaussian_filter(one * inside, width) for one in (values, 1.0))
        return total[inside] / share[inside] - np.mean(total[inside] / share[inside])

    pattern = broad(effect)
    level = broad(image)
    strength = -np.sum(pattern * level) / (np.sum(pattern**2) or 1)
    error = rms(level + strength * pattern) / (rms(pattern) or 1e-300)
    return Hardening(strength, math.hypot(error, 0.005))


def _remaining(model: Reprojector, data: Array) -> Hardening:
    """The hardening that coarse data show, by both signs of it."""
    images = model.solve(data, 12)
    peak = np.percentile(data, 99.5)
    # The effect is taken on noise-free projections, or their noise would be fitted as a curve.
    clean = model.project(images)
    step = 0.3
    square = clean**2 / peak
    square -= clean * np.sum(square * clean) / (np.sum(clean**2) or 1)
    both = np.concatenate([clean, clean + step * square], axis=1)
    plain, bent = np.split(model.solve(both, 12), 2)
    own = clean - model.project(plain)
    order = order_by_angle(model.geometry.angles)
    effect = (clean + step * square - model.project(bent) - own) / step
    estimates = [
        _by_consistency((model.unexplained(data, images) - own)[order] / peak, effect[order] / peak)
    ]
    shape = -1, *model.geometry.image_shape
    estimates += map(_by_flatness, images.reshape(shape), ((bent - plain) / step).reshape(shape))
    strengths, errors = np.transpose(estimates)
    weights = errors**-2 + 1e-12
    strength = np.average(strengths, weights=weights)
    # Estimates that differ by more than their errors are all less sure than they claim.
    discord = np.sum(weights * (strengths - strength) ** 2) / max(np.isfinite(errors).sum() - 1, 1)
    return Hardening(float(strength), math.sqrt(max(discord, 1) / weights.sum()))


def fit_hardening(model: Reprojector, rounds: int = 3) -> tuple[tuple[float, ...], Hardening]:
    """Return coefficients for `linearize` that make the views agree and the image flat.

    They are ``1, c, c²``, near the inverse of what a spectrum does, with one number to find.
    """
    peak = float(np.percentile(model.data, 99.5))
    strength = 0.0
    error = math.inf
    # With few directions, the missing ones shade the image far more than hardening does.
    for _ in range(rounds if peak > 0 and angular_range(model.geometry.angles) > 120 else 0):
        curve = 1.0, strength / peak, (strength / peak) ** 2
        more, error = _remaining(model, linearize(model.data, curve))
        strength = float(np.clip(strength + more, 0, 1))
    c = strength / peak if strength else 0.0
    return (1.0, c, c**2), Hardening(strength, error)
