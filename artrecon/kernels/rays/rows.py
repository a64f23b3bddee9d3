"""One row of a system, stored or traced: fetch it, multiply by it, add it."""

from typing import Any, NamedTuple

from numba import types

from artrecon.arrays import Box, Floats, Integers
from artrecon.kernels.jit import by_type, helper
from artrecon.kernels.rays.pixels import Pencils, Views, trace_parallel_pixel, trace_pixel
from artrecon.kernels.rays.tracing import Beam, trace_strip, trace_thin
from artrecon.kernels.rays.voxels import Solid, trace_voxels
from artrecon.kernels.simd.vectors import (
    Value,
    like,
    load,
    load_pair,
    maximum,
    minimum,
    prefetch,
    store,
    summed,
)


class StoredRows(NamedTuple):
    """The arrays of a CSR matrix."""

    indices: Integers
    weights: Floats
    offsets: Integers


class LineRows(NamedTuple):
    """Joseph or exact-length rays, traced into `indices` and `weights` one at a time."""

    indices: Integers
    weights: Floats
    beam: Beam
    exact: bool
    slack: float
    """If not zero, row i has this extra entry in column i after the image: ``[A, slack I]``."""


class StripRows(NamedTuple):
    """Strips, traced as `LineRows` rays are."""

    indices: Integers
    weights: Floats
    beam: Beam
    slack: float


class VoxelRows(NamedTuple):
    """Rays through a volume, traced as `LineRows` are."""

    indices: Integers
    weights: Floats
    solid: Solid
    exact: bool
    slack: float


class PixelRows(NamedTuple):
    """The columns of a slice's system, as the rows of its transpose."""

    indices: Integers
    weights: Floats
    beam: Beam
    pencils: Pencils
    model: int
    factors: Floats
    """One on each ray, or none."""


class ParallelPixelRows(NamedTuple):
    """The same for a parallel beam with Joseph's weights, on a square of so many pixels across."""

    indices: Integers
    weights: Floats
    views: Views
    size: int


class ScaledRows(NamedTuple):
    """Traced rows, each times its factor."""

    indices: Integers
    weights: Floats
    plain: LineRows | StripRows
    factors: Floats


Rows = StoredRows | LineRows | StripRows | VoxelRows | PixelRows | ParallelPixelRows | ScaledRows

Span = tuple[int, int]
"""The first and the end of a row's entries."""


