"""Data Exchange, the layout of the Advanced Photon Source and TomoPy."""

import re
from posixpath import dirname, join

from artrecon.scans.formats.archive import ANGLE_NAME, Archive, Recording, square_pixels

_DETECTOR = "measurement/instrument/detector"


def data_exchange(archive: Archive, dataset: str | None) -> Recording | None:
    """Find ``exchange/data``, with ``theta``, ``data_white`` and ``data_dark`` beside it."""
    name = dataset or "exchange/data"
    if not re.fullmatch(r"exchange(_?\d+)?/data", name) or name not in archive:
        return None

    def beside(*keys: str) -> list[str]:
        return [path for key in keys if (path := join(dirname(name), key)) in archive][:1]

    others = [n for n in archive.beside(name, ANGLE_NAME) if not re.search("white|dark", n)]
    # The camera's own pixel size lies behind a lens, so only the "actual" one is of use.
    geometry, about = square_pixels(archive, f"{_DETECTOR}/actual_pixel_size_x")
    return Recording(
        "Data Exchange",
        name,
        angles=beside("theta") or others,
        flats=beside("data_white", "data_flat"),
        darks=beside("data_dark"),
        geometry=geometry,
        about=about,
        raw=True,
    )
