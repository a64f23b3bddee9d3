"""Frames among the views that are really darks or flats, as when the beam or the stage fails."""

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.calibration.sinograms import Row, SinogramReader
from artrecon.corrections.lost_views import find_lost_views
from artrecon.errors import numbered

_WEDGE = 8
"""Degrees of direction whose loss costs about a decibel."""


def _widest_gap(angles: Array) -> float:
    directions = np.sort(angles % 180)
    return float(np.diff(directions, append=directions[0] + 180).max())


class LostFrames(Fault):
    """Their rays are dropped. The estimate has their numbers in the scan."""

    name = "beam"
    subject = "lost views"
    changes_integrals = True

    def estimate(self, scan: Examination) -> Suspicion | None:
        integrals, counts, _ = scan.reader.attenuation(scan.rows)
        if scan.reader.scan.values == "attenuation" or counts is None:
            return None
        found = find_lost_views(integrals, counts)
        scan.workings[self.subject] = found
        lost = found.sudden if found.sudden.any() else found.dark | found.empty
        if not lost.any():
            return None
        numbers = scan.reader.view_numbers
        summary = "; ".join(
            f"{numbered('view', numbers[lost & marks])} left out, for lack of the {what}"
            for marks, what in ((found.dark, "beam"), (found.empty, "specimen"))
            if np.any(lost & marks)
        )
        return Suspicion(summary, lost.mean(), {"lost_views": numbers[lost]})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        is_lost = scan.workings[self.subject].sudden
        if not is_lost.any():
            return Evidence(False, "the frames change gradually, as a turning specimen makes them")
        angles = scan.reader.angles
        wedge = _widest_gap(angles[~is_lost]) - _widest_gap(angles)
        warning = (
            f"The views that lack the beam or the specimen leave {wedge:.0f}° unseen, so edges"
            " along those directions are blurred. Only a new scan cures that."
        )
        said = "the views just beside them are as usual"
        return Evidence(True, said, warning if wedge > _WEDGE else None)

    def on_counts(self, reader: SinogramReader, row: Row, beam: Array) -> None:
        if lost := reader.calibration.get("beam", "lost_views"):
            row.drop(np.isin(reader.view_numbers, lost))
