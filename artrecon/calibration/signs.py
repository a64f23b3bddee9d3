"""What a few sinograms show of the specimen itself, which must not be taken for a fault."""

from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import (
    binned,
    interpolate_gaps,
    rms,
    robust_deviation,
    running_median,
)
from artrecon.geometry import angles_from_start, angular_range
from artrecon.projection.grain import differences, grain_of

_SIGNIFICANT = 5
"""Standard deviations of the noise by which a sign must stand out."""

_END = 3
"""Cells at either end of the detector that are taken for air."""

_FRINGE_DEPTH = 0.04
_FRINGE_REACH = 6
"""A fringe is brighter than air by this share of the contrast, within so many cells of an edge."""

_TILT_SERIES = 170
_LEANS = np.arange(-20, 21, 2.0)
"""The range of angles below which a specimen can be a flat section, and how that may lie."""

_SECTION_MISFIT = 0.2
_SECTION_RISE = 0.3
"""The share of the level's change that 1/cos θ may leave, and its size beside the contrast."""

_BELOW_ZERO = 0.1
_BROAD = 1 / 20
"""The share of a row's peak by which it must lie below zero, over this share of the detector."""

_FAINT = 8
"""A row with less than so many times the noise of its mean shows no specimen."""


def noise_of(stack: Array) -> float:
    """Return the deviation of the noise in a stack's readings."""
    return float(max(robust_deviation(differences(stack, 2)), grain_of(stack).noise))


def has_fringes(stack: Array) -> bool:
    """Say whether the shadow's outer edges are lined with light, as phase contrast has them."""
    filled = interpolate_gaps(stack)
    ends = filled[..., :_END], filled[..., -_END:]
    filled = filled - np.minimum(*(np.median(end, 2, keepdims=True) for end in ends))
    noise = noise_of(filled[..., : 2 * _END]) if filled.shape[2] >= 2 * _END else np.inf
    noise = max(noise, grain_of(filled).noise)
    contrast = np.percentile(filled, 99.5)
    least = max(_SIGNIFICANT * noise, _FRINGE_DEPTH * contrast)
    lined = []
    for lines in (filled, filled[..., ::-1]):
        # From the end inwards, the first thing that is not air is brighter, and then comes matter.
        first = (np.abs(lines) > least).argmax(axis=2)[..., None]
        reach = max(_FRINGE_REACH, lines.shape[2] // 100)
        around = (first + np.arange(-reach, reach + 1)).clip(0, lines.shape[2] - 1)
        near = np.take_along_axis(lines, around, 2)
        brightest = near.min(axis=2, keepdims=True)
        darkest = near.max(axis=2, keepdims=True)
        # Soft matter absorbs less than its fringe shines.
        lined.append((brightest < -least) & (darkest > least / 2) & (first >= _END))
    return bool((np.mean(lined[0] & lined[1], axis=0) > 0.5).any())


class Section(NamedTuple):
    """A flat specimen's attenuation straight through, and what would be read without it."""

    attenuation: float
    air: float


def flat_section(stack: Array, angles: Array) -> Section | None:
    """Return the flat section whose path, growing as 1/cos θ, gives the views' levels, if any."""
    if angular_range(angles) >= _TILT_SERIES or len(angles) < _FAINT:
        return None
    filled = interpolate_gaps(stack)
    levels = filled.mean(axis=(1, 2), dtype=float)
    turned = angles_from_start(angles)[1]
    profiles = filled.mean(axis=1, dtype=float)
    across = np.linspace(-1, 1, profiles.shape[1])
    fits = []
    for lean in _LEANS:
        cosines = np.cos(np.radians(turned - turned.max() / 2 - lean))
        if cosines.min() > 2 / len(across):
            # A window that narrows with the tilt holds the same part of the section in every view.
            window = np.maximum(1 - (across / cosines[:, None]) ** 2, 0)
            means = (profiles * window).sum(axis=1) / window.sum(axis=1)
            basis = np.column_stack([1 / cosines, np.ones_like(cosines)])
            fitted = np.linalg.lstsq(basis, means)[0]
            fits.append((rms(means - basis @ fitted), Section(*fitted.tolist())))
    misfit, best = min(fits, default=(np.inf, Section(0, 0)))
    contrast = rms(filled - levels[:, None, None])
    is_section = misfit < _SECTION_MISFIT * levels.std() and levels.std() > _SECTION_RISE * contrast
    return best if is_section and best.attenuation > 0 else None


def broad_profiles(stack: Array) -> tuple[Array, Array]:
    """Return each row's mean over the views without its stripes and noise, and that one's error."""
    from scipy.ndimage import uniform_filter1d

    width = max(3, round(_BROAD * stack.shape[2]))
    mean = stack.mean(axis=0)
    noise = robust_deviation(differences(mean, 2), 1).clip(grain_of(stack).in_mean(len(stack)))
    return uniform_filter1d(running_median(mean, width | 1), width), noise / width**0.5


def rows_below_zero(stack: Array) -> Array:
    """Mark the rows that show a specimen, and beside it lie so far below zero that it matters.

    There a lower bound of zero has to take the missing attenuation out of the specimen.
    """
    width = max(3, round(_BROAD * stack.shape[2]))
    smooth, noise = broad_profiles(stack)
    depth = -smooth.min(axis=1)
    peak = smooth.max(axis=1)
    turning = _broad_by_row(stack - stack.mean(axis=0), width) > 2 * noise_of(stack) / width**0.5
    return (
        turning
        & (peak > _FAINT * noise)
        & (depth > np.maximum(_BELOW_ZERO * peak, _SIGNIFICANT * noise))
    )


def _broad_by_row(stack: Array, width: int) -> Array:
    """Return the size of each row's broad features, without each view's own level."""
    broad = binned(stack - stack.mean(axis=2, keepdims=True), width, 2)
    return np.sqrt(np.mean(broad**2, axis=(0, 2)))
