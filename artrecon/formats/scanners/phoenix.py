"""Waygate phoenix's ``.pca``."""

from contextlib import suppress
from itertools import dropwhile
from pathlib import Path

import numpy as np

from artrecon.arrays import Array
from artrecon.formats.scanners.headers import (
    MOST_TILT,
    Described,
    Header,
    beside,
    count_of,
    listed_angles,
    refuse_unless_circle,
    text_of,
)


def _positions(path: Path) -> Array | None:
    """The column ``RotPos`` of a ``.pcp``, if it has one."""
    lines = list(dropwhile(lambda line: "rotpos" not in line, text_of(path).lower().splitlines()))
    if not lines:
        return None
    place = ["rotpos" in word for word in lines[0].split("\t")].index(True)
    angles = []
    for line in lines[1:]:
        with suppress(ValueError, IndexError):
            angles.append(float(line.split("\t")[place].replace(",", ".")))
    return np.array(angles)


def describe(path: Path) -> Described:
    """Return what a header and the files beside it say."""
    header = Header(path)
    number = header.number
    count = count_of(header, "CT/NumberImages")
    others = {
        "a helix": number("Helixscan/Active", 0) or number("Helix/Active", 0),
        "a multiscan": number("Multiscan/Active", 0),
        "a free trajectory": number("Trajectory/Active", 0),
        "a tilted axis": abs(number("Geometry/Tilt", 0)) >= MOST_TILT,
    }
    refuse_unless_circle(header, others)
    near = header.length("FOD")
    far = header.length("FDD")
    rows = number("Image/DimY")
    cells = number("Image/DimX")
    angles = np.arange(count) * number("RotationSector", 360) / count
    for table in beside(path, ".pcp")[:1]:
        if (positions := _positions(table)) is not None:
            angles = listed_angles(table, positions, count)
    return Described(
        prefix=path.stem,
        angles=angles,
        source_origin=near,
        source_detector=far,
        pitch=header.length("VoxelSizeX") * far / near,
        frame=(rows, cells),
        open_beam=number("FreeRay", 0),
        center=number("cx", (cells - 1) / 2),
        center_row=number("cy", (rows - 1) / 2),
    )
