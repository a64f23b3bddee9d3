"""The makers by their headers' names, and finding the frames that a header describes."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from artrecon.errors import InputError
from artrecon.formats.archive import Archive, archive_of
from artrecon.formats.findings import Finding
from artrecon.formats.folders import IMAGE_SUFFIXES, listed, stacked
from artrecon.formats.scanners import flexray, nikon, phoenix, rx, skyscan
from artrecon.formats.scanners.headers import Described, cone_archive
from artrecon.formats.sources import in_memory


class Maker(NamedTuple):
    """How a maker's header ends, and its reader; any further test, and the headers of its parts."""

    name: str
    ending: str
    describe: Callable[[Path], Described]
    is_header: Callable[[Path], bool] = Path.is_file
    parts: Callable[[Path], list[Path]] = lambda path: [path]


MAKERS = (
    Maker("Nikon", ".xtekct", nikon.describe),
    Maker("SkyScan", ".log", skyscan.describe, skyscan.is_header, skyscan.parts),
    Maker("phoenix", ".pca", phoenix.describe),
    Maker("RX Solutions", "unireconstruction.xml", rx.describe),
    Maker("FleX-ray", "scan settings.txt", flexray.describe),
)


def _maker_of(path: Path) -> Maker | None:
    named = (maker for maker in MAKERS if path.name.lower().endswith(maker.ending))
    return next((maker for maker in named if maker.is_header(path)), None)


def header_of(path: Path) -> Path | None:
    """Return `path` if it is a scanner's header, or the one header in that folder."""
    found = [
        one
        for one in (listed(path) if path.is_dir() else [path])
        if not one.stem.lower().endswith("_rec")
        if one.suffix.lower() == ".txrm" or _maker_of(one)
    ]
    # Nikon's software leaves a copy of the header when it reconstructs.
    found = [one for one in found if not one.stem.lower().endswith("_recon")] or found
    for whole in list(found):
        parts = maker.parts(whole) if (maker := _maker_of(whole)) else []
        found = [one for one in found if one == whole or one not in parts]
    if len(found) > 1:
        names = ", ".join(one.name for one in found)
        raise InputError(f"{path} holds several scans' headers: {names}. Name one of them.")
    return found[0] if found else None


def _numbered(folder: Path, prefix: str | None) -> dict[int, Path]:
    """The images that are named by a prefix and a number."""
    start = ".*?" if prefix is None else re.escape(prefix)
    pattern = re.compile(start + r"[-_~ .]?(\d{3,})", re.IGNORECASE)
    return {
        int(match[1]): one
        for one in listed(folder)
        if one.suffix.lower() in IMAGE_SUFFIXES and (match := pattern.fullmatch(one.stem))
    }


def _projections(path: Path, scan: Described) -> list[Path]:
    """The frames of a header, in order, without one at 360°."""
    count = len(scan.angles)
    folder = path.parent / scan.folder if (path.parent / scan.folder).is_dir() else path.parent
    numbered = _numbered(folder, scan.prefix) | _numbered(folder, path.stem)
    numbers = sorted(numbered)[:count]
    is_whole = max(1, count - scan.may_lack_last) <= len(numbered) <= count + 1
    if not is_whole or numbers[-1] - numbers[0] >= len(numbers):
        raise InputError(
            f"{path} describes {count} projections in a row, but {folder} has {len(numbered)}"
            f" named like {scan.prefix or 'img'}0001.tif. Copy the whole scan again."
        )
    return [numbered[number] for number in numbers]


def _geometry(scan: Described, frame: tuple[int, ...]) -> dict[str, Any]:
    rows, cells = frame
    across, down = scan.off_middle
    return {
        "kind": "cone",
        "source_origin": scan.source_origin,
        "source_detector": scan.source_detector,
        "detector_spacing": scan.pitch,
        "row_spacing": scan.row_pitch,
        "center": (cells - 1) / 2 + across if across else scan.center,
        "center_row": (rows - 1) / 2 + down if down else scan.center_row,
    }


def open_scanner(path: Path) -> Archive:
    """Open the scan that a header describes, with all of its parts."""
    maker = _maker_of(path)
    assert maker is not None
    headers = maker.parts(path)
    parts = [maker.describe(one) for one in headers]
    files = [_projections(*pair) for pair in zip(headers, parts, strict=True)]
    counts = [len(own) for own in files]
    scan = parts[0]
    data = stacked([one for own in files for one in own], str(path.parent))
    frame = data.shape[-2:]
    if scan.frame and frame != scan.frame:
        raise InputError(
            f"{path} describes frames of {scan.frame[0]:g} × {scan.frame[1]:g} pixels, but the"
            f" images have {frame[0]} × {frame[1]}. Use those that the scanner wrote."
        )
    archive = archive_of(path, "scanner's folder", data, raw=True)
    archive.findings += scan.findings
    if scan.open_beam > 0:
        level = np.broadcast_to(np.float32(scan.open_beam), (1, *frame))
        archive.arrays["flats"] = in_memory(level, "the header's white level")
    for role, prefix in scan.references.items():
        if found := _numbered(path.parent, prefix):
            archive.arrays[role] = stacked(list(found.values()), role)
    if scan.roll:
        archive.about["roll"] = scan.roll
    geometry = _geometry(scan, frame)
    if len(parts) > 1:
        heights = np.array([part.height for part in parts])
        geometry["lifts"] = np.repeat(heights - (heights.min() + heights.max()) / 2, counts)
        span = f"{len(parts)}, over {np.ptp(heights):g} mm"
        archive.findings.append(Finding("connected scans", span, "solved as one volume"))
    elif scan.shifts is not None:
        archive.about["view_shifts"] = scan.shifts[: counts[0]]
    angles = [part.angles[:count] for part, count in zip(parts, counts, strict=True)]
    return cone_archive(archive, maker.name, np.concatenate(angles), geometry)
