"""An axis that leans in the detector's plane, as it does when the detector is rolled."""

import math
from dataclasses import replace

from artrecon.calibration.faults.base import Evidence, Examination, PoseFault, Suspicion, fit_of
from artrecon.calibration.pose import Pose
from artrecon.calibration.record import Calibration
from artrecon.calibration.registration import Registration
from artrecon.corrections.resampling import Alignment

_LEAST_MOVE = 0.15
"""In cells, at the detector's top and bottom."""

_BETTER = 0.985
"""The share of the held-back misfit that the lean must leave."""


class Tilt(PoseFault):
    """The frames are turned upright, by interpolation."""

    name = "tilt"
    subject = "tilt"

    def estimate(self, scan: Examination) -> Suspicion | None:
        fit = fit_of(scan)
        tilt = fit.pose.tilt
        if abs(math.radians(tilt)) * max(scan.reader.scan.frames.shape[1:]) / 2 < _LEAST_MOVE:
            if tilt:
                self.dismiss(scan)
            return None
        return Suspicion(f"the axis leans by {tilt:.3g}°", abs(tilt), {"degrees": tilt})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        return self.on_held_back_data(scan, _BETTER)

    def without_it(self, fit: Registration) -> Pose:
        # The upright axis is where the leaning one crosses the rows that were fitted.
        slant = math.tan(math.radians(fit.pose.tilt)) * float(fit.excerpt.heights.mean())
        return fit.pose._replace(tilt=0.0, center=fit.pose.center + slant * ("center" in fit.free))

    def on_alignment(self, calibration: Calibration, alignment: Alignment) -> Alignment:
        return replace(alignment, tilt=calibration.get("tilt", "degrees", 0.0))
