"""Files that follow no convention: the one array that could be a scan, and what lies beside it."""

import re
from posixpath import basename, dirname, join

from artrecon.errors import InputError
from artrecon.formats.archive import (
    ANGLE_NAME,
    DARK_NAME,
    FLAT_NAME,
    Archive,
    ScanMetadata,
    square_pixels,
)
from artrecon.formats.sources import Source

_MOST_COLOURS = 4
"""A last axis that is no longer holds colours, not a detector's cells."""

_LENGTHS = ("pixel_size", "source_origin", "source_detector")
_NOT_DATA = re.compile("truth|phantom|clean|mask", re.IGNORECASE)


def is_series(array: Source) -> bool:
    """Say whether an array could be ``[time, view, slice, detector]``."""
    return len(array.shape) == 4 and array.shape[-1] > _MOST_COLOURS and array.shape[1] > 1


def candidates(archive: Archive) -> list[str]:
    """Return the arrays that could be a sinogram or a stack."""
    shaped = archive.distinct(
        n for n, array in archive.arrays.items() if array.rank in (2, 3) or is_series(array)
    )
    patterns = (FLAT_NAME, DARK_NAME, ANGLE_NAME, _NOT_DATA)
    return [n for n in shaped if not any(p.fullmatch(basename(n)) for p in patterns)] or shaped


def the_only_array(archive: Archive) -> str:
    """Return the one candidate, or say what there is to choose from."""
    found = candidates(archive)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{archive.path} has several arrays that could be the scan: {archive.listing(found)}."
            " Choose one with --dataset."
        )
    if archive.broken:
        raise InputError(next(iter(archive.broken.values())))
    raise InputError(
        f"{archive.path} has no array of 2 or 3 dimensions to be a sinogram, or of 4 to be a time"
        " series. It has:"
        f" {archive.listing(archive.arrays)}."
    )


def angles_for(archive: Archive, data: str) -> list[str]:
    """Return the lists named like angles: beside the data if there are any, or else anywhere."""
    ranks = (1, 2) if is_series(archive[data]) else (1,)

    def lists(names: list[str]) -> list[str]:
        return [name for name in names if name in archive.broken or archive[name].rank in ranks]

    anywhere = [name for name in archive.arrays if ANGLE_NAME.fullmatch(basename(name))]
    found = lists(archive.beside(data, ANGLE_NAME)) or archive.distinct(lists(anywhere))
    shape = archive[data].shape
    return [
        name for name in found if name in archive.arrays and archive[name].size in shape
    ] or found


def any_arrays(archive: Archive, dataset: str | None) -> ScanMetadata:
    """Take the named array, or the only candidate, as the scan."""
    data = dataset or the_only_array(archive)
    geometry, about = square_pixels(archive, join(dirname(data), "detector_spacing"))
    # MATLAB would count a centre from 1, and nothing says whether this one does.
    for key in (*_LENGTHS, *([] if archive.column_major else ["center"])):
        if length := archive.number(join(dirname(data), key)):
            geometry[key] = length

    def frames(pattern: re.Pattern[str]) -> list[str]:
        return [n for n in archive.beside(data, pattern) if not ANGLE_NAME.fullmatch(basename(n))]

    return ScanMetadata(
        "",
        data,
        angles=angles_for(archive, data),
        flats=frames(FLAT_NAME),
        darks=frames(DARK_NAME),
        geometry=geometry,
        about=about,
        raw=archive.raw,
    )
