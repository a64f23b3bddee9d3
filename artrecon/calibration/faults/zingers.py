"""Zingers: stray photons that hit the camera itself."""

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.calibration.sinograms import Row, SinogramReader
from artrecon.corrections.photons import FEW
from artrecon.corrections.zingers import bright_readings, find_zingers


def zingers_in(
    reader: SinogramReader, sinogram: Array, counts: Array | None, *, bright_object: bool = False
) -> Array:
    """Mark the zingers in a row of a scan, but for those that are judged as few photons."""
    how = {"bright_object": bright_object, "of_counts": reader.has_light}
    unit = reader.calibration.get("photons", "unit")
    if unit is None or counts is None:
        return find_zingers(sinogram, reader.angles, **how)
    is_few = counts < FEW * unit
    # Their integrals are no logarithms, and one photon more can look brighter than the beam.
    sinogram = np.where(is_few, np.maximum(sinogram, 0), sinogram)
    return find_zingers(sinogram, reader.angles, **how) & ~is_few


class Zingers(Fault):
    """Their rays are dropped. Each reading is estimated and weighed by itself, as it is read."""

    name = "zingers"
    subject = "zingers"
    drops = "zingers"

    def estimate(self, scan: Examination) -> Suspicion | None:
        own = scan.reader.scan
        is_bright = own.values == "attenuation" and bool(
            {"tilt_series", "bright_object"} & own.about.keys()
        )
        return Suspicion("", 0, {"bright_object": is_bright})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        said = (
            "each is far brighter than the cells and the views beside it, as no reading is darker"
        )
        return Evidence(True, said)

    def on_row(self, reader: SinogramReader, row: Row) -> None:
        sinogram = row.sinogram
        if (is_bright := reader.calibration.get("zingers", "bright_object")) is not None:
            sinogram[zingers_in(reader, sinogram, row.counts, bright_object=is_bright)] = np.nan
        if reader.settings.zingers:
            sinogram[bright_readings(sinogram, reader.angles)] = np.nan
