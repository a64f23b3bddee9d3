"""Finding the rotation axis of a parallel scan.

A view from the opposite side is a mirror image about the axis. Over 360° the two can be compared
directly. Over 180° the mirrored sinogram must continue the measured one without a seam, and a seam
shows as energy outside the double wedge that holds every true sinogram's spectrum (Vo, Drakopoulos,
Atwood and Reinhard, 2014). Either cost is a correlation, so one FFT gives it for every centre.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.corrections.filters import has_mirror_image, interpolate_gaps, rms
from artrecon.corrections.resampling import resampled
from artrecon.corrections.stripes import stripe_offsets
from artrecon.errors import InputError, real_array
from artrecon.geometry import HALF_TURN, Geometry, angles_from_start, angular_range

_FINE = 10
"""Costs are given for every centre from index 0, in steps of half a cell over this."""

_PERFECT = 1 - 1e-6
"""The correlation that rounding leaves of a perfect match."""

_BIAS = 0.5
"""Cells by which the surest match can lie beside the closest, as its overlap is longer."""

_WELL_OVER = 225
"""Degrees from which a sinogram and its mirror image overlap enough to be matched."""

_BEYOND_CHANCE = 8
"""The least significance of a match at the seam, for each width of its blur: about five standard
errors. A plate that is seen face-on there stays below it, and matches anywhere by its noise."""

OPPOSITE_VIEWS = "by matching opposite views"
SEAM = "by the seam with the mirror image"


class Estimate(NamedTuple):
    """A centre, how it was found, and its cost as a share of the cost of the detector's middle."""

    center: float
    method: str
    gain: float


def _resampled(sinogram: Array, angles: Array, wanted: Array) -> Array:
    """Interpolate between views, around the circle."""
    order = np.argsort(angles % 360, kind="stable")
    known = angles[order] % 360
    known = np.r_[known[-1] - 360, known, known[0] + 360]
    place = np.interp(wanted % 360, known, np.arange(-1, len(order) + 1))
    before = np.floor(place).astype(int)
    share = (place - before)[:, None]
    rows = sinogram[order[before % len(order)]], sinogram[order[(before + 1) % len(order)]]
    return (1 - share) * rows[0] + share * rows[1]


def _half_turn(sinogram: Array, angles: Array) -> Array:
    """The first 180°, at even steps."""
    start, turned = angles_from_start(angles)
    views = len(np.unique(turned[turned < 180 - 1e-3].round(4)))
    wanted = np.minimum(np.arange(views) * 180 / views, turned.max() - 2e-9)
    return _resampled(sinogram, angles, start + wanted)


def _seam_costs(half: Array, about: int) -> Array:
    """The energy outside the wedge, for each centre.

    Only the cells whose mirror image about ``about / 2`` is on the detector are used, so that an
    object wider than the detector is cut off alike on both sides.
    """
    views, detectors = half.shape
    first = max(0, about - detectors + 1)
    half = half[:, first : about - first + 1]
    cells = half.shape[1]
    # The ends are joined by a smooth ramp, so that the transform sees no step.
    ramp = (1 - np.cos(np.linspace(0, np.pi, cells))) / 2
    half = np.hstack([half, half[:, -1:] * (1 - ramp) + half[:, :1] * ramp])
    harmonics = np.abs(np.fft.fftfreq(2 * views, 1 / (2 * views))).round()[:, None]
    edge = 0.55 * detectors * 2 * np.pi * np.fft.rfftfreq(2 * cells) + 4
    edge = edge[edge < views]
    spectrum = np.fft.fft(np.fft.rfft(half)[:, : len(edge)], 2 * views, axis=0)
    # High harmonics see only the views next to the seam, and least of what was cut off.
    weights = harmonics * (harmonics > edge) * (edge > 4)
    # Mirroring conjugates the detector's spectrum, and half a turn alternates the signs.
    opposite = np.roll(spectrum[::-1], 1, axis=0) * (-1.0) ** harmonics
    cross = np.fft.irfft((spectrum * opposite * weights).sum(axis=0), 2 * cells * _FINE)
    costs = (np.abs(spectrum) ** 2 * weights).sum() + cross * cells * _FINE
    places = np.arange((2 * detectors - 2) * _FINE + 1) - 2 * first * _FINE
    return costs[np.clip(places, 0, len(costs) - 1)]


