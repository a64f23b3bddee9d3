"""What the air beside an object reads, which should be zero: a level, vignetting, and flicker."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.arrays import Array
from artrecon.corrections.filters import (
    binned,
    interpolate_gaps,
    rms,
    robust_deviation,
    running_median,
)
from artrecon.corrections.zingers import despeckled
from artrecon.errors import real_array
from artrecon.projection.grain import differences, grain_of

_TERMS = ((0, 0), (1, 0), (2, 0), (0, 1), (0, 2), (4, 0), (2, 2), (0, 4))
"""The powers of x and y in a background. They run from -1 to 1 across the detector."""

_CURVES = 5, 8
"""How many of them are tried: up to the squares, and if those do not fit, all."""

_FEWEST = 12
_MOST_CELLS = 256
"""Views and cells without which air cannot be told, and the cells that a wider row is binned to."""

_LEVEL_AIR = 0.006
"""By how much air may vary along a row, as a share of the object's contrast."""

_STEP_IN_AIR = 0.012
"""The same from one row to the next. A holder or a turntable begins with a larger step."""

_OTHER_END = {True: 0.1, False: 0.25}
"""By how much one end may be darker than the other and still be air: if it is flat, and if not."""

_BRIGHTER_INSIDE = 0.1
"""By how much the inside may be brighter than ends that pass for flat air."""

_RESTLESS = 1.5
"""A cell that changes from view to view by this many times its noise sees the object."""

_HIDDEN = 0.06
"""The share of a row by which noise can make the air seem wider than it is."""

_DUST = 8
"""A speck of dust interrupts the air for fewer cells than this, and an object ends it."""

_WALL = 2
"""How many times what air may vary by is no speck, if a curve is to be fitted through it."""

_STEEPEST_AIR = 40
"""Tolerances by which air that need not be flat may darken inwards, over a whole row."""

_WELL_KNOWN = 4
_OVER_NOISE = 2
"""A curve must exceed its own error so many times, and may leave so many times the air's noise,
beside `_LEVEL_AIR`. The inside of a tube rises too sharply towards its wall for that."""

_SIGNIFICANT = 5
"""Standard errors by which the two halves of the air must agree that the beam changes."""

_SMOOTHED_POWER = 15
"""Neighbouring frequencies over which the power of the beam's changes is estimated."""


def _unlike_vignetting(profile: Array, tolerance: float) -> Array:
    """By how much a profile bends at each cell, or has darkened since, as it does behind a wall."""
    bend = np.r_[np.zeros(4), profile[4:] - 2 * profile[2:-2] + profile[:-4]] / 2
    tilted = profile - np.linspace(0, _STEEPEST_AIR * tolerance, len(profile))
    return np.maximum(np.abs(bend), tilted - np.minimum.accumulate(tilted))


