"""A scan with wider cells and fewer views, and the way back from its image to the fine one."""

from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.geometry import Geometry, order_by_angle

_FEWEST_VIEWS = 120
"""A binned scan drops views too, but keeps this many, or a full scan would look sparse."""


class Binned(NamedTuple):
    """A coarse scan, its readings and their mean weights, and the views to each that is kept."""

    geometry: Geometry
    data: Array
    weights: Array
    view_step: int


def binned_scan(fine: Geometry, data: Array, weights: Array, factor: int) -> Binned:
    """Bin ``[ray]`` or ``[ray, lane]`` readings, each in proportion to its weight."""
    lanes = data.shape[1:]
    step = int(np.clip(fine.views // _FEWEST_VIEWS, 1, factor))
    views = order_by_angle(fine.angles)[::step]
    geometry = fine.binned(factor).with_views(views)
    frame = geometry.data_shape[1:]

    def summed(by_view: Array) -> Array:
        for axis, count in enumerate(frame, 1):
            whole_bins = by_view.take(range(count * factor), axis, mode="clip")
            by_view = np.add.reduceat(whole_bins, np.arange(count) * factor, axis)
        return by_view.reshape(-1, *lanes)

    data, weights = (one.reshape(*fine.data_shape, *lanes)[views] for one in (data, weights))
    total = summed(weights)
    means = summed(data * weights) / np.where(total > 0, total, 1)
    return Binned(geometry, means, total / factor ** len(frame), step)


def interpolated(values: Array, places: Array, axis: int) -> Array:
    """Return values at fractional indices along an axis; beyond its ends, those at the ends."""
    last = values.shape[axis] - 1
    before, share = np.divmod(places.clip(0, last), 1)
    low = values.take(before.astype(int), axis)
    rise = values.take(before.astype(int) + 1, axis, mode="clip")
    rise -= low
    rise *= share.astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1 - axis))
    return np.add(low, rise, out=low)
