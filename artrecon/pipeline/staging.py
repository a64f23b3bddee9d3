"""The stage that sees whole frames, in one pass and out of core, before slabs are cut from them.

It runs filters that need neighbouring rows, and unpacks compressed frames once for all slabs.
"""

import threading
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.inspection import filtered_in_memory, frames_through, with_new_sample
from artrecon.calibration.preparation import PreparedScan
from artrecon.formats.atomic import replacing
from artrecon.formats.frames import ROLES, Frames
from artrecon.formats.sources import Raw
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.planning import diagnosis_once
from artrecon.solvers.driver import Monitor


def _rows(prepared: PreparedScan) -> range:
    rows = prepared.rows_for(prepared.unbinned(prepared.slices))
    return prepared.slices if list(rows) == list(prepared.slices) else range(rows[0], rows[-1] + 1)


def _written(
    path: Path, blocks: Iterable[Array], shape: tuple[int, ...], dtype: Any, cancel: threading.Event
) -> Frames:
    """Write some blocks to a plain file, unless a resumed run already has, and open that."""
    if not path.exists():
        with replacing(path) as temporary, temporary.open("wb") as stream:
            for block in blocks:
                if cancel.is_set():
                    raise KeyboardInterrupt
                stream.write(np.ascontiguousarray(block, dtype).data)
    copy = Raw(name=path.name, shape=shape, dtype=np.dtype(dtype), files=(path.absolute(),))
    return Frames(copy, ROLES)


def needs_staging(prepared: PreparedScan, slab: int) -> bool:
    """Say whether reading slab by slab would decode the same chunks many times over."""
    rows = _rows(prepared)
    return min(prepared.frames.chunk("slice") // rows.step, len(rows)) > 2 * slab


def staged(prepared: PreparedScan, folder: Path, cancel: threading.Event) -> PreparedScan:
    """Copy the frames in use to a plain file in one pass, unless a resumed run already has."""
    frames = prepared.frames
    rows = _rows(prepared)
    shape = (frames.shape[0], len(rows), frames.shape[2])
    blocks = (block for _, block in frames.batches(rows))
    copy = _written(folder / "staged.raw", blocks, shape, frames.source.dtype, cancel)
    return replace(prepared, frames=copy, rows=rows)


def with_filtered_frames(plan: Plan, folder: Path | None, monitor: Monitor) -> Plan:
    """Put every frame through the plan's filter: into a folder, or else into memory."""
    if plan.frame_filter is None:
        return plan
    monitor.log("Filtering the frames…")
    prepared = plan.prepared
    if folder is None:
        prepared = filtered_in_memory(prepared, plan.frame_filter)
    else:
        folder.mkdir(exist_ok=True)
        frames = frames_through(plan.frame_filter, prepared)
        path = folder / "filtered.raw"
        filtered = _written(path, frames, prepared.frames.shape, np.float32, monitor.cancel)
        prepared = with_new_sample(replace(prepared, filtered=filtered))
    diagnosis = diagnosis_once(prepared, plan.options)
    return replace(plan, prepared=prepared, diagnosis=diagnosis, frame_filter=None)
