"""A look at whole frames, to find the air, the holder and the specimen's extent."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.center import Estimate, find_center
from artrecon.calibration.sinograms import SinogramReader
from artrecon.corrections.background import air_cells, background_image, fit_background
from artrecon.corrections.filters import binned, interpolate_gaps, robust_deviation
from artrecon.formats.frames import as_slice
from artrecon.geometry import FULL_TURN, angular_range, order_by_angle
from artrecon.projection.grain import Grain, differences, grain_of
from artrecon.scans.sampling import evenly_spaced

_ROWS = 64
_FEWEST_VIEWS = 24
_READINGS = 2**21
"""Rows from top to bottom, in as many views as make so many readings, but at least these."""


_SURE = 2
"""Standard errors by which the air's slope must fall short of a specimen's."""

_BRIGHTEST = 15
_ALIKE = 0.003
"""The percentile of the rows that is surely air, and a share of the contrast that is nothing."""

_UNMARKED = 0.08
"""The share of a row beside the specimen that may be air, and not be marked as such."""

_FOLLOWING = 0.5
_SECTORS = 48
"""The share of the air's changes that whole frames must follow, if the beam makes them; and the
groups of views that show it, which are narrow enough to see a plate edge-on."""


class Survey:
    """Evenly spaced rows and views of a scan, before any fault of its beam is corrected.

    Attributes
    ----------
    rows : ndarray
        Their numbers on the detector.
    angles : ndarray
        Those of the views.
    stack : ndarray
        ``[view, row, cell]`` line integrals, with NaN for no reading.
    counts : ndarray or None
        The readings above the dark, if they are counts.
    """

    def __init__(self, reader: SinogramReader) -> None:
        rows = reader.slices[as_slice(evenly_spaced(len(reader.slices), _ROWS))]
        self.frame = reader.scan.frames.shape[1:]
        views = max(_FEWEST_VIEWS, _READINGS // (len(rows) * self.frame[1]))
        self.rows = np.array(rows)
        few = reader.with_views(views)
        self.stack, self.counts, _ = few.attenuation(rows)
        self.angles = few.angles
        self._is_full_turn = angular_range(reader.angles) > FULL_TURN

    @cached_property
    def filled(self) -> Array:
        """The stack with its gaps interpolated."""
        return interpolate_gaps(self.stack)

    @cached_property
    def _grain(self) -> Grain:
        return grain_of(self.filled)

    def noise_in(self, mean: Array, cells: Array | None = None) -> float:
        """Return the noise of a cell in a mean of all views, perhaps only among some `cells`."""
        bends = differences(mean, 2)
        own = robust_deviation(bends if cells is None else bends[cells[:, 1:-1]])
        return float(max(own, self._grain.in_mean(len(self.stack))))

    @cached_property
    def _rough_axis(self) -> Estimate | None:
        return find_center(self.filled.mean(axis=1), self.angles)

    def _air_cells(self, *, flat: bool) -> Array:
        """The `air_cells`, but for an end that is so near the axis that it lies in the specimen.

        Over a full turn a cell sees what its mirror image does, so both are air or neither is.
        """
        air = air_cells(self.stack, flat=flat)
        if not (self._is_full_turn and air[:, 0].any() and air[:, -1].any()):
            return air
        if (axis := self._rough_axis) is None:
            return air
        cells = np.arange(air.shape[1])
        end = 0 if axis.center < cells.mean() else cells[-1]
        is_near_side = (cells < axis.center) == (end == 0)
        is_opposite = np.abs(cells - (2 * axis.center - end)) <= _UNMARKED * len(cells)
        return air if air[:, is_opposite].any() else air & ~is_near_side

    @cached_property
    def flat_air(self) -> Array:
        """The cells ``[row, cell]`` that see only air, and all read alike."""
        air = self._air_cells(flat=True)
        if air.any():
            air &= self._brightest_rows(air)[:, None]
        is_level = air.any() and self.slopes(air)[1] < self.contrast(air)
        return air if is_level else np.zeros_like(air)

    def _brightest_rows(self, air: Array) -> Array:
        """Mark the rows whose air is as bright as any, but for noise. A faint table is not."""
        mean = self.filled.mean(axis=0)
        counts = np.maximum(air.sum(axis=1), 1)
        levels = (mean * air).sum(axis=1) / counts
        noise = self.noise_in(mean, air) / np.sqrt(counts)
        brightest = np.percentile(levels[air.any(axis=1)], _BRIGHTEST)
        return levels <= brightest + 2 * _SURE * noise + _ALIKE * np.ptp(mean)

    def contrast(self, air: Array) -> float:
        """Return how much darker than some air the specimen is, in the mean of all views."""
        mean = self.filled.mean(axis=0)
        return float(np.percentile(mean, 99) - np.median(mean[air]))

    def slopes(self, air: Array) -> tuple[float, float]:
        """Return the least and the most by which some cells may darken inwards over half a row.

        A wide specimen's shadow does, and even near the detector's ends by more than its contrast.
        """
        mean = self.filled.mean(axis=0)
        half = mean.shape[1] // 2
        inwards = np.arange(half) / half
        ends = np.vstack([mean[:, :half], mean[:, ::-1][:, :half]])
        marks = np.vstack([air[:, :half], air[:, ::-1][:, :half]])
        counts = np.maximum(marks.sum(axis=1, keepdims=True), 1)
        places = (inwards - (inwards * marks).sum(axis=1, keepdims=True) / counts) * marks
        spread = max(np.sum(places**2), 1e-12)
        # Of all cells, since a few may well be smooth by chance.
        error = self.noise_in(mean) / math.sqrt(spread)
        slope = max(np.sum(places * ends) / spread, 0)  # one that falls is luck, and proves nothing
        return float(slope - _SURE * error), float(slope + _SURE * error)

    @cached_property
    def air(self) -> tuple[Array, Array | None]:
        """The cells that see only air, and the coefficients of what they read, if there are any."""
        stack = self.filled
        gentle = self._air_cells(flat=False)
        if gentle.any():
            curve = fit_background(stack, gentle, self.rows, self.frame, curved=True)
            if len(curve) > 1:
                return gentle, curve
        if not self.flat_air.any():
            return self.flat_air, None
        level = fit_background(stack, self.flat_air, self.rows, self.frame, curved=False)
        return self.flat_air, np.minimum(level, np.maximum(level - self._shade, 0))

    @property
    def shows_beam(self) -> bool:
        """Whether there is air in every view, so that only the beam changes what it reads."""
        return bool(self.air[0].any()) and not (self.flat_air.any() and self._shade)

    @cached_property
    def _shade(self) -> float:
        """What a specimen adds to the air's mean, if it covers the detector's ends in some views.

        A plate does. A beam that changes so much would change the rest of each frame alike.
        """
        by_angle = self.filled[order_by_angle(self.angles)]
        views = math.ceil(len(by_angle) / _SECTORS)
        of_air = by_angle[:, self.flat_air].mean(axis=1, dtype=float)
        noise = robust_deviation(np.diff(of_air, 2)) / math.sqrt(6 * views)
        of_air = binned(of_air, views, 0)
        steps = np.diff(of_air)
        in_frames = np.diff(binned(by_angle.mean(axis=(1, 2), dtype=float), views, 0))
        spread = float(steps @ steps) or 1e-300
        share = steps @ in_frames / spread
        # A plate changes the frames most when it is edge-on, where it leaves the air alone.
        error = np.linalg.norm(steps * (in_frames - share * steps)) / spread
        dip = float(of_air.mean() - of_air.min())
        is_shaded = dip > 2 * _SURE * noise and share + _SURE * error < _FOLLOWING
        return dip if is_shaded else 0.0

    def less(self, coefficients: Any) -> Array:
        """Return the filled stack without a background."""
        return self.filled - background_image(coefficients, self.rows, self.frame)