def _overlap_costs(a: Array, b: Array, blur: float) -> Array:
    """The mismatch of opposite views over their variance, where they overlap, for each centre."""
    from scipy.interpolate import CubicSpline
    from scipy.ndimage import gaussian_filter1d

    cells = a.shape[1]
    a, b = (gaussian_filter1d(one, blur, axis=1, mode="nearest") for one in (a, b))
    spectra = np.fft.rfft(a, 2 * cells) * np.fft.rfft(b, 2 * cells)
    products = np.fft.irfft(spectra.sum(axis=0))[: 2 * cells - 1]

    def over_overlap(values: Array) -> Array:
        return np.convolve(values.sum(axis=0), np.ones(cells))

    squares = over_overlap(a**2 + b**2)
    total = over_overlap(a + b)
    variance = squares - total**2 / over_overlap(2 * np.ones_like(a))
    flat = variance <= 1e-9 * variance.max()  # nothing but air overlaps
    costs = np.where(flat, 1, (squares - 2 * products) / np.where(flat, 1, variance))
    places = np.arange(len(costs))
    return CubicSpline(places, costs)(np.arange(places[-1] * _FINE + 1) / _FINE)


def _lowest(costs: Array, first: float, last: float) -> int:
    """The place of the lowest cost for a centre between two detector indices."""
    start = max(0, round(first * 2 * _FINE))
    return start + int(costs[start : round(last * 2 * _FINE) + 1].argmin())


def _by_opposite_views(sinograms: list[Array], angles: Array) -> tuple[Array, int]:
    turned = angles_from_start(angles)[1]
    cells = sinograms[0].shape[1]
    paired = turned + 180 <= turned.max()
    margin = max(2, cells / 100)
    front = np.vstack([one[paired] for one in sinograms])
    back = np.vstack([_resampled(one, angles, angles[paired] + 180) for one in sinograms])
    costs = _overlap_costs(front, back, 1)
    rough = _lowest(-_significance(costs), margin, cells - 1 - margin) / (2 * _FINE)
    return costs, _lowest(costs, rough - _BIAS, rough + _BIAS)


def _significance(costs: Array) -> Array:
    """How far beyond chance two views match: a short overlap often does so by its noise."""
    places = np.arange(len(costs))
    overlap = np.minimum(places, places[::-1])
    return np.arctanh(np.clip(1 - costs, -_PERFECT, _PERFECT)) * np.sqrt(overlap)


def _rough_match(halves: Array) -> int:
    """Where the first and last views match, which are nearly opposite; or else the middle."""
    cells = halves.shape[2]
    blur = max(1, cells / 100)
    significance = _significance(_overlap_costs(halves[:, 0], halves[:, -1], blur))
    best = _lowest(-significance, cells / 8, cells * 7 / 8 - 1)
    is_sure = significance[best] > _BEYOND_CHANCE * np.sqrt(_FINE * blur / len(halves))
    return best if is_sure else len(significance) // 2


def _by_seam(sinograms: list[Array], angles: Array) -> tuple[Array, int]:
    halves = np.stack([_half_turn(one, angles) for one in sinograms])
    cells = sinograms[0].shape[1]
    best = _rough_match(halves)
    reach = max(3, cells / 50)

    @cache
    def costs_about(place: int) -> Array:
        return np.sum([_seam_costs(half, place) for half in halves], axis=0)

    for _ in range(3):
        costs = costs_about(round(best / _FINE))
        best = _lowest(costs, best / (2 * _FINE) - reach, best / (2 * _FINE) + reach)
        best = int(np.clip(best, 2 * _FINE, len(costs) - 1 - 2 * _FINE))
    return costs, best


