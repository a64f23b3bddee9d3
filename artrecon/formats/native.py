"""artrecon's own scan file."""

from pathlib import Path
from typing import Any

from artrecon.errors import InputError
from artrecon.formats.archive import Archive, ScanMetadata
from artrecon.formats.generic import any_arrays

FORMAT_VERSION = 1
"""Of scan and result files alike."""

_GEOMETRY = ("size", "center", "pixel_size", "detector_spacing", "source_origin", "source_detector")
_ABOUT = ("phantom", "noise", "seed", "length_unit", "row_aspect")


def check_version(path: Path, attributes: dict[str, Any]) -> None:
    """Refuse a file that a later artrecon wrote."""
    version = attributes.get("format_version", FORMAT_VERSION)
    if not any(str(version) in (f"{n}", f"{n}.0") for n in range(FORMAT_VERSION + 1)):
        raise InputError(
            f"{path} has format_version {version}, and this artrecon reads up to {FORMAT_VERSION}."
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
    if archive.kind != "HDF5" or name not in ("sinogram", "clean") or name not in archive:
        return None
    check_version(archive.path, attributes)
    attributes = archive[name].attributes | attributes
    found = any_arrays(archive, name)
    found.layout, found.native = "artrecon scan", True
    found.angles = ["angles"] if "angles" in archive else found.angles
    found.values = "attenuation" if "format_version" in attributes else None
    found.geometry |= {key: attributes[key] for key in _GEOMETRY if key in attributes}
    if str(attributes.get("geometry")).lower().startswith("fan"):
        found.geometry["kind"] = "fan"
    found.about |= {key: attributes[key] for key in _ABOUT if key in attributes}
    return found
