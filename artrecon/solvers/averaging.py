"""Random row steps whose later iterates are averaged, which passes their noise horizon."""

import numpy as np

from artrecon.arrays import Array, Integers
from artrecon.kernels.rays import sweeps
from artrecon.solvers.steps import BOUNDS, Step


def burn_in(steps: Array) -> Integers:
    """Return the steps that are left out of the mean: the power of two from a quarter to a half.

    So no iterate depends on how long the run will be, and only two sums are kept.
    """
    return np.where(steps < 2, 0, 2 ** np.maximum(np.frexp(steps)[1].astype(np.int64) - 2, 0))


class AveragedSteps(Step):
    """``x`` is the mean of the iterates of row steps, after the `burn_in`. Bounds hold only it."""

    takes = BOUNDS | {"steps", "damping", "tikhonov"}

    def prepare(self) -> None:
        problem = self.problem
        self.order = problem.order(self.control)
        self.walker = problem.x.copy()
        self.taken = 0
        # Of the iterates from the burn-in to twice that, and of those since.
        self.older = np.zeros(len(problem.x))
        self.newer = np.zeros(len(problem.x))

    def _walk(self, rows: Integers, gains: Array) -> None:
        tally = np.zeros_like(self.walker)
        sweeps.tallied_steps(self.system.rows(), rows, self.walker, self.problem.b, gains, tally)
        self.newer += len(rows) * self.walker.astype(float) - tally
        self.taken += len(rows)

    def advance(self, count: int, relaxation: float) -> None:
        goal = self.taken + count
        while self.taken < goal:
            doubling = 1 << self.taken.bit_length()
            for rows in self.order.pieces(min(goal, doubling) - self.taken):
                self._walk(rows, self.gains.at(relaxation))
            if self.taken == doubling:
                self.older = self.newer
                self.newer = np.zeros_like(self.older)
        self.problem.x[:] = (self.older + self.newer) / (goal - burn_in(np.array(goal)))
        self.problem.clamp()
