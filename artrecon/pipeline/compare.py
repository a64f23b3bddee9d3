"""Several methods on one system."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.convergence.report import ConvergenceReport
from artrecon.convergence.study import Study
from artrecon.convergence.tanabe import in_double
from artrecon.errors import InputError
from artrecon.pipeline.files import new_file
from artrecon.pipeline.job import Job
from artrecon.pipeline.result import Reconstruction
from artrecon.projection.fbp import fbp
from artrecon.projection.operators import SystemOperator
from artrecon.projection.streamed import traced_system
from artrecon.projection.systems import Array, StoredSystem
from artrecon.scans.corrections import filled
from artrecon.scans.formats.native import FORMAT_VERSION
from artrecon.scans.scan import Finding
from artrecon.solvers.driver import Watch
from artrecon.solvers.methods import BASELINES, METHODS, unknown_method
from artrecon.solvers.options import Options
from artrecon.solvers.problem import norm
from artrecon.solvers.run import check_options, options_of

SWEEPS = 50


@dataclass(frozen=True)
class Subject:
    """A system to study, in double precision.

    Attributes
    ----------
    sinogram : ndarray or None
        The data with no gaps, if they are a scan's.
    margin : int
        Pixels to crop from each side of a solution, to make it an image.
    """

    name: str
    system: StoredSystem
    b: Array
    truth: Array | None = None
    sinogram: Array | None = None
    margin: int = 0
    findings: tuple[Finding, ...] = ()

    def shown(self, x: Array) -> Array:
        """Return a solution as it is shown: an image for a scan, or else the vector."""
        if self.system.geometry is None:
            return x
        size = self.system.geometry.size
        return x.reshape(size, size)[
            self.margin : size - self.margin, self.margin : size - self.margin
        ]

    def distance(self, x: Array) -> Any:
        """Return a solution's distance from the truth."""
        return norm((self.shown(x) - self.truth).ravel())

    def residual(self, x: Array) -> Any:
        """Return ``‖b − A x‖``."""
        return norm(self.b - self.system.forward(x))

    def watched(self, watch: Watch) -> Watch:
        """Return `watch`, recording every sweep and measuring against the truth if there is one."""
        return replace(watch, history=True, distance=None if self.truth is None else self.distance)


def subject_of(job: Job) -> tuple[Subject, Options]:
    """Return the system of a job's middle slice, without its dropped rays, and its options."""
    plan, middle = replace(job.plan, dtype=np.dtype(float)), len(job.prepared.slices) // 2
    data = replace(job, plan=plan).read(range(middle, middle + 1))[0]
    system = in_double(traced_system(plan.system.geometry, plan.model, float))
    sinogram, start = data.sinograms[:, 0], None
    known = np.isfinite(sinogram).ravel()
    if data.starts is not None:
        start = plan.enlarged(data.starts[0])
    elif plan.from_fbp:
        start = fbp(filled(sinogram), plan.system.geometry)
    subject = Subject(
        job.prepared.scan.name,
        system if known.all() else system.scaled(known),
        np.where(known, sinogram.ravel(), 0),
        None if data.truth is None else data.truth[0],
        filled(sinogram),
        plan.margin,
        job.prepared.findings,
    )
    return subject, replace(plan.options, x0=start)


def restudy(
    job: Job, result: Reconstruction, budget: float, ensemble: int | None
) -> ConvergenceReport:
    """Repeat a reconstruction's middle slice in double precision, with the theory beside it."""
    subject, options = subject_of(job)
    chosen = {name: result.settings[name] for name in ("prior", "prior_weight")}
    length = {"sweeps": result.sweeps} if options.steps is None else {"steps": options.steps}
    options = options.unstopped().changed(chosen | length)
    return Study(subject.system, budget).report(
        subject.b, options, subject.watched(Watch()), ensemble
    )


@dataclass(frozen=True)
class Baseline:
    """The answer of a method from outside the Kaczmarz family."""

    method: str
    x: Array
    seconds: float
    sweeps: int = 0


@dataclass
class Comparison:
    """What ``artrecon compare`` and ``artrecon solve`` report."""

    subject: Subject
    reports: list[ConvergenceReport] = field(default_factory=list)
    baselines: list[Baseline] = field(default_factory=list)

    def solutions(self) -> dict[str, Array]:
        """Return each method's last x."""
        runs: list[ConvergenceReport | Baseline] = [*self.reports, *self.baselines]
        return {run.method: run.x for run in runs}

    def save(self, path: Path) -> None:
        """Write each solution as ``/methods/NAME``, the first also as ``/x``, and the limit."""
        with new_file(path) as file:
            file.attrs["format_version"] = FORMAT_VERSION
            for name, x in self.solutions().items():
                file[f"methods/{name}"] = self.subject.shown(x)
            file["x"] = file[f"methods/{next(iter(self.solutions()))}"]
            if self.reports:
                file["limit"] = self.subject.shown(self.reports[0].limit)
                file["limit"].attrs["exact"] = self.reports[0].exact


def options_by_method(methods: list[str], shared: Options) -> dict[str, Options]:
    """Give each method the shared options that it has a use for; refuse one that none has."""
    chosen, given = {}, shared.given()
    if shared.sweeps is None and shared.steps is None and not shared.watches_iterate:
        given["sweeps"] = SWEEPS
    for name in methods:
        if name not in METHODS and name not in BASELINES:
            raise unknown_method(name, [*METHODS, *BASELINES])
        if name in METHODS:
            usable = {
                key: value for key, value in given.items() if key in options_of(METHODS[name])
            }
            chosen[name] = Options().changed(usable | {"method": name})
            check_options(chosen[name])
    for key in given.keys() - {key for options in chosen.values() for key in options.given()}:
        if chosen:
            check_options(Options(next(iter(chosen))).changed({key: given[key]}))
    return chosen


def _baseline(name: str, subject: Subject, sweeps: int) -> Baseline:
    from scipy.sparse.linalg import lsqr

    geometry = subject.system.geometry

    def solve(iterations: int) -> Array:
        if name == "lsqr":
            return lsqr(SystemOperator(subject.system), subject.b, 0, 0, 0, 0, iterations)[0]
        if subject.sinogram is None or geometry is None:
            raise InputError("fbp needs a scan, not a bare matrix; use artrecon compare.")
        return fbp(subject.sinogram, geometry).ravel()

    solve(1)  # so that compiling is not timed
    began = time.perf_counter()
    return Baseline(name, solve(sweeps), time.perf_counter() - began, sweeps * (name == "lsqr"))


def compare(
    subject: Subject,
    methods: list[str],
    options: Options,
    watch: Watch,
    study: Study,
    ensemble: int | None,
) -> Comparison:
    """Study each method in turn; `watch` is told of each as a whole unit of progress."""
    chosen, watch = options_by_method(methods, options), subject.watched(watch)
    comparison = Comparison(subject)
    for name in methods:
        if name in BASELINES:
            comparison.baselines.append(_baseline(name, subject, options.sweeps or SWEEPS))
            watch.progress(1)
        else:
            comparison.reports.append(study.report(subject.b, chosen[name], watch, ensemble))
    return comparison
