"""Waygate phoenix's ``.pca``."""

import re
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
    no_angles_in,
    refuse_unless_circle,
    table_in,
    words_in,
)

_HEADING = re.compile(r"rot[\W_]*pos")


def _positions(path: Path) -> Array:
    """The column ``RotPos`` of a ``.pcp``."""
    places = (n for line in words_in(path) for n, word in enumerate(line) if _HEADING.search(word))
    if (place := next(places, None)) is None:
        raise no_angles_in(path)
    return table_in(path, place)[:, 0]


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
        angles = listed_angles(table, _positions(table), count)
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
