"""What the priors that come with artrecon share."""

from dataclasses import dataclass

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import real_array
from artrecon.priors.base import Effort, Prior
from artrecon.priors.canvas import Canvas
from artrecon.priors.lanes import Lanes
from artrecon.priors.tiles import Tiles

_FROM_SCRATCH = Effort(passes=100)
"""A step by itself has no earlier one to go on from, so it needs many passes."""


@dataclass(frozen=True)
class CompiledPrior(Prior):
    """A prior whose `steps` are kernels."""

    name: str
    overlap: int = 0

    def __str__(self) -> str:
        return self.name

    def proximal(self, image: Array, weight: float) -> Array:
        given = real_array(image, "The image")
        out = np.array(given, np.result_type(given, np.float32), order="C")
        if out.ndim == 3:
            Tiles(out, self, weight, effort=_FROM_SCRATCH).apply(1.0)
        else:
            lanes = Lanes(Canvas(out.ravel(), out, None), [self], weight, _FROM_SCRATCH)
            lanes.apply_afresh(1.0, 0, 0.0)
        return out
