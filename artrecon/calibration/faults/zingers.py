"""Zingers: stray photons that hit the camera itself."""

import numpy as np

from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.calibration.sinograms import Row, SinogramReader
from artrecon.corrections.zingers import bright_readings, find_zingers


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
            how = {"bright_object": is_bright, "of_counts": reader.scan.values != "attenuation"}
            sinogram[find_zingers(sinogram, reader.angles, **how)] = np.nan
        if reader.settings.zingers:
            sinogram[bright_readings(sinogram, reader.angles)] = np.nan
