"""Weighting and filtering projections, before they are back-projected."""

import numpy as np

from artrecon.arrays import Array
from artrecon.geometry import Geometry
from artrecon.kernels.simd.picking import SPARE


def _taper(distance: Array, width: float) -> Array:
    return np.sin(np.pi / 2 * np.clip(distance / width, 0, 1)) ** 2


def ray_weights(geometry: Geometry) -> Array:
    """Return the radians that each ray stands for, shared smoothly with its opposite twin.

    This one rule gives Parker's weights for a short fan scan, and blends an offset axis.
    """
    directions, which, repeats = np.unique(
        np.round(geometry.angles % 360, 6) % 360, return_inverse=True, return_counts=True
    )
    gaps = np.diff(directions, append=directions[0] + 360)
    widest = gaps.argmax()
    usual = np.mean(np.sort(gaps)[:-1]) if len(gaps) > 1 else 180.0
    start = directions[(widest + 1) % len(gaps)] - usual / 2
    span = 360 - gaps[widest] + usual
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

    cells = np.arange(float(geometry.detectors))
    angles = geometry.angles[:, None]
    tilt = 0 if geometry.kind == "parallel" else np.degrees(np.arcsin(geometry.fan().sin))
    own = seen(angles, cells)
    twin = seen(angles + 180 - 2 * tilt, 2 * geometry.center - cells)
    return np.radians(shares)[:, None] * own / np.maximum(own + twin, 1e-300)


def ramp_spectrum(length: int) -> Array:
    """Return the real transform of the ramp's kernel as sampled, which keeps mean levels right."""
    from scipy.fft import rfft

    distance = np.minimum(np.arange(length), length - np.arange(length))
    ramp = np.where(distance % 2, -1 / (np.pi * np.maximum(distance, 1)) ** 2, 0)
    ramp[0] = 1 / 4
    return rfft(ramp).real


def ramp_filtered(rows: Array) -> Array:
    """Convolve rows with the ramp's kernel."""
    from scipy.fft import irfft, next_fast_len, rfft

    length = next_fast_len(2 * rows.shape[-1], real=True)
    spectra = rfft(rows, length) * ramp_spectrum(length).astype(rows.dtype)
    return irfft(spectra, length)[..., : rows.shape[-1]]


def mix_neighbours(view: Array, axis: int, share: float, known: Array | None = None) -> None:
    """Give each reading a share of its differences from its `known` neighbours along an axis.

    That blurs the view in place, or sharpens it if the share is negative.
    """
    values = np.moveaxis(view, axis, 0)
    flow = np.diff(values, axis=0) * share
    if known is not None:
        usable = np.moveaxis(known, axis, 0)
        flow *= usable[1:] & usable[:-1]
    values[:-1] += flow
    values[1:] -= flow


def faded(rows: Array, periodic: Array) -> None:
    """Put rows at the start of longer, `periodic` ones, and let both their ends fade out.

    So an object that is cut off leaves no rim.
    """
    cells = rows.shape[-1]
    fade = cells // 4
    rising = np.arange(fade, dtype=np.float32) / max(fade, 1)
    periodic[..., :cells] = rows
    periodic[..., cells : cells + fade] = rows[..., -1:] * rising[::-1]
    periodic[..., periodic.shape[-1] - fade :] = rows[..., :1] * rising


def filtered_beyond(rows: Array, beyond: int) -> Array:
    """Filter `faded` rows in float32, and keep so many cells past each end."""
    from scipy.fft import irfft, next_fast_len, rfft

    cells = rows.shape[-1]
    length = next_fast_len(2 * (cells + cells // 4 + beyond), real=True)
    wide = np.zeros((*rows.shape[:-1], length), np.float32)
    faded(rows, wide)
    spectra = rfft(wide)
    spectra *= ramp_spectrum(length).astype(np.float32)
    wide = irfft(spectra, length)
    return np.concatenate([wide[..., length - beyond :], wide[..., : cells + beyond]], axis=-1)


def with_margins(lines: Array) -> Array:
    """Return lines one after the other, with the zeros that the kernels read around each."""
    out = np.zeros((*lines.shape[:-1], lines.shape[-1] + SPARE + 4), np.float32)
    out[..., 1 : 1 + lines.shape[-1]] = lines
    return out.ravel()
