"""What the makers' headers share: how they are written, and what they say."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.archive import Archive, ScanMetadata
from artrecon.formats.findings import Finding
from artrecon.formats.folders import listed
from artrecon.formats.sources import decoding, in_memory
from artrecon.formats.text import decode
from artrecon.formats.units import length_in

MOST_TILT = 1
"""Degrees by which the axis may tilt towards the source, and still pass for upright."""

_REMARK = re.compile(r"\s*($|#(?![A-Z0/]+[!?]?[\t,;]))")
"""An empty line or a comment, but not a row that begins with a spreadsheet's error, as #N/A."""


def text_of(path: Path) -> str:
    """Return a file's text, in whatever encoding it has."""
    with decoding(path, "text"):
        return decode(path.read_bytes())


def plain(text: str) -> str:
    """Return text with plain digits, signs and spaces. A file's name must not go through this."""
    return normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")


class Header:
    """A file of ``key=value`` lines in ``[sections]``, in any letter case."""

    separator = "="

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values = dict[str, str]()
        for section, key, value in self.entries(text_of(path)):
            for name in (key, f"{section}/{key}"):
                self.values.setdefault(" ".join(name.lower().split()), value.strip().strip('"'))

    def entries(self, text: str) -> Iterator[tuple[str, str, str]]:
        """Yield the section, the key and the value of each entry."""
        section = ""
        for line in text.splitlines():
            key, separator, value = (part.strip() for part in line.partition(self.separator))
            if separator:
                yield section, key, re.sub(r"\s+[#;]\s.*", "", value)
            elif key.startswith("["):
                section = key.strip("[] ")

    def text(self, key: str, default: str = "") -> str:
        """Return a value, by its key or by ``section/key``."""
        return self.values.get(key.lower(), default)

    def number(self, key: str, default: float | None = None, unit: str | None = None) -> float:
        """Return a number; without a default it must be there.

        A length is returned in `unit`, which is also its own unless the value names another.
        """
        text = plain(self.text(key)).replace(",", ".")
        with suppress(ValueError, InputError):
            if np.isfinite(value := length_in(text, unit, key) if unit else float(text)):
                return value
        if default is None or text:
            raise InputError(f"{self.path} does not give {key} as a number; restore that line.")
        return default

    def length(self, key: str, unit: str = "mm", default: float | None = None) -> float:
        """Return a positive length in millimetres, from one that is stated in `unit`."""
        if not (value := self.number(key, default, unit)) > 0:
            raise InputError(f"{self.path} gives {key} as {value:g}; restore that line.")
        return length_in(f"{value}{unit}", "mm", key)


@dataclass(kw_only=True)
class Described:
    """What a header says, in millimetres, degrees and pixels.

    Attributes
    ----------
    prefix : str or None
        What the frames' names begin with; None for anything.
    frame : tuple or None
        Rows and columns, if they are stated.
    may_lack_last : bool
        Whether the scanner may have counted a frame that it did not write.
    center, center_row : float or None
        The cell of the axis, and the row that is level with the source.
    off_middle : tuple
        The same two, where they are stated as cells from the detector's middle.
    roll : float
        The angle by which the axis leans on the detector, of either sign.
    references : dict
        What the names of the "flats" and of the "darks" begin with.
    height : float
        Of the source, for a part of a connected scan.
    """

    prefix: str | None
    angles: Array
    source_origin: float
    source_detector: float
    pitch: float
    row_pitch: float | None = None
    frame: tuple[float, float] | None = None
    may_lack_last: bool = False
    open_beam: float = 0
    center: float | None = None
    center_row: float | None = None
    off_middle: tuple[float, float] = (0, 0)
    roll: float = 0
    shifts: Array | None = None
    folder: str = ""
    references: dict[str, str] = field(default_factory=dict)
    height: float = 0
    findings: list[Finding] = field(default_factory=list)


