"""What shows that a detector has stripes, beyond its noise and the specimen's own rings."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import mirrored, robust_deviation
from artrecon.corrections.residuals import CellOffsets, Spikes, tempered
from artrecon.corrections.rings import RingFit
from artrecon.corrections.seam import odds_at_seam
from artrecon.geometry import angular_range
from artrecon.machine import in_threads

_LEAST_GAIN = 5e-4
"""As a share of the peak: cells that differ by less leave no ring that can be seen."""

_OVER_CHANCE = 1.35
_OVER_CHANCE_IF_NARROW = 2
_NARROW = 120
"""How many times what the views' two halves share must exceed what they do not. Over fewer degrees
than the last, the object itself is much the same in both."""

_SIGNIFICANT = 5
"""Standard errors."""

_BESIDE_IMAGE = 4
"""The same beside a reconstruction, whose errors are generous. Clean scans stay just under it."""

_LUCK = 3
"""The logarithm of a ratio of two deviations errs by up to this, over the root of their cells."""

_SURE = 100
_MEDIANS = 1.5
"""A ratio that needs no more digits, and the variance of a median beside that of a mean."""

_OVER_FLATS = 1.2
_OVER_FLATS_IF_LAYERED = 2
"""The flats' noise gives every cell an offset. To remove that does as much harm as good, so it
must be exceeded so many times; more, if layers could pass for it."""

_MANY_FOR_FLAT = 12
"""With more views than this for each flat, the flats' noise draws rings that are worth removing."""

_FAINT = 0.003
"""As a share of the peak: a single cell that is off by less draws no ring that is worth a fit."""

_CLEAR = 0.01
_MANY_VIEWS = 150
_WIDE = 170
"""The share of the peak at which one stripe is clear, with so many views over so many degrees.
Fewer of either leave streaks that look like arcs."""


def _stands_out(fit: RingFit, share: float = _CLEAR) -> bool:
    """Whether two sectors of the image agree on a clear stripe that has no mirror image."""
    from scipy.ndimage import maximum_filter1d

    a, b = (fit.offsets(part, 2) for part in (0, 1))
    odds = odds_at_seam(fit.blocks, fit.turned, fit.center, (a + b) / 2)
    is_own = fit.bends_alone((a + b) / 2) & (odds >= 0)
    both = np.where((a * b > 0) & is_own, np.minimum(abs(a), abs(b)), 0)
    size = np.max(both - mirrored(maximum_filter1d(abs(a + b) / 2, 3), fit.center))
    sparseness = max(1, _MANY_VIEWS / len(fit.blocks)) * max(1, _WIDE / (np.ptp(fit.turned) or 1))
    return bool(size > max(share * fit.peak * sparseness, _SIGNIFICANT * robust_deviation(a - b)))


def strong_ring(sinogram: Array, angles: Array, center: float, share: float) -> bool:
    """Say whether a cell's offset is clearly more than this share of the sinogram's peak."""
    fit = RingFit(sinogram, angles, center)
    return fit.usable and _stands_out(fit, share)


def usable_fits(stack: Array, angles: Array, centers: Array) -> list[RingFit]:
    """Return the fit of each slice that has enough views and cells, and shows anything."""
    fits = (RingFit(stack[:, n], angles, center) for n, center in enumerate(centers))
    return [fit for fit in fits if fit.usable]


def raised_by_flats(views: int, flats: int, shadow: Array | float = 0) -> Array:
    """Return how many times the noise of enough flats raises that of a cell's mean over the views.

    The flats have the whole beam, so they add less where a `shadow` leaves the views few photons.
    """
    share = min(views / flats, _MANY_FOR_FLAT) / _MEDIANS if flats else 0
    return np.sqrt(1 + share * np.exp(-np.maximum(shadow, 0)))


def _over_chance(fits: list[RingFit], views: int, flats: int) -> tuple[float, float, bool]:
    """The cells' deviation over the peak; over chance; and whether the flats' noise explains it."""
    is_layered = any(fit.is_layered for fit in fits)
    # Layers about the axis go on from row to row, and most bad cells do not.
    beside = [*fits[1:], fits[0]] if is_layered and len(fits) > 1 else [None] * len(fits)
    errors = [fit.gain_errors(other) for fit, other in zip(fits, beside, strict=True)]
    gain = float(np.mean([one.shared / fit.peak for one, fit in zip(errors, fits, strict=True)]))
    chance = np.mean([one.chance / fit.peak for one, fit in zip(errors, fits, strict=True)])
    luck = math.exp(_LUCK / math.sqrt(sum(one.cells for one in errors)))
    ratio = min(gain / (chance or 1e-300), _SURE) / luck
    margin = _OVER_FLATS_IF_LAYERED if is_layered else _OVER_FLATS
    return gain, ratio, bool(ratio < margin * raised_by_flats(views, flats))


def shared_by_halves(fits: list[RingFit], angles: Array, flats: int) -> str:
    """Return what shows that most cells are a little off; or ""."""
    if not fits:
        return ""
    gain, ratio, is_from_flats = _over_chance(fits, len(angles), flats)
    needed = _OVER_CHANCE if angular_range(angles) > _NARROW else _OVER_CHANCE_IF_NARROW
    said = (
        f"both halves of the views show the same offsets, {ratio:.3g}"
        " times what they differ by, in cells that have no mirror image about the axis"
    )
    return said if gain > _LEAST_GAIN and ratio > needed and not is_from_flats else ""


def in_two_sectors(fits: list[RingFit], threads: int) -> str:
    """Return what shows in a back-projection that some cell is far off; or ""."""
    said = "two sectors of the image agree on a stripe that has no mirror image about the axis"
    return said if any(in_threads(_stands_out, fits, threads)) else ""


def has_rings(stack: Array, angles: Array, centers: Array, flats: int, threads: int = 1) -> str:
    """Return what shows that cells have offsets, in a stack with a centre for each slice; or ""."""
    fits = usable_fits(stack, angles, centers)
    return shared_by_halves(fits, angles, flats) or in_two_sectors(fits, threads)


def left_by_an_image(found: CellOffsets, peak: float, by_flats: Array) -> str:
    """Return what shows beside a reconstruction that some cell is far off; or ""."""
    errors = np.sqrt(tempered(found.variance)) * by_flats
    if not np.any(np.abs(found.offsets) > np.maximum(_BESIDE_IMAGE * errors, _CLEAR * peak)):
        return ""
    return (
        "all sectors of the views leave the same stripe beside a reconstruction, and it has no"
        " mirror image about the axis"
    )


def sharp_stripe(spikes: Spikes, peak: float, by_flats: Array) -> str:
    """Return what shows beside a reconstruction that a single cell is off; or ""."""
    errors = np.sqrt(spikes.variance) * by_flats
    if not np.any(spikes.sizes > np.maximum(_SIGNIFICANT * errors, _FAINT * peak)):
        return ""
    return (
        "a cell stands out from its neighbours in all sectors of the views, and the cell opposite"
        " the axis does not"
    )
