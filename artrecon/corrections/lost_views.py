"""Finding views that were taken without the beam, or without the specimen."""

from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import binned, interpolate_gaps

_FEWEST = 12
_PATCHES = 16
"""The views that show what is usual, and the patches that each row is averaged into."""

_DARK = 0.05
"""The share of the usual light in a view's brightest patch, below which the beam was off."""

_EMPTY = 0.15
_MOST_EMPTY = 0.1
"""The share of the usual shadow below which a view is empty, and the share of the views that may
be. If more are, a small specimen swings out of sight, and they are true measurements."""

_USUAL = 0.5
_STEP = 2
"""Such a share must be reached within so many views, of which one may be partly exposed."""


class LostViews(NamedTuple):
    """Marks on the views that seem to lack the beam or the specimen, and on those that surely do.

    A specimen that darkens the whole frame, or leaves it, does so gradually. So a view is surely
    lost only if the change is sudden.
    """

    dark: Array
    empty: Array
    sudden: Array


def _sudden(is_odd: Array, shares: Array) -> Array:
    """Keep the marks of those runs beside which the `shares` of the usual return at once."""
    from scipy.ndimage import find_objects, label

    found = np.zeros_like(is_odd)
    for (run,) in find_objects(label(is_odd)[0]):
        sides = shares[: run.start][-_STEP:], shares[run.stop :][:_STEP]
        found[run] = all(side.max() > _USUAL for side in sides if len(side) == _STEP)
    return found


def _of_usual(values: Array) -> Array:
    usual = np.median(values)
    return values / usual if usual > 0 else np.ones_like(values)


def _in_patches(stack: Array) -> Array:
    return binned(stack, max(1, stack.shape[2] // _PATCHES), 2).reshape(len(stack), -1)


def find_lost_views(integrals: Array, counts: Array) -> LostViews:
    """Look at some rows ``[view, row, cell]`` of all views, in the order in which they were taken.

    The `counts` are above the dark.
    """
    is_read = np.isfinite(integrals).mean(axis=0) > 0.5
    if len(integrals) < _FEWEST or not is_read.any():
        return LostViews(*np.zeros((3, len(integrals)), bool))
    rows = is_read.any(axis=1)
    # An opaque shadow has no line integrals, and would be filled in from the air beside it.
    integrals = np.where(counts <= 0, np.nanmax(integrals), integrals)
    readings, shadows = (
        _in_patches(interpolate_gaps(np.where(is_read, one, np.nan)[:, rows]))
        for one in (counts, integrals)
    )
    light = _of_usual(readings.max(axis=1))
    # A flat has no contrast in its shadow, and a saturated frame none in its readings.
    contrast = np.minimum(_of_usual(shadows.std(axis=1)), _of_usual(readings.std(axis=1)))
    shown = np.maximum(_of_usual(shadows.mean(axis=1)), contrast)
    dark = light < _DARK
    empty = (shown < _EMPTY) & ~dark
    empty &= empty.mean() <= _MOST_EMPTY
    return LostViews(dark, empty, _sudden(dark, light) | _sudden(empty, shown))
