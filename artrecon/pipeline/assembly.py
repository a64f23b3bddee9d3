"""Putting finished slabs together as a result and its file."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from artrecon.pipeline.files import StoredVolume, image_dataset, new_file, write_details
from artrecon.pipeline.job import Job
from artrecon.pipeline.result import Cuts, Reconstruction, described, from_solved
from artrecon.pipeline.slices import Solved, joined


def result_of(job: Job, solved: Solved) -> Reconstruction:
    """Dress a job's solved slices as a result, with all that is known of the scan."""
    prepared, scan, middle = job.prepared, job.prepared.scan, len(job.prepared.slices) // 2
    result = from_solved(
        job.plan, solved, stack=scan.is_stack, findings=prepared.findings, name=scan.name
    )
    if (truth := prepared.truth(range(middle, middle + 1))) is not None:
        result.truth = truth[0]
    unit = {"length_unit": scan.about.get("length_unit")}
    result.settings = described(vars(prepared.corrections)) | result.settings | unit
    result.slices["index"] = np.array(prepared.slices)
    return result


def assemble(
    job: Job, slabs: Iterable[Solved], path: Path, attributes: dict[str, str]
) -> Reconstruction:
    """Copy slabs into the result file, keeping of each only its figures and its cuts."""
    slices, size, dtype = len(job.prepared.slices), job.plan.geometry.size, job.plan.dtype
    shape, nothing = (slices, size, size), np.empty(0, dtype)
    front, side = np.empty((2, slices, size), dtype)
    hollow, rows = [], slice(0, 0)
    with new_file(path) as file:
        for slab in slabs:
            rows = slice(rows.stop, rows.stop + len(slab.images))
            named = {f"snapshots/{sweep}": images for sweep, images in slab.snapshots.items()}
            for name, images in ({"image": slab.images} | named).items():
                (file.get(name) or image_dataset(file, name, shape, dtype))[rows] = images
            front[rows], side[rows] = slab.images[:, size // 2], slab.images[:, :, size // 2]
            kept = dict.fromkeys(slab.snapshots, nothing)
            hollow.append(replace(slab, images=nothing, snapshots=kept))
        result = result_of(job, joined(hollow))
        for sweep in set(file.get("snapshots", ())) - set(map(str, result.snapshots)):
            del file["snapshots"][sweep]  # some slices stopped before it
        result.known_cuts = Cuts(file["image"][slices // 2], front, side)
        write_details(file, result, attributes)
    result.image = StoredVolume(path, "image", shape, dtype)
    for sweep in result.snapshots:
        result.snapshots[sweep] = StoredVolume(path, f"snapshots/{sweep}", shape, dtype)
    return result
