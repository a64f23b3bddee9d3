"""Data Exchange, the layout of the Advanced Photon Source and TomoPy."""

import re
from posixpath import dirname, join

from artrecon.formats.archive import ANGLE_NAME, Archive, ScanMetadata, propagation, square_pixels

# The camera's own pixel_size lies behind a lens; these two are the size at the sample.
_PIXEL_SIZES = (
    "measurement/instrument/detector/actual_pixel_size_x",
    "measurement/instrument/detection_system/objective/resolution",
)


def _flat_exposure(archive: Archive) -> float | None:
    """The flats' exposure over the projections', unless the file says that it was not used."""
    group = "process/acquisition/flat_fields"
    flat = archive.number(f"{group}/flat_exposure_time")
    own = archive.number("measurement/instrument/detector/exposure_time")
    mode = str(archive.attributes.get(group, {}).get("different_flat_exposure", ""))
    return flat / own if flat and own and mode.strip("\0").lower() != "same" else None


def data_exchange(archive: Archive, dataset: str | None) -> ScanMetadata | None:
    """Find ``exchange/data``, with ``theta``, ``data_white`` and ``data_dark`` beside it."""
    name = dataset or "exchange/data"
    if not re.fullmatch(r"exchange(_?\d+)?/data", name) or name not in archive:
        return None

    def beside(*keys: str) -> list[str]:
        return [path for key in keys if (path := join(dirname(name), key)) in archive][:1]

    others = [n for n in archive.beside(name, ANGLE_NAME) if not re.search("white|dark", n)]
    geometry, about = square_pixels(archive, *_PIXEL_SIZES)
    about |= propagation(archive, ["measurement/instrument/monochromator/energy"], [])
    return ScanMetadata(
        "Data Exchange",
        name,
        angles=beside("theta") or others,
        flats=beside("data_white", "data_flat"),
        darks=beside("data_dark"),
        geometry=geometry,
        about=about,
        raw=True,
        flat_exposure=_flat_exposure(archive),
    )
