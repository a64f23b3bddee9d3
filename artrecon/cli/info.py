"""``artrecon info``."""

from pathlib import Path
from typing import Any

import click

from artrecon.cli import flags as shared
from artrecon.cli.framework import TopicCommand, printable, topic

_output = topic("Output")
_PARAMETERS = [
    click.Argument(["input"]),
    _output(
        "--trial-centers=FILE",
        "Save a PNG picture of nine reconstructions about the centre.",
        click.Path(path_type=Path),
    ),
    _output(
        "--trial-step=X",
        "Detector cells between those centres.",
        click.FloatRange(0, 1e4, min_open=True),
        default=1.0,
    ),
    shared.OVERWRITE,
    shared.CONFIG,
    *shared.SCAN,
]


@click.command(cls=TopicCommand, params=_PARAMETERS, short_help="Show what is found in a scan.")
def info(**flags: Any) -> None:
    """\b
    Examples:
      artrecon info scan.nxs
      artrecon info scan.h5 --trial-centers centers.png

    Show what reconstruct would infer about INPUT, and the flag that overrides each finding.
    """  # noqa: D205, D301, D400
    from artrecon.calibration.diagnosis import diagnose
    from artrecon.cli.scan_flags import prepared_from
    from artrecon.formats.atomic import make_folder, protect, write_bytes

    prepared = prepared_from(flags["input"], flags, "auto")
    picture = flags["trial_centers"]
    shape = "{} views × {} slices × {} detectors".format(*prepared.scan.frames.shape)
    dropped = [f"{count:,} {cause}" for cause, count in prepared.sample.dropped.items() if count]
    lines: list[object] = [f"Warning: {warning}" for warning in diagnose(prepared).warnings]
    lines += [f"shape: {shape}", *prepared.findings, *prepared.calibration.as_applied({})]
    lines += [f"dropped rays, in the slices sampled: {', '.join(dropped)}"] if dropped else []
    for line in lines:
        click.echo(printable(line))
    if picture is not None:
        from artrecon.reports.images import center_picture

        protect([picture], prepared.scan.files, overwrite=flags["overwrite"])
        make_folder(picture.parent)
        write_bytes(picture, center_picture(prepared, flags["trial_step"]).files["png"])
