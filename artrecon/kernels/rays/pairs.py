"""A stored matrix whose entries go two at a time, as those of interpolating rays do."""

from typing import NamedTuple

import numpy as np

from artrecon.arrays import Floats, Integers
from artrecon.kernels.jit import helper, kernel
from artrecon.kernels.rays.rows import StoredRows
from artrecon.kernels.simd.vectors import Value, load, load_pair, prefetch, store


class Pairs(NamedTuple):
    """As `StoredRows`, with two weights for each index: its own, and the next column's."""

    indices: Integers
    weights: Floats
    offsets: Integers


@kernel
def pair_up(rows: StoredRows, pairs: Pairs) -> None:
    """Fill in the offsets; and the rest too, unless it has no room. Weights must start at zero."""
    count = 0
    has_room = len(pairs.indices) > 0
    for row in range(len(rows.offsets) - 1):
        first = np.int64(-2)
        for entry in range(rows.offsets[row], rows.offsets[row + 1]):
            column = np.int64(rows.indices[entry])
            if column != first + 1:
                first = column
                count = count + 1
            if has_room:
                pairs.indices[count - 1] = first
                pairs.weights[2 * count - 2 + column - first] = rows.weights[entry]
        pairs.offsets[row + 1] = count


@helper
def _add_pair(pairs: Pairs, pair: int, x: Floats, factor: Value) -> None:
    index = load(pairs.indices, pair)
    store(x, index, load_pair(x, index) + load_pair(pairs.weights, 2 * pair) * factor)


@helper
def add_pairs(pairs: Pairs, row: int, x: Floats, factor: Value, soon: int) -> None:
    """Add `factor` times a row to `x`, which has an item to spare; meanwhile load row `soon`."""
    pair = load(pairs.offsets, row)
    end = load(pairs.offsets, row + 1)
    ahead = load(pairs.offsets, soon) - pair
    while pair + 8 <= end:
        prefetch(pairs.indices, pair + ahead)
        prefetch(pairs.weights, 2 * (pair + ahead))
        for offset in range(8):
            _add_pair(pairs, pair + offset, x, factor)
        pair += 8
    for rest in range(pair, end):
        _add_pair(pairs, rest, x, factor)
