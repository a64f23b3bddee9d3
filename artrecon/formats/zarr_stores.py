"""Zarr folders, of either version, and the finest level of OME-Zarr."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from posixpath import join
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.formats.archive import Archive
from artrecon.formats.sources import Index, Source, decoding, in_memory
from artrecon.formats.units import unit_named

_MARKS = ("zarr.json", ".zarray", ".zgroup")


def mark_of(folder: Path) -> Path | None:
    """Return the file that makes a folder a Zarr array or group, if there is one."""
    return next(filter(Path.is_file, map(folder.joinpath, _MARKS)), None)


def _opened(folder: Path) -> Any:
    import zarr

    return zarr.open(zarr.storage.LocalStore(folder, read_only=True), mode="r")


@dataclass(eq=False, kw_only=True)
class ZarrArray(Source):
    """The array whose metadata are its one file; `axes_kept` omits leading axes of length 1."""

    axes_kept: int

    def read(self, index: Index) -> Array:
        with decoding(self.files[0].parent, "Zarr"):
            array = _opened(self.files[0].parent)
            return np.asarray(array[(0,) * (array.ndim - self.axes_kept) + tuple(index)])


def _source(array: Any, folder: Path, name: str) -> Source:
    kept = array.ndim
    while kept > 3 and array.shape[-kept] == 1:  # OME's time and channel
        kept -= 1
    attributes = dict(array.attrs)
    labels = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
    if labels and all(labels):
        attributes["DIMENSION_LABELS"] = list(labels[-kept:])
    own = slice(array.ndim - kept, None)
    return ZarrArray(
        name=f"/{name}",
        shape=array.shape[own],
        dtype=np.dtype(array.dtype),
        attributes=attributes,
        chunks=array.chunks[own],
        files=((mark_of(folder) or folder).absolute(),),
        axes_kept=kept,
    )


def _keep_finest(archive: Archive, group: str, scales: dict[str, Any]) -> None:
    """Drop a pyramid's coarser levels, and take its pixel size."""
    finest, *coarser = scales["datasets"]
    for level in coarser:
        archive.arrays.pop(join(group, level["path"]), None)
    moves = finest.get("coordinateTransformations", []) + scales.get(
        "coordinateTransformations", []
    )
    size = np.prod([move["scale"][-1] for move in moves if "scale" in move])
    last = scales.get("axes", [{}])[-1]
    if unit := isinstance(last, dict) and unit_named(last.get("unit")):
        spacing = in_memory(size, attributes={"units": unit.symbol})
        archive.arrays.setdefault(join(group, "detector_spacing"), spacing)


def open_zarr(path: Path) -> Archive:
    """List the arrays of numbers in a Zarr folder."""
    archive = Archive(path, "Zarr")
    with decoding(path, "Zarr"), warnings.catch_warnings(action="ignore"):
        root = _opened(path)
        is_group = not hasattr(root, "shape")
        for name, node in [("", root), *(sorted(root.members(max_depth=8)) if is_group else ())]:
            if not hasattr(node, "shape"):
                archive.attributes[name] = dict(node.attrs)
            elif np.dtype(node.dtype).kind in "biufc":
                archive.arrays[name or "data"] = _source(node, path / name, name or "data")
        for group, attributes in archive.attributes.items():
            for scales in attributes.get("ome", attributes).get("multiscales", ()):
                _keep_finest(archive, group, scales)
    return archive
