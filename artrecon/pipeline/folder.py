"""Running a plan into an output folder, so that it can be resumed."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from artrecon.errors import InputError
from artrecon.formats.atomic import locked_folder, protect
from artrecon.machine import release_memory
from artrecon.pipeline import cluster
from artrecon.pipeline.assembly import assemble_in_file
from artrecon.pipeline.budget import (
    Resources,
    SlabLayout,
    choose_slabs,
    with_fitting_threads,
)
from artrecon.pipeline.checkpoints import Checkpoints
from artrecon.pipeline.files import RESULT, read_result, result_attributes, write_result
from artrecon.pipeline.fingerprint import differences, fingerprint_of, require_same
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.pipeline.run import run_in_memory, solve_slabs, with_chosen_settings
from artrecon.pipeline.staging import needs_staging, staged
from artrecon.scans.calibration import Calibration
from artrecon.solvers.driver import Monitor
from artrecon.solvers.history import Trial, Tuning
from artrecon.solvers.priors import slabs_of


def resumed_calibration(folder: Path) -> Calibration | None:
    """Return the corrections of the unfinished run in a folder, if there is one."""
    manifest = Checkpoints(folder).manifest()
    return None if manifest is None else Calibration.of(manifest.get("corrections", ()))


@dataclass
class FolderRun:
    """One run of a plan into one folder.

    Attributes
    ----------
    others : tuple of str
        Further files that the caller will write there.
    attributes : dict
        Text to keep in the result file.
    """

    plan: Plan
    folder: Path
    resources: Resources
    monitor: Monitor
    overwrite: bool
    resume: bool
    others: tuple[str, ...] = ()
    attributes: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.checkpoints = Checkpoints(self.folder)
        self.path = self.folder / RESULT
        self.fingerprint = fingerprint_of(self.plan)
        self.attributes = self.attributes | {"fingerprint": json.dumps(self.fingerprint)}
        self.memory = self.resources.memory
        self.threads = self.resources.threads

    def _finished_before(self) -> Reconstruction | None:
        """Check what the folder holds against what was asked; return a result that is complete."""
        manifest = self.checkpoints.manifest()
        replace_files = self.overwrite
        if manifest is not None and self.resume:
            require_same(manifest["fingerprint"], self.fingerprint, self.folder)
            replace_files = True
        elif manifest is not None and not self.overwrite:
            raise InputError(
                f"{self.folder} holds an unfinished run. Pass --resume to finish it, or"
                " --overwrite to start afresh."
            )
        elif self.resume and self.path.exists():
            about = result_attributes(self.path)
            before = json.loads(about.get("fingerprint", "{}"))
            if not self.overwrite:
                require_same(before, self.fingerprint, self.folder)
            if not differences(before, self.fingerprint) and about["complete"]:
                return read_result(self.path, lazy=True)
            replace_files = True
        inputs = (*self.plan.prepared.scan.files, *getattr(self.plan.start, "files", ()))
        names = (RESULT, *self.others)
        protect([self.folder / name for name in names], inputs, overwrite=replace_files)
        return None

    def _begin_or_resume(self, client: Any) -> tuple[Plan, SlabLayout]:
        """Tune the plan and choose the slabs, or take both from the run that is being resumed."""
        manifest = self.checkpoints.manifest()
        plan = self.plan
        if manifest is not None and self.resume:
            tuning = Tuning([Trial(*trial) for trial in manifest["trials"]], manifest["notes"])
            plan = replace(plan, options=replace(plan.options, **manifest["chosen"]), tuning=tuning)
            layout = SlabLayout(manifest["slab"], self.threads)
            return plan, with_fitting_threads(plan, layout, self.memory)
        before = vars(plan.options)
        plan = with_chosen_settings(plan, self.resources, self.monitor)
        layout = choose_slabs(plan, self.memory, self.threads if client is None else 1)
        chosen = {
            name: value
            for name, value in vars(plan.options).items()
            if isinstance(value, str | int | float | None) and value is not before[name]
        }
        manifest = {"fingerprint": self.fingerprint, "chosen": chosen}
        manifest["corrections"] = [one._asdict() for one in plan.prepared.calibration]
        self.checkpoints.begin(manifest | vars(plan.tuning) | vars(layout))
        return plan, layout

    def _save(self, part: range, result: Reconstruction) -> None:
        if result.stop_reason != "interrupted":
            self.checkpoints.save(part, result)

    def _load(self, plan: Plan, part: range) -> Reconstruction:
        if self.monitor.cancel.is_set():
            raise KeyboardInterrupt
        return self.checkpoints.load(plan, part)

    def _solve(self) -> Reconstruction:
        """Solve and write the result. A single slice is written even if it is interrupted."""
        resources = self.resources
        monitor = self.monitor
        if self.plan.slices == 1:
            result = run_in_memory(self.plan, resources, monitor)
            write_result(result, self.path, **self.attributes)
            return result
        with cluster.connected(resources.scheduler, resources.workers) as client:
            plan, layout = self._begin_or_resume(client)
            release_memory()
            parts = slabs_of(plan.slices, layout.slab)
            left = [part for part in parts if not self.checkpoints.has(part)]
            if done := plan.slices - sum(map(len, left)):
                monitor.log(f"Resuming: {done} of {plan.slices} slices are already done.")
            monitor.progress(done)
            if left and needs_staging(plan.prepared, layout.slab):
                monitor.log("Unpacking the projections, once for all slabs…")
                prepared = staged(plan.prepared, self.checkpoints.folder, monitor.cancel)
                plan = replace(plan, prepared=prepared)
            if left:
                solve_slabs(plan, left, layout.threads, self.threads, client, monitor, self._save)
        release_memory()
        slabs = (self._load(plan, part) for part in parts)
        return assemble_in_file(plan, slabs, self.path, self.attributes)

    @contextmanager
    def result(self) -> Iterator[Reconstruction]:
        """Solve, or finish doing so. During the block the folder is locked and the slabs kept."""
        with locked_folder(self.folder):
            result = self._finished_before()
            choose_slabs(self.plan, self.memory, 1)  # what cannot fit is refused before the search
            for warning in self.plan.diagnosis().warnings:
                self.monitor.warn(warning)
            prepared = self.plan.prepared
            for finding in (*prepared.findings, *prepared.calibration.as_applied({})):
                self.monitor.log(str(finding))
            if result is not None:
                self.monitor.log("Nothing is left to resume: the result is complete.")
            try:
                yield result or self._solve()
            except (OSError, MemoryError, KeyboardInterrupt) as error:
                if self.checkpoints.manifest() is not None:
                    error.add_note("The finished slabs are kept; run it again with --resume.")
                raise
            self.checkpoints.clear()