def _air_at_start(rows: Array, tolerance: float, grain: int, *, flat: bool) -> int:
    """How many cells at the start of ``[view, cell]`` are the same in all views, and smooth."""
    cells = rows.shape[1]
    edge = max(2, cells // 64, grain)
    rise = rows - rows[:, :edge].mean(axis=1, keepdims=True)
    steps = differences(rows[:, : 2 * edge + 2], 1, grain)
    noise = min(robust_deviation(np.diff(steps, axis=0)) / 2**0.5, rise[:, : 2 * edge].std())
    varies = running_median(rise.std(axis=0), 3) > _RESTLESS * noise + tolerance / 2
    profile = running_median(rise.mean(axis=0), 5)
    scatter = robust_deviation(differences(rise[:, : 4 * edge].mean(axis=0), 2))
    unlike_air = np.abs(profile) if flat else _unlike_vignetting(profile, tolerance)
    allowed = tolerance + 3 * max(scatter, noise / len(rows) ** 0.5)
    ahead = np.convolve(varies | (unlike_air > allowed), np.ones(_DUST), "full")[_DUST - 1 :]
    lasting = ahead >= np.minimum(_DUST, cells - np.arange(cells))
    if not flat:
        # Behind a thin wall, vignetting soon makes up for what the wall takes.
        lasting |= unlike_air > _WALL * allowed
    count = int(np.argmax(np.r_[lasting, True])) - max(1, cells // 100)
    if count < max(3, cells / 50):
        return 0
    # A part of the object that comes by in only a few views hides in the noise for a while.
    hidden = _HIDDEN * cells * min(1.0, noise / (_DUST * tolerance or 1))
    return max(3, (count + 1) // 2, count - round(hidden)) if lasting.any() else cells


def _joined_to_brightest(levels: Array, step: float) -> Array:
    """Mark the rows whose end can be reached from the brightest one without a step upwards."""
    kept = np.zeros(len(levels), bool)
    known = np.flatnonzero(np.isfinite(levels))
    if not len(known):
        return kept
    start = running_median(levels[known], 3).argmin()
    step += (
        _SIGNIFICANT * robust_deviation(np.diff(levels[known], 2)) / 3**0.5 if len(known) > 8 else 0
    )
    for rows in (known[start:], known[start::-1]):
        last = levels[known[start]]
        for row in rows:
            if levels[row] < last + step:
                kept[row] = True
                last = levels[row]
    return kept


def air_cells(stack: Array, *, flat: bool = True) -> Array:
    """Mark the cells ``[row, cell]`` that no part of the object, or of its holder, ever covers.

    They reach to the detector's ends, or to where its readings do. Unless they must be `flat`,
    their level may change gently.
    """
    factor = math.ceil(stack.shape[2] / _MOST_CELLS)
    air = np.zeros(stack.shape[1:], bool)
    coarse = binned(stack, factor, 2)
    if min(coarse.shape[::2]) < _FEWEST:
        return air
    is_read = np.isfinite(coarse).mean(axis=0) > 0.5
    coarse = despeckled(interpolate_gaps(coarse), (2,))
    brighter_end = np.minimum(coarse[..., :2].mean(axis=2), coarse[..., -2:].mean(axis=2))
    low, contrast = np.percentile(binned(coarse - brighter_end[..., None], 4, 2), [0.5, 99.5])
    grain = grain_of(coarse)
    noise = max(robust_deviation(differences(coarse[:, len(air) // 2], 2)), grain.noise)
    if flat and low < -_BRIGHTER_INSIDE * contrast - 3 * noise:
        return air  # the ends are darker than something between them, as in a wide tube
    levels = np.full((2, len(air)), np.nan)
    spans = np.zeros((2, len(air), 2), int)
    for row in np.flatnonzero(is_read.sum(axis=1) >= _FEWEST):
        for side, way in enumerate((1, -1)):
            first = int(is_read[row, ::way].argmax())
            end = coarse[:, row, ::way][:, first:]
            levels[side, row] = np.median(end[:, :3])
            count = _air_at_start(end, _LEVEL_AIR * contrast, grain.cells, flat=flat)
            spans[side, row] = first, first + count
    brightest = np.fmin.reduce(levels, axis=None)
    is_air = (levels < brightest + _OTHER_END[flat] * contrast + noise) & (
        np.diff(spans)[..., 0] > 0
    )
    for side, way in enumerate((1, -1)):
        own = np.where(is_air[side], levels[side], np.nan)
        step = _STEP_IN_AIR * contrast + _SIGNIFICANT * noise / math.sqrt(len(coarse))
        for row in np.flatnonzero(_joined_to_brightest(own, step)):
            air[row, ::way][slice(*factor * spans[side, row])] = True
    return air & (np.isfinite(stack).mean(axis=0) > 0.5)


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
    frame = stack.mean(axis=0, dtype=float)
    mean = frame[air]
    level = np.array([np.median(mean)])
    if not (curved and air[:, 0].any() and air[:, -1].any()):
        return level
    slight = _LEVEL_AIR * np.ptp(frame)
    grain = grain_of(stack)
    noise = max(rms(differences(frame, 2)[air[:, 2:] & air[:, :-2]]), grain.in_mean(len(stack)))
    independent = len(mean) / grain.cells
    is_tall = len(set(rows[air.any(axis=1)])) >= 4 and np.ptp(rows) > shape[0] / 3
    for count in _CURVES:
        kept = np.array([is_tall or not j for _, j in _TERMS[:count]])
        field = _coordinates(rows, shape)[..., :count] * kept
        inverse = np.linalg.pinv(field[air], 1e-6)
        fitted = inverse @ mean
        left = mean - field[air] @ fitted
        misfit = math.sqrt(np.sum(left**2) / max(len(mean) - kept.sum(), 1))
        # Behind the object the curve is extrapolated, which a little air does not allow.
        leverage = np.sum(field @ (inverse @ inverse.T) * field, axis=-1).max()
        error = misfit * math.sqrt(leverage * grain.cells)
        change = np.abs(field @ fitted - level).max()
        is_known = change > max(_WELL_KNOWN * error, slight) and independent > 3 * kept.sum()
        # Vignetting darkens the ends. A wide object does the opposite.
        is_dark = fitted[2] + fitted[5:6].sum() > 0
        if is_known and is_dark and misfit < _OVER_NOISE * noise + slight:
            return fitted
    return level


def beam_levels(stack: Array, air: Array) -> Array | None:
    """Return what each view adds to the attenuation of the `air`, about its mean over the views.

    It is None unless the air's outer and inner halves agree that the beam changes, and its left
    and right ones too.
    """
    from scipy.fft import dct, idct
    from scipy.ndimage import uniform_filter1d

    readings = stack[:, air].astype(float)
    readings -= readings.mean(axis=0)
    # A zinger is as bright as the beam, and would pass for a change of it.
    usual = np.median(readings, axis=1, keepdims=True)
    reach = _SIGNIFICANT * robust_deviation(readings - usual)
    readings = readings.clip(usual - reach, usual + reach)
    cells = np.nonzero(air)[1]
    # The tips of a specimen can brush the air on both sides alike, but not as far as the ends.
    for places in (np.minimum(cells, air.shape[1] - 1 - cells), cells):
        halves = np.array_split(readings[:, np.argsort(places, kind="stable")], 2, axis=1)
        one, other = (half.mean(axis=1) for half in halves)
        noise = np.var(one - other) / 4
        if np.mean(one * other) <= 2 * noise * _SIGNIFICANT / math.sqrt(len(one)):
            return None
    # Slow drift stands far above the air's noise, and flicker may not: Wiener's filter keeps each.
    spectrum = dct((one + other) / 2, norm="ortho")
    power = np.maximum(uniform_filter1d(spectrum**2, _SMOOTHED_POWER), 1e-300)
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
