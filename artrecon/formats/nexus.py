"""NeXus: NXtomo, known by its ``image_key`` since beamlines often omit ``definition``; NXdata."""

import re
from posixpath import basename, dirname, join

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.archive import (
    ANGLE_NAME,
    Archive,
    ScanMetadata,
    propagation,
    square_pixels,
    unit_of,
)
from artrecon.formats.generic import any_arrays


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


def _flips(archive: Archive, detector: str, entry: str) -> tuple[bool, bool]:
    """Whether the file says that the detector is flipped from left to right, and upside down."""
    flips = np.array([bool(archive.number(join(detector, f"{axis}_flipped"))) for axis in "xy"])
    # nxtomo 1 and 2 have axes of their own; 3 has those of NeXus, and marks its entries.
    meanings = {(0, 0, 1): (True, False), (0, 1, 0): (False, True)}
    if "NeXus_Coordinate_System" in archive.attributes.get(entry, {}):
        meanings = {(0, 1, 0): (True, False), (1, 0, 0): (False, True), (0, 0, 1): (True, True)}
    for name, turn in archive.arrays.items():
        if dirname(name) == join(detector, "transformations") and turn.size == 1:
            half = np.pi if "rad" in (unit_of(turn) or "") else 180
            rotates = turn.attributes.get("transformation_type") == "rotation"
            if rotates and np.isclose(abs(turn.whole()), half).all():
                flips ^= meanings.get(
                    tuple(np.abs(np.ravel(turn.attributes.get("vector", 0)))), (False, False)
                )
    return bool(flips[0]), bool(flips[1])


def _exposures(archive: Archive, detector: str, entry: str, keys: Array) -> Array | None:
    """Each frame's time times the monitor's reading, of which one may be missing or unusable."""
    factors = []
    for name in (join(detector, "count_time"), join(entry, "control/data")):
        if (source := archive.arrays.get(name)) and source.rank == 1 and source.size == len(keys):
            values = source.whole().ravel().astype(float)
            lit = values[np.isin(keys, (0, 1))]
            factors += [values] if (np.isfinite(lit) & (lit > 0)).all() and np.ptp(lit) else []
    # A monitor that integrates over the frame, as the standard has it, already holds the time.
    if (
        len(factors) == 2
        and np.ptp(np.log(np.divide(*factors)[np.isin(keys, (0, 1))]))
        < np.ptp(np.log(factors[1][np.isin(keys, (0, 1))])) / 2
    ):
        return factors[1]
    return np.prod(factors, axis=0) if factors else None


def _axis(archive: Archive, detector: str, last: int) -> float | None:
    """The column of the rotation axis, if the file states one on the detector.

    NeXus gives a column and ESRF an offset from the middle, under one name. The reading that puts
    the axis nearer the middle is taken.
    """
    source = archive.arrays.get(join(detector, "x_rotation_axis_pixel_position"))
    if source is None or source.dtype.kind not in "iuf" or not 0 < source.size < 2**20:
        return None
    stated = float(source.whole().flat[0])
    column = stated + last / 2 if stated < last / 4 else stated
    return column if stated and 0 <= column <= last else None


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
    keys = _keys(archive, data)
    instrument = dirname(dirname(data))
    sizes = join(dirname(instrument), "sample/x_pixel_size"), join(dirname(data), "x_pixel_size")
    geometry, about = square_pixels(archive, *sizes)
    detector = dirname(data)
    entry = dirname(instrument)
    found = ScanMetadata(
        "NXtomo",
        data,
        _angles(archive, data, keys),
        image_key=keys,
        geometry=geometry,
        about=about,
        raw=True,
    )
    distances = [join(entry, "sample/propagation_distance"), join(detector, "distance")]
    energies = [join(owner, "beam/incident_energy") for owner in (instrument, entry)]
    about |= propagation(archive, energies, distances)
    found.axes = "view,slice,detector"
    found.exposures = _exposures(archive, detector, entry, keys)
    found.mirrored, found.upside_down = _flips(archive, detector, entry)
    last = archive[data].shape[2] - 1
    if (center := _axis(archive, detector, last)) is not None:
        geometry["center"] = last - center if found.mirrored else center
        about["center_is_estimate"] = True
    wide, tall = (archive.number(join(detector, f"{axis}_pixel_size")) for axis in "xy")
    if wide and tall and wide != tall:
        about["row_aspect"] = tall / wide
    return found


def nxdata(archive: Archive, dataset: str | None) -> ScanMetadata | None:
    """Find the one group whose ``signal`` could be a scan, with the angles among its ``axes``."""
    signals = {
        join(group, about["signal"]): about
        for group, about in archive.attributes.items()
        if isinstance(about.get("signal"), str) and about.get("NX_class", "NXdata") == "NXdata"
    }
    # Before 2014, the dataset itself was marked.
    signals |= {
        name: one.attributes
        for name, one in archive.arrays.items()
        if str(one.attributes.get("signal")) == "1"
    }
    names = archive.distinct(
        n for n in signals if n in archive.arrays and archive[n].rank in (2, 3)
    )
    names = [name for name in names if dataset in (None, name)]
    if len(names) != 1:
        return None
    found = any_arrays(archive, names[0])
    axes = signals[names[0]].get("axes", [])
    axes = re.split("[:,]", axes) if isinstance(axes, str) else axes
    lists = {place: join(dirname(names[0]), str(axis)) for place, axis in enumerate(axes)}
    lists = {place: name for place, name in lists.items() if name in archive.arrays}
    angular = [
        place
        for place, name in lists.items()
        if ANGLE_NAME.fullmatch(basename(name)) or re.match("deg|rad", unit_of(archive[name]) or "")
    ]
    found.layout = "NXdata"
    if len(angular) == 1 and len(axes) == len(archive[names[0]].shape):
        found.angles = [lists[angular[0]]]
        found.axes = ",".join(
            "view" if place in angular else str(axis) for place, axis in enumerate(axes)
        )
    return found
