"""Projection and filtered back-projection of parallel beams, by the Fourier slice theorem."""

import math
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import fft

from artrecon.arrays import Array
from artrecon.geometry import Geometry
from artrecon.kernels.views.gridding import BORDER, TAPS, gather, spread
from artrecon.machine import cache_blocks, in_threads
from artrecon.projection.filtering import faded, ramp_spectrum, ray_weights
from artrecon.projection.systems import aligned_zeros

_OVERSAMPLING = 1.5
"""The grid's points for each pixel. With five taps it leaves errors of a few in ten thousand."""

_SHAPE = math.pi * math.sqrt((TAPS * (1 - 0.5 / _OVERSAMPLING)) ** 2 - 0.8)
"""Of the Kaiser-Bessel window: the best for that oversampling (Beatty, Nishimura, Pauly 2005)."""

_LEVELS = 4097
"""Places between two grid points for which the window is tabulated."""


@cache
def _window() -> Array:
    """``[place between two grid points, tap]``."""
    distances = np.arange(TAPS) - np.linspace(0, 1, _LEVELS)[:, None] + 1 - TAPS / 2
    inside = np.maximum(1 - (2 * distances / TAPS) ** 2, 0)
    return (np.i0(_SHAPE * np.sqrt(inside)) / np.i0(_SHAPE)).astype(np.float32)


def _shading(pixels: Array, points: int) -> Array:
    """The window's transform, by which it dims pixels that lie so far from the middle."""
    root = np.sqrt(_SHAPE**2 - (np.pi * TAPS * pixels / points) ** 2)
    return TAPS * np.sinh(root) / root / np.i0(_SHAPE)


def _on_lanes(values: Array, like: Array) -> Array:
    return values if like.ndim == 2 else values[..., None]


class _HalfSpectrum:
    """The half of an image's spectrum that a real transform holds, in a border that repeats it."""

    def __init__(self, shape: tuple[int, ...], lanes: tuple[int, ...]) -> None:
        rows, columns = shape
        last = columns // 2
        sides = rows + 2 * BORDER, last + 1 + 2 * BORDER
        self.bordered = aligned_zeros((*sides, *lanes), np.complex64)
        self._band = self.bordered[BORDER:-BORDER]
        self.half = self._band[:, BORDER:-BORDER]
        self._mirrored_rows = -np.arange(rows)
        self._mirrored_columns = [
            (BORDER + edge + way * apart, edge - way * apart)
            for edge, way in ((0, -1), (last, 1))
            for apart in range(1, BORDER + 1)
        ]

    def fill_border(self) -> None:
        """Repeat the half in its border."""
        for outer, inner in self._mirrored_columns:
            self._band[:, outer] = self.half[self._mirrored_rows, inner].conj()
        self.bordered[:BORDER] = self._band[-BORDER:]
        self.bordered[-BORDER:] = self._band[:BORDER]

    def fold_border(self) -> None:
        """Add each point of the border to the one that it repeats."""
        self._band[-BORDER:] += self.bordered[:BORDER]
        self._band[:BORDER] += self.bordered[-BORDER:]
        for outer, inner in self._mirrored_columns:
            self.half[:, inner] += self._band[self._mirrored_rows, outer].conj()


