"""Running a plan into an output folder, so that it can be resumed."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from artrecon.calibration.record import Calibration
from artrecon.errors import InputError
from artrecon.formats.atomic import locked_folder, protect
from artrecon.machine import release_memory
from artrecon.pipeline import cluster
from artrecon.pipeline.assembly import assemble_in_file
from artrecon.pipeline.budget import Resources, SlabLayout
from artrecon.pipeline.checkpoints import Checkpoints
from artrecon.pipeline.files import RESULT, read_result, result_attributes, write_result
from artrecon.pipeline.fingerprint import differences, fingerprint_of, require_same
from artrecon.pipeline.migration import plan_of_checkpoint
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.pipeline.run import solve_slabs, solved_in_memory
from artrecon.pipeline.staging import needs_staging, staged, with_filtered_frames
from artrecon.pipeline.tune import tuned, with_slabs_of
from artrecon.priors.tiles import slabs_of
from artrecon.solvers.driver import Monitor
from artrecon.solvers.history import Trial, Tuning
from artrecon.tuning.recipe import Recipe


def resumed_calibration(folder: Path) -> Calibration | None:
    """Return the calibration of the unfinished run in a folder, if there is one."""
    manifest = Checkpoints(folder).manifest()
    if manifest is None:
        return None
    if "calibration" not in manifest:
        return Calibration.of(manifest.get("corrections", ()))
    return Calibration.from_dict(manifest["calibration"], f"the unfinished run in {folder}")


@dataclass
class FolderRun:
    """One run of a plan into one folder.

    Attributes
    ----------
    plan : Plan
        Once there is a result, the tuned plan that gave it.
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

    def _resumed(self, manifest: dict[str, Any]) -> Plan:
        """The plan with the recipe of the run that is being resumed."""
        tuning = Tuning([Trial(*trial) for trial in manifest["trials"]], manifest["notes"])
        plan = replace(self.plan, tuning=tuning)
        if "recipe" not in manifest:
            plan = plan_of_checkpoint(plan, manifest["chosen"], self.folder)
            return with_slabs_of(plan, manifest["slab"])
        where = f"the unfinished run in {self.folder}"
        return replace(plan, recipe=Recipe.from_dict(manifest["recipe"], where))

    def _begin(self, client: Any) -> SlabLayout:
        """Tune the plan, and write down all that finishing the run takes."""
        threads = self.threads if client is None else 1
        self.plan, layout = tuned(self.plan, self.resources, self.monitor, threads)
        manifest = {
            "fingerprint": self.fingerprint,
            "recipe": self.plan.recipe.to_dict(),
            "calibration": self.plan.prepared.calibration.to_dict(),
            "slab": layout.slab,
        }
        self.checkpoints.begin(manifest | vars(self.plan.tuning))
        return layout

    def _save(self, part: range, result: Reconstruction) -> None:
        if result.stop_reason != "interrupted":
            self.checkpoints.save(part, result)

    def _load(self, plan: Plan, part: range) -> Reconstruction:
        if self.monitor.cancel.is_set():
            raise KeyboardInterrupt
        return self.checkpoints.load(plan, part)

    def _solve(self, manifest: dict[str, Any] | None) -> Reconstruction:
        """Solve and write the result. A single slice is written even if it is interrupted."""
        resources = self.resources
        monitor = self.monitor
        if self.plan.slices == 1:
            self.plan, result = solved_in_memory(self.plan, resources, monitor)
            write_result(result, self.path, **self.attributes)
            return result
        with cluster.connected(resources.scheduler, resources.workers) as client:
            if manifest is None:
                layout = self._begin(client)
            else:
                slab = manifest["slab"]
                layout = SlabLayout(
                    slab, self.plan.slabs.threads_for(slab, self.memory, self.threads)
                )
            plan = self.plan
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
            self.plan.slabs.layout(self.memory, 1)  # what cannot fit is refused before the search
            manifest = self.checkpoints.manifest() if self.resume else None
            if result is not None:
                self.plan = replace(self.plan, recipe=result.recipe)
            elif manifest is not None:
                self.plan = self._resumed(manifest)
            else:
                self.checkpoints.clear()
            self.plan = with_filtered_frames(self.plan, self.checkpoints.folder, self.monitor)
            for warning in self.plan.diagnosis().warnings:
                self.monitor.warn(warning)
            prepared = self.plan.prepared
            for finding in (*prepared.findings, *prepared.calibration.as_applied({})):
                self.monitor.log(str(finding))
            if result is not None:
                self.monitor.log("Nothing is left to resume: the result is complete.")
            try:
                yield result or self._solve(manifest)
            except (OSError, MemoryError, KeyboardInterrupt) as error:
                if self.checkpoints.manifest() is not None:
                    error.add_note("The finished slabs are kept; run it again with --resume.")
                raise
            self.checkpoints.clear()
