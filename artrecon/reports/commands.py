"""What each command does: run the pipeline, and write its report into the output folder."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from artrecon.convergence.report import ConvergenceReport
from artrecon.errors import InputError
from artrecon.formats.atomic import locked_folder, protect, remove
from artrecon.formats.exports import EXPORTS
from artrecon.formats.levels import Levels
from artrecon.machine import release_memory
from artrecon.pipeline.budget import Resources
from artrecon.pipeline.files import RESULT, export
from artrecon.pipeline.folder import FolderRun
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.reports.comparison import comparison_page
from artrecon.reports.papers import PAPER_FILES
from artrecon.reports.reconstruction import chosen_settings, reconstruction_page
from artrecon.reports.resolution import resolution_section
from artrecon.reports.study import study_page
from artrecon.reports.writing import REPORT_FILES, write_page
from artrecon.solvers.driver import Monitor
from artrecon.solvers.methods import DIRECT, METHODS
from artrecon.solvers.options import Options
from artrecon.studies.comparison import (
    Comparison,
    LinearProblem,
    compare,
    options_by_method,
    study_middle_slice,
)
from artrecon.studies.parameters import ParameterStudy
from artrecon.studies.rates import Study
from artrecon.studies.resolution import resolution_of

_SMALL = 4096, 1024
"""The rays and pixels up to which the theory takes a moment, and is given unasked."""

_OPTIONAL_FILES = (
    *(f"reconstruction{suffix}" for suffix, _ in EXPORTS.values()),
    "snapshots.png",
    "theory.png",
    "theory.svg",
    "theory.pdf",
    "resolution.png",
)
_FIGURES = "png", "svg", "pdf"
_STUDY_FILES = *PAPER_FILES, "config.toml", "convergence.pdf"


@dataclass(frozen=True)
class ReportSettings:
    """Where a command's files go, and what they hold.

    Attributes
    ----------
    config : callable
        From the tables of what was decided to the TOML that repeats the run.
    inputs : list of Path
        Files that no output may replace.
    formats : tuple of str
        Those of `EXPORTS` that the image is written in too.
    theory : bool or None
        Whether a reconstruction gets its proved bound; by default if it is small.
    bits, window
        Of the `formats`, as for `export`.
    """

    folder: Path
    config: Callable[[dict[str, Any]], str]
    inputs: list[Path]
    overwrite: bool
    budget: float
    ensemble: int | None
    resume: bool = False
    formats: tuple[str, ...] = ()
    theory: bool | None = None
    resolution: bool = False
    bits: int | None = None
    window: tuple[float, float] | None = None


def _theory_of(
    plan: Plan, result: Reconstruction, settings: ReportSettings, monitor: Monitor
) -> ConvergenceReport | None:
    rays, pixels = plan.system.shape
    unasked = settings.theory is None and rays <= _SMALL[0] and pixels <= _SMALL[1]
    unasked = unasked and result.sweeps <= 1000 and result.image.ndim == 2
    unasked = unasked and result.method not in DIRECT and plan.prepared.settings.region is None
    if not (settings.theory or unasked) or result.stop_reason == "interrupted":
        return None
    monitor.log("Working out the theory…")
    return study_middle_slice(plan, result, settings.budget, settings.ensemble)


def _export_all(
    result: Reconstruction, settings: ReportSettings, monitor: Monitor
) -> Levels | None:
    levels = None
    for name in settings.formats:
        path = settings.folder / f"reconstruction{EXPORTS[name][0]}"
        monitor.log(f"Writing {path.name}…")
        levels = export(result, path, name, bits=settings.bits, window=settings.window)
    if levels is not None:
        monitor.log(str(levels))
    return levels


def _check_studies(plan: Plan, settings: ReportSettings) -> None:
    is_part = plan.prepared.times or plan.prepared.settings.region is not None
    if (settings.theory or settings.resolution) and (is_part or plan.options.method in DIRECT):
        raise InputError(
            "--theory and --resolution study an iterative method on one whole image; leave them"
            " out for fbp, a region or a time series."
        )


def reconstruct_and_report(
    plan: Plan, settings: ReportSettings, resources: Resources, monitor: Monitor
) -> Reconstruction:
    """Solve a plan into a folder, with its pictures and its report."""
    _check_studies(plan, settings)
    folder = settings.folder
    others = (*REPORT_FILES, "reconstruction.png", "config.toml", *_OPTIONAL_FILES)
    protect([folder / name for name in (RESULT, *others)], settings.inputs, overwrite=True)
    monitor = replace(monitor, history=plan.history)
    config = {"config": settings.config({})}
    run = FolderRun(
        plan, folder, resources, monitor, settings.overwrite, settings.resume, others, config
    )
    with run.result() as result:
        plan = run.plan
        for name in _OPTIONAL_FILES:
            remove(folder / name)  # they would be those of an earlier result
        levels = _export_all(result, settings, monitor)
        monitor.log("Writing the report…")
        release_memory()
        theory = _theory_of(plan, result, settings, monitor)
        page = reconstruction_page(result, theory, plan, folder / "config.toml")
        page.data["levels"] = levels
        if settings.resolution and result.stop_reason != "interrupted":
            monitor.log("Measuring the resolution…")
            bands, rings = resolution_of(plan, result)
            page.sections.insert(-1, resolution_section(bands, rings))
            page.data["resolution"] = {"period": rings.resolution, "bands": bands, "rings": rings}
        page.texts["config.toml"] = settings.config(chosen_settings(result))
        release_memory()
        write_page(page, folder)
    return result


def compare_and_report(
    problem: LinearProblem,
    methods: list[str],
    options: Options,
    settings: ReportSettings,
    monitor: Monitor,
) -> Comparison:
    """Study several methods on one system, and write their solutions and the report."""
    options_by_method(methods, options)
    folder = settings.folder
    figures = [f"convergence-{name}.{suffix}" for name in METHODS for suffix in _FIGURES]
    figures += [f"rates.{suffix}" for suffix in _FIGURES]
    names = (*REPORT_FILES, *_STUDY_FILES, "solution.h5", "gallery.png", *figures)
    with locked_folder(folder):
        protect([folder / name for name in names], settings.inputs, overwrite=settings.overwrite)
        for finding in problem.findings:
            monitor.log(str(finding))
        monitor.log("Working out the theory of a {:,} × {:,} system…".format(*problem.system.shape))
        study = Study(problem.system, settings.budget)
        comparison = compare(problem, methods, options, monitor, study, settings.ensemble)
        page = comparison_page(comparison)
        page.texts["config.toml"] = settings.config({})
        for name in ("gallery.png", *figures):
            (folder / name).unlink(missing_ok=True)  # they would be those of an earlier report
        comparison.save(folder / "solution.h5")
        write_page(page, folder)
    return comparison


def study_and_write(run: Callable[[], ParameterStudy], settings: ReportSettings) -> ParameterStudy:
    """Run a study along some parameters, once its folder is known to be free, and write it."""
    folder = settings.folder
    with locked_folder(folder):
        names = [folder / name for name in (*REPORT_FILES, *_STUDY_FILES)]
        protect(names, settings.inputs, overwrite=settings.overwrite)
        page = study_page(study := run())
        page.texts["config.toml"] = settings.config({})
        write_page(page, folder)
    return study
