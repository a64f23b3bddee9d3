"""TIFF sinograms and multi-page stacks."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.archive import Archive
from artrecon.formats.sources import Index, Raw, Source, decoding, in_memory, require_memory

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
class Pages(Source):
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
        try:
            pixels = file.pages[page].asarray()
        except ValueError as error:
            if "imagecodecs" not in str(error):
                raise
            from PIL import Image  # it has LZW and JPEG, for which tifffile needs a large package

            with Image.open(file.filehandle.path) as picture:
                picture.seek(page)
                pixels = np.asarray(picture)
        return pixels.reshape(self.shape[-2:])[index[-2:]].copy()


def describe_tiff(path: Path) -> Source:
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
        return Pages(shape=shape, chunks=(1, *shape[-2:])[-len(shape) :], **common)


def open_tiff(path: Path) -> Archive:
    """Open one TIFF file."""
    return Archive(path, "TIFF", {"data": describe_tiff(path)})
