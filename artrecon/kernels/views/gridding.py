"""Between the spectra of views and the half of an image's spectrum that a real transform holds.

A complex number is two items in a row, and an item is one float or a vector of them. `conjugate`
is the two items that conjugate such a number by multiplication.
"""

import math
from typing import NamedTuple

from artrecon.arrays import Floats
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.simd.vectors import Value, like, load, store

TAPS = 5
"""The grid points along each axis that a sample of a view's spectrum is spread over."""

BORDER = TAPS // 2 + 1
"""Points that are stored around the half, so that no sample's taps have to wrap or be mirrored."""


class Taps(NamedTuple):
    """A sample's first item in the grid, its two rows of the window, and whether it is mirrored."""

    corner: int
    down: int
    across: int
    is_mirrored: bool


@helper
def _line(shape: tuple[int, int]) -> int:
    """The items in a row of the grid, with its border."""
    return 2 * (shape[1] // 2 + 1 + 2 * BORDER)


@helper
def _first_tap(place: float, levels: int) -> tuple[int, int]:
    """The first point that a `place` reaches, counting the border, and its row of the window."""
    start = place + (BORDER + 1 - TAPS / 2)
    first = int(start)
    return first, int((start - first) * (levels - 1) + 0.5)


@helper
def _taps(row: float, column: float, shape: tuple[int, int], levels: int) -> Taps:
    """Those of a place on the periodic grid; of its mirror image, if it is in the other half."""
    rows, columns = shape
    if 2 * abs(column) > columns:
        column -= math.floor(column / columns + 0.5) * columns
    if abs(row) > rows:
        row -= math.floor(row / rows) * rows
    if column < 0:
        row = -row
    top, down = _first_tap(row + rows if row < 0 else row, levels)
    left, across = _first_tap(abs(column), levels)
    return Taps(top * _line(shape) + 2 * left, down, across, column < 0)


@helper
def _signs(taps: Taps, conjugate: Floats) -> tuple[Value, Value]:
    if taps.is_mirrored:
        return load(conjugate, 0), load(conjugate, 1)
    return like(conjugate, 1), like(conjugate, 1)


@kernel
def spread(
    spectra: Floats,
    strides: Floats,
    window: Floats,
    conjugate: Floats,
    grid: Floats,
    shape: tuple[int, int],
) -> None:
    """Add ``[view, frequency]`` to the grid, along lines that go by ``strides[view]`` points."""
    count = len(spectra) // (2 * len(strides))
    for view in range(len(strides)):
        for frequency in range(count):
            row = frequency * strides[view, 0]
            column = frequency * strides[view, 1]
            taps = _taps(row, column, shape, len(window))
            signs = _signs(taps, conjugate)
            sample = 2 * (view * count + frequency)
            for i in range(TAPS):
                first = load(spectra, sample) * signs[0] * window[taps.down, i]
                second = load(spectra, sample + 1) * signs[1] * window[taps.down, i]
                for j in range(TAPS):
                    at = taps.corner + i * _line(shape) + 2 * j
                    store(grid, at, load(grid, at) + first * window[taps.across, j])
                    store(grid, at + 1, load(grid, at + 1) + second * window[taps.across, j])


@kernel
def gather(
    spectra: Floats,
    strides: Floats,
    window: Floats,
    conjugate: Floats,
    grid: Floats,
    shape: tuple[int, int],
) -> None:
    """Set ``[view, frequency]`` from the grid, at the places to which `spread` adds them."""
    count = len(spectra) // (2 * len(strides))
    for view in range(len(strides)):
        for frequency in range(count):
            row = frequency * strides[view, 0]
            column = frequency * strides[view, 1]
            taps = _taps(row, column, shape, len(window))
            signs = _signs(taps, conjugate)
            sample = 2 * (view * count + frequency)
            first_sum = second_sum = like(grid, 0)
            for i in range(TAPS):
                first = second = like(grid, 0)
                for j in range(TAPS):
                    at = taps.corner + i * _line(shape) + 2 * j
                    first += load(grid, at) * window[taps.across, j]
                    second += load(grid, at + 1) * window[taps.across, j]
                first_sum += first * window[taps.down, i]
                second_sum += second * window[taps.down, i]
            store(spectra, sample, first_sum * signs[0])
            store(spectra, sample + 1, second_sum * signs[1])
