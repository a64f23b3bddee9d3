"""Running a method while measuring it against its limit."""

from dataclasses import dataclass, field, replace

import numpy as np

from artrecon.arrays import Array, Integers
from artrecon.machine import in_threads, thread_count
from artrecon.projection.systems import StoredSystem
from artrecon.solvers.driver import Monitor, Solution, iterate
from artrecon.solvers.options import Options
from artrecon.solvers.problem import norm
from artrecon.solvers.run import Run
from artrecon.solvers.stopping import Iterate

_MOST_LOGGED = 20_000_000


@dataclass
class Trace:
    """One run: its solution, curves with one entry per sweep, and the indices that it used."""

    solution: Solution
    curves: dict[str, Array]
    run: Run
    rows: Integers = field(init=False)
    columns: Integers = field(init=False)

    def __post_init__(self) -> None:
        log = self.run.problem.log
        none = np.empty(0, np.int64)
        self.rows, self.columns = (
            np.concatenate([none, *part]) for part in (log.rows, log.columns)
        )


@dataclass(frozen=True)
class Experiment:
    """A system and data whose limit and inconsistent part are known."""

    system: StoredSystem
    b: Array
    limit: Array
    r: Array
    monitor: Monitor

    def trace(self, options: Options, *, logging: bool = True) -> Trace:
        """Run once."""
        records: list[dict[str, float]] = []
        runs: list[Run] = []

        def observe(run: Run, current: Iterate) -> None:
            runs[:] = [run]
            run.problem.log.is_open = logging and run.steps < _MOST_LOGGED
            records.append({"step": run.steps, "error": norm(current.x - self.limit)})
            if run.step.y is not None:
                records[-1]["y_error"] = norm(run.step.y - self.r)
                records[-1]["normal_residual"] = norm(self.system.back(current.misfit))

        solution = iterate(self.system, self.b, options, replace(self.monitor, observe=observe))
        history = solution.history
        curves = {key: np.array([one[key] for one in records]) for key in records[0]}
        curves = {key: curve[: len(history.sweep)] for key, curve in curves.items()}
        curves["residual"] = history.residual
        if "error" in history:
            curves["truth_error"] = history.error
        return Trace(solution, curves, runs[0])

    def ensemble(self, first: Trace, count: int) -> dict[str, Array]:
        """Repeat a run with the following seeds; return every curve as ``[seed, sweep]``."""
        options = first.solution.options
        steps = int(first.curves["step"][-1])
        options = replace(options.unstopped(), steps=steps)
        seeds = range((options.seed or 0) + 1, (options.seed or 0) + count)
        others = in_threads(
            lambda seed: self.trace(replace(options, seed=seed), logging=False).curves,
            seeds,
            # On a tiny system threads would only queue for the interpreter.
            thread_count() if self.system.matrix.nnz > 50_000 else 1,
            self.monitor.cancel,
        )
        if self.monitor.cancel.is_set():
            raise KeyboardInterrupt
        return {
            key: np.stack([one[key] for one in (first.curves, *others)]) for key in first.curves
        }

    def by_steps(self, options: Options, steps: Array) -> Array:
        """Run again, and return the error after each of these steps."""
        run = Run(self.system, self.b, options)
        errors = []
        for step in steps:
            run.advance(int(step) - run.steps)
            errors.append(norm(run.problem.solution() - self.limit))
        return np.array(errors)
