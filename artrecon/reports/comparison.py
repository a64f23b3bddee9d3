"""The report on several methods."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.convergence.rates import sweeps_per_digit
from artrecon.convergence.report import ConvergenceReport
from artrecon.convergence.verdict import way_past
from artrecon.pipeline.result import psnr_of
from artrecon.reports import theory
from artrecon.reports.curves import comparison_picture, rates_picture
from artrecon.reports.images import Panel, gallery, grey_range, middle_of, scores
from artrecon.reports.page import Page, Section, Table, number, rate_text, strict
from artrecon.reports.papers import paper_files
from artrecon.reports.reconstruction import findings_section
from artrecon.solvers.methods import METHODS
from artrecon.solvers.problem import norm
from artrecon.studies.comparison import Baseline, Comparison, LinearProblem
from artrecon.studies.rates import relaxation_of

_COLUMNS = {
    "method": "method",
    "relaxation": "ω",
    "control": "control",
    "seed": "seed",
    "measured_rate": "measured rate",
    "rate_uncertainty": None,
    "sweeps_per_digit": "sweeps per digit",
    "asymptotic_rate": None,
    "asymptotic_sweeps_per_digit": "in the long run",
    "proved_rate": "proved rate",
    "proved_sweeps_per_digit": "proved sweeps per digit",
    "bound": "bound",
    "class": "class so far",
    "proved_class": None,
    "error_to_limit": "error to limit",
    "residual": None,
    "psnr": "PSNR, dB",
    "best_psnr": "best PSNR",
    "best_sweep": "at sweep",
    "sweeps": None,
    "seconds": "seconds",
}
"""The CSV's columns, and the headings of those that the page shows."""

HOW_TO_READ = (
    "Rates are the factor on the error in one sweep. The measured one is fitted to the last half of"
    " the run, and tends to that of the long run. It can be slower than the proved one for a"
    " while, since a bound holds for the error and not for each sweep's fall."
)


def _psnr(problem: LinearProblem, error: float) -> float:
    assert problem.truth is not None
    return psnr_of(error, problem.truth.size, np.ptp(problem.truth))


def _row(comparison: Comparison, run: ConvergenceReport | Baseline) -> dict[str, Any]:
    problem = comparison.problem
    row: dict[str, Any] = dict.fromkeys(_COLUMNS)
    row |= {"method": run.method, "residual": problem.residual(run.x)}
    if problem.truth is not None:
        row["psnr"] = _psnr(problem, problem.distance(run.x))
    if isinstance(run, Baseline):
        if comparison.reports:
            row["error_to_limit"] = norm(run.x - comparison.reports[0].limit)
        return row | {"class": "baseline", "sweeps": run.sweeps, "seconds": run.seconds}
    history = run.solution.history
    options = run.solution.options
    method = METHODS[run.method]
    control = method.control if options.control is None else options.control
    row["control"] = control if isinstance(control, str | None) else "given"
    row["relaxation"] = "default" if options.relaxation is None and not run.statement else None
    row["relaxation"] = row["relaxation"] or relaxation_of(options) or "changing"
    row["seed"] = (
        (options.seed or 0) if method.is_random or row["control"] == "reshuffled" else None
    )
    if (rate := run.constants.get("asymptotic_rate")) is not None:
        row |= {"asymptotic_rate": rate, "asymptotic_sweeps_per_digit": sweeps_per_digit(rate)}
    if run.rate is not None:
        row |= {"measured_rate": run.rate.per_sweep, "rate_uncertainty": run.rate.uncertainty}
        row["sweeps_per_digit"] = run.rate.sweeps_per_digit
    if run.has_bound:
        row["bound"] = "says nothing" if run.bound_is_vacuous else "kept"
        row["bound"] = row["bound"] if run.bound_holds else "EXCEEDED"
        row["proved_rate"] = run.proved_rate
        row["proved_sweeps_per_digit"] = sweeps_per_digit(run.proved_rate)
    if "error" in history:
        row["best_psnr"] = _psnr(problem, history.error.min())
        row["best_sweep"] = int(history.sweep[history.error.argmin()])
    return row | {
        "class": str(run.classification),
        "proved_class": run.proved_class,
        "error_to_limit": run.error[-1],
        "sweeps": run.solution.sweeps,
        "seconds": history.seconds[-1],
    }


def rows_of(comparison: Comparison) -> list[dict[str, Any]]:
    """Return the figures of each method."""
    runs: list[ConvergenceReport | Baseline] = [*comparison.reports, *comparison.baselines]
    return [strict(_row(comparison, run)) for run in runs]


def table_of(rows: list[dict[str, Any]]) -> Table:
    """Lay the figures out for people, without the columns that are empty."""
    shown = {
        key: text
        for key, text in ({key: _COLUMNS.get(key, key) for key in rows[0]}).items()
        if text and any(r[key] is not None for r in rows)
    }

    def cell(key: str, value: Any) -> str:
        return rate_text(value) if key.endswith("_rate") and value is not None else number(value)

    return Table([[cell(key, row[key]) for key in shown] for row in rows], list(shown.values()))


