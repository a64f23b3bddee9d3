"""The centre of a scan: as given, as the file states it, or as a parallel scan shows it."""

from dataclasses import replace

from artrecon.arrays import Array
from artrecon.calibration.center import find_center
from artrecon.calibration.sinograms import SinogramReader
from artrecon.errors import InputError
from artrecon.formats.findings import GIVEN
from artrecon.geometry import Geometry, ParallelBeam, VectorBeam


def selected_geometry(reader: SinogramReader) -> Geometry:
    """Return the scan's geometry for the views in use, after binning."""
    own = reader.scan.geometry
    settings = reader.settings
    if own.detectors // settings.binning < 2 and settings.binning > 1:
        raise InputError(
            f"Binning by {settings.binning} leaves too little of {own.detectors} detector cells."
        )
    center = own.center if settings.center in (None, "auto") else float(settings.center or 0)
    if isinstance(own, VectorBeam) and settings.center is not None:
        raise InputError("--vectors holds the whole geometry; leave --center out.")
    geometry = replace(reader.true_geometry(), center=center)
    geometry = geometry.binned(settings.binning)
    if settings.center is not None and not -own.detectors <= center <= 2 * own.detectors:
        raise InputError(
            f"center {center:g} is far off the detector, whose cells are numbered from 0 to"
            f" {own.detectors - 1}."
        )
    return geometry


def is_center_fixed(reader: SinogramReader) -> bool:
    """Say whether the user or the file gives the centre."""
    asked = reader.settings.center
    return asked != "auto" and (asked is not None or "center" in reader.scan.stated)


def choose_center(reader: SinogramReader, geometry: Geometry, sample: Array) -> tuple[float, str]:
    """Return the centre for the binned `sample`, and how it was chosen."""
    scan = reader.scan
    asked = reader.settings.center
    doubt = reader.calibration.center_uncertainty
    sureness = "" if doubt is None else f", to within {doubt:.2g}"
    if (center := reader.calibration.get("center", "center")) is not None and asked in (
        None,
        "auto",
    ):
        return (center + 0.5) / reader.settings.binning - 0.5, f"found from the data{sureness}"
    if is_center_fixed(reader) or isinstance(geometry, VectorBeam):
        return geometry.center, "as stated" if asked is None else GIVEN
    if doubt is not None:
        return geometry.center, f"the middle, where the data put it{sureness}"
    found = find_center(sample, geometry.angles) if isinstance(geometry, ParallelBeam) else None
    if found is None:
        if asked and "center" not in reader.settings.faults:
            raise InputError(
                "Without --correct center, the centre can be found only in parallel scans of 180°"
                " or more that show an object. Add that, or give --center a number."
            )
        return geometry.center, "assumed to be the middle, since this scan cannot show it"
    offset = abs(found.center - (geometry.detectors - 1) / 2)
    # The middle is the rule in artrecon's own layout, so leaving it takes clear evidence.
    gain = 0.8 if scan.native and not asked else 0.97
    if offset < 0.2 or found.gain > gain:
        return (geometry.detectors - 1) / 2, "the middle, since no other fits clearly better"
    return found.center, f"found {found.method}"
