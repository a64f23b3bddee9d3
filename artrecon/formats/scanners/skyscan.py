"""Bruker SkyScan's ``.log``."""

import re
from pathlib import Path

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.findings import Finding
from artrecon.formats.folders import listed
from artrecon.formats.scanners.headers import (
    Described,
    Header,
    beside,
    count_of,
    plain,
    refuse_unless_circle,
    table_in,
    text_of,
    words_in,
)

_PART = re.compile(r"(.*)~\d\d")
"""The name of one part of a connected scan, which begins with that of the whole."""


def is_header(path: Path) -> bool:
    """Say whether a ``.log`` is a SkyScan's."""
    return "object to source" in plain(text_of(path)).lower()


def parts(path: Path) -> list[Path]:
    """Return the logs of a connected scan's parts, or else the log itself."""
    stated = Header(path).number("Number of connected scans", 1)
    if stated <= 1 or _PART.fullmatch(path.stem):
        return [path]
    found = [
        one
        for one in listed(path.parent)
        if one.suffix.lower() == ".log" and (part := _PART.fullmatch(one.stem))
        if part[1] == path.stem
    ]
    if len(found) != stated:
        raise InputError(
            f"{path} describes {stated:g} connected scans, but its folder has the logs of"
            f" {len(found)}. Copy the whole scan again, or name the log of one part."
        )
    return found


def _columns_of_shifts(path: Path) -> list[int]:
    """The second and the third, unless the table's own headings name others as x and y."""
    for line in words_in(path):
        names = [word.strip('"') for word in line]
        if {"x", "y"} <= set(names):
            return [names.index("x"), names.index("y")]
    return [1, 2]


def _shifts(header: Header, count: int) -> tuple[Array | None, list[Finding]]:
    """Each view's shifts in the frames' pixels, or why a table of them cannot be used."""
    for path in beside(header.path, "_ts.csv", "_2dtransform.csv")[:1]:
        table = table_in(path, *_columns_of_shifts(path))
        if abs(len(table) - count) > 1:
            reason = f"{path.name} has {len(table)} for {count} views"
            return None, [Finding("the scanner's shifts", "not used", reason)]
        # They are in the camera's own pixels.
        binning = re.findall(r"[1-9]\d?", header.text("Camera binning"))[:2] or ["1"]
        whole = np.pad(table, ((0, 1), (0, 0)))[:count]
        return whole / np.array(binning, int), []
    return None, []


def describe(path: Path) -> Described:
    """Return what a header and the files beside it say."""
    header = Header(path)
    number = header.number
    count = count_of(header, "Number Of Files")
    trajectory = header.text("Scanning Trajectory", "ROUND").lower()
    others = {
        f"a {trajectory} trajectory": trajectory != "round",
        "several detector positions": number("Number Of Horizontal Offset Positions", 1) > 1,
    }
    refuse_unless_circle(header, others)
    near = header.length("Object to Source (mm)")
    far = header.length("Camera to Source (mm)")
    rows = number("Number Of Rows")
    way = -1 if header.text("Rotation Direction").upper() == "CW" else 1
    is_part = _PART.fullmatch(path.stem)
    shifts, findings = _shifts(header, count)
    return Described(
        prefix=path.stem if is_part else header.text("Filename Prefix", path.stem),
        angles=way * number("Rotation Step (deg)") * np.arange(count),
        source_origin=near,
        source_detector=far,
        pitch=header.length("Image Pixel Size (um)", "um") * far / near,
        frame=(rows, number("Number Of Columns")),
        may_lack_last="1172" in header.text("Scanner"),
        open_beam=number("Reference Intensity", 0),
        center_row=number("Optical Axis (line)", (rows - 1) / 2),
        roll=number("Image Rotation", 0),
        shifts=shifts,
        # The stage lifts the specimen, so the source sees ever lower parts of it.
        height=-number("Scanning position", unit="mm") if is_part else 0,
        findings=findings,
    )
