"""A quick, coarse reconstruction of a few slices, to judge data by how well they can be fitted."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import binned, interpolate_gaps, rms
from artrecon.geometry import Geometry, order_by_angle
from artrecon.kernels.simd.vectors import LANES
from artrecon.machine import in_threads
from artrecon.projection.choice import traced_system
from artrecon.projection.noise_level import broad_noise, image_noise
from artrecon.projection.streamed import StreamedSystem
from artrecon.projection.systems import side_by_side
from artrecon.solvers.options import Options
from artrecon.solvers.run import Run
from artrecon.solvers.schedule import with_schedule

SWEEPS = 8
"""After so many, what is left of the data is mostly what no image explains."""

BESIDE_OPAQUE = 4
"""Cells that the smoothed edge of an opaque part reaches."""

BLUR = 0.7
"""Cells by which the data are smoothed, so that shifting them changes neither noise nor edges."""

_WORTH_LANES = 5
"""Parallel slices that take as long one by one as they do side by side in a vector."""


class CoarseModel(ABC):
    """Coarse data, and a quick way to find what no image explains of them.

    Attributes
    ----------
    geometry : Geometry
        Of the coarse data.
    factor : int
        The scan's cells in one coarse cell.
    data : ndarray
        ``[view, row, cell]``, binned and smoothed.
    noise : float
        The deviation of the noise in `data`.
    known : ndarray
        Marks the readings that count.
    lower : float or None
        The bound on its images.
    """

    geometry: Geometry
    factor: int
    data: Array
    noise: float
    lower: float | None
    known: Array = np.ones(1, bool)

    @abstractmethod
    def solve(self, data: Array, sweeps: int = SWEEPS, start: Array | None = None) -> Array:
        """Return the images of coarse data, perhaps going on from a `start`."""

    @abstractmethod
    def project(self, images: Array) -> Array:
        """Return every view of the images, as `data` are."""

    @abstractmethod
    def with_angles(self, angles: Array) -> "CoarseModel":
        """Return it as if the same views had been taken at other angles."""

    def unexplained(self, data: Array, images: Array) -> Array:
        """Return coarse data less the images' projections; 0 for the rays that were dropped."""
        return (data - self.project(images)) * self.known

    def residual(self, data: Array, sweeps: int = SWEEPS) -> Array:
        """Return what a reconstruction leaves unexplained of coarse data."""
        return self.unexplained(data, self.solve(data, sweeps))

    def residuals(self, variants: list[Array]) -> list[Array]:
        """Return the `residual` of each of some coarse data."""
        return [self.residual(data) for data in variants]

    def misfit(self, residual: Array) -> float:
        """Return a residual's share of the readings that count, so that to drop some is no gain."""
        return rms(residual) / (rms(self.data * self.known) or 1)

    def noise_share(self, residual: Array) -> float:
        """Return the share of a residual's square that is noise."""
        return min(1.0, self.noise / (rms(residual) or 1)) ** 2


