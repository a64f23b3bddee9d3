"""Unpacking compressed projections once, so that each slab need not unpack them all again."""

import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from artrecon.formats.atomic import replacing
from artrecon.formats.frames import Frames
from artrecon.formats.sources import Raw
from artrecon.scans.preparation import PreparedScan


def needs_staging(prepared: PreparedScan, slab: int) -> bool:
    """Say whether reading slab by slab would decode the same chunks many times over."""
    slices = prepared.slices
    return min(prepared.frames.chunk("slice") // slices.step, len(slices)) > 2 * slab


def staged(prepared: PreparedScan, folder: Path, cancel: threading.Event) -> PreparedScan:
    """Copy the frames in use to a plain file in one pass, unless a resumed run already has."""
    frames, path = prepared.frames, (folder / "staged.raw").absolute()
    shape = frames.shape[0], len(prepared.slices), frames.shape[2]
    dtype = frames.source.dtype
    if not path.exists():
        with replacing(path) as temporary, temporary.open("wb") as stream:
            for _, block in frames.batches(prepared.slices):
                if cancel.is_set():
                    raise KeyboardInterrupt
                stream.write(np.ascontiguousarray(block, dtype).data)
    copy = Raw(name=frames.source.name, shape=shape, dtype=dtype, files=(path,))
    return replace(
        prepared, frames=Frames(copy, ("view", "slice", "detector")), stored_slices=range(shape[1])
    )
