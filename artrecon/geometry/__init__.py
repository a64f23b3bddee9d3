"""Scan geometries, and the rays that they describe.

An image is ``[row, column]`` with x to the right, y up and the rotation axis at its centre.
Angles are degrees. Lengths share one unit, that of ``pixel_size``.
"""

from typing import Any

from artrecon.arrays import Floats
from artrecon.geometry.base import (
    FULL_TURN,
    HALF_TURN,
    Fan,
    Geometry,
    angles_from_start,
    angular_range,
    order_by_angle,
)
from artrecon.geometry.checks import GeometryError
from artrecon.geometry.cone import ConeBeam, Laminography
from artrecon.geometry.fan import FanBeam
from artrecon.geometry.grid import MAX_SIZE, Grid
from artrecon.geometry.parallel import ParallelBeam
from artrecon.geometry.solid import SolidBeam, VectorBeam

SOLID_BEAMS: dict[str, type[SolidBeam]] = {
    kind.kind: kind for kind in (ConeBeam, Laminography, VectorBeam)
}


def from_description(description: dict[str, Any]) -> Geometry:
    """Build a geometry from its fields; without a kind, a source distance makes it a fan."""
    values = {k: v for k, v in description.items() if k != "kind" and v is not None}
    distances = {"source_origin", "source_detector"}
    if solid := SOLID_BEAMS.get(description.get("kind", "")):
        if solid is not ConeBeam and distances & values.keys():
            raise GeometryError("Source distances are for a fan or a cone; leave them out.")
        if solid is ConeBeam and not distances <= values.keys():
            raise GeometryError("A cone needs both --source-origin and --source-detector, or none.")
        return solid(**values)
    if description.get("kind") == "parallel" and distances & values.keys():
        raise GeometryError("A parallel beam has no source distances; leave them out.")
    if distances <= values.keys():
        return FanBeam(**values)
    if distances & values.keys() or description.get("kind") == "fan":
        raise GeometryError("A fan beam needs both --source-origin and --source-detector.")
    return ParallelBeam(**values)
