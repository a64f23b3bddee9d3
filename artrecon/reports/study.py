"""The report on methods along parameters that vary."""

import math
from collections import defaultdict
from numbers import Real
from pathlib import Path
from typing import Any

from artrecon.reports import figures
from artrecon.reports.comparison import HOW_TO_READ, rows_of, table_of
from artrecon.reports.page import Page, Picture, Section, number
from artrecon.reports.papers import paper_files
from artrecon.reports.theory import bounds_kept
from artrecon.studies.parameters import ParameterStudy

_CURVES = {
    "sweeps_per_digit": ("measured", "o", "-"),
    "asymptotic_sweeps_per_digit": ("in the long run", "", ":"),
    "proved_sweeps_per_digit": ("proved", "", "--"),
}


def _plain(value: Any) -> Any:
    return value if isinstance(value, Real | str) else getattr(value, "__name__", str(value)[:30])


def study_rows(study: ParameterStudy) -> list[dict[str, Any]]:
    """Return the figures of each method at each point."""
    return [
        {"method": None} | dict.fromkeys(point) | row | {k: _plain(v) for k, v in point.items()}
        for point, comparison in study.points
        for row in rows_of(comparison)
    ]


def _picture(study: ParameterStudy, rows: list[dict[str, Any]]) -> Picture:
    """One panel for each method, against the first parameter."""
    first, *others = study.names
    values = list(dict.fromkeys(row[first] for row in rows))
    is_numeric = all(isinstance(value, Real) for value in values)
    series: dict[str, Any] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        series[row["method"]][", ".join(f"{name} {row[name]}" for name in others)].append(row)
    figure, panels = figures.plots(len(series))
    for axes, (method, lines) in zip(panels, series.items(), strict=True):
        for place, (label, own) in enumerate(lines.items()):
            across = [row[first] if is_numeric else values.index(row[first]) for row in own]
            for number_, (key, (kind, marker, dashes)) in enumerate(_CURVES.items()):
                if any(digits := [row[key] for row in own]):
                    name = (
                        f"{kind} {label}".replace("$", r"\$") if not (place and number_) else None
                    )
                    colour = figures.COLOURS[(place if others else number_) % 7]
                    how = {"marker": marker, "linestyle": dashes, "color": colour, "label": name}
                    how["gid"] = f"{kind} {label}".strip()
                    axes.plot(across, [one or math.nan for one in digits], **how)  # type: ignore[arg-type]
        figures.finish(axes, f"{method}: sweeps per digit", first)
        if is_numeric:
            axes.locator_params("x", integer=all(value % 1 == 0 for value in values))
        else:
            axes.set_xticks(range(len(values)), [str(one).replace("$", r"\$") for one in values])
    caption = "Sweeps for a tenfold fall of the error; lower is faster."
    return figures.saved(figure, "convergence", caption, vector=("svg", "pdf"))


def study_page(study: ParameterStudy) -> Page:
    """Build the report of ``compare --vary``."""
    rows = study_rows(study)
    runs = [
        ({name: _plain(value) for name, value in point.items()}, report)
        for point, comparison in study.points
        for report in comparison.reports
    ]
    said = [bounds_kept([report for _, report in runs], "runs")]
    if timed := [row for row in rows if row["sweeps_per_digit"]]:
        best = min(timed, key=lambda row: row["sweeps_per_digit"])
        where = ", ".join(f"{name} {best[name]}" for name in study.names)
        digits = number(best["sweeps_per_digit"])
        said.append(f"The fastest was {best['method']} at {where}: {digits} sweeps per digit.")
    table = table_of(rows)
    last = study.points[-1][1]
    sections = [
        Section("Measured and proved", [_picture(study, rows)]),
        Section("Rates", [table, HOW_TO_READ]),
    ]
    title = f"Rates against {', '.join(study.names)} on {Path(last.problem.name).name}"
    data = {"vary": study.names, "table": rows, "complete": not last.unfinished}
    page = Page(title, said, sections, data, paper_files(rows, table, runs))
    page.warnings += ["It was INTERRUPTED before the last values."] * bool(last.unfinished)
    return page
