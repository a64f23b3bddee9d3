"""Shrinking the cosine transforms of overlapping blocks."""

from typing import NamedTuple

from artrecon.arrays import Floats, Integers
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.simd.vectors import LANES, like, load, store

Basis = tuple[tuple[float, ...], ...]
"""An orthonormal matrix. As a tuple it has a size that is known when compiling."""


class Shrinkage(NamedTuple):
    """A coefficient c keeps the share ``(c² + floor) / (c² + floor + threshold)``; one item each.

    The mean of a block has ``threshold * of_mean`` instead.
    """

    threshold: Floats
    floor: Floats
    of_mean: Floats


@helper
def _transform(basis: Basis, block: Floats, source: int, target: int) -> None:
    """Transform the rows of a block, and store them as columns."""
    size = len(basis)
    for row in range(size):
        for wave in range(size):
            total = load(block, source + row * size) * like(block, basis[wave][0])
            for place in range(1, size):
                total += load(block, source + row * size + place) * like(block, basis[wave][place])
            store(block, target + wave * size + row, total)


@kernel
def shrink_blocks(
    x: Floats,
    lines: Integers,
    columns: Integers,
    bases: tuple[Basis, Basis],
    shrinkage: Shrinkage,
    block: Floats,
    sums: tuple[Floats, Floats],
) -> None:
    """Add each shrunk block to ``sums[0]``, and its weight to ``sums[1]``; sparse ones weigh most.

    The blocks tile the pixels ``lines[i] + columns[j]``. `block` has room for two.
    """
    forward, inverse = bases
    size = len(forward)
    area = len(forward) ** 2
    threshold = load(shrinkage.threshold, 0)
    floor = load(shrinkage.floor, 0)
    for top in range(0, len(lines), size):
        for left in range(0, len(columns), size):
            for row in range(size):
                for column in range(size):
                    pixel = lines[top + row] + columns[left + column]
                    store(block, row * size + column, load(x, pixel))
            _transform(forward, block, 0, area)
            _transform(forward, block, area, 0)
            kept = like(x, 0.5)
            own = threshold * load(shrinkage.of_mean, 0)
            for place in range(area):
                value = load(block, place)
                power = value * value + floor
                share = power / (power + own)
                store(block, place, value * share)
                kept = kept + share * share
                own = threshold
            _transform(inverse, block, 0, area)
            _transform(inverse, block, area, 0)
            weight = like(x, 1) / kept
            for row in range(size):
                for column in range(size):
                    pixel = lines[top + row] + columns[left + column]
                    value = load(block, row * size + column) * weight
                    store(sums[0], pixel, load(sums[0], pixel) + value)
                    store(sums[1], pixel, load(sums[1], pixel) + weight)


@kernel
def mix_lanes(x: Floats, matrix: Floats, out: Floats) -> None:
    """Add ``x @ matrix`` to `out`, without waking BLAS's threads."""
    for pixel in range(len(x)):
        even = load(out, pixel)
        odd = like(x, 0)
        for lane in range(0, LANES, 2):
            even += load(matrix, lane) * x[pixel, lane]
            odd += load(matrix, lane + 1) * x[pixel, lane + 1]
        store(out, pixel, even + odd)
