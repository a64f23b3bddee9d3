"""Slits or a collimator, that shade straight strips along the edges of the frames."""

from collections.abc import Sequence

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.calibration.faults.field_stop import DARK, light_of
from artrecon.calibration.sinograms import Row, SinogramReader
from artrecon.corrections.flats import BRIGHT
from artrecon.errors import numbered
from artrecon.scans.references import mean_frame

_PENUMBRA = 0.04
_LEAST_PENUMBRA = 4
"""The share of the detector, or the cells, within which the light comes up behind a blade. The tail
of a beam, or the shadow of a specimen, changes more slowly."""

_LIT_IF_FLATS = 0.5
_LIT = 0.95
"""The share of the light from which a cell is used: if flats make up for the rest, and if not."""


def _shaded(profile: Array, lit: float) -> int:
    """How many cells at the start of a profile of the light lie behind a blade."""
    bright = np.percentile(profile, BRIGHT)
    first = int(np.argmax(profile > DARK * bright))
    reach = first + max(_LEAST_PENUMBRA, round(_PENUMBRA * len(profile)))
    full = min(profile[: reach + 1].max(), bright)
    if not first or np.median(profile[:first]) > DARK * full:
        return 0
    return int(np.argmax(profile >= lit * full))


def _shaded_rows(reader: SinogramReader) -> list[int]:
    """At the top and at the bottom. Only flats tell those from an opaque holder."""
    scan = reader.scan
    if scan.flats is None or reader.slices != reader.rows:
        return [0, 0]
    light = mean_frame(scan.flats.pick(slice(1)), reader.rows)
    if scan.darks is not None:
        light -= mean_frame(scan.darks.pick(slice(1)), reader.rows)
    profile = np.percentile(np.nan_to_num(light), BRIGHT, axis=1)
    return [_shaded(profile[::way], _LIT_IF_FLATS) for way in (1, -1)]


def _behind(slits: Sequence[int], reader: SinogramReader) -> dict[str, Array]:
    """Marks on the columns and the rows, of which so many are shaded at each end."""
    left, right, top, bottom = slits
    rows, cells = map(np.arange, reader.scan.frames.shape[1:])
    return {
        "column": (cells < left) | (cells[::-1] < right),
        "row": (rows < top) | (rows[::-1] < bottom),
    }


class Slits(Fault):
    """The rays behind them are dropped, since what those cells read is only stray light."""

    name = "background"
    subject = "slits"
    changes_integrals = True

    def estimate(self, scan: Examination) -> Suspicion | None:
        if scan.calibration.get("background", "field_stop") or (light := light_of(scan)) is None:
            return None
        profile = np.percentile(light, BRIGHT, axis=0)
        lit = _LIT if scan.reader.scan.flats is None else _LIT_IF_FLATS
        counts = [_shaded(profile[::way], lit) for way in (1, -1)] + _shaded_rows(scan.reader)
        if not any(counts):
            return None
        marks = _behind(counts, scan.reader)
        shaded = (numbered(noun, np.flatnonzero(one)) for noun, one in marks.items() if one.any())
        return Suspicion(f"the beam does not reach {' or '.join(shaded)}", 1, {"slits": counts})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        if scan.reader.scan.flats is not None:
            return Evidence(True, "the flats are dark there too, up to a sharp edge")
        if all(suspicion.estimate["slits"][:2]):
            return Evidence(True, "both ends of the detector are dark up to an edge that stays put")
        warning = (
            f"It seems that {suspicion.summary}. A dense core about an axis near the detector's end"
            " reads so too, so that was left in. If it is a slit, give --flats that show it."
        )
        return Evidence(False, "only one end is dark, and there are no flats", warning)

    def on_counts(self, reader: SinogramReader, row: Row, beam: Array) -> None:
        if (slits := reader.calibration.get("background", "slits")) is None:
            return
        marks = _behind(slits, reader)
        row.drop(np.s_[:, marks["column"] | marks["row"][row.number]])
