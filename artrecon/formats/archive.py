"""What the readers pass along: a file's named arrays, and the scan found among them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from posixpath import basename, dirname
from typing import Any

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.angle_files import angle_file
from artrecon.formats.findings import Finding
from artrecon.formats.sources import Source, in_memory
from artrecon.formats.units import unit_named

ANGLE_NAME = re.compile(r".*(angle|theta|omega|tilt).*|rot(ation)?|phi", re.IGNORECASE)
FLAT_NAME = re.compile(r"(.*[_\W])?(flat|white|open_?beam)(s|[_ -]?fields?)?([_\W\d].*)?", re.I)
DARK_NAME = re.compile(r"(.*[_\W])?dark(s|[_ -]?fields?)?([_\W\d].*)?", re.IGNORECASE)


@dataclass
class Archive:
    """The contents of a file or folder, by names such as ``exchange/data``.

    Attributes
    ----------
    kind : str
        The container, for people.
    attributes : dict
        Those of each group; the root's name is "".
    broken : dict
        For each link that leads nowhere, the message to give if it is needed.
    raw : bool
        Whether this container usually holds what a detector counted.
    is_inverted : bool
        Whether its frames need a half turn, after which the axis points up or to the left.
    about : dict
        What it says of any scan in it; see `Scan.about`.
    """

    path: Path
    kind: str
    arrays: dict[str, Source] = field(default_factory=dict)
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)
    broken: dict[str, str] = field(default_factory=dict)
    raw: bool = False
    column_major: bool = False
    is_inverted: bool = False
    layout: "ScanMetadata | None" = None
    """The scan, where opening it has said all that there is to know."""
    findings: list[Finding] = field(default_factory=list)
    about: dict[str, Any] = field(default_factory=dict)

    def lost(self, name: str) -> str:
        """Return what is wrong with a link on the way to `name`, or "" if nothing is."""
        on_the_way = (link for link in self.broken if f"{name}/".startswith(f"{link}/"))
        return next((self.broken[link] for link in on_the_way), "")

    def __contains__(self, name: str) -> bool:
        name = name.strip("/")
        return name in self.arrays or bool(self.lost(name))

    def __getitem__(self, name: str) -> Source:
        name = name.strip("/")
        if message := self.lost(name):
            raise InputError(message)
        if name not in self.arrays:
            raise InputError(
                f"{self.path} has no array '{name}'. It has: {self.listing(self.arrays)}."
            )
        return self.arrays[name]

    def get(self, *names: str) -> Source | None:
        """Return the first of these arrays that the file has, or claims to have."""
        return next((self[name] for name in names if name in self), None)

    def number(self, name: str) -> float | None:
        """Return a positive number stored as an array, if it is there."""
        source = self.arrays.get(name)
        value = float(source.whole().flat[0]) if source and 0 < source.size < 2**20 else 0
        return value if value > 0 else None

    def distinct(self, names: Iterable[str]) -> list[str]:
        """Keep the first name of each array."""
        first: dict[Any, str] = {}
        for name in names:
            first.setdefault(self.arrays[name].identity, name)
        return list(first.values())

    def beside(self, name: str, pattern: re.Pattern[str]) -> list[str]:
        """Return the other names in the group of `name` that match, broken links included."""
        return [
            other
            for other in [*self.arrays, *self.broken]
            if other != name
            and dirname(other) == dirname(name)
            and pattern.fullmatch(basename(other))
        ]

    def add_angle_file(self, path: Path) -> None:
        """Offer a text file that lies with the data as their angles; it fails only if used."""
        name = f"angles in {path.name}"
        try:
            self.arrays[name] = angle_file(path)
        except InputError as error:
            self.broken[name] = str(error)

    def listing(self, names: Iterable[str]) -> str:
        """Describe some arrays for a message, the largest first."""
        ordered = sorted(names, key=lambda name: -self.arrays[name].size)
        shown = [f"/{name} {self.arrays[name].shape}" for name in ordered[:12]]
        return ", ".join(shown + ["…"] * (len(ordered) > 12)) or "no arrays of numbers"


@dataclass
class ScanMetadata:
    """A scan as a file lays it out, before anything is inferred.

    Companions are names in the archive, so that a broken one matters only if it is used.

    Attributes
    ----------
    layout : str
        The convention that the file follows, for people.
    angles, flats, darks : list of str
        The candidates for each.
    image_key : ndarray or None
        For each frame: 0 for a projection, 1 for a flat, 2 for a dark; others are skipped.
    geometry : dict
        The fields of the geometry that the file states.
    raw : bool
        Whether the layout usually holds what a detector counted.
    mirrored, upside_down : bool
        Whether the detector is stored from right to left, and from bottom to top.
    axes : str or None
        Their stored order, where the layout gives it.
    exposures : ndarray or None
        For each frame, what its reading is in proportion to.
    flat_exposure : float or None
        That of flats in an array of their own, over the projections'.
    """

    layout: str
    data: str
    angles: list[str] = field(default_factory=list)
    angle_unit: str | None = None
    flats: list[str] = field(default_factory=list)
    darks: list[str] = field(default_factory=list)
    image_key: Array | None = None
    values: str | None = None
    geometry: dict[str, Any] = field(default_factory=dict)
    about: dict[str, Any] = field(default_factory=dict)
    raw: bool = False
    native: bool = False
    mirrored: bool = False
    upside_down: bool = False
    axes: str | None = None
    exposures: Array | None = None
    flat_exposure: float | None = None


def square_pixels(archive: Archive, *names: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return `Recording.geometry` and `.about` from the first of these pixel sizes there is."""
    for name in names:
        if size := archive.number(name):
            unit = unit_of(archive[name])
            return {"detector_spacing": size}, {"length_unit": unit} if unit else {}
    return {}, {}


def unit_of(source: Source) -> str | None:
    """Return an array's unit, under whichever spelling of the attribute."""
    units = (value for key, value in source.attributes.items() if key.lower() in ("unit", "units"))
    return next(map(str, units), None)


def archive_of(path: Path, kind: str, data: Source, *, raw: bool = False) -> Archive:
    """Return the archive of one array, with the pixel size that its attributes give."""
    archive = Archive(path, kind, {"data": data}, raw=raw)
    if size := data.attributes.get("pixel_size"):
        unit = {"units": data.attributes["length_unit"]}
        archive.arrays["detector_spacing"] = in_memory(size, attributes=unit)
    return archive


_KEV = {"ev": 1e-3, "kev": 1.0, "mev": 1e3, "j": 6.241509e15}


def propagation(archive: Archive, energies: list[str], distances: list[str]) -> dict[str, float]:
    """Return the first ``energy`` in keV and ``propagation_distance`` in metres that are stored."""
    about = {}
    for name in reversed(energies):
        if energy := archive.number(name):
            about["energy"] = energy * _KEV.get(str(unit_of(archive[name])).lower(), 1.0)
    for name in reversed(distances):
        if (distance := archive.number(name)) and (unit := unit_named(unit_of(archive[name]))):
            about["propagation_distance"] = distance * unit.metres
    return about
