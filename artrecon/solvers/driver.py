"""The loop over sweeps: measuring, stopping and keeping snapshots."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.display import Displayed
from artrecon.errors import InputError
from artrecon.progress import print_note, progress_display
from artrecon.projection.systems import System
from artrecon.solvers.history import History, Tuning
from artrecon.solvers.options import Options
from artrecon.solvers.problem import norm
from artrecon.solvers.run import Run
from artrecon.solvers.stopping import Iterate, Rule, rules_for, withhold
from artrecon.solvers.surroundings import with_coarse_start


@dataclass(frozen=True)
class Monitor:
    """How a run is observed from outside.

    Attributes
    ----------
    history : bool, "thinned" or "sparse"
        Whether to measure the residual, which costs a product with the matrix. "thinned" does so
        at the first 10 sweeps, then about ten times a decade; "sparse" at sweeps 1, 4, 16, … in the
        first eighth. Both measure the start and the end.
    distance : callable, optional
        From x to its distance from the truth, which the run itself never sees.
    cancel : threading.Event
        Once set, the run ends at its next pause, as "interrupted".
    progress : callable
        Told each share of the run as it is done.
    log, warn : callable
        Given each note for the user, and each reason to doubt the result.
    observe : callable, optional
        Shown the run itself at the start and after each sweep.
    region : slice, optional
        The slices of a volume that are wanted. The others are solved for, but never copied.
    """

    history: bool | str = True
    distance: Callable[[Array], Any] | None = None
    cancel: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[float], None] = lambda share: None
    log: Callable[[str], None] = lambda note: None
    warn: Callable[[str], None] = lambda warning: None
    observe: Callable[[Run, Iterate], None] | None = None
    region: slice | None = None

    @contextmanager
    def showing(
        self, wanted: bool, total: int, unit: str, *, may_stop: bool = False
    ) -> Iterator["Monitor"]:
        """Yield this monitor, printing its stages and its progress if that is `wanted`."""
        if not wanted:
            yield self
            return
        with progress_display(total, unit, may_stop=may_stop) as progress:
            yield replace(self, progress=progress, log=print_note)


@dataclass
class Solution(Displayed):
    """What `solve` returns.

    Attributes
    ----------
    x : ndarray
        The last iterate, or the one that a stopping rule went back to.
    history : History
        Residuals and times, up to that iterate.
    sweeps, steps : int
        Whole sweeps and single steps taken.
    stop_reason : str
        "sweeps", "steps", "tolerance", "discrepancy", "ncp", "holdout", "settled", "time_limit",
        "callback" or "interrupted".
    options : Options
        The options used, with whatever was chosen automatically.
    data_norm : float
        ``‖b‖``, which makes the residuals relative.
    steps_in_sweep : int
        The nonzero rows, for most methods.
    y : ndarray or None
        An extended method's estimate of the part of b outside range(A).
    snapshots : dict
        The iterates asked for, by sweep.
    tuning : Tuning or None
        What a search for the prior found.
    """

    x: Array
    history: History
    sweeps: int
    steps: int
    stop_reason: str
    options: Options
    data_norm: Any
    steps_in_sweep: int
    y: Array | None = None
    snapshots: dict[int, Array] = field(default_factory=dict)
    tuning: Tuning | None = None

    def __repr__(self) -> str:
        size = " × ".join(map(str, self.x.shape))
        return f"<Solution: {size} unknowns, by {self.method} in {self.sweeps} sweeps>"

    @property
    def method(self) -> str:
        """The method's name."""
        return self.options.method


def _is_due(history: bool | str, sweep: int, most: int) -> bool:
    """Whether this kind of history measures at this sweep, of a run of at most so many."""
    if history == "thinned":
        return sweep <= 10 or int(10 * math.log10(sweep)) > int(10 * math.log10(sweep - 1))
    if history == "sparse":
        return sweep == 0 or (sweep <= most / 8 and math.log2(sweep) % 2 == 0)
    return bool(history)


