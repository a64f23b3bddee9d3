"""Bruker SkyScan's ``.log``."""

import re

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
    count = count_of(header, "Number Of Files")
    is_round = header.text("Scanning Trajectory", "ROUND").upper() == "ROUND"
    require_circle(header, is_round and number("Number Of Horizontal Offset Positions", 1) <= 1)
    near = number("Object to Source (mm)")
    far = number("Camera to Source (mm)")
    frame = number("Number Of Rows"), number("Number Of Columns")
    table = table_in(beside(header.path, "_ts.csv"), 3)
    # Shifts are in the camera's own pixels.
    binning = re.findall(r"[1-9]\d?", header.text("Camera binning"))[:2] or ["1"]
    way = -1 if header.text("Rotation Direction").upper() == "CW" else 1
    return Described(
        "SkyScan",
        header.text("Filename Prefix", header.path.stem),
        way * number("Rotation Step (deg)") * np.arange(count),
        frame,
        near,
        far,
        number("Image Pixel Size (um)") / 1000 * far / (near or np.nan),
        0,
        {"center_row": number("Optical Axis (line)", (frame[0] - 1) / 2)},
        table[:, 1:] / np.array(binning, int)
        if table is not None and len(table) == count
        else None,
    )
