"""Kaczmarz steps in an order that is known beforehand.

A gain is what multiplies a residual: the relaxation over the squared norm, or 0 to skip.
"""

from artrecon.arrays import Box, Floats, Integers
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.rays.rows import Rows, add, clamp, dot, fetch, upcoming
from artrecon.kernels.simd.vectors import Value, like, load, maximum, minimum, store


@helper
def project(
    rows: Rows, row: int, x: Floats, target: Value, gain: Value, box: Box, soon: int | None
) -> None:
    """Move `x` towards the hyperplane ``<row, x> = target``.

    The processor cannot foresee a random order, so the row at `soon` is asked for on the way.
    """
    span = fetch(rows, row)
    add(rows, span, x, (target - dot(rows, span, x, soon)) * gain, box, soon)


@kernel
def row_steps(rows: Rows, order: Integers, x: Floats, b: Floats, gain: Floats, box: Box) -> None:
    """Take one plain step for each row in `order`."""
    for step, row in enumerate(order):
        project(rows, row, x, load(b, row), load(gain, row), box, upcoming(rows, order, step))


@kernel
def tallied_steps(
    rows: Rows, order: Integers, x: Floats, b: Floats, gain: Floats, tally: Floats
) -> None:
    """Take plain steps, and add each to `tally` once for every step before it.

    The iterates after each step then sum to ``len(order) * x - tally``.
    """
    for step, row in enumerate(order):
        span = fetch(rows, row)
        size = (load(b, row) - dot(rows, span, x)) * load(gain, row)
        add(rows, span, x, size, None)
        add(rows, span, tally, size * like(x, step), None)


@kernel
def extended_steps(
    rows: Rows,
    columns: Rows,
    orders: tuple[Integers, Integers],
    x: Floats,
    sides: tuple[Floats, Floats],
    places: Integers,
    gains: tuple[Floats, Floats],
    box: Box,
) -> None:
    """Take a column step on `y`, then a row step against ``b - y``, for each pair of indices.

    `orders` and `gains` are pairs: for the rows, then for the columns. `sides` are each step's item
    of b, and y, in which its row is at `places`. y does not depend on `x`, so its steps go first,
    with the cache to themselves, and turn those items into the rows' targets.
    """
    targets, y = sides
    for step, column in enumerate(orders[1]):
        soon = upcoming(columns, orders[1], step)
        project(columns, column, y, like(y, 0), load(gains[1], column), None, soon)
        store(targets, step, load(targets, step) - load(y, places[step]))
    for step, row in enumerate(orders[0]):
        soon = upcoming(rows, orders[0], step)
        project(rows, row, x, load(targets, step), load(gains[0], row), box, soon)


@kernel
def column_steps(
    columns: Rows, order: Integers, x: Floats, residual: Floats, gain: Floats, box: Box
) -> None:
    """Minimise the residual along each coordinate in `order`, keeping `residual` current."""
    for column in order:
        span = fetch(columns, column)
        old = load(x, column)
        new = clamp(old + dot(columns, span, residual) * load(gain, column), box, column)
        store(x, column, new)
        add(columns, span, residual, old - new, None)


@kernel
def shrinking_steps(
    rows: Rows,
    order: Integers,
    x: Floats,
    b: Floats,
    gain: Floats,
    box: Box,
    dual: Floats,
    threshold: float,
) -> None:
    """Take Bregman steps: add the row to `dual`, and let `x` be its soft thresholding."""
    for row in order:
        span = fetch(rows, row)
        factor = (load(b, row) - dot(rows, span, x)) * load(gain, row)
        for entry in range(span[0], span[1]):
            index = load(rows.indices, entry)
            z = load(dual, index) + factor * load(rows.weights, entry)
            store(dual, index, z)
            store(x, index, clamp(z - minimum(maximum(z, -threshold), threshold), box, index))


@kernel
def block_steps(
    rows: Rows,
    blocks: Integers,
    x: Floats,
    b: Floats,
    gain: Floats,
    box: Box,
    sums: tuple[Floats, Floats],
) -> None:
    """Take a SART step for each ``(first, last)`` block of rows.

    `gain` holds the relaxation over the row sums. `sums` is a pair of zeroed arrays like `x`.
    """
    update, cover = sums
    for block in range(len(blocks)):
        for row in range(blocks[block, 0], blocks[block, 1]):
            span = fetch(rows, row)
            factor = (load(b, row) - dot(rows, span, x)) * load(gain, row)
            counted = minimum(load(gain, row) * like(x, 1e30), 1)  # a skipped row covers nothing
            for entry in range(span[0], span[1]):
                index = load(rows.indices, entry)
                weight = load(rows.weights, entry)
                store(update, index, load(update, index) + factor * weight)
                store(cover, index, load(cover, index) + counted * abs(weight))
        for index in range(len(x)):
            change = load(update, index) / maximum(load(cover, index), 1e-30)
            store(x, index, clamp(load(x, index) + change, box, index))
            store(update, index, 0)
            store(cover, index, 0)


@kernel
def extrapolate(x: Floats, before: Floats, share: float, box: Box) -> None:
    """Move `x` on by a share of its distance from `before`, which then takes its old value."""
    for index in range(len(x)):
        now = load(x, index)
        store(x, index, clamp(now + (now - load(before, index)) * share, box, index))
        store(before, index, now)
