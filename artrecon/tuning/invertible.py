"""Whether a filtered back-projection holds all that the rays of a scan tell."""

import numpy as np

from artrecon.arrays import Array
from artrecon.geometry import Geometry
from artrecon.priors.denoising import Sampling
from artrecon.priors.table import PRIORS
from artrecon.projection.direct import has_surroundings, plane_of
from artrecon.projection.filtering import ray_weights
from artrecon.projection.traced import TracedSystem
from artrecon.solvers.options import Options
from artrecon.tuning.patches import directions_over_width, distinct_directions
from artrecon.tuning.samples import Sample

FILTERED_SWEEPS = 2
"""The first gives an image, and the second mends what its back-projection got wrong."""

_LEFT_TO_THE_USER = {"method", "prior", "lower", "upper", "support", "seed"}
"""Any other option speaks of Kaczmarz sweeps, and so asks for them."""

_FEWEST_DIRECTIONS = 0.5
"""Over the width. With fewer, streaks outweigh the noise, and Kaczmarz sweeps give more."""

_FEWEST_VIEWS = 24
"""With fewer, neighbouring views have too little in common to tell the noise."""

_WHOLE = 0.98
"""Of a half turn: the least that counts as one."""

_WIDEST_GAP = 4
"""Between directions, over their mean gap."""

_CELLS = 0.45, 1.55
"""The widths of a cell, in pixels, for which the model of the back-projection's noise holds."""

_MOST_DROPPED = 0.01
"""The share of readings that may be interpolated, besides the air at the detector's ends that a
shift or a lean drops."""

_CUT_OFF = 0.1
"""A view ends within the object if its last cell reads this share of the mean view's largest.
Haze and thin holders stay below it."""

_UNEVEN = 1.5
"""The variance that treating all views alike would leave, over that of weighing their photons."""


def _has_every_direction(plane: Geometry, shares: Array) -> bool:
    """Whether each line near the axis is measured, with no wide gap between directions."""
    half = min(plane.center, plane.detectors - 1 - plane.center)
    near = shares[:, np.abs(np.arange(plane.detectors) - plane.center) <= half]
    if not near.size or near.sum(axis=0).mean() < _WHOLE * np.pi:
        return False
    directions = distinct_directions(plane)
    return bool(near[:, near.shape[1] // 2].max() < _WIDEST_GAP * np.pi / directions)


def _is_cut_off(stack: Array, plane: Geometry, shares: Array) -> bool:
    """Whether the object reaches past an end of the detector that no opposite view makes up for."""
    views = np.nan_to_num(stack).mean(axis=1)
    groups = np.array_split(np.argsort(plane.angles % 360), _FEWEST_VIEWS // 2)
    means = np.array([views[group].mean(axis=0) for group in groups])
    ends = means[:, [0, -1]] * np.minimum(shares[:, [0, -1]].sum(axis=0) / np.pi, 1)
    return bool(np.abs(ends).max() > _CUT_OFF * np.abs(means.mean(axis=0)).max())


def _is_uneven(sample: Sample, plane: Geometry) -> bool:
    """Whether some views deserve far more trust than others."""
    weights = sample.weights.reshape(plane.views, -1).mean(axis=1, dtype=float)
    weights = weights[weights > 0]
    return bool(weights.mean() * np.mean(1 / weights) > _UNEVEN)


def _has_few_gaps(sample: Sample, plane: Geometry) -> bool:
    known = sample.weights.reshape(-1, plane.detectors) != 0
    lines = sample.data.reshape(known.shape)
    air = _CUT_OFF * np.abs(lines.mean(axis=0)).max()
    in_air = 0
    for way in (1, -1):
        lost = known[:, ::way].argmax(axis=1)  # none, in a line without any reading
        in_air += lost[lines[:, ::way][np.arange(len(lines)), lost] < air].sum()
    return bool(np.count_nonzero(~known) - in_air <= _MOST_DROPPED * known.size)


def can_be_inverted(plane: Geometry, stack: Array) -> bool:
    """Say whether a scan ``[view, row, cell]`` has enough directions, and room for its object."""
    shares = ray_weights(plane)
    return (
        plane.views >= _FEWEST_VIEWS
        and directions_over_width(plane) >= _FEWEST_DIRECTIONS
        and _CELLS[0] <= Sampling.of(plane).cell <= _CELLS[1]
        and _has_every_direction(plane, shares)
        and (has_surroundings(plane) or not _is_cut_off(stack, plane, shares))
    )


def is_dense(samples: list[Sample], options: Options) -> bool:
    """Say whether a back-projection holds all that the rays tell, and the user leaves it open."""
    system = samples[0].system
    plane = plane_of(system.geometry)
    given = options.given().keys() - _LEFT_TO_THE_USER
    # A result's own prior, weight and sweeps, given back, repeat it.
    given -= {"sweeps", "prior_weight"} if options.sweeps == FILTERED_SWEEPS else set()
    is_open = options.method == "auto" and not given
    is_named = options.prior is None or (isinstance(options.prior, str) and options.prior in PRIORS)
    is_usual = isinstance(system, TracedSystem) and system.model == "joseph"
    if not (is_open and is_named and is_usual) or plane is None or system.dtype != np.float32:
        return False
    return all(
        _has_few_gaps(one, plane)
        and not one.data[one.weights == 0].any()  # opaque rays
        and not _is_uneven(one, plane)
        and can_be_inverted(plane, one.data.reshape(plane.views, -1, plane.detectors))
        for one in samples
    )
