"""Transposing a stored matrix a band of columns at a time, so that its writes stay in the cache."""

from artrecon.arrays import Integers
from artrecon.kernels.jit import kernel
from artrecon.kernels.rays.rows import StoredRows
from artrecon.kernels.simd.vectors import load, prefetch, store

_AHEAD = 16
"""Rows, and entries, by which loading runs ahead of the work."""


@kernel
def count_columns(rows: StoredRows, counts: Integers) -> None:
    """Add the number of entries in each column to `counts`."""
    for entry in range(rows.offsets[-1]):
        column = load(rows.indices, entry)
        store(counts, column, load(counts, column) + 1)


@kernel
def move_band(
    rows: StoredRows, cursors: Integers, waiting: Integers, stop: int, columns: StoredRows
) -> None:
    """Copy the entries before column `stop` that are still to go into `columns`.

    Each row goes on from its entry in `cursors`, whose column is at least its value in `waiting`.
    ``columns.offsets`` holds each column's next free place. All three are moved on.
    """
    for row in range(len(cursors)):
        later = min(row + _AHEAD, len(cursors) - 1)
        if load(waiting, later) < stop:
            for entry in (load(cursors, later), load(cursors, later) + _AHEAD):
                prefetch(rows.indices, entry)
                prefetch(rows.weights, entry)
        if load(waiting, row) >= stop:
            continue
        entry = load(cursors, row)
        end = load(rows.offsets, row + 1)
        while entry < end and load(rows.indices, entry) < stop:
            column = load(rows.indices, entry)
            place = load(columns.offsets, column)
            store(columns.offsets, column, place + 1)
            store(columns.indices, place, row)
            store(columns.weights, place, load(rows.weights, entry))
            prefetch(columns.indices, place + _AHEAD)
            prefetch(columns.weights, place + _AHEAD)
            entry += 1
        store(cursors, row, entry)
        store(waiting, row, int(load(rows.indices, entry)) if entry < end else len(columns.offsets))
