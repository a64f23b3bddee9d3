"""``artrecon reconstruct``."""

from typing import Any

import click

from artrecon.cli import flags as shared
from artrecon.cli.console import Console
from artrecon.cli.framework import TopicCommand, topic
from artrecon.solvers.methods import METHODS

_output = topic("Output")
_large = topic("Large scans")
_PARAMETERS = [
    click.Argument(["input"], nargs=-1, required=True),
    shared.FOLDER,
    _output("--format=NAME,…", "Also write the image as tiff, ome-tiff, zarr (OME-Zarr) or mrc."),
    _output("--tiff", "The same as --format tiff."),
    _output("--bits=8|16", "Write those formats as integers.  [default: float32]", int),
    _output(
        "--window=LOW HIGH",
        "The values that the integers span.  [default: nearly all]",
        float,
        nargs=2,
    ),
    _output("--snapshots=N,N,…", "Keep the image at these sweeps."),
    _output("--preview", "A quick look: three binned slices, with the corrections and warnings."),
    *shared.COMMON,
    shared.method_option(
        "--method -m=NAME",
        "auto, fbp, fdk, or one of those listed at the end.",
        default="auto",
    ),
    shared.method_option(
        "--recipe=FILE", "Solve as an earlier result did: name its folder, or a recipe's file."
    ),
    shared.method_option("--sweeps=N", "Passes over the data.  [default: 10; auto decides]"),
    *shared.METHOD,
    shared.method_option("--dtype=TYPE", "float32 or float64.", default="float32"),
    *shared.PRIORS,
    *shared.STOPPING,
    *shared.SCAN,
    *shared.PHASE,
    *shared.PARTS,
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

_MOST_NEEDED = (
    *("--output", "--preview", "--angle-range", "--beam", "--center", "--slices", "--bin"),
    *("--region", "--delta-beta", "--correct", "--flats", "--noise", "--format", "--bits"),
    *("--method", "--sweeps", "--prior-weight", "--memory", "--resume", "--overwrite"),
)


@click.command(
    cls=TopicCommand,
    params=_PARAMETERS,
    first=_MOST_NEEDED,
    short_help="Turn a scan or a phantom into an image.",
    epilog=f"Methods: {', '.join(METHODS)}.\n\n{shared.PHANTOMS}",
)
@click.pass_context
def reconstruct(ctx: click.Context, /, **flags: Any) -> None:
    """\b
    Examples:
      artrecon reconstruct scan.h5 -o out
      artrecon reconstruct shepp-logan --noise gaussian:0.02 -o out
      artrecon reconstruct sinogram.tif --angle-range 0 180 -o out --method ck --sweeps 5
      artrecon reconstruct day1/*.nxs -o out --format tiff --memory 8GB --resume

    Reconstruct INPUT, which is a file, a folder of projections or a phantom's name, and write
    reconstruction.h5, pictures and report.html. Several inputs get a folder each, and index.html.
    """  # noqa: D205, D301, D400
    from artrecon.cli.scans import reconstruct_each, reconstruct_one

    if len(flags["input"]) > 1:
        ctx.exit(reconstruct_each(ctx, list(flags["input"])))
    reconstruct_one(ctx, flags["input"][0], flags["output"], Console(flags["quiet"]))
