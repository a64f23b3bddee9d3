"""Offsets of whole detector rows, which a cone beam piles up along the axis."""

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import rms


def row_offsets(mean: Array) -> Array | None:
    """Return each row's offset from its neighbours in the mean frame, if rows have such offsets.

    They show at both ends of the detector alike, which the layers of an object rarely reach.
    """
    from scipy.ndimage import gaussian_filter1d

    if min(mean.shape) < 24:
        return None
    rough = mean - gaussian_filter1d(mean, 4, axis=0, mode="nearest")
    parts = np.array([np.median(part, axis=1) for part in np.array_split(rough, 9, axis=1)])
    steps = np.diff(parts)
    offsets = np.median(parts, axis=0)
    shared = np.median(np.abs(steps[0] + steps[-1])) > 2 * np.median(np.abs(steps[0] - steps[-1]))
    if not shared or rms(offsets) < 0.002 * np.ptp(mean):
        return None
    limit = 4 * np.median(np.abs(parts[[0, -1]]))
    return offsets.clip(-limit, limit)
