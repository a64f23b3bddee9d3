"""Solving a slab: its slices one at a time, or sixteen side by side."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.formats.frames import as_slice
from artrecon.kernels.vectors import LANES
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction, joined
from artrecon.pipeline.volume_plan import VolumePlan
from artrecon.projection.streamed import RunSystem
from artrecon.projection.systems import System, side_by_side
from artrecon.scans.field_of_view import cropped
from artrecon.scans.sinograms import Slab
from artrecon.solvers.driver import Monitor, iterate
from artrecon.solvers.history import History
from artrecon.solvers.methods import method_named
from artrecon.solvers.options import Options
from artrecon.solvers.problem import norm


def lane_speedup(plan: Plan) -> float:
    """Return about how many times faster a slice is solved in a full group; 0 if it cannot be."""
    options = plan.options
    if options.watches_iterate or not method_named(options.method).step_class().takes_lanes:
        return 0
    bounds = options.lower, options.upper, options.support
    bounded = options.method != "auto" and any(one is not None for one in bounds)
    scattered = method_named(options.method).control in _SCATTERED
    return 1.5 if isinstance(plan.system, RunSystem) and not (bounded or scattered) else 5


_SCATTERED = ("reshuffled", "weighted", "uniform")


def slab_result(plan: Plan, part: range, slices: dict[str, Array], **parts: Any) -> Reconstruction:
    """Return the result of some of a plan's slices, given its other fields."""
    prepared = plan.prepared
    return Reconstruction(
        geometry=prepared.geometry,
        slices=slices | {"index": np.array(prepared.chosen[as_slice(part)])},
        settings=plan.settings,
        tuning=plan.tuning,
        findings=prepared.findings,
        name=prepared.scan.name,
        **parts,
    )


def _solved(
    plan: Plan,
    part: range,
    problem: tuple[System, Array, Options],
    images: Callable[[Array], Array],
    by_slice: Callable[[Array], Array],
    monitor: Monitor,
) -> Reconstruction:
    """Run the method. `images` finds the slices `part` in an x, and `by_slice` their norms."""
    count = len(part)
    truth = plan.prepared.truth(part)

    def errors(x: Array) -> Array:
        assert truth is not None
        return np.array([norm((a - b).ravel()) for a, b in zip(images(x), truth, strict=True)])

    own = replace(
        monitor,
        distance=None if truth is None else errors,
        progress=lambda share: monitor.progress(share * count),
    )
    solution = iterate(*problem, own)
    history = History(solution.history)
    slices = {
        "sweeps": np.full(count, solution.sweeps),
        "stop_reason": np.full(count, solution.stop_reason),
        "data_norm": by_slice(solution.data_norm),
        "steps_in_sweep": np.full(count, solution.steps_in_sweep),
    }
    if "residual" in history:
        slices["residual"] = by_slice(history["residual"][-1])
    for key in history.keys() - {"sweep", "seconds"}:
        history[key] = np.array(
            [norm(one if key == "error" else by_slice(one)) for one in history[key]]
        )
    if truth is not None:
        slices["error"] = errors(solution.x)
        slices |= {"truth_low": truth.min((1, 2)), "truth_high": truth.max((1, 2))}
    snapshots = {sweep: images(x).copy() for sweep, x in solution.snapshots.items()}
    image = np.require(images(solution.x), requirements="C")
    return slab_result(plan, part, slices, image=image, history=history, snapshots=snapshots)


def _solve_together(plan: Plan, part: range, slab: Slab, monitor: Monitor) -> Reconstruction:
    """Solve one slice, or up to 16 that share each ray's weights."""
    window = plan.window(part)
    kept = slice(part.start - window.start, part.stop - window.start)
    b, weights = plan.right_hand_sides(slab, window)
    starts = plan.starts(slab, window)
    system = plan.system if b.ndim == 1 else plan.system.stacked(len(window), plan.link)
    if starts is not None:
        starts = side_by_side([one.ravel().astype(plan.dtype) for one in starts])
    if b.ndim == 1 and weights is not None and not weights.any():
        weights = None  # a dead slice: its data are zeros by now

    shown = None
    lower = plan.options.lower
    if plan.overlap and weights is None and (lower is None or np.max(lower) <= 0):
        # A blank slice takes nothing from its neighbours.
        shown = np.asarray(b.any(axis=0))[kept, None, None]

    def images(x: Array) -> Array:
        on_grid = np.moveaxis(x.reshape(*plan.system.image_shape, -1), -1, 0)
        return cropped(
            on_grid[kept] if shown is None else on_grid[kept] * shown, plan.prepared.geometry.size
        )

    problem = system, b, replace(plan.options, x0=starts, weights=weights)
    return _solved(plan, part, problem, images, lambda lanes: np.atleast_1d(lanes)[kept], monitor)


def _solve_volume(plan: VolumePlan, part: range, slab: Slab, monitor: Monitor) -> Reconstruction:
    window = plan.window(part)
    rows = plan.rows(part)
    own = plan.prepared.chosen[as_slice(part)]
    system = plan.system_of(window, rows)
    b, weights = plan.data_of(slab, rows)
    kept = slice(own.start - window.start, own[-1] + 1 - window.start, own.step)

    def images(x: Array) -> Array:
        return cropped(x.reshape(-1, *system.image_shape[1:]), plan.prepared.geometry.size)

    def by_slice(total: Array) -> Array:
        """No ray belongs to one slice, so all get an equal share."""
        return np.full(
            len(part), total / (len(part) if len(part) == plan.slices else len(window)) ** 0.5
        )

    options = replace(plan.options_for(window, system, b), weights=weights)
    monitor = replace(monitor, region=kept)
    return _solved(plan, part, (system, b, options), images, by_slice, monitor)


def solve_slab(plan: Plan, part: range, slab: Slab, monitor: Monitor) -> Reconstruction:
    """Solve the slices `part`, side by side if that pays; `slab` holds their whole window."""
    if isinstance(plan, VolumePlan):
        result = _solve_volume(plan, part, slab, monitor)
    elif plan.overlap or len(part) * lane_speedup(plan) >= LANES:
        result = _solve_together(plan, part, slab, monitor)
    else:
        singles = ((part[n : n + 1], slab.pick([n])) for n in range(len(part)))
        result = joined([_solve_together(plan, *one, monitor) for one in singles])
    return replace(result, dropped={cause: n for cause, n in slab.dropped.items() if n})
