"""Nikon's ``.xtekct``."""

import math
import re
from pathlib import Path, PureWindowsPath

import numpy as np

from artrecon.arrays import Array
from artrecon.formats.findings import Finding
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

_HEADING = re.compile(r"\W*(time|angle)")


def _angles_in(table: Path) -> Array:
    """The second column, unless the table's own headings give the angles another."""
    lines = words_in(table)
    headings = next((one for one in lines if any(_HEADING.match(word) for word in one[1:])), None)
    places = [n for n, one in enumerate(headings or ()) if "angle" in one]
    if headings and not places and (not headings[1] or _HEADING.match(headings[1])):
        raise no_angles_in(table)
    place = places[0] if places else 1
    return table_in(table, place)[:, 0]


def describe(path: Path) -> Described:
    """Return what a header and the files beside it say."""
    header = Header(path)
    number = header.number
    count = count_of(header, "Projections")
    tilt = number("ObjectTilt", 0)
    refuse_unless_circle(header, {"a tilted axis": abs(tilt) >= MOST_TILT})
    angles = number("InitialAngle", 0) + number("AngularStep", 360 / count) * np.arange(count)
    for table in beside(path, ".ang", "_ctdata.txt")[:1]:
        angles = listed_angles(table, _angles_in(table), count)
    near = header.length("SrcToObject")
    far = header.length("SrcToDetector")
    pitch = header.length("DetectorPixelSizeX")
    row_pitch = header.length("DetectorPixelSizeY", default=pitch)
    rows = number("DetectorPixelsY")
    # Older headers place the axis on the detector, and newer ones at the object.
    top = number("CentreOfRotationTop", 0)
    bottom = number("CentreOfRotationBottom", 0)
    axis = number("ObjectOffsetX", 0) * far / near or (top + bottom) / 2
    lean = math.degrees(math.atan2(top - bottom, rows * row_pitch))
    return Described(
        prefix=header.text("Name", path.stem),
        angles=angles,
        source_origin=near,
        source_detector=far,
        pitch=pitch,
        row_pitch=row_pitch,
        frame=(rows, number("DetectorPixelsX")),
        open_beam=number("WhiteLevel", 0),
        off_middle=(
            (axis - number("DetectorOffsetX", 0)) / pitch,
            number("DetectorOffsetY", 0) / row_pitch,
        ),
        roll=number("ObjectRoll", 0) or lean,
        folder=PureWindowsPath(header.text("InputFolderName")).name,
        findings=[Finding("tilt towards the source", f"{tilt:g}°", "not corrected")] * bool(tilt),
    )
