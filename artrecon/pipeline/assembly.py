"""Putting finished slabs together as a result, in memory or in its file."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from artrecon.pipeline.files import StoredVolume, image_dataset, new_file, write_details
from artrecon.pipeline.plan import Plan
from artrecon.pipeline.result import Cuts, Reconstruction, joined


def assemble(plan: Plan, slabs: Iterable[Reconstruction]) -> Reconstruction:
    """Join the slabs of a whole scan."""
    result = joined(list(slabs))
    middle = plan.slices // 2
    if (truth := plan.prepared.truth(range(middle, middle + 1))) is not None:
        result = replace(result, truth=truth[0])
    corrections = plan.prepared.calibration.as_applied(result.dropped)
    result = replace(result, corrections=corrections, _diagnose=plan.diagnosis)
    if plan.prepared.times:
        return replace(result, image=np.ascontiguousarray(result.image.swapaxes(0, 1)))
    if plan.prepared.scan.is_stack:
        return result
    snapshots = {sweep: images[0] for sweep, images in result.snapshots.items()}
    return replace(result, image=result.image[0], snapshots=snapshots)


def assemble_in_file(
    plan: Plan, slabs: Iterable[Reconstruction], path: Path, attributes: dict[str, str]
) -> Reconstruction:
    """Copy a volume's slabs into the result file, keeping of each only its figures and its cuts."""
    shape = (plan.slices, *plan.prepared.kept.image_shape[-2:])
    times = (len(plan.prepared.times),) * bool(plan.prepared.times)
    dtype = plan.dtype
    front = np.empty(shape[::2], dtype)
    side = np.empty(shape[:2], dtype)
    emptied = []
    rows = slice(0, 0)
    nothing = np.empty((0, *times, 0, 0), dtype)
    with new_file(path) as file:
        for slab in slabs:
            rows = slice(rows.stop, rows.stop + len(slab.image))
            named = {f"snapshots/{sweep}": images for sweep, images in slab.snapshots.items()}
            for name, images in ({"image": slab.image} | named).items():
                stored = file.get(name) or image_dataset(file, name, times + shape, dtype)
                stored[..., rows, :, :] = images.swapaxes(0, 1) if times else images
            last = slab.image[:, -1] if times else slab.image
            _, front[rows], side[rows] = replace(slab, image=last).cuts
            kept = dict.fromkeys(slab.snapshots, nothing)
            emptied.append(replace(slab, image=nothing, snapshots=kept))
        result = assemble(plan, emptied)
        for sweep in set(file.get("snapshots", ())) - set(map(str, result.snapshots)):
            del file["snapshots"][sweep]  # some slices stopped before it
        write_details(file, result, attributes)
        cuts = Cuts(file["image"][(-1,) * len(times) + (plan.slices // 2,)], front, side)
    snapshots = {k: StoredVolume(path, f"snapshots/{k}", shape, dtype) for k in result.snapshots}
    image = StoredVolume(path, "image", times + shape, dtype)
    return replace(result, image=image, snapshots=snapshots, known_cuts=cuts)
