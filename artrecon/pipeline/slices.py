"""Solving slices: one at a time, or sixteen side by side, on any number of threads."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from artrecon.kernels.vectors import LANES
from artrecon.machine import in_threads
from artrecon.pipeline.plan import Data, Plan
from artrecon.projection.fbp import fbp
from artrecon.projection.streamed import StreamedSystem
from artrecon.projection.systems import Array, aligned_zeros
from artrecon.scans.corrections import filled
from artrecon.solvers.driver import Watch, iterate
from artrecon.solvers.history import History
from artrecon.solvers.methods import method_named
from artrecon.solvers.problem import norm


@dataclass
class Solved:
    """Some finished slices.

    Attributes
    ----------
    images : ndarray
        ``[slice, row, column]``; so is each of the `snapshots`.
    history : History
        Norms are over all the slices together.
    slices : dict of ndarray
        For each slice its ``sweeps``, ``stop_reason`` and ``data_norm``; with a history, its last
        ``residual``; with a truth, its ``error``, ``truth_low`` and ``truth_high``.
    dropped : Counter
        Rays, by cause.
    """

    images: Array
    history: History
    slices: dict[str, Array]
    snapshots: dict[int, Array] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)


def joint_history(parts: list[History]) -> History:
    """Combine histories. A part that stopped early keeps its last values."""
    sweeps = np.unique(np.concatenate([part.sweep for part in parts]))
    joint = History(sweep=sweeps)
    for key in parts[0].keys() - {"sweep"}:
        held = np.stack([np.interp(sweeps, part.sweep, part[key]) for part in parts])
        joint[key] = held.sum(axis=0) if key == "seconds" else np.sqrt((held**2).sum(axis=0))
    return History({key: joint[key] for key in parts[0]})


def joined(parts: list[Solved]) -> Solved:
    """Put consecutive slices together."""
    if len(parts) == 1:
        return parts[0]
    shared = sorted(set.intersection(*(set(part.snapshots) for part in parts)))
    return Solved(
        np.concatenate([part.images for part in parts]),
        joint_history([part.history for part in parts]),
        {key: np.concatenate([part.slices[key] for part in parts]) for key in parts[0].slices},
        {sweep: np.concatenate([part.snapshots[sweep] for part in parts]) for sweep in shared},
        sum((part.dropped for part in parts), Counter()),
    )


def lane_gain(plan: Plan) -> float:
    """Return about how many times faster a slice is solved in a full group; 0 if it cannot be."""
    options = plan.options
    if options.watches_iterate or not method_named(options.method).step_class().takes_lanes:
        return 0
    bounded = options.method != "auto" and (options.lower is not None or options.upper is not None)
    scattered = options.support is not None or method_named(options.method).control in _SCATTERED
    return 1.5 if isinstance(plan.system, StreamedSystem) and not (bounded or scattered) else 5


_SCATTERED = ("reshuffled", "weighted", "uniform")


def groups(plan: Plan, count: int, *, lanes: bool = True) -> list[slice]:
    """Cut slices into groups of 16, and single ones where a part-filled group would not pay."""
    gain, parts = lane_gain(plan) * lanes, []
    for first in range(0, count, LANES):
        last = min(first + LANES, count)
        together = (last - first) * gain >= LANES
        parts += [slice(first, last)] if together else [slice(n, n + 1) for n in range(first, last)]
    return parts


def _side_by_side(vectors: list[Array]) -> Array:
    """One slice's vector as it is, or several as ``[item, LANES]`` with zeros in spare lanes."""
    if len(vectors) == 1:
        return vectors[0]
    group = aligned_zeros((len(vectors[0]), LANES), vectors[0].dtype)
    for first in range(0, len(group), 4096):  # in pieces, so that the transposition stays cached
        piece = slice(first, first + 4096)
        group[piece, : len(vectors)] = np.stack([vector[piece] for vector in vectors]).T
    return group


def _images(plan: Plan, images: Array | None) -> Array | None:
    if images is None:
        return None
    return _side_by_side([one.ravel() for one in plan.enlarged(images).astype(plan.dtype)])


def solve_group(plan: Plan, data: Data, watch: Watch) -> Solved:
    """Solve one slice, or up to 16 that share each ray's weights."""
    count = data.sinograms.shape[1]
    rays = [plan.rays_of(data, one) for one in range(count)]
    b, weights = _side_by_side([one for one, _ in rays]), None
    if any(own is not None for _, own in rays):
        weights = _side_by_side([np.ones_like(one) if own is None else own for one, own in rays])
    del rays
    start = _images(plan, data.starts)
    if plan.from_fbp:
        first = fbp(filled(data.sinograms), plan.system.geometry).astype(plan.dtype)
        start = _side_by_side([one.ravel() for one in first])
    options = replace(plan.options, x0=start, weights=weights)
    if count == 1 and weights is not None and not weights.any():
        options = replace(options, weights=None)  # a dead slice: its data are zeros by now
    measure = None if data.truth is None else partial(_distances, plan, data.truth)
    own = replace(watch, distance=measure, progress=lambda share: watch.progress(share * count))
    solution = iterate(plan.system, b, options, own)

    by_lane = {
        key: value.reshape(len(value), -1)[:, :count] for key, value in solution.history.items()
    }
    history = History({key: norm(value.T) for key, value in by_lane.items()})
    history["sweep"] = solution.history.sweep
    slices = {
        "sweeps": np.full(count, solution.sweeps),
        "stop_reason": np.full(count, solution.stop_reason),
        "data_norm": np.atleast_1d(solution.data_norm)[:count],
        "steps_in_sweep": np.full(count, solution.steps_in_sweep),
    }
    if "residual" in by_lane:
        slices["residual"] = by_lane["residual"][-1]
    if data.truth is not None:
        slices["error"] = _distances(plan, data.truth, solution.x)
        slices |= {"truth_low": data.truth.min((1, 2)), "truth_high": data.truth.max((1, 2))}
    snapshots = {sweep: plan.cropped(x)[:count].copy() for sweep, x in solution.snapshots.items()}
    return Solved(plan.cropped(solution.x)[:count].copy(), history, slices, snapshots)


def _distances(plan: Plan, truth: Array, x: Array) -> Array:
    pairs = zip(plan.cropped(x), truth, strict=False)
    return np.array([norm((image - true).ravel()) for image, true in pairs])


def solve_slices(
    plan: Plan, data: Data, watch: Watch, threads: int, *, lanes: bool = True
) -> Solved:
    """Solve every slice. The result does not depend on `threads`."""
    parts = groups(plan, data.sinograms.shape[1], lanes=lanes)
    plan.warm()
    if plan.options.callback is not None:
        threads = 1

    def solve(part: slice) -> Solved:
        return solve_group(plan, data.part(part), watch)

    return joined(in_threads(solve, parts, threads, watch.cancel))
