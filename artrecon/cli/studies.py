"""What ``compare`` and ``solve`` share: studying methods on a system and writing the report."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from artrecon.cli.console import Console, print_table
from artrecon.cli.framework import Flags
from artrecon.cli.method_flags import report_settings
from artrecon.cli.scan_flags import prepared_from
from artrecon.errors import InputError
from artrecon.pipeline.planning import make_plan
from artrecon.reports.commands import compare_and_report, study_and_write
from artrecon.reports.comparison import rows_of, table_of
from artrecon.reports.study import study_rows
from artrecon.solvers.driver import Monitor
from artrecon.solvers.methods import THE_NINE
from artrecon.solvers.options import Options
from artrecon.studies.comparison import LinearProblem, middle_slice_system
from artrecon.studies.parameters import combinations, study_along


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
    flags = ctx.params
    console = Console(ctx.params["quiet"])
    folder = flags["output"]
    methods = methods_from(flags)
    settings = report_settings(ctx, inputs)
    with console.progress(len(methods), "methods") as progress:
        monitor = Monitor(progress=progress, log=console.log)
        comparison = compare_and_report(problem, methods, options, settings, monitor)
    if not console.quiet:
        table = table_of(rows_of(comparison))
        print_table(table.headings, table.rows)
    console.log(f"Wrote {folder / 'report.html'} and {folder / 'solution.h5'}.")
    if comparison.unfinished:
        interruption = KeyboardInterrupt()
        rest = ",".join(comparison.unfinished)
        interruption.add_note(f"The finished methods are saved. For the others: --methods {rest}")
        raise interruption


def _varied(texts: tuple[str, ...]) -> dict[str, list[Any]]:
    def value(word: str) -> Any:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(word)
        return word

    pairs = (text.partition("=")[::2] for text in texts)
    return {
        name.strip().replace("-", "_"): [value(word) for word in words.replace(",", " ").split()]
        for name, words in pairs
    }


def vary_and_report(ctx: click.Context, options: Options) -> None:
    """Run ``compare --vary``."""
    flags = ctx.params
    console = Console(ctx.params["quiet"])
    settings = report_settings(ctx)
    vary = _varied(flags["vary"])
    methods = methods_from(flags)

    def problem_at(varied: dict[str, Any]) -> tuple[LinearProblem, Options]:
        own = flags | varied | ({"views": str(varied["views"])} if "views" in varied else {})
        if (noise := varied.get("noise")) is not None:
            own["noise"] = (
                [noise] if isinstance(noise, str) else [f"gaussian:{noise}"] * (noise != 0)
            )
        prepared = prepared_from(flags["input"], own, size=32, views=60)
        return middle_slice_system(make_plan(prepared, options, "float64"))

    with console.progress(len(methods) * len(combinations(vary)), "runs") as progress:
        how = methods, Monitor(progress=progress), settings.budget, settings.ensemble
        study = study_and_write(lambda: study_along(vary, problem_at, *how), settings)
    if not console.quiet:
        table = table_of(study_rows(study))
        print_table(table.headings, table.rows)
    console.log(f"Wrote {flags['output'] / 'report.html'}.")
    if study.points[-1][1].unfinished:
        raise KeyboardInterrupt
