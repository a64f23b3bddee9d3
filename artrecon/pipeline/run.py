"""Running a plan: choose what it leaves open, then give its slabs to threads or to a cluster."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from artrecon.machine import in_threads, thread_count
from artrecon.pipeline import cluster
from artrecon.pipeline.assembly import assemble
from artrecon.pipeline.budget import Resources
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.pipeline.slabs import solve_slab
from artrecon.pipeline.staging import with_filtered_frames
from artrecon.pipeline.tune import tuned
from artrecon.priors.tiles import slabs_of
from artrecon.solvers.driver import Monitor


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
    count = plan.options.most_sweeps
    most = "at most " * plan.options.watches_iterate + f"{count} sweep{'s' * (count != 1)}"
    monitor.log(f"Solving, in {most if plan.options.steps is None else 'single steps'}…")
    if client is not None:
        for part, result in cluster.solved_on(client, plan, parts, monitor):
            keep(part, result)
        return
    # Cores that no slab occupies, for want of slabs or of memory, join those that do.
    plan = replace(plan, team=max(1, min(cores, thread_count(None)) // min(threads, len(parts))))
    plan.slabs.precompute()
    solving = threading.Semaphore(threads)

    def finish(part: range) -> None:
        if monitor.cancel.is_set():
            return
        slab = plan.slabs.read(part)
        with solving:
            if monitor.cancel.is_set():
                return
            result = solve_slab(plan, part, slab, monitor)
        keep(part, result)

    # One more thread reads while the rest solve, unless a callback must see the slices in order
    # or the slabs are a volume's, which fill the memory.
    is_serial = plan.options.callback or not plan.slabs.reads_ahead
    in_threads(finish, parts, 1 if is_serial else threads + 1, monitor.cancel)


def solved_in_memory(
    plan: Plan, resources: Resources, monitor: Monitor
) -> tuple[Plan, Reconstruction]:
    """Tune and solve a plan, and return it with the whole result."""
    done: dict[range, Reconstruction] = {}
    plan = with_filtered_frames(plan, None, monitor)
    with cluster.connected(resources.scheduler, resources.workers) as client:
        plan, layout = tuned(plan, resources, monitor, resources.threads)
        parts = slabs_of(plan.slices, layout.slab)
        solve_slabs(
            plan, parts, layout.threads, resources.threads, client, monitor, done.__setitem__
        )
    if len(done) < len(parts):
        raise KeyboardInterrupt
    return plan, assemble(plan, (done.pop(part) for part in parts))


def run_in_memory(plan: Plan, resources: Resources, monitor: Monitor) -> Reconstruction:
    """Solve a plan, and return the whole result."""
    return solved_in_memory(plan, resources, monitor)[1]
