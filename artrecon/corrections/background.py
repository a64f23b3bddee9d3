"""What the air beside an object reads, which should be zero: a level, vignetting, and flicker."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.corrections.filters import binned, rms, robust_deviation, running_median
from artrecon.errors import real_array

_TERMS = ((0, 0), (1, 0), (2, 0), (0, 1), (0, 2), (4, 0), (2, 2), (0, 4))
"""The powers of x and y in a background. They run from -1 to 1 across the detector."""


def _air_at_start(rows: Array, tolerance: float, *, flat: bool) -> int:
    """How many cells at the start of ``[view, cell]`` are the same in all views, and smooth."""
    cells = rows.shape[1]
    edge = max(2, rows.shape[1] // 64)
    rise = rows - rows[:, :edge].mean(axis=1, keepdims=True)
    noise = min(
        robust_deviation(np.diff(np.diff(rows[:, : 2 * edge + 2]), axis=0)) / 2,
        rise[:, : 2 * edge].std(),
    )
    varies = running_median(rise.std(axis=0), 3) > 1.5 * noise + tolerance / 2
    profile = running_median(rise.mean(axis=0), 5)
    scatter = robust_deviation(np.diff(rise[:, : 4 * edge].mean(axis=0), 2)) / 6**0.5
    if not flat:
        profile = np.r_[np.zeros(4), profile[4:] - 2 * profile[2:-2] + profile[:-4]] / 2
    leaves = varies | (np.abs(profile) > tolerance + 3 * max(scatter, noise / len(rows) ** 0.5))
    # A speck of dust interrupts the air, and an object ends it.
    lasting = np.convolve(leaves, np.ones(8), "full")[7:] >= np.minimum(8, cells - np.arange(cells))
    count = int(np.argmax(np.r_[lasting, True])) - max(1, cells // 100)
    return min(count, cells) if count >= max(3, cells / 50) else 0


def air_cells(stack: Array, *, flat: bool = True) -> Array:
    """Mark the cells ``[slice, detector]`` that no part of the object ever covers.

    They lie at the detector's ends. Unless they must be `flat`, their level may change gently.
    """
    factor = math.ceil(stack.shape[2] / 256)
    air = np.zeros(stack.shape[1:], bool)
    coarse = binned(stack, factor, 2)
    if min(coarse.shape[::2]) < 12:
        return air
    relative = (
        coarse - np.minimum(coarse[..., :2].mean(axis=2), coarse[..., -2:].mean(axis=2))[..., None]
    )
    smooth = binned(relative, 4, 2)
    low, contrast = np.percentile(smooth, [0.5, 99.5])
    noise = robust_deviation(np.diff(coarse[:, 0], 2)) / 6**0.5
    if flat and low < -0.1 * contrast - 3 * noise:
        return air  # the ends are darker than something between them, as in a wide tube
    for row, marks in enumerate(air):
        ends = [coarse[:, row, ::way] for way in (1, -1)]
        levels = [np.median(end[:, :3]) for end in ends]
        for way, end, level in zip((1, -1), ends, levels, strict=True):
            if level < min(levels) + (0.1 if flat else 0.25) * contrast:
                marks[::way][: factor * _air_at_start(end, 0.006 * contrast, flat=flat)] = True
    return air


def _coordinates(rows: Array, shape: tuple[int, int]) -> Array:
    x = np.linspace(-1, 1, shape[1])
    y = np.linspace(-1, 1, shape[0])[rows, None]
    return np.stack([x**i * y**j for i, j in _TERMS], axis=-1)


def background_image(coefficients: Any, rows: Any, shape: tuple[int, int]) -> Array:
    """Return the background on some rows of a detector of this shape, ``[row, cell]``."""
    terms = _coordinates(np.asarray(rows), shape)[..., : len(coefficients)]
    return (terms * np.asarray(coefficients)).sum(axis=-1)


def fit_background(
    stack: Array, air: Array, rows: Array, shape: tuple[int, int], *, curved: bool
) -> Array:
    """Fit the air in some `rows` of a detector by a constant or, if `curved`, by vignetting.

    Returns the coefficients for `background_image`.
    """
    mean = stack.mean(axis=0, dtype=float)[air]
    terms = _coordinates(rows, shape)[air]
    best = np.array([np.median(mean)])
    left = rms(mean - best)
    spread = len(set(rows[air.any(axis=1)])) >= 4 and np.ptp(rows) > shape[0] / 3
    everywhere = _coordinates(rows, shape).reshape(-1, len(_TERMS))
    for count in (5, 8) if curved and air[:, 0].any() and air[:, -1].any() else ():
        kept = np.array([spread or not j for _, j in _TERMS[:count]])
        used = terms[:, :count] * kept
        field = everywhere[:, :count] * kept
        inverse = np.linalg.pinv(used, 1e-6)
        fitted = inverse @ mean
        misfit = math.sqrt(np.sum((mean - used @ fitted) ** 2) / max(len(mean) - count, 1))
        # Behind the object the curve is extrapolated, which a little air does not allow.
        error = misfit * math.sqrt(np.sum(field @ (inverse @ inverse.T) * field, axis=1).max())
        change = np.abs(field @ fitted - everywhere[:, : len(best)] @ best).max()
        # Vignetting darkens the ends. A wide object does the opposite.
        is_dark = fitted[2] + fitted[5:6].sum() > 0
        if is_dark and misfit < 0.7 * left and change > 8 * error and len(mean) > 3 * count:
            best = fitted
            left = misfit
    return best


def beam_levels(stack: Array, air: Array) -> Array | None:
    """Return what each view adds to the attenuation of the `air`, about its mean over the views.

    It is None unless the two halves of the air agree that the beam changes.
    """
    from scipy.fft import dct, idct
    from scipy.ndimage import uniform_filter1d

    readings = stack[:, air].astype(float)[:, np.argsort(np.nonzero(air)[1], kind="stable")]
    readings -= readings.mean(axis=0)
    left, right = (half.mean(axis=1) for half in np.array_split(readings, 2, axis=1))
    noise = np.var(left - right) / 4
    if np.mean(left * right) <= 2 * noise * 5 / math.sqrt(len(left)):
        return None
    # Slow drift stands far above the air's noise, and flicker may not: Wiener's filter keeps each.
    spectrum = dct((left + right) / 2, norm="ortho")
    power = np.maximum(uniform_filter1d(spectrum**2, 15), 1e-300)
    return idct(spectrum * np.maximum(1 - noise / power, 0), norm="ortho")


def remove_background(stack: ArrayLike) -> Array:
    """Subtract what the air beside the object reads, in every view.

    Parameters
    ----------
    stack : array_like
        Finite line integrals, ``[view, detector]`` or ``[view, slice, detector]``.

    Returns
    -------
    ndarray
        A copy, which is unchanged if no air is in view.
    """
    given = real_array(stack, "The sinogram")
    data = given.reshape(len(given), -1, given.shape[-1]).astype(np.result_type(given, np.float32))
    if (air := air_cells(data)).any():
        levels = beam_levels(data, air)
        data -= np.median(data.mean(axis=0)[air]) + (0 if levels is None else levels[:, None, None])
    return data.reshape(given.shape)
