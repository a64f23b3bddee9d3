"""A prior at work on a whole volume."""

import math
from itertools import product

import numpy as np

from artrecon.arrays import Array
from artrecon.kernels.simd.vectors import LANES
from artrecon.machine import in_threads
from artrecon.priors.base import Effort, Prior
from artrecon.priors.canvas import Canvas
from artrecon.priors.lanes import Lanes
from artrecon.projection.systems import Stack, aligned_zeros

TILE = 128
"""The most pixels across a tile of a volume, without its overlap."""

_LEAST_OVERLAP = 2
"""Even a prior that keeps the slices apart reaches across the sides of a tile."""


def slabs_of(slices: int, size: int) -> list[range]:
    """Cut so many slices into slabs."""
    return [range(slices)[first : first + size] for first in range(0, slices, size)]


def window_around(part: range, slices: int, overlap: int, length: int = LANES) -> range:
    """Return the slices that are solved together to give `part`: `length` if they overlap."""
    first = max(0, min(part.start - overlap, slices - length))
    return range(first, min(first + length, slices)) if overlap else part


def tiles_of(rows: int, columns: int) -> list[tuple[range, ...]]:
    """Cut a slice into even tiles, and return the rows and the columns of each."""
    sides = (slabs_of(n, math.ceil(n / math.ceil(n / TILE))) for n in (rows, columns))
    return list(product(*sides))


def _box(spans: list[range], within: list[range] | None = None) -> tuple[slice, ...]:
    """Index some spans, in an array that holds only those `within`."""
    starts = [0] * len(spans) if within is None else [one.start for one in within]
    return tuple(slice(one.start - n, one.stop - n) for one, n in zip(spans, starts, strict=True))


class Tiles:
    """A compiled prior on ``[slice, row, column]``, taken in tiles of 16 slices that overlap.

    No tile keeps anything from one step to the next, since that would be 14 more volumes.
    """

    def __init__(
        self,
        volume: Array,
        prior: Prior,
        weight: float,
        threads: int = 1,
        effort: Effort | None = None,
    ) -> None:
        self.pencils = np.moveaxis(volume, 0, -1)
        self.overlap = prior.overlap or _LEAST_OVERLAP
        self.applied = 0
        self.peak = 0.0
        self.tiles = tiles_of(*volume.shape[1:])
        self.sides = [
            min(whole, len(span) + 4 * self.overlap)
            for whole, span in zip(volume.shape[1:], self.tiles[0], strict=True)
        ]
        self.members = []
        for _ in self.tiles[:threads]:
            image = aligned_zeros((*self.sides, LANES), volume.dtype)
            canvas = Canvas(image.reshape(-1, LANES), image, Stack(min(len(volume), LANES), 1.0))
            self.members.append(Lanes(canvas, [prior], weight, effort))

    def _step_slab(self, part: range, window: range, before: Array, relaxation: float) -> float:
        """Step some slices from their `window` as it was `before`, and return their peak."""
        count = len(self.members)

        def step(lanes: Lanes, tile: tuple[range, ...]) -> float:
            wider = [
                window_around(own, whole, 2 * self.overlap, side)
                for own, whole, side in zip(tile, before.shape, self.sides, strict=False)
            ]
            image = lanes.canvas.image
            image[: len(wider[0]), : len(wider[1]), : len(window)] = before[_box(wider)]
            peak = lanes.apply_afresh(relaxation, self.applied, self.peak)
            self.pencils[_box([*tile, part])] = image[_box([*tile, part], [*wider, window])]
            return peak

        def take_share(member: int) -> float:
            return max(step(self.members[member], tile) for tile in self.tiles[member::count])

        return max(in_threads(take_share, range(count), count))

    def apply(self, relaxation: float) -> None:
        """Take the step in every tile, and keep the middle of each."""
        slices = self.pencils.shape[2]
        before = self.pencils[..., :0]
        last = range(0)
        peaks = []
        for part in slabs_of(slices, LANES - 2 * self.overlap if slices > LANES else LANES):
            window = window_around(part, slices, self.overlap)
            done = before[..., window.start - last.start : part.start - last.start]
            before = np.concatenate([done, self.pencils[..., part.start : window.stop]], axis=2)
            peaks.append(self._step_slab(part, window, before, relaxation))
            last = window
        self.applied += 1
        self.peak = max(peaks)


class WholeVolume:
    """A prior that is not compiled, on ``[slice, row, column]``."""

    def __init__(self, volume: Array, prior: Prior, weight: float) -> None:
        self.images = [volume] if prior.takes_volumes else list(volume)
        self.prior = prior
        self.weight = weight

    def apply(self, relaxation: float) -> None:
        """Take the step on the volume, or on each of its slices."""
        for image in self.images:
            self.prior.step_in_place(image, relaxation * self.weight)
