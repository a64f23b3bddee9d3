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
from artrecon.formats.levels import Levels, Quantised
from artrecon.formats.units import unit_named
from artrecon.machine import release_memory
from artrecon.version import __version__

_SLAB_BYTES = 2**21
_SMALLEST_LEVEL = 64
_CLASSIC_TIFF = 2**32 - 2**26
_STRAIGHT_LINE = 0
"""ImageJ's number for the calibration ``c0 + c1 * level``."""


class Volume(NamedTuple):
    """Anything that is indexed like an image, a volume or a series of volumes, and its lengths.

    The step and the place of the first voxel, `corner`, are given for each axis but time.
    """

    image: Any
    voxel_size: tuple[float, ...]
    unit: str | None
    corner: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def levels(self) -> Levels | None:
        """What its integers stand for, if it has any."""
        return self.image.levels if isinstance(self.image, Quantised) else None

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that is written."""
        return np.dtype("<f4") if self.levels is None else self.image.dtype


def _depth(shape: tuple[int, ...]) -> int:
    """The slices that are held at once."""
    return int(np.clip(_SLAB_BYTES // (4 * shape[-1] * shape[-2]), 1, 64))


def _slabs(image: Any, depth: int, dtype: Any) -> Iterator[tuple[tuple[Any, ...], Array]]:
    """Each slab's time if it has one, and its slices; and its values. An image is one slab."""
    times = image.shape[:-3]
    count = image.shape[len(times)]
    step = depth if image.ndim > 2 else count
    for time, first in itertools.product(np.ndindex(*times), range(0, count, step)):
        place = *time, slice(first, min(first + step, count))
        yield place, np.asarray(image[place], dtype)
        release_memory()


def _pages(volume: Volume) -> Iterator[Array]:
    image = volume.image
    for _, slab in _slabs(image, _depth(image.shape), volume.dtype):
        yield from slab.reshape(-1, *image.shape[-2:])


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
    metadata = {"axes": "TZYX"[-image.ndim :], "spacing": spacing}
    # ImageJ keeps the voxel at which the coordinates are zero.
    for axis, corner, step in zip(
        "xyz", volume.corner[::-1], volume.voxel_size[::-1], strict=False
    ):
        metadata |= {f"{axis}origin": -corner / step} if corner else {}
    if levels := volume.levels:
        metadata |= {"cf": _STRAIGHT_LINE, "c0": levels.low, "c1": levels.step}
        metadata["vunit"] = "attenuation"
    metadata["unit"] = "".join(one for one in name or "pixel" if one.isascii() and one.isalnum())
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary,
            _pages(volume),
            shape=image.shape,
            dtype=volume.dtype,
            photometric="minisblack",
            resolution=(1 / size, 1 / size),
            resolutionunit="NONE",
            metadata=metadata,
            imagej=True,
            bigtiff=False,
            truncate=volume.dtype.itemsize * math.prod(image.shape) > _CLASSIC_TIFF,
        )


def export_ome_tiff(volume: Volume, path: Path) -> None:
    """Write OME-TIFF, whose every page is listed at any size."""
    import tifffile

    image = volume.image
    unit = unit_named(volume.unit)
    # Without a unit the schema would assume micrometres.
    symbol = unit.symbol if unit else "pixel"
    planes = list(np.ndindex(*image.shape[:-2]))
    places: dict[str, list[Any]] = {}
    metadata: dict[str, Any] = {"axes": "TZYX"[-image.ndim :], "Creator": f"artrecon {__version__}"}
    for axis, step, corner in zip(
        "XYZ", volume.voxel_size[::-1], volume.corner[::-1], strict=False
    ):
        metadata |= {f"PhysicalSize{axis}": step, f"PhysicalSize{axis}Unit": symbol}
        places[f"Position{axis}"] = [corner + step * (axis == "Z" and one[-1]) for one in planes]
        places[f"Position{axis}Unit"] = [symbol] * len(planes)
    if levels := volume.levels:
        metadata["Description"] = f"value = {levels.low:.9g} + {levels.step:.9g} * level"
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary,
            _pages(volume),
            shape=image.shape,
            dtype=volume.dtype,
            photometric="minisblack",
            metadata=metadata | {"Plane": places},
            ome=True,
            bigtiff=volume.dtype.itemsize * math.prod(image.shape) > _CLASSIC_TIFF,
        )


