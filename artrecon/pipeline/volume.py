"""Reconstructing a scan from file to file, a slab at a time."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.errors import InputError
from artrecon.kernels.vectors import LANES
from artrecon.machine import format_bytes, thread_count
from artrecon.pipeline import cluster
from artrecon.pipeline.budget import Layout, lay_out, parse_memory, search_bytes
from artrecon.pipeline.checkpoints import Checkpoints, claimed, require_same
from artrecon.pipeline.files import (
    RESULT,
    StoredVolume,
    image_dataset,
    new_file,
    read_result,
    result_attributes,
    write_details,
    write_result,
)
from artrecon.pipeline.job import Job
from artrecon.pipeline.plan import Data, outline, settled
from artrecon.pipeline.result import Cuts, Reconstruction, described, from_solved, settings_of
from artrecon.pipeline.slices import Solved, joined
from artrecon.pipeline.staging import needs_staging, staged
from artrecon.scans.atomic import protect
from artrecon.scans.preparation import Prepared, prepare
from artrecon.scans.scan import Scan
from artrecon.scans.sources import Source, in_memory
from artrecon.solvers.driver import Watch
from artrecon.solvers.history import Trial, Tuning
from artrecon.solvers.options import Options, whole
from artrecon.solvers.recipe import needs_search
from artrecon.solvers.run import check_options
from artrecon.solvers.solve import options_for
from artrecon.version import __version__


@dataclass(frozen=True)
class Resources:
    """What a run may use. None of it changes the result beyond rounding."""

    threads: int | None = None
    memory: str | int | None = None
    scheduler: Any = None
    workers: int | None = None

    def __post_init__(self) -> None:
        thread_count(self.threads)
        parse_memory(self.memory)
        if self.workers is not None:
            whole("workers", self.workers, 1)
            if self.scheduler is not None:
                raise InputError("Give --scheduler for a running cluster or --workers, not both.")

    @property
    def is_cluster(self) -> bool:
        """Whether Dask is wanted."""
        return self.scheduler is not None or self.workers is not None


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


def _stamp(paths: tuple[Path, ...]) -> str:
    states = [
        (path.name, path.stat().st_size, path.stat().st_mtime_ns)
        for path in paths
        if path.is_file()
    ]
    size = format_bytes(sum(state[1] for state in states))
    return f"{size} with mark {_digest(repr(states).encode())}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _fingerprint(job: Job) -> dict[str, Any]:
    """All that the result depends on, the user's own settings first."""
    prepared, scan = job.prepared, job.prepared.scan
    own = {
        "the input": str(scan.files[0].resolve()) if scan.files else scan.name,
        "the input's contents": _stamp(scan.files),
        "the start": job.start
        and (_stamp(job.start.files) if job.start.files else job.start.whole()),
        "values": scan.values,
        "axes": scan.frames.axes,
        "dataset": scan.frames.source.name,
        "flats": scan.flats and scan.flats.source.name,
        "darks": scan.darks and scan.darks.source.name,
    }
    late = {
        "a sample of the data": _digest(prepared.sample.sinograms.tobytes()),
        "artrecon": __version__,
    }
    everything = (
        vars(prepared.corrections) | settings_of(job.plan) | own | prepared.geometry.describe()
    )
    return json.loads(json.dumps(described(everything | late)))


