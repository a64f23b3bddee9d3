"""Stopping rules. Each examines the iterate after a sweep."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.projection.noise_level import noise_deviation
from artrecon.projection.systems import System
from artrecon.solvers.options import Options
from artrecon.solvers.problem import Problem, norm, row_weights

RULES = ("discrepancy", "ncp", "holdout", "settled")

HELD_OUT_SHARE = 0.1


class Iterate:
    """The iterate at one moment, with the costly things computed once and only if wanted."""

    def __init__(self, problem: Problem, sweep: int, region: slice | None = None) -> None:
        self.problem = problem
        self.sweep = sweep
        self.region = region

    @cached_property
    def x(self) -> Array:
        """A copy of the iterate."""
        return self.problem.solution(self.region)

    @cached_property
    def misfit(self) -> Array:
        """``b - A x`` on every row, dropped ones too."""
        return self.problem.misfit()

    @cached_property
    def residual(self) -> Array:
        """``‖b - A x‖`` over the rows that count."""
        return norm(self.problem.over_kept(self.misfit))


class Rule(ABC):
    """A reason to stop.

    Attributes
    ----------
    best : Look or None
        An earlier iterate to go back to, for rules that only know the best in hindsight.
    """

    name: str
    best: Iterate | None = None

    @abstractmethod
    def met(self, current: Iterate) -> bool:
        """Say whether to stop. It is asked at the start and after every sweep."""


class Tolerance(Rule):
    """The relative residual is below `tol`, or neither it nor the iterate moves by that much."""

    name = "tolerance"

    def __init__(self, problem: Problem, tol: float) -> None:
        self.tol = tol
        self.goal = tol * norm(problem.over_kept(problem.data))
        self.last: tuple[Array, Array] | None = None

    def met(self, current: Iterate) -> bool:
        last = self.last
        self.last = (current.x, current.residual)
        still = (
            last is not None
            and norm(current.x - last[0]) <= self.tol * norm(current.x)
            and abs(current.residual - last[1]) <= self.tol * current.residual
        )
        return bool(current.residual <= self.goal or still)


class SmallUpdate(Rule):
    """The iterate has moved by less than 0.1% in four sweeps, a whole turn of a prior."""

    name = "settled"
    last: Array | None = None

    def met(self, current: Iterate) -> bool:
        if current.sweep % 4 or current.sweep < 20:
            return False
        last = self.last
        self.last = current.x
        return last is not None and bool(norm(current.x - last) <= 1e-3 * norm(current.x))


class Discrepancy(Rule):
    """Morozov's principle: the residual has fallen to the size of the noise."""

    name = "discrepancy"

    def __init__(self, problem: Problem, level: float | None) -> None:
        data = problem.data
        system = problem.plain
        kept = problem.kept
        if level is not None:
            noise = level * norm(problem.over_kept(data))
        elif system.geometry is None:
            raise InputError("Without a geometry the noise cannot be estimated; give noise_level.")
        else:
            kept = np.ones(len(data), bool) if kept is None else kept
            noise = noise_deviation(*map(system.by_view, (data, kept))) * np.sqrt(kept.sum())
        self.goal = 1.02 * noise

    def met(self, current: Iterate) -> bool:
        return bool(current.residual <= self.goal)


class _AtMinimum(Rule):
    """Go back to the lowest score once a few sweeps have failed to beat it by 0.1%."""

    lowest = np.inf

    @abstractmethod
    def score(self, current: Iterate) -> float: ...

    def met(self, current: Iterate) -> bool:
        score = self.score(current)
        if self.best is None or score < 0.999 * self.lowest:
            self.lowest = score
            self.best = current
            _ = current.x  # copied now, before the next sweep changes it
        return current.sweep >= self.best.sweep + max(3, self.best.sweep // 5)


class Periodogram(_AtMinimum):
    """The residual is nearest to white noise, by its normalised cumulative periodogram."""

    name = "ncp"

    def score(self, current: Iterate) -> float:
        misfit = current.problem.plain.by_view(current.problem.over_kept(current.misfit))
        views = misfit.reshape(-1, misfit.shape[-1])
        power = np.cumsum(np.abs(np.fft.rfft(views.astype(np.float64))[:, 1:]) ** 2, axis=1)
        power = power[power.any(axis=1)]
        if not power.size:
            return 0.0
        white = np.arange(1, power.shape[1] + 1) / power.shape[1]
        return float(np.linalg.norm(power / power[:, -1:] - white, axis=1).mean())


class HeldOut(_AtMinimum):
    """The error on rows that the method never sees is lowest."""

    name = "holdout"

    def __init__(self, held: Array) -> None:
        self.held = held

    def score(self, current: Iterate) -> float:
        return float(norm(current.misfit[self.held]))


def held_out_rows(system: System, seed: int | None) -> Array:
    """Mark a random tenth of the rows: the same rays, whatever order the views are stored in."""
    rows = system.shape[0]
    geometry = system.geometry
    order = np.random.default_rng([seed or 0, rows]).permutation(rows)
    if geometry is not None:
        ranks = np.argsort(np.argsort(geometry.angles, kind="stable"))
        order = order.reshape(geometry.views, -1)[ranks].ravel()
    return order < max(1, round(HELD_OUT_SHARE * rows))


def withhold(options: Options, system: System) -> tuple[Options, list[Rule]]:
    """For the rule ``holdout``, hide its rows from the method and return it."""
    if options.stop != "holdout":
        return options, []
    held = held_out_rows(system, options.seed)
    given = row_weights(options, np.empty(len(held)))
    weights = np.ones(len(held)) if given is None else given
    return replace(options, weights=weights * ~held), [HeldOut(held & (weights > 0))]


def rules_for(problem: Problem) -> list[Rule]:
    """Return the other rules that the options ask for."""
    options = problem.options
    rules = list[Rule]()
    if options.tol is not None:
        rules.append(Tolerance(problem, options.tol))
    if options.stop == "discrepancy":
        rules.append(Discrepancy(problem, options.noise_level))
    if options.stop == "ncp":
        rules.append(Periodogram())
    if options.stop == "settled":
        rules.append(SmallUpdate())
    return rules
