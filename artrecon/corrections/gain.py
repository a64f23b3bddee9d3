"""What one photon adds to a reading, as the noise of the readings shows it."""

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import binned

_BLOCK = 8
"""Views and cells in a patch whose noise is measured."""

_AROUND = 7, 1, 7
_SHARED = 3, 1, 5
"""The views, rows and cells that say how smooth a place is; and those in their middle that are left
out, since they share its readings."""

_SMOOTHEST = 0.1
_FEWEST_PLACES = 200
"""The share of the bright places that is used, and a number that gives the gain to a tenth."""

_SPARSEST = 3
"""A place with so many times fewer readings around it than others cannot be judged by them."""

_TIES = 2
"""The times that a cell may read its largest value by chance."""

_ENOUGH_READINGS = 2**18
"""Of a larger stack only some rows are looked at, to save time."""

_TRIMMED = 97
"""The percentile at which squares of noise are cut off. That lowers their mean by a twentieth."""


def usual_square(squares: Array) -> float:
    """Return their mean, but for the few that a blinking cell or a lost reading adds."""
    return float(np.nanmean(squares.clip(max=np.nanpercentile(squares, _TRIMMED))))


def _squared_noise(readings: Array) -> tuple[Array, Array]:
    """The readings that have neighbours, and squares whose mean is the variance of their noise."""
    readings = readings.astype(float)
    # Differences in both directions cancel the cells' gains, the beam's level and smooth shadows.
    return readings[1:, :, 1:-1], np.diff(np.diff(readings, 2, axis=2), axis=0) ** 2 / 12


def noise_by_level(readings: Array) -> tuple[Array, Array]:
    """Return the mean and the noise's variance in each patch of ``[view, row, cell]``."""
    levels, squares = _squared_noise(readings)
    size = min(_BLOCK, *squares.shape[::2])
    means, variances = (binned(binned(one, size, 0), size, 2).ravel() for one in (levels, squares))
    known = np.isfinite(means) & np.isfinite(variances)
    return means[known], variances[known]


def _near_saturation(counts: Array) -> Array:
    """Mark the surroundings of readings that repeat their cell's largest, which lack noise."""
    from scipy.ndimage import maximum_filter

    is_largest = counts == np.fmax.reduce(counts)
    return maximum_filter(is_largest & (is_largest.sum(axis=0) > _TIES), _AROUND)


def _sums_around(values: Array) -> Array:
    from scipy.ndimage import uniform_filter

    outer, inner = (
        uniform_filter(values, box, mode="constant") * np.prod(box) for box in (_AROUND, _SHARED)
    )
    return outer - inner


def gain_of(counts: Array) -> float:
    """Return the noise's variance over the mean in ``[view, row, cell]``, or 0 if nothing shows it.

    A camera's own noise and the specimen's edges only add to that ratio, so it is taken where the
    readings are bright and smooth. A place is chosen by its surroundings, and so not for its luck.
    """
    step = min(counts.shape[1], 1 + counts.size // _ENOUGH_READINGS)
    counts = counts[:, step // 2 :: step]
    levels, squares = _squared_noise(np.where(_near_saturation(counts), np.nan, counts))
    is_known = np.isfinite(squares)
    around, light, roughness = (
        _sums_around(np.where(is_known, one, 0.0)) for one in (1, levels, squares)
    )
    is_used = is_known & (around > around.max() / _SPARSEST) & (light > 1e-9 * light.max())
    if not is_used.any():
        return 0.0
    means = light[is_used] / around[is_used]
    is_bright = means >= np.median(means)
    order = np.argsort((roughness[is_used] / light[is_used])[is_bright])
    smoothest = order[: max(_FEWEST_PLACES, round(_SMOOTHEST * len(order)))]
    return usual_square((squares[is_used] / means)[is_bright][smoothest])
