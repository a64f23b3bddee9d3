"""Between the spectra of views and the half of an image's spectrum that a real transform holds.

A complex number is two items in a row, and an item is one float or a vector of them. `conjugate`
is the two items that conjugate such a number by multiplication.
"""

import math

from artrecon.arrays import Floats
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.simd.vectors import Value, like, load, store

TAPS = 5
"""The grid points along each axis that a sample of a view's spectrum is spread over."""


@helper
def _first_tap(place: float, length: int, levels: int) -> tuple[int, int]:
    """The first point that a `place` on a periodic grid reaches, and its row of the window."""
    start = place - TAPS / 2 + 1
    first = math.floor(start)
    level = int((start - first) * (levels - 1) + 0.5)
    if not 0 <= first < length:
        first -= math.floor(first / length) * length
    return first, level


@helper
def _wrapped(index: int, length: int) -> int:
    return index - length if index >= length else index


@helper
def _place(row: int, column: int, shape: tuple[int, int]) -> int:
    """Where a point of the grid is kept; that of its mirror image, if it is in the other half."""
    rows, columns = shape
    if 2 * column > columns:
        row = rows - row if row else 0
        column = columns - column
    return 2 * (row * (columns // 2 + 1) + column)


@helper
def _signs(column: int, columns: int, conjugate: Floats) -> tuple[Value, Value]:
    if 2 * column > columns:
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
            top, down = _first_tap(frequency * strides[view, 0], shape[0], len(window))
            left, across = _first_tap(frequency * strides[view, 1], shape[1], len(window))
            sample = 2 * (view * count + frequency)
            for j in range(TAPS):
                column = _wrapped(left + j, shape[1])
                signs = _signs(column, shape[1], conjugate)
                first = load(spectra, sample) * signs[0] * window[across, j]
                second = load(spectra, sample + 1) * signs[1] * window[across, j]
                for i in range(TAPS):
                    at = _place(_wrapped(top + i, shape[0]), column, shape)
                    store(grid, at, load(grid, at) + first * window[down, i])
                    store(grid, at + 1, load(grid, at + 1) + second * window[down, i])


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
            top, down = _first_tap(frequency * strides[view, 0], shape[0], len(window))
            left, across = _first_tap(frequency * strides[view, 1], shape[1], len(window))
            first_sum = second_sum = like(grid, 0)
            for j in range(TAPS):
                column = _wrapped(left + j, shape[1])
                first = second = like(grid, 0)
                for i in range(TAPS):
                    at = _place(_wrapped(top + i, shape[0]), column, shape)
                    first += load(grid, at) * window[down, i]
                    second += load(grid, at + 1) * window[down, i]
                signs = _signs(column, shape[1], conjugate)
                first_sum += first * signs[0] * window[across, j]
                second_sum += second * signs[1] * window[across, j]
            sample = 2 * (view * count + frequency)
            store(spectra, sample, first_sum)
            store(spectra, sample + 1, second_sum)
