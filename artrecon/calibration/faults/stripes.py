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
from artrecon.calibration.field_of_view import in_one_plane
from artrecon.calibration.rotation_axis import selected_geometry
from artrecon.calibration.sinograms import Row, SinogramReader
from artrecon.corrections.episodes import Episode, in_all_views
from artrecon.corrections.filters import interpolate_gaps, mirrored, rms, robust_deviation
from artrecon.corrections.lines import row_offsets
from artrecon.corrections.readings import find_unsteady_cells
from artrecon.corrections.rings import RingFit, ring_offsets, steadied
from artrecon.corrections.stripe_shapes import CellOffsets
from artrecon.corrections.stripes import stripe_offsets
from artrecon.geometry import ConeBeam, Geometry, SolidBeam, angular_range
from artrecon.machine import in_threads

_LEAST_GAIN = 5e-4
"""As a share of the peak: cells that differ by less leave no ring that can be seen."""

_OVER_CHANCE = 1.35
_OVER_CHANCE_IF_NARROW = 2
_NARROW = 120
"""How many times what the views' two halves share must exceed what they do not. Over fewer degrees
than the last, the object itself is much the same in both."""

_SIGNIFICANT = 5
"""Standard errors."""

_BESIDE_IMAGE = 3.5
"""The same beside a reconstruction. Those errors are generous, and clean scans stay under three."""

_LUCK = 3
"""The logarithm of a ratio of two deviations errs by up to this, over the root of their cells."""

_SURE = 100
_MEDIANS = 1.5
"""A ratio that needs no more digits, and the variance of a median beside that of a mean."""

_OVER_FLATS = 1.2
_OVER_FLATS_IF_LAYERED = 2
"""The flats' noise gives every cell an offset. To remove that does as much harm as good, so it
must be exceeded so many times; more, if layers could pass for it."""

_CLEAR = 0.01
_MANY_VIEWS = 150
_WIDE = 170
"""The share of the peak at which one stripe is clear, with so many views over so many degrees.
Fewer of either leave streaks that look like arcs."""

_HOT = 0.15
"""A cell that is off by this share of the range does not add one offset to all views."""

_VIEWS_FOR_ROWS = 12
_ROWS_AT_ONCE = 64
"""The mean of so many frames shows the rows' offsets, and is made in bands to save memory."""

_AMONG_LAYERS = (
    "The detector has stripes, and the specimen has layers about the axis. Stripes that look like"
    " those layers were left in, so some rings in the image may not be real. Fresh --flats cure"
    " that, and so does a scan with the specimen off the axis."
)


def _stands_out(fit: RingFit, share: float = _CLEAR) -> bool:
    """Whether two sectors of the image agree on a clear stripe that has no mirror image."""
    from scipy.ndimage import maximum_filter1d

    a, b = (fit.offsets(part, 2) for part in (0, 1))
    is_own = fit.bends_alone((a + b) / 2) & (fit.odds_at_seam((a + b) / 2) >= 0)
    both = np.where((a * b > 0) & is_own, np.minimum(abs(a), abs(b)), 0)
    size = np.max(both - mirrored(maximum_filter1d(abs(a + b) / 2, 3), fit.center))
    sparseness = max(1, _MANY_VIEWS / len(fit.blocks)) * max(1, _WIDE / (np.ptp(fit.turned) or 1))
    return bool(size > max(share * fit.peak * sparseness, _SIGNIFICANT * robust_deviation(a - b)))


def strong_ring(sinogram: Array, angles: Array, center: float, share: float) -> bool:
    """Say whether a cell's offset is clearly more than this share of the sinogram's peak."""
    fit = RingFit(sinogram, angles, center)
    return fit.usable and _stands_out(fit, share)


def _usable_fits(stack: Array, angles: Array, centers: Array) -> list[RingFit]:
    fits = (RingFit(stack[:, n], angles, center) for n, center in enumerate(centers))
    return [fit for fit in fits if fit.usable]


def _raised_by_flats(views: int, flats: int) -> float:
    """By how many times the flats' noise raises that of a cell's mean over the views."""
    return math.sqrt(1 + views / (_MEDIANS * flats)) if flats else 1


