"""Finding each cell's offset from the rings that it makes, narrow or wide.

In a sinogram the object overlaps every stripe. Back-projected onto spokes through the axis, its
edges are sparse, while a stripe gives every spoke the same wiggle. So the radial slope that the
spokes agree on is fitted by a few cells and bumps, in a Bayesian model whose noise is how far the
spokes disagree. A layer or a tube about the axis is the same on both sides of it, and a bad cell is
on one, so whatever has a mirror image is put down to the object.
"""

import math
from functools import cached_property, lru_cache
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
    robust_deviation,
    running_median,
)
from artrecon.corrections.resampling import resampled, shifted
from artrecon.corrections.seam import END, OVERLAPPING, trust_at_seam
from artrecon.corrections.stripe_shapes import (
    AROUND,
    NEAR,
    as_bands,
    bumps,
    from_radius,
    mirrored_power,
    stripe_shapes,
    stripe_sizes,
)
from artrecon.geometry import angles_from_start
from artrecon.kernels.resampling import backproject_spokes
from artrecon.kernels.simd.picking import SPARE
from artrecon.kernels.simd.vectors import whole_vectors
from artrecon.projection.filtering import ramp_filtered

_MOST_VIEWS = 200
_SPOKES = 64
_BAND = 10


_ROUGH = 0.5
"""A single cell's scale is at least this share of the usual bend of the mean profile."""

FEWEST_VIEWS = 24
FEWEST_CELLS = 48
"""With fewer, the object's own streaks look like rings."""

_STRONG_EDGE = 9
"""Deviations by which an edge on both sides must stand out, to count as a tube's."""

_MARGIN = 3
"""What the lesser of two sides falls short of their power by."""

_LARGE = 3
_SECTORS = 8
_BEND = 0.7
_UNSTEADY = 2.5
"""Offsets beyond so many deviations are looked for in so many groups of views, by the profile's
curvature over this width. None is kept that differs between them by the last, times its size."""

_TWIN = 0.25
_BESIDE = 7
"""Nor is one that has a mirror image of this share of its size, within a span of so many cells."""

CLOSED = 340
"""Degrees from which every ring is whole."""

_UNLUCKY = 1.5
"""By how much a few cells can understate the deviation of all."""

_LEAST_GAIN = 1e-3
"""As a share of the peak: the deviation that the cells are granted, however alike they seem."""


class _Model(NamedTuple):
    """What a scan's angles and centre fix: the spokes, and the rings of each shape of stripe.

    The rings' slopes are ordered `by_radius`, so that mirror images are neighbours.
    """

    halves: list[tuple[Array, Array]]
    shapes: Any
    rings: Any
    by_radius: Array


