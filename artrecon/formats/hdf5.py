"""The arrays and attributes of an HDF5 file."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from posixpath import join
from typing import Any

import h5py
import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.archive import Archive
from artrecon.formats.hdf5_gaps import Gap, sources_and_gaps
from artrecon.formats.hdf5_links import Links, home_of, open_file
from artrecon.formats.sources import Index, Source, decoding
from artrecon.formats.text import decode

_MOST_OBJECTS = 20_000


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


@dataclass(eq=False, kw_only=True)
class Dataset(Source):
    """A dataset in the first of its `files`."""

    location: str
    address: int
    gaps: tuple[Gap, ...] = ()
    has_raw_files: bool = False

    @property
    def identity(self) -> Any:
        return self.files[0].resolve(), self.address

    def check(self, index: Index) -> None:
        wanted = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        for gap in self.gaps:
            sides = zip(wanted, gap.first, gap.last, strict=True)
            if all(any(first <= place <= last for place in span) for span, first, last in sides):
                raise InputError(
                    f"{self.name} in {self.files[0]} needs {gap.cause}. Restore what is missing, or"
                    " choose other --slices or --views."
                )

    def read(self, index: Index) -> Array:
        self.check(index)
        with open_file(self.files[0]) as file, decoding(self.files[0], "HDF5"):
            access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
            # Raw files would otherwise be looked for in the working folder. The prefix is set for
            # them alone, since HDF5 refuses it while the user holds the same dataset open.
            if self.has_raw_files:
                access.set_efile_prefix(b"${ORIGIN}")
            return np.asarray(
                h5py.Dataset(h5py.h5d.open(file.id, self.location.encode(), access))[index]
            )


def _describe(links: Links, name: str, dataset: Any) -> Dataset:
    home = Path(dataset.file.filename)
    if dataset.is_virtual:
        targets = [one.file_name.replace("%b", "0") for one in dataset.virtual_sources()]
        home = home_of(dataset, targets)
    elif dataset.external:
        home = home_of(dataset, [name for name, *_ in dataset.external])
    sources, gaps = sources_and_gaps(links, dataset, home)
    holders = [dataset, *sources]
    packed = (one.chunks for one in holders if one.id.get_create_plist().get_nfilters())
    chunks = next(packed, None)
    raw = [
        Path(one.file.filename).parent / part[0] for one in holders for part in one.external or ()
    ]
    return Dataset(
        name=f"/{name}",
        shape=dataset.shape,
        dtype=dataset.dtype,
        attributes=attributes_of(dataset),
        chunks=chunks and ((1,) * dataset.ndim + chunks)[-dataset.ndim :],
        files=tuple(dict.fromkeys([home, *(Path(one.file.filename) for one in sources), *raw])),
        location=dataset.name,
        address=h5py.h5o.get_info(dataset.id).addr,
        gaps=tuple(gaps),
        has_raw_files=bool(raw),
    )


def open_hdf5(path: Path) -> Archive:
    """List a file's arrays of numbers, breadth first, without reading any."""
    archive = Archive(path, "HDF5")
    with Links() as links, decoding(path, "HDF5"):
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
                elif getattr(item, "size", 0) == 1 and h5py.check_string_dtype(item.dtype):
                    with suppress(OSError):  # a short text is as good as an attribute of its group
                        archive.attributes[prefix].setdefault(key, plain(item[()]))
    return archive
