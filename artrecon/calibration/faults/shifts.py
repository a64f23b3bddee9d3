"""Views that have moved against each other, across the axis or along it."""

import math
from dataclasses import replace

import numpy as np

from artrecon.calibration.faults.base import Evidence, Examination, PoseFault, Suspicion
from artrecon.calibration.misreadings import BETTER_IF
from artrecon.calibration.motion import ACROSS, ALONG
from artrecon.calibration.pose import Pose
from artrecon.calibration.record import Calibration
from artrecon.calibration.registration import Registration
from artrecon.corrections.filters import rms
from artrecon.corrections.resampling import Alignment

_OVER_ERROR = 2.5
"""How many times the shifts must exceed what two halves of the frames differ by, unless that is
only noise."""

_VISIBLE = 0.5
"""Cells from which shifts that were left in are worth a warning."""


class Shifts(PoseFault):
    """Each view is moved back, by interpolation."""

    name = "shifts"
    subject = "shifts"

    def is_wanted(self, scan: Examination) -> bool:
        return scan.registration is not None or "view_shifts" in scan.reader.scan.about

    def estimate(self, scan: Examination) -> Suspicion | None:
        if scan.registration is None:
            shifts = scan.reader.scan.about["view_shifts"][
                scan.reader.settings.views or slice(None)
            ]
        else:
            shifts = scan.registration.pose.views[:, [ACROSS, ALONG]]
        if not shifts.any():
            is_withheld = scan.registration and scan.registration.misreading
            return Suspicion("", 0, {}) if is_withheld else None
        across, along = shifts.T
        summary = (
            f"views move by {rms(across):.2g} across the axis and {rms(along):.2g} along, in cells"
        )
        return Suspicion(
            summary, math.hypot(rms(across), rms(along)), {"across": across, "along": along}
        )

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        fit = scan.registration
        if fit is not None and not suspicion.estimate:
            said = f"the data fit {BETTER_IF} {fit.misreading}"
            warning = f"The views do not agree, and were not shifted to hide that, since {said}."
            return Evidence(False, said, warning)
        if fit is None or "view_shifts" in scan.reader.scan.about:
            return Evidence(True, "the scanner recorded them")
        views = fit.view_fit()
        moved = [column for column in (ACROSS, ALONG) if fit.pose.views[:, column].any()]
        units = {ACROSS: fit.model.factor, ALONG: 1}
        error = math.hypot(*(views.disagreement(fit.residual, one) * units[one] for one in moved))
        said = f"the two halves of each view agree on them to {error:.2g} cells"
        is_clear = suspicion.size > _OVER_ERROR * error
        if is_clear or views.is_beyond_noise(suspicion.size, error, fit.residual):
            return Evidence(True, said)
        warning = (
            f"The views may be shifted against each other by about {suspicion.size:.2g} cells, but"
            " their halves disagree on it, so that was left in. The specimen may have deformed;"
            " --views can leave out those in which it did."
        )
        return Evidence(False, said, warning if suspicion.size > _VISIBLE else None)

    def without_it(self, fit: Registration) -> Pose:
        return fit.pose._replace(views=fit.pose.views * [0, 0, 1])

    def on_alignment(self, calibration: Calibration, alignment: Alignment) -> Alignment:
        if calibration.get("shifts", "across") is None:
            return alignment
        across, along = (np.array(calibration.get("shifts", way)) for way in ("across", "along"))
        return replace(alignment, across=across, along=along)
