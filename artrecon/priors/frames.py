"""A prior over time: most of a specimen does not change from one frame to the next."""

import numpy as np
from scipy.ndimage import uniform_filter

from artrecon.arrays import Array

_PASSES = 4
"""Of the ascent on the dual in each step, which goes on from the last step's."""

_NEIGHBOURHOOD = 3
"""Pixels across which a change is averaged, so that noise is not taken for one."""

_CLEAR_CHANGE = 0.08
"""Of the image's peak. A change of this size is held back half as much as none."""


class TimeVariation:
    """The total variation from frame to frame, which lets go where something clearly changed.

    Parameters
    ----------
    frames : list of ndarray
        Views of the images, each ``[row, column]`` and then any slices.
    """

    def __init__(self, frames: list[Array], weight: float) -> None:
        self.frames = frames
        self.weight = weight
        self.duals = [np.zeros(one.shape, one.dtype) for one in frames[1:]]

    def _limits(self, relaxation: float) -> list[Array]:
        peak = np.max([np.abs(one).max(axis=(0, 1)) for one in self.frames], axis=0)
        clear = np.where(peak > 0, _CLEAR_CHANGE * peak, 1)
        pairs = zip(self.frames, self.frames[1:], strict=False)
        changes = (uniform_filter(b - a, _NEIGHBOURHOOD, axes=(0, 1)) for a, b in pairs)
        return [relaxation * self.weight / (1 + (change / clear) ** 2) for change in changes]

    def _move(self, place: int, amount: Array) -> None:
        self.frames[place] += amount
        self.frames[place + 1] -= amount

    def apply(self, relaxation: float) -> None:
        """Take the proximal step of weight ``relaxation * weight``."""
        limits = self._limits(relaxation)
        for place, dual in enumerate(self.duals):
            self._move(place, np.clip(dual, -limits[place], limits[place], out=dual))
        places = range(len(self.duals))
        for _ in range(_PASSES):
            # Pairs that share no frame are each solved exactly.
            for place in (*places[::2], *places[1::2]):
                change = self.frames[place + 1] - self.frames[place]
                dual = np.clip(self.duals[place] + change / 2, -limits[place], limits[place])
                self._move(place, dual - self.duals[place])
                self.duals[place] = dual
