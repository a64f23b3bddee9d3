"""``artrecon reconstruct``."""

from typing import Any

import click

from artrecon.cli import flags as shared
from artrecon.cli.console import Console
from artrecon.cli.framework import TopicCommand, topic
from artrecon.solvers.methods import METHODS

_output, _large = topic("Output"), topic("Large scans")
_PARAMETERS = [
    click.Argument(["input"]),
    shared.FOLDER,
    _output("--tiff", "Also write the image as float32 TIFF."),
    _output("--snapshots=N,N,…", "Keep the image at these sweeps."),
    _output("--preview", "A quick look: three binned slices, with the corrections and warnings."),
    *shared.COMMON,
    shared.method_option(
        "--method -m=NAME",
        f"One of: {', '.join(METHODS)}. The defaults below are those of a named method.",
        default="auto",
    ),
    shared.method_option("--sweeps=N", "Passes over the data.  [default: 10; auto decides]"),
    *shared.METHOD,
    shared.method_option("--dtype=TYPE", "float32 or float64.", default="float32"),
    *shared.PRIORS,
    *shared.STOPPING,
    *shared.SCAN,
    _large("--threads=N", "Threads to solve on.  [default: all cores]"),
    _large("--memory=AMOUNT", "The budget, such as 4GB.  [default: half of what is available]"),
    _large("--resume", "Do only what an interrupted run left."),
    _large("--scheduler=ADDRESS", "Solve on a running Dask cluster."),
    _large(
        "--workers=N", "Start a local Dask cluster of this many processes.", rivals=("scheduler",)
    ),
    topic("Theory")(
        "--theory/--no-theory",
        "Set the proved bound beside the measured rate.  [default: up to 32² pixels]",
        default=None,
    ),
    topic("Theory")(
        "--resolution", "Measure the resolution, and the sweeps that each size of feature needs."
    ),
    *shared.THEORY,
]


@click.command(
    cls=TopicCommand,
    params=_PARAMETERS,
    short_help="Turn a scan or a phantom into an image.",
    epilog=shared.PHANTOMS,
)
@click.pass_context
def reconstruct(ctx: click.Context, /, **flags: Any) -> None:
    """\b
    Examples:
      artrecon reconstruct scan.h5 -o out
      artrecon reconstruct shepp-logan --noise gaussian:0.02 -o out
      artrecon reconstruct sinogram.tif --angle-range 0 180 -o out --method ck --sweeps 5
      artrecon reconstruct big.nxs -o out --memory 8GB --resume

    Reconstruct INPUT, which is a file, a folder of projections or a phantom's name, and write
    reconstruction.h5, pictures and report.html.
    """  # noqa: D205, D301, D400
    from artrecon.cli.method_flags import options_from, report_settings
    from artrecon.cli.scan_flags import prepared_from
    from artrecon.pipeline.budget import Resources
    from artrecon.pipeline.planning import make_plan
    from artrecon.reports.commands import reconstruct_and_report
    from artrecon.reports.reconstruction import summary_lines
    from artrecon.solvers.driver import Monitor
    from artrecon.solvers.run import check_options

    console, folder, options = Console(flags["quiet"]), flags["output"], options_from(flags)
    resources = Resources(*(flags[name] for name in ("threads", "memory", "scheduler", "workers")))
    check_options(options)
    with console.announcing_compilation():
        plan = make_plan(
            prepared_from(flags["input"], flags, options.method), options, flags["dtype"]
        )
        is_given = options.prior_weight is not None and options.sweeps is None
        may_stop = options.watches_iterate or (options.method == "auto" and is_given)
        bar = console.progress(plan.slices, "slices", may_stop=may_stop)
        with console.cancellable() as cancel, bar as progress:
            monitor = Monitor(cancel=cancel, progress=progress, log=console.log, warn=console.warn)
            result = reconstruct_and_report(plan, report_settings(ctx), resources, monitor)
    for warning in result.warnings:
        console.warn(warning)
    for line in summary_lines(result):
        console.log(line)
    doubt = " Mind the warnings above." * bool(result.warnings)
    console.log(f"Wrote {folder / 'reconstruction.h5'} and {folder / 'report.html'}.{doubt}")
    if result.stop_reason == "interrupted":
        interruption = KeyboardInterrupt()
        interruption.add_note(
            f"The image so far is saved. To go on from it: --start {folder} -o DIR"
        )
        raise interruption
