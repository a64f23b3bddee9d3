"""Testing a scan for each fault of its instrument, whatever its beam.

All of it is done on the whole scan, whichever slices are to be solved.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from artrecon.calibration.direction import along_rows, best_direction
from artrecon.calibration.faults.base import Examination, fit_of
from artrecon.calibration.faults.stripes import WithoutHotCells
from artrecon.calibration.faults.table import KNOWN_FAULTS
from artrecon.calibration.field_of_view import enclosing_square
from artrecon.calibration.leans import OBLIQUE
from artrecon.calibration.opening import reader_for
from artrecon.calibration.record import Calibration, Correction
from artrecon.calibration.registration import FEWEST, Registration
from artrecon.calibration.settings import ScanSettings
from artrecon.calibration.signs import has_fringes, rows_below_zero
from artrecon.calibration.sinograms import SinogramReader
from artrecon.errors import InputError, real_array
from artrecon.geometry import ConeBeam, Geometry, SolidBeam
from artrecon.projection.operators import as_stack
from artrecon.scans.scan import Scan, scan_from_array


def _whole(scan: Scan, settings: ScanSettings, calibration: Calibration) -> SinogramReader:
    """A reader of all slices that can be read, unbinned, with only the corrections found so far."""
    kept = ("views", "center", "correct", "stripes", "delta_beta")
    plain = ScanSettings(**{name: getattr(settings, name) for name in kept})
    plain = replace(plain, hardening="auto" if isinstance(settings.hardening, str) else ())
    try:
        return reader_for(scan, plain, calibration)
    except InputError:
        return reader_for(scan, replace(plain, slices=settings.slices), calibration)


def _needs_fit(scan: Scan, settings: ScanSettings) -> bool:
    """Whether a cone cannot be solved by any method until the data have been asked."""
    is_open = "source_origin" not in scan.stated or "center_is_estimate" in scan.about
    return isinstance(scan.geometry, ConeBeam) and (is_open or settings.center == "auto")


def _can_be_registered(scan: Scan, settings: ScanSettings) -> bool:
    own = scan.geometry
    if not isinstance(own, SolidBeam):
        return bool(settings.faults)
    is_asked = {"center", "tilt", "shifts", "beam"} & set(settings.faults) or _needs_fit(
        scan, settings
    )
    return (
        bool(is_asked)
        and isinstance(own, ConeBeam)
        and not own.roll
        and own.lifts is None
        and min(own.data_shape) >= FEWEST
    )


def _why_negative(scan: Examination) -> str | None:
    """What a lower bound of zero would take out of the specimen."""
    survey = scan.survey
    if min(survey.stack.shape[::2]) < FEWEST:
        return None
    if has_fringes(survey.stack):
        return None if scan.reader.settings.delta_beta else "the edges have phase fringes"
    rest = survey.less(scan.calibration.get("background", "coefficients", [0]))
    rows = survey.rows[rows_below_zero(rest)]
    return f"the air reads below zero beside the specimen, in row {rows[0]}" if len(rows) else None


def _pose_of_one_part(scan: Scan, settings: ScanSettings, threads: int) -> Calibration:
    """The axis of a connected scan, which its middle part shows for all."""
    own = scan.geometry
    wanted = [name for name in ("center", "tilt") if name in settings.faults]
    if not (isinstance(own, ConeBeam) and own.lifts is not None and wanted):
        return Calibration()
    heights = np.unique(own.lifts)
    views = np.flatnonzero(own.lifts == heights[len(heights) // 2])
    geometry = replace(own.with_views(views), lifts=None, slices=own.rows)
    part = replace(scan, frames=scan.frames.pick(views), geometry=geometry)
    return calibrate(part, ScanSettings(correct=wanted, center=settings.center), threads)


def _up_to_its_pose(scan: Scan, settings: ScanSettings, threads: int, lean: float) -> Examination:
    """Correct what needs no pose, and come near the pose from an axis that leans so."""
    start = _pose_of_one_part(scan, settings, threads)
    if lean >= 45:
        start = start.plus("tilt", along_rows(scan), 90, transposed=True, turned=True)
        lean -= 90
    found = Examination(replace(_whole(scan, settings, start), threads=threads))
    for fault in KNOWN_FAULTS:
        if not fault.needs_pose:
            found.test(fault)
    if settings.faults:
        found.note(negative=_why_negative(found))
    if _can_be_registered(scan, settings):
        survey = found.survey
        is_bounded = not found.calibration.negative and not has_fringes(survey.stack)
        tilt = lean if abs(lean) >= OBLIQUE else 0.0
        # The fit undoes no stripes, even if they were asked for.
        reader = replace(found.reader, settings=replace(found.reader.settings, stripes=False))
        reader = replace(reader, remedies=(*reader.remedies, WithoutHotCells()))
        found.registration = Registration(
            reader, tilt, survey.shows_beam, 0 if is_bounded else None
        )
        found.registration.start()
    return found


def _with_its_pose(scan: Scan, settings: ScanSettings, threads: int) -> Examination:
    """Register with the axis along the columns and, if anything speaks against it, otherwise."""
    examined = partial(_up_to_its_pose, scan, settings, threads)
    found = examined(0)
    if found.registration is None:
        return found
    if {"tilt", "shifts"} & set(settings.faults):
        found = best_direction(scan, found, examined)
    fit_of(found).finish()
    return found


def calibrate(scan: Scan, settings: ScanSettings, threads: int = 1) -> Calibration:
    """Look for the faults that the settings name, and return the corrections of those found."""
    scan = replace(scan, geometry=enclosing_square(scan.geometry))
    if settings.correct is None and scan.about.get("bright_object"):
        settings = replace(settings, correct="background")  # as counts need their open beam
    if settings.correct is None and _needs_fit(scan, settings):
        settings = replace(settings, correct="center")
    is_wanted = (
        settings.faults or isinstance(settings.hardening, str) or "view_shifts" in scan.about
    )
    if not (is_wanted or _needs_fit(scan, settings)):
        return Calibration()
    found = _with_its_pose(scan, settings, threads)
    for fault in KNOWN_FAULTS:
        if fault.needs_pose:
            found.test(fault)
    return found.calibration


def estimate_corrections(
    sinogram: ArrayLike, geometry: Geometry, correct: Any = "auto", hardening: bool = False
) -> list[Correction]:
    """Test an array for faults, without reconstructing it.

    Parameters
    ----------
    sinogram : array_like
        Line integrals, ``[view, detector]`` or ``[view, slice, detector]``.
    geometry : ParallelBeam or FanBeam
        Its centre is only a start, if "center" is among the faults.
    correct : str or list of str
        The faults to look for, as in `prepare`.
    hardening : bool
        Whether to fit the beam hardening too.

    Returns
    -------
    list of Correction
        Each has the ``estimate`` that `align`, `linearize` and the others take.
    """
    data = real_array(sinogram, "The sinogram", finite=False)
    as_stack(data, geometry)
    settings = ScanSettings(correct=correct, hardening="auto" if hardening else ())
    settings = replace(settings, center="auto" if "center" in settings.faults else None)
    return calibrate(scan_from_array("sinogram", data, geometry), settings).as_applied({})
