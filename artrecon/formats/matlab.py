"""MATLAB files, v5 and v7.3, and the struct of the Helsinki tomography data sets."""

from collections.abc import Iterator
from pathlib import Path
from posixpath import dirname, join
from typing import Any

import numpy as np

from artrecon.formats.archive import Archive, ScanMetadata
from artrecon.formats.hdf5 import open_hdf5
from artrecon.formats.sources import Reversed, decoding, in_memory


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield a variable, or each field of a struct as ``struct/field``."""
    if getattr(value, "dtype", None) is not None and value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _flatten(join(name, key), value[key].flat[0])
    else:
        yield name, value


def variables(path: Path) -> dict[str, Any]:
    """Load a v4 to v7 file, which can only be read whole."""
    from scipy.io import loadmat

    with decoding(path, "a MATLAB file"):
        loaded = loadmat(str(path), appendmat=False).items()
    return dict(
        pair for name, value in loaded if name[:2] != "__" for pair in _flatten(name, value)
    )


def open_v5(path: Path) -> Archive:
    """List the arrays of a v4 to v7 file; its strings become attributes of their struct."""
    archive = Archive(path, "MATLAB v5", column_major=True)
    for name, value in variables(path).items():
        kind = value.dtype.kind if isinstance(value, np.ndarray) else "O"
        if kind in "biufc":
            archive.arrays[name] = in_memory(value, name, files=(path.absolute(),))
        elif kind == "U" and value.size == 1:
            archive.attributes.setdefault(dirname(name), {})[Path(name).name] = value.item()
    return archive


def open_v73(path: Path) -> Archive:
    """List the arrays of a v7.3 file, with their axes in MATLAB's order, as in a v5 file."""
    archive = open_hdf5(path)
    archive.kind = "MATLAB v7.3"
    archive.column_major = True
    stored = archive.arrays
    archive.arrays = {}
    for name, inner in stored.items():
        # An empty array is stored as the list of its lengths.
        if name.startswith("#") or inner.attributes.get("MATLAB_empty"):
            continue
        if inner.attributes.get("MATLAB_class") == "char":
            text = "".join(map(chr, inner.whole().flat[:200]))
            archive.attributes.setdefault(dirname(name), {})[Path(name).name] = text
        else:
            archive.arrays[name] = Reversed(
                name=name,
                shape=inner.shape[::-1],
                dtype=inner.dtype,
                chunks=inner.chunks and inner.chunks[::-1],
                files=inner.files,
                inner=inner,
            )
    return archive


def helsinki(archive: Archive, dataset: str | None) -> ScanMetadata | None:
    """Find a struct with a ``sinogram`` and the ``parameters`` of a fan or a cone."""
    found = [
        name
        for name in archive.arrays
        if (name == dataset if dataset else Path(name).name == "sinogram")
        and join(dirname(name), "parameters/distanceSourceOrigin") in archive
    ]
    if len(found) != 1:
        return None
    is_cone = archive[found[0]].rank == 3
    parameters = join(dirname(found[0]), "parameters")

    def number(*names: str) -> float | None:
        return next(filter(None, (archive.number(join(parameters, name)) for name in names)), None)

    unit = archive.attributes.get(parameters, {}).get("distanceUnit")
    return ScanMetadata(
        f"Helsinki {'cone' if is_cone else 'fan'} beam",
        found[0],
        angles=[join(parameters, "angles")],
        angle_unit="degrees",
        values="attenuation",
        geometry={
            "kind": "cone" if is_cone else "fan",
            "source_origin": number("distanceSourceOrigin"),
            "source_detector": number("distanceSourceDetector"),
            "detector_spacing": number("pixelSizePost", "pixelSize"),
            "pixel_size": number("effectivePixelSizePost", "effectivePixelSize"),
        },
        about={"length_unit": unit} if unit else {},
        axes="detector,view,slice" if is_cone else None,
    )
