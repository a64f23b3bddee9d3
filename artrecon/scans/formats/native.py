"""artrecon's own scan file."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from artrecon.errors import InputError
from artrecon.scans.atomic import replacing
from artrecon.scans.formats.archive import Archive, Recording
from artrecon.scans.formats.generic import any_arrays
from artrecon.scans.scan import Scan

FORMAT_VERSION = 1
"""Of scan and result files alike."""

_GEOMETRY = ("size", "center", "pixel_size", "detector_spacing", "source_origin", "source_detector")
_ABOUT = ("phantom", "noise", "seed", "length_unit")


def check_version(path: Path, attributes: dict[str, Any]) -> None:
    """Refuse a file that a later artrecon wrote."""
    version = attributes.get("format_version", FORMAT_VERSION)
    if not any(str(version) in (f"{n}", f"{n}.0") for n in range(FORMAT_VERSION + 1)):
        raise InputError(
            f"{path} has format_version {version}, and this artrecon reads up to {FORMAT_VERSION}."
            " Upgrade artrecon to open this newer file."
        )


def native(archive: Archive, dataset: str | None) -> Recording | None:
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


def write_scan(scan: Scan, path: str | Path, matrix: Any = None) -> None:
    """Save a simulated scan, under a temporary name that is then changed to `path`.

    Parameters
    ----------
    scan : Scan
        Of attenuation, as `artrecon.simulate` returns it.
    path : str or Path
        The HDF5 file to write.
    matrix : scipy.sparse.csr_array, optional
        The system, to be stored with it.
    """
    if scan.values != "attenuation":
        raise InputError(f"A scan file holds attenuation, and {scan.name} holds {scan.values}.")
    geometry = scan.geometry.describe()
    arrays = {"sinogram": scan.frames, "counts": scan.counts}
    with replacing(Path(path)) as temporary, h5py.File(temporary, "w", locking=False) as file:
        file["angles"] = geometry.pop("angles")
        file["angles"].attrs["units"] = "degrees"
        file.attrs["geometry"] = geometry.pop("kind")
        file.attrs.update(geometry | scan.about | {"format_version": FORMAT_VERSION})
        for name, frames in arrays.items():
            if frames is not None:
                stack = frames.read(dtype=np.result_type(frames.source.dtype, np.float32).type)
                file[name] = stack if scan.is_stack else stack[:, 0]
                file[name].attrs["axes"] = (
                    "view:slice:detector" if scan.is_stack else "view:detector"
                )
        for name, source in {"truth": scan.truth, "clean": scan.clean}.items():
            if source is not None:
                file[name] = source.whole()
        if matrix is not None:
            group = file.create_group("matrix")
            group.attrs.update(format="csr", shape=matrix.shape)
            for name in ("data", "indices", "indptr"):
                group[name] = getattr(matrix, name)
