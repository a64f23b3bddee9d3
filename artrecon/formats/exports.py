"""Writing an image or a volume for other programs, a few slices at a time."""

import itertools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.formats.atomic import replacing
from artrecon.formats.units import unit_named
from artrecon.machine import release_memory
from artrecon.version import __version__

_SLAB_BYTES = 2**21
_SMALLEST_LEVEL = 64
_CLASSIC_TIFF = 2**32 - 2**26


class Volume(NamedTuple):
    """Anything that is indexed like an image or a volume, its step on each axis, and its unit."""

    image: Any
    voxel_size: tuple[float, ...]
    unit: str | None


def _depth(shape: tuple[int, ...]) -> int:
    """The slices that are held at once."""
    return int(np.clip(_SLAB_BYTES // (4 * shape[-1] * shape[-2]), 1, 64))


def _slabs(image: Any, depth: int) -> Iterator[tuple[slice, Array]]:
    """Each slab's place and its values; an image is one slab."""
    step = depth if image.ndim == 3 else image.shape[0]
    for first in range(0, image.shape[0], step):
        place = slice(first, min(first + step, image.shape[0]))
        yield place, np.asarray(image[place], np.float32)
        release_memory()


def export_tiff(volume: Volume, path: Path) -> None:
    """Write an ImageJ stack. Above 4 GB only its first page is listed, as ImageJ itself does."""
    import tifffile

    image = volume.image
    size = volume.voxel_size[-1]
    unit = unit_named(volume.unit)
    name = {"Å": "angstrom", "µm": "um"}.get(unit.symbol, unit.symbol) if unit else volume.unit
    if unit and not 1e-3 < size < 1e5:
        size = size * unit.metres * 1e6  # TIFF keeps a ratio of 32-bit integers
        name = "um"
    spacing = size * volume.voxel_size[0] / volume.voxel_size[-1]
    metadata = {"axes": "ZYX"[-image.ndim :], "spacing": spacing}
    metadata["unit"] = "".join(one for one in name or "pixel" if one.isascii() and one.isalnum())
    slabs = (slab.reshape(-1, *image.shape[-2:]) for _, slab in _slabs(image, _depth(image.shape)))
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary,
            itertools.chain.from_iterable(slabs),
            shape=image.shape,
            dtype=np.float32,
            photometric="minisblack",
            resolution=(1 / size, 1 / size),
            resolutionunit="NONE",
            metadata=metadata,
            imagej=True,
            bigtiff=False,
            truncate=4 * math.prod(image.shape) > _CLASSIC_TIFF,
        )


def export_mrc(volume: Volume, path: Path) -> None:
    """Write MRC2014, whose lengths are in ångströms; those of no known unit stay as they are."""
    import mrcfile

    image = volume.image
    unit = unit_named(volume.unit)
    steps = np.resize(volume.voxel_size[::-1], 3) * (unit.metres * 1e10 if unit else 1)
    ends = []
    sums = np.zeros(2)
    with replacing(path) as temporary:
        with mrcfile.new_mmap(temporary, image.shape, mrc_mode=2) as file:
            file.voxel_size = tuple(steps)
            offset = file.header.nbytes
            file.add_label(f"artrecon {__version__}" + ("" if unit else "; lengths have no unit"))
        # Plain writes, since the pages of a memory map count against the memory budget.
        with temporary.open("r+b") as stream:
            stream.seek(offset)
            for _, slab in _slabs(image, _depth(image.shape)):
                stream.write(np.ascontiguousarray(slab).data)
                ends += [slab.min(), slab.max()]
                sums += slab.sum(dtype=float), np.einsum("i,i", *[slab.ravel()] * 2, dtype=float)
        mean, square = sums / math.prod(image.shape)
        with mrcfile.mmap(temporary, "r+") as file:
            file.header.dmin = min(ends)
            file.header.dmax = max(ends)
            file.header.dmean = mean
            file.header.rms = math.sqrt(max(square - mean**2, 0))


def _halved(values: Array, factors: Array) -> Array:
    for axis in np.flatnonzero(factors > 1):
        values = np.moveaxis(values, axis, 0)
        values = np.moveaxis((values[:-1:2] + values[1::2]) / 2, 0, axis)
    return values


def _levels(volume: Volume) -> Iterator[Array]:
    """Each level's factors over the last. Slices are averaged once they are as close as pixels."""
    shape = np.array(volume.image.shape)
    step = np.array(volume.voxel_size)
    yield np.ones_like(shape)
    for level in itertools.count():
        if shape[-1] <= (_SMALLEST_LEVEL if level else 1):
            return
        factors = 1 + ((shape > 1) & (step < 1.5 * step[-1]))
        shape = shape // factors
        step = step * factors
        yield factors


def export_zarr(volume: Volume, path: Path) -> None:
    """Write OME-Zarr 0.4, with levels of half the resolution each."""
    import zarr

    source = volume.image
    step = np.array(volume.voxel_size)
    unit = unit_named(volume.unit)
    named = {"unit": unit.name} if unit else {}
    axes = [{"name": name, "type": "space", **named} for name in "zyx"[-source.ndim :]]
    datasets = []
    finest = step
    one_by_one = zarr.config.set({"async.concurrency": 1})  # each of its threads keeps memory
    with replacing(path) as temporary, warnings.catch_warnings(action="ignore"), one_by_one:
        group = zarr.create_group(temporary, zarr_format=2)
        for number, factors in enumerate(_levels(volume)):
            shape = tuple((source.shape // factors).tolist())
            step = step * factors
            depth = max(1, _depth(source.shape) // factors[0])
            level = group.create_array(
                str(number),
                shape=shape,
                dtype="<f4",
                chunks=tuple(np.minimum((depth, 256, 256)[-len(shape) :], shape).tolist()),
                fill_value=0,
                chunk_key_encoding={"name": "v2", "separator": "/"},
            )
            for place, slab in _slabs(source, depth * int(factors[0])):
                if len(slab := _halved(slab, factors)):
                    first = place.start // int(factors[0])
                    level[first : first + len(slab)] = slab
            moves = [
                {"type": "scale", "scale": step.tolist()},
                {"type": "translation", "translation": ((step - finest) / 2).tolist()},
            ]
            datasets.append({"path": str(number), "coordinateTransformations": moves})
            source = level
        scales = {"version": "0.4", "name": "reconstruction", "type": "mean"}
        group.attrs["multiscales"] = [scales | {"axes": axes, "datasets": datasets}]


EXPORTS = {
    "tiff": (".tif", export_tiff),
    "zarr": (".ome.zarr", export_zarr),
    "mrc": (".mrc", export_mrc),
}
"""The suffix and the writer of each ``--format``."""
