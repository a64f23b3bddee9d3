"""A fan of rays from a point to a flat detector."""

from dataclasses import dataclass

import numpy as np

from artrecon.arrays import Floats
from artrecon.geometry.base import Fan, Geometry
from artrecon.geometry.checks import GeometryError, checked_length


@dataclass(frozen=True, eq=False, kw_only=True)
class FanBeam(Geometry):
    """A point source at ``source_origin * (sin θ, -cos θ)`` facing a flat detector.

    Parameters
    ----------
    size, angles, detectors, center, pixel_size, detector_spacing, height, offset
        As for `ParallelBeam`.
    source_origin, source_detector : float
        Distances from the source to the axis and to the detector.
    """

    kind = "fan"
    period = 360.0

    source_origin: float
    source_detector: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            source_origin=checked_length("source_origin", self.source_origin),
            source_detector=checked_length("source_detector", self.source_detector),
        )
        corner = self.grid.reach
        if self.source_origin <= corner:
            raise GeometryError(
                f"The source would pass through the image: source_origin is {self.source_origin:g}"
                f" and the image's corner is {corner:.4g} from the axis. Give all lengths in one"
                " unit, or use a smaller image."
            )
        if self.detector_spacing > self.source_detector / 2:
            raise GeometryError(
                f"A detector cell of {self.detector_spacing:g} is too wide for a source"
                f" {self.source_detector:g} away. Give all lengths in one unit."
            )

    @property
    def magnification(self) -> float:
        """How much larger an object on the axis appears on the detector."""
        return self.source_detector / self.source_origin

    def _fan(self, u: Floats) -> Fan:
        reach = np.hypot(u, self.source_detector)
        return Fan(self.source_detector / reach, u / reach, self.source_origin * u / reach)

    def vectors(self) -> Floats:
        """Return ``[view, 6]``: the source, the detector's middle and its step."""
        cos, sin = self.turns()
        source = self.source_origin * np.column_stack([sin, -cos])
        return self._vectors(source, self.source_detector - self.source_origin)
