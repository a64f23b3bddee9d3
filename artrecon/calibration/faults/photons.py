"""Few photons, or none: small counts are measurements, and a zero says how dense at least."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.calibration.registration import FEWEST
from artrecon.calibration.sinograms import Row, SinogramReader
from artrecon.calibration.survey import Survey
from artrecon.corrections.filters import interpolate_gaps, rms
from artrecon.corrections.gain import gain_of, noise_by_level, usual_square
from artrecon.corrections.photons import FEW, from_few_photons
from artrecon.geometry import angles_from_start

_SHARE = 0.002
"""Of the readings, below which dark ones are more likely lost than measured."""

_NOISE_AS_DUE = 1 / 3
"""The share of a photon count's variance that the dim readings must show."""

_BELOW_DARK = 0.1
"""The share of the dim readings that must lie below their dark, to be more than lost ones."""

_ROUNDING = 1 / 12
"""The variance that rounding to whole counts adds."""

_DARKEST = 2
"""Photons. A ray that shows none is taken to pass no more than these, in the dimmest beam."""


def _in_order(angles: Array, by_angle: bool) -> Array | slice:
    return np.argsort(angles_from_start(angles)[1], kind="stable") if by_angle else slice(None)


def _is_interlaced(survey: Survey) -> bool:
    """Whether views are more alike in order of angle than as they were taken, unlike a helix's."""
    order = np.arange(len(survey.angles))[_in_order(survey.angles, by_angle=True)]
    if np.mean(np.abs(np.diff(order)) == 1) > 1 / 2:
        return False
    taken, by_angle = (rms(np.diff(one, axis=0)) for one in (survey.filled, survey.filled[order]))
    return by_angle < taken


def _counts(survey: Survey, by_angle: bool) -> Array:
    assert survey.counts is not None
    return survey.counts[_in_order(survey.angles, by_angle)]


def _unit(scan: Examination, counts: Array) -> float:
    """What one photon adds to a reading: just 1 if the readings seem to be plain counts."""
    ratio = gain_of(counts)
    is_whole = scan.reader.frames.source.dtype.kind in "iu"
    return 1.0 if is_whole and abs(math.log(ratio or 1e-9)) < math.log(1.5) else ratio


def _floor(scan: Examination, dim: Array, unit: float) -> float:
    """The variance of a reading without light, with what the error of its dark adds to it."""
    reader = scan.reader
    # Where a photon gives less than one count, rounding hides the last few.
    found = [_ROUNDING * (reader.frames.source.dtype.kind in "iu" and unit < 1)]
    if (darks := reader.scan.darks) is not None and (frames := darks.shape[0]) > 1:
        found.append(usual_square(darks.read(scan.rows).var(axis=0, ddof=1)) * (1 + 1 / frames))
    # Only that noise takes a reading below its dark, so it shows with one dark frame too.
    if np.mean(dim < 0) > _BELOW_DARK:
        found.append(usual_square(dim[dim < 0] ** 2))
    return float(max(found))


class FewPhotons(Fault):
    """Counts so small that their logarithm is biased, or does not exist."""

    name = "photons"
    subject = "few photons"
    changes_integrals = True

    def estimate(self, scan: Examination) -> Suspicion | None:
        from scipy.ndimage import uniform_filter

        reader = scan.reader
        survey = scan.survey
        if not reader.has_light or survey.counts is None or min(survey.stack.shape[::2]) < FEWEST:
            return None
        by_angle = _is_interlaced(survey)
        counts = _counts(survey, by_angle)
        unit = _unit(scan, counts)
        is_alive = np.isfinite(survey.stack).any(axis=0)
        smooth = uniform_filter(interpolate_gaps(counts.astype(float)), (3, 1, 1))
        is_dim = smooth[:, is_alive] < FEW * unit
        share = np.mean(is_dim) if is_alive.any() else 0
        if share < _SHARE:
            return None
        floor = _floor(scan, counts[:, is_alive][is_dim], unit) / unit**2
        beam = np.nanpercentile(survey.counts * np.exp(survey.stack), 10) / unit
        darkest = max(0.0, math.log(beam / (_DARKEST + 3 * math.sqrt(floor))))
        summary = f"{share:.1%} of the readings have under {FEW} photons, of {beam:.3g} in the open"
        estimate = {"unit": unit, "floor": floor, "darkest": darkest, "by_angle": by_angle}
        return Suspicion(summary, share, estimate)

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        unit = suspicion.estimate["unit"]
        means, variances = noise_by_level(_counts(scan.survey, suspicion.estimate["by_angle"]))
        dim = (means > 0) & (means < FEW * unit)
        if not dim.any():
            return Evidence(True, "the dark readings follow thin shadows from view to view")
        ratio = variances[dim].sum() / (unit * means[dim].sum())
        said = f"the dim readings have {ratio:.2g} times the variance that the bright ones predict"
        return Evidence(ratio > _NOISE_AS_DUE, said)

    def on_counts(self, reader: SinogramReader, row: Row, beam: Array) -> None:
        get = reader.calibration.get
        if (unit := get("photons", "unit")) is None or row.counts is None:
            return
        order = _in_order(reader.angles, get("photons", "by_angle", False))
        integrals, means = from_few_photons(
            row.counts[order].astype(float) / unit,
            np.broadcast_to(beam / unit, row.counts.shape)[order],
            get("photons", "floor"),
            has_flats=reader.scan.flats is not None,
            shifts=reader.shifts[order],
        )
        row.sinogram[order] = integrals
        row.counts[order] = means * unit
