"""MRC tilt series."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.formats.archive import Archive, archive_of
from artrecon.formats.frames import ROLES
from artrecon.formats.sources import Raw, decoding, in_memory

SUFFIXES = (".mrc", ".mrcs", ".st", ".ali")
_IMOD_STAMP = 1146047817
_SERIALEM_BYTES = (2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2)
"""Of each item that a bit of SerialEM's flags announces. The first is the tilt, in hundredths."""


def _field(header: Any, kind: str, offset: int) -> Array:
    """Two numbers from a part of the header that MRC2014 leaves to each program."""
    return np.frombuffer(header.tobytes(), header.mode.dtype.str[0] + kind, 2, offset)


def _value_type(header: Any) -> np.dtype[Any]:
    """Bytes are signed only where IMOD's flag, or else the version stamp of MRC2014, says so."""
    from mrcfile.utils import data_dtype_from_header

    stamp, flags = _field(header, "i4", 152)
    signed = flags & 1 if stamp == _IMOD_STAMP else 20140 <= header.nversion < 30000
    return np.dtype(np.uint8) if header.mode == 0 and not signed else data_dtype_from_header(header)


def _tilts(file: Any, views: int) -> Array | None:
    """The angles in an extended header: FEI's, SerialEM's, or Agard's as the old FEI one is."""
    header = file.header
    raw = file.extended_header
    if header.exttyp in (b"FEI1", b"FEI2"):
        records = file.indexed_extended_header
        return None if records is None else records["Alpha tilt"][:views]
    first, second = map(int, _field(header, "i2", 128))
    if first and first == sum(
        size for bit, size in enumerate(_SERIALEM_BYTES) if second >> bit & 1
    ):
        kind = "i2"
        offset = 0
        stride = first * (second & 1)
        unit = 0.01
    elif first >= 0 and second > 0:
        kind = "f4"
        offset = 4 * first
        stride = 4 * (first + second)
        unit = 1.0
    else:
        kind = "f4"
        offset = 0
        stride = 128 * (header.nsymbt == 128 * 1024)
        unit = 1.0
    if raw is None or not 0 < stride * views <= raw.nbytes:
        return None
    return unit * np.ndarray(views, header.mode.dtype.str[0] + kind, raw.tobytes(), offset, stride)


def open_mrc(path: Path) -> Archive:
    """Open a tilt series, with the angles of a file beside it or of its extended header."""
    import mrcfile

    # Acquisition programs often leave out the stamps that a strict reader insists on.
    with decoding(path, "MRC"), warnings.catch_warnings(action="ignore"):
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
            shape = int(header.nz), int(header.ny), int(header.nx)
            if min(shape) < 1:
                raise ValueError(f"its header declares the shape {shape}")
            spacing = float(header.cella.x / header.mx) if header.mx else 0.0
            tilts = _tilts(file, shape[0])
            labels = b" ".join(header.label).decode("latin-1")
        data = Raw(
            name=path.name,
            shape=shape[shape[0] == 1 :],
            dtype=_value_type(header),
            files=(path.absolute(),),
            offset=header.nbytes + int(header.nsymbt),
        )
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    if order != [3, 2, 1] and sorted(order) == [1, 2, 3] and shape[0] > 1:
        data.attributes["axes"] = [ROLES[3 - axis] for axis in order]
    if spacing > 0 and spacing != 1:
        data.attributes |= {"pixel_size": spacing, "length_unit": "Å"}
    archive = archive_of(path, "MRC", data, raw=True)
    beside = [
        *map(path.with_suffix, (".tlt", ".rawtlt")),
        Path(f"{path}.mdoc"),
        path.with_suffix(".mdoc"),
    ]
    if listed := next(filter(Path.is_file, beside), None):
        archive.add_angle_file(listed)
    elif tilts is not None and 0 < np.ptp(tilts) <= 720:
        archive.arrays["tilts"] = in_memory(tilts, "the header", attributes={"units": "degrees"})
    labels += "".join(array.attributes.get("title", "") for array in archive.arrays.values())
    archive.about["tilt_series"] = True
    if label := re.search(r"(?i)tilt ?axis ?(?:rotation )?angle\s*=\s*(-?\d+\.?\d*)", labels):
        archive.about["tilt_axis"] = float(label[1])
        # An aligned stack has been turned upright, and still carries the label.
        is_aligned = path.suffix.lower() == ".ali" or "transformed" in labels.lower()
        archive.is_inverted = not is_aligned and 135 < float(label[1]) % 360 < 315
    return archive
