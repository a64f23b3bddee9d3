"""Steps that use many rows at once: by blocks, all together, or as a conjugate-gradient step."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.kernels.rays import products
from artrecon.solvers.controls import golden_ranks, golden_views
from artrecon.solvers.problem import across, norm, reciprocal
from artrecon.solvers.steps import BETWEEN_SWEEPS, BOUNDS, RowSteps, Step


class _Averaging(Step):
    takes = BOUNDS | BETWEEN_SWEEPS | {"decay"}
    takes_lanes = True

    def trust(self) -> Array:
        """The weights, scaled to at most 1 so that the usual relaxations stay safe."""
        weights = self.problem.weights
        if weights is None:
            return np.ones(self.system.shape[0], self.system.dtype)
        trust = weights * reciprocal(weights.max(axis=0, keepdims=True))
        return trust.ravel() if trust[0].size == 1 else trust

    def weighted(self, scales: Array) -> Array:
        """One scale for each row, times the trust in it."""
        trust = self.trust()
        return (across(scales, trust) * trust).astype(self.system.dtype)

    def inverse_row_sums(self) -> Array:
        return reciprocal(self.system.magnitudes.forward(np.ones(self.system.width)))


class BlockSteps(_Averaging):
    """The SIRT step on one block of rows, such as a view, after another."""

    takes = _Averaging.takes | {"blocks"}

    def prepare(self) -> None:
        rows = self.system.shape[0]
        geometry = self.system.geometry
        if self.options.blocks is None and geometry is not None:
            order = golden_views(geometry)
        else:
            order = golden_ranks(min(self.options.blocks or math.isqrt(rows), rows))
        self.blocks = np.stack([order, order + 1], axis=1) * rows // len(order)
        self.scales = self.weighted(self.inverse_row_sums())
        self.length = len(order)
        self.work = self.work * rows / len(order)

    def begin_sweep(self, relaxation: float) -> None:
        self.ahead = self.blocks
        self.gain = self.scales * relaxation

    def advance(self, count: int, relaxation: float) -> None:
        problem = self.problem
        blocks = self.ahead[:count]
        self.ahead = self.ahead[count:]
        self.system.block_steps(blocks, problem.x, problem.b, self.gain, problem.box)


class _Simultaneous(_Averaging):
    """``x ← x + ω T Aᵀ M (b − Ax)`` with diagonal T and M; one step is a sweep."""

    @abstractmethod
    def diagonals(self) -> tuple[Any, Array]:
        """Return T and M."""

    def prepare(self) -> None:
        self.length = 1
        columns, rows = self.diagonals()
        self.columns = across(np.atleast_1d(columns).astype(self.system.dtype), self.problem.x)
        self.rows = across(self.weighted(rows), self.problem.b)

    def rows_through(self) -> Array:
        """How many rows meet each column."""
        ones = np.ones(self.system.shape[0])
        return self.system.by_rows(products.back_pattern, ones, self.system.width)

    def advance(self, count: int, relaxation: float) -> None:
        problem = self.problem
        change = self.system.back(self.rows * (problem.b - self.system.forward(problem.x)))
        change *= self.columns
        change *= relaxation
        problem.x += change
        problem.clamp()


class Landweber(_Simultaneous):
    """``x ← x + ω Aᵀ (b − Ax)``."""

    takes = _Simultaneous.takes | {"tikhonov"}
    ceiling = math.inf

    def diagonals(self) -> tuple[Any, Array]:
        return 1, np.ones(self.system.shape[0])

    def prepare(self) -> None:
        """Also find the spectral radius ρ, since the method converges for ω < 2 / ρ."""
        super().prepare()
        radius = 0.0
        rows = self.diagonals()[1]
        v = np.random.default_rng(0).random(self.system.width)
        for _ in range(100):
            v = self.system.back(rows * self.system.forward(v / norm(v)))
            previous = radius
            radius = float(norm(v))
            if radius - previous < 1e-5 * radius:
                break
        self.relaxation = 1.9 / radius
        self.ceiling = 2 / radius


class Cimmino(Landweber):
    """``x ← x + ω / m · Σ (b_i − ⟨A_i, x⟩) / ‖A_i‖² · A_i``, with m counting every row."""

    def diagonals(self) -> tuple[Any, Array]:
        return 1, reciprocal(self.system.norms) / self.system.shape[0]


class ComponentAveraging(_Simultaneous):
    """``x ← x + ω Aᵀ M (b − Ax)``, ``M_i = 1 / Σ s_j A_ij²``, s_j the nonzeros of column j."""

    takes = Landweber.takes

    def diagonals(self) -> tuple[Any, Array]:
        system = self.system
        sums = system.by_rows(products.forward_squared, self.rows_through(), system.shape[0])
        return 1, reciprocal(sums)


class DiagonalRelaxation(_Simultaneous):
    """``x_j ← x_j + ω / s_j · Σ (b_i − ⟨A_i, x⟩) / ‖A_i‖² · A_ij``, with s_j as in CAV."""

    def diagonals(self) -> tuple[Any, Array]:
        return reciprocal(self.rows_through()), reciprocal(self.system.norms)


class RowColumnSums(_Simultaneous):
    """``x ← x + ω C⁻¹ Aᵀ R⁻¹ (b − Ax)``, R and C the row and column sums of ``|A|``."""

    def diagonals(self) -> tuple[Any, Array]:
        return reciprocal(self.system.magnitudes.back(self.trust())), self.inverse_row_sums()


class ConjugateSweeps(RowSteps):
    """Conjugate gradients on ``(I − Q) x = R b``, where ``Q x + R b`` is a symmetric sweep."""

    takes = frozenset({"damping", "tikhonov"})
    takes_lanes = False

    def prepare(self) -> None:
        if not np.isscalar(self.options.relaxation or 1):
            raise InputError("cgmn needs one fixed relaxation, not a schedule.")
        super().prepare()
        self.sequence = next(self.order.pieces(self.order.ahead()))
        self.length = 1
        self.residual: Array | None = None

    def _swept(self, x: Array, b: Array, relaxation: float) -> Array:
        x = x.copy()
        self.system.row_steps(self.sequence, x, b, self.gains.at(relaxation), None)
        return x

    def advance(self, count: int, relaxation: float) -> None:
        x = self.problem.x
        b = self.problem.b
        if self.residual is None:
            self.residual = self._swept(x, b, relaxation) - x
            self.direction = self.residual.copy()
        size = float(norm(self.residual))
        # Beyond rounding the recurrence would drift into the null space.
        if size <= 4 * np.finfo(x.dtype).eps * norm(x):
            return
        image = self.direction - self._swept(self.direction, np.zeros_like(b), relaxation)
        curvature = float(np.einsum("i,i", self.direction, image, dtype=np.float64))
        if curvature > 0:
            x += size**2 / curvature * self.direction
            self.residual -= size**2 / curvature * image
            self.direction = self.residual + float(norm(self.residual) / size) ** 2 * self.direction
