"""Finding where the axis is and how each view has moved, by making the data fit a reconstruction.

Each step is proposed by a linear estimate, and kept only if the fit then really improves.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.calibration.axis import axis_direction, fit_axis, mass_along_axis, search_center
from artrecon.calibration.center import find_center
from artrecon.calibration.coarse_volumes import binned_frames
from artrecon.calibration.field_of_view import holding_object
from artrecon.calibration.misreadings import coarse_misfit, likely_misreading, strongest
from artrecon.calibration.motion import (
    ACROSS,
    ALONG,
    LEVEL,
    ViewFit,
    rigid_part,
    rough_shifts,
    shifts_along_axis,
)
from artrecon.calibration.record import Calibration, with_beam_levels, with_shifts
from artrecon.calibration.reprojection import Reprojector
from artrecon.calibration.rotation_axis import choose_center, is_center_fixed, selected_geometry
from artrecon.calibration.sinograms import ROWS_AT_ONCE, SinogramReader
from artrecon.corrections.filters import binned, interpolate_gaps, rms
from artrecon.corrections.resampling import Alignment
from artrecon.formats.frames import as_slice
from artrecon.geometry import ParallelBeam, angular_range

_CACHE_BYTES = 2**27


class State(NamedTuple):
    """The centre, the lean in degrees, and each view's shifts and level."""

    center: float
    tilt: float
    views: Array


