"""Solving the frames of a time series, each of which has its own share of the views."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.priors.frames import TimeVariation
from artrecon.projection.choice import traced_system
from artrecon.projection.systems import System
from artrecon.projection.traced import TracedSystem
from artrecon.solvers.driver import Monitor, Solution, iterate
from artrecon.solvers.history import History, joint_history
from artrecon.solvers.methods import DIRECT
from artrecon.solvers.options import Options
from artrecon.solvers.problem import norm
from artrecon.solvers.run import Run

_Frame = tuple[System, Array, Options]


def of_views(system: System, views: slice) -> tuple[System, slice]:
    """Return the system of some neighbouring views, and which of the rows those are."""
    assert isinstance(system, TracedSystem)
    geometry = system.geometry.with_views(views)
    own = traced_system(geometry, system.model, system.dtype).shared_by(system.threads)
    rays = system.shape[0] // system.geometry.views
    rows = slice(views.start * rays, views.stop * rays)
    return own if system.stack is None else own.stacked(*system.stack), rows


def _frame(system: System, b: Array, options: Options, views: slice) -> _Frame:
    own, rows = of_views(system, views)
    by_row = {name: getattr(options, name) for name in ("weights", "at_least")}
    cut = {name: values[rows] for name, values in by_row.items() if values is not None}
    return own, b[rows], options.changed(cut)


def _in_turn(frames: list[_Frame], monitor: Monitor) -> list[Solution]:
    """Solve each frame from the one before it."""
    own = replace(monitor, progress=lambda share: monitor.progress(share / len(frames)))
    solutions = list[Solution]()
    for system, b, options in frames:
        goes_on = solutions and options.method not in DIRECT
        start = solutions[-1].x if goes_on else options.x0
        # The next frame starts from all of this one, not from the slices that are kept.
        solutions.append(iterate(system, b, replace(options, x0=start), replace(own, region=None)))
    if monitor.region is None:
        return solutions
    shape = frames[0][0].image_shape
    return [replace(one, x=one.x.reshape(shape)[monitor.region].ravel()) for one in solutions]


def _outcome(run: Run, seconds: float, moved: Array, monitor: Monitor) -> Solution:
    problem = run.problem
    size = norm(problem.over_kept(problem.data))
    records: list[dict[str, Any]] = [
        {"sweep": 0, "seconds": 0.0},
        {"sweep": run.sweeps, "seconds": seconds},
    ]
    if monitor.history:
        records[0] |= {"residual": size, "change": np.nan * size}
        records[1] |= {"residual": norm(problem.over_kept(problem.misfit())), "change": moved}
    reason = "interrupted" if run.sweeps < run.options.most_sweeps else "sweeps"
    ended = run.sweeps, run.steps, reason, run.options
    x = problem.solution(monitor.region)
    return Solution(x, History.from_records(records), *ended, size, run.step.length)


def _together(frames: list[_Frame], monitor: Monitor) -> list[Solution]:
    """Sweep every frame, then let each borrow from its neighbours where nothing moved."""
    began = time.perf_counter()
    runs = [Run(*frame) for frame in frames]
    options = runs[0].options
    images = [run.problem.system.slices_last(run.problem.x) for run in runs]
    prior = TimeVariation(images, options.time_weight or 0)
    before = np.zeros_like(runs[-1].problem.x)
    for sweep in range(options.most_sweeps):
        if monitor.cancel.is_set():
            break
        before[:] = runs[-1].problem.x
        for place, run in enumerate(runs):
            if place and not sweep:
                run.problem.x[:] = runs[place - 1].problem.x
            run.advance()
            monitor.progress(1 / (options.most_sweeps * len(runs)))
        prior.apply(runs[0].relaxation)
        for run in runs:
            run.problem.clamp()
    seconds = (time.perf_counter() - began) / len(runs)
    moved = norm(runs[-1].problem.x - before)
    return [_outcome(run, seconds, moved, monitor) for run in runs]


def iterate_series(
    system: System, b: Array, options: Options, times: list[slice], monitor: Monitor
) -> tuple[Solution, list[Array]]:
    """Solve the frames with these views. Return the whole run's figures, and each frame's x."""
    frames = [_frame(system, b, options, views) for views in times]
    are_joined = options.time_weight and not options.has_rule
    solutions = (_together if are_joined else _in_turn)(frames, monitor)
    size = np.linalg.norm([one.data_norm for one in solutions], axis=0)
    history = joint_history([one.history for one in solutions])
    whole = replace(solutions[-1], history=history, data_norm=size)
    return whole, [one.x for one in solutions]
