"""Whether data fit a reconstruction, and which other reading of the scan would fit them better."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.coarse_volumes import VolumeReprojector, level_rows
from artrecon.calibration.reprojection import BLUR, CoarseModel, coarse_misfit, strongest
from artrecon.calibration.rivals import Misreading, better_geometry, liveliest, spread_of
from artrecon.corrections.filters import rms
from artrecon.corrections.flats import minus_log
from artrecon.geometry import Geometry, SolidBeam
from artrecon.scans.scan import Scan

_LEAST_SHARE = 0.006
_OVER_NOISE = 1.25
"""The `excess` from which unusual readings are tried too. Few clean scans reach it."""

_MOST_DARK = 0.1
"""The share of counts that may be zero. Such rays are dropped, and a few others fit any image."""

_BORNE_OUT = 0.95
"""The share of a cone's misfit that a reading may leave, after a few of its rows have chosen it."""

_LEAST_SPREAD = 0.01
"""Of a cone that stands for a parallel beam."""

BETTER_IF = "better if"
"""The words of every warning that names a misreading."""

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
    if scan.values == "attenuation" and high > low and np.mean(stack <= 0) < _MOST_DARK:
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
    if misfit >= FAR_BETTER * given:
        return None
    return Misreading(cause, misfit, misfit / given, geometry)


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


def cone_misreading(scan: Scan, model: VolumeReprojector, residual: Array) -> Misreading | None:
    """Return the `likely_misreading` of a cone's level rows, if the whole volume bears it out."""
    found = likely_misreading(scan, *level_rows(model), model, residual)
    if found is None:
        return None
    own = model.geometry
    fan = found.geometry
    distance = own.detectors * own.cell_at_axis / max(spread_of(fan), _LEAST_SPREAD)
    binning = own.detectors // fan.detectors
    other = model.with_geometry(
        angles=fan.angles,
        center=(fan.center + 0.5) * binning - 0.5,
        source_origin=distance,
        source_detector=distance * own.magnification,
    )
    return found if rms(other.residual(other.data)) < _BORNE_OUT * rms(residual) else None
