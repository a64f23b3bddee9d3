"""Noise that neighbouring cells share, since a scintillator spreads the light of each photon.

Differences between neighbours cancel most of such noise, while a mean over many cells keeps all of
it. A test that takes its error from those differences would therefore find faults in mere noise.
"""

import math
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.projection.gaps import interpolate_gaps

_SHARED = 1.4
"""By how many times the noise must grow when twice as many cells are taken together. Independent
noise stays under 1.3, and a blur of half a cell gives more."""

_QUIET = 10
_STILLEST = 2
"""The percentiles of the cells that show the noise, and that are air if any are."""

_ONLY_NOISE = 0.6, 1.3
"""All that changes in the stillest cells, over the noise. With more or less than this, that was not
noise but a specimen that covers nearly every cell."""

_OVER_QUIET = 1.9
"""The noise's deviation over the mean size of the quiet cells' differences. It is 1.25 for any
normal noise; but they are quiet by luck too, and still cancel a part of what they share."""

_USUAL_FLATS = 20
"""The frames that a flat field is taken to be the mean of."""

_VIEWS = 64
_ROWS = 8
"""The most neighbouring views, and rows, that the grain is measured in."""

_FEWEST_VIEWS = 24
_FEWEST_CELLS = 32
"""With fewer, a specimen is as new in each view as noise is, or there is too little to compare."""


class Grain(NamedTuple):
    """The neighbouring `cells` that share their noise, and the `noise` in the quiet readings.

    That is the deviation which independent cells would need to give a broad mean the same error.
    Other estimates are to be no less. It is 0 for a sharp detector, of which they miss nothing.
    """

    cells: int = 1
    noise: float = 0.0

    def in_mean(self, views: int) -> float:
        """Return the same noise in the mean of some views, which keeps all that the flats had."""
        return self.noise * math.sqrt(1 / views + 1 / _USUAL_FLATS)


def differences(values: Array, order: int, grain: int = 1) -> Array:
    """Return differences along the last axis, each as large as the noise of one independent cell.

    They are taken between the sums of `grain` neighbours, and so are ``(order + 1) grain - 1``
    fewer than the cells.
    """
    count = max(0, values.shape[-1] - grain + 1)
    sums = values[..., :count]
    for first in range(1, grain):
        sums = sums + values[..., first : first + count]
    for _ in range(order):
        sums = sums[..., grain:] - sums[..., :-grain]
    return sums / math.sqrt(grain * math.comb(2 * order, order))


def _size(values: Array, percentile: float) -> float:
    return float(np.percentile(np.abs(values).mean(axis=0), percentile))


def grain_of(readings: Array) -> Grain:
    """Return the grain of ``[view, cell]`` or ``[view, row, cell]``, with NaN for no reading.

    It shows only in air, or in much noise. It is at most 4 cells, since the air is often narrow.
    """
    stack = readings.reshape(len(readings), -1, readings.shape[-1])
    views, rows, cells = stack.shape
    if views < _FEWEST_VIEWS or cells < _FEWEST_CELLS:
        return Grain()
    few = interpolate_gaps(stack[:_VIEWS, :: math.ceil(rows / _ROWS)])
    changes = differences(few.T, 2).T
    of_one, of_two, of_four = (_size(differences(changes, 2, one), _QUIET) for one in (1, 2, 4))
    # Shared noise levels off, while the traces of a specimen grow ever faster.
    if not (of_two > _SHARED * of_one and of_four * of_one < of_two**2):
        return Grain()
    in_all = _size(differences(few - few.mean(axis=0), 1, 4), _STILLEST)
    if not _ONLY_NOISE[0] * of_four < in_all < _ONLY_NOISE[1] * of_four:
        return Grain()
    if of_four > _SHARED * of_two:
        return Grain(4, _OVER_QUIET * of_four)
    return Grain(2, _OVER_QUIET * of_two)
