"""Finding the list of a scan's angles, and matching it to the views."""

from pathlib import Path

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.angle_files import angle_file
from artrecon.formats.archive import ANGLE_NAME, Archive, ScanMetadata, unit_of
from artrecon.formats.containers import try_archive
from artrecon.formats.findings import Finding
from artrecon.formats.frames import LIMITS, Frames
from artrecon.formats.sources import Source, in_memory
from artrecon.geometry import from_description
from artrecon.scans.angles import in_degrees, is_unit, possible_units, unclear_unit
from artrecon.scans.overrides import Overrides


def angle_source(archive: Archive | None, name: str | Path) -> Source:
    """Find ``--angles``: an array of the scan's file, or a file of its own."""
    path = Path(name)
    if archive is not None and (str(name) in archive or not path.is_file()):
        if str(name) not in archive:
            lists = [other for other, array in archive.arrays.items() if array.rank == 1]
            raise InputError(
                f"--angles {name} is neither a file nor an array in {archive.path}, whose lists"
                f" are: {archive.listing(lists)}."
            )
        return archive[str(name)]
    own = try_archive(path)
    if own is None:
        return angle_file(path)
    lists = own.distinct(other for other, array in own.arrays.items() if array.rank == 1)
    lists = [other for other in lists if ANGLE_NAME.fullmatch(other)] or lists
    if len(lists) != 1:
        raise InputError(f"{path} must hold one list of angles. It has: {own.listing(own.arrays)}.")
    return own[lists[0]]


class AngleReading:
    """One way to read the angles. It notes the `others`, and a `refusal` for when none is best."""

    def __init__(self, archive: Archive, found: ScanMetadata, overrides: Overrides) -> None:
        self.archive = archive
        self.found = found
        self.overrides = overrides
        self.data = archive[found.data]
        self.findings = list[Finding]()
        self.others: list[tuple[Array, Finding]] = []
        self.refusal: InputError | None = None
        self.listed = self._listed()

    def _listed(self) -> Source | None:
        names = self.found.angles
        overrides = self.overrides
        if overrides.angle_range is not None:
            return None
        source: Source
        if overrides.vectors is not None:
            described = overrides.geometry() | {"size": 2}
            source = in_memory(from_description(described).angles, "the vectors")
            source.attributes["units"] = "degrees"
        elif overrides.angles is not None:
            source = angle_source(self.archive, overrides.angles)
        elif not names and (named := self.data.attributes.get("angles in names")) is not None:
            source = in_memory(named, "the files' names", attributes={"units": "degrees"})
        elif len(names) == 1:
            source = self.archive[names[0]]
        elif names:
            raise InputError(
                f"{self.archive.path} has several lists that could be the angles:"
                f" {', '.join(names)}. Choose one with --angles, or give --angle-range START STOP."
            )
        else:
            laboratory = (
                " For a laboratory's scanner, add --beam cone and, if you know them,"
                " --source-origin, --source-detector and --detector-spacing."
            )
            raise InputError(
                f"{self.archive.path} does not give the angles of its {self.data.dtype.name}"
                f" {self.data.shape} array. Give --angle-range START STOP (such as 0 180), or"
                f" --angles FILE.{laboratory * self.archive.kind.startswith('folder')}"
            )
        by_frame = source.shape[-1:] == (self.data.attributes.get("views_per_frame"),)
        if (
            source.rank > 1 + by_frame
            or not 0 < source.size <= LIMITS["view"]
            or source.dtype.kind == "c"
        ):
            raise InputError(
                f"{source.name} has shape {source.shape}, which is not a list of angles (the limit"
                f" is {LIMITS['view']:,}). Give --angles or --angle-range."
            )
        return source

    def _note_other_orders(self, angles: Array, finding: Finding) -> None:
        """A list may be in the order of acquisition, or in that of the angles."""
        named = self.data.attributes.get("angles in names")
        listed = self.listed
        if named is not None and len(named) == len(angles):
            other = angles[np.argsort(np.argsort(named))]
            how = "in order of the angles in the names"
        elif listed is not None and listed.attributes.get("may_be_sorted"):
            other = np.sort(angles)
            how = "sorted"
        else:
            return
        if not np.array_equal(other, angles):
            self.others.append((other, finding._replace(reason=f"{finding.reason}, {how}")))

    def of(self, frames: Frames) -> Array:
        """Return the angle of each view, in degrees."""
        overrides = self.overrides
        listed = self.listed
        views = frames.shape[0]
        # The frames of a time series repeat their angles, unless each has its own.
        in_frame = self.data.attributes.get("views_per_frame", views)
        if listed is None:
            if frames.axes[0] == "view" and (gap := self.data.attributes.get("gap")):
                raise InputError(
                    f"The series has a gap {gap}, so its angles cannot be evenly spaced. Restore"
                    " the missing files, or give each file's angle with --angles."
                )
            start, stop = overrides.angle_range or ()
            values = np.resize(
                np.linspace(start, stop, in_frame, endpoint=overrides.endpoint), views
            )
            angles, unit = in_degrees(values, None, overrides.angle_unit or "degrees")
            origin = "evenly spaced"
        else:
            values = listed.whole().ravel()
            values = np.resize(values, views) if len(values) == in_frame else values
            if len(values) == frames.length("view"):
                values = values[frames.numbers]
            elif (
                len(values) == views + 1
                and listed.attributes.get("from_text")
                and not values[:2].any()
            ):
                values = values[1:]  # pandas heads an unnamed column with 0
            if len(values) != views:
                raise InputError(
                    f"There are {len(values)} angles in {listed.name}, but {views} views in"
                    f" {self.data.name}, of shape {self.data.shape}. If frames are missing, copy"
                    " the scan again; otherwise check --angles, --angle-range and --axes."
                )
            stated = unit_of(listed) or (None if overrides.angles else self.found.angle_unit)
            angles, unit = in_degrees(values, stated, overrides.angle_unit)
            origin = f"from {listed.name}"
            if not (overrides.angle_unit or is_unit(stated)) and len(possible_units(values)) > 1:
                other = np.degrees(angles), unit._replace(value="radians")
                self.others = [other]
                self.refusal = unclear_unit(values)
        if views > 1 and np.ptp(angles) == 0:
            raise InputError(
                f"All {views} angles are {angles[0]:g}°, so they were not recorded. Give"
                " --angle-range START STOP, or --angles FILE."
            )
        span = f"{views} projections from {angles[0]:.5g}° to {angles[-1]:.5g}°"
        self.findings += [Finding("angles", span, origin, "--angles, --angle-range"), unit]
        self._note_other_orders(angles, self.findings[-2])
        return angles
