"""A rotation axis that is off the detector's middle."""

import math
from dataclasses import replace
from typing import NamedTuple

from artrecon.arrays import Array
from artrecon.calibration.center import center_with_stripes
from artrecon.calibration.faults.base import Evidence, Examination, PoseFault, Suspicion, fit_of
from artrecon.calibration.field_of_view import is_half_acquisition
from artrecon.calibration.pose import Pose
from artrecon.calibration.record import Candidate
from artrecon.calibration.registration import Registration
from artrecon.calibration.signs import flat_section
from artrecon.calibration.votes import (
    REPROJECTION,
    TRUNCATED,
    UNBOUNDED,
    WHOLE,
    agreeing,
    consensus,
    direct_candidates,
    errors_by_noise,
    usual_errors,
)
from artrecon.geometry import Geometry

_LEAST_DOUBT = 0.03
_MOST_IGNORED = 0.05
"""In cells: no estimate is surer than the first, even without noise. One that lies within its
doubt of the assumed axis, and within the second, is that axis."""

_NATIVE = 0.5
"""The same for artrecon's own layout, in which the middle is the rule."""

_CHANCE = 2
"""Standard errors that noise alone moves an estimate by, in all but one scan of twenty."""

_ALONE = 0.5
"""The doubt of the fit by itself, in its coarse cells."""

_IF_ALL_HIDDEN = 0.5
"""Coarse cells by which the fit errs more, times the share of its rays that opaque parts hide."""

_HOPELESS = 0.01
"""A doubt of this share of the detector's width, and of over a cell, means that estimates may
agree only by their noise."""

_VISIBLE = 0.5
_VISIBLE_IF_WIDE = 1 / 400
"""The doubt that is warned of: in cells, or as a share of a wide detector. An axis that is off by
so much blurs or moves the image enough to cost a decibel."""

_UNTOLD = 0.025
"""The share of the detector's width by which the fit can miss, and seem sure, if it has under half
a turn of a specimen that is wider than the detector."""


class _Vote(NamedTuple):
    """The estimates and their centre, its doubt in all and by noise, and whether they agree."""

    candidates: list[Candidate]
    center: float
    doubt: float
    by_noise: float
    are_agreed: bool


def _hopeless(fit: Registration) -> float:
    return max(1, _HOPELESS * fit.reader.frames.shape[2])


def _visible(fit: Registration) -> float:
    return max(_VISIBLE, _VISIBLE_IF_WIDE * fit.reader.frames.shape[2])


def _is_stated(fit: Registration) -> bool:
    return "center" in fit.reader.scan.stated or bool(fit.reader.scan.native)


def _by_fit_alone(fit: Registration, kind: int, stack: Array, geometry: Geometry) -> _Vote:
    """The centre of a scan of under half a turn."""
    center = fit.pose.center  # which has moved only where that clearly helped
    doubt = _ALONE * fit.model.factor
    by_noise = 0.0
    # Another axis only raises or lowers a flat section, so that no fit can tell, and none need.
    if fit.is_wide and (kind == WHOLE or flat_section(stack, geometry.angles) is None):
        best = fit.best_center(is_alone=True)
        # What no image models draws the fit aside, so then it only says how far to doubt.
        if kind == WHOLE:
            center = best.center
            by_noise = _CHANCE * best.error
        untold = _UNTOLD * geometry.detectors * (kind == TRUNCATED)
        doubt = max(doubt, _CHANCE * best.error, abs(best.center - center), untold)
    return _Vote([Candidate(REPROJECTION, center)], center, doubt, by_noise, are_agreed=True)


def _by_all(fit: Registration, kind: int, direct: list[Candidate]) -> _Vote:
    """The centre on which most estimates agree, as far as their noise lets them."""
    best = fit.best_center(is_alone=False)
    candidates = [*direct, Candidate(REPROJECTION, best.center)]
    noises = errors_by_noise(best.error, fit.model.noise_share(fit.residual), kind)
    usual = usual_errors(fit.reader.frames.shape[2], kind, fit.model.factor)
    usual[REPROJECTION] += _IF_ALL_HIDDEN * fit.hidden_share(fit.model) * fit.model.factor
    errors = {method: math.hypot(usual[method], noises[method]) for method in usual}
    tolerance = max(fit.tolerance, _CHANCE * max(noises[one.method] for one in candidates))
    group = agreeing(candidates, tolerance, errors)
    are_agreed = len(group) > 1
    if not are_agreed and _is_stated(fit):
        # Where all disagree, the one that is nearest the file's word has a second.
        assumed = fit.assumed.center
        nearest = min(candidates, key=lambda one: abs(one.center - assumed))
        if abs(nearest.center - assumed) < tolerance:
            group = [nearest, nearest._replace(center=assumed)]
    center = consensus(group, errors)
    gaps = sorted(abs(one.center - center) for one in (group if group[1:] else candidates))
    by_noise = _CHANCE * min(noises[one.method] for one in group)
    # The fit is the surest of a whole specimen, so it may be right where the others outvote it.
    outvoted = abs(best.center - center) * (kind == WHOLE)
    doubt = max(gaps[1], outvoted, by_noise, _LEAST_DOUBT)
    if kind == TRUNCATED and doubt > _hopeless(fit) and not _is_stated(fit):
        # What lies outside the image misleads the others far more than the mirror image.
        return _Vote(candidates, direct[0].center, doubt, by_noise=0, are_agreed=False)
    return _Vote(candidates, center, doubt, by_noise, are_agreed)


