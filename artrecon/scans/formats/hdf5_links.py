"""Opening HDF5 files, and following their links and virtual sources from where they lie."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from artrecon.errors import InputError
from artrecon.scans.sources import decoding

_MOST_HOPS = 16


def open_file(path: Path) -> h5py.File:
    """Open for reading, without the locks that many file systems lack."""
    import hdf5plugin  # noqa: F401  (registers Blosc, LZ4, Zstandard and bitshuffle)

    with decoding(path, "HDF5"):
        try:
            return h5py.File(path, "r", locking=False, rdcc_nbytes=0)
        except OSError as error:
            if "lock" not in str(error):
                raise
            return h5py.File(path, "r")  # this process has it open already, with locks


class Links(ExitStack):
    """Follows links by hand, to say which file is missing, and never from the working folder."""

    def __init__(self) -> None:
        super().__init__()
        self._files: dict[Path, h5py.File] = {}

    def file(self, path: Path) -> h5py.File:
        if path not in self._files:
            self._files[path] = self.enter_context(open_file(path))
        return self._files[path]

    def locate(self, holder: Any, target: str) -> Path:
        """Find the file that an object names: at that path, or moved along with the object's."""
        here = Path(holder.file.filename)
        if target == ".":
            return here
        folders = (here.parent, here.resolve().parent)
        names = [target, Path(target).name] if Path(target).is_absolute() else [target]
        for path in (folder / name for name in names for folder in folders):
            if path.is_file():
                return path
        raise LookupError(f"the file {here.parent / target}, which is missing")

    def follow(self, group: Any, name: str, hops: int = 0) -> Any:
        item = group.file if name.startswith("/") else group
        for part in (part for part in name.split("/") if part not in ("", ".")):
            link = item.get(part, getlink=True) if isinstance(item, h5py.Group) else None
            if link is None or hops > _MOST_HOPS:
                raise LookupError(f"'{name}' in {group.file.filename}, which is not there")
            if isinstance(link, h5py.ExternalLink):
                item = self.follow(self.file(self.locate(item, link.filename)), link.path, hops + 1)
            elif isinstance(link, h5py.SoftLink):
                item = self.follow(item, link.path, hops + 1)
            else:
                item = item[part]
        return item


class Gap(NamedTuple):
    """A box of a dataset that cannot be had."""

    first: tuple[int, ...]
    last: tuple[int, ...]
    cause: str


def _bounds(space: Any, shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    try:
        return space.get_select_bounds()
    except (RuntimeError, ValueError):  # an unlimited selection
        return (0,) * len(shape), tuple(length - 1 for length in shape)


def virtual_sources(links: Links, dataset: Any, hops: int = 0) -> tuple[list[Any], list[Gap]]:
    """The datasets behind a virtual one, and its gaps, which HDF5 would fill without a word."""
    sources, gaps = [], []
    for box, file_name, name, part in dataset.virtual_sources():
        if "%b" in file_name + name:
            continue  # a numbered series, whose length HDF5 takes from the files that exist
        try:
            source = links.follow(links.file(links.locate(dataset, file_name)), name)
            if part.get_select_type() == h5py.h5s.SEL_ALL:
                short = source.size < box.get_select_npoints()
            else:
                short = any(np.greater_equal(_bounds(part, source.shape)[1], source.shape))
            if short:
                raise LookupError(f"more of '{name}' in {file_name} than it holds")
            sources.append(source)
            if source.is_virtual and hops < _MOST_HOPS:
                deeper, lacking = virtual_sources(links, source, hops + 1)
                sources += deeper
                if lacking:
                    raise LookupError(lacking[0].cause)
        except (LookupError, InputError) as error:
            cause = str(error) if isinstance(error, LookupError) else f"the damaged {file_name}"
            gaps.append(Gap(*_bounds(box, dataset.shape), cause))
    return sources, gaps
