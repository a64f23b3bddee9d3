"""What every kind of beam has, and must supply."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from artrecon.arrays import Array, Floats, Integers
from artrecon.geometry.checks import GeometryError, checked_count, checked_length
from artrecon.geometry.grid import Grid


class Fan(NamedTuple):
    """The rays of the view at 0°: each one's tilt, and its signed distance from the axis."""

    cos: Floats
    sin: Floats
    offset: Floats


def _angles(values: Any) -> Floats:
    try:
        angles = np.atleast_1d(np.array(values, dtype=np.float64).squeeze())
    except (TypeError, ValueError):
        raise GeometryError("angles must be a list of numbers, in degrees.") from None
    if angles.ndim != 1 or angles.size == 0:
        raise GeometryError(f"angles must be a list of one or more, not of shape {angles.shape}.")
    if not np.isfinite(angles).all():
        raise GeometryError("angles hold NaN or infinite values; give one finite angle per view.")
    angles.flags.writeable = False
    return angles


HALF_TURN = 176
"""The `angular_range` from which a sinogram meets its mirror image."""

FULL_TURN = 330
"""The one from which nearly every view has an opposite one."""

_LEAP = 20
"""Degrees between views that have little in common, as in a scan by the golden angle."""


def angular_range(angles: Array) -> float:
    """Return the degrees of the circle that the views cover, counting one step for the last."""
    directions = np.unique(np.round(angles % 360, 6) % 360)
    gaps = np.sort(np.diff(directions, append=directions[0] + 360))
    return float(min(360, 360 - gaps[-1] + (gaps[-2] if len(gaps) > 1 else 0)))


def order_by_angle(angles: Array) -> Integers:
    """Return the views' numbers in an order in which each looks much like the last.

    Turns follow each other, as those of a helix must, unless the steps are leaps.
    """
    is_interlaced = len(angles) > 1 and np.median(np.diff(np.sort(angles))) > _LEAP
    return np.argsort((angles - angles.min()) % 360 if is_interlaced else angles, kind="stable")


def angles_from_start(angles: Floats) -> tuple[float, Floats]:
    """Return the direction that follows the widest gap, and every view's angle from it."""
    directions = np.sort(angles % 360)
    start = directions[(np.diff(directions, append=directions[0] + 360).argmax() + 1) % len(angles)]
    return start, (angles - start + 1e-9) % 360


@dataclass(frozen=True, eq=False)
class Geometry:
    """A scan of an image: where its rays run, and the shapes of both."""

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
    height: int | None = None
    offset: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        self._set(**self._fields_for(self._given_grid()))
        detectors = self.size if self.detectors is None else self.detectors
        self._set(
            detectors=checked_count("detectors", detectors, 1, 1_000_000),
            angles=_angles(self.angles),
            detector_spacing=checked_length("detector_spacing", self.detector_spacing),
        )
        center = (self.detectors - 1) / 2 if self.center is None else self.center
        if not (isinstance(center, numbers.Real) and math.isfinite(center)):
            raise GeometryError(f"center must be a finite detector index, not {center}.")
        self._set(center=float(center))

    def _given_grid(self) -> Grid:
        """The grid that the arguments describe: `size` may be a number, a shape or a `Grid`."""
        size: Any = self.size
        if isinstance(size, Grid):
            if self.pixel_size not in (1.0, size.spacing) or self.height or self.offset:
                raise GeometryError("A Grid has its own spacing and offset; give them to it.")
            return size
        shape = size if np.ndim(size) else (size if self.height is None else self.height, size)
        offset = () if self.offset is None else self.offset
        return Grid(self._whole_shape(tuple(shape)), self.pixel_size, offset)

    def _whole_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape

    def _fields_for(self, grid: Grid) -> dict[str, Any]:
        if len(grid.shape) > len(self.image_shape):
            raise GeometryError(f"A {self.kind} beam's grid is one slice; give (rows, columns).")
        rows, columns = grid.shape[-2:]
        return {
            "size": columns,
            "height": None if rows == columns else rows,
            "pixel_size": grid.spacing,
            "offset": grid.offset if any(grid.offset) else None,
        }

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _key(self) -> tuple[Any, ...]:
        values = self.describe().values()
        return tuple(one.tobytes() if isinstance(one, np.ndarray) else one for one in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    @property
    def views(self) -> int:
        """The number of angles."""
        return len(self.angles)

    @property
    def image_shape(self) -> tuple[int, ...]:
        """The shape of the unknowns, which ends with the rows and columns of a slice."""
        return self.height or self.size, self.size

    @property
    def grid(self) -> Grid:
        """The shape, the spacing and the offset of the image."""
        return Grid(self.image_shape, self.pixel_size, self.offset or ())

    def with_grid(self, grid: Grid) -> Self:
        """Return the same rays through another image."""
        return replace(self, **self._fields_for(grid))

    def squared(self, size: int) -> Self:
        """Return the same rays through a square image about the axis."""
        return replace(self, size=size, height=None, offset=None)

    @property
    def data_shape(self) -> tuple[int, ...]:
        """The shape of the readings: views first, and the cells of a detector row last."""
        return self.views, self.detectors

    @property
    def shape(self) -> tuple[int, int]:
        """The system's rows and columns: rays by pixels."""
        return math.prod(self.data_shape), math.prod(self.image_shape)

    @property
    def magnification(self) -> float:
        """How much larger an object on the axis appears on the detector."""
        return 1.0

    @property
    def cell_at_axis(self) -> float:
        """The width of a detector cell, seen at the axis."""
        return self.detector_spacing / self.magnification

    def describe(self) -> dict[str, Any]:
        """Return the kind and every field that is set, as `from_description` takes them."""
        values = {"kind": self.kind} | {one.name: getattr(self, one.name) for one in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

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

    def _vectors(self, first: Floats, behind: float) -> Floats:
        """Put `first` before the middle and the step of a detector this far behind the axis."""
        cos, sin = self.turns()
        step = self.detector_spacing * np.column_stack([cos, sin])
        middle = ((self.detectors - 1) / 2 - self.center) * step
        return np.hstack([first, middle + behind * np.column_stack([-sin, cos]), step])

    def binned(self, factor: int) -> Self:
        """Return the scan with cells and pixels `factor` times as wide; a remainder is cut off."""
        return replace(self, **self._binned_fields(factor))

    def _binned_fields(self, factor: int) -> dict[str, Any]:
        return {
            "size": max(2, self.size // factor),
            "height": self.height and max(2, self.height // factor),
            "detectors": max(1, self.detectors // factor),
            "center": (self.center + 0.5) / factor - 0.5,
            "pixel_size": self.pixel_size * factor,
            "detector_spacing": self.detector_spacing * factor,
        }

    def with_views(self, chosen: Any) -> Self:
        """Return the scan with only some of its views."""
        return replace(self, angles=self.angles[chosen])

    def order_in_view(self) -> Integers | None:
        """Return the order in which a view's rays are taken, unless it is that of the data."""
        return None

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
