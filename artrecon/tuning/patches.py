"""A patch of a back-projection, on which priors are tried at a cost that no scan's size changes.

No rays can be held out of a patch. Instead a second noise is made that is like the image's own.
With a little of it added, the patch is denoised; with much of it subtracted, it is the target. The
two then have independent noise, so their distance is the true error and a constant (Pang, Zheng,
Quan and Ji 2021, "Recorrupted-to-recorrupted").
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft, ndimage

from artrecon.arrays import Array, Box
from artrecon.geometry import Geometry, angles_from_start
from artrecon.kernels.simd.vectors import LANES
from artrecon.priors.denoising import ROW_NORM, Sampling, Splitting, Work
from artrecon.priors.table import prior_named
from artrecon.projection.direct import Direct, has_surroundings, seen_box
from artrecon.projection.systems import Stack
from artrecon.solvers.filtered import back_projected, peak_of
from artrecon.solvers.history import Trial
from artrecon.solvers.surroundings import coarse_image
from artrecon.tuning.samples import Sample

_SIDE = 256
_SIDE_OF_STACK = 112
"""Pixels across a patch of one slice, and of sixteen. Smaller ones misjudge the weight."""

_MARGIN = 4
"""Pixels along a patch's sides that are not scored, since they lack neighbours."""

_ADDED = 0.4
"""The share of the second noise that is added. Less would make the score itself noisy."""

_STREAKS = 0.2
"""At most this share of what the object's turning adds between views is streaks that must go."""

_PIXEL_ERROR = 0.02
"""What even perfect data leave in a back-projection, over the mean along the densest ray."""

_NO_STREAKS = 0.95
_ALL_STREAKS = 0.45
"""Directions over the width, between which that share grows."""

_APART = 4
"""Views between one and the nearest that its second noise is made from. Made from its own noise,
that would be like the first by chance, and lead the search astray."""

_EVERY = 3
"""Of so many views, one is enough to measure how rough they are."""

_LUCK = 6
"""The least of the bands' powers is too low by about this share, over the root of their terms."""

_BANDS = 16
"""Of the detector's frequencies, in which the noise's power is measured."""


def _seen_width(plane: Geometry) -> int:
    return max(one.stop - one.start for one in seen_box(plane))


def distinct_directions(plane: Geometry) -> int:
    """Return the number of directions that a scan's image can tell apart."""
    turn = 180 if plane.kind == "parallel" else 360
    quantum = math.degrees(0.25 / _seen_width(plane))  # moves no pixel by over an eighth
    return len(np.unique(np.round(plane.angles % turn / quantum) % round(turn / quantum)))


def directions_over_width(plane: Geometry) -> float:
    """Return the distinct directions of a scan, over the pixels across what they all see."""
    return distinct_directions(plane) / _seen_width(plane)


def _fourth_differences(views: Array, angles: Array) -> Array:
    """Of each five neighbours, what no cubic in the angle explains, at the size of their noise."""
    near = np.lib.stride_tricks.sliding_window_view(angles, 5)
    near = (near - near[:, 2:3]) / np.maximum(np.ptp(near, axis=1, keepdims=True), 1e-9)
    shares = np.linalg.svd(near[:, None] ** np.arange(4)[:, None])[2][:, -1].astype(np.float32)
    total = np.zeros_like(views[4:])
    for place, share in enumerate(shares.T):
        total += (views[place:][: len(total)].T * share).T
    return total


def _scrambling_signs(count: int) -> Array:
    """Rudin and Shapiro's signs, which cancel the likeness of neighbours over any stretch.

    Random ones leave so much of it in a hundred views that the coarse noise can be half too weak.
    """
    places = np.arange(count)
    return np.where(np.bitwise_count(places & places >> 1) % 2, np.float32(-1), np.float32(1))