class _Volume:
    """One run into one folder."""

    def __init__(self, job: Job, output: Output, resources: Resources, watch: Watch) -> None:
        self.job, self.output, self.resources, self.watch = job, output, resources, watch
        self.checkpoints, self.path = Checkpoints(output.folder), output.folder / RESULT
        self.fingerprint, self.memory = _fingerprint(job), parse_memory(resources.memory)
        self.threads = thread_count(resources.threads)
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
            width = LANES if manifest["lanes"] else 1
            return Layout(
                manifest["slab"],
                manifest["lanes"],
                min(self.threads, -(-manifest["slab"] // width)),
            )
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
        """Solve slab after slab, while another thread reads the next and writes the last."""
        job, watch = self.job, self.watch
        with ThreadPoolExecutor(1) as disk:
            reading, writing = disk.submit(job.read, parts[0]), Future[None]()
            writing.set_result(None)
            for part, following in zip(parts, [*parts[1:], None], strict=True):
                slab = reading.result()
                if following is not None:
                    reading = disk.submit(job.read, following)
                solved = job.solve(slab, watch, threads)
                writing.result()
                if "interrupted" not in solved.slices["stop_reason"]:
                    writing = disk.submit(self.checkpoints.save, part, solved)
                del slab, solved
                if watch.cancel.is_set():
                    break
            writing.result()

    def _result(self, solved: Solved) -> Reconstruction:
        prepared, middle = self.job.prepared, self.slices // 2
        truth = prepared.truth(range(middle, middle + 1))
        result = from_solved(
            self.job.plan,
            solved,
            stack=prepared.scan.is_stack,
            findings=prepared.findings,
            truth=None if truth is None else truth[0],
            name=prepared.scan.name,
        )
        unit = {"length_unit": prepared.scan.about.get("length_unit")}
        result.settings = described(vars(prepared.corrections)) | result.settings | unit
        result.slices["index"] = np.array(prepared.slices)
        return result

    def _attributes(self) -> dict[str, str]:
        return self.output.attributes | {"fingerprint": json.dumps(self.fingerprint)}

    def _assemble(self, parts: list[range]) -> Reconstruction:
        """Copy the slabs into the result file, keeping of each only its figures and its cuts."""
        size, dtype = self.job.plan.geometry.size, self.job.plan.dtype
        shape, hollow = (self.slices, size, size), []
        front, side = np.empty((2, self.slices, size), dtype)
        with new_file(self.path) as file:
            for part in parts:
                if self.watch.cancel.is_set():
                    raise KeyboardInterrupt
                slab, rows = self.checkpoints.load(part), slice(part.start, part.stop)
                named = {f"snapshots/{sweep}": images for sweep, images in slab.snapshots.items()}
                for name, images in ({"image": slab.images} | named).items():
                    (file.get(name) or image_dataset(file, name, shape, dtype))[rows] = images
                front[rows], side[rows] = slab.images[:, size // 2], slab.images[:, :, size // 2]
                nothing = np.empty(0, dtype)
                hollow.append(
                    replace(slab, images=nothing, snapshots=dict.fromkeys(slab.snapshots, nothing))
                )
            result = self._result(joined(hollow))
            for sweep in set(file.get("snapshots", ())) - set(map(str, result.snapshots)):
                del file["snapshots"][sweep]  # some slices stopped before it
            result.known_cuts = Cuts(file["image"][self.slices // 2], front, side)
            write_details(file, result, self._attributes())
        result.image = StoredVolume(self.path, "image", shape, dtype)
        result.snapshots = {
            k: StoredVolume(self.path, f"snapshots/{k}", shape, dtype) for k in result.snapshots
        }
        return result

    def _in_slabs(self, client: Any) -> Reconstruction:
        layout = self._begin_or_resume()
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
            cluster.solve_on(client, self.job, left, self.watch, self.checkpoints.save)
        elif left:
            self._solve_here(left, layout.threads)
        return self._assemble(parts)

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
            self.job, kept = self._tuned(), list[Solved]()
            if client is not None:
                cluster.solve_on(
                    client, self.job, [range(1)], self.watch, lambda _, one: kept.append(one)
                )
            else:
                kept.append(self.job.solve(self.job.read(range(1)), self.watch, 1))
        if not kept:
            raise KeyboardInterrupt
        result = self._result(kept[0])
        write_result(result, self.path, **self._attributes())
        return result


def job_for(prepared: Prepared, options: Options, dtype: Any) -> Job:
    """Check the options against a scan, without any long work."""
    if options.weights is not None:
        raise InputError("weights are for reconstruct; in a file, mark a ray to drop with NaN.")
    start, sample = options.x0, Data(prepared.sample.sinograms)
    plan = outline(
        prepared.geometry, prepared.grid, prepared.corrections.model, dtype, options, sample
    )
    if start is None or isinstance(start, str):
        return Job(prepared, plan)
    if np.isscalar(start):
        start = np.full((prepared.geometry.size,) * 2, start)
    return Job(prepared, plan, start if isinstance(start, Source) else in_memory(start))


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
    return run_job(job, Output(Path(folder), overwrite, resume), resources, Watch("thinned"))
