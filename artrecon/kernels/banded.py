"""Symmetric banded matrices, stored as ``bands[row, apart]`` from the diagonal to the right."""

import math

import numpy as np

from artrecon.arrays import Floats, Integers
from artrecon.kernels.jit import kernel


@kernel
def add_outer_products(
    starts: Integers, rows: Integers, values: Floats, weights: Floats, bands: Floats
) -> None:
    """Add ``M @ diag(weights) @ M.T``, for a sparse M whose columns list their rows in order."""
    for column in range(len(weights)):
        own = values[starts[column] : starts[column + 1]]
        places = rows[starts[column] : starts[column + 1]]
        for one in range(len(own)):
            line = bands[places[one]]
            scale = weights[column] * own[one]
            for other in range(one, len(own)):
                line[np.uintp(places[other] - places[one])] += scale * own[np.uintp(other)]


@kernel
def solve_in_place(bands: Floats, x: Floats) -> None:
    """Replace `x` by the solution of a positive definite system, and `bands` by Cholesky's factor.

    LAPACK would share so small a task among threads, which makes it several times slower.
    """
    count, width = bands.shape
    for row in range(count):
        line = bands[row, : min(width, count - row)]
        pivot = math.sqrt(line[0])
        for apart in range(len(line)):
            line[apart] /= pivot
        x[row] /= pivot
        for apart in range(1, len(line)):
            x[row + apart] -= line[apart] * x[row]
            below = bands[row + apart]
            rest = line[apart:]
            factor = rest[0]
            for place in range(len(rest)):
                below[place] -= factor * rest[place]
    for row in range(count - 1, -1, -1):
        for apart in range(1, min(width, count - row)):
            x[row] -= bands[row, apart] * x[row + apart]
        x[row] /= bands[row, 0]
