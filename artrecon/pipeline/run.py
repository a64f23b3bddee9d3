"""Running a plan: choose what it leaves open, then give its slabs to threads or to a cluster."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.errors import InputError
from artrecon.machine import format_bytes, in_threads, thread_count
from artrecon.pipeline import cluster
from artrecon.pipeline.assembly import assemble
from artrecon.pipeline.budget import Resources, choose_slabs, search_bytes
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.pipeline.slabs import solve_slab
from artrecon.pipeline.volume_plan import VolumePlan
from artrecon.solvers.auto import choose_settings, needs_search
from artrecon.solvers.driver import Monitor, iterate
from artrecon.solvers.history import Tuning
from artrecon.solvers.options import Options
from artrecon.solvers.priors import slabs_of, window_around
from artrecon.solvers.samples import LARGEST_SEARCH, Sample

_WHOLE_SEARCH = 6e7
"""Rays times voxels across, up to which settings are tried on a whole volume."""

_FURTHEST_NEIGHBOUR = 4
"""Slices that are more pixels apart than this are not joined."""


def _fits(plan: Plan, options: Options, memory: int) -> bool:
    try:
        choose_slabs(replace(plan, options=options), memory, 1)
    except InputError:
        return False
    return True


def _stack_to_try(plan: Plan, memory: int, tuning: Tuning) -> Sample | None:
    """Sixteen slices about the one that shows most, if a prior in 3-D is wanted or possible."""
    prepared = plan.prepared
    options = plan.options
    if not plan.overlap:
        is_close = plan.link * _FURTHEST_NEIGHBOUR >= 1 and plan.slices >= 4
        if options.prior or not is_close or options.watches_iterate:
            return None
        if not _fits(plan, replace(options, prior="texture-3d"), memory):
            tuning.notes.append("Each slice is solved alone; more memory would allow a 3-D prior.")
            return None
    middle = prepared.sampled[np.nansum(np.abs(prepared.sample.sinograms), axis=(0, 2)).argmax()]
    window = window_around(range(middle, middle + 1), plan.slices, 8)
    b, weights = plan.right_hand_sides(prepared.read(window, plan.dtype.type), window)
    if weights is None:
        weights = np.broadcast_to(np.arange(b.shape[1]) < len(window), b.shape).astype(b.dtype)
    system = plan.system.stacked(len(window), plan.link)
    return Sample(system, b, weights) if b.any() else None


def _band_to_try(plan: VolumePlan) -> tuple[Sample, Options]:
    """A small volume whole; or else some rows that show the object, near the middle."""
    prepared = plan.prepared
    rows = range(plan.geometry.rows)
    if plan.geometry.shape[0] * prepared.grid > _WHOLE_SEARCH:
        middle = min(prepared.sampled, key=lambda row: abs(row - len(rows) / 2))
        half = 8 * math.ceil(prepared.grid / LARGEST_SEARCH)
        rows = rows[max(0, middle - half) : middle + half]
    window = plan.seen_by(rows)
    slab = prepared.read(rows, plan.dtype.type)
    system = plan.system_of(window, rows)
    b, weights = plan.data_of(slab, rows)
    sample = Sample(system, b, np.ones_like(b) if weights is None else weights)
    return sample, plan.options_for(window, system, b)


def with_chosen_settings(plan: Plan, resources: Resources, monitor: Monitor) -> Plan:
    """Return the plan with its prior, weight and, for a stack, its number of sweeps chosen."""
    if plan.options.method != "auto" and not needs_search(plan.options):
        return plan
    each = search_bytes(plan)
    memory = resources.memory
    if needs_search(plan.options):
        monitor.log("Choosing the prior and its weight on held-out rays…")
        if each > memory:
            monitor.log(
                f"That takes {format_bytes(each)} for a moment, over the memory budget;"
                " --prior with --prior-weight skips it."
            )
    threads = max(1, min(resources.threads, memory // each))
    tuning = Tuning()
    samples = list[Sample]()
    plan = replace(plan, team=min(resources.threads, thread_count(None)))
    if isinstance(plan, VolumePlan):
        band, trial = _band_to_try(plan)
        options, found = choose_settings([band], trial, monitor)
        kept = [name for name in ("x0", "lower", "upper", "support") if np.ndim(vars(trial)[name])]
        options = options.changed({name: vars(plan.options)[name] for name in kept})
        if options.momentum and plan.options.momentum is None and not _fits(plan, options, memory):
            options = replace(options, momentum=0.0)
            tuning.notes.append(
                "There is no momentum, for want of memory; it would converge faster."
            )
    else:
        prepared = plan.prepared
        sides = [plan.right_hand_side(prepared.sample, *one) for one in enumerate(prepared.sampled)]
        stack = _stack_to_try(plan, memory, tuning) if needs_search(plan.options) else None
        system = plan.system.shared_by(max(1, plan.team // min(threads, len(sides))))
        samples = [Sample(system, b, np.ones_like(b) if w is None else w) for b, w in sides]
        options, found = choose_settings(samples, plan.options, monitor, threads, stack)
    if options.stop == "settled" and plan.options.stop is None and plan.slices > 1 and samples:
        strongest = max(samples, key=lambda one: float(np.abs(one.data).sum()))
        trial = replace(options, weights=strongest.weights, callback=None)
        solution = iterate(
            plan.system, strongest.data, trial, Monitor(False, cancel=monitor.cancel)
        )
        options = replace(options, sweeps=solution.sweeps, stop=None)
    if monitor.cancel.is_set():
        raise KeyboardInterrupt
    found = found or Tuning()
    notes = plan.tuning.notes + tuning.notes + found.notes
    return replace(plan, options=options, team=1, tuning=Tuning(found.trials, notes))


def solve_slabs(
    plan: Plan,
    parts: list[range],
    threads: int,
    cores: int,
    client: Any,
    monitor: Monitor,
    keep: Callable[[range, Reconstruction], None],
) -> None:
    """Read and solve each slab, on the cluster if there is a `client`, and give it to `keep`."""
    most = "at most " * plan.options.watches_iterate + f"{plan.options.most_sweeps} sweeps"
    monitor.log(f"Solving, in {most if plan.options.steps is None else 'single steps'}…")
    if client is not None:
        for part, result in cluster.solved_on(client, plan, parts, monitor):
            keep(part, result)
        return
    # Cores that no slab occupies, for want of slabs or of memory, join those that do.
    plan = replace(plan, team=max(1, min(cores, thread_count(None)) // min(threads, len(parts))))
    plan.precompute()
    solving = threading.Semaphore(threads)

    def finish(part: range) -> None:
        if monitor.cancel.is_set():
            return
        slab = plan.read(part)
        with solving:
            if monitor.cancel.is_set():
                return
            result = solve_slab(plan, part, slab, monitor)
        keep(part, result)

    # One more thread reads while the rest solve, unless a callback must see the slices in order
    # or the slabs are a volume's, which fill the memory.
    is_serial = plan.options.callback or isinstance(plan, VolumePlan)
    in_threads(finish, parts, 1 if is_serial else threads + 1, monitor.cancel)


def run_in_memory(plan: Plan, resources: Resources, monitor: Monitor) -> Reconstruction:
    """Solve a plan, and return the whole result."""
    done: dict[range, Reconstruction] = {}
    with cluster.connected(resources.scheduler, resources.workers) as client:
        plan = with_chosen_settings(plan, resources, monitor)
        layout = choose_slabs(plan, resources.memory, resources.threads)
        parts = slabs_of(plan.slices, layout.slab)
        solve_slabs(
            plan, parts, layout.threads, resources.threads, client, monitor, done.__setitem__
        )
    if len(done) < len(parts):
        raise KeyboardInterrupt
    return assemble(plan, (done.pop(part) for part in parts))
