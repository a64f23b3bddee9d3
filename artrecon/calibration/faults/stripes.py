"""Cells with a wrong gain, which draw stripes in a sinogram and rings in the image."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.cell_offsets import can_be_modelled, cell_offsets
from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.calibration.field_of_view import in_one_plane, is_half_acquisition
from artrecon.calibration.rotation_axis import selected_geometry
from artrecon.calibration.sinograms import Remedy, Row, SinogramReader
from artrecon.calibration.stripe_signs import (
    in_two_sectors,
    left_by_an_image,
    raised_by_flats,
    shared_by_halves,
    sharp_stripe,
    usable_fits,
)
from artrecon.corrections.episodes import Episode, in_all_views
from artrecon.corrections.filters import interpolate_gaps, rms
from artrecon.corrections.lines import row_offsets
from artrecon.corrections.residuals import CellOffsets
from artrecon.corrections.rings import ring_offsets, steadied
from artrecon.corrections.stripes import stripe_offsets
from artrecon.corrections.unsteady import HOT, find_unsteady_cells, hot_cells
from artrecon.geometry import ConeBeam, Geometry, SolidBeam
from artrecon.machine import in_threads

_VIEWS_FOR_ROWS = 12
_ROWS_AT_ONCE = 64
"""The mean of so many frames shows the rows' offsets, and is made in bands to save memory."""

_AMONG_LAYERS = (
    "The detector has stripes, and the specimen has walls or layers about the axis. Stripes that"
    " look like those were left in, so some rings in the image may not be real. Fresh --flats cure"
    " that, and so does a scan with the specimen off the axis."
)
_BEYOND_OVERLAP = (
    "The detector has stripes, and the axis is off its middle. Where opposite views do not overlap,"
    " a stripe looks just like a wall about the axis. Wide ones were left in, so some rings may not"
    " be real, and layers as thin as a cell may be dimmed. Fresh --flats cure that."
)


def _axis(scan: Examination) -> float:
    return scan.calibration.get("center", "center", selected_geometry(scan.reader).center)


def _plane_of_row(reader: SinogramReader, center: float) -> Geometry | None:
    """The scan that a detector row is of, if its offsets can be fitted beside an image."""
    geometry = reader.true_geometry()
    if isinstance(geometry, SolidBeam) and not (
        isinstance(geometry, ConeBeam) and geometry.is_circular
    ):
        return None
    plane = replace(in_one_plane(geometry), center=center)
    return plane if can_be_modelled(plane) else None


def _modelled(reader: SinogramReader, sinogram: Array, plane: Geometry) -> CellOffsets:
    return cell_offsets(sinogram, plane, reader.shifts, None if reader.calibration.negative else 0)


def _from_rings(reader: SinogramReader, sinogram: Array, center: float) -> Array:
    steady = steadied(sinogram, reader.angles, center, reader.shifts)
    return ring_offsets(steady, reader.angles, center)


class _Rows:
    """The detector rows that a scan's stripes are judged on."""

    def __init__(self, scan: Examination) -> None:
        reader = scan.reader
        self.reader = reader
        self.stack = reader.detector_rows(scan.rows).sinograms
        self.centers = np.array([reader.center_in_row(_axis(scan), row) for row in scan.rows])
        plane = replace(in_one_plane(selected_geometry(reader)), center=_axis(scan))
        self.is_offset = is_half_acquisition(plane)
        places = range(len(scan.rows))
        self.fitted = places[1::2] or places  # two of five, since each takes a reconstruction
        planes = [_plane_of_row(reader, self.centers[place]) for place in self.fitted]
        pairs = [] if None in planes else zip(self.fitted, planes, strict=True)
        self.models = in_threads(self._model, pairs, reader.threads)

    def _model(self, pair: tuple[int, Any]) -> CellOffsets:
        return _modelled(self.reader, self.stack[:, pair[0]], pair[1])

    def first_offsets(self) -> Array:
        """Return those of the first row that is `fitted`."""
        if self.models:
            return self.models[0].offsets
        return _from_rings(self.reader, self.stack[:, self.fitted[0]], self.centers[self.fitted[0]])

    def evidence(self) -> Evidence:
        """Weigh all of them."""
        reader = self.reader
        angles = reader.angles
        flats = reader.scan.flats.shape[0] if reader.scan.flats else 0
        pairs = zip(self.stack.swapaxes(0, 1), self.centers, strict=True)
        stack = np.stack([steadied(one, angles, center, reader.shifts) for one, center in pairs], 1)
        fits = usable_fits(stack, angles, self.centers)
        is_layered = any(one.is_layered for one in self.models)
        peak = max((fit.peak for fit in fits), default=math.inf)
        shadows = interpolate_gaps(self.stack[:, self.fitted]).mean(axis=0)
        fitted = list(zip(self.models, raised_by_flats(len(angles), flats, shadows), strict=False))
        signs = [left_by_an_image(one, peak, by_flats) for one, by_flats in fitted]
        said = shared_by_halves(fits, angles, flats) or max(signs, default="")
        if not said and (is_layered or not self.models):
            said = in_two_sectors(fits, reader.threads)
        warning = _BEYOND_OVERLAP if self.is_offset else None
        if is_layered:
            warning = _AMONG_LAYERS
        if said:
            return Evidence(True, said, warning)
        signs = [sharp_stripe(one.spikes, peak, by_flats) for one, by_flats in fitted]
        if not (said := max(signs, default="")):
            return Evidence(False, "noise and the specimen's own rings explain them")
        if is_layered:
            return Evidence(False, f"{said}, but the layers are far stronger", warning)
        return Evidence(True, said, warning)


