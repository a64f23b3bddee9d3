"""Integers that stand for an image's values: one window for the whole of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError, is_finite

_LEFT_OUT = 0.01
"""The percentage of values at each end that a chosen window clips, so that no stray one sets it."""

_SAMPLE = 2_000_000
"""Values that the window is chosen from."""


@dataclass(frozen=True)
class Levels:
    """A value is ``low + step * level``; the share `clipped` lay outside what the levels span."""

    bits: int
    low: float
    step: float
    clipped: float

    def __str__(self) -> str:
        high = self.low + self.step * (2**self.bits - 1)
        span = f"The {self.bits}-bit levels span {self.low:.5g} to {high:.5g}"
        return f"{span}, which clips {100 * self.clipped:.2g}% of the voxels (--window)."


def check_levels(bits: int | None, window: Any) -> None:
    """Refuse a depth or a window that cannot be written."""
    if bits not in (None, 8, 16):
        raise InputError(f"bits must be 8 or 16, not {bits}; leave it out for float32.")
    if window is None:
        return
    if bits is None:
        raise InputError("--window serves only integer exports; give --bits 8 or 16 too.")
    if np.shape(window) != (2,) or not (all(map(is_finite, window)) and window[0] < window[1]):
        raise InputError(f"window takes two numbers, the lower one first, not {window}.")


def _planes(image: Any) -> Iterator[Array]:
    return (image[(*place, ...)] for place in np.ndindex(*image.shape[:-2]))


def _chosen_window(image: Any) -> tuple[float, float]:
    stride = (1 + math.prod(image.shape) // _SAMPLE) | 1
    sample = np.concatenate([plane.ravel()[::stride].copy() for plane in _planes(image)])
    low, high = np.percentile(sample, [_LEFT_OUT, 100 - _LEFT_OUT]).tolist()
    return (low, high) if high > low else (float(sample.min()), float(sample.max()) + 1)


def levels_for(image: Any, bits: int | None, window: Any) -> Levels | None:
    """Return the levels of so many `bits` over a window, which is chosen if it is not given."""
    check_levels(bits, window)
    if bits is None:
        return None
    low, high = _chosen_window(image) if window is None else map(float, window)
    outside = sum(np.count_nonzero((one < low) | (one > high)) for one in _planes(image))
    return Levels(bits, low, (high - low) / (2**bits - 1), float(outside / math.prod(image.shape)))


class Quantised:
    """An image that gives its levels when it is indexed."""

    def __init__(self, image: Any, levels: Levels) -> None:
        self.image = image
        self.levels = levels
        self.shape = image.shape
        self.ndim = image.ndim
        self.dtype = np.dtype(f"<u{levels.bits // 8}")

    def __getitem__(self, index: Any) -> Array:
        steps = (np.asarray(self.image[index], float) - self.levels.low) / self.levels.step
        return np.rint(steps).clip(0, 2**self.levels.bits - 1).astype(self.dtype)
