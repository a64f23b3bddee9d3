"""The kinds of phantom: ellipses, ellipsoids, functions of position, and pictures."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]


class PhantomError(ValueError):
    """A phantom that does not exist, or a file that is not one."""


_PAIRS = 2**17
"""Of a line and an ellipsoid that are tested at once: few enough to stay in the cache."""


def centres(size: int) -> Floats:
    """Return the middles of `size` equal cells across ``[-1, 1]``."""
    return (2 * np.arange(size) + 1) / size - 1


class Phantom(ABC):
    """A two-dimensional object."""

    @abstractmethod
    def sample(self, size: int) -> Floats:
        """Return the values at the centres of ``size × size`` pixels, top row first."""

    def image(self, size: int, oversample: int | None = None) -> Floats:
        """Return the mean of the object over each pixel.

        Parameters
        ----------
        size : int
            Pixels across.
        oversample : int, optional
            Samples across a pixel; by default `oversampling` of the size.

        Returns
        -------
        ndarray
            ``[row, column]``.
        """
        fine = oversample or oversampling(size)
        return self.sample(size * fine).reshape(size, fine, size, fine).mean(axis=(1, 3))


def oversampling(size: int) -> int:
    """Return how much finer than the image a phantom is sampled: 4, or 2 for large images."""
    return 4 if size <= 512 else 2


@dataclass(frozen=True, eq=False)
class Ellipses(Phantom):
    """A sum of uniform ellipses, whose line integrals are known exactly.

    Attributes
    ----------
    table : ndarray
        One row each: value, half-axes a and b, centre x and y, and the angle of a in degrees.
    """

    table: Floats

    def sample(self, size: int) -> Floats:
        image = np.zeros((size, size))
        xs = centres(size)
        for value, a, b, x0, y0, angle in self.table:
            cos = np.cos(np.deg2rad(angle))
            sin = np.sin(np.deg2rad(angle))
            wide = np.hypot(a * cos, b * sin)
            tall = np.hypot(a * sin, b * cos)
            columns = slice(*np.searchsorted(xs, [x0 - wide, x0 + wide]))
            rows = slice(*np.searchsorted(xs, [-y0 - tall, -y0 + tall]))
            x = xs[columns] - x0
            y = -xs[rows, None] - y0
            inside = ((x * cos + y * sin) / a) ** 2 + ((y * cos - x * sin) / b) ** 2 <= 1
            image[rows, columns] += value * inside
        # Values that cancel, such as 1 - 0.8 - 0.2, should leave exactly nothing.
        return image.round(12, out=image)

    def line_integrals(self, cos: Floats, sin: Floats, offset: Floats) -> Floats:
        """Integrate exactly along the lines ``x * cos + y * sin = offset``."""
        total = np.zeros(np.broadcast(cos, sin, offset).shape)
        for value, a, b, x0, y0, angle in self.table:
            c = np.cos(np.deg2rad(angle))
            s = np.sin(np.deg2rad(angle))
            reach = (a * (cos * c + sin * s)) ** 2 + (b * (sin * c - cos * s)) ** 2
            gap = np.maximum(reach - (offset - x0 * cos - y0 * sin) ** 2, 0)
            total += 2 * value * a * b * np.sqrt(gap) / reach
        return total


@dataclass(frozen=True, eq=False)
class Ellipsoids:
    """A sum of uniform ellipsoids in the cube ``[-1, 1]³``, each upright along z.

    Attributes
    ----------
    table : ndarray
        The columns of `Ellipses`, then the half-axis along z and the centre's z.
    """

    table: Floats

    def cut(self, z: float) -> Ellipses:
        """Return the cross-section at height `z`."""
        squeeze = 1 - ((z - self.table[:, 7]) / self.table[:, 6]) ** 2
        table = self.table[squeeze > 0, :6]
        table[:, 1:3] *= np.sqrt(squeeze[squeeze > 0, None])
        return Ellipses(table)

    def cuts(self, slices: int) -> list[Ellipses]:
        """Return evenly spaced cross-sections, the top one first."""
        return [self.cut(-z) for z in centres(slices)]

    def line_integrals(self, points: Floats, steps: Floats) -> Floats:
        """Return the integrals over t along ``points + t * steps``, both ``[..., xyz]``."""
        starts, ways = (one.reshape(-1, 3) for one in np.broadcast_arrays(points, steps))
        count = 1 + len(starts) * len(self.table) // _PAIRS
        parts = map(self._integrals, np.array_split(starts, count), np.array_split(ways, count))
        return np.concatenate(list(parts)).reshape(points.shape[:-1])

    def _integrals(self, points: Floats, steps: Floats) -> Floats:
        """The same for a list of lines, each with only the ellipsoids that it comes near."""
        middles = self.table[:, [3, 4, 7]]
        axes = self.table[:, [1, 2, 6]]
        units = steps / np.linalg.norm(steps, axis=1, keepdims=True)
        nearest = points - units * np.sum(points * units, axis=1, keepdims=True)
        apart = np.sum(nearest**2, axis=1, keepdims=True) - 2 * nearest @ middles.T
        apart -= (units @ middles.T) ** 2
        lines, met = np.nonzero(apart < axes.max(axis=1) ** 2 - np.sum(middles**2, axis=1))
        unturn = np.exp(-1j * np.radians(self.table[:, 5]))[met]

        def in_ball(vectors: Floats) -> Floats:
            level = (vectors[:, 0] + 1j * vectors[:, 1]) * unturn
            return np.array([level.real, level.imag, vectors[:, 2]]) / axes[met].T

        start = in_ball(nearest[lines] - middles[met])
        way = in_ball(steps[lines])
        pace = np.sum(way**2, axis=0)
        miss = np.sum(start**2, axis=0) - np.sum(start * way, axis=0) ** 2 / pace
        chords = 2 * np.sqrt(np.maximum(1 - miss, 0) / pace)
        return np.bincount(lines, self.table[met, 0] * chords, len(points)).astype(float)

    def volume(self, size: int, slices: int | None = None) -> Floats:
        """Return ``[slice, row, column]``, with `size` slices unless `slices` is given."""
        return np.stack([cut.image(size) for cut in self.cuts(slices or size)])

    def voxel_means(self, size: int, slices: int) -> Floats:
        """Return the mean over each voxel, which is the truth for rays that cross the slices."""
        fine = 4 if size <= 128 else 2
        cuts = self.cuts(slices * fine)
        volume = np.zeros((slices, size, size))
        for number, cut in enumerate(cuts):
            volume[number // fine] += cut.image(size, fine) / fine
        return volume


@dataclass(frozen=True)
class Field(Phantom):
    """An object given by ``function(x, y)``, for a row of x and a column of y."""

    function: Callable[[Floats, Floats], Floats]

    def sample(self, size: int) -> Floats:
        xs = centres(size)
        return self.function(xs[None, :], -xs[:, None])


@dataclass(frozen=True, eq=False)
class Picture(Phantom):
    """A square image, taken as uniform within each of its pixels."""

    pixels: Floats

    def sample(self, size: int) -> Floats:
        from skimage.transform import resize_local_mean

        return resize_local_mean(self.pixels, (size, size), preserve_range=True)

    def image(self, size: int, oversample: int | None = None) -> Floats:
        return self.pixels.copy() if size == len(self.pixels) else self.sample(size)