class Gridding:
    """The transforms of one scan, on float32 arrays that may end with an axis of ``LANES``.

    A back-projection takes a view's periodic spectrum up to the `highest` frequency, in cycles for
    each cell. Beyond 0.5 it comes nearer to linear interpolation between the cells.
    """

    def __init__(self, geometry: Geometry, threads: int = 1, highest: float = 0.5) -> None:
        self.geometry = geometry
        self.threads = threads
        self.scale = geometry.pixel_size / geometry.detector_spacing
        cells = geometry.detectors
        # No pixel may lie nearer to a periodic copy of a view than to the view itself.
        furthest = geometry.grid.reach / geometry.detector_spacing
        furthest += max(geometry.center, cells - geometry.center)
        self.period = fft.next_fast_len(max(math.ceil(2 * furthest), 2 * cells), real=True)
        self.frequencies = np.arange(int(highest * self.period) + 1) / self.period
        sides = geometry.image_shape
        halves = (max(math.ceil(_OVERSAMPLING * side / 2), TAPS) for side in sides)
        self.shape = tuple(2 * fft.next_fast_len(half, real=True) for half in halves)
        self.pixels = [np.arange(side) - side // 2 for side in sides]
        shading = np.outer(*map(_shading, self.pixels, self.shape))
        self.unshading = (1 / shading).astype(np.float32)

    @cached_property
    def _phases(self) -> Array:
        """What moves each view's spectrum from its first cell to the image's middle pixel."""
        geometry = self.geometry
        cos, sin = geometry.turns()
        x, y = geometry.grid.centers()
        shifts = (x[len(x) // 2] * cos + y[len(y) // 2] * sin) / geometry.detector_spacing
        turns = np.outer(shifts + geometry.center, self.frequencies)
        angles = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
        phases = np.empty(angles.shape, np.complex64)
        phases.real = np.cos(angles)
        phases.imag = np.sin(angles)
        return phases

    @cached_property
    def _shares(self) -> Array:
        return (ray_weights(self.geometry) / self.geometry.detector_spacing).astype(np.float32)

    @cached_property
    def _filter(self) -> Array:
        """The ramp, and the blur of linear interpolation between cells."""
        terms = np.arange(len(self.frequencies))
        ramp = ramp_spectrum(self.period)[np.minimum(terms, self.period - terms)]
        gains = ramp * np.sinc(self.frequencies) ** 2 / self.period
        gains[1:] *= 2  # for the negative frequencies
        return self._phases * gains.astype(np.float32)

    @cached_property
    def _footprints(self) -> Array:
        """Joseph's weights: linear interpolation along the axis that is more across the rays."""
        widths = np.abs(self.geometry.turns()).max(axis=0) * self.scale
        blur = np.sinc(np.outer(widths, self.frequencies).astype(np.float32)) ** 2
        return self._phases.conj() * (blur * np.float32(self.geometry.pixel_size * self.scale))

    @cached_property
    def _strides(self) -> Array:
        """For each view, the grid's points from one frequency to the next."""
        cos, sin = self.geometry.turns()
        return np.stack([-sin, cos], axis=1) * self.shape * (self.scale / self.period)

    def _run(self, work: Any, views: slice, spectra: Array, grid: Array) -> None:
        lanes = spectra.shape[2:]
        conjugate = np.resize(np.array([1, -1], np.float32), (2, *lanes))
        items = [one.view(np.float32).reshape(-1, *lanes) for one in (spectra, grid)]
        work(items[0], self._strides[views], _window(), conjugate, items[1], self.shape)

    def _filtered(self, sinogram: Array, views: slice) -> Array:
        """The spectra of some views, ready to be spread."""
        weighed = sinogram[views] * _on_lanes(self._shares[views], sinogram)
        lines = np.zeros((len(weighed), self.period, *sinogram.shape[2:]), np.float32)
        faded(np.moveaxis(weighed, 1, -1), lines.swapaxes(1, -1))
        spectra = fft.rfft(lines, axis=1)
        if len(repeated := self.period - np.arange(spectra.shape[1], len(self.frequencies))):
            spectra = np.concatenate([spectra, spectra[:, repeated].conj()], axis=1)
        spectra *= _on_lanes(self._filter[views], spectra)
        return spectra

    def back(self, sinogram: Array) -> Array:
        """Return the filtered back-projection ``[row, column]`` of ``[view, detector]``."""
        lanes = sinogram.shape[2:]
        columns = self.shape[1]
        spectrum = _HalfSpectrum(self.shape, lanes)
        # All views meet in the grid's middle, so they are spread in turn.
        for views in cache_blocks(len(sinogram), self.period, *lanes):
            self._run(spread, views, self._filtered(sinogram, views), spectrum.bordered)
        spectrum.fold_border()
        grid = fft.ifft(
            spectrum.half, axis=0, norm="forward", overwrite_x=True, workers=self.threads
        )
        image = np.empty((*self.unshading.shape, *lanes), np.float32)

        def finish(own: slice) -> None:
            spectra = grid[self.pixels[0][own]]
            spectra[:, [0, -1]] *= 2  # a real transform counts all others twice
            wide = fft.irfft(spectra, axis=1, norm="forward")
            gains = _on_lanes(self.unshading[own] / 2, image)
            np.multiply(wide.take(self.pixels[1], axis=1), gains, out=image[own])

        in_threads(finish, cache_blocks(len(image), columns, *lanes), self.threads)
        return image

    def forward(self, image: Array) -> Array:
        """Return the line integrals of an image, without what is too fine for the cells."""
        lanes = image.shape[2:]
        columns = self.shape[1]
        spectrum = _HalfSpectrum(self.shape, lanes)
        half = spectrum.half

        def transform(own: slice) -> None:
            wide = np.zeros((len(image[own]), columns, *lanes), np.float32)
            wide[:, self.pixels[1]] = image[own] * _on_lanes(self.unshading[own], image)
            half[self.pixels[0][own]] = fft.rfft(wide, axis=1)

        in_threads(transform, cache_blocks(len(image), columns, *lanes), self.threads)
        transformed = fft.fft(half, axis=0, overwrite_x=True, workers=self.threads)
        if not np.may_share_memory(transformed, half):  # SciPy may work in place, or not
            half[:] = transformed
        spectrum.fill_border()
        footprints = self._footprints
        sinogram = np.empty((*self.geometry.data_shape, *lanes), np.float32)

        def project(views: slice) -> None:
            spectra = aligned_zeros((*footprints[views].shape, *lanes), np.complex64)
            self._run(gather, views, spectra, spectrum.bordered)
            spectra *= _on_lanes(footprints[views], spectra)
            sinogram[views] = fft.irfft(spectra, self.period, axis=1)[:, : self.geometry.detectors]

        in_threads(project, cache_blocks(len(sinogram), self.period, *lanes), self.threads)
        return sinogram
