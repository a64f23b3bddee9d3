"""Several methods on one system."""

import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.field_of_view import cropped
from artrecon.convergence.report import ConvergenceReport
from artrecon.convergence.tanabe import in_double
from artrecon.corrections.filters import interpolate_gaps
from artrecon.display import Displayed
from artrecon.errors import InputError
from artrecon.formats.findings import Finding
from artrecon.formats.native import FORMAT_VERSION
from artrecon.pipeline.files import new_file
from artrecon.pipeline.plan import Plan, Whole
from artrecon.pipeline.result import Reconstruction
from artrecon.projection.fbp import fbp
from artrecon.projection.operators import SystemOperator
from artrecon.projection.systems import StoredSystem
from artrecon.solvers.driver import Monitor
from artrecon.solvers.methods import BASELINES, METHODS, unknown_method
from artrecon.solvers.options import Options
from artrecon.solvers.problem import norm
from artrecon.solvers.run import check_options, options_of
from artrecon.studies.rates import Study

SWEEPS = 50


@dataclass(frozen=True)
class LinearProblem:
    """A system to study, in double precision.

    Attributes
    ----------
    sinogram : ndarray or None
        The data with no gaps, if they are a scan's.
    size : tuple of int or None
        The shape that a solution is cropped to, to make it an image.
    """

    name: str
    system: StoredSystem
    b: Array
    truth: Array | None = None
    sinogram: Array | None = None
    size: tuple[int, ...] | int | None = None
    findings: tuple[Finding, ...] = ()

    def shown(self, x: Array) -> Array:
        """Return a solution as it is shown: an image for a scan, or else the vector."""
        return x if self.size is None else cropped(x.reshape(self.system.image_shape), self.size)

    def distance(self, x: Array) -> Any:
        """Return a solution's distance from the truth."""
        return norm((self.shown(x) - self.truth).ravel())

    def residual(self, x: Array) -> Any:
        """Return ``‖b − A x‖``."""
        return norm(self.b - self.system.forward(x))

    def monitored(self, monitor: Monitor) -> Monitor:
        """Return `monitor`, recording every sweep and any distance from the truth."""
        return replace(
            monitor, history=True, distance=None if self.truth is None else self.distance
        )


def _problem_of(plan: Plan, whole: Whole) -> LinearProblem:
    prepared = plan.prepared
    system = in_double(whole.system)
    sinogram = whole.slab.sinograms.reshape(whole.system.geometry.data_shape)
    known = np.isfinite(sinogram).ravel()
    truth = prepared.truth(whole.part) if whole.part else None
    return LinearProblem(
        prepared.scan.name,
        system if known.all() else system.scaled(known),
        np.where(known, sinogram.ravel(), 0),
        None if truth is None else truth.reshape(prepared.geometry.image_shape),
        interpolate_gaps(sinogram),
        prepared.geometry.image_shape,
        prepared.findings,
    )


def middle_slice_system(plan: Plan) -> tuple[LinearProblem, Options]:
    """Return the system of a plan's middle slice, without its dropped rays, and its options.

    No slice of a volume has a system of its own, so a volume is taken whole.
    """
    whole = plan.slabs.whole()
    return _problem_of(plan, whole), whole.options


def study_middle_slice(
    plan: Plan, result: Reconstruction, budget: float, ensemble: int | None
) -> ConvergenceReport:
    """Repeat the middle slice of a tuned plan in double precision, with the theory beside it."""
    whole = plan.slabs.whole()
    problem = _problem_of(plan, whole)
    steps = whole.options.steps
    length = {"sweeps": max(result.sweeps, 1)} if steps is None else {"steps": steps}
    options = whole.options.unstopped().changed(length)
    if whole.slab.counts is not None and options.method == "auto":
        options = replace(options, weights=whole.weights)
    return Study(problem.system, budget).report(
        problem.b, options, problem.monitored(Monitor()), ensemble
    )


@dataclass(frozen=True)
class Baseline:
    """The answer of a method from outside the Kaczmarz family."""

    method: str
    x: Array
    seconds: float
    sweeps: int = 0


@dataclass
class Comparison(Displayed):
    """What ``artrecon compare`` and ``artrecon solve`` report."""

    problem: LinearProblem
    reports: list[ConvergenceReport] = field(default_factory=list)
    baselines: list[Baseline] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)
    """The methods that Ctrl-C left out."""

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.solutions())} on {self.problem.name!r}>"

    def solutions(self) -> dict[str, Array]:
        """Return each method's last x."""
        runs: list[ConvergenceReport | Baseline] = [*self.reports, *self.baselines]
        return {run.method: run.x for run in runs}

    def save(self, path: Path) -> None:
        """Write each solution as ``/methods/NAME``, the first also as ``/x``, and the limit."""
        with new_file(path) as file:
            file.attrs["format_version"] = FORMAT_VERSION
            for name, x in self.solutions().items():
                file[f"methods/{name}"] = self.problem.shown(x)
            file["x"] = file[f"methods/{next(iter(self.solutions()))}"]
            if self.reports:
                file["limit"] = self.problem.shown(self.reports[0].limit)
                file["limit"].attrs["exact"] = self.reports[0].exact


def options_by_method(methods: list[str], shared: Options) -> dict[str, Options]:
    """Give each method the shared options that it has a use for; refuse one that none has."""
    chosen = {}
    given = shared.given()
    if shared.sweeps is None and shared.steps is None and not shared.has_rule:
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


def _baseline(name: str, problem: LinearProblem, sweeps: int) -> Baseline:
    from scipy.sparse.linalg import lsqr

    geometry = problem.system.geometry

    def solve(iterations: int) -> Array:
        if name == "lsqr":
            return lsqr(SystemOperator(problem.system), problem.b, 0, 0, 0, 0, iterations)[0]
        if problem.sinogram is None or geometry is None:
            raise InputError("fbp needs a scan, not a bare matrix; use artrecon compare.")
        return fbp(problem.sinogram, geometry).ravel()

    solve(1)  # so that compiling is not timed
    began = time.perf_counter()
    return Baseline(name, solve(sweeps), time.perf_counter() - began, sweeps * (name == "lsqr"))


def compare(
    problem: LinearProblem,
    methods: list[str],
    options: Options,
    monitor: Monitor,
    study: Study,
    ensemble: int | None,
) -> Comparison:
    """Study each method in turn; `monitor` is told of each as a whole unit of progress."""
    chosen = options_by_method(methods, options)
    monitor = problem.monitored(monitor)
    comparison = Comparison(problem)
    try:
        for name in methods:
            if name in BASELINES:
                comparison.baselines.append(_baseline(name, problem, options.sweeps or SWEEPS))
                monitor.progress(1)
            else:
                comparison.reports.append(study.report(problem.b, chosen[name], monitor, ensemble))
    except KeyboardInterrupt:
        if not comparison.solutions():
            raise
        comparison.unfinished = [name for name in methods if name not in comparison.solutions()]
    return comparison
