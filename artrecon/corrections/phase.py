"""Phase retrieval from one distance (Paganin, Mayo, Gureyev, Miller and Wilkins, 2002)."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.projection.gaps import interpolate_gaps

_REACH = 8
"""Lengths over which the filter's kernel falls by e, beyond which a frame need not be padded."""

_DIMMEST = 1e-6
"""A transmission, so that noise in the dark leaves a logarithm."""

_VIEWS = 40
_MATTER = 0.1
_FRINGE = 2
"""To judge fringes: the views used, the share of the contrast that is matter, and the cells beside
it that are still its edge."""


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


def strength_of_fringes(stack: Array) -> float | None:
    """Return the strength that leaves the air beside a specimen neither brighter nor darker.

    A weaker filter leaves a glow there, and a stronger one a shadow. `stack` has air at both ends.
    """
    from scipy.ndimage import binary_erosion
    from scipy.optimize import brentq

    lines = interpolate_gaps(stack[:: 1 + len(stack) // _VIEWS]).reshape(-1, stack.shape[-1])
    contrast = lines.max(axis=1, keepdims=True)
    lines = lines[(contrast > contrast.max() / 2).ravel()]
    is_matter = lines > _MATTER * contrast.max()
    before = np.cumsum(is_matter, axis=1)
    is_outside = (before == 0) | ((before == before[:, -1:]) & ~is_matter)
    is_air = binary_erosion(is_outside, np.ones((1, 3)), _FRINGE, border_value=1)
    if not is_air.any():
        return None
    lines = lines - np.median(lines[is_air])

    def shadow(power: float) -> float:
        retrieved = np.array([retrieve_phase(line[None], math.exp(power))[0] for line in lines])
        return float(retrieved[is_air].mean())

    # A filter that reaches no further than the fringe would leave the air as it is.
    ends = [2 * math.log(2 * math.pi * reach) for reach in (_FRINGE / 2, lines.shape[1] / 2)]
    if not shadow(ends[0]) < 0 < shadow(ends[1]):
        return None
    return math.exp(brentq(shadow, *ends, xtol=0.02))
