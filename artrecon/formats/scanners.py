"""Laboratory scanners' folders: Nikon, Bruker SkyScan and Waygate phoenix.

A header gives the distances and the angles. Makers and readers disagree on signs, so the direction
of rotation and the place of the axis are left to the data.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import dropwhile
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.archive import Archive, ScanMetadata, archive_of
from artrecon.formats.folders import IMAGE_SUFFIXES, listed, stacked
from artrecon.formats.sources import decoding, in_memory
from artrecon.formats.text import decode


def _text(path: Path) -> str:
    with decoding(path, "text"):
        return decode(path.read_bytes())


class Header:
    """A file of ``key=value`` lines in ``[sections]``, in any letter case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values = dict[str, str]()
        section = ""
        for line in _text(path).splitlines():
            key, equals, value = (part.strip() for part in line.partition("="))
            if equals:
                for name in (key, f"{section}/{key}"):
                    self.values.setdefault(" ".join(name.lower().split()), value.strip('"'))
            elif key.startswith("["):
                section = key.strip("[] ")

    def text(self, key: str, default: str = "") -> str:
        """Return a value, by its key or by ``section/key``."""
        return self.values.get(key.lower(), default)

    def number(self, key: str, default: float | None = None) -> float:
        """Return a number; without a default it must be there."""
        with suppress(ValueError):
            if np.isfinite(value := float(self.text(key).replace(",", "."))):
                return value
        if default is None or self.text(key):
            raise InputError(f"{self.path} does not give {key} as a number; restore that line.")
        return default


@dataclass
class _Described:
    """What a header says, in millimetres, degrees and pixels."""

    maker: str
    prefix: str
    angles: Array
    frame: tuple[float, float]
    source_origin: float
    source_detector: float
    pitch: float
    open_beam: float
    geometry: dict[str, Any] = field(default_factory=dict)
    shifts: Array | None = None
    folder: str = ""


def _table(paths: list[Path], columns: int) -> Array | None:
    """The first columns of the lines of numbers in the first of these files, past any headings."""
    for path in paths[:1]:
        rows = []
        for line in _text(path).splitlines():
            with suppress(ValueError):
                words = re.split(r"[\s:;]+|,(?=\s)|,(?=.*\.)", line.strip())
                numbers = [float(word.replace(",", ".")) for word in filter(None, words)]
                rows += [numbers[:columns]] * (len(numbers) >= columns)
        return np.array(rows).reshape(-1, columns)
    return None


def _beside(path: Path, *endings: str) -> list[Path]:
    """The files with these endings, the header's namesake first."""
    found = [one for one in listed(path.parent) if one.name.lower().endswith(endings)]
    return sorted(found, key=lambda one: not one.stem.startswith(path.stem))


def _count(header: Header, key: str) -> int:
    if not 1 <= (count := header.number(key)) <= 200_000 or count % 1:
        raise InputError(f"{header.path} gives {count:g} projections; restore its line {key}.")
    return int(count)


def _require_circle(header: Header, is_circle: bool) -> None:
    if not is_circle:
        raise InputError(
            f"{header.path} describes a spiral, a tilted axis, or several detector positions."
            " Only upright, round scans with one position are read; give others by --vectors."
        )