class Reprojector(CoarseModel):
    """Solves binned slices with a strong prior, and projects the images again.

    Parameters
    ----------
    stack : ndarray
        ``[view, slice, detector]``, which sets the prior's weight.
    geometry : Geometry
        Of the stack, with an image that holds the object.
    most : int
        The pixels across the coarse image, and about the views that are solved on.
    lower : float or None
        A bound on the image.
    threads : int
        The slices that are solved at once.
    """

    def __init__(
        self,
        stack: Array,
        geometry: Geometry,
        most: int = 192,
        lower: float | None = 0,
        threads: int = 1,
    ) -> None:
        from scipy.ndimage import binary_dilation, binary_opening

        self.lower = lower
        self._threads = threads
        cell = geometry.detector_spacing / geometry.magnification
        size = int(geometry.size * geometry.pixel_size / cell + 1e-6)
        self.factor = min(math.ceil(max(size, 1) / most), max(1, geometry.detectors // 8))
        self.geometry = replace(geometry, size=max(2, size), pixel_size=cell).binned(self.factor)
        # Angles in order, so that the views that are solved on are spread evenly.
        by_angle = order_by_angle(geometry.angles)
        self._used = by_angle[:: math.ceil(geometry.views / (1.25 * most))]
        few = self._trace()
        self.data = self.coarsen(stack)
        rough = self._binned(stack)
        self.noise = broad_noise(rough[self._used]) / math.sqrt(2 * math.sqrt(math.pi) * BLUR)
        gaps = np.isnan(binned(stack, self.factor, 2))
        beside = np.ones((1, 1, 3))
        # A wide gap is the shadow of something opaque, whose edges no pixels represent either.
        wide = binary_dilation(binary_opening(gaps, beside), beside, BESIDE_OPAQUE)
        self.known = ~(binary_dilation(gaps, beside) | wide)
        fullest = np.abs(self.data).sum(axis=(0, 2)).argmax()
        b = rough[self._used, fullest].ravel()
        weight = image_noise(self._system, b, np.ones(len(b), bool))
        self._options = with_schedule(
            Options("auto", prior="tv", prior_weight=weight, lower=lower), few
        )

    def _trace(self) -> Geometry:
        """Make the systems of all views and of the used ones, whose scan is returned."""
        few = self.geometry.with_views(self._used)
        self._all = traced_system(self.geometry, "joseph", np.float32)
        self._system = traced_system(few, "joseph", np.float32)
        return few

    def with_angles(self, angles: Array) -> CoarseModel:
        other = copy.copy(self)
        other.geometry = replace(self.geometry, angles=angles)
        other._trace()
        return other

    def coarsen(self, stack: Array) -> Array:
        """Bin and smooth a stack, and fill its gaps."""
        from scipy.ndimage import gaussian_filter1d

        return gaussian_filter1d(self._binned(stack), BLUR, mode="nearest")

    def _binned(self, stack: Array) -> Array:
        order = order_by_angle(self.geometry.angles)
        return interpolate_gaps(binned(stack, self.factor, 2)[order])[np.argsort(order)]

    def solve(self, data: Array, sweeps: int = SWEEPS, start: Array | None = None) -> Array:
        options = self._options
        if start is not None:
            options = replace(options, relaxation=options.relaxation_at(2, 1, 2), momentum=0)

        def solved(group: Array) -> Array:
            b = side_by_side([data[self._used, one].astype(np.float32).ravel() for one in group])
            x0 = None if start is None else side_by_side(list(start[group]))
            own = group % self.known.shape[1]
            known = [self.known[self._used, one].astype(np.float32).ravel() for one in own]
            weights = None if np.all(known) or not np.any(known) else side_by_side(known)
            run = Run(self._system, b, replace(options, x0=x0, weights=weights))
            run.advance(sweeps * run.step.length)
            return run.problem.solution().reshape(self._system.shape[1], -1).T[: len(group)]

        return np.vstack(in_threads(solved, self._groups(data.shape[1]), self._threads))

    def residuals(self, variants: list[Array]) -> list[Array]:
        """Solve them as the slices of one stack, which may then fill a vector's lanes."""
        fitted = self.project(self.solve(np.concatenate(variants, axis=1)))
        pairs = zip(variants, np.split(fitted, len(variants), axis=1), strict=True)
        return [(data - own) * self.known for data, own in pairs]

    def _groups(self, count: int) -> list[Array]:
        together = count >= (_WORTH_LANES if isinstance(self._system, StreamedSystem) else 2)
        return np.array_split(np.arange(count), math.ceil(count / LANES) if together else count)

    def project(self, images: Array) -> Array:
        def projected(group: Array) -> Array:
            rays = self._all.forward(self._all.embed(side_by_side(list(images[group]))))
            return rays.reshape(*self.geometry.data_shape, -1)[..., : len(group)]

        views = in_threads(projected, self._groups(len(images)), self._threads)
        return np.concatenate(views, axis=2).transpose(0, 2, 1)


def coarse_misfit(
    stack: Array, geometry: Geometry, lower: float | None = 0, pixels: int = 48
) -> float:
    """Return the share of the data that a very coarse reconstruction leaves, in broad features."""
    from scipy.ndimage import gaussian_filter1d

    model = Reprojector(stack, geometry, pixels, lower)
    return rms(gaussian_filter1d(model.residual(model.data, 12), 1)) / (rms(model.data) or 1)


def strongest(stack: Array) -> Array:
    """Return the slice that shows the most, as a stack of one."""
    return stack[:, [np.nansum(np.abs(stack), axis=(0, 2)).argmax()]]
