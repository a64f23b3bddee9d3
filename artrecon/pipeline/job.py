"""A prepared scan with its plan: all that a thread or a worker needs to solve any slab."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from artrecon.errors import InputError, real_array
from artrecon.pipeline.plan import Data, Plan, outline
from artrecon.pipeline.slices import Solved, solve_slices
from artrecon.scans.frames import as_slice
from artrecon.scans.preparation import Prepared
from artrecon.scans.sources import Source, in_memory
from artrecon.solvers.driver import Watch
from artrecon.solvers.options import Options


@dataclass(frozen=True)
class Job:
    """A reconstruction that can be done in any order, anywhere that its files are.

    Attributes
    ----------
    start : Source or None
        An image, or a volume of the slices in use, to start from.
    lanes : bool
        Whether there is the memory to solve 16 slices side by side.
    """

    prepared: Prepared
    plan: Plan
    start: Source | None = None
    lanes: bool = True

    def __post_init__(self) -> None:
        image = (self.plan.geometry.size,) * 2
        fitting = image, (1, *image), (len(self.prepared.slices), *image)
        if self.start is not None and self.start.shape not in fitting:
            raise InputError(
                f"The start has shape {self.start.shape}, but the result will be {fitting[2]}."
                " Use the same --size, --bin and --slices as for the earlier result."
            )

    @property
    def history(self) -> bool | str:
        """How closely to measure: at every sweep if that costs no time to speak of."""
        slices, plan = len(self.prepared.slices), self.plan
        if plan.system.shape[0] * plan.grid * slices * plan.options.most_sweeps < 5e8:
            return True
        return "thinned" if slices < 16 else "sparse"

    def read(self, part: range) -> tuple[Data, Counter[str]]:
        """Read and correct a slab; also count its dropped rays."""
        slab, starts = self.prepared.read(part, self.plan.dtype.type), None
        if self.start is not None:
            size, is_volume = self.plan.geometry.size, self.start.size > self.plan.geometry.size**2
            index = as_slice(part), slice(None), slice(None)
            images = real_array(
                self.start.read(index) if is_volume else self.start.whole(), "The start"
            )
            starts = np.broadcast_to(images.reshape(-1, size, size), (len(part), size, size))
        counts = slab.counts if self.plan.options.method == "auto" else None
        data = Data(slab.sinograms, counts, None, starts, self.prepared.truth(part))
        return data, Counter(slab.dropped)

    def solve(self, slab: tuple[Data, Counter[str]], watch: Watch) -> Solved:
        """Solve what `read` gave, on this thread."""
        solved = solve_slices(self.plan, slab[0], watch, 1, lanes=self.lanes)
        solved.dropped = slab[1]
        return solved


def job_for(prepared: Prepared, options: Options, dtype: Any) -> Job:
    """Check the options against a scan, without any long work."""
    if options.weights is not None:
        raise InputError("weights are for reconstruct; in a file, mark a ray to drop with NaN.")
    start, sample = options.x0, Data(prepared.sample.sinograms)
    plan = outline(
        prepared.geometry, prepared.grid, prepared.corrections.model, dtype, options, sample
    )
    if start is None or isinstance(start, str):
        return Job(prepared, plan)
    if np.isscalar(start):
        start = np.full((prepared.geometry.size,) * 2, start)
    return Job(prepared, plan, start if isinstance(start, Source) else in_memory(start))
