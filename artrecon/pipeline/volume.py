"""Reconstructing a scan from file to file, a slab at a time."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from artrecon.errors import InputError
from artrecon.machine import format_bytes, in_threads, release_memory, thread_count
from artrecon.pipeline import cluster
from artrecon.pipeline.assembly import assemble, result_of
from artrecon.pipeline.budget import (
    Layout,
    Resources,
    lay_out,
    parse_memory,
    search_bytes,
    with_fitting_threads,
)
from artrecon.pipeline.checkpoints import Checkpoints, claimed
from artrecon.pipeline.files import (
    RESULT,
    read_result,
    result_attributes,
    write_result,
)
from artrecon.pipeline.fingerprint import fingerprint_of, require_same
from artrecon.pipeline.job import Job, job_for
from artrecon.pipeline.plan import Data, settled
from artrecon.pipeline.result import Reconstruction
from artrecon.pipeline.slices import Solved
from artrecon.pipeline.staging import needs_staging, staged
from artrecon.scans.atomic import protect
from artrecon.scans.preparation import Prepared
from artrecon.scans.scan import Scan
from artrecon.scans.survey import prepare
from artrecon.solvers.driver import Watch
from artrecon.solvers.history import Trial, Tuning
from artrecon.solvers.recipe import needs_search
from artrecon.solvers.run import check_options
from artrecon.solvers.solve import options_for


@dataclass(frozen=True)
class Output:
    """Where a result goes.

    Attributes
    ----------
    others : tuple of str
        Further files that `finish` will write there.
    attributes : dict
        Text to keep in the result file.
    finish : callable
        Given the result while the folder is still locked and the slabs are still kept.
    tell : callable
        Given a note for the user.
    """

    folder: Path
    overwrite: bool = False
    resume: bool = False
    others: tuple[str, ...] = ()
    attributes: dict[str, str] = field(default_factory=dict)
    finish: Callable[[Reconstruction], None] = lambda result: None
    tell: Callable[[str], None] = lambda note: None


class _Volume:
    """One run into one folder."""

    def __init__(self, job: Job, output: Output, resources: Resources, watch: Watch) -> None:
        self.job, self.output, self.resources, self.watch = job, output, resources, watch
        self.checkpoints, self.path = Checkpoints(output.folder), output.folder / RESULT
        self.fingerprint, self.memory = fingerprint_of(job), parse_memory(resources.memory)
        self.attributes = output.attributes | {"fingerprint": json.dumps(self.fingerprint)}
        self.threads = 1 if job.plan.options.callback else thread_count(resources.threads)
        self.slices = len(job.prepared.slices)

    def finished_before(self) -> Reconstruction | None:
        """Check what the folder holds against what was asked; return a result that is complete."""
        output, manifest = self.output, self.checkpoints.manifest()
        replace_files = output.overwrite
        if manifest is not None and output.resume:
            require_same(manifest["fingerprint"], self.fingerprint, output.folder)
            replace_files = True
        elif manifest is not None and not output.overwrite:
            raise InputError(
                f"{output.folder} holds an unfinished run. Pass --resume to finish it, or"
                " --overwrite to start afresh."
            )
        elif output.resume and self.path.exists():
            about = result_attributes(self.path)
            before = json.loads(about.get("fingerprint", "{}"))
            if not output.overwrite:
                require_same(before, self.fingerprint, output.folder)
            if before == self.fingerprint and about["complete"]:
                return read_result(self.path, lazy=True)
            replace_files = True
        inputs = (*self.job.prepared.scan.files, *(self.job.start.files if self.job.start else ()))
        names = (RESULT, *output.others)
        protect([output.folder / name for name in names], inputs, overwrite=replace_files)
        return None

    def _tuned(self) -> Job:
        job, sample = self.job, self.job.prepared.sample
        each = search_bytes(job)
        if needs_search(job.plan.options):
            self.output.tell("Choosing the prior and its weight on held-out rays…")
            if each > self.memory:
                self.output.tell(
                    f"That takes {format_bytes(each)} for a moment, over the memory budget;"
                    " --prior with --prior-weight skips it."
                )
        threads = max(1, min(self.threads, self.memory // each))
        data = Data(sample.sinograms, sample.counts)
        return replace(
            job, plan=settled(job.plan, data, self.watch, threads, alone=self.slices == 1)
        )

    def _begin_or_resume(self) -> Layout:
        """Settle the plan and the slabs, or take both from the run that is being resumed."""
        manifest, plan = self.checkpoints.manifest(), self.job.plan
        if manifest is not None and self.output.resume:
            tuning = Tuning([Trial(*trial) for trial in manifest["trials"]], manifest["notes"])
            plan = replace(plan, options=replace(plan.options, **manifest["chosen"]), tuning=tuning)
            self.job = replace(self.job, plan=plan)
            layout = Layout(manifest["slab"], manifest["lanes"], self.threads)
            return with_fitting_threads(self.job, layout, self.memory)
        self.job = self._tuned()
        layout = lay_out(self.job, self.memory, 1 if self.resources.is_cluster else self.threads)
        before, after = vars(plan.options), vars(self.job.plan.options)
        chosen = {
            name: value
            for name, value in after.items()
            if isinstance(value, str | int | float | None) and value is not before[name]
        }
        manifest = {"fingerprint": self.fingerprint, "chosen": chosen}
        self.checkpoints.begin(manifest | vars(self.job.plan.tuning) | vars(layout))
        return layout

    def _solve_here(self, parts: list[range], threads: int) -> None:
        """Each thread reads, solves and saves whole slabs. One extra reads while the rest solve."""
        job, watch, solving = self.job, self.watch, threading.Semaphore(threads)
        job.plan.warm()

        def finish(part: range) -> None:
            if watch.cancel.is_set():
                return
            slab = job.read(part)
            with solving:
                if watch.cancel.is_set():
                    return
                solved = job.solve(slab, watch)
            if "interrupted" not in solved.slices["stop_reason"]:
                self.checkpoints.save(part, solved)

        in_threads(finish, parts, threads + 1, watch.cancel)

    def _finished(self, part: range) -> Solved:
        if self.watch.cancel.is_set():
            raise KeyboardInterrupt
        return self.checkpoints.load(part)

    def _in_slabs(self, client: Any) -> Reconstruction:
        layout = self._begin_or_resume()
        release_memory()
        self.job = replace(self.job, lanes=layout.lanes)
        parts = [
            range(n, min(n + layout.slab, self.slices)) for n in range(0, self.slices, layout.slab)
        ]
        left = [part for part in parts if not self.checkpoints.has(part)]
        if done := self.slices - sum(map(len, left)):
            self.output.tell(f"Resuming: {done} of {self.slices} slices are already done.")
        self.watch.progress(done)
        if left and needs_staging(self.job.prepared, layout.slab):
            self.output.tell("Unpacking the projections, once for all slabs…")
            prepared = staged(self.job.prepared, self.checkpoints.folder, self.watch.cancel)
            self.job = replace(self.job, prepared=prepared)
        if left and client is not None:
            slabs = cluster.solved_on(client, self.job, left, self.watch, self.output.tell)
            for part, solved in slabs:
                self.checkpoints.save(part, solved)
        elif left:
            self._solve_here(left, layout.threads)
        release_memory()
        return assemble(self.job, map(self._finished, parts), self.path, self.attributes)

    def solve(self) -> Reconstruction:
        """Solve and write the result. A single slice is written even if it is interrupted."""
        resources = self.resources
        with ExitStack() as stack:
            client = None
            if resources.is_cluster:
                client = stack.enter_context(
                    cluster.connected(resources.scheduler, resources.workers)
                )
            if self.slices > 1:
                return self._in_slabs(client)
            self.job = self._tuned()
            if client is not None:
                one = cluster.solved_on(client, self.job, [range(1)], self.watch, self.output.tell)
                kept = [solved for _, solved in one]
            else:
                kept = [self.job.solve(self.job.read(range(1)), self.watch)]
        if not kept:
            raise KeyboardInterrupt
        result = result_of(self.job, kept[0])
        write_result(result, self.path, **self.attributes)
        return result


def run_job(job: Job, output: Output, resources: Resources, watch: Watch) -> Reconstruction:
    """Solve a job into a folder, or finish doing so."""
    with claimed(output.folder):
        volume = _Volume(job, output, resources, watch)
        result = volume.finished_before()
        lay_out(job, volume.memory, 1)  # so that what cannot fit is refused before the search
        for finding in job.prepared.findings:
            output.tell(str(finding))
        try:
            if result is not None:
                output.tell("Nothing is left to resume: the result is complete.")
            result = result or volume.solve()
            output.finish(result)
        except (OSError, MemoryError, KeyboardInterrupt) as error:
            if volume.checkpoints.manifest() is not None:
                error.add_note("The finished slabs are kept; run it again with --resume.")
            raise
        volume.checkpoints.clear()
    return result


def reconstruct_scan(
    scan: Scan | Prepared,
    folder: str | Path,
    method: str = "auto",
    *,
    threads: int | None = None,
    memory: str | int | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    dtype: Any = "float32",
    **options: Any,
) -> Reconstruction:
    """Reconstruct a scan of any size into ``folder/reconstruction.h5``, a slab at a time.

    Parameters
    ----------
    scan : Scan or Prepared
        From `read_scan`, or from `prepare` to choose its corrections.
    folder : str or Path
        Finished slabs are kept in ``partial`` inside it until the result is whole.
    method, threads, dtype, **options
        As for `reconstruct`.
    memory : str or int, optional
        Such as "4GB"; half of what is available by default. On a cluster, for each worker thread.
    scheduler : str or distributed.Client, optional
        A Dask cluster to solve on. Its workers must see the scan's files.
    workers : int, optional
        Start a local Dask cluster of this many processes instead.
    overwrite : bool
        Replace an earlier result, or discard an unfinished one.
    resume : bool
        Do only what an interrupted run with the same input and settings left.

    Returns
    -------
    Reconstruction
        A volume's ``image`` stays in the file.
    """
    resources, chosen = Resources(threads, memory, scheduler, workers), options_for(method, options)
    check_options(chosen)
    prepared = scan if isinstance(scan, Prepared) else prepare(scan)
    job = job_for(prepared, chosen, dtype)
    return run_job(job, Output(Path(folder), overwrite, resume), resources, Watch(job.history))
