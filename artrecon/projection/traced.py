"""The rays of a scan, traced one by one whenever they are wanted."""

from functools import cached_property
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.geometry import Geometry
from artrecon.kernels.rays.rows import Rows, ScaledRows
from artrecon.projection.columns import TracedColumns
from artrecon.projection.matrix import matrix_bytes, require_room, system_matrix
from artrecon.projection.rays import check_model, precision, traced_rows
from artrecon.projection.systems import StoredSystem, System


class TracedSystem(System):
    """The rays of a scan, traced whenever they are wanted."""

    geometry: Geometry

    def __init__(self, geometry: Geometry, model: str, dtype: Any, slack: float = 0.0) -> None:
        check_model(geometry, model)
        self.geometry = geometry
        self.model = model
        self.dtype = precision(dtype)
        self.shape = geometry.shape
        self.slack = slack
        self.row_length = 2 * geometry.grid.longest_side
        self.image_shape = geometry.image_shape
        # Rows a power of two apart would compete for the same few cache sets.
        self.stride = (geometry.size + 8) | 1
        self.width = self.image_shape[-2] * self.stride + (self.shape[0] if slack else 0)

    def rows(self) -> Rows:
        return traced_rows(self.geometry, self.model, self.dtype, self.stride, self.slack)

    def image(self, x: Array) -> Array:
        rows, columns = self.image_shape
        return x[: rows * self.stride].reshape(rows, self.stride, *x.shape[1:])[:, :columns]

    def augmented(self, slack: float) -> System:
        return TracedSystem(self.geometry, self.model, self.dtype, float(slack))

    @property
    def traces_columns(self) -> bool:
        return len(self.image_shape) == 2 and not self.slack

    @cached_property
    def columns(self) -> System:
        return self._traced_columns() if self.traces_columns else self.stored.transposed

    def _traced_columns(self) -> System:
        return TracedColumns(self, self.model)

    def scaled(self, factors: Array) -> System:
        return ScaledSystem(self, factors) if self.traces_columns else self.stored.scaled(factors)

    @cached_property
    def stored(self) -> StoredSystem:
        # Whoever needs the stored rows needs the columns too.
        require_room(2 * matrix_bytes(self.geometry, self.model, self.dtype))
        matrix = system_matrix(self.geometry, self.model, self.dtype)
        return StoredSystem(matrix, self.geometry).shared_by(self.threads)


class ScaledSystem(TracedSystem):
    """A slice's system with each row multiplied by its factor."""

    def __init__(self, system: TracedSystem, factors: Array) -> None:
        super().__init__(system.geometry, system.model, system.dtype)
        self.factors = np.ascontiguousarray(factors, self.dtype)

    def rows(self) -> ScaledRows:
        plain: Any = super().rows()
        return ScaledRows(plain.indices, plain.weights, plain, self.factors)

    def _traced_columns(self) -> System:
        return TracedColumns(self, self.model, self.factors)

    @cached_property
    def stored(self) -> StoredSystem:
        return TracedSystem(self.geometry, self.model, self.dtype).stored.scaled(self.factors)