@helper
def _locate(beam: Beam, row: int) -> tuple[int, int]:
    return divmod(row, len(beam.offset) // 2)


@helper
def _with_slack(rows: Any, column: int, count: int) -> tuple[int, int]:
    if rows.slack == 0:
        return 0, count
    store(rows.indices, count, column)
    store(rows.weights, count, rows.slack)
    return 0, count + 1


@by_type
def fetch(rows: Any, row: Any) -> Any:
    """Return the span of ``rows.indices`` and ``rows.weights`` that now holds a row."""

    def stored(rows: Any, row: Any) -> tuple[int, int]:
        return load(rows.offsets, row), load(rows.offsets, row + 1)

    def thin(rows: Any, row: Any) -> tuple[int, int]:
        view, cell = _locate(rows.beam, row)
        count = trace_thin(rows.beam, view, cell, rows.exact, rows.indices, rows.weights)
        return _with_slack(rows, rows.beam.height * rows.beam.stride + row, count)

    def strip(rows: Any, row: Any) -> tuple[int, int]:
        view, cell = _locate(rows.beam, row)
        count = trace_strip(rows.beam, view, cell, rows.indices, rows.weights)
        return _with_slack(rows, rows.beam.height * rows.beam.stride + row, count)

    def voxels(rows: Any, row: Any) -> tuple[int, int]:
        count = trace_voxels(rows.solid, row, rows.exact, rows.indices, rows.weights)
        return _with_slack(rows, rows.solid.width + row, count)

    def pixels(rows: Any, row: Any) -> tuple[int, int]:
        count = trace_pixel(rows.beam, rows.pencils, row, rows.model, rows.indices, rows.weights)
        for entry in range(count * (len(rows.factors) > 0)):
            rows.weights[entry] *= load(rows.factors, load(rows.indices, entry))
        return 0, count

    def parallel_pixels(rows: Any, row: Any) -> tuple[int, int]:
        down, across = divmod(row, rows.size)
        return 0, trace_parallel_pixel(rows.views, down, across, rows.indices, rows.weights)

    def scaled(rows: Any, row: Any) -> tuple[int, int]:
        span = fetch(rows.plain, row)
        for entry in range(span[1]):
            rows.weights[entry] *= load(rows.factors, row)
        return span

    kinds = {StoredRows: stored, LineRows: thin, StripRows: strip, VoxelRows: voxels}
    kinds |= {PixelRows: pixels, ParallelPixelRows: parallel_pixels, ScaledRows: scaled}
    return kinds[rows.instance_class]


@by_type
def clamp(value: Any, box: Any, index: Any) -> Any:
    """Hold `value` in `box`: None, or ``(lower, upper)`` as numbers or as 1-D arrays."""
    if isinstance(box, types.NoneType):
        return lambda value, box, index: value
    if isinstance(box[0], types.Array):
        return lambda value, box, index: minimum(
            maximum(value, load(box[0], index)), load(box[1], index)
        )
    return lambda value, box, index: minimum(maximum(value, box[0]), box[1])


@helper
def _term(rows: Rows, entry: int, x: Floats) -> Value:
    return load(x, load(rows.indices, entry)) * load(rows.weights, entry)


@by_type
def upcoming(rows: Any, order: Any, step: Any) -> Any:
    """Return where the entries of the row after this step are stored, or None if they are not."""
    if rows.instance_class is not StoredRows:
        return lambda rows, order, step: None
    return lambda rows, order, step: load(rows.offsets, order[min(step + 1, len(order) - 1)])


def _interpolates(rows: Any, x: Any) -> bool:
    """Whether a kind of row has its entries in twos, each of which could be one load of `x`."""
    in_twos = rows.instance_class in (LineRows, ParallelPixelRows)
    return in_twos and x.ndim == 1 and x.dtype == rows.types[1].dtype


@helper
def _are_neighbours(rows: Rows, span: Span) -> bool:
    """Whether the twos of such a row lie side by side. If the first do, all do."""
    first, end = span
    is_even = end > first and (end - first) % 2 == 0
    return is_even and load(rows.indices, first + 1) == load(rows.indices, first) + 1


@helper
def _dot_singly(rows: Rows, span: Span, x: Floats, soon: int | None = None) -> Value:
    entry, end = span
    # Four running sums hide the latency of an addition.
    a = b = c = d = like(x, 0)
    while entry + 4 <= end:
        if soon is not None:
            prefetch(rows.indices, entry + (soon - span[0]))
        a = a + _term(rows, entry, x)
        b = b + _term(rows, entry + 1, x)
        c = c + _term(rows, entry + 2, x)
        d = d + _term(rows, entry + 3, x)
        entry += 4
    for rest in range(entry, end):
        a = a + _term(rows, rest, x)
    return (a + b) + (c + d)


@helper
def _two_terms(rows: Rows, entry: int, x: Floats) -> Value:
    return load_pair(x, load(rows.indices, entry)) * load_pair(rows.weights, entry)


def _dot_in_twos(rows: Rows, span: Span, x: Floats, soon: None = None) -> Value:
    if not _are_neighbours(rows, span):
        return _dot_singly(rows, span, x)
    entry, end = span
    a = b = load_pair(rows.weights, entry) * 0
    while entry + 4 <= end:
        a = a + _two_terms(rows, entry, x)
        b = b + _two_terms(rows, entry + 2, x)
        entry += 4
    if entry < end:
        a = a + _two_terms(rows, entry, x)
    return summed(a + b)


@by_type
def dot(rows: Any, span: Any, x: Any, soon: Any = None) -> Any:
    """Return the product of a fetched row with `x`, meanwhile loading the indices at `soon`."""
    return _dot_in_twos if _interpolates(rows, x) else _dot_singly


@helper
def _add_entry(rows: Rows, entry: int, x: Floats, factor: Value, box: Box) -> None:
    index = load(rows.indices, entry)
    store(x, index, clamp(load(x, index) + factor * load(rows.weights, entry), box, index))


@helper
def _add_singly(
    rows: Rows, span: Span, x: Floats, factor: Value, box: Box, soon: int | None = None
) -> None:
    entry, end = span
    while entry + 4 <= end:
        if soon is not None:
            prefetch(rows.weights, entry + (soon - span[0]))
        for offset in range(4):
            _add_entry(rows, entry + offset, x, factor, box)
        entry += 4
    for rest in range(entry, end):
        _add_entry(rows, rest, x, factor, box)


def _add_in_twos(
    rows: Rows, span: Span, x: Floats, factor: Value, box: None, soon: None = None
) -> None:
    if not _are_neighbours(rows, span):
        _add_singly(rows, span, x, factor, box)
        return
    for entry in range(span[0], span[1], 2):
        index = load(rows.indices, entry)
        store(x, index, load_pair(x, index) + load_pair(rows.weights, entry) * factor)


@by_type
def add(rows: Any, span: Any, x: Any, factor: Any, box: Any, soon: Any = None) -> Any:
    """Add `factor` times a fetched row to `x`, within `box`, and load the weights at `soon`."""
    return _add_in_twos if _interpolates(rows, x) and box == types.none else _add_singly
