"""Folders of projections: which files are the scan, and in what order."""

import re
from collections import defaultdict
from pathlib import Path

from artrecon.errors import InputError
from artrecon.formats import pictures, tiff
from artrecon.formats.archive import ANGLE_NAME, Archive, archive_of
from artrecon.formats.findings import Finding
from artrecon.formats.series import NUMBER, in_order
from artrecon.formats.sources import Source, decoding, joined_frames

_READERS = {
    **dict.fromkeys(tiff.SUFFIXES, tiff.describe_tiff),
    **dict.fromkeys(pictures.SUFFIXES, pictures.describe_picture),
    **dict.fromkeys(pictures.FITS_SUFFIXES, pictures.describe_fits),
}
IMAGE_SUFFIXES = tuple(_READERS)
_ROLES = {
    "darks": re.compile(r"dark|(?<![a-z])(dc|df|di)(?![a-z])"),
    "flats": re.compile(r"flat|white|bright|open_?beam|(?<![a-z])(ob|ff|io|refs?|refhst)(?![a-z])"),
}


def listed(folder: Path) -> list[Path]:
    """Return what a folder holds, by name, without hidden files."""
    with decoding(folder, "a folder"):
        return sorted(path for path in folder.iterdir() if path.name[0] != ".")


def _role(name: str, sample: str = "") -> str | None:
    """Whether a name is that of flats or darks, apart from words of the `sample`'s own name."""
    for word in re.findall("[a-z]{3,}", sample):
        name = name.replace(word, "", 1) if name.count(word) and name.strip("#_") != word else name
    return next((role for role, pattern in _ROLES.items() if pattern.search(name)), None)


def stacked(paths: list[Path], name: str) -> Source:
    """Join image files into one array of frames."""
    parts = [_READERS[path.suffix.lower()](path) for path in paths]
    if len(parts) == 1:
        return parts[0]
    frame = parts[0].shape[-2:]
    for path, part in zip(paths, parts, strict=True):
        if part.shape[-2:] != frame or len(part.shape) > 3:
            raise InputError(
                f"{path} has shape {part.shape}, but the images of the series are {frame}. Move"
                " files that are not part of the scan out of the folder."
            )
    return joined_frames(parts, name)


def _series(folder: Path) -> dict[str, list[Path]]:
    """A folder's images, grouped by their kind and their names without the numbers."""
    series = defaultdict(list)
    for path in listed(folder):
        if reader := _READERS.get(path.suffix.lower()):
            series[NUMBER.sub("#", path.stem.lower()), reader].append(path)
    # Pictures beside TIFF or FITS files are previews of them.
    exact = any(
        reader is not pictures.describe_picture and len(paths) > 2
        for (_, reader), paths in series.items()
    )
    return {
        name: paths
        for (name, reader), paths in series.items()
        if not (exact and reader is pictures.describe_picture)
    }


def _projections(folder: Path, own: dict[str, list[Path]]) -> tuple[str, list[Path]]:
    """The main series, taken out of the folder's `own` or else from its one folder of them."""
    main = max(own, key=lambda n: (len(own[n]) > 2 and not _role(n), len(own[n])), default=None)
    if main is not None and len(own[main]) > 2 and not _role(main):
        return main, own.pop(main)
    inner = {
        one: _series(one) for one in listed(folder) if one.is_dir() and not _role(one.name.lower())
    }
    inner = {
        one: found
        for one, found in inner.items()
        if any(len(paths) > 2 for paths in found.values())
    }
    if len(inner) > 1:
        names = ", ".join(one.name for one in inner)
        raise InputError(
            f"{folder} has several folders of images: {names}. Name the one with the projections."
        )
    for one, found in inner.items():
        main, paths = _projections(one, found)
        own |= {f"{name}/": others for name, others in found.items()}
        return main, paths
    if main is None or (_role(main) and len(own[main]) <= 2):
        raise InputError(
            f"The folder {folder} holds no .tif, .png, .jpg or .fits files of projections; name a"
            " file, or the folder that has them."
        )
    return main, own.pop(main)


def open_folder(folder: Path, *, references: bool = False) -> Archive:
    """Open a folder's main numbered series, with the flats, darks and angles that lie by it.

    A folder of `references` is all flats, or all darks, whatever its files are called.
    """
    own = _series(folder)
    others = defaultdict[str | None, list[Path]](list)
    if references and len({_role(name) for name in own}) == 1:
        return archive_of(
            folder,
            "folder",
            stacked([p for name in own for p in in_order(own[name]).paths], str(folder)),
        )
    main, paths = _projections(folder, own)
    series = in_order(paths)
    data = stacked(series.paths, str(folder))
    data.attributes["gap"] = series.gap
    kind = "TIFF" if paths[0].suffix.lower() in tiff.SUFFIXES else paths[0].suffix[1:].upper()
    archive = archive_of(folder, f"folder of {kind} files", data, raw=True)
    span = f"{series.paths[0].name} to {series.paths[-1].name}"
    archive.findings += [Finding("order of the files", span, series.order)] * (len(paths) > 1)
    if paths[0].suffix.lower() in pictures.FITS_SUFFIXES:
        reason = "FITS leaves it to the camera; if it is the bottom, the volume is a mirror image"
        archive.findings.append(Finding("first row", "the top of a frame", reason))
    if series.angles is not None and len(series.angles) == data.shape[0]:
        data.attributes["angles in names"] = series.angles
    for name, found in own.items():
        others[_role(name, main)] += in_order(found).paths
    for path in dict.fromkeys([*listed(folder), *listed(paths[0].parent)]):
        if path.is_dir() and (role := _role(path.name.lower())):
            others[role] += [
                one for found in _series(path).values() for one in in_order(found).paths
            ]
        elif path.suffix.lower() in (".txt", ".csv") and ANGLE_NAME.fullmatch(path.stem):
            archive.add_angle_file(path)
    if strays := others.pop(None, []):
        if len(strays) > max(2, len(paths) / 4):
            raise InputError(
                f"{folder} holds more than one series, such as {paths[0].name} and"
                f" {strays[0].name}. Keep one scan in a folder, named alike, with flat or dark in"
                " the names of those frames."
            )
        names = ", ".join(path.name for path in strays[:3]) + ", …" * (len(strays) > 3)
        archive.findings.append(Finding("not projections", names, "they are outside the series"))
    archive.arrays |= {
        str(role): stacked(found, str(role)) for role, found in others.items() if found
    }
    return archive
