"""From counts to line integrals. A ray without a usable reading becomes NaN."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import binned, rms, running_median

_OVER_SPREAD = 6
_NEIGHBOURS = 15
"""A zinger makes a cell's readings span so many times what they usually do among so many cells."""

_ALONE = 0.7
"""The share of that span by which it exceeds the mean of the rest. A noisy cell's has half."""

BRIGHT = 75
"""The percentile of the cells that stands for the beam. Masked ones can hold huge numbers."""

_SHADED = 0.02
"""The share of its row's beam that a cell must see. The ends of a shaped beam get more."""

_NEAR = 9
_DEAD = 0.05
"""A cell is dead if it reads this share of what so many around it do."""

_OVER_NOISE = 10
"""A row that reads as little is the beam's fringe, if that is so many times its cells' scatter."""


def steady_mean(batches: Iterable[Array]) -> Array:
    """Return the mean of flats or darks ``[frame, row, cell]``, which come a few at a time.

    It passes over values that are not finite, and over a zinger in any one frame of a cell, which
    would be in every view and draw a ring.
    """
    total: Any = 0.0
    count: Any = 0
    highest: Any = np.nan
    lowest: Any = np.nan
    for block in batches:
        known = np.isfinite(block)
        frames = np.where(known, block, np.nan) if not known.all() else block
        total = total + block.sum(axis=0, dtype=np.float64, where=known)
        count = count + known.sum(axis=0)
        highest = np.fmax(highest, np.fmax.reduce(frames).astype(float))
        lowest = np.fmin(lowest, np.fmin.reduce(frames).astype(float))
    span = np.nan_to_num(highest - lowest)
    rest = (total - highest) / np.maximum(count - 1, 1)
    # Whole counts can be so steady that the usual span is 0.
    usual = np.maximum(running_median(span, _NEIGHBOURS), block.dtype.kind in "iu")
    is_struck = (span > _OVER_SPREAD * usual) & (highest - rest > _ALONE * span)
    mean = np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
    return np.where(is_struck, rest, mean)


def open_beam(flat: Array, dark: Array, usual: float = 0) -> Array:
    """Return ``flat - dark``, with NaN for cells that see next to nothing of the beam.

    They are dead, or lie in a gap between chips or behind a slit. Their noise would otherwise pass
    for the shadow of something opaque. A whole row is judged by the `usual` beam of the others.
    """
    beam = np.nan_to_num(flat - dark, nan=0, posinf=0, neginf=0)
    near = running_median(beam, _NEAR)
    bright = np.percentile(near, BRIGHT, axis=-1, keepdims=True)
    alive = beam > np.maximum(np.maximum(_DEAD * near, _SHADED * bright), 0)
    noise = np.abs(beam - near).mean(axis=-1, keepdims=True)
    alive &= bright > np.minimum(_DEAD * usual, _OVER_NOISE * noise)
    return np.where(alive, beam, np.nan)


def minus_log(transmission: Array) -> Array:
    """Apply Beer and Lambert's law; zero and negative readings have no logarithm."""
    usable = np.isfinite(transmission) & (transmission > 0)
    return -np.log(transmission, out=np.full_like(transmission, np.nan), where=usable)


def flat_shares(times: Array, views: Array) -> Array:
    """Return how much of each group of flats, taken at `times`, stands for each view."""
    order = np.argsort(times)
    return np.transpose([np.interp(views, times[order], order == n) for n in range(len(times))])


def split_by_level(flats: Array) -> int | None:
    """Return where ``[frame, slice, detector]`` jump from one beam to another, if they do."""
    steps = [
        rms(step)
        for step in np.diff(np.nan_to_num(binned(flats, max(1, flats.shape[2] // 16), 2)), axis=0)
    ]
    if len(steps) < 3 or max(steps) <= 4 * np.sort(steps)[-2]:
        return None
    return int(np.argmax(steps)) + 1


class FlatField(NamedTuple):
    """What some rows of a detector read without the beam, and without the object.

    Attributes
    ----------
    beams : ndarray
        ``[group, row, cell]``: the open beam above the `dark`, in each group of flats.
    shares : ndarray
        ``[view, group]``: each group's share in each view.
    exposures : ndarray or None
        Each view's, over the usual one's.
    """

    dark: Array
    beams: Array
    shares: Array
    exposures: Array | None

    def beam(self, row: int, views: slice) -> Array:
        """Return what a row would read in some views, without the object."""
        beam = self.beams[0, row]
        if len(self.beams) > 1:
            beam = np.einsum("vg,gd->vd", self.shares[views], self.beams[:, row])
        return beam if self.exposures is None else beam * self.exposures[views, None]

    def line_integrals(self, readings: Array, first: int = 0) -> Array:
        """Return those of the views from `first` on, and take the dark off the `readings`."""
        views = slice(first, first + len(readings))
        readings -= self.dark
        out = np.empty_like(readings)
        for row in range(readings.shape[1]):
            out[:, row] = minus_log(readings[:, row] / self.beam(row, views))
        return out
