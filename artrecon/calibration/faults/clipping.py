"""Attenuation that another program made from counts, some of which were zero."""

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.calibration.registration import FEWEST
from artrecon.corrections.gain import gain_of
from artrecon.corrections.photons import FEW, as_light
from artrecon.geometry import order_by_angle

_NO_LIGHT = 80
"""The line integral that stands for infinity. Its light is about the least that 32 bits hold."""

_FEWEST_CLIPPED = 4
"""Readings that share the largest value by more than chance."""

_GAP = 1
_IN_GAP = 0.25
"""Within so much below a clip, there is under this share of the readings at it. The top of a real
shadow is approached gradually."""

_BRIGHTEST = 5
"""The percentile of the readings that all read the same, if the air has no noise."""

_DIM_BESIDE = 1 / 4
"""The share of the readings beside a clip that must be dim. A sharp edge leaves many bright."""

_NO_PHOTON = 0.1
"""Photons. The logarithm of counts is seldom darker, unless it has been scaled since."""


def _readings(scan: Examination) -> Array:
    """Some rows in order of angle, without dead cells and lost views."""
    reader = scan.reader
    readings = reader.frames.read([reader.rows.index(row) for row in scan.rows], np.float32)
    readings = readings[order_by_angle(reader.angles)]
    is_top = readings == np.fmax.reduce(readings, axis=None)
    is_lost = is_top.all(axis=0) | is_top.all(axis=2, keepdims=True)
    return np.where(is_lost, np.nan, readings)


class ClippedLogarithm(Fault):
    """The readings are turned back into light, so that they can be treated as few photons."""

    name = "photons"
    subject = "clipped logarithm"
    changes_integrals = True

    def estimate(self, scan: Examination) -> Suspicion | None:
        own = scan.reader.scan
        is_plain = own.values == "attenuation" and own.counts is None
        if not is_plain or min(scan.reader.frames.shape[::2]) < FEWEST:
            return None
        readings = scan.workings[self.subject] = _readings(scan)
        largest = np.fmax.reduce(readings, axis=None)
        share = np.mean(readings == largest)
        ceiling = min(largest, _NO_LIGHT)
        near = np.mean(readings >= ceiling - _GAP) - share
        if share * readings.size < _FEWEST_CLIPPED or near > _IN_GAP * share:
            return None
        if np.nanmin(readings) == np.nanpercentile(readings, _BRIGHTEST, method="lower"):
            return None
        how = "infinite" if ceiling == _NO_LIGHT else f"clipped at {ceiling:.3g}"
        summary = f"{100 * share:.2g}% of the readings are {how}"
        return Suspicion(summary, share, {"ceiling": ceiling})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        from scipy.ndimage import binary_dilation

        ceiling = suspicion.estimate["ceiling"]
        light = as_light(scan.workings.pop(self.subject), ceiling)
        unit = gain_of(light)
        is_clipped = light == 0
        beside = light[binary_dilation(is_clipped, np.ones((3, 1, 3))) & (light > 0)]
        is_scaled = np.sum((light > 0) & (light < _NO_PHOTON * unit)) > is_clipped.sum()
        if is_scaled or np.sum(beside < FEW * unit) <= _DIM_BESIDE * len(beside):
            said = "the readings beside them are not those of a few photons"
            warning = (
                f"It seems that {suspicion.summary}, and they were solved as they are. Give the"
                " counts instead, or set those readings to NaN to leave them out."
            )
            return Evidence(False, said, warning if ceiling < _NO_LIGHT else None)
        return Evidence(True, "the readings beside them are those of a few photons, by their noise")