def _filtered(lines: Array) -> Array:
    """Views under the ramp filter, with the zeros that `backproject_spokes` needs."""
    cells = lines.shape[1]
    padded = np.pad(lines.astype(np.float32), ((0, 0), (cells // 2,) * 2), "edge")
    filtered = ramp_filtered(padded)[:, cells // 2 : cells // 2 + cells]
    return np.pad(filtered, ((0, 0), (1, SPARE + 2)))


@lru_cache(8)
def _model(turned: tuple[float, ...], cells: int, center: float) -> _Model:
    angles = np.array(turned)
    halves = []
    for start in [0] if angles[-1] < OVERLAPPING else [0, angles[-1] - 180]:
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
    joined = stripe_shapes(cells)
    by_radius = np.argsort(np.abs(np.arange(cells - 1) + 0.5 - center))
    rings = (rings @ joined).tocsr()[by_radius].tocsc().sorted_indices()
    return _Model(halves, joined, rings, by_radius)


def _radial_slopes(model: _Model, blocks: Array, center: float) -> Array:
    """The image's slope along each spoke, ``[spoke, cell]``."""
    filtered = _filtered(blocks)
    cells = blocks.shape[1]
    spokes = []
    for views, cosines in model.halves:
        out = np.zeros((len(cosines), whole_vectors(cells)), np.float32)
        backproject_spokes(filtered[views], cells, float(center), cosines, out)
        spokes.append(out[:, :cells].astype(float) * np.pi / len(views))
    return np.diff(np.vstack(spokes))


def _layers(slope: Array, center: float) -> Any:
    """The covariance of the slopes that layers about the axis give."""
    offsets = np.arange(len(slope)) + 0.5 - center
    size = np.sqrt(np.abs(offsets) + 1)
    power = _MARGIN * mirrored_power(slope * np.sign(offsets) * size, center - 0.5)[0] / size**2
    return from_radius(offsets, np.sign(offsets) * np.sqrt(power))


def _shared_slope(slopes: Array, center: float, span: float) -> tuple[Array, Any]:
    """The slope that the spokes agree on, and the covariance of the object's share in it."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    radii = np.abs(np.arange(slopes.shape[1]) + 0.5 - center)
    energy = gaussian_filter1d((slopes - np.median(slopes, axis=0)) ** 2, NEAR)
    floor = max(np.median(energy), 1e-12 * energy.max(), 1e-60)
    weights = (energy / floor + 1) ** -2.5
    weights /= weights.sum(axis=0)
    slope = (weights * slopes).sum(axis=0)
    left = (weights * energy).sum(axis=0)
    independent = np.clip(radii * np.radians(span) / NEAR, 0.05, len(slopes))
    variance = np.maximum(left - np.percentile(left, 25) / 4, 0.05 * floor) / independent

    # Where most spokes meet an edge, as on a nearly concentric rim, it does not average out.
    usual = np.percentile(energy, 40, axis=0)
    variance += 0.5 * np.maximum(usual - 3 * running_median(np.maximum(usual, floor), AROUND), 0)

    steps = gaussian_filter1d(slope, 1) * np.sqrt(radii + 1)
    rises, falls = (maximum_filter1d(np.maximum(sign * steps, 0), 3) for sign in (1, -1))
    both = np.minimum(
        abs(steps), np.where(steps > 0, *(mirrored(one, center - 0.5) for one in (falls, rises)))
    )
    concentric = np.where(
        both > _STRONG_EDGE * robust_deviation(steps), both / np.sqrt(radii + 1), 0
    )
    # An object's features raise the slope and lower it again, so neighbours' errors are opposed.
    inner = np.convolve(np.pad(variance, 1, "edge"), [0.35, 0.35], "valid")
    main = variance + inner[1:] + inner[:-1] + (3 * maximum_filter1d(concentric, 3)) ** 2
    rough = sparse.diags_array([-inner[1:-1], main, -inner[1:-1]], offsets=(-1, 0, 1))
    # A ring's slopes cancel over a few cells. What is left is the slope of a smooth object.
    trend = gaussian_filter1d(running_median(gaussian_filter1d(slope, 1), AROUND) ** 2, 6)
    gentle = bumps(len(slope), 4)
    return slope, rough + gentle * (trend / 100) @ gentle.T + _layers(slope, center)


def _offsets(model: _Model, slope: Array, noise: Any, gain: float, rough: float) -> Array:
    noise = as_bands(noise.tocsr()[model.by_radius][:, model.by_radius])
    return model.shapes @ stripe_sizes(model.rings, slope[model.by_radius], noise, gain, rough)


class GainErrors(NamedTuple):
    """The deviation of the offsets that both halves of the views show, what noise and the object
    alone give, and the cells that the two were measured on.
    """  # noqa: D205

    shared: float
    chance: float
    cells: int


class RingFit:
    """A sinogram in order of angle, with neighbouring views averaged."""

    def __init__(self, sinogram: ArrayLike, angles: ArrayLike, center: float) -> None:
        turned = angles_from_start(np.ravel(angles))[1]
        order = np.argsort(turned, kind="stable")
        most = _MOST_VIEWS * (1 + (turned.max() >= OVERLAPPING))
        self.blocks = in_blocks(interpolate_gaps(np.asarray(sinogram, float))[order], most)
        self.turned = in_blocks(turned[order], most)
        self.center = center
        self.own = slice(0, self.blocks.shape[1])
        if self.turned[-1] > CLOSED and abs(center / self.own.stop - 0.5) > 0.15:
            self._complete()
        self.peak = float(np.ptp(np.percentile(self.blocks, [1, 99])))
        self.usable = len(self.blocks) >= FEWEST_VIEWS and self.blocks.shape[1] >= FEWEST_CELLS
        self.usable &= self.peak > 0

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

    @cached_property
    def _mirrored_bends(self) -> tuple[Array, bool]:
        from scipy.ndimage import gaussian_filter1d

        bends = gaussian_filter1d(self.blocks[:, self.own].mean(axis=0), 1, order=2, mode="nearest")
        return mirrored_power(bends, self.center - self.own.start)

    @property
    def is_layered(self) -> bool:
        """Whether the specimen has many layers about the axis."""
        return self._mirrored_bends[1]

    @cached_property
    def _roughness(self) -> Array:
        """The third differences of the usual profile, in each half of the views."""
        halves = np.array_split(np.diff(self.blocks[:, self.own]), 2)
        return np.array([np.diff(np.median(half, axis=0), 2) for half in halves])

    def gain_errors(self, other_row: "RingFit | None" = None) -> GainErrors:
        """Measure how the cells differ, but for those that have a mirror image.

        What they share with an `other_row` is left out too.
        """
        first, second = self._roughness
        if other_row is not None:
            first, second = (self._roughness - other_row._roughness) / math.sqrt(2)
        is_free = (self._mirrored_bends[0] == 0)[1:-2] | (other_row is not None)
        width = max(FEWEST_CELLS // 8, len(first) // 12)
        is_end = np.minimum(np.arange(len(first)), np.arange(len(first))[::-1]) < width
        is_free = is_free if is_free.sum() >= FEWEST_CELLS / 4 else is_end
        # Third differences multiply a variance by 20, and the sum of the halves doubles the size.
        both, chance = (robust_deviation((first + way * second)[is_free]) for way in (1, -1))
        # The cells at the ends are as good as any, and have the least of the object in them.
        both = min(both, _UNLUCKY * robust_deviation((first + second)[is_end]))
        return GainErrors(both / 80**0.5, chance / 80**0.5, int(is_free.sum()))

    def bends_alone(self, offsets: Array) -> Array:
        """Mark the cells at which some offsets bend the mean profile, and its mirror image is not.

        Cells sample the two sides of a tube unlike, so its edges pass for stripes otherwise.
        """
        from scipy.ndimage import gaussian_filter1d, maximum_filter1d

        bends = [np.pad(np.diff(one, 2), 1) for one in (offsets, self.blocks.mean(axis=0))]
        is_alone = np.zeros(len(offsets), bool)
        # As they are for a single cell, and smoothed for a speck of several.
        for own, shown in (bends, gaussian_filter1d(bends, 1)):
            opposite = mirrored(maximum_filter1d(np.abs(shown), 5), self.center)
            is_alone |= (shown * own > own**2 / 2) & (np.abs(shown) > 2 * opposite)
        is_paired = mirrored(np.pad(np.ones(len(offsets) - 2 * END), END), self.center) > 0.5
        return is_alone & is_paired

    def offsets(self, part: int = 0, parts: int = 1) -> Array:
        """Fit the offsets to one of several sectors of the spokes."""
        cells = self.blocks.shape[1]
        gain = max(self.gain_errors().shared, (3 if parts > 1 else 1) * _LEAST_GAIN * self.peak)
        offsets = np.zeros(cells)
        factor = 1
        # A large detector's specks are many cells wide, so the same is done on binned data.
        while factor == 1 or cells // factor >= 128:
            coarse = binned(self.blocks - offsets, factor, 1)
            center = round(4 * ((self.center + 0.5) / factor - 0.5)) / 4
            model = _model(tuple(self.turned), coarse.shape[1], center)
            slopes = np.array_split(_radial_slopes(model, coarse, center), parts)[part]
            shared = _shared_slope(slopes, center, np.ptp(self.turned) / parts)
            rough = _ROUGH * robust_deviation(np.diff(coarse.mean(axis=0), 2))
            found = _offsets(model, *shared, gain / factor**0.5, rough)
            offsets += np.interp((np.arange(cells) + 0.5) / factor - 0.5, range(len(found)), found)
            factor *= 4
        small = offsets.clip(-_LARGE * gain, _LARGE * gain)
        return small + (offsets - small) * self._trust(offsets, _LARGE * gain)

    def _trust(self, offsets: Array, large: float) -> Array:
        """How far the sinogram itself bears some offsets out, from 0 to 1 for each cell.

        A stripe bends every view alike. The streaks of sparse views bend none, and a rim that is
        nearly about the axis bends each in another place, and on both sides.
        """
        from scipy.ndimage import gaussian_filter1d, maximum_filter1d

        own, views = (
            gaussian_filter1d(one, _BEND, order=2, mode="nearest")
            for one in (offsets, in_blocks(self.blocks, _SECTORS))
        )
        shown = gaussian_filter1d(views * own, NEAR) / (gaussian_filter1d(own**2, NEAR) + 1e-300)
        steady = (_UNSTEADY - shown.std(axis=0)) / (_UNSTEADY / 2)
        rises, falls = (maximum_filter1d(np.maximum(way * offsets, 0), _BESIDE) for way in (1, -1))
        twin = np.where(offsets > 0, mirrored(rises, self.center), mirrored(falls, self.center))
        is_beside_axis = np.abs(np.arange(len(offsets)) - self.center) < _BESIDE
        has_twin = (twin > _TWIN * np.where(offsets > 0, rises, falls)) & (twin > large)
        is_alone = ~maximum_filter1d(has_twin & (abs(offsets) > large) & ~is_beside_axis, _BESIDE)
        is_shown = np.clip(2 * shown.mean(axis=0), 0, 1) * steady.clip(0, 1)
        return is_shown * is_alone * trust_at_seam(self.blocks, self.turned, self.center, offsets)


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
    data = RingFit(sinogram, angles, center)
    return data.offsets()[data.own] if data.usable else np.zeros(np.shape(sinogram)[1])


def steadied(sinogram: Array, angles: Array, center: float, shifts: Array) -> Array:
    """Undo the views' shifts in a sinogram, but leave its stripes, which belong to the detector."""
    if not shifts.any():
        return sinogram
    rough = ring_offsets(sinogram, angles, center)
    return shifted(interpolate_gaps(sinogram) - rough, shifts) + rough
