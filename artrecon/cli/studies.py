"""What ``compare`` and ``solve`` share: studying methods on a system and writing the report."""

from pathlib import Path

import click

from artrecon.cli.config import repeating_config
from artrecon.cli.console import Console, print_table
from artrecon.cli.framework import Flags
from artrecon.cli.method_flags import named_files
from artrecon.convergence.study import Study
from artrecon.errors import InputError
from artrecon.pipeline.checkpoints import claimed
from artrecon.pipeline.compare import Subject, compare, options_by_method
from artrecon.reports.comparison import comparison_page, rows_of, table_of
from artrecon.reports.writing import REPORT_FILES, write_page
from artrecon.scans.atomic import protect
from artrecon.solvers.driver import Watch
from artrecon.solvers.methods import METHODS, THE_NINE
from artrecon.solvers.options import Options


def methods_from(flags: Flags) -> list[str]:
    """Read the list of methods, in which ``all`` stands for the nine."""
    words = flags["methods"].replace(",", " ").split()
    if not words:
        raise InputError("--methods needs at least one name, such as kt,rk,ekt.")
    return list(
        dict.fromkeys(name for word in words for name in (THE_NINE if word == "all" else [word]))
    )


def study_and_report(
    ctx: click.Context, subject: Subject, options: Options, inputs: tuple[Path, ...]
) -> None:
    """Run the methods that the command's flags name, and write everything."""
    flags, console = ctx.params, Console(ctx.params["quiet"])
    folder, methods = flags["output"], methods_from(flags)
    options_by_method(methods, options)
    figures = [f"convergence-{name}.{suffix}" for name in METHODS for suffix in ("png", "svg")]
    names = (*REPORT_FILES, "solution.h5", "comparison.csv", "config.toml", "gallery.png", *figures)
    with claimed(folder):
        outputs = [folder / name for name in names]
        protect(outputs, [*inputs, *named_files(flags)], overwrite=flags["overwrite"])
        for finding in subject.findings:
            console.tell(finding)
        console.tell(
            "Working out the theory of a {:,} × {:,} system…".format(*subject.system.shape)
        )
        study = Study(subject.system, flags["budget"])
        with console.progress(len(methods), "methods") as progress:
            comparison = compare(
                subject, methods, options, Watch(progress=progress), study, flags["ensemble"]
            )
        page = comparison_page(comparison)
        page.texts["config.toml"] = repeating_config(ctx, {})
        for name in ("gallery.png", *figures):
            (folder / name).unlink(missing_ok=True)  # they would be those of an earlier report
        comparison.save(folder / "solution.h5")
        write_page(page, folder)
    if not console.quiet:
        table = table_of(rows_of(comparison))
        print_table(table.headings, table.rows)
    console.tell(f"Wrote {folder / 'report.html'} and {folder / 'solution.h5'}.")
