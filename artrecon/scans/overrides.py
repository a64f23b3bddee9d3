"""What the user says about a file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from artrecon.errors import InputError, unknown
from artrecon.formats.matrices import read_matrix
from artrecon.formats.units import length_in, split_length, unit_named
from artrecon.scans.values import KINDS

_LENGTHS = "pixel_size", "detector_spacing", "source_origin", "source_detector"
_BEAMS = "parallel", "fan", "cone"


@dataclass(frozen=True)
class Overrides:
    """What the user knows and the file may not say. Each overrides the file.

    Attributes
    ----------
    dataset : str
        The array that holds the projections.
    angles : str or Path
        A file, or an array in the scan's file.
    angle_range : pair of float
        Evenly spaced angles from the first value to the second, which is left out unless
        `endpoint`.
    angle_unit : str
        "degrees" or "radians".
    flats, darks : str, Path or list of them
        Files, folders, or arrays in the scan's file, in the order in which they were taken.
        A number is the level of every cell.
    values : {"counts", "transmission", "attenuation"}
        What the readings are.
    axes : str
        The stored order, such as "detector,view".
    slices, views : slice
        The ones that will be used; only they are looked at.
    pixel_size, detector_spacing, source_origin, source_detector : float or str
        As in the geometry, or with a unit, as "0.65um".
        The last two make it a fan beam, unless `beam` says otherwise.
    beam : {"parallel", "fan", "cone"}
        A cone without distances has its source found from the data.
    laminography : float
        The tilt of a `Laminography`.
    vectors : str or Path
        A table of twelve numbers for each view, for a `VectorBeam`.
    center_row : float
        As in `ConeBeam`.
    """

    dataset: str | None = None
    angles: str | Path | None = None
    angle_range: Sequence[float] | None = None
    endpoint: bool = False
    angle_unit: str | None = None
    flats: str | Path | float | Sequence[str | Path] | None = None
    darks: str | Path | float | Sequence[str | Path] | None = None
    values: str | None = None
    axes: str | None = None
    slices: slice | None = None
    views: slice | None = None
    pixel_size: float | str | None = None
    detector_spacing: float | str | None = None
    source_origin: float | str | None = None
    source_detector: float | str | None = None
    beam: str | None = None
    laminography: float | None = None
    vectors: str | Path | None = None
    center_row: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.angles, str | os.PathLike | None):
            raise InputError(
                "angles names a file, or an array in the scan's file. Save the list with"
                " numpy.savetxt and give its path, or give angle_range."
            )
        if self.angles is not None and self.angle_range is not None:
            raise InputError("Give --angles or --angle-range, not both.")
        if self.beam not in (None, *_BEAMS):
            raise unknown("beam", self.beam, _BEAMS)
        tilted = self.laminography is not None
        if tilted and (self.vectors or self.beam in ("fan", "cone")):
            raise InputError("--laminography is a parallel beam of its own; give it alone.")
        if self.vectors and (self.angles or self.angle_range or self.center_row is not None):
            raise InputError("--vectors holds the whole geometry; leave the angles and rows out.")
        if self.endpoint and self.angle_range is None:
            raise InputError("--endpoint belongs to --angle-range START STOP; give that too.")
        if self.angle_range is not None and self.angle_range[0] == self.angle_range[1]:
            raise InputError("--angle-range needs two different angles, such as 0 180.")
        span = abs(self.angle_range[1] - self.angle_range[0]) if self.angle_range else 180
        if self.angle_unit is None and span < 7:
            raise InputError(
                f"--angle-range is in degrees, and {span:g}° is very little. Give --angle-unit"
                " radians, or --angle-unit degrees if that is meant."
            )
        if self.values is not None and self.values not in KINDS:
            raise unknown("kind of values", self.values, KINDS)

    @property
    def unit(self) -> str | None:
        """The first unit that a length is given with."""
        given = ((name, getattr(self, name)) for name in _LENGTHS)
        units = (split_length(length, f"--{name.replace('_', '-')}")[1] for name, length in given)
        return next((unit.symbol for unit in units if unit), None)

    def lengths(self, unit: str | None = None) -> dict[str, float]:
        """Return the geometry's lengths that are given, in a file's unit or else in their own."""
        given = {name: getattr(self, name) for name in _LENGTHS if getattr(self, name) is not None}
        unit = unit if unit_named(unit) else self.unit
        return {
            name: length_in(length, unit, f"--{name.replace('_', '-')}")
            for name, length in given.items()
        }

    def geometry(self, unit: str | None = None) -> dict[str, Any]:
        """Return the geometry's fields that are given, with lengths as `lengths` has them."""
        given: dict[str, Any] = {
            **self.lengths(unit),
            "center_row": self.center_row,
            "kind": self.beam,
        }
        if self.laminography is not None:
            given |= {"kind": "laminography", "tilt": self.laminography}
        if self.vectors is not None:
            table = read_matrix(self.vectors)
            given |= {"kind": "vectors", "vectors": table, "parallel": self.beam == "parallel"}
        return {name: value for name, value in given.items() if value is not None}


def select(count: int, chosen: slice | None, what: str) -> range:
    """Return the chosen slices or views, refusing a choice that is empty or out of range."""
    if not isinstance(chosen, slice | None):
        raise InputError(f"Choose {what} with a slice, such as slice(4, 5), not with {chosen!r}.")
    chosen = chosen or slice(None)
    span = range(count)[chosen] if (chosen.step is None or chosen.step > 0) else range(0)
    if not span or (chosen.stop or 0) > count:
        raise InputError(
            f"That choice of {what} is empty or out of range: the scan has {count}, numbered"
            f" from 0 to {count - 1}. Write N, or START:STOP[:STEP] with STOP left out."
        )
    return span
