"""``artrecon simulate``."""

from pathlib import Path
from typing import Any

import click

from artrecon.cli import flags as shared
from artrecon.cli.console import Console
from artrecon.cli.framework import TopicCommand, topic
from artrecon.errors import InputError

_output = topic("Output")
_PARAMETERS = [
    click.Argument(["input"], metavar="PHANTOM"),
    _output(
        "--output -o=FILE", "The HDF5 file to write.", click.Path(path_type=Path), required=True
    ),
    _output("--save-matrix", "Also store the sparse system."),
    *shared.COMMON,
    *shared.SIMULATION,
    topic("Phantoms and noise")("--depth --slices=N", str(shared.DEPTH.help)),
    *shared.GEOMETRY,
    *shared.ANGLES,
]


def _holds_scan(path: Path) -> bool:
    from artrecon.formats.containers import try_archive

    archive = (
        try_archive(path) if path.is_file() and path.suffix.lower() in (".h5", ".hdf5") else None
    )
    return archive is not None and ("sinogram" in archive or "exchange/data" in archive)


@click.command(
    cls=TopicCommand,
    params=_PARAMETERS,
    short_help="Scan a phantom into a file.",
    epilog=shared.PHANTOMS,
)
def simulate(**flags: Any) -> None:
    """\b
    Examples:
      artrecon simulate foam -o scan.h5 --views 90 --noise poisson:1e4
      artrecon simulate picture.png -o scan.h5 --source-origin 500 --source-detector 750
      artrecon simulate shepp-logan -o small.h5 --size 32 --consistent --save-matrix

    Scan PHANTOM, which is a name or an image file (HDF5, TIFF, PNG, NPY), by default at 256²
    pixels and 180 views. Given an HDF5 scan instead, write it again with noise added.
    """  # noqa: D205, D301, D400
    from artrecon.calibration.preparation import corrected_scan
    from artrecon.cli.scan_flags import prepared_from, simulated
    from artrecon.formats.atomic import make_folder, protect
    from artrecon.projection.matrix import system_matrix
    from artrecon.scans.simulation import write_scan

    console = Console(flags["quiet"])
    name = flags["input"]
    path = flags["output"]
    protect([path], [Path(name), Path(flags["angles"] or name)], overwrite=flags["overwrite"])
    with console.announcing_compilation():
        if _holds_scan(Path(name)):
            scan = corrected_scan(prepared_from(name, flags))
        elif ":" in (flags["views"] or "") or flags["center"] == "auto":
            raise InputError("For a phantom, --views and --center each take one number.")
        else:
            scan = simulated(name, flags)
        matrix = system_matrix(scan.geometry, flags["model"]) if flags["save_matrix"] else None
    make_folder(path.parent)
    write_scan(scan, path, matrix)
    for finding in scan.findings:
        console.log(finding)
    console.log(f"Wrote {path}.")
