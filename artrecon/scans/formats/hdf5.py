"""HDF5 files, with their links and virtual datasets followed from where the file lies."""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from posixpath import join
from typing import Any, NamedTuple

import h5py
import numpy as np

from artrecon.errors import InputError
from artrecon.scans.formats.archive import Archive
from artrecon.scans.sources import Array, Index, Source, decoding
from artrecon.scans.text import decode

_MOST_OBJECTS = 20_000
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


def plain(value: Any) -> Any:
    """Return an attribute as Python text, a number or a list."""
    if isinstance(value, np.ndarray):
        return plain(value.flat[0]) if value.size == 1 else [plain(item) for item in value.flat]
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")
    if isinstance(value, bytes):
        return decode(value.rstrip(b"\0"))
    return value.item() if isinstance(value, np.generic) else value


def attributes_of(item: Any) -> dict[str, Any]:
    """Return the attributes of a group or dataset that can be read."""
    found = {}
    for key in item.attrs:
        try:
            found[key] = plain(item.attrs[key])
        except (OSError, TypeError):
            continue
    return {k: v for k, v in found.items() if isinstance(v, str | int | float) or _is_simple(v)}


def _is_simple(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(v, str | int | float) for v in value)


class _Links(ExitStack):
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


class _Gap(NamedTuple):
    """A box of a virtual dataset whose source cannot be had."""

    first: tuple[int, ...]
    last: tuple[int, ...]
    cause: str


def _bounds(space: Any, shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    try:
        return space.get_select_bounds()
    except (RuntimeError, ValueError):  # an unlimited selection
        return (0,) * len(shape), tuple(length - 1 for length in shape)


@dataclass(eq=False, kw_only=True)
class Dataset(Source):
    """A dataset in the first of its `files`."""

    location: str
    address: int
    gaps: tuple[_Gap, ...] = ()
    written: float = 1.0
    """The share of its chunks that were ever written."""

    @property
    def identity(self) -> Any:
        return self.files[0].resolve(), self.address

    def check(self, index: Index) -> list[str]:
        wanted = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        for gap in self.gaps:
            sides = zip(wanted, gap.first, gap.last, strict=True)
            if all(any(first <= place <= last for place in span) for span, first, last in sides):
                raise InputError(
                    f"The virtual dataset {self.name} needs {gap.cause}. Put the source files"
                    " where it names them, or select other slices or views."
                )
        if self.written == 0:
            raise InputError(f"{self.name} in {self.files[0]} is declared but was never written.")
        unwritten = (
            f"{1 - self.written:.0%} of {self.name} was never written, and reads as a filler"
        )
        return [unwritten] * (self.written < 1)

    def read(self, index: Index) -> Array:
        self.check(index)
        with open_file(self.files[0]) as file, decoding(self.files[0], "HDF5"):
            return np.asarray(file[self.location][index])


def _virtual_sources(links: _Links, dataset: Any, hops: int = 0) -> tuple[list[Any], list[_Gap]]:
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
                deeper, lacking = _virtual_sources(links, source, hops + 1)
                sources += deeper
                if lacking:
                    raise LookupError(lacking[0].cause)
        except (LookupError, InputError) as error:
            cause = str(error) if isinstance(error, LookupError) else f"the damaged {file_name}"
            gaps.append(_Gap(*_bounds(box, dataset.shape), cause))
    return sources, gaps


def _share_written(dataset: Any) -> float:
    if dataset.is_virtual or dataset.external or dataset.size == 0:
        return 1.0
    if dataset.chunks is None:
        return float(dataset.id.get_storage_size() > 0)
    expected = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
    return min(1.0, dataset.id.get_num_chunks() / expected)


def _describe(links: _Links, name: str, dataset: Any) -> Dataset:
    sources, gaps = _virtual_sources(links, dataset) if dataset.is_virtual else ([], [])
    holders = [dataset, *sources]
    packed = (one.chunks for one in holders if one.id.get_create_plist().get_nfilters())
    chunks = next(packed, None)
    return Dataset(
        name=f"/{name}",
        shape=dataset.shape,
        dtype=dataset.dtype,
        attributes=attributes_of(dataset),
        chunks=chunks and ((1,) * dataset.ndim + chunks)[-dataset.ndim :],
        files=tuple(dict.fromkeys(Path(one.file.filename) for one in holders)),
        location=dataset.name,
        address=h5py.h5o.get_info(dataset.id).addr,
        gaps=tuple(gaps),
        written=_share_written(dataset),
    )


def open_hdf5(path: Path) -> Archive:
    """List a file's arrays of numbers, breadth first, without reading any."""
    archive = Archive(path, "HDF5")
    with _Links() as links, decoding(path, "HDF5"):
        groups: list[tuple[str, Any, tuple[Any, ...]]] = [("", links.file(path.absolute()), ())]
        for prefix, group, above in groups:
            archive.attributes[prefix] = attributes_of(group)
            for key in group:
                if len(archive.arrays) + len(groups) > _MOST_OBJECTS:
                    return archive
                name = join(prefix, key)
                try:
                    item = links.follow(group, key)
                except (LookupError, InputError) as error:
                    lost = f"/{name} in {path} is a link to {error}. Put the linked file there."
                    archive.broken[name] = lost if isinstance(error, LookupError) else str(error)
                    continue
                if isinstance(item, h5py.Group) and item != group and item not in above:
                    groups.append((name, item, (*above, group)))
                elif getattr(item, "shape", None) is not None and item.dtype.kind in "biufc":
                    archive.arrays[name] = _describe(links, name, item)
    return archive
