"""Finding cells and views that give no reading, so that their rays are dropped."""

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import interpolate_gaps
from artrecon.corrections.flats import BRIGHT

_FEWEST_VIEWS = 8
"""With fewer, a wire may be in one cell in all of them."""

_BLIND = 0.05
"""The share of its neighbours' light below which a cell is dead. No shadow is so sharp."""

_SIGNIFICANT = 5
"""Standard errors that such light must exceed, since a dark shadow's cells count none by chance."""

WIDEST_DEAD = 3
"""Cells that die together. A wider run that the flats show alive is in an opaque shadow."""

_WIDEST_GAP = 0.15
"""The share of a row that a gap between two chips may take."""

_LATE = 0.25
"""The share of the views at the scan's end in which a dying cell shows. No wire stays so long."""

_ALWAYS = 0.9
_NEVER_SATURATED = 4
"""The share of the views that are masked, since some may be lost; and the bytes no light fills."""


def masked_cells(readings: Array, stored: np.dtype) -> Array:
    """Mark the cells ``[row, cell]`` that always hold the largest integer of their `stored` type.

    Detectors mark their gaps so. Saturated cells differ in that others of the row come close.
    """
    if stored.kind not in "iu":
        return np.zeros(readings.shape[1:], bool)
    top = readings.dtype.type(np.iinfo(stored).max)
    is_top = readings == top
    is_masked = is_top.mean(axis=0) > _ALWAYS if is_top.any() else is_top[0]
    if not is_masked.any() or stored.itemsize >= _NEVER_SATURATED:
        return is_masked
    others = np.where(is_masked, 0, readings).max(axis=(0, 2))
    return is_masked & ((others > 0) & (others < top / 2))[:, None]


def _are_lit(flanks: Array, between: Array) -> bool:
    """Whether two cells ``[view, 2]`` both see more than those `between` them, beyond the noise."""
    steps = flanks - between.mean(axis=1, keepdims=True)
    errors = steps.std(axis=0, ddof=1) / len(steps) ** 0.5
    # The darks' noise is the same in every view, and may be as large as a dark reading's.
    errors = np.hypot(errors, between.std(axis=0).mean())
    return bool(np.all(steps.mean(axis=0) > _SIGNIFICANT * errors))


def _blind_runs(counts: Array, widest: int) -> Array:
    """Mark runs of cells that see next to nothing in any view, between two that see light."""
    light = counts.mean(axis=0)
    size = np.abs(light)
    found = np.zeros(light.shape, bool)
    if len(counts) < _FEWEST_VIEWS:
        return found
    for row, before in np.argwhere(size[:, 1:] < _BLIND * light[:, :-1]):
        is_lit = size[row, before + 1 : before + 2 + widest] >= _BLIND * light[row, before]
        if not is_lit.any():
            continue
        after = before + 1 + int(is_lit.argmax())
        # Beside two hot cells, all that lies between them would look dark.
        dimmer = min(light[row, before], light[row, after], np.nanpercentile(light[row], BRIGHT))
        run = slice(before + 1, after)
        if size[row, run].max() < _BLIND * dimmer:
            found[row, run] |= _are_lit(counts[:, row, [before, after]], counts[:, row, run])
    return found


def blind_cells(counts: Array, *, has_flats: bool) -> Array:
    """Mark the dead cells ``[row, cell]`` that no flats show, given the `counts` above the dark.

    Those have died since the flats were taken, perhaps during the scan. Without flats, a wider gap
    counts too, since only an exactly centred rod has a shadow whose edges are so sharp and still.
    """
    last = counts[-max(_FEWEST_VIEWS, round(_LATE * len(counts))) :]
    widest = WIDEST_DEAD if has_flats else max(WIDEST_DEAD, round(_WIDEST_GAP * counts.shape[2]))
    return _blind_runs(counts, widest) | _blind_runs(last, 1)


def stuck_cells(sinogram: Array) -> Array:
    """Mark cells that give one value in all their readings, between live ones and far from them."""
    readings = np.isfinite(sinogram).sum(axis=0)
    constant = np.fmin.reduce(sinogram) == np.fmax.reduce(sinogram)
    constant &= readings > len(sinogram) / 2
    live = np.flatnonzero(~constant & (readings > 0))
    if len(sinogram) < _FEWEST_VIEWS or not constant.any() or len(live) < 2:
        return np.zeros_like(constant)
    level = interpolate_gaps(sinogram).mean(axis=0)
    cells = np.arange(len(constant))
    expected = np.interp(cells, live, level[live], left=np.nan, right=np.nan)
    return constant & (np.abs(level - expected) > 0.02 * np.abs(level[live]).max())


def blank_views(sinogram: Array) -> Array:
    """Mark views of nothing but zeros among views that all show the object: lost frames.

    An object that really leaves the detector fades out of it, and then nothing is marked.
    """
    blank = np.count_nonzero(sinogram, axis=1) == 0
    if not blank.any():
        return blank
    totals = np.nansum(np.abs(sinogram), axis=1)
    shown = totals[totals > 0]
    return blank & bool(len(shown) and shown.min() > 0.5 * np.median(shown))
