"""A quick, coarse reconstruction of a few slices, to judge data by how well they can be fitted."""

import math
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.geometry import Geometry
from artrecon.kernels.simd.vectors import LANES
from artrecon.projection.choice import traced_system
from artrecon.projection.noise_level import image_noise, noise_deviation
from artrecon.projection.streamed import StreamedSystem
from artrecon.projection.systems import side_by_side
from artrecon.solvers.options import Options
from artrecon.solvers.run import Run
from artrecon.solvers.schedule import with_schedule

BLUR = 0.7
"""Cells by which the data are smoothed, so that shifting them changes neither noise nor edges."""


class Reprojector:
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

    Attributes
    ----------
    factor : int
        Cells of the stack in one coarse cell.
    data : ndarray
        The stack as `coarsen` gives it.
    noise : float
        The deviation of the noise in `data`.
    """

    def __init__(
        self, stack: Array, geometry: Geometry, most: int = 192, lower: float | None = 0
    ) -> None:
        from scipy.ndimage import binary_dilation

        cell = geometry.detector_spacing / geometry.magnification
        size = int(geometry.size * geometry.pixel_size / cell + 1e-6)
        self.factor = min(math.ceil(max(size, 1) / most), max(1, geometry.detectors // 8))
        self.geometry = replace(geometry, size=max(2, size), pixel_size=cell).binned(self.factor)
        # Angles in order, so that the views that are solved on are spread evenly.
        by_angle = np.argsort(geometry.angles, kind="stable")
        self._used = by_angle[:: math.ceil(geometry.views / (1.25 * most))]
        self._all = traced_system(self.geometry, "joseph", np.float32)
        few = replace(self.geometry, angles=geometry.angles[self._used])
        self._system = traced_system(few, "joseph", np.float32)
        self.data = self.coarsen(stack)
        rough = self._binned(stack)
        self.noise = noise_deviation(rough[self._used]) / math.sqrt(2 * math.sqrt(math.pi) * BLUR)
        self._known = ~binary_dilation(np.isnan(binned(stack, self.factor, 2)), np.ones((1, 1, 3)))
        strongest = np.abs(self.data).sum(axis=(0, 2)).argmax()
        b = rough[self._used, strongest].ravel()
        weight = image_noise(self._system, b, np.ones(len(b), bool))
        self._options = with_schedule(
            Options("auto", prior="tv", prior_weight=weight, lower=lower), few
        )

    def coarsen(self, stack: Array) -> Array:
        """Bin and smooth a stack, and fill its gaps."""
        from scipy.ndimage import gaussian_filter1d

        return gaussian_filter1d(self._binned(stack), BLUR, mode="nearest")

    def _binned(self, stack: Array) -> Array:
        coarse = binned(stack, self.factor, 2)
        order = np.argsort(self.geometry.angles)
        filled = interpolate_gaps(coarse)
        lost = np.isnan(coarse).all(axis=2, keepdims=True)
        if lost.any():
            filled[order] = interpolate_gaps(np.where(lost, np.nan, filled)[order].T.copy()).T
        return filled

    def solve(self, data: Array, sweeps: int = 8, start: Array | None = None) -> Array:
        """Return the images ``[slice, pixel]`` of coarse data, perhaps going on from a `start`."""
        options = self._options
        images = []
        if start is not None:
            options = replace(options, relaxation=options.relaxation_at(2, 1, 2), momentum=0)
        for group in self._groups(data.shape[1]):
            b = side_by_side([data[self._used, one].astype(np.float32).ravel() for one in group])
            x0 = None if start is None else side_by_side(list(start[group]))
            known = [self._known[self._used, one].astype(np.float32).ravel() for one in group]
            weights = None if np.all(known) or not np.any(known) else side_by_side(known)
            run = Run(self._system, b, replace(options, x0=x0, weights=weights))
            run.advance(sweeps * run.step.length)
            images.append(run.problem.solution().reshape(self._system.shape[1], -1).T[: len(group)])
        return np.vstack(images)

    def _groups(self, count: int) -> list[Array]:
        together = count >= (8 if isinstance(self._system, StreamedSystem) else 2)
        return np.array_split(np.arange(count), math.ceil(count / LANES) if together else count)

    def project(self, images: Array) -> Array:
        """Return every view of the images, ``[view, slice, detector]``."""
        views = []
        for group in self._groups(len(images)):
            rays = self._all.forward(self._all.embed(side_by_side(list(images[group]))))
            views.append(rays.reshape(*self.geometry.data_shape, -1)[..., : len(group)])
        return np.concatenate(views, axis=2).transpose(0, 2, 1)

    def unexplained(self, data: Array, images: Array) -> Array:
        """Return coarse data less the images' projections; 0 for the rays that were dropped."""
        return (data - self.project(images)) * self._known

    def residual(self, data: Array, sweeps: int = 8) -> Array:
        """Return what a reconstruction leaves unexplained of coarse data."""
        return self.unexplained(data, self.solve(data, sweeps))
