"""A specimen or a stage that creeps across the axis during the scan.

Over half a turn, an image bends to take up most of so slow a shift, and no single view shows it. So
a few smooth curves are fitted, each by what it does to the residual of another solve.
"""

from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.axis import gauss_newton, shift_effects
from artrecon.calibration.faults.base import Evidence, Examination, PoseFault, Suspicion, fit_of
from artrecon.calibration.misreadings import BETTER_IF
from artrecon.calibration.motion import ACROSS, ALONG, rigid_part
from artrecon.calibration.pose import Pose
from artrecon.calibration.registration import Registration
from artrecon.calibration.reprojection import CoarseModel
from artrecon.corrections.filters import rms
from artrecon.geometry import HALF_TURN, angular_range

_CURVES = 3
"""Enough for a drift that is steady or settles, and for a bearing that wobbles twice a turn."""

_LEAST_GAIN = 0.02
_LEAST_SIZE = 0.07
"""The share of the squared misfit that they must explain, and their size in cells. Scans that stood
still rarely reach both, and a smaller creep costs less than its interpolation."""

_HINT = _LEAST_GAIN / 2
"""The gain that must first show against an image that is held still, which takes no solve."""

_OVER_ERROR = 4
"""How many times the creep must exceed what the two halves of the detector differ by."""


class _Creep(NamedTuple):
    """A model and its residual, curves ``[curve, view]``, and the effects of the axis and each."""

    model: CoarseModel
    residual: Array
    curves: Array
    effects: list[Array]

    def fitted(self, rays: Array | bool = True) -> tuple[Array, float]:
        """Return each view's shift as some rays show it, and the share of the misfit² saved."""
        # Stripes are not yet removed.
        left, *effects = ((one - one.mean(axis=0)) * rays for one in (self.residual, *self.effects))
        steps, _ = gauss_newton(self.model, left, effects)
        together = np.tensordot(steps[1:], effects[1:], 1)
        _, gains = gauss_newton(self.model, left, [effects[0], together])
        return steps[1:] @ self.curves, float(gains[1])


def _smooth_curves(angles: Array) -> Array:
    """The slowest shifts in time that no move of the axis or of the object explains."""
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(angles)), _CURVES + 2)
    left = np.array([rigid_part(one, angles)[1] for one in powers.T])
    return np.linalg.svd(left, full_matrices=False)[2][:_CURVES] * len(angles) ** 0.5


class Creep(PoseFault):
    """Each view is moved back, as for any shifts."""

    name = "shifts"
    subject = "creep"

    def is_wanted(self, scan: Examination) -> bool:
        fit = scan.registration
        # A cone's solves are dear, and its turn is long enough for each view to show its shift.
        if fit is None or fit.is_cone or ACROSS not in fit.columns:
            return False
        is_wide = angular_range(fit.excerpt.geometry.angles) >= HALF_TURN
        # What lies outside the image leaves as slow a trace.
        is_whole = scan.survey.flat_air.any()
        return bool(is_wide and is_whole and not fit.pose.views[:, ACROSS].any())

    def estimate(self, scan: Examination) -> Suspicion | None:
        fit = fit_of(scan)
        model = fit.model
        curves = _smooth_curves(model.geometry.angles)
        moves = [np.ones(1), *curves]
        slopes = np.gradient(model.data - fit.residual, axis=2) * model.known / model.factor
        still = _Creep(model, fit.residual, curves, [slopes * one[:, None, None] for one in moves])
        if still.fitted()[1] < _HINT:
            return None
        creep = scan.workings[self.subject] = still._replace(effects=shift_effects(model, moves))
        across, gain = creep.fitted()
        if gain < _LEAST_GAIN or rms(across) < _LEAST_SIZE:
            return None
        views = fit.pose.views.copy()
        views[:, ACROSS] = across
        fit.accept(fit.pose._replace(views=views))
        summary = f"views creep by {rms(across):.2g} cells across the axis"
        return Suspicion(summary, rms(across), {"across": across, "along": views[:, ALONG]})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        creep: _Creep = scan.workings[self.subject]
        fit = fit_of(scan)
        if cause := fit.hidden_misreading(self.without_it(fit), creep.model, creep.residual):
            return Evidence(False, f"the data fit {BETTER_IF} {cause}")
        left_by_sweeps = fit.left_by_more_sweeps(creep.model, creep.residual)
        if left_by_sweeps < min(1, fit.misfit / creep.model.misfit(creep.residual)):
            return Evidence(False, "more sweeps around the opaque parts explain the data better")
        shown = np.square(creep.effects[1:]).sum(axis=(0, 1, 2)).cumsum()
        is_left = shown <= shown[-1] / 2
        left, right = (creep.fitted(half)[0] for half in (is_left, ~is_left))
        error = rms(left - right) / 2
        said = f"the two halves of the detector agree on it to {error:.2g} cells"
        return Evidence(suspicion.size > _OVER_ERROR * error, said)

    def without_it(self, fit: Registration) -> Pose:
        return fit.pose._replace(views=fit.pose.views * [0, 1, 1])