def _beside_layers(fit: Registration, vote: _Vote, stack: Array, geometry: Geometry) -> _Vote:
    """Doubt an axis near the detector's end, if what the estimates took for stripes moves it.

    Only the mirror image can tell there, and layers about the axis may be all that it has to match.
    """
    geometry = replace(geometry, center=vote.center)
    other = center_with_stripes(stack, geometry) if is_half_acquisition(geometry) else None
    if other is None or (gap := abs(other - vote.center)) <= max(vote.doubt, _visible(fit)):
        return vote
    candidates = [*vote.candidates, Candidate("by matching views with their stripes", other)]
    return vote._replace(candidates=candidates, doubt=gap, are_agreed=False)


def _vote(scan: Examination) -> _Vote:
    """Ask each method, on the data as the rest of the pose leaves them."""
    fit = fit_of(scan)
    pose = fit.pose
    is_as_read = not (pose.tilt or pose.views.any() or fit.is_cone)
    stack, geometry = fit.excerpt.for_matching(pose)
    direct = fit.direct if is_as_read else direct_candidates(stack, geometry)
    kind = WHOLE if scan.survey.flat_air.any() else TRUNCATED
    kind = UNBOUNDED if fit.excerpt.lower is None else kind
    if not direct:
        return _by_fit_alone(fit, kind, stack, geometry)
    return _beside_layers(fit, _by_all(fit, kind, direct), stack, geometry)


class Center(PoseFault):
    """The axis on which the mirror image, the sharpest image and the best fit agree."""

    name = "center"
    subject = "center"

    def estimate(self, scan: Examination) -> Suspicion | None:
        fit = fit_of(scan)
        if "center" not in fit.free:
            return None
        vote = scan.workings[self.subject] = _vote(scan)
        candidates, center, doubt, by_noise, _ = vote
        scan.note(candidates=tuple(candidates), center_uncertainty=float(doubt))
        assumed = fit.assumed.center
        offset = abs(center - assumed)
        is_native = scan.reader.scan.native and scan.reader.settings.center is None
        is_assumed = offset <= max(by_noise, _NATIVE if is_native else min(doubt, _MOST_IGNORED))
        fit.pose = fit.pose._replace(center=assumed if is_assumed else center)
        where = "the file's" if "center" in scan.reader.scan.stated else "the middle"
        summary = f"the axis is at cell {center:.2f} ± {doubt:.2f}, {offset:.2f} from {where}"
        return Suspicion(summary, offset, {} if is_assumed else {"center": center})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        """Hold always, since there is no scan without an axis; but warn if it is in doubt."""
        vote: _Vote = scan.workings[self.subject]
        fit = fit_of(scan)
        said = "it is " + ", ".join(f"{center:.2f} {method}" for method, center in vote.candidates)
        hopeless = _hopeless(fit)
        if len(vote.candidates) == 1:
            said += "; with under half a turn, nothing else can tell"
            is_sure = vote.doubt < max(hopeless, fit.model.factor)
            remedy = "Compare some with artrecon info --trial-centers"
        else:
            is_sure = vote.doubt < _visible(fit) and vote.are_agreed
            # If the assumed axis stands, the others need not agree, as long as they could tell.
            # A file's word counts for more than the mere middle.
            most_noise = hopeless if _is_stated(fit) else _visible(fit)
            is_sure |= not suspicion.estimate and vote.by_noise < most_noise
            remedy = "The report shows each"
        warning = (
            f"The rotation axis is in doubt by {vote.doubt:.2g} cells: {said}. The image has"
            f" {fit.pose.center:.2f}. {remedy}; give the sharpest with --center."
        )
        return Evidence(True, said, None if is_sure else warning)

    def without_it(self, fit: Registration) -> Pose:
        return fit.pose._replace(center=fit.assumed.center)
