"""Solving a slab, and keeping what was measured on the way."""

from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.sinograms import Slab
from artrecon.formats.frames import as_slice
from artrecon.pipeline.plan import Plan, SlabProblem
from artrecon.pipeline.result import Reconstruction, joined
from artrecon.solvers.driver import Monitor, iterate
from artrecon.solvers.history import History
from artrecon.solvers.problem import norm
from artrecon.solvers.series import iterate_series


def slab_result(plan: Plan, part: range, slices: dict[str, Array], **parts: Any) -> Reconstruction:
    """Return the result of some of a plan's slices, given its other fields."""
    prepared = plan.prepared
    return Reconstruction(
        geometry=prepared.kept,
        slices=slices | {"index": np.array(prepared.chosen[as_slice(part)])},
        settings=plan.settings,
        tuning=plan.tuning,
        findings=prepared.findings,
        name=prepared.scan.name,
        recipe=plan.recipe,
        calibration=prepared.calibration,
        **parts,
    )


def _solved(plan: Plan, problem: SlabProblem, monitor: Monitor) -> Reconstruction:
    part, system, b, options, images, by_slice, region = problem
    count = len(part)
    truth = plan.prepared.truth(part)

    def errors(x: Array) -> Array:
        assert truth is not None
        return np.array([norm((a - b).ravel()) for a, b in zip(images(x), truth, strict=True)])

    own = replace(
        monitor,
        distance=None if truth is None else errors,
        progress=lambda share: monitor.progress(share * count),
        region=region,
    )
    system = system.focused_on(plan.prepared.focus)
    if times := plan.prepared.times:
        solution, frames = iterate_series(system, b, options, times, own)
        image = np.stack([images(x) for x in frames], axis=1)
    else:
        solution = iterate(system, b, options, own)
        image = np.require(images(solution.x), requirements="C")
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
    return slab_result(plan, part, slices, image=image, history=history, snapshots=snapshots)


def solve_slab(plan: Plan, part: range, slab: Slab, monitor: Monitor) -> Reconstruction:
    """Solve the slices `part` from their `slab`; a series as ``[slice, time, row, column]``."""
    result = joined([_solved(plan, one, monitor) for one in plan.slabs.problems(part, slab)])
    return replace(result, dropped={cause: n for cause, n in slab.dropped.items() if n})
