"""The report on a reconstruction, or on a plain solution."""

from pathlib import Path
from typing import Any

import numpy as np

from artrecon.convergence.report import ConvergenceReport
from artrecon.formats.findings import Finding
from artrecon.formats.json_values import jsonable
from artrecon.pipeline.result import Reconstruction
from artrecon.reports import theory
from artrecon.reports.corrections import corrections_section
from artrecon.reports.curves import curves_picture
from artrecon.reports.images import result_picture, scores, snapshot_picture
from artrecon.reports.measured import ConvergenceCurves, ending
from artrecon.reports.page import Code, Page, Section, Table, fact_table, number
from artrecon.solvers.driver import Solution
from artrecon.solvers.history import Tuning
from artrecon.solvers.problem import norm, reciprocal

_NO_HISTORY = "No residuals were recorded; pass history=True to see how it converged."


def chosen_settings(result: Reconstruction) -> dict[str, Any]:
    """Return the settings that repeat what was chosen automatically, without the search."""
    if not result.tuning.notes or result.settings["prior"] is None:
        return {}
    settings = result.settings
    chosen = {name: settings[name] for name in ("method", "prior", "prior_weight", "lower")}
    if settings["method"] == "auto" and result.stop_reason in ("settled", "sweeps"):
        chosen["sweeps"] = result.sweeps
    if settings["method"] == "auto" and settings["decay"] != 1.5:
        chosen["decay"] = settings["decay"]
    if str(chosen["lower"]).startswith(("array", "[")):
        del chosen["lower"]
    return {name: value for name, value in chosen.items() if value is not None}


def repeat_flags(result: Reconstruction) -> str:
    """Return `chosen_settings` as flags."""
    chosen = chosen_settings(result).items()
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in chosen)


def findings_section(findings: tuple[Finding, ...]) -> Section:
    """List what was inferred about a scan."""
    rows = [
        [name, value + (f" ({reason})" if reason else ""), flag]
        for name, value, reason, flag in findings
    ]
    return Section("The scan", [Table(rows)])


def _choices(tuning: Tuning, flags: str) -> Section:
    section = Section("What was chosen", [*tuning.notes])
    if flags:
        section.items += ["These flags repeat it without the search:", Code(flags)]
    if tuning.trials:
        last = {trial.prior: trial.sweeps for trial in tuning.trials}
        best = [
            min((t for t in tuning.trials if (t.prior, t.sweeps) == key), key=lambda t: t.error)
            for key in last.items()
        ]
        headings = ["prior", "best weight for the rays", "held-out error", "after sweeps"]
        section.items.append(Table([list(map(number, trial)) for trial in best], headings))
    return section


def _curves_of(result: Reconstruction) -> ConvergenceCurves:
    slices, cuts = result.slices, result.cuts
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


def _add_curves(page: Page, curves: ConvergenceCurves) -> None:
    page.summary = curves.sentences()
    page.sections.append(Section("Convergence", [curves_picture(curves), curves.table()]))
    page.data |= curves.data()


def _plain_page(title: str, run: Reconstruction | Solution, settings: dict[str, Any]) -> Page:
    names = ("method", "sweeps", "stop_reason", "history", "tuning")
    data = {name: getattr(run, name) for name in names} | {"settings": settings}
    return Page(
        title, [ending(run.method, run.stop_reason, run.sweeps) + ".", _NO_HISTORY], [], data
    )


def _settings_section(settings: dict[str, Any]) -> Section:
    shown = ((name, str(value)) for name, value in settings.items() if value not in (None, []))
    return Section("Settings", [fact_table(shown)], folded=True)


def reconstruction_page(result: Reconstruction, studied: ConvergenceReport | None = None) -> Page:
    """Build the report of a reconstruction, with the theory of its system if that was studied."""
    page = _plain_page(f"Reconstruction of {Path(result.name).name}", result, result.settings)
    pictures = [result_picture(result), *([snapshot_picture(result)] if result.snapshots else [])]
    page.sections.append(Section("Image", [*pictures]))
    page.sections.append(corrections_section(result))
    if "residual" in result.history:
        _add_curves(page, _curves_of(result))
    if result.psnr is not None:
        page.summary.insert(
            1, f"Against the truth, the image has {scores(result.psnr, result.ssim)}."
        )
    if result.dropped:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in result.dropped.items())
        page.summary.insert(-1, f"{sum(result.dropped.values()):,} rays were dropped: {causes}.")
    if result.corrections:
        names = ", ".join(one.name for one in result.corrections)
        page.summary.insert(-1, f"These faults were found and corrected: {names}.")
    page.summary[-1:-1], page.warnings = result.diagnosis.advice, result.warnings
    if result.tuning.notes:
        page.sections.append(_choices(result.tuning, repeat_flags(result)))
    if studied is not None:
        page.summary.insert(-1, theory.proved(studied))
        page.sections.append(theory.section(studied, "theory", "Measured and proved"))
        page.sections.append(Section("Constants", [theory.constants_table(studied)]))
        page.data["theory"] = theory.data(studied)
    page.sections += [findings_section(result.findings)] if result.findings else []
    page.sections.append(_settings_section(result.settings))
    page.data |= {
        "input": result.name,
        "complete": result.stop_reason != "interrupted",
        "length_unit": result.length_unit,
        "voxel_size": result.voxel_size,
        "psnr": result.psnr,
        "ssim": result.ssim,
        "repeat": repeat_flags(result),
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
    if "residual" in solution.history:
        floor = float(30 * np.finfo(solution.x.dtype).eps * norm(solution.x))
        ended = solution.stop_reason, solution.sweeps, float(solution.data_norm) or 1.0
        _add_curves(
            page,
            ConvergenceCurves(solution.history, settings, *ended, floor, solution.steps_in_sweep),
        )
    page.sections.append(_settings_section(settings))
    return page


def summary_lines(result: Reconstruction) -> list[str]:
    """Return what the command line says when a reconstruction ends."""
    lines, quality = (
        [*result.tuning.notes, *result.diagnosis.advice],
        scores(result.psnr, result.ssim),
    )
    if repeat := repeat_flags(result):
        lines.append(f"To repeat it without the search: {repeat}")
    lines += [f"Dropped {count:,} rays: {cause}." for cause, count in result.dropped.items()]
    end = ending(result.method, result.stop_reason, result.sweeps)
    return [*lines, f"{end}: {quality}." if quality else f"{end}."]
