"""``auto`` on a time series: settings are tried on one frame, and then serve all."""

from dataclasses import replace

import numpy as np

from artrecon.geometry import Geometry
from artrecon.priors.table import prior_named
from artrecon.solvers.options import Options
from artrecon.solvers.series import of_views
from artrecon.tuning.patches import directions_over_width
from artrecon.tuning.samples import Sample

_LEFT_IN_SPACE = 0.2, 0.7
_OWN_DIRECTIONS = 0.1, 0.4
"""Of the weight that a frame needs alone, what it keeps if it has these shares of all directions.
Neighbours with other directions remove its streaks, and those with the same only its noise."""

_IN_TIME = 2.0
"""The weight over time, in what a sweep's noise puts into a pixel."""


def frame_of(sample: Sample, views: slice) -> Sample:
    """Return the part of a sample that some views make."""
    system, rows = of_views(sample.system, views)
    return Sample(system, sample.data[rows], sample.weights[rows])


def joined_in_time(chosen: Options, asked: Options, frame: Sample, whole: Geometry) -> Options:
    """Move some of a prior's work from space to time, where the user has not chosen."""
    if asked.method != "auto" or asked.time_weight is not None or not frame.data.any():
        return chosen
    joined = replace(chosen, time_weight=float(f"{_IN_TIME * frame.image_noise:.7g}"))
    if asked.prior_weight is not None or not chosen.prior_weight:
        return joined
    assert frame.system.geometry is not None
    own = directions_over_width(frame.system.geometry) / directions_over_width(whole)
    share = np.interp(own, _OWN_DIRECTIONS, _LEFT_IN_SPACE) ** max(
        1, prior_named(chosen.prior).order
    )
    return replace(joined, prior_weight=float(f"{share * chosen.prior_weight:.7g}"))
