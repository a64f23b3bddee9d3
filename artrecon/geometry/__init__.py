"""Scan geometries, and the rays that they describe.

An image is ``[row, column]`` with x to the right, y up and the rotation axis at its centre.
Angles are degrees. Lengths share one unit, that of ``pixel_size``.
"""

from typing import Any

from artrecon.arrays import Floats
from artrecon.geometry.base import (
    MAX_SIZE,
    Fan,
    Geometry,
    GeometryError,
    angles_from_start,
    angular_range,
)
from artrecon.geometry.fan import FanBeam
from artrecon.geometry.parallel import ParallelBeam


def from_description(description: dict[str, Any]) -> Geometry:
    """Build a geometry from its fields; it is a fan beam if it has a source distance."""
    values = {k: v for k, v in description.items() if k != "kind" and v is not None}
    distances = {"source_origin", "source_detector"}
    if distances <= values.keys():
        return FanBeam(**values)
    if distances & values.keys() or description.get("kind") == "fan":
        raise GeometryError("A fan beam needs both --source-origin and --source-detector.")
    return ParallelBeam(**values)
