"""Finding cells and views that give no reading, so that their rays are dropped."""

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import interpolate_gaps

_FEWEST_VIEWS = 8
"""With fewer, a wire may be in one cell in all of them."""

_BLIND = 0.05
"""The share of its neighbours' light below which a cell is dead. No shadow is so sharp."""

_SIGNIFICANT = 5
"""Standard errors that such light must exceed, since a dark shadow's cells count none by chance."""


def blind_cells(counts: Array) -> Array:
    """Mark the cells ``[row, cell]`` that count next to nothing between two that see light.

    The `counts` are above the dark. The flats do not show such a cell if it has died since.
    """
    light = counts.mean(axis=0)
    beside = np.pad(light, ((0, 0), (1, 1)))
    dimmer = np.minimum(beside[:, :-2], beside[:, 2:])
    is_blind = (np.abs(light) < _BLIND * dimmer) & (len(counts) >= _FEWEST_VIEWS)
    rows, cells = np.nonzero(is_blind)
    errors = counts[:, rows, cells - 1].std(axis=0) / len(counts) ** 0.5
    is_blind[rows, cells] = light[rows, cells - 1] > _SIGNIFICANT * errors
    return is_blind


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
