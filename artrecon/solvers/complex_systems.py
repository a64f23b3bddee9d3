"""Complex systems. Everything but their steps sees a real one of twice the size."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from artrecon.arrays import Array, Integers
from artrecon.errors import InputError
from artrecon.kernels.rays.complex_steps import GREEDY, Compressed, complex_steps
from artrecon.projection.operators import SystemOperator
from artrecon.projection.systems import StoredSystem, as_system
from artrecon.solvers.controls import Lines, Order
from artrecon.solvers.methods import METHODS, method_named
from artrecon.solvers.options import Options
from artrecon.solvers.problem import reciprocal
from artrecon.solvers.steps import Step

_PLAIN = ("steps.RowSteps", "steps.TanabeSweeps", "greedy.MaximalResidual")
_EXTENDED = ("steps.ExtendedSteps", "steps.ExtendedSweeps", "greedy.MaximalExtended")
_OPTIONS = {"sweeps", "steps", "x0", "relaxation", "decay", "damping", "momentum", "seed"}
_OPTIONS |= {"control", "column_control", "tol", "time_limit", "snapshots"}

_NONE = np.empty(0, np.int64)


def is_complex(values: Any) -> bool:
    """Say whether a matrix or a vector holds complex numbers."""
    return not isinstance(values, str) and np.iscomplexobj(values)


def as_pairs(vector: Any) -> Array:
    """Return the real and the imaginary part of each number in turn."""
    return np.array(vector, complex).ravel().view(float)


class PairedSystem(StoredSystem):
    """The real matrix that acts on pairs as `whole` does on complex numbers."""

    def __init__(self, whole: sparse.csr_array) -> None:
        real = sparse.kron(whole.real, np.eye(2)) + sparse.kron(whole.imag, [[0, -1], [1, 0]])
        super().__init__(as_system(real.astype(float)).stored.matrix)
        self.whole = whole.astype(complex)


class _Side:
    """The rows of a complex matrix, and the order in which they are taken."""

    def __init__(self, matrix: sparse.csr_array, control: Any, rng: Any, x: Array) -> None:
        self.matrix = matrix
        self.norms = abs(matrix).power(2).sum(axis=1)
        lines = Lines(np.flatnonzero(self.norms), self.norms, rng, None, x.copy)
        self.order = None if control is None else Order(control, lines, lambda _: None)

    def take(self, count: int) -> Integers:
        if self.order is None:
            return np.full(count, GREEDY)
        return np.concatenate(list(self.order.pieces(count)))

    def ahead(self) -> int:
        return int(np.count_nonzero(self.norms)) if self.order is None else self.order.ahead()

    def compressed(self, relaxation: float = 1.0, damping: float | None = None) -> Compressed:
        damped = (self.norms + (damping or 0) * self.norms.max()) * (self.norms > 0)
        matrix = self.matrix
        return Compressed(
            matrix.indptr, matrix.indices, matrix.data, relaxation * reciprocal(damped)
        )


class ComplexSteps(Step):
    """``x ← x + ω (b_i − y_i − A_i x) / ‖A_i‖² · conj(A_i)``, with any column steps on y."""

    @property
    def y(self) -> Array | None:
        return self.problem.b - self.fitted.view(float) if self.is_extended else None

    def prepare(self) -> None:
        assert isinstance(self.system, PairedSystem)
        problem = self.problem
        kind = method_named(self.options.method).step
        whole = self.system.whole
        adjoint = sparse.csr_array(whole.conj().T)
        b = problem.b.view(complex)
        self.x = problem.x.view(complex)
        self.is_extended = kind in _EXTENDED
        self.is_by_sweeps = kind.endswith("Sweeps")
        self.rows = _Side(whole, self.control, problem.row_rng, self.x)
        self.columns = _Side(adjoint, self.column_control, problem.column_rng, self.x)
        self.fitted = np.zeros_like(b) if self.is_extended else b
        self.moments = adjoint @ b
        self.work = whole.nnz if self.control is None else self.work

    @cached_property
    def length(self) -> int:
        return self.rows.ahead() if self.is_by_sweeps else int(np.count_nonzero(self.rows.norms))

    def _take(self, rows: Integers, columns: Integers, relaxation: float) -> None:
        sides = self.rows.compressed(relaxation, self.options.damping), self.columns.compressed()
        complex_steps(*sides, (rows, columns), self.x, self.fitted, self.moments)

    def begin_sweep(self, relaxation: float) -> None:
        if self.is_extended and self.is_by_sweeps:
            self._take(_NONE, self.columns.take(self.columns.ahead()), relaxation)

    def advance(self, count: int, relaxation: float) -> None:
        alternates = self.is_extended and not self.is_by_sweeps
        while count:
            # A control that looks at x is asked again only when its last answer is used up.
            size = min(count, self.rows.ahead(), self.columns.ahead() if alternates else count)
            columns = self.columns.take(size) if alternates else _NONE
            self._take(self.rows.take(size), columns, relaxation)
            count -= size


def as_real(A: Any, options: Options) -> tuple[Any, Options]:
    """Return the real system, and options whose start is in pairs."""
    steps = _PLAIN + _EXTENDED
    others = options.given().keys() - _OPTIONS - {"method"}
    if method_named(options.method).step not in steps or others:
        names = ", ".join(name for name, one in METHODS.items() if one.step in steps)
        raise InputError(
            f"A complex system is solved by {names}, with no options but"
            f" {', '.join(sorted(_OPTIONS))}."
        )
    matrix = sparse.csr_array(A if sparse.issparse(A) else np.asarray(A))
    x0 = None if options.x0 is None else as_pairs(np.broadcast_to(options.x0, matrix.shape[1]))
    return SystemOperator(PairedSystem(matrix)), replace(options, x0=x0)
