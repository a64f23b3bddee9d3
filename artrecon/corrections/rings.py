"""Finding each cell's offset from the rings that it makes, narrow or wide.

In a sinogram the object overlaps every stripe. Back-projected onto spokes through the axis, its
edges are sparse, while a stripe gives every spoke the same wiggle. So the radial slope that the
spokes agree on is fitted by a few cells and bumps, in a Bayesian model whose noise is how far the
spokes disagree. A concentric edge, such as a tube's, is on both sides of the axis, and is left out.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from artrecon.arrays import Array
from artrecon.corrections.filters import (
    binned,
    in_blocks,
    interpolate_gaps,
    mirrored,
    rms,
    robust_deviation,
    running_median,
)
from artrecon.corrections.resampling import resampled, shifted
from artrecon.geometry import angles_from_start, angular_range
from artrecon.kernels.resampling import backproject_spokes
from artrecon.projection.filtering import ramp_filtered

_MOST_VIEWS = 200
_SPOKES = 64
_BAND = 10
_BUMPS = {1.3: 0.45, 2.6: 0.35}
"""The widths of the bumps in cells, and their scales beside the deviation of the cells' gains."""


class _Model(NamedTuple):
    """What a scan's angles and centre fix: the spokes, and the rings of each shape of stripe."""

    halves: list[tuple[Array, Array]]
    shapes: Any
    rings: Any


