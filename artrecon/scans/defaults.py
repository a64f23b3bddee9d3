"""Filling in what a file or a user leaves out of a geometry."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from artrecon.errors import InputError
from artrecon.geometry import SOLID_BEAMS, Geometry, SolidBeam, from_description

_GUESSED_DISTANCE = 3
"""From the source to the axis, in widths of the detector, until the data say better."""


def natural_slices(geometry: SolidBeam) -> int:
    """Return the slices that hold all that the detector sees of the axis."""
    first, last = replace(geometry.squared(2), slices=1).heights()
    return max(1, round(2 * max(-first.min(), last.max()) + 0.6))


def geometry_with_defaults(stated: dict[str, Any], rows: int = 1) -> Geometry:
    """Build a geometry in which, unless stated, a pixel is as wide as a cell seen at the axis."""
    kind = SOLID_BEAMS.get(stated.get("kind", ""))
    if kind is None:
        own = {one.name for solid in SOLID_BEAMS.values() for one in fields(solid)}
        own -= {one.name for one in fields(Geometry)} | {"source_origin", "source_detector"}
        stated = {name: value for name, value in stated.items() if name not in own}
    else:
        stated = {"rows": rows} | stated
        if stated["rows"] < 2:
            raise InputError(f"A {kind.kind} scan needs frames of several rows; use --beam fan.")
        if kind.kind == "cone" and not {"source_origin", "source_detector"} & stated.keys():
            cell = stated.get("detector_spacing", stated.get("pixel_size", 1.0))
            far = _GUESSED_DISTANCE * max(stated["detectors"], stated.get("size", 0), rows) * cell
            stated |= {"source_origin": far, "source_detector": far}
    # A first, tiny image checks the lengths and gives the magnification.
    probe = from_description({**stated, "size": 2, "pixel_size": 1e-300})
    spacing = stated.get("detector_spacing", 1.0)
    if "detector_spacing" not in stated and "pixel_size" in stated:
        spacing = from_description({**stated, "size": 2}).pixel_size * probe.magnification
    cell = probe.cell_at_axis if "vectors" in stated else spacing / probe.magnification
    defaults = {"size": max(2, probe.detectors), "pixel_size": cell}
    geometry = from_description({**defaults, "detector_spacing": spacing, **stated})
    if isinstance(geometry, SolidBeam) and "slices" not in stated:
        return replace(geometry, slices=int(np.clip(natural_slices(geometry), 1, 32_768)))
    return geometry
