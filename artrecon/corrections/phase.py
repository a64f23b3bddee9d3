"""Phase retrieval from one distance (Paganin, Mayo, Gureyev, Miller and Wilkins, 2002)."""

import math

import numpy as np

from artrecon.arrays import Array

_REACH = 8
"""Lengths over which the filter's kernel falls by e, beyond which a frame need not be padded."""

_DIMMEST = 1e-6
"""A transmission, so that noise in the dark leaves a logarithm."""


def retrieve_phase(frame: Array, strength: float, aspect: float = 1.0) -> Array:
    """Return the line integrals ``[row, cell]`` that would be measured without fringes.

    `strength` is ``π λ z (δ/β) / pixel²``, and `aspect` a row's height over a cell's width.
    """
    from scipy import fft

    reach = math.ceil(_REACH * math.sqrt(strength) / (2 * math.pi))
    before = [min(reach, 2 * count) * (count > 1) for count in frame.shape]
    margins = [
        (first, fft.next_fast_len(count + 2 * first, real=True) - count - first)
        for count, first in zip(frame.shape, before, strict=True)
    ]
    light = np.pad(np.exp(-frame), margins, "edge")
    down = fft.fftfreq(light.shape[0], aspect)[:, None]
    damping = 1 + strength * (down**2 + fft.rfftfreq(light.shape[1]) ** 2)
    light = fft.irfft2(fft.rfft2(light) / damping.astype(light.dtype), light.shape)
    own = light[before[0] :, before[1] :][: frame.shape[0], : frame.shape[1]]
    return -np.log(np.maximum(own, _DIMMEST))