class Registration:
    """A few slices under the best `State` so far.

    Attributes
    ----------
    geometry : Geometry
        With that centre, and an image that holds the object.
    misfit : float
        What a coarse reconstruction leaves unexplained, as a share of the data.
    """

    def __init__(self, reader: SinogramReader, state: State, has_air: bool) -> None:
        self.reader = reader
        self.faults = reader.settings.faults
        self._cache = dict[int, Array]()
        # A beamline's own figure for the centre comes from its motors, and is only a start.
        is_start = reader.settings.center is None and "center_is_estimate" in reader.scan.about
        self.is_free = "center" in self.faults and (is_start or not is_center_fixed(reader))
        depth = reader.scan.frames.shape[1]
        part = reader.part_with_object()
        # Without all rows, slices cannot be made from their neighbours.
        self.is_solid = len(reader.slices) == depth >= 5
        margin = min(math.ceil(np.abs(state.views[:, ALONG]).max()) + 1, (depth - 1) // 2)
        margin *= self.is_solid
        self.slices = np.unique(np.clip(reader.slices[as_slice(part)], margin, depth - 1 - margin))
        self.columns = [ACROSS, ALONG][: 1 + self.is_solid] * ("shifts" in self.faults)
        self.columns += [LEVEL] * ("beam" in self.faults and not has_air)
        self.geometry = selected_geometry(reader)
        stack = self._stack(state, self.slices)
        center = self.geometry.center
        if self.is_free or reader.settings.center != "auto":
            center = choose_center(reader, self.geometry, stack)[0]
        self.geometry = holding_object(reader.scan, replace(self.geometry, center=center), stack)
        self._accept(*self._evaluate(state._replace(center=center), stack))

    def _rows(self, rows: Sequence[int]) -> Iterator[tuple[int, Array]]:
        for first in range(0, len(rows), 2 * ROWS_AT_ONCE):
            few = rows[first : first + 2 * ROWS_AT_ONCE]
            found = {row: self._cache[row] for row in few if row in self._cache}
            if missing := [row for row in few if row not in found]:
                sinograms = self.reader.detector_rows(missing).sinograms
                found |= dict(zip(missing, np.moveaxis(sinograms, 1, 0), strict=True))
                if (len(self._cache) + len(missing)) * sinograms[:, 0].nbytes < _CACHE_BYTES:
                    self._cache |= found
            yield from ((row, found[row]) for row in few)

    def _stack(self, state: State, slices: Array) -> Array:
        across, along, levels = state.views.T
        alignment = Alignment(*self.reader.scan.frames.shape[1:], state.tilt, across, along)
        rows = self._rows(alignment.rows_for(slices.tolist()))
        if state.tilt or across.any() or along.any():
            given = ((row, sinogram, None) for row, sinogram in rows)
            stack = alignment.apply(slices.tolist(), given, np.float32)[0]
        else:
            stack = np.stack([sinogram for _, sinogram in rows], axis=1)
        return stack - levels.astype(np.float32)[:, None, None]

    def _evaluate(
        self, state: State, stack: Array | None = None
    ) -> tuple[State, Reprojector, Array, Array]:
        stack = self._stack(state, self.slices) if stack is None else stack
        model = Reprojector(stack, replace(self.geometry, center=state.center))
        return state, model, model.residual(model.data), stack

    def _accept(self, state: State, model: Reprojector, residual: Array, stack: Array) -> None:
        self.state = state
        self.model = model
        self.residual = residual
        self.stack = stack
        self.geometry = replace(self.geometry, center=state.center)
        self.misfit = rms(residual) / (rms(model.data) or 1)

    def attempt(self, state: State, needed: float) -> bool:
        """Take a state if it lowers the misfit to this share."""
        cells = self.geometry.detectors
        if not (0 <= state.center < cells and abs(state.tilt) <= 45):
            return False
        trial = self._evaluate(state)
        if better := rms(trial[2]) < needed * self.misfit * rms(trial[1].data):
            self._accept(*trial)
        return better

    def _leaning(self, shift: float, slope: float) -> State:
        """The state with the axis moved by `shift` in the middle row, and by `slope` per row."""
        center, tilt, views = self.state
        return State(center + self.is_free * shift, tilt + math.degrees(math.atan(slope)), views)

    @property
    def heights(self) -> Array:
        """Of the slices, from the middle row."""
        return self.slices - (self.reader.scan.frames.shape[1] - 1) / 2

    def _rise(self) -> Array:
        above, below = (
            self.model.coarsen(self._stack(self.state, self.slices + n)) for n in (-1, 1)
        )
        return (below - above) / 2

    @property
    def may_lean(self) -> bool:
        """Whether a lean of the axis is looked for."""
        return "tilt" in self.faults and self.is_solid and np.ptp(self.slices) >= 6

    def start(self) -> None:
        """Try the estimates that need no good start."""
        geometry = self.geometry
        has_seam = isinstance(geometry, ParallelBeam) and angular_range(geometry.angles) >= 176
        if self.is_free and (is_center_fixed(self.reader) or not has_seam):
            self.attempt(self.state._replace(center=search_center(self.stack, geometry)), 0.8)
        if has_seam and self.may_lean:
            found = [find_center(one, geometry.angles) for one in np.moveaxis(self.stack, 1, 0)]
            points = [
                (row, one.center) for row, one in zip(self.heights, found, strict=True) if one
            ]
            if len(points) > 1:
                from scipy.stats import theilslopes

                slope, start = theilslopes(*np.transpose(points)[::-1], method="joint")[:2]
                if abs(slope) * np.ptp(self.slices) > 1:
                    self.attempt(self._leaning(start - self.state.center, slope), 0.9)

    def _fit_axis(self) -> None:
        # Over a narrow range of angles, a wrong axis looks much like a moved object.
        least = 0.02 if angular_range(self.geometry.angles) > 100 else 0.15
        last = np.zeros(2)
        for _ in range(8 if self.is_free or self.may_lean else 0):
            lean = (self.heights, self._rise()) if self.may_lean else ()
            fit = fit_axis(self.model, self.residual, *lean)
            eager = 0.1 if self.state.tilt else 1
            moves = self.is_free and fit.shift_gain > least and abs(fit.shift) > 0.1
            reach = abs(fit.slope) * len(self.reader.slices) / 2
            leans = fit.slope_gain > eager * least and reach > eager * 0.15
            step = np.array([fit.shift, fit.slope * leans])
            # Noise makes a step fall short, which shows when the next goes the same way.
            stretch = np.where(step * last > 0, 2, 1)
            last = step
            step = step * stretch
            if not (
                (moves or leans)
                and self.attempt(self._leaning(*step.tolist()), 1.02 - 0.02 * eager)
            ):
                return

    def _view_step(self) -> bool:
        model = self.model
        state = self.state
        angles = self.geometry.angles
        rise = self._rise() if ALONG in self.columns else None
        fit = ViewFit(model, rise)
        table = np.zeros_like(state.views)
        units = np.array([model.factor, 1, 1])
        peak = np.percentile(np.abs(model.data), 99.5)
        columns = []
        for column in self.columns:
            step, gain = fit.step(table, self.residual, [column])
            least = (0.25, 0.003 * peak) if column == LEVEL else (0.1, 0.1)
            eager = 0.25 if state.views[:, column].any() else 1  # it is known to be there
            if gain > eager * least[0] and rms(step[:, column]) * units[column] > eager * least[1]:
                columns.append(column)
        if not columns:
            return False
        if ACROSS in columns and not state.views[:, ACROSS].any():
            guesses = [table]
            for shifts in rough_shifts(model.data, angles):
                guesses.append(np.outer(rigid_part(shifts, angles)[1], [1, 0, 0]))
            table = min(guesses, key=lambda one: rms(model.residual(fit.corrected(one), 4)))
        views = state.views + fit.refine(table, columns) * units
        offset, views[:, ACROSS] = rigid_part(views[:, ACROSS], angles)
        new = State(state.center + offset * self.is_free, state.tilt, views)
        return self.attempt(new, 0.99 if state.views[:, columns].any() else 0.95)

    def refine(self) -> None:
        """Take steps on the axis and on the views, for as long as either helps."""
        before = self.state, self.model, self.residual, self.stack
        rival = likely_misreading(self.reader.scan, self.stack, self.geometry, *before[1:3])
        for _ in range(5):
            self._fit_axis()
            if not self._view_step():
                break
        # They can hide much of a wrong list of angles, which should be reported instead.
        if rival and rival.misfit < 0.8 * coarse_misfit(strongest(self.stack), self.geometry):
            self._accept(*before)

    def calibration(self) -> Calibration:
        """Return the reader's corrections, with those found here."""
        found = self.reader.calibration
        center, tilt, views = self.state
        if (levels := views[:, LEVEL]).any():
            found = with_beam_levels(found, levels)
        if self.is_free and (offset := center - self.reader.scan.geometry.center):
            where = "the file's" if "center" in self.reader.scan.stated else "the middle"
            summary = f"the axis is at cell {center:.2f}, {abs(offset):.2f} from {where}"
            found = found.plus("center", summary, abs(offset), center=center)
        if tilt:
            found = found.plus("tilt", f"the axis leans by {tilt:.3g}°", abs(tilt), degrees=tilt)
        return with_shifts(found, views[:, [ACROSS, ALONG]])


def _is_parallel_volume(reader: SinogramReader, rows: int) -> bool:
    views, depth, cells = reader.frames.shape
    whole = len(reader.slices) == depth >= rows and min(views, cells) >= 12
    return whole and isinstance(reader.scan.geometry, ParallelBeam)


def other_leans(found: Registration) -> list[float]:
    """Return the directions of the axis that are worth trying besides that of the columns."""
    reader = found.reader
    _, depth, cells = found.reader.frames.shape
    factor = math.ceil(max(depth, cells) / 128)
    least = factor * (12 if reader.scan.about.get("tilt_series") else 32)
    fits = rms(found.residual) < max(1.5 * found.model.noise, 0.02 * rms(found.model.data))
    if fits and not reader.scan.about.get("tilt_series"):
        return []
    if not _is_parallel_volume(reader, least) or cells < least or is_center_fixed(reader):
        return []
    # Programs disagree on the sign of a label's angle, so only its size is taken.
    label = reader.scan.about.get("tilt_axis")
    frames = binned_frames(reader.with_views(16), factor)
    lean = axis_direction(frames, () if label is None else (label, -label))
    is_oblique = lean is not None and min(abs(lean - found.state.tilt), abs(lean - 90)) >= 1.5
    return [90.0, lean] if lean is not None and is_oblique else [90.0]


def _drift(reader: SinogramReader, tilt: float) -> Array | float:
    """Each view's shift along the axis, by the mass at each height; tested on a few views first."""
    _, depth, cells = reader.frames.shape
    factor = math.ceil(depth / 512)
    for views in (24, len(reader.angles)):
        few = reader.with_views(views)
        means = []
        step = max(1, 2**22 // (depth * cells))
        for first in range(0, len(few.angles), step):
            means.append(mass_along_axis(_frames(few, first, step), tilt))
        shifts = shifts_along_axis(binned(np.vstack(means), factor, 1))
        if shifts is None or rms(shifts) * factor < 0.5:
            return 0.0
        found = shifts * factor
    return found


def _frames(reader: SinogramReader, first: int, count: int) -> Array:
    return interpolate_gaps(
        reader.with_views(slice(first, first + count)).attenuation(reader.slices).sinograms
    )


def register(reader: SinogramReader, tilt: float, has_air: bool) -> Registration:
    """Find the centre, the lean and the shifts that are asked for, from a first `tilt`."""
    views = np.zeros((len(reader.angles), 3))
    if "shifts" in reader.settings.faults and _is_parallel_volume(reader, 12):
        views[:, ALONG] = _drift(reader, tilt)
    found = Registration(reader, State(0.0, tilt, views), has_air)
    if min(found.stack.shape[::2]) >= 12 and found.misfit > 0:
        found.start()
        found.refine()
    return found
