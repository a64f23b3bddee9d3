"""The steps of ``auto``: long at first, and shrinking so that the last ones leave little noise."""

from artrecon.geometry import Geometry
from artrecon.solvers.options import Options

_OVERLAP_OF_VIEWS = 0.7
"""With as many views as pixels across, neighbours share so much that this relaxation is enough."""

DAMPING = 0.05
"""It quiets the short rays through an image's corners, and barely slows the others."""

MOMENTUM = 0.8
"""More makes the smooth parts of an image overshoot."""

DECAY = 1.5
"""The sweeps after which the steps have halved, in a run of unknown length."""

_LEAST_RELAXATION = 0.05
"""Below it, the views of one sweep no longer add up to the finest details."""


def first_relaxation(geometry: Geometry) -> float:
    """Return the first sweep's. Each view moves the image as far, so many must each take less."""
    share = _OVERLAP_OF_VIEWS * geometry.grid.longest_side / geometry.views
    return round(min(1.0, max(share, _LEAST_RELAXATION)), 3)


def with_schedule(options: Options, geometry: Geometry, decay: float = DECAY) -> Options:
    """Fill the schedule in, wherever the options are silent."""
    schedule = {"damping": DAMPING}
    if options.relaxation is None:
        schedule |= {"relaxation": first_relaxation(geometry), "decay": decay, "momentum": MOMENTUM}
    return options.changed(schedule | options.given())
