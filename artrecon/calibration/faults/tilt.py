"""An axis that leans in the detector's plane, as it does when the detector is rolled."""

import math
from dataclasses import replace

from artrecon.calibration.faults.base import (
    Evidence,
    Examination,
    PoseFault,
    Suspicion,
    fit_of,
    held_back_text,
)
from artrecon.calibration.pose import Pose
from artrecon.calibration.record import Calibration
from artrecon.calibration.registration import Registration
from artrecon.corrections.resampling import Alignment

_LEAST_MOVE = 0.15
"""In cells, at the detector's top and bottom."""

_BETTER = 0.985
"""The share of the held-back misfit that the lean must leave."""


def _leaning(fit: Registration, tilt: float) -> Pose:
    """The pose with another lean, whose axis crosses the fitted rows where its own does."""
    slopes = math.tan(math.radians(fit.pose.tilt)) - math.tan(math.radians(tilt))
    slant = slopes * float(fit.excerpt.heights.mean()) * ("center" in fit.free)
    return fit.pose._replace(tilt=tilt, center=fit.pose.center + slant)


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
        """Hold if it helps and the opposite lean does not: any resampling smooths the noise."""
        fit = fit_of(scan)
        poses = (_leaning(fit, share * fit.pose.tilt) for share in (1, 0, -1))
        after, before, opposite = fit.held_back_misfits(*poses)
        return Evidence(after < _BETTER * before < opposite, held_back_text(after, before))

    def without_it(self, fit: Registration) -> Pose:
        return _leaning(fit, 0.0)

    def on_alignment(self, calibration: Calibration, alignment: Alignment) -> Alignment:
        return replace(alignment, tilt=calibration.get("tilt", "degrees", 0.0))
