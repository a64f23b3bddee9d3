"""Steps that follow a control: plain, extended, by columns and sparse."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from artrecon.arrays import Array
from artrecon.kernels.rays import sweeps
from artrecon.projection.systems import System
from artrecon.solvers.options import Options
from artrecon.solvers.problem import Gains, Problem, across, norm

BOUNDS = frozenset({"lower", "upper", "support"})
BETWEEN_SWEEPS = frozenset({"momentum", "prior", "prior_weight", "prior_passes", "edge_interval"})
ROW_OPTIONS = BOUNDS | BETWEEN_SWEEPS | {"steps", "damping", "decay", "tikhonov"}

_WORK_BETWEEN_PAUSES = 1e8
"""Matrix entries visited in one kernel call: a fraction of a second, so Ctrl-C is prompt."""


class Step(ABC):
    """One kind of update, bound to a problem.

    Attributes
    ----------
    takes : frozenset of str
        The options, beyond those of every method, that make sense for it.
    needs_columns, needs_matrix : bool
        Whether it works with the columns too; and whether those must be stored.
    matrix_copies : float
        The memory that it holds if it stores the matrix, over that of the matrix.
    takes_lanes : bool
        Whether it can solve a group of slices at once.
    needs_norms : bool
        Whether it uses the rows' norms, which cost a large scan as much as a sweep.
    applies_prior : bool
        Whether its steps include the prior's, which otherwise follow each sweep.
    length : int
        The steps in a sweep.
    work : float
        About how many matrix entries a step visits, so that long sweeps can be broken up.
    relaxation, ceiling : float
        The default relaxation, and the least that is refused.
    """

    takes: ClassVar[frozenset[str]] = ROW_OPTIONS
    needs_columns: ClassVar[bool] = False
    needs_matrix: ClassVar[bool] = False
    matrix_copies: ClassVar[float] = 2
    takes_lanes: ClassVar[bool] = False
    applies_prior: ClassVar[bool] = False
    needs_norms: ClassVar[bool] = True
    relaxation = 1.0
    ceiling = 2.0

    def __init__(self, problem: Problem, control: Any, column_control: Any) -> None:
        self.problem = problem
        self.system = problem.system
        self.options = problem.options
        self.control = control
        self.column_control = column_control
        self.work = self.system.row_length
        self.prepare()

    @cached_property
    def length(self) -> int:
        return int(np.count_nonzero(self.system.norms))

    @cached_property
    def gains(self) -> Gains:
        """The factor on each row's residual."""
        return Gains(self.system, self.options.damping, self.problem.weights)

    @property
    def burst(self) -> int:
        """The steps to take between two pauses."""
        return max(1, int(_WORK_BETWEEN_PAUSES / self.work))

    @classmethod
    def stores_matrix(cls, system: System, options: Options) -> bool:
        """Say whether it needs this system as a stored matrix."""
        is_traced = system.traces_columns and not options.tikhonov
        return cls.needs_matrix or (cls.needs_columns and not is_traced)

    @property
    def y(self) -> Array | None:
        """An extended method's estimate of the inconsistent part of the data."""
        return None

    @abstractmethod
    def prepare(self) -> None:
        """Set up whatever the steps need."""

    def begin_sweep(self, relaxation: float) -> None:  # noqa: B027
        """Do what comes once a sweep, before its steps."""

    @abstractmethod
    def advance(self, count: int, relaxation: float) -> None:
        """Take `count` steps, all within one sweep."""


class RowSteps(Step):
    """``x ← x + ω (b_i − ⟨A_i, x⟩) / ‖A_i‖² · A_i``."""

    takes = ROW_OPTIONS | {"at_least"}
    takes_lanes = True
    bounds_every_row = True

    def prepare(self) -> None:
        problem = self.problem
        self.order = problem.order(self.control)
        is_free = problem.box is None
        if (
            self.order.is_by_views
            and problem.b.ndim == 1
            and (is_free or not self.bounds_every_row)
        ):
            self.work /= self.system.speedup_in_order

    def begin_sweep(self, relaxation: float) -> None:
        problem = self.problem
        self.sweep_gains = problem.b[:0]  # so that the last ones are freed first
        self.sweep_gains = self.gains.at(relaxation)
        if problem.at_least is not None:
            # Projecting onto an inequality that holds moves nothing.
            is_open = ~problem.at_least | (problem.misfit() > 0)
            gains = across(self.sweep_gains, is_open) * is_open
            self.sweep_gains = gains.ravel() if gains[0].size == 1 else gains

    def target(self) -> Array:
        """Return the right-hand side that the rows are projected against."""
        return self.problem.b

    def advance(self, count: int, relaxation: float) -> None:
        x = self.problem.x
        box = self.problem.box
        for rows in self.order.pieces(count):
            self.system.row_steps(rows, x, self.target(), self.sweep_gains, box)


