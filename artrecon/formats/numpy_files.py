"""NPY and NPZ files. Pickled objects in them are never loaded."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from artrecon.arrays import Array
from artrecon.formats.archive import Archive
from artrecon.formats.sources import Index, Raw, Source, decoding, require_memory


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    first = npy.read_magic(stream) == (1, 0)
    return npy.read_array_header_1_0(stream) if first else npy.read_array_header_2_0(stream)


def open_npy(path: Path) -> Archive:
    """Open the one array of an NPY file."""
    with decoding(path, "NPY"), path.open("rb") as stream:
        shape, fortran, dtype = _header(stream)
        if dtype.hasobject:
            raise ValueError("it holds Python objects, not numbers")
        array = Raw(
            name=path.name,
            shape=shape,
            dtype=dtype,
            files=(path.absolute(),),
            offset=stream.tell(),
            order="F" if fortran else "C",
        )
    return Archive(path, "NPY", {"data": array})


@dataclass(eq=False, kw_only=True)
class _Member(Source):
    """An array in a zip file, which can only be unpacked whole."""

    loaded: Array | None = None

    def read(self, index: Index) -> Array:
        if self.loaded is None:
            require_memory(f"{self.name} in {self.files[0]}", self.size * self.dtype.itemsize)
            with decoding(self.files[0], "NPZ"), np.load(self.files[0]) as file:
                self.loaded = np.asarray(file[self.name])
        return self.loaded[index]


def open_npz(path: Path) -> Archive:
    """List the arrays of an NPZ file."""
    archive = Archive(path, "NPZ")
    with decoding(path, "NPZ"), zipfile.ZipFile(path) as file:
        for member in (info for info in file.infolist() if info.filename.endswith(".npy")):
            with file.open(member) as stream:
                shape, _, dtype = _header(stream)
            name = member.filename.removesuffix(".npy")
            array = _Member(name=name, shape=shape, dtype=dtype, files=(path.absolute(),))
            if dtype.kind in "biufc":
                if member.file_size < array.size * dtype.itemsize:
                    raise ValueError(f"{name} is shorter than its declared shape {shape}")
                archive.arrays[name] = array
    return archive
