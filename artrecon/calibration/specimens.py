"""Warnings of specimens that the default does not suit: opaque, fringed, flat, or without air."""

import numpy as np

from artrecon.calibration.faults.base import Examination
from artrecon.calibration.field_of_view import SHADOW
from artrecon.calibration.phase import suggested_ratio
from artrecon.calibration.preparation import PreparedScan
from artrecon.calibration.registration import FEWEST
from artrecon.calibration.signs import flat_section, has_fringes, noise_of
from artrecon.calibration.survey import Survey

_SLOPE = 0.04
_EDGE = 1 / 12
"""Air does not change by this share of the contrast, within this share of the detector's width."""

_HIDDEN = 0.25
"""The share of the specimen's rays from which their loss leaves streaks, and can mimic shifts."""


def _has_no_air(prepared: PreparedScan, survey: Survey) -> bool:
    """Whether even the brightest end of the frames is shaded, by the specimen or by vignetting."""
    if min(survey.stack.shape[::2]) < FEWEST or survey.air[1] is not None:
        return False
    mean = survey.filled.mean(axis=0)
    width = max(2, round(_EDGE * mean.shape[1] / 2))
    ends = np.vstack([mean, mean[:, ::-1]])[:, : 2 * width].reshape(-1, 2, width).mean(axis=2)
    outer, inner = np.median(ends[np.argsort(ends[:, 0])[: max(1, len(ends) // 8)]], axis=0)
    by_view = np.minimum(
        survey.filled[..., :width].mean(axis=2), survey.filled[..., -width:].mean(axis=2)
    )
    contrast = np.percentile(mean, 99) - outer
    # An end that changes with the angle, and not with the rest of the frame, is in a shadow too.
    swing = (by_view - survey.filled.mean(axis=2)).std(axis=0).min()
    is_restless = swing > _SLOPE * contrast + 2 * noise_of(survey.filled) / width**0.5
    return bool(
        abs(inner - outer) > _SLOPE * contrast
        or (is_restless and not prepared.calibration.get("beam", "levels"))
    )


def opaque_warnings(prepared: PreparedScan, scan: Examination) -> list[str]:
    """Warn if opaque parts, with their edges, hide much of the specimen."""
    from scipy.ndimage import binary_propagation

    if prepared.calibration.get("photons", "darkest") is None:
        return []
    stack = scan.survey.stack
    if not (is_opaque := prepared.opaque(scan.survey.counts)).any():
        return []
    hidden = binary_propagation(is_opaque, np.ones((1, 1, 3)), np.isnan(stack))
    seen = stack > SHADOW * np.nanpercentile(stack, 99)
    if (share := hidden.sum() / np.sum(hidden | seen)) < _HIDDEN:
        return []
    text = (
        f"Opaque parts hide {share:.0%} of the rays through the specimen, so what lies between and"
        " beside them is partly guessed. Only a harder beam or a longer exposure cures that."
    )
    if prepared.calibration.get("shifts", "across"):
        text += " They can also mimic shifts of the views; compare a --correct list without shifts."
    return [text]


def specimen_warnings(prepared: PreparedScan, scan: Examination) -> list[str]:
    """Return the warnings of a specimen that the default does not suit."""
    settings = prepared.settings
    stack = prepared.sample.sinograms
    if not settings.delta_beta and has_fringes(stack):
        ratio = suggested_ratio(prepared.scan, settings, stack)
        hint = ", such as 100 for minerals or 1000 for soft matter"
        hint = hint if ratio is None else f" {float(f'{ratio:.2g}'):g}, which the fringes suggest"
        return [
            "The edges are lined with phase fringes, so the image shows outlines more than"
            f" densities. Retrieve the phase with --delta-beta{hint}."
        ]
    if flat_section(stack, prepared.geometry.angles) is not None:
        warning = (
            "The specimen is a flat section that leaves the field at high tilt, so a square image"
            " spreads it out. Give its thickness in pixels, with some to spare, as --thickness."
        )
        return [] if settings.thickness else [warning]
    if prepared.air_level is not None and _has_no_air(prepared, scan.survey):
        return [
            "There are no flats, and too little air is in view to measure the open beam, so the"
            " values may be too low. Give its level as --flats NUMBER, or give flats."
        ]
    return []
