"""Whether data fit a reconstruction, and which other reading of the scan would fit them better."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.reprojection import BLUR, CoarseModel, coarse_misfit
from artrecon.calibration.rivals import Misreading, better_geometry, liveliest
from artrecon.corrections.filters import rms
from artrecon.corrections.flats import minus_log
from artrecon.geometry import Geometry, SolidBeam
from artrecon.scans.scan import Scan

_LEAST_SHARE = 0.006
_OVER_NOISE = 1.25
"""The `excess` from which unusual readings are tried too. Few clean scans reach it."""

FAR_BETTER = 0.6
"""The share of the misfit that another reading leaves, if the given one is probably wrong."""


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


def _other_values(scan: Scan, stack: Array) -> tuple[str, Array] | None:
    """The other way to read a scan's values, with what would be wrong if it were the right one."""
    low, high = np.nanpercentile(stack, [0.5, 99.5])
    if scan.values == "attenuation" and high > max(low, 0):
        counts = minus_log(stack / np.float32(high))
        return "the values are counts, not attenuation (--values counts)", counts
    if scan.values != "attenuation" and scan.flats is None and -5 < low < high < 20:
        light = np.exp(-np.clip(stack, -6, 21)) - math.exp(-high)
        return "the values are attenuation already (--values attenuation)", light
    return None


def _misread_values(scan: Scan, stack: Array, geometry: Geometry) -> Misreading | None:
    one = strongest(stack)
    if (other := _other_values(scan, one)) is None:
        return None
    cause, data = other
    misfit = coarse_misfit(data, geometry)
    given = coarse_misfit(one, geometry)
    return Misreading(cause, misfit, misfit / given) if misfit < FAR_BETTER * given else None


def likely_misreading(
    scan: Scan, stack: Array, geometry: Geometry, model: CoarseModel, residual: Array
) -> Misreading | None:
    """Return the misreading that explains the residual of some of a scan's slices, if any."""
    share, ratio = excess(model, residual)
    is_suspect = share >= _LEAST_SHARE and ratio >= _OVER_NOISE
    if not is_suspect and "phantom" in scan.about:  # whose angles are exact
        return None
    found = []
    # A cone's few level rows may show too little of the specimen to judge its values by.
    if is_suspect and not isinstance(scan.geometry, SolidBeam):
        found.append(_misread_values(scan, stack, geometry))
    found.append(better_geometry(liveliest(stack), geometry, model.lower, is_suspect=is_suspect))
    return min(filter(None, found), key=lambda one: one.share, default=None)


def strongest(stack: Array) -> Array:
    """Return the slice that shows the most, as a stack of one."""
    return stack[:, [np.nansum(np.abs(stack), axis=(0, 2)).argmax()]]
