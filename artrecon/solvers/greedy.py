"""Steps whose control looks at the residual, and so runs inside the kernel."""

from functools import partial
from typing import Any

import numpy as np

from artrecon.arrays import Array, Integers
from artrecon.kernels.rays import greedy
from artrecon.kernels.simd.teams import in_team
from artrecon.projection.systems import StoredSystem
from artrecon.solvers.problem import Gains, reciprocal
from artrecon.solvers.steps import ROW_OPTIONS, Step


class _Greedy(Step):
    def scale(self) -> Array:
        """What turns a residual into the distance to its row's hyperplane; 0 for no row."""
        scale = self.problem.over_kept(np.sqrt(reciprocal(self.system.norms)))
        return scale.astype(self.system.dtype)

    def room_for(self, count: int, *, columns: bool = False) -> Integers:
        """An array in which a kernel notes its choices."""
        chosen = np.empty(count, np.int64)
        self.problem.log.note(chosen, columns=columns)
        return chosen


def _tracked(system: StoredSystem, columns: StoredSystem, x: Array, b: Any) -> Any:
    """A system with a fresh residual, in which all nonzero rows count alike."""
    plain = (system.norms > 0).astype(system.dtype)
    residual = np.pad(b - system.forward(x), (0, 1))[:-1]  # a last pair reaches one further
    return greedy.Tracked(system.rows(), columns.pairs, x, residual, plain, plain)


class MaximalResidual(_Greedy):
    """A row step on the row with the largest ``|b_i − ⟨A_i, x⟩|``."""

    needs_columns = needs_matrix = True
    matrix_copies = 2.8

    def prepare(self) -> None:
        self.columns = self.system.stored.transposed
        self.work = self.work * self.columns.row_length + self.length

    def begin_sweep(self, relaxation: float) -> None:
        """Compute the residual afresh, so that rounding does not build up in it."""
        target = self.problem.b if self.y is None else self.problem.b - self.y
        tracked = _tracked(self.system.stored, self.columns, self.problem.x, target)
        self.tracked = tracked._replace(gain=self.gains.at(relaxation))

    def advance(self, count: int, relaxation: float) -> None:
        greedy.maximal_steps(self.tracked, self.problem.box, self.room_for(count))


class MaximalDistance(MaximalResidual):
    """A row step on the row with the largest ``|b_i − ⟨A_i, x⟩| / ‖A_i‖``."""

    def begin_sweep(self, relaxation: float) -> None:
        super().begin_sweep(relaxation)
        # The distance that a damped step would travel, so that damping quiets short rays here too.
        self.tracked = self.tracked._replace(scale=np.sqrt(self.tracked.gain / relaxation))


class GreedyRandom(MaximalResidual):
    """A row step on a row drawn, by squared residual, from among the farthest."""

    def advance(self, count: int, relaxation: float) -> None:
        tracked = self.tracked._replace(scale=self.scale())
        draws = self.problem.row_rng.random(count)
        frobenius = self.system.norms.sum()
        greedy.greedy_random_steps(
            tracked, self.problem.box, frobenius, draws, self.room_for(count)
        )


class MaximalExtended(MaximalResidual):
    """A column step on the largest ``|⟨A^j, y⟩|``, then a maximal-residual step on ``b − y``."""

    matrix_copies = 3.6

    @property
    def y(self) -> Array:
        return self._y

    def prepare(self) -> None:
        super().prepare()
        self._y = self.problem.b.copy()
        self.column_gains = Gains(self.columns, None).at(1)

    def begin_sweep(self, relaxation: float) -> None:
        super().begin_sweep(relaxation)
        dual = _tracked(self.columns, self.system.stored, self.y, 0)
        self.dual = dual._replace(gain=self.column_gains)

    def advance(self, count: int, relaxation: float) -> None:
        chosen = self.room_for(count), self.room_for(count, columns=True)
        given = self.tracked, self.dual, self.problem.box, chosen, np.empty(count, self.y.dtype)
        threads = min(2, self.system.threads) if count * self.work > 1e6 else 1
        in_team(threads, partial(greedy.maximal_extended_steps, *given))


class _Sampling(_Greedy):
    takes = ROW_OPTIONS | {"sample"}

    def sampled(self, relaxation: float) -> greedy.Sampled:
        problem = self.problem
        gains = self.gains.at(relaxation)
        return greedy.Sampled(self.system.rows(), problem.x, problem.b, gains, self.scale())


class SampledDistance(_Sampling):
    """A row step on the farthest of a few rows drawn uniformly."""

    def prepare(self) -> None:
        self.pool = np.flatnonzero(self.scale())
        self.sample = min(self.options.sample or 8, len(self.pool))
        self.work *= self.sample

    def advance(self, count: int, relaxation: float) -> None:
        draws = self.problem.row_rng.random((count, self.sample))
        chosen = self.room_for(count)
        greedy.sampled_steps(self.sampled(relaxation), self.problem.box, self.pool, draws, chosen)


class QuantileSteps(_Sampling):
    """A row step, unless the row is farther than the q-quantile of the recent distances."""

    takes = _Sampling.takes | {"quantile"}

    def prepare(self) -> None:
        problem = self.problem
        scale = self.scale()
        self.order = problem.order(self.control)
        self.taken = 0
        distances = np.abs(problem.b - self.system.forward(problem.x)) * scale
        size = self.options.sample or 400
        self.window = problem.column_rng.choice(distances[self.order.lines.active], size)

    def advance(self, count: int, relaxation: float) -> None:
        system = self.sampled(relaxation)
        quantile = float(self.options.quantile or 0.9)
        for rows in self.order.pieces(count):
            greedy.quantile_steps(system, self.problem.box, rows, self.window, self.taken, quantile)
            self.taken += len(rows)
