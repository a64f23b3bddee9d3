"""How noisy a sinogram is, and what that noise does to an image."""

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.projection.grain import grain_of
from artrecon.projection.systems import System

FEWEST_CELLS = 12
_FEWEST_RAYS = 100
"""With less of either, the noise cannot be told from the signal."""

_ASSUMED_NOISE = 0.02
"""As a share of the data, where it cannot be measured: that of an ordinary scan."""

_PIXEL_ERROR = 0.01
"""Even perfect data disagree with square pixels, by about this share of the image's level."""


def noise_deviation(sinogram: Array, kept: Array | None = None) -> float:
    """Estimate the root mean square of a sinogram's noise.

    Fourth differences along the detector cancel a smooth signal, and medians ignore its edges.
    They are taken in bands of similar attenuation, since photon noise grows with it.
    """
    stencil = np.diff(np.where(True if kept is None else kept, sinogram, np.nan), 4) / 70**0.5
    known = np.isfinite(stencil)
    rough = np.abs(stencil[known])[np.argsort(sinogram[..., 2:-2][known])]
    if len(rough) < 8:
        raise InputError("There are too few readings to estimate the noise; give noise_level.")
    medians = [np.median(band) for band in np.array_split(rough, 8)]
    return float(np.sqrt(np.mean(np.square(medians))) / 0.6745)


def broad_noise(sinogram: Array, kept: Array | None = None) -> float:
    """Return the `noise_deviation`, or more if neighbouring cells share their noise."""
    known = sinogram if kept is None else np.where(kept, sinogram, np.nan)
    return max(noise_deviation(sinogram, kept), grain_of(known).noise)


def in_pixels(system: System, deviation: float) -> float:
    """Return what a sweep puts into a pixel, of errors of this size in the rays."""
    norms = system.norms
    return deviation * np.sqrt(np.count_nonzero(norms) / system.shape[1] / norms.mean())


def image_noise(system: System, data: Array, kept: Array) -> float:
    """Return the noise that a sweep puts into a pixel: the scale of a variation's weight."""
    geometry = system.geometry
    level = np.abs(data).max() / np.sqrt(system.norms.max() * system.row_length / 2)
    if geometry is not None and geometry.detectors >= FEWEST_CELLS and len(data) >= _FEWEST_RAYS:
        deviation = broad_noise(system.by_view(data), system.by_view(kept))
    else:
        deviation = _ASSUMED_NOISE * np.sqrt(np.mean(np.square(data, dtype=np.float64)))
    return float(np.hypot(in_pixels(system, deviation), _PIXEL_ERROR * level))
