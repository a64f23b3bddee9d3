"""The Radon transform as a stored sparse matrix."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from artrecon.errors import InputError
from artrecon.geometry import Geometry, SolidBeam
from artrecon.kernels.rays import products, transposition
from artrecon.kernels.rays.rows import StoredRows
from artrecon.machine import available_memory, format_bytes, in_threads, thread_count
from artrecon.projection.rays import check_model, precision, spans, traced_rows

_INT32_LIMIT = 2**31 - 1

_BAND = 2048
"""Columns that are filled at once; the ends of this many fit a second-level cache."""


def matrix_bytes(geometry: Geometry, model: str, dtype: DTypeLike) -> int:
    """Estimate the size of `system_matrix` from a sample of its rows."""
    rays = geometry.shape[0]
    dtype = precision(dtype)
    sample = np.random.default_rng(0).integers(rays, size=512)
    counts = np.empty(len(sample), np.int64)
    products.count_entries(traced_rows(geometry, model, dtype, geometry.size), sample, counts)
    entries = counts.mean() * rays
    return int(entries * (dtype.itemsize + (4 if entries < _INT32_LIMIT else 8)) + 24 * rays)


def require_room(needed: int, limit: int | None = None) -> None:
    """Refuse a stored matrix of `needed` bytes if it exceeds `limit` or the free memory."""
    room = available_memory() if limit is None else limit
    if needed > 0.9 * room:
        raise InputError(
            f"The stored matrix would need about {format_bytes(needed)}, and {format_bytes(room)}"
            " of memory is available. Use a matrix-free method (auto, ck, rk, ekt, rek, sirt; in"
            " Python, reconstruct or radon_operator), a smaller size, or fewer views."
        )


def kernel_rows(matrix: csr_array) -> StoredRows:
    """Return a CSR matrix's own arrays, as the kernels take them."""
    unsigned = matrix.indices.view(f"u{matrix.indices.itemsize}")
    return StoredRows(unsigned, matrix.data, matrix.indptr.astype(np.int64, copy=False))


def transposed(matrix: csr_array) -> csr_array:
    """Return ``matrix.T.tocsr()``, which for a large scan this makes three times as fast."""
    m, n = matrix.shape
    # Every band looks at every row, so short rows allow only a few bands.
    bands = min(n // _BAND, matrix.nnz // m)
    if bands < 2:
        return matrix.T.tocsr()
    rows = kernel_rows(matrix)
    offsets = np.zeros(n + 1, np.int64)
    transposition.count_columns(rows, offsets[1:])
    np.cumsum(offsets, out=offsets)
    columns = StoredRows(np.empty_like(matrix.indices), np.empty_like(matrix.data), offsets.copy())
    cursors = rows.offsets[:-1].copy()
    waiting = np.zeros(m, np.int64)
    for _, stop in spans(n, bands):
        transposition.move_band(rows, cursors, waiting, stop, columns)
    offsets = offsets.astype(matrix.indices.dtype)
    return csr_array((columns.weights, columns.indices, offsets), (n, m))


def system_matrix(
    geometry: Geometry,
    model: str = "line",
    dtype: DTypeLike = "float64",
    *,
    threads: int | None = None,
) -> csr_array:
    """Build the sparse Radon matrix of a scan.

    Parameters
    ----------
    geometry : Geometry
        The scan.
    model : {"line", "joseph", "strip"}
        How a ray weighs the pixels that it meets.
    dtype : {"float64", "float32"}
        The precision of the weights, which are lengths in the unit of ``pixel_size``.
    threads : int, optional
        All cores by default.

    Returns
    -------
    scipy.sparse.csr_array
        Row ``view * detectors + detector``, column ``row * size + column``; for a volume, in the
        order of ``ravel``. It is sorted, with no stored zeros.

    Raises
    ------
    InputError
        If the matrix would not fit in memory.
    """
    check_model(geometry, model)
    dtype = precision(dtype)
    threads = thread_count(threads)
    require_room(matrix_bytes(geometry, model, dtype))
    rays = geometry.shape[0]
    size = geometry.size
    pieces = spans(rays, 4 * threads)
    offsets = np.zeros(rays + 1, np.int64)

    def rows() -> Any:
        return traced_rows(geometry, model, precision(dtype), size)

    def count(span: tuple[int, int]) -> None:
        products.count_entries(rows(), np.arange(*span), offsets[1:][slice(*span)])

    in_threads(count, pieces, threads)
    np.cumsum(offsets, out=offsets)
    index = np.int32 if max(offsets[-1], rays) <= _INT32_LIMIT else np.int64
    arrays = StoredRows(np.empty(offsets[-1], index), np.empty(offsets[-1], dtype), offsets)

    def fill(span: tuple[int, int]) -> None:
        traced = rows()
        scratch = (
            np.empty(len(traced.indices), np.int32),
            np.zeros(geometry.image_shape[-2] + 1, np.int64),
        )
        if isinstance(geometry, SolidBeam):
            products.copy_rows(traced, *span, arrays)
        else:
            products.fill_rows(traced, *span, arrays, *scratch)

    in_threads(fill, pieces, threads)
    matrix = csr_array((arrays.weights, arrays.indices, offsets.astype(index)), geometry.shape)
    if isinstance(geometry, SolidBeam):
        matrix.sort_indices()
    matrix.has_canonical_format = True
    return matrix
