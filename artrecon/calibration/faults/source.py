"""Where a cone's source is: how far away, level with which row, and which way it goes round."""

from dataclasses import replace

import numpy as np

from artrecon.calibration.center import opposite_mismatch
from artrecon.calibration.faults.base import (
    Evidence,
    Examination,
    PoseFault,
    Suspicion,
    fit_of,
)
from artrecon.calibration.pose import Pose
from artrecon.calibration.record import Calibration
from artrecon.calibration.registration import Registration
from artrecon.geometry import ConeBeam, Geometry

_TURNS_BETTER = 0.98
_ROW_BETTER = 0.9
"""The share of the held-back misfit that each must leave. A row moves the whole volume, and the
artefacts of any cone pull at it a little, so it must do more."""

_MORE_ALIKE = 0.7
_FAR_BETTER = 0.5
"""Opposite rays must differ by only the first share in that row, unless the misfit falls to the
second."""

_LEAST_ROWS = 1
"""A central row that is nearer than this to the assumed one makes no difference."""


class Direction(PoseFault):
    """A specimen that turns against its angles."""

    name = "center"
    subject = "direction"

    def estimate(self, scan: Examination) -> Suspicion | None:
        if fit_of(scan).pose.way > 0:
            return None
        return Suspicion("the object turns the other way", 1, {"reversed": True})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        return self.on_held_back_data(scan, _TURNS_BETTER)

    def without_it(self, fit: Registration) -> Pose:
        return fit.pose._replace(way=1)

    def on_geometry(self, calibration: Calibration, geometry: Geometry) -> Geometry:
        is_reversed = calibration.get("center", "reversed")
        return replace(geometry, angles=-geometry.angles) if is_reversed else geometry


class CentralRow(PoseFault):
    """A source that is not level with the detector's middle."""

    name = "center"
    subject = "central row"

    def estimate(self, scan: Examination) -> Suspicion | None:
        fit = fit_of(scan)
        row = fit.pose.center_row
        offset = abs(row - fit.assumed.center_row)
        if offset < _LEAST_ROWS:
            return None
        return Suspicion(f"the source is level with row {row:.1f}", offset, {"center_row": row})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        """Hold if it helps held-back data, and opposite rays agree there."""
        fit = fit_of(scan)
        helps, said, _ = self.on_held_back_data(scan, _ROW_BETTER)
        model = fit.model
        assert isinstance(model.geometry, ConeBeam)
        rows = np.array([fit.pose.center_row, fit.assumed.center_row]) // model.factor
        stack = model.data[:, rows.astype(int).clip(0, model.data.shape[1] - 1)]
        mismatches = opposite_mismatch(stack, model.geometry.middle_fan())
        if mismatches is None:
            return Evidence(helps, said)
        there, here = mismatches
        said += f"; opposite rays differ by {there:.1%} there, and {here:.1%} in the assumed row"
        if (
            there < _MORE_ALIKE * here
            or not helps
            or self.on_held_back_data(scan, _FAR_BETTER).holds
        ):
            return Evidence(helps, said)
        return Evidence(False, f"{said}; --center-row {fit.pose.center_row:.0f} would apply it")

    def without_it(self, fit: Registration) -> Pose:
        return fit.pose._replace(center_row=fit.assumed.center_row)

    def on_geometry(self, calibration: Calibration, geometry: Geometry) -> Geometry:
        row = calibration.get("center", "center_row")
        return (
            replace(geometry, center_row=row)
            if isinstance(geometry, ConeBeam) and row is not None
            else geometry
        )


class Distance(PoseFault):
    """A source whose distance nobody has given."""

    name = "center"
    subject = "distance"

    def estimate(self, scan: Examination) -> Suspicion | None:
        fit = fit_of(scan)
        if "spread" not in fit.free:
            return None
        own = fit.excerpt.geometry
        cells = own.detectors / fit.pose.spread
        summary = f"the source is {cells:.0f} cells from the axis"
        return Suspicion(summary, 1, {"source_origin": cells * own.cell_at_axis})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        # The assumed distance is only a guess, so the found one need do no better than that.
        return self.on_held_back_data(scan, 1 / _TURNS_BETTER)

    def without_it(self, fit: Registration) -> Pose:
        return fit.pose._replace(spread=fit.assumed.spread)

    def on_geometry(self, calibration: Calibration, geometry: Geometry) -> Geometry:
        far = calibration.get("center", "source_origin")
        if not (isinstance(geometry, ConeBeam) and far):
            return geometry
        return replace(geometry, source_origin=far, source_detector=far)
