"""What each correction does to one slice, by plain back-projections with it and without."""

import math
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.field_of_view import in_one_plane
from artrecon.calibration.preparation import PreparedScan
from artrecon.calibration.record import Calibration
from artrecon.corrections.filters import binned, interpolate_gaps
from artrecon.geometry import ConeBeam, Geometry, order_by_angle
from artrecon.projection.fbp import fbp

_MOST = 400
"""Cells and views: as much as a page shows."""


class SliceEffects:
    """The slice of a prepared scan that shows the most; of a cone, a row near the central one."""

    def __init__(self, prepared: PreparedScan) -> None:
        # To leave one correction out must change no other.
        self.prepared = replace(prepared, held={})
        self.geometry = in_one_plane(prepared.geometry)
        strengths = np.nansum(np.abs(prepared.sample.sinograms), axis=(0, 2))
        place = prepared.sampled[strengths.argmax()]
        if isinstance(cone := prepared.geometry, ConeBeam):
            place = min(prepared.sampled, key=lambda row: abs(row - cone.center_row))
        self.part = range(place, place + 1)
        self.sinogram = self._sinogram(prepared.calibration)

    def _sinogram(self, calibration: Calibration) -> Array:
        reader = replace(self.prepared, calibration=calibration)
        return np.nan_to_num(interpolate_gaps(reader.corrected(self.part).sinograms[:, 0]))

    def _image(self, sinogram: Array, geometry: Geometry) -> Array:
        factor = math.ceil(geometry.detectors / _MOST)
        views = order_by_angle(geometry.angles)[:: math.ceil(geometry.views / _MOST)]
        coarse = geometry.with_views(views).binned(factor)
        return fbp(binned(sinogram[views], factor, 1), coarse, threads=self.prepared.threads)

    def about(self, center: float | None = None) -> Array:
        """Return the corrected slice, about the axis in use or another stored cell."""
        geometry = self.geometry
        if center is not None:
            geometry = replace(
                geometry, center=(center + 0.5) / self.prepared.settings.binning - 0.5
            )
        return self._image(self.sinogram, geometry)

    def without(self, name: str) -> Array:
        """Return the slice with every correction but one."""
        if name == "center":
            return self.about(self.prepared.scan.geometry.center)
        return self._image(self._sinogram(self.prepared.calibration.without(name)), self.geometry)