def _over_chance(fits: list[RingFit], views: int, flats: int) -> tuple[float, float, bool]:
    """The cells' deviation over the peak; over chance; and whether the flats' noise explains it."""
    is_layered = any(fit.is_layered for fit in fits)
    # Layers about the axis go on from row to row, and most bad cells do not.
    beside = [*fits[1:], fits[0]] if is_layered and len(fits) > 1 else [None] * len(fits)
    errors = [fit.gain_errors(other) for fit, other in zip(fits, beside, strict=True)]
    gain = float(np.mean([one.shared / fit.peak for one, fit in zip(errors, fits, strict=True)]))
    chance = np.mean([one.chance / fit.peak for one, fit in zip(errors, fits, strict=True)])
    luck = math.exp(_LUCK / math.sqrt(sum(one.cells for one in errors)))
    ratio = min(gain / (chance or 1e-300), _SURE) / luck
    margin = _OVER_FLATS_IF_LAYERED if is_layered else _OVER_FLATS
    return gain, ratio, bool(ratio < margin * _raised_by_flats(views, flats))


def _shared_by_halves(fits: list[RingFit], angles: Array, flats: int) -> str:
    """What shows that most cells are a little off; or ""."""
    if not fits:
        return ""
    gain, ratio, is_from_flats = _over_chance(fits, len(angles), flats)
    needed = _OVER_CHANCE if angular_range(angles) > _NARROW else _OVER_CHANCE_IF_NARROW
    said = (
        f"both halves of the views show the same offsets, {ratio:.3g}"
        " times what they differ by, in cells that have no mirror image about the axis"
    )
    return said if gain > _LEAST_GAIN and ratio > needed and not is_from_flats else ""


def _in_two_sectors(fits: list[RingFit], threads: int) -> str:
    """What shows in a back-projection that some cell is far off; or ""."""
    said = "two sectors of the image agree on a stripe that has no mirror image about the axis"
    return said if any(in_threads(_stands_out, fits, threads)) else ""


def has_rings(stack: Array, angles: Array, centers: Array, flats: int, threads: int = 1) -> str:
    """Return what shows that cells have offsets, in a stack with a centre for each slice; or ""."""
    fits = _usable_fits(stack, angles, centers)
    return _shared_by_halves(fits, angles, flats) or _in_two_sectors(fits, threads)


def _left_by_an_image(found: CellOffsets, peak: float, views: int, flats: int) -> str:
    """What shows beside a reconstruction that some cell is far off; or ""."""
    # A cell whose sectors agree by luck is no surer than the others.
    variance = (found.variance + np.median(found.variance)) / 2
    errors = np.sqrt(variance) * _raised_by_flats(views, flats)
    if not np.any(np.abs(found.offsets) > np.maximum(_BESIDE_IMAGE * errors, _CLEAR * peak)):
        return ""
    return (
        "all sectors of the views leave the same stripe beside a reconstruction, and it has no"
        " mirror image about the axis"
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
        fits = _usable_fits(stack, angles, self.centers)
        is_layered = any(one.is_layered for one in self.models)
        peak = max((fit.peak for fit in fits), default=math.inf)
        signs = [_left_by_an_image(one, peak, len(angles), flats) for one in self.models]
        said = _shared_by_halves(fits, angles, flats) or max(signs, default="")
        if not said and (is_layered or not self.models):
            said = _in_two_sectors(fits, reader.threads)
        if not said:
            return Evidence(False, "noise and the specimen's own rings explain them")
        return Evidence(True, said, _AMONG_LAYERS if is_layered else None)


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
        hot = find_unsteady_cells(sinogram, angles, center, _HOT)
        sinogram[hot] = np.nan
        if plane := get("stripes", "modelled") and _plane_of_row(reader, center):
            offsets, *_, episodes = _modelled(reader, sinogram, plane)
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
        key = _digest(reader, sinogram, center)
        if key not in reader.fitted:
            reader.fitted[key] = _fit_row(reader, sinogram.copy(), center)
        offsets, episodes, gaps = reader.fitted[key]
        sinogram -= offsets
        for views, more in episodes:
            sinogram[views] -= more
        sinogram[gaps] = np.nan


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
