"""Finding flats and darks, and matching their axes to the projections'."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.flats import steady_mean
from artrecon.errors import InputError
from artrecon.formats.archive import DARK_NAME, FLAT_NAME, Archive
from artrecon.formats.containers import open_archive
from artrecon.formats.folders import open_folder
from artrecon.formats.frames import ROLES, Frames, as_slice
from artrecon.formats.sources import Source, in_memory
from artrecon.scans.sampling import evenly_spaced


def _level(role: str, name: Any, data: Frames) -> Source | None:
    """One frame of the same number in every cell, if that is what a name is."""
    try:
        level = float(name)
    except (TypeError, ValueError):
        return None
    if not math.isfinite(level) or (role == "flats" and level <= 0):
        raise InputError(f"--{role} takes frames or a positive level, not {name}.")
    shape = [data.length(axis) for axis in data.axes if axis != "view"]
    return in_memory(np.broadcast_to(np.float32(level), shape), f"the level {level:g}")


def _find(archive: Archive, role: str, name: Any, data: Frames) -> Source:
    if str(name) in archive:
        return archive[str(name)]
    if not Path(str(name)).exists():
        if (level := _level(role, name, data)) is not None:
            return level
        raise InputError(f"--{role} {name} is neither a file nor an array in {archive.path}.")
    own = (
        open_folder(Path(name), references=True)
        if Path(name).is_dir()
        else open_archive(Path(name))
    )
    pattern = FLAT_NAME if role == "flats" else DARK_NAME
    arrays = own.distinct(key for key, array in own.arrays.items() if array.rank)
    named = [key for key in arrays if pattern.fullmatch(Path(key).name) and "theta" not in key]
    arrays = named or [key for key in arrays if own[key].rank > 1] or arrays
    if len(arrays) != 1:
        raise InputError(
            f"{name} must hold one array of {role}. It has: {own.listing(own.arrays)}."
        )
    return own[arrays[0]]


def _matched(source: Source, role: str, data: Frames) -> Frames:
    """Take the axes as the projections', as the usual ones, or as those of a single frame."""
    frame = tuple(axis for axis in data.axes if axis != "view")
    usual = [("view", "slice", "detector"), ("slice", "detector"), ("view", "detector")]
    for axes in (data.axes, frame, *usual, ("detector", "view"), ("detector",)):
        lengths = dict(zip(axes, source.shape, strict=False))
        fits = (lengths.get("slice", 1), lengths.get("detector")) == data.shape[1:]
        if fits and len(axes) == len(source.shape):
            return replace(data, source=source, axes=axes, chosen=None)
    raise InputError(
        f"The {role} in {source.name} have shape {source.shape}, but a projection is"
        f" {data.shape[1]} × {data.shape[2]}. Give matching ones with --{role}."
    )


def reference_frames(archive: Archive, role: str, names: list[Any], data: Frames) -> Frames | None:
    """Return the "flats" or "darks" of these names, which are files or arrays of the archive."""
    sources = [_find(archive, role, name, data) for name in names]
    found = [_matched(source, role, data) for source in sources if source.size]
    if len(found) < 2:
        return next(iter(found), None)
    joined = np.concatenate([frames.read() for frames in found])
    label = " and ".join(frames.source.name for frames in found)
    # Several sets are taken to span the scan, as those from before and after it do.
    after = [bool(re.search("(?i)after|post|end", Path(str(name)).name)) for name in names]
    times = np.argsort(np.argsort(after[: len(found)], kind="stable")) / (len(found) - 1)
    attributes = {"times": np.repeat(times, [frames.shape[0] for frames in found])}
    files = tuple(path for frames in found for path in frames.source.files)
    return Frames(in_memory(joined, label, attributes=attributes, files=files), ROLES)


def mean_frame(frames: Frames, rows: Sequence[int]) -> Array:
    """Return some rows of the mean flat or dark, without the zingers of single frames."""
    return steady_mean(block for _, block in frames.batches(rows))


def without_blank_flats(flats: Frames, slices: range) -> Frames:
    """Leave out flats that were taken with the shutter closed, or never taken."""
    few = slices[as_slice(evenly_spaced(len(slices), 4))]
    levels = np.nan_to_num(flats.read(few), posinf=0).mean(axis=(1, 2))
    return flats.pick(levels >= 0.3 * levels.max()) if levels.max() > 0 else flats
