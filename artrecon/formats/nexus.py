"""NeXus NXtomo, recognised by its ``image_key``, since beamlines often omit ``definition``."""

from posixpath import basename, dirname, join

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.archive import ANGLE_NAME, Archive, ScanMetadata, square_pixels, unit_of


def _detectors(archive: Archive) -> list[str]:
    """The ``data`` beside each ``image_key``, an instrument's own first."""
    keys = [name for name in [*archive.arrays, *archive.broken] if basename(name) == "image_key"]
    names = [join(dirname(key), "data") for key in keys]
    return sorted((name for name in names if name in archive), key=lambda n: "instrument" not in n)


def _keys(archive: Archive, data: str) -> Array:
    # Alignment frames are projections to image_key; only image_key_control marks them, with -1.
    source = archive.get(*(join(dirname(data), key) for key in ("image_key_control", "image_key")))
    frames = archive[data].shape[0]
    if source is None or source.size != frames:
        raise InputError(
            f"/{data} has {frames} frames, but image_key lists {source.size if source else 0}. The"
            " scan was cut short or the file is incomplete; copy it again."
        )
    keys = source.whole().ravel()
    if (keys == 0).sum() == 0:
        raise InputError(f"image_key marks no frame of /{data} as a projection; check --dataset.")
    return keys


def _angles(archive: Archive, data: str, keys: Array) -> list[str]:
    """The standard's ``rotation_angle``, or else whatever in the entry is named like an angle."""
    entry = data.split("instrument/")[0] if "instrument/" in data else dirname(dirname(data))
    inside = [name for name in [*archive.arrays, *archive.broken] if name.startswith(entry)]
    inside = [name for name in inside if not entry or name[len(entry.rstrip("/"))] == "/"]
    standard = sorted(
        (name for name in inside if basename(name) == "rotation_angle"),
        key=lambda name: (name in archive.broken, "sample" not in name, len(name)),
    )
    lengths = len(keys), (keys == 0).sum()
    likely = [
        name
        for name in inside
        if name in archive.arrays and archive[name].rank == 1 and archive[name].size in lengths
        if ANGLE_NAME.fullmatch(name.removeprefix(entry)) and np.ptp(archive[name].whole()) > 0
    ]
    nearest_first = sorted(likely, key=lambda name: not _plots(archive, dirname(name), data))
    return standard[:1] or archive.distinct(nearest_first)


def _plots(archive: Archive, group: str, data: str) -> bool:
    """Whether a group is the NXdata of these frames."""
    twin = archive.arrays.get(join(group, "data"))
    return twin is not None and twin.identity == archive[data].identity


def _mirrored(archive: Archive, detector: str) -> bool:
    """Whether the file says that the detector is flipped from left to right."""
    flips = bool(archive.number(join(detector, "x_flipped")))
    for name, turn in archive.arrays.items():
        vector = turn.attributes.get("vector")
        if dirname(name) == join(detector, "transformations") and vector in ([0, 1, 0], [0, 0, 1]):
            half = np.pi if "rad" in (unit_of(turn) or "") else 180
            rotates = turn.attributes.get("transformation_type") == "rotation" and turn.size == 1
            flips ^= rotates and bool(np.isclose(abs(turn.whole()), half).all())
    return flips


def nxtomo(archive: Archive, dataset: str | None) -> ScanMetadata | None:
    """Find a detector's frames, their keys and their angles."""
    detectors = _detectors(archive)
    there = archive.distinct(name for name in detectors if name in archive.arrays)
    readable = [name for name in there if len(archive[name].shape) == 3]
    if dataset is not None:
        wanted = archive.arrays.get(dataset)
        readable = [
            name
            for name in readable
            if name.startswith(f"{dataset}/")
            or (wanted and archive[name].identity == wanted.identity)
        ]
    elif not readable and (lost := [name for name in detectors if name not in archive.arrays]):
        raise InputError(" ".join(dict.fromkeys(archive.lost(name) for name in lost)))
    if not readable:
        return None
    if len(readable) > 1:
        raise InputError(
            f"{archive.path} holds several scans: {archive.listing(readable)}. Choose one with"
            " --dataset."
        )
    data = readable[0]
    keys, instrument = _keys(archive, data), dirname(dirname(data))
    sizes = join(dirname(instrument), "sample/x_pixel_size"), join(dirname(data), "x_pixel_size")
    geometry, about = square_pixels(archive, *sizes)
    angles = _angles(archive, data, keys)
    found = ScanMetadata(
        "NXtomo", data, angles, image_key=keys, geometry=geometry, about=about, raw=True
    )
    found.mirrored = _mirrored(archive, dirname(data))
    return found