class _Driver:
    def __init__(self, system: System, b: Array, options: Options, monitor: Monitor) -> None:
        self.started = time.perf_counter()
        self.options = options
        self.monitor = monitor
        hidden, self.rules = withhold(options, system)
        self.run = Run(system, b, with_coarse_start(system, b, hidden))
        self.rules += rules_for(self.run.problem)
        planned = options.most_sweeps * self.run.step.length
        self.goal = planned if options.steps is None else options.steps
        self.records: list[dict[str, Any]] = []
        self.snapshots: dict[int, Array] = {}
        self.seconds = 0.0

    def _measures(self, sweep: int) -> bool:
        history = self.monitor.history
        options = self.options
        free = options.tol is not None or options.stop not in (None, "settled")
        return bool(history and free) or _is_due(history, sweep, options.most_sweeps)

    def _record(self, current: Iterate, before: Array | None, *, last: bool) -> None:
        record: dict[str, Any] = {"sweep": current.sweep, "seconds": self.seconds}
        if self._measures(current.sweep) or (last and self.monitor.history):
            moved = np.nan * current.residual if before is None else norm(current.x - before)
            record |= {"residual": current.residual, "change": moved}
            if self.monitor.distance is not None:
                record["error"] = self.monitor.distance(current.x)
        elif self.monitor.history:
            return
        self.records.append(record)

    def _sweep(self) -> str | None:
        """Take a sweep, or the steps that are left, unless something cuts it short."""
        run = self.run
        limit = self.options.time_limit
        began = time.perf_counter()
        done = run.steps
        reason = None
        for _ in run.in_bursts(min(run.step.length, self.goal - run.steps)):
            self.monitor.progress((run.steps - done) / self.goal)
            done = run.steps
            if self.monitor.cancel.is_set() and run.steps < self.goal:
                reason = "interrupted"
            elif limit is not None and time.perf_counter() - self.started >= limit:
                reason = "time_limit"
            if reason:
                break
        self.seconds += time.perf_counter() - began
        return reason

    def _called_back(self, current: Iterate) -> bool:
        if self.options.callback is None or current.sweep == 0:
            return False
        try:
            answer = self.options.callback(current.x.copy())
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _stop_reason(self, current: Iterate) -> str | None:
        if self._called_back(current):
            return "callback"
        met: list[Rule] = [rule for rule in self.rules if rule.met(current)]
        if met:
            return met[0].name
        if self.run.steps >= self.goal:
            return "sweeps" if self.options.steps is None else "steps"
        return None

    def solve(self) -> Solution:
        run = self.run
        problem = self.run.problem
        reason = None
        before = None
        while True:
            current = Iterate(problem, -(-run.steps // run.step.length), self.monitor.region)
            reason = reason or self._stop_reason(current)
            self._record(current, before, last=bool(reason))
            if self.monitor.observe is not None:
                self.monitor.observe(run, current)
            if current.sweep in (self.options.snapshots or ()):
                self.snapshots[current.sweep] = current.x
            if reason:
                break
            ending = run.steps + run.step.length >= self.goal
            ending = ending or self.options.watches_iterate
            wanted = self.monitor.history and (ending or self._measures(current.sweep + 1))
            before = current.x if wanted else None
            del current
            reason = self._sweep()
        self.monitor.progress(0 if reason == "interrupted" else 1 - run.steps / (self.goal or 1))
        steps = run.steps
        for rule in self.rules:
            if rule.best is not None and rule.best.sweep < current.sweep:
                current = rule.best
                steps = rule.best.sweep * run.step.length
        if not np.isfinite(current.x).all():
            raise InputError(
                f"{self.options.method} overflowed {current.x.dtype}. Lower the relaxation, add"
                " damping, rescale the data or use float64."
            )
        history = History.from_records([r for r in self.records if r["sweep"] <= current.sweep])
        length = run.step.length
        size = norm(problem.over_kept(problem.data))
        ended = steps // length, steps, reason, self.options
        return Solution(current.x, history, *ended, size, length, run.step.y, self.snapshots)


def iterate(system: System, b: Array, options: Options, monitor: Monitor) -> Solution:
    """Run a method, with every option chosen, until something stops it."""
    return _Driver(system, b, options, monitor).solve()
