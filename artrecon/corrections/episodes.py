"""Wide stripes that come and go, as when a speck of dust lands on the detector and falls off.

A feature of the specimen may linger in the same cells for as long, but it arrives and leaves
gradually. A thin wall that is seen edge on arrives at once, but leaves as soon. So only what begins
or ends from one view to the next, and lasts, is taken for the detector's.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import binned, rms, robust_deviation, running_median

_WIDTHS = 1.0, 1.5, 2.2, 3.3
_BROAD = 31
"""In cells: the specks that are tried, and what is so wide that it is a change of the beam."""

_AT_STEP = 3
_SHORTEST = 2 * _AT_STEP
"""Views on each side of a step that show it, and the fewest that are tried as an episode."""

_LASTING = 2 * _SHORTEST
"""The fewest views with a speck, and without. A wall's flash fits a shorter episode better."""

_SIGNIFICANT = 6
"""Standard errors of an episode's size. So many are tried that chance alone reaches four."""

_ABRUPT = 0.6
_STEP_OVER_CHANCE = 4
"""The share of its size that each step must have, and how many times the usual step."""

_MOST = 3
"""Episodes in a row of the detector."""


class Episode(NamedTuple):
    """The offset of each cell in some views."""

    views: Array
    offsets: Array


def _strongest(lines: Array) -> tuple[int, slice]:
    """The cell and the views whose mean differs most surely from that of the other views."""
    count = len(lines)
    sums = np.cumsum(np.pad(lines - lines.mean(axis=0), ((1, 0), (0, 0))), axis=0)
    best = -1.0, 0, slice(0, _SHORTEST)
    for length in range(_SHORTEST, count - _SHORTEST + 1):
        scores = np.abs(sums[length:] - sums[:-length]) / math.sqrt(length * (count - length))
        first, cell = np.unravel_index(scores.argmax(), scores.shape)
        if scores[first, cell] > best[0]:
            best = scores[first, cell], int(cell), slice(first, first + length)
    return best[1:]


def _is_abrupt(line: Array, views: slice, size: float) -> bool:
    """Whether a cell's readings step up where some views begin, and down where they end."""
    means = np.convolve(line, np.ones(_AT_STEP) / _AT_STEP, "valid")
    steps = (means[_AT_STEP:] - means[:-_AT_STEP]) * np.sign(size)
    ends = {views.start - _AT_STEP: 1, views.stop - _AT_STEP: -1}
    own = [way * steps[place] for place, way in ends.items() if 0 <= place < len(steps)]
    chance = robust_deviation(steps)
    return bool(own) and min(own) > max(_ABRUPT * abs(size), _STEP_OVER_CHANCE * chance)


def _episode(residual: Array) -> Episode | None:
    from scipy.ndimage import gaussian_filter1d

    smooth = gaussian_filter1d(residual, _WIDTHS[1])
    cell, views = _strongest(smooth)
    is_on = np.zeros(len(residual), bool)
    is_on[views] = True
    if min(is_on.sum(), np.sum(~is_on)) < _LASTING:
        return None
    line = smooth[:, cell]
    size = line[is_on].mean() - line[~is_on].mean()
    rest = line - size * is_on
    # Of groups of views, since what the image misses is alike in neighbouring ones.
    deviation = rms(binned(rest - rest.mean(), _AT_STEP, 0)) * math.sqrt(_AT_STEP)
    error = deviation / math.sqrt(is_on.sum() * np.mean(~is_on))
    if abs(size) <= _SIGNIFICANT * error or not _is_abrupt(line, views, size):
        return None
    change = residual[is_on].mean(axis=0) - residual[~is_on].mean(axis=0)
    distances = np.arange(len(change)) - (cell + np.linspace(-1, 1, 5))[:, None]
    specks = np.vstack([np.exp(-0.5 * (distances / width) ** 2) for width in _WIDTHS])
    specks /= np.linalg.norm(specks, axis=1, keepdims=True)
    sizes = np.sum(specks * change, axis=1)
    best = np.abs(sizes).argmax()
    return Episode(np.flatnonzero(is_on), sizes[best] * specks[best])


def find_episodes(residual: Array) -> list[Episode]:
    """Return the stripes that come or go in what an image leaves of ``[view, cell]``."""
    residual = residual - residual.mean(axis=0)
    residual -= running_median(residual, _BROAD)
    found = list[Episode]()
    while len(found) < _MOST and (episode := _episode(residual)):
        found.append(episode)
        residual[episode.views] -= episode.offsets
    return found


def in_all_views(episodes: Sequence[Episode], shape: tuple[int, ...]) -> Array:
    """Return what some episodes add to each reading."""
    total = np.zeros(shape, np.float32)
    for views, offsets in episodes:
        total[views] += offsets
    return total
