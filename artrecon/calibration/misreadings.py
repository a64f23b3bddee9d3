"""Whether data fit a reconstruction, and which other reading of the scan would fit them better."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.center import find_center
from artrecon.calibration.reprojection import BLUR, CoarseModel, Reprojector
from artrecon.corrections.filters import rms
from artrecon.corrections.flats import minus_log
from artrecon.geometry import HALF_TURN, Geometry, ParallelBeam, angular_range
from artrecon.scans.scan import Scan


def excess(model: CoarseModel, residual: Array) -> tuple[float, float]:
    """Return a residual's broad structure as a share of the data, and over what noise gives."""
    from scipy.ndimage import gaussian_filter1d

    def parts(values: Array) -> tuple[float, float]:
        return rms(gaussian_filter1d(values, 2)), rms(values - gaussian_filter1d(values, 1))

    white = gaussian_filter1d(np.random.default_rng(0).standard_normal(4096), BLUR)
    broad, fine = parts(residual)
    white_broad, white_fine = parts(white)
    noise = min(fine / white_fine * white_broad, 2 * model.noise * white_broad / rms(white))
    return math.sqrt(max(broad**2 - noise**2, 0)) / (rms(model.data) or 1), broad / (
        noise or 1e-300
    )


def coarse_misfit(
    stack: Array, geometry: Geometry, lower: float | None = 0, pixels: int = 48
) -> float:
    """Return the share of the data that a very coarse reconstruction leaves, in broad features."""
    from scipy.ndimage import gaussian_filter1d

    model = Reprojector(stack, geometry, pixels, lower)
    return rms(gaussian_filter1d(model.residual(model.data, 12), 1)) / (rms(model.data) or 1)


def _rivals(scan: Scan, stack: Array, geometry: Geometry) -> Iterator[tuple[str, Array, Geometry]]:
    """Other readings of a scan, each with what would be wrong if it were the right one."""
    angles = geometry.angles
    others = {
        "the angles are in radians, not degrees": np.degrees(angles),
        "the views cover twice the range of angles that is given": 2 * angles,
        "the views cover half the range of angles that is given": angles / 2,
        "the views cover about a tenth more than the range that is given": 1.1 * angles,
        "the views cover about a tenth less than the range that is given": angles / 1.1,
    }
    if len(set(np.sign(np.diff(angles)))) > 1:
        others["the views were taken in order of angle, unlike their list"] = np.sort(angles)
    if not isinstance(geometry, ParallelBeam):
        others["the rotation runs the other way, so the angles need a minus sign"] = -angles
    for cause, other in others.items():
        # Over less than half a turn, the centre was chosen to suit the angles as they are.
        is_new = isinstance(geometry, ParallelBeam) and angular_range(angles) < HALF_TURN
        found = find_center(stack, other) if is_new else None
        yield cause, stack, replace(geometry, angles=other, center=(found or geometry).center)
    low, high = np.nanpercentile(stack, [0.5, 99.5])
    if scan.values == "attenuation" and high > max(low, 0):
        counts = minus_log(stack / np.float32(high))
        yield "the values are counts, not attenuation (--values counts)", counts, geometry
    if scan.values != "attenuation" and scan.flats is None and -5 < low < high < 20:
        light = np.exp(-np.clip(stack, -6, 21)) - math.exp(-high)
        yield "the values are attenuation already (--values attenuation)", light, geometry


class Misreading(NamedTuple):
    """What would be wrong, and the `coarse_misfit` that is left once it is put right."""

    cause: str
    misfit: float


def likely_misreading(
    scan: Scan, stack: Array, geometry: Geometry, model: CoarseModel, residual: Array
) -> Misreading | None:
    """Return the misreading that explains a large residual of some of a scan's slices, if any."""
    share, ratio = excess(model, residual)
    if share < 0.006 or ratio < 1.25:
        return None
    one = strongest(stack)
    rivals = (
        Misreading(cause, coarse_misfit(data, other))
        for cause, data, other in _rivals(scan, one, geometry)
    )
    best = min(rivals, key=lambda rival: rival.misfit)
    return best if best.misfit < 0.6 * coarse_misfit(one, geometry) else None


def strongest(stack: Array) -> Array:
    """Return the slice that shows the most, as a stack of one."""
    return stack[:, [np.nansum(np.abs(stack), axis=(0, 2)).argmax()]]
