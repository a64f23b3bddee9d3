"""A result binned to fit in a page, with the truth and a back-projection to set it against."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.geometry import ConeBeam
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Reconstruction
from artrecon.pipeline.volume_plan import VolumePlan
from artrecon.projection.fbp import fbp

_VALUES = 4_300_000
"""At 16 bits each, in base 64, these make 11.5 MB."""

_AT_ONCE = 2**20
_QUICK_FBP = 2e9
"""Rays times pixels across: about a second."""

Reader = Callable[[range], Array | None]


class Layer(NamedTuple):
    """Binned ``[slice, row, column]``, from the binned slice `first` on."""

    name: str
    first: int
    values: Array


@dataclass
class Overview:
    """The layers, the result's first; and how many slices, rows and columns make each voxel."""

    layers: list[Layer]
    factors: tuple[int, int, int]


def _factors(shape: tuple[int, ...], aspect: float) -> tuple[int, int, int]:
    """The least binning that fits, keeping voxels as near to cubes as it can."""
    for across in itertools.count(1):
        down = int(np.clip(round(across / aspect), 1, shape[0]))
        down = max(down, -(-shape[0] // 4096) if across > 1 else 1)
        planes = shape[0] // down + min(2, shape[0])  # with room for one slice of the other layers
        if planes * (shape[-1] // across) ** 2 <= _VALUES:
            break
    return down, across, across


def _layer(
    name: str, read: Reader, part: range, size: int, factors: tuple[int, ...]
) -> Layer | None:
    """Read and bin the slices behind the binned slices `part`, a few at a time."""
    down, across, _ = factors
    step = max(1, _AT_ONCE // size**2)
    values = np.zeros((len(part), size // across, size // across), np.float32)
    slices = range(part.start * down, part.stop * down)
    for few in (slices[first : first + step] for first in range(0, len(slices), step)):
        if (images := read(few)) is None:
            return None
        for number, image in zip(few, images, strict=True):
            values[number // down - part.start] += (
                binned(binned(image, across, 0), across, 1) / down
            )
    return Layer(name, part.start, values)


def _fdk(plan: VolumePlan, part: range) -> Array | None:
    """FDK of some slices, if they and their mirror images about the source's plane are few."""
    geometry = plan.prepared.geometry
    own = plan.prepared.chosen[part.start : part.stop]
    if not (isinstance(geometry, ConeBeam) and geometry.is_circular) or geometry.roll:
        return None
    rows = plan.rows(part)
    beyond = min(own[0], geometry.slices - 1 - own[-1])
    counts: dict[str, Any] = {"slices": geometry.slices - 2 * beyond, "rows": len(rows)}
    if counts["slices"] * geometry.size**2 > 8 * _AT_ONCE or len(rows) < 2:
        return None
    band = replace(geometry, center_row=geometry.center_row - rows.start, **counts)
    return fbp(interpolate_gaps(plan.prepared.read(rows).sinograms), band)[np.array(own) - beyond]


def _fbp(plan: Plan, part: range) -> Array | None:
    if isinstance(plan, VolumePlan):
        return _fdk(plan, part)
    sinograms = np.nan_to_num(interpolate_gaps(plan.prepared.read(part).sinograms))
    return fbp(sinograms, plan.prepared.geometry)


def overview_of(result: Reconstruction, plan: Plan | None = None) -> Overview:
    """Bin a result. The other layers are whole if that is quick and fits, or else one slice."""
    size = result.geometry.size
    count = len(result.slices["sweeps"])
    factors = _factors((count, size), abs(result.voxel_size[0] / result.voxel_size[-1]))
    whole = range(count // factors[0])
    middle = whole[min(count // 2 // factors[0], len(whole) - 1) :][:1]

    def own(part: range) -> Array:
        return (
            result.image[part.start : part.stop] if result.image.ndim == 3 else result.image[None]
        )

    readers: dict[str, tuple[Reader, bool]] = {"result": (own, True)}
    if plan is not None:
        geometry = plan.prepared.geometry
        is_quick = geometry.views * geometry.detectors * size * count <= _QUICK_FBP
        readers["truth"] = plan.prepared.truth, True
        readers["FBP"] = lambda part: _fbp(plan, part), is_quick
    elif (truth := result.truth) is not None and factors[0] == 1:
        readers["truth"] = lambda part: truth[None], count == 1
    layers = []
    room = _VALUES
    plane = (size // factors[1]) ** 2
    for name, (read, may_be_whole) in readers.items():
        part = whole if may_be_whole and len(whole) * plane <= room else middle
        if len(part) * plane <= room and (layer := _layer(name, read, part, size, factors)):
            layers.append(layer)
            room -= layer.values.size
    return Overview(layers, factors)
