"""The ``scan settings.txt`` of FleX-ray and of XRE's scanners.

Its motors' positions mean nothing without the laboratory's own offsets, which change from year to
year, so the axis and the central row are left to the data.
"""

from pathlib import Path

import numpy as np

from artrecon.formats.scanners.headers import Described, Header, count_of


class _Settings(Header):
    separator = ":"


def describe(path: Path) -> Described:
    """Return what a header says."""
    header = _Settings(path)
    count = count_of(header, "# projections")
    near = header.length("SOD")
    far = header.length("SDD")
    span = header.number("Start angle"), header.number("Last angle")
    return Described(
        prefix="scan",
        angles=np.linspace(*span, count, endpoint=False),
        source_origin=near,
        source_detector=far,
        pitch=header.length("Voxel size", "um") * far / near,
        references={"flats": "io", "darks": "di"},
    )
