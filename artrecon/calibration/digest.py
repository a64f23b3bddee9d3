"""Telling whether a stored calibration was made for the scan at hand."""

import hashlib
import json

from artrecon.calibration.settings import ScanSettings
from artrecon.errors import InputError
from artrecon.formats.frames import Frames, as_slice
from artrecon.formats.json_values import jsonable
from artrecon.scans.overrides import select
from artrecon.scans.sampling import evenly_spaced
from artrecon.scans.scan import Scan

_VIEWS = 3
_ROWS = 8
"""Enough that two scans differ, if only by their noise."""


def _some_readings(frames: Frames, slices: slice | None) -> bytes:
    few = frames.pick(as_slice(evenly_spaced(frames.shape[0], _VIEWS)))
    rows = range(frames.shape[1])
    try:
        few.check(rows)
    except InputError:
        rows = select(len(rows), slices, "slices")
        few.check(rows)
    return few.read(rows[as_slice(evenly_spaced(len(rows), _ROWS))]).tobytes()


def digest_of(scan: Scan, settings: ScanSettings) -> str:
    """Return a digest of what a calibration depends on, but for the faults that are looked for."""
    chosen = {name: value for name, value in vars(settings).items() if name != "correct"}
    described = scan.geometry.describe() | {"values": scan.values, "stated": sorted(scan.stated)}
    digest = hashlib.sha256(json.dumps([jsonable(chosen), jsonable(described)]).encode())
    views = as_slice(select(scan.frames.shape[0], settings.views, "views"))
    for frames in (scan.frames.pick(views), scan.flats, scan.darks):
        if frames is not None:
            digest.update(repr(frames.shape).encode() + _some_readings(frames, settings.slices))
    return digest.hexdigest()[:16]