class _RowFit(NamedTuple):
    """What to subtract from a detector row, and the places of the rays to drop."""

    offsets: Array
    episodes: Sequence[Episode]
    gaps: tuple[Array, ...]


def _fit_row(reader: SinogramReader, sinogram: Array, center: float) -> _RowFit:
    """Use a row up for its stripes."""
    angles = reader.angles
    get = reader.calibration.get
    offsets = np.zeros(1)
    episodes: Sequence[Episode] = ()
    hot = np.zeros(1, bool)
    if get("stripes", "rings"):
        hot = find_unsteady_cells(sinogram, angles, center, HOT)
        sinogram[hot] = np.nan
        if plane := get("stripes", "modelled") and _plane_of_row(reader, center):
            found = _modelled(reader, sinogram, plane)
            offsets = found.offsets
            episodes = found.episodes
        else:
            offsets = _from_rings(reader, sinogram, center)
        sinogram -= offsets + in_all_views(episodes, sinogram.shape)
    gaps = np.nonzero(hot | find_unsteady_cells(sinogram, angles, center))
    return _RowFit(offsets, episodes, gaps)


def _digest(reader: SinogramReader, sinogram: Array, center: float) -> bytes:
    """Of all that `_fit_row` depends on, and that differs between copies of a reader."""
    calibration = reader.calibration
    how = [calibration.get("stripes", key) for key in ("rings", "modelled")]
    digest = hashlib.sha256(repr((center, how, calibration.negative)).encode())
    for array in (sinogram, reader.angles, reader.shifts):
        digest.update(array.tobytes())
    return digest.digest()


def _fitted_once(reader: SinogramReader, sinogram: Array, center: float) -> _RowFit:
    key = _digest(reader, sinogram, center)
    if key not in reader.fitted:
        reader.fitted[key] = _fit_row(reader, sinogram.copy(), center)
    return reader.fitted[key]


class Stripes(Fault):
    """Each row's offsets are fitted as it is read, and subtracted."""

    name = "stripes"
    subject = "stripes"
    drops = "unsteady cells"
    needs_pose = True

    def estimate(self, scan: Examination) -> Suspicion | None:
        rows = scan.workings[self.subject] = _Rows(scan)
        offsets = rows.first_offsets()
        size = rms(offsets)
        summary = (
            f"cells are offset by {size:.2g} (RMS) and up to {np.abs(offsets).max():.2g}, in row"
            f" {scan.rows[rows.fitted[0]]}"
        )
        estimate = {"center": _axis(scan), "rings": True, "modelled": bool(rows.models)}
        return Suspicion(summary, size, estimate | {"offsets": offsets})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        if scan.reader.settings.stripes:
            return Evidence(True, "it was asked for")
        return scan.workings[self.subject].evidence()

    def dismiss(self, scan: Examination) -> None:
        """Go on dropping single cells that are hot, which are weighed as each row is read."""
        found = scan.calibration.plus("stripes", "", 0, center=_axis(scan), rings=False)
        scan.note(corrections=found.corrections)

    def on_row(self, reader: SinogramReader, row: Row) -> None:
        get = reader.calibration.get
        sinogram = row.sinogram
        if (center := get("stripes", "center")) is None:
            sinogram -= stripe_offsets(sinogram) if reader.settings.stripes else 0
            return
        center = reader.center_in_row(center, row.number)
        held = {} if reader.held is None else reader.held
        if row.number not in held:
            held[row.number] = _fitted_once(reader, sinogram, center)
        offsets, episodes, gaps = held[row.number]
        sinogram -= offsets
        for views, more in episodes:
            sinogram[views] -= more
        sinogram[gaps] = np.nan


class WithoutHotCells(Remedy):
    """For fitting a pose, which they would mislead. Only the axis can prove them, later."""

    def on_row(self, reader: SinogramReader, row: Row) -> None:
        row.sinogram[:, hot_cells(row.sinogram)] = np.nan


class RowOffsets(Fault):
    """Whole rows of a cone's detector that are off, which shows as bands along the axis."""

    name = "stripes"
    subject = "rows"
    needs_pose = True

    def estimate(self, scan: Examination) -> Suspicion | None:
        if not (
            isinstance(scan.reader.scan.geometry, ConeBeam)
            and scan.calibration.get("stripes", "rings")
        ):
            return None
        few = scan.reader.with_views(_VIEWS_FOR_ROWS)
        bands = (
            few.slices[top : top + _ROWS_AT_ONCE]
            for top in range(0, len(few.slices), _ROWS_AT_ONCE)
        )
        mean = np.vstack(
            [interpolate_gaps(few.attenuation(one).sinograms).mean(0) for one in bands]
        )
        if (offsets := row_offsets(mean)) is None:
            return None
        return Suspicion(f"whole rows are offset by {rms(offsets):.2g} (RMS)", 0, {"rows": offsets})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        survey = scan.survey
        ends = survey.air[0][:, [0, -1]]
        if not ends.any():
            said = "they reach both ends of the detector, but so may the layers of a wide specimen"
            is_wide = (
                np.nanmedian(survey.stack[..., [0, -1]]) > np.nanpercentile(survey.stack, 99) / 4
            )
            return Evidence(not is_wide, said)
        return Evidence(True, "they show in the air at both ends of the detector alike")

    def on_row(self, reader: SinogramReader, row: Row) -> None:
        if offsets := reader.calibration.get("stripes", "rows"):
            row.sinogram[:] -= offsets[row.number]
