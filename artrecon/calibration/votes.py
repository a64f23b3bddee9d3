"""The rotation axis, from estimates that rest on different things and so can check each other."""

import math
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.center import OPPOSITE_VIEWS, SEAM, as_parallel, find_center
from artrecon.calibration.record import Candidate
from artrecon.calibration.sharpness import SHARP_PIXELS, sharpest_center
from artrecon.calibration.signs import noise_of
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.geometry import HALF_TURN, Geometry, angular_range

SHARPNESS = "by the sharpest back-projection"
REPROJECTION = "by the best fit of a reconstruction"

WHOLE, TRUNCATED, UNBOUNDED = range(3)
"""How well a reconstruction can model an object: all of it, a part, or only without a bound."""

_USUAL_ERRORS = {
    OPPOSITE_VIEWS: (0.025, 0.025, 0.025),
    SHARPNESS: (0.08, 0.2, 0.08),
    SEAM: (0.12, 0.3, 0.3),
    REPROJECTION: (0.015, 0.08, 0.2),
}
"""In the cells in which each sees all of the specimen, as measured on drawn scans of those three
kinds. The sharpness goes on to a finer part of the image, but gains little there."""

_BY_NOISE = {OPPOSITE_VIEWS: 2, SHARPNESS: 4, SEAM: 5}
"""What noise adds to them, in standard errors of the fit, which makes the most of the data."""

_IF_NOT_WHOLE = 1.5
"""The fit's real error in its standard errors, where what it cannot model misleads many views."""

_CLEAN = 0.08
"""The noise of a reading over the contrast, with as many views as cells, that shows a pixel."""

_AGREEMENT = 0.6
_AGREEMENT_IF_WIDE = 1 / 1000
"""Estimates agree within so many cells, or within this share of a wide detector."""


def noisiness(stack: Array) -> float:
    """Return how many times noisier a back-projection is than one that shows single pixels."""
    filled = interpolate_gaps(stack)
    views, _, cells = filled.shape
    peak = np.ptp(np.percentile(binned(binned(filled, min(views, 8), 0), 4, 2), [0.5, 99.5]))
    return max(1.0, noise_of(filled) / (peak or 1) * math.sqrt(cells / views) / _CLEAN)


def tolerance_for(stack: Array) -> float:
    """Return the cells within which the estimates from some sinograms agree."""
    return max(_AGREEMENT, _AGREEMENT_IF_WIDE * stack.shape[2]) * noisiness(stack)


def direct_candidates(stack: Array, geometry: Geometry) -> list[Candidate]:
    """Return the estimates that need no iterative reconstruction."""
    from scipy.ndimage import gaussian_filter1d

    if not np.nanmax(np.abs(stack), initial=0):
        return []
    # What is filled in for a lost view at either end would make a false seam.
    read = np.flatnonzero(np.isfinite(stack).any(axis=(1, 2)))
    stack = stack[read]
    geometry = geometry.with_views(read)
    if angular_range(geometry.angles) < HALF_TURN:
        return []
    if (noisy := noisiness(stack)) > 1:
        stack = gaussian_filter1d(
            interpolate_gaps(stack), math.sqrt(noisy**2 - 1) / 2 + 1e-3, mode="nearest"
        )
    parallel, angles = as_parallel(stack, geometry)
    if (mirror := find_center(parallel, angles) if len(angles) else None) is None:
        return []
    found = [Candidate(mirror.method, mirror.center)]
    if (sharpest := sharpest_center(stack, replace(geometry, center=mirror.center))) is not None:
        found.append(Candidate(SHARPNESS, sharpest))
    return found


def agreeing(
    candidates: list[Candidate], tolerance: float, errors: dict[str, float]
) -> list[Candidate]:
    """Return the most estimates that lie close to one of them, by their methods' `errors`."""
    ordered = sorted(candidates, key=lambda one: errors[one.method])
    groups = (
        [one for one in ordered if abs(one.center - own.center) <= tolerance] for own in ordered
    )
    return max(groups, key=len, default=[])


def errors_by_noise(of_fit: float, noise_share: float, kind: int) -> dict[str, float]:
    """Return each method's error by noise, from the fit's standard error.

    Noise is only a share of the fit's squared misfit. The rest, such as the parts of an object that
    lie outside the image, misleads the fit alone.
    """
    errors = {method: times * of_fit * noise_share for method, times in _BY_NOISE.items()}
    return errors | {REPROJECTION: of_fit * (1 if kind == WHOLE else _IF_NOT_WHOLE)}


def usual_errors(cells: int, kind: int = WHOLE, factor: int = 1) -> dict[str, float]:
    """Return each method's error without noise on a scan of that `kind`, with the fit's binning."""
    widths = {SHARPNESS: max(1, cells / SHARP_PIXELS), REPROJECTION: factor}
    return {method: usual[kind] * widths.get(method, 1) for method, usual in _USUAL_ERRORS.items()}


def consensus(group: list[Candidate], errors: dict[str, float]) -> float:
    """Return the mean of some estimates that agree, each by its precision."""
    weights = [errors[one.method] ** -2 for one in group]
    return float(np.average([one.center for one in group], weights=weights))
