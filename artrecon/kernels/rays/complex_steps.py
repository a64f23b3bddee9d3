"""Kaczmarz steps on a complex matrix, which is given by its compressed rows and columns."""

from typing import NamedTuple

from artrecon.arrays import Array, Floats, Integers
from artrecon.kernels.jit import helper, kernel

GREEDY = -1
"""In the place of an index: take the one whose residual is largest."""


class Compressed(NamedTuple):
    """The rows of a matrix, with the factor on each one's residual."""

    starts: Integers
    indices: Integers
    values: Array
    gains: Floats


@helper
def _product(rows: Compressed, row: int, x: Array) -> complex:
    total = 0j
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        total += rows.values[entry] * x[rows.indices[entry]]
    return total


@helper
def _farthest(rows: Compressed, x: Array, targets: Array) -> int:
    best = 0
    largest = -1.0
    for row in range(len(targets)):
        size = abs(targets[row] - _product(rows, row, x))
        if size > largest and rows.gains[row] > 0:
            best = row
            largest = size
    return best


@helper
def _project(rows: Compressed, row: int, x: Array, targets: Array) -> None:
    chosen = _farthest(rows, x, targets) if row == GREEDY else row
    size = (targets[chosen] - _product(rows, chosen, x)) * rows.gains[chosen]
    for entry in range(rows.starts[chosen], rows.starts[chosen + 1]):
        x[rows.indices[entry]] += size * rows.values[entry].conjugate()


@kernel
def complex_steps(
    rows: Compressed,
    columns: Compressed,
    orders: tuple[Integers, Integers],
    x: Array,
    fitted: Array,
    moments: Array,
) -> None:
    """Take a column step and then a row step, as long as each of the two `orders` lasts.

    `columns` are the rows of ``Aᴴ``. `fitted` is ``b − y``, so a column step moves it towards
    ``Aᴴ fitted = moments``, which are ``Aᴴ b``.
    """
    for step in range(max(len(orders[0]), len(orders[1]))):
        if step < len(orders[1]):
            _project(columns, orders[1][step], fitted, moments)
        if step < len(orders[0]):
            _project(rows, orders[0][step], x, fitted)
