"""Waygate phoenix's ``.pca``."""

from contextlib import suppress
from itertools import dropwhile

import numpy as np

from artrecon.formats.scanners.headers import (
    Described,
    Header,
    beside,
    count_of,
    require_circle,
    text_of,
)


def describe(header: Header) -> Described:
    """Return what a header and the files beside it say."""
    number = header.number
    count = count_of(header, "CT/NumberImages")
    require_circle(
        header, abs(number("Geometry/Tilt", 0)) < 1 and not number("Trajectory/Active", 0)
    )
    near = number("FOD")
    far = number("FDD")
    frame = (number("Image/DimY"), number("Image/DimX"))
    angles = np.arange(count) * number("RotationSector", 360) / count
    for path in beside(header.path, ".pcp")[:1]:
        lines = dropwhile(lambda line: "rotpos" not in line, text_of(path).lower().splitlines())
        with suppress(ValueError, IndexError):
            heading, *rows = (line.split("\t") for line in lines if line.strip())
            place = [word.strip() for word in heading].index("rotpos")
            own = np.array([float(row[place].replace(",", ".")) for row in rows])
            angles = own[:count] if len(own) in (count, count + 1) else angles
    pitch = number("VoxelSizeX") * far / (near or np.nan)
    middle = {
        "center": number("cx", (frame[1] - 1) / 2),
        "center_row": number("cy", (frame[0] - 1) / 2),
    }
    beam = number("FreeRay", 0)
    return Described("phoenix", header.path.stem, angles, frame, near, far, pitch, beam, middle)
