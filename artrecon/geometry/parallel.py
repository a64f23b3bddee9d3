"""Parallel rays."""

from dataclasses import dataclass

import numpy as np

from artrecon.arrays import Floats
from artrecon.geometry.base import Geometry


@dataclass(frozen=True, eq=False)
class ParallelBeam(Geometry):
    """Parallel rays ``x cos θ + y sin θ = u``, with ``u = (d - center) * detector_spacing``.

    Parameters
    ----------
    size : int, tuple of int or Grid
        The image: ``size × size`` pixels about the axis, or ``(rows, columns)``, or any `Grid`.
        As an attribute it is the number of columns.
    angles : array_like
        The views in degrees, in any order.
    detectors : int, optional
        Detector cells in a view; `size` by default.
    center : float, optional
        The detector index on which the axis falls; the middle by default.
    pixel_size, detector_spacing : float
        Widths of a pixel and of a detector cell, in one unit.
    height : int, optional
        The image's rows, if it is not square.
    offset : tuple of float, optional
        The image's middle as ``(x, y)``, if that is not on the axis.
    """

    kind = "parallel"
    period = 180.0

    def vectors(self) -> Floats:
        """Return ``[view, 6]``: the rays' direction, the detector's middle and its step."""
        cos, sin = self.turns()
        return self._vectors(np.column_stack([-sin, cos]), 0.0)
