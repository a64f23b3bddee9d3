"""Flats that were taken at several times, between which the beam has changed."""

import math
from dataclasses import replace

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.corrections.filters import binned, rms
from artrecon.corrections.flats import split_by_level
from artrecon.scans.references import mean_frame

_LEAST_CHANGE = 0.002
_OVER_NOISE = 2
"""Groups differ by more than this share, and by so many times what their noise explains."""

_VIEWS = 16
_AIR = 5
"""The views in which the air is watched, and the percentile of each that stands for it."""

_BROAD = 8
"""Cells that are averaged, since a beam changes broadly and noise does not."""


def _drift(scan: Examination, times: Array | None) -> float:
    """How much the air changes over the scan, with flats from these times or with their mean."""
    found = (
        scan.calibration
        if times is None
        else scan.calibration.plus("beam", "", 0, flat_groups=times)
    )
    few = replace(scan.reader, calibration=found).with_views(_VIEWS).attenuation(scan.rows)
    return float(np.percentile(np.nan_to_num(few.sinograms), _AIR, axis=(1, 2)).std())


class FlatGroups(Fault):
    """The open beam of each view is interpolated between the groups."""

    name = "beam"
    subject = "groups of flats"
    changes_integrals = True

    def estimate(self, scan: Examination) -> Suspicion | None:
        own = scan.reader.scan
        if own.flats is None or own.flats.shape[0] < 2:
            return None
        flats = own.flats.read(scan.rows) - (mean_frame(own.darks, scan.rows) if own.darks else 0)
        if own.flat_exposures is not None:
            flats /= own.flat_exposures[own.flats.numbers, None, None]
        if own.flat_times is not None and np.ptp(own.flat_times[own.flats.numbers]):
            candidates = [own.flat_times[own.flats.numbers]]
        elif (first_after := split_by_level(flats)) is not None:
            later = 1.0 * (np.arange(len(flats)) >= first_after)
            candidates = [later, 1 - later]  # files sorted by name have "after" first
        else:
            return None
        means = [flats[candidates[0] == one].mean(axis=0) for one in np.unique(candidates[0])]
        changes = np.nan_to_num(np.array(means[1:]) / np.maximum(means[0], 1e-30) - 1).clip(-1, 1)
        size = rms(binned(changes, min(_BROAD, changes.shape[2]), 2))
        noise = rms(np.diff(changes)) / math.sqrt(2 * _BROAD)
        if not size > max(_OVER_NOISE * noise, _LEAST_CHANGE):
            return None
        times = min(candidates, key=lambda one: _drift(scan, one))
        summary = f"flats from {len(means)} times differ by {size:.1%}, and are interpolated"
        return Suspicion(summary, size, {"flat_groups": times})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        before = _drift(scan, None)
        after = _drift(scan, suspicion.estimate["flat_groups"])
        said = f"the air then changes by {after:.2g} over the views, and without it by {before:.2g}"
        # Without air, the specimen decides what is brightest, and the flats' own word must do.
        return Evidence(after < before + suspicion.size / 4 or not scan.survey.flat_air.any(), said)
