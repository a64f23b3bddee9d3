"""The memory that a prior's step works in: one slice, or sixteen side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.kernels.priors.variation import Layout
from artrecon.projection.systems import Stack, aligned_zeros

_VALUES_FOR_A_THREAD = 100_000
_ROWS_FOR_A_THREAD = 64
"""With less of either, starting a thread costs what it gains."""


@dataclass(frozen=True)
class Canvas:
    """The unknowns `x`, a view of them as an `image`, and how any lanes are joined as slices."""

    x: Array
    image: Array
    stack: Stack | None
    threads: int = 1

    @property
    def layout(self) -> Layout:
        """The rows, the columns and the distance between rows, for the kernels."""
        rows, columns = self.image.shape[:2]
        return rows, columns, self.image.strides[0] // self.image.strides[1]

    @property
    def team_size(self) -> int:
        """The threads that are worth starting for a pass over it."""
        helpers = min(self.x.size // _VALUES_FOR_A_THREAD, len(self.image) // _ROWS_FOR_A_THREAD)
        return min(self.threads, 1 + helpers)

    def zeros(self, count: int) -> list[Array]:
        """Return arrays that are laid out like `x`."""
        return [aligned_zeros(self.x.shape, self.x.dtype) for _ in range(count)]

    def item(self, values: Any) -> Array:
        """Return a number, or one for each lane, as an array of one item."""
        return np.full((1, *self.x.shape[1:]), values, self.x.dtype)

    @property
    def slices(self) -> Array:
        """A view of the image as ``[lane, row, column]``, with one lane if it has none."""
        return self.image[None] if self.x.ndim == 1 else np.moveaxis(self.image, -1, 0)
