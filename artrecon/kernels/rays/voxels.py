"""The weights of one ray through a volume, in any direction.

As in a slice, the ray is walked along the axis that it follows most closely. Each step shares its
length among the four voxels beside it.
"""

import math
from typing import NamedTuple

from artrecon.arrays import Floats, Integers
from artrecon.kernels.jit import helper
from artrecon.kernels.rays.tracing import FLATTEST, NEGLIGIBLE, steps_between

Triple = tuple[float, float, float]


class Solid(NamedTuple):
    """A scan in the volume's own indices: the last axis of `poses` is slice, row, column."""

    poses: Floats
    parallel: bool
    rows: int
    cells: int
    shape: tuple[int, int, int]
    strides: tuple[int, int, int]
    width: int
    pixel_size: float


@helper
def _along(solid: Solid, view: int, row: int, cell: int, axis: int) -> tuple[float, float]:
    pose = solid.poses[view]
    point = pose[1, axis] + (cell - (solid.cells - 1) / 2) * pose[2, axis]
    point += (row - (solid.rows - 1) / 2) * pose[3, axis]
    return (point, pose[0, axis]) if solid.parallel else (pose[0, axis], point - pose[0, axis])


@helper
def ray_of(solid: Solid, view: int, row: int, cell: int) -> tuple[Triple, Triple]:
    """Return a point of a ray, which is the source if there is one, and its direction."""
    s, ds = _along(solid, view, row, cell, 0)
    r, dr = _along(solid, view, row, cell, 1)
    c, dc = _along(solid, view, row, cell, 2)
    return (s, r, c), (ds, dr, dc)


@helper
def level_axis(way: Triple) -> int:
    """Return 1 if a ray steps through rows rather than columns, or else 2; ties go to rows."""
    return 1 if abs(way[1]) >= abs(way[2]) * (1 - 1e-12) else 2


@helper
def _far_share(fraction: float, slope: float, exact: bool) -> float:
    if exact:
        return min(max((fraction - 0.5) / max(abs(slope), FLATTEST) + 0.5, 0.0), 1.0)
    return fraction


@helper
def trace_voxels(solid: Solid, number: int, exact: bool, indices: Integers, weights: Floats) -> int:
    """Write a ray's entries and return their number."""
    view, rest = divmod(number, solid.rows * solid.cells)
    point, way = ray_of(solid, view, rest // solid.cells, rest % solid.cells)
    main = level_axis(way) if abs(way[0]) <= max(abs(way[1]), abs(way[2])) else 0
    a = (main + 1) % 3
    b = (main + 2) % 3
    shape = solid.shape
    strides = solid.strides
    slope_a = way[a] / way[main]
    slope_b = way[b] / way[main]
    start_a = point[a] - point[main] * slope_a
    start_b = point[b] - point[main] * slope_b
    length = solid.pixel_size * math.sqrt(1 + slope_a**2 + slope_b**2)
    first_a, last_a = steps_between(start_a, slope_a, -1.0, float(shape[a]), shape[main])
    first_b, last_b = steps_between(start_b, slope_b, -1.0, float(shape[b]), shape[main])
    count = 0
    for step in range(max(first_a, first_b), min(last_a, last_b)):
        at_a = start_a + step * slope_a
        at_b = start_b + step * slope_b
        low_a = math.floor(at_a)
        low_b = math.floor(at_b)
        far_a = _far_share(at_a - low_a, slope_a, exact)
        far_b = _far_share(at_b - low_b, slope_b, exact)
        both = far_a * far_b
        if exact and min(abs(slope_a), abs(slope_b)) > FLATTEST:
            # The two far parts lie at the same end of the step, or at opposite ends.
            both = min(far_a, far_b) if slope_a * slope_b > 0 else max(far_a + far_b - 1, 0.0)
        shares = 1 - far_a - far_b + both, far_b - both, far_a - both, both
        for corner in range(4):
            i = low_a + corner // 2
            j = low_b + corner % 2
            if shares[corner] > NEGLIGIBLE and 0 <= i < shape[a] and 0 <= j < shape[b]:
                indices[count] = step * strides[main] + i * strides[a] + j * strides[b]
                weights[count] = length * shares[corner]
                count += 1
    return count
