"""TIFF sinograms and multi-page stacks."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.archive import Archive, archive_of
from artrecon.formats.pictures import grey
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

    logger = logging.getLogger("tifffile")
    complaints = _Complaints()
    logger.addHandler(complaints)
    try:
        # Each file of an OME series describes them all, and must be read for its own pages.
        with (
            decoding(path, "TIFF"),
            tifffile.TiffFile(path, is_ome=False, is_mmstack=False) as file,
        ):
            yield file
    finally:
        logger.removeHandler(complaints)


@dataclass(eq=False, kw_only=True)
class Pages(Source):
    """Some pages of one file, all of one shape."""

    numbers: list[int]

    def read(self, index: Index) -> Array:
        require_memory(f"One image of {self.name}", self.shape[-2] * self.shape[-1] * 8)
        parts = []
        with _opened(self.files[0]) as file:
            for number in self.numbers[index[0]] if len(index) == 3 else self.numbers:
                page = file.pages[number]
                pixels = page.asarray()
                if page.samplesperpixel > 1:
                    pixels = grey(np.moveaxis(pixels, page.axes.index("S"), -1), self.files[0])
                parts.append(pixels.reshape(self.shape[-2:])[index[-2:]].copy())
        return np.stack(parts) if len(index) == 3 else parts[0]


def _ome_pixels(description: str) -> dict[str, str]:
    """The attributes of the first image's ``Pixels``, if a description is OME-XML."""
    if not description.rstrip().endswith("OME>"):
        return {}
    pixels = ElementTree.fromstring(description).find("{*}Image/{*}Pixels")
    return {} if pixels is None else pixels.attrib


def _pixel_size(file: Any) -> dict[str, Any]:
    """The width of a pixel and its unit, where ImageJ or OME calibrated them."""
    first = file.pages.first
    imagej = file.imagej_metadata or {}
    if (ome := _ome_pixels(first.description)).get("PhysicalSizeX"):
        unit = ome.get("PhysicalSizeXUnit", "µm")  # the schema's default
        return {"pixel_size": float(ome["PhysicalSizeX"]), "length_unit": unit}
    unit_name = str(imagej.get("unit", "pixel")).replace("\\u00B5", "µ").replace("micron", "µm")
    if unit_name.startswith("pixel") or not first.resolution[0] > 0:
        return {}
    return {"pixel_size": 1 / first.resolution[0], "length_unit": unit_name}


def describe_tiff(path: Path) -> Source:
    """Describe one file's images without its thumbnail, refusing mixed or cut-off ones."""
    with _opened(path) as file:
        every = list(file.pages)
        size = path.stat().st_size
        if any(max(np.add(page.dataoffsets, page.databytecounts)) > size for page in every):
            raise ValueError("an image runs past the end of the file")
        first = max(every, key=lambda page: page.imagelength * page.imagewidth)
        numbers = [
            n
            for n, page in enumerate(every)
            if (page.shape, page.dtype) == (first.shape, first.dtype)
        ]
        others = [page for page in every if (page.shape, page.dtype) != (first.shape, first.dtype)]
        is_thumbnail = len(others) == 1 and 2 * others[0].imagewidth <= first.imagewidth
        if not (is_thumbnail or all(page.is_reduced for page in others)):
            raise InputError(
                f"The pages of {path} differ in size or type; a stack needs them alike."
            )
        if int(_ome_pixels(first.description).get("SizeC", 1)) > first.samplesperpixel:
            raise InputError(f"{path} has several channels; save the one with the scan by itself.")
        common = {"name": path.name, "dtype": first.dtype, "files": (path.absolute(),)}
        common["attributes"] = _pixel_size(file)
        shape = (len(numbers), first.imagelength, first.imagewidth)[len(numbers) == 1 :]
        # tifffile itself stores a stack as "colour" if it happens to have 3 or 4 frames.
        is_colour = first.samplesperpixel > 1 and (first.planarconfig == 1 or len(numbers) > 1)
        if len(file.series) == 1 and not (others or is_colour):
            series = file.series[0]
            shape = (*(length for length in series.shape[:-2] if length > 1), *series.shape[-2:])
            if series.dataoffset is not None:
                common["dtype"] = first.dtype.newbyteorder(file.byteorder)
                return Raw(shape=shape, offset=series.dataoffset, **common)
            if math.prod(shape[:-2]) != len(numbers) or len(shape) > 3:
                del common["dtype"]
                return in_memory(series.asarray().reshape(shape), **common)
    return Pages(shape=shape, chunks=(1, *shape[-2:])[-len(shape) :], numbers=numbers, **common)


def open_tiff(path: Path) -> Archive:
    """Open one TIFF file."""
    return archive_of(path, "TIFF", describe_tiff(path))
