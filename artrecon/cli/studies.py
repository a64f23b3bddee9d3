"""What ``compare`` and ``solve`` share: studying methods on a system and writing the report."""

from pathlib import Path

import click

from artrecon.cli.console import Console, print_table
from artrecon.cli.framework import Flags
from artrecon.cli.method_flags import report_settings
from artrecon.errors import InputError
from artrecon.pipeline.compare import LinearProblem
from artrecon.reports.commands import compare_and_report
from artrecon.reports.comparison import rows_of, table_of
from artrecon.solvers.driver import Monitor
from artrecon.solvers.methods import THE_NINE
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
    ctx: click.Context, problem: LinearProblem, options: Options, inputs: tuple[Path, ...]
) -> None:
    """Run the methods that the command's flags name, and write everything."""
    flags, console = ctx.params, Console(ctx.params["quiet"])
    folder, methods, settings = flags["output"], methods_from(flags), report_settings(ctx, inputs)
    with console.progress(len(methods), "methods") as progress:
        monitor = Monitor(progress=progress, log=console.log)
        comparison = compare_and_report(problem, methods, options, settings, monitor)
    if not console.quiet:
        table = table_of(rows_of(comparison))
        print_table(table.headings, table.rows)
    console.log(f"Wrote {folder / 'report.html'} and {folder / 'solution.h5'}.")
    if comparison.unfinished:
        interruption, rest = KeyboardInterrupt(), ",".join(comparison.unfinished)
        interruption.add_note(f"The finished methods are saved. For the others: --methods {rest}")
        raise interruption