class LooseRowSteps(RowSteps):
    """Row steps that may hold the bounds only after each view, which is several times faster.

    With a prior, which keeps the misfit from vanishing, they may follow rougher rays too.
    """

    takes = RowSteps.takes | {"blur", "prior_steps", "time_weight"}
    bounds_every_row = False

    def begin_sweep(self, relaxation: float) -> None:
        super().begin_sweep(relaxation)
        problem = self.problem
        self.quick = self.system
        if self.options.prior not in (None, "none"):
            self.quick = self.system.quicker_for(problem.x, problem.b, self.sweep_gains)

    def advance(self, count: int, relaxation: float) -> None:
        problem = self.problem
        for rows in self.order.pieces(count):
            self.quick.loose_row_steps(rows, problem.x, problem.b, self.sweep_gains, problem.box)


class TanabeSweeps(RowSteps):
    """Row steps, in sweeps as long as the control's whole list."""

    def prepare(self) -> None:
        super().prepare()
        self.length = self.order.ahead()


class ExtendedSteps(Step):
    """``y ← y − ⟨A^j, y⟩ / ‖A^j‖² · A^j``, then a row step against ``b − y``."""

    needs_columns = True

    @property
    def y(self) -> Array:
        return self.columns.extract(self._y)

    def prepare(self) -> None:
        self.order = self.problem.order(self.control)
        self.prepare_columns()
        self.work += self.columns.row_length
        self.places = self.columns.extract(np.arange(self.columns.width))

    def prepare_columns(self) -> None:
        """Set up the steps on y."""
        self.column_order = self.problem.order(self.column_control, columns=True)
        self.columns = self.system.columns
        self._y = self.columns.embed(self.problem.b)
        self.column_gains = Gains(self.columns, None).at(1)

    def advance(self, count: int, relaxation: float) -> None:
        problem = self.problem
        gains = (self.gains.at(relaxation), self.column_gains)
        rows = self.system.rows()
        columns = self.columns.rows()
        while count:
            size = min(count, self.order.ahead(), self.column_order.ahead())
            orders = next(self.order.pieces(size)), next(self.column_order.pieces(size))
            sides = (problem.b[orders[0]], self._y)
            places = self.places[orders[0]]
            sweeps.extended_steps(
                rows, columns, orders, problem.x, sides, places, gains, problem.box
            )
            count -= size


class ExtendedSweeps(ExtendedSteps, TanabeSweeps):
    """A whole sweep of column steps on y, then one of row steps against ``b − y``."""

    takes = ROW_OPTIONS
    takes_lanes = False

    def prepare(self) -> None:
        TanabeSweeps.prepare(self)
        self.prepare_columns()

    def begin_sweep(self, relaxation: float) -> None:
        super().begin_sweep(relaxation)
        zeros = np.zeros_like(self.column_gains)
        for columns in self.column_order.pieces(self.column_order.ahead()):
            self.columns.row_steps(columns, self._y, zeros, self.column_gains, None)
        self._target = self.problem.b - self.y

    def target(self) -> Array:
        return self._target

    advance = RowSteps.advance


class ColumnSteps(Step):
    """``x_j ← x_j + ω ⟨A^j, b − Ax⟩ / ‖A^j‖²``; a sweep visits every column."""

    takes = ROW_OPTIONS - {"tikhonov"}
    needs_columns = needs_matrix = True

    def prepare(self) -> None:
        self.order = self.problem.order(self.column_control, columns=True)
        self.columns = self.system.stored.transposed
        self.gains = Gains(self.columns, self.options.damping)
        self.length = len(self.order.lines.active)
        self.work = self.columns.row_length

    def begin_sweep(self, relaxation: float) -> None:
        self.residual = self.problem.b - self.system.forward(self.problem.x)

    def advance(self, count: int, relaxation: float) -> None:
        x = self.problem.x
        box = self.problem.box
        gains = self.gains.at(relaxation)
        for columns in self.order.pieces(count):
            sweeps.column_steps(self.columns.rows(), columns, x, self.residual, gains, box)


class SparseSteps(RowSteps):
    """The row step is added to z, and ``x = sign(z) · max(|z| − λ, 0)``."""

    takes = (ROW_OPTIONS - BETWEEN_SWEEPS - {"tikhonov"}) | {"threshold"}
    takes_lanes = False

    def prepare(self) -> None:
        super().prepare()
        given = self.options.threshold
        x = self.problem.x
        self.threshold = x.dtype.type(self._peak() if given is None else given)
        self.dual = x + self.threshold * np.sign(x)

    def _peak(self) -> float:
        """The largest entry after one step of steepest descent: the solution's rough scale."""
        gradient = self.system.back(self.problem.over_kept(self.problem.b))
        if not gradient.any():
            return 0.0
        return np.abs(gradient).max() * (norm(gradient) / norm(self.system.forward(gradient))) ** 2

    def advance(self, count: int, relaxation: float) -> None:
        problem = self.problem
        gains = self.gains.at(relaxation)
        system = self.system.rows()
        for rows in self.order.pieces(count):
            sweeps.shrinking_steps(
                system, rows, problem.x, problem.b, gains, problem.box, self.dual, self.threshold
            )