def _nikon(header: Header) -> _Described:
    number = header.number
    count = _count(header, "Projections")
    _require_circle(header, abs(number("ObjectTilt", 0)) < 1)
    angles = number("InitialAngle", 0) + number("AngularStep", 360 / count) * np.arange(count)
    table = _table(_beside(header.path, ".ang", "_ctdata.txt"), 2)
    if table is not None and len(table) in (count, count + 1):
        angles = table[:count, 1]
    frame = (number("DetectorPixelsY"), number("DetectorPixelsX"))
    pitch = number("DetectorPixelSizeX")
    return _Described(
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


def _skyscan(header: Header) -> _Described:
    number = header.number
    count = _count(header, "Number Of Files")
    is_round = header.text("Scanning Trajectory", "ROUND").upper() == "ROUND"
    _require_circle(header, is_round and number("Number Of Horizontal Offset Positions", 1) <= 1)
    near = number("Object to Source (mm)")
    far = number("Camera to Source (mm)")
    frame = number("Number Of Rows"), number("Number Of Columns")
    table = _table(_beside(header.path, "_ts.csv"), 3)
    # Shifts are in the camera's own pixels.
    binning = re.findall(r"[1-9]\d?", header.text("Camera binning"))[:2] or ["1"]
    way = -1 if header.text("Rotation Direction").upper() == "CW" else 1
    return _Described(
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


def _phoenix(header: Header) -> _Described:
    number = header.number
    count = _count(header, "CT/NumberImages")
    _require_circle(
        header, abs(number("Geometry/Tilt", 0)) < 1 and not number("Trajectory/Active", 0)
    )
    near = number("FOD")
    far = number("FDD")
    frame = (number("Image/DimY"), number("Image/DimX"))
    angles = np.arange(count) * number("RotationSector", 360) / count
    for path in _beside(header.path, ".pcp")[:1]:
        lines = dropwhile(lambda line: "rotpos" not in line, _text(path).lower().splitlines())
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
    return _Described("phoenix", header.path.stem, angles, frame, near, far, pitch, beam, middle)


_MAKERS: dict[str, Callable[[Header], _Described]] = {
    ".xtekct": _nikon,
    ".log": _skyscan,
    ".pca": _phoenix,
}


def header_of(path: Path) -> Path | None:
    """Return `path` if it is a scanner's header, or the one header in that folder."""
    found = [
        one
        for one in (listed(path) if path.is_dir() else [path])
        if one.suffix.lower() in (*_MAKERS, ".txrm") and not one.stem.lower().endswith("_rec")
        if one.suffix.lower() != ".log" or "object to source" in _text(one).lower()
    ]
    # Nikon's software leaves a copy of the header when it reconstructs.
    found = [one for one in found if not one.stem.lower().endswith("_recon")] or found
    if len(found) > 1:
        names = ", ".join(one.name for one in found)
        raise InputError(f"{path} holds several scans' headers: {names}. Name one of them.")
    return found[0] if found else None


def _projections(path: Path, scan: _Described) -> list[Path]:
    """The files that are named by the prefix and a number, in order, without one at 360°."""
    count = len(scan.angles)
    numbered = {}
    folder = path.parent / scan.folder if (path.parent / scan.folder).is_dir() else path.parent
    for prefix in (scan.prefix, path.stem):
        pattern = re.compile(re.escape(prefix) + r"[-_~ .]?(\d{3,})", re.IGNORECASE)
        for one in listed(folder):
            if one.suffix.lower() in IMAGE_SUFFIXES and (match := pattern.fullmatch(one.stem)):
                numbered[int(match[1])] = one
    numbers = sorted(numbered)[:count]
    if len(numbered) not in (count, count + 1) or numbers[-1] - numbers[0] >= count:
        raise InputError(
            f"{path} describes {count} projections in a row, but its folder has {len(numbered)}"
            f" named like {scan.prefix}0001.tif. Copy the whole scan again."
        )
    return [numbered[number] for number in numbers]


def cone_archive(archive: Archive, maker: str, angles: Array, geometry: dict[str, Any]) -> Archive:
    """Add the angles and the geometry to the archive of a scanner's frames."""
    archive.arrays["angles"] = in_memory(angles, "the header", attributes={"units": "degrees"})
    about = {"length_unit": "mm", "center_is_estimate": True}
    flats = ["flats"] * ("flats" in archive.arrays)
    data = next(iter(archive.arrays))
    archive.layout = ScanMetadata(
        maker, data, ["angles"], flats=flats, geometry=geometry, about=about, raw=True
    )
    archive.layout.axes = "view,slice,detector"
    return archive


def open_scanner(path: Path) -> Archive:
    """Open the scan that a header describes."""
    scan = _MAKERS[path.suffix.lower()](Header(path))
    data = stacked(_projections(path, scan), str(path.parent))
    if data.shape[-2:] != scan.frame:
        raise InputError(
            f"{path} describes frames of {scan.frame[0]:g} × {scan.frame[1]:g} pixels, but the"
            f" images have {data.shape[-2]} × {data.shape[-1]}. Use those that the scanner wrote."
        )
    archive = archive_of(path, "scanner's folder", data, raw=True)
    if scan.open_beam > 0:
        level = np.broadcast_to(np.float32(scan.open_beam), (1, *data.shape[-2:]))
        archive.arrays["flats"] = in_memory(level, "the header's white level")
    if scan.shifts is not None:
        archive.about["view_shifts"] = scan.shifts
    geometry = scan.geometry | {"kind": "cone", "detector_spacing": scan.pitch}
    geometry |= {"source_origin": scan.source_origin, "source_detector": scan.source_detector}
    return cone_archive(archive, scan.maker, scan.angles, geometry)