def find_center(sinogram: ArrayLike, angles: ArrayLike) -> Estimate | None:
    """Estimate the detector index on which the axis of a parallel scan falls.

    Parameters
    ----------
    sinogram : array_like
        Attenuation, ``[view, detector]`` or ``[view, slice, detector]``, with NaN for no reading.
    angles : array_like
        In degrees.

    Returns
    -------
    Estimate or None
        With the ``center``. None if the views cover well under 180°, or show too little.
    """
    data = real_array(sinogram, "The sinogram", finite=False)
    degrees = np.ravel(angles)
    if data.ndim not in (2, 3) or len(data) != len(degrees):
        raise InputError(f"A sinogram of shape {data.shape} does not have {len(degrees)} views.")
    slices = np.moveaxis(data.reshape(len(data), -1, data.shape[-1]), 1, 0)
    span = angular_range(degrees)
    if span < HALF_TURN or min(slices.shape[1:]) < 12:
        return None
    cleaned = [interpolate_gaps(one).astype(np.float64) for one in slices]
    cleaned = [one - stripe_offsets(one) for one in cleaned if np.ptp(one) > 0]
    if not cleaned:
        return None
    if span > _WELL_OVER:
        method = OPPOSITE_VIEWS
        costs, best = _by_opposite_views(cleaned, degrees)
    else:
        method = SEAM
        costs, best = _by_seam(cleaned, degrees)
    middle = costs[len(costs) // 2]
    return Estimate(best / (2 * _FINE), method, costs[best] / middle if middle > 0 else 1.0)


def center_with_stripes(stack: Array, geometry: Geometry) -> float | None:
    """Match opposite views with their stripes left in, since those may be layers about the axis."""
    parallel, angles = as_parallel(interpolate_gaps(stack), geometry)
    if not len(angles) or angular_range(angles) <= _WELL_OVER:
        return None
    _, best = _by_opposite_views(list(np.moveaxis(parallel.astype(float), 1, 0)), angles)
    return best / (2 * _FINE)


def as_parallel(stack: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Return a fan's rays regrouped into parallel views, and their angles, as `find_center` takes.

    The rays are unevenly spaced, but alike on both sides of the axis.
    """
    tilts = np.degrees(np.arcsin(geometry.fan().sin))
    if not tilts.any():
        return stack, geometry.angles
    start, turned = angles_from_start(geometry.angles)
    order = np.argsort(turned, kind="stable")
    is_closed = angular_range(geometry.angles) > 360 - 1e-3
    wanted = turned[order]
    if not is_closed:
        wanted = wanted[(wanted + tilts.min() >= 0) & (wanted + tilts.max() <= turned.max())]
    places = np.interp(
        (wanted[:, None] + tilts) % 360, np.r_[turned[order], 360], np.arange(len(order) + 1)
    )
    before, share = (one[:, None] for one in np.divmod(places, 1))
    filled = interpolate_gaps(stack)[order]
    sides = [np.take_along_axis(filled, (before.astype(int) + n) % len(order), 0) for n in (0, 1)]
    return (1 - share) * sides[0] + share * sides[1], start + wanted


def opposite_mismatch(stack: Array, geometry: Geometry) -> Array | None:
    """Return for each slice how far opposite rays differ, over its contrast; None if none are."""
    parallel, angles = as_parallel(stack, geometry)
    turned = angles_from_start(angles)[1] if len(angles) else angles
    if not (paired := turned + 180 <= turned.max(initial=0)).any():
        return None
    places = 2 * geometry.center - np.arange(geometry.detectors)
    is_seen = has_mirror_image(geometry.detectors, geometry.center)
    mismatches = []
    for sinogram in np.moveaxis(parallel, 1, 0):
        opposite = resampled(_resampled(sinogram, angles, angles[paired] + 180), places)
        mismatches.append(rms((sinogram[paired] - opposite)[:, is_seen]) / (sinogram.std() or 1))
    return np.array(mismatches)
