"""Few photons, or none: small counts are measurements, and a zero says how dense at least."""

import math

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.calibration.registration import FEWEST
from artrecon.calibration.sinograms import Row, SinogramReader
from artrecon.corrections.photons import FEW, from_few_photons, noise_by_level

_SHARE = 0.002
"""Of the readings, below which dark ones are more likely lost than measured."""

_NOISE_AS_DUE = 1 / 3
"""The share of a photon count's variance that the dim readings must show."""

_DARKEST = 2
"""Photons. A ray that shows none is taken to pass no more than these, in the dimmest beam."""


def _unit(scan: Examination) -> float:
    """What one photon adds to a reading: the noise's variance over the mean, in the bright part."""
    assert scan.survey.counts is not None
    means, variances = noise_by_level(scan.survey.counts)
    if not (means > 0).any():
        return 0.0
    bright = means >= np.median(means[means > 0])
    # The object's own edges can only add to a variance.
    ratio = float(np.percentile(variances[bright] / means[bright], 35))
    is_whole = scan.reader.frames.source.dtype.kind in "iu"
    return 1.0 if is_whole and abs(math.log(ratio or 1e-9)) < math.log(1.5) else ratio


class FewPhotons(Fault):
    """Counts so small that their logarithm is biased, or does not exist."""

    name = "photons"
    subject = "few photons"
    changes_integrals = True

    def estimate(self, scan: Examination) -> Suspicion | None:
        from scipy.ndimage import uniform_filter

        reader = scan.reader
        counts = scan.survey.counts
        if reader.scan.values != "counts" or counts is None or min(counts.shape[::2]) < FEWEST:
            return None
        unit = _unit(scan)
        is_alive = np.isfinite(scan.survey.stack).any(axis=0)
        smooth = uniform_filter(np.nan_to_num(counts.astype(float), posinf=0), (3, 1, 1))
        share = np.mean(smooth[:, is_alive] < FEW * unit) if is_alive.any() else 0
        if share < _SHARE:
            return None
        darks = reader.scan.darks
        floor = 0.0
        if darks is not None and darks.shape[0] > 1:
            floor = float(np.nanmedian(darks.read(scan.rows).var(axis=0, ddof=1))) / unit**2
        beam = np.nanpercentile(counts * np.exp(scan.survey.stack), 10) / unit
        darkest = max(0.0, math.log(beam / (_DARKEST + 3 * math.sqrt(floor))))
        summary = f"{share:.1%} of the readings have under {FEW} photons, of {beam:.3g} in the open"
        return Suspicion(summary, share, {"unit": unit, "floor": floor, "darkest": darkest})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        assert scan.survey.counts is not None
        unit = suspicion.estimate["unit"]
        means, variances = noise_by_level(scan.survey.counts)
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
        photons = row.counts.astype(float) / unit
        has_flats = reader.scan.flats is not None
        integrals, means = from_few_photons(
            photons, beam / unit, get("photons", "floor"), has_flats=has_flats, shifts=reader.shifts
        )
        row.sinogram[:] = integrals
        row.counts[:] = means * unit