def _filtered(lines: Array) -> Array:
    cells = lines.shape[1]
    padded = np.pad(lines, ((0, 0), (cells // 2,) * 2), "edge")
    return np.ascontiguousarray(ramp_filtered(padded)[:, cells // 2 : cells // 2 + cells])


def _bumps(cells: int, width: float) -> Any:
    """A Gaussian bump of height 1 about each cell."""
    near = np.arange(-round(3 * width), round(3 * width) + 1)
    heights = np.exp(-0.5 * (near / width) ** 2)
    return sparse.diags_array(heights, offsets=near, shape=(cells, cells), format="csr")


@lru_cache(8)
def _model(turned: tuple[float, ...], cells: int, center: float) -> _Model:
    angles = np.array(turned)
    halves = []
    for start in [0] if angles[-1] < 200 else [0, angles[-1] - 180]:
        views = np.flatnonzero((start <= angles) & (angles <= start + 180))
        spokes = in_blocks(angles[views], _SPOKES)
        halves.append((views, np.cos(np.radians(spokes[:, None] - angles[views]))))
    # Half a ring is the mean over spokes, so its response to a cell is that of a few of them.
    cosines = halves[0][1][4::8].ravel()
    spread = np.zeros((cells, cells + 1), np.float32)
    for cell, line in enumerate(spread):
        left, share = np.divmod(center + (cell - center) * cosines, 1)
        inside = (left >= 0) & (left < cells - 1)
        for side, weight in enumerate((1 - share, share)):
            line += np.bincount(left[inside].astype(int) + side, weight[inside], cells + 1)
    response = ramp_filtered(np.diff(spread[:, :-1], axis=0)) * np.pi / len(cosines)
    offsets = range(1 - _BAND, _BAND + 1)
    rings = sparse.diags_array(
        [response.diagonal(k) for k in offsets], offsets=offsets, shape=response.shape
    )
    joined = sparse.hstack([sparse.eye_array(cells), *(_bumps(cells, w) for w in _BUMPS)], "csr")
    return _Model(halves, joined, (rings @ joined).tocsr())


def _radial_slopes(model: _Model, blocks: Array, center: float) -> Array:
    """The image's slope along each spoke, ``[spoke, cell]``."""
    filtered = _filtered(blocks)
    spokes = []
    for views, cosines in model.halves:
        out = np.zeros((len(cosines), blocks.shape[1]))
        backproject_spokes(filtered[views], center, cosines, out)
        spokes.append(out * np.pi / len(views))
    return np.diff(np.vstack(spokes))


def _shared_slope(slopes: Array, center: float, span: float) -> tuple[Array, Any]:
    """The slope that the spokes agree on, and the covariance of the object's share in it."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    radii = np.abs(np.arange(slopes.shape[1]) + 0.5 - center)
    energy = gaussian_filter1d((slopes - np.median(slopes, axis=0)) ** 2, 1.6)
    floor = max(np.median(energy), 1e-12 * energy.max(), 1e-60)
    weights = (energy / floor + 1) ** -2.5
    weights /= weights.sum(axis=0)
    slope = (weights * slopes).sum(axis=0)
    left = (weights * energy).sum(axis=0)
    independent = np.clip(radii * np.radians(span) / 1.6, 0.05, len(slopes))
    variance = np.maximum(left - np.percentile(left, 25) / 4, 0.05 * floor) / independent

    # Where most spokes meet an edge, as on a nearly concentric rim, it does not average out.
    usual = np.percentile(energy, 40, axis=0)
    variance += 0.5 * np.maximum(usual - 3 * running_median(np.maximum(usual, floor), 25), 0)

    steps = gaussian_filter1d(slope, 1) * np.sqrt(radii + 1)
    rises, falls = (maximum_filter1d(np.maximum(sign * steps, 0), 3) for sign in (1, -1))
    both = np.minimum(
        abs(steps), np.where(steps > 0, *(mirrored(one, center - 0.5) for one in (falls, rises)))
    )
    concentric = np.where(both > 9 * robust_deviation(steps), both / np.sqrt(radii + 1), 0)
    # An object's features raise the slope and lower it again, so neighbours' errors are opposed.
    inner = np.convolve(np.pad(variance, 1, "edge"), [0.35, 0.35], "valid")
    main = variance + inner[1:] + inner[:-1] + (3 * maximum_filter1d(concentric, 3)) ** 2
    rough = sparse.diags_array([-inner[1:-1], main, -inner[1:-1]], offsets=(-1, 0, 1))
    # A ring's slopes cancel over a few cells. What is left is the slope of a smooth object.
    trend = gaussian_filter1d(running_median(gaussian_filter1d(slope, 1), 25) ** 2, 6)
    gentle = _bumps(len(slope), 4)
    return slope, rough + gentle * (trend / 100) @ gentle.T


def _solved(matrix: Any, values: Array) -> Array:
    from scipy.linalg import solveh_banded

    upper = sparse.triu(matrix, format="coo")
    bands = np.zeros(((upper.col - upper.row).max() + 1, len(values)))
    bands[upper.col - upper.row, upper.row] = upper.data
    return solveh_banded(bands, values, lower=True)


def _offsets(model: _Model, slope: Array, noise: Any, gain: float) -> Array:
    cells = len(slope) + 1
    scales = gain * np.repeat([0.3, *_BUMPS.values()], cells)
    white = gain**2 * (np.arange(len(scales)) < cells)
    sizes = 2.2 * scales
    for _ in range(7):
        # Reweighting gives each shape a heavy tail: most stay at zero, and a few are large.
        weighted = model.rings * (white + scales**2 * np.abs(sizes / scales) ** 1.4)
        sizes = weighted.T @ _solved(weighted @ model.rings.T + noise, slope)
    return model.shapes @ sizes


class _Sinogram:
    """A sinogram in order of angle, with neighbouring views averaged."""

    def __init__(self, sinogram: ArrayLike, angles: ArrayLike, center: float) -> None:
        turned = angles_from_start(np.ravel(angles))[1]
        order = np.argsort(turned, kind="stable")
        most = _MOST_VIEWS * (1 + (turned.max() >= 200))
        self.blocks = in_blocks(interpolate_gaps(np.asarray(sinogram, float))[order], most)
        self.turned = in_blocks(turned[order], most)
        self.center = center
        self.own = slice(0, self.blocks.shape[1])
        if self.turned[-1] > 340 and abs(center / self.own.stop - 0.5) > 0.15:
            self._complete()
        self.peak = float(np.ptp(np.percentile(self.blocks, [1, 99])))
        self.usable = len(self.blocks) >= 24 and self.blocks.shape[1] >= 48 and self.peak > 0

    def _complete(self) -> None:
        """Fill in the side that an offset axis leaves off the detector, from opposite views."""
        cells = self.own.stop
        center = self.center
        before, after = (
            max(0, math.floor(more)) for more in (cells - 1 - 2 * center, 2 * center - cells + 1)
        )
        opposite = np.abs((self.turned - self.turned[:, None]) % 360 - 180).argmin(axis=1)
        wider = np.pad(self.blocks, ((0, 0), (before, after)), "edge")
        self.center = center + before
        self.own = slice(before, before + cells)
        other = resampled(wider[opposite], 2 * self.center - np.arange(wider.shape[1]))
        other[:, self.own] = self.blocks
        self.blocks = other

    def gain_errors(self) -> tuple[float, float]:
        """The deviation of the cells' mean offsets, and what noise and the object alone give."""
        halves = np.array_split(np.diff(self.blocks[:, self.own]), 2)
        first, second = (np.diff(np.median(half, axis=0), 2) for half in halves)
        return robust_deviation(first + second) / 80**0.5, robust_deviation(
            first - second
        ) / 80**0.5

    def offsets(self, part: int = 0, parts: int = 1) -> Array:
        """Fit the offsets to one of several sectors of the spokes."""
        cells = self.blocks.shape[1]
        gain = max(self.gain_errors()[0], (3e-3 if parts > 1 else 1e-3) * self.peak)
        offsets = np.zeros(cells)
        factor = 1
        # A large detector's specks are many cells wide, so the same is done on binned data.
        while factor == 1 or cells // factor >= 128:
            coarse = binned(self.blocks - offsets, factor, 1)
            center = round(4 * ((self.center + 0.5) / factor - 0.5)) / 4
            model = _model(tuple(self.turned), coarse.shape[1], center)
            slopes = np.array_split(_radial_slopes(model, coarse, center), parts)[part]
            shared = _shared_slope(slopes, center, np.ptp(self.turned) / parts)
            found = _offsets(model, *shared, gain / factor**0.5)
            offsets += np.interp((np.arange(cells) + 0.5) / factor - 0.5, range(len(found)), found)
            factor *= 4
        return offsets


def ring_offsets(sinogram: ArrayLike, angles: ArrayLike, center: float) -> Array:
    """Estimate the offset that each detector cell adds to all views.

    Parameters
    ----------
    sinogram : array_like
        Line integrals, ``[view, detector]``, with NaN for no reading.
    angles : array_like
        In degrees.
    center : float
        The detector index of the axis.

    Returns
    -------
    ndarray
        One for each cell, to subtract. They are zero with fewer than 24 views or 48 cells.
    """
    data = _Sinogram(sinogram, angles, center)
    return data.offsets()[data.own] if data.usable else np.zeros(np.shape(sinogram)[1])


def _stands_out(data: _Sinogram, share: float = 0.01) -> bool:
    """Whether two sectors of the image agree on a clear stripe that has no mirror image."""
    from scipy.ndimage import maximum_filter1d

    a, b = (data.offsets(part, 2) for part in (0, 1))
    both = np.where(a * b > 0, np.minimum(abs(a), abs(b)), 0)
    size = np.max(both - mirrored(maximum_filter1d(abs(a + b) / 2, 3), data.center))
    # Few views, or a narrow range of them, leave streaks that look like arcs.
    least = (
        share
        * data.peak
        * max(1, 150 / len(data.blocks))
        * max(1, 170 / (np.ptp(data.turned) or 1))
    )
    return bool(size > max(least, 5 * robust_deviation(a - b)))


def strong_ring(sinogram: Array, angles: Array, center: float, share: float) -> bool:
    """Say whether a cell's offset is clearly more than this share of the sinogram's peak."""
    data = _Sinogram(sinogram, angles, center)
    return data.usable and _stands_out(data, share)


def has_rings(stack: Array, angles: Array, centers: Array, flats: int) -> bool:
    """Say whether cells have offsets, in ``[view, slice, detector]`` with a centre for each slice.

    The noise of the `flats` gives every cell a small one, which is no fault while it is faint.
    """
    slices = (_Sinogram(stack[:, n], angles, center) for n, center in enumerate(centers))
    usable = [data for data in slices if data.usable]
    if not usable:
        return False
    gain, chance = np.mean([np.divide(data.gain_errors(), data.peak) for data in usable], axis=0)
    ratio = gain / (chance or 1e-300) - 5 / math.sqrt(stack[0].size)
    by_flats = math.sqrt(1 + len(stack) / (1.5 * flats)) if flats else 1
    if gain > 5e-4 and ratio > (1.35 if angular_range(angles) > 120 else 2):
        sizes = (rms(data.offsets()) / data.peak for data in usable)
        if ratio > 1.2 * by_flats or np.mean(list(sizes)) > 0.0025:
            return True
    return any(map(_stands_out, usable))


def steadied(sinogram: Array, angles: Array, center: float, shifts: Array) -> Array:
    """Undo the views' shifts in a sinogram, but leave its stripes, which belong to the detector."""
    if not shifts.any():
        return sinogram
    rough = ring_offsets(sinogram, angles, center)
    return shifted(interpolate_gaps(sinogram) - rough, shifts) + rough
