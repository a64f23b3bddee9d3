"""TIFF sinograms, multi-page stacks, and folders of projections."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.errors import InputError
from artrecon.scans.formats.archive import ANGLE_NAME, DARK_NAME, FLAT_NAME, Archive
from artrecon.scans.sources import Array, Index, Raw, Source, decoding, in_memory, require_memory
from artrecon.scans.text import read_numbers

SUFFIXES = (".tif", ".tiff")


class _Complaints(logging.Handler):
    """tifffile logs a broken chain of pages and goes on with fewer; that must not pass."""

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if re.search(r"invalid (page )?offset|corrupted|invalid circular", message):
            raise ValueError(message)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import tifffile

    logger, complaints = logging.getLogger("tifffile"), _Complaints()
    logger.addHandler(complaints)
    try:
        with decoding(path, "TIFF"), tifffile.TiffFile(path) as file:
            yield file
    finally:
        logger.removeHandler(complaints)


@dataclass(eq=False, kw_only=True)
class _Pages(Source):
    """Images of one shape: the pages of one file, or one file each."""

    def read(self, index: Index) -> Array:
        require_memory(f"One image of {self.name}", self.shape[-2] * self.shape[-1] * 8)
        numbers = range(self.shape[0])[index[0]] if len(index) == 3 else [0]
        if len(self.files) == 1:
            with _opened(self.files[0]) as file:
                parts = [self._part(file, number, index) for number in numbers]
        else:
            parts = []
            for number in numbers:
                with _opened(self.files[number]) as file:
                    parts.append(self._part(file, 0, index))
        return np.stack(parts) if len(index) == 3 else parts[0]

    def _part(self, file: Any, page: int, index: Index) -> Array:
        return file.pages[page].asarray().reshape(self.shape[-2:])[index[-2:]].copy()


def _inspect(path: Path) -> Source:
    """Describe one file's images, refusing mixed, coloured or cut-off ones."""
    with _opened(path) as file:
        pages, size = list(file.pages), path.stat().st_size
        if any(max(np.add(page.dataoffsets, page.databytecounts)) > size for page in pages):
            raise ValueError("an image runs past the end of the file")
        series, first = file.series[0], pages[0]
        common = {"name": path.name, "dtype": first.dtype, "files": (path.absolute(),)}
        shape = series.shape if len(file.series) == 1 else (len(pages), *first.shape)
        if len({(page.shape, page.dtype) for page in pages}) > 1:
            raise InputError(
                f"The pages of {path} differ in size or type; a stack needs them alike."
            )
        # tifffile itself stores a stack as "colour" if it happens to have 3 or 4 frames.
        if first.samplesperpixel > 1 and (first.planarconfig == 1 or len(pages) > 1):
            raise InputError(f"{path} is a colour image; save the readings as one grey channel.")
        if len(shape) > 3:
            shape = (*(length for length in shape[:-2] if length > 1), *shape[-2:])
        if len(file.series) == 1 and series.dataoffset is not None:
            common["dtype"] = first.dtype.newbyteorder(file.byteorder)
            return Raw(shape=shape, offset=series.dataoffset, **common)
        if len(shape) > 2 and (len(shape) > 3 or shape[0] != len(pages)):
            return in_memory(series.asarray(), path.name, files=common["files"])
        return _Pages(shape=shape, chunks=(1, *shape[-2:])[-len(shape) :], **common)


def open_tiff(path: Path) -> Archive:
    """Open one TIFF file."""
    return Archive(path, "TIFF", {"data": _inspect(path)})


def natural_order(path: Path) -> list[Any]:
    """Return a sort key that puts 2 before 10."""
    parts = re.split(r"(\d+)", path.name.lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _gap(paths: list[Path]) -> str:
    """Say where a series that counts in even steps skips a file, if it does."""
    keys = [natural_order(path) for path in paths]
    varying = [field for field in zip(*keys, strict=False) if len(set(field)) > 1]
    if len(varying) != 1 or not isinstance(varying[0][0], int):
        return ""
    steps = np.diff(varying[0])
    odd = np.flatnonzero(steps >= 2 * steps.min())
    if not 0 < len(odd) < len(steps) / 2:
        return ""
    return f"between {paths[odd[0]].name} and {paths[odd[0] + 1].name}"


def _series(paths: list[Path], name: str) -> Source:
    images = [_inspect(path) for path in paths]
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
    series = _Pages(name=name, shape=(len(paths), *frame), dtype=dtype, files=files)
    series.chunks, series.attributes["gap"] = (1, *frame), _gap(paths)
    return series


def _listed(folder: Path) -> list[Path]:
    with decoding(folder, "a folder"):
        return sorted((p for p in folder.iterdir() if p.name[0] != "."), key=natural_order)


def _images(folder: Path) -> list[Path]:
    return [path for path in _listed(folder) if path.suffix.lower() in SUFFIXES]


def open_folder(folder: Path) -> Archive:
    """Open a folder of images, setting apart those that are named as flats and darks."""
    archive, images = Archive(folder, "folder of TIFF files", raw=True), _images(folder)
    if not images:
        raise InputError(f"The folder {folder} holds no .tif or .tiff files; name a file instead.")
    for role, pattern in (("darks", DARK_NAME), ("flats", FLAT_NAME)):
        named = [path for path in images if pattern.fullmatch(path.stem)]
        if len(named) == len(images):
            named = []  # the word belongs to the sample's name, or this is a folder of flats
        images = [path for path in images if path not in named]
        for inner in _listed(folder):
            named += _images(inner) if inner.is_dir() and pattern.fullmatch(inner.name) else []
        if named:
            archive.arrays[role] = _series(named, role)
    archive.arrays["data"] = _series(images, str(folder))
    for path in _listed(folder):
        if path.suffix.lower() in (".txt", ".csv") and ANGLE_NAME.fullmatch(path.stem):
            add_angle_file(archive, path)
    return archive


def add_angle_file(archive: Archive, path: Path) -> None:
    """Offer a text file that lies with the data as their angles; it fails only if it is used."""
    name = f"angles in {path.name}"
    try:
        values, unit = read_numbers(path)
    except InputError as error:
        archive.broken[name] = str(error)
    else:
        unit = unit or ("degrees" if path.suffix.endswith("tlt") else "")
        about: dict[str, Any] = {"attributes": {"units": unit}, "files": (path.absolute(),)}
        archive.arrays[name] = in_memory(values, path.name, **about)
