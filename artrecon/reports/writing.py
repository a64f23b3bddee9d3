"""Writing a report's files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from artrecon.convergence.report import ConvergenceReport
from artrecon.errors import InputError
from artrecon.formats.atomic import make_folder, protect, write_bytes, write_text
from artrecon.pipeline.files import RESULT, StoredVolume, write_result
from artrecon.pipeline.result import Reconstruction
from artrecon.reports.comparison import comparison_page
from artrecon.reports.page import Page
from artrecon.reports.reconstruction import reconstruction_page, solution_page
from artrecon.reports.study import study_page
from artrecon.reports.theory import theory_page
from artrecon.solvers.driver import Solution
from artrecon.studies.comparison import Comparison
from artrecon.studies.parameters import ParameterStudy

REPORT_FILES = ("report.html", "report.json", "convergence.png", "convergence.svg")


def write_page(page: Page, folder: Path, stem: str = "report") -> Path:
    """Write a page's figures, then the page, and last of all its JSON."""
    for picture in page.pictures():
        for suffix, contents in picture.files.items():
            write_bytes(folder / f"{picture.name}.{suffix}", contents)
    for name, text in page.texts.items():
        write_text(folder / name, text)
    write_text(folder / f"{stem}.html", page.html())
    write_text(folder / f"{stem}.json", page.json())
    return folder / f"{stem}.html"


def page_of(outcome: object) -> Page:
    """Build the report of whatever a public function returned."""
    pages: dict[type, Callable[[Any], Page]] = {
        ConvergenceReport: theory_page,
        Solution: solution_page,
        Reconstruction: reconstruction_page,
        Comparison: comparison_page,
        ParameterStudy: study_page,
    }
    for kind, build in pages.items():
        if isinstance(outcome, kind):
            return build(outcome)
    raise InputError(
        "write_report takes what convergence_report, reconstruct, solve or compare returned,"
        f" not a {type(outcome).__name__}."
    )


def write_report(
    outcome: ConvergenceReport | Reconstruction | Solution | Comparison | ParameterStudy,
    folder: str | Path,
    *,
    overwrite: bool = True,
) -> Path:
    """Write ``report.html``, ``report.json`` and the figures, and a reconstruction's own file.

    Parameters
    ----------
    outcome : ConvergenceReport, Reconstruction, Solution, Comparison or ParameterStudy
        From `convergence_report`, `reconstruct`, `solve` or `compare`.
    folder : str or Path
        It is made if need be.
    overwrite : bool
        If False, refuse to replace an earlier report.

    Returns
    -------
    Path
        Of the page.
    """
    folder = Path(folder)
    protect([folder / name for name in (*REPORT_FILES, RESULT)], [], overwrite=overwrite)
    page = page_of(outcome)
    make_folder(folder)
    if isinstance(outcome, Reconstruction) and not isinstance(outcome.image, StoredVolume):
        write_result(outcome, folder / RESULT)
    return write_page(page, folder)
