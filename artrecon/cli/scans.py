"""Running ``artrecon reconstruct`` on one scan, or on several."""

import os
from pathlib import Path

import click

from artrecon.cli.console import Console
from artrecon.cli.decided import calibration_from, flags_under, recipe_from
from artrecon.cli.framework import Flags, explain
from artrecon.cli.method_flags import options_from, report_settings
from artrecon.cli.scan_flags import prepared_from
from artrecon.formats.atomic import locked_folder, protect
from artrecon.machine import release_memory
from artrecon.pipeline.budget import Resources
from artrecon.pipeline.planning import make_plan
from artrecon.pipeline.result import Reconstruction
from artrecon.reports.commands import reconstruct_and_report
from artrecon.reports.index import INDEX_FILES, Entry, folder_names, index_page, tally
from artrecon.reports.reconstruction import summary_lines
from artrecon.reports.writing import write_page
from artrecon.solvers.driver import Monitor
from artrecon.solvers.options import Options
from artrecon.solvers.run import check_options


def _checked(ctx: click.Context) -> tuple[Flags, Options, Resources]:
    """Read the flags that hold for any scan."""
    recipe = recipe_from(ctx)
    flags: Flags = flags_under(ctx, recipe) | {"slab": recipe and recipe.slab}
    options = options_from(flags, recipe=recipe)
    resources = Resources(*(flags[name] for name in ("threads", "memory", "scheduler", "workers")))
    check_options(options)
    report_settings(ctx)
    return flags | {"calibration": calibration_from(ctx)}, options, resources


def reconstruct_one(
    ctx: click.Context, name: str, folder: Path, console: Console
) -> Reconstruction:
    """Reconstruct a scan into a folder, and say how it went."""
    flags, options, resources = _checked(ctx)
    own = {"input": name, "output": folder}
    with console.announcing_compilation():
        console.log(f"Reading and checking {name}…")
        prepared = prepared_from(name, flags | own, options.method)
        plan = make_plan(prepared, options, flags["dtype"], flags["slab"])
        bar = console.progress(plan.slices, "slices", may_stop=plan.may_stop)
        with console.cancellable() as cancel, bar as progress:
            monitor = Monitor(cancel=cancel, progress=progress, log=console.log, warn=console.warn)
            result = reconstruct_and_report(
                plan, report_settings(ctx, (), **own), resources, monitor
            )
    for line in summary_lines(result, folder / "config.toml"):
        console.log(line)
    console.log(f"Wrote {folder / 'reconstruction.h5'} and {folder / 'report.html'}.")
    console.recall(result.warnings)
    if result.stop_reason == "interrupted":
        interruption = KeyboardInterrupt()
        interruption.add_note(
            f"The image so far is saved. To go on from it: --start {folder} -o DIR"
        )
        raise interruption
    return result


def reconstruct_each(ctx: click.Context, names: list[str]) -> int:
    """Reconstruct each scan into its own folder, whatever befalls the others; return the status."""
    _checked(ctx)
    flags = ctx.params
    folder = ctx.params["output"]
    statuses = set()
    entries = list(map(Entry, names, folder_names(names)))
    with locked_folder(folder):
        overwrite = flags["overwrite"] or flags["resume"]
        protect(map(folder.joinpath, INDEX_FILES), map(Path, names), overwrite=overwrite)
        for number, entry in enumerate(entries, 1):
            console = Console(flags["quiet"], f"{entry.input}: ")
            console.log(f"Scan {number} of {len(entries)}: {entry.input}")
            try:
                entry.status = "interrupted"
                entry.finish(reconstruct_one(ctx, entry.input, folder / entry.folder, console))
            except Exception as error:
                if os.environ.get("ARTRECON_DEBUG"):
                    raise
                status, message = explain(error)
                entry.status = "failed"
                entry.messages = [message.removeprefix("Error: ")]
                console.fail(entry.messages[0])
                statuses.add(status)
            finally:
                write_page(index_page(entries), folder, "index")
            release_memory()
    Console(flags["quiet"] and not statuses).log(f"{tally(entries)} See {folder / 'index.html'}.")
    return min(statuses, default=0)
