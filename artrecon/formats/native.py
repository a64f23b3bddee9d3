"""artrecon's own scan file."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from artrecon.errors import InputError
from artrecon.formats.archive import Archive, ScanMetadata
from artrecon.formats.generic import any_arrays
from artrecon.geometry import SOLID_BEAMS, Geometry, SolidBeam

FORMAT_VERSION = 1
"""Of scan and result files alike."""

_WITH_VOLUMES = 2
"""That of a file with a 3-D geometry, which a reader of version 1 would take for a stack."""

_WITH_GRIDS = 3
"""That of a file with any grid or with a cone's lifts, which earlier readers would pass over."""

WITH_TIME = 4
"""That of a result which is a time series, and says so by its number of ``frames``."""

GRID_KEYS = ("height", "offset")
BY_VIEW = frozenset({"vectors", "lifts"})
"""Fields of a geometry that have an entry for each view, and so are too large for attributes."""

_GEOMETRY = (
    *GRID_KEYS,
    "size",
    "center",
    "pixel_size",
    "detector_spacing",
    "source_origin",
    "source_detector",
)
_ABOUT = ("phantom", "noise", "seed", "length_unit", "row_aspect")


def version_for(geometry: Geometry) -> int:
    """Return the earliest format that can hold a geometry."""
    if not geometry.grid.is_centered_square or "lifts" in geometry.describe():
        return _WITH_GRIDS
    return _WITH_VOLUMES if isinstance(geometry, SolidBeam) else FORMAT_VERSION


def check_version(path: Path, attributes: dict[str, Any], latest: int | None = None) -> None:
    """Refuse a file that a later artrecon wrote; by default its geometry says what is `latest`."""
    version = attributes.get("format_version", FORMAT_VERSION)
    if latest is None:
        latest = _WITH_VOLUMES if str(attributes.get("geometry")) in SOLID_BEAMS else FORMAT_VERSION
        is_cone = str(attributes.get("geometry")) == "cone"
        latest = _WITH_GRIDS if is_cone or attributes.keys() & GRID_KEYS else latest
        latest = WITH_TIME if "frames" in attributes else latest
    if not any(str(version) in (f"{n}", f"{n}.0") for n in range(latest + 1)):
        raise InputError(
            f"{path} has format_version {version}, and this artrecon reads up to {latest}."
            " Upgrade artrecon to open this newer file."
        )


def native(archive: Archive, dataset: str | None) -> ScanMetadata | None:
    """Find ``/sinogram`` and ``/angles``, with the geometry as attributes."""
    attributes = archive.attributes.get("", {})
    if dataset is None and "image" in archive and "settings" in attributes:
        check_version(archive.path, attributes)
        raise InputError(
            f"{archive.path} is a result, not a scan; name the scan that it came from."
        )
    name = dataset or "sinogram"
    if (
        archive.kind not in ("HDF5", "Zarr")
        or name not in ("sinogram", "clean")
        or name not in archive
    ):
        return None
    check_version(archive.path, attributes)
    attributes = archive[name].attributes | attributes
    found = any_arrays(archive, name)
    found.layout = "artrecon scan"
    found.native = True
    found.angles = ["angles"] if "angles" in archive else found.angles
    found.values = "attenuation" if "format_version" in attributes else None
    found.geometry |= {key: attributes[key] for key in _GEOMETRY if key in attributes}
    if str(attributes.get("geometry")).lower().startswith("fan"):
        found.geometry["kind"] = "fan"
    elif solid := SOLID_BEAMS.get(str(attributes.get("geometry"))):
        names = {one.name for one in fields(solid)} - {"angles", "detectors", "rows"}
        found.geometry |= {key: attributes[key] for key in names & attributes.keys()}
        stored = (name for name in names & BY_VIEW if name == "vectors" or name in archive)
        found.geometry |= {name: archive[name].whole() for name in stored}
        found.geometry["kind"] = solid.kind
    found.about |= {key: attributes[key] for key in _ABOUT if key in attributes}
    return found
