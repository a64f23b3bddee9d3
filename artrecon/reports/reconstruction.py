"""The report on a reconstruction, or on a plain solution."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.convergence.report import ConvergenceReport
from artrecon.formats.findings import Finding
from artrecon.formats.json_values import jsonable
from artrecon.machine import release_memory
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.reports import theory
from artrecon.reports.corrections import corrections_section
from artrecon.reports.curves import curves_picture
from artrecon.reports.images import result_picture, scores, snapshot_picture
from artrecon.reports.measured import ConvergenceCurves, ending
from artrecon.reports.page import Code, Page, Section, Table, Verdict, fact_table, number
from artrecon.reports.viewer import viewer_of
from artrecon.solvers.driver import Solution
from artrecon.solvers.history import Trial
from artrecon.solvers.problem import norm, reciprocal

_NO_HISTORY = "No residuals were recorded; pass history=True to see how it converged."


def chosen_settings(result: Reconstruction) -> dict[str, Any]:
    """Return the two values that repeat a run, as a configuration file holds them."""
    return {"recipe": result.recipe.to_dict(), "calibration": result.calibration.to_dict()}


def repeat_flags(result: Reconstruction, config: Path | None = None) -> str:
    """Return the flags that repeat a search's outcome, given the configuration file that has it."""
    if config is None or not result.tuning.notes:
        return ""
    return f"--config {shlex.quote(str(config))}"


def findings_section(findings: tuple[Finding, ...]) -> Section:
    """List what was inferred about a scan."""
    rows = [
        [name, value + (f" ({reason})" if reason else ""), flag]
        for name, value, reason, flag in findings
    ]
    return Section("What was read", [Table(rows)])


def _about_trials(best: list[Trial], settings: dict[str, Any]) -> str:
    """Say why the prior and the weight in use are not simply the table's best."""
    prior = settings["prior"]
    weight = settings["prior_weight"]
    if settings.get("prior_steps"):
        return (
            "Below are the best trials on a patch of the image, whose errors all include its noise."
            " A prior that keeps edges sharp has a small head start, since the patch rings at them."
        )
    said = ["Below are the best trials on a sample of the scan, which is binned if it is large."]
    if own := [trial for trial in best if trial.prior == prior and trial.weight]:
        said.append(
            f"The image has the weight {weight:.3g}, or {weight / own[0].weight:.2g} times that of"
            f" {prior} here: it is interpolated between trials, scaled back from any binning, and"
            " raised, since the weight that predicts rays best leaves noise in the image."
        )
    if min(best, key=lambda trial: trial.error).prior != prior:
        said.append(
            "The least error here did not decide, since errors after other numbers of sweeps or on"
            " other slices cannot be compared, and rays miss both ringing and false edges."
        )
    return " ".join(said)


def _choices(result: Reconstruction, config: Path | None) -> Section:
    tuning = result.tuning
    section = Section("What was chosen", [*tuning.notes])
    if config is None:
        section.items += ["This repeats it without the search:", Code("recipe=result.recipe")]
    else:
        command = f"artrecon reconstruct {repeat_flags(result, Path(config.name))} -o DIR"
        section.items += ["In this folder, this repeats it without the search:", Code(command)]
    if tuning.trials:
        last = {trial.prior: trial.sweeps for trial in tuning.trials}
        best = [
            min((t for t in tuning.trials if (t.prior, t.sweeps) == key), key=lambda t: t.error)
            for key in last.items()
        ]
        headings = [
            "prior",
            "best weight on the sample",
            "estimated error" if result.recipe.prior_steps else "held-out error",
            "after sweeps",
        ]
        section.items.append(_about_trials(best, result.settings))
        section.items.append(Table([list(map(number, trial)) for trial in best], headings))
    return section


def _curves_of(result: Reconstruction) -> ConvergenceCurves:
    slices = result.slices
    cuts = result.cuts
    count = len(slices["sweeps"])
    shares = slices["residual"] * reciprocal(slices["data_norm"])
    return ConvergenceCurves(
        result.history,
        result.settings,
        result.stop_reason,
        result.sweeps,
        result.data_norm or 1.0,
        float(30 * np.finfo(cuts.middle.dtype).eps * norm(cuts.middle.ravel()) * count**0.5),
        float(slices["steps_in_sweep"][0]),
        (slices.get("index", np.arange(count)), shares) if count > 1 else None,
    )


def _plain_page(title: str, run: Reconstruction | Solution, settings: dict[str, Any]) -> Page:
    names = ("method", "sweeps", "stop_reason", "history", "tuning")
    return Page(
        title, [], [], {name: getattr(run, name) for name in names} | {"settings": settings}
    )


