"""Filtered back-projection, as a baseline and as a start."""

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.errors import real_array
from artrecon.geometry import FanBeam, Geometry
from artrecon.kernels.backprojection import backproject
from artrecon.projection.labels import in_usual_order
from artrecon.projection.operators import as_stack
from artrecon.projection.rays import check_model


def _taper(distance: Array, width: float) -> Array:
    return np.sin(np.pi / 2 * np.clip(distance / width, 0, 1)) ** 2


def _ray_weights(geometry: Geometry) -> Array:
    """The radians that each ray stands for, shared smoothly with its twin from the other side.

    This one rule gives Parker's weights for a short fan scan, and blends an offset axis.
    """
    directions, which, repeats = np.unique(
        np.round(geometry.angles % 360, 6) % 360, return_inverse=True, return_counts=True
    )
    gaps = np.diff(directions, append=directions[0] + 360)
    widest, usual = gaps.argmax(), np.mean(np.sort(gaps)[:-1]) if len(gaps) > 1 else 180.0
    start, span = directions[(widest + 1) % len(gaps)] - usual / 2, 360 - gaps[widest] + usual
    closed = gaps[widest] < min(4 * usual, 90)
    if not closed:
        gaps[widest] = usual
    shares = ((gaps + np.roll(gaps, 1)) / 2 / repeats)[which]

    last = geometry.detectors - 1

    def seen(angles: Array, cells: Array) -> Array:
        turned = (angles - start) % 360
        around = 1.0 if closed else _taper(np.minimum(turned, span - turned), 10)
        inside = np.minimum(cells + 0.5, last + 0.5 - cells)
        return around * _taper(inside, max(2 * min(geometry.center, last - geometry.center) + 1, 1))

    cells, angles = np.arange(float(geometry.detectors)), geometry.angles[:, None]
    tilt = np.degrees(np.arcsin(geometry.fan().sin))
    own, twin = seen(angles, cells), seen(angles + 180 - 2 * tilt, 2 * geometry.center - cells)
    return np.radians(shares)[:, None] * own / np.maximum(own + twin, 1e-300)


def ramp_filtered(rows: Array) -> Array:
    """Convolve with the ramp's kernel as sampled in space, which keeps the mean level right."""
    from scipy.fft import irfft, next_fast_len, rfft

    length = next_fast_len(2 * rows.shape[1], real=True)
    distance = np.minimum(np.arange(length), length - np.arange(length))
    ramp = np.where(distance % 2, -1 / (np.pi * np.maximum(distance, 1)) ** 2, 0)
    ramp[0] = 1 / 4
    return irfft(rfft(rows, length) * rfft(ramp).real, length)[:, : rows.shape[1]]


def fbp(sinogram: ArrayLike, geometry: Geometry) -> Array:
    """Reconstruct by filtered back-projection with the ramp filter.

    Parameters
    ----------
    sinogram : array_like
        ``[view, detector]`` or ``[view, slice, detector]``.
    geometry : ParallelBeam or FanBeam
        Any angles; rays that are measured twice are shared out.

    Returns
    -------
    ndarray
        The image or the volume, in float32.
    """
    check_model(geometry, "joseph")
    data, cells = real_array(in_usual_order(sinogram), "The sinogram"), geometry.detectors
    as_stack(data, geometry)
    if data.ndim == 3:
        return np.stack([fbp(one, geometry) for one in np.moveaxis(data, 1, 0)])
    spacing = geometry.detector_spacing / geometry.magnification
    weighted = data * _ray_weights(geometry) * geometry.fan().cos / spacing
    # An object that is cut off fades out, not to leave a rim; and the image's corners need what
    # the filter spreads beyond the detector.
    fade = cells // 4
    padded = np.pad(
        np.pad(weighted, ((0, 0), (fade, fade)), "linear_ramp"), ((0, 0), (cells - fade,) * 2)
    )
    bend = geometry.pixel_size / geometry.source_origin if isinstance(geometry, FanBeam) else 0.0
    image, scale = np.zeros((geometry.size, geometry.size)), geometry.pixel_size / spacing
    filtered = np.ascontiguousarray(ramp_filtered(padded))
    backproject(filtered, *geometry.turns(), scale, geometry.center + cells, bend, image)
    return image.astype(np.float32)
