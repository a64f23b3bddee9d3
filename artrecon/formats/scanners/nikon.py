"""Nikon's ``.xtekct``."""

from pathlib import PureWindowsPath

import numpy as np

from artrecon.formats.scanners.headers import (
    Described,
    Header,
    beside,
    count_of,
    require_circle,
    table_in,
)


def describe(header: Header) -> Described:
    """Return what a header and the files beside it say."""
    number = header.number
    count = count_of(header, "Projections")
    require_circle(header, abs(number("ObjectTilt", 0)) < 1)
    angles = number("InitialAngle", 0) + number("AngularStep", 360 / count) * np.arange(count)
    table = table_in(beside(header.path, ".ang", "_ctdata.txt"), 2)
    if table is not None and len(table) in (count, count + 1):
        angles = table[:count, 1]
    frame = (number("DetectorPixelsY"), number("DetectorPixelsX"))
    pitch = number("DetectorPixelSizeX")
    return Described(
        "Nikon",
        header.text("Name", header.path.stem),
        angles,
        frame,
        number("SrcToObject"),
        number("SrcToDetector"),
        pitch,
        number("WhiteLevel", 0),
        {"row_spacing": number("DetectorPixelSizeY", pitch)},
        folder=PureWindowsPath(header.text("InputFolderName")).name,
    )
