"""A comparison's figures as files for a paper: CSV and LaTeX."""

import csv
import io
from typing import Any

from artrecon.convergence.report import ConvergenceReport
from artrecon.reports.page import Table

PAPER_FILES = ("comparison.csv", "sweeps.csv", "comparison.tex")
_CURVES = ("error", "bound", "residual", "truth_error")
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "−": "$-$", "ω": r"$\omega$", "∞": r"$\infty$", "–": "--"}
    | {"|": "$|$", "[": "{[}", "*": "{*}", "\n": " ", "\r": " "}
)


def _csv(rows: list[dict[str, Any]]) -> str:
    def as_text(value: Any) -> Any:
        """A spreadsheet would run text that starts like a formula."""
        return (
            f"'{value}"
            if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@"))
            else value
        )

    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]) if rows else [])
    writer.writeheader()
    writer.writerows({key: as_text(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _latex(table: Table) -> str:
    heading, *rows = (
        " & ".join(cell.translate(_LATEX) for cell in row) + r" \\"
        for row in (table.headings, *table.rows)
    )
    columns = "l" + "r" * (len(table.headings) - 1)
    lines = [rf"\begin{{tabular}}{{{columns}}}", heading, r"\hline", *rows, r"\end{tabular}"]
    return "\n".join([*lines, ""])


def paper_files(
    rows: list[dict[str, Any]], table: Table, runs: list[tuple[dict[str, Any], ConvergenceReport]]
) -> dict[str, str]:
    """Return the text of `PAPER_FILES`; `runs` are reports with the parameters that varied."""
    sweeps = [
        {"method": report.method, **varied, "sweep": sweep}
        | {
            name: curve[n] if (curve := getattr(report, name)) is not None else ""
            for name in _CURVES
        }
        for varied, report in runs
        for n, sweep in enumerate(report.solution.history.sweep)
    ]
    return dict(zip(PAPER_FILES, (_csv(rows), _csv(sweeps), _latex(table)), strict=True))
