"""Scan geometries, and the rays that they describe.

An image is ``[row, column]`` with x to the right, y up and the rotation axis at its centre.
Angles are degrees. Lengths share one unit, that of ``pixel_size``.
"""

from __future__ import annotations

import math
import numbers
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MAX_SIZE = 32_768
"""The widest image; its pixel numbers still fit 32 bits."""


class GeometryError(ValueError):
    """A geometry that no scanner can have."""


class Fan(NamedTuple):
    """The rays of the view at 0°: each one's tilt, and its signed distance from the axis."""

    cos: Floats
    sin: Floats
    offset: Floats


def _count(name: str, value: Any, least: int, most: int) -> int:
    if not (isinstance(value, numbers.Real) and least <= value <= most and value % 1 == 0):  # type: ignore[operator]
        raise GeometryError(f"{name} must be a whole number from {least} to {most}, not {value}.")
    return int(float(value))


def _length(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise GeometryError(f"{name} must be a positive number, not {value}.")
    return float(value)


def _angles(values: Any) -> Floats:
    try:
        angles = np.atleast_1d(np.array(values, dtype=np.float64).squeeze())
    except (TypeError, ValueError):
        raise GeometryError("angles must be a list of numbers, in degrees.") from None
    if angles.ndim != 1 or angles.size == 0:
        raise GeometryError(f"angles must be a list of one or more, not of shape {angles.shape}.")
    if not np.isfinite(angles).all():
        raise GeometryError("angles hold NaN or infinite values; give one finite angle a view.")
    angles.flags.writeable = False
    return angles


@dataclass(frozen=True, eq=False)
class Geometry:
    """What `ParallelBeam` and `FanBeam` share."""

    kind: ClassVar[str]
    period: ClassVar[float]
    """The degrees after which the views measure the same rays again."""

    size: int
    angles: Floats
    detectors: int = None  # type: ignore[assignment]
    _: KW_ONLY
    center: float = None  # type: ignore[assignment]
    pixel_size: float = 1.0
    detector_spacing: float = 1.0

    def __post_init__(self) -> None:
        detectors = self.size if self.detectors is None else self.detectors
        self._set(
            size=_count("size", self.size, 2, MAX_SIZE),
            detectors=_count("detectors", detectors, 1, 1_000_000),
            angles=_angles(self.angles),
            pixel_size=_length("pixel_size", self.pixel_size),
            detector_spacing=_length("detector_spacing", self.detector_spacing),
        )
        center = (self.detectors - 1) / 2 if self.center is None else self.center
        if not (isinstance(center, numbers.Real) and math.isfinite(center)):
            raise GeometryError(f"center must be a finite detector index, not {center}.")
        self._set(center=float(center))

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _key(self) -> tuple[Any, ...]:
        return tuple({**self.describe(), "angles": self.angles.tobytes()}.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    @property
    def views(self) -> int:
        """The number of angles."""
        return len(self.angles)

    @property
    def shape(self) -> tuple[int, int]:
        """The system's rows and columns: rays by pixels."""
        return self.views * self.detectors, self.size**2

    @property
    def magnification(self) -> float:
        """How much larger an object on the axis appears on the detector."""
        return 1.0

    def describe(self) -> dict[str, Any]:
        """Return the kind and every field, as `from_description` takes them."""
        return {"kind": self.kind} | {f.name: getattr(self, f.name) for f in fields(self)}

    def turns(self) -> tuple[Floats, Floats]:
        """Return the cosine and sine of every view, exact at multiples of 90°."""
        radians = np.deg2rad(self.angles % 360)
        cos, sin = (np.where(abs(v) < 1e-15, 0.0, v) for v in (np.cos(radians), np.sin(radians)))
        return cos, sin

    def fan(self, indices: Floats | None = None) -> Fan:
        """Return the rays to the given detector indices (default: the middle of each cell)."""
        indices = np.arange(float(self.detectors)) if indices is None else indices
        return self._fan((indices - self.center) * self.detector_spacing)

    def _fan(self, u: Floats) -> Fan:
        return Fan(np.ones_like(u), np.zeros_like(u), u)

    def rays(self) -> tuple[Floats, Floats, Floats]:
        """Return every ray as the line ``x * cos + y * sin = offset``.

        Returns
        -------
        cos, sin, offset : ndarray
            Each ``[view, detector]``.
        """
        cos, sin = (values[:, None] for values in self.turns())
        fan = self.fan()
        offset = np.broadcast_to(fan.offset, (self.views, self.detectors))
        return cos * fan.cos + sin * fan.sin, sin * fan.cos - cos * fan.sin, offset


@dataclass(frozen=True, eq=False)
class ParallelBeam(Geometry):
    """Parallel rays ``x cos θ + y sin θ = u``, with ``u = (d - center) * detector_spacing``.

    Parameters
    ----------
    size : int
        The image has ``size × size`` pixels.
    angles : array_like
        The views in degrees, in any order.
    detectors : int, optional
        Detector cells in a view; `size` by default.
    center : float, optional
        The detector index on which the axis falls; the middle by default.
    pixel_size, detector_spacing : float
        Widths of a pixel and of a detector cell, in one unit.
    """

    kind = "parallel"
    period = 180.0


@dataclass(frozen=True, eq=False, kw_only=True)
class FanBeam(Geometry):
    """A point source at ``source_origin * (sin θ, -cos θ)`` facing a flat detector.

    Parameters
    ----------
    size, angles, detectors, center, pixel_size, detector_spacing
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
            source_origin=_length("source_origin", self.source_origin),
            source_detector=_length("source_detector", self.source_detector),
        )
        corner = self.size * self.pixel_size / math.sqrt(2)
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


def from_description(description: dict[str, Any]) -> Geometry:
    """Build a geometry from its fields; it is a fan beam if it has a source distance."""
    values = {k: v for k, v in description.items() if k != "kind" and v is not None}
    distances = {"source_origin", "source_detector"}
    if distances <= values.keys():
        return FanBeam(**values)
    if distances & values.keys() or description.get("kind") == "fan":
        raise GeometryError("A fan beam needs both --source-origin and --source-detector.")
    return ParallelBeam(**values)
