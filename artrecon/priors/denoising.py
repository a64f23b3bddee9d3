"""A prior at work on a filtered back-projection, whose noise grows with its frequency.

Where views are many, ``AᵀA`` acts on a slice as the filter ``views / (π · frequency)``. So the
misfit of the rays is a misfit of spectra, and Douglas and Rachford's splitting balances it against
a prior with Fourier transforms alone, and no further ray.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from artrecon.arrays import Array, Box
from artrecon.geometry import Geometry
from artrecon.machine import cache_blocks, in_threads
from artrecon.priors.base import Effort, Prior
from artrecon.priors.canvas import Canvas
from artrecon.priors.lanes import Lanes
from artrecon.projection.systems import Stack, aligned_zeros

_OVER_RELAXATION = 1.6
"""Of the splitting, which converges below 2. It saves about a third of the steps."""

ROW_NORM = 0.7
"""A ray's squared norm over the image's width. Dividing by it gives a weight the meaning that it
has in sweeps."""

_SHORT = 0.22
"""The relaxation at which the prior's step is taken, with a weight to make up for it. A prior for
textures allows for the noise of long Kaczmarz steps, and here there is none."""

_LEAST_RESPONSE = 0.1
"""Details that a back-projection dims below this share are not restored in full."""

_EDGE_INTERVAL = 3
"""The steps are few, so the edges are looked at sooner than between Kaczmarz sweeps."""


class Sampling(NamedTuple):
    """Of a scan: its views over its width, and the width of a cell at the axis in pixels."""

    density: float
    cell: float

    @classmethod
    def of(cls, geometry: Geometry) -> "Sampling":
        """Return a geometry's."""
        cell = geometry.detector_spacing / geometry.magnification / geometry.pixel_size
        return cls(geometry.views / geometry.grid.longest_side, float(cell))


class Work(NamedTuple):
    """The steps of the splitting, their length, and the passes that solve a variation in each."""

    steps: int
    relaxation: float
    passes: int


class Splitting:
    """Denoises ``[row, column]``, or ``[row, column, LANES]``, again and again.

    Attributes
    ----------
    image : ndarray
        The start, which `denoise` replaces by its answer.
    """

    def __init__(
        self, shape: tuple[int, ...], stack: Stack | None, sampling: Sampling, threads: int = 1
    ) -> None:
        self.image = aligned_zeros(shape, np.float32)
        self.canvas = Canvas(self.image.reshape(-1, *shape[2:]), self.image, stack, threads)
        self.padded = [fft.next_fast_len(side, real=True) for side in shape[:2]]
        down = fft.fftfreq(self.padded[0]).astype(np.float32)
        across = (fft.fftfreq if len(shape) == 3 else fft.rfftfreq)(self.padded[1])
        frequency = np.sqrt(down[:, None] ** 2 + across.astype(np.float32) ** 2)
        response = np.sinc(np.minimum(frequency * sampling.cell, 1)) ** 2
        self.frequency = frequency
        self.trust = sampling.density / sampling.cell / (np.pi * ROW_NORM) * response**2
        self.restoring = 1 / np.maximum(response, _LEAST_RESPONSE)

    def _filtered(self, image: Array, gains: Array) -> Array:
        """Use a contiguous image up for its convolution."""
        given = {"s": self.padded, "axes": (0, 1), "workers": self.canvas.threads}
        rows, columns = image.shape[:2]
        if image.ndim == 2:
            return fft.irfft2(fft.rfft2(image, **given) * gains, **given)[:rows, :columns]
        # The filter is real and even, so two lanes can pass through it as one complex one.
        spectrum = fft.fft2(image.view(np.complex64), overwrite_x=True, **given)
        spectrum.view(np.float32)[:] *= gains[..., None]
        return fft.ifft2(spectrum, overwrite_x=True, **given).view(np.float32)[:rows, :columns]

    def sharpened(self, back_projection: Array) -> Array:
        """Return a back-projection without the blur of its interpolation."""
        return self._filtered(np.array(back_projection, np.float32, order="C"), self.restoring)

    def denoise(
        self, update: Array, prior: Prior, weight: float, work: Work, box: Box, peak: float
    ) -> None:
        """Add `update`, the back-projection of the misfit of `image`, as far as the prior agrees.

        `peak` is that of the whole image, if this is a part of it.
        """
        x = self.image
        effort = Effort(work.passes, _EDGE_INTERVAL)
        lanes = Lanes(self.canvas, [prior], weight * work.relaxation / _SHORT, effort)
        gains = self.trust / (self.trust + self.frequency / work.relaxation)
        start = x.copy()
        pull = self._filtered(np.array(update, np.float32, order="C"), gains * self.restoring)
        state = start + pull
        x[:] = state
        lanes.restart(peak)
        spare = np.empty_like(x)

        def reflect(rows: slice) -> None:
            np.subtract(state[rows], x[rows], out=spare[rows])
            state[rows] -= _OVER_RELAXATION * spare[rows]
            spare[rows] -= x[rows]
            spare[rows] += start[rows]

        def advance(move: Array, rows: slice) -> None:
            move[rows] += pull[rows]
            move[rows] *= _OVER_RELAXATION
            state[rows] += move[rows]
            x[rows] = state[rows]

        blocks = cache_blocks(*x.shape)
        for step in range(work.steps):
            if step:
                in_threads(reflect, blocks, self.canvas.threads)
                in_threads(
                    partial(advance, self._filtered(spare, gains)), blocks, self.canvas.threads
                )
            lanes.apply(_SHORT)
            if box is not None:
                np.clip(x, *box, out=x)
