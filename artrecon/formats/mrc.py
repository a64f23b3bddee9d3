"""MRC tilt series."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from artrecon.formats.archive import Archive
from artrecon.formats.sources import Raw, decoding, in_memory

SUFFIXES = (".mrc", ".mrcs", ".st", ".ali")
_IMOD_STAMP = 1146047817


def _value_type(header: Any) -> np.dtype[Any]:
    """MRC2014's bytes are signed; IMOD's are not, unless its own flag says so."""
    from mrcfile.utils import data_dtype_from_header

    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, offset=152)
    if header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1:
        return np.dtype(np.uint8)
    return data_dtype_from_header(header)


def open_mrc(path: Path) -> Archive:
    """Open a tilt series, with the angles of a ``.tlt`` file or of an FEI extended header."""
    import mrcfile

    # Acquisition programs often leave out the stamps that a strict reader insists on.
    with decoding(path, "MRC"), warnings.catch_warnings(action="ignore"):
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
            extended = file.indexed_extended_header if header.exttyp in (b"FEI1", b"FEI2") else None
            labels = b" ".join(header.label).decode("latin-1")
            shape = int(header.nz), int(header.ny), int(header.nx)
            spacing = float(header.cella.x / header.mx) if header.mx else 0.0
        if min(shape) < 1:
            raise ValueError(f"its header declares the shape {shape}")
        data = Raw(
            name=path.name,
            shape=shape[shape[0] == 1 :],
            dtype=_value_type(header),
            files=(path.absolute(),),
            offset=header.nbytes + int(header.nsymbt),
        )
    archive = Archive(path, "MRC", {"data": data}, raw=True)
    archive.about["tilt_series"] = True
    if label := re.search(r"(?i)tilt axis (?:rotation )?angle\s*=\s*(-?\d+\.?\d*)", labels):
        archive.about["tilt_axis"] = float(label[1])
    if spacing > 0 and spacing != 1:
        archive.arrays["detector_spacing"] = in_memory(spacing, attributes={"units": "Å"})
    listed = [p for p in (path.with_suffix(".tlt"), path.with_suffix(".rawtlt")) if p.is_file()]
    if listed:
        archive.add_angle_file(listed[0])
    elif extended is not None and np.ptp(tilts := extended["Alpha tilt"][: shape[0]]) > 0:
        archive.arrays["tilts"] = in_memory(tilts, "the header", attributes={"units": "degrees"})
    return archive
