"""Where the pixels lie."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from artrecon.arrays import Floats
from artrecon.geometry.checks import GeometryError, checked_count, checked_length, checked_number

MAX_SIZE = 32_768
"""The widest image; its pixel numbers still fit 32 bits."""


@dataclass(frozen=True)
class Grid:
    """Square pixels or cubic voxels, about a point that need not lie on the rotation axis.

    Parameters
    ----------
    shape : tuple of int
        ``(rows, columns)``, or ``(slices, rows, columns)`` for a beam that crosses slices.
    spacing : float
        The width of a pixel.
    offset : tuple of float, optional
        The grid's middle as ``(x, y)`` or ``(x, y, z)``, in the unit of `spacing`. By default it is
        the origin, on the rotation axis.
    """

    shape: tuple[int, ...]
    spacing: float = 1.0
    offset: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if np.ndim(self.shape) != 1 or len(self.shape) not in (2, 3):
            raise GeometryError(
                f"A grid's shape is (rows, columns) or (slices, rows, columns), not {self.shape}."
            )
        if np.ndim(self.offset) != 1 or len(self.offset) not in (0, 2, len(self.shape)):
            raise GeometryError(f"offset is (x, y), or (x, y, z) for a volume, not {self.offset}.")
        slices = [checked_count("slices", count, 1, MAX_SIZE) for count in self.shape[:-2]]
        plane = [checked_count("size", count, 2, MAX_SIZE) for count in self.shape[-2:]]
        offset = [checked_number("offset", length) for length in self.offset]
        offset += [0.0] * (len(self.shape) - len(offset))
        object.__setattr__(self, "shape", (*slices, *plane))
        object.__setattr__(self, "spacing", checked_length("pixel_size", self.spacing))
        object.__setattr__(self, "offset", tuple(offset))

    def __str__(self) -> str:
        rows, columns = self.shape[-2:]
        return f"{columns}²" if rows == columns else f"{rows} × {columns}"

    @property
    def is_centered_square(self) -> bool:
        """Whether one size describes it."""
        return self.shape[-2] == self.shape[-1] and not any(self.offset)

    @property
    def longest_side(self) -> int:
        """The pixels along the longer side of a slice."""
        return max(self.shape[-2:])

    @property
    def half_widths(self) -> tuple[float, float]:
        """How far it extends from the rotation axis in x and in y."""
        rows, columns = self.shape[-2:]
        x, y = self.offset[:2]
        return abs(x) + columns * self.spacing / 2, abs(y) + rows * self.spacing / 2

    @property
    def reach(self) -> float:
        """The distance of its furthest corner from the rotation axis."""
        return math.hypot(*self.half_widths)

    def centers(self) -> tuple[Floats, Floats]:
        """Return the x of each column and the y of each row."""
        rows, columns = self.shape[-2:]
        x = self.offset[0] + (np.arange(columns) - (columns - 1) / 2) * self.spacing
        y = self.offset[1] - (np.arange(rows) - (rows - 1) / 2) * self.spacing
        return x, y

    def widened(self, rows: int, columns: int) -> Self:
        """Return it with so many more rows above and below, and columns on either side."""
        plane = self.shape[-2] + 2 * rows, self.shape[-1] + 2 * columns
        return replace(self, shape=(*self.shape[:-2], *plane))
