"""What the makers' headers share: how they are written, and what they say."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.archive import Archive, ScanMetadata
from artrecon.formats.folders import listed
from artrecon.formats.sources import decoding, in_memory
from artrecon.formats.text import decode


def text_of(path: Path) -> str:
    """Return a file's text, in whatever encoding it has."""
    with decoding(path, "text"):
        return decode(path.read_bytes())


class Header:
    """A file of ``key=value`` lines in ``[sections]``, in any letter case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values = dict[str, str]()
        section = ""
        for line in text_of(path).splitlines():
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
class Described:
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


def table_in(paths: list[Path], columns: int) -> Array | None:
    """The first columns of the lines of numbers in the first of these files, past any headings."""
    for path in paths[:1]:
        rows = []
        for line in text_of(path).splitlines():
            with suppress(ValueError):
                words = re.split(r"[\s:;]+|,(?=\s)|,(?=.*\.)", line.strip())
                numbers = [float(word.replace(",", ".")) for word in filter(None, words)]
                rows += [numbers[:columns]] * (len(numbers) >= columns)
        return np.array(rows).reshape(-1, columns)
    return None


def beside(path: Path, *endings: str) -> list[Path]:
    """The files with these endings, the header's namesake first."""
    found = [one for one in listed(path.parent) if one.name.lower().endswith(endings)]
    return sorted(found, key=lambda one: not one.stem.startswith(path.stem))


def count_of(header: Header, key: str) -> int:
    """Return the number of projections that a line gives."""
    if not 1 <= (count := header.number(key)) <= 200_000 or count % 1:
        raise InputError(f"{header.path} gives {count:g} projections; restore its line {key}.")
    return int(count)


def require_circle(header: Header, is_circle: bool) -> None:
    """Refuse a scan that is no upright circle."""
    if not is_circle:
        raise InputError(
            f"{header.path} describes a spiral, a tilted axis, or several detector positions."
            " Only upright, round scans with one position are read; give others by --vectors."
        )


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
