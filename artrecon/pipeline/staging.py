"""Unpacking compressed projections once, so that each slab need not unpack them all again."""

import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from artrecon.formats.atomic import replacing
from artrecon.formats.frames import ROLES, Frames
from artrecon.formats.sources import Raw
from artrecon.scans.preparation import PreparedScan


def _rows(prepared: PreparedScan) -> range:
    rows = prepared.rows_for(prepared.unbinned(prepared.slices))
    return prepared.slices if list(rows) == list(prepared.slices) else range(rows[0], rows[-1] + 1)


def needs_staging(prepared: PreparedScan, slab: int) -> bool:
    """Say whether reading slab by slab would decode the same chunks many times over."""
    rows = _rows(prepared)
    return min(prepared.frames.chunk("slice") // rows.step, len(rows)) > 2 * slab


def staged(prepared: PreparedScan, folder: Path, cancel: threading.Event) -> PreparedScan:
    """Copy the frames in use to a plain file in one pass, unless a resumed run already has."""
    frames = prepared.frames
    rows = _rows(prepared)
    path = (folder / "staged.raw").absolute()
    shape = (frames.shape[0], len(rows), frames.shape[2])
    dtype = frames.source.dtype
    if not path.exists():
        with replacing(path) as temporary, temporary.open("wb") as stream:
            for _, block in frames.batches(rows):
                if cancel.is_set():
                    raise KeyboardInterrupt
                stream.write(np.ascontiguousarray(block, dtype).data)
    copy = Raw(name=frames.source.name, shape=shape, dtype=dtype, files=(path,))
    return replace(prepared, frames=Frames(copy, ROLES), rows=rows)
