"""The quickest way from an image to its rays and back, for scans that can be inverted directly."""

from functools import cached_property

import numpy as np

from artrecon.arrays import Array
from artrecon.geometry import FanBeam, Geometry, ParallelBeam, SolidBeam
from artrecon.projection.fbp import fan_back_projection
from artrecon.projection.fdk import feldkamp, middle_fan
from artrecon.projection.filtering import mix_neighbours
from artrecon.projection.gridding import Gridding
from artrecon.projection.systems import System

_OF_JOSEPH = 0.04
"""Joseph's interpolation blurs a projection. Left so, fitting it would oversharpen edges."""

_ROOM = 1.1
"""A grid that is so many times as wide as the detector has room for matter outside its field."""


def plane_of(geometry: Geometry | None) -> Geometry | None:
    """Return the scan of a slice itself, the middle of a circular cone, or else None."""
    if isinstance(geometry, SolidBeam):
        return middle_fan(geometry)
    return geometry if isinstance(geometry, ParallelBeam | FanBeam) else None


def _longer_side(plane: Geometry) -> float:
    """The cells from the axis to the farther end of the detector."""
    return max(plane.center + 0.5, plane.detectors - 0.5 - plane.center)


def seen_radius(plane: Geometry) -> float:
    """Return how far from the axis the outermost ray passes."""
    half = _longer_side(plane) * plane.detector_spacing
    if isinstance(plane, FanBeam):
        return float(plane.source_origin * half / np.hypot(half, plane.source_detector))
    return half


def seen_pixels(plane: Geometry) -> Array:
    """Mark the pixels of a slice that are seen from every direction."""
    x, y = plane.grid.centers()
    return np.hypot(x, y[:, None]) <= seen_radius(plane)


def has_surroundings(plane: Geometry) -> bool:
    """Say whether the grid reaches well beyond the field of view, all round."""
    half = _longer_side(plane) * plane.cell_at_axis
    return min(plane.grid.half_widths) > _ROOM * half


def seen_box(plane: Geometry) -> tuple[slice, slice]:
    """Return the rows and the columns that hold all `seen_pixels`, or else all of them."""
    if not (has_surroundings(plane) and (seen := seen_pixels(plane)).any()):
        return slice(0, plane.image_shape[0]), slice(0, plane.image_shape[1])
    rows, columns = (np.flatnonzero(seen.any(axis=axis)) for axis in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


class Direct:
    """Projects and back-projects images ``[row, column]``, with any lanes or slices last."""

    def __init__(self, system: System) -> None:
        plane = plane_of(system.geometry)
        assert plane is not None
        self.system = system
        self.plane = plane

    @cached_property
    def _gridding(self) -> Gridding:
        return Gridding(self.plane, self.system.threads)

    @cached_property
    def seen(self) -> Array:
        """Which pixels of a slice are seen from every direction."""
        return seen_pixels(self.plane)

    @cached_property
    def box(self) -> tuple[slice, slice]:
        """The `seen_box`."""
        return seen_box(self.plane)

    def by_view(self, values: Array) -> Array:
        """Return ``[view, detector]``, then any lanes; or a cone's ``[view, row, detector]``."""
        assert self.system.geometry is not None
        return values.reshape(*self.system.geometry.data_shape, *values.shape[1:])

    def projection(self, x: Array) -> Array:
        """Return ``A @ x``; for a parallel beam, without what is too fine for the cells."""
        if isinstance(self.plane, FanBeam):
            return self.system.forward(x)
        return self._gridding.forward(self.system.slices_last(x)).reshape(-1, *x.shape[1:])

    def forward(self, x: Array) -> Array:
        """Return the `projection`, as sharp as the readings that it is fitted to."""
        y = self.projection(x)
        for view in self.by_view(y):
            for axis in range(len(self.system.image_shape) - 1):
                mix_neighbours(view, axis, -_OF_JOSEPH)
        return y

    def back(self, y: Array) -> Array:
        """Return the filtered back-projection, which is zero where it is not `seen`."""
        geometry = self.system.geometry
        views = self.by_view(y)
        if isinstance(geometry, SolidBeam):
            image = feldkamp(views, geometry, self.system.threads, self.seen)
        elif not isinstance(geometry, FanBeam):
            image = self._gridding.back(views)
        elif y.ndim == 1:
            image = fan_back_projection(views, geometry)
        else:
            image = np.zeros((*geometry.image_shape, y.shape[1]), np.float32)
            for lane in np.flatnonzero(y.any(axis=0)):
                image[..., lane] = fan_back_projection(views[..., lane], geometry)
        image[~self.seen] = 0
        return image
