"""From flags to a scan, read or simulated, and prepared."""

import difflib
import math
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.calibration.inspection import prepare_with
from artrecon.calibration.preparation import PreparedScan
from artrecon.calibration.reading import read_scan
from artrecon.calibration.settings import ScanSettings
from artrecon.cli.config import CORRECT_WORDS
from artrecon.cli.framework import Flags
from artrecon.errors import InputError, whole_number
from artrecon.formats.archive import unit_of
from artrecon.formats.frames import LIMITS
from artrecon.geometry import SOLID_BEAMS, ConeBeam, FanBeam, Geometry, Laminography, SolidBeam
from artrecon.pipeline.files import read_result
from artrecon.pipeline.folder import resumed_calibration
from artrecon.projection.noise import Noise
from artrecon.scans.angle_reading import angle_source
from artrecon.scans.angles import in_degrees, is_unit, unclear_unit
from artrecon.scans.defaults import geometry_with_defaults
from artrecon.scans.overrides import Overrides
from artrecon.scans.scan import Scan
from artrecon.scans.simulation import find_phantom, simulate
from phantoms import CATALOGUE, Picture

_AS_THEY_ARE = (
    "zingers",
    "stripes",
    "grid",
    "thickness",
    "views_per_frame",
    "delta_beta",
    "energy",
    "distance",
)
"""Flags that are fields of `ScanSettings`."""


def numbers(flag: str, text: str | None, kind: type = float) -> list[Any] | None:
    """Read numbers with commas between them."""
    try:
        return None if text is None else [kind(word) for word in text.split(",")]
    except ValueError:
        what = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag} takes {what} with commas between them, not '{text}'.") from None


def span(flag: str, text: str | None) -> slice | None:
    """Read ``N`` or ``START:STOP[:STEP]``."""
    if text is None:
        return None
    try:
        ends = [int(word) if word.strip() else None for word in text.split(":")]
        return slice(*ends) if len(ends) > 1 else slice(int(text), int(text) + 1 or None)
    except (ValueError, TypeError):
        raise InputError(
            f"{flag} takes N or START:STOP[:STEP], such as 10:20, not '{text}'."
        ) from None


def _region(text: str | None) -> list[slice | None] | None:
    return None if text is None else [span("--region", one) for one in text.split(",")]


def _center(flags: Flags) -> float | str | None:
    try:
        return flags["center"] if flags["center"] in (None, "auto") else float(flags["center"])
    except ValueError:
        raise InputError(
            f"--center takes a detector index or auto, not '{flags['center']}'."
        ) from None


def _selection(flags: Flags) -> dict[str, slice | None]:
    views = flags["views"] if ":" in (flags["views"] or "") else None
    return {"slices": span("--slices", flags.get("slices")), "views": span("--views", views)}


def _overrides(flags: Flags) -> dict[str, Any]:
    named = {field.name: flags[field.name] for field in fields(Overrides) if field.name in flags}
    return (
        named | {role: named.get(role) or None for role in ("flats", "darks")} | _selection(flags)
    )


def refuse(flags: Flags, names: tuple[str, ...], why: str) -> None:
    """Refuse flags that would have no effect."""
    for name in names:
        if flags.get(name):
            raise InputError(f"--{name.replace('_', '-')} {why}; leave it out.")


def _phantom_angles(flags: Flags, overrides: Overrides, views: int) -> Any:
    counted = flags["views"] is not None and ":" not in flags["views"]
    if overrides.angles is not None:
        if counted:
            raise InputError("Give --angles or a number of --views, not both.")
        source = angle_source(None, overrides.angles)
        refusal = unclear_unit(source.whole().ravel())
        if refusal and not (overrides.angle_unit or is_unit(unit_of(source))):
            raise refusal
        return in_degrees(source.whole(), unit_of(source), overrides.angle_unit)[0]
    if counted:
        views = whole_number("--views", (numbers("--views", flags["views"], int) or [0])[0], 1)
    if views > LIMITS["view"]:
        raise InputError(f"--views must be at most {LIMITS['view']:,}.")
    if overrides.angle_range is None:
        is_plain = (overrides.source_origin, overrides.laminography) == (None, None)
        return np.arange(views) * (180 if is_plain and overrides.beam != "cone" else 360) / views
    spaced = np.linspace(
        overrides.angle_range[0], overrides.angle_range[1], views, endpoint=overrides.endpoint
    )
    return in_degrees(spaced, None, overrides.angle_unit or "degrees")[0]


def _rows_to_see(geometry: Geometry, slices: int, detectors: int) -> int:
    """The detector rows that see all of the cylinder that fills a volume."""
    height = slices * geometry.pixel_size
    radius = geometry.size * geometry.pixel_size / 2
    if isinstance(geometry, ConeBeam):
        height *= geometry.source_detector / (geometry.source_origin - radius)
    elif isinstance(geometry, Laminography):
        tilt = math.radians(abs(geometry.tilt))
        height = height * math.cos(tilt) + 2 * radius * math.sin(tilt)
    else:
        return detectors
    return max(2, math.ceil(height / geometry.detector_spacing - 1e-9))