def _second_noise(direct: Direct, sample: Sample) -> tuple[Array, float]:
    """Readings with noise like the sample's, from its views' differences; and its finest part."""
    angles = angles_from_start(direct.plane.angles)[1]
    order = np.argsort(angles, kind="stable")
    known = direct.by_view(sample.weights > 0)[order]
    noise = _fourth_differences(direct.by_view(sample.data)[order], angles[order])
    noise *= np.logical_and.reduce([known[first:][: len(noise)] for first in range(5)])
    along = len(sample.system.image_shape) - 1
    spectra = np.moveaxis(fft.dct(noise, axis=along, norm="ortho", overwrite_x=True), along, -1)
    power = np.square(spectra, dtype=float).mean(axis=tuple(range(spectra.ndim - 1)))
    power *= sample.weights.size / max(1, int(np.count_nonzero(sample.weights)))
    band = max(1, len(power) // _BANDS)
    power = ndimage.uniform_filter1d(power, band)
    luck = 1 + _LUCK / math.sqrt(band * spectra.size / len(power))
    # Noise is no stronger in fine details than in coarse ones; what is, is the object turning.
    quiet = np.sqrt(luck * np.minimum.accumulate(power) / np.maximum(power, 1e-300)).clip(0, 1)
    streaks = np.interp(
        directions_over_width(direct.plane), (_ALL_STREAKS, _NO_STREAKS), (_STREAKS, 0)
    )
    spectra *= (quiet + streaks * (1 - quiet)).astype(np.float32)
    noise = np.moveaxis(fft.idct(spectra, norm="ortho", overwrite_x=True), -1, along)
    signs = _scrambling_signs(len(order))
    places = np.arange(len(order))
    sources = np.where(places + _APART < len(noise), places + _APART, places - _APART - 4)
    sources = sources.clip(0)
    out = np.empty((len(order), *noise.shape[1:]), np.float32)
    out[order] = (noise[sources].T * signs).T
    return out.reshape(sample.data.shape), float(np.sqrt(power.min()))


def _finest_detail(direct: Direct, sample: Sample, noise: float) -> float:
    """What the object has at the scale of a cell, beyond the `noise`, as it shows in a pixel."""
    along = len(sample.system.image_shape) - 1
    known = np.where(sample.weights > 0, sample.data, np.nan)
    rough = np.diff(direct.by_view(known)[::_EVERY], 4, axis=along)
    square = np.mean(np.square(rough[np.isfinite(rough)], dtype=float)) / 70 if rough.size else 0
    plane = direct.plane
    in_pixel = math.sqrt(plane.views / ROW_NORM) / (plane.grid.longest_side * plane.pixel_size)
    return math.sqrt(max(square - noise**2, 0)) * in_pixel


def _first_image(direct: Direct, sample: Sample, lower: float, *, joined: bool) -> Array:
    """The back-projection; where views may be cut off, that of what a coarse image leaves."""
    system = sample.system
    kept = sample.weights > 0
    if not has_surroundings(direct.plane):
        return back_projected(direct, sample.data.copy(), kept, joined=joined)
    start = system.embed(coarse_image(system, sample.data, sample.weights, lower))
    misfit = sample.data - direct.forward(start)
    return system.slices_last(start) + back_projected(direct, misfit, kept, joined=joined)


def _laplacian(image: Array) -> Array:
    down, across = (ndimage.correlate1d(image, [1, -2, 1], axis) for axis in (0, 1))
    return down + across


@dataclass(frozen=True)
class Patch:
    """A back-projection and its second noise, with any slices last.

    Attributes
    ----------
    peak, detail : float
        Of the whole image: its largest value, and how much of the object is as fine as a cell.
    """

    image: Array
    noise: Array
    sampling: Sampling
    stack: Stack | None
    peak: float
    detail: float

    @classmethod
    def of(cls, sample: Sample, seed: int, lower: float) -> Self:
        """Return all of a sample's back-projection, or the middle slices of a volume's."""
        direct = Direct(sample.system)
        stack = sample.system.stack if sample.data.ndim == 2 else None
        image = _first_image(direct, sample, lower, joined=stack is not None)
        readings, finest = _second_noise(direct, sample)
        noise = direct.back(readings)
        detail = _finest_detail(direct, sample, finest)
        if len(sample.system.image_shape) == 3:
            stack = Stack(min(image.shape[2], LANES), 1.0)
            middle = np.arange(LANES) + (image.shape[2] - stack.slices) // 2
            image, noise = (one.take(middle, axis=2, mode="clip") for one in (image, noise))
        level = np.abs(sample.data).max() / (
            direct.plane.grid.longest_side * direct.plane.pixel_size
        )
        floor = np.random.default_rng(seed).standard_normal(noise.shape, np.float32)
        noise += floor * np.float32(_PIXEL_ERROR * level)
        noise[~direct.seen] = 0
        image, noise = (one[direct.box] for one in (image, noise))
        return cls(image, noise, Sampling.of(direct.plane), stack, peak_of(image), detail)

    def one_slice(self) -> Self:
        """Return the slice that shows the most."""
        if self.stack is None:
            return self
        lane = np.abs(self.image[::4, ::4, : self.stack.slices]).sum(axis=(0, 1)).argmax()
        return replace(self, image=self.image[..., lane], noise=self.noise[..., lane], stack=None)

    def cropped(self) -> Self:
        """Return the square that has the most detail."""
        side = _SIDE if self.stack is None else _SIDE_OF_STACK
        smooth = ndimage.gaussian_filter(self.one_slice().image / (self.peak or 1), 2)
        detail = np.hypot(*np.gradient(smooth))
        sides = np.minimum(side, detail.shape)
        sums = ndimage.uniform_filter(detail, sides, mode="constant")
        middle = np.unravel_index(sums.argmax(), sums.shape)
        corner = np.clip(middle - sides // 2, 0, detail.shape - sides)
        box = tuple(map(slice, corner, corner + sides))
        return replace(self, image=self.image[box].copy(), noise=self.noise[box].copy())

    def _scored(self, values: Array) -> Array:
        margin = min(_MARGIN, min(values.shape[:2]) // 4)
        inside = values[margin : len(values) - margin, margin : values.shape[1] - margin]
        return inside if self.stack is None else inside[..., : self.stack.slices]

    def _size(self, values: Array) -> float:
        return float(np.sqrt(np.mean(np.square(self._scored(values), dtype=float))))

    @cached_property
    def deviation(self) -> float:
        """Of the noise in a pixel."""
        return self._size(self.noise)

    @cached_property
    def roughness(self) -> float:
        """The mean square of the object's own Laplacian, within the slices."""
        image, noise = (self._size(_laplacian(one)) for one in (self.image, self.noise))
        return max(image**2 - noise**2, 0)

    def _splitting(self) -> Splitting:
        return Splitting(self.image.shape, self.stack, self.sampling)

    @cached_property
    def _pairs(self) -> list[tuple[Array, Array]]:
        """What is denoised, and its target.

        Taking the second noise with both signs cancels its chance likeness to the image, which
        only the many voxels of a stack's patch average away.
        """
        signs = (1, -1) if self._scored(self.image).size <= _SIDE**2 else (1,)
        sharpened = self._splitting().sharpened
        noises = (sign * self.noise for sign in signs)
        return [(self.image + _ADDED * one, sharpened(self.image - one / _ADDED)) for one in noises]

    @cached_property
    def _constant(self) -> float:
        """What the target's own noise adds to a squared distance from it."""
        return self._size(self._splitting().sharpened(self.noise)) ** 2 / _ADDED**2

    def trial(self, prior: str, weight: float, work: Work, box: Box) -> Trial:
        """Return how far a prior's image lies from a back-projection with other noise."""
        squares = []
        for noisier, target in self._pairs:
            splitting = self._splitting()
            splitting.denoise(noisier, prior_named(prior), weight, work, box, self.peak)
            squares.append(self._size(splitting.image - target) ** 2)
        square = float(np.mean(squares)) - self._constant
        return Trial(prior, weight, math.sqrt(max(square, 0)), 1)
