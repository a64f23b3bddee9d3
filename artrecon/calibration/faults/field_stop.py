"""A round field stop, or an image intensifier, that leaves the frames' corners dark."""

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.faults.base import Evidence, Examination, Fault, Suspicion
from artrecon.calibration.registration import FEWEST
from artrecon.calibration.sinograms import Row, SinogramReader
from artrecon.corrections.filters import interpolate_gaps
from artrecon.scans.references import mean_frame

_FEWEST_ROWS = 16
DARK = 0.1
"""The rows that show a shape, and the share of the open beam that is left behind the stop."""

_STRAIGHT = 2
"""Cells by which the lit parts of the rows differ at most, between slits."""

_OFF_CIRCLE = 0.015
"""By what share of its radius the edge of the light may miss a circle, besides half a cell."""


def light_of(scan: Examination) -> Array | None:
    """Return the open beam, or else the most that each cell sees, as a share of the brightest."""
    reader = scan.reader
    flats = reader.scan.flats
    counts = scan.survey.counts
    if reader.scan.values != "counts" or counts is None or min(counts.shape[::2]) < FEWEST:
        return None
    rows = scan.survey.rows.tolist()
    if flats is None:
        light = np.percentile(np.nan_to_num(counts), 90, axis=0)
    else:
        dark = mean_frame(reader.scan.darks, rows) if reader.scan.darks else 0
        light = np.nan_to_num(mean_frame(flats, rows) - dark)
    # A cell that is masked in the views may hold a huge number in the flats.
    light = np.where(np.isnan(counts).all(axis=0), np.nan, light)
    light = interpolate_gaps(light)
    return light / (np.percentile(light, 95) or 1)


def _edge(light: Array, rows: Array, level: float) -> Array:
    """``[point, row and cell]`` at which the light first reaches a level, from either end."""
    is_lit = light > level
    first = is_lit.argmax(axis=1)
    last = light.shape[1] - 1 - is_lit[:, ::-1].argmax(axis=1)
    ends = (first - 0.5, first > 0), (last + 0.5, last < light.shape[1] - 1)
    return np.vstack(
        [np.column_stack([rows, cells])[inside & is_lit.any(axis=1)] for cells, inside in ends]
    )


def _circle(points: Array) -> tuple[Array, float]:
    basis = np.column_stack([2 * points, np.ones(len(points))])
    middle = np.linalg.lstsq(basis, (points**2).sum(axis=1))[0][:2]
    return middle, float(np.median(np.hypot(*(points - middle).T)))


class FieldStop(Fault):
    """Cells that the beam never reaches. Their rays are dropped."""

    name = "background"
    subject = "field stop"
    changes_integrals = True

    def estimate(self, scan: Examination) -> Suspicion | None:
        light = light_of(scan)
        if light is None or len(light) < _FEWEST_ROWS:
            return None
        if (light[:: len(light) - 1, :: light.shape[1] - 1] > DARK).any():
            return None
        outer = _edge(light, scan.survey.rows, DARK)
        widths = (light > DARK).sum(axis=1)
        if len(outer) < _FEWEST_ROWS or np.ptp(widths[widths > 0]) <= _STRAIGHT:
            return None
        middle, radius = _circle(outer[::2])
        # The specimen can darken the edge further in, but not let it begin sooner.
        inner = np.hypot(*(_edge(light, scan.survey.rows, 5 * DARK) - middle).T)
        penumbra = max(0.0, radius - np.percentile(inner, 75))
        lit = radius - 3 * penumbra - 1
        summary = f"only a circle of radius {lit:.0f} cells is lit"
        return Suspicion(summary, 1, {"field_stop": [*middle, lit]})

    def weigh(self, scan: Examination, suspicion: Suspicion) -> Evidence:
        light = light_of(scan)
        assert light is not None
        points = _edge(light, scan.survey.rows, DARK)
        middle, radius = _circle(points[::2])
        miss = np.median(np.abs(np.hypot(*(points[1::2] - middle).T) - radius))
        said = f"the edge of the light in other rows lies within {miss:.2g} cells of that circle"
        return Evidence(miss < _OFF_CIRCLE * radius + 0.5, said)

    def on_counts(self, reader: SinogramReader, row: Row, beam: Array) -> None:
        if (circle := reader.calibration.get("background", "field_stop")) is None:
            return
        cells = np.arange(row.sinogram.shape[1])
        is_dark = np.hypot(row.number - circle[0], cells - circle[1]) > circle[2]
        row.drop(np.s_[:, is_dark])
