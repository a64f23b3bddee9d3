"""From a file and the user's overrides to a `Scan`, noting each inference."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.archive import Archive, ScanMetadata
from artrecon.formats.exchange import data_exchange
from artrecon.formats.findings import GIVEN, Finding
from artrecon.formats.frames import ROLES, Frames, as_slice
from artrecon.formats.generic import any_arrays, is_series
from artrecon.formats.matlab import helsinki
from artrecon.formats.native import native
from artrecon.formats.nexus import nxdata, nxtomo
from artrecon.formats.sources import Source, in_memory, unrolled
from artrecon.formats.units import unit_named
from artrecon.geometry import Geometry, GeometryError
from artrecon.scans.angle_reading import AngleReading
from artrecon.scans.axes import infer_axes, rival_axes
from artrecon.scans.defaults import geometry_with_defaults
from artrecon.scans.overrides import Overrides, select
from artrecon.scans.references import reference_frames, without_blank_flats
from artrecon.scans.sampling import evenly_spaced, readable_rows, sample_rows
from artrecon.scans.scan import Scan
from artrecon.scans.screening import screen_darks, screen_flats
from artrecon.scans.values import BRIGHT_OBJECT, KINDS, NEAR_ZERO, infer_values, is_bright_object
from artrecon.scans.warnings import DARKS_UNUSED, warn_if_negative, warn_if_saturated

LAYOUTS = (
    lambda archive, _: archive.layout,
    native,
    data_exchange,
    nxtomo,
    nxdata,
    helsinki,
    any_arrays,
)
"""Each is asked in turn whether it knows the file."""


def _listed(names: Any) -> list[Any]:
    return list(names) if isinstance(names, list | tuple) else [names]


class Reading:
    """One way to read an archive. It notes the other ways, for the data to decide on."""

    def __init__(self, archive: Archive, overrides: Overrides) -> None:
        self.archive = archive
        self.overrides = overrides
        path = archive.path
        self.other_axes: list[str] = []
        self.refusal: InputError | None = None
        dataset = overrides.dataset and overrides.dataset.strip("/")
        self.found: ScanMetadata = next(
            filter(None, (layout(self.archive, dataset) for layout in LAYOUTS))
        )
        if archive.is_inverted:
            self.found = replace(self.found, mirrored=True, upside_down=True)
        if is_series(archive[self.found.data]):
            archive.arrays[self.found.data.strip("/")] = unrolled(archive[self.found.data])
        self.data = self.archive[self.found.data]
        self.angles = AngleReading(archive, self.found, overrides)
        self.files = [path, *self.data.files, *(self.angles.listed or self.data).files]
        self.sample_rows = cache(self._sample_rows)
        layout = ", ".join(filter(None, (self.archive.kind, self.found.layout)))
        reason = GIVEN if dataset else "by the layout" if self.found.layout else "the one candidate"
        jsonable = f"{self.data.name}, {self.data.dtype.name} {self.data.shape}"
        self.findings = [
            Finding("format", layout),
            Finding("dataset", jsonable, reason, "--dataset"),
            *archive.findings,
        ]
        for name, flipped in (
            ("detector", self.found.mirrored),
            ("slices", self.found.upside_down),
        ):
            self.findings += [Finding(name, "reversed", "the file says it is flipped")] * flipped

    @property
    def about(self) -> dict[str, Any]:
        """What the file says of the scan, with the user's unit of length if it has none."""
        about = self.archive.about | self.found.about
        if views := self.data.attributes.get("views_per_frame"):
            about["views_per_frame"] = int(views)
        if self.overrides.unit and not unit_named(about.get("length_unit")):
            about["length_unit"] = self.overrides.unit
        return about

    def frames(self, listed: Source | None) -> Frames:
        keys = self.found.image_key
        count = len(keys) if keys is not None else listed.size if listed else None
        given = self.overrides.axes
        shape = self.data.shape
        axes, finding = infer_axes(
            self.data, given, count, self.found.axes, column_major=self.archive.column_major
        )
        is_folder = self.archive.path.is_dir() and self.archive.kind != "Zarr"
        if finding.reason.startswith(("by the number", "assumed")) and not is_folder:
            self.other_axes = rival_axes(shape, axes, count)
            if count and axes[0] != "view" and 0 < abs(count - shape[0]) <= max(2, count / 10):
                self.refusal = InputError(
                    f"There are {count} angles, but {shape[0]} frames in {self.data.name}, of shape"
                    f" {shape}. If frames are missing, give the angles of the others with --angles;"
                    f" if the views are not stored first, give --axes {','.join(axes)}."
                )
        self.findings.append(finding)
        chosen = None if keys is None else np.flatnonzero(keys == 0)
        return Frames(self.data, axes, chosen, self.found.mirrored, self.found.upside_down)

    def references(self, role: str, frames: Frames) -> Frames | None:
        given = getattr(self.overrides, role)
        names = getattr(self.found, role)
        if self.overrides.values in ("attenuation", "transmission"):
            if given is not None:
                raise InputError(
                    f"--{role} correct counts, not {self.overrides.values}; leave one out."
                )
            return None
        keys = self.found.image_key
        key = {"flats": 1, "darks": 2}[role]
        if given is None and keys is not None:
            marked = np.flatnonzero(keys == key)
            return replace(frames, chosen=marked) if len(marked) else None
        found = reference_frames(self.archive, role, _listed(given) if given else names, frames)
        self.files += found.source.files if found else ()
        return found

    def screened(
        self, frames: Frames, flats: Frames | None, darks: Frames | None
    ) -> tuple[Frames | None, Frames | None]:
        """The flats and the darks, without frames that are neither. It notes what is used."""
        views, slices = self._readable(frames)
        rows = readable_rows(slices, views, flats, darks)
        notes = {}
        if darks is not None:
            brightest = np.percentile(np.nan_to_num(self.sample_rows(frames)), 99)
            darks, notes["darks"] = screen_darks(darks, rows, brightest)
        if flats is not None:
            flats, notes["flats"] = screen_flats(flats, darks, views, rows)
        for role, found in (("flats", flats), ("darks", darks)):
            if found is not None:
                where = ", but ".join(filter(None, (f"in {found.source.name}", notes[role])))
                self.findings.append(Finding(role, f"{found.shape[0]} {role}", where, f"--{role}"))
        return flats, darks

    def flat_times(self, flats: Frames) -> Array | None:
        """When each frame of the flats' source was taken, where its place or its file says."""
        if self.found.image_key is None or flats.source is not self.data:
            return flats.source.attributes.get("times")
        is_view = self.found.image_key == 0
        return np.clip((np.cumsum(is_view) - 0.5) / max(is_view.sum() - 1, 1), 0, 1)

    def _readable(self, frames: Frames) -> tuple[Frames, range]:
        """All views, or those in use if others cannot be read; and the slices in use."""
        views = select(frames.shape[0], self.overrides.views, "views")
        slices = select(frames.shape[1], self.overrides.slices, "slices")
        try:
            frames.check(slices)
        except InputError:
            frames = frames.pick(as_slice(views))
        return frames, slices

    def _sample_rows(self, frames: Frames) -> Array:
        """Rows from across the whole scan, so that no selection changes what is inferred."""
        frames, slices = self._readable(frames)
        return sample_rows(frames, frames.readable(slices))

    def _sample_sinograms(self, frames: Frames) -> Array:
        """A few of the slices in use, in all of the views in use."""
        views = select(frames.shape[0], self.overrides.views, "views")
        slices = select(frames.shape[1], self.overrides.slices, "slices")
        few = slices[as_slice(evenly_spaced(len(slices), 4))]
        return frames.pick(as_slice(views)).read(few, np.float64)

    def signed_zero(self, frames: Frames) -> Frames | None:
        """The dark of a tilt series whose counts were made to fit signed 16-bit integers."""
        is_short = self.data.dtype.kind == "i" and self.data.dtype.itemsize == 2
        if (
            is_short
            and self.archive.about.get("tilt_series")
            and np.median(self.sample_rows(frames)) < 0
        ):
            zero = np.broadcast_to(np.int16(-32768), frames.shape[1:])
            return Frames(in_memory(zero, "the least signed integer"), ROLES[1:])
        return None

    def exposures(self, frames: Frames, flats: Frames | None) -> dict[str, Array]:
        """Each view's exposure, and each of the flats' frames', over the usual view's."""
        each = self.found.exposures
        ratio = self.found.flat_exposure
        found = {}
        is_own = flats is not None and self.overrides.flats is None
        if each is not None:
            each = each / np.median(each[frames.numbers])
            found = {"exposures": each[frames.numbers]} | (
                {"flat_exposures": each} if is_own else {}
            )
        elif ratio not in (None, 1) and flats is not None and is_own:
            found = {"flat_exposures": np.full(flats.length("view"), ratio)}
        if found:
            self.findings.append(Finding("exposure", "divided out", "the file says that it varies"))
        return found

    def values(self, frames: Frames, flats: Frames | None, darks: Frames | None) -> str:
        overrides = self.overrides
        slices = select(frames.shape[1], self.overrides.slices, "slices")
        stated = self.data.attributes.get("values", self.found.values)
        if overrides.values or overrides.flats or (overrides.darks and not flats):
            kind = overrides.values or "counts"
            reason = GIVEN
        elif stated in KINDS:
            kind = stated
            reason = "as the file states"
        else:
            rows = self.sample_rows(frames) + (32768 if self.signed_zero(frames) else 0)
            raw = self.found.raw or darks is not None or self.data.dtype.kind in "iu"
            native = self.found.native and self.data.dtype.kind == "f"
            dark = 0 if darks is None else np.median(np.nan_to_num(sample_rows(darks, slices)))
            native = native or flats is not None
            kind, reason = infer_values(rows, raw=raw, native=native, dark=max(float(dark), 0))
            if reason == NEAR_ZERO and self.signed_zero(frames):
                reason = BRIGHT_OBJECT
            # A tilt series may have its axis along x, and then its background lies above and below.
            is_tilted = self.archive.about.get("tilt_series")
            if kind == "counts" and is_tilted:
                columns = sample_rows(frames.transposed(), range(frames.shape[2]))
                kind, reason = (
                    ("attenuation", BRIGHT_OBJECT) if is_bright_object(columns) else (kind, reason)
                )
            if kind == "attenuation" and darks is not None and flats is None and not is_tilted:
                self.findings.append(DARKS_UNUSED)
            if flats is not None:
                # Some programs save corrected data beside the flats that they were corrected with.
                beam = np.nan_to_num(sample_rows(flats, slices)).mean()
                top = np.percentile(np.nan_to_num(rows), 99)
                out_of_scale = (top < 20 and beam > 20 * top) or (
                    kind == "transmission" and beam > 2
                )
                if kind == "counts" or not (out_of_scale or (reason == NEAR_ZERO and beam <= 1)):
                    kind = "counts"
                    reason = "the file has flats"
        self.findings.append(Finding("values", kind, reason, "--values"))
        return kind

    def truth(self, frames: Frames) -> Source | None:
        truth = self.archive.arrays.get("truth") if self.found.native else None
        leading = (
            (self.found.geometry.get("slices", frames.shape[1]),) if "slice" in frames.axes else ()
        )
        if truth is None:
            return None
        columns = truth.shape[-1:]
        rows = (self.found.geometry["height"],) if "height" in self.found.geometry else columns
        if truth.shape == (*leading, *rows, *columns):
            return truth
        self.findings.append(Finding("truth", "not used", f"its shape {truth.shape} does not fit"))
        return None

    def geometry(self, angles: Array, frames: Frames, truth: Source | None) -> tuple[Geometry, Any]:
        stated = {key: value for key, value in self.found.geometry.items() if value is not None}
        if truth is not None:
            stated.setdefault("size", truth.shape[-1])
        if self.overrides.beam == "parallel" and "source_detector" in stated:
            near = stated.pop("source_origin")
            far = stated.pop("source_detector")
            stated["detector_spacing"] = stated.get("detector_spacing", 1) * near / far
        stated |= self.overrides.geometry(self.about.get("length_unit"))
        geometry = geometry_with_defaults(
            {"angles": angles, "detectors": frames.shape[2], **stated}, frames.shape[1]
        )
        # Makers disagree on where rows are counted from, so a header's central row is only a start.
        if "center_is_estimate" in self.about and self.overrides.center_row is None:
            stated.pop("center_row", None)
        return geometry, frozenset(stated)

    def scan(self) -> Scan:
        frames = self.frames(self.angles.listed)
        angles = self.angles.of(frames)
        self.findings += self.angles.findings
        self.refusal = self.refusal or self.angles.refusal
        flats = self.references("flats", frames)
        darks = self.references("darks", frames)
        if flats is not None:
            flats = without_blank_flats(
                flats, select(frames.shape[1], self.overrides.slices, "slices")
            )
        if darks is None and self.overrides.values in (None, "counts"):
            darks = self.signed_zero(frames)
        values = self.values(frames, flats, darks)
        bright = {"bright_object": True} if self.findings[-1].reason == BRIGHT_OBJECT else {}
        exposures = self.exposures(frames, flats) if values == "counts" else {}
        if values != "counts":
            flats = darks = None
        flats, darks = self.screened(frames, flats, darks)
        if values == "counts" and darks is None:
            self.findings += warn_if_negative(self.sample_rows(frames))
        if values == "counts":
            sinograms = partial(self._sample_sinograms, frames)
            self.findings += warn_if_saturated(self.sample_rows(frames), sinograms)
        truth = self.truth(frames)
        extra = {
            name: array
            for name in ("counts", "clean")
            if self.found.native and (array := self.archive.arrays.get(name))
            if array.shape == self.data.shape
        }
        return Scan(
            str(self.archive.path),
            frames,
            *self.geometry(angles, frames, truth),
            values=values,
            flats=flats,
            darks=darks,
            counts=Frames(extra["counts"], frames.axes) if "counts" in extra else None,
            truth=truth,
            clean=extra.get("clean"),
            findings=tuple(self.findings),
            about=self.about | bright,
            exposures=exposures.get("exposures"),
            flat_exposures=exposures.get("flat_exposures"),
            flat_times=None if flats is None else self.flat_times(flats),
            native=self.found.native,
            files=tuple(dict.fromkeys(self.files)),
        )


def rival_readings(reading: Reading, scan: Scan) -> Iterator[Scan]:
    """The scan as it was read, then as it could also be."""

    def decided(other: Scan, finding: Finding) -> Scan:
        said = finding._replace(reason=f"{finding.reason}; the data fit far better so".lstrip("; "))
        return replace(
            other, findings=tuple(said if one.name == said.name else one for one in other.findings)
        )

    yield scan
    for angles, finding in reading.angles.others:
        other = replace(scan, geometry=replace(scan.geometry, angles=angles))
        yield decided(other, finding._replace(reason=finding.reason * (finding.name == "angles")))
    for axes in reading.other_axes:
        with suppress(InputError, GeometryError):
            other = Reading(reading.archive, replace(reading.overrides, axes=axes)).scan()
            yield decided(other, Finding("axes", axes.replace(",", ", "), "", "--axes"))