def _phantom_geometry(flags: Flags, size: int, views: int) -> Geometry:
    overrides = Overrides(**_overrides(flags))
    center = _center(flags)
    stated = {
        "size": size,
        "angles": _phantom_angles(flags, overrides, views),
        **overrides.geometry(),
    }
    if "vectors" in stated:
        del stated["angles"]
    if stated.get("kind") in SOLID_BEAMS:
        stated["slices"] = size if flags["depth"] is None else flags["depth"]
    if not {"pixel_size", "detector_spacing", "vectors"} & stated.keys():
        stated["pixel_size"] = 1.0
    first = geometry_with_defaults(stated | {"detectors": max(size, 1)}, max(size, 2))
    reach = size * first.pixel_size / 2
    if isinstance(first, FanBeam | ConeBeam):
        stated |= {"source_origin": first.source_origin, "source_detector": first.source_detector}
        reach = first.source_detector * math.tan(math.asin(reach / first.source_origin))
    elif "vectors" in stated:
        reach = 1.2 * size * first.pixel_size / first.cell_at_axis * first.detector_spacing / 2
    covering = math.ceil(2 * reach / first.detector_spacing - 1e-9)
    detectors = covering if flags["detectors"] is None else flags["detectors"]
    stated |= {"detectors": detectors, "center": None if center == "auto" else center}
    return geometry_with_defaults(stated, _rows_to_see(first, stated.get("slices", 1), detectors))


def simulated(name: str, flags: Flags, size: int = 256, views: int = 180) -> Scan:
    """Scan a phantom; `size` and `views` are the defaults."""
    phantom = find_phantom(name, flags["seed"])
    own = len(phantom.pixels) if isinstance(phantom, Picture) else size
    geometry = _phantom_geometry(flags, own if flags["size"] is None else flags["size"], views)
    chosen = {key: flags[key] for key in ("seed", "consistent", "model")}
    scan = simulate(name, geometry, flags["noise"], slices=flags["depth"], **chosen)
    unit = Overrides(**_overrides(flags)).unit
    return replace(scan, about=scan.about | {"length_unit": unit}) if unit else scan


def measured(name: str, flags: Flags) -> Scan:
    """Read a scan's file."""
    if not Path(name).exists():
        nearest = difflib.get_close_matches(name.lower(), CATALOGUE, n=1)
        hint = f" Did you mean the phantom '{nearest[0]}'?" if nearest else " Check the path."
        known = "" if Path(name).suffix else f" The phantoms are: {', '.join(CATALOGUE)}."
        raise InputError(f"There is no file, folder or phantom {name}.{hint}{known}")
    refuse(flags, ("consistent", "detectors", "depth"), "is for phantoms, and this is a file")
    if flags["views"] is not None and ":" not in flags["views"]:
        raise InputError("For a file, --views chooses among its views: write ::4 for every fourth.")
    return read_scan(name, **_overrides(flags))


def _correct(text: str | None) -> Any:
    """Read the names of faults, or the calibration of the earlier result that `text` names."""
    if (
        text is None
        or set(text.replace(",", " ").split()) <= CORRECT_WORDS
        or not Path(text).exists()
    ):
        return text
    return read_result(text, lazy=True).calibration


def prepared_from(
    name: str, flags: Flags, method: str = "", **phantom_defaults: int
) -> PreparedScan:
    """Read or simulate INPUT, and choose its corrections as for a `method`."""
    curve = flags.get("hardening")
    corrections: dict[str, Any] = {key: flags[key] for key in _AS_THEY_ARE if key in flags}
    factors = numbers("--bin", str(flags.get("binning", 1)), int) or []
    if len(factors) > 2:
        raise InputError("--bin takes CELLS, or CELLS,SLICES such as 2,2.")
    corrections |= dict(zip(("binning", "slice_binning"), factors, strict=False))
    corrections |= _selection(flags) | {
        "hardening": curve if curve == "auto" else numbers("--hardening", curve) or (),
        "correct": _correct(flags.get("correct")),
        "center": _center(flags),
        "region": _region(flags.get("region")),
        "model": flags["model"],
        "seed": whole_number("seed", flags["seed"], 0),
    }
    noise = [str(Noise.parse(text)) for text in flags["noise"]]
    if name in CATALOGUE and not Path(name).is_file():
        refuse(flags, ("dataset", "axes", "values", "flats", "darks"), "is for files, not phantoms")
        scan = simulated(name, flags, **phantom_defaults)
    else:
        scan = measured(name, flags)
        corrections = corrections | {"size": flags["size"], "noise": noise}
    known = resumed_calibration(flags["output"]) if flags.get("resume") else None
    known = known or flags.get("calibration")
    settings = ScanSettings(**corrections).for_method(method)
    if flags.get("preview"):
        settings = settings.for_preview(
            scan.frames.shape, is_volume=isinstance(scan.geometry, SolidBeam)
        )
    return prepare_with(scan, settings, known, flags.get("threads"))
