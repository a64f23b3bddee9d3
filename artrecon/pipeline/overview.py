"""A result binned to fit in a page, with the truth and a back-projection to set it against."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import binned
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction

_VALUES = 4_300_000
"""At 16 bits each, in base 64, these make 11.5 MB."""

_AT_ONCE = 2**20
_QUICK_FBP = 2e9
"""Rays times pixels across: about a second."""

Reader = Callable[[range], Array | None]


class Layer(NamedTuple):
    """Binned ``[slice, row, column]``, from the binned slice `first` on; frame after frame."""

    name: str
    first: int
    values: Array


@dataclass
class Overview:
    """The layers, the result's first; and how many slices, rows and columns make each voxel."""

    layers: list[Layer]
    factors: tuple[int, int, int]


def _factors(shape: tuple[int, ...], aspect: float, frames: int) -> tuple[int, int, int]:
    """The least binning that fits, keeping voxels as near to cubes as it can."""
    for across in itertools.count(1):
        down = int(np.clip(round(across / aspect), 1, shape[0]))
        down = max(down, -(-shape[0] // 4096) if across > 1 else 1)
        planes = frames * (shape[0] // down) + min(2, shape[0])  # and a slice of the other layers
        if planes * (shape[1] // across) * (shape[2] // across) <= _VALUES:
            break
    return down, across, across


def _layer(
    name: str, read: Reader, part: range, shape: tuple[int, ...], factors: tuple[int, ...]
) -> Layer | None:
    """Read and bin the slices behind the binned slices `part`, a few at a time."""
    down, across, _ = factors
    step = max(1, _AT_ONCE // math.prod(shape))
    values = np.zeros((len(part), *(count // across for count in shape)), np.float32)
    slices = range(part.start * down, part.stop * down)
    for few in (slices[first : first + step] for first in range(0, len(slices), step)):
        if (images := read(few)) is None:
            return None
        for number, image in zip(few, images, strict=True):
            values[number // down - part.start] += (
                binned(binned(image, across, 0), across, 1) / down
            )
    return Layer(name, part.start, values)


def _slices_of(result: Reconstruction, part: range) -> Array:
    return result.image[part.start : part.stop] if result.image.ndim == 3 else result.image[None]


def overview_of(result: Reconstruction, plan: Plan | None = None) -> Overview:
    """Bin a result. The other layers are whole if that is quick and fits, or else one slice."""
    shape = result.geometry.image_shape[-2:]
    count = len(result.slices["sweeps"])
    frames = len(result.image) if result.is_series else 1
    aspect = abs(result.voxel_size[0] / result.voxel_size[-1])
    factors = _factors((count, *shape), aspect, frames)
    whole = range(count // factors[0])
    middle = whole[min(count // 2 // factors[0], len(whole) - 1) :][:1]

    own = partial(_slices_of, result)
    if result.is_series:
        each = (partial(_slices_of, result.frame(time)) for time in range(frames))
        parts = filter(None, (_layer("", read, whole, shape, factors) for read in each))
        return Overview(
            [Layer("result", 0, np.concatenate([one.values for one in parts]))], factors
        )
    readers: dict[str, tuple[Reader, bool]] = {"result": (own, True)}
    if plan is not None:
        geometry = plan.prepared.geometry
        is_quick = geometry.views * geometry.detectors * max(shape) * count <= _QUICK_FBP
        readers["truth"] = plan.prepared.truth, True
        readers["FBP"] = plan.slabs.back_projection, is_quick
    elif (truth := result.truth) is not None and factors[0] == 1:
        readers["truth"] = lambda part: truth[None], count == 1
    layers = []
    room = _VALUES
    plane = math.prod(side // factors[1] for side in shape)
    for name, (read, may_be_whole) in readers.items():
        part = whole if may_be_whole and len(whole) * plane <= room else middle
        if len(part) * plane <= room and (layer := _layer(name, read, part, shape, factors)):
            layers.append(layer)
            room -= layer.values.size
    return Overview(layers, factors)
