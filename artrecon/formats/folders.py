"""Folders of TIFF projections: which files are the scan, and in what order."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.errors import InputError
from artrecon.formats.archive import ANGLE_NAME, Archive
from artrecon.formats.findings import Finding
from artrecon.formats.sources import Source, decoding
from artrecon.formats.tiff import SUFFIXES, Pages, describe_tiff

_NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?)")
_ROLES = {
    "darks": re.compile(r"dark|(?<![a-z])(dc|df|di)(?![a-z])"),
    "flats": re.compile(r"flat|white|bright|open_?beam|(?<![a-z])(ob|ff|io|refs?|refhst)(?![a-z])"),
}


def _fields(paths: list[Path]) -> list[list[Any]]:
    """The numbers in each name of one series; a dash in all of them is no minus sign."""
    columns: list[Any] = []
    for words in zip(*(_NUMBER.findall(path.stem) for path in paths), strict=True):
        values = [float(word) for word in words]
        if len(set(values)) < len(set(words)):  # 1.1 and 1.10 are not decimals
            columns.append([tuple(map(int, re.findall(r"\d+", word))) for word in words])
        else:
            columns.append(np.abs(values).tolist() if all(w[0] == "-" for w in words) else values)
    return [[column[place] for column in columns] for place in range(len(paths))]


def _in_order(paths: list[Path]) -> list[Path]:
    return [path for _, path in sorted(zip(_fields(paths), paths, strict=True))]


def _gap(paths: list[Path]) -> str:
    """Say where a series that counts in even steps skips a file, if it does."""
    varying = [column for column in zip(*_fields(paths), strict=True) if len(set(column)) > 1]
    if len(varying) != 1 or not isinstance(varying[0][0], float):
        return ""
    steps = np.diff(varying[0])
    odd = np.flatnonzero(steps > 1.9 * np.median(steps))
    return f"between {paths[odd[0]].name} and {paths[odd[0] + 1].name}" if len(odd) else ""


def _stacked(paths: list[Path], name: str) -> Source:
    images = [describe_tiff(path) for path in paths]
    if len(images) == 1:
        return images[0]
    frame = images[0].shape[-2:]
    for path, image in zip(paths, images, strict=True):
        if image.shape[-2:] != frame or image.size != frame[0] * frame[1]:
            raise InputError(
                f"{path} has shape {image.shape}, but each file of the series must be one image"
                f" of {frame}. Move files that are not part of the scan out of the folder."
            )
    dtype = np.result_type(*{image.dtype for image in images})
    files = tuple(path.absolute() for path in paths)
    return Pages(
        name=name, shape=(len(paths), *frame), dtype=dtype, chunks=(1, *frame), files=files
    )


def _listed(folder: Path) -> list[Path]:
    with decoding(folder, "a folder"):
        return sorted(path for path in folder.iterdir() if path.name[0] != ".")


def _series(folder: Path) -> dict[str, list[Path]]:
    """A folder's images, grouped by their names without the numbers."""
    series = defaultdict(list)
    for path in _listed(folder):
        if path.suffix.lower() in SUFFIXES:
            series[_NUMBER.sub("#", path.stem.lower())].append(path)
    return {name: _in_order(paths) for name, paths in series.items()}


def _role(name: str, sample: str = "") -> str | None:
    """Whether a name is that of flats or darks, apart from words of the `sample`'s own name."""
    for word in re.findall("[a-z]{3,}", sample):
        name = name.replace(word, "", 1) if name.count(word) and name.strip("#_") != word else name
    return next((role for role, pattern in _ROLES.items() if pattern.search(name)), None)


def _way_in(folder: Path) -> str:
    """Say what to name instead of a folder that has no images of its own."""
    inner = {
        _role(one.name.lower()): one for one in _listed(folder) if one.is_dir() and _series(one)
    }
    if None not in inner:
        return "name a file instead"
    flags = "".join(f" --{role} {path}" for role, path in inner.items() if role)
    return f"name the folder of projections, such as {inner[None]}{flags}"


def open_folder(folder: Path) -> Archive:
    """Open a folder's main numbered series, with the flats, darks and angles that lie by it."""
    archive, series = Archive(folder, "folder of TIFF files", raw=True), _series(folder)
    if not series:
        raise InputError(f"The folder {folder} holds no .tif or .tiff files; {_way_in(folder)}.")
    main = max(series, key=lambda n: (len(series[n]) > 2 and not _role(n), len(series[n])))
    projections, others = series.pop(main), defaultdict[str | None, list[Path]](list)
    for name, paths in series.items():
        others[_role(name, main)] += paths
    for path in _listed(folder):
        if path.is_dir() and (role := _role(path.name.lower())):
            others[role] += [one for paths in _series(path).values() for one in paths]
        elif path.suffix.lower() in (".txt", ".csv") and ANGLE_NAME.fullmatch(path.stem):
            archive.add_angle_file(path)
    if strays := others.pop(None, []):
        if len(strays) > max(2, len(projections) / 4):
            raise InputError(
                f"{folder} holds more than one series, such as {projections[0].name} and"
                f" {strays[0].name}. Keep one scan in a folder, named alike, with flat or dark in"
                " the names of those frames."
            )
        names = ", ".join(path.name for path in strays[:3]) + ", …" * (len(strays) > 3)
        archive.findings.append(Finding("not projections", names, "they are outside the series"))
    archive.arrays |= {
        str(role): _stacked(paths, str(role)) for role, paths in others.items() if paths
    }
    archive.arrays["data"] = _stacked(projections, str(folder))
    archive.arrays["data"].attributes["gap"] = _gap(projections)
    return archive
