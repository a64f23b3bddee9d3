"""A beam that fades or flickers, so that each view has a level of its own."""

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import (
    Evidence,
    Examination,
    Fault,
    PoseFault,
    Suspicion,
    fit_of,
)
from artrecon.calibration.motion import LEVEL
from artrecon.calibration.pose import Pose
from artrecon.calibration.registration import Registration
from artrecon.calibration.sinograms import Row, SinogramReader
from artrecon.corrections.background import beam_levels
from artrecon.corrections.filters import interpolate_gaps, rms
from artrecon.geometry import order_by_angle

_ROWS = 8
"""Of those with the most air: its noise is then far below any change that matters."""

_LEAST = 0.001
"""As a share of the object's peak."""

_OVER_ERROR = 2.5
"""How many times the levels must exceed what two halves of the frames differ by."""


def _suspicion(levels: Array) -> Suspicion:
    summary = f"its level changes by {np.ptp(levels):.3g} over the views ({rms(levels):.2g} RMS)"
    return Suspicion(summary, rms(levels), {"levels": levels})


class BeamInAir(Fault):
    """The level of each view, as the air shows it."""

    name = "beam"
    subject = "beam"

    def estimate(self, scan: Examination) -> Suspicion | None:
        survey = scan.survey
        air, coefficients = survey.air
        if not survey.shows_beam:
            return None
        airiest = np.sort(np.argsort(-air.sum(axis=1), kind="stable")[:_ROWS])
        stack = scan.reader.attenuation(survey.rows[airiest].tolist()).sinograms
        levels = beam_levels(interpolate_gaps(stack), air[airiest])
        peak = np.percentile(survey.less(coefficients), 99.5)
        return _suspicion(levels) if levels is not None and rms(levels) > _LEAST * peak else None

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        """Hold if the shadows of the specimen, which the estimate did not see, change alike."""
        reader = scan.reader
        order = order_by_angle(reader.angles)
        means = interpolate_gaps(reader.attenuation(scan.rows).sinograms).mean(axis=(1, 2))
        levels = suspicion.estimate["levels"]
        before, after = (rms(np.diff(one[order])) for one in (means, means - levels))
        flicker = rms(np.diff(levels[order]))
        # True flicker takes all of its own variance away; the noise of a little air, hardly any.
        explains = before**2 - after**2 > flicker**2 / 2
        said = (
            "the air on both sides agrees on it, and the specimen's mean then changes by"
            f" {after:.2g} from view to view, not {before:.2g}"
        )
        return Evidence(explains or flicker < before / 2, said)

    def on_row(self, reader: SinogramReader, row: Row) -> None:
        if levels := reader.calibration.get("beam", "levels"):
            row.sinogram[:] -= np.array(levels)[:, None]


class Flicker(PoseFault):
    """The level of each view where there is no air: only what is too quick for the specimen."""

    name = "beam"
    subject = "flicker"

    def estimate(self, scan: Examination) -> Suspicion | None:
        levels = fit_of(scan).pose.views[:, LEVEL]
        return _suspicion(levels) if levels.any() else None

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        fit = fit_of(scan)
        error = fit.view_fit().disagreement(fit.residual, LEVEL)
        said = f"there is no air, but the two halves of each view agree on it to {error:.2g}"
        return Evidence(suspicion.size > _OVER_ERROR * error, said)

    def without_it(self, fit: Registration) -> Pose:
        return fit.pose._replace(views=fit.pose.views * [1, 1, 0])
