"""Making the reader of a scan."""

from dataclasses import replace
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.table import KNOWN_FAULTS
from artrecon.calibration.record import Calibration
from artrecon.calibration.settings import ScanSettings
from artrecon.calibration.sinograms import SinogramReader
from artrecon.corrections.flats import BRIGHT, open_beam
from artrecon.errors import InputError
from artrecon.formats.frames import Frames, as_slice
from artrecon.geometry import ConeBeam, SolidBeam
from artrecon.scans.overrides import select
from artrecon.scans.references import mean_frame
from artrecon.scans.sampling import evenly_spaced, readable_rows, sample_rows
from artrecon.scans.scan import Scan
from artrecon.scans.values import air_level


def _on_its_side(scan: Scan, *, is_turned: bool) -> Scan:
    """The scan with its axis along the frames' rows, so that their columns become slices.

    A quarter turn keeps the specimen's hand. A calibration from version 2 of the result file was
    made for a transposition, which is a mirror, and is applied as one.
    """
    exchange = Frames.turned if is_turned else Frames.transposed
    frames = exchange(scan.frames)
    own = scan.geometry
    cells = frames.shape[2]
    others: dict[str, Any] = {
        name: one and exchange(one)
        for name in ("flats", "darks", "counts")
        for one in [getattr(scan, name)]
    }
    geometry = replace(
        own,
        detectors=cells,
        center=(cells - 1) / 2,
        size=own.size if "size" in scan.stated else cells,
    )
    if isinstance(own, ConeBeam):
        swapped = {"rows": own.detectors, "center_row": None, "row_spacing": own.detector_spacing}
        geometry = replace(geometry, **swapped, detector_spacing=own.row_spacing)  # type: ignore[arg-type]
    return replace(
        scan,
        frames=frames,
        geometry=geometry,
        stated=scan.stated - {"center"},
        truth=None,
        **others,
    )


def _usual_beam(flat: Array, dark: Array) -> float:
    """What the bright parts of some rows read, refusing flats that show no beam."""
    beam = open_beam(flat, dark)
    if np.isnan(beam).all():
        raise InputError(
            "The flats are no brighter than the darks, so they cannot be right. Check --flats"
            " and --darks, or say what the data are with --values."
        )
    return float(np.nanpercentile(beam, BRIGHT))


def reader_for(scan: Scan, settings: ScanSettings, calibration: Calibration) -> SinogramReader:
    """Select a scan's views and slices, check that they can be read, and find the open beam."""
    if calibration.get("tilt", "transposed"):
        scan = _on_its_side(scan, is_turned=bool(calibration.get("tilt", "turned")))
    views, depth, _ = scan.frames.shape
    frames = scan.frames.pick(as_slice(select(views, settings.views, "views")))
    slices = range(depth)
    level = None
    usual_beam = 0.0
    if isinstance(scan.geometry, SolidBeam):  # whose slices are no rows, and whose voxels are cubes
        settings = replace(settings, slice_binning=settings.binning)
    else:
        slices = select(depth, settings.slices, "slices")
    calibration.check(frames.shape[0])
    for part in (frames, scan.flats, scan.darks):
        if part is not None:
            part.check(slices)
    if scan.values == "counts":
        every = readable_rows(slices, frames, scan.flats, scan.darks)
        few = every[as_slice(evenly_spaced(len(every), 16))]
        dark = mean_frame(scan.darks, few) if scan.darks else np.zeros(1)
        if scan.flats is not None:
            usual_beam = _usual_beam(mean_frame(scan.flats, few), dark)
        elif calibration.open_beam is not None:
            level = calibration.open_beam
        else:
            level = float(air_level(sample_rows(frames, every)) - np.nanmedian(dark))
            if not level > 0:
                raise InputError(
                    "No open beam shows in these counts; give --flats, or check --values."
                )
    if len(slices) < (rows := settings.slice_binning):
        raise InputError(f"{len(slices)} slices are too few to bin by {rows}.")
    slices = slices[: len(slices) - rows + 1 : rows]
    fields = scan, settings, calibration, frames, range(depth), slices, level, True
    return SinogramReader(*fields, usual_beam=usual_beam, remedies=KNOWN_FAULTS)
