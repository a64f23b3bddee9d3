"""One row of a system, stored or traced: fetch it, multiply by it, add it."""

from typing import Any, NamedTuple

from numba import types

from artrecon.arrays import Box, Floats, Integers
from artrecon.kernels.jit import by_type, helper
from artrecon.kernels.rays.pixels import Pencils, Views, trace_parallel_pixel, trace_pixel
from artrecon.kernels.rays.tracing import Beam, trace_strip, trace_thin
from artrecon.kernels.rays.voxels import Solid, trace_voxels
from artrecon.kernels.simd.vectors import Value, like, load, maximum, minimum, prefetch, store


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


@helper
def dot(rows: Rows, span: tuple[int, int], x: Floats, soon: int | None = None) -> Value:
    """Return the product of a fetched row with `x`, meanwhile loading the indices at `soon`."""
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
def _add_entry(rows: Rows, entry: int, x: Floats, factor: Value, box: Box) -> None:
    index = load(rows.indices, entry)
    store(x, index, clamp(load(x, index) + factor * load(rows.weights, entry), box, index))


@helper
def add(
    rows: Rows, span: tuple[int, int], x: Floats, factor: Value, box: Box, soon: int | None = None
) -> None:
    """Add `factor` times a fetched row to `x`, within `box`, and load the weights at `soon`."""
    entry, end = span
    while entry + 4 <= end:
        if soon is not None:
            prefetch(rows.weights, entry + (soon - span[0]))
        for offset in range(4):
            _add_entry(rows, entry + offset, x, factor, box)
        entry += 4
    for rest in range(entry, end):
        _add_entry(rows, rest, x, factor, box)