def _convergence(
    page: Page, run: Reconstruction | Solution, curves: ConvergenceCurves | None, *more: str
) -> Section:
    """Return the section on convergence, and give the page its figures."""
    if curves is None:
        said = [ending(run.method, run.stop_reason, run.sweeps) + ".", *more, _NO_HISTORY]
        return Section("Convergence", [Verdict(said)])
    page.data |= curves.data()
    *said, advice = curves.sentences()
    verdict = Verdict([*said, *more, advice])
    return Section("Convergence", [verdict, curves_picture(curves), curves.table()])


def described(result: Reconstruction) -> str:
    """Say what the image is, and how near the truth if that is known."""
    if result.is_series:
        return f"{len(result.image)} frames of {described(result.frame())}"
    word = ("pixels", "voxels")[result.image.ndim - 2]
    unit = result.length_unit
    sizes = [f"{abs(step):.4g}" for step in result.voxel_size]
    size = " × ".join(sizes if len(set(sizes)) > 1 else sizes[:1])
    size = "" if size == "1" and not unit else f" of {size} {unit or ''}".rstrip()
    said = f"{' × '.join(map(str, result.image.shape))} {word}{size}, by {result.method}."
    if offset := result.geometry.offset:
        place = ", ".join(
            f"{axis} = {length:.4g}" for axis, length in zip("xyz", offset, strict=False)
        )
        said += f" Its middle lies at {place}."
    if result.psnr is None:
        return said
    where = " in the middle slice" * (len(result.slices["sweeps"]) > 1 and bool(result.ssim))
    return f"{said} Against the truth it has {scores(result.psnr, result.ssim)}{where}."


def _settings_section(settings: dict[str, Any]) -> Section:
    shown = ((name, str(value)) for name, value in settings.items() if value not in (None, []))
    return Section("Settings", [fact_table(shown)], folded=True)


def reconstruction_page(
    result: Reconstruction,
    studied: ConvergenceReport | None = None,
    plan: Plan | None = None,
    config: Path | None = None,
) -> Page:
    """Build the report of a reconstruction, with the theory of its system if that was studied."""
    page = _plain_page(f"Reconstruction of {Path(result.name).name}", result, result.settings)
    page.warnings = [*result.warnings]
    if result.stop_reason == "interrupted":
        page.warnings.insert(0, ending(result.method, result.stop_reason, result.sweeps) + ".")
    viewer = viewer_of(result, plan)
    release_memory()
    image = Section("Image", [viewer, described(result), result_picture(result)])
    image.items += [snapshot_picture(result)] if result.snapshots else []
    page.sections = [image, *([findings_section(result.findings)] if result.findings else [])]
    page.sections.append(corrections_section(result, plan))
    page.sections += [_choices(result, config)] if result.tuning.notes else []
    curves = _curves_of(result) if "residual" in result.history else None
    proved = [] if studied is None else [theory.proved(studied)]
    page.sections.append(_convergence(page, result, curves, *proved))
    if studied is not None:
        page.sections.append(theory.section(studied, "theory", "Measured and proved"))
        page.sections.append(Section("Constants", [theory.constants_table(studied)]))
        page.data["theory"] = theory.data(studied)
    page.sections.append(Section("Recipe", [Code(result.recipe.to_toml())], folded=True))
    page.sections.append(_settings_section(result.settings))
    page.data |= {
        "input": result.name,
        "complete": result.stop_reason != "interrupted",
        "length_unit": result.length_unit,
        "voxel_size": result.voxel_size,
        "psnr": result.psnr,
        "ssim": result.ssim,
        "repeat": repeat_flags(result, config and config.absolute()),
        **chosen_settings(result),
        "dropped_rays": sum(result.dropped.values()),
        "dropped": result.dropped,
        "findings": result.findings,
        "corrections": result.corrections,
        "warnings": result.warnings,
        "advice": result.diagnosis.advice,
        "geometry": result.geometry.describe(),
        "slices": result.slices,
    }
    return page


def solution_page(solution: Solution) -> Page:
    """Build the report of `solve`."""
    settings = jsonable(solution.options.given())
    page = _plain_page(f"Solution by {solution.method}", solution, settings)
    curves = None
    if "residual" in solution.history:
        floor = float(30 * np.finfo(solution.x.dtype).eps * np.linalg.norm(solution.x))
        ended = solution.stop_reason, solution.sweeps, float(solution.data_norm) or 1.0
        curves = ConvergenceCurves(
            solution.history, settings, *ended, floor, solution.steps_in_sweep
        )
    page.sections = [_convergence(page, solution, curves), _settings_section(settings)]
    return page


def summary_lines(result: Reconstruction, config: Path | None = None) -> list[str]:
    """Return what the command line says when a reconstruction ends."""
    lines = [*result.tuning.notes, *result.diagnosis.advice]
    quality = scores(result.psnr, result.ssim)
    if repeat := repeat_flags(result, config):
        lines.append(f"To repeat it without the search: {repeat}")
    lines += [f"Dropped {count:,} rays: {cause}." for cause, count in result.dropped.items()]
    end = ending(result.method, result.stop_reason, result.sweeps)
    return [*lines, f"{end}: {quality}." if quality else f"{end}."]
