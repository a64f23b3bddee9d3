"""Writing a report's files."""

from pathlib import Path

from artrecon.convergence.report import ConvergenceReport
from artrecon.errors import InputError
from artrecon.formats.atomic import make_folder, protect, write_bytes, write_text
from artrecon.pipeline.compare import Comparison
from artrecon.pipeline.files import RESULT, StoredVolume, write_result
from artrecon.pipeline.result import Reconstruction
from artrecon.pipeline.studies import ParameterStudy
from artrecon.reports.comparison import comparison_page
from artrecon.reports.page import Page
from artrecon.reports.reconstruction import reconstruction_page, solution_page
from artrecon.reports.study import study_page
from artrecon.reports.theory import theory_page
from artrecon.solvers.driver import Solution

REPORT_FILES = ("report.html", "report.json", "convergence.png", "convergence.svg")


def write_page(page: Page, folder: Path) -> Path:
    """Write a page's figures, then the page, and last of all its JSON."""
    for picture in page.pictures():
        for suffix, contents in picture.files.items():
            write_bytes(folder / f"{picture.name}.{suffix}", contents)
    for name, text in (
        page.texts | {"report.html": page.html(), "report.json": page.json()}
    ).items():
        write_text(folder / name, text)
    return folder / "report.html"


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
    if isinstance(outcome, ConvergenceReport):
        page = theory_page(outcome)
    elif isinstance(outcome, Solution):
        page = solution_page(outcome)
    elif isinstance(outcome, Reconstruction):
        page = reconstruction_page(outcome)
    elif isinstance(outcome, Comparison):
        page = comparison_page(outcome)
    elif isinstance(outcome, ParameterStudy):
        page = study_page(outcome)
    else:
        raise InputError(
            "write_report takes what convergence_report, reconstruct, solve or compare returned,"
            f" not a {type(outcome).__name__}."
        )
    make_folder(folder)
    if isinstance(outcome, Reconstruction) and not isinstance(outcome.image, StoredVolume):
        write_result(outcome, folder / RESULT)
    return write_page(page, folder)