def _sentences(comparison: Comparison, rows: list[dict[str, Any]]) -> list[str]:
    reports = comparison.reports
    said = []
    if len(rows) == len(reports) == 1:
        return theory.sentences(reports[0])
    if reports:
        nearest = min(reports, key=lambda report: report.error[-1])
        arrived = [report.method for report in reports if report.error[-1] <= report.floor]
        limit = "the limit" if nearest.exact else "the estimated limit"
        pace = (
            f", gaining a digit in {number(nearest.rate.sweeps_per_digit)} sweeps"
            if nearest.rate
            else ""
        )
        said.append(
            f"{', '.join(arrived)} converged to {limit} within rounding."
            if arrived
            else f"No method has converged yet. {nearest.method} came nearest {limit}, with an"
            f" error of {nearest.error[-1]:.3g} from {nearest.error[0]:.3g}{pace}."
        )
        if any(report.has_bound for report in reports):
            said.append(theory.bounds_kept(reports, "methods"))
        if stalled := [one.method for one in reports if one.classification.kind == "stalled"]:
            cures = ", ".join(dict.fromkeys(map(way_past, stalled)))
            said.append(f"{', '.join(stalled)} stalled short of the limit; try {cures}.")
        reasons: dict[str, list[str]] = {}
        for report in reports:
            for reason in report.violations[:1]:
                reasons.setdefault(reason, []).append(report.method)
        said += [
            f"There is no bound for {', '.join(names)}: {why}." for why, names in reasons.items()
        ]
    if comparison.problem.truth is not None:
        best = max(rows, key=lambda row: row["best_psnr"] or row["psnr"] or math.inf)
        when = f" at sweep {best['best_sweep']}" if best["best_sweep"] is not None else ""
        quality = scores(best["best_psnr"] or best["psnr"] or math.inf)
        said.append(f"The image nearest the truth came from {best['method']}{when}: {quality}.")
    advice = "run more --sweeps to see the asymptotic rates"
    if all(report.error[-1] <= report.floor for report in reports):
        advice = "more sweeps would change nothing"
    if comparison.problem.system.geometry is not None:
        advice += "; for the best picture rather than the limit, use artrecon reconstruct"
    return [*said, f"Next: {advice}."]


def _ray_model(problem: LinearProblem) -> list[str]:
    if problem.system.geometry is None:
        return []
    return [
        "The constants depend on the ray model, which --model names. The commands use joseph by"
        " default, as reconstruct does; system_matrix uses line, the model of the literature."
    ]


def comparison_page(comparison: Comparison) -> Page:
    """Build the report of ``compare`` or ``solve``."""
    problem = comparison.problem
    reports = comparison.reports
    rows = rows_of(comparison)
    geometry = problem.system.geometry
    alone = len(rows) == len(reports) == 1
    overview = [rates_picture(reports)] if len(reports) > 1 else []
    sections = [Section("Rates", [*overview, table_of(rows), HOW_TO_READ, *_ray_model(problem)])]
    if geometry is not None:
        images = [middle_of(problem.shown(x)) for x in comparison.solutions().values()]
        titles = [f"{row['method']}  {scores(row['psnr'])}".strip() for row in rows]
        panels = [] if problem.truth is None else [Panel("truth", middle_of(problem.truth))]
        limits = grey_range(np.median(images, axis=0) if problem.truth is None else problem.truth)
        panels += map(Panel, titles, images)
        picture = gallery(panels, limits, "gallery", "Each method's last image.", 5)
        sections.append(Section("Images", [picture]))
    if not alone:
        sections.append(Section("Error against sweeps and time", [comparison_picture(comparison)]))
    for report in reports:
        name = "convergence" if alone else f"convergence-{report.method}"
        sections.append(
            theory.section(report, name, f"{report.method}: {METHODS[report.method].title}")
        )
    if reports:
        tables = [theory.constants_table(report) for report in reports]
        own = (
            ()
            if alone
            else (
                "delta",
                "phi",
                "Gamma",
                "Delta",
                "gap_per_step",
                "column_gap_per_step",
                "horizon",
            )
        )
        merged = {row[0]: row for table in tables[::-1] for row in table.rows if row[0] not in own}
        sections.append(Section("Constants", [Table(list(merged.values()), tables[0].headings)]))
    sections += [findings_section(problem.findings)] if problem.findings else []

    details = {report.method: theory.data(report) for report in reports}
    data = (details[rows[0]["method"]] if alone else {}) | {
        "input": problem.name,
        "geometry": geometry and geometry.describe(),
        "complete": not comparison.unfinished,
        "table": rows,
        "methods": {row["method"]: row | details.get(row["method"], {}) for row in rows},
    }
    title = f"{reports[0].method if alone else 'Methods compared'} on {Path(problem.name).name}"
    page = Page(
        title,
        _sentences(comparison, rows),
        sections,
        data,
        paper_files(rows, table_of(rows), [({}, report) for report in reports]),
    )
    if comparison.unfinished:
        page.warnings.append(f"It was INTERRUPTED before {', '.join(comparison.unfinished)}.")
    return page
