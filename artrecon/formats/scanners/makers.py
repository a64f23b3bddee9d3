"""The makers by their headers' suffixes, and finding the frames that a header describes."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from artrecon.errors import InputError
from artrecon.formats.archive import Archive, archive_of
from artrecon.formats.folders import IMAGE_SUFFIXES, listed, stacked
from artrecon.formats.scanners import nikon, phoenix, skyscan
from artrecon.formats.scanners.headers import Described, Header, cone_archive, text_of
from artrecon.formats.sources import in_memory

MAKERS: dict[str, Callable[[Header], Described]] = {
    ".xtekct": nikon.describe,
    ".log": skyscan.describe,
    ".pca": phoenix.describe,
}


def header_of(path: Path) -> Path | None:
    """Return `path` if it is a scanner's header, or the one header in that folder."""
    found = [
        one
        for one in (listed(path) if path.is_dir() else [path])
        if one.suffix.lower() in (*MAKERS, ".txrm") and not one.stem.lower().endswith("_rec")
        if one.suffix.lower() != ".log" or "object to source" in text_of(one).lower()
    ]
    # Nikon's software leaves a copy of the header when it reconstructs.
    found = [one for one in found if not one.stem.lower().endswith("_recon")] or found
    if len(found) > 1:
        names = ", ".join(one.name for one in found)
        raise InputError(f"{path} holds several scans' headers: {names}. Name one of them.")
    return found[0] if found else None


def _projections(path: Path, scan: Described) -> list[Path]:
    """The files that are named by the prefix and a number, in order, without one at 360°."""
    count = len(scan.angles)
    numbered = {}
    folder = path.parent / scan.folder if (path.parent / scan.folder).is_dir() else path.parent
    for prefix in (scan.prefix, path.stem):
        pattern = re.compile(re.escape(prefix) + r"[-_~ .]?(\d{3,})", re.IGNORECASE)
        for one in listed(folder):
            if one.suffix.lower() in IMAGE_SUFFIXES and (match := pattern.fullmatch(one.stem)):
                numbered[int(match[1])] = one
    numbers = sorted(numbered)[:count]
    if len(numbered) not in (count, count + 1) or numbers[-1] - numbers[0] >= count:
        raise InputError(
            f"{path} describes {count} projections in a row, but its folder has {len(numbered)}"
            f" named like {scan.prefix}0001.tif. Copy the whole scan again."
        )
    return [numbered[number] for number in numbers]


def open_scanner(path: Path) -> Archive:
    """Open the scan that a header describes."""
    scan = MAKERS[path.suffix.lower()](Header(path))
    data = stacked(_projections(path, scan), str(path.parent))
    if data.shape[-2:] != scan.frame:
        raise InputError(
            f"{path} describes frames of {scan.frame[0]:g} × {scan.frame[1]:g} pixels, but the"
            f" images have {data.shape[-2]} × {data.shape[-1]}. Use those that the scanner wrote."
        )
    archive = archive_of(path, "scanner's folder", data, raw=True)
    if scan.open_beam > 0:
        level = np.broadcast_to(np.float32(scan.open_beam), (1, *data.shape[-2:]))
        archive.arrays["flats"] = in_memory(level, "the header's white level")
    if scan.shifts is not None:
        archive.about["view_shifts"] = scan.shifts
    geometry = scan.geometry | {"kind": "cone", "detector_spacing": scan.pitch}
    geometry |= {"source_origin": scan.source_origin, "source_detector": scan.source_detector}
    return cone_archive(archive, scan.maker, scan.angles, geometry)
