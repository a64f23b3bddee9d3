"""Products with a system's rows, and turning traced rows into a stored matrix."""

from typing import Any

import numpy as np

from artrecon.arrays import Floats, Integers
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.rays.rows import LineRows, Rows, StoredRows, StripRows, add, dot, fetch
from artrecon.kernels.simd.vectors import like, load, store


@kernel
def forward(rows: Rows, first: int, last: int, x: Floats, out: Floats) -> None:
    """Set ``out[first:last] = A[first:last] @ x``."""
    for row in range(first, last):
        store(out, row, dot(rows, fetch(rows, row), x))


@kernel
def back(rows: Rows, first: int, last: int, y: Floats, out: Floats) -> None:
    """Add ``A[first:last].T @ y[first:last]`` to `out`."""
    for row in range(first, last):
        add(rows, fetch(rows, row), out, load(y, row), None)


@kernel
def squared_norms(rows: Rows, chosen: Integers, out: Floats) -> None:
    """Write the squared norm of each chosen row."""
    for row in chosen:
        entry, end = fetch(rows, row)
        a = b = c = d = 0.0
        while entry + 4 <= end:
            a += np.float64(load(rows.weights, entry)) ** 2
            b += np.float64(load(rows.weights, entry + 1)) ** 2
            c += np.float64(load(rows.weights, entry + 2)) ** 2
            d += np.float64(load(rows.weights, entry + 3)) ** 2
            entry += 4
        for rest in range(entry, end):
            a += np.float64(load(rows.weights, rest)) ** 2
        out[row] = (a + b) + (c + d)


@kernel
def forward_squared(rows: Rows, first: int, last: int, x: Floats, out: Floats) -> None:
    """As `forward`, with every entry of the matrix squared."""
    for row in range(first, last):
        begin, end = fetch(rows, row)
        total = like(x, 0)
        for entry in range(begin, end):
            weight = load(rows.weights, entry)
            total = total + load(x, load(rows.indices, entry)) * (weight * weight)
        store(out, row, total)


@kernel
def back_pattern(rows: Rows, first: int, last: int, y: Floats, out: Floats) -> None:
    """As `back`, with every nonzero entry of the matrix taken as 1."""
    for row in range(first, last):
        begin, end = fetch(rows, row)
        for entry in range(begin, end):
            if load(rows.weights, entry) != 0:
                index = load(rows.indices, entry)
                store(out, index, load(out, index) + load(y, row))


@kernel
def count_entries(rows: Rows, chosen: Integers, out: Integers) -> None:
    """Write the number of nonzero entries in each chosen row."""
    for place in range(len(chosen)):
        begin, end = fetch(rows, chosen[place])
        count = 0
        for entry in range(begin, end):
            count += load(rows.weights, entry) != 0
        out[place] = count


@helper
def _image_row(index: int, inverse_size: float) -> Any:
    return np.int32((np.int32(index) + 0.5) * inverse_size)


@helper
def _ascends(rows: Rows, begin: int, end: int) -> bool:
    falls = 0
    for entry in range(begin + 1, end):
        falls += load(rows.indices, entry) < load(rows.indices, entry - 1)
    return falls == 0


@kernel
def fill_rows(
    rows: LineRows | StripRows,
    first: int,
    last: int,
    matrix: StoredRows,
    lines: Integers,
    places: Integers,
) -> None:
    """Copy traced rows into a `StoredRows` matrix whose offsets are known, columns ascending.

    Within one row of the image a ray's entries already ascend, so a counting sort by image row
    is enough. `lines` is scratch as long as ``rows.indices``; `places`, one more than its rows.
    """
    height = rows.beam.height
    for row in range(first, last):
        begin, end = fetch(rows, row)
        place = load(matrix.offsets, row)
        if _ascends(rows, begin, end):
            for entry in range(begin, end):
                if load(rows.weights, entry) != 0:
                    store(matrix.indices, place, load(rows.indices, entry))
                    store(matrix.weights, place, load(rows.weights, entry))
                    place += 1
            continue
        for entry in range(begin, end):
            line = _image_row(load(rows.indices, entry), 1 / rows.beam.size)
            store(lines, entry, line if load(rows.weights, entry) != 0 else np.int32(height))
        for line in range(height):
            store(places, line, 0)
        for entry in range(begin, end):
            store(places, load(lines, entry), load(places, load(lines, entry)) + 1)
        for line in range(height):
            count = load(places, line)
            store(places, line, place)
            place += count
        for entry in range(begin, end):
            line = load(lines, entry)
            if line < height:
                place = load(places, line)
                store(matrix.indices, place, load(rows.indices, entry))
                store(matrix.weights, place, load(rows.weights, entry))
                store(places, line, place + 1)


@kernel
def copy_rows(rows: Rows, first: int, last: int, matrix: StoredRows) -> None:
    """As `fill_rows`, for rows without zeros, and in the order in which they are traced."""
    for row in range(first, last):
        begin, end = fetch(rows, row)
        for entry in range(begin, end):
            matrix.indices[matrix.offsets[row] + entry] = rows.indices[entry]
            matrix.weights[matrix.offsets[row] + entry] = rows.weights[entry]
