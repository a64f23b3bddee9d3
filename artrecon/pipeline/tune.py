"""Completing a plan's recipe. Whatever comes after this only obeys."""

import math
from dataclasses import replace

import numpy as np

from artrecon.machine import format_bytes, thread_count
from artrecon.pipeline.budget import Resources, SlabLayout
from artrecon.pipeline.negative import is_negative_somewhere
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.planning import suits_filtered_sweeps
from artrecon.pipeline.stack_memory import search_bytes
from artrecon.solvers.driver import Monitor, iterate
from artrecon.solvers.history import Tuning
from artrecon.solvers.options import Options
from artrecon.tuning.auto import choose_settings, leaves_choices
from artrecon.tuning.prior import needs_search
from artrecon.tuning.samples import Sample
from artrecon.tuning.series import frame_of, joined_in_time


def _with_fixed_sweeps(options: Options, samples: list[Sample], monitor: Monitor) -> Options:
    """Give all slices the sweeps in which the strongest settles, so that they can share lanes."""
    strongest = max(samples, key=lambda one: float(np.abs(one.data).sum()))
    trial = replace(options, weights=strongest.weights, callback=None)
    unwatched = Monitor(False, cancel=monitor.cancel)
    sweeps = iterate(strongest.system, strongest.data, trial, unwatched).sweeps
    return replace(options, sweeps=sweeps, stop=None)


def _why_unbounded(plan: Plan) -> str | None:
    if why := plan.prepared.calibration.negative:
        return why
    return "some slices are really negative in places" if is_negative_somewhere(plan) else None


def with_chosen_settings(plan: Plan, resources: Resources, monitor: Monitor) -> Plan:
    """Return the plan with its prior, its weight and its schedule chosen."""
    asked = plan.options
    times = plan.prepared.times
    is_unjoined = times and asked.method == "auto" and asked.time_weight is None
    if not (leaves_choices(asked) or is_unjoined):
        return plan
    each = search_bytes(plan)
    memory = resources.memory
    if needs_search(asked):
        monitor.log("Choosing the prior and its weight…")
        if each > memory:
            monitor.log(
                f"That takes {format_bytes(each)} for a moment, over the memory budget;"
                " --prior with --prior-weight skips it."
            )
    threads = max(1, min(resources.threads, memory // each))
    notes = list(plan.tuning.notes)
    shared = replace(plan, team=min(resources.threads, thread_count(None)))
    samples, trial, stack = shared.slabs.samples(memory, threads, notes)
    if times:
        middle = times[len(times) // 2]
        samples = [frame_of(one, middle) for one in samples]
        stack = stack and frame_of(stack, middle)
    if asked.method == "auto" and asked.lower is None and (why := _why_unbounded(shared)):
        trial = replace(trial, lower=-math.inf)
        notes.append(f"The image is not clipped at zero, since {why}; --lower 0 would clip it.")
    by_rays = plan.weights is not None or bool(times) or not suits_filtered_sweeps(plan.prepared)
    options, found = choose_settings(
        samples,
        trial,
        monitor,
        threads,
        stack,
        by_rays=by_rays,
    )
    is_slice = len(samples[0].system.image_shape) == 2
    if (
        options.stop == "settled"
        and asked.stop is None
        and (times or (plan.slices > 1 and is_slice))
    ):
        options = _with_fixed_sweeps(options, samples, monitor)
    if times:
        strongest = max(samples, key=lambda one: one.data.max())
        options = joined_in_time(options, asked, strongest, plan.prepared.solved)
        notes += bool(options.time_weight) * [
            f"The {len(times)} frames borrow from each other where nothing moved."
        ]
    if monitor.cancel.is_set():
        raise KeyboardInterrupt
    chosen = plan.with_options(options)
    if options.momentum and asked.momentum is None and not chosen.slabs.fits(memory):
        chosen = plan.with_options(replace(options, momentum=0.0))
        notes.append("There is no momentum, for want of memory; it would converge faster.")
    found = found or Tuning()
    return replace(chosen, tuning=Tuning(found.trials, notes + found.notes))


def with_slabs_of(plan: Plan, slab: int) -> Plan:
    """Return the plan with its slabs in its recipe, if they are so thin as to change the image."""
    if slab >= plan.slabs.usual_slab:
        return plan
    return replace(plan, recipe=replace(plan.recipe, slab=slab))


def tuned(
    plan: Plan, resources: Resources, monitor: Monitor, threads: int
) -> tuple[Plan, SlabLayout]:
    """Return the plan with a complete recipe, and the layout of its slabs on so many threads."""
    plan = with_chosen_settings(plan, resources, monitor)
    layout = plan.slabs.layout(resources.memory, threads)
    return with_slabs_of(plan, layout.slab), layout
