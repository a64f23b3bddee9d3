"""Stripes: offsets of single detector cells, which show in the image as rings."""

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import interpolate_gaps, running_median

STRIPE_WIDTH = 7
"""Detector cells compared in looking for stripes; stripes up to half as wide are found.

A wider window also takes away real structure that is nearly concentric with the axis.
"""


def stripe_offsets(sinogram: Array) -> Array:
    """Return what each cell adds in most views, which would show in the image as a ring."""
    values = interpolate_gaps(sinogram)
    # On a slope a running median returns the value itself, stripe and all. With the slope taken
    # out only stripes and edges are left, and the median keeps the edges.
    slopes = running_median(np.diff(values, axis=1, prepend=values[:, :1]), STRIPE_WIDTH)
    level = values - np.cumsum(slopes, axis=1)
    return np.median(level - running_median(level, STRIPE_WIDTH), axis=0)
