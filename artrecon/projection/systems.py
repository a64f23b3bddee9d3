"""Linear systems as the solvers see them: a stored matrix, or rays traced on the fly.

A vector is ``[item]`` for one slice, or ``[item, LANES]`` for a group that shares the system.
Unknowns live in the system's own layout, which `embed` and `extract` convert to and from.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from artrecon.arrays import Array, Box
from artrecon.errors import InputError, real_array
from artrecon.geometry import Geometry
from artrecon.kernels.rays import products, sweeps
from artrecon.kernels.rays.pairs import Pairs, pair_up
from artrecon.kernels.rays.rows import Rows, StoredRows
from artrecon.kernels.simd.vectors import LANES
from artrecon.projection.matrix import (
    kernel_rows,
    require_room,
    transposed,
)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


class Stack(NamedTuple):
    """The first lanes as neighbouring slices; `link` is the pixel size over their spacing."""

    slices: int
    link: float


class System(ABC):
    """A real matrix, seen one row at a time.

    Attributes
    ----------
    shape : tuple of int
        Rows and unknowns.
    width : int
        The length of a vector of unknowns in this system's layout.
    image_shape : tuple of int
        How the unknowns are arranged; one axis if they are no image.
    geometry : Geometry or None
        The scan that the matrix stands for, where that is known.
    row_length : float
        About how many entries a row has.
    stack : Stack or None
        What the lanes are, if they are slices.
    focus : pair of slice or None
        The rows and the columns of the image that are wanted, if not all are.
    inner_rows : slice or None
        Of a slab's detector rows, those whose rays cross no other slices, if not all do.
    threads : int
        How many may share its steps, which changes no result.
    speedup_in_order : int
        About how many times faster one slice's steps are, if they go view by view.
    """

    shape: tuple[int, int]
    image_shape: tuple[int, ...]
    width: int
    dtype: np.dtype[Any]
    geometry: Geometry | None
    row_length: float
    stack: Stack | None = None
    focus: tuple[slice, slice] | None = None
    inner_rows: slice | None = None
    threads = 1
    speedup_in_order = 1

    @abstractmethod
    def rows(self) -> Rows:
        """Return the rows for the kernels; each thread must ask for its own."""

    @abstractmethod
    def image(self, x: Array) -> Array:
        """Return a view of the unknowns in `x`, in `image_shape` and with any lanes last."""

    @abstractmethod
    def augmented(self, slack: float) -> System:
        """Return ``[A, slack * I]``, whose solution of least norm is Tikhonov's."""

    @property
    @abstractmethod
    def stored(self) -> StoredSystem:
        """The same system as a stored matrix."""

    @property
    def traces_columns(self) -> bool:
        """Whether `columns` needs no stored matrix."""
        return False

    @property
    def columns(self) -> System:
        """The system whose rows are this one's columns."""
        return self.stored.transposed

    def scaled(self, factors: Array) -> System:
        """Return this system with each row multiplied by its factor."""
        return self.stored.scaled(factors)

    @property
    def magnitudes(self) -> System:
        """The system of this one's absolute values."""
        return self

    def stacked(self, slices: int, link: float) -> Self:
        """Return this system for lanes that hold neighbouring slices."""
        twin = copy.copy(self)
        # Slices that are much closer than pixels would only slow the priors' steps down.
        twin.stack = Stack(slices, min(link, 2.0))
        return twin

    def focused_on(self, focus: tuple[slice, slice] | None) -> Self:
        """Return this system for a run that keeps only a part of the image."""
        if focus is None:
            return self
        twin = copy.copy(self)
        twin.focus = focus
        return twin

    def shared_by(self, threads: int) -> Self:
        """Return this system for a team of threads."""
        twin = copy.copy(self)
        twin.threads = threads
        return twin

    def quicker_for(self, x: Array, b: Array, gain: Array) -> Self:
        """Return a system whose `loose_row_steps` from `x` are quicker and nearly the same.

        That is this one, if it has no such twin or `x` fits `b` too well for one.
        """
        return self

    def embed(self, values: Array, fill: float = 0.0) -> Array:
        """Lay out ``[unknown]`` or ``[unknown, lane]`` values, with `fill` in the gaps."""
        x = aligned_zeros((self.width, *values.shape[1:]), self.dtype)
        if fill:
            x[:] = fill
        inside = self.image(x)
        inside[...] = values.reshape(inside.shape)
        return x

    def extract(self, x: Array) -> Array:
        """Return a copy of the unknowns in `x`; the inverse of `embed`."""
        return np.array(self.image(x)).reshape(self.shape[1], *x.shape[1:])

    def slices_last(self, x: Array) -> Array:
        """Return a view of the unknowns as ``[row, column]``, and then any lanes or slices."""
        image = self.image(x)
        return np.moveaxis(image, 0, -1) if len(self.image_shape) == 3 else image

    def by_view(self, values: Array) -> Array:
        """Return a value for each row in the shape of the data; without a geometry, as one view."""
        return values.reshape((1, -1) if self.geometry is None else self.geometry.data_shape)

    @cached_property
    def norms(self) -> Array:
        """The squared norm of every row, in double precision."""
        norms = np.empty(self.shape[0])
        products.squared_norms(self.rows(), np.arange(len(norms)), norms)
        return norms

    def by_rows(self, product: Any, vector: Array, length: int) -> Array:
        """Run a kernel of `artrecon.kernels.rays.products` over all rows, giving `length` items."""
        out = aligned_zeros((length, *vector.shape[1:]), self.dtype)
        product(self.rows(), 0, self.shape[0], np.ascontiguousarray(vector, self.dtype), out)
        return out

    def forward(self, x: Array) -> Array:
        """Return ``A @ x``."""
        return self.by_rows(products.forward, x, self.shape[0])

    def back(self, y: Array) -> Array:
        """Return ``A.T @ y``."""
        return self.by_rows(products.back, y, self.width)

    def row_steps(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> None:
        """Take a Kaczmarz step on `x` for each row in `order`."""
        sweeps.row_steps(self.rows(), order, x, b, gain, box)

    def loose_row_steps(self, order: Array, x: Array, b: Array, gain: Array, box: Box) -> None:
        """As `row_steps`, but free to hold the bounds after each view instead of each row."""
        self.row_steps(order, x, b, gain, box)

    def block_steps(self, blocks: Array, x: Array, b: Array, gain: Array, box: Box) -> None:
        """Take a SART step on `x` for each ``(first, last)`` block of rows."""
        sums = aligned_zeros(x.shape, x.dtype), aligned_zeros(x.shape, x.dtype)
        sweeps.block_steps(self.rows(), blocks, x, b, gain, box, sums)


class StoredSystem(System):
    """A CSR matrix, whose last `slack` columns are no unknowns of the user's."""

    def __init__(
        self, matrix: sparse.csr_array, geometry: Geometry | None = None, slack: int = 0
    ) -> None:
        self.matrix = matrix
        self.geometry = geometry
        self.dtype = matrix.dtype
        self.width = matrix.shape[1]
        self.shape = matrix.shape[0], self.width - slack
        self.row_length = 1 + matrix.nnz / matrix.shape[0]
        self._rows = kernel_rows(matrix)
        side = math.isqrt(self.shape[1])
        guess = (side, side) if side**2 == self.shape[1] and side > 1 else self.shape[1:]
        self.image_shape = guess if geometry is None else geometry.image_shape

    def rows(self) -> StoredRows:
        return self._rows

    def image(self, x: Array) -> Array:
        return x[: self.shape[1]].reshape(*self.image_shape, *x.shape[1:])

    def augmented(self, slack: float) -> System:
        identity = sparse.eye_array(self.shape[0], dtype=self.dtype, format="csr")
        matrix = sparse.hstack([self.matrix, self.dtype.type(slack) * identity], format="csr")
        return StoredSystem(matrix, self.geometry, self.shape[0])

    def scaled(self, factors: Array) -> StoredSystem:
        old = self.matrix
        data = old.data * np.repeat(factors.astype(self.dtype), np.diff(old.indptr))
        matrix = sparse.csr_array((data, old.indices, old.indptr), old.shape)
        slack = self.width - self.shape[1]
        return StoredSystem(matrix, self.geometry, slack).shared_by(self.threads)

    @property
    def stored(self) -> StoredSystem:
        return self

    @cached_property
    def magnitudes(self) -> System:
        return self if self.matrix.data.min() >= 0 else StoredSystem(abs(self.matrix))

    @cached_property
    def transposed(self) -> StoredSystem:
        """The system whose rows are this one's columns."""
        return StoredSystem(transposed(self.matrix))

    @cached_property
    def pairs(self) -> Pairs:
        """The rows in the form that is quickest to add up."""
        rows = self._rows
        offsets = np.zeros(self.shape[0] + 1, np.int64)
        pair_up(rows, Pairs(rows.indices[:0].copy(), rows.weights[:0].copy(), offsets))
        count = offsets[-1]
        require_room(count * (rows.indices.itemsize + 2 * self.dtype.itemsize))
        pairs = Pairs(np.empty(count, rows.indices.dtype), np.zeros(2 * count, self.dtype), offsets)
        pair_up(rows, pairs)
        return pairs


def as_system(matrix: Any, geometry: Geometry | None = None) -> System:
    """Check a user's matrix and wrap it, copying only if its form or precision must change."""
    if isinstance(getattr(matrix, "system", matrix), System):
        return getattr(matrix, "system", matrix)
    if not sparse.issparse(matrix):
        if hasattr(matrix, "matvec"):
            raise InputError(
                "Kaczmarz methods need the matrix's rows, which a LinearOperator hides. Pass a"
                " sparse or dense matrix, or radon_operator(geometry); or use landweber or sirt."
            )
        matrix = real_array(matrix, "The matrix", finite=False)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"The matrix must have rows and columns, but has shape {matrix.shape}.")
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"The matrix must hold real numbers, not {matrix.dtype}.")
    single = matrix.dtype.kind == "f" and matrix.dtype.itemsize <= 4
    csr = sparse.csr_array(matrix.astype(np.float32 if single else np.float64, copy=False))
    if not (getattr(matrix, "format", "") == "csr" and matrix.has_canonical_format):
        csr = csr.copy()
        csr.sum_duplicates()
    csr.data = np.ascontiguousarray(csr.data)
    csr.indices = np.ascontiguousarray(csr.indices)
    if geometry is not None and geometry.shape != csr.shape:
        raise InputError(f"The matrix is {csr.shape}, but the geometry needs {geometry.shape}.")
    system = StoredSystem(csr, geometry)
    if csr.nnz and system.rows().indices.max() >= csr.shape[1]:
        raise InputError("The sparse matrix is damaged: it has an entry outside its columns.")
    if not np.isfinite(system.norms).all():
        real_array(csr.data, "The matrix")
        raise InputError("The matrix's entries are too large to square; rescale it.")
    return system


def side_by_side(vectors: list[Array]) -> Array:
    """Return one slice's vector as it is, or several as ``[item, LANES]`` filled up with zeros."""
    if len(vectors) == 1:
        return vectors[0]
    group = aligned_zeros((len(vectors[0]), LANES), vectors[0].dtype)
    for first in range(0, len(group), 4096):  # in pieces, so that the transposition stays cached
        piece = slice(first, first + 4096)
        group[piece, : len(vectors)] = np.stack([vector[piece] for vector in vectors]).T
    return group