def export_mrc(volume: Volume, path: Path) -> None:
    """Write MRC2014, whose lengths are in ångströms; those of no known unit stay as they are."""
    import mrcfile

    image = volume.image
    unit = unit_named(volume.unit)
    scale = unit.metres * 1e10 if unit else 1
    steps = np.resize(volume.voxel_size[::-1], 3) * scale
    mode = {"f4": 2, "u2": 6, "u1": 0}[volume.dtype.str[1:]]
    shift = 128 * (mode == 0)  # its bytes are signed
    ends = []
    sums = np.zeros(2)
    with replacing(path) as temporary:
        with mrcfile.new_mmap(temporary, image.shape, mrc_mode=mode) as file:
            file.voxel_size = tuple(steps)
            file.header.origin = tuple(np.r_[volume.corner[::-1], 0][:3] * scale)
            offset = file.header.nbytes
            file.add_label(f"artrecon {__version__}" + ("" if unit else "; lengths have no unit"))
            if levels := volume.levels:
                low = levels.low + shift * levels.step
                file.add_label(f"value = {low:.9g} + {levels.step:.9g} * level")
        # Plain writes, since the pages of a memory map count against the memory budget.
        with temporary.open("r+b") as stream:
            stream.seek(offset)
            for _, own in _slabs(image, _depth(image.shape), volume.dtype):
                slab = (own.astype(np.int16) - shift).astype(np.int8) if shift else own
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
    shape = np.array(volume.image.shape[-3:])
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
    times = source.shape[:-3]
    axes = [{"name": "t", "type": "time"}] * len(times) + axes
    corner = np.array(volume.corner[-len(step) :])
    datasets = []
    finest = step
    one_by_one = zarr.config.set({"async.concurrency": 1})  # each of its threads keeps memory
    with replacing(path) as temporary, warnings.catch_warnings(action="ignore"), one_by_one:
        group = zarr.create_group(temporary, zarr_format=2)
        for number, factors in enumerate(_levels(volume)):
            shape = tuple((source.shape[-3:] // factors).tolist())
            step = step * factors
            depth = max(1, _depth(source.shape) // factors[0])
            chunk = np.minimum((depth, 256, 256)[-len(shape) :], shape)
            level = group.create_array(
                str(number),
                shape=times + shape,
                dtype=volume.dtype,
                chunks=(1,) * len(times) + tuple(chunk.tolist()),
                fill_value=0,
                chunk_key_encoding={"name": "v2", "separator": "/"},
            )
            for (*time, place), slab in _slabs(source, depth * int(factors[0]), np.float32):
                if len(slab := _halved(slab, factors)):
                    slab = np.rint(slab).astype(volume.dtype) if volume.levels else slab
                    first = place.start // int(factors[0])
                    level[(*time, slice(first, first + len(slab)))] = slab
            first_voxel = (corner + (step - finest) / 2).tolist()
            moves = [
                {"type": "scale", "scale": [1.0] * len(times) + step.tolist()},
                {"type": "translation", "translation": [0.0] * len(times) + first_voxel},
            ]
            datasets.append({"path": str(number), "coordinateTransformations": moves})
            source = level
        scales = {"version": "0.4", "name": "reconstruction", "type": "mean"}
        group.attrs["multiscales"] = [scales | {"axes": axes, "datasets": datasets}]
        if levels := volume.levels:
            group.attrs.update(scale_factor=levels.step, add_offset=levels.low)


EXPORTS = {
    "tiff": (".tif", export_tiff),
    "ome-tiff": (".ome.tif", export_ome_tiff),
    "zarr": (".ome.zarr", export_zarr),
    "mrc": (".mrc", export_mrc),
}
"""The suffix and the writer of each ``--format``."""
