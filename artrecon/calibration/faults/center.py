"""A rotation axis that is off the detector's middle."""

from artrecon.calibration.center import OPPOSITE_VIEWS
from artrecon.calibration.faults.base import Evidence, Examination, PoseFault, Suspicion, fit_of
from artrecon.calibration.pose import Pose
from artrecon.calibration.record import Candidate
from artrecon.calibration.registration import Registration
from artrecon.calibration.votes import (
    REPROJECTION,
    TRUNCATED,
    UNBOUNDED,
    WHOLE,
    agreeing,
    consensus,
    direct_candidates,
)

_LEAST_DOUBT = 0.03
_MOST_IGNORED = 0.05
"""In cells: no estimate is surer than the first, even without noise. One that lies within its
doubt of the assumed axis, and within the second, is that axis."""

_NATIVE = 0.5
"""The same for artrecon's own layout, in which the middle is the rule."""

_ALONE = 0.5
"""The doubt of the fit by itself, in its coarse cells."""

_IF_CUT_OFF = 3
"""How much more noise misleads on an object that has neither an outline nor opposite views."""

_HOPELESS = 0.01
"""A doubt of this share of the detector's width, and of over a cell, means that estimates may
agree only by their noise."""


def _candidates(fit: Registration) -> list[Candidate]:
    """Each method's centre, on the data as the rest of the pose leaves them."""
    if "center" not in fit.free:
        return []
    pose = fit.pose
    is_as_read = not (pose.tilt or pose.views.any() or fit.is_cone)
    direct = fit.direct if is_as_read else direct_candidates(*fit.excerpt.in_plane(pose))
    # By itself, the fit has moved only where that clearly helped.
    return [*direct, Candidate(REPROJECTION, fit.reprojected_center() if direct else pose.center)]


class Center(PoseFault):
    """The axis on which the mirror image, the sharpest image and the best fit agree."""

    name = "center"
    subject = "center"

    def estimate(self, scan: Examination) -> Suspicion | None:
        fit = fit_of(scan)
        if not (candidates := _candidates(fit)):
            return None
        assumed = fit.assumed.center
        group = agreeing(candidates, fit.tolerance)
        if len(group) == 1 < len(candidates):
            # Where all disagree, the one that is nearest the file's word has a second.
            nearest = min(candidates, key=lambda one: abs(one.center - assumed))
            is_seconded = abs(nearest.center - assumed) < fit.tolerance
            group = [nearest, nearest._replace(center=assumed)] if is_seconded else group
        kind = WHOLE if scan.survey.flat_air.any() else TRUNCATED
        kind = UNBOUNDED if fit.excerpt.lower is None else kind
        center = consensus(group, kind, fit.model.factor)
        others = group if len(group) > 1 else candidates
        gaps = sorted(abs(one.center - center) for one in others)[1:]
        by_noise = _LEAST_DOUBT * fit.noisiness**2
        is_weak = kind == TRUNCATED and OPPOSITE_VIEWS not in dict(candidates)
        least = by_noise * (_IF_CUT_OFF if is_weak else 1)
        doubt = max(min(gaps, default=_ALONE * fit.model.factor), least)
        scan.note(candidates=tuple(candidates), center_uncertainty=float(doubt))
        offset = abs(center - assumed)
        is_native = scan.reader.scan.native and scan.reader.settings.center is None
        is_assumed = offset <= max(by_noise, _NATIVE if is_native else min(doubt, _MOST_IGNORED))
        fit.pose = fit.pose._replace(center=assumed if is_assumed else center)
        where = "the file's" if "center" in scan.reader.scan.stated else "the middle"
        summary = f"the axis is at cell {center:.2f} ± {doubt:.2f}, {offset:.2f} from {where}"
        return Suspicion(summary, offset, {} if is_assumed else {"center": center})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        """Hold always, since there is no scan without an axis; but warn if it is in doubt."""
        candidates = list(scan.calibration.candidates)
        said = "it is " + ", ".join(f"{center:.2f} {method}" for method, center in candidates)
        if len(candidates) == 1:
            return Evidence(True, f"{said}; with under half a turn, nothing else can tell")
        center = fit_of(scan).pose.center
        doubt = scan.calibration.center_uncertainty or 0
        is_sure = doubt < max(1, _HOPELESS * scan.reader.frames.shape[2])
        are_agreed = len(agreeing(candidates, fit_of(scan).tolerance)) > 1
        if (is_sure and are_agreed) or not suspicion.estimate:
            return Evidence(True, said)
        warning = (
            f"The rotation axis is in doubt: {said}. The image has {center:.2f}. The report shows"
            " each; give the sharpest with --center."
        )
        return Evidence(True, said, warning)

    def without_it(self, fit: Registration) -> Pose:
        return fit.pose._replace(center=fit.assumed.center)
