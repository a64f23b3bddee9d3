"""Volumes that turn about the z axis, in a cone or in a tilted parallel beam."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from artrecon.arrays import Floats
from artrecon.geometry.checks import GeometryError, checked_length, checked_number
from artrecon.geometry.fan import FanBeam
from artrecon.geometry.solid import SolidBeam


@dataclass(frozen=True, eq=False, kw_only=True)
class _Turning(SolidBeam):
    center_row: float = None  # type: ignore[assignment]
    row_spacing: float = None  # type: ignore[assignment]
    roll: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        row = (self.rows - 1) / 2 if self.center_row is None else self.center_row
        spacing = self.detector_spacing if self.row_spacing is None else self.row_spacing
        self._set(
            center_row=checked_number("center_row", row),
            row_spacing=checked_length("row_spacing", spacing),
            roll=checked_number("roll", self.roll),
        )

    def _axes(self) -> tuple[Floats, Floats, Floats]:
        """For each view: to the right, along the beam, and up."""
        cos, sin = self.turns()
        zero = np.zeros(self.views)
        right = np.column_stack([cos, sin, zero])
        ahead = np.column_stack([-sin, cos, zero])
        return right, ahead, np.column_stack([zero, zero, zero + 1])

    def _poses(self, first: Floats, hit: Any, right: Floats, up: Floats) -> Floats:
        """The poses of a detector that the ray through the origin meets at `hit`."""
        cos = math.cos(math.radians(self.roll))
        sin = math.sin(math.radians(self.roll))
        across = self.detector_spacing * (cos * right + sin * up)
        down = self.row_spacing * (sin * right - cos * up)
        middle = hit + ((self.detectors - 1) / 2 - self.center) * across
        middle += ((self.rows - 1) / 2 - self.center_row) * down
        return np.stack([first, middle, across, down], axis=1)

    def vectors(self) -> Floats:
        """Return ``[view, 12]``, as `VectorBeam` takes them."""
        return self.poses.reshape(-1, 12).copy()

    def _binned_fields(self, factor: int) -> dict[str, Any]:
        row = (self.center_row + 0.5) / factor - 0.5
        own = {"center_row": row, "row_spacing": self.row_spacing * factor}
        return super()._binned_fields(factor) | own


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeBeam(_Turning):
    """A point source at ``source_origin * (sin θ, -cos θ, 0)`` facing a flat detector.

    Parameters
    ----------
    size, angles, detectors, center, pixel_size, detector_spacing, source_origin, source_detector
        As for `FanBeam`.
    slices, rows : int, optional
        Of the volume and of the detector. Each is like the other by default, or else `size`.
    center_row : float, optional
        The row that the ray through the origin meets; the middle by default.
    row_spacing : float, optional
        The height of a row; `detector_spacing` by default.
    roll : float
        Degrees by which the detector is turned about that ray, anticlockwise as the source sees it.
    rise : float
        For a helix: source and detector are at the height ``rise * θ / 360``.
    lifts : array_like, optional
        For a scan in parts at several heights: how much higher still they are in each view.
    """

    kind = "cone"

    source_origin: float
    source_detector: float
    rise: float = 0.0
    lifts: Floats | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lifts is not None:
            lifts = np.array([checked_number("lifts", one) for one in np.ravel(self.lifts)])
            if len(lifts) != self.views:
                raise GeometryError(f"There are {len(lifts)} lifts, but {self.views} views.")
            lifts.flags.writeable = False
            self._set(lifts=lifts)
        fan = self.middle_fan()
        self._set(
            source_origin=fan.source_origin,
            source_detector=fan.source_detector,
            rise=checked_number("rise", self.rise),
        )

    def middle_fan(self) -> FanBeam:
        """Return the fan in the plane of the source."""
        shared = {one.name: getattr(self, one.name) for one in fields(FanBeam)}
        shared["offset"] = self.grid.offset[:2]
        return FanBeam(**shared)

    @property
    def magnification(self) -> float:
        return self.source_detector / self.source_origin

    @property
    def is_circular(self) -> bool:
        return not self.rise and self.lifts is None

    def with_views(self, chosen: Any) -> Self:
        lifts = None if self.lifts is None else self.lifts[chosen]
        return replace(self, angles=self.angles[chosen], lifts=lifts)

    @cached_property
    def poses(self) -> Floats:
        right, ahead, up = self._axes()
        heights = self.rise * self.angles / 360 + (0 if self.lifts is None else self.lifts)
        source = up * heights[:, None] - self.source_origin * ahead
        return self._poses(source, source + self.source_detector * ahead, right, up)


@dataclass(frozen=True, eq=False, kw_only=True)
class Laminography(_Turning):
    """Parallel rays that climb through a flat object, onto a detector at right angles to them.

    Parameters
    ----------
    tilt : float
        Degrees between the rays and the plane of a slice: 0 is an ordinary parallel scan.
    size, slices, angles, detectors, rows, center, center_row, roll
    pixel_size, detector_spacing, row_spacing
        As for `ConeBeam`.
    """

    kind = "laminography"

    tilt: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(tilt=checked_number("tilt", self.tilt))
        if abs(self.tilt) >= 90:
            raise GeometryError(f"tilt must lie between -90 and 90 degrees, not {self.tilt:g}.")

    @property
    def is_parallel(self) -> bool:
        return True

    @cached_property
    def poses(self) -> Floats:
        right, ahead, up = self._axes()
        cos = math.cos(math.radians(self.tilt))
        sin = math.sin(math.radians(self.tilt))
        return self._poses(cos * ahead + sin * up, 0.0, right, cos * up - sin * ahead)
