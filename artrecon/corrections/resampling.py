"""Undoing each view's shifts, and the lean of the axis, by interpolation."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.corrections.filters import interpolate_gaps
from artrecon.errors import real_array
from artrecon.kernels import resampling as kernels
from artrecon.kernels.resampling import PHASES, REACH


@cache
def _window() -> Array:
    distance = np.arange(1 - REACH, REACH + 1) - np.arange(PHASES)[:, None] / PHASES
    weights = np.sinc(distance) * np.sinc(distance / REACH)
    weights[0] = weights[0].round()  # so that a whole shift only moves values
    return weights / weights.sum(axis=1, keepdims=True)


def resampled(lines: Array, positions: Array) -> Array:
    """Interpolate finite values along their last axis, at positions that broadcast against them."""
    flat = np.ascontiguousarray(lines, float).reshape(-1, lines.shape[-1])
    positions = np.broadcast_to(positions, lines.shape).reshape(flat.shape).astype(float, order="C")
    kernels.resample_lines(flat, positions, _window(), out := np.empty_like(flat))
    return out.reshape(lines.shape)


def shifted(lines: Array, shifts: Array) -> Array:
    """Move each line back along the last axis, by its shift in samples."""
    return resampled(lines, np.arange(lines.shape[-1]) + np.asarray(shifts)[..., None])


@dataclass(frozen=True, eq=False)
class Alignment:
    """Where the rays of upright, aligned slices lie on the detector.

    Attributes
    ----------
    rows, cells : int
        The detector's size. It is turned about its middle.
    tilt : float
        Degrees by which the axis leans: towards higher cells in higher rows.
    across, along : ndarray
        Each view's shift across the axis in cells, and along it in rows.
    """

    rows: int
    cells: int
    tilt: float
    across: Array
    along: Array

    def _coordinates(self, slices: Sequence[int]) -> tuple[Array, Array, Array]:
        """Each ray's distance from the middle, and its row as a slice's part plus its own."""
        turn = math.radians(self.tilt)
        middle = (self.rows - 1) / 2
        u = np.arange(self.cells) - (self.cells - 1) / 2 + self.across[:, None]
        heights = middle + (np.asarray(slices) - middle) * math.cos(turn)
        return u, heights, self.along[:, None] * math.cos(turn) - u * math.sin(turn)

    def center_in_row(self, center: float, row: int) -> float:
        """Return the cell at which the axis crosses a detector row, given the slices' centre."""
        turn = math.radians(self.tilt)
        middle = (self.cells - 1) / 2
        slant = (row - (self.rows - 1) / 2) * math.tan(turn)
        return middle + (center - middle) / math.cos(turn) + slant

    def rows_for(self, slices: Sequence[int]) -> list[int]:
        """Return the detector rows that these slices are made from, ascending."""
        if not self.tilt and not self.along.any():
            return list(slices)
        _, heights, lift = self._coordinates(slices)
        needed = np.zeros(self.rows, bool)
        for height in heights:
            ends = height + lift.min() - REACH, height + lift.max() + REACH + 1
            first, last = np.clip(ends, 0, self.rows - 1).astype(int)
            needed[first : last + 1] = True
        return np.flatnonzero(needed).tolist()

    def apply(
        self, slices: Sequence[int], rows: Iterable[tuple[int, Array, Array | None]], dtype: Any
    ) -> tuple[Array, Array | None]:
        """Return the sinograms of `slices` and their counts; NaN where the detector has no reading.

        `rows` gives each of `rows_for` in turn, with its sinogram and its counts or None. Only one
        is held at a time, and a slice does not depend on which others are made with it.
        """
        u, heights, lift = self._coordinates(slices)
        turn = math.radians(self.tilt)
        views = np.arange(len(u))[:, None]
        out = np.zeros((len(u), len(slices), self.cells), dtype)
        known = np.zeros(out.shape, bool)
        counts = None
        for row, sinogram, photons in rows:
            places = u / math.cos(turn) + self.center_in_row((self.cells - 1) / 2, row)
            values = resampled(interpolate_gaps(sinogram), places)
            kernels.add_row(values, row, self.rows, heights, lift, _window(), out)
            nearest = np.clip(places.round().astype(int), 0, self.cells - 1)
            seen = np.isfinite(sinogram[views, nearest]) & (np.abs(places - nearest) <= 1)
            if photons is not None and counts is None:
                counts = np.ones_like(out)
            # A ray is dropped, and weighed, as the reading nearest to it is.
            low = row - 0.5 - (row == 0)
            high = row + 0.5 + (row == self.rows - 1)
            for one, height in enumerate(heights):
                if height + lift.max() >= low and height + lift.min() < high:
                    own = (low <= height + lift) & (height + lift < high)
                    known[:, one] |= own & seen
                    if photons is not None and counts is not None:
                        counts[:, one][own] = photons[views, nearest][own]
        out[~known] = np.nan
        return out, counts


def align(stack: ArrayLike, across: ArrayLike = 0, along: ArrayLike = 0, tilt: float = 0) -> Array:
    """Undo the shifts of the views, and the lean of the axis.

    Parameters
    ----------
    stack : array_like
        Line integrals, ``[view, slice, detector]``.
    across, along : array_like
        Each view's shift across the axis in cells, and along it in rows.
    tilt : float
        Degrees by which the axis leans, towards higher cells in higher rows.

    Returns
    -------
    ndarray
        Of the same shape, with NaN where the detector saw nothing.
    """
    data = real_array(stack, "The stack", finite=False)
    _, rows, cells = data.shape
    ones = np.ones(len(data))
    alignment = Alignment(rows, cells, tilt, ones * np.asarray(across), ones * np.asarray(along))
    given = ((row, data[:, row].astype(float), None) for row in range(rows))
    return alignment.apply(range(rows), given, np.result_type(data, np.float32))[0]
