"""Finding the rotation axis of a parallel scan.

A view from the opposite side is a mirror image about the axis. Over 360° the two can be compared
directly. Over 180° the mirrored sinogram must continue the measured one without a seam, and a seam
shows as energy outside the double wedge that holds every true sinogram's spectrum (Vo, Drakopoulos,
Atwood and Reinhard, 2014). Either cost is a correlation, so one FFT gives it for every centre.
"""

from typing import NamedTuple

import numpy as np

from artrecon.scans.angles import covered
from artrecon.scans.corrections import filled, stripe_offsets
from artrecon.scans.sources import Array

_FINE = 10
"""Costs are interpolated to this many places between half cells."""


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


def _from_start(angles: Array) -> tuple[float, Array]:
    """The direction that follows the widest gap, and every view's angle from it."""
    directions = np.sort(angles % 360)
    start = directions[(np.diff(directions, append=directions[0] + 360).argmax() + 1) % len(angles)]
    return start, (angles - start + 1e-9) % 360


def _seam_costs(sinogram: Array, angles: Array) -> Array:
    """The energy outside the wedge, for each centre in steps of ``1 / (2 * _FINE)``."""
    start, turned = _from_start(angles)
    views, cells = len(np.unique(turned[turned < 180 - 1e-3].round(4))), sinogram.shape[1]
    wanted = np.minimum(np.arange(views) * 180 / views, turned.max() - 2e-9)
    half = _resampled(sinogram, angles, start + wanted)
    # The ends are continued with one sloping line, so that the transform sees no step.
    ramp = (1 - np.cos(np.linspace(0, np.pi, cells))) / 2
    half = np.hstack([half, half[:, -1:] * (1 - ramp) + half[:, :1] * ramp])
    frequencies = np.fft.rfftfreq(2 * cells) * 2 * np.pi
    harmonics = np.abs(np.fft.fftfreq(2 * views, 1 / (2 * views)))[:, None]
    edge = 0.55 * cells * frequencies + 4
    used = int(np.count_nonzero(edge < views))
    spectrum = np.fft.fft(np.fft.rfft(half)[:, :used], 2 * views, axis=0)
    outside = harmonics > edge[:used]
    outside[:, :1] = False
    # Mirroring conjugates the detector's spectrum, and half a turn alternates the harmonics' signs.
    opposite = np.roll(spectrum[::-1], 1, axis=0) * (-1.0) ** harmonics
    cross = (spectrum * opposite * outside).sum(axis=0)
    energy = (np.abs(spectrum) ** 2 * outside).sum()
    return energy + np.fft.irfft(cross, 2 * cells * _FINE) * cells * _FINE


def _overlap_costs(sinogram: Array, angles: Array) -> Array:
    """The mismatch of opposite views over their variance, where they overlap, likewise."""
    from scipy.interpolate import CubicSpline
    from scipy.ndimage import gaussian_filter1d

    turned, cells = _from_start(angles)[1], sinogram.shape[1]
    paired = turned + 180 <= turned.max()
    pair = sinogram[paired], _resampled(sinogram, angles, angles[paired] + 180)
    a, b = (gaussian_filter1d(one, 1, axis=1, mode="nearest") for one in pair)
    spectra = np.fft.rfft(a, 2 * cells) * np.fft.rfft(b, 2 * cells)
    products = np.fft.irfft(spectra.sum(axis=0))[: 2 * cells - 1]

    def over_overlap(values: Array) -> Array:
        return np.convolve(values.sum(axis=0), np.ones(cells))

    squares, total = over_overlap(a**2 + b**2), over_overlap(a + b)
    variance = squares - total**2 / over_overlap(2 * np.ones_like(a))
    costs = (squares - 2 * products) / np.maximum(variance, 1e-300)
    costs[variance <= 1e-9 * variance.max()] = 1  # nothing but air overlaps
    return CubicSpline(np.arange(len(costs)), costs)(
        np.arange((len(costs) - 1) * _FINE + 1) / _FINE
    )


def find_center(sinograms: Array, angles: Array) -> Estimate | None:
    """Estimate the detector index on which the axis falls.

    Parameters
    ----------
    sinograms : ndarray
        Attenuation, ``[view, slice, detector]``, with NaN for dropped rays.
    angles : ndarray
        In degrees.

    Returns
    -------
    Estimate or None
        None if the views cover well under 180°, or are too few to tell.
    """
    views, slices, cells = sinograms.shape
    span = covered(angles)
    if span < 176 or views < 12 or cells < 12:
        return None
    opposed = span > 225
    costs = np.zeros((2 * cells - 2) * _FINE + 1)
    for one in range(slices):
        sinogram = filled(sinograms[:, one]).astype(np.float64)
        sinogram -= stripe_offsets(sinogram)
        if np.ptp(sinogram) > 0:
            costs += (_overlap_costs if opposed else _seam_costs)(sinogram, angles)[: len(costs)]
    margin = round((max(2, cells / 100) if opposed else cells / 8) * 2 * _FINE)
    best = margin + int(costs[margin:-margin].argmin())
    middle = costs[len(costs) // 2]
    if middle <= 0 or best in (margin, len(costs) - margin - 1):
        return None
    method = (
        "by matching opposite views" if opposed else "by joining the sinogram to its mirror image"
    )
    return Estimate(best / (2 * _FINE), method, costs[best] / middle)
