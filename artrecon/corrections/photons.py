"""Line integrals from few photons, where the logarithm of a count is biased or does not exist."""

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.readings import WIDEST_DEAD
from artrecon.projection.grain import grain_of

FEW = 30
"""Photons below which the logarithm's bias, half a photon, exceeds a tenth of the noise."""

_WINDOWS = 3, 5, 9, 17
"""Views and cells over which a count is averaged in turn, until the window holds `FEW` photons."""

_OUTLYING = 4
"""Standard deviations by which a wider mean may differ. Beyond that it has met an edge."""

_VISIBLE = 3
"""Standard deviations by which a mean must exceed zero, to say more than that the ray is dark."""

_PARTLY = 2
"""Cells beside an opaque shadow that are dropped: one for its edge, and one for its pixels'.
A scintillator spreads the edge over more."""

_STRUCK = 2
_BEYOND_NOISE = 6
"""A zinger exceeds so many times the brightest reading around it, by so many standard deviations.
It would be trusted for its many photons, and draw a dark streak."""

_SHORTEST_SHADOW = 4
"""What is dark for fewer views is a lost reading, since a shadow lasts."""


def as_light(integrals: Array, ceiling: float) -> Array:
    """Undo a logarithm that gave the `ceiling`, or more, for no light at all."""
    with np.errstate(over="ignore"):
        return np.where(integrals >= ceiling, 0, np.exp(-integrals))


def _local_means(photons: Array, floor: float) -> tuple[Array, Array]:
    """Each count's mean over the smallest window that is enough, and the readings in that."""
    from scipy.ndimage import uniform_filter

    known = np.isfinite(photons)
    filled = np.where(known, photons, 0)
    mean = filled.copy()
    area = np.ones_like(mean)
    is_even = known.copy()
    for size in _WINDOWS:
        share = np.maximum(uniform_filter(known.astype(mean.dtype), size), 1 / size**2)
        # A running sum leaves rounding errors, which must not decide whether a window is dark.
        wider = (uniform_filter(filled, size) / share).round(9)
        variance = np.maximum(np.maximum(wider, mean), 0) + floor
        is_even &= (wider - mean) ** 2 <= _OUTLYING**2 * (variance / area + 1 / area**2)
        is_even &= (mean * area) ** 2 <= FEW * variance * area
        mean = np.where(is_even, wider, mean)
        area = np.where(is_even, share * size**2, area)
    return mean, area


def _rolled(views: Array, moves: Array) -> Array:
    """Each view, moved by its own number of cells."""
    if not moves.any():
        return views
    places = (np.arange(views.shape[1]) - moves[:, None]) % views.shape[1]
    return np.take_along_axis(views, places, 1)


def _dead(photons: Array, has_flats: bool) -> Array:
    """Mark lost views, and cells that never count: without flats, however many lie together."""
    from scipy.ndimage import binary_opening

    dark = ~(photons > 0)
    cells = dark.all(axis=0)
    if has_flats:
        cells &= ~binary_opening(cells, np.ones(WIDEST_DEAD + 1))
    return np.logical_or(cells, dark.all(axis=1, keepdims=True))


def _struck(photons: Array, floor: float) -> Array:
    """Mark zingers, which the noise of the dim readings hides once the logarithm is taken."""
    from scipy.ndimage import maximum_filter

    ring = np.arange(9).reshape(3, 3) != 4
    around = maximum_filter(np.nan_to_num(photons).clip(0), footprint=ring, mode="mirror")
    return photons > _STRUCK * around + _BEYOND_NOISE * np.sqrt(around + floor + 1)


def _lasting(dark: Array) -> Array:
    from scipy.ndimage import find_objects, label

    parts = label(dark, np.ones((3, 3)))[0]
    lengths = [0, *(views.stop - views.start for views, _ in find_objects(parts))]
    return np.array(lengths)[parts] >= _SHORTEST_SHADOW


def from_few_photons(
    photons: Array, beam: Array, floor: float, *, has_flats: bool, shifts: Array | None = None
) -> tuple[Array, Array]:
    """Return unbiased line integrals of a sinogram of counts, and the mean count behind each.

    The logarithm is taken of a local mean, and each count adds its own difference from that to
    first order, which keeps both its detail and its noise. `floor` is the variance in the dark.
    The means follow any `shifts` of the views, in cells, or light would leak into thin shadows.

    Returns
    -------
    integrals : ndarray
        NaN where there is no reading, or the ray is opaque.
    means : ndarray
        0 where the ray is opaque, and NaN where there is no reading.
    """
    from scipy.ndimage import binary_dilation

    photons = np.where(_dead(photons, has_flats) | ~np.isfinite(beam), np.nan, photons)
    photons[_struck(photons, floor)] = np.nan
    moves = np.zeros(len(photons), int) if shifts is None else shifts.round().astype(int)
    mean, area = (_rolled(one, moves) for one in _local_means(_rolled(photons, -moves), floor))
    is_alone = area == 1
    # One photon more than none is as much as a lone reading can be asked for.
    least = np.where(is_alone, 0, _VISIBLE) * np.sqrt(np.maximum(mean, 0) / area)
    is_lit = mean > np.hypot(least, _VISIBLE * np.sqrt(floor / area)) + 1e-6
    # Half a photon makes the logarithm of a single count unbiased, to second order.
    level = np.where(is_lit, mean + is_alone / 2, np.nan)
    integrals = np.log(beam / level) - (photons - mean) / level
    is_opaque = _lasting(np.isfinite(photons) & ~is_lit)
    # A cell that is partly covered reads the mean of the light, which is no line's integral.
    margin = _PARTLY + grain_of(integrals).cells - 1
    integrals[binary_dilation(is_opaque, np.ones((1, 2 * margin + 1)))] = np.nan
    return integrals, np.where(is_opaque, 0, np.where(np.isfinite(integrals), level, np.nan))