def _numbers(line: str) -> Array:
    """A line's entries, with NaN for each that is no number. A comma may mark their decimals."""
    has_decimal_commas = "." not in line and ", " not in line and re.search(r"\d[\s:;]+\S", line)
    marks = "[\t;]" if has_decimal_commas else "[\t;,]"
    text = line.replace('"', "").strip(" ")
    words = re.split(marks if re.search(marks, text) else " *: *| +", text)
    numbers = np.full(len(words), np.nan)
    for place, word in enumerate(words):
        with suppress(ValueError):
            numbers[place] = float(word.replace(",", ".").rstrip(":"))
    return numbers


def table_in(path: Path, *columns: int) -> Array:
    """Return some columns of a file's longest run of lines that have numbers in them."""
    lines = [line for line in plain(text_of(path)).splitlines() if not _REMARK.match(line)]
    rows = [_numbers(line) for line in lines]

    def is_whole(place: int) -> bool:
        row = rows[place]
        return len(row) > max(columns) and bool(np.isfinite(row[list(columns)]).all())

    runs = (list(run) for whole, run in groupby(range(len(rows)), is_whole) if whole)
    run = max(runs, key=len, default=[])
    # To pass over a damaged line would give every view its neighbour's numbers.
    before = rows[run[0] - 1] if run and run[0] else np.zeros(0)
    if np.isfinite(before).any() and len(before) == len(rows[run[0]]):
        raise InputError(
            f"{path} lacks a number in its line '{lines[run[0] - 1].strip()}'. Copy it again, or"
            " move it away to do without it."
        )
    return np.array([rows[place][list(columns)] for place in run]).reshape(-1, len(columns))


def words_in(path: Path) -> Iterator[list[str]]:
    """Yield the entries of each line of a table in lower case, among which are its headings."""
    for line in plain(text_of(path)).lower().splitlines():
        words = re.split(r"\s*[\t,;]\s*", line.strip())
        yield words if len(words) > 1 else line.split()


def no_angles_in(path: Path) -> InputError:
    """Return the refusal of a table beside a header that lacks its angles."""
    return InputError(
        f"{path} has no column of angles. Copy it again, or move it away to use the header's even"
        " steps."
    )


def listed_angles(path: Path, angles: Array, count: int) -> Array:
    """Return the angles of a table beside a header, which may repeat the first view at its end."""
    if len(angles) not in (count, count + 1):
        raise InputError(
            f"{path} lists {len(angles)} angles, but its header describes {count} projections."
            " Copy it again, or move it away to use the header's even steps."
        )
    return angles[:count]


def beside(path: Path, *endings: str) -> list[Path]:
    """The files with these endings, the header's namesake first."""
    found = [one for one in listed(path.parent) if one.name.lower().endswith(endings)]
    return sorted(found, key=lambda one: not one.stem.startswith(path.stem))


def count_of(header: Header, key: str) -> int:
    """Return the number of projections that a line gives."""
    if not 1 <= (count := header.number(key)) <= 200_000 or count % 1:
        raise InputError(f"{header.path} gives {count:g} projections; restore its line {key}.")
    return int(count)


def refuse_unless_circle(header: Header, others: dict[str, Any]) -> None:
    """Refuse a scan by the name of the first of these other kinds that it is."""
    for kind in filter(others.get, others):
        raise InputError(
            f"{header.path} describes {kind}, and only upright, round scans are read from a header."
            " Copy its frames to a folder of their own, and give the geometry by --vectors."
        )


def cone_archive(archive: Archive, maker: str, angles: Array, geometry: dict[str, Any]) -> Archive:
    """Add the angles and the geometry to the archive of a scanner's frames."""
    archive.arrays["angles"] = in_memory(angles, "the header", attributes={"units": "degrees"})
    about = {"length_unit": "mm", "center_is_estimate": True}
    flats, darks = ([role] * (role in archive.arrays) for role in ("flats", "darks"))
    data = next(iter(archive.arrays))
    archive.layout = ScanMetadata(
        maker, data, ["angles"], flats=flats, darks=darks, geometry=geometry, about=about, raw=True
    )
    archive.layout.axes = "view,slice,detector"
    return archive
