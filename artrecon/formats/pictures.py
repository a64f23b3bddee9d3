"""Frames in PNG, JPEG and FITS files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.archive import Archive, archive_of
from artrecon.formats.sources import Index, Source, decoding

SUFFIXES = (".png", ".jpg", ".jpeg")
FITS_SUFFIXES = (".fits", ".fit", ".fts")


def grey(pixels: Array, path: Path) -> Array:
    """Return the one channel of ``[row, column, channel]`` that is grey stored as colour."""
    colours = pixels[..., : 3 if pixels.shape[-1] > 2 else 1]
    if not (colours == colours[..., :1]).all():
        raise InputError(f"{path} is a colour image; save the readings as one grey channel.")
    return colours[..., 0]


@dataclass(eq=False, kw_only=True)
class _Picture(Source):
    def read(self, index: Index) -> Array:
        import imagecodecs

        with decoding(self.files[0], "a picture"):
            data = self.files[0].read_bytes()
            pixels = (imagecodecs.png_decode if data[1:4] == b"PNG" else imagecodecs.jpeg8_decode)(
                data
            )
        return (pixels if pixels.ndim == 2 else grey(pixels, self.files[0]))[index].copy()


def describe_picture(path: Path) -> Source:
    """Describe a PNG or JPEG file by its header."""
    from PIL import Image

    with decoding(path, "a picture"), Image.open(path) as picture, path.open("rb") as stream:
        shape = picture.size[::-1]
        is_deep = picture.format == "PNG" and stream.read(25)[24] == 16
    dtype = np.dtype(np.uint16 if is_deep else np.uint8)
    return _Picture(
        name=path.name, shape=shape, dtype=dtype, chunks=shape, files=(path.absolute(),)
    )


@contextmanager
def _fits_image(path: Path) -> Iterator[Any]:
    from astropy.io import fits

    with decoding(path, "FITS"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", ".*truncated")
        with fits.open(path, memmap=False) as file:
            images = [unit for unit in file if unit.is_image and len(unit.shape) >= 2]
            if not images:
                raise ValueError("it holds no image")
            yield images[0]


@dataclass(eq=False, kw_only=True)
class _Fits(Source):
    def read(self, index: Index) -> Array:
        with _fits_image(self.files[0]) as image:
            return np.array(image.section[index[0]][(slice(None), *index[1:])])


def describe_fits(path: Path) -> Source:
    """Describe the first image of a FITS file, with its scale and offset applied."""
    with _fits_image(path) as image:
        shape = image.shape
        dtype = image.section[:1].dtype.newbyteorder("=")
    return _Fits(name=path.name, shape=shape, dtype=dtype, files=(path.absolute(),))


def open_fits(path: Path) -> Archive:
    """Open one FITS file."""
    return archive_of(path, "FITS", describe_fits(path))


def open_picture(path: Path) -> Archive:
    """Open one PNG or JPEG file."""
    return archive_of(path, "picture", describe_picture(path))
