"""Air that does not read zero: a beam unlike the flats, a constant, or vignetting."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.calibration.field_of_view import SHADOW
from artrecon.calibration.signs import broad_profiles, flat_section, has_fringes
from artrecon.calibration.sinograms import Row, SinogramReader
from artrecon.calibration.survey import Survey
from artrecon.corrections.background import background_image
from artrecon.corrections.filters import binned, rms, robust_deviation

_LEAST = 0.003
_LEAST_IF_ATTENUATION = 0.007
"""As a share of the object's peak. Data that come as attenuation are often simulated, and a smooth
object never quite ends."""

_SIGNIFICANT = 5
"""Standard errors of the air's mean."""

_OVERSHOOT = 0.04
"""The share of the object's peak by which anything broad may be left below zero."""

_SHADOW_SLOPE = 1 / 8
_SLIGHT = 0.1
"""Over half a row, the shadow of a disc three detectors wide darkens by this share of itself.
A background, or a curve in it, under the second share of the contrast is far commoner than so
faint a disc."""

_BROAD = 8
"""Cells and views that are averaged, so that noise, fringes and flicker do not count."""


def _brightest(survey: Survey) -> float:
    """The least line integral that broad parts of the frames have, beyond their noise."""
    stack = survey.filled
    if min(stack.shape[::2]) < 4 * _BROAD or has_fringes(stack):
        return math.inf
    broad = binned(binned(stack, min(_BROAD // 2, stack.shape[1]), 1), _BROAD, 2)
    noise = robust_deviation(np.diff(broad, 2)) / math.sqrt(6)
    # What is bright in only a few rows shows best in the mean of all views.
    smooth, errors = broad_profiles(stack)
    return float(min(np.percentile(broad, 1) + 3 * noise, (smooth.min(axis=1) + 3 * errors).min()))


def _shows_at_ends(survey: Survey, coefficients: Array) -> bool:
    """Whether the outermost air is nearer zero without a background, as in a tube it is not."""
    air = survey.air[0]
    is_outermost = air & ((air.cumsum(axis=1) == 1) | (air[:, ::-1].cumsum(axis=1) == 1)[:, ::-1])
    before, after = (
        np.abs(one.mean(axis=0)[is_outermost]).mean()
        for one in (survey.filled, survey.less(coefficients))
    )
    return bool(after < before)


def _may_be_matter(survey: Survey, coefficients: Array) -> bool:
    """Whether much would go, from air that slopes as the shadow of a wide specimen does.

    The slope must be ruled out if the specimen is known to leave the detector at its other end, or
    if more would go than is left.
    """
    air = survey.air[0]
    background = background_image(coefficients, survey.rows, survey.frame)
    level = background.min()
    contrast = survey.contrast(air)
    least, most = survey.slopes(air)
    ends = survey.less(coefficients)[:, air.any(axis=1)][..., [0, -1]].mean(axis=(0, 1))
    slope = most if ends.max() > SHADOW * contrast or level > contrast else least
    is_sloped = np.ptp(background) > _SLIGHT * contrast or slope > _SHADOW_SLOPE * level
    return bool((is_sloped and level > _SLIGHT * contrast) or level * most > contrast**2)


def _doubt(scan: Examination, suspicion: Suspicion) -> Evidence | None:
    """What says that the specimen, and not the beam, may darken the detector's ends."""
    survey = scan.survey
    coefficients = suspicion.estimate["coefficients"]
    background = background_image(coefficients, survey.rows, survey.frame)
    is_curved = np.ptp(background) > _SLIGHT * survey.contrast(survey.air[0])
    if is_curved and scan.reader.scan.flats is not None:
        said = "the ends are darker than the flats have them"
        rival = "The inside of a tube around the specimen"
    elif background.mean() >= 0 and _may_be_matter(survey, coefficients):
        said = "the air is not level enough to be told from a specimen"
        rival = "A faint specimen that is wider than the detector"
    else:
        return None
    warning = (
        f"It seems that {suspicion.summary}. {rival} reads so too, so that was left in. If the beam"
        " has changed instead, give fresh --flats."
    )
    return Evidence(False, said, warning)


class Background(Fault):
    """A polynomial across the detector, fitted to the air in whole frames."""

    name = "background"
    subject = "background"

    def _from_section(self, scan: Examination) -> Suspicion | None:
        """A flat specimen hides the open beam, but its path through each view points to it."""
        reader = scan.reader
        if reader.air_level is None:
            return None
        section = flat_section(reader.attenuation(scan.rows).sinograms, reader.angles)
        if section is None:
            return None
        summary = f"the open beam is {math.exp(-section.air):.3g} times the brightest reading"
        return Suspicion(summary, abs(section.air), {"coefficients": [section.air]})

    def estimate(self, scan: Examination) -> Suspicion | None:
        survey = scan.survey
        air, coefficients = survey.air
        if coefficients is None and (section := self._from_section(scan)):
            return section
        if scan.reader.air_level is not None and (coefficients is None or len(coefficients) == 1):
            # Without flats, the open beam is no dimmer than the brightest part of any frame.
            level = 0.0 if coefficients is None else coefficients[0]
            coefficients = np.array([min(level, _brightest(survey))])
        if coefficients is None:
            return None
        background = background_image(coefficients, survey.rows, survey.frame)
        rest = survey.less(coefficients)
        peak = np.percentile(rest, 99.5)
        noise = survey.noise_in(rest.mean(axis=0)) / math.sqrt(max(air.sum(), _BROAD))
        least = _LEAST_IF_ATTENUATION if scan.reader.scan.values == "attenuation" else _LEAST
        if rms(background) <= max(least * peak, _SIGNIFICANT * noise):
            return None
        low = background.min()
        high = background.max()
        level = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g} across the field"
        summary = f"the air reads {level}, beside the object's {peak:.3g}"
        return Suspicion(summary, rms(background), {"coefficients": coefficients})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        survey = scan.survey
        air = survey.air[0]
        coefficients = suspicion.estimate["coefficients"]
        if not air.any() and self._from_section(scan):
            return Evidence(True, "the views' levels follow 1/cos θ, as a flat specimen's do")
        if not air.any():
            return Evidence(
                True, "broad parts of the frames are that bright, and matter never adds light"
            )
        rest = survey.less(coefficients).mean(axis=0)
        broad = binned(rest, min(_BROAD, rest.shape[1]), 1)
        noise = survey.noise_in(rest) / math.sqrt(_BROAD)
        depth = max(0.0, -np.percentile(broad, 1))
        # Matter is never brighter than air, so if anything is, what was taken for air is matter.
        is_air = depth < _OVERSHOOT * broad.max() + _SIGNIFICANT * noise
        is_brighter = background_image(coefficients, survey.rows, survey.frame).mean() < 0
        said = (
            f"{air.mean():.0%} of the frame reads the same in every view, and the rest is at most"
            f" {depth:.2g} brighter"
        )
        if not is_brighter and not _shows_at_ends(survey, coefficients):
            return Evidence(False, "the air at the detector's very ends does not read so")
        if doubt := _doubt(scan, suspicion):
            return doubt
        if is_air or is_brighter:
            return Evidence(True, said)
        warning = (
            f"The detector's ends suggest that {suspicion.summary}, but other parts of the frames"
            " are brighter, so that was left in. If it is no holder, give --flats."
        )
        return Evidence(False, said, warning)

    def on_row(self, reader: SinogramReader, row: Row) -> None:
        if coefficients := reader.calibration.get("background", "coefficients"):
            row.sinogram[:] -= background_image(
                coefficients, [row.number], reader.scan.frames.shape[1:]
            )
