"""``artrecon reconstruct``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from artrecon.cli import flags as shared
from artrecon.cli.config import repeating_config
from artrecon.cli.console import Console
from artrecon.cli.framework import Flags, TopicCommand, topic
from artrecon.solvers.methods import METHODS

if TYPE_CHECKING:
    from artrecon.convergence.report import ConvergenceReport
    from artrecon.pipeline.job import Job
    from artrecon.pipeline.result import Reconstruction

_SMALL = 4096, 1024
"""The rays and pixels up to which the theory takes a moment, and is given unasked."""

_OPTIONAL_FILES = ("reconstruction.tif", "snapshots.png", "theory.png", "theory.svg")

_output, _large = topic("Output"), topic("Large scans")
_PARAMETERS = [
    click.Argument(["input"]),
    shared.FOLDER,
    _output("--tiff", "Also write the image as float32 TIFF.", is_flag=True),
    _output("--snapshots", "Keep the image at these sweeps.", metavar="N,N,…"),
    *shared.COMMON,
    shared.method_option(
        "--method -m",
        f"One of: {', '.join(METHODS)}. The defaults below are those of a named method.",
        default="auto",
        metavar="NAME",
    ),
    shared.method_option(
        "--sweeps", "Passes over the data.  [default: 10; auto decides]", type=int, metavar="N"
    ),
    *shared.METHOD,
    shared.method_option("--dtype", "float32 or float64.", default="float32", metavar="TYPE"),
    *shared.PRIORS,
    *shared.STOPPING,
    *shared.SCAN,
    _large("--threads", "Threads to solve on.  [default: all cores]", type=int, metavar="N"),
    _large(
        "--memory",
        "The budget, such as 4GB.  [default: half of what is available]",
        metavar="AMOUNT",
    ),
    _large("--resume", "Do only what an interrupted run left.", is_flag=True),
    _large("--scheduler", "Solve on a running Dask cluster.", metavar="ADDRESS"),
    _large(
        "--workers",
        "Start a local Dask cluster of this many processes.",
        type=int,
        metavar="N",
        rivals=("scheduler",),
    ),
    topic("Theory")(
        "--theory/--no-theory",
        "Set the proved bound beside the measured rate.  [default: up to 32² pixels]",
        default=None,
    ),
    *shared.THEORY,
]


def _studied(
    job: Job, result: Reconstruction, flags: Flags, console: Console
) -> ConvergenceReport | None:
    rays, pixels = job.plan.system.shape
    unasked = flags["theory"] is None and rays <= _SMALL[0] and pixels <= _SMALL[1]
    unasked = unasked and result.sweeps <= 1000 and result.image.ndim == 2
    if not (flags["theory"] or unasked) or result.stop_reason == "interrupted":
        return None
    from artrecon.pipeline.compare import restudy

    console.tell("Working out the theory…")
    return restudy(job, result, flags["budget"], flags["ensemble"])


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
    from artrecon.cli.method_flags import named_files, options_from
    from artrecon.cli.scan_flags import prepared_from
    from artrecon.pipeline.budget import Resources
    from artrecon.pipeline.files import RESULT, write_tiff
    from artrecon.pipeline.job import job_for
    from artrecon.pipeline.volume import Output, run_job
    from artrecon.reports.course import ending
    from artrecon.reports.images import scores
    from artrecon.reports.reconstruction import chosen_settings, reconstruction_page, repeat_flags
    from artrecon.reports.writing import REPORT_FILES, write_page
    from artrecon.scans.atomic import protect
    from artrecon.solvers.driver import Watch
    from artrecon.solvers.run import check_options

    console, folder = Console(flags["quiet"]), flags["output"]
    resources = Resources(*(flags[name] for name in ("threads", "memory", "scheduler", "workers")))
    options = options_from(flags)
    check_options(options)
    others = (*REPORT_FILES, "reconstruction.png", "config.toml", *_OPTIONAL_FILES)
    protect([folder / name for name in (RESULT, *others)], named_files(flags), overwrite=True)

    def finish(result: Reconstruction) -> None:
        page = reconstruction_page(result, _studied(job, result, flags, console))
        page.texts["config.toml"] = repeating_config(ctx, chosen_settings(result))
        for name in _OPTIONAL_FILES:
            (folder / name).unlink(missing_ok=True)  # they would be those of an earlier result
        if flags["tiff"]:
            write_tiff(result, folder / "reconstruction.tif")
        write_page(page, folder)

    with console.announcing_compilation():
        prepared = prepared_from(flags["input"], flags)
        job = job_for(prepared, options, flags["dtype"])
        output = Output(
            folder,
            flags["overwrite"],
            flags["resume"],
            others,
            {"config": repeating_config(ctx, {})},
            finish,
            console.tell,
        )
        slices = len(prepared.slices)
        with console.cancellable() as cancel, console.progress(slices, "slices") as progress:
            watch = Watch(job.history, cancel=cancel, progress=progress)
            result = run_job(job, output, resources, watch)

    for note in result.tuning.notes:
        console.tell(note)
    if repeat := repeat_flags(result):
        console.tell(f"To repeat it without the search: {repeat}")
    for cause, count in result.dropped.items():
        console.tell(f"Dropped {count:,} rays: {cause}.")
    quality = scores(result.psnr, result.ssim)
    console.tell(
        ending(result.method, result.stop_reason, result.sweeps)
        + (f": {quality}." if quality else ".")
    )
    console.tell(f"Wrote {folder / RESULT} and {folder / 'report.html'}.")
    if result.stop_reason == "interrupted":
        interruption = KeyboardInterrupt()
        interruption.add_note(
            f"The image so far is saved. To go on from it: --start {folder} -o DIR"
        )
        raise interruption
